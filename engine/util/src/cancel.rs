//! A deadline and a stop flag. Anything that may take long polls one.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::disk::Disk;
use crate::{Failure, FailureKind, Result};

#[derive(Clone, Debug, Default)]
pub struct CancelToken {
    /// Any one of them ends it.
    stops: Vec<Arc<AtomicBool>>,
    /// The earliest of them ends it. The last is the one that was added last.
    deadlines: Vec<Deadline>,
    /// It also ends when this is full.
    pub disk: Option<Arc<Disk>>,
}

#[derive(Clone, Copy, Debug)]
struct Deadline {
    end: Instant,
    /// How much time was allowed.
    limit: Duration,
    excludes_cpu_waits: bool,
}

/// However long a command waits for a core, it ends after this many times its limit. Code in a sandbox can make
/// itself look starved, and must not be able to run for ever that way.
const MAX_STRETCH: u32 = 30;

impl CancelToken {
    /// The longest that a wait should go without calling [`CancelToken::check`].
    pub const TICK: Duration = Duration::from_millis(50);

    /// A watch with no deadline, which ends when `stop` is set.
    pub fn new(stop: Arc<AtomicBool>) -> Self {
        Self::default().or(stop)
    }

    /// A watch that also ends when `stop` is set.
    pub fn or(mut self, stop: Arc<AtomicBool>) -> Self {
        self.stops.push(stop);
        self
    }

    /// The time until the deadline, if there is one.
    pub fn left(&self) -> Option<Duration> {
        self.deadline().map(|deadline| deadline.end.saturating_duration_since(Instant::now()))
    }

    fn deadline(&self) -> Option<&Deadline> {
        self.deadlines.iter().min_by_key(|deadline| deadline.end)
    }

    fn postponed(&self, delay: impl Fn(&Deadline) -> Duration) -> Self {
        let later = |deadline: &Deadline| {
            Some(Deadline { end: deadline.end.checked_add(delay(deadline))?, ..*deadline })
        };
        Self { deadlines: self.deadlines.iter().filter_map(later).collect(), ..self.clone() }
    }

    /// The same with its deadline later, for waiting on something that keeps to the deadline by itself.
    pub fn with_grace(&self, grace: Duration) -> Self {
        self.postponed(|_| grace)
    }

    /// A watch under which the time that a command waits for a core does not count against the limit of the last
    /// [`CancelToken::within`], up to 30 times that limit in all. Deadlines that were set before it stay as they are, and
    /// so does this one on a backend that cannot measure the wait.
    pub fn excluding_cpu_waits(mut self) -> Self {
        if let Some(deadline) = self.deadlines.last_mut() {
            deadline.excludes_cpu_waits = true;
        }
        self
    }

    /// Whether a backend should measure a command's wait for a core, and pass it to [`CancelToken::after_cpu_wait`].
    pub fn excludes_cpu_waits(&self) -> bool {
        self.deadlines.iter().any(|deadline| deadline.excludes_cpu_waits)
    }

    /// The watch to check for a command that has waited this long for a core in all.
    pub fn after_cpu_wait(&self, waited: Duration) -> Self {
        self.postponed(|deadline| match deadline.excludes_cpu_waits {
            true => waited.min(deadline.limit.saturating_mul(MAX_STRETCH - 1)),
            false => Duration::ZERO,
        })
    }

    /// What [`CancelToken::check`] gives once the time is up.
    pub fn timeout(&self) -> Failure {
        let limit = self.deadline().map(|deadline| deadline.limit).unwrap_or_default();
        Failure::of_kind(FailureKind::Timeout, format!("timed out after {} s", limit.as_secs_f64()))
    }

    pub fn sleep(&self, time: Duration) -> Result<()> {
        let began = Instant::now();
        while let Some(left) = time.checked_sub(began.elapsed()) {
            self.check()?;
            std::thread::sleep(left.min(Self::TICK));
        }
        self.check()
    }

    /// A watch that also ends after `limit`.
    pub fn within(&self, limit: Duration) -> Self {
        let mut cancel = self.clone();
        if let Some(end) = Instant::now().checked_add(limit) {
            cancel.deadlines.push(Deadline { end, limit, excludes_cpu_waits: false });
        }
        cancel
    }

    pub fn stopped(&self) -> bool {
        self.stops.iter().any(|stop| stop.load(Ordering::Relaxed))
    }

    pub fn check(&self) -> Result<()> {
        match self.deadline() {
            _ if self.stopped() => Err(Failure::interrupted()),
            Some(deadline) if Instant::now() >= deadline.end => Err(self.timeout()),
            _ => self.disk.as_deref().map_or(Ok(()), Disk::poll),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    fn hours_left(cancel: &CancelToken, hours_waited: u32) -> u64 {
        cancel.after_cpu_wait(HOUR * hours_waited).left().unwrap().as_secs().div_ceil(3600)
    }

    #[test]
    fn a_wait_for_a_core_moves_only_the_last_deadline_and_not_without_bound() {
        let plain = CancelToken::default().within(HOUR);
        assert_eq!(hours_left(&plain, 5), 1);
        let patient = plain.excluding_cpu_waits();
        assert_eq!(hours_left(&patient, 5), 6);
        assert_eq!(hours_left(&patient, 500), 30);
        let in_a_step = CancelToken::default().within(HOUR * 3).within(HOUR).excluding_cpu_waits();
        assert_eq!(hours_left(&in_a_step, 5), 3);
    }
}
