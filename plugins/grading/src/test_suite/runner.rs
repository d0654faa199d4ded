//! The record of a test runner: how to select its tests, how to read its results, and which files a patch may not
//! change. The shipped records are in `pipelines/parts/runners`. Python's runners are built in, and have no record.
//!
//! The doc comments on [`Runner`] and its fields are shown to users by `prebake steps`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use prebake_api::{Result, fail};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::file_patterns::{FilePatterns, ProtectedFiles};
use super::parsers::{LogParser, PatternParser, ResultReader};
use crate::text::compile_user_pattern;

/// A test runner.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Runner {
    /// The usual command. It gets the selected tests at `"$@"`.
    pub command: Option<String>,
    /// Which of the files of `test_patch` the command gets. Without this, it gets none.
    select: Option<Selection>,
    /// Regular expressions with the groups `name` and `status`. Each line of the log is read by the first that matches.
    #[serde(default)]
    patterns: Vec<String>,
    /// Maps the text that the group `status` matches to a test status. Common words, such as `ok`, need no entry.
    #[serde(default)]
    statuses: BTreeMap<String, String>,
    /// Whether a name that is logged twice gets the worse status. Otherwise the later line wins.
    #[serde(default)]
    keep_worst: bool,
    /// In place of `patterns`: a built-in parser, for a log in which a result takes several lines.
    parser: Option<String>,
    /// The files through which a patch could change what the tests report.
    #[serde(default)]
    pub protected: ProtectedFiles,
    /// The tests that stand in the same files as the code under test.
    pub inline_tests: Option<InlineTests>,
    /// Regular expressions for lines that a patch may not add, each under the words that describe such a line.
    #[serde(default)]
    signs: BTreeMap<String, String>,
    /// Code that watches the runner from inside.
    pub probe: Option<RunnerProbe>,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Selection {
    /// The files that hold tests, as patterns of `.gitignore`.
    files: Vec<String>,
    /// Whether the command gets the folders of those files, in the form `./a/b`.
    #[serde(default)]
    folders: bool,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct InlineTests {
    /// The files that can have such tests, as patterns of `.gitignore`.
    pub files: Vec<String>,
    /// A regular expression for one block of tests in such a file.
    pub pattern: String,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct RunnerProbe {
    /// The text of a file. That code appends lines of JSON to the file `$PREBAKE_RECORDS`.
    pub code: String,
    /// The variables that make the runner load that file. `{}` stands for the file's path.
    pub env: BTreeMap<String, String>,
}

impl Runner {
    /// Fails if one of the record's patterns is not valid.
    pub fn check(&self) -> Result<()> {
        self.protected.compile()?;
        self.arguments(&[])?;
        self.signs_in(&[])?;
        if let Some(inline) = &self.inline_tests {
            FilePatterns::new(&inline.files)?;
            compile_user_pattern("inline_tests", &inline.pattern)?;
        }
        Ok(())
    }

    pub fn result_reader(&self) -> Result<ResultReader> {
        match (&self.parser, &self.patterns[..]) {
            (Some(name), []) => Ok(ResultReader::BuiltIn(LogParser::named(name)?)),
            (None, [_, ..]) => Ok(ResultReader::Pattern(PatternParser::for_lines(
                &self.patterns,
                &self.statuses,
                self.keep_worst,
            )?)),
            _ => fail!("a `runner` needs either `patterns` or `parser`"),
        }
    }

    /// Returns the arguments of the test command. `patched_files` are the files that the test patch adds or changes.
    pub fn arguments(&self, patched_files: &[String]) -> Result<Vec<String>> {
        let Some(selection) = &self.select else { return Ok(Vec::new()) };
        let test_files = FilePatterns::new(&selection.files)?;
        let files = patched_files.iter().filter(|path| test_files.matches(path));
        if !selection.folders {
            return Ok(files.cloned().collect());
        }
        let folders = files.filter_map(|path| Some(format!("./{}", Path::new(path).parent()?.display())));
        Ok(BTreeSet::from_iter(folders).into_iter().collect())
    }

    /// Returns the description of each of the `signs` that one of `lines` shows, with the first such line.
    pub fn signs_in<'a>(&self, lines: &[&'a str]) -> Result<BTreeMap<&str, &'a str>> {
        let mut found = BTreeMap::new();
        for (description, pattern) in &self.signs {
            let sign = compile_user_pattern("signs", pattern)?;
            let line = lines.iter().copied().find(|line| sign.is_match(line));
            found.extend(line.map(|line| (description.as_str(), line)));
        }
        Ok(found)
    }

    /// Returns the files that can hold tests beside the code under test.
    pub fn files_with_inline_tests(&self) -> FilePatterns {
        let patterns = self.inline_tests.as_ref().map(|inline| &inline.files[..]);
        FilePatterns::new(patterns.unwrap_or_default()).unwrap_or_default()
    }
}
