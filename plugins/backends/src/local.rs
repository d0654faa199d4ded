//! The backend `local`: private copies of the trees at real paths, among the host's own files.

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use prebake_api::{
    Backend, CancelToken, Changes, ChangesRequest, Command, Content, Defaults, Entry, Io, ReadChanges,
    Result, Sandbox, SandboxSpec, fail,
};
use prebake_util::Relocation;
use serde_json::{Map, Value};

use crate::resident::{Isolation, Refusal, Resident};
use crate::snapshot::{self, OWN};

/// A file is read whole to rewrite the paths in it. A larger one is taken for data, and is left as it is.
const MAX_RELOCATED: u64 = 256 << 20;

pub(crate) struct Local;

struct LocalSandbox {
    resident: Resident,
    /// From mount paths to real ones.
    relocation: Relocation,
    copies: BTreeMap<String, PathBuf>,
    /// The copies that name mount paths, relative to `scratch`.
    relocated: Vec<PathBuf>,
    scratch: PathBuf,
    inbox: PathBuf,
    limits: Vec<String>,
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
        let own = scratch.join(OWN);
        snapshot::restore(spec)?;
        let (mut relocation, mut copies) = (Relocation::default(), BTreeMap::new());
        for (name, tree) in spec.trees {
            let place = match &tree.content {
                Content::Host(dir) => dir,
                Content::Layers { .. } => copies
                    .entry(name.clone())
                    .or_insert(own.join("root").join(tree.mount.at.trim_start_matches('/'))),
            };
            relocation.add(&tree.mount.at, place);
        }
        for (name, copy) in &copies {
            match (&spec.trees[name], spec.snapshot) {
                (tree, None) => tree.copy_to(copy, Some(&relocation), spec.cancel)?,
                (tree, Some(_)) if tree.mount.relocate => relocate(copy, &relocation)?,
                _ => {}
            }
        }
        let [home, tmp, inbox] = [own.join("home"), own.join("tmp"), scratch.join("inbox")];
        [&home, &tmp, &inbox].into_iter().try_for_each(fs_err::create_dir_all)?;
        let relocated = copies.iter().filter(|(name, _)| spec.trees[*name].mount.relocate);
        let relocated =
            relocated.filter_map(|(_, copy)| Some(copy.strip_prefix(&scratch).ok()?.to_owned())).collect();
        let command = || {
            let mut command = Resident::itself();
            match spec.plain {
                Some(_) => command.envs(std::env::vars_os()),
                None => command.env("HOME", &home).env("TMPDIR", &tmp),
            };
            command
        };
        let (mut resident, isolation) = start_resident(command, spec)?;
        let reaches_network = matches!(isolation, Isolation::Inherited);
        // Its commands can write anywhere, and only a row's own files can be measured.
        let held: &[_] =
            if spec.plain.is_some() { &["memory", "processes"] } else { &["memory", "processes", "disk"] };
        let mut limits = spec.limits.unheld(self.name(), held);
        if !spec.network {
            let lack = if reaches_network { "cannot turn the network off" } else { "hides no files" };
            limits.push(format!("the local backend {lack}, and commands can reach all of your files"));
        }
        resident.guard(spec, usize::from(matches!(isolation, Isolation::NetworkAndProcesses { .. })))?;
        Ok(Box::new(LocalSandbox {
            resident,
            relocation,
            copies,
            relocated,
            scratch,
            inbox,
            limits,
            reaches_network,
        }))
    }
}

/// Starts the resident process. If the network is to be off, it gets the most isolation that the host allows.
fn start_resident(
    command: impl Fn() -> std::process::Command,
    spec: &SandboxSpec<'_>,
) -> Result<(Resident, Isolation)> {
    let max_processes = spec.limits.or(spec.default_limits).processes;
    let mut isolation =
        if spec.network { Isolation::Inherited } else { Isolation::NetworkAndProcesses { max_processes } };
    loop {
        // A process that was refused may be half way into its namespaces, so each try has a new one.
        let resident = Resident::spawn(&mut command())?;
        isolation = match (resident.enter(&isolation), isolation) {
            (Ok(()), isolation) => return Ok((resident, isolation)),
            (Err(Refusal::Namespaces(_)), Isolation::NetworkAndProcesses { .. }) => Isolation::Network,
            (Err(Refusal::Namespaces(_)), Isolation::Network) => Isolation::Inherited,
            (Err(refusal), _) => fail!("cannot start a local sandbox: {}", refusal.cause()),
        };
    }
}

impl Sandbox for LocalSandbox {
    fn warnings(&self) -> &[String] {
        &self.limits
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
        self.relocated.iter().try_for_each(|copy| relocate(&to.join(copy), &self.relocation.reversed()))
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

    /// Real paths become mount paths again, so the layers are like those of any other backend.
    fn finish(self: Box<Self>) -> Result<BTreeMap<String, Changes>> {
        drop(self.resident);
        let back = self.relocation.reversed();
        self.copies.values().try_for_each(|copy| relocate(copy, &back))?;
        Ok(self.copies.into_iter().map(|(name, copy)| (name, Changes::whole(copy))).collect())
    }
}

fn relocate(copy: &Path, relocation: &Relocation) -> Result<()> {
    for entry in Entry::list(copy)?.values() {
        let is_readable = entry.meta.mode() & 0o400 != 0;
        if is_readable && entry.meta.len() <= MAX_RELOCATED {
            relocation.in_place(&entry.source, &entry.meta)?;
        }
    }
    Ok(())
}
