//! A script for `sh`. It is bytes, since file names need not be UTF-8.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

#[derive(Default)]
pub(crate) struct Script(pub Vec<u8>);

impl Script {
    pub fn code(&mut self, code: impl AsRef<[u8]>) -> &mut Self {
        self.0.extend(code.as_ref());
        self
    }

    /// Each stays one word, whatever it holds.
    pub fn words(&mut self, words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> &mut Self {
        for word in words {
            let parts: Vec<_> = word.as_ref().as_bytes().split(|byte| *byte == b'\'').collect();
            self.code(" '").code(parts.join(&br"'\''"[..])).code("'");
        }
        self
    }

    /// A command whose failure ends the script.
    pub fn line(&mut self, code: &str, words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> &mut Self {
        self.code(code).words(words).code(" || exit\n")
    }
}
