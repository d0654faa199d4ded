//! Running a plan, and opening what it built.

mod context;
mod driver;
mod job;
mod machine;
mod rows;

use std::path::Path;
use std::sync::{Arc, Mutex};

use prebake_api::{
    Failure, Host, Log, Registry, Result, RowResult, SandboxSpec, Session, Share, Trees, Watch, fail,
};

use self::context::StepContext;
use crate::dsl::BackendChoice;
use crate::output::RowFile;
use crate::plan::Plan;
use crate::store::{Record, Store};

pub struct Engine<'a> {
    pub registry: &'a Registry,
    pub store: &'a Store,
    pub backend: &'a BackendChoice,
    pub host: &'a Host,
}

/// What reporters are told. A node is an index into the plan.
pub enum Event<'a> {
    Started(usize),
    /// Another process is building the node.
    Waiting(usize),
    Retrying(usize, &'a Failure),
    Ended(usize, Fate<'a>),
    RowEnded(&'a RowResult),
    Warning(&'a str),
}

#[derive(Clone, Copy)]
pub enum Fate<'a> {
    Ran,
    Cached,
    Failed(&'a Failure),
    Blocked,
}

/// How a node ended.
enum Outcome {
    Done(Arc<Record>),
    Failed(Failure),
    Blocked,
}

/// What the backend could not give, for the user to hear once.
type Limits = Mutex<Vec<String>>;

impl Engine<'_> {
    /// Runs up to `jobs` nodes at a time, and returns how each row ended, in the plan's order.
    pub fn run(
        &self,
        plan: &Plan<'_>,
        output_dir: &Path,
        jobs: usize,
        report: &mut dyn FnMut(Event<'_>),
    ) -> Result<Vec<RowResult>> {
        fs_err::create_dir_all(output_dir)?;
        self.store.sweep();
        self.store.claim(&plan.claims, &Watch::default())?;
        driver::drive(self, plan, &std::path::absolute(output_dir)?, jobs, report)
    }

    /// A fresh sandbox of a row that an earlier run built.
    pub fn open(&self, row: &RowFile, network: bool) -> Result<Session> {
        let RowResult { id, status, cause, .. } = &row.result;
        let Some(key) = row.environment else {
            fail!("`{id}` has no environment: it ended as {status} ({cause})")
        };
        let record = self.store.record(key).map_err(|reason| {
            Failure::new(format!(
                "the environment of `{id}` is not in the store {}: {reason}",
                self.store.path().display()
            ))
        })?;
        let limits = Limits::default();
        let mut context = StepContext::new(self, key, self.host.watch.clone(), Log::default(), &limits);
        context.enter(&record.environment)?;
        context.into_sandbox(network)
    }

    /// A sandbox with no trees, to see whether the backend works here.
    pub fn open_empty(&self) -> Result<Session> {
        self.start(&Trees::new(), false, &[], &Log::default(), &self.host.watch, ())
    }

    /// `keep_alive` is dropped after the sandbox.
    fn start(
        &self,
        trees: &Trees,
        network: bool,
        shares: &[Share],
        log: &Log,
        watch: &Watch,
        keep_alive: impl Send + 'static,
    ) -> Result<Session> {
        let BackendChoice { name, options } = self.backend;
        let Some(backend) = self.registry.backend(name) else { fail!("this build has no backend `{name}`") };
        let scratch = self.store.scratch()?;
        let secret: Vec<_> = [self.store.path().to_owned(), self.host.downloads.clone()]
            .into_iter()
            .chain(std::env::home_dir())
            .collect();
        let spec =
            SandboxSpec { options, trees, shares, network, secret: &secret, scratch: &scratch.dir, watch };
        let sandbox = backend.start(&spec)?;
        Ok(Session::new(sandbox, trees, log.clone(), watch.clone(), Box::new((scratch, keep_alive))))
    }
}
