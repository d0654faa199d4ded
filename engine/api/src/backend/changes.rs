//! Types for listing the files that a running sandbox has changed in one tree. A tree is a named folder that the
//! sandbox mounts, such as a git checkout.

use std::io::{Seek, Write};
use std::path::Path;

use prebake_util::{SYSTEM_PATH, unpack};

use super::{Command, Io, Sandbox};
use crate::{CancelToken, Changes, Result, fail};

/// Writes the contents of the working directory to standard output as a `tar.gz`. Exit code 1 is accepted: it means
/// that a file changed while it was read.
const TAR_SCRIPT: &str = "tar -cz --ignore-failed-read -f - . 2> /dev/null || [ $? = 1 ]";

/// An output limit that no archive reaches. A backend may drop the middle of output that exceeds the limit, which would
/// ruin the archive.
const UNLIMITED_OUTPUT_BYTES: usize = 1 << 40;

/// The arguments of [`Sandbox::changes`].
#[derive(Clone, Copy)]
pub struct ChangesRequest<'a> {
    /// The tree's name.
    pub tree: &'a str,
    /// The tree's absolute path in the sandbox.
    pub mount_path: &'a str,
    /// An empty folder that the backend may use. The caller removes it.
    pub scratch: &'a Path,
    /// The caller skips files that are larger than this, so a backend need not deliver them.
    pub max_file_bytes: u64,
    /// The caller also skips files whose path within the tree is longer than this.
    pub max_path_bytes: usize,
}

/// The callback that receives the changes. The folder [`Changes::dir`] is valid only during the call.
///
/// That folder may be the upper folder of an overlayfs, with whiteout files for removed paths. It may hold anything
/// that a command can create, so the callback must not follow symbolic links.
pub type ReadChanges<'a> = &'a mut dyn FnMut(&Changes) -> Result<()>;

/// Copies the folder `path` of the sandbox into the host's empty folder `scratch`, by running `tar` in the sandbox.
pub(crate) fn copy_folder_with_tar(
    sandbox: &mut (impl Sandbox + ?Sized),
    path: &str,
    scratch: &Path,
    cancel: &CancelToken,
) -> Result<Changes> {
    let command = Command {
        argv: ["sh", "-c", TAR_SCRIPT].map(String::from).into(),
        env: [("PATH".into(), SYSTEM_PATH.into())].into(),
        cwd: sandbox.resolve_mount_paths(path),
        max_output_bytes: UNLIMITED_OUTPUT_BYTES,
    };
    let mut archive = tempfile::tempfile_in(scratch)?;
    let mut write_result = Ok(());
    let mut save_output = |bytes: &[u8]| {
        if write_result.is_ok() {
            write_result = archive.write_all(bytes);
        }
    };
    let code = sandbox.run(&command, Io::Capture(&mut save_output), cancel)?;
    write_result?;
    if code != 0 {
        fail!("tar exited with {code} in the sandbox");
    }
    let copy = scratch.join("tree");
    fs_err::create_dir(&copy)?;
    archive.rewind()?;
    unpack(archive, &copy, cancel)?;
    Ok(Changes::replace_all(copy))
}
