//! The parameters of the step `evaluate`, which say what a dataset row's tests are and how to run them.
//!
//! The *reference fix* is the dataset's own solution. The *listed tests* are those in `fail_to_pass` and
//! `pass_to_pass`. An *attachment* is a file that a step saves beside its log.
//!
//! The doc comments on [`TestSpec`] and its fields are shown to users by `prebake steps`.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::io::{BufReader, Write};
use std::num::NonZeroU32;
use std::time::Duration;

use prebake_api::{Failure, Result, fail};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::GradingRules;
use super::computed_lists::TestLists;
use super::listed_tests::ListedTests;
use super::parsers::{LogParser, PatternParser, ResultReader};
use super::runner::Runner;
use super::select::Select;
use crate::patch;

/// The largest allowed number of repeated runs of the tests.
pub const MAX_REPEAT: u32 = 100;

const DEFAULT_LIMIT_SECONDS: u64 = 1800;
const MAX_LIMIT_SECONDS: u64 = 7 * 24 * 3600;

/// Runs the tests offline, with the fix and without it.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TestSpec {
    /// The reference fix, as a diff.
    pub(crate) patch: String,
    /// Set this if `patch` introduces the bug and is already applied to the checkout. The fix is then `patch` in
    /// reverse.
    #[serde(default)]
    pub(crate) reverse: bool,
    /// A diff that adds or changes tests. It is applied in the runs with the fix and without it.
    pub(crate) test_patch: Option<String>,
    /// The content of test files that the checkout lacks, by path. If this is set, the files of the listed tests are
    /// also restored from git before each run.
    pub(crate) hidden: Option<BTreeMap<String, String>>,
    /// The tests that the fix makes pass. If this list and `pass_to_pass` are empty, both are computed.
    #[serde(default)]
    pub(crate) fail_to_pass: Vec<String>,
    /// The tests that the fix must not break.
    #[serde(default)]
    pub(crate) pass_to_pass: Vec<String>,
    /// Compute both lists even if they are given, and use the computed ones.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) recompute_lists: bool,
    /// The shell command that runs the tests. The files or tests that `select` chooses replace `"$@"` in the command.
    /// If the command has no `"$@"`, they are appended, unless there is a `runner`. The default is the runner's command.
    #[schemars(extend("x-script" = true))]
    command: Option<String>,
    /// The record of a test runner that is not one of Python's, such as `${{ runners.cargo }}`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(extend("x-script" = true))]
    pub(crate) runner: Option<Runner>,
    /// Which files or tests to pass to `command`.
    #[serde(default)]
    pub(crate) select: Select,
    /// SWE-bench's name for the log parser. The default is the `runner`'s way to read results, or else `pytest`.
    pub(crate) parser: Option<String>,
    /// In place of `parser`: a regular expression with the groups `name` and `status`.
    pub(crate) pattern: Option<String>,
    /// Maps the text that the group `status` of `pattern` matches to a test status, as in `{"✓": passed}`. Common
    /// words, such as `ok` and `FAIL`, need no entry.
    #[serde(default)]
    pub(crate) statuses: BTreeMap<String, String>,
    /// In place of `parser`: the path of the JUnit XML report that `command` writes.
    #[schemars(extend("x-script" = true))]
    pub(crate) junit: Option<String>,
    /// The version of SWE-bench's grading rules. The default is `v5`.
    pub(crate) rules: Option<GradingRules>,
    /// The timeout for one run of the tests, in seconds. The default is 1800.
    pub(crate) limit: Option<u64>,
    /// How many times to run the tests with the fix, and how many times without it. The default is 1.
    pub(crate) repeat: Option<NonZeroU32>,
}

impl TestSpec {
    /// `evaluate` stores its parameters in the attachment of this name, so that a patch can be graded without the
    /// dataset.
    pub const ATTACHMENT: &str = "exam";

    /// `evaluate` stores the test results of the reference fix in the attachment of this name.
    pub const RESULTS_ATTACHMENT: &str = "tests";

    /// Returns the content of [`Self::ATTACHMENT`], which is gzipped JSON.
    pub(crate) fn to_attachment(&self) -> Result<Vec<u8>> {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(&serde_json::to_vec(self)?)?;
        Ok(encoder.finish()?)
    }

    /// Reads the content of [`Self::ATTACHMENT`].
    pub fn from_attachment(attachment: &[u8]) -> Result<Self> {
        Ok(serde_json::from_reader(BufReader::new(flate2::read::GzDecoder::new(attachment)))?)
    }

