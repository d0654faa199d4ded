//! `prebake cache pull`: copies the results of rows (tasks) from a shared cache to the local store, ahead of their use.

use super::RowSelectionArgs;
use crate::app::bundle::pull_rows;
use crate::app::pluralize;
use crate::commands::CommandResult;
use crate::console::print_line;
use crate::{exit_code, signals};

pub fn main(selection: RowSelectionArgs) -> CommandResult {
    let (rows, store) = selection.load()?;
    let result_count = pull_rows(&rows, &store, &signals::cancel_token()?)?;
    print_line(format_args!(
        "pulled {} for {}",
        pluralize(result_count, "result"),
        pluralize(rows.len(), "row")
    ));
    Ok(exit_code::SUCCESS)
}
