//! The main job of the step `fetch-repo`: stores a commit and its submodules as the folder in which commands
//! start.

use std::path::Path;

use prebake_api::{Content, Context, Explain, Mount, Outputs, Result, Tree, fail};
use prebake_util::STORED_MTIME_RANGE;

use super::adopt::AdoptedCheckout;
use super::commit::Commit;
use super::layers::{INDEX_MTIME, LayerWriter};
use super::listing::Listing;
use super::{DEFAULT_PATH, Params, submodules};
use crate::REPO_TREE;
use crate::git::COMMIT_DATE;

const MAX_SUBMODULE_DEPTH: usize = 8;

/// Adds the checkout to the step's trees, and returns the step's outputs. A tree is a named folder that later steps
/// mount. `adopted` is a checkout that another tool built, from an archive or an image. If it is given, its files are
/// added on top of the commit's files.
pub(super) fn check_out(
    mut commit: Commit,
    adopted: Option<AdoptedCheckout>,
    params: &Params,
    context: &mut dyn Context,
) -> Result<Outputs> {
    let mut outputs = Outputs::from_iter([("commit".into(), commit.id.as_str().into())]);
    // `source` is the repository with the commit's history and tags. It is `None` if prebake made the commit.
    if let Some(source) = &commit.source {
        let describe = ["describe", "--tags", "--long", "--abbrev=9", "--match", "*[0-9]*", &commit.id];
        outputs.insert("describe".into(), source.optional_stdout_text(&describe)?.into());
        outputs.insert("time".into(), source.commit_time(&commit.id)?.into());
    }
    if let Some(patch) = &params.patch {
        commit.id = commit.repo.commit_patched(&commit.id, patch, &[], &context.scratch_dir()?)?;
        commit.source = None;
    }
    if adopted.is_some() || params.skip_submodules {
        // An adopted archive already holds the submodules' files. Clearing `location` keeps them from being fetched.
        commit.location = None;
    }

    let writer =
        LayerWriter { context, commit: &commit, keep_history: params.history, subfolder: Path::new("") };
    let mut empty_submodules = Vec::new();
    let mut content =
        store_with_submodules(&writer, &params.root, Content::default(), 0, &mut empty_submodules)?;
    outputs.insert("empty_submodules".into(), empty_submodules.into());
    if let Some(adopted) = adopted {
        content = adopted.store_on_top_of(&content, &commit, context)?;
    }
    let path = params.path.as_deref().unwrap_or(DEFAULT_PATH);
    let mount = Mount {
        path: path.into(),
        workdir: true,
        script_before_store: Some(tidy_script(path)?),
        ..Mount::default()
    };
    context.trees_mut().insert(REPO_TREE.into(), Tree { mount, content });
    Ok(outputs)
}

/// Stores the files of `writer.commit` and of its submodules, and returns `stored_so_far` with those files added.
/// `root` is the URL or folder under which repositories are found. `depth` is 0 for the main repository, 1 for its
/// submodules, and so on. The path of each submodule that no longer exists is added to `empty_submodules`.
fn store_with_submodules(
    writer: &LayerWriter<'_>,
    root: &str,
    stored_so_far: Content,
    depth: usize,
    empty_submodules: &mut Vec<String>,
) -> Result<Content> {
    let listing = Listing::read(&writer.commit.repo.git, &writer.commit.id)?;
    let mut content = writer.store(&listing, stored_so_far)?;
    for submodule in submodules::list(writer.commit, &listing)? {
        let subfolder = writer.subfolder.join(&submodule.path);
        let store_submodule = || {
            if depth == MAX_SUBMODULE_DEPTH {
                fail!("submodules are nested more than {MAX_SUBMODULE_DEPTH} deep");
            }
            let Some(commit) = submodule.open(root, writer.context)? else {
                empty_submodules.push(subfolder.to_string_lossy().into());
                return Ok(content);
            };
            let writer = LayerWriter { commit: &commit, subfolder: &subfolder, ..*writer };
            store_with_submodules(&writer, root, content, depth + 1, empty_submodules)
        };
        content = store_submodule().explain(format_args!("the submodule {}", subfolder.display()))?;
    }
    Ok(content)
}

/// Returns the text of `tidy.sh`, preceded by the variables that it needs. The script leaves `git status` empty. When a
/// later step changes the checkout, the script runs in that step's sandbox before the changes are stored.
fn tidy_script(path: &str) -> Result<String> {
    let variables = format!(
        "checkout={} commit_date={COMMIT_DATE} index_mtime={INDEX_MTIME} min_new_mtime={}",
        shlex::try_quote(path)?,
        STORED_MTIME_RANGE.end
    );
    Ok(format!("{variables}\n{}", include_str!("tidy.sh")))
}
