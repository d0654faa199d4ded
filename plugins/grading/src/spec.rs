//! What a row's tests are and how they are run: the parameters of `evaluate`.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::io::{BufReader, Write};
use std::num::NonZeroU32;
use std::time::Duration;

use prebake_api::{Failure, Result, fail};
use prebake_util::files;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::grade::{Expected, Rules};
use crate::grader::MAX_REPEAT;
use crate::parse::custom::Pattern;
use crate::parse::{Parser, Statuses};
use crate::patch;
use crate::select::Select;

/// Where the tests' statuses come from.
pub(crate) enum Reader {
    Named(Parser),
    Pattern(Pattern),
    /// The report's path.
    Junit(String),
}

impl Reader {
    pub fn read_log(&self, log: &str, rules: Rules) -> Result<Statuses> {
        match self {
            Self::Named(parser) => Ok(parser.read(log, rules)),
            Self::Pattern(pattern) => Ok(pattern.read(log)),
            Self::Junit(report) => {
                fail!("the pipeline reads the tests' results from {report}, not from a log")
            }
        }
    }
}

/// Runs the tests offline, with the fix and without it.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TestSpec {
    /// The fix.
    pub(crate) patch: String,
    /// `patch` is the bug, which the checkout holds, so the fix is its reverse.
    #[serde(default)]
    pub(crate) reverse: bool,
    /// Adds or changes tests, in both runs.
    pub(crate) test_patch: Option<String>,
    /// Test files that the checkout lacks, by path. With these, the listed tests' files are restored too.
    pub(crate) hidden: Option<BTreeMap<String, String>>,
    /// The tests that the fix makes pass.
    pub(crate) fail_to_pass: Vec<String>,
    /// The tests that it must not break.
    pub(crate) pass_to_pass: Vec<String>,
    /// Runs the tests. The files to test go where it says `"$@"`, or else at its end.
    #[schemars(extend("x-script" = true))]
    pub(crate) command: String,
    /// Which files to test.
    #[serde(default)]
    pub(crate) select: Select,
    /// SWE-bench's name for the log parser. The default is `pytest`.
    pub(crate) parser: Option<String>,
    /// In place of `parser`: a regular expression with the groups `name` and `status`.
    pub(crate) pattern: Option<String>,
    /// What the words in `status` mean, such as `{"✓": passed}`. Usual ones, such as `ok` and `FAIL`, are known.
    #[serde(default)]
    pub(crate) statuses: BTreeMap<String, String>,
    /// In place of `parser`: the JUnit XML file that `command` writes.
    #[schemars(extend("x-script" = true))]
    pub(crate) junit: Option<String>,
    /// The version of SWE-bench's grading rules. The default is `v5`.
    pub(crate) rules: Option<Rules>,
    /// Seconds for one run of the tests. The default is 1800.
    pub(crate) limit: Option<u64>,
    /// How often to run the tests each way. The default is once.
    pub(crate) repeat: Option<NonZeroU32>,
}

impl TestSpec {
    /// The step keeps its parameters under this name, so that a patch can be graded without the dataset.
    pub const ATTACHMENT: &str = "exam";

    /// The step keeps the grade of the row's own fix under this name.
    pub const GRADE_ATTACHMENT: &str = "tests";

    pub(crate) const DEFAULT_LIMIT: u64 = 1800;

    /// A week, in seconds.
    const MAX_LIMIT: u64 = 7 * 24 * 3600;

    pub(crate) fn packed(&self) -> Result<Vec<u8>> {
        let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        packer.write_all(&serde_json::to_vec(self)?)?;
        Ok(packer.finish()?)
    }

    pub fn unpacked(attachment: &[u8]) -> Result<Self> {
        Ok(serde_json::from_reader(BufReader::new(flate2::read::GzDecoder::new(attachment)))?)
    }

    pub(crate) fn expected(&self) -> Expected<'_> {
        Expected { fail_to_pass: &self.fail_to_pass, pass_to_pass: &self.pass_to_pass }
    }

    pub(crate) fn rules(&self) -> Rules {
        self.rules.unwrap_or_default()
    }

    pub(crate) fn with_rules(&self, rules: Option<Rules>) -> Cow<'_, Self> {
        match rules {
            Some(_) => Cow::Owned(Self { rules, ..self.clone() }),
            None => Cow::Borrowed(self),
        }
    }

    pub(crate) fn limit(&self) -> Duration {
        Duration::from_secs(self.limit.unwrap_or(Self::DEFAULT_LIMIT))
    }

    pub(crate) fn repeat(&self) -> u32 {
        self.repeat.map_or(1, NonZeroU32::get)
    }

    /// Refuses parameters by which no patch can be judged.
    pub(crate) fn check(&self) -> Result<()> {
        if self.expected().all().next().is_none() {
            return Err(Failure::unsupported("the row lists no test in FAIL_TO_PASS or PASS_TO_PASS"));
        } else if self.limit.is_some_and(|seconds| !(1..=Self::MAX_LIMIT).contains(&seconds)) {
            fail!("`limit` must be from 1 to {} seconds", Self::MAX_LIMIT);
        } else if self.repeat() > MAX_REPEAT {
            fail!("`repeat` may be at most {MAX_REPEAT}");
        }
        self.reader().map(drop)
    }

    /// The files that the row's own fix changes.
    pub fn fixed_files(&self) -> BTreeSet<String> {
        paths_in(&self.patch)
    }

    /// The files that the dataset writes after a patch has been applied.
    pub(crate) fn replaced_files(&self) -> BTreeSet<String> {
        let mut paths = paths_in(self.test_patch.as_deref().unwrap_or_default());
        paths.extend(self.hidden.iter().flat_map(BTreeMap::keys).cloned());
        paths
    }

    /// The files that hold listed tests. A doctest's file is left out, since it is also the code under test.
    pub(crate) fn listed_files(&self) -> BTreeSet<String> {
        let is_doctest = |file: &str, test: &str| {
            let name = test.split('[').next().unwrap_or_default();
            file.ends_with(".py")
                && (name.contains('.') || file.ends_with(&format!("{name}.py")) && !name.starts_with("test"))
        };
        let tests = self.expected().all().filter_map(|name| name.split_once("::"));
        let files = tests.filter(|(file, test)| files::stays_inside(file) && !is_doctest(file, test));
        files.map(|(file, _)| file.to_owned()).collect()
    }

    pub(crate) fn test_files(&self) -> BTreeSet<String> {
        &self.replaced_files() | &self.listed_files()
    }

    pub(crate) fn reader(&self) -> Result<Reader> {
        match (&self.pattern, &self.junit) {
            (Some(_), Some(_)) => fail!("it takes `pattern` or `junit`, not both"),
            (Some(pattern), None) => Pattern::new(pattern, &self.statuses).map(Reader::Pattern),
            (None, Some(report)) => Ok(Reader::Junit(report.clone())),
            (None, None) => {
                self.parser.as_deref().map_or(Ok(Parser::Plain), Parser::named).map(Reader::Named)
            }
        }
    }
}

fn paths_in(diff: &str) -> BTreeSet<String> {
    patch::touched(diff).iter().flat_map(|file| file.paths()).cloned().collect()
}
