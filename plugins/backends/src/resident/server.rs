//! The main loop of a sandbox's resident process, the helper that lives as long as the sandbox does.
//!
//! The loop reads messages from the prebake process that opened the sandbox, and forks one "runner" process for each
//! command. The resident process never starts a thread, which is what makes forking safe.

use std::fs::File;
use std::io::{self, IoSliceMut, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::ExitCode;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::retry_on_intr;
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, recvmsg};
use rustix::process::{
    DumpableBehavior, Signal, WaitOptions, getpid, kill_process, set_child_subreaper, set_dumpable_behavior,
    wait,
};

use super::signals::{Pause, kill_descendants};
use super::{Message, receive_json, renames, runner, send_json};
use crate::isolation::Isolation;
use crate::seccomp::RenameListener;
use crate::syscalls;

/// The entry point of the resident process. It must be called right after the process starts, instead of prebake's
/// usual command-line handling.
#[allow(unsafe_code)]
pub(crate) fn main() -> ExitCode {
    // SAFETY: the process has just started, and has opened nothing.
    unsafe { syscalls::close_inherited_fds() };
    if isolate_and_serve().is_ok() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Enters the namespaces that the first message asks for, replies whether that worked, and then handles messages. The
/// messages arrive on standard input, which is a socket.
fn isolate_and_serve() -> io::Result<()> {
    let socket = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    syscalls::redirect_stdin_to_null()?;
    let setup_result = receive_json::<Isolation>(&socket)?.apply();
    send_json(&socket, &setup_result.as_ref().map(drop))?;
    match setup_result {
        Ok(rename_listener) => serve(socket, rename_listener),
        Err(_) => Ok(()),
    }
}

/// Handles messages until the socket closes, and then kills all that is left in the sandbox.
#[allow(unsafe_code)]
fn serve(mut socket: UnixStream, rename_listener: Option<RenameListener>) -> io::Result<()> {
    let has_pid_namespace = getpid().is_init();
    if has_pid_namespace {
        // Commands must not be able to trace this process, or to open its descriptors through `/proc`.
        set_dumpable_behavior(DumpableBehavior::NotDumpable)?;
    } else {
        set_child_subreaper(Some(getpid()))?;
    }
    // Without a PID namespace, a signal to all processes would reach all of the user's processes.
    let kill_all = || if has_pid_namespace { syscalls::signal_all(Signal::KILL) } else { kill_descendants() };
    // SAFETY: the resident process has a single thread.
    let fork = || unsafe { syscalls::fork() };
    syscalls::enable_auto_reap();

    let mut current_runner = None;
    let mut current_pause = None;
    while let Some((message, mut fds)) = receive_message(&socket, rename_listener.as_ref()) {
        match message {
            Message::Run => {
                let Ok([control, stdin, stdout, stderr]) = <[OwnedFd; 4]>::try_from(fds) else { break };
                let control = UnixStream::from(control);
                match fork() {
                    Ok(Some(child)) => current_runner = Some(child),
                    // This is the child.
                    Ok(None) => {
                        drop(socket);
                        runner::send_reply(&control, runner::run(&control, [stdin, stdout, stderr]));
                        std::process::exit(0);
                    }
                    Err(error) => runner::send_reply(&control, Err(error)),
                }
            }
            Message::DiscardOutput => {
                // A child drains the pipe, for as long as any process writes to it.
                if let Some(pipe) = fds.pop()
                    && let Ok(None) = fork()
                {
                    drop(socket);
                    let _ = io::copy(&mut File::from(pipe), &mut io::sink());
                    std::process::exit(0);
                }
            }
            Message::WakeRunner => {
                if let Some(pid) = current_runner {
                    let _ = kill_process(pid, Signal::CONT);
                }
            }
            Message::KillAll => kill_all(),
            Message::Pause => current_pause = Some(Pause::begin()),
            Message::Resume => {
                if let Some(pause) = current_pause.take() {
                    pause.resume();
                }
            }
            Message::Ping | Message::Ended => {}
        }
        let needs_acknowledgement = matches!(message, Message::Pause | Message::Resume | Message::Ping);
        if needs_acknowledgement && socket.write_all(&[message as u8]).is_err() {
            break;
        }
    }
    kill_all();
    if has_pid_namespace {
        // Since children are reaped automatically, this call returns only once no child is left.
        let _ = retry_on_intr(|| wait(WaitOptions::empty()));
    }
    socket.write_all(&[Message::Ended as u8])
}

/// Returns the next message with the file descriptors that it carries, or `None` once the socket has closed. The
/// renames of commands are answered during the wait.
fn receive_message(
    socket: &UnixStream,
    listener: Option<&RenameListener>,
) -> Option<(Message, Vec<OwnedFd>)> {
    while let Some(listener) = listener {
        let mut fds = [PollFd::new(socket, PollFlags::IN), PollFd::new(listener, PollFlags::IN)];
        retry_on_intr(|| poll(&mut fds, None)).ok()?;
        if !fds[0].revents().is_empty() {
            break;
        }
        renames::answer_next(listener);
    }
    let mut byte = [0];
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(4))];
    let mut ancillary = RecvAncillaryBuffer::new(&mut space);
    let received = retry_on_intr(|| {
        recvmsg(socket, &mut [IoSliceMut::new(&mut byte)], &mut ancillary, RecvFlags::CMSG_CLOEXEC)
    });
    if received.ok()?.bytes != 1 {
        return None;
    }
    let message = Message::from_byte(byte[0])?;
    match ancillary.drain().next() {
        Some(RecvAncillaryMessage::ScmRights(fds)) => Some((message, fds.collect())),
        _ => Some((message, Vec::new())),
    }
}
