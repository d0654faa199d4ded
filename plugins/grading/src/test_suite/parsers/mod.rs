//! Parsers that find the status of each test in the output of a test run.
//!
//! The test names in the datasets were produced by SWE-bench's own parsers, flaws included. The built-in parsers read a
//! log exactly as SWE-bench's do. A more accurate parser would give names that differ from the dataset's, and would
//! fail correct patches.

mod django;
mod junit;
mod multi_line;
mod pattern;
mod pytest;
mod statuses;
mod swe_smith;
mod sympy;

use prebake_api::{Failure, Result, fail};

pub(crate) use self::junit::parse_junit;
use self::multi_line::MultiLineParser;
pub(crate) use self::pattern::PatternParser;
use self::pytest::PytestParser;
pub(crate) use self::statuses::{TestStatus, TestStatuses};
use self::swe_smith::SmithParser;
use super::GradingRules;

/// How a pipeline reads the results of its tests.
pub(crate) enum ResultReader {
    BuiltIn(LogParser),
    Pattern(PatternParser),
    Junit { report_path: String },
}

impl ResultReader {
    /// Returns the status of each test in `log`. Fails if the results come from a JUnit report.
    pub fn parse_log(&self, log: &str, rules: GradingRules) -> Result<TestStatuses> {
        match self {
            Self::BuiltIn(parser) => Ok(parser.parse(log, rules)),
            Self::Pattern(parser) => Ok(parser.parse(log)),
            Self::Junit { report_path } => {
                fail!("the pipeline reads the tests' results from {report_path}, not from a log")
            }
        }
    }
}

/// One of the log parsers of SWE-bench, or of a dataset that derives from it.
#[derive(Clone, Copy)]
pub(crate) enum LogParser {
    Pytest(PytestParser),
    Seaborn,
    Django,
    Sympy,
    /// A parser from the dataset SWE-smith.
    Smith(SmithParser),
    MultiLine(MultiLineParser),
}

/// Each parser with its names. Messages show the first name, and the others are aliases.
const PARSER_NAMES: [(LogParser, &[&str]); 19] = [
    (
        LogParser::Pytest(PytestParser::Plain),
        &["pytest", "flask", "xarray", "marshmallow", "pvlib", "astroid", "pyvista", "sqlfluff"],
    ),
    (LogParser::Pytest(PytestParser::Options), &["pytest_options", "requests", "pylint", "pydicom"]),
    (LogParser::Pytest(PytestParser::V2), &["pytest_v2", "astropy", "scikit", "sphinx"]),
    (LogParser::Pytest(PytestParser::Matplotlib), &["matplotlib"]),
    (LogParser::Seaborn, &["seaborn"]),
    (LogParser::Django, &["django"]),
    (LogParser::Sympy, &["sympy"]),
    (LogParser::Pytest(PytestParser::Pydantic), &["pytest_pydantic", "pydantic"]),
    (LogParser::Smith(SmithParser::Default), &["smith"]),
    (LogParser::Smith(SmithParser::Autograd), &["smith_autograd"]),
    (LogParser::Smith(SmithParser::Paramiko), &["smith_paramiko"]),
    (LogParser::Smith(SmithParser::Slugify), &["smith_slugify"]),
    (LogParser::Smith(SmithParser::Tornado), &["smith_tornado"]),
    (LogParser::Smith(SmithParser::Mypy), &["smith_mypy"]),
    (LogParser::MultiLine(MultiLineParser::Doctest), &["doctest"]),
    (LogParser::MultiLine(MultiLineParser::Gradle), &["gradle_custom"]),
    (LogParser::MultiLine(MultiLineParser::Karma), &["karma"]),
    (LogParser::MultiLine(MultiLineParser::Maven), &["maven"]),
    (LogParser::MultiLine(MultiLineParser::Phpunit), &["phpunit"]),
];

impl LogParser {
    /// Finds a parser by its name in SWE-bench, with or without the prefix `parse_log_`.
    pub fn named(name: &str) -> Result<Self> {
        let short_name = name.strip_prefix("parse_log_").unwrap_or(name);
        if let Some((parser, _)) = PARSER_NAMES.iter().find(|(_, names)| names.contains(&short_name)) {
            return Ok(*parser);
        }
        let choices = PARSER_NAMES.map(|(_, names)| names[0]).join(", ");
        Err(Failure::unsupported(format!(
            "the log parser {:?} is not one of {choices}",
            format!("{name:.60}")
        )))
    }

    pub fn parse(self, log: &str, rules: GradingRules) -> TestStatuses {
        let log = log.replace("\r\n", "\n").replace('\r', "\n");
        match self {
            Self::Pytest(parser) => parser.parse(&log, rules),
            Self::Seaborn => pytest::parse_seaborn(&log),
            Self::Django => django::parse(&log),
            Self::Sympy => sympy::parse(&log),
            Self::Smith(parser) => parser.parse(&log),
            Self::MultiLine(parser) => parser.parse(&log),
        }
    }
}

/// Returns whether Python's `str.split` and `str.strip` treat `character` as white space.
fn is_python_space(character: char) -> bool {
    character.is_whitespace() || ('\x1c'..='\x1f').contains(&character)
}

