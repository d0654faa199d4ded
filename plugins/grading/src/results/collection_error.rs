//! Finds the error that kept a test runner from collecting tests, such as an `ImportError` in a test file.
//!
//! The runner never learns the names of such tests, so they are missing from the log. The error says why.

use std::sync::LazyLock;

use prebake_api::Output;
use regex::Regex;

use crate::text::regex;

/// Matches the text just before a collection error. Each alternative has one capture group, which names what could not
/// be collected.
static ERROR_START: LazyLock<Regex> = LazyLock::new(|| {
    let forms = [
        // Pytest's heading above a traceback.
        r"_+ ERROR collecting (.+?) _+\r?$",
        // Pytest's message for a `conftest.py` that it loads at startup.
        r"ImportError while loading conftest '(.+)'",
        // Pytest's summary line, which is all that `--tb=no` prints. The pattern excludes `:`, so that an error in a
        // single test (`FILE::TEST`) does not match.
        r"ERROR ([^\s:]+) - ",
        // Unittest's heading for a module that it could not import.
        r"ERROR: (\S+) \(unittest\.loader\._FailedTest.*",
    ];
    regex(&format!("(?m)^(?:{})", forms.join("|")))
});

/// Matches the start of whatever follows an error: a heading, a summary line, or unittest's count of tests.
static ERROR_END: LazyLock<Regex> =
    LazyLock::new(|| regex(r"\n(?:_+ ERROR |-+ Captured |===|!!!|(?:ERROR|FAILED|PASSED|SKIPPED) |Ran \d)"));

/// Returns a one-line description of the first relevant collection error in `log`. `is_relevant` is called with the
/// file, folder or module that could not be collected. The log must have no colour codes.
pub(crate) fn find_collection_error(log: &str, is_relevant: impl Fn(&str) -> bool) -> Option<String> {
    ERROR_START.captures_iter(log).find_map(|captures| {
        let location = captures.iter().skip(1).flatten().next()?.as_str();
        if !is_relevant(location) {
            return None;
        }
        let traceback = ERROR_END.split(&log[captures.get_match().end()..]).next()?;
        let error_line = Output { code: 1, text: traceback.to_owned() }.cause()?;
        // Pytest marks the lines of an exception with `E`.
        let error = error_line.strip_prefix("E ").unwrap_or(&error_line).trim_start();
        Some(format!("collecting {:.150} failed: {error}", location.replace(char::is_control, " ")))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_of_collection_error_gives_its_place_and_its_exception() {
        let error = "ModuleNotFoundError: No module named 'six'";
        let cases = [
            (
                "t/a.py",
                format!(
                    "__ ERROR collecting t/a.py __\nt/a.py:1: in <module>\nE   {error}\n=== summary ===\nOSError: x"
                ),
            ),
            ("t/conftest.py", format!("ImportError while loading conftest 't/conftest.py'.\nE   {error}\n")),
            (
                "t/a.py",
                format!("ERROR t/b.py::test - OSError: x\nERROR t/a.py - {error}\n!!! Interrupted !!!"),
            ),
            (
                "a",
                format!(
                    "ERROR: a (unittest.loader._FailedTest.a)\n---\nImportError: Failed\n{error}\n\n---\nRan 1 test"
                ),
            ),
        ];
        for (location, log) in cases {
            assert_eq!(
                find_collection_error(&log, |_| true),
                Some(format!("collecting {location} failed: {error}"))
            );
        }
    }
}
