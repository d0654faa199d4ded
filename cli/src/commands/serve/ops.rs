//! What `serve` can be asked, and how each request is done.

use std::collections::HashMap;
use std::num::NonZeroU32;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use prebake_api::{Explain, Failure, Host, Registry, Result, fail};
use prebake_core::{Block, laid, row_results};
use prebake_grading::{Graded, Options};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::Stop;
use crate::args::SandboxArgs;
use crate::live::{Live, Origin, find_row};

#[derive(Deserialize)]
#[serde(tag = "op", rename_all = "lowercase", deny_unknown_fields)]
pub(super) enum Op {
    Open {
        row: Option<String>,
        snapshot: Option<String>,
        environment: Option<Block>,
        network: Option<bool>,
        #[serde(default)]
        any_status: bool,
    },
    Execute {
        command: String,
        cwd: Option<String>,
        timeout: Option<f64>,
    },
    Read {
        path: String,
    },
    Write {
        path: String,
        content: String,
    },
    Diff {},
    Grade {
        row: Option<String>,
        patch: Option<String>,
        environment: Option<Block>,
        #[serde(default)]
        any_status: bool,
        #[serde(default)]
        strict: bool,
        repeat: Option<NonZeroU32>,
    },
    Reset {},
    Snapshot {
        snapshot: String,
    },
    Close {
        #[serde(default)]
        now: bool,
    },
    Forget {
        snapshot: String,
    },
    Rows {},
}

impl Op {
    pub fn needs_sandbox(&self) -> bool {
        !matches!(self, Self::Forget { .. } | Self::Rows {} | Self::Grade { row: Some(_), .. })
    }
}

pub(super) struct Server<'a> {
    pub args: &'a SandboxArgs,
    /// From the command line. A request's own `environment` is laid over it.
    pub environment: Block,
    pub registry: &'a Registry,
    pub snapshots: Mutex<HashMap<String, Origin>>,
}

impl Server<'_> {
    pub fn perform(&self, op: Op, slot: &mut Option<Live>, host: &Host) -> Result<Value> {
        match (op, &mut *slot) {
            (Op::Rows {}, _) => return Ok(json!({"rows": row_results(&self.args.places.output_dir)?})),
            (Op::Forget { snapshot }, _) => {
                let forgotten = self.snapshots().remove(&snapshot);
                forgotten.ok_or_else(|| no_snapshot(&snapshot))?;
            }
            (Op::Grade { row, patch, environment, any_status, strict, repeat }, live) => {
                let (origin, patch) = match (row, patch, live) {
                    (Some(id), Some(patch), _) => {
                        (self.origin(Some(&id), environment, any_status, host)?, patch)
                    }
                    (Some(_), None, _) => fail!("bad request: `grade` with a `row` needs a `patch`"),
                    (None, patch, Some(live)) => {
                        (live.origin.clone(), patch.map_or_else(|| live.diff(), Ok)?)
                    }
                    (None, _, None) => return Err(not_open()),
                };
                let options = Options { rules: None, strict, repeat: repeat.map_or(1, NonZeroU32::get) };
                let Graded { report, output } = origin.grade(patch, options, self.registry, host)?;
                return Ok(json!({"reward": u8::from(report.resolved), "report": report, "output": output}));
            }
            (Op::Open { .. }, Some(_)) => fail!("a sandbox of this name is open already"),
            (Op::Open { row, snapshot, environment, network, any_status }, None) => {
                let origin = match snapshot {
                    None => self.origin(row.as_deref(), environment, any_status, host)?,
                    Some(_) if row.is_some() || environment.is_some() => {
                        fail!("bad request: a `snapshot` brings its own `row` and `environment`")
                    }
                    Some(name) => self.snapshots().get(&name).cloned().ok_or_else(|| no_snapshot(&name))?,
                };
                let network = network.unwrap_or(origin.row.is_none() && !host.offline);
                let live = slot.insert(Live::open(origin, network, self.registry, host)?);
                let mut environment = live.origin.backend.masked().as_written();
                environment.insert("cwd".into(), live.session.cwd().into());
                environment.insert("timeout".into(), live.timeout.as_secs_f64().into());
                environment.insert("interpreter".into(), live.interpreter.clone().into());
                return Ok(
                    json!({"warnings": live.warnings(), "network": network, "environment": environment}),
                );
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
            (Op::Diff {}, Some(live)) => return Ok(json!({"diff": live.diff()?})),
            (Op::Reset {}, Some(live)) => {
                *live = Live::open(live.origin.clone(), live.network, self.registry, host)?
            }
            (Op::Snapshot { snapshot }, Some(Live { session, origin, .. })) => {
                let image = origin.engine(self.registry, host).snapshot(&origin.image, session)?;
                self.snapshots().insert(snapshot, Origin { image, ..origin.clone() });
            }
        }
        Ok(json!({}))
    }

    fn origin(&self, id: Option<&str>, own: Option<Block>, any_status: bool, host: &Host) -> Result<Origin> {
        let places = &self.args.places;
        let row = id.map(|id| find_row(id, places)).transpose().map_err(Stop::into_failure)?;
        if let Some(result) =
            row.as_ref().map(|row| &row.result).filter(|row| row.status != "passed" && !any_status)
        {
            fail!("`{}` is {}, and only passed rows open without `any_status`", result.id, result.status);
        }
        let changes = laid(self.environment.clone(), &own.unwrap_or_default());
        Origin::new(row, &changes, places, self.registry, host).map_err(Stop::into_failure)
    }

    fn snapshots(&self) -> MutexGuard<'_, HashMap<String, Origin>> {
        self.snapshots.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(super) fn not_open() -> Failure {
    Failure::new("no sandbox of this name is open")
}

fn no_snapshot(name: &str) -> Failure {
    Failure::new(format!("there is no snapshot `{name}`"))
}
