//! Decides which files a live sandbox (one that stays open for many commands) starts with, and which backend runs it.
//!
//! A sandbox may be for a row, which is a task that a run has built. A sandbox with no row sees only the files of the
//! backend's image, or of the host. A backend's options are what users write in a pipeline's `environment` block or
//! pass to `--environment`.

use std::path::Path;
use std::sync::Arc;

use prebake_api::{Host, Registry, Result};
use prebake_core::{
    BackendChoice, BackendOptions, Engine, Environment, Invocation, Pipeline, RowEnvironment, RowFile, Store,
    merge_options,
};
use prebake_util::MASK;
use serde_json::Value;

use crate::app::AppError;
use crate::app::host::Locations;
use crate::app::output::pull_row;
use crate::app::pipeline::PipelineRunner;
use crate::app::shipped::embedded_pipeline_files;

/// The option that names the backend.
pub const BACKEND_NAME_OPTION: &str = "environment_class";

/// The options that mean the same on every backend that has them. When a row is opened on a different backend from the
/// one that built it, only these of its saved options are kept.
const PORTABLE_OPTIONS: [&str; 7] =
    ["cwd", "env", "forward_env", "timeout", "interpreter", "limits", "image"];

/// Everything that is needed to start a sandbox, or to start an identical sandbox later.
#[derive(Clone)]
pub struct SandboxConfig {
    pub store: Arc<Store>,
    pub backend: BackendChoice,
    /// The files that the sandbox starts with. They may include a snapshot of an earlier sandbox.
    pub environment: Environment,
    pub row: Option<Arc<BuiltRow>>,
    /// Warnings about the backend's options.
    pub warnings: Vec<String>,
}

/// A row of an output folder, with its environment loaded from the store (the cache of step results).
pub struct BuiltRow {
    pub file: RowFile,
    /// The description from which `environment` is loaded. It lists the step results that make up the environment.
    /// It also names the step that ran the row's tests, and that step's backend.
    pub environment_description: RowEnvironment,
    /// The files of the row's environment as they were tested, without the changes of any snapshot.
    pub environment: Environment,
}

impl SandboxConfig {
    /// Returns the configuration for `row`, or for no row. `overrides` are merged into the row's backend options.
    pub fn new(
        row: Option<RowFile>,
        overrides: &BackendOptions,
        locations: &Locations,
        registry: &Registry,
        host: &Host,
    ) -> Result<Self, AppError> {
        let Some(file) = row else { return Self::without_row(overrides, locations.store(None)?, registry) };
        let store = locations.store_of(&file)?;
        // If the store lacks some of the row's step results, copy them from the cache that several machines share.
        pull_row(&file, &store, &host.cancel)?;
        let environment_description = file.environment(&store, registry);
        let validating_step = environment_description.validated_by.as_deref();
        let options = restore_backend_options(
            &file,
            &environment_description.backend,
            validating_step,
            overrides,
            registry,
        )?;
        let (backend, mut warnings) = BackendChoice::new(options, overrides, registry)?;
        warnings.extend(environment_description.unlike_host_warning(&backend));
        Ok(Self { warnings, ..Self::for_row(file, environment_description, backend, store, registry, host)? })
    }

    /// Returns the configuration for a row that `runner` has just built. The backend's options come from the runner's
    /// pipeline and not from `file`, because secrets are masked in `file`.
    pub fn after_run(file: RowFile, runner: &PipelineRunner<'_>) -> Result<Self> {
        let store = runner.options.locations.store(None)?;
        let environment_description = file.environment(&store, runner.app.registry);
        let backend = runner
            .pipeline
            .backend_of_step_named(environment_description.validated_by.as_deref().unwrap_or_default())
            .clone();
        Self::for_row(file, environment_description, backend, store, runner.app.registry, &runner.host)
    }

