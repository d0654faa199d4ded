//! Makes sure that two different files are never exported to one path. An export is a file that a step writes
//! outside the store.
//!
//! This exists for SWE-MiniSandbox's layout of archives. That tool finds a row's archive by a path made from
//! a few columns, such as the repository and its version, so rows share archives. If two such rows turn out
//! to need different archives, the step's `tell_apart_by` names a column of that path, and the planner fills
//! it in with a generated value. If that does not help, planning fails.
//!
//! Rows that are not selected count too, so that paths do not depend on `--filter`. So do the rows of earlier
//! runs, whose test results hold only for the files that are there. The store's ledger records which rows
//! rely on which file.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::path::{Path, PathBuf};

use serde_json::json;

use super::expand_rows::{ColumnUpdates, RowExpander};
use super::expand_steps::ExpandedStep;
use super::expanded_row::ExpandedRow;
use crate::dataset::Dataset;
use crate::diagnostic::{CheckResult, Diagnostic};
use crate::dsl::Pipeline;
use crate::ids::StepId;
use crate::key::Key;
use crate::store::Ledger;

/// A new entry for the ledger: a path, the cache key of the step that writes it, and the ids of the rows that
/// rely on it.
type LedgerEntry = (PathBuf, Key, Vec<String>);

/// Returns the steps that must be expanded to find a row's export paths: those with `tell_apart_by`, and all
/// their inputs.
pub(super) fn steps_to_expand(pipeline: &Pipeline) -> Vec<StepId> {
    let mut wanted = BTreeSet::new();
    for &step in pipeline.run_order.iter().rev() {
        if pipeline.steps[step].tell_apart_by.is_some() || wanted.contains(&step) {
            wanted.insert(step);
            wanted.extend(pipeline.steps[step].inputs());
        }
    }
    pipeline.run_order.iter().copied().filter(|step| wanted.contains(step)).collect()
}

/// Gives colliding rows paths of their own, and expands those rows again. Returns the entries to add to the
/// ledger when the run starts.
pub(super) fn resolve_collisions(
    pipeline: &Pipeline,
    expander: &mut RowExpander<'_>,
    dataset: &Dataset,
    ledger: &Ledger,
) -> Result<Vec<LedgerEntry>, Vec<Diagnostic>> {
    let mut paths = ExportPaths::new(pipeline, expander, ledger);
    let updates = paths.generated_columns();
    if !updates.is_empty() {
        expander.expand_again(dataset, &updates)?;
        paths = ExportPaths::new(pipeline, expander, ledger);
    }
    paths.check_collisions()?;
    Ok(paths.ledger_entries())
}

/// The paths that the rows export to, in this run and in earlier runs.
struct ExportPaths<'a> {
    pipeline: &'a Pipeline,
    writers_by_path: BTreeMap<&'a Path, Vec<Writer<'a>>>,
    ledger: &'a Ledger,
    selected_ids: HashSet<&'a str>,
}

/// A row's step that exports to some path.
struct Writer<'a> {
    row: &'a ExpandedRow,
    expanded: &'a ExpandedStep,
}

impl<'a> ExportPaths<'a> {
    fn new(pipeline: &'a Pipeline, expander: &'a RowExpander<'_>, ledger: &'a Ledger) -> Self {
        let mut writers_by_path = BTreeMap::<_, Vec<_>>::new();
        for row in &expander.rows {
            for &(_, distinct_step) in row.steps() {
                let expanded = &expander.distinct_steps[distinct_step].expanded;
                if let Some(path) = &expanded.export
                    && expanded.doomed.is_none()
                {
                    writers_by_path.entry(path.as_path()).or_default().push(Writer { row, expanded });
                }
            }
        }
        let selected_ids =
            expander.rows.iter().filter(|row| row.is_selected).map(|row| row.id.as_str()).collect();
        Self { pipeline, writers_by_path, ledger, selected_ids }
    }

    /// Returns the id of a row outside this run that relies on the file at `path`, and the cache key that
    /// made that file.
    fn earlier_user(&self, path: &Path) -> Option<(&'a str, Key)> {
        let entry = self.ledger.get(path)?;
        let id = entry.rows.iter().find(|id| !self.selected_ids.contains(id.as_str()))?;
        path.exists().then_some((id, entry.key))
    }

    /// Generates a value in the `tell_apart_by` column for each row whose export collides and that has no
    /// value there. The rows whose file the ledger already has at the path keep that path.
    fn generated_columns(&self) -> ColumnUpdates {
        let mut updates = ColumnUpdates::new();
        for (path, writers) in &self.writers_by_path {
            let mut keys: HashSet<Key> = writers.iter().map(|writer| writer.expanded.key).collect();
            keys.extend(self.earlier_user(path).map(|(_, key)| key));
            let key_in_ledger = self.ledger.get(*path).map(|entry| entry.key);
            for Writer { row, expanded } in writers {
                if keys.len() > 1
                    && Some(expanded.key) != key_in_ledger
                    && row.renamable_exports.contains(&expanded.step)
                    && let Some(column) = &self.pipeline.steps[expanded.step].tell_apart_by
                {
                    // The value depends only on the step's inputs, so rows with equal environments still
                    // share a file.
                    let hash = Key::of(&json!(expanded.needs)).to_string();
                    updates
                        .entry(row.id.clone())
                        .or_default()
                        .push((column.clone(), format!("env-{}", &hash[..12])));
                }
            }
        }
        updates
    }

    /// Fails if a selected row would export to a path at which another row needs a different file.
    fn check_collisions(&self) -> CheckResult<()> {
        for (path, writers) in &self.writers_by_path {
            let Some(Writer { row, expanded }) = writers.iter().find(|writer| writer.row.is_selected) else {
                continue;
            };
            let step = &self.pipeline.steps[expanded.step];
            let span = step.params.export_path().map_or(&step.span, |param| &param.yaml.span);
            if let Some(other) = writers.iter().find(|other| other.expanded.key != expanded.key) {
                let message =
                    format!("row `{}` would write a different file to {}", other.row.id, path.display());
                let remedy =
                    step.tell_apart_by.as_ref().map_or("path".into(), |column| format!("`{column}`"));
                return Err(row.annotate(
                    Diagnostic::at(span, message).help(format!("give one of the rows its own {remedy}")),
                ));
            }
            if let Some((other_id, key)) = self.earlier_user(path)
                && key != expanded.key
            {
                let message = format!(
                    "row `{other_id}` of an earlier run relies on a different file at {}",
                    path.display()
                );
                return Err(
                    row.annotate(Diagnostic::at(span, message).help("run that row too, or delete the file"))
                );
            }
        }
        Ok(())
    }

    /// Returns the files that the selected rows will rely on. Only steps with `tell_apart_by` are recorded.
    fn ledger_entries(&self) -> Vec<LedgerEntry> {
        let mut entries = Vec::new();
        for (path, writers) in &self.writers_by_path {
            let expanded = writers[0].expanded;
            if self.pipeline.steps[expanded.step].tell_apart_by.is_none() {
                continue;
            }
            let ids: Vec<_> = writers
                .iter()
                .filter(|writer| writer.row.is_selected)
                .map(|writer| writer.row.id.clone())
                .collect();
            if !ids.is_empty() {
                entries.push((path.to_path_buf(), expanded.key, ids));
            }
        }
        entries
    }
}
