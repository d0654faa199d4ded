//! Builds a layout in new namespaces. This runs in the resident process.

use std::ffi::{CStr, CString, OsString};
use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::symlink;
use std::path::{Component, Path, PathBuf};

use rustix::fs::{CWD, FileType, Mode, StatVfsMountFlags, mknodat};
use rustix::mount::{
    MountFlags, MountPropagationFlags, UnmountFlags, mount, mount_bind_recursive, mount_change,
    mount_remount, unmount,
};
use rustix::process::{pivot_root, umask};
use rustix::thread::{CapabilitySet, UnshareFlags, remove_capability_from_bounding_set, set_no_new_privs};

use super::layout::{HOSTNAME, Item, Layout};
use crate::namespaces::{self, Identity};
use crate::resident::{Refusal, sys};

/// With these, commands treat files as root does in a container, but cannot mount or unmount.
const KEPT: CapabilitySet = CapabilitySet::CHOWN
    .union(CapabilitySet::DAC_OVERRIDE)
    .union(CapabilitySet::FOWNER)
    .union(CapabilitySet::KILL)
    .union(CapabilitySet::NET_BIND_SERVICE)
    .union(CapabilitySet::SETGID)
    .union(CapabilitySet::SETUID);

/// If the user is the host's root, writing here would change the host.
const PROC_READ_ONLY: &[&str] = &["sys", "sysrq-trigger", "irq", "bus"];

fn cause<E: Into<io::Error>>(doing: &str, kind: fn(String) -> Refusal) -> impl FnOnce(E) -> Refusal {
    move |error| Refusal::of(doing, error, kind)
}

impl Layout {
    /// Returns in a new process, the first of the sandbox.
    pub(crate) fn enter(&self) -> Result<(), Refusal> {
        let mut flags =
            UnshareFlags::NEWNS | UnshareFlags::NEWPID | UnshareFlags::NEWUTS | UnshareFlags::NEWIPC;
        flags.set(UnshareFlags::NEWNET, !self.network);
        namespaces::unshare(flags, Identity::Root)?;
        rustix::system::sethostname(HOSTNAME.as_bytes())
            .map_err(cause("naming the host", Refusal::Namespaces))?;
        namespaces::become_first_process(self.max_processes)?;
        umask(Mode::from_raw_mode(0o022));
        // The stage holds the new root, and what that root is made from but must not show.
        let stage = self.scratch.join("stage");
        let root = stage.join("root");
        self.mount_base(&stage, &root).map_err(cause("mounting /proc and /dev", Refusal::Namespaces))?;
        for (index, (at, item)) in self.items.iter().enumerate() {
            place(item, &root, at, &stage.join(index.to_string())).map_err(|error| match item {
                Item::Overlay { .. } => {
                    Refusal::of("an overlay cannot be mounted here", error, Refusal::Overlay)
                }
                _ => Refusal::of(format_args!("mounting {}", at.display()), error, Refusal::Other),
            })?;
        }
        confine(&root).map_err(cause("entering the new root", Refusal::Namespaces))
    }

    fn mount_base(&self, stage: &Path, root: &Path) -> io::Result<()> {
        mount_change("/", MountPropagationFlags::PRIVATE | MountPropagationFlags::REC)?;
        mount_new("tmpfs", stage, c"mode=755")?;
        let size = self.memory.map(|bytes| format!(",size={bytes}")).unwrap_or_default();
        mount_new("tmpfs", root, &CString::new(format!("mode=755{size}"))?)?;
        let (proc, dev) = (root.join("proc"), root.join("dev"));
        mount_new("proc", &proc, c"")?;
        for path in PROC_READ_ONLY.iter().map(|name| proc.join(name)).filter(|path| path.exists()) {
            bind(&path, &path, false)?;
        }
        for name in ["null", "zero", "full", "random", "urandom", "tty"] {
            let device = Path::new("/dev").join(name);
            if device.exists() {
                bind(&device, &dev.join(name), false)?;
            }
        }
        mount_new("devpts", &dev.join("pts"), c"newinstance,ptmxmode=666")?;
        fs::create_dir(dev.join("shm"))?;
        let links = [
            ("ptmx", "pts/ptmx"),
            ("fd", "/proc/self/fd"),
            ("stdin", "fd/0"),
            ("stdout", "fd/1"),
            ("stderr", "fd/2"),
        ];
        links.into_iter().try_for_each(|(name, target)| symlink(target, dev.join(name)))
    }
}

/// Puts `item` at the path `at` of the new root.
fn place(item: &Item, root: &Path, at: &Path, spare: &Path) -> io::Result<()> {
    let folder = || resolve_in(root, at);
    let name = || -> io::Result<PathBuf> {
        let parent = resolve_in(root, at.parent().unwrap_or(at))?;
        fs::create_dir_all(&parent)?;
        Ok(parent.join(at.file_name().unwrap_or_default()))
    };
    match item {
        Item::Bind { source, writable } if source.is_dir() => bind(source, &folder()?, *writable),
        Item::Bind { source, writable } => bind(source, &name()?, *writable),
        Item::Overlay { lowers, hidden, upper, work } => {
            overlay(lowers, whiteouts(hidden, spare)?, upper, work, &folder()?)
        }
        Item::Link(link) => symlink(link, name()?),
        Item::Alias(_, link) => name().and_then(|name| symlink(link, name)).or(Ok(())),
        Item::Cover(_) => Ok(()),
        Item::File(text) => fs::write(name()?, text),
        Item::Mask => mount_new("tmpfs", &folder()?, c"mode=755"),
    }
}

