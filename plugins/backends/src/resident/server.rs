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

use prebake_util::process::{exit_code, shortage, which_in};
use rustix::io::retry_on_intr;
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, recvmsg};
use rustix::process::{
    DumpableBehavior, Pid, Signal, WaitOptions, getpgid, getpgrp, getpid, kill_process, kill_process_group,
    set_child_subreaper, set_dumpable_behavior, wait, waitpid,
};
use rustix::thread::UnshareFlags;

use super::pause::Pause;
use super::{
    COMMAND, DISCARD, END_ALL, ENDED, Isolation, PAUSE, PING, RESUME, Reply, Request, WAKE, backstop,
    processes, receive, send, sys,
};
use crate::namespaces::{self, Identity};

pub(crate) fn main() -> ExitCode {
    sys::close_inherited();
    if serve().is_ok() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

fn serve() -> io::Result<()> {
    let socket = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    sys::close_stdin()?;
    backstop::prefer_for_oom_kill();
    let entered = match receive(&socket)? {
        Isolation::Inherited => Ok(()),
        Isolation::Network => namespaces::unshare(UnshareFlags::NEWNET, Identity::Unchanged),
        Isolation::NetworkAndProcesses { max_processes } => {
            namespaces::hide_network_and_processes(max_processes)
        }
        Isolation::Full(layout) => layout.enter(),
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
    } else {
        set_child_subreaper(Some(getpid()))?;
    }
    sys::auto_reap(true);
    let mut runner = None;
    let mut pause = None;
    while let Some((kind, mut fds)) = receive_message(&socket) {
        match kind {
            COMMAND => {
                let Ok([control, stdin, stdout, stderr]) = <[OwnedFd; 4]>::try_from(fds) else { break };
                let control = UnixStream::from(control);
                match sys::fork() {
                    Ok(Some(child)) => runner = Some(child),
                    Ok(None) => {
                        drop(socket);
                        reply(&control, run(&control, [stdin, stdout, stderr]));
                        std::process::exit(0);
                    }
                    Err(error) => reply(&control, Err(error)),
                }
            }
            DISCARD => {
                if let Some(pipe) = fds.pop()
                    && let Ok(None) = sys::fork()
                {
                    drop(socket);
                    let _ = io::copy(&mut File::from(pipe), &mut io::sink());
                    std::process::exit(0);
                }
            }
            WAKE => {
                if let Some(runner) = runner {
                    let _ = kill_process(runner, Signal::CONT);
                }
            }
            END_ALL => end_all(),
            PAUSE => pause = Some(Pause::begin()),
            RESUME => {
                if let Some(pause) = pause.take() {
                    pause.end();
                }
            }
            _ => {}
        }
        if [PAUSE, RESUME, PING].contains(&kind) && (&socket).write_all(&[kind]).is_err() {
            break;
        }
    }
    end_all();
    if is_first {
        // With no zombies kept, this returns once no child is left.
        let _ = retry_on_intr(|| wait(WaitOptions::empty()));
    }
    (&socket).write_all(&[ENDED])
}

fn reply(control: &UnixStream, ended: io::Result<i32>) {
    let reply: Reply = ended.map_err(|error| match shortage(&error) {
        Some(shortage) => format!("{shortage}: {error}"),
        None => error.to_string(),
    });
    let _ = send(control, &reply);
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
    let listener = std::thread::Builder::new().spawn(move || {
        let _ = control.read(&mut [0]);
        if !DECIDED.swap(true, Ordering::SeqCst) {
            let _ = kill_process_group(pid, Signal::KILL);
        }
    });
    listener.inspect_err(|_| kill_descendants())?;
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
    loop {
        let children = processes::children(getpid().as_raw_pid()).filter_map(|child| Pid::from_raw(child.id));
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
