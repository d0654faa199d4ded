//! Builds a sandbox's root file system from a [`Layout`], which lists its mounts, links and files, and makes it the
//! root of the calling process. The caller must already be in new user, mount and PID namespaces.

use std::ffi::{CStr, CString};
use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, StatVfsMountFlags};
use rustix::io::Errno;
use rustix::mount::{
    MountFlags, MountPropagationFlags, UnmountFlags, mount, mount_bind_recursive, mount_change,
    mount_remount, unmount,
};
use rustix::process::{pivot_root, umask};
use rustix::thread::{CapabilitySet, remove_capability_from_bounding_set, set_no_new_privs};

use super::{SetupError, skeleton};
use crate::layout::{Layout, LayoutEntry, Root};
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

#[derive(PartialEq)]
enum BindMode {
    ReadOnly,
    Writable,
}

pub(super) fn build_and_enter_root(layout: &Layout, root: &Root) -> Result<(), SetupError> {
    umask(Mode::from_raw_mode(0o022));
    // The staging folder holds the new root, and beside it the temporary folders that the sandbox must not see.
    let staging = layout.scratch.join("stage");
    let new_root = staging.join("root");
    mount_change("/", MountPropagationFlags::PRIVATE | MountPropagationFlags::REC)
        .map_err(io::Error::from)
        .and_then(|()| mount_file_system("tmpfs", &staging, c"mode=755"))
        .map_err(|error| SetupError::denied("mounting a file system in memory", error))?;
    match root {
        Root::Overlay(overlay) => {
            let skeleton = staging.join("skeleton");
            create_skeleton(layout, &skeleton)?;
            mount_overlay(overlay, Some(&skeleton), &staging.join("whiteouts"), &new_root)
                .map_err(overlay_error)?;
        }
        Root::Copy { folder, has_skeleton } => {
            if !has_skeleton {
                create_skeleton(layout, folder)?;
            }
            bind(folder, &new_root, BindMode::Writable).map_err(|error| path_error(Path::new("/"), error))?;
        }
    }
    mount_proc_and_dev(layout, &new_root)
        .map_err(|error| SetupError::denied("mounting /proc and /dev", error))?;
    for (index, (path, entry)) in layout.mounts_and_files.iter().enumerate() {
        mount_entry(entry, &new_root, path, &staging.join(index.to_string())).map_err(
            |error| match entry {
                LayoutEntry::Overlay(_) => overlay_error(error),
                _ => path_error(path, error),
            },
        )?;
    }
    enter_root_and_drop_privileges(&new_root)
        .map_err(|error| SetupError::denied("entering the new root", error))
}

fn overlay_error(error: io::Error) -> SetupError {
    SetupError::new(SetupError::OverlayFailed, "an overlay cannot be mounted here", error)
}

fn path_error(path: &Path, error: io::Error) -> SetupError {
    SetupError::new(SetupError::Other, &format!("mounting {}", path.display()), error)
}

fn create_skeleton(layout: &Layout, folder: &Path) -> Result<(), SetupError> {
    for (path, entry) in &layout.mounts_and_files {
        match entry {
            // An alias is optional, so an error is ignored.
            LayoutEntry::Alias { .. } => _ = skeleton::create_entry(entry, folder, path),
            LayoutEntry::AliasMask { .. } => {}
            _ => skeleton::create_entry(entry, folder, path).map_err(|error| path_error(path, error))?,
        }
    }
    Ok(())
}

fn mount_proc_and_dev(layout: &Layout, root: &Path) -> io::Result<()> {
    let folder = |path: &str| skeleton::destination(&LayoutEntry::EmptyFolder, root, path.as_ref());
    let proc = folder("proc")?;
    mount_file_system("proc", &proc, c"")?;
    for path in READ_ONLY_PROC_PATHS.iter().map(|name| proc.join(name)).filter(|path| path.exists()) {
        bind(&path, &path, BindMode::ReadOnly)?;
    }
    let dev = folder("dev")?;
    let size_option = layout.max_dev_bytes.map(|bytes| format!(",size={bytes}")).unwrap_or_default();
    mount_file_system("tmpfs", &dev, &CString::new(format!("mode=755{size_option}"))?)?;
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

/// Makes the mount that `entry` describes, if it is one, at `path` in the new root. `temp_path` is an unused path outside
/// that root.
fn mount_entry(entry: &LayoutEntry, root: &Path, path: &Path, temp_path: &Path) -> io::Result<()> {
    let target = || skeleton::destination(entry, root, path);
    match entry {
        LayoutEntry::ReadOnlyBind(source) => bind(source, &target()?, BindMode::ReadOnly),
        LayoutEntry::WritableBind(source) => bind(source, &target()?, BindMode::Writable),
        LayoutEntry::Overlay(overlay) => mount_overlay(overlay, None, temp_path, &target()?),
        LayoutEntry::EmptyFolder => mount_file_system("tmpfs", &target()?, c"mode=755"),
        // An empty folder may have been mounted over the skeleton's link.
        LayoutEntry::Alias { .. } => skeleton::create_entry(entry, root, path).or(Ok(())),
        // Here an alias is a link to the original mount, where the masked path is hidden already.
        LayoutEntry::AliasMask { .. } => Ok(()),
        LayoutEntry::Symlink(_) | LayoutEntry::File(_) | LayoutEntry::Folder { .. } => Ok(()),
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

/// Mounts `overlay` on `target`, with `top_layer` above its other layers. `temp_path` is an unused path.
fn mount_overlay(
    overlay: &Overlay,
    top_layer: Option<&Path>,
    temp_path: &Path,
    target: &Path,
) -> io::Result<()> {
    // The mount options name each folder by a file descriptor. That keeps them short, needs no escaping, and does not
    // reveal the host's paths to the sandbox.
    let mut open_folders = Vec::new();
    let mut open_as_fd_path = |path: &Path| -> io::Result<String> {
        let folder = File::open(path)?;
        let fd_path = format!("/proc/self/fd/{}", folder.as_raw_fd());
        open_folders.push(folder);
        Ok(fd_path)
    };
    // The kernel wants the topmost layer first.
    let mut layers = Vec::new();
    for layer in overlay.lower_folders(temp_path)?.iter().map(PathBuf::as_path).chain(top_layer).rev() {
        layers.push(open_as_fd_path(layer)?);
    }
    let layers = layers.join(":");
    let upper = open_as_fd_path(&overlay.upper)?;
    let work = open_as_fd_path(&overlay.work)?;
    // An ordinary user's overlay cannot keep inode numbers with `xino`, and the kernel would log that at each start.
    let options = format!("lowerdir={layers},upperdir={upper},workdir={work},userxattr,volatile,xino=off");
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
