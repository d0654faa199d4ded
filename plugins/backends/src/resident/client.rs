//! The owner's end of a resident process.

use std::fs::File;
use std::io::{self, IoSlice, PipeReader, Read};
use std::mem::MaybeUninit;
use std::net::Shutdown;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Child, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use prebake_api::{CancelToken, Command, Explain, Failure, FailureKind, Io, Result, SandboxSpec};
use prebake_util::process::{self, Drain};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags, sendmsg};
use rustix::process::{Pid, Signal, kill_process};

use super::cpu_wait::CpuWait;
use super::guard::Guard;
use super::{
    COMMAND, DISCARD, END_ALL, ENDED, HELPER, Isolation, PAUSE, PING, RESUME, Refusal, Reply, Request, WAKE,
    receive, send,
};

/// How long killed processes get to disappear.
const KILL_WAIT: Duration = Duration::from_secs(10);

/// How long the resident process gets to answer. It may have to wait for thousands of processes to exit.
const ANSWER_WAIT: Duration = Duration::from_secs(120);

/// How often a running command's runner is woken, and its wait for a core is sampled.
const SAMPLE_INTERVAL: Duration = Duration::from_millis(200);

/// The exit code of a command that SIGKILL ended.
const KILLED: i32 = 137;

pub(crate) struct Resident {
    process: Child,
    socket: Arc<UnixStream>,
    guard: Option<Arc<Guard>>,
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
        let process = process.map_err(|error| process::cannot_start("a sandbox's first process", error))?;
        Ok(Self { process, socket: Arc::new(socket), guard: None })
    }

    /// Starts to hold the sandbox to its limits. `depth` is how far below the spawned process the resident one is.
    pub fn guard(&mut self, spec: &SandboxSpec<'_>, depth: usize) -> Result<()> {
        self.guard = Guard::start(spec, Pid::from_child(&self.process).as_raw_pid(), depth, &self.socket)?;
        Ok(())
    }

    pub fn enter(&self, isolation: &Isolation) -> Result<(), Refusal> {
        let answer = send(&self.socket, isolation).and_then(|()| receive(&self.socket));
        answer.unwrap_or_else(|error| Err(Refusal::of("its first process failed", error, Refusal::Other)))
    }

    /// Returns when all commands have ended. The mounts may last a moment longer.
    pub fn stop(&self) {
        if let Some(guard) = &self.guard {
            guard.close();
        }
        let _ = self.socket.shutdown(Shutdown::Write);
        if self.await_answer(ENDED).is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock) {
            let _ = kill_process(Pid::from_child(&self.process), Signal::KILL);
            let _ = self.socket.shutdown(Shutdown::Read);
        }
    }

    /// Sends one byte, with descriptors if there are any.
    fn tell(&self, kind: u8, fds: &[BorrowedFd<'_>]) -> Result<()> {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(4))];
        let mut buffer = SendAncillaryBuffer::new(&mut space);
        if !fds.is_empty() {
            buffer.push(SendAncillaryMessage::ScmRights(fds));
        }
        let flags = SendFlags::NOSIGNAL | SendFlags::DONTWAIT;
        match sendmsg(&self.socket, &[IoSlice::new(&[kind])], &mut buffer, flags) {
            Ok(_) => Ok(()),
            Err(Errno::AGAIN) => Err(Failure::new("the sandbox does not answer")),
            Err(Errno::PIPE | Errno::CONNRESET) => Err(Failure::new("the sandbox has ended")),
            Err(error) => Err(process::cannot_start("a command", error.into())),
        }
    }

    /// Skips answers that came too late for earlier questions.
    fn await_answer(&self, kind: u8) -> io::Result<()> {
        self.wake_resident();
        self.socket.set_read_timeout(Some(ANSWER_WAIT))?;
        loop {
            let mut answer = [0];
            (&*self.socket).read_exact(&mut answer)?;
            if answer == [kind] {
                return Ok(());
            }
        }
    }

    fn ask(&self, kind: u8) -> Result<()> {
        self.tell(kind, &[])?;
        self.await_answer(kind).map_err(|_| Failure::new("the sandbox has ended"))
    }

    /// A command can stop the resident process, unless the sandbox has a PID namespace.
    fn wake_resident(&self) {
        let _ = kill_process(Pid::from_child(&self.process), Signal::CONT);
    }

    /// A command can always stop its own runner, as `kill -STOP -1` does.
    fn wake_runner(&self) {
        self.wake_resident();
        let _ = self.tell(WAKE, &[]);
    }

    pub fn run(&self, command: &Command, mut io: Io<'_>, cancel: &CancelToken) -> Result<i32> {
        let Some(guard) = &self.guard else { return self.run_unguarded(command, io, cancel) };
        if let (Some(breach), Io::Capture(sink)) = (guard.begin_command(), &mut io) {
            sink(format!("[before this command, {breach}]\n").as_bytes());
        }
        let ended = self.run_unguarded(command, io, cancel);
        guard.end_command().map_or(ended, |message| Err(Failure::of_kind(FailureKind::OverLimit, message)))
    }

    fn run_unguarded(&self, command: &Command, io: Io<'_>, cancel: &CancelToken) -> Result<i32> {
        cancel.check()?;
        let request = Request { command: command.clone(), terminal: matches!(io, Io::Terminal(_)) };
        let cpu_wait =
            cancel.excludes_cpu_waits().then(|| CpuWait::new(Pid::from_child(&self.process).as_raw_pid()));
        match io {
            Io::Attach(streams) => self.finish(&self.submit(&request, streams)?, None, cancel, cpu_wait),
            Io::Terminal(terminal) => {
                self.finish(&self.submit(&request, [terminal; 3])?, None, cancel, cpu_wait)
            }
            Io::Capture(sink) => {
                let (output, input) = io::pipe()?;
                let control =
                    self.submit(&request, [File::open("/dev/null")?.as_fd(), input.as_fd(), input.as_fd()])?;
                drop(input);
                let code = self.finish(&control, Some((&output, sink)), cancel, cpu_wait);
                self.discard(output);
                code
            }
        }
    }

    /// Does `work` while all of the sandbox's processes are stopped. Those that were stopped before stay so.
    pub fn while_paused<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.ask(PAUSE)?;
        let result = match &self.guard {
            Some(guard) => guard.without_walks(work),
            None => work(),
        };
        let resumed = self.ask(RESUME);
        result.and_then(|value| resumed.map(|()| value))
    }

    /// Returns the socket on which the reply will come.
    fn submit(&self, request: &Request, [stdin, stdout, stderr]: [BorrowedFd<'_>; 3]) -> Result<UnixStream> {
        let (control, theirs) = UnixStream::pair()?;
        self.tell(COMMAND, &[theirs.as_fd(), stdin, stdout, stderr])?;
        drop(theirs);
        // A long request fills the socket, and a background process may have stopped the runner that reads it.
        control.set_write_timeout(Some(KILL_WAIT))?;
        if send(&control, request).is_err() {
            // The reply, or the lack of one, tells what became of the runner.
            control.shutdown(Shutdown::Write)?;
        }
        Ok(control)
    }

    /// Waits for a command's reply, and has the command killed when `cancel` ends.
    fn finish(
        &self,
        control: &UnixStream,
        output: Option<Drain<'_>>,
        cancel: &CancelToken,
        mut cpu_wait: Option<CpuWait>,
    ) -> Result<i32> {
        let mut extended = cancel.clone();
        let mut sampled = Instant::now();
        let waited = process::wait_checking(control.as_fd(), output, || {
            if sampled.elapsed() >= SAMPLE_INTERVAL || extended.left() == Some(Duration::ZERO) {
                if let Some(cpu_wait) = &mut cpu_wait {
                    cpu_wait.sample();
                    extended = cancel.after_cpu_wait(cpu_wait.total);
                }
                // This follows the sample, which would otherwise find our own processes runnable.
                self.wake_runner();
                sampled = Instant::now();
            }
            extended.check()
        });
        if let Err(failure) = waited {
            self.kill_command(control);
            return Err(failure);
        }
        match receive::<Reply>(control) {
            Ok(reply) => reply.map_err(Failure::new),
            // The runner was killed, as by `kill -9 -1`. Nothing tracks the command now, so all processes must end.
            Err(_) => self.end_all().map(|()| KILLED).explain("the sandbox's own process was killed"),
        }
    }

    fn kill_command(&self, control: &UnixStream) {
        let _ = control.shutdown(Shutdown::Write);
        let patience = CancelToken::default().within(KILL_WAIT);
        let waited = process::wait_checking(control.as_fd(), None, || {
            self.wake_runner();
            patience.check()
        });
        if waited.is_err() || receive::<Reply>(control).is_err() {
            let _ = self.end_all();
        }
    }

    fn end_all(&self) -> Result<()> {
        self.tell(END_ALL, &[])?;
        self.ask(PING)
    }

    /// A background process may go on writing. That output is dropped, but must not fail or block. The sandbox
    /// reads it, so that it costs the owner no thread, descriptor or CPU time.
    fn discard(&self, output: PipeReader) {
        let mut fds = [PollFd::new(&output, PollFlags::IN)];
        if poll(&mut fds, Some(&Timespec::default())).is_ok() && !fds[0].revents().contains(PollFlags::HUP) {
            let _ = self.tell(DISCARD, &[output.as_fd()]);
        }
    }
}

impl Drop for Resident {
    fn drop(&mut self) {
        self.stop();
        let _ = self.process.wait();
    }
}
