//! Chooses the changes that go into a diff. If they do not all fit, those that are most like a fix go first.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use prebake_api::Result;

use super::scan::{LINK, Scan, old_blob};
use super::{Blob, Change, MAX_FILE_BYTES};
use crate::signs::sample;

/// The most that both sides of all changes may weigh. It keeps every diff within the limits of a prediction.
const MAX_WEIGHT: u64 = 40 << 20;
const MAX_NEW_FILES: usize = 2_000;
const MAX_CHANGES: usize = 15_000;

/// A line weighs this much more than its bytes, so that a diff of very short lines stays within bounds too.
const LINE_WEIGHT: u64 = 10;

struct Chooser<'a> {
    scan: &'a Scan<'a>,
    chosen: BTreeMap<PathBuf, Change>,
    weight: u64,
    left_out: Vec<String>,
}

/// Returns the changes in the order of their paths, and notes on what was left out.
pub(super) fn choose(scan: &Scan<'_>, fixed: &BTreeSet<String>) -> Result<(Vec<Change>, BTreeSet<String>)> {
    let mut chooser = Chooser { scan, chosen: BTreeMap::new(), weight: 0, left_out: Vec::new() };
    let is_fixed = |path: &Path| path.to_str().is_some_and(|path| fixed.contains(path));
    let (mut edited, mut created): (Vec<_>, Vec<_>) =
        scan.found.iter().partition(|(path, _)| scan.base.get(*path).is_some_and(|old| !old.meta.is_dir()));

    edited.sort_by_key(|(path, meta)| (!is_fixed(path), meta.len()));
    for (path, _) in edited {
        chooser.add_found(path)?;
    }

    // A new module is likely to be part of the fix if an edited file mentions its name.
    let texts = chooser.chosen.values().filter_map(|change| Some(&change.new.as_ref()?.bytes));
    let words: HashSet<&[u8]> =
        texts.flat_map(|text| text.split(|byte| !byte.is_ascii_alphanumeric() && *byte != b'_')).collect();
    let is_mentioned = |path: &Path| {
        let module = if path.ends_with("__init__.py") { path.parent().unwrap_or(path) } else { path };
        let name = module.file_stem().unwrap_or_default().as_bytes();
        words.contains(name) && !name.iter().all(u8::is_ascii_digit)
    };
    let mut neighbours = HashMap::<Option<&Path>, usize>::new();
    for (path, _) in &created {
        *neighbours.entry(path.parent()).or_default() += 1;
    }
    created.sort_by_cached_key(|(path, meta)| {
        (!is_fixed(path), !is_mentioned(path), neighbours[&path.parent()], meta.len())
    });
    let likely = created.iter().take_while(|(path, _)| is_fixed(path) || is_mentioned(path)).count();
    for (path, _) in created.iter().skip(MAX_NEW_FILES) {
        chooser.leave_out(path);
    }
    created.truncate(MAX_NEW_FILES);

    for (path, _) in created.iter().take(likely) {
        chooser.add_found(path)?;
    }
    for (path, _) in scan.removed().filter(|(path, _)| !scan.ignored.skips_file(path, false)) {
        chooser.add(path, None)?;
    }
    for (path, _) in created.iter().skip(likely) {
        chooser.add_found(path)?;
    }

    let mut notes = BTreeSet::new();
    if !chooser.left_out.is_empty() {
        let count = chooser.left_out.len();
        notes.insert(format!(
            "{count} of the changed files did not fit in the diff ({})",
            sample(&chooser.left_out)
        ));
    }
    if scan.is_cut_short {
        notes.insert("some new paths are too many or too long, and are not in the diff".into());
    }
    Ok((chooser.chosen.into_values().collect(), notes))
}

impl Chooser<'_> {
    fn leave_out(&mut self, path: &Path) {
        self.left_out.push(path.to_string_lossy().into_owned());
    }

    fn add_found(&mut self, path: &Path) -> Result<()> {
        let meta = &self.scan.found[path];
        if meta.len() > MAX_FILE_BYTES || self.weight + meta.len() > MAX_WEIGHT {
            self.leave_out(path);
            return Ok(());
        }
        let new = self.scan.new_blob(path, meta)?;
        // A patch cannot create a file while a file of the base stands above it or below it.
        let base = self.scan.base;
        let above = path.ancestors().skip(1).filter_map(|above| base.get_key_value(above));
        let below = base.range(path.to_owned()..).take_while(|(below, _)| below.starts_with(path));
        for (other, entry) in above.chain(below).filter(|(other, _)| *other != path) {
            if !entry.meta.is_dir() && !self.add(other, None)? {
                self.leave_out(path);
                return Ok(());
            }
        }
        self.add(path, Some(new)).map(drop)
    }

    /// Returns false if the change had to be left out.
    fn add(&mut self, path: &Path, new: Option<Blob>) -> Result<bool> {
        if self.chosen.contains_key(path) {
            return Ok(true);
        }
        let entry = self.scan.base.get(path).filter(|entry| !entry.meta.is_dir());
        if entry.is_some_and(|entry| entry.meta.len() > MAX_FILE_BYTES) {
            self.leave_out(path);
            return Ok(false);
        }
        let change = Change { path: path.to_owned(), old: entry.map(old_blob).transpose()?, new };
        if change.old == change.new {
            return Ok(true);
        }
        let weight = self.weight + weight_of(&change);
        if weight > MAX_WEIGHT || self.chosen.len() >= MAX_CHANGES || !git_can_apply(&change) {
            self.leave_out(path);
            return Ok(false);
        }
        self.weight = weight;
        self.chosen.insert(path.to_owned(), change);
        Ok(true)
    }
}

fn weight_of(change: &Change) -> u64 {
    let content = change.old.iter().chain(&change.new).map(|blob| {
        let lines = blob.bytes.iter().filter(|byte| **byte == b'\n').count();
        blob.bytes.len() as u64 + LINE_WEIGHT * lines as u64
    });
    // A header names the path four times, and may need four characters for each of its bytes.
    content.sum::<u64>() + 16 * change.path.as_os_str().len() as u64 + 200
}

/// Git has no binary form for a link, and it refuses a link in the place of `.gitmodules`.
fn git_can_apply(change: &Change) -> bool {
    let mut links = change.old.iter().chain(&change.new).filter(|blob| blob.mode == LINK);
    let is_reserved = change.path.iter().any(|part| part.eq_ignore_ascii_case(".gitmodules"));
    links.all(|link| str::from_utf8(&link.bytes).is_ok() && !is_reserved)
}
