//! Resolves symbolic links inside a folder that is, or will be, the root of a file system.

use std::io;
use std::path::{Component, Path, PathBuf};

use rustix::io::Errno;

/// The number of symbolic links that Linux follows in one path.
const MAX_LINKS: usize = 40;

/// Resolves the symbolic links in `path`, and returns a path that is relative to the root and has no `..`. An absolute
/// link starts at that root, so the result never leads out of it. The path need not exist.
///
/// `read_link` returns the target of the link at a relative path, or `None` if no link is there. It is only given paths
/// whose parents are resolved already.
pub fn resolve_in_root(path: &Path, read_link: impl Fn(&Path) -> Option<PathBuf>) -> io::Result<PathBuf> {
    let mut resolved = PathBuf::new();
    let mut unresolved = path.to_owned();
    let mut links_followed = 0;
    loop {
        let mut components = unresolved.components();
        let Some(component) = components.next() else { return Ok(resolved) };
        let mut rest = components.as_path().to_owned();
        match component {
            Component::RootDir => resolved.clear(),
            Component::ParentDir => _ = resolved.pop(),
            Component::Normal(name) => match read_link(&resolved.join(name)) {
                Some(_) if links_followed == MAX_LINKS => return Err(Errno::LOOP.into()),
                Some(target) => {
                    links_followed += 1;
                    rest = target.join(rest);
                }
                None => resolved.push(name),
            },
            Component::CurDir | Component::Prefix(_) => {}
        }
        unresolved = rest;
    }
}

/// Like [`resolve_in_root`], but a link at the end of `path` is not followed.
pub fn resolve_parent_in_root(
    path: &Path,
    read_link: impl Fn(&Path) -> Option<PathBuf>,
) -> io::Result<PathBuf> {
    match (path.parent(), path.file_name()) {
        (Some(parent), Some(name)) => Ok(resolve_in_root(parent, read_link)?.join(name)),
        _ => resolve_in_root(path, read_link),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_link_leads_out_of_the_root() {
        let links = [("lib", "usr/lib"), ("var/run", "/run"), ("up", "../../.."), ("loop", "loop")];
        let read_link = |path: &Path| links.iter().find(|(name, _)| path == *name).map(|(_, to)| to.into());
        for (path, expected) in
            [("/lib/a", "usr/lib/a"), ("var/run/x", "run/x"), ("up/etc", "etc"), ("/..", "")]
        {
            assert_eq!(resolve_in_root(path.as_ref(), read_link).unwrap(), Path::new(expected));
        }
        assert_eq!(resolve_parent_in_root("/up/lib".as_ref(), read_link).unwrap(), Path::new("lib"));
        assert!(resolve_in_root("loop".as_ref(), read_link).is_err());
    }
}
