//! The backend `local`: private copies of the trees at real paths, and no isolation.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use prebake_api::{
    Backend, Changes, Command, Content, Defaults, Entry, Io, Relocation, Result, Sandbox, SandboxSpec, Watch,
    fail,
};
use serde_json::{Map, Value};

use crate::resident::{self, Refusal, Resident};
use crate::snapshot::{self, OWN};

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
                (tree, None) => tree.copy_to(copy, Some(&relocation), spec.watch)?,
                (tree, Some(_)) if tree.mount.relocate => relocate(copy, &relocation)?,
                _ => {}
            }
        }
        let [home, tmp, inbox] = [own.join("home"), own.join("tmp"), scratch.join("inbox")];
        [&home, &tmp, &inbox].into_iter().try_for_each(fs_err::create_dir_all)?;
        let relocated = copies.iter().filter(|(name, _)| spec.trees[*name].mount.relocate);
        let relocated =
            relocated.filter_map(|(_, copy)| Some(copy.strip_prefix(&scratch).ok()?.to_owned())).collect();
        let mut resident = match spec.plain {
            Some(_) => Resident::spawn(Resident::itself().envs(std::env::vars_os()))?,
            None => Resident::spawn(Resident::itself().env("HOME", home).env("TMPDIR", tmp))?,
        };
        if let Err(Refusal::Namespaces(cause) | Refusal::Overlay(cause) | Refusal::Other(cause)) =
            resident.enter(None)
        {
            fail!("cannot start a local sandbox: {cause}");
        }
        let limit = "the local backend cannot turn the network off, and commands can reach all of your files";
        // Its commands can write anywhere, and only a row's own files can be measured.
        let held = resident::held().iter().copied().filter(|name| *name != "disk" || spec.plain.is_none());
        let mut limits = spec.quota.unheld(self.name(), &held.collect::<Vec<_>>());
        limits.extend((!spec.network).then(|| limit.to_owned()));
        resident.guard(spec, 0)?;
        Ok(Box::new(LocalSandbox { resident, relocation, copies, relocated, scratch, inbox, limits }))
    }
}

impl Sandbox for LocalSandbox {
    fn limits(&self) -> &[String] {
        &self.limits
    }

    fn locate(&self, text: &str) -> String {
        self.relocation.text(text)
    }

    fn put(&mut self, name: &str, content: &[u8]) -> Result<String> {
        let path = self.inbox.join(name);
        prebake_api::files::replace(&path, content)?;
        Ok(path.to_string_lossy().into())
    }

    fn run(&mut self, command: &Command, io: Io<'_>, watch: &Watch) -> Result<i32> {
        self.resident.run(command, io, watch)
    }

    fn snapshot(&mut self, to: &Path, watch: &Watch) -> Result<()> {
        snapshot::take(&self.scratch, to, watch)?;
        self.relocated.iter().try_for_each(|copy| relocate(&to.join(copy), &self.relocation.reversed()))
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
    Entry::list(copy)?.values().try_for_each(|entry| relocation.in_place(&entry.source, &entry.meta))
}
