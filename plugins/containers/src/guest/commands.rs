//! Runs a user's command in a guest (a sandbox's container or virtual machine), with a timeout.
//!
//! This file only builds the call of a function in `job.sh`, which does the work inside the guest, and reads the reply.

use std::io::{BufRead, BufReader, Read};
use std::os::fd::BorrowedFd;

use prebake_api::{CancelToken, Command, Explain, Failure, FailureKind, Io, Result, fail};
use prebake_util::process;

use super::job::{self, JobId};
use super::{FOREVER_SECONDS, GuestSandbox};
use crate::STATE_DIR;
use crate::script::Script;

const SIGKILL_EXIT_CODE: i32 = 137;

/// Whether a command's streams are a terminal.
enum StreamKind {
    Plain,
    Terminal,
}

impl GuestSandbox {
    /// Returns the command's exit code.
    pub(super) fn run_command(&mut self, command: &Command, io: Io<'_>, cancel: &CancelToken) -> Result<i32> {
        match io {
            Io::Capture(sink) => self.run_captured(command, sink, cancel),
            Io::Attach(streams) => self.run_attached(command, streams, StreamKind::Plain, cancel),
            Io::Terminal(terminal) => self.run_attached(command, [terminal; 3], StreamKind::Terminal, cancel),
        }
    }

    /// Runs the command with no input, and passes its output to `sink` once it has ended.
    fn run_captured(
        &mut self,
        command: &Command,
        sink: &mut dyn FnMut(&[u8]),
        cancel: &CancelToken,
    ) -> Result<i32> {
        let id = JobId::random()?;
        // Any output after this marker comes from background processes, and was written after the command ended.
        let end_marker = format!("<prebake:end:{}>", crate::random_hex(8)?);
        let mut script = Script::new("run_captured");
        script.args([&command.cwd, &command.most_output.to_string(), &end_marker]);
        self.append_timeout_and_argv(&mut script, "setsid", command, id, cancel)?;

        let mut reply = self.run_job_with_grace(id, &script, cancel)?;
        let mut status = String::new();
        reply.read_line(&mut status)?;
        let mut output = Vec::new();
        reply.read_to_end(&mut output)?;
        let marker_start = memchr::memmem::find(&output, end_marker.as_bytes());
        sink(&output[..marker_start.unwrap_or(output.len())]);
        match status.trim() {
            "timed-out" => Err(cancel.timeout()),
            "missing-cwd" => Err(missing_cwd(command)),
            code => {
                code.parse().explain(format_args!("the {} sandbox gave no exit code", self.guest.backend))
            }
        }
    }

    /// Runs the command on the caller's three standard streams, through a client program such as `docker exec`.
    fn run_attached(
        &mut self,
        command: &Command,
        streams: [BorrowedFd<'_>; 3],
        kind: StreamKind,
        cancel: &CancelToken,
    ) -> Result<i32> {
        let Some(cli) = self.guest.transport.as_cli() else {
            return Err(Failure::unsupported(format!("the {} backend has no streams", self.guest.backend)));
        };
        let (session_prefix, terminal_flag) = match (kind, cli.terminal_flag) {
            (StreamKind::Plain, _) => ("setsid", None),
            // The engine passes the caller's terminal through, and `-c` makes that the controlling terminal.
            (StreamKind::Terminal, None) => ("setsid -c", None),
            // The engine creates a terminal, and a session to go with it.
            (StreamKind::Terminal, flag) => ("", flag),
        };
        let script_path = format!("{STATE_DIR}/inbox/attached");
        // `setsid` detaches the client. A mere background process group would be stopped when it reads the terminal.
        let mut client = std::process::Command::new(process::require("setsid", "Install util-linux.")?);
        client.arg(&cli.program).args(cli.args(terminal_flag, &format!(". {script_path}")));

        // Standard input belongs to the command. So an earlier job delivers the script, and checks `cwd` on the way.
        let id = JobId::random()?;
        let mut script = Script::new(format!("{}; rm {script_path}\n", id.setup_code()));
        script.code(job::SHELL_FUNCTIONS).code("run_attached").args([&command.cwd]);
        self.append_timeout_and_argv(&mut script, session_prefix, command, id, cancel)?;
        self.pending_files.push(("attached".into(), script.bytes));
        let mut check_cwd = Script::new("[ -d");
        check_cwd.args([&command.cwd]).code(" ] || echo missing-cwd");
        if !self.run_job_with_grace(JobId::random()?, &check_cwd, cancel)?.fill_buf()?.is_empty() {
            return Err(missing_cwd(command));
        }

        let [stdin, stdout, stderr] = streams.map(|stream| stream.try_clone_to_owned());
        let child = client.stdin(stdin?).stdout(stdout?).stderr(stderr?).spawn()?;
        let code = process::supervise(child, None, &cancel.with_grace(self.guest.transport.grace_period()))?;
        // The guest kills a command that times out, so this exit code may mean that the deadline has passed.
        if code == SIGKILL_EXIT_CODE {
            cancel.check()?;
        }
        Ok(code)
    }

    /// Runs a job that enforces the deadline by itself, and returns its output. The host waits somewhat longer, so a
    /// timeout here means that the guest is broken.
    fn run_job_with_grace(
        &mut self,
        id: JobId,
        script: &Script,
        cancel: &CancelToken,
    ) -> Result<impl BufRead + use<>> {
        let mut stdout = process::memory_file()?;
        let cancel = cancel.with_grace(self.guest.transport.grace_period());
        let result =
            self.run_job_as(id, script, &mut stdout, &cancel).map_err(|failure| match failure.kind {
                FailureKind::Timeout => Failure::new("it does not answer"),
                _ => failure,
            });
        result.explain(format_args!("the {} sandbox is broken", self.guest.backend))?;
        Ok(BufReader::new(stdout))
    }

    /// Appends `SECONDS [setsid] env VARIABLES... ARGV...`, which are the arguments of `run_with_timeout` in `job.sh`.
    /// `session_prefix` is the `setsid` call, or is empty.
    fn append_timeout_and_argv(
        &self,
        script: &mut Script,
        session_prefix: &str,
        command: &Command,
        id: JobId,
        cancel: &CancelToken,
    ) -> Result<()> {
        let variables: Vec<_> = command.env.iter().map(|(name, value)| format!("{name}={value}")).collect();
        if variables.iter().chain(&command.argv).chain([&command.cwd]).any(|word| word.contains('\0')) {
            fail!("the command holds a NUL");
        }
        // The time is rounded up to tenths of a second. It must not be 0, which `timeout` takes for no limit.
        let seconds = cancel.left().map_or(FOREVER_SECONDS, |left| left.as_secs_f64());
        let seconds = (seconds.clamp(0.01, FOREVER_SECONDS) * 10.0).ceil() / 10.0;
        let base_env = if self.is_plain { "" } else { r#"-i "HOME=${HOME:-/root}" TMPDIR=/tmp"# };
        script
            .code(format!(" {seconds} {session_prefix} env {base_env} PREBAKE_JOB={}", id.0))
            .args(variables);
        // `env` would take a program whose name contains `=` for one more variable.
        if command.argv.first().is_some_and(|program| program.contains('=')) {
            script.code(r#" sh -c 'exec "$0" "$@"'"#);
        }
        script.args(&command.argv);
        Ok(())
    }
}

fn missing_cwd(command: &Command) -> Failure {
    Failure::new(format!("the working directory {} does not exist", command.cwd))
}
