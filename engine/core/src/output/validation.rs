//! Finds out how a finished row (one task of a dataset) was validated: which step tested its environment, on which
//! backend, and with what result. Grading a patch later uses the same environment, backend and tests.
//!
//! The *store* is the on-disk cache. It saves a *record* of each step that succeeded. A *node* is one step with
//! its parameters filled in, and is named by its cache key.

use std::path::PathBuf;

use prebake_api::{Outputs, Registry};
use serde_json::Map;

use super::{RowEnvironment, RowFile};
use crate::dsl::BackendChoice;
use crate::key::Key;
use crate::recipe::HAS_ROOT;
use crate::store::{Record, Store};

/// The stored result of the step that validated a row.
pub struct Validation {
    key: Key,
    log: PathBuf,
    /// The step's record, or `None` if the step failed.
    record: Option<Record>,
}

impl Validation {
    /// Returns the path of a file that the step saved beside its log. The path is that of the log, with `kind` as its
    /// extension.
    pub fn attachment(&self, kind: &str) -> PathBuf {
        self.log.with_extension(kind)
    }

    /// Returns the step's outputs, or `None` if the step failed.
    pub fn outputs(&self) -> Option<&Outputs> {
        self.record.as_ref().map(|record| &record.outputs)
    }

    /// Returns the id of the run that produced the step's result. A failed step has no result and so no such id. Its
    /// cache key is returned instead.
    pub fn execution_id(&self) -> Key {
        self.record.as_ref().map_or(self.key, |record| record.execution_id)
    }

    /// Returns whether the step produced a result under the conditions that `backend` provides on this host. This
    /// compares the backend's name, image and options, and the operating system.
    pub fn succeeded_on(&self, backend: &BackendChoice) -> bool {
        let Some(record) = &self.record else { return false };
        let context = &record.key_inputs.context;
        let conditions = backend.test_conditions(context[HAS_ROOT] == true);
        context["backend"] == backend.identity() && context["conditions"] == conditions
    }
}

impl RowFile {
    /// Returns the environment from which the row's sandboxes start.
    pub fn environment(&self, store: &Store, registry: &Registry) -> RowEnvironment {
        self.environment.clone().unwrap_or_else(|| self.infer_environment(store, registry))
    }

    /// Reconstructs the [`RowEnvironment`] from the store's records. This is needed for row files from prebake's first
    /// release, which have no `RowEnvironment`.
    fn infer_environment(&self, store: &Store, registry: &Registry) -> RowEnvironment {
        let mut environment = RowEnvironment {
            host: None,
            nodes: self.legacy_environment.into_iter().collect(),
            validated_by: None,
            backend: self.backend.clone(),
        };
        for step in self.steps(store) {
            let record = store.read_record_as_saved(step.key).ok();
            let recorded_input = |name| record.as_ref()?.key_inputs.context_text(name);
            // A failed step left no record, so its kind is taken from its name, which is `KIND` or `KIND/LABEL`.
            let kind = recorded_input("kind").or(step.name.split('/').next()).unwrap_or_default();
            if !registry.step(kind).is_some_and(|kind| kind.describe().validates) {
                continue;
            }
            environment.validated_by = Some(step.name.to_owned());
            environment.backend = match recorded_input("backend") {
                Some(identity) if identity != self.backend.identity() => backend_from_identity(identity),
                _ => self.backend.clone(),
            };
            // If several steps validate, use the step whose name has no `/LABEL`. If all have a label, use the last
            // step.
            if step.name == kind {
                break;
            }
        }
        environment
    }

    /// Loads the result of the step that validated `environment`. Returns `None` if the row has no validating step.
    pub fn validation(&self, environment: &RowEnvironment, store: &Store) -> Option<Validation> {
        let key = *self.keys_by_step.get(environment.validated_by.as_ref()?)?;
        Some(Validation { key, log: store.log_path(key), record: store.read_record_as_saved(key).ok() })
    }
}

/// Parses the result of [`BackendChoice::identity`], which is `NAME` or `NAME IMAGE`.
fn backend_from_identity(identity: &str) -> BackendChoice {
    match identity.split_once(' ') {
        Some((name, image)) => {
            BackendChoice { name: name.into(), options: Map::from_iter([("image".into(), image.into())]) }
        }
        None => BackendChoice { name: identity.into(), options: Map::new() },
    }
}
