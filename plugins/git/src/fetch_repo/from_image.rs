//! The step `fetch-repo` with the parameter `from_image`: takes the checkout out of the root file system.

use std::path::Path;

use prebake_api::{Changes, Content, Context, Explain, Result, fail};
use prebake_util::listing;

use super::DEFAULT_PATH;
use super::adopt::AdoptedCheckout;

/// Copies the checkout at `path` out of the root file system, and deletes it there. No later step, sandbox or exported
/// image then has its `.git`. Sets `path` to the checkout's real path.
pub(super) fn take_checkout(path: &mut Option<String>, context: &mut dyn Context) -> Result<AdoptedCheckout> {
    let Some((name, root)) = context.trees().iter().find(|(_, tree)| tree.mount.is_root()) else {
        fail!("`from_image` needs a root file system: `fetch-image` must be among what it needs");
    };
    let working_dir = root.mount.default_cwd.as_deref().filter(|folder| is_checkout(&root.content, folder));
    let given_path = path.as_deref().or(working_dir).unwrap_or(DEFAULT_PATH);
    if !is_checkout(&root.content, given_path) {
        fail!("the image has no git checkout at {given_path}");
    }
    let folder = root.content.resolve(given_path.as_ref())?;
    let entries = root.content.entries()?.into_iter();
    let inside =
        entries.filter_map(|(path, entry)| Some((path.strip_prefix(&folder).ok()?.to_owned(), entry)));
    let work_tree = context.scratch_dir()?;
    // Git changes the times of the objects that it reuses, so it must get copies, and no hard links into the store.
    listing::copy(inside.filter(|(path, _)| path != "").collect(), &work_tree, None, context.cancel())?;
    let adopted = AdoptedCheckout::from_folder(work_tree, context).explain(given_path)?;

    *path = Some(format!("/{}", folder.display()));
    let name = name.clone();
    let content = context.store_layer(
        &name,
        &root.content,
        Changes { dir: context.scratch_dir()?, removed: vec![folder] },
    )?;
    context.trees_mut().entry(name).and_modify(|root| root.content = content);
    Ok(adopted)
}

/// Returns whether `path` is a folder with a `.git`, other than the root itself.
fn is_checkout(root: &Content, path: &str) -> bool {
    root.resolve(path.as_ref())
        .is_ok_and(|folder| folder != Path::new("") && root.find(&folder.join(".git")).is_some())
}
