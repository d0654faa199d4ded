//! Bundles: records, layers and rows' output files in one compressed, checksummed file.
//!
//! It is three frames of zstd. The first and the last are of the kind that decoders skip, and hold the format and the
//! BLAKE3 hash of all before it. The second is a tar archive of `manifests/NAME`, `content`, `records/KEY`,
//! `logs/KEY.EXTENSION` and `rows/ID/FILE`, in this order.

mod read;
mod write;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::io::Read;
use std::path::{Path, PathBuf};

use prebake_api::{AnyStep, CancelToken, Explain, Result, RowResult, fail};
use prebake_util::{files, overwrite};

pub(super) use self::read::{Arrival, DAMAGED};
pub(super) use self::write::{Effort, Load};
use super::manifest::{Facts, Manifest, digest};
use super::{Store, listed};
use crate::key::Key;
use crate::output::RowFile;
use crate::row_id;

const FORMAT: u32 = 1;
const NAME: &str = "prebake bundle ";
const SKIPPED: [u8; 4] = 0x184d_2a50_u32.to_le_bytes();

/// The decoder needs 2 to the power of this in memory.
const WINDOW: u32 = 29;

pub struct BundleImport {
    pub rows: Vec<RowResult>,
    /// How many results the store had other executions of.
    pub replaced: usize,
}

/// A file, and each layer that has it.
type Shared<'a> = (&'a Path, &'a Facts, Vec<usize>);

/// The files of these layers in the order of `content`, which has each once. Versions of one file come together,
/// since they compress to little more than one.
fn content_order<'a>(manifests: impl Iterator<Item = &'a Manifest>) -> Vec<Shared<'a>> {
    let (mut files, mut index, mut first) = (Vec::<Shared>::new(), HashMap::new(), HashMap::new());
    for (layer, manifest) in manifests.enumerate() {
        for (path, facts) in manifest.files() {
            first.entry(path.as_os_str()).or_insert(layer);
            let at = *index.entry(facts.identity(path)).or_insert(files.len());
            files.extend((at == files.len()).then(|| (path, facts, Vec::new())));
            files[at].2.push(layer);
        }
    }
    files.sort_by_cached_key(|(path, ..)| {
        (path.parent().map(Path::as_os_str), path.extension(), first[path.as_os_str()], path.as_os_str())
    });
    files
}

impl Store {
    /// Whether `file` starts like a bundle.
    pub fn is_bundle(file: &Path) -> bool {
        let mut start = [0; 8 + NAME.len()];
        let read = std::fs::File::open(file).and_then(|mut file| file.read_exact(&mut start));
        read.is_ok() && start.starts_with(&SKIPPED) && start.ends_with(NAME.as_bytes())
    }

    /// Writes these rows of an output folder, with all that their sandboxes and verdicts rest on, but for exports.
    pub fn bundle(&self, rows: &[RowFile], output_dir: &Path, to: &Path, cancel: &CancelToken) -> Result<()> {
        let (mut load, mut records, mut layers) = (Load::default(), HashMap::new(), BTreeSet::new());
        if self.exists() {
            self.lease(rows.iter().flat_map(|row| row.nodes.values().copied()))?;
        }
        for row in rows {
            let id = &row.result.id;
            for step in row.steps(self) {
                let record = match self.record(step.key) {
                    Ok(record) if record.export.is_some() => continue,
                    Ok(record) if record.span.is_some_and(|span| span.began == step.span.began) => record,
                    _ if step.is_export || !row.is_complete => continue,
                    other => {
                        let reason = other.err().unwrap_or("it has been built again since".into());
                        fail!("the store lacks what {} gave `{id}`: {reason}\nRun the row again.", step.name)
                    }
                };
                if !record.environment.deferred.is_empty() {
                    fail!(
                        "`{id}` has steps that run whenever a sandbox starts, and a bundle cannot hold what they fetch"
                    );
                } else if !records.contains_key(&record.key) {
                    let inputs: Vec<_> = record.inputs.keys().filter_map(|key| records.get(key)).collect();
                    let (portable, own) =
                        self.portable(&record, &inputs).explain(format_args!("{} for `{id}`", step.name))?;
                    load.layers.extend(own.into_iter().filter(|layer| layers.insert(layer.name)));
                    load.records.push(portable);
                    records.insert(record.key, record);
                }
            }
            let own = listed(&output_dir.join(id)).filter(|path| path.is_file());
            load.rows.extend(own.filter_map(|path| Some((Path::new(id).join(path.file_name()?), path))));
        }
        files::publish(to, |file| self.pack(&load, file, Effort::Small, cancel))
    }

