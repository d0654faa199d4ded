//! `prebake completions`: prints a tab-completion script for a shell.

use clap::CommandFactory;

use super::{Cli, CommandResult};
use crate::console::print_line;
use crate::exit_code;

pub fn main(shell: clap_complete::Shell) -> CommandResult {
    // The script goes to a buffer, because `generate` would panic if standard output were closed.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "prebake", &mut script);
    print_line(String::from_utf8_lossy(&script));
    Ok(exit_code::SUCCESS)
}
