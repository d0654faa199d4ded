//! Chooses which of an agent's changes go into the diff of its sandbox.
//!
//! A diff has limits on its size. The changes that are most likely to be part of a fix are added first, so that
//! generated files cannot crowd them out. The order is: edited files, new files that the fix seems to need, removals,
//! other new files.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use prebake_api::Result;

use super::scan::{Scan, read_base_blob};
use super::{Blob, Change, MAX_FILE_BYTES, SYMLINK_MODE};
use crate::text::abbreviate_list;

// These three limits keep every diff small enough to be accepted for grading.
const MAX_ESTIMATED_BYTES: u64 = 40 << 20;
const MAX_NEW_FILES: usize = 2_000;
const MAX_CHANGES: usize = 15_000;

/// The estimate of a diff's size adds this many bytes for each line, so that the limit on bytes also bounds the number
/// of lines.
const EXTRA_BYTES_PER_LINE: u64 = 10;

/// Returns the chosen changes, sorted by path, and notes for the user on what was left out. `reference_files` are the
/// files that the dataset's own solution (the reference fix) changes.
pub(super) fn choose_changes(
    scan: &Scan<'_>,
    reference_files: &BTreeSet<String>,
) -> Result<(Vec<Change>, BTreeSet<String>)> {
    let mut selection = Selection { scan, chosen: BTreeMap::new(), estimated_bytes: 0, left_out: Vec::new() };
    let is_in_reference = |path: &Path| path.to_str().is_some_and(|path| reference_files.contains(path));
    let (mut edited, mut created): (Vec<_>, Vec<_>) =
        scan.files.iter().partition(|(path, _)| scan.base_file(path).is_some());

    edited.sort_by_key(|(path, metadata)| (!is_in_reference(path), metadata.len()));
    for (path, _) in edited {
        selection.add_written_file(path)?;
    }

    // A new module is likely to be part of the fix if an edited file mentions its name.
    let identifiers = selection.identifiers();
    let is_mentioned = |path: &Path| {
        let module = if path.ends_with("__init__.py") { path.parent().unwrap_or(path) } else { path };
        let name = module.file_stem().unwrap_or_default().as_bytes();
        identifiers.contains(name) && !name.iter().all(u8::is_ascii_digit)
    };
    // A folder with many new files probably holds generated files, so its files come later.
    let mut new_files_in_folder = HashMap::<Option<&Path>, usize>::new();
    for (path, _) in &created {
        *new_files_in_folder.entry(path.parent()).or_default() += 1;
    }
    created.sort_by_cached_key(|(path, metadata)| {
        (!is_in_reference(path), !is_mentioned(path), new_files_in_folder[&path.parent()], metadata.len())
    });
    let needed_count =
        created.iter().take_while(|(path, _)| is_in_reference(path) || is_mentioned(path)).count();
    for (path, _) in created.iter().skip(MAX_NEW_FILES) {
        selection.leave_out(path);
    }
    created.truncate(MAX_NEW_FILES);

    for (path, _) in created.iter().take(needed_count) {
        selection.add_written_file(path)?;
    }
    // A removed file existed before the agent started, so the ignore rules must not treat it as a new file.
    let is_new = false;
    for path in scan.removed_files().filter(|path| !scan.ignore_rules.skips_file(path, is_new)) {
        selection.try_add(path, None)?;
    }
    for (path, _) in created.iter().skip(needed_count) {
        selection.add_written_file(path)?;
    }

    let mut notes = BTreeSet::new();
    if !selection.left_out.is_empty() {
        let count = selection.left_out.len();
        let examples = abbreviate_list(&selection.left_out);
        notes.insert(format!("{count} of the changed files did not fit in the diff ({examples})"));
    }
    if scan.is_incomplete {
        notes.insert("some new paths are too many or too long, and are not in the diff".into());
    }
    Ok((selection.chosen.into_values().collect(), notes))
}

/// The changes that have been chosen or left out so far.
struct Selection<'a> {
    /// Lists the files that the agent changed. `scan.base` lists the checkout as it was before the agent started.
    scan: &'a Scan<'a>,
    chosen: BTreeMap<PathBuf, Change>,
    /// An upper estimate of the size of the diff of `chosen`.
    estimated_bytes: u64,
    left_out: Vec<String>,
}

