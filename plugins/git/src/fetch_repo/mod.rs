//! The step `fetch-repo`: checks out one commit of a repository, or reads some files of that commit.
//!
//! The step first gets a commit: from a repository (`commit.rs`), from text in the pipeline (`inline_files.rs`) or
//! from a checkout that another tool built (`adopt.rs`, `from_image.rs`). It then checks the
//! commit out (`checkout.rs`), returns the text of some files (`read_files.rs`), or stores some files (`manifests.rs`).

mod adopt;
mod checkout;
mod commit;
mod from_image;
mod inline_files;
mod layers;
mod listing;
mod manifests;
mod read_files;
mod submodules;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use prebake_api::{
    Context, Description, Explain, Host, KeepsChanges, Log, Outputs, Result, Retry, RowFacts, Step,
    StoredFile, fail,
};
use prebake_util::{ImportedArchive, files};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use self::adopt::AdoptedCheckout;
use self::commit::{Commit, check_revision, mark_as_fetch_failure, pin_revision};
use crate::REPO_TREE;
use crate::git::Git;
use crate::location::{RepoLocation, is_url};

const DEFAULT_PATH: &str = "/testbed";

pub(crate) struct FetchRepo;

/// Checks out one commit at `/testbed`. Later commits are left out of the checkout's git history.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Params {
    /// The repository, as `owner/name`.
    repo: Option<String>,
    /// Where repositories are found: a URL, or a folder of `owner/name` clones. The folder is never written to.
    // `x-unkeyed` keeps a parameter out of the cache key.
    #[serde(default = "default_root")]
    #[schemars(extend("x-unkeyed" = true))]
    root: String,
    /// A commit, branch or tag. The default is the repository's `HEAD`.
    commit: Option<String>,
    /// Instead of `repo`: the text of each file of a new repository, by path.
    files: Option<BTreeMap<String, String>>,
    /// A patch to apply. The patched files become the checkout's only commit, so git cannot show the unpatched files.
    patch: Option<String>,
    /// Keep the commit's ancestors and their tags.
    #[serde(default)]
    history: bool,
    /// Fetch no submodules, and leave their folders empty.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    skip_submodules: bool,
    /// Make no checkout, and return the text of the files that match these patterns as the output `files`. The files
    /// that they include with `-r` or `-c` are read too.
    read: Option<Vec<String>>,
    /// Make no checkout, and store the files that match these patterns as the tree `manifests`. Its folder `before` has
    /// them as they are in the commit, and its folder `after` has them with `patch` applied.
    manifests: Option<Vec<String>>,
    /// Allow a pattern of `read` to match no file. With `sample`, also allow the repository to be unreachable.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    optional: bool,
    /// Treat the items of `read` as paths, in which characters such as `*` and `[` have no special meaning.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    literal: bool,
    /// Instead of `commit`: a commit to `read` from, for files that rarely change. This commit is not part of the cache
    /// key. So the files are read once, at the commit that the first dataset row gives, and the repository's other rows
    /// reuse them. If the repository lacks that commit, `HEAD` is read.
    #[schemars(extend("x-unkeyed" = true))]
    sample: Option<String>,
    /// Instead of `repo`: a `tar.gz` archive that holds a checkout which another tool installed. If several paths are
    /// given, the first that exists is used.
    adopt: Option<ImportedArchive>,
    /// Instead of `repo`: take the checkout that the root file system has at `path`, with its build outputs.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    from_image: bool,
    /// The checkout's path in a sandbox. The default is `/testbed`. With `from_image`, it is the image's working
    /// directory, if that is a git checkout.
    path: Option<String>,
}

/// Returns the default for the parameter `root`.
fn default_root() -> String {
    "https://github.com".into()
}

impl Step for FetchRepo {
    type Params = Params;

