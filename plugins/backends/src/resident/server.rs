//! The resident process. It forks one runner per command, which adopts that command's orphans, so that a
//! timeout ends all that the command started and nothing that earlier commands did.

use std::fs::File;
use std::io::{self, IoSliceMut, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::{Command, ExitCode, ExitStatus};
use std::sync::atomic::{AtomicBool, Ordering};

use prebake_api::process::{exit_code, which_in};
use rustix::io::retry_on_intr;
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, recvmsg};
use rustix::process::{
    DumpableBehavior, Pid, Signal, WaitOptions, getpgid, getpgrp, getpid, kill_process, kill_process_group,
    set_child_subreaper, set_dumpable_behavior, wait, waitpid,
};

use super::{COMMAND, END_ALL, PAUSE, Refusal, Reply, Request, receive, send, sys};
use crate::native::Layout;

pub(crate) fn main() -> ExitCode {
    sys::close_inherited();
    if serve().is_ok() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

fn serve() -> io::Result<()> {
    let socket = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    let layout: Option<Layout> = receive(&socket)?;
    let entered = match &layout {
        Some(layout) => layout.enter(),
        None => set_child_subreaper(Some(getpid())).map_err(|error| Refusal::Other(error.to_string())),
    };
    send(&socket, &entered)?;
    if entered.is_err() {
        return Ok(());
    }
    // Outside a namespace of its own, a signal to all would reach all of the user's processes.
    let is_first = getpid().is_init();
    let end_all = || if is_first { sys::signal_all(Signal::KILL) } else { kill_descendants() };
    if is_first {
        set_dumpable_behavior(DumpableBehavior::NotDumpable)?;
    }
    sys::auto_reap(true);
    while let Some((kind, fds)) = receive_message(&socket) {
        let Ok([control, stdin, stdout, stderr]) = <[OwnedFd; 4]>::try_from(fds) else {
            if kind == END_ALL {
                end_all();
                continue;
            } else if is_first && kind != COMMAND {
                sys::signal_all(if kind == PAUSE { Signal::STOP } else { Signal::CONT });
            }
            (&socket).write_all(&[kind])?;
            continue;
        };
        if let Ok(None) = sys::fork() {
            let control = UnixStream::from(control);
            let reply: Reply = run(&control, [stdin, stdout, stderr]).map_err(|error| error.to_string());
            let _ = send(&control, &reply);
            std::process::exit(0);
        }
    }
    end_all();
    if is_first {
        // With no zombies kept, this returns once no child is left.
        let _ = retry_on_intr(|| wait(WaitOptions::empty()));
    }
    (&socket).write_all(&[0])
}

fn receive_message(socket: &UnixStream) -> Option<(u8, Vec<OwnedFd>)> {
    let (mut kind, mut space) = ([0], [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(4))]);
    let mut buffer = RecvAncillaryBuffer::new(&mut space);
    let received = retry_on_intr(|| {
        recvmsg(socket, &mut [IoSliceMut::new(&mut kind)], &mut buffer, RecvFlags::CMSG_CLOEXEC)
    });
    received.ok().filter(|received| received.bytes == 1)?;
    match buffer.drain().next() {
        Some(RecvAncillaryMessage::ScmRights(fds)) => Some((kind[0], fds.collect())),
        _ => Some((kind[0], Vec::new())),
    }
}

/// Runs one command. The owner closes `control` to have it killed.
fn run(control: &UnixStream, [stdin, stdout, stderr]: [OwnedFd; 3]) -> io::Result<i32> {
    /// Set by whichever comes first, the command's end or the order to kill it. The owner closes `control`
    /// after a reply too, and that must spare what runs in the background.
    static DECIDED: AtomicBool = AtomicBool::new(false);

    sys::auto_reap(false);
    set_child_subreaper(Some(getpid()))?;
    let Request { command: request, terminal } = receive(control)?;
    let Some((program, arguments)) = request.argv.split_first() else {
        return Err(io::Error::other("no command was given"));
    };
    if !Path::new(&request.cwd).is_dir() {
        return Err(io::Error::other(format!("the working folder {} does not exist", request.cwd)));
    }
    // Given a path and no hook, the standard library starts a program without copying this process.
    let folders = request.env.get("PATH").cloned().or_else(|| std::env::var("PATH").ok());
    let folders = folders.filter(|_| !program.contains('/'));
    let mut command = Command::new(
        folders.and_then(|folders| which_in(program, folders.as_ref())).unwrap_or_else(|| program.into()),
    );
    command.arg0(program).args(arguments).envs(&request.env).current_dir(&request.cwd);
    command.stdin(stdin).stdout(stdout).stderr(stderr.try_clone()?);
    if terminal {
        sys::lead_terminal(&mut command);
    } else {
        // Out of reach of the owner's terminal.
        rustix::process::setsid()?;
        command.process_group(0);
    }
    let pid = match command.spawn() {
        Ok(child) => Pid::from_child(&child),
        Err(error) => {
            let code = if error.kind() == io::ErrorKind::NotFound { 127 } else { 126 };
            return writeln!(File::from(stderr), "{program}: {error}").map(|()| code);
        }
    };
    drop((command, stderr));

    let mut control = control.try_clone()?;
    std::thread::Builder::new().spawn(move || {
        let _ = control.read(&mut [0]);
        if !DECIDED.swap(true, Ordering::SeqCst) {
            let _ = kill_process_group(pid, Signal::KILL);
        }
    })?;
    loop {
        if let Some((ended, status)) = retry_on_intr(|| wait(WaitOptions::empty()))?
            && ended == pid
        {
            if DECIDED.swap(true, Ordering::SeqCst) {
                kill_descendants();
            }
            return Ok(exit_code(ExitStatus::from_raw(status.as_raw())));
        }
    }
}

/// The caller is a subreaper, so each round of killing hands it the next generation. A whole group goes at once, or
/// processes that multiply could outrun that.
fn kill_descendants() {
    let me = getpid().as_raw_nonzero().to_string();
    let child = |entry: std::fs::DirEntry| {
        let pid = Pid::from_raw(entry.file_name().to_str()?.parse().ok()?)?;
        let stat = std::fs::read(entry.path().join("stat")).ok()?;
        // The name in brackets may hold anything. The state and the parent's id follow it.
        let after_name = stat.rsplit(|&byte| byte == b')').next()?;
        (str::from_utf8(after_name).ok()?.split_whitespace().nth(1)? == me).then_some(pid)
    };
    loop {
        let children = std::fs::read_dir("/proc").into_iter().flatten().flatten().filter_map(child);
        let kill = |pid: &Pid| {
            if let Some(group) = getpgid(Some(*pid)).ok().filter(|group| *group != getpgrp()) {
                let _ = kill_process_group(group, Signal::KILL);
            }
            kill_process(*pid, Signal::KILL).is_ok()
        };
        let killed: Vec<Pid> = children.filter(kill).collect();
        if killed.is_empty() {
            return;
        }
        for pid in killed {
            let _ = waitpid(Some(pid), WaitOptions::empty());
        }
    }
}
