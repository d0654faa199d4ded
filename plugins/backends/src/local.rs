//! The backend `local`, which runs commands among the host's own files and mounts nothing.
//!
//! The sandbox gets a private copy of each tree (a stored folder, such as a checkout or a virtual environment). A copy
//! is not at the tree's mount path, such as `/testbed`. So that path is "relocated": it is rewritten to the copy's
//! real path in files and commands, and rewritten back before any file is stored.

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

    fn check_options(&self, options: &Map<String, Value>) -> Result<Vec<String>> {
        Ok(options.keys().cloned().collect())
    }

    fn defaults(&self) -> Defaults {
        Defaults { cwd: "", interpreter: &["/bin/sh", "-c"], ..Defaults::default() }
    }

    fn start(&self, spec: &SandboxSpec<'_>) -> Result<Box<dyn Sandbox>> {
        // Nothing is mounted, so the layout only records where the sandbox's files are.
        let mut layout = Layout { scratch: fs_err::canonicalize(spec.scratch)?, ..Layout::default() };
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
        // In a new PID namespace, the resident process is a child of the process that was spawned.
        let resident_depth = if let Isolation::NetworkAndProcesses { .. } = isolation { 1 } else { 0 };
        resident.enforce_limits(spec, resident_depth)?;
        let reaches_network = matches!(isolation, Isolation::Inherited);
        layout.uses_host_network = reaches_network;

        // Commands can write anywhere, but only the disk use of a task's own files can be measured. So no disk limit
        // applies to a sandbox without a task, which is the case when `plain_cwd` is set.
        let enforced_limits: &[_] = if spec.plain_cwd.is_some() {
            &["memory", "processes"]
        } else {
            &["memory", "processes", "disk"]
        };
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
        // A process that failed may be half way into its namespaces, so each attempt starts a new process.
        let mut command = ResidentProcess::command();
        // `plain_cwd` is set for a sandbox without a task. Such a sandbox inherits the user's environment variables.
        match spec.plain_cwd {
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
