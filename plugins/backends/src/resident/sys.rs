//! The system calls that have no safe wrapper.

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

fn checked(result: impl Into<i64>) -> io::Result<()> {
    if result.into() < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// Returns the child's id in the parent, and `None` in the child. Only the resident process calls this.
pub fn fork() -> io::Result<Option<Pid>> {
    // SAFETY: the resident process has one thread, so the child inherits no held lock.
    let pid = unsafe { libc::fork() };
    checked(pid).map(|()| Pid::from_raw(pid))
}

pub fn unshare(flags: UnshareFlags) -> io::Result<()> {
    // SAFETY: only `FILES` could separate descriptors from their owners, and it is taken out.
    Ok(unsafe { rustix::thread::unshare_unsafe(flags - UnshareFlags::FILES) }?)
}

/// Whether the kernel reaps this process's children by itself.
pub fn auto_reap(on: bool) {
    // SAFETY: neither disposition runs any code.
    unsafe { libc::signal(libc::SIGCHLD, if on { libc::SIG_IGN } else { libc::SIG_DFL }) };
}

/// Signals every other process that the caller can see.
pub fn signal_all(signal: Signal) {
    // SAFETY: it takes no pointer.
    unsafe { libc::kill(-1, signal.as_raw()) };
}

/// Closes what the owner inherited from its own parent. It must be called before anything is opened.
pub fn close_inherited() {
    let names = std::fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    let fds: Vec<i32> = names.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
    for fd in fds.into_iter().filter(|&fd| fd > 2) {
        // SAFETY: nothing in this process owns a descriptor above 2 yet.
        unsafe { libc::close(fd) };
    }
}

/// Points standard input at `/dev/null`.
pub fn close_stdin() -> io::Result<()> {
    let null = std::fs::File::open("/dev/null")?;
    // SAFETY: descriptor 0 stays open, and nothing in this process owns it.
    checked(unsafe { libc::dup2(null.as_raw_fd(), 0) })
}

/// Makes the command the leader of a new session, with its standard input as that session's terminal.
pub fn lead_terminal(command: &mut Command) {
    // SAFETY: the closure makes plain system calls only, and descriptor 0 is open by then.
    unsafe {
        command.pre_exec(move || {
            rustix::process::setsid()?;
            Ok(rustix::process::ioctl_tiocsctty(BorrowedFd::borrow_raw(0))?)
        });
    }
}

/// Loopback also gets 10.255.255.1, which tests of timeouts dial, so that a service can play dead there.
pub fn bring_up_loopback() -> io::Result<()> {
    let socket = rustix::net::socket(AddressFamily::INET, SocketType::DGRAM, None)?;
    let request = |name: &[u8], code: libc::c_ulong, fill: &dyn Fn(&mut libc::ifreq)| {
        // SAFETY: all zeros is a valid `ifreq`.
        let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
        request.ifr_name.iter_mut().zip(name).for_each(|(slot, byte)| *slot = *byte as libc::c_char);
        fill(&mut request);
        // SAFETY: the request outlives the call that reads it.
        checked(unsafe { libc::ioctl(socket.as_raw_fd(), code as _, &request) })
    };
    let flags = (libc::IFF_UP | libc::IFF_RUNNING) as libc::c_short;
    request(b"lo", libc::SIOCSIFFLAGS, &|request| request.ifr_ifru.ifru_flags = flags)?;
    for (code, address) in [(libc::SIOCSIFADDR, [10u8, 255, 255, 1]), (libc::SIOCSIFNETMASK, [255; 4])] {
        // A `sockaddr_in` has the port in the first two bytes, and then the address.
        let mut sa_data = [0; 14];
        sa_data[2..6].copy_from_slice(&address.map(|byte| byte as libc::c_char));
        let address = libc::sockaddr { sa_family: libc::AF_INET as _, sa_data };
        request(b"lo:1", code, &|request| request.ifr_ifru.ifru_addr = address)?;
    }
    Ok(())
}

/// Makes a mount and all below it read-only. It needs Linux 5.12.
pub fn make_read_only(path: &Path) -> io::Result<()> {
    let path = CString::new(path.as_os_str().as_bytes())?;
    // The fields of `mount_attr`: flags to set, flags to clear, propagation, user namespace.
    let attributes: [u64; 4] = [libc::MOUNT_ATTR_RDONLY, 0, 0, 0];
    // SAFETY: both pointers are valid for the call, and the size is that of the array.
    checked(unsafe {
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
