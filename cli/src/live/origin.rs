//! What a live sandbox starts from, and on which backend.

use std::sync::Arc;

use prebake_api::{Host, MASK, Registry, Watch};
use prebake_core::{
    BackendChoice, Block, Diagnostic, Engine, Image, Pipeline, RowFile, Store, laid, row_results, suggest,
};

use crate::Stop;
use crate::args::Places;
use crate::commands::shipped;
use crate::commands::status::no_rows;

/// The keys that mean the same on every backend that has them.
const PORTABLE: [&str; 7] = ["cwd", "env", "forward_env", "timeout", "interpreter", "limits", "image"];

#[derive(Clone)]
pub struct Origin {
    pub store: Arc<Store>,
    pub backend: BackendChoice,
    pub image: Image,
    /// The row, and its image as it was built. A plain sandbox has none.
    pub row: Option<Arc<(RowFile, Image)>>,
    pub warnings: Vec<String>,
}

impl Origin {
    /// Without a row, it is the backend's own image or host. `changes` are laid over the row's `environment`.
    pub fn new(
        row: Option<RowFile>,
        changes: &Block,
        places: &Places,
        registry: &Registry,
        host: &Host,
    ) -> Result<Self, Stop> {
        let saved = row.as_ref().map(|row| saved_environment(row, changes, registry)).transpose()?;
        let (backend, warnings) = BackendChoice::new(saved.unwrap_or_default(), changes, registry)?;
        let store = Arc::new(places.store(row.as_ref().map(|row| row.store.as_path()))?);
        let mut origin = Self { store, backend, image: Image::default(), row: None, warnings };
        if let Some(row) = row {
            pull(&row, &origin.store, &host.watch)?;
            origin.image = origin.engine(registry, host).image(&row)?;
            origin.row = Some(Arc::new((row, origin.image.clone())));
            return Ok(origin);
        }
        let given = origin.backend.common()?.cwd.map(|cwd| cwd.0).filter(|cwd| !cwd.is_empty());
        let default = registry.backend(&origin.backend.name).map_or("/", |backend| backend.defaults().cwd);
        let cwd = match (given, origin.backend.image()) {
            (Some(cwd), Some(_)) => std::path::Path::new("/").join(cwd),
            (given, _) => {
                let cwd = given.as_deref().unwrap_or(if default.is_empty() { "." } else { default });
                std::path::absolute(cwd).map_err(prebake_api::Failure::from)?
            }
        };
        Ok(Self { image: Image::plain(cwd.to_string_lossy().into()), ..origin })
    }

    pub fn engine<'a>(&'a self, registry: &'a Registry, host: &'a Host) -> Engine<'a> {
        Engine { registry, store: &self.store, backend: &self.backend, host }
    }
}

/// See [`Store::pull`].
pub fn pull(row: &RowFile, store: &Store, watch: &Watch) -> prebake_api::Result<usize> {
    let moved = std::env::var("PREBAKE_SHARED_CACHE").ok().filter(|location| !location.is_empty());
    store.pull(row, moved.as_deref(), watch)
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

/// The `environment` that the row was run with, as far as it holds beneath `changes`. Secrets are never saved,
/// so they come from the row's pipeline again.
pub fn saved_environment(row: &RowFile, changes: &Block, registry: &Registry) -> Result<Block, Stop> {
    let mut block = row.backend.as_written();
    if changes.get("environment_class").is_some_and(|class| !class.is_null() && *class != *row.backend.name) {
        block.retain(|key, _| PORTABLE.contains(&key.as_str()));
    }
    let whole = laid(block.clone(), changes);
    let is_lost = |key: &&String| whole.get(*key).is_some_and(|value| value.to_string().contains(MASK));
    for key in row.backend.masked_keys().filter(is_lost) {
        let class = Block::from_iter([("environment_class".into(), row.backend.name.as_str().into())]);
        let load = |run: &prebake_core::Invocation| {
            Pipeline::load(&run.pipeline, &run.settings, &class, &shipped(), registry).ok()
        };
        let now = row.invocation.as_ref().and_then(load).map(|pipeline| pipeline.backend);
        let same = now.filter(|now| now.masked().options.get(key) == row.backend.options.get(key));
        let Some(value) = same.and_then(|mut now| now.options.remove(key)) else {
            let id = &row.result.id;
            let mistake = format!("`{id}` was run with a secret in `environment.{key}`, which was not saved");
            return Err(Diagnostic::new(mistake).help("give it again with --environment").into());
        };
        block.insert(key.clone(), value);
    }
    Ok(block)
}
