//! The part of a row's log that is about its failure. Tests that the row does not list may fail as they like.

use std::collections::HashSet;
use std::sync::LazyLock;

use regex::{Captures, Regex};

use crate::grade::Grade;

/// The step that failed, or else the last that ran the tests.
fn section(log: &str) -> &str {
    static HEADING: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"(?m)^===== (\S+) \(([a-z_ ]+)\)$").expect("a valid pattern"));
    let headings: Vec<_> = HEADING.captures_iter(log).collect();
    let failed = headings.iter().position(|heading| !["done", "not run"].contains(&&heading[2]));
    let ran_tests = |heading: &Captures<'_>| heading[1].starts_with("evaluate") && &heading[2] == "done";
    let Some(at) = failed.or_else(|| headings.iter().rposition(ran_tests)) else {
        return log;
    };
    let end = headings.get(at + 1).map_or(log.len(), |next| next.get_match().start());
    &log[headings[at].get_match().end()..end]
}

/// The function's name in pytest's, unittest's and sympy's names for a test.
fn function(name: &str) -> &str {
    let name = name.split(['[', '(']).next().unwrap_or_default().trim();
    name.rsplit([':', '.', ' ']).next().unwrap_or_default()
}

pub(super) fn of(log: &str, tests: Option<&Grade>) -> String {
    static BLOCK: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"^(?:_+ (.*[^_ ].*) _+|(?:ERROR|FAIL): (\w+ \(.*)|=+ (.*) =+)$").expect("a valid pattern")
    });
    static COLOURS: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"\x1b\[[\d;]*m").expect("a valid pattern"));
    let section = &*COLOURS.replace_all(section(log), "");
    let Some(grade) = tests.filter(|grade| grade.unusable.is_none()) else { return section.to_owned() };
    let tallies = [&grade.fail_to_pass, &grade.pass_to_pass];
    let unseen_names = || tallies.iter().flat_map(|tally| tally.missing.iter().chain(&tally.skipped));
    let failed_names = || tallies.iter().flat_map(|tally| &tally.failed);
    let (any_failed, any_unseen) = (failed_names().next().is_some(), unseen_names().next().is_some());
    // The parsers can take a test that ended in an error for missing.
    let failed: HashSet<_> = failed_names().chain(unseen_names()).map(|name| function(name)).collect();
    let (mut text, mut inside) = (String::new(), false);
    for line in section.lines() {
        if let Some(heading) = BLOCK.captures(line) {
            let name = heading.get(1).or(heading.get(2)).map(|name| name.as_str());
            // A file that cannot be imported takes its tests with it.
            let is_loading = |name: &str| {
                any_unseen
                    && ["collecting", "_FailedTest", "setUpClass"].iter().any(|word| name.contains(word))
            };
            inside = name.is_some_and(|name| failed.contains(function(name)) || is_loading(name));
        }
        let is_summary = line.split_once(' ').is_some_and(|(word, rest)| match word {
            "FAILED" | "ERROR" => failed.contains(function(rest.split(" - ").next().unwrap_or_default())),
            "SKIPPED" => any_unseen,
            _ => line.contains(" ... skipped") && unseen_names().any(|name| line.starts_with(name.as_str())),
        });
        if inside || is_summary {
            text.extend([line, "\n"]);
        }
    }
    // The runner broke off, or prints its failures in a form that is not known here.
    let none_ran =
        tallies.iter().all(|tally| tally.passed.is_empty()) && grade.pass_to_pass.missing.len() > 1;
    if text.is_empty() && (any_failed || none_ran) { section.to_owned() } else { text }
}
