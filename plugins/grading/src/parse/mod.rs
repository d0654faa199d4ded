//! From a test run's output to the status of each test.
//!
//! The expected names in the datasets were produced by SWE-bench's own parsers, flaws included. These read
//! a log as those do, since a more exact reading would fail correct patches.

pub(crate) mod custom;
mod django;
mod pytest;
mod smith;
mod sympy;

use std::collections::{BTreeMap, BTreeSet};

use prebake_api::{Failure, Result};

use crate::grade::Rules;

/// From the best to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Status {
    Passed,
    ExpectedFailure,
    Skipped,
    /// A word that only starts like a status, such as `ERROR:`.
    Unknown,
    Failed,
    Error,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Statuses {
    /// For a name that is logged twice, the later line wins.
    pub by_name: BTreeMap<String, Status>,
    /// All that follows the status on pytest's summary lines, from which whole node ids can be told.
    pub by_line: BTreeMap<String, Status>,
    /// The names that were logged as failed, and later otherwise.
    pub overwritten: BTreeSet<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Parser {
    Plain,
    Options,
    Second,
    Matplotlib,
    Seaborn,
    Django,
    Sympy,
    Pydantic,
    Smith(smith::Kind),
}

const NAMES: [(Parser, &[&str]); 14] = [
    (Parser::Plain, &["pytest", "flask", "xarray", "marshmallow", "pvlib", "astroid", "pyvista", "sqlfluff"]),
    (Parser::Options, &["pytest_options", "requests", "pylint", "pydicom"]),
    (Parser::Second, &["pytest_v2", "astropy", "scikit", "sphinx"]),
    (Parser::Matplotlib, &["matplotlib"]),
    (Parser::Seaborn, &["seaborn"]),
    (Parser::Django, &["django"]),
    (Parser::Sympy, &["sympy"]),
    (Parser::Pydantic, &["pytest_pydantic", "pydantic"]),
    (Parser::Smith(smith::Kind::NameFirst), &["smith"]),
    (Parser::Smith(smith::Kind::Workers), &["smith_autograd"]),
    (Parser::Smith(smith::Kind::StatusFirst), &["smith_paramiko"]),
    (Parser::Smith(smith::Kind::Slugify), &["smith_slugify"]),
    (Parser::Smith(smith::Kind::Tornado), &["smith_tornado"]),
    (Parser::Smith(smith::Kind::Mypy), &["smith_mypy"]),
];

impl Parser {
    /// By its name in SWE-bench, with or without `parse_log_`.
    pub fn named(name: &str) -> Result<Self> {
        let short = name.strip_prefix("parse_log_").unwrap_or(name);
        NAMES.iter().find(|(_, names)| names.contains(&short)).map(|(parser, _)| *parser).ok_or_else(|| {
            let known = NAMES.map(|(_, names)| names[0]).join(", ");
            Failure::unsupported(format!("the log parser {:?} is not one of {known}", format!("{name:.60}")))
        })
    }

    pub(crate) fn read(self, log: &str, rules: Rules) -> Statuses {
        let log = log.replace("\r\n", "\n").replace('\r', "\n");
        let mut statuses = Statuses::default();
        match self {
            Self::Django => django::read(&log, &mut statuses),
            Self::Sympy => sympy::read(&log, &mut statuses),
            Self::Smith(kind) => log.split('\n').for_each(|line| kind.read_line(line, &mut statuses)),
            _ => log.split('\n').for_each(|line| pytest::read_line(self, rules, line, &mut statuses)),
        }
        statuses
    }
}

impl Statuses {
    fn set(&mut self, name: &str, status: Status) {
        let earlier = self.by_name.insert(name.to_owned(), status);
        if earlier.is_some_and(|earlier| earlier >= Status::Failed) && status < Status::Failed {
            self.overwritten.insert(name.to_owned());
        }
    }
}

/// White space as Python has it.
fn is_space(c: char) -> bool {
    c.is_whitespace() || ('\x1c'..='\x1f').contains(&c)
}

fn words(line: &str) -> Vec<&str> {
    line.split(is_space).filter(|word| !word.is_empty()).collect()
}

#[cfg(test)]
mod tests {
    use super::Status::*;
    use super::*;

    fn read(parser: &str, log: &str) -> Vec<(String, Status)> {
        Parser::named(parser).unwrap().read(log, Rules::V5).by_name.into_iter().collect()
    }

    fn pairs<const N: usize>(pairs: [(&str, Status); N]) -> Vec<(String, Status)> {
        pairs.map(|(name, status)| (name.to_owned(), status)).into()
    }

    #[test]
    fn the_plain_parser_cuts_names_at_a_space_and_keeps_progress_fragments() {
        let log = "PASSED t::a[x y]\r\nFAILED t::b - boom\nSKIPPED [1] t.py:3: why\n PASSED t::c\nPASSED [100%]\nXFAIL t::d";
        assert_eq!(
            read("parse_log_pytest", log),
            pairs([("[100%]", Passed), ("t::a[x", Passed), ("t::b", Failed), ("t::d", ExpectedFailure)])
        );
    }

    #[test]
    fn the_options_parser_shortens_paths() {
        let log = "PASSED a[/x/y/z]tail\nPASSED b[//x/y]\nPASSED c[/x/*]";
        assert_eq!(
            read("pylint", log),
            pairs([("a[/z]", Passed), ("b[//x/y]", Passed), ("c[/x/*]", Passed)])
        );
    }

    #[test]
    fn the_second_parser_drops_colours_and_reads_both_orders() {
        let log = "\x1b[32mPASSED\x1b[0m t::a[x  y]\nt::b FAILED\nFAILED t::c - a - b";
        assert_eq!(read("sphinx", log), pairs([("t::a[x y]", Passed), ("t::b", Failed), ("t::c", Failed)]));
    }

    #[test]
    fn matplotlib_and_seaborn_have_their_own_habits() {
        assert_eq!(read("matplotlib", "PASSED t[MouseButton.RIGHT]"), pairs([("t[3]", Passed)]));
        assert_eq!(
            read("seaborn", "t::a PASSED [ 1%]\nFAILED t::b\nXFAIL t::c\nFAILED"),
            pairs([("t::a", Passed), ("t::b", Failed)])
        );
    }

    #[test]
    fn django_finds_an_ok_that_output_pushed_to_a_later_line() {
        let log =
            "a (m.C) ... noise\nok\nDoc line. ... skipped 'why'\nb (m.C) ... FAIL\nFAIL: b (m.C)\nERROR:";
        assert_eq!(
            read("django", log),
            pairs([("Doc line.", Skipped), ("a (m.C)", Passed), ("b", Failed), ("b (m.C)", Failed)])
        );
    }

    #[test]
    fn the_second_parser_of_version_4_takes_single_words() {
        let read =
            Parser::Second.read("PASSED t::a[x y]\nt::b[x y] PASSED\nFAILED t::c - a", Rules::V4).by_name;
        assert_eq!(Vec::from_iter(read), pairs([("t::a[x", Passed), ("t::b[x", Unknown), ("t::c", Failed)]));
    }

    #[test]
    fn swe_gym_drops_what_pydantic_prints_after_a_failure() {
        assert_eq!(
            read("pydantic", "t::a FAILED [ 5%]\nPASSED t::b[x y]"),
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
            assert_eq!(read(parser, log), pairs([("a", Passed), ("b", Failed)]), "{parser}");
        }
    }

    #[test]
    fn sympy_names_are_bare() {
        let log = "test_a ok\ntest_b F\ntest_c E\ntest_d f\n___ s/t.py:test_b ___";
        assert_eq!(
            read("sympy", log),
            pairs([("s/t.py:test_b", Failed), ("test_a", Passed), ("test_b", Failed), ("test_c", Error)])
        );
    }
}
