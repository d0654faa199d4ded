//! Prepares requirement files for an install that has no checkout of the project.
//!
//! Uv or pip reads the files, with their includes, constraints and options. This module only takes out the lines that
//! must not be installed: excluded packages, and local paths, which name the project or its parts.

use std::collections::BTreeMap;

use prebake_api::{Explain, Result, fail};
use prebake_util::files;

use super::environment_yml::{self, CondaEntry};
use super::package_name;

/// Some requirement files that are installed by one command.
#[derive(Debug, Default)]
pub(crate) struct RequirementFiles {
    /// The name for these files in messages: their paths, joined by commas.
    pub label: String,
    /// The files to install. Each is a key of `texts`.
    pub paths: Vec<String>,
    /// The text of those files and of any files that they may include, by relative path.
    pub texts: BTreeMap<String, String>,
    /// The entries of conda files, except those in a `pip` list.
    pub conda_entries: Vec<CondaEntry>,
    /// The lines of the files in `paths` that name a local path, and were taken out.
    pub local_lines: Vec<String>,
}

impl RequirementFiles {
    /// Prepares the files at `paths`, whose texts are looked up in `available`, and leaves out the packages in
    /// `excluded`. Each file is in pip's format, or is a conda `environment.yml`.
    pub fn new(paths: &[&str], available: &BTreeMap<String, String>, excluded: &[String]) -> Result<Self> {
        let mut prepared = Self { label: paths.join(", "), ..Self::default() };
        if paths.is_empty() {
            return Ok(prepared);
        }
        let excluded: Vec<_> = excluded.iter().map(|name| package_name(name)).collect();
        for (path, text) in available {
            if !files::stays_inside(path) {
                fail!("{path:?} is not a relative path that stays inside its folder");
            }
            prepared.texts.insert(path.clone(), remove_unwanted_lines(text, &excluded).0);
        }
        for &path in paths {
            let Some(text) = available.get(path) else {
                fail!("`{path}` is not among the files that were read")
            };
            let text = text.trim_start_matches('\u{feff}');
            if environment_yml::is_environment_yml(text) {
                let file = environment_yml::parse(text).explain(path)?;
                let is_wanted = |entry: &CondaEntry| !excluded.iter().any(|name| entry.is_named(name));
                prepared.conda_entries.extend(file.conda_entries.into_iter().filter(is_wanted));
                // The `pip` list is put beside the conda file, because its includes are relative to that folder.
                prepared.add(format!("{path}.pip.txt"), &file.pip_lines.join("\n"), &excluded);
            } else {
                prepared.add(path.to_owned(), text, &excluded);
            }
        }
        Ok(prepared)
    }

    /// Prepares the text of one file that includes no other file. `name` is what messages call the file.
    pub fn of_text(name: &str, text: &str, excluded: &[String]) -> Result<Self> {
        Self::new(&[name], &[(name.into(), text.into())].into(), excluded)
    }

    /// Adds a file to install, unless nothing is left in it.
    pub fn add(&mut self, path: String, text: &str, excluded: &[String]) {
        let (text, local_lines) = remove_unwanted_lines(text, excluded);
        self.local_lines.extend(local_lines);
        if content_lines(&text).next().is_some() {
            self.paths.push(path.clone());
        }
        self.texts.insert(path, text);
    }

    /// Returns the lines of the files in `paths`, without comments. Included files are not looked at.
    pub fn own_lines(&self) -> Vec<&str> {
        self.paths.iter().flat_map(|path| content_lines(&self.texts[path])).collect()
    }

    /// Returns the lines of all files, without comments.
    pub fn all_lines(&self) -> Vec<&str> {
        self.texts.values().flat_map(|text| content_lines(text)).collect()
    }
}

/// Returns the lines of `text` that are neither blank nor a comment, without their own comments.
pub(crate) fn content_lines(text: &str) -> impl Iterator<Item = &str> {
    text.lines().map(without_comment).filter(|line| !line.is_empty())
}

/// Returns `text` without its local paths and its `excluded` packages, and the lines that named a local path. Every
/// other line keeps its number, so that an installer's error names the right line.
fn remove_unwanted_lines(text: &str, excluded: &[String]) -> (String, Vec<String>) {
    let mut kept = String::new();
    let mut local_lines = Vec::new();
    let mut lines = text.trim_start_matches('\u{feff}').lines();
    while let Some(first_line) = lines.next() {
        // A backslash at the end of a line continues that line, unless the line is a comment.
        let mut parts = vec![first_line];
        while parts.last().is_some_and(|part| without_comment(part).ends_with('\\')) {
            let Some(next_line) = lines.next() else { break };
            parts.push(next_line);
        }
        let line = without_comment(first_line);
        let requirement = line.strip_prefix("--editable").or_else(|| line.strip_prefix("-e"));
        let requirement = requirement.map_or(line, |rest| rest.trim_start_matches(['=', ' ', '\t']));
        // An editable install from a URL needs a folder to clone into, so such a package is installed as a copy.
        let named = egg_url_to_named_requirement(requirement).unwrap_or(requirement.to_owned());
        if is_local_path(requirement) {
            local_lines.push(line.to_owned());
            kept += &"\n".repeat(parts.len());
        } else if excluded.contains(&package_name(&named)) {
            kept += &"\n".repeat(parts.len());
        } else {
            if named != line {
                parts[0] = &named;
            }
            kept += &parts.join("\n");
            kept.push('\n');
        }
    }
    (kept, local_lines)
}

