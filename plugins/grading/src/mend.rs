//! A patch as a model or an editor wrote it, made into one that git reads. A sound patch stays as it is.

use std::collections::BTreeSet;

use prebake_api::{Result, fail};

use crate::patch;

/// A larger patch is refused before it is read.
const MAX_BYTES: usize = 64 << 20;
const MAX_LINES: usize = 4_000_000;
const MAX_FILES: usize = 20_000;

const EXTENDED_HEADERS: [&str; 9] = [
    "index ",
    "old mode ",
    "new mode ",
    "new file mode ",
    "deleted file mode ",
    "similarity ",
    "dissimilarity ",
    "rename ",
    "copy ",
];

#[derive(Default)]
pub(crate) struct NormalizedPatch {
    files: Vec<File>,
    /// The patch was not UTF-8, so each character of its text stands for one byte.
    is_bytewise: bool,
    /// What had to be done, for the user to read.
    pub notes: BTreeSet<String>,
}

#[derive(Clone, Default)]
pub(crate) struct File {
    header: Vec<String>,
    hunks: Vec<String>,
    /// It says that a binary file differs, but not how.
    is_hollow: bool,
}

impl NormalizedPatch {
    /// Reads a prediction. It fails if that is over a limit, or holds no diff.
    pub fn checked(bytes: &[u8]) -> Result<Self> {
        if bytes.len() > MAX_BYTES {
            fail!("the patch is over the limit of {} MiB", MAX_BYTES >> 20);
        } else if bytes.iter().filter(|byte| **byte == b'\n').count() > MAX_LINES {
            fail!("the patch is over the limit of {MAX_LINES} lines");
        }
        let patch = match str::from_utf8(bytes) {
            Ok(text) => Self::new(text),
            Err(_) => {
                let text: String = bytes.iter().copied().map(char::from).collect();
                Self { is_bytewise: true, ..Self::new(&text) }
            }
        };
        if patch.files.len() > MAX_FILES {
            fail!("the patch is over the limit of {MAX_FILES} files");
        } else if patch.is_empty() {
            fail!("the patch holds no diff: {:?}", format!("{:.60}", String::from_utf8_lossy(bytes)));
        }
        Ok(patch)
    }

    /// Turns some of the patch's text back into the bytes that it was made of.
    pub fn encode(&self, text: &str) -> Vec<u8> {
        if self.is_bytewise { text.chars().map(|c| c as u8).collect() } else { text.into() }
    }

    pub fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    pub fn files(&self) -> impl Iterator<Item = &File> {
        self.files.iter()
    }

    pub fn paths(&self) -> Vec<String> {
        self.files.iter().flat_map(File::paths).collect()
    }

    /// Returns a patch of only the files that `keep` accepts.
    pub fn part(&self, keep: impl Fn(&File) -> bool) -> Self {
        let files = self.files.iter().filter(|file| keep(file)).cloned().collect();
        Self { files, is_bytewise: self.is_bytewise, notes: BTreeSet::new() }
    }

    pub fn new(text: &str) -> Self {
        let mut mended = Self::default();
        let text = text.trim_start_matches('\u{feff}');
        let mut lines: Vec<&str> = text.strip_suffix('\n').unwrap_or(text).split('\n').collect();
        // Git ends the lines of a file that has CRLF so too, but never a header.
        if lines.windows(3).any(|header| starts_file(header) && header[0].ends_with('\r')) {
            lines.iter_mut().for_each(|line| *line = line.strip_suffix('\r').unwrap_or(line));
            mended.note("its lines ended in CRLF");
        }
        let mut rest = &lines[..];
        while let Some(line) = rest.first() {
            let taken = if starts_file(rest) {
                mended.read_header(rest)
            } else if line.starts_with("@@") && !mended.files.is_empty() {
                mended.read_hunk(rest)
            } else {
                if !line.trim().is_empty() {
                    mended.note("text that is no part of a diff was left out");
                }
                1
            };
            rest = &rest[taken..];
        }
        for file in mended.files.extract_if(.., |file| file.is_hollow) {
            let path = file.paths().pop().unwrap_or_default();
            mended
                .notes
                .insert(format!("the binary file {path} was left out, since the patch lacks its content"));
        }
        mended
    }

    fn note(&mut self, note: &str) {
        self.notes.insert(note.to_owned());
    }

    pub fn whole(&self) -> String {
        self.files.iter().map(|file| file.with(&file.hunks)).collect()
    }

    /// Each hunk as a patch of its own. A file that is more than edited is one piece.
    pub fn pieces(&self) -> impl Iterator<Item = String> {
        self.files.iter().flat_map(|file| {
            let is_edit = !file.hunks.is_empty()
                && !file.header.iter().any(|line| line.starts_with("rename ") || line.starts_with("copy "));
            let each = file.hunks.chunks(1).filter(move |_| is_edit).map(|hunk| file.with(hunk));
            each.chain((!is_edit).then(|| file.with(&file.hunks)))
        })
    }

