//! The main job of `fetch-repo`: stores a commit and its submodules as the folder that sandboxes see at `/testbed`.

use std::path::Path;

use prebake_api::{Content, Context, Explain, Mount, Outputs, Result, Tree, fail};
use prebake_util::STAMP_RANGE;

use super::adopt::AdoptedCheckout;
use super::commit::Commit;
use super::layers::{INDEX_MTIME, LayerWriter};
use super::listing::Listing;
use super::{Params, submodules};
use crate::REPO_TREE;
use crate::git::COMMIT_DATE;
use crate::location::RepoLocation;

const MAX_SUBMODULE_DEPTH: usize = 8;

/// Adds the checkout to the step's trees, and returns the step's outputs. `location` is where `commit` came from, and
/// is `None` for inline files.
pub(super) fn check_out(
    mut commit: Commit,
    location: Option<&RepoLocation>,
    adopted: Option<AdoptedCheckout>,
    params: &Params,
    context: &mut dyn Context,
) -> Result<Outputs> {
    let mut outputs = Outputs::from_iter([("commit".into(), commit.id.as_str().into())]);
    if let Some(source) = &commit.source {
        let describe = ["describe", "--tags", "--long", "--abbrev=9", "--match", "*[0-9]*", &commit.id];
        outputs.insert("describe".into(), source.optional_text(&describe)?.into());
        outputs.insert("time".into(), source.commit_time(&commit.id)?.into());
    }
    if let Some(patch) = &params.patch {
        commit.id = commit.repo.commit_patched(&commit.id, patch, &context.scratch()?)?;
        commit.source = None;
    }

    let writer =
        LayerWriter { context, commit: &commit, keep_history: params.history, subfolder: Path::new("") };
    let content = match (adopted, location) {
        (None, Some(location)) => {
            store_with_submodules(&writer, location, &params.root, Content::default(), 0)?
        }
        // An archive already holds the files of its submodules, and inline files have none.
        (adopted, _) => {
            let clean = writer.store(&Listing::read(&commit.repo.git, &commit.id)?, Content::default())?;
            match adopted {
                Some(adopted) => adopted.store_on_top_of(&clean, context)?,
                None => clean,
            }
        }
    };
    let mount =
        Mount { at: "/testbed".into(), workdir: true, before_keep: Some(tidy_script()), ..Mount::default() };
    context.trees_mut().insert(REPO_TREE.into(), Tree { mount, content });
    Ok(outputs)
}

/// Stores the commit of `writer` on top of `below`, and then each of its submodules. `root` is the step's parameter,
/// and `depth` counts the submodules that enclose this commit.
fn store_with_submodules(
    writer: &LayerWriter<'_>,
    location: &RepoLocation,
    root: &str,
    below: Content,
    depth: usize,
) -> Result<Content> {
    let listing = Listing::read(&writer.commit.repo.git, &writer.commit.id)?;
    let mut content = writer.store(&listing, below)?;
    for submodule in submodules::list(writer.commit, &listing, location, root)? {
        let subfolder = writer.subfolder.join(&submodule.path);
        let store_submodule = || {
            if depth == MAX_SUBMODULE_DEPTH {
                fail!("submodules are nested more than {MAX_SUBMODULE_DEPTH} deep");
            }
            let commit = Commit::open(&submodule.location, &submodule.commit_id, writer.context)?;
            let writer = LayerWriter { commit: &commit, subfolder: &subfolder, ..*writer };
            store_with_submodules(&writer, &submodule.location, root, content, depth + 1)
        };
        content = store_submodule().explain(format_args!("the submodule {}", subfolder.display()))?;
    }
    Ok(content)
}

/// Returns `tidy.sh` with the variables that it needs. The script runs after each later step that changes the checkout.
fn tidy_script() -> String {
    let variables =
        format!("commit_date={COMMIT_DATE} index_mtime={INDEX_MTIME} min_new_mtime={}", STAMP_RANGE.end);
    format!("{variables}\n{}", include_str!("tidy.sh"))
}
