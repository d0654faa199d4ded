//! What a live sandbox starts from, and on which backend.

use std::sync::Arc;

use prebake_api::{CancelToken, Host, Registry};
use prebake_core::{
    BackendChoice, BackendOptions, Diagnostic, Engine, Environment, Pipeline, Provided, RowFile, Store,
    merged, row_results, suggest,
};
use prebake_util::MASK;

use crate::Stop;
use crate::args::Places;
use crate::commands::shipped;
use crate::commands::status::no_rows;

/// The keys that mean the same on every backend that has them.
const PORTABLE: [&str; 7] = ["cwd", "env", "forward_env", "timeout", "interpreter", "limits", "image"];

#[derive(Clone)]
pub struct SandboxConfig {
    pub store: Arc<Store>,
    pub backend: BackendChoice,
    pub image: Environment,
    /// A plain sandbox has no row.
    pub row: Option<Arc<BuiltRow>>,
    pub warnings: Vec<String>,
}

pub struct BuiltRow {
    pub file: RowFile,
    pub provided: Provided,
    /// The row's environment as it was validated, with no snapshot on top.
    pub image: Environment,
}

impl SandboxConfig {
    /// Without a row, it is the backend's own image or host. `changes` are laid over the row's `environment`.
    pub fn new(
        row: Option<RowFile>,
        changes: &BackendOptions,
        places: &Places,
        registry: &Registry,
        host: &Host,
    ) -> Result<Self, Stop> {
        let store = Arc::new(places.store(row.as_ref().map(|row| row.store.as_path()))?);
        if let Some(file) = row {
            return Self::of_row(file, changes, store, registry, host);
        }
        let (backend, warnings) = BackendChoice::new(BackendOptions::new(), changes, registry)?;
        let origin = Self { store, backend, image: Environment::default(), row: None, warnings };
        let given = origin.backend.common()?.cwd.map(|cwd| cwd.0).filter(|cwd| !cwd.is_empty());
        let default = registry.backend(&origin.backend.name).map_or("/", |backend| backend.defaults().cwd);
        let cwd = match (given, origin.backend.image()) {
            (Some(cwd), Some(_)) => std::path::Path::new("/").join(cwd),
            (given, _) => {
                let cwd = given.as_deref().unwrap_or(if default.is_empty() { "." } else { default });
                std::path::absolute(cwd).map_err(prebake_api::Failure::from)?
            }
        };
        Ok(Self { image: Environment::plain(cwd.to_string_lossy().into()), ..origin })
    }

    fn of_row(
        file: RowFile,
        changes: &BackendOptions,
        store: Arc<Store>,
        registry: &Registry,
        host: &Host,
    ) -> Result<Self, Stop> {
        pull(&file, &store, &host.cancel)?;
        let provided = file.provided(&store, registry);
        let step = provided.validated_by.as_deref();
        let saved = saved_environment(&file, &provided.backend, step, changes, registry)?;
        let (backend, warnings) = BackendChoice::new(saved, changes, registry)?;
        Ok(Self { warnings, ..Self::on(backend, file, provided, store, registry, host)? })
    }

    /// For a row that this process has run. `pipeline` still has the secrets that the row's file lacks.
    pub fn just_run(
        file: RowFile,
        pipeline: &Pipeline,
        places: &Places,
        registry: &Registry,
        host: &Host,
    ) -> prebake_api::Result<Self> {
        let store = Arc::new(places.store(None)?);
        let provided = file.provided(&store, registry);
        let backend = pipeline.backend_for(provided.validated_by.as_deref().unwrap_or_default()).clone();
        Self::on(backend, file, provided, store, registry, host)
    }

    fn on(
        backend: BackendChoice,
        file: RowFile,
        provided: Provided,
        store: Arc<Store>,
        registry: &Registry,
        host: &Host,
    ) -> prebake_api::Result<Self> {
        let image = Engine { registry, store: &store, backend: &backend, host }.image(&file, &provided)?;
        let row = Arc::new(BuiltRow { file, provided, image: image.clone() });
        Ok(Self { store, backend, image, row: Some(row), warnings: Vec::new() })
    }

    pub fn engine<'a>(&'a self, registry: &'a Registry, host: &'a Host) -> Engine<'a> {
        Engine { registry, store: &self.store, backend: &self.backend, host }
    }
}

/// See [`Store::pull`].
pub fn pull(row: &RowFile, store: &Store, cancel: &CancelToken) -> prebake_api::Result<usize> {
    let moved = std::env::var("PREBAKE_SHARED_CACHE").ok().filter(|location| !location.is_empty());
    store.pull(row, moved.as_deref(), cancel)
}

pub fn find_row(id: &str, places: &Places) -> Result<RowFile, Stop> {
    if let Some(row) = RowFile::read(&places.output_dir, id)? {
        return Ok(row);
    }
    let ids: Vec<_> =
        row_results(&places.output_dir).unwrap_or_default().into_iter().map(|row| row.id).collect();
    let mistake = Diagnostic::new(format!("{} has no row `{id}`", places.output_dir.display()));
    Err(Stop::from(match suggest(id, &ids) {
        Some(meant) => mistake.help(format!("did you mean `{meant}`?")),
        None if ids.is_empty() => no_rows(&places.output_dir),
        None => mistake,
    }))
}

/// Returns `saved`, the `environment` of the row's pipeline or of its `step`, as far as it holds beneath `changes`.
/// Secrets are never saved, so they come from the row's pipeline again.
pub fn saved_environment(
    row: &RowFile,
    saved: &BackendChoice,
    step: Option<&str>,
    changes: &BackendOptions,
    registry: &Registry,
) -> Result<BackendOptions, Stop> {
    let mut block = saved.as_written();
    if changes.get("environment_class").is_some_and(|class| !class.is_null() && *class != *saved.name) {
        block.retain(|key, _| PORTABLE.contains(&key.as_str()));
    }
    let whole = merged(block.clone(), changes);
    let is_lost = |key: &&String| whole.get(*key).is_some_and(|value| value.to_string().contains(MASK));
    for key in saved.masked_keys().filter(is_lost) {
        let class =
            BackendOptions::from_iter([("environment_class".into(), row.backend.name.as_str().into())]);
        let load = |run: &prebake_core::Invocation| {
            Pipeline::load(&run.pipeline, &run.settings, &class, &shipped(), registry).ok()
        };
        let now = row.invocation.as_ref().and_then(load).map(|pipeline| match step {
            Some(step) => pipeline.backend_for(step).clone(),
            None => pipeline.backend,
        });
        let same = now.filter(|now| now.masked().options.get(key) == saved.options.get(key));
        let Some(value) = same.and_then(|mut now| now.options.remove(key)) else {
            let id = &row.result.id;
            let mistake = format!("`{id}` was run with a secret in `environment.{key}`, which was not saved");
            return Err(Diagnostic::new(mistake).help("give it again with --environment").into());
        };
        block.insert(key.clone(), value);
    }
    Ok(block)
}
