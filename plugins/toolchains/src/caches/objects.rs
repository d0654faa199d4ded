//! The cache of compiled C and C++ objects that all installs on a host share. The program ccache manages it.
//!
//! An install runs untrusted code, so its sandbox does not see the cache. In that sandbox, the compilers are wrappers
//! that only preprocess a source, and put the resulting text in a folder of requests. A server compiles that text
//! through ccache, and puts the object in a folder of replies. The server has its own "trusted" sandbox, which runs
//! only prebake's commands. A cached object thus depends only on the compiler, the flags and the text.
//!
//! If the step has a root file system, the server must use the compiler in it, which is not trusted. So each root file
//! system has a cache of its own.

use prebake_api::{Access, Context, HostMount, Result, Session, Tree, Trees, root_tree};
use prebake_util::Network;
use sha2::{Digest, Sha256};

use super::{cache_folder, ensure_folder, host_mount, is_cache_visible, start_sandbox_with, tools};
use crate::PYTHON_TREE;

/// One install's access to the shared compiler cache.
pub(crate) struct ObjectCache {
    requests_dir: String,
    replies_dir: String,
    /// The trusted sandbox in which the server runs. Dropping it stops the server.
    server: Option<Session>,
}

impl ObjectCache {
    pub fn new(context: &dyn Context) -> Result<Self> {
        let scratch = context.scratch_dir()?;
        let requests_dir = ensure_folder(&scratch.join("requests"))?;
        let replies_dir = ensure_folder(&scratch.join("objects"))?;
        Ok(Self { requests_dir, replies_dir, server: None })
    }

    /// Returns the host's folders that the install's sandbox needs to see.
    pub fn host_mounts(&self) -> [HostMount; 2] {
        // With `Access::Cache`, the replies are read-only, and are never copied to a sandbox on another machine.
        [host_mount(&self.requests_dir, Access::Write), host_mount(&self.replies_dir, Access::Cache)]
    }

    /// Starts the compile server, and puts the compiler wrappers in `session`, which is the install's sandbox. If that
    /// sandbox is on another machine, or ccache cannot be downloaded, the install compiles with no cache.
    pub fn connect(&mut self, session: &mut Session, context: &mut dyn Context) -> Result<()> {
        if !is_cache_visible(session, &self.replies_dir)? {
            return Ok(());
        }
        let ccache_prefix = match tools::ccache_prefix(context) {
            Ok(prefix) => ensure_folder(&prefix)?,
            Err(failure) if failure.is_cancellation() => return Err(failure),
            Err(failure) => {
                context.log().note(format_args!("compiling with no cache: {}", failure.summary()));
                return Ok(());
            }
        };
        let cache_dir = cache_folder(&cache_name(context.trees())?, context)?;
        let host_mounts = [
            host_mount(&ccache_prefix, Access::Read),
            host_mount(&cache_dir, Access::Write),
            host_mount(&self.requests_dir, Access::Read),
            host_mount(&self.replies_dir, Access::Write),
        ];
        let is_mounted = |name: &str, tree: &Tree| name == PYTHON_TREE || tree.mount.is_root();
        let server = self.server.insert(start_sandbox_with(is_mounted, Network::Off, &host_mounts, context)?);
        server.set_env_verbatim("CCACHE_DIR", &cache_dir);
        server.set_env_verbatim("PREBAKE_CORES", &prebake_api::usable_cores().to_string());
        let arguments = [&format!("{ccache_prefix}/bin/ccache"), &self.requests_dir, &self.replies_dir];
        let started = server.script_without_echo(include_str!("../scripts/compile_server.sh"), &arguments)?;
        started.require_success("starting the compiler cache")?;

        let wrapper =
            session.write_temp_file("compiler_wrapper.sh", include_str!("../scripts/compiler_wrapper.sh"))?;
        let wrapped =
            session.script_without_echo(include_str!("../scripts/wrap_compilers.sh"), &[wrapper])?;
        wrapped.require_success("wrapping the compilers")?;
        session.set_env_verbatim("PREBAKE_COMPILE_REQUESTS", &self.requests_dir);
        session.set_env_verbatim("PREBAKE_COMPILE_REPLIES", &self.replies_dir);
        Ok(())
    }
}

/// Returns the name of the cache for the compilers that a sandbox with `trees` has.
fn cache_name(trees: &Trees) -> Result<String> {
    let Some(root) = root_tree(trees) else { return Ok("objects".into()) };
    // A layer's folder is named by the hash of its content.
    let layers: Vec<_> = root.content.layers().iter().map(|layer| layer.dir.parent()?.file_name()).collect();
    let hash = Sha256::digest(serde_json::to_vec(&(layers, root.content.hidden(), &root.mount.env))?);
    Ok(format!("objects-{}", hex::encode(&hash[..16])))
}
