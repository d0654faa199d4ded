//! What a plugin may know about the machine and the run that it is part of.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::{Arc, LazyLock};

use parking_lot::Mutex;

use crate::{CancelToken, Result, fail};

/// The environment variable that tells a worker of a cluster job how many cores its scheduler has reserved for it.
pub const RESERVED_CORES_VARIABLE: &str = "PREBAKE_RESERVED_CORES";

/// Returns how many cores this process may keep busy. That is all the cores that it can see, unless a cluster's
/// scheduler has reserved fewer for it.
pub fn usable_cores() -> usize {
    static CORES: LazyLock<usize> = LazyLock::new(|| {
        let visible = std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN);
        let reserved = std::env::var(RESERVED_CORES_VARIABLE).ok().and_then(|text| text.parse().ok());
        visible.min(reserved.unwrap_or(visible)).get()
    });
    *CORES
}

/// The settings of the current run on this machine. None of them is part of a cache key.
#[derive(Clone, Debug)]
pub struct Host {
    /// The folder for download caches and downloaded tools. Several stores (caches of step results) may share it.
    pub downloads: PathBuf,
    /// Whether downloads are forbidden.
    pub offline: bool,
    /// Whether the step's sandboxes run the programs of an image, and not the host's. This is set only while
    /// [`Step::pin`](crate::Step::pin) runs, and is `false` at other times. See [`Self::pins`] for what pinning is.
    pub in_image: bool,
    /// The values that [`Step::pin`](crate::Step::pin) has looked up. To pin is to replace a name whose meaning can
    /// change, such as a git branch, with its current value, such as a commit.
    pub pins: Pins,
    /// Tells the plugin when to give up.
    pub cancel: CancelToken,
}

/// Remembers what each changeable name meant when the run was planned, such as the commit of each git branch.
///
/// Clones share one table. In a run on a cluster, the coordinating process hands its table to the workers, so that they
/// all use the same values.
#[derive(Clone, Debug, Default)]
pub struct Pins {
    table: Arc<Mutex<BTreeMap<String, Result<String>>>>,
    warnings: Arc<Mutex<Vec<String>>>,
    scope: Scope,
}

/// What the names are looked up for. A row is one task of the dataset.
#[derive(Clone, Debug, Default)]
enum Scope {
    #[default]
    Run,
    Row(Arc<RowAnswers>),
    /// The step will never run, so nothing is looked up.
    BlockedStep,
}

/// The values of one row's names that only a server can resolve.
#[derive(Debug)]
struct RowAnswers {
    /// The values that the row keeps from an earlier run.
    kept: BTreeMap<String, String>,
    /// The values that the row has got since the last call of [`Pins::take_server_answers`].
    used: Mutex<BTreeMap<String, String>>,
}

impl Pins {
    /// Returns the value of `name`. Only the first call for a name runs `resolve`. Later calls get its result, even a
    /// failure. The name may be written to disk, so it must hold no secret.
    pub fn get_or_resolve(&self, name: String, resolve: impl FnOnce() -> Result<String>) -> Result<String> {
        if matches!(self.scope, Scope::BlockedStep) {
            fail!("`{name}` is not looked up for a step that will not run");
        }
        self.table.lock().entry(name).or_insert_with(resolve).clone()
    }

    /// Like [`Pins::get_or_resolve`], for a name that needs the network. The value is saved with each row that uses it.
    /// A row that is done keeps its value in later runs, so `ask` is not called for that row.
    pub fn get_or_ask_server(&self, name: String, ask: impl FnOnce() -> Result<String>) -> Result<String> {
        let Scope::Row(answers) = &self.scope else { return self.get_or_resolve(name, ask) };
        let value = match answers.kept.get(&name) {
            Some(value) => value.clone(),
            None => self.get_or_resolve(name.clone(), ask)?,
        };
        answers.used.lock().insert(name, value.clone());
        Ok(value)
    }

    /// Adds a warning to the plan, for example that a value may be out of date.
    pub fn warn(&self, warning: String) {
        self.warnings.lock().push(warning);
    }

    /// Returns the warnings of [`Pins::warn`], and forgets them.
    pub fn take_warnings(&self) -> Vec<String> {
        std::mem::take(&mut self.warnings.lock())
    }

    /// Returns the names that were resolved successfully, with their values.
    pub fn resolved(&self) -> BTreeMap<String, String> {
        let table = self.table.lock();
        table.iter().filter_map(|(name, value)| Some((name.clone(), value.clone().ok()?))).collect()
    }

    /// Adds the names that another process has resolved.
    pub fn extend(&self, pins: BTreeMap<String, String>) {
        self.table.lock().extend(pins.into_iter().map(|(name, value)| (name, Ok(value))));
    }

    /// Returns a view of the table for one row, which has the values `kept` from an earlier run.
    pub fn for_row(&self, kept: BTreeMap<String, String>) -> Self {
        let answers = RowAnswers { kept, used: Mutex::default() };
        Self { scope: Scope::Row(answers.into()), ..self.clone() }
    }

    /// Returns a view of the table in which every lookup fails at once.
    pub fn for_blocked_step(&self) -> Self {
        Self { scope: Scope::BlockedStep, ..self.clone() }
    }

    /// Returns what [`Pins::get_or_ask_server`] has given this view's row since the last call.
    pub fn take_server_answers(&self) -> BTreeMap<String, String> {
        match &self.scope {
            Scope::Row(answers) => std::mem::take(&mut answers.used.lock()),
            Scope::Run | Scope::BlockedStep => BTreeMap::new(),
        }
    }
}
