//! [`Session`], through which a step runs commands in a sandbox.
//!
//! A sandbox mounts *trees*: named folders, such as a git checkout or a Python venv. A tree's *mount path* is the path
//! at which commands expect to find it.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use prebake_util::CappedOutput;
use prebake_util::disk::DiskMonitor;

use crate::backend::copy_folder_with_tar;
use crate::{
    CancelToken, Changes, ChangesRequest, Command, Failure, FailureKind, Io, Log, Output, ReadChanges,
    Result, Sandbox, SandboxDefaults, Trees,
};

/// The exit codes of a command that SIGKILL or SIGTERM ended.
const KILLED_EXIT_CODES: [i32; 2] = [137, 143];

/// How long to wait, after a command was killed, to see whether prebake itself gets a signal to stop.
const STOP_SIGNAL_WAIT: Duration = Duration::from_millis(500);

/// A running sandbox, together with the environment variables and the working directory for its commands. The commands
/// write to the step's log, and end at the step's deadline.
pub struct Session {
    sandbox: Box<dyn Sandbox>,
    env: BTreeMap<String, String>,
    cwd: String,
    has_root_tree: bool,
    log: Log,
    cancel: CancelToken,
    /// Detects when the disk that holds the sandbox's files is full.
    disk: Arc<DiskMonitor>,
    /// How many scripts have been run. The count gives each script's file a name of its own.
    script_count: usize,
    /// The time limit of a command that has none of its own.
    default_time_limit: Option<Duration>,
    /// A guard that keeps the sandbox's files from being removed until it is dropped. This field is last, so that it is
    /// dropped after the sandbox.
    files_guard: Box<dyn Send>,
}

/// How a script with a time limit ended.
pub enum ScriptOutcome {
    /// The script ended in time, with any exit code.
    Exited(Output),
    /// The script was stopped at its limit. `text` is what it had printed by then.
    TimedOut { failure: Failure, text: String },
}

impl Session {
    /// Wraps a sandbox that has just started. The [`Mount`](crate::Mount)s of `trees` give the variables and the
    /// working directory. `folder` holds the sandbox's files. `files_guard` is dropped after the sandbox has ended.
    ///
    /// The engine calls this. A step gets its session from [`Context::sandbox`](crate::Context::sandbox).
    pub fn new(
        sandbox: Box<dyn Sandbox>,
        trees: &Trees,
        log: Log,
        cancel: CancelToken,
        folder: &Path,
        files_guard: Box<dyn Send>,
    ) -> Self {
        let mut session = Self {
            sandbox,
            env: BTreeMap::new(),
            cwd: "/".into(),
            has_root_tree: crate::root_tree(trees).is_some(),
            log,
            cancel,
            disk: Arc::new(DiskMonitor::new(folder)),
            script_count: 0,
            default_time_limit: None,
            files_guard,
        };
        let SandboxDefaults { env, cwd } = SandboxDefaults::of(trees);
        for (name, value) in env {
            session.set_env(&name, &value);
        }
        // A sandbox has one user id, so `tar` would fail if it tried to restore the owners that an archive records.
        session.set_env("TAR_OPTIONS", "--no-same-owner");
        session.cwd = session.resolve_mount_paths(&cwd);
        session
    }

    /// Clears the environment variables and sets the working directory. Use it for a sandbox that was opened just to
    /// run commands, rather than for a row (task) of a dataset. See [`crate::SandboxSpec::cwd_without_row`].
    pub fn without_row(self, cwd: &str) -> Self {
        Self { env: BTreeMap::new(), cwd: cwd.into(), ..self }
    }

    /// Runs the script [`Mount::on_start`](crate::Mount::on_start) of each tree that has one.
    pub fn start_services(&mut self, trees: &Trees) -> Result<()> {
        for script in trees.values().filter_map(|tree| tree.mount.on_start.as_ref()) {
            if !self.sandbox.has_own_network() {
                return Err(Failure::unsupported(
                    "the row has a service, which needs a backend that gives it a network of its own",
                ));
            }
            self.script_without_echo(script, &[] as &[&str])?.require_success("starting the service")?;
        }
        Ok(())
    }

    /// Sets a variable for later commands. Mount paths in the value are rewritten by [`Session::resolve_mount_paths`].
    pub fn set_env(&mut self, name: &str, value: &str) {
        self.set_env_verbatim(name, &self.resolve_mount_paths(value));
    }

    /// Sets a variable for later commands to exactly `value`, without rewriting any path in it.
    pub fn set_env_verbatim(&mut self, name: &str, value: &str) {
        self.env.insert(name.to_owned(), value.to_owned());
    }

    /// Returns the value that later commands get for the variable `name`.
    pub fn env(&self, name: &str) -> Option<&str> {
        self.env.get(name).map(String::as_str)
    }

