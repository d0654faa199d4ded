//! What a prebake plugin sees: the [`Step`], [`Backend`] and [`Source`] traits, and the plain data that
//! crosses them. Plugins depend on this crate alone.

mod backend;
mod disk;
mod failure;
pub mod files;
mod foreign;
pub mod http;
mod log;
pub mod options;
pub mod process;
mod relocate;
mod row;
mod session;
mod source;
mod step;
mod tree;
mod unpack;
mod watch;

pub use backend::{Access, Backend, Command, Defaults, Helper, Io, Quota, Sandbox, SandboxSpec, Share};
pub use disk::free_bytes;
pub use failure::{Explain, Failure, FailureKind, Result};
pub use foreign::Foreign;
pub use log::{Capped, Log, MASK, redact_urls, without_secrets};
pub use relocate::Relocation;
pub use row::{RowReport, RowResult, StepReport, StepState};
pub use session::{Output, SYSTEM_PATH, Session};
pub use source::{Data, Emit, Located, Locator, MAX_WHOLE, Row, Source, Split, utf8};
pub use step::{
    ANY_OUTPUT, AnyStep, BadParam, Builds, Context, Description, Host, Outputs, Prepared, Retry, Step,
};
pub use tree::{Changes, Content, Entry, Layer, Mount, STAMP, STAMP_RANGE, Tree, Trees};
pub use unpack::unpack;
pub use watch::Watch;

/// The plugins that one binary offers.
#[derive(Default)]
pub struct Registry {
    pub steps: Vec<Box<dyn AnyStep>>,
    pub backends: Vec<Box<dyn Backend>>,
    pub sources: Vec<Box<dyn Source>>,
    pub locators: Vec<Box<dyn Locator>>,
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
