//! The step `fetch-repo` with the parameter `files`: makes a commit from text that is written in the pipeline or the
//! dataset.

use std::collections::BTreeMap;

use prebake_api::{Context, Result, fail};
use prebake_util::files;

use super::commit::Commit;
use crate::scratch_repo::ScratchRepo;

/// Makes a commit that has no parent and holds the files in `text_by_path`. A file that starts with `#!` is executable.
pub(super) fn commit(text_by_path: &BTreeMap<String, String>, context: &dyn Context) -> Result<Commit> {
    let repo = ScratchRepo::empty(context)?;
    let work_tree = context.scratch_dir()?;
    for (path, text) in text_by_path {
        if !files::stays_inside(path) || path.split('/').any(|part| part.eq_ignore_ascii_case(".git")) {
            fail!("{path:?} cannot be a file of a repository");
        }
        let file = work_tree.join(path);
        files::replace(&file, text)?;
        files::set_mode(&file, if text.starts_with("#!") { 0o755 } else { 0o644 })?;
    }
    repo.git.run_in(&work_tree, &["add", "--all", "--force"], b"")?;
    Ok(Commit { id: repo.commit_index()?, repo, source: None, location: None })
}
