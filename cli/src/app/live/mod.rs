//! A sandbox that lasts for many commands, with the keys of `environment` that all backends have in common.

mod config;
mod files;

use std::collections::BTreeMap;
use std::time::Duration;

use prebake_api::{Command, Failure, FailureKind, Host, Io, Registry, Result, Session};
use prebake_util::Capped;
use prebake_util::options::texts;
use serde::Serialize;

pub use self::config::{BuiltRow, SandboxConfig, find_row, pull, saved_environment};

/// One argument may not exceed 128 KiB.
const LONG_COMMAND: usize = 100_000;

const MOST_OUTPUT: usize = 16 << 20;

pub struct Live {
    pub session: Session,
    pub origin: SandboxConfig,
    pub network: bool,
    pub interpreter: Vec<String>,
    /// For a command that is given none.
    pub timeout: Duration,
    /// Those of `forward_env` and `env`.
    variables: BTreeMap<String, String>,
}

#[derive(Serialize)]
pub struct Executed {
    pub output: String,
    pub returncode: i32,
    pub exception_info: String,
    /// Why there is no exit code: `timeout`, `limit` or `backend`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fault: Option<&'static str>,
}

impl Live {
    pub fn open(origin: SandboxConfig, network: bool, registry: &Registry, host: &Host) -> Result<Self> {
        let common = origin.backend.common()?;
        let defaults =
            registry.backend(&origin.backend.name).map(|backend| backend.defaults()).unwrap_or_default();
        let mut session = origin.engine(registry, host).open(&origin.image, network)?;
        let mut interpreter = defaults.interpreter;
        if origin.row.is_some() {
            session.set_cwd(&common.cwd.unwrap_or_default().0);
            interpreter = &["bash", "-c"];
        }
        let forwarded = common
            .forward_env
            .into_iter()
            .filter_map(|name| Some((name.0.clone(), std::env::var(name.0).ok()?)));
        let timeout = common.timeout.map(|seconds| seconds.0).filter(|time| !time.is_zero());
        Ok(Self {
            session,
            origin,
            network,
            interpreter: common
                .interpreter
                .map_or_else(|| interpreter.iter().map(|&word| word.into()).collect(), |words| texts(&words)),
            timeout: timeout.unwrap_or(Duration::from_secs(defaults.timeout)),
            variables: forwarded.chain(common.env.into_iter().map(|(name, value)| (name, value.0))).collect(),
        })
    }

    /// About its `environment`, and about what the backend could not give.
    pub fn warnings(&self) -> Vec<String> {
        [&self.origin.warnings, self.session.warnings()].concat()
    }

    /// `cwd` may be relative to the usual folder, or empty.
    pub fn command(&self, argv: &[impl AsRef<str>], cwd: &str) -> Command {
        let mut command = Command { most_output: MOST_OUTPUT, ..self.session.command(argv) };
        command.env.extend(self.variables.clone());
        if !cwd.is_empty() {
            command.cwd =
                std::path::Path::new(&command.cwd).join(self.session.locate(cwd)).to_string_lossy().into();
        }
        command
    }

    /// Runs `script` with the interpreter.
    pub fn execute(&mut self, script: &str, cwd: &str, timeout: Option<Duration>) -> Result<Executed> {
        match self.script_argv(script) {
            Ok(argv) => self.captured(&self.command(&argv, cwd), Some(timeout.unwrap_or(self.timeout))),
            Err(failure) => Executed::of(String::new(), Err(failure)),
        }
    }

    pub fn captured(&mut self, command: &Command, limit: Option<Duration>) -> Result<Executed> {
        let mut output = Capped::new(command.most_output);
        let ended = self.session.run_command(command, Io::Capture(&mut |bytes| output.push(bytes)), limit);
        Executed::of(output.into_text(), ended)
    }

    fn script_argv(&mut self, script: &str) -> Result<Vec<String>> {
        if script.contains('\0') {
            return Err(Failure::new("the command holds a NUL"));
        }
        let mut argv = self.interpreter.clone();
        let is_short_flag = |word: &str| word.starts_with('-') && !word.starts_with("--");
        let is_login = argv[0].ends_with("sh")
            && argv.iter().any(|word| word == "--login" || is_short_flag(word) && word.contains('l'));
        // A login shell's profile would take the row's venv off the PATH.
        let path = self.session.env("PATH").filter(|_| is_login && !self.variables.contains_key("PATH"));
        let script = match path.and_then(|path| shlex::try_quote(path).ok()) {
            Some(path) => format!("PATH={path}:$PATH; {script}"),
            None => script.into(),
        };
        match argv.pop_if(|flag| script.len() >= LONG_COMMAND && is_short_flag(flag) && flag.ends_with('c')) {
            Some(flags) => {
                argv.extend(flags.strip_suffix('c').filter(|rest| *rest != "-").map(Into::into));
                argv.push(self.session.put("command", script)?);
            }
            None => argv.push(script),
        }
        Ok(argv)
    }
}

impl Executed {
    fn of(output: String, ended: Result<i32>) -> Result<Self> {
        let Failure { kind, message, .. } = match ended {
            Ok(returncode) => {
                return Ok(Self { output, returncode, exception_info: String::new(), fault: None });
            }
            Err(failure) => failure,
        };
        let fault = match kind {
            FailureKind::Interrupted => return Err(Failure::of_kind(kind, message)),
            FailureKind::Timeout => "timeout",
            FailureKind::OverLimit => "limit",
            _ => "backend",
        };
        Ok(Self { output, returncode: -1, exception_info: message, fault: Some(fault) })
    }
}
