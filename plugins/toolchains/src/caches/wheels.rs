//! The shared cache of wheels, in uv's format.
//!
//! An install gets a private cache that refers to the shared one, which is read-only for it. The shared cache is filled
//! by `uv pip install --no-build` of exact versions from the user's indexes: before an install for the versions that
//! are pinned, and after it for the other wheels that it took.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use prebake_api::{Access, Content, Context, Result, Session, Share};
use prebake_util::files;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::{folder, sees, share, shared_folder, trusted_sandbox};
use crate::PYTHON;
use crate::interpreter::Interpreter;
use crate::requirements::Pin;
use crate::settings::Settings;

/// The folder of uv's cache that has `pypi/NAME/VERSION-TAGS.http` and `index/HASH/NAME/VERSION-TAGS.http`.
const WHEELS: &str = "wheels-v6";

pub(crate) struct WheelCache {
    /// The prefix whose `bin` holds uv.
    uv: String,
    shared: String,
    private: PrivateCache,
    /// Where the private cache is kept if it has downloads that cannot be shared, such as sdists. Only an offline
    /// run of the same step on the same trees reads it, and that runs the same foreign code anyway.
    for_offline: PathBuf,
    /// Whether the install's sandbox sees the shared cache.
    in_use: bool,
}

/// What an install added to its private cache.
#[derive(Default)]
pub(crate) struct Downloads {
    /// The paths of wheels, relative to the cache.
    wheels: Vec<String>,
    has_sources: bool,
}

impl WheelCache {
    /// `params` are the step's parameters.
    pub fn new(interpreter: &Interpreter, params: &Value, context: &dyn Context) -> Result<Self> {
        let for_offline = Path::new(&shared_folder("offline", context)?).join(fingerprint(params, context));
        Ok(Self {
            uv: folder(&crate::tools::uv(interpreter, context)?)?,
            shared: shared_folder("wheels", context)?,
            private: PrivateCache::take(shared_folder("installs", context)?.as_ref())?,
            for_offline,
            in_use: false,
        })
    }

    /// What the install's sandbox needs to see.
    pub fn shares(&self, context: &dyn Context) -> Vec<Share> {
        let mut shares = vec![
            share(&self.uv, Access::Read),
            share(&self.shared, Access::Cache),
            share(&self.private.path, Access::Write),
        ];
        if context.host().offline && self.for_offline.is_dir() {
            shares.push(Share { path: self.for_offline.clone(), access: Access::Cache });
        }
        shares
    }

    /// Sets uv up in the install's sandbox.
    pub fn open(&mut self, session: &mut Session, context: &dyn Context) -> Result<()> {
        self.set_variables(session, &self.private.path);
        self.in_use = sees(session, &self.shared)?;
        if self.in_use && context.host().offline {
            let script = r#"[[ ! -d $1 ]] || cp -a "$1/." "$UV_CACHE_DIR""#;
            session.quiet_script(script, &[self.for_offline.to_string_lossy()])?;
        }
        self.link(session)
    }

    /// Downloads pinned wheels into the shared cache, so that the install finds them there.
    pub fn prefetch(&self, pins: &[Pin], session: &mut Session, context: &mut dyn Context) -> Result<()> {
        let missing: BTreeSet<_> = pins.iter().filter(|pin| !self.has(pin)).cloned().collect();
        if !self.in_use || context.host().offline || missing.is_empty() {
            return Ok(());
        }
        self.fetch(&missing, context)?;
        self.link(session)
    }

    /// Asks the install's sandbox what it downloaded, and has it remove its links.
    pub fn close(&self, session: &mut Session) -> Result<Downloads> {
        if !self.in_use {
            return Ok(Downloads::default());
        }
        let text = session.quiet_script(include_str!("../scripts/list_downloads.sh"), &[""; 0])?.text;
        let wheels = text.lines().filter_map(|line| line.strip_prefix("downloaded "));
        Ok(Downloads {
            wheels: wheels.filter(|path| files::stays_inside(path)).map(str::to_owned).collect(),
            has_sources: text.lines().any(|line| line == "some packages were built from source"),
        })
    }

