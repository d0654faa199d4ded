//! Parsers that a pipeline describes: a regular expression, or a JUnit XML report.

use std::collections::BTreeMap;

use prebake_api::{Explain, Result, fail};
use regex::{Regex, RegexBuilder};

use super::{Status, Statuses};

/// What a `status` may be, in any case. A pipeline maps other words to these.
const WORDS: [(Status, &[&str]); 5] = [
    (Status::Passed, &["passed", "pass", "ok", "success"]),
    (Status::Failed, &["failed", "fail", "failure", "not ok"]),
    (Status::Error, &["error"]),
    (Status::Skipped, &["skipped", "skip"]),
    (Status::ExpectedFailure, &["xfail"]),
];

fn status(word: &str) -> Option<Status> {
    WORDS
        .iter()
        .find(|(_, words)| words.iter().any(|known| known.eq_ignore_ascii_case(word)))
        .map(|(status, _)| *status)
}

/// With no official parser to match, a name that is logged twice gets the worse status.
fn record(statuses: &mut Statuses, name: String, status: Status) {
    statuses.by_name.entry(name).and_modify(|known| *known = status.max(*known)).or_insert(status);
}

pub(crate) struct Pattern {
    regex: Regex,
    words: BTreeMap<String, Status>,
}

impl Pattern {
    pub fn new(pattern: &str, words: &BTreeMap<String, String>) -> Result<Self> {
        let regex = RegexBuilder::new(pattern).multi_line(true).crlf(true).build();
        let regex = regex.map_err(|error| {
            prebake_api::Failure::new(format!(
                "bad `pattern`: {}",
                error.to_string().rsplit("error: ").next().unwrap_or_default()
            ))
        })?;
        if let Some(group) = ["name", "status"]
            .into_iter()
            .find(|group| !regex.capture_names().any(|name| name == Some(group)))
        {
            fail!("`pattern` needs the group (?<{group}>…)");
        }
        let words = words.iter().map(|(word, meaning)| match status(meaning) {
            Some(status) => Ok((word.clone(), status)),
            None => fail!(
                "`statuses` maps to `{meaning}`, which is none of: {}",
                WORDS.map(|(_, words)| words[0]).join(", ")
            ),
        });
        Ok(Self { regex, words: words.collect::<Result<_>>()? })
    }

    /// A word that means nothing counts as a failure.
    pub fn read(&self, log: &str) -> Statuses {
        let mut statuses = Statuses::default();
        for (name, word) in
            self.regex.captures_iter(log).filter_map(|found| found.name("name").zip(found.name("status")))
        {
            let status = self.words.get(word.as_str()).copied().or_else(|| status(word.as_str()));
            record(&mut statuses, name.as_str().trim().to_owned(), status.unwrap_or(Status::Failed));
        }
        statuses
    }
}

/// A test goes by `name`, `classname.name`, `classname::name`, and its pytest node id.
pub(crate) fn junit(report: &str) -> Result<Statuses> {
    let document = roxmltree::Document::parse(report).explain("the report is not XML")?;
    let mut statuses = Statuses::default();
    for case in document.descendants().filter(|node| node.has_tag_name("testcase")) {
        let outcomes = case.children().filter_map(|child| match child.tag_name().name() {
            "skipped" if child.attribute("type") == Some("pytest.xfail") => Some(Status::ExpectedFailure),
            tag @ ("skipped" | "failure" | "error") => status(tag),
            _ => None,
        });
        let status = outcomes.max().unwrap_or(Status::Passed);
        let [class, name] =
            ["classname", "name"].map(|attribute| case.attribute(attribute).unwrap_or_default());
        // The report does not say where the file's path ends and its classes begin.
        let parts: Vec<_> = class.split('.').take(32).chain([name]).collect();
        let node_ids =
            (1..parts.len()).map(|at| format!("{}.py::{}", parts[..at].join("/"), parts[at..].join("::")));
        node_ids
            .chain([name.to_owned(), format!("{class}.{name}"), format!("{class}::{name}")])
            .for_each(|name| record(&mut statuses, name, status));
    }
    Ok(statuses)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_takes_usual_words_and_its_own_and_distrusts_others() {
        let pattern =
            Pattern::new(r"^(?<status>\S+) (?<name>.+)$", &[("✓".into(), "passed".into())].into()).unwrap();
        let read = pattern.read("✓ a b\r\nFAIL c\nOK c\n?? d").by_name;
        assert_eq!(
            read,
            [("a b".into(), Status::Passed), ("c".into(), Status::Failed), ("d".into(), Status::Failed)]
                .into()
        );
        assert!(
            Pattern::new("(?<name>.)", &BTreeMap::new())
                .is_err_and(|failure| failure.message.contains("(?<status>"))
        );
    }

    #[test]
    fn a_junit_case_goes_by_several_names() {
        let report = r#"<a><testcase classname="t.m.C" name="x[1.5]"/><testcase classname="t.m" name="y"><failure/><system-out/></testcase></a>"#;
        let read = junit(report).unwrap().by_name;
        assert_eq!(
            [read["t/m.py::C::x[1.5]"], read["t.m.C.x[1.5]"], read["t/m.py::y"], read["y"]],
            [Status::Passed, Status::Passed, Status::Failed, Status::Failed]
        );
    }
}
