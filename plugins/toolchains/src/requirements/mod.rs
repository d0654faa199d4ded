//! Python requirements: single lines such as `pytest==7.4.4`, and the files that list them.

mod environment_yml;
mod file;

use std::fmt;
use std::sync::LazyLock;

use prebake_api::{Result, fail};
use regex::Regex;

pub(crate) use self::environment_yml::EntryKind;
pub(crate) use self::file::{RequirementFiles, content_lines};

/// Returns the package name at the start of `requirement`, in lower case and with each `_` and `.` replaced by `-`.
pub(crate) fn package_name(requirement: &str) -> String {
    let name =
        requirement.trim_start().chars().take_while(|c| c.is_ascii_alphanumeric() || "-_.".contains(*c));
    name.map(|c| if "_.".contains(c) { '-' } else { c.to_ascii_lowercase() }).collect()
}

/// Fails if pip could read one of `requirements` as an option or a path. The list may come from an untrusted dataset.
pub(crate) fn reject_options_and_paths(requirements: &[String]) -> Result<()> {
    for requirement in requirements {
        if !requirement.starts_with(|c: char| c.is_ascii_alphanumeric())
            || requirement.contains(char::is_control)
        {
            fail!("{requirement:?} is not a requirement such as pytest==7.4.4");
        }
    }
    Ok(())
}

/// One exact release of a package. [`Pin::parse`] accepts no name or version that pip could read as an option, a path
/// or a URL.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Pin {
    pub name: String,
    pub version: String,
}

impl Pin {
    /// Parses a requirement such as `Flask[async]==2.2.5; os_name == "posix"`. Returns `None` unless the requirement
    /// names one exact version.
    pub fn parse(requirement: &str) -> Option<Self> {
        static PIN: LazyLock<Regex> = LazyLock::new(|| {
            Regex::new(r"^([A-Za-z0-9][A-Za-z0-9._-]*)(?:\[.*?\])? *== *([0-9][A-Za-z0-9.+!]*)(?:[ ;]|$)")
                .expect("a valid pattern")
        });
        let (_, [name, version]) = PIN.captures(requirement)?.extract();
        Some(Self { name: package_name(name), version: version.to_owned() })
    }
}

impl fmt::Display for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}=={}", self.name, self.version)
    }
}
