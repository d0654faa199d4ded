//! Commands on the host, for trusted tools that fetch things. Anything else runs in a sandbox.

use std::ffi::OsStr;
use std::io::{self, PipeReader, Read, Seek, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::PathBuf;
use std::process::{Child, ChildStdin, Command, ExitStatus, Stdio};
use std::sync::{LazyLock, Mutex, PoisonError};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process_group, waitid};

use crate::{CancelToken, Capped, Failure, Log, Output, Result};

/// Where a sandbox looks for the host's programs.
pub const SYSTEM_PATH: &str = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

/// Finds a program by its name or its path. The failure ends in `how_to_install`.
pub fn require(program: &str, how_to_install: &str) -> Result<PathBuf> {
    let found = if program.contains('/') { which_in(program, ".".as_ref()) } else { which(program) };
    let lacking = || Failure::new(format!("the program `{program}` was not found\n{how_to_install}"));
    Ok(std::path::absolute(found.ok_or_else(lacking)?)?)
}

/// Finds a program on the `PATH`.
pub fn which(name: &str) -> Option<PathBuf> {
    which_in(name, &std::env::var_os("PATH")?)
}

/// Finds a program in `folders`, a list like the `PATH`.
pub fn which_in(name: &str, folders: &OsStr) -> Option<PathBuf> {
    std::env::split_paths(folders).map(|dir| dir.join(name)).find(|path| {
        path.metadata().is_ok_and(|meta| meta.is_file() && meta.permissions().mode() & 0o111 != 0)
    })
}

/// The exit code as a shell reports it: 128 plus the number of a fatal signal.
pub fn exit_code(status: ExitStatus) -> i32 {
    status.code().unwrap_or_else(|| 128 + status.signal().unwrap_or_default())
}

/// Says what has run out, if that is why a call failed. Such an error tells nothing about what the host supports.
pub fn shortage(error: &io::Error) -> Option<&'static str> {
    match Errno::from_io_error(error)? {
        Errno::MFILE | Errno::TOOMANYREFS => Some("prebake has too many open files (see `ulimit -n`)"),
        Errno::NFILE => Some("the host has too many open files"),
        Errno::AGAIN => Some("no more processes or threads can be started (see `ulimit -u` and `pids.max`)"),
        Errno::NOMEM | Errno::NOBUFS => Some("the host is out of memory"),
        Errno::NOSPC | Errno::DQUOT => Some("no space is left on the store's disk"),
        _ => None,
    }
}

/// The failure for a process or a thread that could not be started, with any [`shortage`] named.
pub fn cannot_start(what: impl std::fmt::Display, error: io::Error) -> Failure {
    match shortage(&error) {
        Some(shortage) => Failure::new(format!("cannot start {what}: {shortage}: {error}")),
        None => Failure::new(format!("cannot start {what}: {error}")),
    }
}

