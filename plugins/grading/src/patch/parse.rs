//! Splits a unified diff into files and hunks.
//!
//! Language models write diffs with prose and code fences around them, and with wrong line counts. So this parser never
//! fails: it finds the end of a hunk by how the lines look, and uses the counts in the `@@` line only as a hint.

/// The starts of the lines that git may write between `diff --git` and `---`.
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

/// The first character of a context line, an added line, a removed line, and `\ No newline at end of file`.
pub(super) const HUNK_LINE_MARKERS: [char; 4] = [' ', '+', '-', '\\'];

const CODE_FENCE: &str = "```";

/// The lines of a diff, grouped by file.
#[derive(Default)]
pub(super) struct ParsedDiff<'a> {
    pub files: Vec<ParsedFile<'a>>,
    /// Whether the diff itself had CRLF line endings. The parsed lines do not have them.
    pub had_crlf: bool,
    /// Whether text that belongs to no file was skipped.
    pub skipped_text: bool,
}

/// One file's part of a diff.
pub(super) struct ParsedFile<'a> {
    /// The lines before the first hunk. They include the data of a binary patch.
    pub header: Vec<&'a str>,
    pub hunks: Vec<Hunk<'a>>,
    /// Whether the diff only says `Binary files … differ`, and so cannot be applied.
    pub binary_without_data: bool,
}

/// One `@@` line and the lines below it.
pub(super) struct Hunk<'a> {
    pub header: &'a str,
    /// What the `@@` line says, or `None` if it is malformed.
    pub declared: Option<HunkRanges>,
    pub body: Vec<&'a str>,
}

/// The numbers in a line such as `@@ -1,2 +3,4 @@`.
#[derive(Clone, Copy)]
pub(super) struct HunkRanges {
    pub old_start: usize,
    pub new_start: usize,
    pub counts: LineCounts,
}

/// How many lines of the old file and of the new file a hunk covers.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct LineCounts {
    pub old: usize,
    pub new: usize,
}

impl LineCounts {
    /// Counts one more line of a hunk. A line that starts with none of the [`HUNK_LINE_MARKERS`] counts as context.
    pub fn add_line(self, line: &str) -> Self {
        Self {
            old: self.old + usize::from(!line.starts_with(['+', '\\'])),
            new: self.new + usize::from(!line.starts_with(['-', '\\'])),
        }
    }
}

/// Finds the files and hunks in `text`, and skips everything else.
pub(super) fn parse(text: &str) -> ParsedDiff<'_> {
    let mut diff = ParsedDiff::default();
    let text = text.trim_start_matches('\u{feff}');
    let mut lines: Vec<&str> = text.split_terminator('\n').collect();
    // Only header lines are checked for CRLF. Inside a hunk, a CRLF may belong to the file that is being changed.
    diff.had_crlf = lines.windows(3).any(|window| starts_file(window) && window[0].ends_with('\r'));
    if diff.had_crlf {
        for line in &mut lines {
            *line = line.strip_suffix('\r').unwrap_or(line);
        }
    }

    let mut rest = &lines[..];
    while let Some(line) = rest.first() {
        if starts_file(rest) {
            diff.files.push(take_file_header(&mut rest));
        } else if line.starts_with("@@")
            && let Some(file) = diff.files.last_mut()
        {
            file.hunks.push(take_hunk(&mut rest));
        } else {
            diff.skipped_text |= !line.trim().is_empty();
            rest = &rest[1..];
        }
    }
    diff
}

/// Returns whether `lines` begin with the header of a file.
fn starts_file(lines: &[&str]) -> bool {
    match lines {
        [first, ..] if first.starts_with("diff --git ") => true,
        [old, new, hunk, ..] => old.starts_with("--- ") && new.starts_with("+++ ") && hunk.starts_with("@@"),
        _ => false,
    }
}

/// Parses the file header at the start of `lines`, and moves `lines` past it.
fn take_file_header<'a>(lines: &mut &[&'a str]) -> ParsedFile<'a> {
    let is_extended_header = |line: &str| EXTENDED_HEADERS.iter().any(|start| line.starts_with(start));
    let mut git_line_count = 0;
    if lines[0].starts_with("diff --git ") {
        git_line_count = 1 + lines[1..].iter().take_while(|line| is_extended_header(line)).count();
    }
    let rest = &lines[git_line_count..];
    let binary_without_data = rest.first().is_some_and(|line| line.starts_with("Binary files "));
    let other_line_count = match rest {
        [old, new, ..] if old.starts_with("--- ") && new.starts_with("+++ ") => 2,
        ["GIT binary patch", data @ ..] => 1 + data.iter().take_while(|line| is_binary_data(line)).count(),
        _ => usize::from(binary_without_data),
    };
    let (header, after_header) = lines.split_at(git_line_count + other_line_count);
    *lines = after_header;
    ParsedFile { header: header.to_vec(), hunks: Vec::new(), binary_without_data }
}

/// Returns whether `line` can belong to a `GIT binary patch`, whose base85 lines hold no space.
fn is_binary_data(line: &str) -> bool {
    let may_be_base85 = !line.contains(' ') && !line.starts_with(CODE_FENCE);
    may_be_base85 || line.starts_with("literal ") || line.starts_with("delta ")
}

/// Parses the hunk at the start of `lines`, and moves `lines` past it.
fn take_hunk<'a>(lines: &mut &[&'a str]) -> Hunk<'a> {
    let header = lines[0];
    *lines = &lines[1..];
    let declared = parse_ranges(header);
    let declared_counts = declared.map(|ranges| ranges.counts);
    let mut body = Vec::new();
    let mut counts = LineCounts::default();
    // The number of body lines at which the counts match those in the `@@` line, if they ever do.
    let mut declared_length = None;
    while let Some(&line) = lines.first() {
        let starts_something_else =
            line.starts_with("@@") || line.starts_with(CODE_FENCE) || starts_file(lines);
        let looks_like_body = line.is_empty() || line.starts_with(HUNK_LINE_MARKERS);
        // A context line may have lost its leading space. So a line without a marker is accepted as context while the
        // `@@` line still promises both more old lines and more new lines.
        let expects_more_lines =
            declared_counts.is_some_and(|total| counts.old < total.old && counts.new < total.new);
        if starts_something_else || !(looks_like_body || expects_more_lines) {
            break;
        }
        *lines = &lines[1..];
        body.push(line);
        counts = counts.add_line(line);
        if declared_counts == Some(counts) {
            declared_length = Some(body.len());
        }
    }
    // Blank lines may follow a hunk, and so may the line `-- ` that starts the signature of an email.
    let is_trailer = |line: &&str| line.is_empty() || (*line == "-- " && declared_length.is_some());
    while body.len() > declared_length.unwrap_or(0) && body.last().is_some_and(is_trailer) {
        body.pop();
    }
    Hunk { header, declared, body }
}

fn parse_ranges(hunk_header: &str) -> Option<HunkRanges> {
    let (ranges, _) = hunk_header.strip_prefix("@@ -")?.split_once(" @@")?;
    let (old, new) = ranges.split_once(" +")?;
    let (old_start, old_count) = old.split_once(',').unwrap_or((old, "1"));
    let (new_start, new_count) = new.split_once(',').unwrap_or((new, "1"));
    let counts = LineCounts { old: old_count.parse().ok()?, new: new_count.parse().ok()? };
    Some(HunkRanges { old_start: old_start.parse().ok()?, new_start: new_start.parse().ok()?, counts })
}
