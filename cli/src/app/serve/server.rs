//! Carries out the requests of `prebake serve`, and holds the state that all of the server's threads share.
//!
//! A row is a task that a run has built. A client opens a sandbox with a row's environment, changes files in the
//! sandbox, and then asks for the changes to be graded. A client can also open a sandbox with no row, just to run
//! commands.

use std::collections::HashMap;
use std::num::NonZeroU32;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use parking_lot::Mutex;
use prebake_api::{Explain, Failure, Host, Log, Registry, Result, RowResult, Status, fail};
use prebake_core::{BackendOptions, merge_options, row_results};
use prebake_grading::{GradeOptions, GradedPatch, MAX_REPEAT, Prediction, SandboxDiff};
use prebake_util::Network;
use serde_json::{Value, json};

use super::capacity::{Capacity, Job, OpenSandboxGuard};
use super::request::{GradeRequest, OpenRequest, Operation};
use crate::app::host::Locations;
use crate::app::live::{LiveSandbox, SandboxConfig};
use crate::app::output::find_row;
use crate::app::task::{ReferenceCache, RowTask, sandbox_diff};

pub struct Server<'a> {
    locations: &'a Locations,
    /// The backend options from the command line. A request's field `environment` holds backend options too,
    /// which override these.
    backend: BackendOptions,
    registry: &'a Registry,
    /// The snapshots of sandboxes, by the name that the client gave them.
    snapshots: Mutex<HashMap<String, SandboxConfig>>,
    /// Caches each row's test results with the reference patch, which is the dataset's own fix. Grading uses these
    /// results to tell a bad patch from a broken environment.
    reference_cache: ReferenceCache,
    capacity: Capacity,
}

/// A sandbox that counts against the server's [`Capacity`] for as long as it is open.
pub(super) struct OpenSandbox {
    sandbox: LiveSandbox,
    _guard: OpenSandboxGuard,
}

impl<'a> Server<'a> {
    /// Creates a server with no snapshots. `grade_jobs` is how many patches may be graded on this host at once.
    pub fn new(
        locations: &'a Locations,
        backend: BackendOptions,
        grade_jobs: usize,
        registry: &'a Registry,
    ) -> Self {
        Self {
            locations,
            backend,
            registry,
            snapshots: Mutex::default(),
            reference_cache: ReferenceCache::default(),
            capacity: Capacity::new(grade_jobs),
        }
    }

    /// Carries out `operation`, and returns the answer. `thread_sandbox` is the calling thread's open sandbox, if any.
    pub(super) fn perform(
        &self,
        operation: Operation,
        thread_sandbox: &mut Option<OpenSandbox>,
        host: &Host,
    ) -> Result<Value> {
        let mut answer = json!({});
        match (operation, thread_sandbox.as_mut().map(|open| &mut open.sandbox)) {
            (Operation::Rows {}, _) => answer = json!({"rows": row_results(&self.locations.output_dir)?}),
            (Operation::Forget { snapshot }, _) => {
                // Dropping a snapshot may delete its files. The variable `removed` delays that until the lock has been
                // released.
                let removed = self.snapshots.lock().remove(&snapshot);
                removed.ok_or_else(|| no_snapshot_error(&snapshot))?;
            }
            (Operation::Grade(request), sandbox) => {
                let GradedPatch { report, output } = self.grade(request, sandbox, host)?;
                answer = json!({"reward": u8::from(report.resolved), "report": report, "output": output});
            }
            (Operation::Open(_), Some(_)) => fail!("a sandbox of this name is open already"),
            (Operation::Open(request), None) => {
                answer = describe_sandbox(&thread_sandbox.insert(self.open(request, host)?).sandbox);
            }
            (Operation::Close { .. }, _) => *thread_sandbox = None,
            (_, None) => return Err(not_open_error()),
            (Operation::Execute(request), Some(sandbox)) => {
                answer = serde_json::to_value(sandbox.run_script(&request.command, request.options()?)?)?;
            }
            (Operation::Read { path }, Some(sandbox)) => {
                answer = json!({"content": BASE64_STANDARD.encode(sandbox.read_file(&path)?)});
            }
            (Operation::Write { path, content }, Some(sandbox)) => {
                sandbox.write_file(&path, &BASE64_STANDARD.decode(content).explain("bad `content`")?)?;
            }
            (Operation::Diff {}, Some(sandbox)) => {
                let SandboxDiff { patch, notes } = sandbox_diff(sandbox, self.registry, host)?;
                answer = json!({"diff": patch, "notes": notes});
            }
            (Operation::Reset {}, Some(sandbox)) => {
                *sandbox = LiveSandbox::open(sandbox.config.clone(), sandbox.network, self.registry, host)?;
            }
            (Operation::Snapshot { snapshot }, Some(LiveSandbox { session, config, .. })) => {
                let environment =
                    config.engine(self.registry, host).snapshot(&config.environment, session)?;
                self.snapshots.lock().insert(snapshot, SandboxConfig { environment, ..config.clone() });
            }
        }
        Ok(answer)
    }

