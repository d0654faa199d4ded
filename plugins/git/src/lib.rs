//! The step `fetch-repo`: one commit of a repository, as the tree `repo` at `/testbed`. `fresh-commit` rewrites it.

mod adopt;
mod checkout;
mod fresh;
mod git;
mod listing;
mod origin;
mod submodules;
mod workshop;

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use prebake_api::{
    Builds, Content, Context, Description, Explain, FailureKind, Host, Log, Mount, Outputs, Registry, Result,
    Retry, Step, Tree, fail,
};
use prebake_util::ImportedArchive;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use self::adopt::Adopted;
use self::checkout::Checkout;
use self::git::Git;
use self::listing::Listing;
use self::origin::{Origin, is_url};
use self::workshop::Workshop;

const TREE: &str = "repo";
const MAX_NESTING: usize = 8;

pub fn register(registry: &mut Registry) {
    registry.add_step(FetchRepo);
    registry.add_step(fresh::FreshCommit);
}

struct FetchRepo;

/// Checks out one commit at `/testbed`, with nothing later in it.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Params {
    /// The repository, as `owner/name`.
    repo: Option<String>,
    /// A URL, or a folder of `owner/name` clones, which is never written to.
    #[serde(default = "github")]
    #[schemars(extend("x-unkeyed" = true))]
    root: String,
    /// A commit, branch or tag. The default is the repository's `HEAD`.
    commit: Option<String>,
    /// In place of `repo`: the text of each file, by path.
    files: Option<BTreeMap<String, String>>,
    /// A patch to apply. The result is served as one new commit, so the earlier content cannot be found.
    patch: Option<String>,
    /// Keep the commit's ancestors and their tags.
    #[serde(default)]
    history: bool,
    /// Make no checkout, and give the files that match these patterns as the output `files`.
    read: Option<Vec<String>>,
    /// A pattern of `read` may match nothing.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    optional: bool,
    /// The items of `read` are paths, in which characters such as `*` and `[` have no special meaning.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    literal: bool,
    /// With `read`, in place of `commit`: a commit that is no part of the key, for files that hardly change. All rows of
    /// a repository then share one run, which reads the first row's commit, or `HEAD` if the repository lacks that.
    #[schemars(extend("x-unkeyed" = true))]
    sample: Option<String>,
    /// In place of `repo`: paths of a `tar.gz` with a checkout that another tool installed. The first that exists counts.
    adopt: Option<ImportedArchive>,
}

fn github() -> String {
    "https://github.com".into()
}

impl Step for FetchRepo {
    type Params = Params;

    fn describe(&self) -> Description {
        Description {
            outputs: &["commit", "describe", "time", "files"],
            builds: Builds::Always,
            retry: Retry::FOR_DOWNLOADS,
            ..Description::new("fetch-repo", 1)
        }
    }

    fn pin(&self, params: &mut Params, host: &Host) -> Result<()> {
        if !is_url(&params.root) {
            params.root = std::path::absolute(&params.root).explain("the root")?.to_string_lossy().into();
        }
        let repo = match (&params.repo, &params.files) {
            _ if params.history && params.patch.is_some() => {
                fail!("`history` would give away what `patch` changed")
            }
            _ if let Some(archive) = &mut params.adopt => return archive.pin().map(drop),
            (Some(repo), None) => repo,
            (None, Some(_)) => return Ok(()),
            _ => fail!("it needs either `repo` or `files`"),
        };
        let origin = Origin::new(&params.root, repo)?;
        if params.sample.is_some() {
            if params.read.is_none() || params.commit.is_some() {
                fail!("`sample` needs `read`, and does not go with `commit`");
            }
            return Ok(());
        }
        let commit = params.commit.get_or_insert_with(|| "HEAD".into());
        check_name(commit)?;
        if commit.len() < 7 || !commit.chars().all(|c| c.is_ascii_hexdigit()) {
            *commit = pinned(&origin, commit, host)?;
        }
        Ok(())
    }

