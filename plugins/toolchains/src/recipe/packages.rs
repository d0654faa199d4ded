//! Chooses the packages that a project's tests need, as one flat list of requirements.

use std::collections::{BTreeSet, HashSet};
use std::path::Path;
use std::sync::LazyLock;

use regex::Regex;

use super::declarations::Declarations;
use super::project_files::ProjectFiles;
use crate::requirements::{content_lines, package_name};

/// The names of the extras and groups that hold what tests need.
const TEST_NAMES: [&str; 3] = ["test", "tests", "testing"];

/// The names of those that hold all that a developer needs. They are used if nothing names the tests' packages.
const DEVELOPER_NAMES: [&str; 4] = ["dev", "develop", "development", "ci"];

/// Tools that no test needs. They are slow to install, and often conflict with other packages. The last few would change
/// what pytest prints, or the order of the tests. `install` comes from two commands that YAML joins into one line.
const UNWANTED: &str = "^(tox|nox|flake8|sphinx|pylint|mkdocs|types|pre-commit|poetry|hatch|pdm)(-.*)?$|^.*-stubs$\
    |^(pip|install|setuptools|wheel|distribute|virtualenv|pipenv|pip-tools|uv|build|flit|twine|bump2?version|towncrier|reno\
    |black|isort|ruff|mypy|pyright|pytype|pep8|pyflakes|pycodestyle|pydocstyle|bandit|safety|check-manifest|furo\
    |coveralls|python-coveralls|codecov|codacy-coverage|ipython|ipdb|pdbpp|jupyter|argparse\
    |pytest-(sugar|randomly|random-order|pretty|clarity|watch|runner|flake8|pep8|black|mypy|mypy-plugins|pylint))$";

/// Returns the requirements, sorted.
pub(super) fn choose(declared: &Declarations, project: &ProjectFiles<'_>) -> Vec<String> {
    let mut list = FlatList { declared, project, followed: HashSet::new(), requirements: Vec::new() };
    list.add_source(&declared.runtime);
    let runtime_count = list.requirements.len();
    list.add_source(&declared.for_tests);
    list.add_source(&lines_named(&TEST_NAMES, project));
    if list.requirements.len() == runtime_count {
        list.add_source(&lines_named(&DEVELOPER_NAMES, project));
    }
    list.add_source(&declared.for_ci);
    if runtime_count == 0 {
        list.add_source(&["-r requirements.txt".into()]);
    }
    let mut requirements = list.requirements;
    add_missing(&mut requirements, &["pytest"]);
    requirements
}

/// Adds each of `packages` that `requirements` do not name, and sorts them.
pub(super) fn add_missing(requirements: &mut Vec<String>, packages: &[&str]) {
    for package in packages {
        if !has_package(requirements, package) {
            requirements.push((*package).into());
        }
    }
    requirements.sort_by_key(|requirement| (package_name(requirement), requirement.clone()));
}

pub(super) fn has_package(requirements: &[String], package: &str) -> bool {
    requirements.iter().any(|requirement| package_name(requirement) == package)
}

/// Returns the lines for the extras, groups and requirement files that have one of `names`.
fn lines_named(names: &[&str], project: &ProjectFiles<'_>) -> Vec<String> {
    let mut lines = Vec::new();
    for name in names {
        lines.extend([format!(".[{name}]"), format!("--group {name}")]);
    }
    // The words of a path such as `requirements/test.txt` or `dev-requirements.txt` may come in either order.
    for path in project.paths() {
        let Some(stem) = path.strip_suffix(".txt") else { continue };
        if let [first, second] = stem.split(['/', '-', '_', '.']).collect::<Vec<_>>()[..]
            && names.iter().any(|&name| [[first, second], [second, first]].contains(&["requirements", name]))
        {
            lines.push(format!("-r {path}"));
        }
    }
    lines
}

