//! Remembers, in the downloads folder, digests that are slow or impossible to work out again: that of a large file, and
//! that of a tag while its registry is out of reach.

use std::path::PathBuf;

use prebake_api::Host;
use prebake_util::files;

use crate::digest;

/// The place for one remembered digest.
pub(super) struct KnownDigest(PathBuf);

impl KnownDigest {
    pub fn of(name: &str, host: &Host) -> Self {
        Self(host.downloads.join("image-digests").join(digest::of_bytes(name).replace(':', "-")))
    }

    pub fn load(&self) -> Option<String> {
        std::fs::read_to_string(&self.0).ok()
    }

    /// An error is ignored, because nothing depends on a remembered digest.
    pub fn save(&self, digest: &str) {
        let _ = files::write(&self.0, digest);
    }
}
