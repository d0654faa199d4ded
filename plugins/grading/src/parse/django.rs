//! The verbose output of django's test runner. A test with a docstring goes by its first line.

use std::sync::LazyLock;

use regex::Regex;

use super::{Status, Statuses, is_space, words};

const VERSION_TEST: &str = "--version is equivalent to version";
const GLUED: &str = "Applying sites.0002_alter_domain_unique...";

/// Messages that come between a test's name and its `ok`.
static INTERRUPTIONS: LazyLock<[Regex; 3]> = LazyLock::new(|| {
    [
        r"Testing against Django installed in (?s:.*?) silenced\)\.",
        r"Internal Server Error: /.*/",
        r"System check identified no issues \(0 silenced\)",
    ]
    .map(|message| Regex::new(&format!(r"(?m)^(.*?)\s\.\.\.\s{message}\nok$")).expect("a valid pattern"))
});

pub(super) fn read(log: &str, statuses: &mut Statuses) {
    let mut pending = None;
    for mut line in log.split('\n').map(|line| line.trim_matches(is_space)) {
        if line.contains(VERSION_TEST) {
            statuses.set(VERSION_TEST, Status::Passed);
        }
        pending = line.split_once(" ... ").map(|(name, _)| name).or(pending);
        if let Some(ending) =
            [" ... ok", " ... OK", " ...  OK"].into_iter().find(|ending| line.ends_with(ending))
        {
            line = line
                .strip_prefix(GLUED)
                .filter(|rest| rest.starts_with("test_no_migrations"))
                .unwrap_or(line);
            statuses.set(line.strip_suffix(ending).unwrap_or(line), Status::Passed);
        }
        if let Some((name, _)) = line.split_once(" ... skipped") {
            statuses.set(name, Status::Skipped);
        }
        for (ending, heading, status) in
            [(" ... FAIL", "FAIL:", Status::Failed), (" ... ERROR", "ERROR:", Status::Error)]
        {
            if let Some((name, _)) = line.split_once(ending).filter(|_| line.ends_with(ending)) {
                statuses.set(name, status);
            }
            if let Some(name) = line.starts_with(heading).then(|| words(line).get(1).copied()).flatten() {
                statuses.set(name, status);
            }
        }
        if let Some(name) = pending.filter(|_| line.starts_with("ok")) {
            statuses.set(name, Status::Passed);
        }
    }
    for found in INTERRUPTIONS.iter().flat_map(|pattern| pattern.captures_iter(log)) {
        statuses.set(&found[1], Status::Passed);
    }
}
