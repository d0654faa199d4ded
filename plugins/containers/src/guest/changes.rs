//! Reads the archive of changes that `changes.sh` prints. A guest may have put anything into it.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path};

use prebake_api::{CancelToken, Changes, Result, fail};

use super::HOME;

pub(super) const SCRIPT: &str = include_str!("changes.sh");
pub(super) const CHOOSE: &str = include_str!("choose.sh");

/// `trees` has each writable tree's mount path, by name.
pub(super) fn unpack(
    archive: impl Read,
    trees: &BTreeMap<String, String>,
    to: &Path,
    cancel: &CancelToken,
) -> Result<BTreeMap<String, Changes>> {
    fs_err::create_dir(to)?;
    let to = fs_err::canonicalize(to)?;
    prebake_util::unpack(archive, &to, cancel)?;
    let inside = |at: &str| {
        let path = to.join(at.trim_start_matches('/'));
        match path.ancestors().take_while(|part| *part != to).find(|part| part.is_symlink()) {
            Some(_) => fail!("{at} has become a link"),
            None => Ok(path),
        }
    };
    let removed = fs_err::read(inside(&format!("{HOME}/removed"))?)?;
    let removed: Vec<_> =
        removed.split(|byte| *byte == 0).map(|path| Path::new(OsStr::from_bytes(path))).collect();
    let changes = trees.iter().map(|(name, at)| {
        let dir = inside(at)?;
        fs_err::create_dir_all(&dir)?;
        let own = removed.iter().filter_map(|path| path.strip_prefix(at).ok());
        let own = own.filter(|path| path.components().all(|part| matches!(part, Component::Normal(_))));
        Ok((name.clone(), Changes { dir, removed: own.map(Into::into).collect() }))
    });
    changes.collect()
}
