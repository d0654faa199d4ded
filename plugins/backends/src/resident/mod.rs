//! The resident process of a sandbox, and the conversation with it.
//!
//! The owner starts this binary again with a socket as its standard input, since namespaces can be entered
//! only by a process with one thread. Over the socket go the layout and its answer, then one message of
//! file descriptors per command. When the socket closes, for whatever reason, the sandbox ends.

mod client;
mod guard;
mod server;
#[allow(unsafe_code)]
pub(crate) mod sys;

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;

use prebake_api::Command;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub(crate) use self::client::Resident;
pub(crate) use self::guard::held;
pub(crate) use self::server::main;

pub(crate) const HELPER: &str = "__sandbox";

/// The byte that starts each message after the layout. A command's comes with its file descriptors.
const COMMAND: u8 = 0;
/// These two are for all of the sandbox's processes, and are sent back once they are done.
const PAUSE: u8 = 1;
const RESUME: u8 = 2;
/// This one ends them, and has no answer.
const END_ALL: u8 = 3;

/// Why a sandbox could not be set up.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Refusal {
    Namespaces(String),
    Overlay(String),
    Other(String),
}

#[derive(Serialize, Deserialize)]
struct Request {
    command: Command,
    /// Standard input becomes the controlling terminal.
    terminal: bool,
}

/// The exit code, or why the command could not start.
type Reply = Result<i32, String>;

fn send(mut socket: &UnixStream, message: &impl Serialize) -> io::Result<()> {
    let body = serde_json::to_vec(message)?;
    socket.write_all(&[&(body.len() as u32).to_le_bytes(), &body[..]].concat())
}

fn receive<T: DeserializeOwned>(mut socket: &UnixStream) -> io::Result<T> {
    let mut length = [0; 4];
    socket.read_exact(&mut length)?;
    let mut body = vec![0; u32::from_le_bytes(length) as usize];
    socket.read_exact(&mut body)?;
    Ok(serde_json::from_slice(&body)?)
}
