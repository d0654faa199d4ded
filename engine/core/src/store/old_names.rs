//! The names by which `plan` and the `prebake` crate call the store. Delete this file once they use the names that it
//! forwards to.

pub(crate) use super::export_owners::ExportOwners as Ledger;
pub(crate) use super::record::RecordSummary as Receipt;
use super::{Key, Record, Store, StoredNode};

impl Store {
    pub(crate) fn look_up(&self, key: Key) -> Result<Record, String> {
        self.load_record_and_check_export(key)
    }

    pub(crate) fn record(&self, key: Key) -> Result<Record, String> {
        self.load_record(key)
    }

    pub(crate) fn ledger(&self) -> prebake_api::Result<Ledger> {
        self.export_owners()
    }

    pub fn holdings(&self) -> Vec<StoredNode> {
        self.stored_nodes().unwrap_or_default()
    }
}
