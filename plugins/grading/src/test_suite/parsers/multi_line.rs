//! The parsers of SWE-bench Multilingual for logs in which one result takes several lines. The others are patterns in
//! `pipelines/parts/runners`.

use std::collections::VecDeque;
use std::sync::LazyLock;

use regex::Regex;

use super::statuses::{TestStatus, TestStatuses};
use super::trimmed_lines;
use crate::text::regex;

#[derive(Clone, Copy)]
pub(crate) enum MultiLineParser {
    Doctest,
    Gradle,
    Karma,
    Maven,
    Phpunit,
}

impl MultiLineParser {
    pub(super) fn parse(self, log: &str) -> TestStatuses {
        let mut statuses = TestStatuses::default();
        match self {
            Self::Doctest => read_doctest(log, &mut statuses),
            Self::Gradle => read_gradle(log, &mut statuses),
            Self::Karma => read_karma(log, &mut statuses),
            Self::Maven => read_maven(log, &mut statuses),
            Self::Phpunit => read_phpunit(log, &mut statuses),
        }
        statuses
    }
}

fn passed_if(has_passed: bool) -> TestStatus {
    if has_passed { TestStatus::Passed } else { TestStatus::Failed }
}

/// Reads the XML that the C++ library doctest prints. Only subcases count, under the name `CASE > SUBCASE`.
fn read_doctest(log: &str, statuses: &mut TestStatuses) {
    static REPORT: LazyLock<Regex> = LazyLock::new(|| regex(r"(?s)<doctest.*?</doctest>"));
    let Some(Ok(report)) = REPORT.find(log).map(|xml| roxmltree::Document::parse(xml.as_str())) else {
        return;
    };
    for case in report.descendants().filter(|node| node.has_tag_name("TestCase")) {
        for subcase in case.descendants().filter(|node| node.has_tag_name("SubCase")) {
            let mut checks = subcase.descendants().filter(|node| node.has_tag_name("Expression"));
            let name = [case, subcase].map(|node| node.attribute("name").unwrap_or_default()).join(" > ");
            statuses.set(&name, passed_if(checks.all(|check| check.attribute("success") == Some("true"))));
        }
    }
}

/// Reads `CLASS > TEST PASSED`. Other output can push the last word to a later line.
fn read_gradle(log: &str, statuses: &mut TestStatuses) {
    static RESULT: LazyLock<Regex> = LazyLock::new(|| regex(r"^([^>].+)\s+(PASSED|FAILED)$"));
    static NAME: LazyLock<Regex> = LazyLock::new(|| regex(r"^[^>]\S*\s+>\s+\S+$"));
    let mut waiting_name = None;
    for line in trimmed_lines(log) {
        if let Some(result) = RESULT.captures(line) {
            statuses.set(&result[1], passed_if(&result[2] == "PASSED"));
            waiting_name = None;
        } else if NAME.is_match(line) {
            waiting_name = Some(line);
        } else if let Some(name) = waiting_name.take_if(|_| ["PASSED", "FAILED"].contains(&line)) {
            statuses.set(name, passed_if(line == "PASSED"));
        }
    }
}

/// Reads karma's tree of suites, and names a test `SUITE > … > TEST`. As in SWE-bench, a suite with the indentation of
/// the one before it keeps that one's name, and a suite with less indentation only closes one level.
fn read_karma(log: &str, statuses: &mut TestStatuses) {
    static LINE: LazyLock<Regex> = LazyLock::new(|| regex(r"^(?<indent>\s*)(?<mark>[✔✖])?\s(?<name>.*)$"));
    let is_start = |line: &&str| line.contains("Starting browser");
    let lines = log.split('\n').take_while(|line| !line.starts_with("SUMMARY:"));
    let mut suites = Vec::new();
    let mut depth = 0;
    for line in lines.skip_while(|line| !is_start(line)).filter(|line| !is_start(line)) {
        let Some(parts) = LINE.captures(line) else { continue };
        let name = parts["name"].to_owned();
        let indent = parts["indent"].chars().count();
        if let Some(mark) = parts.name("mark") {
            statuses.set(&[&suites[..], &[name]].concat().join(" > "), passed_if(mark.as_str() == "✔"));
        } else if indent > depth {
            suites.push(name);
            depth = indent;
        } else if indent > 0 && indent < depth {
            suites.pop();
            depth = indent;
        }
    }
}

/// Reads a log of one Maven command for each test. The n-th `-Dtest=NAME` gets the n-th `BUILD SUCCESS` or
/// `BUILD FAILURE`. The shell must print the commands, as it does with `set -x`.
fn read_maven(log: &str, statuses: &mut TestStatuses) {
    static COMMAND: LazyLock<Regex> = LazyLock::new(|| regex(r"^.*-Dtest=(\S+)"));
    let mut waiting_names = VecDeque::new();
    let mut early_results = Vec::new();
    for line in trimmed_lines(log) {
        waiting_names.extend(COMMAND.captures(line).map(|command| command[1].to_owned()));
        if line.ends_with("BUILD SUCCESS") || line.ends_with("BUILD FAILURE") {
            let status = passed_if(line.ends_with("SUCCESS"));
            match waiting_names.pop_front() {
                Some(name) => statuses.set(&name, status),
                None => early_results.push(status),
            }
        }
    }
    for (name, status) in waiting_names.iter().zip(early_results) {
        statuses.set(name, status);
    }
}

/// Reads the output of `phpunit --testdox`, and names a test `SUITE > TEST`.
fn read_phpunit(log: &str, statuses: &mut TestStatuses) {
    static SUITE: LazyLock<Regex> = LazyLock::new(|| regex(r"^(\w.+) \(.+\)$"));
    static TEST: LazyLock<Regex> = LazyLock::new(|| regex(r"^\s*([✔✘↩])\s*(.*)$"));
    // The datasets have this name for a test that comes before any suite.
    let mut suite = String::from("None");
    for line in log.split('\n') {
        if let Some(heading) = SUITE.captures(line) {
            suite = heading[1].to_owned();
        } else if let Some(test) = TEST.captures(line) {
            let status = if &test[1] == "↩" { TestStatus::Skipped } else { passed_if(&test[1] == "✔") };
            statuses.set(&format!("{suite} > {}", &test[2]), status);
        }
    }
}
