//! `prebake export`.

use prebake_api::Registry;
use prebake_core::{DatasetName, Diagnostic, row_files, rows_with_status};
use prebake_datasets::Export;
use prebake_util::overwrite;

use super::shipped;
use super::status::no_rows;
use crate::args::{self, ExportArgs};
use crate::{Outcome, counted, eprint_line, print_line, signals};

pub fn main(args: &ExportArgs, registry: &Registry) -> Outcome {
    let ExportArgs { to, force, status, rows, offline, places } = args;
    if !places.output_dir.is_dir() {
        return Err(no_rows(&places.output_dir).into());
    }
    let host = args::host(*offline, signals::cancel()?)?;
    let mut export = Export::new(to)?;
    let mut count = 0;
    let moved = rows.dataset.clone().map(|source| DatasetName { source, split: rows.split.clone() });
    let datasets =
        rows_with_status(&places.output_dir, status, moved, &shipped(), registry, &host, &mut |row| {
            count += 1;
            host.cancel.check().and_then(|()| export.add(&row))
        })?;
    if count == 0 {
        return Err(Diagnostic::new(format!(
            "no row of {} is `{status}`, so nothing was written",
            places.output_dir.display()
        ))
        .into());
    }
    // Even an earlier export must stay while it is the source, since it has rows of other statuses too.
    let file = export.data_file();
    if !force && datasets.iter().any(|dataset| dataset.has_file(&file)) {
        let mistake = Diagnostic::new(format!("{} is the dataset that the rows come from", to.display()));
        return Err(mistake.help(overwrite::FORCE_IT).into());
    }
    let first_row = row_files(&places.output_dir)?.next().transpose()?;
    let store = places.store(first_row.as_ref().map(|row| row.store.as_path()))?;
    export.finish(&|old| *force || store.has_written(old))?;
    if let Err(failure) = store.register_written(&file) {
        eprint_line(format_args!(
            "warning: a later export may need --force to replace {}: {failure}",
            to.display()
        ));
    }
    print_line(format_args!("wrote {} to {}", counted(count, "row"), to.display()));
    Ok(0)
}
