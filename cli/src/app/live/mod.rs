//! A live sandbox: one that stays open for many commands, as in `prebake shell` and `prebake serve`.
//!
//! A live sandbox usually holds the environment that `prebake run` built for one dataset row (task). A sandbox can also
//! be opened without a row, and then holds only the container image's files or the host's system files. This module
//! applies the options that all sandbox backends share: `cwd`, `env`, `forward_env`, `timeout` and `interpreter`.

mod config;
mod files;
mod streams;

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use prebake_api::{Command, FailureKind, Host, Io, Registry, Result, Session, fail};
use prebake_util::options::texts;
use prebake_util::{CappedOutput, Network};
use serde::Serialize;

pub use self::config::{BACKEND_NAME_OPTION, BuiltRow, SandboxConfig, restore_backend_options};
pub use self::streams::Streams;

/// A script of at least this many bytes is passed as a file. The number is safely below 128 KiB, which is the most that
/// Linux allows in one argument.
const LONG_SCRIPT_BYTES: usize = 100_000;

/// How much of a command's output is kept.
const MAX_OUTPUT_BYTES: usize = 16 << 20;

/// A running sandbox. Dropping it ends its processes and discards its changes.
pub struct LiveSandbox {
    pub session: Session,
    pub config: SandboxConfig,
    pub network: Network,
    /// The program and flags that run a script, such as `bash -c`. The script is appended as the last argument.
    pub interpreter: Vec<String>,
    /// The timeout for a call of `run_script` that specifies no timeout.
    pub default_timeout: Duration,
    /// The environment variables that the options `forward_env` and `env` add to every command.
    variables: BTreeMap<String, String>,
}

/// How one script is run.
#[derive(Default)]
pub struct ScriptOptions {
    /// A relative folder starts from the sandbox's working directory, and an empty one is that directory itself.
    pub cwd: String,
    pub timeout: Option<Duration>,
    /// Variables for this script alone.
    pub env: BTreeMap<String, String>,
    pub streams: Streams,
}

/// How a command ended. `serve` and `exec --json` send it as JSON, with the field names that mini-swe-agent uses.
#[derive(Serialize)]
pub struct ExecResult {
    /// Standard output. It includes standard error, unless [`Streams::separate_stderr`] is set.
    pub output: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stderr: Option<String>,
    /// The exit code, or -1 if there is none.
    pub returncode: i32,
    /// The error message if there is no exit code, and otherwise empty.
    pub exception_info: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fault: Option<Fault>,
}

/// The reason why a command has no exit code.
#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Fault {
    Timeout,
    /// The sandbox exceeded its limit on memory, processes or disk space.
    Limit,
    /// The backend could not run the command.
    Backend,
}

impl LiveSandbox {
    pub fn open(config: SandboxConfig, network: Network, registry: &Registry, host: &Host) -> Result<Self> {
        let options = config.backend.common_options()?;
        let backend = registry.backend(&config.backend.name);
        let mut defaults = backend.map(|backend| backend.defaults()).unwrap_or_default();
        let mut session = config.engine(registry, host).open(&config.environment, network)?;
        // A row's commands run in bash, whatever the backend's default is. `cwd` is relative to the row's checkout.
        if config.row.is_some() {
            session.set_cwd(&options.cwd.unwrap_or_default().0);
            defaults.interpreter = &["bash", "-c"];
        }
        let interpreter = match options.interpreter {
            Some(words) => texts(&words),
            None => defaults.interpreter.iter().map(|&word| word.into()).collect(),
        };
        let timeout = options.timeout.map(|seconds| seconds.0).filter(|timeout| !timeout.is_zero());
        let default_timeout = timeout.unwrap_or(Duration::from_secs(defaults.timeout_seconds));

        let mut variables = BTreeMap::new();
        for name in options.forward_env {
            if let Ok(value) = std::env::var(&name.0) {
                variables.insert(name.0, value);
            }
        }
        variables.extend(options.env.into_iter().map(|(name, value)| (name, value.0)));
        Ok(Self { session, config, network, interpreter, default_timeout, variables })
    }

    /// Returns the warnings about the backend's options, and about what the backend could not provide.
    pub fn warnings(&self) -> Vec<String> {
        [&self.config.warnings, self.session.warnings()].concat()
    }

