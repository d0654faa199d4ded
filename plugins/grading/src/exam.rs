//! What a row's tests are and how they are run: the parameters of `evaluate`.

use std::collections::BTreeMap;
use std::io::{BufReader, Write};
use std::num::NonZeroU32;

use prebake_api::{Result, fail};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::grade::{Expected, Rules};
use crate::parse::Parser;
use crate::parse::custom::Pattern;
use crate::select::Select;
use crate::trial::Edit;

/// Where the tests' statuses come from.
pub(crate) enum Reader {
    Named(Parser),
    Pattern(Pattern),
    /// The report's path.
    Junit(String),
}

/// Runs the tests offline, with the fix and without it.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Exam {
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
    #[schemars(extend("x-unkeyed" = true))]
    pub(crate) limit: Option<u64>,
    /// How often to run the tests each way. The default is once.
    pub(crate) repeat: Option<NonZeroU32>,
}

impl Exam {
    /// The step keeps its exam under this name, so that a patch can be graded without the dataset.
    pub const ATTACHMENT: &str = "exam";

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

    pub(crate) fn fix(&self) -> Edit<'_> {
        Edit::Fix { patch: &self.patch, reverse: self.reverse }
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
