//! Runs the host's git to write the text of a patch, and to read a checkout's index.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use prebake_api::{CancelToken, Entry, Explain, Log, Result};
use prebake_util::process;

use super::{Blob, Change};

/// A temporary, empty git repository. It ignores the user's git settings, and any that the coding agent made.
pub(super) struct ScratchRepo<'a> {
    dir: PathBuf,
    cancel: &'a CancelToken,
}

impl<'a> ScratchRepo<'a> {
    pub fn create(dir: PathBuf, cancel: &'a CancelToken) -> Result<Self> {
        for folder in ["objects", "refs", "info"] {
            fs_err::create_dir_all(dir.join(folder))?;
        }
        fs_err::write(dir.join("HEAD"), "ref: refs/heads/main\n")?;
        Ok(Self { dir, cancel })
    }

    fn git(&self) -> Command {
        let mut command = Command::new("git");
        command.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        command.env("GIT_DIR", &self.dir).env("GIT_CONFIG_NOSYSTEM", "1").env("GIT_ATTR_NOSYSTEM", "1");
        // With `core.protectNTFS=false`, git accepts file names that are invalid only on Windows.
        command.current_dir(&self.dir).args(["-c", "core.protectNTFS=false"]);
        command
    }

    fn run(&self, command: &mut Command, input: &[u8]) -> Result<Vec<u8>> {
        process::run(command, input, &Log::default(), self.cancel)
    }

    /// Returns the paths that git tracks in a checkout, according to its index. `checkout` lists the checkout's files.
    pub fn tracked_paths(&self, checkout: &BTreeMap<PathBuf, Entry>) -> Result<BTreeSet<PathBuf>> {
        let Some(index) = checkout.get(Path::new(".git/index")) else { return Ok(BTreeSet::new()) };
        let list = self.run(self.git().env("GIT_INDEX_FILE", &index.source).args(["ls-files", "-z"]), b"")?;
        Ok(list.split(|byte| *byte == 0).map(|path| OsStr::from_bytes(path).into()).collect())
    }

    /// Returns `changes` as a patch. A file that is not UTF-8 gets a binary patch, so that the whole patch is UTF-8.
    pub fn write_patch(&self, changes: &[Change]) -> Result<String> {
        let is_text = |change: &&Change| change.blobs().all(|blob| str::from_utf8(&blob.bytes).is_ok());
        let (text_changes, binary_changes): (Vec<_>, Vec<_>) = changes.iter().partition(is_text);
        let mut patch = self.commit_and_diff("text", &text_changes)?;
        // This attribute makes git treat every file as binary.
        fs_err::write(self.dir.join("info/attributes"), "* -diff\n")?;
        patch.extend(self.commit_and_diff("binary", &binary_changes)?);
        String::from_utf8(patch).explain("git wrote a diff that is not UTF-8")
    }

    /// Makes one commit with the old content of `changes` and one with the new content, and returns the diff between
    /// the two. Their refs are `refs/<namespace>/old` and `refs/<namespace>/new`.
    fn commit_and_diff(&self, namespace: &str, changes: &[&Change]) -> Result<Vec<u8>> {
        if changes.is_empty() {
            return Ok(Vec::new());
        }
        let old_ref = format!("refs/{namespace}/old");
        let new_ref = format!("refs/{namespace}/new");
        let mut stream = Vec::new();
        write_commit(&mut stream, &old_ref, changes, |change| change.old.as_ref())?;
        write_commit(&mut stream, &new_ref, changes, |change| change.new.as_ref())?;
        // The repository is thrown away, so it is neither compressed nor synced to disk.
        let settings =
            ["-c", "core.compression=0", "-c", "core.fsync=none", "-c", "fastimport.unpackLimit=0"];
        self.run(self.git().args(settings).args(["fast-import", "--quiet", "--depth=0"]), &stream)?;
        let diff_arguments = ["diff-tree", "-r", "--patch", "--binary", "--no-renames", &old_ref, &new_ref];
        self.run(self.git().args(diff_arguments), b"")
    }
}

/// Appends a commit to a stream for `git fast-import`. `blob_of` picks the old or the new content of each change.
fn write_commit(
    stream: &mut Vec<u8>,
    ref_name: &str,
    changes: &[&Change],
    blob_of: fn(&Change) -> Option<&Blob>,
) -> Result<()> {
    writeln!(stream, "commit {ref_name}\ncommitter prebake <> 0 +0000\ndata 0")?;
    for change in changes {
        let Some(Blob { mode, bytes }) = blob_of(change) else { continue };
        let path_bytes = change.path.as_os_str().as_bytes();
        let escaped_path: String = path_bytes.iter().map(|byte| format!("\\{byte:03o}")).collect();
        writeln!(stream, "M {mode} inline \"{escaped_path}\"\ndata {}", bytes.len())?;
        stream.extend(bytes);
        stream.push(b'\n');
    }
    Ok(())
}
