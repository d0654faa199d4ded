//! Gives an interactive sandbox a pseudo-terminal (pty), and relays between the pty and the user's terminal.
//!
//! Code in the sandbox is untrusted, so it must never hold a file descriptor of the user's terminal.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicBool, Ordering};

use prebake_api::{CancelToken, Result};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::pty::{OpenptFlags, ioctl_tiocgptpeer, openpt, unlockpt};
use rustix::termios::{OptionalActions, tcgetattr, tcgetwinsize, tcsetattr, tcsetwinsize};

/// After the command has exited, the pty's output is read at most this many times. Without a limit, a background job
/// that keeps writing would keep the relay running forever.
const MAX_READS_AFTER_EXIT: usize = 64;

/// Calls `run_command` with the slave side of a new pty, and relays input and output until the call returns.
pub fn with_pty(run_command: impl FnOnce(BorrowedFd<'_>) -> Result<i32>) -> Result<i32> {
    let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
    let pty_master = File::from(openpt(flags)?);
    unlockpt(&pty_master)?;
    let pty_slave = ioctl_tiocgptpeer(&pty_master, flags)?;

    // The pty gets a copy of the settings of the user's terminal. The user's terminal goes into raw mode, so that every
    // key press reaches the pty.
    let user_terminal = File::from(io::stdin().as_fd().try_clone_to_owned()?);
    let original_settings = tcgetattr(&user_terminal)?;
    tcsetattr(&pty_slave, OptionalActions::Now, &original_settings)?;
    tcsetwinsize(&pty_master, tcgetwinsize(&user_terminal)?)?;
    let mut raw_settings = original_settings.clone();
    raw_settings.make_raw();
    tcsetattr(&user_terminal, OptionalActions::Now, &raw_settings)?;

    // Input and output have separate threads. With one thread, a long paste would deadlock: the command reads no more
    // input until its output has been read.
    let keyboard = user_terminal.try_clone()?;
    let pty_input = pty_master.try_clone()?;
    std::thread::spawn(move || relay_input(keyboard, pty_input));
    let has_exited = AtomicBool::new(false);
    let exit_code = std::thread::scope(|scope| {
        scope.spawn(|| relay_output(&pty_master, &user_terminal, &has_exited));
        let exit_code = run_command(pty_slave.as_fd());
        has_exited.store(true, Ordering::SeqCst);
        exit_code
    });
    tcsetattr(&user_terminal, OptionalActions::Now, &original_settings)?;
    exit_code
}

fn relay_input(mut keyboard: File, mut pty_master: File) -> io::Result<()> {
    let mut buffer = [0; 4096];
    while let count @ 1.. = keyboard.read(&mut buffer)? {
        pty_master.write_all(&buffer[..count])?;
    }
    Ok(())
}

/// Copies the pty's output to standard output, and keeps the pty's window size equal to the terminal's. Returns when
/// the command has exited and its remaining output has been copied.
fn relay_output(mut pty_master: &File, user_terminal: &File, has_exited: &AtomicBool) -> io::Result<()> {
    let poll_timeout = Timespec { tv_sec: 0, tv_nsec: CancelToken::POLL_INTERVAL.subsec_nanos().into() };
    let mut buffer = vec![0; 64 << 10];
    let mut reads_after_exit = 0;
    while reads_after_exit < MAX_READS_AFTER_EXIT {
        if has_exited.load(Ordering::SeqCst) {
            reads_after_exit += 1;
        }
        tcsetwinsize(pty_master, tcgetwinsize(user_terminal)?)?;
        let poll_output = || poll(&mut [PollFd::new(pty_master, PollFlags::IN)], Some(&poll_timeout));
        if rustix::io::retry_on_intr(poll_output)? > 0 {
            let count = pty_master.read(&mut buffer)?;
            io::stdout().write_all(&buffer[..count])?;
            io::stdout().flush()?;
        } else if reads_after_exit > 0 {
            break;
        }
    }
    Ok(())
}
