//! A sandbox as a step uses it: with the trees' environment, the step's log and its deadline.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use prebake_util::{Output, SYSTEM_PATH};

use crate::{
    CancelToken, Changes, ChangesRequest, Command, Content, Failure, FailureKind, Io, Log, ReadChanges,
    Result, Sandbox, Trees,
};
use prebake_util::Capped;
use prebake_util::disk::Disk;

pub struct Session {
    sandbox: Box<dyn Sandbox>,
    env: BTreeMap<String, String>,
    cwd: String,
    log: Log,
    cancel: CancelToken,
    /// The disk that the sandbox's files are on.
    disk: Arc<Disk>,
    scripts: usize,
    /// The time limit of a command that has none of its own.
    command_limit: Option<Duration>,
    /// Dropped after the sandbox, whose files it holds.
    scratch: Box<dyn Send>,
}

impl Session {
    pub fn new(
        sandbox: Box<dyn Sandbox>,
        trees: &Trees,
        log: Log,
        cancel: CancelToken,
        (folder, scratch): (&Path, Box<dyn Send>),
    ) -> Self {
        let disk = Arc::new(Disk::new(folder));
        let mut session = Self {
            sandbox,
            env: BTreeMap::new(),
            cwd: "/".into(),
            log,
            cancel,
            disk,
            scripts: 0,
            command_limit: None,
            scratch,
        };
        let mut trees: Vec<_> = trees.values().collect();
        trees.sort_by_key(|tree| matches!(tree.content, Content::Host(_)));
        let bins = trees.iter().filter_map(|tree| tree.mount.bin.as_deref());
        session.set_env("PATH", &bins.chain([SYSTEM_PATH]).collect::<Vec<_>>().join(":"));
        session.set_env("LANG", "C.UTF-8");
        // A sandbox has one user id, so files cannot be given to another.
        session.set_env("TAR_OPTIONS", "--no-same-owner");
        for tree in trees {
            tree.mount.env.iter().for_each(|(name, value)| session.set_env(name, value));
            if tree.mount.workdir {
                session.cwd = session.locate(&tree.mount.at);
            }
        }
        session
    }

    /// Clears the variables and sets the working directory, for a sandbox with no row. See [`crate::SandboxSpec::plain`].
    pub fn plain(self, cwd: &str) -> Self {
        Self { env: BTreeMap::new(), cwd: cwd.into(), ..self }
    }

    /// Runs each tree's `on_start`.
    pub fn start_services(&mut self, trees: &Trees) -> Result<()> {
        for script in trees.values().filter_map(|tree| tree.mount.on_start.as_ref()) {
            if !self.sandbox.has_own_network() {
                return Err(Failure::unsupported(
                    "the row has a service, which needs a backend that gives it a network of its own",
                ));
            }
            self.quiet_script(script, &[""; 0])?.success("starting the service")?;
        }
        Ok(())
    }

    /// Sets a variable for the commands that follow. Mount paths in it are located.
    pub fn set_env(&mut self, name: &str, value: &str) {
        self.set_text(name, &self.locate(value));
    }

    /// The same, for text that must arrive as it is.
    pub fn set_text(&mut self, name: &str, value: &str) {
        self.env.insert(name.to_owned(), value.to_owned());
    }

    pub fn env(&self, name: &str) -> Option<&str> {
        self.env.get(name).map(String::as_str)
    }

    pub fn cwd(&self) -> &str {
        &self.cwd
    }

    /// Sets the working folder for the commands that follow. It is located, and may be relative to the present one.
    pub fn set_cwd(&mut self, cwd: &str) {
        if !cwd.is_empty() {
            self.cwd = Path::new(&self.cwd).join(self.locate(cwd)).to_string_lossy().into();
        }
    }

    /// See [`Sandbox::has_streams`].
    pub fn has_streams(&self) -> bool {
        self.sandbox.has_streams()
    }

    /// See [`Sandbox::reaches_network`].
    pub fn reaches_network(&self) -> bool {
        self.sandbox.reaches_network()
    }

    /// See [`Sandbox::warnings`].
    pub fn warnings(&self) -> &[String] {
        self.sandbox.warnings()
    }

    /// See [`Sandbox::locate`].
    pub fn locate(&self, text: &str) -> String {
        self.sandbox.locate(text)
    }

    /// See [`Sandbox::put`].
    pub fn put(&mut self, name: &str, content: impl AsRef<[u8]>) -> Result<String> {
        self.sandbox.put(name, content.as_ref())
    }

    /// See [`Sandbox::snapshot`].
    pub fn snapshot(&mut self, to: &Path) -> Result<()> {
        self.sandbox.snapshot(to, &self.cancel)
    }

    /// See [`Sandbox::changes`].
    pub fn changes(&mut self, request: &ChangesRequest<'_>, read: ReadChanges<'_>) -> Result<()> {
        self.sandbox.changes(request, read, &self.cancel)
    }

