//! `prebake cache pull`: copies the build results of the selected rows (tasks) from the shared cache to the store.
//!
//! The shared cache serves several machines, and the store is this machine's own cache. After a pull, later commands
//! do not have to fetch those results.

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
