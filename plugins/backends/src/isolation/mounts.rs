//! Builds a sandbox's root file system from a [`Layout`], which lists its mounts, links and files, and makes it the
//! root of the calling process. The caller must already be in new user, mount and PID namespaces.

use std::ffi::{CStr, CString};
use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::symlink;
use std::path::{Component, Path, PathBuf};

use rustix::fs::{Mode, StatVfsMountFlags};
use rustix::io::Errno;
use rustix::mount::{
    MountFlags, MountPropagationFlags, UnmountFlags, mount, mount_bind_recursive, mount_change,
    mount_remount, unmount,
};
use rustix::process::{pivot_root, umask};
use rustix::thread::{CapabilitySet, remove_capability_from_bounding_set, set_no_new_privs};

use super::SetupError;
use crate::layout::{Layout, LayoutEntry};
use crate::overlay::Overlay;
use crate::syscalls;

/// The capabilities that commands keep. With these, commands can handle files as the root user of a container can, but
/// cannot mount or unmount.
const KEPT_CAPABILITIES: CapabilitySet = CapabilitySet::CHOWN
    .union(CapabilitySet::DAC_OVERRIDE)
    .union(CapabilitySet::FOWNER)
    .union(CapabilitySet::KILL)
    .union(CapabilitySet::NET_BIND_SERVICE)
    .union(CapabilitySet::SETGID)
    .union(CapabilitySet::SETUID);

/// If prebake runs as the host's root user, a write to these paths below `/proc` would change the host.
const READ_ONLY_PROC_PATHS: &[&str] = &["sys", "sysrq-trigger", "irq", "bus"];

/// The number of symlinks that Linux follows in one path.
const MAX_SYMLINKS: usize = 40;

#[derive(PartialEq)]
enum BindMode {
    ReadOnly,
    Writable,
}

pub(super) fn build_and_enter_root(layout: &Layout) -> Result<(), SetupError> {
    umask(Mode::from_raw_mode(0o022));
    // The staging folder holds the new root, and beside it the temporary folders that the sandbox must not see.
    let staging = layout.scratch.join("stage");
    let root = staging.join("root");
    mount_empty_root(layout, &staging, &root)
        .and_then(|()| mount_proc_and_dev(&root))
        .map_err(|error| SetupError::denied("mounting /proc and /dev", error))?;
    for (index, (path, entry)) in layout.mounts_and_files.iter().enumerate() {
        create_entry(entry, &root, path, &staging.join(index.to_string())).map_err(|error| match entry {
            LayoutEntry::Overlay(_) => {
                SetupError::new(SetupError::OverlayFailed, "an overlay cannot be mounted here", error)
            }
            _ => SetupError::new(SetupError::Other, &format!("mounting {}", path.display()), error),
        })?;
    }
    enter_root_and_drop_privileges(&root).map_err(|error| SetupError::denied("entering the new root", error))
}

fn mount_empty_root(layout: &Layout, staging: &Path, root: &Path) -> io::Result<()> {
    mount_change("/", MountPropagationFlags::PRIVATE | MountPropagationFlags::REC)?;
    mount_file_system("tmpfs", staging, c"mode=755")?;
    let size_option = layout.max_root_bytes.map(|bytes| format!(",size={bytes}")).unwrap_or_default();
    mount_file_system("tmpfs", root, &CString::new(format!("mode=755{size_option}"))?)
}

fn mount_proc_and_dev(root: &Path) -> io::Result<()> {
    let proc = root.join("proc");
    mount_file_system("proc", &proc, c"")?;
    for path in READ_ONLY_PROC_PATHS.iter().map(|name| proc.join(name)).filter(|path| path.exists()) {
        bind(&path, &path, BindMode::ReadOnly)?;
    }
    let dev = root.join("dev");
    for name in ["null", "zero", "full", "random", "urandom", "tty"] {
        let device = Path::new("/dev").join(name);
        if device.exists() {
            bind(&device, &dev.join(name), BindMode::ReadOnly)?;
        }
    }
    mount_file_system("devpts", &dev.join("pts"), c"newinstance,ptmxmode=666")?;
    fs::create_dir(dev.join("shm"))?;
    symlink("pts/ptmx", dev.join("ptmx"))?;
    symlink("/proc/self/fd", dev.join("fd"))?;
    symlink("fd/0", dev.join("stdin"))?;
    symlink("fd/1", dev.join("stdout"))?;
    symlink("fd/2", dev.join("stderr"))
}

/// Creates the mount, link or file that `entry` describes, at `path` in the new root. `temp_path` is an unused path
/// outside that root.
fn create_entry(entry: &LayoutEntry, root: &Path, path: &Path, temp_path: &Path) -> io::Result<()> {
    // For a folder, every symlink in `path` is followed. For a file or a link, a symlink at the end of `path` is not.
    let folder_destination = || resolve_below(root, path);
    let file_destination = || -> io::Result<PathBuf> {
        let parent = resolve_below(root, path.parent().unwrap_or(path))?;
        fs::create_dir_all(&parent)?;
        Ok(parent.join(path.file_name().unwrap_or_default()))
    };
    let bind_target = |source: &Path| if source.is_dir() { folder_destination() } else { file_destination() };
    match entry {
        LayoutEntry::ReadOnlyBind(source) => bind(source, &bind_target(source)?, BindMode::ReadOnly),
        LayoutEntry::WritableBind(source) => bind(source, &bind_target(source)?, BindMode::Writable),
        LayoutEntry::Overlay(overlay) => mount_overlay(overlay, temp_path, &folder_destination()?),
        LayoutEntry::Symlink(target) => symlink(target, file_destination()?),
        // An alias is a second path for a mounted folder. It is optional, so an error is ignored.
        LayoutEntry::Alias { mount_path, .. } => {
            file_destination().and_then(|link| symlink(mount_path, link)).or(Ok(()))
        }
        // A mask hides a path below an alias. Here an alias is a symlink to the original mount, where the path is
        // hidden already.
        LayoutEntry::AliasMask { .. } => Ok(()),
        LayoutEntry::File(content) => fs::write(file_destination()?, content),
        LayoutEntry::EmptyFolder => mount_file_system("tmpfs", &folder_destination()?, c"mode=755"),
    }
}

