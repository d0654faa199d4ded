//! The `prebake` command: the shipped plugins and pipelines, wired to the engine.

mod app;
mod args;
mod commands;
mod progress;
mod signals;
mod terminal;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
/// What a step, backend or dataset reader of your own is written against.
pub use prebake_api as api;
use prebake_api::{Failure, FailureKind, Registry};
use prebake_core::Diagnostic;

use self::args::{Cli, Command};

/// The command finished, and some row or check did not pass.
const NOT_ALL_PASSED: u8 = 1;
/// Nothing was run.
const BAD_INPUT: u8 = 2;
const INTERRUPTED: u8 = 130;

/// The shipped steps, backends and dataset readers.
pub fn registry() -> Registry {
    let mut registry = Registry::default();
    prebake_backends::register(&mut registry);
    prebake_containers::register(&mut registry);
    prebake_datasets::register(&mut registry);
    prebake_toolchains::register(&mut registry);
    prebake_git::register(&mut registry);
    prebake_archive::register(&mut registry);
    prebake_grading::register(&mut registry);
    prebake_external::register(&mut registry);
    registry
}

/// Runs the command line. Call it before any thread is started.
pub fn main(registry: &Registry) -> ExitCode {
    let first = std::env::args_os().nth(1).unwrap_or_default();
    if let Some(helper) = registry.helpers.iter().find(|helper| first == helper.name) {
        return (helper.main)();
    }
    let outcome = match Cli::parse().command {
        Command::Run(args) => commands::run::main(&args, registry),
        Command::Plan(args) => commands::plan::main(&args.input, args.format, registry),
        Command::Check(input) => commands::check::main(&input, registry),
        Command::Explain(args) => commands::explain::main(&args, registry),
        Command::Init(args) => commands::init::main(&args, registry),
        Command::Steps(args) => commands::steps::main(&args, registry),
        Command::Grade(args) => commands::grade::main(&args, registry),
        Command::Triage(args) => commands::triage::main(&args, registry),
        Command::Report(args) => commands::report::main(&args),
        Command::Lock(args) => commands::lock::main(&args),
        Command::Export(args) => commands::export::main(&args, registry),
        Command::Schema { of } => commands::steps::schema(of, registry),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "prebake", &mut script);
            print_line(String::from_utf8_lossy(&script));
            Ok(0)
        }
        Command::Exec(args) => commands::exec::exec(&args, registry),
        Command::Shell(args) => commands::exec::shell(&args, registry),
        Command::Serve(args) => commands::serve::main(&args, registry),
        Command::Restore(args) => commands::restore::main(&args, registry),
        Command::Cache(command) => commands::cache::main(&command, registry),
        Command::Status(args) => commands::status::main(&args),
        Command::Doctor(args) => commands::doctor::main(&args, registry),
    };
    ExitCode::from(outcome.unwrap_or_else(|Stop { mistakes, code }| {
        eprint_line(mistakes.iter().map(Diagnostic::to_string).collect::<Vec<_>>().join("\n\n"));
        code
    }))
}

/// Why a command ended early.
struct Stop {
    mistakes: Vec<Diagnostic>,
    code: u8,
}

/// A command's exit code.
type Outcome = Result<u8, Stop>;

impl Stop {
    fn into_failure(self) -> Failure {
        Failure::new(self.mistakes.iter().map(Diagnostic::brief).collect::<Vec<_>>().join("\n"))
    }
}

impl From<Vec<Diagnostic>> for Stop {
    fn from(mistakes: Vec<Diagnostic>) -> Self {
        Self { mistakes, code: BAD_INPUT }
    }
}

impl From<Diagnostic> for Stop {
    fn from(mistake: Diagnostic) -> Self {
        vec![mistake].into()
    }
}

impl From<Failure> for Stop {
    fn from(failure: Failure) -> Self {
        let code = if failure.kind == FailureKind::Interrupted { INTERRUPTED } else { BAD_INPUT };
        Self { mistakes: vec![failure.into()], code }
    }
}

/// Writes a line of the result. A reader that has gone, such as `head`, is no error.
fn print_line(line: impl std::fmt::Display) {
    let _ = writeln!(std::io::stdout(), "{line}");
}

/// Writes a line that is not part of the result.
fn eprint_line(line: impl std::fmt::Display) {
    let _ = std::io::stderr().write_all(format!("{line}\n").as_bytes());
}

/// Such as `1 row` and `2 rows`.
fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
