//! Repairs a patch that a model or an editor wrote, so that git can read it. A well-formed patch stays as it is.

use std::collections::BTreeSet;

use prebake_api::{Result, fail};

use super::parse::{HUNK_LINE_MARKERS, Hunk, LineCounts, ParsedFile, parse};
use super::paths::FilePaths;

// A submitted patch (a prediction) that is over one of these limits is refused.
const MAX_BYTES: usize = 64 << 20;
const MAX_LINES: usize = 4_000_000;
const MAX_FILES: usize = 20_000;

/// A patch with valid headers and line counts, and with no prose before, between or after the diffs of its files.
pub(crate) struct NormalizedPatch {
    pub files: Vec<FilePatch>,
    /// Whether the patch was not UTF-8. If so it was decoded as Latin-1, which turns each byte into one character.
    is_latin1: bool,
    /// The repairs that were made, as messages for the user.
    pub notes: BTreeSet<String>,
}

/// One file's part of a patch.
#[derive(Clone)]
pub(crate) struct FilePatch {
    header: String,
    pub hunks: Vec<String>,
    pub paths: FilePaths,
}

impl NormalizedPatch {
    /// The patch that changes nothing.
    pub const EMPTY: &Self = &Self { files: Vec::new(), is_latin1: false, notes: BTreeSet::new() };

    /// Reads a patch that was submitted for grading. Fails if it is over a limit, or holds no diff.
    pub fn from_prediction(bytes: &[u8]) -> Result<Self> {
        if bytes.len() > MAX_BYTES {
            fail!("the patch is over the limit of {} MiB", MAX_BYTES >> 20);
        } else if bytes.iter().filter(|byte| **byte == b'\n').count() > MAX_LINES {
            fail!("the patch is over the limit of {MAX_LINES} lines");
        }
        let patch = match str::from_utf8(bytes) {
            Ok(text) => Self::new(text),
            Err(_) => {
                let text: String = bytes.iter().copied().map(char::from).collect();
                Self { is_latin1: true, ..Self::new(&text) }
            }
        };
        if patch.files.len() > MAX_FILES {
            fail!("the patch is over the limit of {MAX_FILES} files");
        } else if patch.files.is_empty() {
            fail!("the patch holds no diff: {:?}", format!("{:.60}", String::from_utf8_lossy(bytes)));
        }
        Ok(patch)
    }

    /// Parses and repairs `text`. This never fails: text with no diff gives a patch with no files.
    pub fn new(text: &str) -> Self {
        let diff = parse(text);
        let mut notes = BTreeSet::new();
        if diff.had_crlf {
            notes.insert("its lines ended in CRLF".into());
        }
        if diff.skipped_text {
            notes.insert("text that is no part of a diff was left out".into());
        }
        let mut files = Vec::new();
        for file in &diff.files {
            let header = normalize_header(file, &mut notes);
            let hunks = file.hunks.iter().map(|hunk| normalize_hunk(hunk, &mut notes)).collect();
            let paths = FilePaths::from_header(header.split('\n'));
            if file.binary_without_data {
                let path = paths.new.or(paths.old).unwrap_or_default();
                notes.insert(format!(
                    "the binary file {path} was left out, since the patch lacks its content"
                ));
            } else {
                files.push(FilePatch { header, hunks, paths });
            }
        }
        Self { files, is_latin1: false, notes }
    }

    /// Turns text from [`Self::text`] or [`Self::pieces`] back into bytes of the patch's original encoding.
    pub fn encode(&self, text: &str) -> Vec<u8> {
        if self.is_latin1 { text.chars().map(|character| character as u8).collect() } else { text.into() }
    }

    /// Returns the old and new paths of all files.
    pub fn paths(&self) -> Vec<String> {
        self.files.iter().flat_map(|file| file.paths.iter()).cloned().collect()
    }