    /// Makes the downloads available to later installs. The install's sandbox must have ended.
    pub fn save(self, downloads: &Downloads, context: &mut dyn Context) -> Result<()> {
        if context.host().offline {
            return Ok(());
        }
        let pins: BTreeSet<_> = downloads.wheels.iter().filter_map(|path| pin_of(path)).collect();
        if !pins.is_empty() {
            self.fetch(&pins, context)?;
        }
        let all_shared = downloads.wheels.iter().all(|path| Path::new(&self.shared).join(path).exists());
        if downloads.has_sources || !all_shared {
            let _lock = files::lock(&self.for_offline.with_extension("lock"), context.cancel())?;
            files::remove_all(&self.for_offline)?;
            fs_err::rename(&self.private.path, &self.for_offline)?;
        }
        Ok(())
    }

    fn set_variables(&self, session: &mut Session, cache: &str) {
        session.set_text("PREBAKE_UV", &format!("{}/bin/uv", self.uv));
        session.set_text("UV_CACHE_DIR", cache);
        // A hard link would let a write to the installed file change the cache.
        session.set_text("UV_LINK_MODE", "copy");
    }

    fn link(&self, session: &mut Session) -> Result<()> {
        if self.in_use {
            session.quiet_script(include_str!("../scripts/link_wheels.sh"), &[&self.shared])?;
        }
        Ok(())
    }

    fn has(&self, pin: &Pin) -> bool {
        let list = |dir: PathBuf| std::fs::read_dir(dir).into_iter().flatten().flatten();
        let wheels = Path::new(&self.shared).join(WHEELS);
        let indexes = list(wheels.join("index")).map(|entry| entry.path()).chain([wheels.join("pypi")]);
        indexes.flat_map(|index| list(index.join(&pin.name))).any(|entry| {
            let name = entry.file_name().to_string_lossy().into_owned();
            name.starts_with(&format!("{}-", pin.version)) && name.ends_with(".http")
        })
    }

    /// A pin that has no wheel is passed over: the install itself builds it, or reports what is wrong.
    fn fetch(&self, pins: &BTreeSet<Pin>, context: &mut dyn Context) -> Result<()> {
        let settings = Settings::of_user();
        let mut shares = settings.shares();
        shares.extend([share(&self.uv, Access::Read), share(&self.shared, Access::Write)]);
        let mut session = trusted_sandbox(true, &shares, context)?;
        settings.apply(&mut session)?;
        self.set_variables(&mut session, &self.shared);
        let list = session.put("pins.txt", pins.iter().map(|pin| format!("{pin}\n")).collect::<String>())?;
        let python = session.locate(&format!("{}/bin/python", PYTHON.1));
        session.quiet_script(include_str!("../scripts/fetch_wheels.sh"), &[python, list])?;
        Ok(())
    }
}

/// Reads the name and version from the path of a wheel in the cache. The path comes from foreign code.
fn pin_of(path: &str) -> Option<Pin> {
    let (["pypi", name, file] | ["index", _, name, file]) = path.split('/').skip(1).collect::<Vec<_>>()[..]
    else {
        return None;
    };
    Pin::parse(&format!("{name}=={}", file.split_once('-')?.0))
}

/// A digest of all that decides which foreign code a step runs. It is the same in every store.
fn fingerprint(params: &Value, context: &dyn Context) -> String {
    let trees = context.trees().iter().map(|(name, tree)| {
        let content = match &tree.content {
            Content::Host(dir) => json!(dir.file_name()),
            Content::Layers { layers, hidden } => {
                // The folder around a layer's files is named by a digest of them.
                let digests: Vec<_> = layers.iter().map(|layer| layer.dir.parent()?.file_name()).collect();
                let hidden: Vec<_> = hidden.iter().map(|path| path.as_os_str()).collect();
                json!([digests, hidden])
            }
        };
        json!([name, tree.mount.env, tree.mount.before_keep, content])
    });
    let inputs = json!([params, trees.collect::<Vec<_>>()]);
    hex::encode(Sha256::digest(inputs.to_string()))
}

/// An empty folder for one install. It lies beside the shared caches, so that it can be kept by renaming it.
struct PrivateCache {
    path: String,
    _lock: files::Lock,
}

impl PrivateCache {
    /// Takes the first name that is free, which also clears away what a killed install left.
    fn take(parent: &Path) -> Result<Self> {
        let mut number = 0;
        loop {
            let path = parent.join(number.to_string());
            if let Some(lock) = files::try_lock(&path.with_extension("lock"))? {
                files::remove_all(&path)?;
                return Ok(Self { path: folder(&path)?, _lock: lock });
            }
            number += 1;
        }
    }
}

impl Drop for PrivateCache {
    fn drop(&mut self) {
        let _ = files::remove_all(self.path.as_ref());
    }
}
