//! Cancellation of long work, by a stop flag (set by Ctrl-C, for example), by a deadline or by a full disk.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::disk::DiskMonitor;
use crate::{Failure, FailureKind, Result};

/// The time that a command waits for a CPU core can be excluded from its time limit. The total time is still capped at
/// this multiple of the limit. Without the cap, code in a sandbox could run for ever by making itself look starved of
/// CPU.
const MAX_TIME_LIMIT_FACTOR: u32 = 30;

/// Tells running work when to give up. Anything that may take long calls [`CancelToken::check`] regularly.
///
/// The default token is never cancelled. Clones share their stop flags.
#[derive(Clone, Debug, Default)]
pub struct CancelToken {
    /// The token is cancelled once any of these flags is set.
    stop_flags: Vec<Arc<AtomicBool>>,
    /// The deadlines, in the order in which they were added. The earliest one cancels the token.
    deadlines: Vec<Deadline>,
    /// The token is also cancelled when this disk is full.
    disk: Option<Arc<DiskMonitor>>,
}

/// The moment at which a time limit runs out.
#[derive(Clone, Copy, Debug)]
struct Deadline {
    end: Instant,
    /// How much time was allowed.
    limit: Duration,
    /// Whether `end` is postponed by the time that a command waits for a CPU core.
    excludes_cpu_waits: bool,
}

impl CancelToken {
    /// The polling interval: the longest that a wait should go without calling [`CancelToken::check`].
    pub const POLL_INTERVAL: Duration = Duration::from_millis(50);

    /// Returns a token with no deadline, which is cancelled when `stop_flag` is set.
    pub fn new(stop_flag: Arc<AtomicBool>) -> Self {
        Self::default().with_stop_flag(stop_flag)
    }

    /// Returns a token that is also cancelled when `stop_flag` is set.
    pub fn with_stop_flag(mut self, stop_flag: Arc<AtomicBool>) -> Self {
        self.stop_flags.push(stop_flag);
        self
    }

    /// Returns a token that is also cancelled when `disk` is full.
    pub fn watching_disk(self, disk: Arc<DiskMonitor>) -> Self {
        Self { disk: Some(disk), ..self }
    }

    /// Returns a token that is also cancelled after `limit`, counted from now.
    pub fn with_timeout(&self, limit: Duration) -> Self {
        let mut token = self.clone();
        if let Some(end) = Instant::now().checked_add(limit) {
            token.deadlines.push(Deadline { end, limit, excludes_cpu_waits: false });
        }
        token
    }

    /// Returns a token whose deadlines are later by `grace`. Use it to wait for a process that enforces the original
    /// deadline by itself.
    pub fn with_grace(&self, grace: Duration) -> Self {
        self.postponed_by(|_| grace)
    }

    /// Returns a token in which time spent waiting for a CPU core does not count towards the deadline added last.
    /// The command still gets at most 30 times its limit in all. Deadlines that were added earlier do not move. If the
    /// sandbox backend cannot measure the wait, no deadline moves.
    pub fn excluding_cpu_waits(mut self) -> Self {
        if let Some(deadline) = self.deadlines.last_mut() {
            deadline.excludes_cpu_waits = true;
        }
        self
    }

    /// Returns whether a sandbox backend should measure how long a command waits for a CPU core, and pass that time to
    /// [`CancelToken::after_cpu_wait`].
    pub fn excludes_cpu_waits(&self) -> bool {
        self.deadlines.iter().any(|deadline| deadline.excludes_cpu_waits)
    }

    /// Returns the token to check for a command that has waited for a CPU core for `waited` in total. The deadlines
    /// that exclude such waits are postponed by that time.
    pub fn after_cpu_wait(&self, waited: Duration) -> Self {
        self.postponed_by(|deadline| {
            let max_delay = deadline.limit.saturating_mul(MAX_TIME_LIMIT_FACTOR - 1);
            if deadline.excludes_cpu_waits { waited.min(max_delay) } else { Duration::ZERO }
        })
    }

    /// Returns the time until the earliest deadline, or `None` if there is no deadline.
    pub fn time_left(&self) -> Option<Duration> {
        self.earliest_deadline().map(|deadline| deadline.end.saturating_duration_since(Instant::now()))
    }

    /// Returns whether a stop flag is set. Deadlines and the disk do not count.
    pub fn stopped(&self) -> bool {
        self.stop_flags.iter().any(|flag| flag.load(Ordering::Relaxed))
    }

    /// Fails if a stop flag is set, a deadline has passed, or the watched disk is full.
    pub fn check(&self) -> Result<()> {
        if self.stopped() {
            return Err(Failure::interrupted());
        }
        if self.time_left() == Some(Duration::ZERO) {
            return Err(self.timeout_failure());
        }
        self.disk.as_deref().map_or(Ok(()), DiskMonitor::poll)
    }

    /// Returns the failure that [`CancelToken::check`] gives once a deadline has passed.
    pub fn timeout_failure(&self) -> Failure {
        let limit = self.earliest_deadline().map(|deadline| deadline.limit).unwrap_or_default();
        Failure::of_kind(FailureKind::Timeout, format!("timed out after {} s", limit.as_secs_f64()))
    }

    /// Sleeps for `duration`, but fails as soon as the token is cancelled.
    pub fn sleep(&self, duration: Duration) -> Result<()> {
        let start = Instant::now();
        while let Some(remaining) = duration.checked_sub(start.elapsed()) {
            self.check()?;
            std::thread::sleep(remaining.min(Self::POLL_INTERVAL));
        }
        self.check()
    }

    fn earliest_deadline(&self) -> Option<&Deadline> {
        self.deadlines.iter().min_by_key(|deadline| deadline.end)
    }

    /// Returns a token in which each deadline is later by its `delay`. A deadline that overflows the clock is dropped.
    fn postponed_by(&self, delay: impl Fn(&Deadline) -> Duration) -> Self {
        let postpone = |deadline: &Deadline| {
            let end = deadline.end.checked_add(delay(deadline))?;
            Some(Deadline { end, ..*deadline })
        };
        Self { deadlines: self.deadlines.iter().filter_map(postpone).collect(), ..self.clone() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    fn hours_left(token: &CancelToken, hours_waited: u32) -> u64 {
        token.after_cpu_wait(HOUR * hours_waited).time_left().unwrap().as_secs().div_ceil(3600)
    }

    #[test]
    fn a_cpu_wait_moves_only_the_last_deadline_and_only_up_to_a_bound() {
        let fixed = CancelToken::default().with_timeout(HOUR);
        assert_eq!(hours_left(&fixed, 5), 1);
        let movable = fixed.excluding_cpu_waits();
        assert_eq!(hours_left(&movable, 5), 6);
        assert_eq!(hours_left(&movable, 500), 30);
        let nested = CancelToken::default().with_timeout(HOUR * 3).with_timeout(HOUR).excluding_cpu_waits();
        assert_eq!(hours_left(&nested, 5), 3);
    }
}