impl Selection<'_> {
    /// Returns every word of letters, digits and `_` in the new content of the chosen files.
    fn identifiers(&self) -> HashSet<&[u8]> {
        let is_separator = |byte: &u8| !byte.is_ascii_alphanumeric() && *byte != b'_';
        let new_blobs = self.chosen.values().filter_map(|change| change.new.as_ref());
        new_blobs.flat_map(|blob| blob.bytes.split(is_separator)).collect()
    }

    fn leave_out(&mut self, path: &Path) {
        self.left_out.push(path.to_string_lossy().into_owned());
    }

    /// Adds a file that the agent edited or created, if it fits.
    fn add_written_file(&mut self, path: &Path) -> Result<()> {
        let metadata = &self.scan.files[path];
        if metadata.len() > MAX_FILE_BYTES || self.estimated_bytes + metadata.len() > MAX_ESTIMATED_BYTES {
            self.leave_out(path);
            return Ok(());
        }
        let new_blob = self.scan.read_blob(path, metadata)?;
        // Where a folder has replaced a file, or a file has replaced a folder, the patch must remove the old files too.
        let base = self.scan.base;
        let above = path.ancestors().skip(1).filter_map(|ancestor| base.get_key_value(ancestor));
        let below = base.range(path.to_owned()..).take_while(|(old_path, _)| old_path.starts_with(path));
        for (old_path, entry) in above.chain(below).filter(|(old_path, _)| *old_path != path) {
            if !entry.meta.is_dir() && !self.try_add(old_path, None)? {
                self.leave_out(path);
                return Ok(());
            }
        }
        self.try_add(path, Some(new_blob))?;
        Ok(())
    }

    /// Adds the change that gives `path` the content `new_blob`, or that removes `path` if `new_blob` is `None`.
    /// Returns false if the change had to be left out.
    fn try_add(&mut self, path: &Path, new_blob: Option<Blob>) -> Result<bool> {
        if self.chosen.contains_key(path) {
            return Ok(true);
        }
        let old_file = self.scan.base_file(path);
        if old_file.is_some_and(|entry| entry.meta.len() > MAX_FILE_BYTES) {
            self.leave_out(path);
            return Ok(false);
        }
        let old_blob = old_file.map(read_base_blob).transpose()?;
        if old_blob == new_blob {
            return Ok(true);
        }
        let change = Change { path: path.to_owned(), old: old_blob, new: new_blob };
        let total_bytes = self.estimated_bytes + estimate_bytes(&change);
        if total_bytes > MAX_ESTIMATED_BYTES || self.chosen.len() >= MAX_CHANGES || !git_can_apply(&change) {
            self.leave_out(path);
            return Ok(false);
        }
        self.estimated_bytes = total_bytes;
        self.chosen.insert(path.to_owned(), change);
        Ok(true)
    }
}

/// Returns an upper estimate of the change's size in a diff.
fn estimate_bytes(change: &Change) -> u64 {
    // A header has some fixed text and names the path four times. Git may escape each byte as four characters (`\303`).
    let mut bytes = 200 + 4 * 4 * change.path.as_os_str().len() as u64;
    for blob in change.blobs() {
        let lines = blob.bytes.iter().filter(|byte| **byte == b'\n').count();
        bytes += blob.bytes.len() as u64 + EXTRA_BYTES_PER_LINE * lines as u64;
    }
    bytes
}

/// Returns false for the symbolic links that a patch cannot hold. A link's target must be UTF-8, because git cannot
/// write a binary patch for a link. Git also refuses a link whose path has the component `.gitmodules`.
fn git_can_apply(change: &Change) -> bool {
    let mut links = change.blobs().filter(|blob| blob.mode == SYMLINK_MODE);
    let is_gitmodules = change.path.iter().any(|component| component.eq_ignore_ascii_case(".gitmodules"));
    links.all(|link| str::from_utf8(&link.bytes).is_ok() && !is_gitmodules)
}
