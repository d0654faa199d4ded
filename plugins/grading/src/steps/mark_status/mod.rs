//! The step `mark-status`, which ends a pipeline. It decides each dataset row's status, and writes the output files.

mod row_files;
mod run_files;
mod status;

use std::path::Path;

use prebake_api::{
    Context, Description, Outputs, Result, RowReport, RowResult, Step, StepReport, StepState, fail,
};
use prebake_util::overwrite;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use self::status::RowVerdict;
use crate::test_suite::TestLists;

/// The step `mark-status`. It runs once for each row, even if other steps of the row have failed.
pub(super) struct MarkStatus;

/// Writes the row's status and output files.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Params {
    /// Keys and values to put at the top of the row's `config.yaml`.
    #[serde(default)]
    record: Map<String, Value>,
    /// Columns for `prebake export` to add to the row. A value must be null, and is then ignored, if the row has that
    /// column already.
    #[serde(default, skip_serializing_if = "Map::is_empty")]
    new_columns: Map<String, Value>,
}

impl Step for MarkStatus {
    type Params = Params;

    fn describe(&self) -> Description {
        Description {
            outputs: &["status", "ok", "cause", "log", "new_columns", "column_files"],
            reads_row_report: true,
            ..Description::new("mark-status", 1)
        }
    }

    fn run(&self, mut params: Params, context: &mut dyn Context) -> Result<Outputs> {
        let Some(row) = context.row_report() else { fail!("it must run with `always: true`") };
        let RowVerdict { status, cause } = status::decide(row);
        // Another tool may have written to the row's output folder since the run began.
        for name in row_files::file_names(row.id) {
            overwrite::check(&row.dir.join(name), overwrite::MOVE_HINT, row_files::is_ours)?;
        }
        row_files::write(row, &status, params.record)?;
        params.new_columns.retain(|_, value| !value.is_null());
        let mut column_files = Map::new();
        if let Some(file) = row_files::write_lists(row)? {
            column_files.extend(TestLists::COLUMNS.map(|column| (column.into(), file.as_str().into())));
        }
        Ok(Outputs::from_iter([
            ("column_files".into(), column_files.into()),
            ("new_columns".into(), params.new_columns.into()),
            ("status".into(), status.as_str().into()),
            ("ok".into(), status.is_ok().into()),
            ("cause".into(), cause.into()),
            ("log".into(), format!("{0}/{0}.debug.log", row.id).into()),
        ]))
    }

    /// Writes the files that cover all rows.
    fn summarize(&self, output_dir: &Path, rows: &[RowResult]) -> Result<()> {
        run_files::write(output_dir, rows)
    }

    fn output_files(&self, row_id: Option<&str>) -> Vec<String> {
        match row_id {
            Some(id) => row_files::file_names(id),
            None => vec![run_files::PREDS_FILE.into(), run_files::STATUSES_FILE.into()],
        }
    }

    /// Returns whether prebake, and not another tool, wrote `file`.
    fn recognizes_file(&self, file: &Path) -> bool {
        match &*file.file_name().unwrap_or_default().to_string_lossy() {
            run_files::PREDS_FILE => run_files::is_our_preds_file(file),
            run_files::STATUSES_FILE => run_files::is_our_statuses_file(file),
            _ => row_files::is_ours(file),
        }
    }
}

/// Returns the row's steps that succeeded, each with its outputs, in the order of the pipeline.
fn succeeded_steps<'a>(row: &'a RowReport<'a>) -> impl Iterator<Item = (&'a StepReport<'a>, &'a Outputs)> {
    row.steps.iter().filter_map(|step| match step.state {
        StepState::Done(outputs) => Some((step, outputs)),
        _ => None,
    })
}
