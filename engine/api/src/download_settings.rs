//! The user's settings for downloads, which one plugin reads and another passes to its sandboxes.

use crate::{HostMount, Result, Session, Trees};

/// A function that reads the user's settings, for a sandbox that mounts `trees`.
pub type ReadDownloadSettingsFn = fn(trees: &Trees) -> Box<dyn DownloadSettings>;

/// The user's package indexes, proxies and certificates. None of them is part of a cache key.
pub trait DownloadSettings {
    /// Returns the host's paths that a sandbox must be able to read, such as local indexes and certificates.
    fn host_mounts(&self) -> Vec<HostMount>;

    /// Passes the settings to the later commands of a sandbox.
    fn apply(&self, session: &mut Session) -> Result<()>;

    /// Returns the texts that no log may show: the addresses of indexes and proxies, and all passwords.
    fn secrets(&self) -> Vec<&str>;

    /// Returns the passwords that are too long to be in a file by chance.
    fn passwords_to_scan_for(&self) -> Vec<String>;
}