/// Removes a comment, which starts with a `#` at the start of the line or after whitespace. A URL may hold other `#`s.
fn without_comment(line: &str) -> &str {
    let starts_comment = |index: &usize| line[..*index].chars().next_back().is_none_or(char::is_whitespace);
    let comment_start = line.match_indices('#').map(|(index, _)| index).find(starts_comment);
    line[..comment_start.unwrap_or(line.len())].trim()
}

/// Returns whether `requirement` is a path, such as `.[test]` or `libs/core`, or a `file:` URL.
fn is_local_path(requirement: &str) -> bool {
    let first_word = requirement.split([' ', ';', '@']).next().unwrap_or_default();
    let has_folder =
        first_word.contains('/') && !first_word.contains(':') && !first_word.starts_with(['-', '$']);
    let url = requirement.split_once('@').map_or(requirement, |(_, url)| url.trim_start());
    has_folder || requirement.starts_with('.') || url.starts_with("file:")
}

/// Rewrites `URL#egg=NAME` as `NAME @ URL`, so that the package can be excluded by its name.
fn egg_url_to_named_requirement(requirement: &str) -> Option<String> {
    if requirement.contains(" @ ") || requirement.starts_with('-') {
        return None;
    }
    let (url, fragment) = requirement.split_once("#egg=")?;
    let (fragment, marker) = fragment
        .split_once(';')
        .map_or((fragment, String::new()), |(fragment, marker)| (fragment.trim_end(), format!(" ;{marker}")));
    let (egg, other_options) = fragment.split_once('&').unwrap_or((fragment, ""));
    // Old files write a version after the name, which a requirement with a URL may not have.
    let name = egg.split("==").next().unwrap_or(egg);
    let separator = if other_options.is_empty() { "" } else { "#" };
    Some(format!("{name} @ {url}{separator}{other_options}{marker}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Prepares the first of `files`, each of which is a path and a text.
    fn prepare(files: &[(&str, &str)], excluded: &[String]) -> Result<RequirementFiles> {
        let by_path = files.iter().map(|(path, text)| (path.to_string(), text.to_string())).collect();
        RequirementFiles::new(&[files[0].0], &by_path, excluded)
    }

    #[test]
    fn local_paths_and_excluded_packages_are_taken_out_and_other_lines_keep_their_numbers() {
        let dev = "\u{feff}-r ../base.txt\r\n-e .[test]\r\n# C:\\\r\nPy_LibMC==1 \\\r\n  --hash=md5:1\r\nlibs/core\r\n\
            six \\\r\n  --hash=md5:2  # why\r\n-f https://x.test/";
        let base = "a @ https://x.test/a.zip#sha256=1\nb @ file:///work\npy-libmc";
        let files = prepare(&[("ci/dev.txt", dev), ("base.txt", base)], &["py-libmc".into()]).unwrap();
        assert_eq!(
            files.texts["ci/dev.txt"],
            "-r ../base.txt\n\n# C:\\\n\n\n\nsix \\\n  --hash=md5:2  # why\n-f https://x.test/\n"
        );
        assert_eq!(files.texts["base.txt"], "a @ https://x.test/a.zip#sha256=1\n\n\n");
        assert_eq!(files.local_lines, ["-e .[test]", "libs/core"]);
    }

    #[test]
    fn an_egg_url_gets_its_name_in_front() {
        let text = "-e git+https://x.test/r#egg=tool&subdirectory=sub\ngit+ssh://git@x.test/r#egg=b==1 ; os_name=='nt'";
        assert_eq!(
            prepare(&[("a", text)], &[]).unwrap().own_lines(),
            ["tool @ git+https://x.test/r#subdirectory=sub", "b @ git+ssh://git@x.test/r ; os_name=='nt'"]
        );
    }

    #[test]
    fn a_path_that_leaves_the_folder_is_refused() {
        let failure = prepare(&[("a", "six"), ("../b", "")], &[]).unwrap_err();
        assert_eq!(failure.message, "\"../b\" is not a relative path that stays inside its folder");
    }
}
