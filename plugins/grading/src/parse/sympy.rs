//! The verbose output of sympy's `bin/test`.

use std::sync::LazyLock;

use regex::Regex;

use super::{Status, Statuses, is_space, words};

pub(super) fn read(log: &str, statuses: &mut Statuses) {
    static HEADING: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"_* (.*\.py:.*) _*").expect("a valid pattern"));
    for heading in HEADING.captures_iter(log) {
        statuses.set(&heading[1], Status::Failed);
    }
    for line in
        log.split('\n').map(|line| line.trim_matches(is_space)).filter(|line| line.starts_with("test_"))
    {
        for (ending, status) in [(" E", Status::Error), (" F", Status::Failed), (" ok", Status::Passed)] {
            if line.ends_with(ending) {
                statuses.set(words(line)[0], status);
            }
        }
    }
}
