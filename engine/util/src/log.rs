//! A step's log, kept free of secrets, and the cap on a command's output.

use std::collections::VecDeque;
use std::fs::File;
use std::io::Write;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};

use regex::Regex;
use serde_json::Value;

pub const MASK: &str = "****";

const SECRET_NAME: &str = r"\w*(token|secret|password|credentials?|_key)(_\w*)?";

/// Whether a key or a variable is named like a secret, as `api_token` is.
pub fn is_secret_name(name: &str) -> bool {
    static NAME: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(&format!("(?i)^{SECRET_NAME}$")).expect("a valid pattern"));
    NAME.is_match(name)
}

/// Masks what must not be saved: the values of keys that are named like secrets, the same in `NAME=VALUE`, and
/// the credentials in URLs.
pub fn without_secrets(value: Value) -> Value {
    static ASSIGNMENT: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(&format!(r"(?i)^((-\S+[= ]|-e)?{SECRET_NAME}=).+$")).expect("a valid pattern")
    });
    let entry = |(key, value): (String, Value)| {
        let value =
            if is_secret_name(&key) && !value.is_null() { MASK.into() } else { without_secrets(value) };
        (key, value)
    };
    match value {
        Value::String(text) => redact_urls(&ASSIGNMENT.replace(&text, format!("${{1}}{MASK}"))).into(),
        Value::Array(items) => items.into_iter().map(without_secrets).collect(),
        Value::Object(map) => map.into_iter().map(entry).collect(),
        other => other,
    }
}

/// Masks the user and password of every URL in `text`.
pub fn redact_urls(text: &str) -> String {
    static CREDENTIALS: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r#"(https?|socks5h?)://[^/\s"']+@"#).expect("a valid pattern"));
    CREDENTIALS.replace_all(text, format!("$1://{MASK}@")).into_owned()
}

/// The default log discards what it is given.
#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    file: Option<File>,
    secrets: Vec<String>,
}

impl Log {
    pub fn to_file(file: File) -> Self {
        Self(Arc::new(Mutex::new(State { file: Some(file), secrets: Vec::new() })))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Masks `secret` from now on, here and in the step's failure.
    pub fn hide(&self, secret: &str) {
        let secrets = &mut self.state().secrets;
        if !secret.is_empty() && !secrets.iter().any(|known| known == secret) {
            secrets.push(secret.to_owned());
            secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
        }
    }

    pub fn redact(&self, text: &str) -> String {
        self.state().secrets.iter().fold(redact_urls(text), |text, secret| text.replace(secret, MASK))
    }

    /// Appends `text` as whole lines. A log that cannot be written does not fail its step.
    pub fn write(&self, text: &str) {
        let mut text = self.redact(text);
        if !text.is_empty() && !text.ends_with('\n') {
            text.push('\n');
        }
        if let Some(file) = &mut self.state().file {
            let _ = file.write_all(text.as_bytes());
        }
    }

    pub fn note(&self, text: impl std::fmt::Display) {
        self.write(&format!("note: {text}"));
    }

    pub fn script(&self, script: &str) {
        self.write(&format!("$ {}", script.trim_end().replace('\n', "\n> ")));
    }

    pub fn command<'a>(&self, argv: impl IntoIterator<Item = &'a str>) {
        let quoter = shlex::Quoter::new().allow_nul(true);
        self.write(&format!("$ {}", quoter.join(argv).unwrap_or_default()));
    }
}

/// Collects output up to a limit. Past it the middle is dropped, since summaries come last.
pub struct Capped {
    head: Vec<u8>,
    tail: VecDeque<u8>,
    limit: usize,
    dropped: usize,
}

impl Default for Capped {
    fn default() -> Self {
        Self::new(Self::DEFAULT)
    }
}

impl Capped {
    pub const DEFAULT: usize = 64 << 20;

    pub fn new(limit: usize) -> Self {
        Self { head: Vec::new(), tail: VecDeque::new(), limit, dropped: 0 }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        let (head, tail) = bytes.split_at((self.limit / 2 - self.head.len()).min(bytes.len()));
        self.head.extend(head);
        self.tail.extend(tail);
        let excess = self.tail.len().saturating_sub(self.limit / 2);
        self.tail.drain(..excess);
        self.dropped += excess;
    }

    pub fn into_text(mut self) -> String {
        if self.dropped > 0 {
            self.head.extend(format!("\n[{} bytes of output dropped]\n", self.dropped).bytes());
        }
        self.head.extend(self.tail);
        String::from_utf8(self.head).unwrap_or_else(|bad| String::from_utf8_lossy(bad.as_bytes()).into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_middle_of_long_output_is_dropped_and_counted() {
        let mut output = Capped::new(8);
        for chunk in ["abc", "defghi", "jklmnop"] {
            output.push(chunk.as_bytes());
        }
        assert_eq!(output.into_text(), "abcd\n[8 bytes of output dropped]\nmnop");
    }

    #[test]
    fn saved_settings_lose_their_secrets() {
        let saved = |secret: &str| {
            serde_json::json!({
                "auth": {"token": secret},
                "run_args": ["--rm", "-e", format!("API_KEY={secret}"), format!("--env=MY_TOKEN={secret}"), "A=b"],
                "env": {"INDEX": format!("https://{secret}@a.test"), "TOKENIZERS_PARALLELISM": "0"},
            })
        };
        assert_eq!(without_secrets(saved("hunter2")), saved(MASK));
    }

    #[test]
    fn secrets_and_url_credentials_are_masked() {
        let log = Log::default();
        log.hide("hunter2");
        assert_eq!(
            log.redact("hunter2 https://me:p@ss@example.org/a@b ssh://me@example.org"),
            "**** https://****@example.org/a@b ssh://me@example.org"
        );
    }
}