/// Resolves the symlinks in `path` as if `root` were already the root folder. The kernel's own resolution would follow
/// an absolute symlink to the host's files. `openat2` cannot do this job, since the path need not exist yet.
fn resolve_below(root: &Path, path: &Path) -> io::Result<PathBuf> {
    let mut resolved = root.to_owned();
    let mut unresolved = path.to_owned();
    let mut symlinks_followed = 0;
    loop {
        let mut components = unresolved.components();
        let Some(component) = components.next() else { return Ok(resolved) };
        let mut rest = components.as_path().to_owned();
        match component {
            Component::RootDir => resolved = root.to_owned(),
            Component::ParentDir if resolved != root => {
                resolved.pop();
            }
            Component::Normal(name) => match fs::read_link(resolved.join(name)) {
                Ok(_) if symlinks_followed == MAX_SYMLINKS => return Err(Errno::LOOP.into()),
                Ok(target) => {
                    symlinks_followed += 1;
                    rest = target.join(rest);
                }
                Err(_) => resolved.push(name),
            },
            _ => {}
        }
        unresolved = rest;
    }
}

fn mount_file_system(fs_type: &str, target: &Path, options: &CStr) -> io::Result<()> {
    fs::create_dir_all(target)?;
    Ok(mount(fs_type, target, fs_type, MountFlags::NOSUID, options)?)
}

/// Bind-mounts `source` on `target`, and first creates `target` if it is missing.
fn bind(source: &Path, target: &Path, mode: BindMode) -> io::Result<()> {
    if source.is_dir() {
        fs::create_dir_all(target)?;
    } else if target.is_symlink() {
        // The symlink is inside a folder that is mounted already. Following the symlink would lead out of the new root,
        // so this mount is skipped.
        return Ok(());
    } else if !target.exists() {
        fs::create_dir_all(target.parent().unwrap_or(target))?;
        File::create(target)?;
    }
    mount_bind_recursive(source, target)?;
    if mode == BindMode::Writable || syscalls::make_read_only(target).is_ok() {
        return Ok(());
    }
    // Before Linux 5.12, only a remount can make the mount read-only. The kernel does not let a user namespace clear
    // the mount flags that the host has set, so the remount must repeat them.
    let host_flags = rustix::fs::statvfs(target)?.f_flag;
    let mut flags = MountFlags::BIND | MountFlags::RDONLY;
    flags.set(MountFlags::NOSUID, host_flags.contains(StatVfsMountFlags::NOSUID));
    flags.set(MountFlags::NODEV, host_flags.contains(StatVfsMountFlags::NODEV));
    flags.set(MountFlags::NOEXEC, host_flags.contains(StatVfsMountFlags::NOEXEC));
    Ok(mount_remount(target, flags, "")?)
}

/// Mounts `overlay` on `target`. To hide the overlay's `hidden_paths`, this creates an extra layer at the unused path
/// `whiteout_layer`. That layer holds whiteouts, which are overlayfs's markers for deleted paths.
fn mount_overlay(overlay: &Overlay, whiteout_layer: &Path, target: &Path) -> io::Result<()> {
    overlay.create_whiteout_layer(whiteout_layer)?;
    // The mount options name each folder by a file descriptor. That keeps them short, needs no escaping, and does not
    // reveal the host's paths to the sandbox.
    let mut open_folders = Vec::new();
    let mut open_as_fd_path = |path: &Path| -> io::Result<String> {
        let folder = File::open(path)?;
        let fd_path = format!("/proc/self/fd/{}", folder.as_raw_fd());
        open_folders.push(folder);
        Ok(fd_path)
    };
    // The kernel wants the topmost layer first, and needs at least one layer.
    let mut layers = Vec::new();
    if !overlay.hidden_paths.is_empty() || overlay.layers.is_empty() {
        layers.push(open_as_fd_path(whiteout_layer)?);
    }
    for layer in overlay.layers.iter().rev() {
        layers.push(open_as_fd_path(layer)?);
    }
    let upper = open_as_fd_path(&overlay.upper)?;
    let work = open_as_fd_path(&overlay.work)?;
    let options = format!("lowerdir={},upperdir={upper},workdir={work},userxattr,volatile", layers.join(":"));
    mount_file_system("overlay", target, &CString::new(options)?)
}

fn enter_root_and_drop_privileges(root: &Path) -> io::Result<()> {
    std::env::set_current_dir(root)?;
    pivot_root(".", ".")?;
    unmount(".", UnmountFlags::DETACH)?;
    std::env::set_current_dir("/")?;
    let all_capabilities = (0..64).map(|bit| CapabilitySet::from_bits_retain(1 << bit));
    for capability in all_capabilities.filter(|capability| !KEPT_CAPABILITIES.contains(*capability)) {
        match remove_capability_from_bounding_set(capability) {
            // This number is past the last capability that the kernel has.
            Err(Errno::INVAL) => break,
            result => result?,
        }
    }
    Ok(set_no_new_privs(true)?)
}
