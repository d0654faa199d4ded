//! Decides which rows are part of a plan, by `--filter`, `--slice`, a list of ids and `--shard`.
//!
//! `--filter` and most slices are applied while the dataset is read, which saves evaluating the pipeline for the rows
//! that they leave out. A slice with a negative bound, the list of ids and `--shard` are applied after the last row is
//! read.

use super::expanded_row::{DistinctStep, ExpandedRow};
use super::request::{Request, Shard, Slice};
use super::shard;
use crate::diagnostic::{CheckResult, Diagnostic};

/// Decides `is_selected` for each row of the dataset.
pub(super) struct RowSelector<'a> {
    request: &'a Request<'a>,
    /// How many rows have passed the filter so far.
    passed_filter_count: i64,
    /// The ids of the rows that passed the filter and the slice, but that [`Request::only_ids`] or [`Request::shard`]
    /// left out.
    pub deselected_ids: Vec<String>,
}

impl<'a> RowSelector<'a> {
    pub fn new(request: &'a Request<'a>) -> Self {
        Self { request, passed_filter_count: 0, deselected_ids: Vec::new() }
    }

    /// Whether the dataset's next row, which has this `id`, passes the filter and the slice. Call this once for each
    /// row, in order. [`Self::finish`] and [`Self::keep_shard`] may still deselect the row.
    pub fn may_select_next(&mut self, id: &str) -> bool {
        if self.request.filter.as_ref().is_some_and(|filter| !filter.is_match(id)) {
            return false;
        }
        let position = self.passed_filter_count;
        self.passed_filter_count += 1;
        let Slice { start, end } = self.request.slice;
        self.slice_counts_from_end() || (start.unwrap_or(0)..end.unwrap_or(i64::MAX)).contains(&position)
    }

    /// Whether the slice has a negative bound, and so cannot be applied until the number of rows is known.
    fn slice_counts_from_end(&self) -> bool {
        let Slice { start, end } = self.request.slice;
        [start, end].iter().flatten().any(|bound| *bound < 0)
    }

    /// Applies a slice that counts from the end, and the list of ids in [`Request::only_ids`]. Call this after the last
    /// row is read. Fails if the filter and the slice leave no row.
    pub fn finish(&mut self, rows: &mut [ExpandedRow], dataset_name: &str) -> CheckResult<()> {
        if self.slice_counts_from_end() {
            let Slice { start, end } = self.request.slice;
            let row_count = self.passed_filter_count;
            let from_start = |bound: i64| if bound < 0 { row_count + bound } else { bound };
            let kept = from_start(start.unwrap_or(0))..from_start(end.unwrap_or(row_count));
            for (position, row) in (0..).zip(rows.iter_mut().filter(|row| row.is_selected)) {
                row.is_selected = kept.contains(&position);
            }
        }
        if rows.is_empty() {
            return Err(Diagnostic::new(format!("the dataset {dataset_name} has no rows for this pipeline")));
        }
        if !rows.iter().any(|row| row.is_selected) {
            let message =
                format!("--filter and --slice select none of the {} rows of {dataset_name}", rows.len());
            return Err(Diagnostic::new(message));
        }
        if let Some(wanted_ids) = self.request.only_ids {
            for row in rows.iter_mut().filter(|row| row.is_selected && !wanted_ids.contains(&row.id)) {
                self.deselect(row);
            }
        }
        Ok(())
    }

    /// If one shard (one machine's share of the rows) was requested, deselects the rows of all other shards.
    /// `distinct_steps` lists the steps of all rows. A step that several rows share is listed once.
    pub fn keep_shard(&mut self, rows: &mut [ExpandedRow], distinct_steps: &[DistinctStep]) {
        let Some(Shard { index: kept_shard, count }) = self.request.shard else { return };
        let mut selected: Vec<_> = rows.iter_mut().filter(|row| row.is_selected).collect();
        let steps_by_row =
            selected.iter().map(|row| row.steps().iter().map(|&(_, distinct_step)| distinct_step).collect());
        let costs: Vec<_> = distinct_steps.iter().map(|step| step.expanded.cost_seconds.into()).collect();
        for (shard, shard_rows) in shard::split(steps_by_row.collect(), &costs, count).into_iter().enumerate()
        {
            if shard != kept_shard {
                for row in shard_rows {
                    self.deselect(selected[row]);
                }
            }
        }
    }

    fn deselect(&mut self, row: &mut ExpandedRow) {
        row.is_selected = false;
        self.deselected_ids.push(row.id.clone());
    }
}
