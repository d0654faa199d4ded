//! Wrappers for the system calls that sandboxes need. The standard library and `rustix` have no safe versions of them.

use std::ffi::CString;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use rustix::net::{AddressFamily, SocketType};
use rustix::process::{Pid, Signal};
use rustix::thread::UnshareFlags;

/// Turns the negative result of a failed C call into the error that `errno` names.
pub fn check_result(result: impl Into<i64>) -> io::Result<()> {
    if result.into() < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// Forks this process. Returns the child's PID in the parent, and `None` in the child.
///
/// # Safety
///
/// The process must have a single thread. A lock that another thread holds would stay locked in the child for ever.
pub unsafe fn fork() -> io::Result<Option<Pid>> {
    // SAFETY: the caller guarantees that there is a single thread.
    let pid = unsafe { libc::fork() };
    check_result(pid).map(|()| Pid::from_raw(pid))
}

/// Moves this process into the new namespaces that `flags` names.
pub fn unshare(flags: UnshareFlags) -> io::Result<()> {
    // SAFETY: the only unsafe flag is `FILES`, which would make one thread's descriptors invalid in another thread.
    // That flag is removed.
    Ok(unsafe { rustix::thread::unshare_unsafe(flags - UnshareFlags::FILES) }?)
}

/// Makes the kernel reap this process's children when they exit, so that they leave no zombies.
pub fn enable_auto_reap() {
    // SAFETY: `SIG_IGN` installs no handler.
    unsafe { libc::signal(libc::SIGCHLD, libc::SIG_IGN) };
}

/// Undoes [`enable_auto_reap`], so that this process can wait for a child's exit status.
pub fn disable_auto_reap() {
    // SAFETY: `SIG_DFL` installs no handler.
    unsafe { libc::signal(libc::SIGCHLD, libc::SIG_DFL) };
}

/// Signals every other process that the caller can see.
pub fn signal_all(signal: Signal) {
    // SAFETY: `kill` takes no pointer.
    unsafe { libc::kill(-1, signal.as_raw()) };
}

/// Closes all file descriptors but the three standard streams, so that none leaks from the parent into a sandbox.
///
/// # Safety
///
/// No value in this process may own a descriptor above 2, so the call must come before anything is opened.
pub unsafe fn close_inherited_fds() {
    let entries = std::fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    let fds: Vec<i32> = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
    for fd in fds.into_iter().filter(|&fd| fd > 2) {
        // SAFETY: the caller guarantees that nothing owns this descriptor.
        unsafe { libc::close(fd) };
    }
}

pub fn redirect_stdin_to_null() -> io::Result<()> {
    let null = std::fs::File::open("/dev/null")?;
    // SAFETY: descriptor 0 stays open, and nothing in this process owns it.
    check_result(unsafe { libc::dup2(null.as_raw_fd(), 0) })
}

/// Makes the command the leader of a new session, with its standard input as that session's controlling terminal.
pub fn use_stdin_as_terminal(command: &mut Command) {
    // SAFETY: the closure makes plain system calls only, and descriptor 0 is open by then.
    unsafe {
        command.pre_exec(move || {
            rustix::process::setsid()?;
            Ok(rustix::process::ioctl_tiocsctty(BorrowedFd::borrow_raw(0))?)
        });
    }
}

/// Brings up the loopback interface of a new network namespace.
///
/// The interface also gets the address 10.255.255.1. Some test suites connect to that address and expect a timeout.
/// With the address in place, a server in the sandbox can cause that timeout: it listens there and never answers.
pub fn bring_up_loopback() -> io::Result<()> {
    let socket = rustix::net::socket(AddressFamily::INET, SocketType::DGRAM, None)?;
    let configure = |interface: &[u8], operation: libc::c_ulong, set_value: &dyn Fn(&mut libc::ifreq)| {
        // SAFETY: all zeros is a valid `ifreq`.
        let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
        for (slot, byte) in request.ifr_name.iter_mut().zip(interface) {
            *slot = *byte as libc::c_char;
        }
        set_value(&mut request);
        // SAFETY: the request outlives the call that reads it.
        check_result(unsafe { libc::ioctl(socket.as_raw_fd(), operation as _, &request) })
    };
    let flags = (libc::IFF_UP | libc::IFF_RUNNING) as libc::c_short;
    configure(b"lo", libc::SIOCSIFFLAGS, &|request| request.ifr_ifru.ifru_flags = flags)?;
    for (operation, octets) in [(libc::SIOCSIFADDR, [10u8, 255, 255, 1]), (libc::SIOCSIFNETMASK, [255; 4])] {
        // For IPv4, `sa_data` holds the port in bytes 0 and 1, and the address in bytes 2 to 5.
        let mut sa_data = [0; 14];
        sa_data[2..6].copy_from_slice(&octets.map(|byte| byte as libc::c_char));
        let address = libc::sockaddr { sa_family: libc::AF_INET as _, sa_data };
        configure(b"lo:1", operation, &|request| request.ifr_ifru.ifru_addr = address)?;
    }
    Ok(())
}

/// Makes a mount and all mounts below it read-only. The call fails before Linux 5.12.
pub fn make_read_only(path: &Path) -> io::Result<()> {
    let path = CString::new(path.as_os_str().as_bytes())?;
    // The fields of `mount_attr`: flags to set, flags to clear, propagation, user namespace.
    let attributes: [u64; 4] = [libc::MOUNT_ATTR_RDONLY, 0, 0, 0];
    // SAFETY: both pointers are valid for the call, and the size is that of the array.
    check_result(unsafe {
        libc::syscall(
            libc::SYS_mount_setattr,
            libc::AT_FDCWD,
            path.as_ptr(),
            libc::AT_RECURSIVE,
            &attributes,
            size_of_val(&attributes),
        )
    })
}
