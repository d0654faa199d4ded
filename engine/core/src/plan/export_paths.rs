//! Makes sure that two different files are never exported to one path. An export is a file that a step writes outside
//! the store, which is prebake's on-disk cache.
//!
//! This check exists for SWE-MiniSandbox, an external tool that loads each row's environment from an archive. That tool
//! finds the archive by a path made from a few columns, such as the repository and its version, so several rows share
//! one archive. If two such rows need different archives, the planner gives them different paths. It does so by
//! generating a value for one of the path's columns, the one that the exporting step names in `tell_apart_by`. If the
//! paths still collide, planning fails.
//!
//! Rows that are not selected are checked too, so that paths do not depend on `--filter`. The rows of earlier runs are
//! checked as well, because their test results are valid only for the files that those runs exported. For each exported
//! file, the store saves an *owner* entry: the cache key that made the file, and the rows that rely on it.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::path::Path;

use serde_json::json;

use super::expand_rows::{ColumnUpdates, RowExpander};
use super::expand_steps::ExpandedStep;
use super::expanded_row::ExpandedRow;
use crate::dataset::Dataset;
use crate::diagnostic::{CheckResult, Diagnostic};
use crate::dsl::Pipeline;
use crate::ids::StepId;
use crate::key::Key;
use crate::store::{ExportOwner, ExportOwners};

/// Returns the steps that must be evaluated to find a row's export paths: the steps with `tell_apart_by`, and all steps
/// that those depend on.
pub(super) fn steps_needed_for_export_paths(pipeline: &Pipeline) -> Vec<StepId> {
    let mut wanted = BTreeSet::new();
    for &step in pipeline.run_order.iter().rev() {
        if pipeline.steps[step].tell_apart_by.is_some() || wanted.contains(&step) {
            wanted.insert(step);
            wanted.extend(pipeline.steps[step].inputs());
        }
    }
    pipeline.run_order.iter().copied().filter(|step| wanted.contains(step)).collect()
}

/// Gives colliding rows paths of their own, and evaluates the steps of those rows again. Returns the owner entries to
/// add to the store when the run starts.
pub(super) fn resolve_collisions(
    pipeline: &Pipeline,
    expander: &mut RowExpander<'_>,
    dataset: &Dataset,
    earlier_owners: &ExportOwners,
) -> Result<ExportOwners, Vec<Diagnostic>> {
    let mut paths = ExportPaths::new(pipeline, expander, earlier_owners);
    let updates = paths.generate_column_values();
    if !updates.is_empty() {
        expander.expand_again(dataset, &updates)?;
        paths = ExportPaths::new(pipeline, expander, earlier_owners);
    }
    paths.check_collisions()?;
    Ok(paths.new_owners())
}

/// The paths that the rows export to, in this run and in earlier runs.
struct ExportPaths<'a> {
    pipeline: &'a Pipeline,
    writers_by_path: BTreeMap<&'a Path, Vec<Writer<'a>>>,
    earlier_owners: &'a ExportOwners,
    selected_ids: HashSet<&'a str>,
}

/// A row's step that exports to some path.
struct Writer<'a> {
    row: &'a ExpandedRow,
    expanded: &'a ExpandedStep,
}

impl<'a> ExportPaths<'a> {
    fn new(pipeline: &'a Pipeline, expander: &'a RowExpander<'_>, earlier_owners: &'a ExportOwners) -> Self {
        let mut writers_by_path = BTreeMap::<_, Vec<_>>::new();
        for row in &expander.rows {
            for &(_, distinct_step) in row.steps() {
                let expanded = &expander.distinct_steps[distinct_step].expanded;
                if let Some(path) = &expanded.export
                    && expanded.planning_error.is_none()
                {
                    writers_by_path.entry(path.as_path()).or_default().push(Writer { row, expanded });
                }
            }
        }
        let selected_ids =
            expander.rows.iter().filter(|row| row.is_selected).map(|row| row.id.as_str()).collect();
        Self { pipeline, writers_by_path, earlier_owners, selected_ids }
    }

    /// Returns the id of a row outside this run that relies on the file at `path`, and the cache key that
    /// made that file.
    fn earlier_row_relying_on(&self, path: &Path) -> Option<(&'a str, Key)> {
        let entry = self.earlier_owners.get(path)?;
        let id = entry.rows.iter().find(|id| !self.selected_ids.contains(id.as_str()))?;
        path.exists().then_some((id, entry.key))
    }

    /// Generates a value for the `tell_apart_by` column of each row whose export collides, unless the row has a value
    /// in that column already. A row keeps its path if an earlier run already exported the right file there.
    fn generate_column_values(&self) -> ColumnUpdates {
        let mut updates = ColumnUpdates::new();
        for (path, writers) in &self.writers_by_path {
            let mut keys: HashSet<Key> = writers.iter().map(|writer| writer.expanded.key).collect();
            keys.extend(self.earlier_row_relying_on(path).map(|(_, key)| key));
            let earlier_key = self.earlier_owners.get(*path).map(|entry| entry.key);
            for Writer { row, expanded } in writers {
                // `renamable_exports` lists the steps whose `tell_apart_by` column has no value in this row.
                if keys.len() > 1
                    && Some(expanded.key) != earlier_key
                    && row.renamable_exports.contains(&expanded.step)
                    && let Some(column) = &self.pipeline.steps[expanded.step].tell_apart_by
                {
                    // The value depends only on `needs`, the cache keys of the step's inputs. So rows with equal
                    // environments still share a file.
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
            if let Some((other_id, key)) = self.earlier_row_relying_on(path)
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

    /// Returns an owner entry for each file that the selected rows will rely on. Only the files of steps with
    /// `tell_apart_by` get an entry.
    fn new_owners(&self) -> ExportOwners {
        let mut owners = ExportOwners::new();
        for (path, writers) in &self.writers_by_path {
            let expanded = writers[0].expanded;
            if self.pipeline.steps[expanded.step].tell_apart_by.is_none() {
                continue;
            }
            let rows: BTreeSet<_> = writers
                .iter()
                .filter(|writer| writer.row.is_selected)
                .map(|writer| writer.row.id.clone())
                .collect();
            if !rows.is_empty() {
                owners.insert(path.to_path_buf(), ExportOwner { key: expanded.key, rows });
            }
        }
        owners
    }
}
