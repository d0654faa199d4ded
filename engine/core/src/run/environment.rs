//! The files that a sandbox starts from.

use std::sync::Arc;

use prebake_api::Trees;

use crate::store::{RecordGuard, ScratchDir};

/// The folders that a row's steps built, and perhaps the changes of an earlier sandbox on top. Any number of sandboxes
/// can start from one environment. The default is empty, which is enough to test whether a backend works.
#[derive(Clone, Default)]
pub struct Environment {
    /// The folders to mount, by name.
    pub(super) trees: Trees,
    pub(super) guards: Arc<LayerGuards>,
    /// The saved files of the sandbox that this environment was forked from.
    pub(super) snapshot: Option<Arc<ScratchDir>>,
    /// The working directory, if this is a plain environment. See [`Environment::plain`].
    pub(super) plain_cwd: Option<String>,
}

/// Keeps the layers of an environment's folders on the disk until it is dropped.
#[derive(Default)]
pub(super) struct LayerGuards {
    /// The folders with the layers that steps made when the environment was opened. Those layers are not in the store.
    pub _temporary: Vec<ScratchDir>,
    /// The locks that protect the layers in the store from garbage collection.
    pub _stored: Vec<RecordGuard>,
}

impl Environment {
    pub(super) fn new(trees: Trees, guards: LayerGuards) -> Self {
        Self { trees, guards: Arc::new(guards), ..Self::default() }
    }

    /// Returns an environment that belongs to no row. Its sandboxes see only the backend's image or the host, and their
    /// commands start in `cwd`.
    pub fn plain(cwd: String) -> Self {
        Self { plain_cwd: Some(cwd), ..Self::default() }
    }

    pub fn trees(&self) -> &Trees {
        &self.trees
    }
}
