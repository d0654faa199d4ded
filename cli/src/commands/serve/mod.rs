//! `prebake serve`: live sandboxes for another program, over lines of JSON. `docs/sandboxes.md` has the protocol.

mod ops;

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader};
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, SendError, Sender};
use std::sync::{Arc, Mutex};

use prebake_api::{Explain, Host, Registry, Result, Watch, fail, process};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde_json::{Value, json};

use self::ops::{Op, Server, not_open};
use crate::args::{self, SandboxArgs};
use crate::{Outcome, say, signals};

/// An operation, and the `id` to answer it with.
type Request = (Value, Op);

/// One end of a sandbox's queue, and the flag that breaks off what it is doing.
type Queue<End> = (End, Arc<AtomicBool>);

pub fn main(args: &SandboxArgs, registry: &Registry) -> Outcome {
    let stop = signals::flag()?;
    let host = args::host(args.offline, Watch::new(stop.clone()))?;
    let server = Server { args, environment: args.backend.block()?, registry, snapshots: Mutex::default() };
    args.places.store(None).iter().for_each(|store| store.sweep());
    // Each sandbox takes a few descriptors.
    let mut files = rustix::process::getrlimit(rustix::process::Resource::Nofile);
    files.current = files.maximum.map(|most| most.min(1 << 16)).max(files.current);
    let _ = rustix::process::setrlimit(rustix::process::Resource::Nofile, files);
    let served = std::thread::scope(|scope| -> Result<()> {
        let (mut input, mut line) =
            (BufReader::new(std::fs::File::from(io::stdin().as_fd().try_clone_to_owned()?)), Vec::new());
        let (mut sandboxes, alive) = (HashMap::new(), Arc::new(()));
        loop {
            if input.buffer().is_empty() {
                process::wait(io::stdin().as_fd(), None, &host.watch)?;
            }
            line.clear();
            if input.read_until(b'\n', &mut line)? == 0 {
                break;
            } else if let Some((requests, closed)) = route(&line, &mut sandboxes) {
                let host = Host { watch: host.watch.clone().or(closed), ..host.clone() };
                let (server, alive, mut live) = (&server, alive.clone(), None);
                std::thread::Builder::new().spawn_scoped(scope, move || {
                    requests.iter().for_each(|(id, op)| answer(id, server.perform(op, &mut live, &host)));
                    drop((live, alive));
                })?;
            }
        }
        drop(sandboxes);
        outlast(&alive, &stop);
        Ok(())
    });
    // A signal is one of the ways in which its owner ends it.
    if host.watch.stopped() && served.is_err() { Ok(crate::INTERRUPTED) } else { Ok(served.map(|()| 0)?) }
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
    let line = answer.to_string();
    say(line);
}

/// Queues a request for its sandbox. If it needs a thread of its own, this returns the new queue.
fn route(
    line: &[u8],
    sandboxes: &mut HashMap<String, Queue<Sender<Request>>>,
) -> Option<Queue<Receiver<Request>>> {
    if line.trim_ascii().is_empty() {
        return None;
    }
    let mut fields = serde_json::from_slice::<serde_json::Map<String, Value>>(line);
    let [id, name] = ["id", "sandbox"]
        .map(|key| fields.as_mut().ok().and_then(|fields| fields.remove(key)).unwrap_or_default());
    let route = || {
        let op: Op =
            fields.and_then(|fields| serde_json::from_value(fields.into())).explain("bad request")?;
        let name = match name.as_str() {
            _ if !op.needs_sandbox() => None,
            Some(name) => Some(name),
            None => fail!("bad request: `sandbox` must be a name"),
        };
        let queue = match op {
            Op::Close { now } => {
                let queue = name.and_then(|name| sandboxes.remove(name));
                queue.inspect(|(_, closed)| closed.store(now, Ordering::Relaxed))
            }
            _ => name.and_then(|name| sandboxes.get(name).cloned()),
        };
        match queue {
            Some((queue, _)) => {
                queue.send((id.clone(), op)).map(|()| None).map_err(|SendError(_)| not_open())
            }
            None if name.is_none() || matches!(op, Op::Open { .. }) => {
                let ((queue, requests), closed) = (mpsc::channel(), Arc::<AtomicBool>::default());
                let _ = queue.send((id.clone(), op));
                sandboxes.extend(name.map(|name| (name.to_owned(), (queue, closed.clone()))));
                Ok(Some((requests, closed)))
            }
            None => Err(not_open()),
        }
    };
    route().unwrap_or_else(|failure| {
        answer(id.clone(), Err(failure));
        None
    })
}
