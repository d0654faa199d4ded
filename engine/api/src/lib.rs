//! What a prebake plugin sees: the [`Step`], [`Backend`] and [`Source`] traits, and the data that crosses them.

mod backend;
mod changes;
mod inspect;
mod pins;
mod row;
mod session;
mod share;
mod source;
mod status;
mod step;
mod tree;

pub use backend::{Backend, Command, Defaults, Helper, Io, LimitSettings, Limits, Sandbox, SandboxSpec};
pub use changes::{ChangesRequest, ReadChanges};
pub use inspect::{Facts, Repair, StoredFile};
pub use pins::Pins;
pub use prebake_util::options::Size;
pub use prebake_util::{CancelToken, Explain, Failure, FailureKind, Log, Output, Problem, Result, fail};
pub use row::{RowReport, RowResult, StepReport, StepState};
pub use session::Session;
pub use share::{Access, Share};
pub use source::{Data, Emit, Located, Locator, MAX_ROW, MAX_WHOLE, Row, RowReader, Source, Split};
pub use status::Status;
pub use step::{
    ANY_OUTPUT, AnyStep, BadParam, Builds, Context, Description, Host, Outputs, Prepared, Retry, Step,
};
pub use tree::{Changes, Content, Entry, Layer, Mount, Tree, Trees};

/// The plugins that one binary offers.
#[derive(Default)]
pub struct Registry {
    pub steps: Vec<Box<dyn AnyStep>>,
    pub backends: Vec<Box<dyn Backend>>,
    pub sources: Vec<Box<dyn Source>>,
    pub locators: Vec<Box<dyn Locator>>,
    pub readers: Vec<Box<dyn RowReader>>,
    pub helpers: Vec<Helper>,
}

impl Registry {
    pub fn add_step(&mut self, step: impl Step + 'static) {
        self.steps.push(Box::new(step));
    }

    pub fn step(&self, name: &str) -> Option<&dyn AnyStep> {
        self.steps.iter().map(AsRef::as_ref).find(|step| step.description().name == name)
    }

    pub fn backend(&self, name: &str) -> Option<&dyn Backend> {
        self.backends.iter().map(AsRef::as_ref).find(|backend| backend.name() == name)
    }
}
