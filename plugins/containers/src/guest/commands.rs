//! Runs a user's command in a guest (a sandbox's container or virtual machine), with a timeout.
//!
//! The shell functions in `job.sh` do the work inside the guest. This file builds a "job", which is a script that calls
//! one of those functions, and reads the job's output.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::os::fd::BorrowedFd;

use prebake_api::{CancelToken, Command, Explain, Failure, FailureKind, Result, fail};
use prebake_util::process;

use super::{FOREVER_SECONDS, GuestSandbox, job};
use crate::STATE_DIR;
use crate::script::Script;

const SIGKILL_EXIT_CODE: i32 = 137;

/// Whether a command's streams are a terminal.
pub(super) enum StreamKind {
    NotTerminal,
    Terminal,
}

impl GuestSandbox {
    /// Runs the command with no input, and passes its output to `sink` after it exits. Returns the exit code.
    pub fn run_captured(
        &mut self,
        command: &Command,
        sink: &mut dyn FnMut(&[u8]),
        cancel: &CancelToken,
    ) -> Result<i32> {
        // Any output after this marker comes from background processes, and was written after the command ended.
        let end_marker = format!("<prebake:end:{}>", crate::random_hex(8)?);
        let mut script = Script::new("run_captured");
        script.args([&command.cwd, &command.max_output_bytes.to_string(), &end_marker]);
        script.code(self.timeout_and_argv(command, "setsid", cancel)?.bytes);

        let mut reply = BufReader::new(self.run_timed_job(&script, cancel)?);
        let mut status = String::new();
        reply.read_line(&mut status)?;
        let mut output = Vec::new();
        reply.read_to_end(&mut output)?;
        let marker_start = memchr::memmem::find(&output, end_marker.as_bytes());
        sink(&output[..marker_start.unwrap_or(output.len())]);
        let backend = self.guest.backend;
        match status.trim() {
            "timed-out" => Err(cancel.timeout_failure()),
            "missing-cwd" => Err(missing_cwd(command)),
            code => code.parse().explain(format_args!("the {backend} sandbox gave no exit code")),
        }
    }

    /// Runs the command with `streams` as its stdin, stdout and stderr, through a client program such as `docker exec`.
    pub fn run_attached(
        &mut self,
        command: &Command,
        streams: [BorrowedFd<'_>; 3],
        kind: StreamKind,
        cancel: &CancelToken,
    ) -> Result<i32> {
        let Some(cli) = self.guest.transport.as_cli() else {
            return Err(Failure::unsupported(format!("the {} backend has no streams", self.guest.backend)));
        };
        let (setsid_call, terminal_flag) = match (kind, cli.terminal_flag) {
            (StreamKind::NotTerminal, _) => ("setsid", None),
            // The client program passes the caller's terminal through, and `-c` makes it the controlling terminal.
            (StreamKind::Terminal, None) => ("setsid -c", None),
            // With this flag, the container runtime creates a terminal and a session, so `setsid` is not needed.
            (StreamKind::Terminal, flag) => ("", flag),
        };
        let script_path = format!("{STATE_DIR}/inbox/attached");
        // `setsid` gives the client program its own session. If the client only had its own process group, the kernel
        // would stop it when it reads the terminal.
        let mut client = std::process::Command::new(process::require("setsid", "Install util-linux.")?);
        client.arg(&cli.program).args(cli.args(terminal_flag, &format!(". {script_path}")));

        // The script cannot be sent on standard input, which belongs to the command. So a separate job first saves the
        // script as a file in the guest. That job also checks that `cwd` exists.
        let mut script = Script::new(format!("{}; rm {script_path}\n", job::job_prelude()?));
        script.code(job::SHELL_FUNCTIONS).code("run_attached").args([&command.cwd]);
        script.code(self.timeout_and_argv(command, setsid_call, cancel)?.bytes);
        // The next job writes the pending files to the guest's folder `inbox`.
        self.pending_files.push(("attached".into(), script.bytes));
        let mut check_cwd = Script::new("[ -d");
        check_cwd.args([&command.cwd]).code(" ] || echo missing-cwd");
        if self.run_timed_job(&check_cwd, cancel)?.metadata()?.len() > 0 {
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

    /// Runs `script` as a job, and returns its output. The script must enforce the deadline of `cancel` inside the
    /// guest. The host waits a little longer, so a timeout on the host means that the guest is broken.
    fn run_timed_job(&mut self, script: &Script, cancel: &CancelToken) -> Result<File> {
        let mut stdout = process::memory_file()?;
        let cancel = cancel.with_grace(self.guest.transport.grace_period());
        let result = match self.run_job(script, &mut stdout, &cancel) {
            Err(failure) if failure.kind == FailureKind::Timeout => Err(Failure::new("it does not answer")),
            result => result,
        };
        result.explain(format_args!("the {} sandbox is broken", self.guest.backend))?;
        Ok(stdout)
    }

    /// Returns `SECONDS [setsid] env VARIABLES... ARGV...`, which are the arguments of `run_with_timeout` in `job.sh`.
    /// `setsid_call` is `setsid`, `setsid -c` or empty.
    fn timeout_and_argv(&self, command: &Command, setsid_call: &str, cancel: &CancelToken) -> Result<Script> {
        let variables: Vec<_> = command.env.iter().map(|(name, value)| format!("{name}={value}")).collect();
        if variables.iter().chain(&command.argv).chain([&command.cwd]).any(|word| word.contains('\0')) {
            fail!("the command holds a NUL");
        }
        // The time is rounded up to tenths of a second. It must not be 0, which `timeout` takes for no limit.
        let seconds = cancel.time_left().map_or(FOREVER_SECONDS, |left| left.as_secs_f64());
        let seconds = (seconds.clamp(0.01, FOREVER_SECONDS) * 10.0).ceil() / 10.0;
        let base_env = if self.inherits_image_env { "" } else { r#"-i "HOME=${HOME:-/root}" TMPDIR=/tmp"# };
        let mut script = Script::new(format!(" {seconds} {setsid_call} env {base_env}"));
        // `job.sh` finds the command's processes by this variable.
        script.code(" PREBAKE_JOB=$pb_job_id").args(variables);
        // `env` would take a program whose name contains `=` for one more variable.
        if command.argv.first().is_some_and(|program| program.contains('=')) {
            script.code(r#" sh -c 'exec "$0" "$@"'"#);
        }
        script.args(&command.argv);
        Ok(script)
    }
}

fn missing_cwd(command: &Command) -> Failure {
    Failure::new(format!("the working directory {} does not exist", command.cwd))
}
