//! Where a repository comes from: a folder, which is read in place, or a URL, which is fetched into a local mirror.

use std::fmt;
use std::path::{Path, PathBuf};

use prebake_api::{Explain, Failure, FailureKind, Host, Log, Result, fail};
use prebake_util::{files, redact_urls};

use crate::git::{Git, SHA1_HEX_DIGITS};
use crate::mirror;
use crate::remote::{self, Fault};

/// The fewest hex digits that count as a commit id. A shorter run of digits is taken for the name of a branch or tag.
const MIN_COMMIT_ID_DIGITS: usize = 7;

/// The address of a repository. It is displayed without the credentials that a URL may hold.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum RepoLocation {
    Folder(PathBuf),
    Url(String),
}

/// Tells a URL from a path by git's rule: a URL has a colon before any slash.
pub(crate) fn is_url(text: &str) -> bool {
    text.split('/').next().is_some_and(|start| start.contains(':'))
}

impl RepoLocation {
    /// Locates the repository `name`, such as `owner/name`, under `root`, which is a URL or a folder.
    pub fn new(root: &str, name: &str) -> Result<Self> {
        if !files::stays_inside(name) || name.starts_with('-') || name.contains(char::is_control) {
            fail!("{name:?} is not a repository's name, such as owner/name");
        }
        if !is_url(root) {
            return Ok(Self::Folder(Path::new(root).join(name)));
        }
        let separator = if root.ends_with([':', '/']) { "" } else { "/" };
        Ok(Self::Url(format!("{root}{separator}{name}")))
    }

    /// Turns `revision` into a commit id. A branch or tag is resolved once for a run, and the answer is kept in
    /// `host.pins`. So the rows of the dataset see the same commit, on every machine. Only a row that an earlier run
    /// finished may differ: it keeps its commit of a remote repository.
    pub fn pin(&self, revision: &str, host: &Host) -> Result<String> {
        if revision.len() >= MIN_COMMIT_ID_DIGITS && revision.chars().all(|c| c.is_ascii_hexdigit()) {
            return Ok(revision.to_owned());
        }
        let resolve = || self.resolve(revision, host);
        match self {
            Self::Folder(_) => host.pins.get_or_resolve(self.pin_name(revision), resolve),
            Self::Url(_) => host.pins.get_or_ask_server(self.pin_name(revision), resolve),
        }
    }

    /// Returns the name under which `host.pins` has the commit of `reference`.
    fn pin_name(&self, reference: &str) -> String {
        format!("git {self} {reference}")
    }

    /// Returns the id of the commit that a branch or tag points to. While a server is out of reach, this is the last
    /// commit that its mirror knows. Nothing is written, so this may be called while a run is being planned.
    pub fn resolve(&self, reference: &str, host: &Host) -> Result<String> {
        let git = Git::new(self.git_dir(host)?, &Log::default(), &host.cancel);
        let commit = match self {
            Self::Folder(_) => git.find_commit(reference)?,
            Self::Url(_) if host.offline => mirror::last_known_commit(&git, reference)?,
            Self::Url(url) => {
                match resolve_remotely(&git, url, reference, host)
                    .explain(format_args!("cannot reach {self}"))
                {
                    Err(failure) if failure.kind == FailureKind::Transient => {
                        let Some(commit) = mirror::last_known_commit(&git, reference)? else {
                            return Err(failure);
                        };
                        let cause = failure.summary();
                        host.pins
                            .warn(format!("using {commit}, the last known commit of `{reference}`: {cause}"));
                        Some(commit)
                    }
                    result => result?,
                }
            }
        };
        commit.ok_or_else(|| Failure::new(format!("{self} has no branch or tag `{reference}`")))
    }

    /// Returns whether the location is a URL at whose server nothing answers, in several attempts.
    pub fn has_no_connection(&self, host: &Host) -> Result<bool> {
        let Self::Url(url) = self else { return Ok(false) };
        let git = Git::new(self.git_dir(host)?, &Log::default(), &host.cancel);
        let result = remote::list_refs(&git, url, &["HEAD"], &host.cancel);
        host.cancel.check()?;
        Ok(result.is_err_and(|error| error.fault == Fault::NoConnection))
    }

