//! The cache of wheels that all installs on a host share. It is a uv cache.
//!
//! An install runs untrusted code, so it can only read the shared cache. It gets a private uv cache, with links into
//! the shared one. Only a trusted sandbox, which runs nothing but prebake's own commands, writes to the shared cache.
//! The trusted sandbox runs `uv pip install --no-build` for exact versions from the user's package indexes.
//!
//! The shared cache is filled at two times. Before an install, it gets the *pins*: the requirements that name an exact
//! version, such as `six==1.16.0`. After the install, it gets any other wheels that the install downloaded by itself.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use prebake_api::{Access, Content, Context, DownloadSettings, HostMount, Result, Session};
use prebake_util::{Network, files};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::{cache_folder, ensure_folder, host_mount, is_cache_visible, start_trusted_sandbox, tools};
use crate::PYTHON_PATH;
use crate::index_settings::IndexSettings;
use crate::interpreter::Interpreter;
use crate::requirements::Pin;
use crate::scripts::NO_ARGUMENTS;

/// The folder of a uv cache that holds `pypi/NAME/VERSION-TAGS.http` and `index/HASH/NAME/VERSION-TAGS.http`.
const UV_WHEELS_FOLDER: &str = "wheels-v6";

/// One install's access to the shared wheel cache.
pub(crate) struct WheelCache {
    /// The folder that holds `bin/uv`.
    uv_prefix: String,
    shared_dir: String,
    private: PrivateCache,
    /// Where the private cache is saved if it has downloads that cannot be shared, such as sdists. Only an offline run
    /// of the same step with the same inputs reads this copy. That run executes the same untrusted code that wrote the
    /// copy, so the copy adds no risk.
    offline_copy: PathBuf,
    /// Whether the install's sandbox sees the shared cache. A sandbox on another machine does not.
    sees_shared_cache: bool,
    /// The wheels that the install downloaded by itself, as paths within its private cache.
    downloaded_wheels: Vec<String>,
    /// Whether the install built some package from source.
    built_from_source: bool,
}

impl WheelCache {
    /// Creates the private cache for a step with the parameters `params`, and downloads uv if needed.
    pub fn new(interpreter: &Interpreter, params: &Value, context: &dyn Context) -> Result<Self> {
        Ok(Self {
            uv_prefix: ensure_folder(&tools::uv_prefix(interpreter, context)?)?,
            shared_dir: cache_folder("wheels", context)?,
            private: PrivateCache::create(cache_folder("installs", context)?.as_ref())?,
            offline_copy: Path::new(&cache_folder("offline", context)?).join(inputs_digest(params, context)),
            sees_shared_cache: false,
            downloaded_wheels: Vec::new(),
            built_from_source: false,
        })
    }

    /// Returns the host's folders that the install's sandbox needs to see. A folder with `Access::Cache` is read-only,
    /// and is left out if the sandbox is on another machine.
    pub fn host_mounts(&self, context: &dyn Context) -> Vec<HostMount> {
        let mut host_mounts = vec![
            host_mount(&self.uv_prefix, Access::Read),
            host_mount(&self.shared_dir, Access::Cache),
            host_mount(&self.private.dir, Access::Write),
        ];
        if context.host().offline && self.offline_copy.is_dir() {
            host_mounts.push(HostMount { path: self.offline_copy.clone(), access: Access::Cache });
        }
        host_mounts
    }

    /// Points uv in the install's sandbox at the private cache, and fills that cache with what is already downloaded.
    pub fn connect(&mut self, session: &mut Session, context: &dyn Context) -> Result<()> {
        self.set_uv_variables(session, &self.private.dir);
        self.sees_shared_cache = is_cache_visible(session, &self.shared_dir)?;
        if !self.sees_shared_cache {
            return Ok(());
        }
        if context.host().offline {
            let script = r#"[[ ! -d $1 ]] || cp -a "$1/." "$UV_CACHE_DIR""#;
            session.script_without_echo(script, &[self.offline_copy.to_string_lossy()])?;
        }
        self.link_shared_wheels(session)
    }

    /// Downloads pinned wheels into the shared cache, so that the install finds them there.
    pub fn prefetch(&self, pins: &[Pin], session: &mut Session, context: &mut dyn Context) -> Result<()> {
        let missing: BTreeSet<_> = pins.iter().filter(|pin| !self.is_in_shared_cache(pin)).cloned().collect();
        if !self.sees_shared_cache || context.host().offline || missing.is_empty() {
            return Ok(());
        }
        self.download_to_shared_cache(&missing, context)?;
        self.link_shared_wheels(session)
    }

    /// Removes the private cache's links into the shared cache, and records what the install downloaded by itself.
    pub fn disconnect(&mut self, session: &mut Session) -> Result<()> {
        if !self.sees_shared_cache {
            return Ok(());
        }
        let output =
            session.script_without_echo(include_str!("../scripts/list_downloads.sh"), NO_ARGUMENTS)?.text;
        let wheels = output.lines().filter_map(|line| line.strip_prefix("downloaded "));
        self.downloaded_wheels = wheels.filter(|path| files::stays_inside(path)).map(str::to_owned).collect();
        self.built_from_source = output.lines().any(|line| line == "some packages were built from source");
        Ok(())
    }

