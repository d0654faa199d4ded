//! A row's declared environment: the nodes that make it up, and the step and the backend that validated it.

use prebake_api::{Outputs, Registry};
use serde::{Deserialize, Serialize};
use serde_json::Map;

use crate::dsl::BackendChoice;
use crate::key::Key;
use crate::output::RowFile;
use crate::store::{Record, Store};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Provided {
    /// The nodes whose trees make up the environment. It is empty if one of them was not built.
    pub(crate) nodes: Vec<Key>,
    /// The name of the step that validated the environment, or that tried to.
    pub validated_by: Option<String>,
    /// The backend that the row opens on, with its secrets masked.
    pub backend: BackendChoice,
}

/// What the store has of the step that validated a row.
pub struct Validation {
    key: Key,
    log: std::path::PathBuf,
    /// This is absent if the step failed.
    record: Option<Record>,
}

impl Validation {
    /// The path of one of the step's attachments.
    pub fn attachment(&self, name: &str) -> std::path::PathBuf {
        self.log.with_extension(name)
    }

    pub fn outputs(&self) -> Option<&Outputs> {
        self.record.as_ref().map(|record| &record.outputs)
    }

    /// Names this one execution of the step.
    pub fn execution(&self) -> Key {
        self.record.as_ref().map_or(self.key, |record| record.id)
    }

    /// Whether the step ran on a system like the one that `backend` gives on this host.
    pub fn ran_on(&self, backend: &BackendChoice) -> bool {
        self.record.as_ref().is_some_and(|record| record.ingredients.ran_on(backend))
    }
}

impl RowFile {
    pub fn provided(&self, store: &Store, registry: &Registry) -> Provided {
        self.provided.clone().unwrap_or_else(|| self.provided_by_records(store, registry))
    }

    /// The first release declared no environment in a row's file. Its records still tell which step validated.
    fn provided_by_records(&self, store: &Store, registry: &Registry) -> Provided {
        let mut provided = Provided {
            nodes: self.environment.into_iter().collect(),
            validated_by: None,
            backend: self.backend.clone(),
        };
        for step in self.steps(store) {
            let ingredients = store.stored(step.key).ok().map(|record| record.ingredients);
            // A step that failed left no record, and then only its name tells its kind.
            let kind = ingredients.as_ref().and_then(|ingredients| ingredients.setting("kind"));
            let kind = kind.or(step.name.split('/').next()).unwrap_or_default();
            if !registry.step(kind).is_some_and(|kind| kind.description().validates) {
                continue;
            }
            provided.validated_by = Some(step.name.to_owned());
            provided.backend = match ingredients.as_ref().and_then(|it| it.setting("backend")) {
                Some(identity) if identity != self.backend.identity() => backend_with_identity(identity),
                _ => self.backend.clone(),
            };
            if step.name == kind {
                break;
            }
        }
        provided
    }

    pub fn validation(&self, provided: &Provided, store: &Store) -> Option<Validation> {
        let key = *self.nodes.get(provided.validated_by.as_ref()?)?;
        Some(Validation { key, log: store.log(key), record: store.stored(key).ok() })
    }
}

/// The reverse of [`BackendChoice::identity`].
fn backend_with_identity(identity: &str) -> BackendChoice {
    match identity.split_once(' ') {
        Some((name, image)) => {
            BackendChoice { name: name.into(), options: Map::from_iter([("image".into(), image.into())]) }
        }
        None => BackendChoice { name: identity.into(), options: Map::new() },
    }
}
