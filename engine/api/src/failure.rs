//! Why a step produced no result. Failures are never cached.

use std::fmt;

pub type Result<T, E = Failure> = std::result::Result<T, E>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FailureKind {
    /// Trying again would give the same.
    Error,
    /// Trying again may help, as after a dropped download.
    Transient,
    Timeout,
    /// A sandbox used more than its quota.
    Quota,
    /// The request is sound, but is beyond what the step can do.
    Unsupported,
    Interrupted,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure {
    pub kind: FailureKind,
    /// The first line is the cause in short; further lines give detail.
    pub message: String,
}

impl Failure {
    pub fn new(message: impl Into<String>) -> Self {
        Self { kind: FailureKind::Error, message: message.into() }
    }

    pub fn unsupported(message: impl Into<String>) -> Self {
        Self { kind: FailureKind::Unsupported, message: message.into() }
    }

    pub fn interrupted() -> Self {
        Self { kind: FailureKind::Interrupted, message: "interrupted".into() }
    }

    /// Marks a plain error as worth another attempt.
    pub fn transient(mut self) -> Self {
        if self.kind == FailureKind::Error {
            self.kind = FailureKind::Transient;
        }
        self
    }

    /// Whether the step must end now, rather than try another way.
    pub fn is_stop(&self) -> bool {
        matches!(self.kind, FailureKind::Timeout | FailureKind::Interrupted)
    }

    pub fn summary(&self) -> &str {
        self.message.lines().next().unwrap_or_default()
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl<E: std::error::Error> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::new(error.to_string())
    }
}

/// Puts what was being done in front of an error's message.
pub trait Explain<T> {
    fn explain(self, doing: impl fmt::Display) -> Result<T>;
}

impl<T, E: Into<Failure>> Explain<T> for Result<T, E> {
    fn explain(self, doing: impl fmt::Display) -> Result<T> {
        self.map_err(|error| {
            let Failure { kind, message } = error.into();
            Failure { kind, message: format!("{doing}: {message}") }
        })
    }
}

/// Returns a plain error with a formatted message.
#[macro_export]
macro_rules! fail {
    ($($message:tt)*) => {
        return Err($crate::Failure::new(format!($($message)*)))
    };
}