    /// Returns a repository on this host that holds `revision`, and the full id of that commit. For a URL, the commit
    /// is first fetched into the local mirror if the mirror lacks it.
    pub fn open(&self, revision: &str, host: &Host, log: &Log) -> Result<(Git, String)> {
        let git = Git::new(self.git_dir(host)?, log, &host.cancel);
        let commit = match self {
            Self::Folder(_) => git.find_commit(revision)?,
            Self::Url(url) => {
                let commit = mirror::find_or_fetch(&git, url, &self.pin(revision, host)?, host)
                    .explain(format_args!("cannot fetch {self}"))?;
                if let Some(commit) = &commit {
                    self.remember_names_of(commit, &git, host)?;
                }
                commit
            }
        };
        match commit {
            Some(id) if id.len() == SHA1_HEX_DIGITS => Ok((git, id)),
            Some(_) => Err(Failure::unsupported(format!("{self} names its objects by SHA-256"))),
            None => fail!("{self} has no commit {revision}"),
        }
    }

    /// Saves in `mirror` the branches and tags that this run has resolved to `commit`, for runs without a network.
    fn remember_names_of(&self, commit: &str, mirror: &Git, host: &Host) -> Result<()> {
        let prefix = self.pin_name("");
        for (name, value) in host.pins.resolved() {
            if let Some(reference) = name.strip_prefix(&prefix)
                && value == commit
            {
                mirror::remember(mirror, reference, commit)?;
            }
        }
        Ok(())
    }

    /// Returns whether the location is a folder that holds a repository.
    pub fn is_local_clone(&self) -> bool {
        matches!(self, Self::Folder(folder) if find_git_dir(folder).is_ok())
    }

    /// Returns the `GIT_DIR` of the local clone, or of the URL's mirror, which may not exist yet.
    fn git_dir(&self, host: &Host) -> Result<PathBuf> {
        match self {
            Self::Folder(folder) => find_git_dir(folder),
            Self::Url(url) => Ok(mirror::dir(url, host)),
        }
    }
}

impl fmt::Display for RepoLocation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Folder(folder) => folder.display().fmt(f),
            Self::Url(url) => redact_urls(url).fmt(f),
        }
    }
}

/// Finds the `GIT_DIR` of an ordinary clone in `folder`, of a bare clone there, or of a bare clone in the sibling
/// folder `<folder>.git`.
fn find_git_dir(folder: &Path) -> Result<PathBuf> {
    for dir in [folder.join(".git"), folder.to_owned(), folder.with_added_extension("git")] {
        // In a linked work tree, `.git` is a file that names the real folder.
        if dir.join("HEAD").is_file() || (dir.ends_with(".git") && dir.is_file()) {
            return Ok(dir);
        }
    }
    fail!("there is no git repository at {}", folder.display())
}

/// Asks the server at `url` which commit `reference` points to.
fn resolve_remotely(git: &Git, url: &str, reference: &str, host: &Host) -> Result<Option<String>> {
    // The first name that exists wins. With `^{}`, an annotated tag gives its commit and not the tag object.
    let ref_names = [
        format!("refs/tags/{reference}^{{}}"),
        format!("refs/tags/{reference}"),
        format!("refs/heads/{reference}"),
        reference.into(),
    ];
    let patterns = ref_names.each_ref().map(String::as_str);
    // Each line is a commit id, a tab and the name of a ref.
    let output = remote::list_refs(git, url, &patterns, &host.cancel).map_err(|error| error.failure)?;
    let commit_of =
        |name: &String| output.lines().find_map(|line| line.strip_suffix(name)?.strip_suffix('\t'));
    Ok(ref_names.iter().find_map(commit_of).map(str::to_owned))
}
