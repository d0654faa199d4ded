//! A seccomp filter that hides two differences between a sandbox and a container.
//!
//! - A sandbox has one user id and one group id, so the kernel refuses any other. Package managers and `tar` give files
//!   to other users, and servers switch to them. For root, the filter makes those calls succeed and do nothing.
//! - An overlay that an ordinary user has mounted cannot rename a folder of its read-only layers. The filter holds each
//!   rename until a [`RenameListener`] has answered it.
//!
//! The filter protects nothing. A command that avoids it only gets the kernel's own errors.

use std::ffi::CString;
use std::io;
use std::mem::offset_of;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use libc::{c_long, c_ulong, seccomp_data, sock_filter};

use crate::syscalls::check_result;
use crate::user::User;

/// The kernel's number for this processor's system calls (`AUDIT_ARCH_*`). On other processors it matches no call.
const ARCHITECTURE: u32 = if cfg!(target_arch = "aarch64") { 0xC000_00B7 } else { 0xC000_003E };

/// No rename has a sixth argument. If that argument has this value, the filter lets the call through.
const UNFILTERED_RENAME: u32 = 0x7072_6562;

/// As an id, this value leaves the id as it is.
const UNCHANGED_ID: u32 = u32::MAX;

/// Makes the kernel switch straight to the listener and back (`SECCOMP_USER_NOTIF_FD_SYNC_WAKE_UP`).
const SYNC_WAKE_UP: c_ulong = 1;

/// The calls that take a path, an owner and a group, or a descriptor in place of the path.
#[cfg(target_arch = "x86_64")]
const CHOWN_CALLS: &[c_long] = &[libc::SYS_chown, libc::SYS_lchown, libc::SYS_fchown];
#[cfg(not(target_arch = "x86_64"))]
const CHOWN_CALLS: &[c_long] = &[libc::SYS_fchown];

/// The call that takes only two paths. Newer processors lack it.
#[cfg(target_arch = "x86_64")]
const PLAIN_RENAME_CALL: Option<c_long> = Some(libc::SYS_rename);
#[cfg(not(target_arch = "x86_64"))]
const PLAIN_RENAME_CALL: Option<c_long> = None;

/// Installs the filter in this process and in all that it will start. With `holds_renames`, returns the listener, which
/// the caller must then serve. If the host forbids a listener, or any filter, the process goes on without it.
pub(crate) fn install(user: &User, holds_renames: bool) -> Option<RenameListener> {
    // Some kernels slow a filtered process down to guard it against speculative execution, unless they get this flag.
    let flags = libc::SECCOMP_FILTER_FLAG_SPEC_ALLOW;
    if holds_renames {
        let flags = flags | libc::SECCOMP_FILTER_FLAG_NEW_LISTENER;
        let program = build_program(user, true);
        // Since Linux 5.19, the extra flag keeps a signal from interrupting a rename that the listener has received.
        let loaded = load(&program, flags | libc::SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV);
        if let Ok(fd) = loaded.or_else(|_| load(&program, flags)) {
            // SAFETY: this request takes a number, and no pointer. Kernels before 6.6 refuse it.
            unsafe { libc::ioctl(fd, libc::SECCOMP_IOCTL_NOTIF_SET_FLAGS, SYNC_WAKE_UP) };
            // SAFETY: the kernel has just made this descriptor, and nothing else owns it.
            return Some(RenameListener(unsafe { OwnedFd::from_raw_fd(fd) }));
        }
    }
    let _ = load(&build_program(user, false), flags);
    None
}

fn load(program: &[sock_filter], flags: c_ulong) -> io::Result<i32> {
    let program = libc::sock_fprog { len: program.len() as u16, filter: program.as_ptr().cast_mut() };
    // SAFETY: the program outlives the call, which only reads it.
    let result = unsafe { libc::syscall(libc::SYS_seccomp, libc::SECCOMP_SET_MODE_FILTER, flags, &program) };
    check_result(result).map(|()| result as i32)
}

/// Returns the filter as classic BPF. Each rule is a test of the call's number, and then a block that always returns.
fn build_program(user: &User, holds_renames: bool) -> Vec<sock_filter> {
    // The error number 0 makes a call succeed. For any other user than root, these calls fail as on any system.
    let for_other_id = libc::SECCOMP_RET_ERRNO | if user.is_root() { 0 } else { libc::EPERM as u32 };
    let check_ids = |first_argument: usize, own_ids: &[u32]| {
        let mut block = Vec::new();
        for (index, own_id) in own_ids.iter().enumerate() {
            block.push(load_argument(first_argument + index));
            block.extend([skip_if(UNCHANGED_ID, 2), skip_if(*own_id, 1), finish_with(for_other_id)]);
        }
        block.push(finish_with(libc::SECCOMP_RET_ALLOW));
        block
    };
    let User { uid, gid, .. } = *user;
    let mut rules = vec![
        (libc::SYS_fchownat, check_ids(2, &[uid, gid])),
        (libc::SYS_setuid, check_ids(0, &[uid])),
        (libc::SYS_setreuid, check_ids(0, &[uid; 2])),
        (libc::SYS_setresuid, check_ids(0, &[uid; 3])),
        (libc::SYS_setgid, check_ids(0, &[gid])),
        (libc::SYS_setregid, check_ids(0, &[gid; 2])),
        (libc::SYS_setresgid, check_ids(0, &[gid; 3])),
        (libc::SYS_setgroups, vec![finish_with(for_other_id)]),
    ];
    rules.extend(CHOWN_CALLS.iter().map(|call| (*call, check_ids(1, &[uid, gid]))));
    if holds_renames {
        let block = vec![
            load_argument(5),
            skip_if(UNFILTERED_RENAME, 1),
            finish_with(libc::SECCOMP_RET_USER_NOTIF),
            finish_with(libc::SECCOMP_RET_ALLOW),
        ];
        let calls = [libc::SYS_renameat, libc::SYS_renameat2].into_iter().chain(PLAIN_RENAME_CALL);
        rules.extend(calls.map(|call| (call, block.clone())));
    }

    let mut program = vec![
        load_word(offset_of!(seccomp_data, arch)),
        skip_if(ARCHITECTURE, 1),
        finish_with(libc::SECCOMP_RET_ALLOW),
        load_word(offset_of!(seccomp_data, nr)),
    ];
    for (call, block) in rules {
        program.push(sock_filter { jf: block.len() as u8, ..skip_if(call as u32, 0) });
        program.extend(block);
    }
    program.push(finish_with(libc::SECCOMP_RET_ALLOW));
    program
}