    /// Returns a patch of only the files that `keep` accepts.
    pub fn filter(&self, keep: impl Fn(&FilePatch) -> bool) -> Self {
        let files = self.files.iter().filter(|file| keep(file)).cloned().collect();
        Self { files, is_latin1: self.is_latin1, notes: BTreeSet::new() }
    }

    pub fn text(&self) -> String {
        self.files.iter().map(|file| file.text_with(&file.hunks)).collect()
    }

    /// Splits the patch into the smallest patches that can be applied one after another, usually one for each hunk.
    pub fn pieces(&self) -> impl Iterator<Item = String> {
        self.files.iter().flat_map(|file| file.hunk_groups().into_iter().map(|hunks| file.text_with(hunks)))
    }
}

impl FilePatch {
    /// Returns this file's header followed by `hunks`.
    fn text_with(&self, hunks: &[String]) -> String {
        std::iter::once(&self.header).chain(hunks).map(String::as_str).collect()
    }

    /// Splits the hunks into groups that can be applied separately. Usually each hunk is its own group. The hunks of a
    /// renamed or copied file form one group, because the rename or copy can be applied only once.
    fn hunk_groups(&self) -> Vec<&[String]> {
        let is_renamed_or_copied = self.header.contains("\nrename ") || self.header.contains("\ncopy ");
        if is_renamed_or_copied || self.hunks.is_empty() {
            return vec![&self.hunks];
        }
        self.hunks.chunks(1).collect()
    }
}

/// Returns the text of a file's header, repaired so that git accepts it.
fn normalize_header(file: &ParsedFile<'_>, notes: &mut BTreeSet<String>) -> String {
    if let [.., old_line, new_line] = file.header[..]
        && let Some(old_name) = old_line.strip_prefix("--- ")
        && let Some(new_name) = new_line.strip_prefix("+++ ")
        && let Some(header) = header_with_prefixes(header_path(old_name), header_path(new_name))
    {
        notes.insert("its paths did not start with a/ and b/".into());
        return header;
    }
    let mut header = file.header.join("\n") + "\n";
    // Git needs a blank line after binary data.
    if file.header.contains(&"GIT binary patch") && !header.ends_with("\n\n") {
        header.push('\n');
    }
    header
}

/// Removes the timestamp that may follow a name in a header. Returns `None` for `/dev/null`.
fn header_path(name: &str) -> Option<&str> {
    name.split('\t').next().map(str::trim_end).filter(|name| *name != "/dev/null")
}

/// Returns `---` and `+++` lines whose names start with `a/` and `b/`, or `None` if the names have prefixes already.
fn header_with_prefixes(old_name: Option<&str>, new_name: Option<&str>) -> Option<String> {
    // Git also accepts other pairs of prefixes, as in `before/x.py` and `after/x.py`.
    if let Some((old_prefix, old_path)) = old_name.and_then(|name| name.split_once('/'))
        && let Some((new_prefix, new_path)) = new_name.and_then(|name| name.split_once('/'))
        && old_prefix != new_prefix
        && old_path == new_path
    {
        return None;
    }
    let is_from_git = |name: &str| ["a/", "b/", "\""].iter().any(|start| name.starts_with(start));
    if old_name.is_none_or(is_from_git) && new_name.is_none_or(is_from_git) {
        return None;
    }
    // The new name is preferred, since the old name may be that of a backup such as `x.py.orig`.
    let name = new_name.or(old_name)?;
    // `/testbed` is where SWE-bench puts the checkout.
    let path = ["/testbed/", "./", "b/"].iter().find_map(|start| name.strip_prefix(start)).unwrap_or(name);
    let old_name = old_name.map_or("/dev/null".into(), |_| format!("a/{path}"));
    let new_name = new_name.map_or("/dev/null".into(), |_| format!("b/{path}"));
    Some(format!("--- {old_name}\n+++ {new_name}\n"))
}