    /// Returns the working directory of later commands.
    pub fn cwd(&self) -> &str {
        &self.cwd
    }

    /// Sets the working directory for later commands. `cwd` may be relative to the current one. A mount path in it is
    /// rewritten by [`Session::resolve_mount_paths`].
    pub fn set_cwd(&mut self, cwd: &str) {
        if !cwd.is_empty() {
            self.cwd = Path::new(&self.cwd).join(self.resolve_mount_paths(cwd)).to_string_lossy().into();
        }
    }

    /// Returns whether commands can be connected to file descriptors or to a terminal. See
    /// [`Sandbox::supports_interactive_io`].
    pub fn supports_interactive_io(&self) -> bool {
        self.sandbox.supports_interactive_io()
    }

    /// Returns whether the sandbox's programs come from a tree. See [`Mount::is_root`](crate::Mount::is_root).
    pub fn has_root_tree(&self) -> bool {
        self.has_root_tree
    }

    /// Returns whether commands can reach the host's network. See [`Sandbox::reaches_network`].
    pub fn reaches_network(&self) -> bool {
        self.sandbox.reaches_network()
    }

    /// Returns whether commands work in the host's own file system. See [`Sandbox::uses_host_files`].
    pub fn uses_host_files(&self) -> bool {
        self.sandbox.uses_host_files()
    }

    /// Returns a warning for each requested feature that the sandbox lacks. See [`Sandbox::warnings`].
    pub fn warnings(&self) -> &[String] {
        self.sandbox.warnings()
    }

    /// Rewrites the trees' mount paths in `text` to where the trees really are. See [`Sandbox::resolve_mount_paths`].
    pub fn resolve_mount_paths(&self, text: &str) -> String {
        self.sandbox.resolve_mount_paths(text)
    }

    /// Writes a file in the sandbox, outside every tree, and returns its path there. See [`Sandbox::write_temp_file`].
    pub fn write_temp_file(&mut self, name: &str, content: impl AsRef<[u8]>) -> Result<String> {
        self.sandbox.write_temp_file(name, content.as_ref())
    }

    /// Saves what commands have changed into the empty folder `destination`. See [`Sandbox::snapshot`].
    pub fn snapshot(&mut self, destination: &Path) -> Result<()> {
        self.sandbox.snapshot(destination, &self.cancel)
    }

    /// Calls `read` with what commands have changed in one tree so far. See [`Sandbox::changes`].
    pub fn changes(&mut self, request: &ChangesRequest<'_>, read: ReadChanges<'_>) -> Result<()> {
        self.sandbox.changes(request, read, &self.cancel)
    }

    /// Copies any folder of the sandbox into the host's empty folder `scratch`.
    pub fn copy_folder(&mut self, path: &str, scratch: &Path) -> Result<Changes> {
        copy_folder_with_tar(&mut *self.sandbox, path, scratch, &self.cancel)
    }

    /// Sets the default time limit, which applies to each later command that is run without a limit.
    pub fn set_default_time_limit(&mut self, time_limit: Duration) {
        self.default_time_limit = Some(time_limit);
    }

    /// Returns a command with the session's variables and working directory, to pass to [`Session::run_command`].
    pub fn command(&self, argv: &[impl AsRef<str>]) -> Command {
        let argv = argv.iter().map(|word| word.as_ref().to_owned()).collect();
        Command {
            argv,
            env: self.env.clone(),
            cwd: self.cwd.clone(),
            max_output_bytes: CappedOutput::DEFAULT_LIMIT_BYTES,
        }
    }

    /// Runs `command` with its streams connected to `io`, and returns the exit code. Nothing is logged.
    pub fn run_command(&mut self, command: &Command, io: Io<'_>, limit: Option<Duration>) -> Result<i32> {
        let limit = limit.or(self.default_time_limit).unwrap_or(Duration::MAX);
        self.sandbox.run(command, io, &self.cancel.with_timeout(limit))
    }

    /// Runs `argv` with its streams connected to `io`, and returns the exit code. Nothing is logged.
    pub fn run_attached(
        &mut self,
        argv: &[impl AsRef<str>],
        io: Io<'_>,
        limit: Option<Duration>,
    ) -> Result<i32> {
        self.run_command(&self.command(argv), io, limit)
    }

    /// Runs `argv`, and logs the command and its output. A non-zero exit is not a failure: see
    /// [`Output::require_success`].
    pub fn run(&mut self, argv: &[impl AsRef<str>]) -> Result<Output> {
        self.log.command(argv.iter().map(AsRef::as_ref));
        let (code, text) = self.run_and_log_output(argv, None);
        Ok(Output { code: code?, text })
    }

