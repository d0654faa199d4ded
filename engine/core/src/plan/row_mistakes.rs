//! Builds a short report of the errors ("mistakes") that occur when a pipeline is evaluated for a dataset's rows. Equal
//! errors are merged, because one typo in a pipeline can cause the same error in thousands of rows.

use std::collections::HashMap;

use super::MAX_REPORTED_MISTAKES;
use super::expanded_row::ExpandedRow;
use crate::diagnostic::Diagnostic;
use crate::dsl::Pipeline;

/// Returns the evaluation errors of the selected `rows`, and an error for each entry of the pipeline's `overrides` that
/// names an unknown row. The keys of `dataset_rows` are the ids of all rows in the dataset.
pub(super) fn report<T>(
    pipeline: &Pipeline,
    rows: &[ExpandedRow],
    dataset_rows: &HashMap<String, T>,
) -> Result<(), Vec<Diagnostic>> {
    let mut unused_overrides: Vec<_> =
        pipeline.overrides.values().filter(|entry| !dataset_rows.contains_key(&entry.key)).collect();
    unused_overrides.sort_by_key(|entry| entry.key_span.range.start);
    let ids = if unused_overrides.is_empty() { Vec::new() } else { dataset_rows.keys().cloned().collect() };
    // These errors are made lazily, because `did_you_mean` searches all ids.
    let override_errors = unused_overrides.into_iter().map(|entry| {
        entry.key_error(format!("the dataset has no row `{}`", entry.key)).did_you_mean(&entry.key, &ids)
    });
    let row_errors = distinct_mistakes(rows);
    let total = override_errors.len() + row_errors.len();
    let mut mistakes: Vec<_> = override_errors.chain(row_errors).take(MAX_REPORTED_MISTAKES).collect();
    if total > mistakes.len() {
        mistakes.push(Diagnostic::new(format!("and {} more mistakes", total - mistakes.len())));
    }
    if mistakes.is_empty() { Ok(()) } else { Err(mistakes) }
}

/// Returns each distinct error of the selected rows once. Notes on the error name the first row that has it, and say
/// how many rows have it.
fn distinct_mistakes(rows: &[ExpandedRow]) -> Vec<Diagnostic> {
    let mut row_counts = HashMap::<_, usize>::new();
    let mut first_occurrences = Vec::new();
    for row in rows.iter().filter(|row| row.is_selected) {
        let Err(mistake) = &row.expansion else { continue };
        let count = row_counts.entry(mistake.deduplication_key()).or_default();
        *count += 1;
        if *count == 1 {
            first_occurrences.push((row, mistake));
        }
    }
    let annotated =
        first_occurrences.into_iter().map(|(row, mistake)| match row_counts[&mistake.deduplication_key()] {
            1 => row.annotate(mistake.clone()),
            count => row.annotate(mistake.clone()).note(format!("{count} rows have this mistake")),
        });
    annotated.collect()
}