    /// Makes what this install downloaded available to later installs. The install's sandbox must have ended.
    pub fn save_downloads(self, context: &mut dyn Context) -> Result<()> {
        if context.host().offline {
            return Ok(());
        }
        let pins: BTreeSet<_> = self.downloaded_wheels.iter().filter_map(|path| pin_of_wheel(path)).collect();
        if !pins.is_empty() {
            self.download_to_shared_cache(&pins, context)?;
        }
        let all_shared =
            self.downloaded_wheels.iter().all(|path| Path::new(&self.shared_dir).join(path).exists());
        if self.built_from_source || !all_shared {
            let _lock = files::lock(&self.offline_copy.with_extension("lock"), context.cancel())?;
            files::remove_all(&self.offline_copy)?;
            fs_err::rename(&self.private.dir, &self.offline_copy)?;
        }
        Ok(())
    }

    fn set_uv_variables(&self, session: &mut Session, cache_dir: &str) {
        session.set_env_verbatim("PREBAKE_UV", &format!("{}/bin/uv", self.uv_prefix));
        session.set_env_verbatim("UV_CACHE_DIR", cache_dir);
        // With hard links, a write to an installed file would change the cache.
        session.set_env_verbatim("UV_LINK_MODE", "copy");
    }

    fn link_shared_wheels(&self, session: &mut Session) -> Result<()> {
        session.script_without_echo(include_str!("../scripts/link_wheels.sh"), &[&self.shared_dir]).map(drop)
    }

    /// Returns whether the shared cache has a wheel of `pin`, from any index and for any platform.
    fn is_in_shared_cache(&self, pin: &Pin) -> bool {
        let list = |dir: PathBuf| std::fs::read_dir(dir).into_iter().flatten().flatten();
        let wheels = Path::new(&self.shared_dir).join(UV_WHEELS_FOLDER);
        let indexes = list(wheels.join("index")).map(|entry| entry.path()).chain([wheels.join("pypi")]);
        indexes.flat_map(|index| list(index.join(&pin.name))).any(|entry| {
            let name = entry.file_name().to_string_lossy().into_owned();
            name.starts_with(&format!("{}-", pin.version)) && name.ends_with(".http")
        })
    }

    /// Downloads the wheels of `pins` in a trusted sandbox. A pin that has no wheel is skipped: the install itself then
    /// builds that package, or reports what is wrong.
    fn download_to_shared_cache(&self, pins: &BTreeSet<Pin>, context: &mut dyn Context) -> Result<()> {
        let settings = IndexSettings::of_user();
        let mut host_mounts = settings.host_mounts();
        host_mounts
            .extend([host_mount(&self.uv_prefix, Access::Read), host_mount(&self.shared_dir, Access::Write)]);
        let mut session = start_trusted_sandbox(Network::On, &host_mounts, context)?;
        settings.apply(&mut session)?;
        self.set_uv_variables(&mut session, &self.shared_dir);
        let pin_lines: String = pins.iter().map(|pin| format!("{pin}\n")).collect();
        let pins_file = session.write_temp_file("pins.txt", pin_lines)?;
        let python = session.resolve_mount_paths(&format!("{PYTHON_PATH}/bin/python"));
        session
            .script_without_echo(include_str!("../scripts/fetch_wheels.sh"), &[python, pins_file])
            .map(drop)
    }
}

/// Reads the name and the version from the path of a wheel in a uv cache. Untrusted code chose the path, so
/// [`Pin::parse`] checks both values.
fn pin_of_wheel(path: &str) -> Option<Pin> {
    match path.split('/').collect::<Vec<_>>()[..] {
        [_, "pypi", name, file_name] | [_, "index", _, name, file_name] => {
            Pin::parse(&format!("{name}=={}", file_name.split_once('-')?.0))
        }
        _ => None,
    }
}

/// Returns a digest of a step's parameters and of its "trees", the folders that it mounts. Together they decide which
/// untrusted code the step runs. The digest stays the same if prebake's cache of built files moves to another path.
fn inputs_digest(params: &Value, context: &dyn Context) -> String {
    let trees = context.trees().iter().map(|(name, tree)| {
        let content = match &tree.content {
            Content::Host(dir) => json!(dir.file_name()),
            Content::Layers { layers, hidden } => {
                // A layer is a stored folder with the files that one step changed. The name of its parent folder is a
                // digest of those files.
                let digests: Vec<_> = layers.iter().map(|layer| layer.dir.parent()?.file_name()).collect();
                let hidden: Vec<_> = hidden.iter().map(|path| path.as_os_str()).collect();
                json!([digests, hidden])
            }
        };
        json!([name, tree.mount.env, tree.mount.script_before_store, content])
    });
    let inputs = json!([params, trees.collect::<Vec<_>>()]);
    hex::encode(Sha256::digest(inputs.to_string()))
}

/// The uv cache of one install, which is removed when this value is dropped. It lies beside the shared caches, so that
/// it can become the offline copy by a rename, with no copying.
struct PrivateCache {
    dir: String,
    _lock: files::Lock,
}

impl PrivateCache {
    /// Creates an empty folder in `parent`. The folder's name is the lowest number that no running install has locked.
    /// Because numbers are reused, a folder that a killed install left behind is cleared by a later install.
    fn create(parent: &Path) -> Result<Self> {
        let mut number = 0;
        loop {
            let dir = parent.join(number.to_string());
            if let Some(lock) = files::try_lock(&dir.with_extension("lock"))? {
                files::remove_all(&dir)?;
                return Ok(Self { dir: ensure_folder(&dir)?, _lock: lock });
            }
            number += 1;
        }
    }
}

impl Drop for PrivateCache {
    fn drop(&mut self) {
        let _ = files::remove_all(self.dir.as_ref());
    }
}
