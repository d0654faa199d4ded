//! Turns what a user calls a repository into the two values that a pipeline needs: a row's `repo` and `repo_root`.

use std::path::Path;

use prebake_api::{Result, fail};

use crate::location::is_url;

const DEFAULT_ROOT: &str = "https://github.com";

#[derive(Debug, PartialEq)]
pub struct RepoAddress {
    /// A URL or a folder. A URL may hold credentials.
    pub root: String,
    /// The repository's path below `root`, such as `owner/name`.
    pub name: String,
}

impl RepoAddress {
    /// Reads `OWNER/NAME`, a URL or the path of a clone. With a `root`, `text` is always a name below that root.
    pub fn parse(text: &str, root: Option<&str>) -> Result<Self> {
        let text = text.trim_end_matches('/');
        match root {
            Some(_) if is_url(text) => fail!("a URL needs no --repo-root"),
            Some(root) => Ok(Self { root: root.into(), name: text.into() }),
            None if is_url(text) => Self::from_url(text),
            None if Path::new(text).exists() || text.starts_with(['.', '/']) => Self::from_folder(text),
            None => Ok(Self { root: DEFAULT_ROOT.into(), name: text.into() }),
        }
    }

    /// Takes the last two parts of the URL's path as the name.
    fn from_url(url: &str) -> Result<Self> {
        let path_start = match url.split_once("://") {
            Some((scheme, rest)) => rest.find('/').map(|slash| scheme.len() + "://".len() + slash + 1),
            None => url.find(':').map(|colon| colon + 1),
        };
        let Some(path_start) = path_start else { fail!("the URL has a host, but names no repository") };
        let name_start = url[path_start..].rmatch_indices('/').nth(1).map_or(0, |(slash, _)| slash + 1);
        let (root, name) = url.split_at(path_start + name_start);
        Ok(Self { root: root.into(), name: name.strip_suffix(".git").unwrap_or(name).into() })
    }

    fn from_folder(path: &str) -> Result<Self> {
        let folder = fs_err::canonicalize(path)?;
        let folder = if folder.ends_with(".git") { folder.parent().unwrap_or(&folder) } else { &folder };
        match (folder.parent().and_then(Path::to_str), folder.file_name().and_then(|name| name.to_str())) {
            (Some(root), Some(name)) => Ok(Self { root: root.into(), name: name.into() }),
            _ => fail!("{} cannot be named in a row", folder.display()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_cut_before_the_owner() {
        for (url, root, name) in [
            ("https://git.test/owner/name.git/", "https://git.test/", "owner/name"),
            ("https://ann:pw@git.test/group/sub/name", "https://ann:pw@git.test/group/", "sub/name"),
            ("git@git.test:owner/name.git", "git@git.test:", "owner/name"),
            ("ssh://git.test:22/name", "ssh://git.test:22/", "name"),
        ] {
            assert_eq!(
                RepoAddress::parse(url, None).unwrap(),
                RepoAddress { root: root.into(), name: name.into() }
            );
        }
        assert!(RepoAddress::parse("https://git.test", None).is_err());
    }
}
