//! The engine as a running step sees it.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{LazyLock, PoisonError};

use prebake_api::{
    CancelToken, Changes, Content, Context, Explain, Host, Log, Outputs, Result, RowReport, Session, Share,
    Trees, fail,
};
use prebake_util::files;
use serde_json::{Value, json};

use super::{Engine, Environment, Warnings};
use crate::dsl::coerce;
use crate::key::Key;
use crate::recipe::Recipe;
use crate::secrets;
use crate::store::{Hold, Layers, Scratch, StoredTrees};

pub(super) struct StepContext<'a> {
    engine: &'a Engine<'a>,
    key: Key,
    host: Host,
    log: Log,
    warnings: &'a Warnings,
    scratches: RefCell<Vec<Scratch>>,
    /// Set once deferred steps run, whose layers must not reach the store.
    passing_layers: Option<Layers<'a>>,
    /// On the records whose trees it has.
    pub holds: Vec<Hold>,
    /// Whether changes to the trees are kept.
    pub builds: bool,
    /// The bytes that it has added to the store.
    pub written: Cell<u64>,
    pub trees: Trees,
    /// Of the nodes that references may read.
    pub outputs: HashMap<Key, Outputs>,
    /// How many nodes share the cores.
    pub running: Option<&'a AtomicUsize>,
    pub row: Option<RowReport<'a>>,
}

impl<'a> StepContext<'a> {
    pub fn new(
        engine: &'a Engine<'a>,
        key: Key,
        cancel: CancelToken,
        log: Log,
        warnings: &'a Warnings,
    ) -> Self {
        Self {
            engine,
            key,
            host: Host { cancel, ..engine.host.clone() },
            log,
            warnings,
            scratches: RefCell::default(),
            passing_layers: None,
            holds: Vec::new(),
            builds: true,
            written: Cell::new(0),
            trees: Trees::new(),
            outputs: HashMap::new(),
            running: None,
            row: None,
        }
    }

    /// Takes over an environment's trees, and runs the steps that it deferred.
    pub fn enter(&mut self, environment: &StoredTrees) -> Result<()> {
        let environment = environment.clone().unmasked()?;
        self.trees = environment.trees;
        if !environment.deferred.is_empty() {
            self.passing_layers = Some(Layers::passing(self.scratch()?));
        }
        for recipe in &environment.deferred {
            self.log.note(format_args!("running the deferred step {}", recipe.kind));
            let outputs = self.execute(recipe).explain(&recipe.kind)?;
            self.outputs.insert(recipe.key, outputs);
        }
        Ok(())
    }

    pub fn execute(&mut self, recipe: &Recipe) -> Result<Outputs> {
        let Recipe { kind, mut params, references, .. } = recipe.resolved(&self.outputs);
        if let Some(param) =
            references.first().filter(|_| self.row.is_none()).map(|(place, ..)| place.join("."))
        {
            fail!("`{param}` reads the output of a deferred step, so that step must be among its `needs`");
        }
        let Some(step) = self.engine.registry.step(&kind) else { fail!("this build has no step `{kind}`") };
        if !recipe.references.is_empty() {
            let schema = step.schema();
            params.iter_mut().for_each(|(name, value)| coerce(value, &schema["properties"][name]));
        }
        step.execute(params, self)
    }

    pub fn into_image(self) -> Environment {
        Environment::of(self.trees, (self.scratches.into_inner(), self.holds))
    }

    fn add_layer(&self, base: &Content, changes: &Changes, beside: Vec<String>) -> Result<Content> {
        let (stored, staging) = (Layers::of(self.engine.store), self.engine.store.scratch()?);
        let content = self.passing_layers.as_ref().unwrap_or(&stored).add(
            base,
            changes,
            beside,
            &staging.dir,
            self.cancel(),
        );
        self.written.update(|bytes| bytes + stored.written.get());
        content
    }
}

impl Context for StepContext<'_> {
    fn host(&self) -> &Host {
        &self.host
    }

    fn log(&self) -> &Log {
        &self.log
    }

    fn cores(&self) -> usize {
        static CORES: LazyLock<usize> =
            LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
        (*CORES / self.running.map_or(1, |running| running.load(Ordering::Relaxed).max(1))).max(1)
    }

    fn trees(&self) -> &Trees {
        &self.trees
    }

    fn trees_mut(&mut self) -> &mut Trees {
        &mut self.trees
    }

    fn scratch(&self) -> Result<PathBuf> {
        let scratch = self.engine.store.scratch()?;
        let dir = scratch.dir.clone();
        self.scratches.borrow_mut().push(scratch);
        Ok(dir)
    }

    fn sandbox(&self, network: bool, shares: &[Share]) -> Result<Session> {
        let mut session = self.engine.start(
            &Environment::of(self.trees.clone(), Default::default()),
            network,
            shares,
            &self.log,
            self.cancel(),
        )?;
        // What a service writes must not end up in a layer.
        if !network && !self.builds {
            session.start_services(&self.trees)?;
        }
        let mut warnings = self.warnings.lock().unwrap_or_else(PoisonError::into_inner);
        for limit in session.warnings() {
            self.log.note(limit);
            if !warnings.contains(limit) {
                warnings.push(limit.clone());
            }
        }
        Ok(session)
    }

    fn keep(&mut self, mut session: Session) -> Result<()> {
        if !self.builds {
            return Ok(());
        }
        for (name, tree) in &self.trees {
            if let Some(script) = &tree.mount.before_keep {
                session.quiet_script(script, &[""; 0])?.success(&format!("tidying the tree `{name}`"))?;
            }
        }
        session.finish(|changed| {
            for (name, changes) in changed {
                let Some(tree) = self.trees.get(&name) else { continue };
                let beside = self.trees.keys().filter(|other| **other != name).cloned().collect();
                let content = self
                    .add_layer(&tree.content, &changes, beside)
                    .explain(format_args!("storing the tree `{name}`"))?;
                self.trees.entry(name).and_modify(|tree| tree.content = content);
            }
            Ok(())
        })
    }

    fn store(&self, tree: &str, base: &Content, changes: Changes) -> Result<Content> {
        self.add_layer(base, &changes, Vec::new()).explain(format_args!("storing the tree `{tree}`"))
    }

    fn shared(&self, name: &str, build: &mut dyn FnMut() -> Result<Content>) -> Result<Content> {
        match self.passing_layers {
            Some(_) => build(),
            None => self.engine.store.shared(Key::of(&json!({"shared": name})), self.cancel(), build),
        }
    }

    fn attach(&self, name: &str, content: &[u8]) -> Result<()> {
        let path = self.engine.store.log(self.key).with_extension(name);
        match str::from_utf8(content) {
            Ok(text) => files::write(&path, secrets::mask_text(text)),
            Err(_) => files::write(&path, content),
        }
    }

    fn masked(&self, value: Value) -> Value {
        secrets::mask_value(value)
    }

    fn row(&self) -> Option<&RowReport<'_>> {
        self.row.as_ref()
    }
}
