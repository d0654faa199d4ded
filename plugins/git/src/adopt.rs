//! A checkout from another tool's archive. Its `.git` holds the fix, so it only lends the one commit's objects.

use std::path::{Path, PathBuf};

use prebake_api::{Changes, Content, Context, Entry, Result, fail};
use prebake_util::{ImportedArchive, files};

use crate::TREE;
use crate::origin::Origin;

/// Of its `.git`. Settings and hooks could have git run a program or read elsewhere.
const LENT: [&str; 5] = ["HEAD", "objects", "refs", "packed-refs", "shallow"];

pub(crate) struct Adopted {
    pub origin: Origin,
    files: PathBuf,
}

impl Adopted {
    pub fn unpack(archive: &mut ImportedArchive, context: &dyn Context) -> Result<Self> {
        let files = context.scratch()?;
        archive.unpack(&files, context.log(), context.cancel())?;
        let lender = context.scratch()?;
        let entries = Entry::list(&files)?;
        if !entries.get(Path::new(".git")).is_some_and(|entry| entry.meta.is_dir()) {
            fail!("{} holds no .git folder", archive.pin()?.display());
        }
        for (path, Entry { source, meta, .. }) in &entries {
            if path.starts_with(".git") && (meta.is_symlink() || path.ends_with("objects/info/alternates")) {
                fs_err::remove_file(source)?;
            }
        }
        for name in LENT.into_iter().filter(|name| files.join(".git").join(name).exists()) {
            fs_err::rename(files.join(".git").join(name), lender.join(name))?;
        }
        for Entry { source, meta, .. } in entries.values().filter(|entry| entry.source.ends_with(".git")) {
            if meta.is_dir() { files::remove_all(source)? } else { _ = std::fs::remove_file(source) }
        }
        Ok(Self { origin: Origin::Folder(lender), files })
    }

    /// Its own files, with what was built in them, over a clean `checkout`.
    pub fn lay_over(self, checkout: &Content, context: &dyn Context) -> Result<Content> {
        let own = Entry::list(&self.files)?;
        let lacking = checkout
            .entries()?
            .into_keys()
            .filter(|path| !path.starts_with(".git") && !own.contains_key(path));
        context.store(TREE, checkout, Changes { dir: self.files, removed: lacking.collect() })
    }
}