/// Returns the hunk's text with correct line counts, and with a leading space on each context line.
fn normalize_hunk(hunk: &Hunk<'_>, notes: &mut BTreeSet<String>) -> String {
    let counts = hunk.body.iter().copied().fold(LineCounts::default(), LineCounts::add_line);
    let mut text = if hunk.declared.is_some_and(|ranges| ranges.counts == counts) {
        format!("{}\n", hunk.header)
    } else {
        notes.insert("the line counts of a hunk were wrong or missing".into());
        // If the start line is unknown, line 2 is used. Git searches the whole file for such a hunk, whereas a hunk
        // that starts at line 1 must match at the top of the file.
        let guess_start = |count| if count == 0 { 0 } else { 2 };
        let old_start = hunk.declared.map_or(guess_start(counts.old), |ranges| ranges.old_start);
        let new_start = hunk.declared.map_or(guess_start(counts.new), |ranges| ranges.new_start);
        format!("@@ -{old_start},{} +{new_start},{} @@\n", counts.old, counts.new)
    };
    for line in &hunk.body {
        let missing_marker = if line.starts_with(HUNK_LINE_MARKERS) { "" } else { " " };
        text.extend([missing_marker, line, "\n"]);
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    const WELL_FORMED: &str = "--- a/src/x.py\n+++ b/src/x.py\n@@ -2,3 +2,3 @@\n one\n-two\n+2\n \n";

    #[test]
    fn a_well_formed_patch_stays_as_it_is() {
        let git = "diff --git a/a b.py b/a b.py\nindex 1..2 100644\n--- a/a b.py\t\n+++ b/a b.py\t\n\
            @@ -1 +1 @@ def f():\n--- x\r\n\\ No newline at end of file\n+++ y\r\n\
            diff --git a/i.png b/i.png\nnew file mode 100644\nGIT binary patch\nliteral 1\nIcmZPo000310RR91\n\nliteral 0\nHcmV?d00001\n\n\
            diff --git a/old b/new\nsimilarity index 100%\nrename from old\nrename to new\n";
        for patch in [WELL_FORMED, git] {
            let normalized = NormalizedPatch::new(patch);
            assert_eq!((normalized.text().as_str(), normalized.notes.len()), (patch, 0));
        }
    }

    #[test]
    fn typical_damage_from_models_and_editors_is_repaired() {
        let variants = [
            WELL_FORMED.replace('\n', "\r\n"),
            format!("\u{feff}{}", WELL_FORMED.trim_end_matches('\n')),
            format!("Here is the fix:\n\n```diff\n{WELL_FORMED}```\n- it counts now\n"),
            format!("Subject: fix\n---\n{WELL_FORMED}-- \n2.39.0\n"),
            format!("{WELL_FORMED}\n\n"),
            format!(
                "{WELL_FORMED}diff --git a/x.pyc b/x.pyc\nindex 1..2\nBinary files a/x.pyc and b/x.pyc differ\n"
            ),
            WELL_FORMED.replace("\n \n", "\n\n"),
            WELL_FORMED.replace(" one", "one"),
            WELL_FORMED.replace(",3", ",9"),
            WELL_FORMED.replace(",3", ",1"),
            WELL_FORMED.replace("-2,3 +2,3", "..."),
            WELL_FORMED.replace(" a/", " ").replace(" b/", " "),
            WELL_FORMED.replace(" a/", " /testbed/").replace(" b/", " /testbed/"),
            WELL_FORMED.replace("a/src/x.py", "src/x.py.orig\t2024-01-01").replace(" b/", " ./"),
        ];
        for variant in variants {
            assert_eq!(NormalizedPatch::new(&variant).text(), WELL_FORMED, "{variant}");
        }
    }

    #[test]
    fn each_hunk_is_a_piece() {
        let normalized = NormalizedPatch::new(&format!("{WELL_FORMED}@@ -9 +9 @@\n-a\n+b\n"));
        let second = "--- a/src/x.py\n+++ b/src/x.py\n@@ -9 +9 @@\n-a\n+b\n";
        assert_eq!(normalized.pieces().collect::<Vec<_>>(), [WELL_FORMED, second]);
    }
}
