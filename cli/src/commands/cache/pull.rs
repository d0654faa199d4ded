//! `prebake cache pull`: copies the step results that rows (tasks) need from a cache that several machines share to
//! this machine's store. Later commands then do not have to fetch those results.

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
