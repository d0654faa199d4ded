//! Which rows rely on which shared export, so that a later run does not replace it under them.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use prebake_api::{CancelToken, Explain, Result};
use prebake_util::files;
use serde::{Deserialize, Serialize};

use super::Store;
use crate::key::Key;

pub(crate) type Ledger = BTreeMap<PathBuf, Claim>;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Claim {
    pub key: Key,
    pub rows: BTreeSet<String>,
}

impl Store {
    pub(crate) fn ledger(&self) -> Result<Ledger> {
        let path = self.root.join("exports.json");
        let Ok(bytes) = std::fs::read(&path) else { return Ok(Ledger::new()) };
        serde_json::from_slice(&bytes).explain(format_args!("{} is damaged", path.display()))
    }

    pub(crate) fn claim(&self, claims: &[(PathBuf, Key, Vec<String>)], cancel: &CancelToken) -> Result<()> {
        if claims.is_empty() || self.is_read_only() {
            return Ok(());
        }
        let _lock = files::lock(&self.root.join("locks/exports.lock"), cancel)?;
        let before = self.ledger()?;
        let mut ledger = before.clone();
        for (path, key, rows) in claims {
            let claim = ledger.entry(path.clone()).or_insert(Claim { key: *key, rows: BTreeSet::new() });
            if claim.key != *key {
                *claim = Claim { key: *key, rows: BTreeSet::new() };
            }
            claim.rows.extend(rows.iter().cloned());
        }
        if ledger == before {
            Ok(())
        } else {
            files::write(&self.root.join("exports.json"), serde_json::to_vec(&ledger)?)
        }
    }
}
