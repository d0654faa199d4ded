//! Masks what looks like a secret, so that text and settings can be logged or saved.

use std::sync::LazyLock;

use regex::Regex;
use serde_json::Value;

/// The text that stands in place of a secret.
pub const MASK: &str = "****";

const SECRET_NAME_PATTERN: &str = r"\w*(token|secret|password|credentials?|_key)(_\w*)?";

/// Returns whether a key or a variable is named like a secret, as `api_token` is.
pub fn is_secret_name(name: &str) -> bool {
    static SECRET_NAME: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(&format!("(?i)^{SECRET_NAME_PATTERN}$")).expect("a valid pattern"));
    SECRET_NAME.is_match(name)
}

/// Masks three things at any depth of `value`: the values of keys that are named like secrets, the values in
/// arguments such as `API_KEY=…` or `--env=API_KEY=…`, and the credentials in URLs.
pub fn without_secrets(value: Value) -> Value {
    // The first group is all that comes before the secret: an optional flag, the name, and `=`.
    static ASSIGNMENT: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(&format!(r"(?i)^((-\S+[= ]|-e)?{SECRET_NAME_PATTERN}=).+$")).expect("a valid pattern")
    });
    let mask_entry = |(key, value): (String, Value)| {
        let is_secret = is_secret_name(&key) && !value.is_null();
        (key, if is_secret { MASK.into() } else { without_secrets(value) })
    };
    match value {
        Value::String(text) => redact_urls(&ASSIGNMENT.replace(&text, format!("${{1}}{MASK}"))).into(),
        Value::Array(items) => items.into_iter().map(without_secrets).collect(),
        Value::Object(map) => map.into_iter().map(mask_entry).collect(),
        scalar => scalar,
    }
}

/// Masks the user and password of every HTTP or SOCKS URL in `text`.
pub fn redact_urls(text: &str) -> String {
    static CREDENTIALS: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r#"(https?|socks5h?)://[^/\s"']+@"#).expect("a valid pattern"));
    CREDENTIALS.replace_all(text, format!("$1://{MASK}@")).into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn saved_settings_lose_their_secrets() {
        let settings_with = |secret: &str| {
            serde_json::json!({
                "auth": {"token": secret},
                "run_args": ["--rm", "-e", format!("API_KEY={secret}"), format!("--env=MY_TOKEN={secret}"), "A=b"],
                "env": {"INDEX": format!("https://{secret}@a.test"), "TOKENIZERS_PARALLELISM": "0"},
            })
        };
        assert_eq!(without_secrets(settings_with("hunter2")), settings_with(MASK));
    }
}
