//! Planning rows of an output folder again, as their run did.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use prebake_api::{Failure, Registry};
use prebake_core::{BackendOptions, Diagnostic, Invocation, RowFile, merged};
use serde_json::Value;

use crate::Stop;
use crate::app::live::saved_environment;
use crate::args::{BackendArgs, Input, Places, Rows};

pub struct Replay {
    /// Its relative paths hold between [`Replay::enter`] and [`Replay::leave`].
    pub input: Input,
    folder: PathBuf,
    here: PathBuf,
}

/// Rows that were run in the same way come together. `store` stands in for their own.
pub fn by_way<T>(
    rows: impl IntoIterator<Item = T>,
    file: fn(&T) -> &RowFile,
    store: Option<&Path>,
) -> Vec<Vec<T>> {
    let mut groups = BTreeMap::<_, Vec<T>>::new();
    for row in rows {
        let RowFile { invocation, dataset, backend, store: own, .. } = file(&row);
        let backend = Value::from(backend.as_written()).to_string();
        groups
            .entry((invocation.clone(), dataset.clone(), backend, store.unwrap_or(own).to_owned()))
            .or_default()
            .push(row);
    }
    groups.into_values().collect()
}

impl Replay {
    /// `changes` are laid over its `environment`. Both paths are absolute.
    pub fn of(
        row: &RowFile,
        changes: &BackendOptions,
        store: Option<&Path>,
        output_dir: PathBuf,
        registry: &Registry,
    ) -> Result<Self, Stop> {
        let Some(Invocation { pipeline, settings, folder, .. }) = row.invocation.clone() else {
            let mistake = format!("the output does not say how `{}` was run", row.result.id);
            return Err(Diagnostic::new(mistake).help("run it again").into());
        };
        let input = Input {
            pipeline,
            rows: Rows { dataset: Some(row.dataset.source.clone()), split: row.dataset.split.clone() },
            filter: None,
            slice: None,
            shard: None,
            set: settings,
            rebuild: Vec::new(),
            rerun: Vec::new(),
            jobs: None,
            backend: BackendArgs {
                beneath: merged(saved_environment(row, &row.backend, None, changes, registry)?, changes),
                ..BackendArgs::default()
            },
            offline: false,
            shared_cache: None,
            places: Places { output_dir, store: Some(store.unwrap_or(&row.store).to_owned()) },
        };
        Ok(Self { input, folder, here: std::env::current_dir().map_err(Failure::from)? })
    }

    /// Goes to the run's working folder, if that is still there.
    pub fn enter(&self) -> Result<(), Failure> {
        std::env::set_current_dir(&self.folder).or_else(|_| self.leave())
    }

    pub fn leave(&self) -> Result<(), Failure> {
        Ok(std::env::set_current_dir(&self.here)?)
    }
}
