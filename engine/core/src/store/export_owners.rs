//! Remembers which rows rely on each exported file, so that a later run of other rows does not replace the file with a
//! different one. An exported file is one that a step writes outside the store, such as an archive for several rows.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use prebake_api::{CancelToken, Explain, Result};
use prebake_util::files;
use serde::{Deserialize, Serialize};

use super::{Store, is_absent};
use crate::key::Key;

/// The owner of each exported file, by the file's path.
pub(crate) type ExportOwners = BTreeMap<PathBuf, ExportOwner>;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct ExportOwner {
    /// The cache key of the step that writes the file.
    pub key: Key,
    /// The ids of the rows that rely on the file.
    pub rows: BTreeSet<String>,
}

impl Store {
    pub(crate) fn export_owners(&self) -> Result<ExportOwners> {
        let path = self.root.join("exports.json");
        match fs_err::read(&path) {
            Err(error) if is_absent(&error) => Ok(ExportOwners::new()),
            bytes => serde_json::from_slice(&bytes?).explain(format_args!("{} is damaged", path.display())),
        }
    }

    /// Saves `new_owners`. If a file keeps its cache key, the rows of earlier runs stay among its owners.
    pub(crate) fn add_export_owners(&self, new_owners: ExportOwners) -> Result<()> {
        if new_owners.is_empty() || self.is_read_only() {
            return Ok(());
        }
        let _lock = files::lock(&self.root.join("locks/exports.lock"), &CancelToken::default())?;
        let mut owners = self.export_owners()?;
        for (path, mut owner) in new_owners {
            if let Some(earlier) = owners.remove(&path).filter(|earlier| earlier.key == owner.key) {
                owner.rows.extend(earlier.rows);
            }
            owners.insert(path, owner);
        }
        files::write(&self.root.join("exports.json"), serde_json::to_vec(&owners)?)
    }
}
