//! What each step has cost in this store, from which later runs are estimated.

use std::collections::BTreeMap;
use std::time::Duration;

use prebake_api::{CancelToken, Result};
use prebake_util::files;
use serde::{Deserialize, Serialize};

use super::Store;

/// By the step's name.
pub type Costs = BTreeMap<String, Cost>;

/// Sums over the nodes that finished.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Cost {
    pub nodes: u64,
    pub seconds: f64,
    /// What they added to the store, and their exports.
    pub bytes: u64,
}

impl Cost {
    pub fn add(&mut self, other: Cost) {
        *self = Self {
            nodes: self.nodes + other.nodes,
            seconds: self.seconds + other.seconds,
            bytes: self.bytes + other.bytes,
        };
    }

    /// The cost of `nodes` more of the same.
    pub fn of(self, nodes: usize) -> Self {
        let share = nodes as f64 / self.nodes.max(1) as f64;
        Self { nodes: nodes as u64, seconds: self.seconds * share, bytes: (self.bytes as f64 * share) as u64 }
    }
}

impl Store {
    /// These are only for estimates, so a damaged file counts as none.
    pub fn costs(&self) -> Costs {
        std::fs::read(self.root.join("costs.json"))
            .ok()
            .and_then(|bytes| serde_json::from_slice(&bytes).ok())
            .unwrap_or_default()
    }

    pub(crate) fn add_costs(&self, more: Costs) -> Result<()> {
        if more.is_empty() {
            return Ok(());
        }
        let _lock = files::lock(
            &self.root.join("locks/costs.lock"),
            &CancelToken::default().within(Duration::from_secs(60)),
        )?;
        let mut costs = self.costs();
        more.into_iter().for_each(|(step, cost)| costs.entry(step).or_default().add(cost));
        files::write(&self.root.join("costs.json"), serde_json::to_vec(&costs)?)
    }
}
