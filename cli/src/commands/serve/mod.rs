//! `prebake serve`: live sandboxes for another program, over lines of JSON. `docs/sandboxes.md` has the protocol.

mod ops;
mod request;

use std::collections::HashMap;
use std::io::{self, BufReader};
use std::os::fd::AsFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Sender};
use std::thread::Scope;

use prebake_api::{CancelToken, Failure, Host, Registry, Result, fail};
use prebake_util::process;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde_json::{Value, json};

use self::ops::{Server, not_open};
use self::request::{Line, Op, Request};
use crate::args::{self, ServeArgs};
use crate::{Outcome, print_line, signals};

/// The way to one thread, which does its requests in order.
#[derive(Clone)]
struct Queue {
    /// Each operation comes with the `id` to answer it with.
    requests: Sender<(Value, Op)>,
    /// This breaks off what the thread is doing.
    closed: Arc<AtomicBool>,
}

/// Hands each request to the thread of its sandbox.
struct Router<'scope, 'env> {
    scope: &'scope Scope<'scope, 'env>,
    server: &'env Server<'env>,
    host: &'env Host,
    sandboxes: HashMap<String, Queue>,
    /// Each thread holds a clone of this until it ends.
    alive: Arc<()>,
}

pub fn main(args: &ServeArgs, registry: &Registry) -> Outcome {
    let stop = signals::flag()?;
    let host = args::host(args.sandbox.offline, CancelToken::new(stop.clone()))?;
    let server = Server::new(args, registry)?;
    if let Ok(store) = args.sandbox.places.store(None) {
        store.sweep();
    }
    let served = std::thread::scope(|scope| -> Result<()> {
        let mut input = BufReader::new(std::fs::File::from(io::stdin().as_fd().try_clone_to_owned()?));
        let mut router =
            Router { scope, server: &server, host: &host, sandboxes: HashMap::new(), alive: Arc::new(()) };
        loop {
            if input.buffer().is_empty() {
                process::wait(io::stdin().as_fd(), None, &host.cancel)?;
            }
            let Request { id, sandbox, op } = match request::read(&mut input)? {
                Line::Request(request) => *request,
                Line::Blank => continue,
                Line::End => break,
            };
            if let Err(failure) = op.and_then(|op| router.route(&id, &sandbox, op)) {
                answer(id, Err(failure));
            }
        }
        router.sandboxes.clear();
        outlast(&router.alive, &stop);
        Ok(())
    });
    // A signal is one of the ways in which its owner ends it.
    if host.cancel.stopped() && served.is_err() { Ok(crate::INTERRUPTED) } else { Ok(served.map(|()| 0)?) }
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
    print_line(line);
}

/// Turns a panic into a failure, since the caller would otherwise wait for its answer for ever.
fn catching_panics(work: impl FnOnce() -> Result<Value>) -> Result<Value> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(Failure::new("prebake has a bug: its standard error has the details")))
}

impl Router<'_, '_> {
    fn route(&mut self, id: &Value, sandbox: &Value, op: Op) -> Result<()> {
        let queue = match (sandbox.as_str(), &op) {
            _ if !op.needs_sandbox() => self.start_thread()?,
            (None, _) => fail!("bad request: `sandbox` must be a name"),
            (Some(name), Op::Close { now }) => {
                let queue = self.sandboxes.remove(name).ok_or_else(not_open)?;
                queue.closed.store(*now, Ordering::Relaxed);
                queue
            }
            (Some(name), Op::Open { .. }) if !self.sandboxes.contains_key(name) => {
                let queue = self.start_thread()?;
                self.sandboxes.insert(name.to_owned(), queue.clone());
                queue
            }
            (Some(name), _) => self.sandboxes.get(name).cloned().ok_or_else(not_open)?,
        };
        queue.requests.send((id.clone(), op)).map_err(|_| not_open())
    }

    /// The thread ends, and closes its sandbox, when its queue is dropped.
    fn start_thread(&self) -> Result<Queue> {
        let (requests, received) = mpsc::channel();
        let closed = Arc::<AtomicBool>::default();
        let host = Host { cancel: self.host.cancel.clone().or(closed.clone()), ..self.host.clone() };
        let server = self.server;
        let alive = self.alive.clone();
        let thread = std::thread::Builder::new().spawn_scoped(self.scope, move || {
            let mut sandbox = None;
            for (id, op) in received {
                answer(id, catching_panics(|| server.perform(op, &mut sandbox, &host)));
            }
            drop((sandbox, alive));
        });
        thread.map_err(|error| process::cannot_start("a thread for the request", error))?;
        Ok(Queue { requests, closed })
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_panic_becomes_an_answer() {
        let answer = super::catching_panics(|| panic!("a bug"));
        assert!(answer.is_err_and(|failure| failure.message.starts_with("prebake has a bug")));
    }
}
