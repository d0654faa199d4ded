//! The cache of Python bytecode that all installs on a host share.
//!
//! An install runs untrusted code, so its sandbox can only read the cache. When the cache has no bytecode for a source
//! file, the install's sandbox requests it by copying the file to `requests_dir`. A trusted sandbox, which runs only
//! prebake's own code, then compiles each requested file into the cache. The cache key is a hash of the source code
//! that the trusted sandbox compiled. So an install cannot make the cache return the wrong bytecode for a file.

use prebake_api::{Access, Context, HostMount, Result, Session};
use prebake_util::Network;

use super::{cache_folder, ensure_folder, host_mount, start_trusted_sandbox};
use crate::{PYTHON_PATH, VENV_PATH, scripts};

/// One install's access to the shared bytecode cache.
pub(crate) struct BytecodeCache {
    cache_dir: String,
    requests_dir: String,
}

impl BytecodeCache {
    pub fn new(context: &dyn Context) -> Result<Self> {
        let cache_dir = cache_folder("bytecode", context)?;
        let requests_dir = ensure_folder(&context.scratch_dir()?.join("sources"))?;
        Ok(Self { cache_dir, requests_dir })
    }

    /// Returns the host's folders to mount in the install's sandbox. `Access::Cache` is a read-only, optional mount.
    pub fn host_mounts(&self) -> [HostMount; 2] {
        [host_mount(&self.cache_dir, Access::Cache), host_mount(&self.requests_dir, Access::Write)]
    }

    /// Writes `.pyc` files for the sources that this install added to the venv. If `checkout` is given, this also
    /// writes them for the project in that folder.
    pub fn write_bytecode(
        &self,
        checkout: Option<&str>,
        session: &mut Session,
        context: &mut dyn Context,
    ) -> Result<()> {
        let venv = session.resolve_mount_paths(VENV_PATH);
        let checkout = checkout.unwrap_or_default();
        let cores = context.cores().to_string();
        let mut write = |requests_dir: &str| {
            let arguments = ["write", &self.cache_dir, requests_dir, &cores, &venv, checkout];
            scripts::BYTECODE.run(session, VENV_PATH, &arguments)?.require_success("compiling bytecode")
        };
        write(&self.requests_dir)?;
        if fs_err::read_dir(&self.requests_dir)?.next().is_some() {
            self.compile_requests(&cores, context)?;
            // With no folder for requests, the script itself compiles whatever the cache still lacks.
            write("")?;
        }
        Ok(())
    }

    /// Compiles the requested sources into the cache. The exit code of `bytecode.py` is ignored, because the install's
    /// sandbox can do without the cache.
    fn compile_requests(&self, cores: &str, context: &mut dyn Context) -> Result<()> {
        let host_mounts =
            [host_mount(&self.cache_dir, Access::Write), host_mount(&self.requests_dir, Access::Read)];
        let mut session = start_trusted_sandbox(Network::Off, &host_mounts, context)?;
        let arguments = ["fill", &self.cache_dir, &self.requests_dir, cores];
        scripts::BYTECODE.run(&mut session, PYTHON_PATH, &arguments).map(drop)
    }
}
