//! The handle through which a backend controls a sandbox's resident process.
//!
//! The resident process is a helper that lives as long as the sandbox. For each command it forks a "runner", which
//! starts the command and reports the exit code on a separate socket.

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
use prebake_util::process::{self, OutputPipe};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags, sendmsg};
use rustix::process::{Pid, Signal, kill_process};

use super::cpu_wait::CpuWaitMeter;
use super::monitor::LimitMonitor;
use super::{Message, RunReply, RunRequest, SUBCOMMAND, receive_json, send_json};
use crate::isolation::{Isolation, SetupError};

/// How long a runner gets to read its request, or to kill its command.
const RUNNER_TIMEOUT: Duration = Duration::from_secs(10);

/// How long the resident process gets to reply. It may have to wait for thousands of processes to exit.
const REPLY_TIMEOUT: Duration = Duration::from_secs(120);

/// How often the time that the sandbox spends waiting for a CPU is sampled while a command runs. After each sample the
/// runner gets SIGCONT, in case the command has stopped the runner.
const SAMPLE_INTERVAL: Duration = Duration::from_millis(200);

const SIGKILL_EXIT_CODE: i32 = 137;

/// A handle to a running resident process. Dropping the handle ends the sandbox.
pub(crate) struct ResidentProcess {
    /// The process that `spawn` started. If the sandbox has a PID namespace, the resident process is a child of this
    /// process. Otherwise this is the resident process itself.
    child: Child,
    socket: Arc<UnixStream>,
    monitor: Option<Arc<LimitMonitor>>,
}

impl ResidentProcess {
    /// Returns a command that runs this binary with no environment variables.
    pub fn command() -> std::process::Command {
        let mut command = std::process::Command::new("/proc/self/exe");
        command.arg0("prebake").env_clear().stderr(Stdio::null());
        command
    }

    /// Starts the resident process. `command` must run this binary, either directly or as the last argument of a
    /// wrapper such as `bwrap`. Every command in the sandbox inherits the environment variables of `command`.
    ///
    /// The call does not wait, so the binary loads while the caller prepares for [`ResidentProcess::isolate`].
    pub fn spawn(command: &mut std::process::Command) -> Result<Self> {
        let (socket, child_end) = UnixStream::pair()?;
        command.arg(SUBCOMMAND).process_group(0).stdout(Stdio::null());
        let spawned = command.stdin(OwnedFd::from(child_end)).spawn();
        // This closes our copy of the child's end, so that the child's exit can be noticed.
        command.stdin(Stdio::null());
        let child = spawned.map_err(|error| process::cannot_start("a sandbox's first process", error))?;
        Ok(Self { child, socket: Arc::new(socket), monitor: None })
    }

    /// Tells the resident process to enter its namespaces. This must be the first call after `spawn`.
    pub fn isolate(&self, isolation: &Isolation) -> Result<(), SetupError> {
        match send_json(&self.socket, isolation).and_then(|()| receive_json(&self.socket)) {
            Ok(reply) => reply,
            Err(error) => Err(SetupError::new(SetupError::Other, "its first process failed", error)),
        }
    }

    /// Starts to enforce the limits on memory, processes and disk. `resident_depth` is 0 if `self.child` is the
    /// resident process, and 1 if `self.child` is the resident process's parent.
    pub fn enforce_limits(&mut self, spec: &SandboxSpec<'_>, resident_depth: usize) -> Result<()> {
        self.monitor = LimitMonitor::start(spec, self.pid(), resident_depth, &self.socket)?;
        Ok(())
    }

    /// Runs a command and returns its exit code. Fails with `OverLimit` if the sandbox exceeds a limit meanwhile.
    pub fn run(&self, command: &Command, mut io: Io<'_>, cancel: &CancelToken) -> Result<i32> {
        let Some(monitor) = &self.monitor else { return self.run_command(command, io, cancel) };
        if let Some(violation) = monitor.begin_command()
            && let Io::Capture(sink) = &mut io
        {
            sink(format!("[before this command, {violation}]\n").as_bytes());
        }
        let result = self.run_command(command, io, cancel);
        match monitor.end_command() {
            Some(violation) => Err(Failure::of_kind(FailureKind::OverLimit, violation)),
            None => result,
        }
    }

