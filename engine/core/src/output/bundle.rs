//! `prebake cache bundle` and `unbundle`, which move finished rows to another machine in one file. This module chooses
//! what belongs to the rows. The file format is in `store::bundle`.
//!
//! The store is the on-disk cache of step results. In the store, a *record* describes one step's result, and a *layer*
//! is an immutable folder of files that records refer to.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use prebake_api::{AnyStep, CancelToken, Explain, Result, RowResult, fail};
use prebake_util::{files, overwrite};

use super::overwrites::{check_step_overwrites, folder_exists};
use super::{RowFile, StepRun};
use crate::row_id;
use crate::store::{BundleContents, Compression, Record, Store, copy_atomically, hash_file, list_dir};

/// What unpacking a bundle added.
pub struct BundleImport {
    pub rows: Vec<RowResult>,
    /// The number of results that replaced a different result with the same cache key.
    pub replaced: usize,
}

impl Store {
    /// Writes a bundle to `path`. The bundle holds the output files of `rows`, and every stored result that is needed
    /// to open and grade them. Files that steps exported outside the store are left out.
    pub fn bundle_rows(
        &self,
        rows: &[RowFile],
        output_dir: &Path,
        path: &Path,
        cancel: &CancelToken,
    ) -> Result<()> {
        if self.exists() {
            // The lease keeps a concurrent `prebake cache gc` from removing these results.
            self.lease(rows.iter().flat_map(RowFile::keys))?;
        }
        let mut contents = BundleContents::default();
        let mut added_records = HashMap::new();
        let mut added_layers = HashSet::new();
        for row in rows {
            let id = &row.result.id;
            for step in row.steps(self) {
                let Some(record) = record_to_bundle(self, row, &step)? else { continue };
                if added_records.contains_key(&record.key) {
                    continue;
                }
                let inputs: Vec<_> = record.inputs.keys().filter_map(|key| added_records.get(key)).collect();
                let (portable, layers) =
                    self.make_portable(&record, &inputs).explain(format_args!("{} for `{id}`", step.name))?;
                contents.layers.extend(layers.into_iter().filter(|layer| added_layers.insert(layer.name)));
                contents.records.push(portable);
                added_records.insert(record.key, record);
            }
            for file in list_dir(&output_dir.join(id))?.into_iter().filter(|file| file.is_file()) {
                contents.row_files.push((Path::new(id).join(file.file_name().unwrap_or_default()), file));
            }
        }
        files::write_atomically_with(path, |file| {
            self.write_bundle(&contents, file, Compression::Small, cancel)
        })
    }

    /// Adds the bundle at `path` to this store and to `output_dir`. No record and no output file is written if the
    /// bundle is damaged, or if unpacking would replace a file that none of `step_plugins` recognizes as its own.
    pub fn unbundle_rows(
        &self,
        path: &Path,
        output_dir: &Path,
        step_plugins: &[&dyn AnyStep],
        cancel: &CancelToken,
    ) -> Result<BundleImport> {
        self.check_writable()?;
        self.remove_abandoned_temp_dirs();
        let bundle = self.unpack_bundle(fs_err::File::open(path)?.into(), cancel).explain(path.display())?;
        let rows = read_unpacked_rows(&bundle.rows_dir()).explain(path.display())?;
        for row in &rows {
            check_row_overwrites(row, output_dir, step_plugins)?;
        }
        check_step_overwrites(output_dir, None, step_plugins)?;

        fs_err::create_dir_all(output_dir)?;
        self.register_output_dir(output_dir)?;
        let mut import = BundleImport { rows: Vec::new(), replaced: 0 };
        for record in &bundle.records {
            let _lock = self.lock_key(record.key, cancel)?;
            if self.read_record_as_saved(record.key).is_ok_and(|old| old.execution_id != record.execution_id)
            {
                import.replaced += 1;
            }
            self.import_record(record.clone(), &bundle).explain(path.display())?;
        }
        for row in rows {
            for file in files_written_by_steps(&row)? {
                copy_atomically(&file, &output_dir.join(file.strip_prefix(&row.output_dir)?))?;
            }
            let row = RowFile { store: self.path().to_owned(), shared_cache: None, ..row };
            row.write(output_dir)?;
            import.rows.push(row.result);
        }
        Ok(import)
    }
}

/// Returns the record that `step` produced for `row`. Returns `None` for a step that exports a file (writes it outside
/// the store). Also returns `None` if the record is missing or outdated and the row is incomplete.
fn record_to_bundle(store: &Store, row: &RowFile, step: &StepRun<'_>) -> Result<Option<Record>> {
    let id = &row.result.id;
    let record = match store.load_record(step.key) {
        Ok(record) if record.export.is_some() => return Ok(None),
        // The same start time means that the step has not been run again since the row used its result.
        Ok(record) if record.has_same_start_as(step.span) => record,
        // The record is missing or outdated. This is expected in an incomplete row, where the step may have failed. It
        // is harmless for an export, which is never bundled.
        _ if step.is_export || !row.is_complete => return Ok(None),
        stale_or_missing => {
            let reason = stale_or_missing.err().unwrap_or("it has been built again since".into());
            fail!("the store lacks what {} gave `{id}`: {reason}\nRun the row again.", step.name)
        }
    };
    if !record.environment.deferred.is_empty() {
        fail!(
            "`{id}` has steps that run whenever a sandbox starts, and a bundle cannot hold what they fetch"
        );
    }
    Ok(Some(record))
}

/// Reads and checks the rows in `rows_dir`, the temporary output folder of an unpacked bundle.
fn read_unpacked_rows(rows_dir: &Path) -> Result<Vec<RowFile>> {
    let mut dirs = list_dir(rows_dir)?;
    dirs.sort();
    let mut rows = Vec::new();
    for dir in dirs {
        let id = dir.file_name().unwrap_or_default().to_string_lossy();
        if row_id::is_reserved(&id) {
            fail!("the id `{id}` is the name of one of prebake's files in the output folder");
        }
        match RowFile::read(rows_dir, &id)? {
            Some(row) if row.result.id == id => rows.push(row),
            _ => fail!("the row {id:?} is incomplete"),
        }
    }
    Ok(rows)
}

/// Lists the files in a row's folder, apart from the [`RowFile`] itself.
fn files_written_by_steps(row: &RowFile) -> Result<Vec<PathBuf>> {
    let mut files = list_dir(&row.output_dir.join(&row.result.id))?;
    files.retain(|file| !file.ends_with(RowFile::NAME));
    Ok(files)
}

/// Fails if copying an unpacked row into `output_dir` would overwrite another tool's file. Overwriting a file with
/// identical content is allowed.
fn check_row_overwrites(row: &RowFile, output_dir: &Path, step_plugins: &[&dyn AnyStep]) -> Result<()> {
    let id = &row.result.id;
    let target_dir = output_dir.join(id);
    if !folder_exists(&target_dir)? {
        return Ok(());
    }
    for new_file in files_written_by_steps(row)? {
        let name = new_file.file_name().unwrap_or_default();
        let writing_plugin = step_plugins
            .iter()
            .find(|plugin| plugin.output_files(Some(id)).iter().any(|file| name == file.as_str()));
        overwrite::check(&target_dir.join(name), overwrite::MOVE_HINT, |old_file| {
            writing_plugin.is_some_and(|plugin| plugin.recognizes_file(old_file))
                || matches!((hash_file(old_file), hash_file(&new_file)), (Ok(old), Ok(new)) if old == new)
        })?;
    }
    Ok(())
}
