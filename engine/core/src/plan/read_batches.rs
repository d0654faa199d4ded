//! Reads a dataset on a separate thread, so that later rows are read while the caller processes earlier rows.

use std::sync::mpsc::{self, SyncSender};

use prebake_api::{Failure, Host, Registry, Result, Row};

use crate::dataset::{Dataset, row_bytes};
use crate::diagnostic::CheckResult;

const MAX_BATCH_ROWS: usize = 64;
/// A batch is sent with fewer than [`MAX_BATCH_ROWS`] rows once its rows add up to this size.
const MAX_BATCH_BYTES: usize = 16 << 20;

/// Calls `process` with each batch of rows, in the dataset's order. The reader waits while one batch is
/// queued, so the memory in use does not grow with the dataset.
pub(super) fn for_each_batch(
    dataset: &Dataset,
    registry: &Registry,
    host: &Host,
    mut process: impl FnMut(Vec<Row>) -> CheckResult<()>,
) -> CheckResult<()> {
    std::thread::scope(|scope| {
        let (sender, batches) = mpsc::sync_channel(1);
        let reader = scope.spawn(move || send_batches(dataset, registry, host, &sender));
        for batch in batches {
            // An error drops the receiver, which makes the reader stop.
            process(batch)?;
        }
        Ok(reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?)
    })
}

fn send_batches(
    dataset: &Dataset,
    registry: &Registry,
    host: &Host,
    sender: &SyncSender<Vec<Row>>,
) -> Result<()> {
    let send = |batch| sender.send(batch).map_err(|_| Failure::new("planning has ended"));
    let mut batch = Vec::new();
    let mut batch_bytes = 0;
    let result = dataset.read(registry, &mut |row| {
        batch_bytes += row_bytes(&row);
        batch.push(row);
        if batch.len() == MAX_BATCH_ROWS || batch_bytes >= MAX_BATCH_BYTES {
            host.cancel.check()?;
            batch_bytes = 0;
            send(std::mem::take(&mut batch))?;
        }
        Ok(())
    });
    // If reading failed, the rows before the failure are still sent. An error in one of those rows is then reported in
    // place of the read failure.
    result.and(send(batch))
}