    /// Gives a time limit to each later command that has none of its own.
    pub fn limit_commands(&mut self, limit: Duration) {
        self.command_limit = Some(limit);
    }

    /// Runs a command without logging it.
    pub fn attach(&mut self, argv: &[impl AsRef<str>], io: Io<'_>, limit: Option<Duration>) -> Result<i32> {
        self.run_command(&self.command(argv), io, limit)
    }

    /// A command with the present variables and working folder.
    pub fn command(&self, argv: &[impl AsRef<str>]) -> Command {
        let argv = argv.iter().map(|word| word.as_ref().to_owned()).collect();
        Command { argv, env: self.env.clone(), cwd: self.cwd.clone(), most_output: Capped::DEFAULT }
    }

    /// [`Session::attach`], for a command that the caller has changed.
    pub fn run_command(&mut self, command: &Command, io: Io<'_>, limit: Option<Duration>) -> Result<i32> {
        let limit = limit.or(self.command_limit);
        self.sandbox.run(command, io, &self.cancel.within(limit.unwrap_or(Duration::MAX)))
    }

    pub fn run(&mut self, argv: &[impl AsRef<str>]) -> Result<Output> {
        self.log.command(argv.iter().map(AsRef::as_ref));
        let (code, text) = self.capture(argv, None);
        Ok(Output { code: code?, text })
    }

    /// Runs a bash script that stops at its first error. `arguments` are its `"$@"`.
    pub fn script(&mut self, script: &str, arguments: &[impl AsRef<str>]) -> Result<Output> {
        self.log.script(script);
        self.quiet_script(script, arguments)
    }

    /// Like [`Session::script`], but the script's text stays out of the log.
    pub fn quiet_script(&mut self, script: &str, arguments: &[impl AsRef<str>]) -> Result<Output> {
        let argv = self.script_argv(&["-e"], script, arguments)?;
        let (code, text) = self.capture(&argv, None);
        Ok(Output { code: code?, text })
    }

    /// Runs a bash script to its end, or for `limit`. Past the limit the result is the timeout, and the
    /// output so far. The step's own deadline is a failure as usual.
    pub fn script_within(
        &mut self,
        script: &str,
        arguments: &[impl AsRef<str>],
        limit: Duration,
    ) -> Result<(Result<i32>, String)> {
        self.log.script(script);
        self.log.command(["with", "arguments:"].into_iter().chain(arguments.iter().map(AsRef::as_ref)));
        let argv = self.script_argv(&[], script, arguments)?;
        let (code, text) = self.capture(&argv, Some(limit));
        match code {
            Err(failure) if failure.kind != FailureKind::Timeout || self.cancel.check().is_err() => {
                Err(failure)
            }
            code => Ok((code, text)),
        }
    }

    /// The script travels as a file, since one argument may not exceed 128 KiB.
    fn script_argv(
        &mut self,
        flags: &[&str],
        script: &str,
        arguments: &[impl AsRef<str>],
    ) -> Result<Vec<String>> {
        self.scripts += 1;
        let file = self.put(&format!("script-{}.sh", self.scripts), self.locate(script))?;
        let words = ["bash"].into_iter().chain(flags.iter().copied()).chain([file.as_str()]);
        Ok(words.chain(arguments.iter().map(AsRef::as_ref)).map(str::to_owned).collect())
    }

    fn capture(&mut self, argv: &[impl AsRef<str>], limit: Option<Duration>) -> (Result<i32>, String) {
        let limit = limit.or(self.command_limit);
        let mut output = Capped::default();
        let command = self.command(argv);
        let mut cancel = match limit {
            Some(limit) => self.cancel.within(limit).excluding_cpu_waits(),
            None => self.cancel.clone(),
        };
        cancel.disk = Some(self.disk.clone());
        let code = self.sandbox.run(&command, Io::Capture(&mut |bytes| output.push(bytes)), &cancel);
        // A scheduler signals all of a job's processes, and may come to ours last.
        let was_ended = code
            .as_ref()
            .map_or_else(|failure| failure.kind == FailureKind::Error, |code| [137, 143].contains(code));
        let is_stop =
            was_ended && self.cancel.sleep(10 * CancelToken::TICK).is_err() && self.cancel.stopped();
        let (code, text) = (if is_stop { Err(Failure::interrupted()) } else { code }, output.into_text());
        let code = code.and_then(|code| self.disk.after(if code == 0 { "" } else { &text }).map(|()| code));
        self.log.write(&text);
        match &code {
            Ok(0) => {}
            Ok(code) => self.log.write(&format!("[exit code {code}]")),
            Err(failure) => self.log.write(&format!("[{failure}]")),
        }
        (code, text)
    }

    /// Ends the sandbox and hands its changes to `keep`, before its files are removed.
    pub fn finish(self, keep: impl FnOnce(BTreeMap<String, Changes>) -> Result<()>) -> Result<()> {
        keep(self.sandbox.finish()?)?;
        drop(self.scratch);
        Ok(())
    }
}
