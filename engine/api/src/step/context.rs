//! The trait [`Context`], through which a running step reaches its trees, sandboxes and log, and the store.
//!
//! A *tree* is a named folder that steps hand on, such as a git checkout. The *store* is the cache that keeps trees. It
//! keeps each tree as a stack of *layers*, where a layer holds the files that one step changed. A *row* is one task of
//! the dataset.

use std::path::PathBuf;

use serde_json::Value;

use crate::{CancelToken, Changes, Content, Host, HostMount, Log, Result, RowReport, Session, Trees};

/// What the engine offers a running step.
pub trait Context {
    /// Returns the settings of this run. Their [`Host::cancel`] is the token that [`Context::cancel`] returns.
    fn host(&self) -> &Host;

    /// Returns the step's log.
    fn log(&self) -> &Log;

    /// Writes a warning to the step's log, and shows it once among the run's warnings.
    fn warn(&self, warning: &str);

    /// Returns whether this step's changes to the trees are stored and handed on to later steps.
    fn keeps_changes(&self) -> bool;

    /// Returns the token that is cancelled at the step's deadline, or when the run is stopped.
    fn cancel(&self) -> &CancelToken {
        &self.host().cancel
    }

    /// Returns how many cores the step may keep busy at this moment. The number grows as other steps end.
    fn cores(&self) -> usize;

    /// Returns the step's trees. At first, these are the trees of the steps that it needs.
    fn trees(&self) -> &Trees;

    /// Lets the step add or change trees. Later steps receive the trees as they are when this step returns.
    fn trees_mut(&mut self) -> &mut Trees;

    /// Creates an empty folder that is removed after the step.
    fn scratch_dir(&self) -> Result<PathBuf>;

    /// Starts a fresh sandbox with the trees and the host paths in `host_mounts` mounted. With `network`, its commands
    /// may use the host's network.
    fn sandbox(&self, network: bool, host_mounts: &[HostMount]) -> Result<Session>;

    /// Ends a sandbox. The files that the sandbox changed are stored in the trees, if this step keeps its changes
    /// (see [`KeepsChanges`](crate::KeepsChanges)).
    fn store_changes(&mut self, session: Session) -> Result<()>;

    /// Stores `changes`, which were made in a [`Context::scratch_dir`] folder, as a new layer over `base`. Returns the
    /// new content for the tree named `tree`. A root file system must be among [`Context::trees`] already, since its
    /// files keep their modes and times, and those of other trees do not.
    fn store_layer(&self, tree: &str, base: &Content, changes: Changes) -> Result<Content>;

    /// Returns tree content that several rows share as a starting point. The first call for a `name` runs `build` and
    /// caches the result in the store. Later calls return the cached content.
    fn base_tree(&self, name: &str, build: &mut dyn FnMut() -> Result<Content>) -> Result<Content>;

    /// Saves `content` as a file beside the step's log. Use it for a result that is too large for
    /// [`Outputs`](crate::Outputs). If `content` is text, secrets in it are masked.
    fn attach(&self, name: &str, content: &[u8]) -> Result<()>;

    /// Replaces the run's secrets in `value` with placeholders. Call this before you encode a value as binary data for
    /// [`Context::attach`], which can mask secrets only in text.
    fn masked(&self, value: Value) -> Value;

    /// Returns how the row's other steps ended. Only a step with `always: true` gets a report.
    fn row_report(&self) -> Option<&RowReport<'_>>;
}
