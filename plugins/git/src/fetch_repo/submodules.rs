//! Lists a commit's submodules, decides where each one is fetched from, and fetches it.

use std::path::{Path, PathBuf};

use prebake_api::{Context, FailureKind, Result, fail};

use super::commit::Commit;
use super::listing::{Listing, as_path};
use crate::location::{RepoLocation, is_url};

/// A repository that another repository includes at one commit.
pub(super) struct Submodule {
    /// The submodule's folder, relative to the repository that contains the submodule.
    pub path: PathBuf,
    commit_id: String,
    /// The address in `.gitmodules`.
    url: String,
    /// The repository that contains the submodule.
    parent: RepoLocation,
}

impl Submodule {
    /// Opens the submodule's commit, and fetches it if needed. `repos_root` is the URL or folder under which the user
    /// keeps repositories.
    ///
    /// Returns `None`, with a note in the log, if the submodule is gone. Old commits often have such a submodule, and
    /// most of them work without it. A fault that may pass is a failure, because the checkout would be cached without
    /// the submodule.
    pub fn open(&self, repos_root: &str, context: &dyn Context) -> Result<Option<Commit>> {
        let host = context.host();
        let failure = match locate(&self.url, &self.parent, repos_root) {
            Err(failure) => failure,
            Ok(location) => {
                let failure = match Commit::open(&location, &self.commit_id, context) {
                    Ok(commit) => return Ok(Some(commit)),
                    Err(failure) => failure,
                };
                let is_gone = match failure.kind {
                    // With `--offline`, no server has been asked.
                    FailureKind::Error => !host.offline || matches!(location, RepoLocation::Folder(_)),
                    // If the parent's server does not answer either, this host's network is at fault.
                    FailureKind::Transient => {
                        location.has_no_connection(host)? && !self.parent.has_no_connection(host)?
                    }
                    _ => false,
                };
                if !is_gone {
                    return Err(failure);
                }
                failure
            }
        };
        let path = self.path.display();
        context.log().note(format_args!("the submodule {path} stays an empty folder: {}", failure.summary()));
        Ok(None)
    }
}

/// Returns the submodules of `commit`. `listing` lists that commit's files. A submodule that has no URL in
/// `.gitmodules` is left out, and so stays an empty folder, as it does with git.
pub(super) fn list(commit: &Commit, listing: &Listing) -> Result<Vec<Submodule>> {
    let Some(parent) = &commit.location else { return Ok(Vec::new()) };
    let entries: Vec<_> = listing.entries.iter().filter(|(_, entry)| entry.is_submodule()).collect();
    if entries.is_empty() {
        return Ok(Vec::new());
    }
    let blob = format!("{}:.gitmodules", commit.id);
    let config = commit.repo.git.optional_stdout_text(&["config", "--null", "--list", "--blob", &blob])?;
    let mut submodules = Vec::new();
    for (path, entry) in entries {
        let path = as_path(path);
        if let Some(url) = config.as_deref().and_then(|config| find_url(config, path)) {
            submodules.push(Submodule {
                path: path.into(),
                commit_id: entry.object_id.clone(),
                url: url.into(),
                parent: parent.clone(),
            });
        }
    }
    Ok(submodules)
}

/// Returns the URL of the submodule at `path`. `config` is the output of `git config --null --list`, with the keys
/// `submodule.NAME.path` and `submodule.NAME.url`.
fn find_url<'a>(config: &'a str, path: &Path) -> Option<&'a str> {
    let settings = || config.split('\0').filter_map(|setting| setting.split_once('\n'));
    let (path_key, _) = settings().find(|(key, value)| key.ends_with(".path") && Path::new(value) == path)?;
    let (_, url) = settings().find(|(key, _)| key.strip_suffix(".url") == path_key.strip_suffix(".path"))?;
    Some(url)
}

/// Returns where to fetch a submodule from. `url` comes from the `.gitmodules` of the repository at `parent`.
///
/// `repos_root` is the URL or folder under which the user keeps repositories. A submodule on GitHub is always taken
/// from there. A submodule on another server is taken from there only if `repos_root` is a folder with its clone.
fn locate(url: &str, parent: &RepoLocation, repos_root: &str) -> Result<RepoLocation> {
    let trimmed = url.trim_end_matches('/');
    let trimmed = trimmed.strip_suffix(".git").unwrap_or(trimmed);
    if url.starts_with("../") || url.starts_with("./") {
        return Ok(match parent {
            RepoLocation::Folder(folder) => {
                RepoLocation::Folder(join(&folder.to_string_lossy(), trimmed).into())
            }
            RepoLocation::Url(parent_url) => RepoLocation::Url(join(parent_url, url)),
        });
    }
    if let [name, owner, host, ..] = trimmed.rsplit(['/', ':']).collect::<Vec<_>>()[..]
        && let Ok(under_root) = RepoLocation::new(repos_root, &format!("{owner}/{name}"))
        && (under_root.is_local_clone() || host.rsplit('@').next() == Some("github.com"))
    {
        return Ok(under_root);
    }
    // A remote repository must not use a folder of this host as a submodule. A URL must not start with `-`, which git
    // would read as an option. Nor may it contain `::`, since `ext::COMMAND` makes git run a program.
    let is_local = url.starts_with("file://") || !is_url(url);
    if is_local && matches!(parent, RepoLocation::Folder(_)) {
        Ok(RepoLocation::Folder(url.strip_prefix("file://").unwrap_or(url).into()))
    } else if !is_local && !url.starts_with('-') && !url.contains("::") {
        Ok(RepoLocation::Url(url.to_owned()))
    } else {
        fail!("a repository from {parent} may not have a submodule at {url:?}")
    }
}

/// Joins a relative path to `base`, and resolves `..` without looking at the file system. A local clone is often a
/// symbolic link, and `..` must not lead to the parent of the link's target.
fn join(base: &str, relative: &str) -> String {
    let mut parts: Vec<_> = base.split('/').collect();
    for part in relative.split('/') {
        match part {
            ".." => _ = parts.pop(),
            "." | "" => {}
            name => parts.push(name),
        }
    }
    parts.join("/")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn github_and_relative_addresses_follow_the_repos_root() {
        let parent = RepoLocation::Folder("/clones/a/b".into());
        for url in [
            "https://github.com/a/c.git",
            "git@github.com:a/c",
            "git://github.com/a/c/",
            "../c.git",
            "../../a/c",
        ] {
            assert_eq!(
                locate(url, &parent, "/clones").unwrap(),
                RepoLocation::Folder("/clones/a/c".into()),
                "{url}"
            );
        }
        let elsewhere = "https://example.org/a/c.git";
        assert_eq!(locate(elsewhere, &parent, "/clones").unwrap(), RepoLocation::Url(elsewhere.into()));
    }

    #[test]
    fn a_remote_repository_cannot_name_a_folder_of_this_host_or_a_helper_program() {
        let parent = RepoLocation::Url("https://example.org/a/b".into());
        for url in ["/home/me/private", "file:///home/me/private", "ext::sh -c id"] {
            assert!(locate(url, &parent, "https://example.org").is_err(), "{url}");
        }
    }
}
