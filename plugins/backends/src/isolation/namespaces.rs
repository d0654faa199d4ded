//! Moves the calling process into new Linux namespaces, without being root on the host.

use std::num::NonZeroU32;
use std::{fs, io};

use rustix::io::{Errno, retry_on_intr};
use rustix::process::{WaitOptions, getegid, geteuid, waitpid};
use rustix::thread::UnshareFlags;

use super::{SetupError, kernel_limits};
use crate::syscalls;
use crate::user::User;

const OUT_OF_NAMESPACES: &str =
    "too many namespaces are in use: close some sandboxes, or raise the sysctls user.max_*_namespaces";

/// Enters a new user namespace, and the namespaces that `flags` names. The process gets the ids of `user`, if given.
///
/// Only a child process can enter a new PID namespace. So with `NEWPID`, this call forks and returns in the child,
/// whose PID is 1. The parent waits for the child, and then exits. `max_processes` applies only with `NEWPID`.
#[allow(unsafe_code)]
pub(super) fn enter(
    flags: UnshareFlags,
    user: Option<&User>,
    max_processes: Option<NonZeroU32>,
) -> Result<(), SetupError> {
    if let Err(error) = unshare_and_map_user(flags, user) {
        // The kernel gives `ENOSPC` both when the host allows no namespaces and when it has none left.
        if Errno::from_io_error(&error) != Some(Errno::NOSPC) {
            return Err(SetupError::denied("creating namespaces", error));
        } else if are_namespaces_disabled() {
            return Err(SetupError::NamespacesDenied(format!("creating namespaces: {error}")));
        }
        return Err(SetupError::Other(OUT_OF_NAMESPACES.into()));
    }
    if !flags.contains(UnshareFlags::NEWPID) {
        return Ok(());
    }
    // SAFETY: this process has just created a user namespace, which the kernel allows only with a single thread.
    let forked = unsafe { syscalls::fork() };
    if let Some(child) = forked.map_err(|error| SetupError::new(SetupError::Other, "forking", error))? {
        let _ = retry_on_intr(|| waitpid(Some(child), WaitOptions::empty()));
        std::process::exit(0);
    }
    if let Some(limit) = max_processes {
        kernel_limits::cap_processes(limit);
    }
    Ok(())
}

fn unshare_and_map_user(flags: UnshareFlags, user: Option<&User>) -> io::Result<()> {
    let host_uid = geteuid().as_raw();
    let host_gid = getegid().as_raw();
    let sandbox_uid = user.map_or(host_uid, |user| user.uid);
    let sandbox_gid = user.map_or(host_gid, |user| user.gid);
    syscalls::unshare(flags | UnshareFlags::NEWUSER)?;
    fs::write("/proc/self/setgroups", "deny")?;
    fs::write("/proc/self/uid_map", format!("{sandbox_uid} {host_uid} 1"))?;
    fs::write("/proc/self/gid_map", format!("{sandbox_gid} {host_gid} 1"))?;
    if !flags.contains(UnshareFlags::NEWNET) {
        return Ok(());
    }
    if user.is_some_and(|user| !user.is_root()) {
        // As in a container, any user may listen on a low port. The setting applies only to the new network.
        let _ = fs::write("/proc/sys/net/ipv4/ip_unprivileged_port_start", "0");
    }
    syscalls::bring_up_loopback()
}

/// Returns whether the host has set its limit to 0 for any kind of namespace.
fn are_namespaces_disabled() -> bool {
    ["user", "mnt", "pid", "net", "uts", "ipc"].iter().any(|kind| {
        let limit = fs::read_to_string(format!("/proc/sys/user/max_{kind}_namespaces"));
        limit.is_ok_and(|limit| limit.trim() == "0")
    })
}