    /// These two return how many lines they took.
    fn read_header(&mut self, lines: &[&str]) -> usize {
        let mut file = File::default();
        let is_git = lines[0].starts_with("diff --git ");
        let is_extended = |line: &&&str| EXTENDED_HEADERS.iter().any(|start| line.starts_with(start));
        let mut taken = if is_git { 1 + lines[1..].iter().take_while(is_extended).count() } else { 0 };
        file.header.extend(lines[..taken].iter().map(|line| line.to_string()));
        match lines[taken..] {
            [old, new, ..] if old.starts_with("--- ") && new.starts_with("+++ ") => {
                let names = prefixed(&old[4..], &new[4..]);
                let [old, new] = names.clone().unwrap_or_else(|| [old[4..].to_owned(), new[4..].to_owned()]);
                if names.is_some() {
                    self.note("its paths did not start with a/ and b/");
                    file.header.clear();
                }
                file.header.extend([format!("--- {old}"), format!("+++ {new}")]);
                taken += 2;
            }
            ["GIT binary patch", ..] => {
                let is_data = |line: &&&str| {
                    !line.contains(' ') && !line.starts_with("```")
                        || line.starts_with("literal ")
                        || line.starts_with("delta ")
                };
                let count = 1 + lines[taken + 1..].iter().take_while(is_data).count();
                file.header.extend(lines[taken..taken + count].iter().map(|line| line.to_string()));
                if file.header.last().is_some_and(|line| !line.is_empty()) {
                    file.header.push(String::new());
                }
                taken += count;
            }
            [line, ..] if line.starts_with("Binary files ") => (file.is_hollow, taken) = (true, taken + 1),
            _ => {}
        }
        self.files.push(file);
        taken
    }

    fn read_hunk(&mut self, lines: &[&str]) -> usize {
        let declared = ranges(lines[0]);
        let wanted = declared.map(|[(_, old), (_, new)]| (old, new));
        let (mut body, mut counts) = (Vec::<&str>::new(), (0, 0));
        // Where the hunk would end by its own header, if it adds up.
        let mut full = None;
        for (at, line) in lines.iter().enumerate().skip(1) {
            let is_short = wanted.is_some_and(|(old, new)| counts.0 < old && counts.1 < new);
            let is_body = line.is_empty() || line.starts_with([' ', '+', '-', '\\']);
            if line.starts_with("@@")
                || line.starts_with("```")
                || starts_file(&lines[at..])
                || !(is_body || is_short)
            {
                break;
            }
            body.push(line);
            counts = count(counts, line);
            if wanted == Some(counts) {
                full = Some(body.len());
            }
        }
        let taken = 1 + body.len();
        // Blank lines after it, and the signature of a mail, are no part of it.
        while body.len() > full.unwrap_or(0)
            && body.last().is_some_and(|line| line.is_empty() || (*line == "-- " && full.is_some()))
        {
            body.pop();
        }
        let counts = body.iter().fold((0, 0), |counts, line| count(counts, line));
        let mut hunk = if wanted == Some(counts) {
            format!("{}\n", lines[0])
        } else {
            self.note("the line counts of a hunk were wrong or missing");
            // Git looks for a hunk of line 1 only at the top.
            let guess = |count| if count == 0 { 0 } else { 2 };
            let (old, new) =
                declared.map_or((guess(counts.0), guess(counts.1)), |[(old, _), (new, _)]| (old, new));
            format!("@@ -{old},{} +{new},{} @@\n", counts.0, counts.1)
        };
        for line in body {
            hunk.extend([if line.starts_with([' ', '+', '-', '\\']) { "" } else { " " }, line, "\n"]);
        }
        self.files.last_mut().into_iter().for_each(|file| file.hunks.push(std::mem::take(&mut hunk)));
        taken
    }
}

impl File {
    fn with(&self, hunks: &[String]) -> String {
        self.header.iter().flat_map(|line| [line, "\n"]).chain(hunks.iter().map(String::as_str)).collect()
    }

    pub fn paths(&self) -> Vec<String> {
        patch::touched(&self.with(&[])).iter().flat_map(|file| file.paths()).cloned().collect()
    }

    pub fn hunks(&self) -> &[String] {
        &self.hunks
    }

    pub fn is_new(&self) -> bool {
        patch::touched(&self.with(&[])).iter().all(|file| file.old.is_none())
    }
}

fn starts_file(lines: &[&str]) -> bool {
    match lines {
        [first, ..] if first.starts_with("diff --git ") => true,
        [old, new, hunk, ..] => old.starts_with("--- ") && new.starts_with("+++ ") && hunk.starts_with("@@"),
        _ => false,
    }
}

