//! Finds what has changed in the store's layers and exports, and takes it out of use.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use prebake_api::{CancelToken, Entry, Failure, Result};
use prebake_util::files;
use rayon::prelude::*;

use super::manifest::{Facts, Item, mode};
use super::{Export, Store};
use crate::key::Key;

pub struct VerifyReport {
    pub layers: usize,
    pub exports: usize,
    /// Exports that are no longer where they were written. They are the user's to move or delete.
    pub absent: usize,
    pub damage: Vec<Damage>,
}

pub struct Damage {
    pub path: PathBuf,
    pub problem: String,
    /// The nodes whose results it is a part of.
    pub nodes: HashSet<Key>,
    part: Part,
}

enum Part {
    /// With the blobs that are no good either.
    Layer(Key, Vec<PathBuf>),
    Record,
    Export,
}

impl Damage {
    /// Renames a changed export to `NAME.damaged`, so that it can be written again. It is not deleted, since the
    /// change may be the work of another tool.
    pub fn move_export_aside(&self) -> Result<()> {
        if matches!(self.part, Part::Export) {
            let mut aside = self.path.clone();
            while aside.symlink_metadata().is_ok() {
                aside.add_extension("damaged");
            }
            fs_err::rename(&self.path, aside)?;
        }
        Ok(())
    }
}

/// The files that were found sound, by inode. Many layers have each.
type Known = Mutex<HashMap<u64, Facts>>;

impl Store {
    /// It reads every byte, and writes none.
    pub fn verify(&self, cancel: &CancelToken) -> Result<VerifyReport> {
        let _gate = (!self.is_read_only()).then(|| files::lock_shared(&self.gate())).transpose()?;
        let (mut damage, mut users) = (Vec::new(), HashMap::<_, HashSet<_>>::new());
        let mut exports = BTreeMap::<PathBuf, Vec<(Key, Export)>>::new();
        for (key, path) in self.files_in("records") {
            match self.stored(key) {
                Ok(record) => {
                    record.layers().for_each(|name| _ = users.entry(name).or_default().insert(key));
                    record.export.into_iter().for_each(|export| {
                        exports.entry(export.path.clone()).or_default().push((key, export))
                    });
                }
                Err(problem) if path.exists() => {
                    damage.push(Damage { path, problem, nodes: [key].into(), part: Part::Record })
                }
                Err(_) => {}
            }
        }
        self.layer_names().into_iter().for_each(|name| _ = users.entry(name).or_default());

        let (layers, known) = (users.len(), Known::default());
        damage.par_extend(users.into_par_iter().filter_map(|(name, nodes)| {
            let (problem, blobs) = self
                .check_layer(name, &known, cancel)
                .unwrap_or_else(|failure| Some((failure.message, Vec::new())))?;
            Some(Damage { path: self.layer(name), problem, nodes, part: Part::Layer(name, blobs) })
        }));
        let (present, absent): (Vec<_>, Vec<_>) = exports.into_iter().partition(|(path, _)| path.exists());
        let exports = present.len();
        // A later run may have written another file there.
        damage.par_extend(present.into_par_iter().filter(|_| !cancel.stopped()).filter_map(
            |(path, claims)| {
                let problem = match Export::of(&path) {
                    Ok(now) if claims.iter().any(|(_, export)| export.digest == now.digest) => return None,
                    Ok(_) => "its bytes are not those that were written".into(),
                    Err(failure) => failure.message,
                };
                Some(Damage {
                    path,
                    problem,
                    nodes: claims.iter().map(|(key, _)| *key).collect(),
                    part: Part::Export,
                })
            },
        ));
        cancel.check()?;
        damage.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(VerifyReport { layers, exports, absent: absent.len(), damage })
    }

    /// What is wrong with it, and the blobs of the files that differ.
    fn check_layer(
        &self,
        name: Key,
        known: &Known,
        cancel: &CancelToken,
    ) -> Result<Option<(String, Vec<PathBuf>)>> {
        if !self.layer(name).exists() {
            return Err(Failure::new("it is gone"));
        }
        let (manifest, mut found) =
            (self.manifest(name)?, Entry::list_stored(&self.layer(name).join("files"))?);
        let (mut problems, mut blobs) = (Vec::new(), Vec::new());
        for (path, item) in &manifest.0 {
            cancel.check()?;
            match found.remove(path) {
                None => problems.push(format!("{} is gone", path.display())),
                Some(entry) if is_sound(&entry, item, known) => {}
                Some(_) => {
                    problems.push(format!("{} has changed", path.display()));
                    blobs.extend(if let Item::File(facts) = item {
                        Some(self.blob(path, facts))
                    } else {
                        None
                    });
                }
            }
        }
        problems.extend(found.keys().map(|path| format!("{} does not belong in it", path.display())));
        let more =
            if problems.len() > 1 { format!(", and {} more", problems.len() - 1) } else { String::new() };
        Ok(problems.first().map(|first| (format!("{first}{more}"), blobs)))
    }

    /// Drops the results that it is a part of.
    pub fn forget(&self, damage: &Damage) -> Result<()> {
        damage.nodes.iter().try_for_each(|key| self.retract(*key))
    }

    /// The next run builds it again. A damaged layer is only moved aside, since a sandbox may be using it.
    pub fn condemn(&self, damage: &Damage) -> Result<()> {
        let Part::Layer(name, blobs) = &damage.part else {
            return self.forget(damage);
        };
        let _gate = files::lock_shared(&self.gate())?;
        blobs.iter().for_each(|blob| _ = std::fs::remove_file(blob));
        if damage.path.exists() {
            let aside = self.file("damaged", *name, &Key::unique().to_string());
            fs_err::create_dir_all(aside.parent().unwrap_or(Path::new("")))?;
            fs_err::rename(&damage.path, aside)?;
        }
        Ok(())
    }
}

fn is_sound(entry: &Entry, item: &Item, known: &Known) -> bool {
    let known = || known.lock().unwrap_or_else(PoisonError::into_inner);
    let has_now = || Item::of(entry).is_ok_and(|now| now.as_ref() == Some(item));
    let Item::File(facts) = item else { return has_now() };
    if mode(entry) == facts.mode && known().get(&entry.meta.ino()) == Some(facts) {
        return true;
    }
    let is_sound = has_now();
    known().extend(is_sound.then_some((entry.meta.ino(), *facts)));
    is_sound
}
