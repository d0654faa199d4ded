//! Makes a problem statement from commit messages, without the parts that give away the fix.
//!
//! Those parts are diffs, quoted lines of the fix, and whatever leads to the real commit: links, commit ids and the
//! numbers of pull requests. A sentence that describes the fix in words cannot be recognized, and stays.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use regex::Regex;

/// A shorter line of the fix, such as `return None`, could be in any message by chance.
const MIN_QUOTED_CHARACTERS: usize = 16;

/// Text that is removed wherever it stands.
static REMOVED: LazyLock<Regex> = LazyLock::new(|| {
    let patterns = [
        // A diff, in a fenced block or not.
        r"(?s:```(diff|patch)\n.*?```)",
        r"^(diff --git |--- a/|@@ -\d).*(\n([-+ @\\]|index |diff ).*)*",
        // Lines that git and its hosts write.
        r"^Merge (pull request|branch|remote-tracking branch|tag|commit|PR) .*",
        r"^(#\s*)?Conflicts:(\n(#|\s).*)*",
        r"^\(cherry picked from .*|^See merge request .*|^-{3,}$",
        r"^(?i:[a-z-]+-(by|id|on|to)|cc|bug|sem-ver): .*",
        // References to pull requests and issues, with the word before them.
        r"(?i:[ ,]*\(?(\b(fix(e[sd])?|close[sd]?|resolve[sd]?|refs?|see|issue|pr)[ :]*)*(\b[\w.-]+/[\w.-]+)?(#|\bgh-)\d+\)?:?)",
        r" *<?https?://\S+/(commits?|pull|pulls|issues|compare|merge_requests|blob)/\S*",
    ];
    Regex::new(&format!("(?m){}", patterns.join("|"))).expect("a valid pattern")
});

static COMMIT_ID: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r" *\b(?i:commit )[0-9a-f]{7,40}\b| *\b[0-9a-f]{40}\b").expect("a valid pattern")
});

/// Joins the paragraphs of `messages`, each of them once. `code_diff` is the diff of the fix's code. The result is empty
/// if no word is left.
pub(super) fn from_messages(messages: &[String], code_diff: &str) -> String {
    let added_lines = added_lines(code_diff);
    let mut paragraphs = Vec::new();
    for message in messages {
        let message = message.replace("\r\n", "\n");
        let mut text = COMMIT_ID.replace_all(&REMOVED.replace_all(&message, ""), "").into_owned();
        for line in &added_lines {
            text = text.replace(line, "…");
        }
        for paragraph in text.split("\n\n").map(str::trim) {
            if paragraph.contains(char::is_alphabetic) && !paragraphs.iter().any(|known| known == paragraph) {
                paragraphs.push(paragraph.to_owned());
            }
        }
    }
    paragraphs.join("\n\n")
}

/// Returns the lines of code that `diff` adds and does not also remove. A line of prose, as in a comment, does not count:
/// a message may well describe the problem in the same words.
fn added_lines(diff: &str) -> Vec<&str> {
    let lines_after = |sign: char| diff.lines().filter_map(move |line| Some(line.strip_prefix(sign)?.trim()));
    let removed: BTreeSet<_> = lines_after('-').collect();
    let is_code = |line: &str| line.contains(['(', '=', '[']) || line.starts_with("return ");
    let added = lines_after('+').filter(|line| line.len() >= MIN_QUOTED_CHARACTERS && is_code(line));
    added.filter(|line| !removed.contains(line)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn statement(messages: &[&str]) -> String {
        let messages: Vec<_> = messages.iter().map(|message| message.to_string()).collect();
        from_messages(
            &messages,
            "-    total = first - second\n+    total = first + second\n+    # Sums were wrong\n",
        )
    }

    #[test]
    fn what_leads_to_the_fix_is_removed() {
        for (message, expected) in [
            ("Sums were wrong (#12)\r\n\r\nFixes #3\r\nSigned-off-by: A <a@x.test>", "Sums were wrong"),
            ("Fix sums, closes owner/name#3", "Fix sums"),
            ("Fix sums\n\nUse `total = first + second`.", "Fix sums\n\nUse `…`."),
            ("Fix sums\n\n```diff\n-a\n+b\n```\n\n@@ -1 +1 @@\n-a\n+b\n\nThanks", "Fix sums\n\nThanks"),
            ("Broken since commit 1a2b3c4d https://git.test/o/n/pull/7", "Broken since"),
            (
                "Parse 0xdeadbeef and https://x.test/a as text",
                "Parse 0xdeadbeef and https://x.test/a as text",
            ),
            ("Fix #3: Sums were wrong", "Sums were wrong"),
            ("Fixes #3", ""),
        ] {
            assert_eq!(statement(&[message]), expected);
        }
    }

    #[test]
    fn a_merge_gives_its_title_and_then_each_other_message_once() {
        let messages = ["Merge pull request #5 from ann/sums\n\nFix sums", "Fix sums", "Test sums"];
        assert_eq!(statement(&messages), "Fix sums\n\nTest sums");
    }
}
