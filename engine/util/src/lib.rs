//! Helpers that prebake's own crates share: files, locks, processes, HTTP and unpacking.
//!
//! This crate knows nothing of pipelines. It is internal, except for the types that `prebake-api` re-exports.

mod cancel;
mod capped;
pub mod default_limits;
pub mod disk;
mod failure;
pub mod files;
pub mod http;
mod imported_archive;
pub mod input;
pub mod listing;
mod log;
pub mod memory;
mod network;
pub mod options;
mod output;
pub mod overwrite;
pub mod process;
mod procfs;
mod relocate;
pub mod retry;
mod secrets;
pub mod tar_members;
pub mod text;
mod unpack;
pub mod walk;

pub use cancel::CancelToken;
pub use capped::CappedOutput;
pub use disk::free_bytes;
pub use failure::{Explain, Failure, FailureKind, Problem, Result};
pub use files::{STORED_MTIME, STORED_MTIME_RANGE};
pub use imported_archive::ImportedArchive;
pub use log::Log;
pub use network::Network;
pub use output::Output;
pub use process::SYSTEM_PATH;
pub use relocate::Relocation;
pub use secrets::{MASK, is_secret_name, redact_urls, without_secrets};
pub use text::decode_utf8;
pub use unpack::unpack;

/// The name of a subfolder of prebake's downloads folder. Backends cache in it the archives that they upload to
/// sandboxes. Garbage collection removes the old archives.
pub const UPLOAD_CACHE_DIR: &str = "parcels";
