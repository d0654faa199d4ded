//! A deadline and a stop flag. Anything that may take long polls one.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::disk::Disk;
use crate::{Failure, FailureKind, Result};

#[derive(Clone, Debug, Default)]
pub struct Watch {
    /// Any one of them ends it.
    stops: Vec<Arc<AtomicBool>>,
    /// When the time is up, and how much was allowed.
    deadline: Option<(Instant, Duration)>,
    /// It also ends when this is full.
    pub(crate) disk: Option<Arc<Disk>>,
}

impl Watch {
    /// The longest that a wait should go without calling [`Watch::check`].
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
        self.deadline.map(|(end, _)| end.saturating_duration_since(Instant::now()))
    }

    /// The same with its deadline later, for waiting on something that keeps to the deadline by itself.
    pub fn with_grace(&self, grace: Duration) -> Self {
        let deadline = self.deadline.and_then(|(end, limit)| Some((end.checked_add(grace)?, limit)));
        Self { deadline, ..self.clone() }
    }

    /// What [`Watch::check`] gives once the time is up.
    pub fn timeout(&self) -> Failure {
        let limit = self.deadline.map(|(_, limit)| limit).unwrap_or_default();
        Failure { kind: FailureKind::Timeout, message: format!("timed out after {} s", limit.as_secs_f64()) }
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
        let own = Instant::now().checked_add(limit).map(|end| (end, limit));
        Self { deadline: own.into_iter().chain(self.deadline).min(), ..self.clone() }
    }

    pub fn stopped(&self) -> bool {
        self.stops.iter().any(|stop| stop.load(Ordering::Relaxed))
    }

    pub fn check(&self) -> Result<()> {
        match self.deadline {
            _ if self.stopped() => Err(Failure::interrupted()),
            Some((end, _)) if Instant::now() >= end => Err(self.timeout()),
            _ => self.disk.as_deref().map_or(Ok(()), Disk::poll),
        }
    }
}
