//! The owner's end of a resident process.

use std::fs::File;
use std::io::{self, IoSlice, PipeReader, Read, Write};
use std::mem::MaybeUninit;
use std::net::Shutdown;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Child, Stdio};
use std::time::Duration;

use prebake_api::process::{self, Drain};
use prebake_api::{Command, Explain, Failure, FailureKind, Io, Quota, Result, SandboxSpec, Watch};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags, sendmsg};
use rustix::process::{Pid, Signal, kill_process};

use super::guard::Guard;
use super::{COMMAND, HELPER, PAUSE, RESUME, Refusal, Reply, Request, receive, send};
use crate::native::Layout;
use crate::snapshot::OWN;

/// How long killed processes get to disappear.
const KILL_WAIT: Duration = Duration::from_secs(10);

pub(crate) struct Resident {
    process: Child,
    socket: UnixStream,
    guard: Option<Guard>,
}

impl Resident {
    /// This program, with no variables.
    pub fn itself() -> std::process::Command {
        let mut command = std::process::Command::new("/proc/self/exe");
        command.arg0("prebake").env_clear().stderr(Stdio::null());
        command
    }

    /// `command` ends in this program, and its variables lie beneath those of each command. It loads while the
    /// caller prepares what [`Resident::enter`] needs.
    pub fn spawn(command: &mut std::process::Command) -> Result<Self> {
        let (socket, theirs) = UnixStream::pair()?;
        let process =
            command.arg(HELPER).process_group(0).stdin(OwnedFd::from(theirs)).stdout(Stdio::null()).spawn();
        command.stdin(Stdio::null());
        Ok(Self { process: process.explain("cannot start a sandbox's first process")?, socket, guard: None })
    }

    /// Starts holding it to its quota. `depth` is how far below the process that was spawned the resident is.
    pub fn guard(&mut self, spec: &SandboxSpec<'_>, depth: usize) -> Result<()> {
        if spec.quota != Quota::default() {
            let (folder, socket) = (spec.scratch.join(OWN), self.socket.try_clone()?);
            self.guard = Some(Guard::start(spec.quota, self.process.id(), depth, folder, socket)?);
        }
        Ok(())
    }

    /// Without a layout, commands run in the host's own namespaces.
    pub fn enter(&self, layout: Option<&Layout>) -> Result<(), Refusal> {
        let answer = send(&self.socket, &layout).and_then(|()| receive(&self.socket));
        answer.unwrap_or_else(|error| Err(Refusal::Other(format!("its first process failed: {error}"))))
    }

    /// Returns when all commands have ended. The mounts may last a moment longer.
    pub fn stop(&self) {
        let _ = self.socket.shutdown(Shutdown::Write);
        // A command may have stopped it.
        let _ = kill_process(Pid::from_child(&self.process), Signal::CONT);
        let _ = (&self.socket).read_exact(&mut [0]);
    }

    pub fn run(&self, command: &Command, mut io: Io<'_>, watch: &Watch) -> Result<i32> {
        let Some(guard) = &self.guard else { return self.run_unguarded(command, io, watch) };
        if let (Some(breach), Io::Capture(sink)) = (guard.breach(), &mut io) {
            sink(format!("[before this command, {breach}]\n").as_bytes());
        }
        let ended = self.run_unguarded(command, io, watch);
        guard.final_breach().map_or(ended, |message| Err(Failure { kind: FailureKind::Quota, message }))
    }

    fn run_unguarded(&self, command: &Command, io: Io<'_>, watch: &Watch) -> Result<i32> {
        watch.check()?;
        let request = Request { command: command.clone(), terminal: matches!(io, Io::Terminal(_)) };
        match io {
            Io::Attach(streams) => finish(&self.submit(&request, streams)?, None, watch),
            Io::Terminal(terminal) => finish(&self.submit(&request, [terminal; 3])?, None, watch),
            Io::Capture(sink) => {
                let (output, input) = io::pipe()?;
                let control =
                    self.submit(&request, [File::open("/dev/null")?.as_fd(), input.as_fd(), input.as_fd()])?;
                drop(input);
                let code = finish(&control, Some((&output, sink)), watch);
                keep_open(output);
                code
            }
        }
    }

    /// Only for a sandbox with namespaces of its own.
    pub fn while_paused(&self, work: impl FnOnce() -> Result<()>) -> Result<()> {
        let tell = |byte| {
            (&self.socket)
                .write_all(&[byte])
                .and_then(|()| (&self.socket).read_exact(&mut [0]))
                .explain("the sandbox has ended")
        };
        tell(PAUSE)?;
        work().and(tell(RESUME))
    }

    /// Returns the socket on which the reply will come.
    fn submit(&self, request: &Request, [stdin, stdout, stderr]: [BorrowedFd<'_>; 3]) -> Result<UnixStream> {
        let (control, theirs) = UnixStream::pair()?;
        let fds = [theirs.as_fd(), stdin, stdout, stderr];
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(4))];
        let mut buffer = SendAncillaryBuffer::new(&mut space);
        buffer.push(SendAncillaryMessage::ScmRights(&fds));
        sendmsg(&self.socket, &[IoSlice::new(&[COMMAND])], &mut buffer, SendFlags::NOSIGNAL)
            .explain("the sandbox has ended")?;
        drop(theirs);
        send(&control, request).explain("the sandbox cannot start a process")?;
        Ok(control)
    }
}

fn finish(control: &UnixStream, output: Option<Drain<'_>>, watch: &Watch) -> Result<i32> {
    let waited = process::wait(control.as_fd(), output, watch);
    if waited.is_err() {
        control.shutdown(Shutdown::Write)?;
        control.set_read_timeout(Some(KILL_WAIT))?;
    }
    let reply = receive::<Reply>(control);
    waited?;
    reply.map_err(|_| Failure::new("the sandbox's own process was killed"))?.map_err(Failure::new)
}

/// A background process may go on writing. That output is dropped, but must not fail or block.
fn keep_open(mut output: PipeReader) {
    let mut fds = [PollFd::new(&output, PollFlags::IN)];
    if poll(&mut fds, Some(&Timespec::default())).is_ok() && !fds[0].revents().contains(PollFlags::HUP) {
        let _ = std::thread::Builder::new().spawn(move || io::copy(&mut output, &mut io::sink()));
    }
}

impl Drop for Resident {
    fn drop(&mut self) {
        self.stop();
        let _ = self.process.wait();
    }
}