    pub(crate) fn listed_tests(&self) -> ListedTests<'_> {
        ListedTests { fail_to_pass: &self.fail_to_pass, pass_to_pass: &self.pass_to_pass }
    }

    /// Returns whether the lists have yet to be computed from runs of the tests.
    pub(crate) fn computes_lists(&self) -> bool {
        self.recompute_lists || self.listed_tests().is_empty()
    }

    /// Fails if the lists have yet to be computed. With no lists, any patch would count as a solution.
    pub(crate) fn require_lists(&self) -> Result<()> {
        if self.computes_lists() {
            let message = "the row has no FAIL_TO_PASS or PASS_TO_PASS, and no run has computed them";
            return Err(Failure::unsupported(message));
        }
        Ok(())
    }

    /// Returns the spec with `lists` in place of its own.
    pub(crate) fn with_lists(&self, lists: &TestLists) -> Self {
        Self {
            fail_to_pass: lists.fail_to_pass.clone(),
            pass_to_pass: lists.pass_to_pass.clone(),
            recompute_lists: false,
            ..self.clone()
        }
    }

    pub(crate) fn command(&self) -> &str {
        let of_runner = || self.runner.as_ref()?.command.as_ref();
        self.command.as_ref().or_else(of_runner).map_or("", |command| command.trim_end())
    }

    /// Returns the script that runs the tests, and its arguments.
    pub(crate) fn script_and_arguments(&self) -> Result<(String, Vec<String>)> {
        let command = self.command();
        let appends_arguments = self.runner.is_none() && !command.contains("\"$@\"");
        let script = if appends_arguments { format!("{command} \"$@\"") } else { command.to_owned() };
        Ok((script, self.select.arguments(self.test_patch(), self.listed_tests(), self.runner.as_ref())?))
    }

    pub(crate) fn test_patch(&self) -> &str {
        self.test_patch.as_deref().unwrap_or_default()
    }

    pub(crate) fn rules(&self) -> GradingRules {
        self.rules.unwrap_or_default()
    }

    /// Returns the spec with its rules replaced by `rules`, or the unchanged spec if `rules` is `None`.
    pub(crate) fn with_rules(&self, rules: Option<GradingRules>) -> Cow<'_, Self> {
        match rules {
            Some(_) => Cow::Owned(Self { rules, ..self.clone() }),
            None => Cow::Borrowed(self),
        }
    }

    pub(crate) fn timeout(&self) -> Duration {
        Duration::from_secs(self.limit.unwrap_or(DEFAULT_LIMIT_SECONDS))
    }

    pub(crate) fn repeat(&self) -> u32 {
        self.repeat.map_or(1, NonZeroU32::get)
    }

    /// Unsets each optional parameter that is empty or has its default value, so that it does not change the cache key.
    pub(crate) fn unset_defaults(&mut self) {
        self.repeat.take_if(|count| count.get() == 1);
        self.rules.take_if(|rules| *rules == GradingRules::default());
        self.test_patch.take_if(|text| text.is_empty());
        self.parser.take_if(|name| name.is_empty());
        self.limit.take_if(|seconds| *seconds == DEFAULT_LIMIT_SECONDS);
    }

    /// Fails if the tests cannot be run with these parameters.
    pub(crate) fn check(&self) -> Result<()> {
        if self.limit.is_some_and(|seconds| !(1..=MAX_LIMIT_SECONDS).contains(&seconds)) {
            fail!("`limit` must be from 1 to {MAX_LIMIT_SECONDS} seconds");
        } else if self.repeat() > MAX_REPEAT {
            fail!("`repeat` may be at most {MAX_REPEAT}");
        } else if self.command.is_none() && self.command().is_empty() {
            fail!("it needs a `command`, or a `runner` that has one");
        }
        self.runner.as_ref().map(Runner::check).transpose()?;
        self.result_reader().map(drop)
    }

    /// Returns the files that the reference fix changes.
    pub fn reference_files(&self) -> BTreeSet<String> {
        BTreeSet::from_iter(patch::changed_paths(&self.patch))
    }

    /// Returns the files that `test_patch` and `hidden` write. They overwrite any change that the graded patch makes to
    /// these files.
    pub(crate) fn overwritten_files(&self) -> BTreeSet<String> {
        let mut paths = BTreeSet::from_iter(patch::changed_paths(self.test_patch()));
        paths.extend(self.hidden.iter().flat_map(BTreeMap::keys).cloned());
        &paths - &self.files_of_fix_and_tests()
    }

    /// Returns the files with inline tests that both the reference fix and `test_patch` change. Only their blocks of
    /// tests are overwritten, since the rest is the code under test.
    pub(crate) fn files_of_fix_and_tests(&self) -> BTreeSet<String> {
        let Some(runner) = &self.runner else { return BTreeSet::new() };
        let with_inline_tests = runner.files_with_inline_tests();
        let mut files =
            &self.reference_files() & &BTreeSet::from_iter(patch::changed_paths(self.test_patch()));
        files.retain(|path| with_inline_tests.matches(path));
        files
    }

    /// Returns the files that hold the listed tests and nothing else. Only pytest's names tell their file.
    pub(crate) fn listed_test_files(&self) -> BTreeSet<String> {
        if self.runner.is_some() { BTreeSet::new() } else { self.listed_tests().test_only_files() }
    }

    /// Returns the [`Self::overwritten_files`] plus the files that contain the listed tests. Doctests do not count,
    /// because a doctest's file is also the code under test.
    pub(crate) fn test_files(&self) -> BTreeSet<String> {
        &self.overwritten_files() | &self.listed_test_files()
    }

    pub(crate) fn result_reader(&self) -> Result<ResultReader> {
        Ok(match (&self.pattern, &self.junit) {
            (Some(_), Some(_)) => fail!("it takes `pattern` or `junit`, not both"),
            (Some(pattern), None) => ResultReader::Pattern(PatternParser::new(pattern, &self.statuses)?),
            (None, Some(path)) => ResultReader::Junit { report_path: path.clone() },
            (None, None) => match (&self.parser, &self.runner) {
                (None, Some(runner)) => runner.result_reader()?,
                (parser, _) => {
                    ResultReader::BuiltIn(LogParser::named(parser.as_deref().unwrap_or("pytest"))?)
                }
            },
        })
    }
}
