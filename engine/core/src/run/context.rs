//! The engine's implementation of [`Context`], through which a running step starts sandboxes and saves files.
//!
//! A step works on *trees*: named folders, such as a checkout. A tree is saved in the store (the on-disk cache) as a
//! stack of *layers*, each of which is an immutable folder of changed files. A *deferred* step does not run when its
//! dataset row is built. It runs each time that a sandbox is opened for the row.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};

use prebake_api::{
    CancelToken, Changes, Content, Context, Explain, Host, HostMount, Log, Outputs, Result, Retry, RowReport,
    Session, Trees, fail, usable_cores,
};
use prebake_util::files;
use prebake_util::retry::retrying;
use serde_json::{Value, json};

use super::Engine;
use super::environment::{Environment, LayerGuards};
use super::join::lay_beneath_working_tree;
use super::state::Warnings;
use crate::dsl::coerce_to_schema;
use crate::key::Key;
use crate::recipe::Recipe;
use crate::secrets::{self, SecretForm};
use crate::store::{Attributes, LayerWriter, RecordGuard, ScratchDir, StoredEnvironment, WrittenFiles};

pub(super) struct StepContext<'a> {
    engine: &'a Engine<'a>,
    /// The step's cache key.
    key: Key,
    host: Host,
    log: Log,
    warnings: &'a Warnings,
    trees: Trees,
    scratch_dirs: RefCell<Vec<ScratchDir>>,
    /// Writes the step's changes to the store as new layers.
    stored_layers: LayerWriter<'a>,
    /// Writes layers to a temporary folder. It is set before the first deferred step runs, and is then used in place of
    /// `stored_layers`, because a deferred step's files must not reach the store.
    temporary_layers: Option<LayerWriter<'a>>,
    /// Locks on the records (saved step results) that `trees` came from. They keep the garbage collector from removing
    /// the layers of those trees.
    pub record_guards: Vec<RecordGuard>,
    /// Whether the step's changes to the trees are saved.
    pub keeps_changes: bool,
    /// Whether the step runs the row's tests.
    pub validates: bool,
    /// See [`prebake_api::Description::has_fixed_times`].
    has_fixed_times: bool,
    /// The outputs of earlier steps, by cache key, for parameters that refer to them.
    pub outputs_by_node: HashMap<Key, Outputs>,
    /// The number of steps that are running. The CPU cores are divided among them.
    pub running_step_count: Option<&'a AtomicUsize>,
    /// How the row's other steps ended. Only a step with `always: true` gets this.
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
            trees: Trees::new(),
            scratch_dirs: RefCell::default(),
            stored_layers: LayerWriter::for_store(engine.store),
            temporary_layers: None,
            record_guards: Vec::new(),
            keeps_changes: true,
            validates: false,
            has_fixed_times: false,
            outputs_by_node: HashMap::new(),
            running_step_count: None,
            row: None,
        }
    }

    /// Starts from the trees of `environment`, and runs its deferred steps on them.
    pub fn load_environment(&mut self, environment: &StoredEnvironment) -> Result<()> {
        let environment = environment.clone().with_secrets(SecretForm::Unmasked)?;
        self.trees = environment.trees;
        if !environment.deferred.is_empty() {
            self.temporary_layers = Some(LayerWriter::temporary(self.scratch_dir()?));
        }
        for recipe in &environment.deferred {
            self.log.note(format_args!("running the deferred step {}", recipe.kind));
            let outputs = self.run_deferred_step(recipe).explain(&recipe.kind)?;
            self.outputs_by_node.insert(recipe.key, outputs);
            lay_beneath_working_tree(&mut self.trees);
        }
        Ok(())
    }

    /// Runs a deferred step, with the retries that its kind has by default. Such a step has no node that the run could
    /// try again.
    fn run_deferred_step(&mut self, recipe: &Recipe) -> Result<Outputs> {
        let Some(step) = self.engine.registry.step(&recipe.kind) else { return self.run_step(recipe) };
        let Retry { attempts, backoff } = step.describe().retry;
        let trees = self.trees.clone();
        let cancel = self.host.cancel.clone();
        retrying(attempts as usize, backoff, &cancel, || {
            self.trees.clone_from(&trees);
            self.run_step(recipe)
        })
    }

    /// Fills in the parameters that refer to other steps' outputs, and calls the step's plugin.
    pub fn run_step(&mut self, recipe: &Recipe) -> Result<Outputs> {
        let Recipe { kind, mut params, references: unresolved, .. } = recipe.resolved(&self.outputs_by_node);
        // An unresolved reference is an error, except in a step with `always: true`, which may refer to a step that
        // failed. Only such a step has a report on its row's other steps, in `self.row`.
        if let Some(reference) = unresolved.first()
            && self.row.is_none()
        {
            let param = reference.param_path.join(".");
            fail!("`{param}` reads the output of a deferred step, so that step must be among its `needs`");
        }
        let Some(step) = self.engine.registry.step(&kind) else { fail!("this build has no step `{kind}`") };
        if !recipe.references.is_empty() {
            // An output may not have the type of the parameter that it fills.
            let schema = step.schema();
            for (name, value) in &mut params {
                coerce_to_schema(value, &schema["properties"][name]);
            }
        }
        self.has_fixed_times = step.describe().has_fixed_times;
        step.run(params, self)
    }

    /// Returns an estimate of the disk space that the step has added to the store.
    pub fn bytes_written(&self) -> u64 {
        self.stored_layers.bytes_written.get()
    }

    pub fn into_environment(self) -> Environment {
        let guards = LayerGuards { _temporary: self.scratch_dirs.into_inner(), _stored: self.record_guards };
        Environment::new(self.trees, guards)
    }

    /// Gives the changed files times in the order in which they were written. A step with fixed times gets that only
    /// for the trees in which an earlier step has ordered times, since its files must not look older than those.
    fn order_times(&mut self, changed_trees: &BTreeMap<String, Changes>) -> Result<()> {
        let latest_time = self.trees.values().filter_map(|tree| tree.mount.latest_ordered_time).max();
        let mut written = WrittenFiles::default();
        let mut ordered_mounts = Vec::new();
        for (name, tree) in &mut self.trees {
            let Some(changes) = changed_trees.get(name) else { continue };
            let needs_order = !self.has_fixed_times || tree.mount.latest_ordered_time.is_some();
            // The files of a root file system keep their real times.
            if needs_order && !tree.mount.is_root() && written.add(&tree.content, changes)? {
                ordered_mounts.push(&mut tree.mount);
            }
        }
        let time = written.set_times(latest_time)?;
        for mount in ordered_mounts {
            mount.latest_ordered_time = Some(time);
        }
        Ok(())
    }

    /// Returns `base` with `changes` saved as a new layer of the tree `name`. `other_trees` names the other trees that
    /// were mounted in the sandbox that made the changes.
    fn save_changes(
        &self,
        name: &str,
        base: &Content,
        changes: &Changes,
        other_trees: Vec<String>,
    ) -> Result<Content> {
        let is_root = self.trees.get(name).is_some_and(|tree| tree.mount.is_root());
        let attributes = if is_root { Attributes::Kept } else { Attributes::Uniform };
        let staging = self.engine.store.scratch_dir()?;
        let writer = self.temporary_layers.as_ref().unwrap_or(&self.stored_layers);
        writer
            .apply_changes(base, changes, attributes, other_trees, &staging.path, self.cancel())
            .explain(format_args!("storing the tree `{name}`"))
    }
}

