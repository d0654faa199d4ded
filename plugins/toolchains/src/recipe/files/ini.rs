//! Reads `setup.cfg`, `tox.ini` and `pytest.ini`.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use prebake_util::text::parse_ini;
use regex::Regex;

use crate::recipe::declarations::Declarations;
use crate::recipe::project_files::ProjectFiles;
use crate::requirements::content_lines;

pub(super) type Ini = BTreeMap<String, BTreeMap<String, String>>;

fn value<'a>(ini: &'a Ini, section: &str, key: &str) -> &'a str {
    ini.get(section).and_then(|section| section.get(key)).map_or("", String::as_str)
}

fn add_pytest_settings(ini: &Ini, section: &str, declared: &mut Declarations) {
    if declared.pytest_settings.is_none() {
        declared.pytest_settings = ini.get(section).cloned();
    }
}

pub(super) fn read_pytest_ini(project: &ProjectFiles<'_>, declared: &mut Declarations) {
    if let Some(ini) = project.parse("pytest.ini", parse_ini) {
        add_pytest_settings(&ini, "pytest", declared);
    }
}

pub(super) fn read_setup_cfg(project: &ProjectFiles<'_>, declared: &mut Declarations) {
    let Some(ini) = project.parse("setup.cfg", parse_ini) else { return };
    if let Some(name) = content_lines(value(&ini, "metadata", "name")).next() {
        declared.name = Some(name.into());
        declared.is_package = true;
    }
    for (section, key) in [("options", "python_requires"), ("metadata", "python-requires")] {
        declared.allowed_pythons.extend(content_lines(value(&ini, section, key)).map(str::to_owned));
    }
    declared.runtime.extend(requirement_lines(value(&ini, "options", "install_requires")));
    declared.for_tests.extend(requirement_lines(value(&ini, "options", "tests_require")));
    // The section `extras` is pbr's.
    for (name, text) in
        ["options.extras_require", "extras"].iter().filter_map(|name| ini.get(*name)).flatten()
    {
        declared.add_extra(name, requirement_lines(text));
    }
    add_pytest_settings(&ini, "tool:pytest", declared);
}

fn requirement_lines(text: &str) -> Vec<String> {
    match text.trim().strip_prefix("file:") {
        Some(paths) => paths.split(',').map(|path| format!("-r {}", path.trim())).collect(),
        None => content_lines(text).map(str::to_owned).collect(),
    }
}

pub(super) fn read_tox_ini(project: &ProjectFiles<'_>, declared: &mut Declarations) {
    if let Some(ini) = project.parse("tox.ini", parse_ini) {
        add_pytest_settings(&ini, "pytest", declared);
        add_tox_settings(&ini, declared);
    }
}

/// Adds what the section `testenv` says for an ordinary run of the tests.
pub(super) fn add_tox_settings(ini: &Ini, declared: &mut Declarations) {
    static PYTHON: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"(?:py|[{,] *)3\.?(\d\d?)\b").expect("a valid pattern"));
    for key in ["envlist", "env_list"] {
        let list = value(ini, "tox", key);
        // Other factors have numbers too, as in `django{32,40}`.
        for factor in list.split(['-', '\n']).filter(|factor| factor.contains("py")) {
            declared
                .named_pythons
                .extend(PYTHON.captures_iter(factor).filter_map(|found| found[1].parse::<u64>().ok()));
        }
    }
    let lines = |key| unconditional_lines(value(ini, "testenv", key));
    let names = |key| {
        lines(key)
            .into_iter()
            .flat_map(|line| Vec::from_iter(line.split(',').map(|name| name.trim().to_owned())))
    };
    declared.for_tests.extend(lines("deps"));
    declared.for_tests.extend(names("extras").map(|extra| format!(".[{extra}]")));
    declared.for_tests.extend(names("dependency_groups").map(|group| format!("--group {group}")));
    declared.add_commands(&lines("commands").join("\n"));
    for line in ["setenv", "set_env"].into_iter().flat_map(lines) {
        let Some((name, text)) = line.split_once('=') else { continue };
        let name = name.trim();
        let is_name = name.starts_with(|first: char| first.is_ascii_alphabetic())
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        let is_for_a_tool = ["COV", "PIP_", "PYTEST_"].iter().any(|start| name.starts_with(start));
        if is_name && !is_for_a_tool && !text.contains('{') {
            declared.variables.insert(name.into(), text.trim().into());
        }
    }
}

/// Returns the lines that hold for a plain run of the tests. A line such as `pypy: cffi` holds only in some of tox's
/// environments. It is kept if its condition is a negation, or names the tests.
fn unconditional_lines(text: &str) -> Vec<String> {
    static CONDITION: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"^(?<factors>[\w!{},.-]+): +(?<rest>.*)").expect("a valid pattern"));
    let text = text.replace("{toxinidir}", ".").replace("\\\n", " ");
    let lines = content_lines(&text).filter_map(|line| {
        let Some(parts) = CONDITION.captures(line) else { return Some(line.to_owned()) };
        let holds = |factor: &str| factor.starts_with('!') || factor == "test" || factor == "tests";
        parts["factors"].split(',').any(holds).then(|| parts["rest"].to_owned())
    });
    lines.collect()
}
