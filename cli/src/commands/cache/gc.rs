//! `prebake cache gc`.

use std::collections::HashSet;
use std::path::Path;
use std::time::Duration;

use indicatif::HumanBytes;
use prebake_core::{GcPolicy, GcReport};

use crate::args::{self, GcArgs};
use crate::commands::status::row_files;
use crate::{Outcome, counted, eprint_line, print_line, signals};

/// How long a layer that was packed for an upload is kept after its last use.
const PARCEL_AGE: Duration = Duration::from_secs(86_400);

pub fn main(args: &GcArgs) -> Outcome {
    let store = super::existing(args::store(args.store.as_deref())?)?;
    let mut keep = HashSet::new();
    for dir in &args.keep {
        keep.extend(row_files(dir)?.iter().flat_map(|row| row.keys()));
        if !args.dry_run {
            store.register_output_dir(dir)?;
        }
    }
    let keep = (!args.keep.is_empty()).then_some(keep);
    let policy = GcPolicy {
        max_age: args.max_age,
        max_bytes: args.max_size,
        keep,
        ignore_outputs: args.ignore_outputs,
        dry_run: args.dry_run,
    };
    let GcReport { results, layers, bytes, results_kept, bytes_kept, in_use, for_outputs } =
        store.collect(&policy, &signals::cancel()?)?;
    if !args.dry_run {
        remove_old(&args::downloads()?.join("parcels"));
    }
    print_line(format_args!(
        "{} {} and {}, about {}\n{} {}, about {}{}",
        if args.dry_run { "would remove" } else { "removed" },
        counted(results, "result"),
        counted(layers, "layer"),
        HumanBytes(bytes),
        if args.dry_run { "would keep" } else { "kept" },
        counted(results_kept, "result"),
        HumanBytes(bytes_kept),
        if in_use > 0 { format!("; {in_use} in use") } else { String::new() },
    ));
    let has_limit = args.max_age.is_some() || args.max_size.is_some() || !args.keep.is_empty();
    if has_limit && for_outputs > 0 {
        eprint_line(format_args!(
            "output folders use {}; to remove those too, delete the folders or pass --ignore-outputs",
            counted(for_outputs, "result")
        ));
    }
    Ok(0)
}

fn remove_old(dir: &Path) {
    for entry in std::fs::read_dir(dir).into_iter().flatten().flatten() {
        let age =
            entry.metadata().and_then(|meta| meta.modified()).map(|time| time.elapsed().unwrap_or_default());
        if age.is_ok_and(|age| age > PARCEL_AGE) {
            let _ = std::fs::remove_file(entry.path());
        }
    }
}
