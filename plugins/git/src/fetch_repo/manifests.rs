//! `fetch-repo` with the parameter `manifests`: stores only the files that say which packages a project needs.
//!
//! Commits with equal manifests give equal trees, so a later step with `share: true` installs their packages once.

use prebake_api::{Changes, Content, Context, Mount, Outputs, Problem, Result, Tree};

use super::commit::Commit;

const TREE: &str = "manifests";
const MOUNT_PATH: &str = "/opt/prebake/manifests";

/// Adds a tree with the files that match `patterns`. Its folder `before` has them as they are in the commit, and its
/// folder `after` has them with `patch` applied.
pub(super) fn store(
    commit: &Commit,
    patterns: &[String],
    patch: &str,
    context: &mut dyn Context,
) -> Result<Outputs> {
    let repo = &commit.repo;
    let mut patched_id = commit.id.clone();
    if !patch.trim().is_empty() {
        match repo.commit_patched(&commit.id, patch, patterns, &context.scratch_dir()?) {
            Ok(id) => patched_id = id,
            // The step that runs the tests reports such a patch, and knows more ways to apply one.
            Err(failure) if failure.problem == Some(Problem::DiffDoesNotApply) => {
                context
                    .log()
                    .note("the patch does not apply to the manifests, so they are taken as they are");
            }
            Err(failure) => return Err(failure),
        }
    }
    let dir = context.scratch_dir()?;
    for (folder, id) in [("before", &commit.id), ("after", &patched_id)] {
        repo.git.stdout_bytes(&["read-tree", id])?;
        let mut list_files = vec!["ls-files", "-z", "--"];
        list_files.extend(patterns.iter().map(String::as_str));
        let listing = if patterns.is_empty() { Vec::new() } else { repo.git.stdout_bytes(&list_files)? };
        let paths = listing.split(|byte| *byte == 0).filter(|path| !path.is_empty());
        repo.write_files(id, paths, &dir.join(folder))?;
    }
    let content = context.store_layer(TREE, &Content::default(), Changes { dir, removed: Vec::new() })?;
    let mount = Mount { path: MOUNT_PATH.into(), ..Mount::default() };
    context.trees_mut().insert(TREE.into(), Tree { mount, content });

    let mut outputs = Outputs::from_iter([("commit".into(), commit.id.as_str().into())]);
    if let Some(source) = &commit.source {
        outputs.insert("time".into(), source.commit_time(&commit.id)?.into());
    }
    Ok(outputs)
}
