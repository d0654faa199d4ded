//! Digests, by which images name their parts. A digest is text such as `sha256:9f86…`.

use std::io::{self, Read, Write};

use prebake_api::{CancelToken, Result, fail};
use sha2::{Digest, Sha256};

/// A reader or a writer that hashes the bytes that pass through it.
pub(crate) struct Hashing<T> {
    inner: T,
    hasher: Sha256,
}

impl<T> Hashing<T> {
    pub fn new(inner: T) -> Self {
        Self { inner, hasher: Sha256::new() }
    }

    pub fn digest(self) -> String {
        format!("sha256:{}", hex::encode(self.hasher.finalize()))
    }
}

impl<T: Read> Read for Hashing<T> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.inner.read(buffer)?;
        self.hasher.update(&buffer[..length]);
        Ok(length)
    }
}

impl<T: Write> Write for Hashing<T> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let length = self.inner.write(bytes)?;
        self.hasher.update(&bytes[..length]);
        Ok(length)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}

pub(crate) fn of_bytes(bytes: impl AsRef<[u8]>) -> String {
    format!("sha256:{}", hex::encode(Sha256::digest(bytes)))
}

pub(crate) fn of_reader(reader: impl Read, cancel: &CancelToken) -> Result<String> {
    let mut reader = Hashing::new(reader);
    let mut buffer = vec![0; 1 << 20];
    while reader.read(&mut buffer)? > 0 {
        cancel.check()?;
    }
    Ok(reader.digest())
}

/// Fails unless the `actual` digest of some data is the `expected` one.
pub(crate) fn check(actual: &str, expected: &str) -> Result<()> {
    if !expected.starts_with("sha256:") {
        fail!("its digest {expected:.200} is not a SHA-256, which is the only kind that prebake checks");
    }
    if actual != expected {
        fail!("its digest is {actual}, and should be {expected:.200}");
    }
    Ok(())
}

/// Returns the path of a blob in an OCI folder or archive.
pub(crate) fn blob_path(digest: &str) -> String {
    format!("blobs/{}", digest.replacen(':', "/", 1))
}
