//! Reads the status of each test from a JUnit XML report.

use prebake_api::{Explain, Result};

use super::statuses::{TestStatus, TestStatuses};

/// A `classname` such as `a.b.C` is split at its dots, and only this many parts are used. The limit bounds memory use,
/// because `parse_junit` stores one possible pytest node id per part.
const MAX_CLASS_PARTS: usize = 32;

/// Returns each test's status under all the names that a dataset may list it by: `name`, `classname.name`,
/// `classname::name`, and its pytest node id.
pub(crate) fn parse_junit(xml: &str) -> Result<TestStatuses> {
    let document = roxmltree::Document::parse(xml).explain("the report is not XML")?;
    let mut statuses = TestStatuses::default();
    for case in document.descendants().filter(|node| node.has_tag_name("testcase")) {
        let outcomes = case.children().filter_map(|child| match child.tag_name().name() {
            "skipped" if child.attribute("type") == Some("pytest.xfail") => Some(TestStatus::ExpectedFailure),
            "skipped" => Some(TestStatus::Skipped),
            "failure" => Some(TestStatus::Failed),
            "error" => Some(TestStatus::Error),
            _ => None,
        });
        let status = outcomes.max().unwrap_or(TestStatus::Passed);
        let class = case.attribute("classname").unwrap_or_default();
        let name = case.attribute("name").unwrap_or_default();
        for alias in [name.to_owned(), format!("{class}.{name}"), format!("{class}::{name}")] {
            statuses.keep_worst(alias, status);
        }
        // `classname` joins the test file's path and the test's classes with dots, and does not show where the path
        // ends. So every possible node id is stored. For `a.b`, the ids are `a.py::b::NAME` and `a/b.py::NAME`.
        let parts: Vec<_> = class.split('.').take(MAX_CLASS_PARTS).chain([name]).collect();
        for path_length in 1..parts.len() {
            let (path, test) = parts.split_at(path_length);
            statuses.keep_worst(format!("{}.py::{}", path.join("/"), test.join("::")), status);
        }
    }
    Ok(statuses)
}

#[cfg(test)]
mod tests {
    use super::TestStatus::{Failed, Passed};
    use super::*;

    #[test]
    fn a_test_case_has_several_names() {
        let xml = r#"<a><testcase classname="t.m.C" name="x[1.5]"/><testcase classname="t.m" name="y"><failure/><system-out/></testcase></a>"#;
        let statuses = parse_junit(xml).unwrap().by_name;
        let names = ["t/m.py::C::x[1.5]", "t.m.C.x[1.5]", "t/m.py::y", "y"];
        assert_eq!(names.map(|name| statuses[name]), [Passed, Passed, Failed, Failed]);
    }
}