/// Returns the lines of `log`, each as Python's `str.strip()` leaves it.
fn trimmed_lines(log: &str) -> impl Iterator<Item = &str> {
    log.split(['\n', '\r']).map(|line| line.trim_matches(is_python_space))
}

/// Splits a line as Python's `str.split()` does.
fn split_words(line: &str) -> Vec<&str> {
    line.split(is_python_space).filter(|word| !word.is_empty()).collect()
}

#[cfg(test)]
mod tests {
    use super::TestStatus::*;
    use super::*;

    fn parse(parser: &str, log: &str) -> Vec<(String, TestStatus)> {
        LogParser::named(parser).unwrap().parse(log, GradingRules::V5).by_name.into_iter().collect()
    }

    fn pairs<const N: usize>(pairs: [(&str, TestStatus); N]) -> Vec<(String, TestStatus)> {
        pairs.map(|(name, status)| (name.to_owned(), status)).into()
    }

    #[test]
    fn the_plain_parser_cuts_names_at_a_space_and_mistakes_a_percentage_for_a_name() {
        let log = "PASSED t::a[x y]\r\nFAILED t::b - boom\nSKIPPED [1] t.py:3: why\n PASSED t::c\nPASSED [100%]\nXFAIL t::d";
        assert_eq!(
            parse("parse_log_pytest", log),
            pairs([("[100%]", Passed), ("t::a[x", Passed), ("t::b", Failed), ("t::d", ExpectedFailure)])
        );
    }

    #[test]
    fn the_options_parser_shortens_paths() {
        let log = "PASSED a[/x/y/z]tail\nPASSED b[//x/y]\nPASSED c[/x/*]";
        assert_eq!(
            parse("pylint", log),
            pairs([("a[/z]", Passed), ("b[//x/y]", Passed), ("c[/x/*]", Passed)])
        );
    }

    #[test]
    fn the_v2_parser_drops_colours_and_reads_a_status_before_or_after_the_name() {
        let log = "\x1b[32mPASSED\x1b[0m t::a[x  y]\nt::b FAILED\nFAILED t::c - a - b";
        assert_eq!(parse("sphinx", log), pairs([("t::a[x y]", Passed), ("t::b", Failed), ("t::c", Failed)]));
    }

    #[test]
    fn matplotlib_replaces_mouse_buttons_with_numbers_and_seaborn_reads_a_status_on_either_side() {
        assert_eq!(parse("matplotlib", "PASSED t[MouseButton.RIGHT]"), pairs([("t[3]", Passed)]));
        assert_eq!(
            parse("seaborn", "t::a PASSED [ 1%]\nFAILED t::b\nXFAIL t::c\nFAILED"),
            pairs([("t::a", Passed), ("t::b", Failed)])
        );
    }

    #[test]
    fn django_finds_the_ok_on_a_later_line_if_the_test_printed_something() {
        let log =
            "a (m.C) ... noise\nok\nDoc line. ... skipped 'why'\nb (m.C) ... FAIL\nFAIL: b (m.C)\nERROR:";
        assert_eq!(
            parse("django", log),
            pairs([("Doc line.", Skipped), ("a (m.C)", Passed), ("b", Failed), ("b (m.C)", Failed)])
        );
    }

    #[test]
    fn the_v2_parser_cuts_names_at_a_space_under_the_v4_rules() {
        let statuses = PytestParser::V2
            .parse("PASSED t::a[x y]\nt::b[x y] PASSED\nFAILED t::c - a", GradingRules::V4)
            .by_name;
        assert_eq!(
            Vec::from_iter(statuses),
            pairs([("t::a[x", Passed), ("t::b[x", Unknown), ("t::c", Failed)])
        );
    }

    #[test]
    fn the_pydantic_parser_drops_the_percentage_after_a_failure() {
        assert_eq!(
            parse("pydantic", "t::a FAILED [ 5%]\nPASSED t::b[x y]"),
            pairs([("t::a", Failed), ("t::b[x", Passed)])
        );
    }

    #[test]
    fn swe_smith_has_a_parser_for_each_kind_of_runner() {
        let cases = [
            ("smith", "a PASSED [ 1%]\nb  FAILED\nc d PASSED\nPASSED e"),
            ("smith_autograd", "[gw0] PASSED a\n[gw1] FAILED b x\n[gw10] PASSED c"),
            ("smith_paramiko", "PASSED a\nFAILED b - why\nc PASSED"),
            ("smith_slugify", "a ... ok\nb ... FAIL\nc! ... ok"),
            ("smith_tornado", "a ... ok\nERROR: b"),
            ("smith_mypy", "[gw0] PASSED a\nFAILED b"),
        ];
        for (parser, log) in cases {
            assert_eq!(parse(parser, log), pairs([("a", Passed), ("b", Failed)]), "{parser}");
        }
    }

    #[test]
    fn sympy_names_a_test_by_its_function_alone() {
        let log = "test_a ok\ntest_b F\ntest_c E\ntest_d f\n___ s/t.py:test_b ___";
        assert_eq!(
            parse("sympy", log),
            pairs([("s/t.py:test_b", Failed), ("test_a", Passed), ("test_b", Failed), ("test_c", Error)])
        );
    }
}