impl Context for StepContext<'_> {
    fn host(&self) -> &Host {
        &self.host
    }

    fn log(&self) -> &Log {
        &self.log
    }

    fn warn(&self, warning: &str) {
        self.log.note(warning);
        self.warnings.add(warning);
    }

    fn keeps_changes(&self) -> bool {
        self.keeps_changes
    }

    fn cores(&self) -> usize {
        let running_steps = self.running_step_count.map_or(1, |count| count.load(Ordering::Relaxed).max(1));
        (usable_cores() / running_steps).max(1)
    }

    fn trees(&self) -> &Trees {
        &self.trees
    }

    fn trees_mut(&mut self) -> &mut Trees {
        &mut self.trees
    }

    fn scratch_dir(&self) -> Result<PathBuf> {
        let scratch = self.engine.store.scratch_dir()?;
        let path = scratch.path.clone();
        self.scratch_dirs.borrow_mut().push(scratch);
        Ok(path)
    }

    fn sandbox(&self, network: bool, host_mounts: &[HostMount]) -> Result<Session> {
        // `LayerGuards` keep layers from being deleted. None are needed here, because this context already protects the
        // layers and outlives the sandbox.
        let mut environment = Environment::new(self.trees.clone(), LayerGuards::default());
        environment.is_for_building = !self.validates;
        let mut session =
            self.engine.start_sandbox(&environment, network.into(), host_mounts, &self.log, self.cancel())?;
        // Services, such as a database, do not start in a step that saves its changes: their files must not end up in a
        // layer. They also do not start on the host's network, where their ports could collide.
        if !network && !self.keeps_changes {
            session.start_services(&self.trees)?;
        }
        for warning in session.warnings() {
            self.warn(warning);
        }
        Ok(session)
    }

    fn store_changes(&mut self, mut session: Session) -> Result<()> {
        if !self.keeps_changes {
            return Ok(());
        }
        for (name, tree) in &self.trees {
            // A tree may have a script that tidies it before its changes are saved.
            if let Some(script) = &tree.mount.script_before_store {
                let no_arguments: &[&str] = &[];
                session
                    .script_without_echo(script, no_arguments)?
                    .require_success(&format!("tidying the tree `{name}`"))?;
            }
        }
        session.finish(|changed_trees| {
            self.order_times(&changed_trees)?;
            for (name, changes) in changed_trees {
                let Some(tree) = self.trees.get(&name) else { continue };
                let other_trees = self.trees.keys().filter(|other| **other != name).cloned().collect();
                let content = self.save_changes(&name, &tree.content, &changes, other_trees)?;
                self.trees.entry(name).and_modify(|tree| tree.content = content);
            }
            Ok(())
        })
    }

    fn store_layer(&self, tree: &str, base: &Content, changes: Changes) -> Result<Content> {
        self.save_changes(tree, base, &changes, Vec::new())
    }

    fn base_tree(&self, name: &str, build: &mut dyn FnMut() -> Result<Content>) -> Result<Content> {
        let has_deferred_steps = self.temporary_layers.is_some();
        if has_deferred_steps {
            return build();
        }
        self.engine.store.base_tree(Key::of(&json!({"shared": name})), self.cancel(), build)
    }

    fn attach(&self, name: &str, content: &[u8]) -> Result<()> {
        let path = self.engine.store.log_path(self.key).with_extension(name);
        match str::from_utf8(content) {
            Ok(text) => files::write(&path, secrets::mask_text(text)),
            Err(_) => files::write(&path, content),
        }
    }

    fn masked(&self, value: Value) -> Value {
        secrets::mask_value(value)
    }

    fn row_report(&self) -> Option<&RowReport<'_>> {
        self.row.as_ref()
    }
}
