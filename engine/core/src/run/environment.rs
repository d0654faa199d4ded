//! The files that a sandbox starts from.

use std::sync::Arc;

use prebake_api::Trees;

use crate::store::{RecordGuard, ScratchDir};

/// The folders that the build steps for one dataset row produced. An environment that was forked (copied) from a
/// sandbox also holds that sandbox's changes. Any number of sandboxes can start from one environment. The default
/// environment has no folders, and is enough to test whether a sandbox backend works.
#[derive(Clone, Default)]
pub struct Environment {
    /// The folders to mount, by name.
    pub(super) trees: Trees,
    pub(super) guards: Arc<LayerGuards>,
    /// The saved files of the sandbox that this environment was forked from.
    pub(super) snapshot: Option<Arc<ScratchDir>>,
    /// The directory in which commands start. Only [`Environment::without_row`] sets it. In the environment of a
    /// dataset row, it is `None`.
    pub(super) cwd_without_row: Option<String>,
    /// See [`prebake_api::SandboxSpec::is_for_building`].
    pub(super) is_for_building: bool,
}

/// Keeps an environment's files on the disk until this value is dropped. The files are held in *layers*, immutable
/// folders that are stacked to form each mounted folder.
#[derive(Default)]
pub(super) struct LayerGuards {
    /// Temporary folders with the layers that are not in the store (prebake's on-disk cache). These layers were created
    /// while the environment was being opened.
    pub _temporary: Vec<ScratchDir>,
    /// The locks that protect the layers in the store from garbage collection.
    pub _stored: Vec<RecordGuard>,
}

impl Environment {
    pub(super) fn new(trees: Trees, guards: LayerGuards) -> Self {
        Self { trees, guards: Arc::new(guards), ..Self::default() }
    }

    /// Returns an environment that belongs to no row. Its sandboxes see only the files of the backend's image, or of
    /// the host if there is no image. Their commands start in `cwd`.
    pub fn without_row(cwd: String) -> Self {
        Self { cwd_without_row: Some(cwd), ..Self::default() }
    }

    pub fn trees(&self) -> &Trees {
        &self.trees
    }
}
