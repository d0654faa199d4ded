//! The step `fetch-image`: stores an image as the root file system of later steps and sandboxes.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use prebake_api::{
    Content, Context, Description, Failure, FailureKind, Host, KeepsChanges, Mount, Outputs, Problem, Result,
    Retry, Step, StoredFile, Tree, fail, root_tree,
};
use prebake_util::SYSTEM_PATH;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::image::Image;
use crate::source::Source;
use crate::{ROOT_TREE, unpack};

/// What a step writes to these folders is not stored. Installers leave their downloads there, and a download may be
/// another release of the task's project, which holds the fix.
const TEMPORARY_FOLDERS: [&str; 5] = ["root/.cache", "run", "tmp", "var/cache/apt", "var/tmp"];

pub(crate) struct FetchImage;

/// Makes an image the root file system, in place of the host's programs and libraries.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Params {
    /// A reference such as `debian:12`, a tar file of a root file system, an OCI folder, or an archive of images.
    // The cache key has the image's digest instead, which `pin` puts in `lock`.
    #[schemars(extend("x-unkeyed" = true))]
    image: String,
    /// A folder of the image to put first in the `PATH`, such as the `bin` of a conda environment.
    bin: Option<String>,
    /// The text that `prebake lock` wrote for this step. It holds the digest that a tag had then.
    lock: Option<String>,
}

impl Step for FetchImage {
    type Params = Params;

    fn describe(&self) -> Description {
        Description {
            outputs: &["lock"],
            keeps_changes: KeepsChanges::Always,
            adds_root: true,
            retry: Retry::FOR_DOWNLOADS,
            ..Description::new("fetch-image", 1)
        }
    }

    /// Sets `lock` to the image's digest. For a tag, the lock is `NAME:TAG@DIGEST`.
    fn pin(&self, params: &mut Params, host: &Host) -> Result<()> {
        params.bin.take_if(|folder| folder.is_empty());
        let name = params.image.clone();
        pin_image(params, host).map_err(|failure| {
            // Rows whose images fail must not share a cache key, since each has its own cause.
            params.lock = Some(name.clone());
            about_image(failure, &name)
        })
    }

    fn run(&self, mut params: Params, context: &mut dyn Context) -> Result<Outputs> {
        if root_tree(context.trees()).is_some() {
            fail!("the steps that it needs have a root file system already");
        }
        if params.lock.is_none() {
            self.pin(&mut params, context.host())?;
        }
        let lock = params.lock.unwrap_or_default();
        let digest = lock.rsplit('@').next().unwrap_or_default();
        let mount = Mount {
            path: "/".into(),
            temporary: TEMPORARY_FOLDERS.map(PathBuf::from).into(),
            ..Mount::default()
        };
        // The store keeps modes only for a tree that it knows to be a root file system.
        context
            .trees_mut()
            .insert(ROOT_TREE.into(), Tree { mount: mount.clone(), content: Content::default() });
        let store = |image: Image<'_>| store_image(image, mount, params.bin.as_deref(), context);
        let tree = Source::parse(&params.image).and_then(|source| source.with_image(digest, context, store));
        let tree = tree.map_err(|failure| about_image(failure, &params.image))?;
        context.trees_mut().insert(ROOT_TREE.into(), tree);
        Ok(Outputs::from_iter([("lock".into(), lock.into())]))
    }

    fn file_category(&self, file: &StoredFile<'_>) -> Option<&'static str> {
        (file.tree == ROOT_TREE).then_some("system")
    }
}

fn pin_image(params: &mut Params, host: &Host) -> Result<()> {
    let source = Source::parse(params.image.trim())?;
    params.image = source.absolute_name();
    let given_lock = params.lock.take().map(|lock| lock.trim().to_owned()).filter(|lock| !lock.is_empty());
    let prefix = source.short_tag().map(|tag| format!("{tag}@")).unwrap_or_default();
    let lock = match &given_lock {
        Some(lock) if !prefix.is_empty() && lock.starts_with(&prefix) => lock.clone(),
        _ => prefix + &source.current_digest(host)?,
    };
    if let Some(other) = given_lock.filter(|given| *given != lock) {
        host.pins
            .warn(format!("the lock is for the image {other:.200}, so it is left out for {}", params.image));
    }
    params.lock = Some(lock);
    Ok(())
}

fn store_image(image: Image<'_>, mount: Mount, bin: Option<&str>, context: &dyn Context) -> Result<Tree> {
    let content = unpack::store_layers(&image.layers, context)?;
    let assignments = image.env.iter().filter_map(|assignment| assignment.split_once('='));
    let mut env: BTreeMap<_, _> =
        assignments.map(|(name, value)| (name.to_owned(), value.to_owned())).collect();
    let find = |path: &Path| content.find(&content.resolve(path).ok()?);
    let is_folder =
        |path: &str| path.starts_with('/') && find(path.as_ref()).is_some_and(|entry| entry.meta.is_dir());

    let mut search_path = env.get("PATH").map_or(SYSTEM_PATH, String::as_str).to_owned();
    if let Some(bin) = bin {
        if !is_folder(bin) {
            fail!("it has no folder {bin:?}");
        }
        search_path = format!("{bin}:{search_path}");
    }
    if !search_path.split(':').any(|folder| find(&Path::new(folder).join("bash")).is_some()) {
        let failure = Failure::unsupported("it has no bash on its PATH, and prebake's steps need one");
        return Err(failure.with_problem(Problem::MissingPrograms(vec!["bash".into()])));
    }
    env.insert("PATH".into(), search_path);
    let default_cwd = image.working_dir.filter(|folder| is_folder(folder));
    Ok(Tree { mount: Mount { env, default_cwd, ..mount }, content })
}

/// Puts the image's name in front of a failure's message, and marks an error as a failure to fetch the image.
fn about_image(mut failure: Failure, name: &str) -> Failure {
    if matches!(failure.kind, FailureKind::Error | FailureKind::Transient) {
        failure = failure.with_problem(Problem::ImageNotFetched);
    }
    let message = format!("the image {name:.300}: {failure}");
    failure.with_message(message)
}
