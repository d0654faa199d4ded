//! Host paths that a step lets its sandbox see.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

/// A host path that a sandbox sees under the same name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Share {
    pub path: PathBuf,
    pub access: Access,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Access {
    /// Read-only. A sandbox on another machine gets a copy.
    Read,
    /// Writable. A sandbox that cannot write to the host as the user gets an empty folder instead.
    Write,
    /// Read-only, and never copied. The path is absent from a sandbox in which `Write` would not reach the host.
    Cache,
}
