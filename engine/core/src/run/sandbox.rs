//! Starts sandboxes, and takes snapshots of them. A [`Session`] is a running sandbox. An [`Environment`] describes the
//! files that a sandbox starts with.
//!
//! Most sandboxes hold the files that were built for a row (one task of a dataset). A sandbox can also belong to no
//! row. Only then is `cwd_without_row` set, to the sandbox's working directory.

use std::path::Path;
use std::sync::Arc;

use prebake_api::{
    CancelToken, Failure, HostMount, Limits, Log, Result, SandboxSpec, Session, fail, root_tree,
};
use prebake_util::Network;

use super::{Engine, Environment};
use crate::dsl::CommonOptions;

impl Engine<'_> {
    /// Calls `work` with a new empty folder on the same disk as prebake's cache, and removes the folder afterwards.
    pub fn with_scratch<T>(&self, work: impl FnOnce(&Path) -> Result<T>) -> Result<T> {
        work(&self.store.scratch_dir()?.path)
    }

    /// Like [`Engine::open_logged`], without a log.
    pub fn open(&self, environment: &Environment, network: Network) -> Result<Session> {
        self.open_logged(environment, network, &Log::default())
    }

    /// Starts a sandbox from `environment`, and gives the session `log` to write to. The environment's services, such
    /// as a database, start only if `network` is off, because on the host's network their ports might be taken.
    pub fn open_logged(&self, environment: &Environment, network: Network, log: &Log) -> Result<Session> {
        let mut session = self.start_sandbox(environment, network, &[], log, &self.host.cancel)?;
        if network == Network::Off {
            session.start_services(&environment.trees)?;
        }
        Ok(session)
    }

    /// Returns an environment with the current files of `session`, which must have started from `environment`. The
    /// session keeps running.
    pub fn snapshot(&self, environment: &Environment, session: &mut Session) -> Result<Environment> {
        let belongs_to_no_row = environment.cwd_without_row.is_some();
        if belongs_to_no_row {
            fail!("only a row's sandbox can be forked");
        }
        let scratch = self.store.scratch_dir()?;
        session.snapshot(&scratch.path)?;
        Ok(Environment { snapshot: Some(Arc::new(scratch)), ..environment.clone() })
    }

    /// Starts a sandbox without its services. `host_mounts` are extra folders of the host to mount in it.
    pub(super) fn start_sandbox(
        &self,
        environment: &Environment,
        network: Network,
        host_mounts: &[HostMount],
        log: &Log,
        cancel: &CancelToken,
    ) -> Result<Session> {
        let name = &self.backend.name;
        let CommonOptions { limits, backend_specific: backend_options, .. } =
            self.backend.common_options()?;
        let Some(backend) = self.registry.backend(name) else { fail!("this build has no backend `{name}`") };
        if root_tree(&environment.trees).is_some() && !backend.supports_root_tree() {
            return Err(Failure::unsupported(format!(
                "the row has a root file system of its own (`rootfs`), which the {name} backend cannot run"
            )));
        }
        let scratch = self.store.scratch_dir()?;
        let scratch_path = scratch.path.clone();
        let mut hidden_folders = vec![self.store.path().to_owned(), self.host.downloads.clone()];
        hidden_folders.extend(std::env::home_dir());
        let sandbox = backend.start(&SandboxSpec {
            options: &backend_options,
            cwd_without_row: environment.cwd_without_row.as_deref(),
            limits: limits.set_by_user(),
            default_limits: limits.defaults_for_unset(Limits::for_this_host(&scratch_path)),
            downloads: &self.host.downloads,
            offline: self.host.offline,
            trees: &environment.trees,
            snapshot: environment.snapshot.as_ref().map(|snapshot| snapshot.path.as_path()),
            host_mounts,
            allows_network: network == Network::On,
            is_for_building: environment.is_for_building,
            hidden_folders: &hidden_folders,
            scratch: &scratch_path,
            cancel,
        })?;
        // The session holds `keep_alive` until it is dropped. That keeps the temporary folder and the environment's
        // files from being deleted.
        let keep_alive = Box::new((scratch, environment.guards.clone()));
        let session =
            Session::new(sandbox, &environment.trees, log.clone(), cancel.clone(), &scratch_path, keep_alive);
        Ok(match &environment.cwd_without_row {
            Some(cwd) => session.without_row(cwd),
            None => session,
        })
    }
}