/// The old and new lines so far, with one more line.
fn count((old, new): (usize, usize), line: &str) -> (usize, usize) {
    (old + usize::from(!line.starts_with(['+', '\\'])), new + usize::from(!line.starts_with(['-', '\\'])))
}

/// The start and the length of both sides in `@@ -1,2 +3 @@`.
fn ranges(line: &str) -> Option<[(usize, usize); 2]> {
    let (old, new) = line.strip_prefix("@@ -")?.split_once(" @@")?.0.split_once(" +")?;
    let range = |text: &str| {
        let (start, length) = text.split_once(',').unwrap_or((text, "1"));
        Some((start.parse().ok()?, length.parse().ok()?))
    };
    Some([range(old)?, range(new)?])
}

/// Both names with `a/` and `b/`, unless they have prefixes already.
fn prefixed(old: &str, new: &str) -> Option<[String; 2]> {
    let [old, new] = [old, new].map(|name| name.split('\t').next().unwrap_or_default().trim_end());
    let [old, new] = [old, new].map(|name| Some(name).filter(|name| *name != "/dev/null"));
    let has_prefixes = match (old.map(|name| name.split_once('/')), new.map(|name| name.split_once('/'))) {
        (Some(Some((one, path))), Some(Some((other, same)))) if one != other && path == same => true,
        _ => old
            .into_iter()
            .chain(new)
            .all(|name| ["a/", "b/", "\""].iter().any(|start| name.starts_with(start))),
    };
    // The old name may be that of a backup.
    let path = new.or(old).filter(|_| !has_prefixes)?;
    let path = ["/testbed/", "./", "b/"].iter().find_map(|start| path.strip_prefix(start)).unwrap_or(path);
    Some(
        [(old, 'a'), (new, 'b')]
            .map(|(name, side)| name.map_or("/dev/null".into(), |_| format!("{side}/{path}"))),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    const SOUND: &str = "--- a/src/x.py\n+++ b/src/x.py\n@@ -2,3 +2,3 @@\n one\n-two\n+2\n \n";

    #[test]
    fn a_sound_patch_stays_as_it_is() {
        let git = "diff --git a/a b.py b/a b.py\nindex 1..2 100644\n--- a/a b.py\t\n+++ b/a b.py\t\n\
            @@ -1 +1 @@ def f():\n--- x\r\n\\ No newline at end of file\n+++ y\r\n\
            diff --git a/i.png b/i.png\nnew file mode 100644\nGIT binary patch\nliteral 1\nIcmZPo000310RR91\n\nliteral 0\nHcmV?d00001\n\n\
            diff --git a/old b/new\nsimilarity index 100%\nrename from old\nrename to new\n";
        for patch in [SOUND, git] {
            let mended = NormalizedPatch::new(patch);
            assert_eq!((mended.whole().as_str(), mended.notes.len()), (patch, 0));
        }
    }

    #[test]
    fn what_models_and_editors_do_to_a_patch_is_undone() {
        let variants = [
            SOUND.replace('\n', "\r\n"),
            format!("\u{feff}{}", SOUND.trim_end_matches('\n')),
            format!("Here is the fix:\n\n```diff\n{SOUND}```\n- it counts now\n"),
            format!("Subject: fix\n---\n{SOUND}-- \n2.39.0\n"),
            format!("{SOUND}\n\n"),
            format!(
                "{SOUND}diff --git a/x.pyc b/x.pyc\nindex 1..2\nBinary files a/x.pyc and b/x.pyc differ\n"
            ),
            SOUND.replace("\n \n", "\n\n"),
            SOUND.replace(" one", "one"),
            SOUND.replace(",3", ",9"),
            SOUND.replace(",3", ",1"),
            SOUND.replace("-2,3 +2,3", "..."),
            SOUND.replace(" a/", " ").replace(" b/", " "),
            SOUND.replace(" a/", " /testbed/").replace(" b/", " /testbed/"),
            SOUND.replace("a/src/x.py", "src/x.py.orig\t2024-01-01").replace(" b/", " ./"),
        ];
        for variant in variants {
            assert_eq!(NormalizedPatch::new(&variant).whole(), SOUND, "{variant}");
        }
    }

    #[test]
    fn each_hunk_is_a_piece() {
        let mended = NormalizedPatch::new(&format!("{SOUND}@@ -9 +9 @@\n-a\n+b\n"));
        let second = "--- a/src/x.py\n+++ b/src/x.py\n@@ -9 +9 @@\n-a\n+b\n";
        assert_eq!(mended.pieces().collect::<Vec<_>>(), [SOUND, second]);
    }
}