    fn for_row(
        file: RowFile,
        environment_description: RowEnvironment,
        backend: BackendChoice,
        store: Store,
        registry: &Registry,
        host: &Host,
    ) -> Result<Self> {
        let environment = Engine { registry, store: &store, backend: &backend, host }
            .load_environment(&file, &environment_description)?;
        let row = Arc::new(BuiltRow { file, environment_description, environment: environment.clone() });
        Ok(Self { store: Arc::new(store), backend, environment, row: Some(row), warnings: Vec::new() })
    }

    fn without_row(options: &BackendOptions, store: Store, registry: &Registry) -> Result<Self, AppError> {
        let (backend, warnings) = BackendChoice::new(BackendOptions::new(), options, registry)?;
        let requested_cwd = backend.common_options()?.cwd.map(|cwd| cwd.0).filter(|cwd| !cwd.is_empty());
        let default_cwd = registry.backend(&backend.name).map_or("/", |backend| backend.defaults().cwd);
        let cwd = match requested_cwd {
            // In a container image, a relative path cannot start from this process's working directory.
            Some(cwd) if backend.image().is_some() => Path::new("/").join(cwd),
            Some(cwd) => std::path::absolute(cwd)?,
            None if default_cwd.is_empty() => std::env::current_dir()?,
            None => std::path::absolute(default_cwd)?,
        };
        let environment = Environment::without_row(cwd.to_string_lossy().into());
        Ok(Self { store: Arc::new(store), backend, environment, row: None, warnings })
    }

    pub fn engine<'a>(&'a self, registry: &'a Registry, host: &'a Host) -> Engine<'a> {
        Engine { registry, store: &self.store, backend: &self.backend, host }
    }
}

/// Returns the backend options that `row` was run with, ready for `overrides` to be merged in.
///
/// `saved` is the backend that the row's file records for the step `step_name`. If `step_name` is `None`, `saved` is
/// the pipeline's backend. Secrets are masked in the row's file. So each secret that `overrides` does not replace is
/// read from the row's pipeline again.
pub fn restore_backend_options(
    row: &RowFile,
    saved: &BackendChoice,
    step_name: Option<&str>,
    overrides: &BackendOptions,
    registry: &Registry,
) -> Result<BackendOptions, AppError> {
    let mut options = saved.to_options_with_name();
    if overrides.get(BACKEND_NAME_OPTION).is_some_and(|name| !name.is_null() && *name != *saved.name) {
        options.retain(|key, _| PORTABLE_OPTIONS.contains(&key.as_str()));
    }
    let effective_options = merge_options(options.clone(), overrides);
    for key in saved.masked_keys() {
        if !effective_options.get(key).is_some_and(|value| value.to_string().contains(MASK)) {
            continue;
        }
        // The pipeline may have been edited after the run. Its value is used only if masking that value gives exactly
        // what the row's file saved.
        let current = backend_in_pipeline(row, step_name, registry)
            .filter(|current| current.with_secrets_masked().options.get(key) == saved.options.get(key));
        let Some(value) = current.and_then(|mut current| current.options.remove(key)) else {
            let id = &row.result.id;
            let message = format!("`{id}` was run with a secret in `environment.{key}`, which was not saved");
            return Err(AppError::with_help(message, "give it again with --environment"));
        };
        options.insert(key.clone(), value);
    }
    Ok(options)
}

/// Loads the row's pipeline again, and returns the backend of the step `step_name`. If `step_name` is `None`, it
/// returns the backend of the whole pipeline.
fn backend_in_pipeline(row: &RowFile, step_name: Option<&str>, registry: &Registry) -> Option<BackendChoice> {
    let Invocation { pipeline, variables, .. } = row.invocation.as_ref()?;
    let same_backend =
        BackendOptions::from_iter([(BACKEND_NAME_OPTION.into(), Value::from(&*row.backend.name))]);
    let pipeline =
        Pipeline::load(pipeline, variables, &same_backend, &embedded_pipeline_files(), registry).ok()?;
    Some(step_name.map_or(&pipeline.backend, |name| pipeline.backend_of_step_named(name)).clone())
}
