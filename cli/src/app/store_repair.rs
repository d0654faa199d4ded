//! Repairs a damaged store (the cache of step results) for `prebake cache verify --repair`. A repair discards the
//! damaged results. Then it runs the affected rows (tasks) again, with the options that their original runs saved in
//! the output folder.

use std::collections::HashSet;
use std::path::Path;

use prebake_api::{CancelToken, RowResult};
use prebake_core::{Damage, RowFile, Store};

use super::pipeline::PipelineRunner;
use super::replay::{Replay, ReplayOverrides, group_by_invocation};
use super::{App, AppError};

/// The inputs of one repair.
pub struct StoreRepair<'a> {
    pub app: App<'a>,
    pub store: &'a Store,
    /// All rows of the output folder.
    pub rows: &'a [RowFile],
    /// The options that replace those of the original runs.
    pub overrides: &'a ReplayOverrides,
    pub cancel: &'a CancelToken,
}

/// Returns whether `damage` affects the result of any of the row's steps.
pub fn affects_row(damage: &Damage, row: &RowFile) -> bool {
    row.keys().any(|key| damage.keys.contains(&key))
}

impl StoreRepair<'_> {
    /// Repairs `damages`, and returns the damages that could not be repaired. The results that remain damaged are
    /// dropped from the cache, so the next run that needs one builds it again. `on_run_end` is called after each
    /// repeated run, with the results of its rows and its output folder.
    pub fn run(
        &self,
        damages: &[Damage],
        on_run_end: fn(&[RowResult], &Path),
    ) -> Result<Vec<Damage>, AppError> {
        self.store.check_writable()?;
        // The pipelines are loaded first. If a run cannot start, as when a secret is missing, the store must stay
        // unchanged.
        let is_affected = |row: &&RowFile| damages.iter().any(|damage| affects_row(damage, row));
        let affected_rows = self.rows.iter().filter(is_affected);
        let mut replays = Vec::new();
        // Rows that were built with the same options are run again together. A `Replay` holds those options.
        for rows in group_by_invocation(affected_rows, |row| row, Some(self.store.path())) {
            let replay = Replay::new(rows[0], self.overrides, self.app.registry)?;
            replay.in_original_dir(|| replay.options.load_pipeline(self.app.registry))?;
            let ids: HashSet<_> = rows.iter().map(|row| row.result.id.clone()).collect();
            replays.push((replay, ids));
        }

        self.app.reporter.work_started();
        for damage in damages {
            self.store.quarantine(damage)?;
            // A damaged export (an archive that a step wrote outside the store) is renamed so that it can be written
            // again. This is done only if a row of this output folder uses the export.
            if self.rows.iter().any(|row| affects_row(damage, row)) {
                damage.move_export_aside()?;
            }
        }
        for (replay, ids) in &replays {
            let results = replay.in_original_dir(|| {
                let runner = PipelineRunner::new(&replay.options, self.app, self.cancel.clone())?;
                runner.run(&runner.runnable_plan(Some(ids))?)
            })?;
            on_run_end(&results, &replay.options.locations.output_dir);
            self.cancel.check()?;
        }

        let remaining_damages = self.store.verify(self.cancel)?.damage;
        for damage in &remaining_damages {
            self.store.quarantine(damage)?;
            self.store.invalidate_affected_records(damage)?;
        }
        Ok(remaining_damages)
    }
}
