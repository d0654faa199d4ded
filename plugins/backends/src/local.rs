//! The backend `local`, which runs commands directly on the host's file system and mounts nothing.
//!
//! A *tree* is a cached folder, such as a checkout or a virtual environment. Other backends mount a tree at a fixed
//! path, such as `/testbed`. This backend copies the tree to a private folder instead. It then *relocates* the tree: it
//! replaces `/testbed` with the copy's path in files and commands. The replacement is undone before a file is cached.

use std::path::Path;

use prebake_api::{Backend, Content, Defaults, Result, Sandbox, SandboxSpec, fail};
use prebake_util::Relocation;
use serde_json::{Map, Value};

use crate::isolation::{Isolation, SetupError};
use crate::layout::{Layout, TreeWrites};
use crate::resident::ResidentProcess;
use crate::sandbox::{HostSandbox, relocate_files};
use crate::snapshot::{self, PRIVATE_FOLDER};

pub(crate) struct Local;

impl Backend for Local {
    fn name(&self) -> &'static str {
        "local"
    }

    /// Returns the options that this backend does not use, which is all of them.
    fn check_options(&self, options: &Map<String, Value>) -> Result<Vec<String>> {
        Ok(options.keys().cloned().collect())
    }

    fn defaults(&self) -> Defaults {
        Defaults { cwd: "", interpreter: &["/bin/sh", "-c"], ..Defaults::default() }
    }

    fn start(&self, spec: &SandboxSpec<'_>) -> Result<Box<dyn Sandbox>> {
        // Nothing is mounted, so the layout only records where the sandbox's files are.
        let mut layout = Layout { scratch: fs_err::canonicalize(spec.scratch)?, ..Layout::default() };
        // The inbox is the folder through which the host passes files to the sandbox.
        layout.inbox_in_sandbox = layout.inbox_on_host().to_string_lossy().into();
        fs_err::create_dir_all(layout.inbox_on_host())?;
        snapshot::create_private_folder(spec)?;
        let mut relocation = Relocation::default();
        let mut relocated_copies = Vec::new();
        for (name, tree) in spec.trees {
            if let Content::Host(folder) = &tree.content {
                relocation.add(&tree.mount.path, folder);
                continue;
            }
            let copy = Path::new(PRIVATE_FOLDER).join("root").join(tree.mount.path.trim_start_matches('/'));
            relocation.add(&tree.mount.path, layout.scratch.join(&copy));
            layout.tree_writes.insert(name.clone(), TreeWrites::FullCopy(layout.scratch.join(&copy)));
            if tree.mount.relocate {
                relocated_copies.push(copy);
            }
        }
        // Copying starts only once all real paths are known, because the files of one tree may contain the mount path
        // of another tree.
        for (name, tree) in spec.trees {
            let Some(TreeWrites::FullCopy(copy)) = layout.tree_writes.get(name) else { continue };
            if spec.snapshot.is_none() {
                tree.copy_to(copy, Some(&relocation), spec.cancel)?;
            } else if tree.mount.relocate {
                relocate_files(copy, &relocation)?;
            }
        }

        // The resident process is the helper that lives as long as the sandbox, and starts each command.
        let (mut resident, isolation) = start_resident(spec, &layout.scratch.join(PRIVATE_FOLDER))?;
        // At depth 0, the resident process is the one that prebake spawned. At depth 1 it is a child of that process,
        // because entering a new PID namespace takes a fork.
        let resident_depth = if let Isolation::NetworkAndProcesses { .. } = isolation { 1 } else { 0 };
        resident.enforce_limits(spec, resident_depth)?;
        let reaches_network = matches!(isolation, Isolation::Inherited);
        layout.uses_host_network = reaches_network;

        // A sandbox usually holds the files of a row (one task of a dataset). The disk limit covers only those files,
        // because writes elsewhere on the host cannot be measured. A standalone sandbox belongs to no row, and so has
        // no disk limit.
        let is_standalone = spec.cwd_without_row.is_some();
        let enforced_limits: &[_] =
            if is_standalone { &["memory", "processes"] } else { &["memory", "processes", "disk"] };
        let mut warnings = spec.limits.unenforced_warnings(self.name(), enforced_limits);
        if !spec.allows_network {
            let weakness = if reaches_network { "cannot turn the network off" } else { "hides no files" };
            warnings.push(format!("the local backend {weakness}, and commands can reach all of your files"));
        }
        Ok(Box::new(HostSandbox {
            resident,
            layout,
            relocation: Some(relocation),
            relocated_copies,
            warnings,
        }))
    }
}

/// Starts the helper process that runs the commands, and also returns the isolation that it got. If the network is to
/// be off, the process gets the strongest isolation that the host allows.
fn start_resident(spec: &SandboxSpec<'_>, private_folder: &Path) -> Result<(ResidentProcess, Isolation)> {
    let home = private_folder.join("home");
    let tmp = private_folder.join("tmp");
    fs_err::create_dir_all(&home)?;
    fs_err::create_dir_all(&tmp)?;
    let max_processes = spec.limits.or(spec.default_limits).processes;
    let mut isolation = if spec.allows_network {
        Isolation::Inherited
    } else {
        Isolation::NetworkAndProcesses { max_processes }
    };
    loop {
        // Each attempt starts a new process, because a failed process may already have entered some namespaces.
        let mut command = ResidentProcess::command();
        // `cwd_without_row` is set only for a standalone sandbox, which inherits the user's environment variables.
        match spec.cwd_without_row {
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
