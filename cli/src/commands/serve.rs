//! `prebake serve`: live sandboxes for another program, over lines of JSON. `docs/sandboxes.md` has the protocol.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader};
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, SendError, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use prebake_api::{Explain, Failure, Host, Registry, Result, Session, Watch, fail, process};
use prebake_core::{BackendChoice, Engine, Image, Store};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde::Deserialize;
use serde_json::{Value, json};

use super::exec::{captured, find_row};
use crate::args::{self, SandboxArgs};
use crate::{Outcome, say, signals};

/// One argument may not exceed 128 KiB.
const LONG_COMMAND: usize = 100_000;

#[derive(Deserialize)]
#[serde(tag = "op", rename_all = "lowercase", deny_unknown_fields)]
enum Op {
    Open {
        row: Option<String>,
        snapshot: Option<String>,
        #[serde(default)]
        network: bool,
    },
    Execute {
        command: String,
        timeout: Option<f64>,
    },
    Reset {},
    Snapshot {
        snapshot: String,
    },
    Close {},
    Forget {
        snapshot: String,
    },
}

/// An operation, and the `id` to answer it with.
type Request = (Value, Op);

/// An image, and all that it takes to start it.
#[derive(Clone)]
struct Origin {
    store: Arc<Store>,
    backend: BackendChoice,
    image: Image,
}

struct Server<'a> {
    args: &'a SandboxArgs,
    registry: &'a Registry,
    host: Host,
    snapshots: Mutex<HashMap<String, Origin>>,
}

pub fn main(args: &SandboxArgs, registry: &Registry) -> Outcome {
    let stop = signals::flag()?;
    let server = Server {
        args,
        registry,
        host: args::host(args.offline, Watch::new(stop.clone()))?,
        snapshots: Mutex::default(),
    };
    std::thread::scope(|scope| -> Result<()> {
        let (mut input, mut line) =
            (BufReader::new(std::fs::File::from(io::stdin().as_fd().try_clone_to_owned()?)), Vec::new());
        let (mut sandboxes, alive) = (HashMap::new(), Arc::new(()));
        loop {
            if input.buffer().is_empty() {
                process::wait(io::stdin().as_fd(), None, &server.host.watch)?;
            }
            line.clear();
            if input.read_until(b'\n', &mut line)? == 0 {
                break;
            } else if let Some(requests) = server.route(&line, &mut sandboxes) {
                let (server, alive) = (&server, alive.clone());
                std::thread::Builder::new().spawn_scoped(scope, move || {
                    server.attend(&requests);
                    drop(alive);
                })?;
            }
        }
        drop(sandboxes);
        outlast(&alive, &stop);
        Ok(())
    })?;
    Ok(0)
}

/// After the last request, waits for the answers, unless nobody is left to read them.
fn outlast(alive: &Arc<()>, stop: &AtomicBool) {
    let (stdout, tick) = (io::stdout(), Timespec { tv_sec: 0, tv_nsec: 5_000_000 });
    while Arc::strong_count(alive) > 1 {
        if poll(&mut [PollFd::new(&stdout, PollFlags::empty())], Some(&tick)).is_ok_and(|ready| ready > 0) {
            return stop.store(true, Ordering::Relaxed);
        }
    }
}

fn answer(id: Value, result: Result<Value>) {
    let mut answer = result.unwrap_or_else(|failure| json!({"error": failure.message}));
    answer["id"] = id;
    say(answer);
}

