//! Builds scripts for POSIX `sh`, with correct quoting.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

/// The text of a script. It is held as bytes, since the file names in it need not be UTF-8.
#[derive(Default)]
pub(crate) struct Script {
    pub bytes: Vec<u8>,
}

impl Script {
    pub fn new(code: impl Into<Vec<u8>>) -> Self {
        Self { bytes: code.into() }
    }

    /// Appends shell code as it is.
    pub fn code(&mut self, code: impl AsRef<[u8]>) -> &mut Self {
        self.bytes.extend(code.as_ref());
        self
    }

    /// Appends arguments, each quoted so that it stays one word whatever it holds.
    pub fn args(&mut self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> &mut Self {
        for arg in args {
            // Inside single quotes, only a single quote needs escaping.
            let between_quotes: Vec<_> = arg.as_ref().as_bytes().split(|byte| *byte == b'\'').collect();
            self.code(" '").code(between_quotes.join(br"'\''".as_slice())).code("'");
        }
        self
    }

    /// Appends a line that runs `code` with the quoted `args`, and that ends the script if it fails.
    pub fn command(&mut self, code: &str, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> &mut Self {
        self.code(code).args(args).code(" || exit\n")
    }

    /// Returns the script as text, with any bytes that are not UTF-8 replaced.
    pub fn to_text(&self) -> String {
        String::from_utf8_lossy(&self.bytes).into_owned()
    }
}

/// Removes the comment lines from a script that will be passed on a command line. Otherwise a `pkill -f WORD` in the
/// sandbox would kill the script whenever a comment contains that word.
pub(crate) fn without_comments(script: &str) -> String {
    script.split_inclusive('\n').filter(|line| !line.trim_start().starts_with('#')).collect()
}
