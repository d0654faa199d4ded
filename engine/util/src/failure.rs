//! Why a step produced no result. Failures are never cached.

use std::fmt;

use serde::{Deserialize, Serialize};

pub type Result<T, E = Failure> = std::result::Result<T, E>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FailureKind {
    /// Trying again would give the same.
    Error,
    /// Trying again may help, as after a dropped download.
    Transient,
    Timeout,
    /// A sandbox used more than its quota.
    OverLimit,
    /// The request is sound, but is beyond what the step can do.
    Unsupported,
    Interrupted,
}

/// A cause that the failing code knows for certain. Callers match on it, so that none of them has to read a message.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Problem {
    /// A command exited with this code.
    ExitCode(i32),
    /// A server answered with this HTTP status.
    HttpStatus(u16),
    /// The value of the option with this key is wrong.
    BadOption(String),
    /// Stored or downloaded data does not match its hash or its format.
    DamagedData,
    /// The source code of the task could not be fetched.
    SourceNotFetched,
    /// A diff does not apply to the files that it names.
    DiffDoesNotApply,
    /// The host lacks these programs.
    MissingPrograms(Vec<String>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Failure {
    pub kind: FailureKind,
    pub problem: Option<Problem>,
    /// The first line is the cause in short; further lines give detail.
    pub message: String,
}

impl Failure {
    pub fn new(message: impl Into<String>) -> Self {
        Self::of_kind(FailureKind::Error, message)
    }

    pub fn of_kind(kind: FailureKind, message: impl Into<String>) -> Self {
        Self { kind, problem: None, message: message.into() }
    }

    pub fn unsupported(message: impl Into<String>) -> Self {
        Self::of_kind(FailureKind::Unsupported, message)
    }

    pub fn interrupted() -> Self {
        Self::of_kind(FailureKind::Interrupted, "interrupted")
    }

    pub fn with_problem(self, problem: Problem) -> Self {
        Self { problem: Some(problem), ..self }
    }

    /// Replaces the message, and keeps the kind and the problem.
    pub fn with_message(self, message: impl Into<String>) -> Self {
        Self { message: message.into(), ..self }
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
            let failure: Failure = error.into();
            let message = format!("{doing}: {failure}");
            failure.with_message(message)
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
