//! Local mirrors of remote repositories. Each URL has one bare repository in the downloads folder.
//!
//! A URL may hold an access token, so the URL is never saved in its mirror.

use std::path::{Path, PathBuf};

use prebake_api::{Host, Result, fail};
use prebake_util::{files, redact_urls};
use sha1::{Digest, Sha1};
use walkdir::WalkDir;

use crate::git::{Git, SHA1_HEX_DIGITS};
use crate::remote::{self, Fault, RemoteError};

/// The file that marks a mirror as complete. It is removed before each fetch, and written after the fetch succeeds.
const COMPLETE_FILE: &str = "prebake-complete";

/// Git settings for a fetch. They say that the mirror is bare, that git never repacks it in the background, and that
/// fetched objects stay in their packs.
const FETCH_SETTINGS: [&str; 4] =
    ["core.bare=true", "gc.auto=0", "maintenance.auto=false", "fetch.unpackLimit=1"];

/// The start of the refs that say which commit the server last gave for a branch, a tag or `HEAD`.
const LAST_KNOWN_REFS: &str = "refs/last-known";

const ALL_TAGS: &str = "+refs/tags/*:refs/tags/*";
const ALL_BRANCHES: &str = "+refs/heads/*:refs/heads/*";

/// Returns the folder of the mirror of `url`. URLs that differ only in their credentials share a mirror.
pub(crate) fn dir(url: &str, host: &Host) -> PathBuf {
    let url_without_credentials = redact_urls(url).replace("****@", "");
    let digest = hex::encode(&Sha1::digest(url_without_credentials)[..8]);
    let last_segment = url.rsplit(['/', ':']).next().unwrap_or_default();
    let name: String = last_segment.chars().filter(char::is_ascii_alphanumeric).take(40).collect();
    host.downloads.join("git").join(format!("{name}-{digest}"))
}

/// Returns the commit that `reference` pointed to when it was last fetched, if `mirror` knows it.
pub(crate) fn last_known_commit(mirror: &Git, reference: &str) -> Result<Option<String>> {
    match mirror.find_commit(&format!("{LAST_KNOWN_REFS}/{reference}"))? {
        None => mirror.find_commit(reference),
        found => Ok(found),
    }
}

/// Saves that `reference` points to `commit`, which `mirror` must have. Nothing is saved if git refuses, as it does
/// while another process writes the same ref.
pub(crate) fn remember(mirror: &Git, reference: &str, commit: &str) -> Result<()> {
    mirror.optional_stdout_text(&["update-ref", &format!("{LAST_KNOWN_REFS}/{reference}"), commit]).map(drop)
}

/// Returns the full id of the commit whose id starts with `revision`, and first fetches from `url` if `mirror` lacks
/// that commit. Returns `None` if the remote repository lacks the commit too.
pub(crate) fn find_or_fetch(mirror: &Git, url: &str, revision: &str, host: &Host) -> Result<Option<String>> {
    let _lock = files::lock(&mirror.dir.with_extension("lock"), &host.cancel)?;
    let complete_file = mirror.dir.join(COMPLETE_FILE);
    let is_complete = complete_file.exists();
    if (is_complete || host.offline)
        && let Some(commit) = mirror.find_commit(revision)?
    {
        return Ok(Some(commit));
    }
    if host.offline {
        fail!("its mirror lacks {revision}, and --offline forbids a download");
    }
    if !is_complete {
        Git::init(&mirror.dir, &mirror.log, &host.cancel)?;
        clean_up_interrupted_fetch(&mirror.dir)?;
    }
    // A repository can have thousands of branches, such as one for each task. They are fetched last, for a commit
    // that is not on the default branch and cannot be fetched by its id.
    let default_branch = format!("+HEAD:{LAST_KNOWN_REFS}/HEAD");
    let by_id = format!("{revision}:refs/commits/{revision}");
    let mut fetches = vec![vec![default_branch.as_str(), ALL_TAGS]];
    if revision.len() == SHA1_HEX_DIGITS {
        fetches.push(vec![by_id.as_str(), ALL_TAGS]);
    }
    fetches.push(vec![ALL_BRANCHES, ALL_TAGS]);
    for refspecs in fetches {
        let _ = std::fs::remove_file(&complete_file);
        match fetch(mirror, url, &refspecs, host) {
            Ok(()) => {}
            Err(error) if error.fault == Fault::NoSuchRef => continue,
            Err(error) => return Err(error.failure),
        }
        files::sync_file_system_of(&mirror.dir)?;
        files::write(&complete_file, "")?;
        if let Some(commit) = mirror.find_commit(revision)? {
            return Ok(Some(commit));
        }
    }
    Ok(None)
}

/// Removes what a killed fetch leaves behind: lock files, which would stop every later fetch, and partial packs.
fn clean_up_interrupted_fetch(git_dir: &Path) -> Result<()> {
    for entry in WalkDir::new(git_dir) {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy();
        let is_partial = name.starts_with("tmp_") && entry.path().starts_with(git_dir.join("objects"));
        if entry.file_type().is_file() && (name.ends_with(".lock") || is_partial) {
            fs_err::remove_file(entry.path())?;
        }
    }
    Ok(())
}

/// Runs `git fetch` once. The engine runs the step again after a transient failure.
fn fetch(mirror: &Git, url: &str, refspecs: &[&str], host: &Host) -> Result<(), RemoteError> {
    let mut arguments: Vec<_> = FETCH_SETTINGS.into_iter().flat_map(|setting| ["-c", setting]).collect();
    arguments.extend(["fetch", "--quiet", "--no-recurse-submodules", "--", url]);
    arguments.extend(refspecs);
    let result = remote::run(mirror, &arguments, &host.cancel);
    // Git records the URL in this file.
    let _ = std::fs::remove_file(mirror.dir.join("FETCH_HEAD"));
    result.map(drop)
}
