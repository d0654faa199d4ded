//! Works out which repository a row of the dataset SWE-smith belongs to.

use prebake_api::{ColumnDeriver, Result};
use serde_json::{Map, Value};

/// Adds three columns:
///
/// - `profile` is SWE-smith's name for one repository at one commit, such as `owner__name.1a2b3c4d`.
/// - `mirror` is the copy of that repository which SWE-smith publishes, as `owner/name`.
/// - `published_lock` is the path of the profile's lock file in the repository SWE-bench/SWE-smith-envs. That file is
///   the output of `conda env export`, and lists the exact version of each package.
pub struct SweSmith;

impl ColumnDeriver for SweSmith {
    fn name(&self) -> &'static str {
        "swe-smith"
    }

    fn inputs(&self) -> &'static [&'static str] {
        &["instance_id", "repo"]
    }

    fn derive_columns(&self, columns: &Map<String, Value>) -> Result<Map<String, Value>> {
        let text = |column: &str| columns.get(column).and_then(Value::as_str).unwrap_or_default();
        // An id is the profile, a dot, and the name of the bug.
        let (profile, _bug) = text("instance_id").rsplit_once('.').unwrap_or_default();
        let mirror = match text("repo") {
            "" => format!("swesmith/{profile}"),
            repo => repo.to_owned(),
        };
        Ok(Map::from_iter([
            ("profile".into(), profile.into()),
            ("mirror".into(), mirror.into()),
            ("published_lock".into(), format!("env/{profile}/sweenv_{profile}.yml").into()),
        ]))
    }
}
