//! The error that ends a command. It unites the engine's two error types: `Diagnostic`, a mistake in the user's input,
//! and `Failure`, an operation that went wrong.

use prebake_api::{Failure, FailureKind};
use prebake_core::Diagnostic;

/// One or more messages that explain why a command could not go on.
pub struct AppError {
    /// The messages for the user. Checking a pipeline can find several mistakes at once.
    pub diagnostics: Vec<Diagnostic>,
    /// Whether a signal, such as Ctrl-C, caused the error.
    pub is_interruption: bool,
}

impl AppError {
    pub fn new(message: impl Into<String>) -> Self {
        Diagnostic::new(message).into()
    }

    /// Returns an error with a line of advice below its message.
    pub fn with_help(message: impl Into<String>, help: impl Into<String>) -> Self {
        Diagnostic::new(message).help(help).into()
    }
}

impl From<Vec<Diagnostic>> for AppError {
    fn from(diagnostics: Vec<Diagnostic>) -> Self {
        Self { diagnostics, is_interruption: false }
    }
}

impl From<Diagnostic> for AppError {
    fn from(diagnostic: Diagnostic) -> Self {
        vec![diagnostic].into()
    }
}

impl From<Failure> for AppError {
    fn from(failure: Failure) -> Self {
        Self { is_interruption: failure.kind == FailureKind::Interrupted, diagnostics: vec![failure.into()] }
    }
}

impl From<std::io::Error> for AppError {
    fn from(error: std::io::Error) -> Self {
        Self::new(error.to_string())
    }
}

/// Reduces each diagnostic to one line, without its source snippet. This is for places that need a short message, such
/// as a JSON response of `prebake serve`.
impl From<AppError> for Failure {
    fn from(error: AppError) -> Self {
        let lines: Vec<_> = error.diagnostics.iter().map(Diagnostic::one_line).collect();
        Self::new(lines.join("\n"))
    }
}
