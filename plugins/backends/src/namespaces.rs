//! Entering new namespaces, which `native` and `local` have in common. This runs in the resident process.

use std::num::NonZeroU32;
use std::{fs, io};

use rustix::io::{Errno, retry_on_intr};
use rustix::mount::{MountFlags, mount};
use rustix::process::{WaitOptions, getegid, geteuid, waitpid};
use rustix::thread::UnshareFlags;

use crate::resident::{Refusal, backstop, sys};

/// Who the user is inside a new user namespace.
pub(crate) enum Identity {
    Root,
    Unchanged,
}

/// Enters a new user namespace, and those of `flags`. A new network has its loopback interface up.
pub(crate) fn unshare(flags: UnshareFlags, identity: Identity) -> Result<(), Refusal> {
    let user = geteuid().as_raw();
    let group = getegid().as_raw();
    let (inner_user, inner_group) = match identity {
        Identity::Root => (0, 0),
        Identity::Unchanged => (user, group),
    };
    let enter = || {
        sys::unshare(flags | UnshareFlags::NEWUSER)?;
        fs::write("/proc/self/setgroups", "deny")?;
        fs::write("/proc/self/uid_map", format!("{inner_user} {user} 1"))?;
        fs::write("/proc/self/gid_map", format!("{inner_group} {group} 1"))?;
        if flags.contains(UnshareFlags::NEWNET) { sys::bring_up_loopback() } else { Ok(()) }
    };
    enter().map_err(|error: io::Error| match Errno::from_io_error(&error) {
        Some(Errno::NOSPC) if is_forbidden() => Refusal::Namespaces(format!("creating namespaces: {error}")),
        Some(Errno::NOSPC) => Refusal::Other(
            "too many namespaces are in use: close some sandboxes, or raise the sysctls user.max_*_namespaces".into(),
        ),
        _ => Refusal::of("creating namespaces", error, Refusal::Namespaces),
    })
}

/// The kernel gives the same error whether a host allows no namespaces or has none left.
fn is_forbidden() -> bool {
    ["user", "mnt", "pid", "net", "uts", "ipc"].iter().any(|kind| {
        fs::read_to_string(format!("/proc/sys/user/max_{kind}_namespaces"))
            .is_ok_and(|most| most.trim() == "0")
    })
}

/// Returns in a new process, the first of the new PID namespace. The calling process waits for it and exits.
pub(crate) fn become_first_process(max_processes: Option<NonZeroU32>) -> Result<(), Refusal> {
    let forked = sys::fork().map_err(|error| Refusal::of("starting a process", error, Refusal::Other))?;
    if let Some(first) = forked {
        let _ = retry_on_intr(|| waitpid(Some(first), WaitOptions::empty()));
        std::process::exit(0);
    }
    if let Some(limit) = max_processes {
        backstop::cap_processes(limit);
    }
    Ok(())
}

/// Hides the host's network and processes, and leaves its files as they are.
pub(crate) fn hide_network_and_processes(max_processes: Option<NonZeroU32>) -> Result<(), Refusal> {
    unshare(UnshareFlags::NEWNET | UnshareFlags::NEWPID | UnshareFlags::NEWNS, Identity::Unchanged)?;
    become_first_process(max_processes)?;
    mount("proc", "/proc", "proc", MountFlags::NOSUID | MountFlags::NODEV | MountFlags::NOEXEC, c"")
        .map_err(|error| Refusal::of("mounting /proc", error, Refusal::Namespaces))
}
