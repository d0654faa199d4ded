//! The log file of one pipeline step, with secrets masked.

use std::fs::File;
use std::io::Write;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::{MASK, redact_urls};

/// A handle to a step's log. Clones write to the same file. The default log discards what it is given.
#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<SharedLog>>);

/// What the clones of a [`Log`] share.
#[derive(Default)]
struct SharedLog {
    file: Option<File>,
    /// The texts to mask. The longest comes first, so that a secret which contains another is masked whole.
    secrets: Vec<String>,
}

impl Log {
    /// Returns a log that writes to `file`.
    pub fn to_file(file: File) -> Self {
        Self(Arc::new(Mutex::new(SharedLog { file: Some(file), secrets: Vec::new() })))
    }

    /// Masks `secret` in all later writes to this log, and in the message of the step's failure.
    pub fn hide(&self, secret: &str) {
        let secrets = &mut self.0.lock().secrets;
        if !secret.is_empty() && !secrets.iter().any(|hidden| hidden == secret) {
            secrets.push(secret.to_owned());
            secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
        }
    }

    /// Masks the credentials of URLs in `text`, and every secret that was passed to [`Log::hide`].
    pub fn redact(&self, text: &str) -> String {
        self.0.lock().secrets.iter().fold(redact_urls(text), |text, secret| text.replace(secret, MASK))
    }

    /// Appends `text`, with a final newline if it lacks one. Write errors are ignored, so that the log cannot fail its
    /// step.
    pub fn write(&self, text: &str) {
        let mut text = self.redact(text);
        if !text.is_empty() && !text.ends_with('\n') {
            text.push('\n');
        }
        if let Some(file) = &mut self.0.lock().file {
            let _ = file.write_all(text.as_bytes());
        }
    }

    /// Appends a remark for the user, after `note: `.
    pub fn note(&self, text: impl std::fmt::Display) {
        self.write(&format!("note: {text}"));
    }

    /// Appends a script as it would look at a shell's prompt.
    pub fn script(&self, script: &str) {
        self.write(&format!("$ {}", script.trim_end().replace('\n', "\n> ")));
    }

    /// Appends a command line, quoted for a shell.
    pub fn command<'a>(&self, argv: impl IntoIterator<Item = &'a str>) {
        let quoter = shlex::Quoter::new().allow_nul(true);
        self.write(&format!("$ {}", quoter.join(argv).unwrap_or_default()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
