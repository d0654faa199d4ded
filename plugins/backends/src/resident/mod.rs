//! A sandbox's resident process, and the protocol for talking to it.
//!
//! The resident process is a helper that lives as long as its sandbox, and starts each command in it. The "owner" is
//! the prebake process that opened the sandbox. Only a process with one thread can enter namespaces, so the owner
//! starts this binary again, with a socket as its standard input.
//!
//! The owner first sends a description of the namespaces and mounts that it wants. The resident process sets them up,
//! and answers whether that worked. Each later [`Message`] is one byte, which may carry file descriptors. When the
//! socket closes, for whatever reason, the sandbox ends.

mod client;
mod cpu_wait;
mod monitor;
mod processes;
mod renames;
mod runner;
mod server;
mod signals;

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;

use prebake_api::Command;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub(crate) use self::client::ResidentProcess;
pub(crate) use self::server::main;

/// The first argument that makes this binary act as a resident process.
pub(crate) const SUBCOMMAND: &str = "__sandbox";

/// A message on the sandbox's socket. The owner sends all but `Ended`. To "echo" a message, the resident process sends
/// the same byte back.
#[derive(Clone, Copy, PartialEq)]
enum Message {
    /// Runs a command. The message carries four file descriptors: a socket for the [`RunRequest`] and the [`RunReply`],
    /// and the three standard streams.
    Run,
    /// Stops all of the sandbox's processes. It is echoed once they have stopped.
    Pause,
    /// Undoes `Pause`. It is echoed once that is done.
    Resume,
    /// Kills all of the sandbox's processes but the resident one.
    KillAll,
    /// Sends SIGCONT to the runner, which is the process that waits for the current command. The command may have
    /// suspended the runner, for example with `kill -STOP -1`.
    WakeRunner,
    /// Carries the read end of a pipe, whose content is to be read and dropped.
    DiscardOutput,
    /// Is echoed at once, which shows that the resident process is alive.
    Ping,
    /// The resident process sends this last, once all commands have ended.
    Ended,
}

impl Message {
    /// Decodes a byte that the owner has sent.
    fn from_byte(byte: u8) -> Option<Self> {
        use Message::*;
        let messages = [Run, Pause, Resume, KillAll, WakeRunner, DiscardOutput, Ping];
        messages.into_iter().find(|message| *message as u8 == byte)
    }
}

#[derive(Serialize, Deserialize)]
struct RunRequest {
    command: Command,
    /// Whether standard input becomes the command's controlling terminal.
    has_terminal: bool,
}

/// The command's exit code, or the reason why it could not start.
type RunReply = Result<i32, String>;

/// Sends `value` as JSON, preceded by its length in four bytes.
fn send_json(mut socket: &UnixStream, value: &impl Serialize) -> io::Result<()> {
    let body = serde_json::to_vec(value)?;
    let length = (body.len() as u32).to_le_bytes();
    socket.write_all(&[&length, body.as_slice()].concat())
}

fn receive_json<T: DeserializeOwned>(mut socket: &UnixStream) -> io::Result<T> {
    let mut length = [0; 4];
    socket.read_exact(&mut length)?;
    let mut body = vec![0; u32::from_le_bytes(length) as usize];
    socket.read_exact(&mut body)?;
    Ok(serde_json::from_slice(&body)?)
}