    fn describe(&self) -> Description {
        Description {
            outputs: &["commit", "describe", "time", "files", "empty_submodules"],
            keeps_changes: KeepsChanges::Always,
            retry: Retry::FOR_DOWNLOADS,
            ..Description::new("fetch-repo", 2)
        }
    }

    /// Checks the parameters, and replaces a branch or tag with its commit, so that the cache key changes when the
    /// branch or tag moves.
    fn pin(&self, params: &mut Params, host: &Host) -> Result<()> {
        if !is_url(&params.root) {
            params.root = std::path::absolute(&params.root).explain("the root")?.to_string_lossy().into();
        }
        if params.history && params.patch.is_some() {
            fail!("`history` would give away what `patch` changed");
        }
        if let Some(path) = params.path.take().filter(|path| !path.is_empty()) {
            if !Path::new(&path).strip_prefix("/").is_ok_and(files::is_below)
                || path.contains(char::is_control)
            {
                fail!("`path` is {path:?}, and must be an absolute path below `/`, with no `..`");
            }
            params.path = Some(PathBuf::from_iter(Path::new(&path)).to_string_lossy().into());
        }
        if params.from_image {
            return Ok(());
        }
        if let Some(archive) = &mut params.adopt {
            return archive.resolve_path().map(drop).map_err(mark_as_fetch_failure);
        }
        let location = match (&params.repo, &params.files) {
            (Some(repo), None) => RepoLocation::new(&params.root, repo).map_err(mark_as_fetch_failure)?,
            (None, Some(_)) => return Ok(()),
            _ => fail!("it needs either `repo` or `files`"),
        };
        if params.sample.is_none() {
            let revision = params.commit.get_or_insert_with(|| "HEAD".into());
            *revision = pin_revision(&location, revision, host)?;
        } else if params.read.is_none() || params.commit.is_some() {
            fail!("`sample` needs `read`, and does not go with `commit`");
        }
        Ok(())
    }

    fn run(&self, mut params: Params, context: &mut dyn Context) -> Result<Outputs> {
        self.pin(&mut params, context.host())?;
        let revision = params.commit.as_deref().unwrap_or("HEAD");
        check_revision(revision)?;

        let adopted = match &mut params.adopt {
            _ if params.from_image => Some(from_image::take_checkout(&mut params.path, context)),
            Some(archive) => Some(AdoptedCheckout::unpack(archive, context)),
            None => None,
        };
        let adopted = adopted.transpose().map_err(mark_as_fetch_failure)?;
        let location = match (&adopted, &params.repo) {
            (Some(adopted), _) => Some(adopted.source_repo.clone()),
            (None, Some(repo)) => Some(RepoLocation::new(&params.root, repo)?),
            (None, None) => None,
        };
        let commit = match (&location, &params.sample) {
            (None, _) => inline_files::commit(&params.files.take().unwrap_or_default(), context)?,
            (Some(location), None) => Commit::open(location, revision, context)?,
            (Some(location), Some(sample)) => match read_files::open_sample(location, sample, context) {
                Err(failure) if params.optional => return read_files::skip_unreachable(failure, context),
                opened => opened?,
            },
        };
        match (&params.read, &params.manifests) {
            (Some(_), Some(_)) => fail!("it takes `read` or `manifests`, not both"),
            (Some(patterns), None) => read_files::read(&commit, patterns, &params),
            (None, Some(patterns)) => {
                manifests::store(&commit, patterns, params.patch.as_deref().unwrap_or_default(), context)
            }
            (None, None) => checkout::check_out(commit, adopted, &params, context),
        }
    }

    /// Reports the project's name, the commit's time and the empty submodules, unless the step only reads files.
    fn facts(&self, params: &Params, outputs: Option<&Outputs>) -> RowFacts {
        let mut facts = RowFacts::default();
        if params.read.is_none() && params.manifests.is_none() {
            facts.project_name = params.repo.as_deref().and_then(project_name).map(str::to_owned);
            facts.commit_time = outputs.and_then(|outputs| outputs.get("time")?.as_u64());
            let empty_submodules =
                outputs.and_then(|outputs| Vec::deserialize(outputs.get("empty_submodules")?).ok());
            facts.unfetched_folders = empty_submodules.unwrap_or_default();
        }
        facts
    }