impl Server<'_> {
    /// Queues a request for its sandbox. If it opens one, this returns the new queue.
    fn route(
        &self,
        line: &[u8],
        sandboxes: &mut HashMap<String, Sender<Request>>,
    ) -> Option<Receiver<Request>> {
        if line.trim_ascii().is_empty() {
            return None;
        }
        let mut fields = serde_json::from_slice::<serde_json::Map<String, Value>>(line);
        let [id, name] = ["id", "sandbox"]
            .map(|key| fields.as_mut().ok().and_then(|fields| fields.remove(key)).unwrap_or_default());
        let route = || {
            let op =
                fields.and_then(|fields| serde_json::from_value(fields.into())).explain("bad request")?;
            if let Op::Forget { snapshot } = &op {
                self.snapshots().remove(snapshot).ok_or_else(|| no_snapshot(snapshot))?;
                answer(id.clone(), Ok(json!({})));
                return Ok(None);
            }
            let Some(name) = name.as_str() else { fail!("bad request: `sandbox` must be a name") };
            let queue = if matches!(op, Op::Close {}) {
                sandboxes.remove(name)
            } else {
                sandboxes.get(name).cloned()
            };
            let request = (id.clone(), op);
            match queue {
                Some(queue) => queue.send(request).map(|()| None).map_err(|SendError(_)| not_open()),
                None if matches!(request.1, Op::Open { .. }) => {
                    let (queue, requests) = mpsc::channel();
                    let _ = queue.send(request);
                    sandboxes.insert(name.to_owned(), queue);
                    Ok(Some(requests))
                }
                None => Err(not_open()),
            }
        };
        route().unwrap_or_else(|failure| {
            answer(id.clone(), Err(failure));
            None
        })
    }

    /// Does what is asked of one sandbox, in order.
    fn attend(&self, requests: &Receiver<Request>) {
        let mut live = None;
        for (id, op) in requests {
            answer(id, self.perform(op, &mut live));
        }
    }

    fn perform(&self, op: Op, live: &mut Option<(Session, Origin, bool)>) -> Result<Value> {
        match (op, &mut *live) {
            (Op::Open { .. }, Some(_)) => fail!("a sandbox of this name is open already"),
            (Op::Open { row, snapshot, network }, None) => {
                let origin = self.origin(row, snapshot)?;
                let session = self.engine(&origin).open(&origin.image, network)?;
                return Ok(json!({"warnings": live.insert((session, origin, network)).0.limits()}));
            }
            (_, None) | (Op::Forget { .. }, _) => return Err(not_open()),
            (Op::Execute { command, timeout }, Some((session, ..))) => {
                let limit = timeout.map(Duration::try_from_secs_f64).transpose().explain("bad `timeout`")?;
                return match command.len() < LONG_COMMAND {
                    true => captured(session, &["bash", "-c", &command], limit),
                    false => session
                        .put("command.sh", command)
                        .and_then(|file| captured(session, &["bash", &file], limit)),
                };
            }
            (Op::Reset {}, Some((session, origin, network))) => {
                *session = self.engine(origin).open(&origin.image, *network)?
            }
            (Op::Snapshot { snapshot }, Some((session, origin, _))) => {
                let image = self.engine(origin).snapshot(&origin.image, session)?;
                self.snapshots().insert(snapshot, Origin { image, ..origin.clone() });
            }
            (Op::Close {}, _) => *live = None,
        }
        Ok(json!({}))
    }

    fn origin(&self, row: Option<String>, snapshot: Option<String>) -> Result<Origin> {
        match (row, snapshot) {
            (None, Some(name)) => self.snapshots().get(&name).cloned().ok_or_else(|| no_snapshot(&name)),
            (Some(id), None) => {
                let (row, store, backend) =
                    find_row(&id, self.args, self.registry).map_err(|stop| stop.into_failure())?;
                let mut origin = Origin { store: Arc::new(store), backend, image: Image::default() };
                origin.image = self.engine(&origin).image(&row)?;
                Ok(origin)
            }
            _ => fail!("bad request: `open` needs either `row` or `snapshot`"),
        }
    }

    fn engine<'a>(&'a self, origin: &'a Origin) -> Engine<'a> {
        Engine { registry: self.registry, store: &origin.store, backend: &origin.backend, host: &self.host }
    }

    fn snapshots(&self) -> MutexGuard<'_, HashMap<String, Origin>> {
        self.snapshots.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn not_open() -> Failure {
    Failure::new("no sandbox of this name is open")
}

fn no_snapshot(name: &str) -> Failure {
    Failure::new(format!("there is no snapshot `{name}`"))
}
