//! Small helpers for reading logs and for writing one-line messages.

use std::borrow::Cow;
use std::sync::LazyLock;

use prebake_api::{Failure, Result};
use regex::{Regex, RegexBuilder};

/// Compiles a regular expression that is written in this crate's source. Panics if it is invalid.
pub(crate) fn regex(pattern: &str) -> Regex {
    Regex::new(pattern).expect("a valid pattern")
}

/// Compiles the regular expression that a pipeline gives under `key`. In it, `^` and `$` match at each line.
pub fn compile_user_pattern(key: &str, pattern: &str) -> Result<Regex> {
    RegexBuilder::new(pattern).multi_line(true).crlf(true).build().map_err(|error| {
        // The regex crate prints the pattern over several lines before it gives the reason.
        let text = error.to_string();
        Failure::new(format!("bad `{key}`: {}", text.rsplit("error: ").next().unwrap_or_default()))
    })
}

/// Removes the terminal's colour codes. The result is borrowed if the log has none.
pub(crate) fn without_colours(log: &str) -> Cow<'_, str> {
    static COLOUR_CODE: LazyLock<Regex> = LazyLock::new(|| regex(r"\x1b\[[\d;]*m"));
    COLOUR_CODE.replace_all(log, "")
}

/// Returns the first two items on one short line, followed by `…` if there are more.
pub(crate) fn abbreviate_list(items: &[String]) -> String {
    let shorten = |item: &String| format!("{:.150}", item.replace(char::is_control, " "));
    let mut shown: Vec<_> = items.iter().take(2).map(shorten).collect();
    if items.len() > shown.len() {
        shown.push("…".into());
    }
    shown.join(", ")
}
