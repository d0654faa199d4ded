//! The files of the project's `pipelines/` folder, which are built into the binary.

use include_dir::{Dir, DirEntry, include_dir};
use prebake_core::ShippedFiles;

static PIPELINES_DIR: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/pipelines");

/// Returns the path and the content of every embedded file, including the files in subfolders.
pub fn embedded_pipeline_files() -> ShippedFiles {
    let mut files = Vec::new();
    let mut unvisited: Vec<_> = PIPELINES_DIR.entries().iter().collect();
    while let Some(entry) = unvisited.pop() {
        match entry {
            DirEntry::Dir(dir) => unvisited.extend(dir.entries()),
            DirEntry::File(file) => files.push((file.path().to_owned(), file.contents().into())),
        }
    }
    ShippedFiles::new(files)
}
