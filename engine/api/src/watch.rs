//! A deadline and a stop flag. Anything that may take long polls one.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::{Failure, FailureKind, Result};

#[derive(Clone, Debug, Default)]
pub struct Watch {
    stop: Arc<AtomicBool>,
    /// When the time is up, and how much was allowed.
    deadline: Option<(Instant, Duration)>,
}

impl Watch {
    /// The longest that a wait should go without calling [`Watch::check`].
    pub const TICK: Duration = Duration::from_millis(50);

    /// A watch with no deadline, which ends when `stop` is set.
    pub fn new(stop: Arc<AtomicBool>) -> Self {
        Self { stop, deadline: None }
    }

    /// A watch that also ends after `limit`.
    pub fn within(&self, limit: Duration) -> Self {
        let own = Instant::now().checked_add(limit).map(|end| (end, limit));
        Self { stop: self.stop.clone(), deadline: own.into_iter().chain(self.deadline).min() }
    }

    pub fn stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    pub fn check(&self) -> Result<()> {
        match self.deadline {
            _ if self.stopped() => Err(Failure::interrupted()),
            Some((end, limit)) if Instant::now() >= end => Err(Failure {
                kind: FailureKind::Timeout,
                message: format!("timed out after {} s", limit.as_secs_f64()),
            }),
            _ => Ok(()),
        }
    }
}
