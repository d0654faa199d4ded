//! The pins that a row keeps between runs. A *pin* is the value of a name that only a server can resolve, such as the
//! commit of a branch in a remote repository.
//!
//! A row that is done keeps its pins, so that a resumed run asks no server about it. Any other row gets the server's
//! current answer. `--rebuild` of a step makes the rows give up the pins that this step used.

use std::collections::{BTreeMap, BTreeSet};

use prebake_api::Pins;

use super::Plan;
use super::request::Request;
use crate::dsl::Pipeline;
use crate::ids::StepId;
use crate::output::RowFile;

/// One name that a step of a row used, with its value.
pub(crate) struct RowPin {
    pub step: StepId,
    pub name: String,
    pub value: String,
}

/// Returns the pins that a row keeps, by name. `file` is from the row's last run, which must have been complete.
pub(super) fn kept(file: &RowFile, request: &Request<'_>, pipeline: &Pipeline) -> BTreeMap<String, String> {
    let mut pins: BTreeMap<_, _> = file.pins_by_step.values().flat_map(BTreeMap::clone).collect();
    // A wrong name in `--rebuild` is reported when the cache is checked.
    for step in request.steps_to_rebuild(pipeline).unwrap_or_default() {
        if let Some(given_up) = file.pins_by_step.get(&pipeline.steps[step].name) {
            pins.retain(|name, _| !given_up.contains_key(name));
        }
    }
    pins
}

impl Plan<'_> {
    /// Returns a warning for each name for which a row keeps another value than the one that this run has looked up.
    pub(super) fn outdated_pin_warnings(&self, pins: &Pins) -> Vec<String> {
        let current_values = pins.resolved();
        let mut reported = BTreeSet::new();
        let mut warnings = Vec::new();
        for RowPin { step, name, value } in self.rows.iter().flat_map(|row| &row.pins) {
            if let Some(current) = current_values.get(name).filter(|current| *current != value)
                && reported.insert(name)
            {
                warnings.push(format!(
                    "`{name}` has moved to {current}, and the rows that are done stay at {value}: \
                     `--rebuild {}` moves them",
                    self.pipeline.steps[*step].name
                ));
            }
        }
        warnings
    }
}
