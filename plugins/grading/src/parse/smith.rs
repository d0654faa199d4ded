//! SWE-smith's parsers: one for `pytest --verbose`, and those of single projects.

use std::sync::LazyLock;

use regex::Regex;

use super::pytest::WORDS;
use super::{Status, Statuses, words};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    NameFirst,
    Workers,
    StatusFirst,
    Slugify,
    Tornado,
    Mypy,
}

/// For the first four kinds, in their order.
static LINES: LazyLock<[Regex; 4]> = LazyLock::new(|| {
    let status = format!("(?<status>{})", WORDS.map(|(word, _)| word).join("|"));
    [
        format!(r"^(?<name>\S+)\s+{status}"),
        format!(r"^\[gw\d\]\s{status}\s(?<name>\S+)"),
        format!(r"^{status}\s(?<name>\S+)"),
        r"^(?<name>[-a-zA-Z0-9_,.\s()']+)\s\.\.\.\s(?<status>ok|FAIL|ERROR)$".into(),
    ]
    .map(|pattern| Regex::new(&pattern).expect("a valid pattern"))
});

impl Kind {
    pub(super) fn read_line(self, line: &str, statuses: &mut Statuses) {
        match self {
            Self::Tornado => {
                let name = line.split(" ... ").next().unwrap_or_default();
                if line.ends_with("... ok") {
                    statuses.set(name, Status::Passed);
                } else if line.contains(" ... skipped ") {
                    statuses.set(name, Status::Skipped);
                } else if line.starts_with("ERROR:") || line.starts_with("FAIL:") {
                    statuses.set(
                        &words(line).into_iter().skip(1).take(2).collect::<Vec<_>>().join(" "),
                        Status::Failed,
                    );
                }
            }
            Self::Mypy => {
                if let Some((_, status)) = WORDS[..2].iter().find(|(word, _)| line.contains(word)) {
                    statuses.set(words(line).last().unwrap_or(&""), *status);
                }
            }
            _ => {
                let Some(found) = LINES[self as usize].captures(line) else { return };
                let mut known = WORDS.into_iter().chain([("ok", Status::Passed)]);
                let status = known.find(|(word, _)| *word == &found["status"]).map(|(_, status)| status);
                statuses.set(&found["name"], status.unwrap_or(Status::Failed));
            }
        }
    }
}
