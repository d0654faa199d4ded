//! The lists FAIL_TO_PASS and PASS_TO_PASS as prebake computed them, for a row that had none or was asked to get new ones.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::Path;

use prebake_api::{Explain, Result};
use serde::{Deserialize, Serialize};

/// A row's two lists of test names, under the names of their columns.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct TestLists {
    #[serde(rename = "FAIL_TO_PASS")]
    pub fail_to_pass: Vec<String>,
    #[serde(rename = "PASS_TO_PASS")]
    pub pass_to_pass: Vec<String>,
}

impl TestLists {
    pub const COLUMNS: [&str; 2] = ["FAIL_TO_PASS", "PASS_TO_PASS"];

    /// Maps each test to the name of its list. A test that is in both counts as FAIL_TO_PASS.
    fn list_by_test(&self) -> BTreeMap<&str, &'static str> {
        let lists = Self::COLUMNS.into_iter().zip([&self.fail_to_pass, &self.pass_to_pass]).rev();
        lists.flat_map(|(column, names)| names.iter().map(move |name| (name.as_str(), column))).collect()
    }
}

/// The content of a row's file `ID.lists.json`.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ComputedLists {
    #[serde(flatten)]
    pub(crate) lists: TestLists,
    /// The tests that ran but are in neither list.
    pub left_out: BTreeMap<String, LeftOut>,
    /// The lists that the row came with, if it had any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) given: Option<TestLists>,
}

/// Why a test is in neither list.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LeftOut {
    FailsWithFix,
    Skipped,
    Flaky,
    /// The name is absent from a later run, or holds today's date.
    NameChanges,
    /// The fix itself adds the test, as it may add a doctest. Another correct fix would not.
    AddedByFix,
    /// The log has the name, but the test runner ran no such test.
    NotATest,
}

impl fmt::Display for LeftOut {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::FailsWithFix => "fails with the fix",
            Self::Skipped => "is skipped",
            Self::Flaky => "is flaky",
            Self::NameChanges => "has a name that changes",
            Self::AddedByFix => "is added by the fix",
            Self::NotATest => "is only text in the log",
        })
    }
}

/// A test whose computed list is not the list that the row gave it.
pub struct ListChange<'a> {
    pub test: &'a str,
    /// The name of the list, or `None` for neither list.
    pub given: Option<&'static str>,
    pub computed: Option<&'static str>,
}

impl ComputedLists {
    /// `evaluate` stores the lists in the attachment of this name.
    pub(crate) const ATTACHMENT: &str = "lists";

    /// Returns the name of the file in the output folder of the row `id`.
    pub(crate) fn file_name(id: &str) -> String {
        format!("{id}.lists.json")
    }

    /// Reads the lists of the row `id` in an output folder. Returns `None` if its last run computed none.
    pub fn read(output_dir: &Path, id: &str) -> Result<Option<Self>> {
        let path = output_dir.join(id).join(Self::file_name(id));
        if !path.exists() {
            return Ok(None);
        }
        serde_json::from_slice(&fs_err::read(&path)?).map(Some).explain(path.display())
    }

    pub fn fail_to_pass(&self) -> &[String] {
        &self.lists.fail_to_pass
    }

    pub fn pass_to_pass(&self) -> &[String] {
        &self.lists.pass_to_pass
    }

    /// Returns the differences from the lists that the row came with, or `None` if it came with none.
    pub fn changes(&self) -> Option<Vec<ListChange<'_>>> {
        let given = self.given.as_ref()?.list_by_test();
        let computed = self.lists.list_by_test();
        let tests: BTreeSet<&str> = given.keys().chain(computed.keys()).copied().collect();
        let changes = tests.into_iter().map(|test| ListChange {
            test,
            given: given.get(test).copied(),
            computed: computed.get(test).copied(),
        });
        Some(changes.filter(|change| change.given != change.computed).collect())
    }

    /// Takes `tests` out of both lists, and records why.
    pub(crate) fn leave_out(&mut self, tests: BTreeMap<String, LeftOut>) {
        self.lists.fail_to_pass.retain(|name| !tests.contains_key(name));
        self.lists.pass_to_pass.retain(|name| !tests.contains_key(name));
        self.left_out.extend(tests);
    }
}
