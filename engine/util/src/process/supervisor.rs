//! Waits for a child process in a way that can be cancelled, and makes sure that its process group does not outlive it.

use std::io::{self, PipeReader, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::LazyLock;

use parking_lot::Mutex;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process_group, waitid};

use super::{cannot_start, exit_code};
use crate::{CancelToken, Result};

/// A pipe to read from while waiting, and the function that receives what is read.
pub type OutputPipe<'a> = (&'a PipeReader, &'a mut dyn FnMut(&[u8]));

/// Waits until `child` exits or `cancel` is cancelled, then kills the child's process group. Returns the exit code.
/// The child must be the leader of its group.
pub fn supervise(mut child: Child, output: Option<OutputPipe<'_>>, cancel: &CancelToken) -> Result<i32> {
    let pid = Pid::from_child(&child);
    send_to_reaper(&format!("+ {}\n", child.id()));
    let wait_result = std::thread::scope(|scope| {
        let wait_for_exit = || {
            // A thread closes this pipe when the child exits, so one `poll` can watch both the exit and the output.
            let (exit_reader, exit_writer) = io::pipe()?;
            let spawned = std::thread::Builder::new().spawn_scoped(scope, move || {
                // The child stays a zombie, so its group's id cannot be reused before the kill below.
                let options = WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
                let _ = rustix::io::retry_on_intr(|| waitid(WaitId::Pid(pid), options));
                drop(exit_writer);
            });
            spawned.map_err(|error| cannot_start("a thread", error))?;
            wait(exit_reader.as_fd(), output, cancel)
        };
        let wait_result = wait_for_exit();
        let _ = kill_process_group(pid, Signal::KILL);
        wait_result
    });
    send_to_reaper(&format!("- {}\n", child.id()));
    let code = exit_code(child.wait()?);
    wait_result.map(|()| code)
}

/// Sends a line to the reaper, a background shell that runs `reaper.sh`. The first call starts the reaper. The line
/// `+ ID` says that a process group has started, and `- ID` that it has ended.
///
/// If prebake is killed, the reaper kills the groups that were running. Otherwise their commands would go on writing to
/// folders that the next run uses.
fn send_to_reaper(line: &str) {
    static REAPER_INPUT: LazyLock<Mutex<Option<ChildStdin>>> = LazyLock::new(|| {
        let mut command = Command::new("/bin/sh");
        command.args(["-c", include_str!("reaper.sh"), "prebake-reaper"]);
        command.env_clear().current_dir("/").process_group(0);
        let spawned = command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        Mutex::new(spawned.ok().and_then(|reaper| reaper.stdin))
    });
    if let Some(input) = &mut *REAPER_INPUT.lock() {
        let _ = input.write_all(line.as_bytes());
    }
}

/// Waits until the descriptor `done` is readable or closed. Meanwhile, passes the bytes from the `output` pipe to the
/// `output` callback. Does not wait for that pipe to close, since a background process may hold it open forever.
pub fn wait(done: BorrowedFd<'_>, output: Option<OutputPipe<'_>>, cancel: &CancelToken) -> Result<()> {
    wait_checking(done, output, || cancel.check())
}

/// Waits as [`wait`] does, but calls `check` at least once in each [`CancelToken::POLL_INTERVAL`], and fails when
/// `check` fails.
pub fn wait_checking(
    done: BorrowedFd<'_>,
    mut output: Option<OutputPipe<'_>>,
    mut check: impl FnMut() -> Result<()>,
) -> Result<()> {
    let poll_timeout = Timespec { tv_sec: 0, tv_nsec: CancelToken::POLL_INTERVAL.subsec_nanos().into() };
    loop {
        let mut fds = vec![PollFd::new(&done, PollFlags::IN)];
        fds.extend(output.as_ref().map(|(pipe, _)| PollFd::new(*pipe, PollFlags::IN)));
        rustix::io::retry_on_intr(|| poll(&mut fds, Some(&poll_timeout)))?;
        let is_done = !fds[0].revents().is_empty();
        let is_output_closed = fds.get(1).is_some_and(|pipe| pipe.revents().contains(PollFlags::HUP));
        if let Some((pipe, receive)) = &mut output {
            // Reading only the bytes that are in the pipe already cannot block.
            let mut bytes = vec![0; rustix::io::ioctl_fionread(*pipe)? as usize];
            pipe.read_exact(&mut bytes)?;
            receive(&bytes);
        }
        if is_done {
            return Ok(());
        }
        if is_output_closed {
            output = None;
        }
        check()?;
    }
}
