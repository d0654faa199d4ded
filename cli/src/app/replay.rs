//! Reconstructs the run that produced a row (a task) of an output folder, so that the row can be run again in the same
//! way. Each row's file records its invocation: the pipeline, the variables and the working directory.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use prebake_api::Registry;
use prebake_core::{BackendOptions, Invocation, RowFile, merge_options};
use serde_json::Value;

use super::AppError;
use super::host::Locations;
use super::live::restore_backend_options;
use super::pipeline::PipelineOptions;

/// The ways in which a replay differs from the original run.
#[derive(Clone)]
pub struct ReplayOverrides {
    /// Values for the pipeline's variables, each as `NAME=VALUE`. They override those of the original run.
    pub variables: Vec<String>,
    /// Changes to the sandbox backend's options.
    pub backend: BackendOptions,
    pub jobs: Option<NonZeroUsize>,
    pub offline: bool,
    /// Where the replay writes. If no store (cache of step results) is named, the original run's store is used.
    pub locations: Locations,
}

/// An earlier run, ready to be repeated.
pub struct Replay {
    /// The options that repeat the run. Their pipeline variables may hold relative paths, so use the options only
    /// inside [`Replay::in_original_dir`].
    pub options: PipelineOptions,
    /// The working directory of the original run.
    original_dir: PathBuf,
}

impl Replay {
    pub fn new(row: &RowFile, overrides: &ReplayOverrides, registry: &Registry) -> Result<Self, AppError> {
        let Some(Invocation { pipeline, variables, working_dir, .. }) = row.invocation.clone() else {
            let message = format!("the output does not say how `{}` was run", row.result.id);
            return Err(AppError::with_help(message, "run it again"));
        };
        let original_backend =
            restore_backend_options(row, &row.backend, None, &overrides.backend, registry)?;
        let Locations { output_dir, store } = &overrides.locations;
        let options = PipelineOptions {
            name: pipeline,
            variables: [variables, overrides.variables.clone()].concat(),
            backend: merge_options(original_backend, &overrides.backend),
            dataset: Some(row.dataset.source.clone()),
            split: row.dataset.split.clone(),
            jobs: overrides.jobs,
            offline: overrides.offline,
            locations: Locations {
                output_dir: std::path::absolute(output_dir)?,
                store: Some(std::path::absolute(store.as_ref().unwrap_or(&row.store))?),
            },
            ..PipelineOptions::default()
        };
        Ok(Self { options, original_dir: working_dir })
    }

    /// Calls `work` in the working directory of the original run, and changes back afterwards, even after an error.
    ///
    /// Relative paths cannot be made absolute in advance: only each step knows which of its parameters are paths, and
    /// it resolves them against the working directory. The working directory belongs to the whole process, so no other
    /// thread may use a relative path during this call.
    pub fn in_original_dir<T>(&self, work: impl FnOnce() -> Result<T, AppError>) -> Result<T, AppError> {
        let current_dir = std::env::current_dir()?;
        // If the original directory is gone, the current one is the best guess.
        let _ = std::env::set_current_dir(&self.original_dir);
        let result = work();
        std::env::set_current_dir(current_dir)?;
        result
    }
}

/// Groups rows so that one [`Replay`] can repeat each group. The rows of a group have the same invocation, dataset,
/// backend and store. If `store_override` is given, it counts as the store of every row.
pub fn group_by_invocation<Row>(
    rows: impl IntoIterator<Item = Row>,
    file_of: fn(&Row) -> &RowFile,
    store_override: Option<&Path>,
) -> Vec<Vec<Row>> {
    let mut groups = BTreeMap::<_, Vec<Row>>::new();
    for row in rows {
        let file = file_of(&row);
        let backend = Value::from(file.backend.to_options_with_name()).to_string();
        let store = store_override.unwrap_or(&file.store).to_owned();
        groups.entry((file.invocation.clone(), file.dataset.clone(), backend, store)).or_default().push(row);
    }
    groups.into_values().collect()
}