fn load_word(offset: usize) -> sock_filter {
    sock_filter { code: (libc::BPF_LD | libc::BPF_W | libc::BPF_ABS) as u16, jt: 0, jf: 0, k: offset as u32 }
}

/// Loads the low 32 bits of an argument. Both supported processors are little-endian.
fn load_argument(index: usize) -> sock_filter {
    load_word(offset_of!(seccomp_data, args) + index * size_of::<u64>())
}

/// Skips the next `count` instructions if the loaded word is `value`.
fn skip_if(value: u32, count: u8) -> sock_filter {
    sock_filter { code: (libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K) as u16, jt: count, jf: 0, k: value }
}

fn finish_with(action: u32) -> sock_filter {
    sock_filter { code: (libc::BPF_RET | libc::BPF_K) as u16, jt: 0, jf: 0, k: action }
}

/// Receives the renames that the filter holds. It is readable when one is waiting.
pub(crate) struct RenameListener(OwnedFd);

/// A rename whose caller waits for [`RenameListener::answer`].
pub(crate) struct HeldRename {
    id: u64,
    pub thread_id: u32,
    pub from: PathArgument,
    pub to: PathArgument,
    pub flags: u32,
}

/// A path as a system call gets it.
pub(crate) struct PathArgument {
    /// The caller's descriptor of the folder at which a relative path starts. `None` is its working directory.
    pub folder_fd: Option<i32>,
    /// Where the path's text is in the caller's memory.
    pub address: u64,
}

pub(crate) enum RenameAnswer {
    /// The listener has made the rename, and the call returns success.
    Done,
    /// The kernel goes on with the call.
    Continue,
}

impl RenameListener {
    /// Returns the rename that is waiting. Fails if its caller has been interrupted meanwhile.
    pub fn receive(&self) -> io::Result<HeldRename> {
        // SAFETY: all zeros is a valid `seccomp_notif`, and the kernel requires it.
        let mut held: libc::seccomp_notif = unsafe { std::mem::zeroed() };
        // SAFETY: the request writes one `seccomp_notif`.
        check_result(unsafe { libc::ioctl(self.0.as_raw_fd(), libc::SECCOMP_IOCTL_NOTIF_RECV, &mut held) })?;
        let call = c_long::from(held.data.nr);
        let arguments = held.data.args;
        let path = |folder_fd: u64, address| PathArgument {
            folder_fd: Some(folder_fd as i32).filter(|fd| *fd != libc::AT_FDCWD),
            address,
        };
        let paths = if Some(call) == PLAIN_RENAME_CALL {
            [arguments[0], arguments[1]].map(|address| PathArgument { folder_fd: None, address })
        } else {
            [path(arguments[0], arguments[1]), path(arguments[2], arguments[3])]
        };
        let [from, to] = paths;
        let flags = if call == libc::SYS_renameat2 { arguments[4] as u32 } else { 0 };
        Ok(HeldRename { id: held.id, thread_id: held.pid, from, to, flags })
    }

    pub fn answer(&self, rename: &HeldRename, answer: RenameAnswer) {
        let flags = match answer {
            RenameAnswer::Done => 0,
            RenameAnswer::Continue => libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32,
        };
        let response = libc::seccomp_notif_resp { id: rename.id, val: 0, error: 0, flags };
        // SAFETY: the request reads one `seccomp_notif_resp`. It fails only if the caller no longer waits.
        unsafe { libc::ioctl(self.0.as_raw_fd(), libc::SECCOMP_IOCTL_NOTIF_SEND, &response) };
    }
}

impl AsFd for RenameListener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Renames as `renameat2` does, in a way that the filter does not hold.
pub(crate) fn rename_unfiltered(from: &Path, to: &Path, flags: u32) -> io::Result<()> {
    let from = CString::new(from.as_os_str().as_bytes())?;
    let to = CString::new(to.as_os_str().as_bytes())?;
    let cwd = libc::AT_FDCWD;
    // SAFETY: both strings outlive the call, and the kernel ignores the last argument.
    check_result(unsafe {
        libc::syscall(libc::SYS_renameat2, cwd, from.as_ptr(), cwd, to.as_ptr(), flags, UNFILTERED_RENAME)
    })
}
