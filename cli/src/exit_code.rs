//! The exit codes of the `prebake` command. Scripts depend on them, and `docs/running.md` lists them.

pub const SUCCESS: u8 = 0;

/// A row (one task of a dataset) or a check did not pass, or an error ended the command after its work had started.
pub const FAILURE: u8 = 1;

/// An error, such as bad input, ended the command before it ran anything.
pub const NOTHING_RAN: u8 = 2;

/// The command that `prebake exec` ran in a sandbox timed out. The Unix program `timeout` uses the same code.
pub const TIMED_OUT: u8 = 124;

/// Ctrl-C, SIGTERM or SIGHUP ended the command.
pub const INTERRUPTED: u8 = 130;