    /// Nothing reaches the store's records or the output folder unless all of the bundle is sound, and it would
    /// replace only files that one of the `kinds` of step wrote.
    pub fn unbundle(
        &self,
        file: &Path,
        output_dir: &Path,
        kinds: &[&dyn AnyStep],
        cancel: &CancelToken,
    ) -> Result<BundleImport> {
        self.check_writable()?;
        self.sweep();
        let arrival = self.unpack(fs_err::File::open(file)?.into(), cancel).explain(file.display())?;
        let mut rows = Vec::new();
        for dir in listed(&arrival.rows()).collect::<BTreeSet<PathBuf>>() {
            let id = dir.file_name().unwrap_or_default().to_string_lossy().into_owned();
            if row_id::is_reserved(&id) {
                fail!(
                    "{}: the id `{id}` is the name of one of prebake's files in the output folder",
                    file.display()
                );
            }
            match RowFile::read(&arrival.rows(), &id).explain(file.display())? {
                Some(row) if row.result.id == id => {
                    check_overwrites(&dir, &output_dir.join(&id), &id, kinds)?;
                    rows.push((dir, row));
                }
                _ => fail!("{}: the row {id:?} is incomplete", file.display()),
            }
        }
        for kind in kinds {
            for name in kind.output_file_names(None) {
                overwrite::check(&output_dir.join(name), overwrite::MOVE_IT, |old| kind.is_own_file(old))?;
            }
        }
        fs_err::create_dir_all(output_dir)?;
        self.register_output_dir(output_dir)?;
        let mut replaced = HashSet::new();
        for record in &arrival.records {
            let _lock = files::lock(&self.file("locks", record.key, "lock"), cancel)?;
            replaced
                .extend(self.stored(record.key).ok().filter(|old| old.id != record.id).map(|old| old.key));
            self.admit(record, &arrival).explain(file.display())?;
        }
        let rows = rows.into_iter().map(|(dir, row)| {
            for path in listed(&dir).filter(|path| !path.ends_with(RowFile::NAME)) {
                copy(&path, &output_dir.join(path.strip_prefix(arrival.rows())?))?;
            }
            let row = RowFile { store: self.path.clone(), sharing: None, ..row };
            row.write(output_dir).map(|()| row.result)
        });
        Ok(BundleImport { rows: rows.collect::<Result<_>>()?, replaced: replaced.len() })
    }

    /// A node's log and attachments.
    fn logs(&self, key: Key) -> impl Iterator<Item = PathBuf> {
        listed(self.log(key).parent().unwrap_or(&self.root))
            .filter(move |path| super::key_of(path) == Some(key))
    }
}

/// Fails if copying the files of the row `id` from `staged` to `target` would replace another tool's file.
fn check_overwrites(staged: &Path, target: &Path, id: &str, kinds: &[&dyn AnyStep]) -> Result<()> {
    if target.symlink_metadata().is_ok() && !target.is_dir() {
        fail!("{} exists, and the row needs a folder there: {}", target.display(), overwrite::MOVE_IT);
    }
    for new in listed(staged).filter(|path| !path.ends_with(RowFile::NAME)) {
        let name = new.file_name().unwrap_or_default();
        let author =
            kinds.iter().find(|kind| kind.output_file_names(Some(id)).iter().any(|own| name == own.as_str()));
        overwrite::check(&target.join(name), overwrite::MOVE_IT, |old| {
            author.is_some_and(|kind| kind.is_own_file(old))
                || matches!((digest(old), digest(&new)), (Ok(old), Ok(new)) if old == new)
        })?;
    }
    Ok(())
}

fn copy(from: &Path, to: &Path) -> Result<()> {
    files::publish(to, |file| Ok(std::io::copy(&mut fs_err::File::open(from)?, file).map(drop)?))
}