    fn run(&self, mut params: Params, context: &mut dyn Context) -> Result<Outputs> {
        self.pin(&mut params, context.host())?;
        let adopted = params.adopt.as_mut().map(|archive| Adopted::unpack(archive, context)).transpose()?;
        let origin = match &adopted {
            Some(adopted) => Some(adopted.origin.clone()),
            None => params.repo.as_ref().map(|repo| Origin::new(&params.root, repo)).transpose()?,
        };
        let wanted = params.commit.as_deref().unwrap_or("HEAD");
        check_name(wanted)?;
        let open = |origin: &Origin| match &params.sample {
            Some(sample) => open_sample(origin, sample, context),
            None => origin.open(wanted, context.host(), context.log()),
        };
        let (source, commit) = match origin.as_ref().map(open).transpose() {
            Err(failure)
                if params.optional && params.sample.is_some() && failure.kind == FailureKind::Error =>
            {
                context.log().note(format_args!("no files were read: {}", failure.summary()));
                return Ok(Outputs::from_iter([("files".to_owned(), serde_json::json!({}))]));
            }
            opened => opened?.unzip(),
        };
        let workshop = Workshop::new(source.as_ref(), context)?;
        let mut commit = match commit {
            Some(commit) => commit,
            None => workshop.commit_files(&params.files.unwrap_or_default(), &context.scratch()?)?,
        };
        let mut outputs = Outputs::from_iter([("commit".into(), commit.as_str().into())]);
        if let Some(patterns) = &params.read {
            outputs.insert(
                "files".into(),
                read(&workshop.git, &commit, patterns, params.optional, params.literal)?,
            );
            return Ok(outputs);
        }
        if let Some(source) = &source {
            let described =
                source.ask(&["describe", "--tags", "--long", "--abbrev=9", "--match", "*[0-9]*", &commit])?;
            outputs.insert("describe".into(), described.into());
            let time = source.text(&["log", "-1", "--format=%ct", &commit])?;
            outputs.insert("time".into(), time.parse::<u64>().ok().into());
        }
        if let Some(patch) = &params.patch {
            commit = workshop.commit_patched(&commit, patch, &context.scratch()?)?;
        }

        let source = source.as_ref().filter(|_| params.patch.is_none());
        let checkout = Checkout {
            context,
            workshop: &workshop,
            commit: &commit,
            source,
            history: params.history,
            prefix: Path::new(""),
        };
        // An archive has its submodules' files in it.
        let origin = origin.as_ref().filter(|_| adopted.is_none());
        let mut content = with_submodules(&checkout, origin, &params.root, Content::default(), 0)?;
        if let Some(adopted) = adopted {
            content = adopted.lay_over(&content, context)?;
        }
        let mount = Mount {
            at: "/testbed".into(),
            workdir: true,
            before_keep: Some(include_str!("tidy.sh").into()),
            ..Mount::default()
        };
        context.trees_mut().insert(TREE.into(), Tree { mount, content });
        Ok(outputs)
    }

    fn examine(&self, host: &Host) -> Vec<(&'static str, Result<String>)> {
        vec![("git", Git::new("", &Log::default(), &host.cancel).text(&["--version"]))]
    }
}

/// All rows of a run see a branch or a tag at the same commit, on every machine.
fn pinned(origin: &Origin, reference: &str, host: &Host) -> Result<String> {
    let host = Host { cancel: host.cancel.within(Duration::from_secs(120)), ..host.clone() };
    host.pins.get_or_resolve(format!("git {origin} {reference}"), || origin.resolve(reference, &host))
}

/// One row's bad commit must not fail the other rows that share the run.
fn open_sample(origin: &Origin, sample: &str, context: &dyn Context) -> Result<(Git, String)> {
    match check_name(sample).and_then(|()| origin.open(sample, context.host(), context.log())) {
        Err(failure) if failure.kind == FailureKind::Error => {
            let head = origin.resolve("HEAD", context.host()).map_err(|_| failure)?;
            origin.open(&head, context.host(), context.log())
        }
        opened => opened,
    }
}

fn check_name(commit: &str) -> Result<()> {
    if commit.is_empty()
        || commit.starts_with('-')
        || commit.contains(|c: char| c.is_whitespace() || c.is_control())
    {
        fail!("{commit:?} is not a commit, branch or tag");
    }
    Ok(())
}

fn with_submodules(
    checkout: &Checkout<'_>,
    origin: Option<&Origin>,
    root: &str,
    below: Content,
    depth: usize,
) -> Result<Content> {
    let Checkout { context, workshop, commit, prefix, .. } = *checkout;
    let listing = Listing::of(&workshop.git, commit)?;
    let mut content = checkout.store(&listing, below)?;
    let Some(origin) = origin else { return Ok(content) };
    for submodule in submodules::of(&workshop.git, commit, &listing, origin, root)? {
        let prefix = prefix.join(&submodule.path);
        let add = || {
            if depth == MAX_NESTING {
                fail!("submodules are nested more than {MAX_NESTING} deep");
            }
            let (source, commit) = submodule.origin.open(&submodule.commit, context.host(), context.log())?;
            let workshop = Workshop::new(Some(&source), context)?;
            let checkout = Checkout {
                workshop: &workshop,
                commit: &commit,
                source: Some(&source),
                prefix: &prefix,
                ..*checkout
            };
            with_submodules(&checkout, Some(&submodule.origin), root, content, depth + 1)
        };
        content = add().explain(format_args!("the submodule {}", prefix.display()))?;
    }
    Ok(content)
}

/// The text of the files that match `patterns`, by path.
fn read(git: &Git, commit: &str, patterns: &[String], optional: bool, literal: bool) -> Result<Value> {
    let mut files = serde_json::Map::new();
    git.bytes(&["read-tree", commit])?;
    for pattern in patterns {
        let pathspec = if literal { format!(":(literal){pattern}") } else { pattern.clone() };
        let paths = git.text(&["ls-files", "-z", "--", &pathspec])?;
        if paths.is_empty() && !optional {
            fail!("no file of commit {commit} matches `{pattern}`");
        }
        for path in paths.split_terminator('\0') {
            let content = git.bytes(&["cat-file", "blob", &format!("{commit}:{path}")])?;
            files.insert(path.to_owned(), String::from_utf8_lossy(&content).into());
        }
    }
    Ok(files.into())
}