/// Follows the references in lines, and collects their requirements.
struct FlatList<'a> {
    declared: &'a Declarations,
    project: &'a ProjectFiles<'a>,
    /// The references that have been followed. Each is followed once, so a circle of them ends.
    followed: HashSet<String>,
    requirements: Vec<String>,
}

impl FlatList<'_> {
    /// Adds the requirements of one source. A package that an earlier source names is left out, because two sources may
    /// pin different versions.
    fn add_source(&mut self, lines: &[String]) {
        static REQUIREMENT: LazyLock<Regex> = LazyLock::new(|| {
            Regex::new(
                r"^[A-Za-z0-9][\w.-]* *(\[[\w, .-]*\])? *(\(? *[<>=!~][\w<>=!~.,*+ -]*\)?)? *(;[^$\t{]*)?$",
            )
            .expect("a valid pattern")
        });
        static IS_UNWANTED: LazyLock<Regex> =
            LazyLock::new(|| Regex::new(UNWANTED).expect("a valid pattern"));
        let earlier: BTreeSet<_> =
            self.requirements.iter().map(|requirement| package_name(requirement)).collect();
        let mut pending = lines.to_vec();
        while let Some(line) = pending.pop() {
            if let Some(referenced) = self.follow(&line) {
                pending.extend(referenced);
                continue;
            }
            let name = package_name(&line);
            let is_tool = IS_UNWANTED.is_match(&name) && !self.declared.runtime.contains(&line);
            if REQUIREMENT.is_match(&line)
                && !is_tool
                && !earlier.contains(&name)
                && !self.requirements.contains(&line)
            {
                self.requirements.push(line);
            }
        }
    }

    /// Returns the lines that `line` refers to, or `None` if it is no reference.
    fn follow(&mut self, line: &str) -> Option<Vec<String>> {
        let line = option_value(line, "-e", "--editable").unwrap_or(line);
        let is_project = line.starts_with(".[")
            || self.declared.name.as_deref().is_some_and(|name| package_name(name) == package_name(line));
        let lines = if let Some(path) = option_value(line, "-r", "--requirement") {
            self.lines_of_file(path)
        } else if let Some(group) = line.strip_prefix("--group ") {
            self.declared.groups.get(&package_name(group)).cloned().unwrap_or_default()
        } else if is_project {
            let extras = line.split(['[', ']']).nth(1).unwrap_or_default().split(',');
            extras
                .filter_map(|extra| self.declared.extras.get(&package_name(extra)))
                .flatten()
                .cloned()
                .collect()
        } else {
            return None;
        };
        Some(if self.followed.insert(line.to_owned()) { lines } else { Vec::new() })
    }

    /// Returns the lines of a requirements file, with the paths of its includes from the project's top folder.
    fn lines_of_file(&self, path: &str) -> Vec<String> {
        let path = without_dots(path);
        let text = self.project.text(&path).unwrap_or_default().replace("\r\n", "\n").replace("\\\n", " ");
        let folder = Path::new(&path).parent().unwrap_or(Path::new(""));
        let lines = content_lines(&text).map(|line| match option_value(line, "-r", "--requirement") {
            Some(included) => format!("-r {}", without_dots(&folder.join(included).to_string_lossy())),
            None => line.split(" --").next().unwrap_or(line).trim().to_owned(),
        });
        lines.collect()
    }
}

/// Returns the value in a line such as `-r FILE`, `-rFILE` or `--requirement=FILE`.
fn option_value<'a>(line: &'a str, short: &str, long: &str) -> Option<&'a str> {
    let value = line.strip_prefix(long).or_else(|| line.strip_prefix(short))?;
    Some(value.trim_start_matches(['=', ' ']))
}

/// Turns `./a/../b` into `b`.
fn without_dots(path: &str) -> String {
    let mut parts = Vec::new();
    for part in path.split('/') {
        match part {
            "" | "." => {}
            ".." => drop(parts.pop()),
            _ => parts.push(part),
        }
    }
    parts.join("/")
}
