//! `prebake export`.

use prebake_api::Registry;
use prebake_core::{DatasetName, Diagnostic, rows_with_status};
use prebake_datasets::Export;

use super::shipped;
use super::status::no_rows;
use crate::args::{self, ExportArgs};
use crate::{Outcome, counted, say, signals};

pub fn main(ExportArgs { to, status, rows, offline, places }: &ExportArgs, registry: &Registry) -> Outcome {
    if !places.output_dir.is_dir() {
        return Err(no_rows(&places.output_dir).into());
    }
    let (host, mut export, mut count) = (args::host(*offline, signals::watch()?)?, Export::new(to)?, 0);
    let moved = rows.dataset.clone().map(|source| DatasetName { source, split: rows.split.clone() });
    rows_with_status(&places.output_dir, status, moved, &shipped(), registry, &host, &mut |row| {
        count += 1;
        host.watch.check().and_then(|()| export.add(&row.columns))
    })?;
    if count == 0 {
        return Err(Diagnostic::new(format!(
            "no row of {} is `{status}`, so nothing was written",
            places.output_dir.display()
        ))
        .into());
    }
    export.finish()?;
    say(format_args!("wrote {} to {}", counted(count, "row"), to.display()));
    Ok(0)
}
