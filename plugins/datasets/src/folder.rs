//! A dataset that is a folder: of shards, as downloaded from the hub, or from `save_to_disk`.

use std::path::Path;

use prebake_api::{Host, Located, Locator, Result, Split};

use crate::splits;

const MAX_DEPTH: usize = 3;

pub(crate) struct Folder;

impl Locator for Folder {
    fn locate(&self, name: &str, split: Split<'_>, _: &Host) -> Option<Result<Located>> {
        let folder = Some(Path::new(name)).filter(|path| path.is_dir())?;
        let locate = || {
            let mut paths = Vec::new();
            list(folder, "", &mut paths)?;
            let files = splits::choose(&paths, split)?.iter().map(|path| folder.join(path)).collect();
            Ok(Located { pinned: std::path::absolute(folder)?.to_string_lossy().into(), files })
        };
        Some(locate())
    }
}

/// It follows links, which the hub's own cache is made of.
fn list(folder: &Path, prefix: &str, paths: &mut Vec<String>) -> Result<()> {
    for entry in fs_err::read_dir(folder)? {
        let entry = entry?;
        let (name, path) = (entry.file_name().to_string_lossy().into_owned(), entry.path());
        if !path.is_dir() {
            paths.push(format!("{prefix}{name}"));
        } else if !name.starts_with('.') && prefix.matches('/').count() < MAX_DEPTH {
            list(&path, &format!("{prefix}{name}/"), paths)?;
        }
    }
    Ok(())
}
