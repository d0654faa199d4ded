//! What a native sandbox's file system is made of. The root starts empty, so only this list is visible.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};

use prebake_api::{Access, Content, Result, SandboxSpec, Share, Tree};
use serde::{Deserialize, Serialize};

use crate::snapshot::OWN;

pub(crate) const HOME: &str = "/root";
const INBOX: &str = "/run/prebake";
pub(crate) const HOSTNAME: &str = "sandbox";

/// The host's programs and libraries.
const SYSTEM: &[&str] =
    &["/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64", "/libx32", "/sys/devices/system/cpu"];

/// The rest of `/etc` may hold keys, password hashes and index credentials.
const ETC: &[&str] = &[
    "alternatives",
    "ca-certificates",
    "crypto-policies",
    "fonts",
    "ld.so.cache",
    "ld.so.conf",
    "ld.so.conf.d",
    "locale.alias",
    "mime.types",
    "os-release",
    "pki/ca-trust",
    "pki/tls/cert.pem",
    "pki/tls/certs",
    "protocols",
    "services",
    "ssl/cert.pem",
    "ssl/certs",
    "ssl/openssl.cnf",
    "terminfo",
    "texmf",
];
const NETWORK_ETC: &[&str] = &["resolv.conf", "gai.conf"];

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Layout {
    pub(crate) scratch: PathBuf,
    pub(crate) network: bool,
    pub(crate) inbox_at: String,
    /// The most that the root folder may hold, which is in memory.
    pub(crate) memory: Option<u64>,
    pub(crate) max_processes: Option<NonZeroU32>,
    /// In order: a later one may lie inside an earlier one.
    pub(crate) items: Vec<(PathBuf, Item)>,
    /// The larger parts of `scratch`.
    #[serde(skip)]
    pub(crate) folders: Vec<PathBuf>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Item {
    Bind {
        source: PathBuf,
        writable: bool,
    },
    /// `lowers` has the lowest first. File names need not be UTF-8, so `hidden` holds raw ones.
    Overlay {
        lowers: Vec<PathBuf>,
        hidden: Vec<OsString>,
        upper: PathBuf,
        work: PathBuf,
    },
    Link(PathBuf),
    /// Another name for a folder, given by its path on the host and in the sandbox. It is left out if its place is
    /// taken or cannot be written.
    Alias(PathBuf, PathBuf),
    /// An empty file or folder over a masked path below an alias. Only an alias that is a second mount needs it.
    Cover(PathBuf),
    File(String),
    /// An empty folder in memory.
    Mask,
}

/// Where a tree's changes end up.
pub(crate) enum Writable {
    Upper(PathBuf),
    Copy(PathBuf),
}

/// The folder that takes the changes to the tree of this index, in a sandbox's scratch folder or in a snapshot.
pub(super) fn tree_folder(scratch: &Path, index: usize, overlay: bool) -> PathBuf {
    scratch.join(OWN).join(format!("{}-{index}", if overlay { "upper" } else { "copy" }))
}

impl Layout {
    pub(crate) fn new(spec: &SandboxSpec<'_>, overlay: bool) -> Result<(Self, BTreeMap<String, Writable>)> {
        let (mut layout, writable) = Self::over_a_system(spec, overlay, INBOX)?;
        let rest = std::mem::take(&mut layout.items);
        layout.add_system(spec)?;
        layout.items.extend(rest);
        // A sandbox with no trees is a trial of this host, and must show whether overlays work.
        if spec.trees.is_empty() && overlay {
            let trial = Tree {
                mount: prebake_api::Mount { at: "/mnt".into(), ..Default::default() },
                content: Content::default(),
            };
            layout.add_tree(&trial, spec.scratch.join("trial"), overlay, spec)?;
        }
        Ok((layout, writable))
    }

    /// All but the programs, the libraries and most of `/etc`.
    pub(crate) fn over_a_system(
        spec: &SandboxSpec<'_>,
        overlay: bool,
        inbox_at: &str,
    ) -> Result<(Self, BTreeMap<String, Writable>)> {
        let mut layout = Self {
            scratch: spec.scratch.to_owned(),
            network: spec.network,
            inbox_at: inbox_at.into(),
            // These files come on top of the processes' own memory, and the default leaves no room for twice as much.
            memory: spec
                .limits
                .memory
                .map(|size| size.0)
                .or(spec.default_limits.memory.map(|size| size.0 / 4)),
            max_processes: spec.limits.or(spec.default_limits).processes,
            items: Vec::new(),
            folders: Vec::new(),
        };
        layout.hide_secrets(spec);
        let mut hosts = format!("127.0.0.1 localhost {HOSTNAME}\n::1 localhost\n");
        if spec.network {
            hosts += &std::fs::read_to_string("/etc/hosts").unwrap_or_default();
        }
        layout.add("/etc/hosts", Item::File(hosts));
        // On disk, since builds can outgrow memory.
        let own = spec.scratch.join(OWN);
        layout.folders.push(own.clone());
        for (at, source) in [("/tmp", own.join("tmp")), (HOME, own.join("home"))] {
            fs_err::create_dir_all(&source)?;
            layout.add(at, Item::Bind { source, writable: true });
        }
        fs_err::create_dir_all(layout.inbox())?;
        layout.add(inbox_at, Item::Bind { source: layout.inbox(), writable: false });

        let mut shares = spec.shares.to_vec();
        shares.sort();
        shares.dedup();
        for Share { path, access } in shares {
            layout.add(path.clone(), Item::Bind { source: path, writable: access == Access::Write });
        }

        let mut writable = BTreeMap::new();
        for (index, (name, tree)) in spec.trees.iter().enumerate() {
            let dir = tree_folder(spec.scratch, index, overlay);
            writable.extend(layout.add_tree(tree, dir, overlay, spec)?.map(|place| (name.clone(), place)));
        }
        Ok((layout, writable))
    }

    pub(crate) fn inbox(&self) -> PathBuf {
        self.scratch.join("inbox")
    }

    fn add(&mut self, at: impl Into<PathBuf>, item: Item) {
        self.items.push((at.into(), item));
    }

    fn add_system(&mut self, spec: &SandboxSpec<'_>) -> Result<()> {
        for path in SYSTEM.iter().map(Path::new) {
            match std::fs::read_link(path) {
                Ok(target) => self.add(path, Item::Link(target)),
                Err(_) if path.exists() => {
                    self.add(path, Item::Bind { source: path.into(), writable: false })
                }
                Err(_) => {}
            }
        }
        self.add_etc(spec, 0, 0);
        // A link to `/tmp` would give another real path to a store or a download folder that lies below it.
        let source = spec.scratch.join(OWN).join("var-tmp");
        fs_err::create_dir_all(&source)?;
        self.add("/var/tmp", Item::Bind { source, writable: true });
        Ok(())
    }

    /// Adds the parts of `/etc` that programs need, for commands that run with these ids.
    pub(crate) fn add_etc(&mut self, spec: &SandboxSpec<'_>, user: u32, group: u32) {
        let etc = ETC
            .iter()
            .chain(NETWORK_ETC.iter().filter(|_| spec.network))
            .map(|name| Path::new("/etc").join(name));
        for path in etc.filter(|path| path.exists()) {
            self.add(path.clone(), Item::Bind { source: path, writable: false });
        }
        let mut users =
            format!("root:x:0:0:root:{HOME}:/bin/bash\nnobody:x:65534:65534:nobody:/:/bin/false\n");
        if user != 0 {
            users += &format!("user:x:{user}:{group}:user:{HOME}:/bin/bash\n");
        }
        let mut groups = String::from("root:x:0:\nnogroup:x:65534:\n");
        if group != 0 {
            groups += &format!("user:x:{group}:\n");
        }
        self.add("/etc/passwd", Item::File(users));
        self.add("/etc/group", Item::File(groups));
        self.add("/etc/nsswitch.conf", Item::File("passwd: files\ngroup: files\nhosts: files dns\n".into()));
        self.add("/etc/localtime", Item::Link("/usr/share/zoneinfo/Etc/UTC".into()));
    }

    fn hide_secrets(&mut self, spec: &SandboxSpec<'_>) {
        for secret in spec.secret.iter().filter_map(|path| path.canonicalize().ok()) {
            // Some service accounts have a system folder itself as their home.
            let is_system = || {
                SYSTEM
                    .iter()
                    .any(|system| Path::new(system).canonicalize().is_ok_and(|system| system == secret))
            };
            if SYSTEM.iter().any(|system| secret.starts_with(system)) && !is_system() {
                self.add(secret, Item::Mask);
            }
        }
    }

    fn add_tree(
        &mut self,
        tree: &Tree,
        dir: PathBuf,
        overlay: bool,
        spec: &SandboxSpec<'_>,
    ) -> Result<Option<Writable>> {
        let at = &tree.mount.at;
        Ok(match &tree.content {
            Content::Host(source) => {
                self.add(at, Item::Bind { source: source.clone(), writable: false });
                // What was installed in that folder has the folder's own path built in.
                self.add(tree.own_path().unwrap_or(source), Item::Alias(source.clone(), at.into()));
                for (path, empty) in tree.masks(spec.scratch)? {
                    self.add(Path::new(at).join(path), Item::Bind { source: empty.clone(), writable: false });
                    self.add(tree.own_path().unwrap_or(source).join(path), Item::Cover(empty));
                }
                None
            }
            Content::Layers { layers, hidden } if overlay => {
                let work = spec.scratch.join(format!("work-{}", self.items.len()));
                [&dir, &work].into_iter().try_for_each(fs_err::create_dir_all)?;
                self.folders.push(work.clone());
                let lowers = layers.iter().map(|layer| layer.dir.clone()).collect();
                let hidden = hidden.iter().map(|path| path.clone().into()).collect();
                self.add(at, Item::Overlay { lowers, hidden, upper: dir.clone(), work });
                Some(Writable::Upper(dir))
            }
            Content::Layers { .. } => {
                if spec.snapshot.is_none() {
                    tree.copy_to(&dir, None, spec.cancel)?;
                }
                self.add(at, Item::Bind { source: dir.clone(), writable: true });
                Some(Writable::Copy(dir))
            }
        })
    }
}
