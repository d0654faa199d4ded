//! The backend `local`, which runs commands among the host's own files and mounts nothing.
//!
//! The sandbox gets a private copy of each tree (a stored folder, such as a checkout or a virtual environment). A copy
//! is not at the tree's mount path, such as `/testbed`. So that path is "relocated": it is rewritten to the copy's
//! real path in files and commands, and rewritten back before any file is stored.

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use prebake_api::{
    Backend, CancelToken, Changes, ChangesRequest, Command, Content, Defaults, Entry, Io, ReadChanges,
    Result, Sandbox, SandboxSpec, fail,
};
use prebake_util::Relocation;
use serde_json::{Map, Value};

use crate::isolation::{Isolation, SetupError};
use crate::resident::ResidentProcess;
use crate::snapshot::{self, PRIVATE_FOLDER};

/// Relocating a file reads all of it into memory. A file above this size is assumed to be data, and is not changed.
const MAX_RELOCATED_FILE_BYTES: u64 = 256 << 20;

pub(crate) struct Local;

struct LocalSandbox {
    /// The helper process that starts each command.
    resident: ResidentProcess,
    /// Maps each tree's mount path to its real path.
    relocation: Relocation,
    /// The folder of each tree's copy, by the tree's name.
    copies: BTreeMap<String, PathBuf>,
    /// The copies whose files contain mount paths. These paths are relative to `scratch`.
    relocated_copies: Vec<PathBuf>,
    /// The temporary folder that holds all of the sandbox's files.
    scratch: PathBuf,
    /// The folder into which [`Sandbox::put`] writes.
    inbox: PathBuf,
    warnings: Vec<String>,
    reaches_network: bool,
}

impl Backend for Local {
    fn name(&self) -> &'static str {
        "local"
    }

    fn check_options(&self, options: &Map<String, Value>) -> Result<Vec<String>> {
        Ok(options.keys().cloned().collect())
    }

    fn defaults(&self) -> Defaults {
        Defaults { cwd: "", interpreter: &["/bin/sh", "-c"], ..Defaults::default() }
    }

    fn start(&self, spec: &SandboxSpec<'_>) -> Result<Box<dyn Sandbox>> {
        let scratch = fs_err::canonicalize(spec.scratch)?;
        snapshot::create_private_folder(spec)?;
        let mut relocation = Relocation::default();
        let mut copies = BTreeMap::new();
        let mut relocated_copies = Vec::new();
        for (name, tree) in spec.trees {
            if let Content::Host(folder) = &tree.content {
                relocation.add(&tree.mount.at, folder);
                continue;
            }
            let copy = Path::new(PRIVATE_FOLDER).join("root").join(tree.mount.at.trim_start_matches('/'));
            relocation.add(&tree.mount.at, &scratch.join(&copy));
            copies.insert(name.clone(), scratch.join(&copy));
            if tree.mount.relocate {
                relocated_copies.push(copy);
            }
        }
        for (name, copy) in &copies {
            let tree = &spec.trees[name];
            if spec.snapshot.is_none() {
                tree.copy_to(copy, Some(&relocation), spec.cancel)?;
            } else if tree.mount.relocate {
                relocate_files(copy, &relocation)?;
            }
        }
        let inbox = scratch.join("inbox");
        fs_err::create_dir_all(&inbox)?;

        let (mut resident, isolation) = start_resident(spec, &scratch.join(PRIVATE_FOLDER))?;
        // In a new PID namespace, the resident process is a child of the process that was spawned.
        let resident_depth = if let Isolation::NetworkAndProcesses { .. } = isolation { 1 } else { 0 };
        resident.enforce_limits(spec, resident_depth)?;
        let reaches_network = matches!(isolation, Isolation::Inherited);
        // Commands can write anywhere, but only a task's own files can be measured. A plain sandbox has no task.
        let enforced_limits: &[_] =
            if spec.plain.is_some() { &["memory", "processes"] } else { &["memory", "processes", "disk"] };
        let mut warnings = spec.limits.unheld(self.name(), enforced_limits);
        if !spec.network {
            let weakness = if reaches_network { "cannot turn the network off" } else { "hides no files" };
            warnings.push(format!("the local backend {weakness}, and commands can reach all of your files"));
        }
        Ok(Box::new(LocalSandbox {
            resident,
            relocation,
            copies,
            relocated_copies,
            scratch,
            inbox,
            warnings,
            reaches_network,
        }))
    }
}

