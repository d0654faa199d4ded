//! A terminal of the sandbox's own, relayed to the user's, which the sandbox so never holds.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicBool, Ordering};

use prebake_api::{CancelToken, Result};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::pty::{OpenptFlags, ioctl_tiocgptpeer, openpt, unlockpt};
use rustix::termios::{OptionalActions, tcgetattr, tcgetwinsize, tcsetattr, tcsetwinsize};

/// Calls `run` with a new terminal, to and from which all is passed meanwhile.
pub fn relay(run: impl FnOnce(BorrowedFd<'_>) -> Result<i32>) -> Result<i32> {
    let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
    let outer = File::from(openpt(flags)?);
    unlockpt(&outer)?;
    let inner = ioctl_tiocgptpeer(&outer, flags)?;
    let user = File::from(io::stdin().as_fd().try_clone_to_owned()?);
    let before = tcgetattr(&user)?;
    tcsetattr(&inner, OptionalActions::Now, &before)?;
    tcsetwinsize(&outer, tcgetwinsize(&user)?)?;
    let mut raw = before.clone();
    raw.make_raw();
    tcsetattr(&user, OptionalActions::Now, &raw)?;

    // Typing has a thread of its own, so that a long paste cannot block the output that would let it go on.
    let (mut keys, mut typed) = (user.try_clone()?, outer.try_clone()?);
    std::thread::spawn(move || {
        let mut buffer = [0; 4096];
        while let Ok(count @ 1..) = keys.read(&mut buffer)
            && typed.write_all(&buffer[..count]).is_ok()
        {}
    });
    let done = AtomicBool::new(false);
    let code = std::thread::scope(|scope| {
        scope.spawn(|| show(&outer, &user, &done));
        let code = run(inner.as_fd());
        done.store(true, Ordering::SeqCst);
        code
    });
    tcsetattr(&user, OptionalActions::Now, &before)?;
    code
}

/// Passes output on, and keeps the window's size in step, until `done`.
fn show(mut outer: &File, user: &File, done: &AtomicBool) -> io::Result<()> {
    let tick = Timespec { tv_sec: 0, tv_nsec: CancelToken::TICK.subsec_nanos().into() };
    let mut buffer = vec![0; 64 << 10];
    // A background job may never stop writing.
    let mut reads_left = 64;
    while reads_left > 0 {
        let ended = done.load(Ordering::SeqCst);
        reads_left -= usize::from(ended);
        tcsetwinsize(outer, tcgetwinsize(user)?)?;
        if rustix::io::retry_on_intr(|| poll(&mut [PollFd::new(outer, PollFlags::IN)], Some(&tick)))? > 0 {
            let count = outer.read(&mut buffer)?;
            io::stdout().write_all(&buffer[..count]).and_then(|()| io::stdout().flush())?;
        } else if ended {
            break;
        }
    }
    Ok(())
}
