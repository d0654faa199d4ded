//! Local mirrors of remote repositories. Each URL has one bare repository in the downloads folder.
//!
//! A URL may hold an access token, so the URL is never saved in its mirror.

use std::path::{Path, PathBuf};
use std::process::Stdio;

use prebake_api::{Failure, Host, Result, fail};
use prebake_util::{files, process, redact_urls};
use sha1::{Digest, Sha1};
use walkdir::WalkDir;

use crate::git::{Git, SHA1_HEX_DIGITS};

/// The file that marks a mirror as complete. It is removed before each fetch, and written after the fetch succeeds.
const COMPLETE_FILE: &str = "prebake-complete";

/// Git settings for a fetch. They say that the mirror is bare, that git never repacks it in the background, and that
/// fetched objects stay in their packs.
const FETCH_SETTINGS: [&str; 4] =
    ["core.bare=true", "gc.auto=0", "maintenance.auto=false", "fetch.unpackLimit=1"];

/// If git's output contains one of these texts, a retry would fail in the same way.
const PERMANENT_ERRORS: [&str; 5] =
    ["not found", "Authentication failed", "could not read Username", "not our ref", "does not appear to be"];

/// Returns the folder of the mirror of `url`. URLs that differ only in their credentials share a mirror.
pub(crate) fn dir(url: &str, host: &Host) -> PathBuf {
    let url_without_credentials = redact_urls(url).replace("****@", "");
    let digest = hex::encode(&Sha1::digest(url_without_credentials)[..8]);
    let last_segment = url.rsplit(['/', ':']).next().unwrap_or_default();
    let name: String = last_segment.chars().filter(char::is_ascii_alphanumeric).take(40).collect();
    host.downloads.join("git").join(format!("{name}-{digest}"))
}

/// Returns the full id of `revision`, and first fetches from `url` if `mirror` lacks that commit. Returns `None` if the
/// remote repository lacks the commit too.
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
    let fetch_and_find = |refspecs: &[&str]| {
        let _ = std::fs::remove_file(&complete_file);
        fetch(mirror, url, refspecs, host)?;
        files::sync_file_system_of(&mirror.dir)?;
        files::write(&complete_file, "")?;
        mirror.find_commit(revision)
    };
    let commit = fetch_and_find(&["+refs/heads/*:refs/heads/*", "+refs/tags/*:refs/tags/*"])?;
    if commit.is_none() && revision.len() == SHA1_HEX_DIGITS {
        // A commit that is on no branch can still be fetched by its full id.
        return fetch_and_find(&[&format!("{revision}:refs/commits/{revision}")]);
    }
    Ok(commit)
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

/// Runs `git fetch`. A failure is transient, and so is retried, unless git prints one of the [`PERMANENT_ERRORS`].
fn fetch(mirror: &Git, url: &str, refspecs: &[&str], host: &Host) -> Result<()> {
    let mut arguments: Vec<_> = FETCH_SETTINGS.into_iter().flat_map(|setting| ["-c", setting]).collect();
    arguments.extend(["fetch", "--quiet", "--no-recurse-submodules", "--", url]);
    arguments.extend(refspecs);
    mirror.log.command(["git"].into_iter().chain(arguments.iter().copied()));
    let mut command = mirror.remote_command();
    command.args(arguments).stdin(Stdio::null()).stdout(Stdio::null());
    let output = process::run_to_end(&mut command, &mirror.log, &host.cancel);
    // Git records the URL in this file.
    let _ = std::fs::remove_file(mirror.dir.join("FETCH_HEAD"));
    let output = output.map_err(Failure::transient)?;
    let is_permanent = PERMANENT_ERRORS.iter().any(|error| output.text.contains(error));
    let result = output.require_success("git").map(drop);
    if is_permanent { result } else { result.map_err(Failure::transient) }
}
