//! Reads pip's requirements files, follows their `-r` and `-c` includes, and merges everything into one list.
//!
//! Local paths are dropped from the list. They name the project itself, which is installed later from its checkout.

use std::collections::BTreeMap;

use prebake_api::{Explain, Result, fail};
use prebake_util::text::decoding_reader;

use super::{environment_yml, package_name};

/// The longest allowed chain of includes. A longer chain is reported as a cycle.
const MAX_INCLUDE_DEPTH: usize = 20;

/// The content of some requirements files, with their includes resolved.
#[derive(Debug, Default)]
pub(crate) struct RequirementsFile {
    /// The name for these files in messages: their paths, joined by commas.
    pub label: String,
    /// The lines to install.
    pub requirements: Vec<String>,
    /// The lines of files that were included with `-c`. They limit versions, and install nothing.
    pub constraints: Vec<String>,
    /// What cannot come from a package index: local paths, and conda packages that are not Python packages.
    pub skipped: Vec<String>,
}

/// What the lines of a file mean, which depends on the option that included the file.
#[derive(Clone, Copy, PartialEq)]
enum FileRole {
    Requirements,
    Constraints,
}

/// The text of each available file, by path.
type TextsByPath = BTreeMap<String, String>;

impl RequirementsFile {
    /// Merges the files at `paths`, whose texts are looked up in `files`, and leaves out the packages in `excluded`.
    /// Each file is in pip's format, or is a conda `environment.yml`.
    pub fn read(paths: &[&str], files: &TextsByPath, excluded: &[String]) -> Result<Self> {
        let mut merged = Self { label: paths.join(", "), ..Self::default() };
        for path in paths {
            merged.include(path, files, FileRole::Requirements, 0)?;
        }
        let excluded: Vec<_> = excluded.iter().map(|name| package_name(name)).collect();
        merged.requirements.retain(|line| !excluded.contains(&package_name(line)));
        Ok(merged)
    }

    /// Parses the text of one file that includes no other file, and leaves out the packages in `excluded`. `name` is
    /// what messages call the file.
    pub fn parse(name: &str, text: &str, excluded: &[String]) -> Result<Self> {
        Self::read(&[name], &[(name.into(), text.into())].into(), excluded)
    }

    /// Adds the lines of the file at `path`. `depth` counts the includes that led to that file.
    fn include(&mut self, path: &str, files: &TextsByPath, role: FileRole, depth: usize) -> Result<()> {
        let Some(text) = files.get(path) else { fail!("`{path}` is not among the files that were read") };
        if depth > MAX_INCLUDE_DEPTH {
            fail!("`{path}` includes itself");
        }
        let text = std::io::read_to_string(decoding_reader(text.as_bytes()))?;
        // A backslash at the end of a line continues that line.
        let mut text = text.replace("\r\n", "\n").replace("\\\n", " ");
        if environment_yml::is_environment_yml(&text) {
            let converted = environment_yml::convert(&text).explain(path)?;
            self.skipped.extend(converted.native_packages);
            text = converted.requirements.join("\n");
        }
        for line in text.lines().map(without_comment).filter(|line| !line.is_empty()) {
            let requirement = option_value(line, "-e", "--editable").unwrap_or(line);
            if let Some(included) = option_value(line, "-r", "--requirement") {
                self.include(&resolve_include(path, included), files, role, depth + 1).explain(path)?;
            } else if let Some(included) = option_value(line, "-c", "--constraint") {
                let included = resolve_include(path, included);
                self.include(&included, files, FileRole::Constraints, depth + 1).explain(path)?;
            } else if is_local_path(requirement) {
                self.skipped.push(line.to_owned());
            } else if role == FileRole::Constraints {
                self.constraints.push(egg_url_to_named_requirement(requirement).unwrap_or(line.to_owned()));
            } else if let Some(named) = egg_url_to_named_requirement(requirement) {
                self.requirements.push(named);
            } else {
                self.requirements.push(requirement.to_owned());
            }
        }
        Ok(())
    }
}

