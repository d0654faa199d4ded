//! Has the host's git write the patch, in an empty repository that no setting of the user or the agent reaches.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use prebake_api::{CancelToken, Entry, Explain, Log, Result};
use prebake_util::process;

use super::{Blob, Change};

pub(super) struct Git<'a> {
    dir: PathBuf,
    cancel: &'a CancelToken,
}

impl<'a> Git<'a> {
    pub fn create(dir: PathBuf, cancel: &'a CancelToken) -> Result<Self> {
        for folder in ["objects", "refs", "info"] {
            fs_err::create_dir_all(dir.join(folder))?;
        }
        fs_err::write(dir.join("HEAD"), "ref: refs/heads/main\n")?;
        Ok(Self { dir, cancel })
    }

    fn command(&self) -> Command {
        let mut command = Command::new("git");
        command.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        command.env("GIT_DIR", &self.dir).env("GIT_CONFIG_NOSYSTEM", "1").env("GIT_ATTR_NOSYSTEM", "1");
        command.current_dir(&self.dir).args(["-c", "core.protectNTFS=false"]);
        command
    }

    fn run(&self, command: &mut Command, input: &[u8]) -> Result<Vec<u8>> {
        process::run(command, input, &Log::default(), self.cancel)
    }

    /// The paths in the stored checkout's index.
    pub fn tracked(&self, base: &BTreeMap<PathBuf, Entry>) -> Result<BTreeSet<PathBuf>> {
        let Some(index) = base.get(Path::new(".git/index")) else { return Ok(BTreeSet::new()) };
        let list =
            self.run(self.command().env("GIT_INDEX_FILE", &index.source).args(["ls-files", "-z"]), b"")?;
        Ok(list.split(|byte| *byte == 0).map(|path| OsStr::from_bytes(path).into()).collect())
    }

    /// A file that is not UTF-8 is written as a binary patch, so that the whole patch is text.
    pub fn patch(&self, changes: &[Change]) -> Result<String> {
        let is_text = |change: &&Change| {
            change.old.iter().chain(&change.new).all(|blob| str::from_utf8(&blob.bytes).is_ok())
        };
        let (text, binary): (Vec<_>, Vec<_>) = changes.iter().partition(is_text);
        let mut patch = self.compare("text", &text)?;
        fs_err::write(self.dir.join("info/attributes"), "* -diff\n")?;
        patch.extend(self.compare("binary", &binary)?);
        String::from_utf8(patch).explain("git wrote a diff that is not UTF-8")
    }

    /// Commits the old side and the new side of the changes, and returns the diff between the two commits.
    fn compare(&self, name: &str, changes: &[&Change]) -> Result<Vec<u8>> {
        if changes.is_empty() {
            return Ok(Vec::new());
        }
        let [old, new] = ["old", "new"].map(|side| format!("refs/{name}/{side}"));
        let mut stream = Vec::new();
        commit(
            &mut stream,
            &old,
            changes.iter().filter_map(|change| Some((&*change.path, change.old.as_ref()?))),
        )?;
        commit(
            &mut stream,
            &new,
            changes.iter().filter_map(|change| Some((&*change.path, change.new.as_ref()?))),
        )?;
        // The repository is thrown away, so it is neither compressed nor waited for.
        let settings =
            ["-c", "core.compression=0", "-c", "core.fsync=none", "-c", "fastimport.unpackLimit=0"];
        self.run(self.command().args(settings).args(["fast-import", "--quiet", "--depth=0"]), &stream)?;
        self.run(
            self.command().args(["diff-tree", "-r", "--patch", "--binary", "--no-renames", &old, &new]),
            b"",
        )
    }
}

/// Adds a commit of these files to a stream for `git fast-import`.
fn commit<'a>(
    stream: &mut Vec<u8>,
    name: &str,
    files: impl Iterator<Item = (&'a Path, &'a Blob)>,
) -> Result<()> {
    writeln!(stream, "commit {name}\ncommitter prebake <> 0 +0000\ndata 0")?;
    for (path, Blob { mode, bytes }) in files {
        let quoted: String = path.as_os_str().as_bytes().iter().map(|byte| format!("\\{byte:03o}")).collect();
        writeln!(stream, "M {mode} inline \"{quoted}\"\ndata {}", bytes.len())?;
        stream.extend(bytes);
        stream.push(b'\n');
    }
    Ok(())
}