/// Returns where `path` leads once `root` is the root. Until then the kernel would follow an absolute link to the
/// host's files. `openat2` cannot do this, since the path need not exist yet.
fn resolve_in(root: &Path, path: &Path) -> io::Result<PathBuf> {
    const MAX_LINKS: usize = 40;
    let mut resolved = root.to_owned();
    let mut left = path.to_owned();
    let mut links = 0;
    loop {
        let mut parts = left.components();
        let Some(part) = parts.next() else { return Ok(resolved) };
        let mut rest = parts.as_path().to_owned();
        match part {
            Component::RootDir => resolved = root.to_owned(),
            Component::ParentDir if resolved != root => _ = resolved.pop(),
            Component::Normal(name) => match fs::read_link(resolved.join(name)) {
                Ok(_) if links == MAX_LINKS => return Err(rustix::io::Errno::LOOP.into()),
                Ok(target) => {
                    links += 1;
                    rest = target.join(rest);
                }
                Err(_) => resolved.push(name),
            },
            _ => {}
        }
        left = rest;
    }
}

fn mount_new(kind: &str, target: &Path, options: &CStr) -> io::Result<()> {
    fs::create_dir_all(target)?;
    Ok(mount(kind, target, kind, MountFlags::NOSUID, options)?)
}

fn bind(source: &Path, target: &Path, writable: bool) -> io::Result<()> {
    if source.is_dir() {
        fs::create_dir_all(target)?;
    } else if target.is_symlink() {
        // It came with a folder that is bound already, and following it would lead out of the new root.
        return Ok(());
    } else if !target.exists() {
        fs::create_dir_all(target.parent().unwrap_or(target))?;
        File::create(target)?;
    }
    mount_bind_recursive(source, target)?;
    if writable || sys::make_read_only(target).is_ok() {
        return Ok(());
    }
    // On an older kernel. The flags that the host set are locked, and must be repeated.
    let set = rustix::fs::statvfs(target)?.f_flag;
    let mut flags = MountFlags::BIND | MountFlags::RDONLY;
    flags.set(MountFlags::NOSUID, set.contains(StatVfsMountFlags::NOSUID));
    flags.set(MountFlags::NODEV, set.contains(StatVfsMountFlags::NODEV));
    flags.set(MountFlags::NOEXEC, set.contains(StatVfsMountFlags::NOEXEC));
    Ok(mount_remount(target, flags, "")?)
}

/// Stored layers hold no deletion markers. They are made here, as one more layer.
pub(crate) fn whiteouts<'a>(hidden: &[OsString], dir: &'a Path) -> io::Result<(&'a Path, bool)> {
    fs::create_dir(dir)?;
    for path in hidden.iter().map(|path| dir.join(path)) {
        fs::create_dir_all(path.parent().unwrap_or(dir))?;
        mknodat(CWD, &path, FileType::CharacterDevice, Mode::empty(), 0)?;
    }
    Ok((dir, !hidden.is_empty()))
}

fn overlay(
    lowers: &[PathBuf],
    (markers, marked): (&Path, bool),
    upper: &Path,
    work: &Path,
    target: &Path,
) -> io::Result<()> {
    // Descriptors keep the options short, free of characters to escape, and silent about the store.
    let mut open = Vec::new();
    let mut name = |path: &Path| {
        let file = File::open(path)?;
        let name = format!("/proc/self/fd/{}", file.as_raw_fd());
        open.push(file);
        io::Result::Ok(name)
    };
    let top = Some(markers).filter(|_| marked || lowers.is_empty());
    let stack = top.into_iter().chain(lowers.iter().rev().map(PathBuf::as_path));
    let stack = stack.map(&mut name).collect::<io::Result<Vec<_>>>()?.join(":");
    let options =
        format!("lowerdir={stack},upperdir={},workdir={},userxattr,volatile", name(upper)?, name(work)?);
    mount_new("overlay", target, &CString::new(options)?)
}

fn confine(root: &Path) -> io::Result<()> {
    std::env::set_current_dir(root)?;
    pivot_root(".", ".")?;
    unmount(".", UnmountFlags::DETACH)?;
    std::env::set_current_dir("/")?;
    for capability in
        (0..64).map(|bit| CapabilitySet::from_bits_retain(1 << bit)).filter(|one| !KEPT.contains(*one))
    {
        match remove_capability_from_bounding_set(capability) {
            // The kernel knows no more of them.
            Err(rustix::io::Errno::INVAL) => break,
            other => other?,
        }
    }
    Ok(set_no_new_privs(true)?)
}