    /// Runs a bash script that stops at its first error, and logs the script and its output. `arguments` are its
    /// `"$@"`.
    pub fn script(&mut self, script: &str, arguments: &[impl AsRef<str>]) -> Result<Output> {
        self.log.script(script);
        self.script_without_echo(script, arguments)
    }

    /// Runs a script as [`Session::script`] does, but leaves the script's text out of the log. Its output is logged.
    pub fn script_without_echo(&mut self, script: &str, arguments: &[impl AsRef<str>]) -> Result<Output> {
        let argv = self.write_script(&["bash", "-e"], script, arguments)?;
        let (code, text) = self.run_and_log_output(&argv, None);
        Ok(Output { code: code?, text })
    }

    /// Runs a bash script that goes on after errors, for at most `limit`. Returns the exit code and the output.
    ///
    /// A script that runs past `limit` gives [`ScriptOutcome::TimedOut`]. Any other failure gives an `Err`, including
    /// reaching the deadline of the whole step.
    pub fn script_with_time_limit(
        &mut self,
        script: &str,
        arguments: &[impl AsRef<str>],
        limit: Duration,
    ) -> Result<ScriptOutcome> {
        self.log.script(script);
        self.log.command(["with", "arguments:"].into_iter().chain(arguments.iter().map(AsRef::as_ref)));
        let argv = self.write_script(&["bash"], script, arguments)?;
        let (code, text) = self.run_and_log_output(&argv, Some(limit));
        let ran_past_limit =
            |failure: &Failure| failure.kind == FailureKind::Timeout && self.cancel.check().is_ok();
        match code {
            Ok(code) => Ok(ScriptOutcome::Exited(Output { code, text })),
            Err(failure) if ran_past_limit(&failure) => Ok(ScriptOutcome::TimedOut { failure, text }),
            Err(failure) => Err(failure),
        }
    }

    /// Ends the sandbox. Calls `save_changes` with each tree's changes, and only then lets the sandbox's files be
    /// removed.
    pub fn finish(self, save_changes: impl FnOnce(BTreeMap<String, Changes>) -> Result<()>) -> Result<()> {
        save_changes(self.sandbox.finish()?)?;
        drop(self.files_guard);
        Ok(())
    }

    /// Writes `script` to a file in the sandbox, and returns the command line that runs it with `shell`. A file is
    /// needed because Linux limits one argument to 128 KiB.
    fn write_script(
        &mut self,
        shell: &[&str],
        script: &str,
        arguments: &[impl AsRef<str>],
    ) -> Result<Vec<String>> {
        self.script_count += 1;
        let file = self
            .write_temp_file(&format!("script-{}.sh", self.script_count), self.resolve_mount_paths(script))?;
        let argv = shell.iter().copied().chain([file.as_str()]).chain(arguments.iter().map(AsRef::as_ref));
        Ok(argv.map(str::to_owned).collect())
    }

    /// Runs a command, and logs its output and how it ended. Returns the exit code or the failure, and in both cases
    /// the output.
    fn run_and_log_output(
        &mut self,
        argv: &[impl AsRef<str>],
        limit: Option<Duration>,
    ) -> (Result<i32>, String) {
        let cancel = match limit.or(self.default_time_limit) {
            Some(limit) => self.cancel.with_timeout(limit).excluding_cpu_waits(),
            None => self.cancel.clone(),
        };
        let cancel = cancel.watching_disk(self.disk.clone());
        let mut output = CappedOutput::default();
        let result =
            self.sandbox.run(&self.command(argv), Io::Capture(&mut |bytes| output.push(bytes)), &cancel);
        let text = output.into_text();
        let result = self.fail_if_stopped_or_disk_full(result, &text);
        self.log.write(&text);
        match &result {
            Ok(0) => {}
            Ok(code) => self.log.write(&format!("[exit code {code}]")),
            Err(failure) => self.log.write(&format!("[{failure}]")),
        }
        (result, text)
    }

    /// Returns a failure if the run is being stopped or the disk is full, and otherwise the command's `result`. After a
    /// stop or a full disk, `result` says nothing about the command, and must not be cached.
    fn fail_if_stopped_or_disk_full(&self, result: Result<i32>, output: &str) -> Result<i32> {
        let may_have_been_killed = match &result {
            Ok(code) => KILLED_EXIT_CODES.contains(code),
            Err(failure) => failure.kind == FailureKind::Error,
        };
        // A cluster's scheduler stops a job by signalling all its processes. The command may die before prebake gets
        // its own signal, so wait briefly for that signal.
        if may_have_been_killed && self.cancel.sleep(STOP_SIGNAL_WAIT).is_err() && self.cancel.stopped() {
            return Err(Failure::interrupted());
        }
        let code = result?;
        // The check searches the output for messages about a full disk. Those matter only if the command failed.
        self.disk.check_after_command(if code == 0 { "" } else { output })?;
        Ok(code)
    }
}
