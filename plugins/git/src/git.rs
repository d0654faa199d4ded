//! Runs the `git` program on the host, in one repository.

use std::path::{Path, PathBuf};
use std::process::Command;

use prebake_api::{CancelToken, Log, Problem, Result};
use prebake_util::process;

/// The length of a full SHA-1 commit id, in hex digits.
pub(crate) const SHA1_HEX_DIGITS: usize = 40;

/// The date of every commit that prebake makes.
pub(crate) const COMMIT_DATE: &str = "2020-01-01T00:00:00Z";

/// The author and committer of prebake's commits. Fixed values give the same commit id on any host at any time.
const IDENTITY: [(&str, &str); 3] =
    [("NAME", "prebake"), ("EMAIL", "prebake@localhost"), ("DATE", COMMIT_DATE)];

/// These variables stop git from reading system-wide settings, downloading missing objects, and applying `git replace`.
const ISOLATION_VARIABLES: [&str; 4] =
    ["GIT_CONFIG_NOSYSTEM", "GIT_ATTR_NOSYSTEM", "GIT_NO_LAZY_FETCH", "GIT_NO_REPLACE_OBJECTS"];

/// Git sets these variables for its hooks. If prebake runs in a hook, they would point our `git fetch` at the wrong
/// repository.
const HOOK_VARIABLES: [&str; 4] =
    ["GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_OBJECT_DIRECTORY", "GIT_COMMON_DIR"];

/// These variables keep git, ssh and Git Credential Manager from asking for a password, on the terminal or in a window.
/// A `GIT_ASKPASS` program still runs, since scripts use one to supply a token.
const NO_PROMPT_VARIABLES: [(&str, &str); 4] = [
    ("GIT_TERMINAL_PROMPT", "0"),
    ("SSH_ASKPASS", "false"),
    ("SSH_ASKPASS_REQUIRE", "force"),
    ("GCM_INTERACTIVE", "never"),
];

/// These variables make git give up an HTTP transfer that has stood still for two minutes. The user's own values win.
const STALL_VARIABLES: [(&str, &str); 2] =
    [("GIT_HTTP_LOW_SPEED_LIMIT", "1"), ("GIT_HTTP_LOW_SPEED_TIME", "120")];

/// A repository on the host, with the log and the cancel token for the commands that run in it.
pub(crate) struct Git {
    /// The repository's `GIT_DIR`.
    pub dir: PathBuf,
    pub log: Log,
    cancel: CancelToken,
}

impl Git {
    pub fn new(dir: impl Into<PathBuf>, log: &Log, cancel: &CancelToken) -> Self {
        Self { dir: dir.into(), log: log.clone(), cancel: cancel.clone() }
    }

    /// Makes `dir` a repository, as `git init --bare` would, without starting a process.
    pub fn init(dir: &Path, log: &Log, cancel: &CancelToken) -> Result<Self> {
        for folder in ["objects/info", "objects/pack", "refs/heads", "refs/tags"] {
            fs_err::create_dir_all(dir.join(folder))?;
        }
        fs_err::write(dir.join("HEAD"), "ref: refs/heads/main\n")?;
        Ok(Self::new(dir, log, cancel))
    }

    /// Returns a git command that ignores all of the user's settings, so that every host gets the same files.
    pub fn command(&self) -> Command {
        let mut command = Command::new("git");
        command.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        command.env("GIT_DIR", &self.dir).envs(ISOLATION_VARIABLES.map(|name| (name, "1")));
        for (field, value) in IDENTITY {
            command.env(format!("GIT_AUTHOR_{field}"), value).env(format!("GIT_COMMITTER_{field}"), value);
        }
        command
    }

    /// Returns a git command for talking to a server. The command has the user's credentials, proxies and certificates,
    /// and it never prompts.
    pub fn remote_command(&self) -> Command {
        let mut command = Command::new("git");
        for name in HOOK_VARIABLES {
            command.env_remove(name);
        }
        for (name, value) in STALL_VARIABLES {
            if std::env::var_os(name).is_none() {
                command.env(name, value);
            }
        }
        command.envs(NO_PROMPT_VARIABLES).env("LC_ALL", "C").env("GIT_DIR", &self.dir);
        command
    }

    /// Runs `command` with `input` on its standard input, and returns its standard output.
    pub fn run(&self, command: &mut Command, input: &[u8]) -> Result<Vec<u8>> {
        process::run(command, input, &self.log, &self.cancel)
    }

    /// Runs git with `work_tree` as its work tree and working directory.
    pub fn run_in(&self, work_tree: &Path, arguments: &[&str], input: &[u8]) -> Result<()> {
        let mut command = self.command();
        command.env("GIT_WORK_TREE", work_tree).current_dir(work_tree).args(arguments);
        self.run(&mut command, input).map(drop)
    }

    /// Runs git, and returns its standard output.
    pub fn stdout_bytes(&self, arguments: &[&str]) -> Result<Vec<u8>> {
        self.run(self.command().args(arguments), b"")
    }

    /// Runs git, and returns its standard output as text with no trailing whitespace.
    pub fn stdout_text(&self, arguments: &[&str]) -> Result<String> {
        Ok(String::from_utf8_lossy(&self.stdout_bytes(arguments)?).trim_end().to_owned())
    }

    /// Like [`Git::stdout_text`], but returns `None` if git prints nothing or exits with an error. Many git commands
    /// report "not found" in one of those ways.
    pub fn optional_stdout_text(&self, arguments: &[&str]) -> Result<Option<String>> {
        match self.stdout_text(arguments) {
            Ok(text) if text.is_empty() => Ok(None),
            Err(failure) if matches!(failure.problem, Some(Problem::ExitCode(_))) => Ok(None),
            result => result.map(Some),
        }
    }

    /// Returns the full id of the commit that `revision` names, if the repository has that commit.
    pub fn find_commit(&self, revision: &str) -> Result<Option<String>> {
        self.optional_stdout_text(&["rev-parse", "--quiet", "--verify", &format!("{revision}^{{commit}}")])
    }

    /// Returns when `commit` was made, in seconds since 1970, or `None` if its date is malformed.
    pub fn commit_time(&self, commit: &str) -> Result<Option<u64>> {
        Ok(self.stdout_text(&["log", "-1", "--format=%ct", commit])?.parse().ok())
    }
}
