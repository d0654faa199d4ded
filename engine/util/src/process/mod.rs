//! Finds and runs programs on the host. This is for trusted tools, such as those that download sources or packages.
//! Untrusted code runs in a sandbox.

mod supervisor;

use std::ffi::OsStr;
use std::io::{self, Read, Seek, Write};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::PathBuf;
use std::process::{Command, ExitStatus, Stdio};

use rustix::io::Errno;

pub use self::supervisor::{OutputPipe, supervise, wait, wait_checking};
use crate::{CancelToken, CappedOutput, Failure, Log, Output, Result, fail};

/// The `PATH` on which a sandbox finds the host's programs.
pub const SYSTEM_PATH: &str = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

/// Returns the absolute path of `program`, which is a path or a name on the `PATH`. If the program is missing, the
/// failure's message ends in `how_to_install`.
pub fn require(program: &str, how_to_install: &str) -> Result<PathBuf> {
    let Some(path) = which(program) else { fail!("the program `{program}` was not found\n{how_to_install}") };
    Ok(std::path::absolute(path)?)
}

/// Finds `program`, which is a path or a name on the `PATH`.
pub fn which(program: &str) -> Option<PathBuf> {
    which::which(program).ok()
}

/// Finds a program in `search_path`, which is a list of folders in the form of the `PATH`.
pub fn which_in(name: &str, search_path: &OsStr) -> Option<PathBuf> {
    which::which_in_global(name, Some(search_path)).ok()?.next()
}

/// Returns the exit code as a shell reports it: a process that a signal killed has 128 plus the signal's number.
pub fn exit_code(status: ExitStatus) -> i32 {
    status.code().unwrap_or_else(|| 128 + status.signal().unwrap_or_default())
}

/// If `error` means that a resource such as memory has run out, returns a message that names the resource. Callers use
/// this to tell a lack of resources from a system call that the host does not support.
pub fn exhausted_resource(error: &io::Error) -> Option<&'static str> {
    match Errno::from_io_error(error)? {
        Errno::MFILE | Errno::TOOMANYREFS => Some("prebake has too many open files (see `ulimit -n`)"),
        Errno::NFILE => Some("the host has too many open files"),
        Errno::AGAIN => Some("no more processes or threads can be started (see `ulimit -u` and `pids.max`)"),
        Errno::NOMEM | Errno::NOBUFS => Some("the host is out of memory"),
        Errno::NOSPC | Errno::DQUOT => Some("no space is left on the store's disk"),
        _ => None,
    }
}

/// Returns the failure for a process or a thread that could not be started. The message names any
/// [`exhausted_resource`].
pub fn cannot_start(name: impl std::fmt::Display, error: io::Error) -> Failure {
    match exhausted_resource(&error) {
        Some(shortage) => Failure::new(format!("cannot start {name}: {shortage}: {error}")),
        None => Failure::new(format!("cannot start {name}: {error}")),
    }
}

/// Runs `command` with `input` as its standard input, and returns its standard output. Standard error goes to the log.
/// A non-zero exit is a failure with [`Problem::ExitCode`](crate::Problem::ExitCode). When the command ends, its whole
/// process group is killed.
pub fn run(command: &mut Command, input: &[u8], log: &Log, cancel: &CancelToken) -> Result<Vec<u8>> {
    cancel.check()?;
    let program = command.get_program().to_string_lossy().into_owned();
    let arguments: Vec<_> = command.get_args().map(OsStr::to_string_lossy).collect();
    log.command([program.as_str()].into_iter().chain(arguments.iter().map(AsRef::as_ref)));

    let mut stdin = memory_file()?;
    stdin.write_all(input)?;
    stdin.rewind()?;
    let mut stdout = memory_file()?;
    let output = run_to_end(command.stdin(stdin).stdout(stdout.try_clone()?), log, cancel)?;
    output.require_success(program.rsplit('/').next().unwrap_or_default())?;

    let mut bytes = Vec::new();
    stdout.rewind()?;
    stdout.read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Runs a command to its end, with the standard input and output that the caller has set. Returns the exit code and
/// the standard error, which also goes to the log. A non-zero exit is not a failure.
pub fn run_to_end(command: &mut Command, log: &Log, cancel: &CancelToken) -> Result<Output> {
    let (stderr_reader, stderr_writer) = io::pipe()?;
    let spawned = command.stderr(stderr_writer).process_group(0).spawn();
    // This closes our copy of the pipe's write end, which `command` was holding.
    command.stderr(Stdio::null());
    let child = spawned.map_err(|error| cannot_start(command.get_program().display(), error))?;
    let mut stderr = CappedOutput::default();
    let code = supervise(child, Some((&stderr_reader, &mut |bytes| stderr.push(bytes))), cancel);
    let text = stderr.into_text();
    log.write(&text);
    Ok(Output { code: code?, text })
}

/// Creates a file that has no name and lives in memory.
pub fn memory_file() -> io::Result<std::fs::File> {
    Ok(rustix::fs::memfd_create("prebake", rustix::fs::MemfdFlags::CLOEXEC)?.into())
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::{FailureKind, Problem};

    fn run_script(script: &str, input: &[u8], cancel: &CancelToken) -> Result<Vec<u8>> {
        run(Command::new("sh").args(["-c", script]), input, &Log::default(), cancel)
    }

    #[test]
    fn a_background_child_does_not_delay_the_result() {
        assert_eq!(run_script("sleep 1000 & cat", b"in", &CancelToken::default()).unwrap(), b"in");
    }

    #[test]
    fn a_failure_has_the_exit_code_and_quotes_the_error_line() {
        let script = "echo 'fatal: no luck' >&2; echo bye >&2; exit 3";
        let failure = run_script(script, b"", &CancelToken::default()).unwrap_err();
        assert_eq!(failure.summary(), "sh exited with 3: fatal: no luck");
        assert_eq!(failure.problem, Some(Problem::ExitCode(3)));
    }

    #[test]
    fn the_deadline_ends_a_command() {
        let cancel = CancelToken::default().with_timeout(Duration::from_millis(100));
        assert_eq!(run_script("sleep 1000", b"", &cancel).unwrap_err().kind, FailureKind::Timeout);
    }

    #[test]
    fn a_program_is_found_by_its_name_or_its_path() {
        assert!(require("sh", "").unwrap().is_absolute());
        assert_eq!(require("/bin/sh", "").unwrap(), PathBuf::from("/bin/sh"));
        assert_eq!(which_in("sh", "/no-such-folder:/bin".as_ref()), Some("/bin/sh".into()));
        assert_eq!(which_in("sh", "/no-such-folder".as_ref()), None);
    }
}
