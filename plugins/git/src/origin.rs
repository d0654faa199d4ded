//! Where a repository comes from: a folder, which is read in place, or a URL, which gets one mirror.

use std::fmt;
use std::path::{Path, PathBuf};

use prebake_api::{Entry, Explain, Failure, Host, Log, Result, fail};
use prebake_util::{files, redact_urls};
use sha1::{Digest, Sha1};

use crate::git::Git;

/// Present in a mirror unless a fetch is under way or was cut off.
const COMPLETE: &str = "prebake-complete";

/// What git says when trying again is of no use.
const FINAL: [&str; 5] =
    ["not found", "Authentication failed", "could not read Username", "not our ref", "does not appear to be"];

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Origin {
    Folder(PathBuf),
    Url(String),
}

/// As git tells them apart: a colon before any slash.
pub(crate) fn is_url(text: &str) -> bool {
    text.split('/').next().is_some_and(|start| start.contains(':'))
}

impl Origin {
    /// The repository `name`, such as `owner/name`, under `root`.
    pub fn new(root: &str, name: &str) -> Result<Self> {
        if !files::stays_inside(name) || name.starts_with('-') || name.contains(char::is_control) {
            fail!("{name:?} is not a repository's name, such as owner/name");
        }
        Ok(match is_url(root) {
            true if root.ends_with([':', '/']) => Self::Url(format!("{root}{name}")),
            true => Self::Url(format!("{root}/{name}")),
            false => Self::Folder(Path::new(root).join(name)),
        })
    }

    /// The commit that a branch or tag stands at now. It writes nothing.
    pub fn resolve(&self, reference: &str, host: &Host) -> Result<String> {
        let log = Log::default();
        let found = match self {
            Self::Folder(folder) => Git::new(git_dir(folder)?, &log, &host.cancel).commit(reference)?,
            Self::Url(url) if host.offline => {
                Git::new(mirror_dir(url, host), &log, &host.cancel).commit(reference)?
            }
            Self::Url(url) => {
                let git = Git::new(mirror_dir(url, host), &log, &host.cancel);
                let names = [
                    format!("refs/tags/{reference}^{{}}"),
                    format!("refs/tags/{reference}"),
                    format!("refs/heads/{reference}"),
                    reference.into(),
                ];
                let listed =
                    git.finish(git.remote_command().args(["ls-remote", "--", url]).args(&names), b"");
                let listed = listed.map_err(|failure| {
                    let message = redact_urls(&failure.message);
                    failure.with_message(message)
                });
                let listed = String::from_utf8_lossy(&listed.explain(format_args!("cannot reach {self}"))?)
                    .into_owned();
                let commit_of = |name: &String| {
                    listed.lines().find_map(|line| line.strip_suffix(name)?.strip_suffix('\t'))
                };
                names.iter().find_map(commit_of).map(str::to_owned)
            }
        };
        found.ok_or_else(|| Failure::new(format!("{self} has no branch or tag `{reference}`")))
    }

    /// A repository on this host that holds `commit`, and the commit's full name.
    pub fn open(&self, commit: &str, host: &Host, log: &Log) -> Result<(Git, String)> {
        let (git, found) = match self {
            Self::Folder(folder) => {
                let git = Git::new(git_dir(folder)?, log, &host.cancel);
                let found = git.commit(commit)?;
                (git, found)
            }
            Self::Url(url) => mirror(url, commit, host, log).explain(format_args!("cannot fetch {self}"))?,
        };
        match found {
            Some(name) if name.len() == 40 => Ok((git, name)),
            Some(_) => Err(Failure::unsupported(format!("{self} names its objects by SHA-256"))),
            None => fail!("{self} has no commit {commit}"),
        }
    }

    pub fn exists(&self) -> bool {
        matches!(self, Self::Folder(folder) if git_dir(folder).is_ok())
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Folder(folder) => folder.display().fmt(f),
            Self::Url(url) => redact_urls(url).fmt(f),
        }
    }
}

fn git_dir(folder: &Path) -> Result<PathBuf> {
    let candidates = [folder.join(".git"), folder.to_owned(), folder.with_added_extension("git")];
    // In a linked work tree, `.git` is a file that names the folder.
    let found = candidates
        .into_iter()
        .find(|dir| dir.join("HEAD").is_file() || (dir.ends_with(".git") && dir.is_file()));
    found.ok_or_else(|| Failure::new(format!("there is no git repository at {}", folder.display())))
}

fn mirror_dir(url: &str, host: &Host) -> PathBuf {
    let digest = Sha1::digest(redact_urls(url).replace("****@", ""));
    let digest = hex::encode(&digest[..8]);
    let name = url.rsplit(['/', ':']).next().unwrap_or_default().chars().filter(char::is_ascii_alphanumeric);
    host.downloads.join("git").join(format!("{}-{digest}", name.take(40).collect::<String>()))
}

/// The URL is never saved in the mirror, since it may hold a token.
fn mirror(url: &str, commit: &str, host: &Host, log: &Log) -> Result<(Git, Option<String>)> {
    let dir = mirror_dir(url, host);
    let _lock = files::lock(&dir.with_extension("lock"), &host.cancel)?;
    let (git, complete) = (Git::new(&dir, log, &host.cancel), dir.join(COMPLETE));
    if (complete.exists() || host.offline)
        && let Some(found) = git.commit(commit)?
    {
        return Ok((git, Some(found)));
    } else if host.offline {
        fail!("its mirror lacks {commit}, and --offline forbids a download");
    } else if !complete.exists() {
        Git::create(&dir, log, &host.cancel)?;
        // A fetch that was killed leaves its locks, which would stop every later one, and half a pack.
        for (path, entry) in Entry::list(&dir)? {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            let is_part = path.starts_with("objects") && name.starts_with("tmp_");
            if entry.meta.is_file() && (name.ends_with(".lock") || is_part) {
                fs_err::remove_file(entry.source)?;
            }
        }
    }
    let fetch = |refspecs: &[&str]| {
        let _ = std::fs::remove_file(&complete);
        let mut command = git.remote_command();
        for setting in ["core.bare=true", "gc.auto=0", "maintenance.auto=false", "fetch.unpackLimit=1"] {
            command.args(["-c", setting]);
        }
        command.args(["fetch", "--quiet", "--no-recurse-submodules", "--", url]).args(refspecs);
        let fetched = git.finish(&mut command, b"");
        let _ = std::fs::remove_file(dir.join("FETCH_HEAD"));
        fetched.map_err(|failure| match FINAL.iter().any(|sign| failure.message.contains(sign)) {
            true => failure,
            false => failure.transient(),
        })?;
        files::sync_all_in(&dir)?;
        files::write(&complete, "")?;
        git.commit(commit)
    };
    let mut found = fetch(&["+refs/heads/*:refs/heads/*", "+refs/tags/*:refs/tags/*"])?;
    // A commit that no branch leads to any more can still be asked for by name.
    if found.is_none() && commit.len() == 40 {
        found = fetch(&[&format!("{commit}:refs/commits/{commit}")])?;
    }
    Ok((git, found))
}