    /// Returns the heading under which `prebake cache du` counts a stored file of the checkout.
    ///
    /// A *tree* is a folder that steps pass on, such as the checkout or a venv. A *layer* is one step's changes to a
    /// tree.
    fn file_category(&self, file: &StoredFile<'_>) -> Option<&'static str> {
        let is_inside = |folder: &str| file.path.iter().any(|part| part == folder);
        match file.layer {
            _ if file.tree != REPO_TREE => None,
            _ if is_inside("__pycache__") => Some("bytecode"),
            _ if is_inside(".git") => Some("git"),
            // A layer that was made with no other tree mounted comes from `fetch-repo`. A step that installs the
            // project would have had a venv mounted.
            Some(layer) if layer.mounted_with.is_empty() => Some("checkout"),
            _ => Some("built"),
        }
    }

    fn check_host_tools(&self, host: &Host) -> Vec<(&'static str, Result<String>)> {
        vec![("git", Git::new("", &Log::default(), &host.cancel).stdout_text(&["--version"]))]
    }
}

/// Returns the `name` in `owner/name`, or in `swesmith/owner__name.commit`, which is how SWE-smith names its mirrors.
fn project_name(repo: &str) -> Option<&str> {
    repo.rsplit('/').next()?.rsplit("__").next()?.split('.').next()
}

#[cfg(test)]
mod tests {
    use prebake_api::{Layer, Problem};
    use serde_json::{Value, json};

    use super::*;

    fn params(value: Value) -> Params {
        serde_json::from_value(value).unwrap()
    }

    #[test]
    fn a_checkout_reports_its_project_and_commit_time() {
        let outputs = json!({"time": 1_600_000_000});
        for repo in ["pallets/flask", "swesmith/pallets__flask.bc098406"] {
            let facts = FetchRepo.facts(&params(json!({"repo": repo})), outputs.as_object());
            assert_eq!(facts.project_name.as_deref(), Some("flask"));
            assert_eq!(facts.commit_time, Some(1_600_000_000));
        }
    }

    #[test]
    fn a_step_that_only_reads_files_reports_no_facts() {
        let reading = params(json!({"repo": "pallets/flask", "read": ["setup.py"]}));
        assert_eq!(FetchRepo.facts(&reading, None), RowFacts::default());
    }

    #[test]
    fn only_files_of_the_repo_tree_get_a_category() {
        let fetched = Layer { dir: "layer".into(), mounted_with: Vec::new() };
        let installed = Layer { dir: "layer".into(), mounted_with: vec!["venv".into()] };
        let category = |tree, layer, path: &str| {
            FetchRepo.file_category(&StoredFile { tree, layer: Some(layer), path: path.as_ref() })
        };
        assert_eq!(category("repo", &fetched, "src/a.py"), Some("checkout"));
        assert_eq!(category("repo", &fetched, ".git/index"), Some("git"));
        assert_eq!(category("repo", &installed, "src/a.so"), Some("built"));
        assert_eq!(category("repo", &installed, "src/__pycache__/a.pyc"), Some("bytecode"));
        assert_eq!(category("venv", &installed, "lib/__pycache__/a.pyc"), None);
    }

    #[test]
    fn a_missing_repository_is_a_source_that_was_not_fetched() {
        let host = Host {
            downloads: "/nonexistent".into(),
            offline: true,
            in_image: false,
            pins: Default::default(),
            cancel: Default::default(),
        };
        let mut missing = params(json!({"repo": "a/b", "root": "/nonexistent"}));
        assert_eq!(FetchRepo.pin(&mut missing, &host).unwrap_err().problem, Some(Problem::SourceNotFetched));
    }
}
