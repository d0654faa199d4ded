//! Handles what Python's `json` module writes and `serde_json` refuses: `NaN`, `Infinity`, `-Infinity`, and a lone
//! surrogate. A lone surrogate is an escape such as `\ud83d` that is not half of a pair. It is left when text is cut in
//! the middle of an emoji, and Python's `surrogateescape` writes one for each byte that is not UTF-8.

use std::borrow::Cow;
use std::sync::LazyLock;

use regex::{Captures, Regex};
use serde_json::Value;

/// Matches a string or a constant. Strings are matched so that the words inside them are not taken for constants.
static STRING_OR_CONSTANT: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r#""(?:[^"\\]|\\.)*"|NaN|-?Infinity"#).expect("a valid pattern"));

/// Matches a pair of surrogates, a lone surrogate, or the start of any other escape.
static ESCAPE: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"(?i)\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}|(?<lone>\\ud[89a-f][0-9a-f]{2})|\\.")
        .expect("a valid pattern")
});

/// Replaces each constant with a number of the same length. `serde_json` can then find where each value starts and
/// ends, and those positions hold for `json` too.
pub(crate) fn mask_constants(json: &str) -> Cow<'_, str> {
    if !json.contains("NaN") && !json.contains("Infinity") {
        return json.into();
    }
    STRING_OR_CONSTANT.replace_all(json, |found: &Captures<'_>| match &found[0] {
        string if string.starts_with('"') => string.to_owned(),
        constant => "1".repeat(constant.len()),
    })
}

/// Returns the nearest standard JSON. `NaN` becomes null, because pandas writes it for a missing value. An infinity
/// becomes text, and a lone surrogate becomes the replacement character.
pub(crate) fn to_standard(json: &str) -> Cow<'_, str> {
    let replace_lone_surrogate =
        |escape: &Captures<'_>| if escape.name("lone").is_some() { r"\ufffd" } else { &escape[0] }.to_owned();
    STRING_OR_CONSTANT.replace_all(json, |found: &Captures<'_>| match &found[0] {
        "NaN" => "null".to_owned(),
        string if string.starts_with('"') => ESCAPE.replace_all(string, replace_lone_surrogate).into_owned(),
        infinity => format!("\"{infinity}\""),
    })
}

/// Returns the JSON string that Python writes for `bytes` with `surrogateescape`, or `None` if the bytes are UTF-8.
pub(crate) fn from_bytes(bytes: &[u8]) -> Option<String> {
    if str::from_utf8(bytes).is_ok() {
        return None;
    }
    let mut json = String::from('"');
    for chunk in bytes.utf8_chunks() {
        let quoted = Value::from(chunk.valid()).to_string();
        json.push_str(&quoted[1..quoted.len() - 1]);
        json.extend(chunk.invalid().iter().map(|byte| format!(r"\udc{byte:02x}")));
    }
    json.push('"');
    Some(json)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_constants_and_lone_surrogates_are_replaced() {
        let json = r#"[NaN, -Infinity, "NaN \" Infinity", "\\ud800 \ud83d\ude00 \uD83D\ud83d\ude00 \udce9"]"#;
        assert_eq!(
            to_standard(json),
            r#"[null, "-Infinity", "NaN \" Infinity", "\\ud800 \ud83d\ude00 \ufffd\ud83d\ude00 \ufffd"]"#
        );
        assert_eq!(mask_constants(json), json.replace("[NaN, -Infinity", "[111, 111111111"));
    }
}
