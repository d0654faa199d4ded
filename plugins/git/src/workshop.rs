//! A throw-away repository that borrows another's objects, so that the other is never written to and its
//! settings have no say.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use prebake_api::{Context, Explain, Result, fail};
use prebake_util::files;

use crate::git::Git;

pub(crate) struct Workshop {
    pub git: Git,
    /// The commits at which the lender's history is cut.
    pub shallow: Vec<String>,
}

impl Workshop {
    pub fn new(lender: Option<&Git>, context: &dyn Context) -> Result<Self> {
        let git = Git::create(&context.scratch()?, context.log(), context.cancel())?;
        let mut shallow = String::new();
        if let Some(lender) = lender {
            let common = match lender.dir.join("objects").is_dir() {
                true => lender.dir.clone(),
                false => lender.text(&["rev-parse", "--git-common-dir"])?.into(),
            };
            let objects = std::path::absolute(common.join("objects"))?;
            fs_err::write(git.dir.join("objects/info/alternates"), objects.as_os_str().as_bytes())?;
            if let Ok(cuts) = std::fs::read_to_string(common.join("shallow")) {
                fs_err::write(git.dir.join("shallow"), &cuts)?;
                shallow = cuts;
            }
        }
        Ok(Self { git, shallow: shallow.lines().map(str::to_owned).collect() })
    }

    /// A commit of `texts`, by path. `folder` is empty, and theirs to be written in.
    pub fn commit_files(&self, texts: &BTreeMap<String, String>, folder: &Path) -> Result<String> {
        for (path, text) in texts {
            if !files::stays_inside(path) || path.split('/').any(|part| part.eq_ignore_ascii_case(".git")) {
                fail!("{path:?} cannot be a file of a repository");
            }
            let file = folder.join(path);
            files::replace(&file, text)?;
            files::set_mode(&file, if text.starts_with("#!") { 0o755 } else { 0o644 })?;
        }
        self.git.finish(self.git.command_in(folder).args(["add", "--all", "--force"]), b"")?;
        self.commit_index()
    }

    /// `commit` with `patch` applied, as a commit with no parent.
    pub fn commit_patched(&self, commit: &str, patch: &str, folder: &Path) -> Result<String> {
        self.git.bytes(&["read-tree", commit])?;
        let patch = if patch.ends_with('\n') { patch.to_owned() } else { format!("{patch}\n") };
        let apply = ["apply", "--cached", "--whitespace=nowarn"];
        self.git
            .finish(self.git.command_in(folder).args(apply), patch.as_bytes())
            .explain("the patch does not apply")?;
        self.commit_index()
    }

    fn commit_index(&self) -> Result<String> {
        self.git.text(&["commit-tree", "-m", "Initial commit", &self.git.text(&["write-tree"])?])
    }

    /// Writes these files of `commit` into `folder`.
    pub fn write_files<'a>(
        &self,
        commit: &str,
        paths: impl Iterator<Item = &'a [u8]>,
        folder: &Path,
    ) -> Result<()> {
        fs_err::create_dir_all(folder)?;
        self.git.bytes(&["read-tree", commit])?;
        let paths: Vec<u8> = paths.flat_map(|path| path.iter().copied().chain([0])).collect();
        self.git
            .finish(self.git.command_in(folder).args(["checkout-index", "-z", "--stdin"]), &paths)
            .map(drop)
    }

    /// Packs the objects that `revisions` lead to into the repository at `git_dir`.
    pub fn write_pack(&self, revisions: &[String], git_dir: &Path) -> Result<()> {
        let folder = git_dir.join("objects/pack");
        fs_err::create_dir_all(&folder)?;
        let mut command = self.git.command();
        command.args([
            "-c",
            "pack.writeReverseIndex=false",
            "pack-objects",
            "--quiet",
            "--revs",
            "--non-empty",
        ]);
        // Deltas that exist are kept. Looking for new ones costs more time than they save space.
        command.args(["--window=0", "--threads=1", "--delta-base-offset"]).arg(folder.join("pack"));
        self.git.finish(&mut command, format!("{}\n", revisions.join("\n")).as_bytes()).map(drop)
    }
}
