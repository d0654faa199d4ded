//! Retries an operation after a transient failure, such as a dropped connection, with exponential backoff.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};

use crate::{CancelToken, FailureKind, Result};

/// Calls `attempt` until it succeeds, fails in a way that is not transient, or has been called `max_attempts` times.
/// The wait between attempts starts at `first_wait` and doubles. Cancelling ends a wait at once.
pub fn retrying<T>(
    max_attempts: usize,
    first_wait: Duration,
    cancel: &CancelToken,
    mut attempt: impl FnMut() -> Result<T>,
) -> Result<T> {
    let waits =
        ExponentialBuilder::new().with_min_delay(first_wait).with_max_times(max_attempts.saturating_sub(1));
    for wait in waits.build() {
        match attempt() {
            Err(failure) if failure.kind == FailureKind::Transient => cancel.sleep(wait)?,
            result => return result,
        }
    }
    attempt()
}
