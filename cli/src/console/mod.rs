//! Writes to the user's console. Results go to standard output. Progress, warnings and errors go to standard error.

mod progress;

use std::fmt::Display;
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};

use prebake_core::{Costs, Diagnostic, Plan};

use self::progress::Progress;
use crate::app::{AppError, EventHandler, Reporter};

/// Writes a line to standard output. Unlike `println!`, it does not panic if a reader such as `head` has exited.
pub fn print_line(line: impl Display) {
    let _ = writeln!(std::io::stdout(), "{line}");
}

/// Writes a line to standard error. It uses a single write, so that lines of concurrent processes do not mix.
pub fn eprint_line(line: impl Display) {
    let _ = std::io::stderr().write_all(format!("{line}\n").as_bytes());
}

pub fn print_warning(warning: impl Display) {
    eprint_line(format_args!("warning: {warning}"));
}

pub fn print_error(error: &AppError) {
    let messages: Vec<_> = error.diagnostics.iter().map(Diagnostic::to_string).collect();
    eprint_line(messages.join("\n\n"));
}

/// The [`Reporter`] that shows the application's progress and warnings on standard error.
#[derive(Default)]
pub struct Console {
    has_work_started: AtomicBool,
}

impl Console {
    /// Returns whether [`Reporter::work_started`] has been called.
    pub fn has_work_started(&self) -> bool {
        self.has_work_started.load(Ordering::Relaxed)
    }
}

impl Reporter for Console {
    fn info(&self, message: &str) {
        eprint_line(message);
    }

    fn warn(&self, warning: &str) {
        print_warning(warning);
    }

    fn work_started(&self) {
        self.has_work_started.store(true, Ordering::Relaxed);
    }

    fn local_progress<'a>(&self, plan: &'a Plan<'a>, jobs: usize, costs: &Costs) -> EventHandler<'a> {
        let mut progress = Progress::for_local_run(plan, jobs, costs);
        Box::new(move |event| progress.handle(event))
    }

    fn cluster_progress<'a>(&self, plan: &'a Plan<'a>, row_count: usize) -> EventHandler<'a> {
        let mut progress = Progress::for_rows(plan, row_count);
        Box::new(move |event| progress.handle(event))
    }
}
