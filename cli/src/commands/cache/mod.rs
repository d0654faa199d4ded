//! `prebake cache`.

mod bundle;
pub(super) mod du;
mod gc;
mod verify;

use prebake_api::Registry;
use prebake_core::{Diagnostic, RowFile, Store};
use rayon::prelude::*;

use super::status::row_files;
use crate::app::live::pull;
use crate::args::{Cache, Chosen};
use crate::{Outcome, Stop, counted, print_line, signals};

pub fn main(command: &Cache, registry: &Registry) -> Outcome {
    match command {
        Cache::Du(args) => du::main(args),
        Cache::Verify(args) => verify::main(args, registry),
        Cache::Gc(args) => gc::main(args),
        Cache::Bundle(args) => bundle::write(args),
        Cache::Unbundle(args) => bundle::read(args, registry),
        Cache::Pull(args) => {
            let (rows, store) = chosen(args)?;
            let cancel = signals::cancel()?;
            let pulled: usize =
                rows.par_iter().map(|row| pull(row, &store, &cancel)).sum::<Result<_, _>>()?;
            print_line(format_args!(
                "pulled {} for {}",
                counted(pulled, "result"),
                counted(rows.len(), "row")
            ));
            Ok(0)
        }
    }
}

fn existing(store: Store) -> Result<Store, Diagnostic> {
    if store.exists() {
        Ok(store)
    } else {
        Err(Diagnostic::new(format!("there is no store at {}", store.path().display())))
    }
}

/// At least one row, and the store that it was built in.
fn chosen(Chosen { filter, status, places }: &Chosen) -> Result<(Vec<RowFile>, Store), Stop> {
    let mut rows = row_files(&places.output_dir)?;
    rows.retain(|row| {
        status.contains(&row.result.status.to_string())
            && filter.as_ref().is_none_or(|filter| filter.is_match(&row.result.id))
    });
    let Some(first) = rows.first() else {
        let (dir, matches) =
            (places.output_dir.display(), if filter.is_some() { " and matches --filter" } else { "" });
        return Err(
            Diagnostic::new(format!("no row of {dir} is `{}`{matches}", status.join("` or `"))).into()
        );
    };
    let store = places.store(Some(&first.store))?;
    Ok((rows, store))
}