/// Runs `command` with `input` and returns its standard output. Standard error goes to the log, and a
/// non-zero exit is a failure. The command's whole process group ends with it.
pub fn run(command: &mut Command, input: &[u8], log: &Log, cancel: &CancelToken) -> Result<Vec<u8>> {
    cancel.check()?;
    let program = command.get_program().to_string_lossy().into_owned();
    let arguments: Vec<_> = command.get_args().map(|argument| argument.to_string_lossy()).collect();
    log.command([program.as_str()].into_iter().chain(arguments.iter().map(AsRef::as_ref)));

    let (mut stdin, mut stdout) = (memory_file()?, memory_file()?);
    stdin.write_all(input)?;
    stdin.rewind()?;
    let output = finish(command.stdin(stdin).stdout(stdout.try_clone()?), log, cancel)?;
    output.success(program.rsplit('/').next().unwrap_or_default())?;

    let mut bytes = Vec::new();
    stdout.rewind()?;
    stdout.read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Runs a command whose input and output the caller has set, and returns its standard error.
pub fn finish(command: &mut Command, log: &Log, cancel: &CancelToken) -> Result<Output> {
    let (errors, errors_end) = io::pipe()?;
    let spawned = command.stderr(errors_end).process_group(0).spawn();
    command.stderr(Stdio::null());
    let child = spawned.map_err(|error| cannot_start(command.get_program().display(), error))?;
    let mut stderr = Capped::default();
    let code = supervise(child, Some((&errors, &mut |bytes| stderr.push(bytes))), cancel);
    let text = stderr.into_text();
    log.write(&text);
    Ok(Output { code: code?, text })
}

/// Ends the process groups that it was told of with `+`, and not since with `-`, when its input closes.
const REAPER: &str = r#"trap '' HUP INT TERM; groups=' '
while read -r sign id; do
    if [ "$sign" = + ]; then groups="$groups$id "; else groups="${groups%% $id *} ${groups#* $id }"; fi
done
for id in $groups; do kill -s KILL -- "-$id"; done"#;

/// If we are killed, a command must not go on writing where the next run is at work.
fn tell_reaper(sign: char, group: u32) {
    static INPUT: LazyLock<Mutex<Option<ChildStdin>>> = LazyLock::new(|| {
        let mut reaper = Command::new("/bin/sh");
        reaper.args(["-c", REAPER, "prebake-reaper"]).env_clear().current_dir("/").process_group(0);
        let reaper = reaper.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        Mutex::new(reaper.ok().and_then(|reaper| reaper.stdin))
    });
    if let Some(input) = &mut *INPUT.lock().unwrap_or_else(PoisonError::into_inner) {
        let _ = input.write_all(format!("{sign} {group}\n").as_bytes());
    }
}

/// Waits for the leader of a process group, and ends that group.
pub fn supervise(mut child: Child, output: Option<Drain<'_>>, cancel: &CancelToken) -> Result<i32> {
    let pid = Pid::from_child(&child);
    tell_reaper('+', child.id());
    let waited = std::thread::scope(|scope| {
        let wait_for_exit = || {
            let (exited, exited_end) = io::pipe()?;
            let waiter = std::thread::Builder::new().spawn_scoped(scope, move || {
                // The child stays a zombie, so its group's id cannot be reused before the kill below.
                let options = WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
                let _ = rustix::io::retry_on_intr(|| waitid(WaitId::Pid(pid), options));
                drop(exited_end);
            });
            waiter.map_err(|error| cannot_start("a thread", error))?;
            wait(exited.as_fd(), output, cancel)
        };
        let waited = wait_for_exit();
        let _ = kill_process_group(pid, Signal::KILL);
        waited
    });
    tell_reaper('-', child.id());
    let code = exit_code(child.wait()?);
    waited.map(|()| code)
}

/// A file with no name, in memory.
pub fn memory_file() -> io::Result<std::fs::File> {
    Ok(rustix::fs::memfd_create("prebake", rustix::fs::MemfdFlags::CLOEXEC)?.into())
}

/// A pipe, and where what is read from it goes.
pub type Drain<'a> = (&'a PipeReader, &'a mut dyn FnMut(&[u8]));

/// Waits until `done` is readable, passing output on meanwhile. It does not wait for the pipe to close,
/// since a background process may hold it open for ever.
pub fn wait(done: BorrowedFd<'_>, output: Option<Drain<'_>>, cancel: &CancelToken) -> Result<()> {
    wait_checking(done, output, || cancel.check())
}

/// Like [`wait`], but calls `check` at least once a tick, and ends with its failure.
pub fn wait_checking(
    done: BorrowedFd<'_>,
    mut output: Option<Drain<'_>>,
    mut check: impl FnMut() -> Result<()>,
) -> Result<()> {
    let tick = Timespec { tv_sec: 0, tv_nsec: CancelToken::TICK.subsec_nanos().into() };
    loop {
        let mut fds = vec![PollFd::new(&done, PollFlags::IN)];
        fds.extend(output.as_ref().map(|(pipe, _)| PollFd::new(*pipe, PollFlags::IN)));
        rustix::io::retry_on_intr(|| poll(&mut fds, Some(&tick)))?;
        let finished = !fds[0].revents().is_empty();
        let hung_up = fds.get(1).is_some_and(|pipe| pipe.revents().contains(PollFlags::HUP));
        if let Some((pipe, sink)) = &mut output {
            let mut bytes = vec![0; rustix::io::ioctl_fionread(*pipe)? as usize];
            pipe.read_exact(&mut bytes)?;
            sink(&bytes);
        }
        if finished {
            return Ok(());
        }
        if hung_up {
            output = None;
        }
        check()?;
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::FailureKind;

    fn sh(script: &str, input: &[u8], cancel: &CancelToken) -> Result<Vec<u8>> {
        run(Command::new("sh").args(["-c", script]), input, &Log::default(), cancel)
    }

    #[test]
    fn a_background_child_does_not_hold_up_the_result() {
        assert_eq!(sh("sleep 1000 & cat", b"in", &CancelToken::default()).unwrap(), b"in");
    }

    #[test]
    fn a_failure_quotes_the_error_line() {
        let failure = sh("echo 'fatal: no luck' >&2; echo bye >&2; exit 3", b"", &CancelToken::default());
        assert_eq!(failure.unwrap_err().summary(), "sh exited with 3: fatal: no luck");
    }

    #[test]
    fn the_deadline_ends_a_command() {
        let cancel = CancelToken::default().within(Duration::from_millis(100));
        assert_eq!(sh("sleep 1000", b"", &cancel).unwrap_err().kind, FailureKind::Timeout);
    }
}
