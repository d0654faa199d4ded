//! Paths of the host that a step makes visible in its sandbox, such as a download cache.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

/// A file or folder of the host that a sandbox sees at the same path.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct HostMount {
    /// The path, both on the host and in the sandbox.
    pub path: PathBuf,
    /// What the sandbox may do with the path.
    pub access: Access,
}

/// What a sandbox may do with a [`HostMount`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Access {
    /// The path is read-only. A sandbox on another machine gets a copy.
    Read,
    /// The path is writable. If the sandbox cannot write to the host's files as the current user, as on another
    /// machine, it gets an empty folder instead.
    Write,
    /// The path is read-only, and is never copied. If the sandbox cannot write to the host's files as the current user,
    /// as on another machine, it does not get this path at all.
    Cache,
}
