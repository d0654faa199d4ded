//! What a prebake plugin sees: the [`Step`], [`Backend`] and [`Source`] traits, and the plain data that
//! crosses them. Plugins depend on this crate alone. Hidden items are helpers of the shipped plugins, and may change.

mod backend;
mod changes;
mod disk;
mod failure;
#[doc(hidden)]
pub mod files;
mod foreign;
#[doc(hidden)]
pub mod http;
mod log;
#[doc(hidden)]
pub mod memory;
#[doc(hidden)]
pub mod options;
#[doc(hidden)]
pub mod overwrite;
mod pins;
#[doc(hidden)]
pub mod process;
mod relocate;
mod row;
mod session;
mod share;
mod source;
mod step;
mod tree;
mod unpack;
#[doc(hidden)]
pub mod walk;
mod watch;

pub use backend::{Backend, Command, Defaults, Helper, Io, Quota, Sandbox, SandboxSpec};
pub use changes::{ChangesRequest, ReadChanges};
#[doc(hidden)]
pub use disk::free_bytes;
pub use failure::{Explain, Failure, FailureKind, Result};
#[doc(hidden)]
pub use foreign::Foreign;
pub use log::Log;
#[doc(hidden)]
pub use log::{Capped, MASK, is_secret_name, redact_urls, without_secrets};
pub use pins::Pins;
#[doc(hidden)]
pub use relocate::Relocation;
pub use row::{RowReport, RowResult, StepReport, StepState};
#[doc(hidden)]
pub use session::SYSTEM_PATH;
pub use session::{Output, Session};
pub use share::{Access, Share};
pub use source::{Data, Emit, Located, Locator, Row, Source, Split};
#[doc(hidden)]
pub use source::{MAX_ROW, MAX_WHOLE, utf8};
pub use step::{
    ANY_OUTPUT, AnyStep, BadParam, Builds, Context, Description, Host, Outputs, Prepared, Retry, Step,
};
pub use tree::{Changes, Content, Entry, Layer, Mount, Tree, Trees};
#[doc(hidden)]
pub use tree::{STAMP, STAMP_RANGE};
#[doc(hidden)]
pub use unpack::unpack;
pub use watch::Watch;

#[doc(hidden)]
pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The plugins that one binary offers.
#[derive(Default)]
pub struct Registry {
    pub steps: Vec<Box<dyn AnyStep>>,
    pub backends: Vec<Box<dyn Backend>>,
    pub sources: Vec<Box<dyn Source>>,
    pub locators: Vec<Box<dyn Locator>>,
    #[doc(hidden)]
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