    /// Does `work` while all of the sandbox's processes are stopped. Then resumes them, except those that were
    /// already stopped before the call.
    pub fn while_paused<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.send_and_wait(Message::Pause)?;
        let result = match &self.monitor {
            Some(monitor) => monitor.without_disk_scans(work),
            None => work(),
        };
        let resumed = self.send_and_wait(Message::Resume);
        let value = result?;
        resumed.map(|()| value)
    }

    /// Ends the sandbox, and returns once all commands have ended. The mounts may last a moment longer.
    pub fn stop(&self) {
        if let Some(monitor) = &self.monitor {
            monitor.close();
        }
        let _ = self.socket.shutdown(Shutdown::Write);
        // `WouldBlock` means that the wait timed out.
        if self.wait_for(Message::Ended).is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock) {
            let _ = kill_process(self.pid(), Signal::KILL);
            let _ = self.socket.shutdown(Shutdown::Read);
        }
    }

    fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    /// Sends `message` with the file descriptors `fds`, and never blocks.
    fn send(&self, message: Message, fds: &[BorrowedFd<'_>]) -> Result<()> {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(4))];
        let mut ancillary = SendAncillaryBuffer::new(&mut space);
        if !fds.is_empty() {
            ancillary.push(SendAncillaryMessage::ScmRights(fds));
        }
        let flags = SendFlags::NOSIGNAL | SendFlags::DONTWAIT;
        match sendmsg(&self.socket, &[IoSlice::new(&[message as u8])], &mut ancillary, flags) {
            Ok(_) => Ok(()),
            Err(Errno::AGAIN) => Err(Failure::new("the sandbox does not answer")),
            Err(Errno::PIPE | Errno::CONNRESET) => Err(Failure::new("the sandbox has ended")),
            Err(error) => Err(process::cannot_start("a command", error.into())),
        }
    }

    /// Reads until `expected` arrives. Any other byte is a late reply to an earlier message, and is skipped.
    fn wait_for(&self, expected: Message) -> io::Result<()> {
        self.wake_resident();
        self.socket.set_read_timeout(Some(REPLY_TIMEOUT))?;
        loop {
            let mut reply = [0];
            self.socket.as_ref().read_exact(&mut reply)?;
            if reply == [expected as u8] {
                return Ok(());
            }
        }
    }

    /// Sends `message`, and waits until the resident process echoes it.
    fn send_and_wait(&self, message: Message) -> Result<()> {
        self.send(message, &[])?;
        self.wait_for(message).map_err(|_| Failure::new("the sandbox has ended"))
    }

    /// Sends SIGCONT to the resident process. In a sandbox without a PID namespace, a command can send it SIGSTOP.
    fn wake_resident(&self) {
        let _ = kill_process(self.pid(), Signal::CONT);
    }

    /// Asks the resident process to send SIGCONT to the runner. In any sandbox, a command can stop the runner, for
    /// example with `kill -STOP -1`.
    fn wake_runner(&self) {
        self.wake_resident();
        let _ = self.send(Message::WakeRunner, &[]);
    }

    fn run_command(&self, command: &Command, io: Io<'_>, cancel: &CancelToken) -> Result<i32> {
        cancel.check()?;
        let request = RunRequest { command: command.clone(), has_terminal: matches!(io, Io::Terminal(_)) };
        let cpu_wait = if cancel.excludes_cpu_waits() { Some(CpuWaitMeter::new(self.pid())) } else { None };
        let streams = match io {
            Io::Attach(streams) => streams,
            Io::Terminal(terminal) => [terminal; 3],
            Io::Capture(sink) => {
                let (reader, writer) = io::pipe()?;
                let null = File::open("/dev/null")?;
                let runner = self.start_runner(&request, [null.as_fd(), writer.as_fd(), writer.as_fd()])?;
                drop((null, writer));
                let result = self.wait_for_exit(&runner, Some((&reader, sink)), cancel, cpu_wait);
                self.discard_later_output(reader);
                return result;
            }
        };
        self.wait_for_exit(&self.start_runner(&request, streams)?, None, cancel, cpu_wait)
    }

    /// Hands a command and its three standard streams to a new runner. Returns the socket on which the runner replies.
    fn start_runner(&self, request: &RunRequest, streams: [BorrowedFd<'_>; 3]) -> Result<UnixStream> {
        let [stdin, stdout, stderr] = streams;
        let (runner, runner_end) = UnixStream::pair()?;
        self.send(Message::Run, &[runner_end.as_fd(), stdin, stdout, stderr])?;
        drop(runner_end);
        // The write could block for ever: a long request fills the socket's buffer, and a background process may have
        // stopped the runner that should read the request.
        runner.set_write_timeout(Some(RUNNER_TIMEOUT))?;
        if send_json(&runner, request).is_err() {
            // The error is not returned. The caller learns what happened from the runner's reply, or the lack of one.
            runner.shutdown(Shutdown::Write)?;
        }
        Ok(runner)
    }

    /// Waits for the runner's reply, and kills the command on a timeout or a cancellation. With `cpu_wait`, the
    /// time that the sandbox spends waiting for a CPU does not count towards the timeout.
    fn wait_for_exit(
        &self,
        runner: &UnixStream,
        output: Option<OutputPipe<'_>>,
        cancel: &CancelToken,
        mut cpu_wait: Option<CpuWaitMeter>,
    ) -> Result<i32> {
        // This copy of `cancel` has its deadline extended by the time spent waiting for a CPU.
        let mut extended_cancel = cancel.clone();
        let mut last_sample = Instant::now();
        let waited = process::wait_checking(runner.as_fd(), output, || {
            if last_sample.elapsed() >= SAMPLE_INTERVAL || extended_cancel.time_left() == Some(Duration::ZERO)
            {
                if let Some(cpu_wait) = &mut cpu_wait {
                    extended_cancel = cancel.after_cpu_wait(cpu_wait.sample());
                }
                // The sample must come first. Waking makes our helper processes runnable, which the sample would count
                // as waiting for a CPU.
                self.wake_runner();
                last_sample = Instant::now();
            }
            extended_cancel.check()
        });
        waited.inspect_err(|_| self.kill_command(runner))?;
        if let Ok(reply) = receive_json::<RunReply>(runner) {
            return reply.map_err(Failure::new);
        }
        // The runner was killed, as by `kill -9 -1`. Nothing tracks the command any more, so all processes must end.
        self.kill_all().explain("the sandbox's own process was killed")?;
        Ok(SIGKILL_EXIT_CODE)
    }

    /// Tells the runner to kill its command. If the runner does not reply, all of the sandbox's processes are killed.
    fn kill_command(&self, runner: &UnixStream) {
        let _ = runner.shutdown(Shutdown::Write);
        let deadline = CancelToken::default().with_timeout(RUNNER_TIMEOUT);
        let waited = process::wait_checking(runner.as_fd(), None, || {
            self.wake_runner();
            deadline.check()
        });
        if waited.is_err() || receive_json::<RunReply>(runner).is_err() {
            let _ = self.kill_all();
        }
    }

    fn kill_all(&self) -> Result<()> {
        self.send(Message::KillAll, &[])?;
        self.send_and_wait(Message::Ping)
    }

    /// Discards what background processes write to a finished command's output pipe, so that their writes neither fail
    /// nor block. The resident process drains the pipe, so the calling process spends no thread, descriptor or CPU time
    /// on it.
    fn discard_later_output(&self, output: PipeReader) {
        let mut fds = [PollFd::new(&output, PollFlags::IN)];
        if poll(&mut fds, Some(&Timespec::default())).is_ok() && !fds[0].revents().contains(PollFlags::HUP) {
            let _ = self.send(Message::DiscardOutput, &[output.as_fd()]);
        }
    }
}

impl Drop for ResidentProcess {
    fn drop(&mut self) {
        self.stop();
        let _ = self.child.wait();
    }
}