    /// Returns a command with the sandbox's environment variables and working directory.
    pub fn command(&self, argv: &[impl AsRef<str>]) -> Command {
        let mut command = Command { max_output_bytes: MAX_OUTPUT_BYTES, ..self.session.command(argv) };
        command.env.extend(self.variables.clone());
        command
    }

    /// Runs `script` with the interpreter.
    pub fn run_script(&mut self, script: &str, options: ScriptOptions) -> Result<ExecResult> {
        let ScriptOptions { cwd, timeout, env, streams } = options;
        for (name, value) in &env {
            if name.is_empty() || name.contains(['=', '\0']) {
                fail!("{:?} cannot name a variable", format!("{name:.100}"));
            } else if value.contains('\0') || name.len() + value.len() >= LONG_SCRIPT_BYTES {
                fail!("the variable {name:.100} holds a NUL, or is not below {LONG_SCRIPT_BYTES} bytes");
            }
        }
        let sets_path = env.contains_key("PATH") || self.variables.contains_key("PATH");
        let mut command = match self.script_argv(script, sets_path) {
            Ok(argv) => self.command(&argv),
            Err(failure) => return ExecResult::new(String::new(), Err(failure)),
        };
        if !cwd.is_empty() {
            command.cwd =
                Path::new(&command.cwd).join(self.session.resolve_mount_paths(&cwd)).to_string_lossy().into();
        }
        command.env.extend(env);
        self.run_with_streams(command, streams, timeout.unwrap_or(self.default_timeout))
    }

    /// Runs `command` and collects its output. Returns `Err` only if prebake is interrupted. Other failures, such as a
    /// timeout, are reported in the [`ExecResult`].
    pub fn run_captured(&mut self, command: &Command, timeout: Option<Duration>) -> Result<ExecResult> {
        let mut output = CappedOutput::new(command.max_output_bytes);
        let exit_code =
            self.session.run_command(command, Io::Capture(&mut |bytes| output.push(bytes)), timeout);
        ExecResult::new(output.into_text(), exit_code)
    }

    /// Returns the arguments that make the interpreter run `script`. `sets_path` is true if the user gives a PATH.
    fn script_argv(&mut self, script: &str, sets_path: bool) -> Result<Vec<String>> {
        if script.contains('\0') {
            fail!("the command holds a NUL");
        }
        let mut script = script.to_owned();
        // A login shell's profile resets PATH, so the programs in the row's environment would not be found.
        if is_login_shell(&self.interpreter)
            && !sets_path
            && let Some(Ok(path)) = self.session.env("PATH").map(shlex::try_quote)
        {
            script = format!("PATH={path}:$PATH; {script}");
        }
        let mut argv = self.interpreter.clone();
        // For a long script, `bash -lc SCRIPT` becomes `bash -l FILE`, and `bash -c SCRIPT` becomes `bash FILE`.
        if script.len() >= LONG_SCRIPT_BYTES
            && let Some(flags) = argv.pop_if(|word| is_short_flag(word) && word.ends_with('c'))
        {
            argv.extend(flags.strip_suffix('c').filter(|other_flags| *other_flags != "-").map(Into::into));
            argv.push(self.session.write_temp_file("command", script)?);
        } else {
            argv.push(script);
        }
        Ok(argv)
    }
}

/// Returns whether `word` is one or more single-letter flags, such as `-lc`.
fn is_short_flag(word: &str) -> bool {
    word.starts_with('-') && !word.starts_with("--")
}

fn is_login_shell(interpreter: &[String]) -> bool {
    let is_login_flag = |word: &String| word == "--login" || (is_short_flag(word) && word.contains('l'));
    interpreter[0].ends_with("sh") && interpreter.iter().any(is_login_flag)
}

impl ExecResult {
    /// Builds the result of a command. If `exit_code` is a failure, the result gets a [`Fault`]. Only an interruption
    /// is returned as an error.
    fn new(output: String, exit_code: Result<i32>) -> Result<Self> {
        let failure = match exit_code {
            Ok(returncode) => {
                return Ok(Self {
                    output,
                    stderr: None,
                    returncode,
                    exception_info: String::new(),
                    fault: None,
                });
            }
            Err(failure) => failure,
        };
        let fault = match failure.kind {
            FailureKind::Interrupted => return Err(failure),
            FailureKind::Timeout => Fault::Timeout,
            FailureKind::OverLimit => Fault::Limit,
            _ => Fault::Backend,
        };
        Ok(Self { output, stderr: None, returncode: -1, exception_info: failure.message, fault: Some(fault) })
    }
}
