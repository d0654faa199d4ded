//! How each request of `serve` is done.

use std::collections::HashMap;
use std::num::NonZeroU32;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use prebake_api::{Explain, Failure, Host, Log, Registry, Result, fail};
use prebake_core::{BackendOptions, merged, row_results};
use prebake_grading::{Diff, Graded, MAX_REPEAT, Options, Prediction};
use serde_json::{Value, json};

use super::request::{GradeRequest, Op};
use crate::Stop;
use crate::app::capacity::{Capacity, Counted, Work};
use crate::app::live::{Live, SandboxConfig, find_row};
use crate::app::task::{self, References, RowTask};
use crate::args::{Places, ServeArgs};

pub(super) struct Server<'a> {
    places: &'a Places,
    /// From the command line. A request's own `environment` is laid over it.
    environment: BackendOptions,
    registry: &'a Registry,
    snapshots: Mutex<HashMap<String, SandboxConfig>>,
    references: References,
    capacity: Capacity,
}

pub(super) struct OpenSandbox {
    live: Live,
    _counted: Counted,
}

impl<'a> Server<'a> {
    pub fn new(args: &'a ServeArgs, registry: &'a Registry) -> Result<Self, Stop> {
        Ok(Self {
            places: &args.sandbox.places,
            environment: args.sandbox.backend.block()?,
            registry,
            snapshots: Mutex::default(),
            references: References::default(),
            capacity: Capacity::new(args.jobs()),
        })
    }

    pub fn perform(&self, op: Op, slot: &mut Option<OpenSandbox>, host: &Host) -> Result<Value> {
        match (op, slot.as_mut().map(|open| &mut open.live)) {
            (Op::Rows {}, _) => return Ok(json!({"rows": row_results(&self.places.output_dir)?})),
            (Op::Forget { snapshot }, _) => {
                let forgotten = self.snapshots().remove(&snapshot);
                forgotten.ok_or_else(|| no_snapshot(&snapshot))?;
            }
            (Op::Grade(request), live) => {
                let Graded { report, output } = self.grade(request, live, host)?;
                return Ok(json!({"reward": u8::from(report.resolved), "report": report, "output": output}));
            }
            (Op::Open { .. }, Some(_)) => fail!("a sandbox of this name is open already"),
            (Op::Open { row, snapshot, environment, network, any_status }, None) => {
                let _turn = self.capacity.turn(Work::Open, &host.cancel)?;
                let origin = match snapshot {
                    None => self.origin(row.as_deref(), environment, any_status, host)?,
                    Some(_) if row.is_some() || environment.is_some() => {
                        fail!("bad request: a `snapshot` brings its own `row` and `environment`")
                    }
                    Some(name) => self.snapshots().get(&name).cloned().ok_or_else(|| no_snapshot(&name))?,
                };
                let network = network.unwrap_or(origin.row.is_none() && !host.offline);
                let live = Live::open(origin, network, self.registry, host)?;
                let answer = opened(&live);
                *slot = Some(OpenSandbox { live, _counted: self.capacity.count_sandbox() });
                return Ok(answer);
            }
            (Op::Close { .. }, _) => *slot = None,
            (_, None) => return Err(not_open()),
            (Op::Execute { command, cwd, timeout }, Some(live)) => {
                let limit = timeout.map(Duration::try_from_secs_f64).transpose().explain("bad `timeout`")?;
                let limit = limit.filter(|limit| !limit.is_zero());
                return Ok(serde_json::to_value(live.execute(&command, &cwd.unwrap_or_default(), limit)?)?);
            }
            (Op::Read { path }, Some(live)) => {
                return Ok(json!({"content": BASE64_STANDARD.encode(live.read(&path)?)}));
            }
            (Op::Write { path, content }, Some(live)) => {
                live.write(&path, &BASE64_STANDARD.decode(content).explain("bad `content`")?)?
            }
            (Op::Diff {}, Some(live)) => {
                let Diff { patch, notes } = task::changes(live, self.registry, host)?;
                return Ok(json!({"diff": patch, "notes": notes}));
            }
            (Op::Reset {}, Some(live)) => {
                *live = Live::open(live.origin.clone(), live.network, self.registry, host)?
            }
            (Op::Snapshot { snapshot }, Some(Live { session, origin, .. })) => {
                let image = origin.engine(self.registry, host).snapshot(&origin.image, session)?;
                self.snapshots().insert(snapshot, SandboxConfig { image, ..origin.clone() });
            }
        }
        Ok(json!({}))
    }

    fn grade(&self, request: GradeRequest, live: Option<&mut Live>, host: &Host) -> Result<Graded> {
        let GradeRequest { row, patch, environment, any_status, strict, repeat } = request;
        let repeat = repeat.map_or(1, NonZeroU32::get);
        if repeat > MAX_REPEAT {
            fail!("bad request: `repeat` may be at most {MAX_REPEAT}");
        } else if row.is_some() && patch.is_none() {
            fail!("bad request: `grade` with a `row` needs a `patch`");
        }
        let options = Options { rules: None, strict: strict.unwrap_or(true), compare: false, repeat };

        // The turn comes first, since a row that has been loaded holds files open.
        let mut turn = Some(self.capacity.turn(Work::Grade, &host.cancel)?);
        let origin = match (&row, &live) {
            (Some(id), _) => self.origin(Some(id), environment, any_status, host)?,
            (None, Some(live)) => live.origin.clone(),
            (None, None) => return Err(not_open()),
        };
        if self.registry.backend(&origin.backend.name).is_some_and(|backend| backend.is_remote()) {
            drop(turn.take());
            turn = Some(self.capacity.turn(Work::RemoteGrade, &host.cancel)?);
        }
        let task = RowTask::load(&origin, self.registry, host)?;
        let graded = match (patch, live) {
            (Some(patch), _) => {
                task.grade(&Prediction::Patch(patch), options, &self.references, &Log::default())
            }
            (None, Some(live)) => task.grade_changes(live, options, &self.references),
            (None, None) => Err(not_open()),
        };
        drop(turn);
        graded
    }

    fn origin(
        &self,
        id: Option<&str>,
        own: Option<BackendOptions>,
        any_status: bool,
        host: &Host,
    ) -> Result<SandboxConfig> {
        let row = id.map(|id| find_row(id, self.places)).transpose().map_err(Stop::into_failure)?;
        if let Some(result) = row
            .as_ref()
            .map(|row| &row.result)
            .filter(|row| row.status != prebake_api::Status::Passed && !any_status)
        {
            fail!("`{}` is {}, and only passed rows open without `any_status`", result.id, result.status);
        }
        let changes = merged(self.environment.clone(), &own.unwrap_or_default());
        SandboxConfig::new(row, &changes, self.places, self.registry, host).map_err(Stop::into_failure)
    }

    fn snapshots(&self) -> MutexGuard<'_, HashMap<String, SandboxConfig>> {
        self.snapshots.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The answer to `open`.
fn opened(live: &Live) -> Value {
    let mut environment = live.origin.backend.masked().as_written();
    environment.insert("cwd".into(), live.session.cwd().into());
    environment.insert("timeout".into(), live.timeout.as_secs_f64().into());
    environment.insert("interpreter".into(), live.interpreter.clone().into());
    json!({"warnings": live.warnings(), "network": live.network, "environment": environment})
}

pub(super) fn not_open() -> Failure {
    Failure::new("no sandbox of this name is open")
}

fn no_snapshot(name: &str) -> Failure {
    Failure::new(format!("there is no snapshot `{name}`"))
}
