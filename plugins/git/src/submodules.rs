//! A commit's submodules, and where each is to be had.

use std::path::{Path, PathBuf};

use prebake_api::{Result, fail};

use crate::git::Git;
use crate::listing::{Listing, as_path};
use crate::origin::{Origin, is_url};

pub(crate) struct Submodule {
    pub path: PathBuf,
    pub commit: String,
    pub origin: Origin,
}

/// A link that `.gitmodules` does not explain stays an empty folder, as it does with git.
pub(crate) fn of(
    git: &Git,
    commit: &str,
    listing: &Listing,
    parent: &Origin,
    root: &str,
) -> Result<Vec<Submodule>> {
    let links: Vec<_> = listing.0.iter().filter(|(_, item)| item.is_submodule()).collect();
    if links.is_empty() {
        return Ok(Vec::new());
    }
    let settings = git
        .ask(&["config", "--null", "--list", "--blob", &format!("{commit}:.gitmodules")])?
        .unwrap_or_default();
    let settings: Vec<_> = settings.split('\0').filter_map(|setting| setting.split_once('\n')).collect();
    let url_of = |path: &Path| {
        let name = settings
            .iter()
            .find_map(|(key, value)| key.strip_suffix(".path").filter(|_| Path::new(value) == path))?;
        settings.iter().find(|(key, _)| key.strip_suffix(".url") == Some(name)).map(|(_, url)| *url)
    };
    let explained =
        links.into_iter().filter_map(|(path, item)| Some((as_path(path), item, url_of(as_path(path))?)));
    let submodules = explained.map(|(path, item, url)| {
        Ok(Submodule {
            path: path.to_owned(),
            commit: item.object.clone(),
            origin: locate(url, parent, root)?,
        })
    });
    submodules.collect()
}

/// `root` stands in for GitHub, and for any other host whose repository it has a clone of.
fn locate(url: &str, parent: &Origin, root: &str) -> Result<Origin> {
    let plain = url.trim_end_matches('/');
    let plain = plain.strip_suffix(".git").unwrap_or(plain);
    if url.starts_with("../") || url.starts_with("./") {
        return Ok(match parent {
            Origin::Folder(folder) => Origin::Folder(join(&folder.to_string_lossy(), plain).into()),
            Origin::Url(base) => Origin::Url(join(base, url)),
        });
    }
    let mut parts = plain.rsplit(['/', ':']);
    if let (Some(name), Some(owner), Some(host)) = (parts.next(), parts.next(), parts.next())
        && let Ok(origin) = Origin::new(root, &format!("{owner}/{name}"))
        && (origin.exists() || host.rsplit('@').next() == Some("github.com"))
    {
        return Ok(origin);
    }
    match (url.strip_prefix("file://").or(Some(url).filter(|url| !is_url(url))), parent) {
        (Some(folder), Origin::Folder(_)) => Ok(Origin::Folder(folder.into())),
        (None, _) if !url.starts_with('-') && !url.contains("::") => Ok(Origin::Url(url.to_owned())),
        _ => fail!("a repository from {parent} may not have a submodule at {url:?}"),
    }
}

/// By text alone, since a folder of clones is often one of links.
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
    fn github_and_relative_addresses_follow_the_root() {
        let parent = Origin::Folder("/clones/a/b".into());
        for url in [
            "https://github.com/a/c.git",
            "git@github.com:a/c",
            "git://github.com/a/c/",
            "../c.git",
            "../../a/c",
        ] {
            assert_eq!(
                locate(url, &parent, "/clones").unwrap(),
                Origin::Folder("/clones/a/c".into()),
                "{url}"
            );
        }
        let elsewhere = "https://example.org/a/c.git";
        assert_eq!(locate(elsewhere, &parent, "/clones").unwrap(), Origin::Url(elsewhere.into()));
    }

    #[test]
    fn a_remote_repository_cannot_name_a_folder_of_this_host_or_a_helper_program() {
        let parent = Origin::Url("https://example.org/a/b".into());
        for url in ["/home/me/private", "file:///home/me/private", "ext::sh -c id"] {
            assert!(locate(url, &parent, "https://example.org").is_err(), "{url}");
        }
    }
}
