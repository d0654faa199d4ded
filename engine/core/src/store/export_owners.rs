//! Remembers which dataset rows rely on each exported file, so that a later run of other rows does not replace the file
//! with different content. An exported file is a file that a step writes outside the store (prebake's on-disk cache),
//! such as an archive that several rows use.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use prebake_api::{CancelToken, Explain, Result};
use prebake_util::files;
use serde::{Deserialize, Serialize};

use super::{Store, is_absent};
use crate::key::Key;

/// The owner of each exported file, by the file's path.
pub(crate) type ExportOwners = BTreeMap<PathBuf, ExportOwner>;

/// Says which step wrote an exported file, and which rows rely on that file.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct ExportOwner {
    /// The cache key of the step that writes the file.
    pub key: Key,
    /// The ids of the rows that rely on the file.
    pub rows: BTreeSet<String>,
}

impl Store {
    pub(crate) fn export_owners(&self) -> Result<ExportOwners> {
        let path = self.versioned_dir.join("exports.json");
        match fs_err::read(&path) {
            Err(error) if is_absent(&error) => Ok(ExportOwners::new()),
            bytes => serde_json::from_slice(&bytes?).explain(format_args!("{} is damaged", path.display())),
        }
    }

    /// Merges `new_owners` into the saved entries. If a path's new entry has the same cache key as its saved entry, the
    /// two sets of rows are joined. Otherwise the new entry replaces the saved entry.
    pub(crate) fn add_export_owners(&self, new_owners: ExportOwners) -> Result<()> {
        if new_owners.is_empty() || self.is_read_only() {
            return Ok(());
        }
        let _lock = files::lock(&self.versioned_dir.join("locks/exports.lock"), &CancelToken::default())?;
        let mut owners = self.export_owners()?;
        for (path, mut owner) in new_owners {
            if let Some(earlier) = owners.remove(&path).filter(|earlier| earlier.key == owner.key) {
                owner.rows.extend(earlier.rows);
            }
            owners.insert(path, owner);
        }
        files::write(&self.versioned_dir.join("exports.json"), serde_json::to_vec(&owners)?)
    }
}
