//! The resident process of a sandbox, and the conversation with it.
//!
//! The owner starts this binary again with a socket as its standard input, since namespaces can be entered
//! only by a process with one thread. Over the socket go the layout and its answer, then one message of
//! file descriptors per command. When the socket closes, for whatever reason, the sandbox ends.

pub(crate) mod backstop;
mod client;
mod cpu_wait;
mod guard;
mod pause;
mod processes;
mod server;
#[allow(unsafe_code)]
pub(crate) mod sys;

use std::io::{self, Read, Write};
use std::num::NonZeroU32;
use std::os::unix::net::UnixStream;

use prebake_api::Command;
use prebake_util::process;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub(crate) use self::client::Resident;
pub(crate) use self::server::main;
use crate::native::Layout;

pub(crate) const HELPER: &str = "__sandbox";

/// The byte that starts each message after the layout. A command's comes with its file descriptors.
const COMMAND: u8 = 0;
/// These two are for all of the sandbox's processes, and are sent back once they are done.
const PAUSE: u8 = 1;
const RESUME: u8 = 2;
/// This one ends them, and has no answer.
const END_ALL: u8 = 3;
/// Has the present command's runner go on, if the command has stopped it. It has no answer.
const WAKE: u8 = 4;
/// Comes with the read end of a pipe, whose content is to be dropped. It has no answer.
const DISCARD: u8 = 5;
/// Is sent back at once, which shows that the resident process is alive.
const PING: u8 = 6;
/// The resident process's last word, once all commands have ended.
const ENDED: u8 = 7;

/// The namespaces that the resident process enters.
#[derive(Serialize, Deserialize)]
pub(crate) enum Isolation {
    /// It stays in those that it was started in.
    Inherited,
    Network,
    NetworkAndProcesses {
        max_processes: Option<NonZeroU32>,
    },
    Full(Layout),
}

/// Why a sandbox could not be set up.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Refusal {
    Namespaces(String),
    Overlay(String),
    Other(String),
}

impl Refusal {
    /// A refusal of this `kind`, unless something has run out, which is no sign that the host lacks a feature.
    pub fn of(doing: impl std::fmt::Display, error: impl Into<io::Error>, kind: fn(String) -> Self) -> Self {
        let error = error.into();
        match process::shortage(&error) {
            Some(shortage) => Self::Other(format!("{shortage}: {error}")),
            None => kind(format!("{doing}: {error}")),
        }
    }

    pub fn cause(self) -> String {
        let (Self::Namespaces(cause) | Self::Overlay(cause) | Self::Other(cause)) = self;
        cause
    }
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