/// Removes a comment, which starts with a `#` at the start of the line or after whitespace. A URL may hold other `#`s.
fn without_comment(line: &str) -> &str {
    let starts_comment = |index: &usize| line[..*index].chars().next_back().is_none_or(char::is_whitespace);
    let comment_start = line.match_indices('#').map(|(index, _)| index).find(starts_comment);
    line[..comment_start.unwrap_or(line.len())].trim()
}

/// Returns the value in a line such as `-r base.txt`, if the line has the option with this `short` or `long` name.
fn option_value<'a>(line: &'a str, short: &str, long: &str) -> Option<&'a str> {
    Some(line.strip_prefix(long).or_else(|| line.strip_prefix(short))?.trim_start_matches('=').trim())
}

fn is_local_path(requirement: &str) -> bool {
    requirement.starts_with(['.', '/']) || requirement.starts_with("file:") || requirement.contains("@ file:")
}

/// Rewrites `URL#egg=NAME` as `NAME @ URL`, so that the package can be excluded by its name.
fn egg_url_to_named_requirement(requirement: &str) -> Option<String> {
    if requirement.contains(" @ ") {
        return None;
    }
    let (url, fragment) = requirement.split_once("#egg=")?;
    Some(match fragment.split_once('&') {
        Some((name, other_options)) => format!("{name} @ {url}#{other_options}"),
        None => format!("{fragment} @ {url}"),
    })
}

/// Resolves `included` against the folder of `including_file`. For example, `../base.txt` in `ci/dev.txt` gives
/// `base.txt`.
fn resolve_include(including_file: &str, included: &str) -> String {
    let mut parts: Vec<_> = including_file.split('/').collect();
    parts.pop();
    for part in included.split('/') {
        match part {
            "." => {}
            ".." => _ = parts.pop(),
            name => parts.push(name),
        }
    }
    parts.join("/")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Reads the first of `files`, each of which is a path and a text.
    fn read(files: &[(&str, &str)], excluded: &[String]) -> Result<RequirementsFile> {
        let by_path = files.iter().map(|(path, text)| (path.to_string(), text.to_string())).collect();
        RequirementsFile::read(&[files[0].0], &by_path, excluded)
    }

    #[test]
    fn includes_are_followed_and_the_project_itself_is_left_out() {
        let dev = "\u{feff}-r ../base.txt\r\n-e .[test]\r\n# note\r\nPy_LibMC; os_name == 'posix'\r\nsix  # why\r\n-c pins.txt";
        let files = [
            ("ci/dev.txt", dev),
            ("base.txt", "a @ https://x.test/a.zip#sha256=1"),
            ("ci/pins.txt", "six<2\nhttps://x.test/b.zip#egg=b"),
        ];
        let file = read(&files, &["py-libmc".into()]).unwrap();
        assert_eq!(file.requirements, ["a @ https://x.test/a.zip#sha256=1", "six"]);
        assert_eq!(file.constraints, ["six<2", "b @ https://x.test/b.zip"]);
        assert_eq!(file.skipped, ["-e .[test]"]);
    }

    #[test]
    fn an_egg_url_gets_its_name_in_front() {
        let file = read(&[("a", "-e git+https://x.test/r#egg=tool&subdirectory=sub")], &[]).unwrap();
        assert_eq!(file.requirements, ["tool @ git+https://x.test/r#subdirectory=sub"]);
    }

    #[test]
    fn a_missing_or_circular_include_is_named() {
        let missing = read(&[("a", "-r b")], &[]).unwrap_err();
        assert_eq!(missing.message, "a: `b` is not among the files that were read");
        let circular = read(&[("a", "-r a")], &[]).unwrap_err();
        assert_eq!(circular.message, "a: ".repeat(MAX_INCLUDE_DEPTH + 1) + "`a` includes itself");
    }
}
