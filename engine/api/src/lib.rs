//! What a prebake plugin sees: the [`Step`], [`Backend`] and [`Source`] traits, and the types that their methods take
//! and return.
//!
//! These terms are used throughout:
//!
//! - A **row** is one task of a dataset. A **pipeline** lists the steps that build and test each row's environment.
//! - A [`Step`] is a kind of work. Its result is cached in a folder called the **store**, under a **cache key**. The
//!   key is a hash of the step's kind, version and parameters, and of the keys of the steps that it depends on.
//! - A [`Tree`] is a named folder, such as a git checkout or a Python venv. Steps hand trees on to later steps.
//! - A [`Sandbox`] runs commands with the trees mounted. A [`Backend`] starts sandboxes.
//! - A [`Source`] reads the rows of one file format.
//!
//! A plugin adds its implementations of these traits to a [`Registry`].

mod backend;
mod download_settings;
mod host;
mod host_mount;
mod inspect;
mod layer;
mod row;
mod sandbox_defaults;
mod session;
mod source;
mod status;
mod step;
mod tree;

pub use backend::{
    Backend, ChangesRequest, Command, Defaults, Helper, Io, LimitSettings, Limits, ReadChanges, Sandbox,
    SandboxSpec,
};
pub use download_settings::{DownloadSettings, ReadDownloadSettingsFn};
pub use host::{Host, Pins, RESERVED_CORES_VARIABLE, usable_cores};
pub use host_mount::{Access, HostMount};
pub use inspect::{Repair, RowFacts, StoredFile};
pub use layer::Layer;
pub use prebake_util::input::ReadOptions;
pub use prebake_util::listing::Entry;
pub use prebake_util::options::Size;
pub use prebake_util::{CancelToken, Explain, Failure, FailureKind, Log, Output, Problem, Result, fail};
pub use row::{Outputs, RowReport, RowResult, StepReport, StepState};
pub use sandbox_defaults::SandboxDefaults;
pub use session::{ScriptOutcome, Session};
pub use source::{
    ColumnDeriver, DataFile, Emit, Located, Locator, MAX_IN_MEMORY_BYTES, MAX_ROW_BYTES, Row, Source, Split,
};
pub use status::Status;
pub use step::{ANY_OUTPUT, AnyStep, BadParam, Context, Description, KeepsChanges, Prepared, Retry, Step};
pub use tree::{Changes, Content, Mount, RestoreTreesFn, Tree, Trees, root_tree};

/// The plugins that one binary offers.
#[derive(Default)]
pub struct Registry {
    /// The kinds of step that a pipeline can use.
    pub steps: Vec<Box<dyn AnyStep>>,
    /// The backends that can start sandboxes. The first one is the default.
    pub backends: Vec<Box<dyn Backend>>,
    /// The file formats of datasets. The first one that recognizes a file reads it.
    pub sources: Vec<Box<dyn Source>>,
    /// The ways to find the files of a dataset, in the order in which they are tried.
    pub locators: Vec<Box<dyn Locator>>,
    /// The plugins that add computed columns to each row. A pipeline selects one with `dataset.reader`.
    pub column_derivers: Vec<Box<dyn ColumnDeriver>>,
    /// The functions with which `prebake restore` copies a row's trees out of the store, for use without a sandbox.
    pub restorers: Vec<RestoreTreesFn>,
    /// The extra entry points of the binary, which backends start as helper processes.
    pub helpers: Vec<Helper>,
}

impl Registry {
    /// Adds a kind of step.
    pub fn add_step(&mut self, step: impl Step + 'static) {
        self.steps.push(Box::new(step));
    }

    /// Returns the kind of step with this name.
    pub fn step(&self, name: &str) -> Option<&dyn AnyStep> {
        self.steps.iter().map(AsRef::as_ref).find(|step| step.describe().name == name)
    }

    /// Returns the backend with this name.
    pub fn backend(&self, name: &str) -> Option<&dyn Backend> {
        self.backends.iter().map(AsRef::as_ref).find(|backend| backend.name() == name)
    }
}
