//! Cuts a dataset row's debug log down to the part that explains why the row failed.
//!
//! A row names the tests that decide its status (the *listed tests*). Other tests may fail too, but their errors would
//! lead to a wrong diagnosis.

use std::collections::HashSet;
use std::sync::LazyLock;

use regex::{Captures, Regex};

use crate::results::TestResults;
use crate::text::{regex, without_colours};

/// In a traceback's heading, these words mean that a whole file or class of tests could not run.
const LOAD_ERROR_WORDS: [&str; 3] = ["collecting", "_FailedTest", "setUpClass"];

/// Returns the lines of `log` that are about the failure. `test_results` say how the listed tests fared, if they ran.
pub(super) fn lines_about_failure(log: &str, test_results: Option<&TestResults>) -> String {
    let step_log = without_colours(log_of_relevant_step(log));
    let Some(test_results) = test_results.filter(|test_results| test_results.is_usable()) else {
        return step_log.into_owned();
    };
    let excerpt = lines_about_listed_tests(&step_log, test_results);
    // The two lists are FAIL_TO_PASS and PASS_TO_PASS.
    let any_failed = test_results.lists().iter().any(|list| !list.failed.is_empty());
    let no_test_seems_to_have_run = test_results.lists().iter().all(|list| list.passed.is_empty())
        && test_results.pass_to_pass.missing.len() > 1;
    // No lines were found although tests failed or did not run. Either the runner stopped early, or it prints its
    // failures in a form that is not known here. So the step's whole log is returned.
    if excerpt.is_empty() && (any_failed || no_test_seems_to_have_run) {
        return step_log.into_owned();
    }
    excerpt
}

/// Returns the log of the step that failed, or else of the last step that ran the tests, or else the whole log.
fn log_of_relevant_step(log: &str) -> &str {
    static STEP_HEADING: LazyLock<Regex> =
        LazyLock::new(|| regex(r"(?m)^===== (?<step>\S+) \((?<state>[a-z_ ]+)\)$"));
    let headings: Vec<_> = STEP_HEADING.captures_iter(log).collect();
    let has_failed = |heading: &Captures<'_>| !matches!(&heading["state"], "done" | "not run");
    let ran_tests =
        |heading: &Captures<'_>| heading["step"].starts_with("evaluate") && &heading["state"] == "done";
    let Some(index) = headings.iter().position(has_failed).or_else(|| headings.iter().rposition(ran_tests))
    else {
        return log;
    };
    let end = headings.get(index + 1).map_or(log.len(), |next| next.get_match().start());
    &log[headings[index].get_match().end()..end]
}

/// Returns the tracebacks and the summary lines of the listed tests that did not pass.
fn lines_about_listed_tests(test_log: &str, test_results: &TestResults) -> String {
    // This matches the heading of a traceback, from pytest or from unittest, and pytest's section headings such as
    // `=== FAILURES ===`.
    static HEADING: LazyLock<Regex> = LazyLock::new(|| {
        regex(r"^(?:_+ (?<pytest>.*[^_ ].*) _+|(?:ERROR|FAIL): (?<unittest>\w+ \(.*)|=+ .* =+)$")
    });
    let lists = test_results.lists();
    let not_run: Vec<_> = lists.iter().flat_map(|list| list.missing.iter().chain(&list.skipped)).collect();
    // `failures()` includes missing tests. A log parser may report a test as missing when it really ended in an error.
    let failed_functions: HashSet<_> =
        lists.iter().flat_map(|list| list.failures()).map(|name| function_name(name)).collect();
    let is_relevant_heading = |title: &str| {
        let is_load_error = LOAD_ERROR_WORDS.iter().any(|word| title.contains(word));
        failed_functions.contains(function_name(title)) || (is_load_error && !not_run.is_empty())
    };
    let is_relevant_summary = |line: &str| match line.split_once(' ') {
        Some(("FAILED" | "ERROR", rest)) => {
            failed_functions.contains(function_name(rest.split(" - ").next().unwrap_or_default()))
        }
        Some(("SKIPPED", _)) => !not_run.is_empty(),
        _ => line.contains(" ... skipped") && not_run.iter().any(|name| line.starts_with(name.as_str())),
    };

    let mut excerpt = String::new();
    let mut in_relevant_traceback = false;
    for line in test_log.lines() {
        if let Some(heading) = HEADING.captures(line) {
            let title = heading.name("pytest").or(heading.name("unittest"));
            in_relevant_traceback = match title {
                Some(title) => is_relevant_heading(title.as_str()),
                // With `--tb=line`, pytest lists the errors right below this heading, and does not name their tests.
                None => line.contains("= FAILURES =") && lists.iter().any(|list| !list.failed.is_empty()),
            };
            if title.is_none() {
                continue;
            }
        }
        if in_relevant_traceback || is_relevant_summary(line) {
            excerpt.extend([line, "\n"]);
        }
    }
    excerpt
}

/// Returns `test_a` for a test's name such as `t.py::C::test_a[1]`, `C.test_a` or `test_a (module.C)`.
fn function_name(test_name: &str) -> &str {
    let without_suffix = test_name.split(['[', '(']).next().unwrap_or_default().trim();
    without_suffix.rsplit([':', '.', ' ']).next().unwrap_or_default()
}
