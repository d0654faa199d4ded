//! Requirement files, flattened into one list that names nothing of the project itself.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::LazyLock;

use prebake_api::{Explain, Result, fail};
use regex::Regex;

use crate::conda_file;

const MAX_NESTING: usize = 20;

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Requirements {
    pub lines: Vec<String>,
    pub constraints: Vec<String>,
    /// What was named but cannot come from an index: local folders, and conda's native packages.
    pub left_out: Vec<String>,
}

/// The name at the start of a requirement, in the form in which an index compares names.
pub(crate) fn project_name(line: &str) -> String {
    let name = line.trim_start().chars().take_while(|c| c.is_ascii_alphanumeric() || "-_.".contains(*c));
    name.map(|c| if "_.".contains(c) { '-' } else { c.to_ascii_lowercase() }).collect()
}

/// One exact release of a package. Neither part can act as an option, a path or a URL.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Pin {
    pub name: String,
    pub version: String,
}

impl Pin {
    /// Reads a requirement such as `Flask[async]==2.2.5; os_name == "posix"`. Returns `None` for a looser one.
    pub fn parse(line: &str) -> Option<Self> {
        static PIN: LazyLock<Regex> = LazyLock::new(|| {
            Regex::new(r"^([A-Za-z0-9][A-Za-z0-9._-]*)(?:\[.*?\])? *== *([0-9][A-Za-z0-9.+!]*)(?:[ ;]|$)")
                .expect("a valid pattern")
        });
        let found = PIN.captures(line)?;
        Some(Self { name: project_name(&found[1]), version: found[2].to_owned() })
    }
}

impl fmt::Display for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}=={}", self.name, self.version)
    }
}

impl Requirements {
    /// Adds the file `path` of `files`: pip's format, or a conda `environment.yml`.
    pub fn add_file(&mut self, path: &str, files: &BTreeMap<String, String>) -> Result<()> {
        self.include(path, files, false, 0)
    }

    fn include(
        &mut self,
        path: &str,
        files: &BTreeMap<String, String>,
        constraining: bool,
        depth: usize,
    ) -> Result<()> {
        let Some(text) = files.get(path) else { fail!("`{path}` is not among the files that were read") };
        if depth > MAX_NESTING {
            fail!("`{path}` includes itself");
        }
        let mut text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace("\\\n", " ");
        if conda_file::looks_like(&text) {
            let mapped = conda_file::read(&text).explain(path)?;
            self.left_out.extend(mapped.native);
            text = mapped.lines.join("\n");
        }
        for line in text.lines().map(without_comment).filter(|line| !line.is_empty()) {
            let target = option(line, "-e", "--editable").unwrap_or(line);
            if let Some(other) = option(line, "-r", "--requirement") {
                self.include(&beside(path, other), files, constraining, depth + 1).explain(path)?;
            } else if let Some(other) = option(line, "-c", "--constraint") {
                self.include(&beside(path, other), files, true, depth + 1).explain(path)?;
            } else if target.starts_with(['.', '/'])
                || target.starts_with("file:")
                || target.contains("@ file:")
            {
                self.left_out.push(line.to_owned());
            } else if let Some((url, name)) = target.split_once("#egg=").filter(|_| !target.contains(" @ ")) {
                // With its name in front, `exclude` can find it.
                let (name, rest) = name
                    .split_once('&')
                    .map_or((name, String::new()), |(name, rest)| (name, format!("#{rest}")));
                self.lines.push(format!("{name} @ {url}{rest}"));
            } else if constraining {
                self.constraints.push(line.to_owned());
            } else {
                self.lines.push(target.to_owned());
            }
        }
        Ok(())
    }

    pub fn exclude(&mut self, names: &[String]) {
        self.lines.retain(|line| !names.iter().any(|name| project_name(name) == project_name(line)));
    }
}

fn without_comment(line: &str) -> &str {
    let comment = line
        .match_indices('#')
        .find(|(at, _)| line[..*at].chars().next_back().is_none_or(char::is_whitespace));
    line[..comment.map_or(line.len(), |(at, _)| at)].trim()
}

fn option<'a>(line: &'a str, short: &str, long: &str) -> Option<&'a str> {
    Some(line.strip_prefix(long).or_else(|| line.strip_prefix(short))?.trim_start_matches('=').trim())
}

fn beside(file: &str, relative: &str) -> String {
    let mut parts: Vec<_> = file.split('/').collect();
    parts.pop();
    for part in relative.split('/').filter(|part| *part != ".") {
        if part == ".." {
            parts.pop();
        } else {
            parts.push(part);
        }
    }
    parts.join("/")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(files: &[(&str, &str)]) -> Result<Requirements> {
        let mut requirements = Requirements::default();
        requirements.add_file(
            files[0].0,
            &files.iter().map(|(path, text)| (path.to_string(), text.to_string())).collect(),
        )?;
        Ok(requirements)
    }

    #[test]
    fn includes_are_followed_and_the_project_itself_is_left_out() {
        let top = "\u{feff}-r ../base.txt\r\n-e .[test]\r\n# note\r\nPy_LibMC; os_name == 'posix'\r\nsix  # why\r\n-c pins.txt";
        let mut read = read(&[
            ("ci/dev.txt", top),
            ("base.txt", "a @ https://x.test/a.zip#sha256=1"),
            ("ci/pins.txt", "six<2"),
        ])
        .unwrap();
        read.exclude(&["py-libmc".into()]);
        assert_eq!(read.lines, ["a @ https://x.test/a.zip#sha256=1", "six"]);
        assert_eq!((read.constraints, read.left_out), (vec!["six<2".into()], vec!["-e .[test]".into()]));
    }

    #[test]
    fn a_missing_or_circular_include_is_named() {
        assert_eq!(
            read(&[("a", "-r b")]).unwrap_err().message,
            "a: `b` is not among the files that were read"
        );
        assert!(read(&[("a", "-r a")]).unwrap_err().message.ends_with("`a` includes itself"));
    }
}
