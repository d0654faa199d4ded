//! The server behind `prebake serve`, which keeps sandboxes open for a client program. Each request and each answer is
//! one line of JSON. `docs/sandboxes.md` describes the protocol.
//!
//! This file reads the requests and routes them to threads. Each sandbox has a thread that handles its requests in
//! order, so different sandboxes work concurrently.

mod capacity;
mod request;
mod server;

use std::collections::HashMap;
use std::fs::File;
use std::io::BufReader;
use std::os::fd::{AsFd, BorrowedFd};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Sender};
use std::thread::Scope;

use prebake_api::{Failure, Host, Result, fail};
use prebake_util::process;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde_json::{Value, json};

use self::request::{Line, Operation, Request};
pub use self::server::Server;
use self::server::not_open_error;

/// How often the server checks whether the last requests have been answered, once its input has ended.
const SHUTDOWN_POLL_INTERVAL: Timespec = Timespec { tv_sec: 0, tv_nsec: 5_000_000 };

/// The server's connection to its client.
#[derive(Clone, Copy)]
pub struct Connection<'a> {
    pub input: &'a File,
    /// Sends one answer as a line. Several threads call it concurrently.
    pub send_line: fn(String),
    /// The file that `send_line` writes to. It is polled to notice that the client has exited.
    pub output: BorrowedFd<'a>,
}

/// Hands each request to the thread of its sandbox.
struct Router<'scope, 'env> {
    scope: &'scope Scope<'scope, 'env>,
    server: &'env Server<'env>,
    connection: Connection<'env>,
    host: &'env Host,
    /// The thread of each open sandbox, by the name that the client gave the sandbox.
    sandboxes: HashMap<String, ThreadHandle>,
    /// Counts the running threads through its reference count. Each thread holds a clone of this `Arc` until the thread
    /// ends.
    thread_counter: Arc<()>,
}

/// A handle to one thread. When all its handles are dropped, the thread finishes its requests and closes its sandbox.
#[derive(Clone)]
struct ThreadHandle {
    /// The thread's queue. Each item is the id of a request and the operation that the request asks for.
    requests: Sender<(Value, Operation)>,
    /// Setting this flag cancels what the thread is doing.
    abort: Arc<AtomicBool>,
}

/// Answers requests until the input ends or `stop` is set. Setting `stop` must also cancel `host.cancel`.
pub fn serve(server: &Server<'_>, connection: Connection<'_>, host: &Host, stop: &AtomicBool) -> Result<()> {
    std::thread::scope(|scope| {
        let mut router = Router {
            scope,
            server,
            connection,
            host,
            sandboxes: HashMap::new(),
            thread_counter: Arc::new(()),
        };
        let mut input = BufReader::new(connection.input);
        loop {
            // A blocking read could not be cancelled, so this first waits for input in a way that can be cancelled.
            if input.buffer().is_empty() {
                process::wait(connection.input.as_fd(), None, &host.cancel)?;
            }
            let Request { id, sandbox, operation } = match request::read(&mut input)? {
                Line::Request(request) => *request,
                Line::Blank => continue,
                Line::EndOfInput => break,
            };
            if let Err(failure) = operation.and_then(|operation| router.route(&id, &sandbox, operation)) {
                connection.answer(id, Err(failure));
            }
        }
        // Dropping the handles lets each thread finish its queued requests and exit. If the client hangs up in the
        // meantime, nobody will read the answers, so the threads are cancelled.
        router.sandboxes.clear();
        while Arc::strong_count(&router.thread_counter) > 1 {
            if connection.wait_for_hangup(&SHUTDOWN_POLL_INTERVAL) {
                stop.store(true, Ordering::Relaxed);
                break;
            }
        }
        Ok(())
    })
}

impl Connection<'_> {
    fn answer(&self, request_id: Value, result: Result<Value>) {
        let mut answer = result.unwrap_or_else(|failure| json!({"error": failure.message}));
        answer["id"] = request_id;
        (self.send_line)(answer.to_string());
    }

    /// Returns whether the client closed its end of the output within `timeout`.
    fn wait_for_hangup(&self, timeout: &Timespec) -> bool {
        // With no flags, `poll` reports only errors and hangups.
        poll(&mut [PollFd::new(&self.output, PollFlags::empty())], Some(timeout)).is_ok_and(|ready| ready > 0)
    }
}

impl Router<'_, '_> {
    /// Sends `operation` to the thread of the named sandbox. An operation that opens a new sandbox, or that needs no
    /// sandbox, gets a new thread.
    fn route(&mut self, request_id: &Value, sandbox_name: &Value, operation: Operation) -> Result<()> {
        let thread = match (sandbox_name.as_str(), &operation) {
            _ if !operation.needs_sandbox() => self.start_thread()?,
            (None, _) => fail!("bad request: `sandbox` must be a name"),
            (Some(name), Operation::Close { now }) => {
                let thread = self.sandboxes.remove(name).ok_or_else(not_open_error)?;
                thread.abort.store(*now, Ordering::Relaxed);
                thread
            }
            (Some(name), Operation::Open(_)) if !self.sandboxes.contains_key(name) => {
                let thread = self.start_thread()?;
                self.sandboxes.insert(name.to_owned(), thread.clone());
                thread
            }
            (Some(name), _) => self.sandboxes.get(name).cloned().ok_or_else(not_open_error)?,
        };
        thread.requests.send((request_id.clone(), operation)).map_err(|_| not_open_error())
    }

    fn start_thread(&self) -> Result<ThreadHandle> {
        let Self { server, connection, .. } = *self;
        let (requests, receiver) = mpsc::channel();
        let abort = Arc::<AtomicBool>::default();
        let host =
            Host { cancel: self.host.cancel.clone().with_stop_flag(abort.clone()), ..self.host.clone() };
        let thread_counter = self.thread_counter.clone();
        let thread = std::thread::Builder::new().spawn_scoped(self.scope, move || {
            let mut sandbox = None;
            for (request_id, operation) in receiver {
                connection.answer(request_id, catch_panic(|| server.perform(operation, &mut sandbox, &host)));
            }
            // The thread counts as running until its sandbox has been closed.
            drop(sandbox);
            drop(thread_counter);
        });
        thread.map_err(|error| process::cannot_start("a thread for the request", error))?;
        Ok(ThreadHandle { requests, abort })
    }
}

/// Turns a panic into a failure, since the client would otherwise wait for its answer for ever.
fn catch_panic(work: impl FnOnce() -> Result<Value>) -> Result<Value> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(Failure::new("prebake has a bug: its standard error has the details")))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_panic_becomes_an_answer() {
        let answer = super::catch_panic(|| panic!("a bug"));
        assert!(answer.is_err_and(|failure| failure.message.starts_with("prebake has a bug")));
    }
}
