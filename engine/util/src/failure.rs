//! [`Failure`], the error type of all of prebake's crates and plugins.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A result whose error is a [`Failure`] by default.
pub type Result<T, E = Failure> = std::result::Result<T, E>;

/// The broad class of a [`Failure`]. It decides whether the work is tried again, and which status a task gets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FailureKind {
    /// Trying again would fail in the same way.
    Error,
    /// Trying again may help, as after a dropped download.
    Transient,
    /// A deadline has passed.
    Timeout,
    /// A sandbox went over its limit on memory, processes or disk.
    OverLimit,
    /// The input is valid, but the pipeline step does not support it.
    Unsupported,
    /// The work was told to stop, as by Ctrl-C.
    Interrupted,
}

/// The exact cause of a [`Failure`], where the failing code knows it for certain. Callers match on this value, and so
/// need not parse the failure's message.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Problem {
    /// A command exited with this code.
    ExitCode(i32),
    /// A server answered with this HTTP status.
    HttpStatus(u16),
    /// An option of a sandbox backend has a wrong value, or is missing. The text is the option's top-level key.
    BadOption(String),
    /// Stored or downloaded data does not match its hash or its format.
    DamagedData,
    /// The source code of the task could not be fetched.
    SourceNotFetched,
    /// The image that is to be the task's root file system could not be fetched or read.
    ImageNotFetched,
    /// A diff does not apply to the files that it names.
    DiffDoesNotApply,
    /// The host, or the root file system, lacks these programs.
    MissingPrograms(Vec<String>),
    /// The step cannot provide the requested version of the language's interpreter.
    UnsupportedInterpreter,
}

/// Why some work produced no result. A step's failure is never cached.
///
/// The `?` operator converts any standard error to a `Failure`, and [`fail!`](crate::fail) returns a new one.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Failure {
    /// The broad class of the failure.
    pub kind: FailureKind,
    /// The exact cause, if the failing code knows it.
    pub problem: Option<Problem>,
    /// The text for the user. The first line is the cause in short, and further lines give detail.
    pub message: String,
}

impl Failure {
    /// Returns a failure of the kind [`FailureKind::Error`].
    pub fn new(message: impl Into<String>) -> Self {
        Self::of_kind(FailureKind::Error, message)
    }

    /// Returns a failure of the given kind.
    pub fn of_kind(kind: FailureKind, message: impl Into<String>) -> Self {
        Self { kind, problem: None, message: message.into() }
    }

    /// Returns a failure of the kind [`FailureKind::Unsupported`].
    pub fn unsupported(message: impl Into<String>) -> Self {
        Self::of_kind(FailureKind::Unsupported, message)
    }

    /// Returns a failure of the kind [`FailureKind::Interrupted`].
    pub fn interrupted() -> Self {
        Self::of_kind(FailureKind::Interrupted, "interrupted")
    }

    /// Sets the exact cause.
    pub fn with_problem(self, problem: Problem) -> Self {
        Self { problem: Some(problem), ..self }
    }

    /// Replaces the message, and keeps the kind and the problem.
    pub fn with_message(self, message: impl Into<String>) -> Self {
        Self { message: message.into(), ..self }
    }

    /// Marks a [`FailureKind::Error`] as worth another attempt. Other kinds stay as they are.
    pub fn transient(mut self) -> Self {
        if self.kind == FailureKind::Error {
            self.kind = FailureKind::Transient;
        }
        self
    }

    /// Returns whether the work timed out or was interrupted. The caller must then give up, and not try a fallback.
    pub fn is_cancellation(&self) -> bool {
        matches!(self.kind, FailureKind::Timeout | FailureKind::Interrupted)
    }

    /// Returns the first line of the message.
    pub fn summary(&self) -> &str {
        self.message.lines().next().unwrap_or_default()
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

/// Converts any standard error. The failure's message is the error's text, followed by its chain of causes. Many errors
/// already quote their cause, so a cause that the message contains is not repeated.
impl<E: std::error::Error> From<E> for Failure {
    fn from(error: E) -> Self {
        let mut text = error.to_string();
        for cause in std::iter::successors(error.source(), |cause| cause.source()) {
            if !text.contains(&cause.to_string()) {
                text = format!("{text}: {cause}");
            }
        }
        Self::new(text)
    }
}

/// Adds context to the error of a `Result`.
pub trait Explain<T> {
    /// Converts the error to a [`Failure`] whose message starts with `context`, such as "cannot read FILE".
    fn explain(self, context: impl fmt::Display) -> Result<T>;
}

impl<T, E: Into<Failure>> Explain<T> for Result<T, E> {
    fn explain(self, context: impl fmt::Display) -> Result<T> {
        self.map_err(|error| {
            let failure: Failure = error.into();
            let message = format!("{context}: {failure}");
            failure.with_message(message)
        })
    }
}

/// Returns from the enclosing function with a [`Failure`]. The arguments are those of `format!`.
#[macro_export]
macro_rules! fail {
    ($($message:tt)*) => {
        return Err($crate::Failure::new(format!($($message)*)))
    };
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug)]
    struct ChainedError {
        text: &'static str,
        source: Option<Box<ChainedError>>,
    }

    impl fmt::Display for ChainedError {
        fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
            formatter.write_str(self.text)
        }
    }

    impl std::error::Error for ChainedError {
        fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
            Some(self.source.as_deref()?)
        }
    }

    #[test]
    fn a_converted_error_names_each_of_its_causes_once() {
        let inner = ChainedError { text: "disk full", source: None };
        let middle = ChainedError { text: "cannot write: disk full", source: Some(inner.into()) };
        let outer = ChainedError { text: "cannot unpack", source: Some(middle.into()) };
        assert_eq!(Failure::from(outer).message, "cannot unpack: cannot write: disk full");
    }
}
