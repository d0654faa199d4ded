//! The time and disk space that each pipeline step has taken in past runs. `prebake plan` and the progress bar base
//! their estimates on these totals.

use std::collections::BTreeMap;
use std::time::Duration;

use prebake_api::{CancelToken, Result};
use prebake_util::files;
use serde::{Deserialize, Serialize};

use super::{Store, read_json};

const LOCK_TIMEOUT: Duration = Duration::from_secs(60);

/// The cost of each step, by the step's name.
pub type Costs = BTreeMap<String, Cost>;

/// The total cost of several successful executions of a step.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Cost {
    /// The number of executions.
    #[serde(rename = "nodes")]
    pub executions: u64,
    pub seconds: f64,
    /// The bytes that the executions wrote, both to the store (prebake's on-disk cache) and to files outside it.
    pub bytes: u64,
}

impl Cost {
    pub fn add(&mut self, other: Cost) {
        self.executions += other.executions;
        self.seconds += other.seconds;
        self.bytes += other.bytes;
    }

    /// Estimates the cost of `count` executions, from the average of those in `self`.
    pub fn for_executions(self, count: usize) -> Self {
        let scale = count as f64 / self.executions.max(1) as f64;
        Self {
            executions: count as u64,
            seconds: self.seconds * scale,
            bytes: (self.bytes as f64 * scale) as u64,
        }
    }
}

impl Store {
    /// Returns the costs of past runs. They serve only for estimates, so an unreadable file counts as empty.
    pub fn costs(&self) -> Costs {
        read_json(&self.versioned_dir.join("costs.json")).ok().flatten().unwrap_or_default()
    }

    /// Adds one run's costs to the saved totals.
    pub(crate) fn add_costs(&self, new_costs: Costs) -> Result<()> {
        if new_costs.is_empty() {
            return Ok(());
        }
        let _lock = files::lock(
            &self.versioned_dir.join("locks/costs.lock"),
            &CancelToken::default().with_timeout(LOCK_TIMEOUT),
        )?;
        let mut costs = self.costs();
        for (step, cost) in new_costs {
            costs.entry(step).or_default().add(cost);
        }
        files::write(&self.versioned_dir.join("costs.json"), serde_json::to_vec(&costs)?)
    }
}
