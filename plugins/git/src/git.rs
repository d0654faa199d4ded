//! The `git` program, on one repository of the host.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;

use prebake_api::{CancelToken, Log, Result};
use prebake_util::process;

/// Commits that we make are the same whoever makes them, and whenever.
const IDENTITY: [(&str, &str); 3] =
    [("NAME", "prebake"), ("EMAIL", "prebake@localhost"), ("DATE", "2020-01-01T00:00:00Z")];

/// Set inside a git hook, they would point a fetch at the wrong repository.
const LOCATING: [&str; 5] =
    ["GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_OBJECT_DIRECTORY", "GIT_COMMON_DIR"];

#[derive(Clone)]
pub(crate) struct Git {
    pub dir: PathBuf,
    log: Log,
    cancel: CancelToken,
}

impl Git {
    pub fn new(dir: impl Into<PathBuf>, log: &Log, cancel: &CancelToken) -> Self {
        Self { dir: dir.into(), log: log.clone(), cancel: cancel.clone() }
    }

    /// Makes `dir` an empty repository.
    pub fn create(dir: &Path, log: &Log, cancel: &CancelToken) -> Result<Self> {
        for folder in ["objects/info", "objects/pack", "refs/heads", "refs/tags"] {
            fs_err::create_dir_all(dir.join(folder))?;
        }
        fs_err::write(dir.join("HEAD"), "ref: refs/heads/main\n")?;
        Ok(Self::new(dir, log, cancel))
    }

    /// A command that none of the user's settings can reach, so that all hosts get the same files.
    pub fn command(&self) -> Command {
        let mut command = Command::new("git");
        command.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        command.env("GIT_DIR", &self.dir);
        for flag in
            ["GIT_CONFIG_NOSYSTEM", "GIT_ATTR_NOSYSTEM", "GIT_NO_LAZY_FETCH", "GIT_NO_REPLACE_OBJECTS"]
        {
            command.env(flag, "1");
        }
        for (field, value) in IDENTITY {
            command.env(format!("GIT_AUTHOR_{field}"), value).env(format!("GIT_COMMITTER_{field}"), value);
        }
        command
    }

    /// A command whose work tree is `folder`.
    pub fn command_in(&self, folder: &Path) -> Command {
        let mut command = self.command();
        command.env("GIT_WORK_TREE", folder).current_dir(folder);
        command
    }

    /// A command with the user's credentials, proxies and certificates, which never prompts.
    pub fn remote_command(&self) -> Command {
        let mut command = Command::new("git");
        for name in LOCATING {
            command.env_remove(name);
        }
        command.env("GIT_TERMINAL_PROMPT", "0").env("LC_ALL", "C").env("GIT_DIR", &self.dir);
        command
    }

    pub fn finish(&self, command: &mut Command, input: &[u8]) -> Result<Vec<u8>> {
        process::run(command, input, &self.log, &self.cancel)
    }

    pub fn bytes(&self, arguments: &[impl AsRef<OsStr>]) -> Result<Vec<u8>> {
        self.finish(self.command().args(arguments), b"")
    }

    pub fn text(&self, arguments: &[impl AsRef<OsStr>]) -> Result<String> {
        Ok(String::from_utf8_lossy(&self.bytes(arguments)?).trim_end().to_owned())
    }

    /// For questions to which git says no by failing.
    pub fn ask(&self, arguments: &[impl AsRef<OsStr>]) -> Result<Option<String>> {
        match self.text(arguments) {
            Err(failure) if failure.is_stop() || !failure.message.starts_with("git exited") => Err(failure),
            answer => Ok(answer.ok().filter(|answer| !answer.is_empty())),
        }
    }

    /// The full name of the commit that `revision` leads to, if the repository has it.
    pub fn commit(&self, revision: &str) -> Result<Option<String>> {
        self.ask(&["rev-parse", "--quiet", "--verify", &format!("{revision}^{{commit}}")])
    }
}