/// Starts the helper process that runs the commands, and also returns the isolation that it got. If the network is to
/// be off, that is the strongest isolation that the host allows.
fn start_resident(spec: &SandboxSpec<'_>, private_folder: &Path) -> Result<(ResidentProcess, Isolation)> {
    let home = private_folder.join("home");
    let tmp = private_folder.join("tmp");
    fs_err::create_dir_all(&home)?;
    fs_err::create_dir_all(&tmp)?;
    let max_processes = spec.limits.or(spec.default_limits).processes;
    let mut isolation =
        if spec.network { Isolation::Inherited } else { Isolation::NetworkAndProcesses { max_processes } };
    loop {
        // A process that failed may be half way into its namespaces, so each attempt needs a new one.
        let mut command = ResidentProcess::command();
        match spec.plain {
            Some(_) => command.envs(std::env::vars_os()),
            None => command.env("HOME", &home).env("TMPDIR", &tmp),
        };
        let resident = ResidentProcess::spawn(&mut command)?;
        let Err(error) = resident.isolate(&isolation) else { return Ok((resident, isolation)) };
        isolation = match (error, isolation) {
            (SetupError::NamespacesDenied(_), Isolation::NetworkAndProcesses { .. }) => Isolation::Network,
            (SetupError::NamespacesDenied(_), Isolation::Network) => Isolation::Inherited,
            (error, _) => fail!("cannot start a local sandbox: {}", error.into_message()),
        };
    }
}

impl Sandbox for LocalSandbox {
    fn warnings(&self) -> &[String] {
        &self.warnings
    }

    fn reaches_network(&self) -> bool {
        self.reaches_network
    }

    fn locate(&self, text: &str) -> String {
        self.relocation.text(text)
    }

    fn put(&mut self, name: &str, content: &[u8]) -> Result<String> {
        let path = self.inbox.join(name);
        prebake_util::files::replace(&path, content)?;
        Ok(path.to_string_lossy().into())
    }

    fn run(&mut self, command: &Command, io: Io<'_>, cancel: &CancelToken) -> Result<i32> {
        self.resident.run(command, io, cancel)
    }

    fn snapshot(&mut self, to: &Path, cancel: &CancelToken) -> Result<()> {
        self.resident.while_paused(|| snapshot::take(&self.scratch, to, cancel))?;
        for copy in &self.relocated_copies {
            relocate_files(&to.join(copy), &self.relocation.reversed())?;
        }
        Ok(())
    }

    fn changes(
        &mut self,
        request: &ChangesRequest<'_>,
        read: ReadChanges<'_>,
        _: &CancelToken,
    ) -> Result<()> {
        let Some(copy) = self.copies.get(request.tree) else {
            fail!("the sandbox has no writable tree `{}`", request.tree)
        };
        self.resident.while_paused(|| read(&Changes::whole(copy.clone())))
    }

    /// Rewrites real paths back to mount paths, so that the stored files equal those from any other backend.
    fn finish(self: Box<Self>) -> Result<BTreeMap<String, Changes>> {
        drop(self.resident);
        let to_mount_paths = self.relocation.reversed();
        for copy in self.copies.values() {
            relocate_files(copy, &to_mount_paths)?;
        }
        Ok(self.copies.into_iter().map(|(name, copy)| (name, Changes::whole(copy))).collect())
    }
}

fn relocate_files(folder: &Path, relocation: &Relocation) -> Result<()> {
    for entry in Entry::list(folder)?.values() {
        let is_readable = entry.meta.mode() & 0o400 != 0;
        if is_readable && entry.meta.len() <= MAX_RELOCATED_FILE_BYTES {
            relocation.in_place(&entry.source, &entry.meta)?;
        }
    }
    Ok(())
}
