//! A temporary repository that reads the objects of a source repository through git's `objects/info/alternates` file,
//! without copying them.
//!
//! Working in a temporary repository means that the source is never written to, and that the source's settings have no
//! effect.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use prebake_api::{Context, Explain, Problem, Result};

use crate::git::Git;

/// A repository in a temporary folder, which is removed when the pipeline step ends.
pub(crate) struct ScratchRepo {
    pub git: Git,
    /// If the source is a shallow clone: the commits whose parents it lacks.
    pub shallow_commits: Vec<String>,
}

impl ScratchRepo {
    /// Creates a repository with no objects.
    pub fn empty(context: &dyn Context) -> Result<Self> {
        let git = Git::init(&context.scratch_dir()?, context.log(), context.cancel())?;
        Ok(Self { git, shallow_commits: Vec::new() })
    }

    /// Creates a repository that can read all objects of `source`.
    pub fn with_objects_of(source: &Git, context: &dyn Context) -> Result<Self> {
        let mut repo = Self::empty(context)?;
        // A linked work tree keeps its objects in the main repository's folder.
        let common_dir = if source.dir.join("objects").is_dir() {
            source.dir.clone()
        } else {
            source.stdout_text(&["rev-parse", "--git-common-dir"])?.into()
        };
        let objects = std::path::absolute(common_dir.join("objects"))?;
        fs_err::write(repo.git.dir.join("objects/info/alternates"), objects.as_os_str().as_bytes())?;
        if let Ok(shallow) = std::fs::read_to_string(common_dir.join("shallow")) {
            fs_err::write(repo.git.dir.join("shallow"), &shallow)?;
            repo.shallow_commits = shallow.lines().map(str::to_owned).collect();
        }
        Ok(repo)
    }

    /// Applies `patch` to `commit`, and returns the id of the result, a commit with no parent. If there are
    /// `patterns`, only the files that match one are changed. `work_tree` must be an empty folder, in which git runs.
    pub fn commit_patched(
        &self,
        commit: &str,
        patch: &str,
        patterns: &[String],
        work_tree: &Path,
    ) -> Result<String> {
        self.git.stdout_bytes(&["read-tree", commit])?;
        let patch = if patch.ends_with('\n') { patch.to_owned() } else { format!("{patch}\n") };
        let includes: Vec<_> = patterns.iter().map(|pattern| format!("--include={pattern}")).collect();
        let apply = |options: &[&str]| {
            let mut arguments = [&["apply", "--cached", "--whitespace=nowarn"], options].concat();
            arguments.extend(includes.iter().map(String::as_str));
            self.git.run_in(work_tree, &arguments, patch.as_bytes())
        };
        // The second attempt lets the lines around a change differ, as `apply_changes.sh` does.
        let applied = apply(&[]).or_else(|_| apply(&["-C0", "--recount"]));
        applied.explain("the patch does not apply").map_err(|failure| match failure.problem {
            Some(Problem::ExitCode(_)) => failure.with_problem(Problem::DiffDoesNotApply),
            _ => failure,
        })?;
        self.commit_index()
    }

    /// Makes a commit with no parent from the index, and returns its id.
    pub fn commit_index(&self) -> Result<String> {
        self.git.stdout_text(&[
            "commit-tree",
            "-m",
            "Initial commit",
            &self.git.stdout_text(&["write-tree"])?,
        ])
    }

    /// Writes the files of `commit` that `paths` names into `folder`.
    pub fn write_files<'a>(
        &self,
        commit: &str,
        paths: impl Iterator<Item = &'a [u8]>,
        folder: &Path,
    ) -> Result<()> {
        fs_err::create_dir_all(folder)?;
        self.git.stdout_bytes(&["read-tree", commit])?;
        let nul_terminated: Vec<u8> = paths.flat_map(|path| path.iter().copied().chain([0])).collect();
        self.git.run_in(folder, &["checkout-index", "-z", "--stdin"], &nul_terminated)
    }

    /// Packs the objects that `revisions` select into the repository at `git_dir`. Each revision is a line of input
    /// for `git pack-objects --revs`.
    pub fn write_pack(&self, revisions: &[String], git_dir: &Path) -> Result<()> {
        fs_err::create_dir_all(git_dir.join("objects/pack"))?;
        // Git adds a hash and an extension to this path.
        let path_prefix = git_dir.join("objects/pack/pack");
        let mut command = self.git.command();
        command.args(["-c", "pack.writeReverseIndex=false"]);
        command.args(["pack-objects", "--quiet", "--revs", "--non-empty"]);
        // Existing deltas are kept. A search for new ones would take much time and save little space.
        command.args(["--window=0", "--threads=1", "--delta-base-offset"]).arg(path_prefix);
        self.git.run(&mut command, format!("{}\n", revisions.join("\n")).as_bytes()).map(drop)
    }
}