    fn open(&self, request: OpenRequest, host: &Host) -> Result<OpenSandbox> {
        let OpenRequest { row, snapshot, environment, network, any_status } = request;
        let _permit = self.capacity.acquire(Job::OpenSandbox, &host.cancel)?;
        let config = match snapshot {
            None => self.sandbox_config(row.as_deref(), environment, any_status, host)?,
            Some(_) if row.is_some() || environment.is_some() => {
                fail!("bad request: a `snapshot` brings its own `row` and `environment`")
            }
            Some(name) => {
                self.snapshots.lock().get(&name).cloned().ok_or_else(|| no_snapshot_error(&name))?
            }
        };
        // By default, only a sandbox with no row has network access, and only if prebake is not offline.
        let has_network = network.unwrap_or(config.row.is_none() && !host.offline);
        let sandbox = LiveSandbox::open(config, has_network.into(), self.registry, host)?;
        Ok(OpenSandbox { sandbox, _guard: self.capacity.track_open_sandbox() })
    }

    /// Grades the request's patch, or else the changes in `sandbox`.
    fn grade(
        &self,
        request: GradeRequest,
        sandbox: Option<&mut LiveSandbox>,
        host: &Host,
    ) -> Result<GradedPatch> {
        let GradeRequest { row, patch, environment, any_status, strict, repeat } = request;
        let repeat = repeat.map_or(1, NonZeroU32::get);
        if repeat > MAX_REPEAT {
            fail!("bad request: `repeat` may be at most {MAX_REPEAT}");
        }
        if row.is_some() && patch.is_none() {
            fail!("bad request: `grade` with a `row` needs a `patch`");
        }
        let options = GradeOptions { rules: None, strict: strict.unwrap_or(true), compare: false, repeat };

        // Wait for a permit before loading the row, because a loaded row holds files open. The row's backend is not
        // known yet, so take a `LocalGrade` permit. If the backend turns out to be remote, swap it for a `RemoteGrade`
        // permit.
        let mut _permit = self.capacity.acquire(Job::LocalGrade, &host.cancel)?;
        let config = match (&row, &sandbox) {
            (Some(id), _) => self.sandbox_config(Some(id), environment, any_status, host)?,
            (None, Some(sandbox)) => sandbox.config.clone(),
            (None, None) => return Err(not_open_error()),
        };
        if self.registry.backend(&config.backend.name).is_some_and(|backend| backend.is_remote()) {
            drop(_permit);
            _permit = self.capacity.acquire(Job::RemoteGrade, &host.cancel)?;
        }
        let task = RowTask::load(&config, self.registry, host)?;
        match (patch, sandbox) {
            (Some(patch), _) => {
                task.grade(&Prediction::Patch(patch), options, &self.reference_cache, &Log::default())
            }
            (None, Some(sandbox)) => task.grade_changes(sandbox, options, &self.reference_cache),
            (None, None) => Err(not_open_error()),
        }
    }

    /// Returns the configuration for a sandbox of the row `row_id`, or of no row.
    fn sandbox_config(
        &self,
        row_id: Option<&str>,
        request_backend: Option<BackendOptions>,
        allow_any_status: bool,
        host: &Host,
    ) -> Result<SandboxConfig> {
        let row = row_id.map(|id| find_row(&self.locations.output_dir, id)).transpose()?;
        if let Some(RowResult { id, status, .. }) = row.as_ref().map(|row| &row.result)
            && *status != Status::Passed
            && !allow_any_status
        {
            fail!("`{id}` is {status}, and only passed rows open without `any_status`");
        }
        let backend = merge_options(self.backend.clone(), &request_backend.unwrap_or_default());
        Ok(SandboxConfig::new(row, &backend, self.locations, self.registry, host)?)
    }
}

/// Returns the answer to an `open` request.
fn describe_sandbox(sandbox: &LiveSandbox) -> Value {
    let mut options = sandbox.config.backend.with_secrets_masked().to_options_with_name();
    options.insert("cwd".into(), sandbox.session.cwd().into());
    options.insert("timeout".into(), sandbox.default_timeout.as_secs_f64().into());
    options.insert("interpreter".into(), sandbox.interpreter.clone().into());
    json!({"warnings": sandbox.warnings(), "network": sandbox.network == Network::On, "environment": options})
}

pub(super) fn not_open_error() -> Failure {
    Failure::new("no sandbox of this name is open")
}

fn no_snapshot_error(name: &str) -> Failure {
    Failure::new(format!("there is no snapshot `{name}`"))
}
