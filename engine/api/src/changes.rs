//! Asking a running sandbox what its commands have changed in a tree.

use std::io::{Seek, Write};
use std::path::Path;

use crate::{CancelToken, Changes, Command, Io, Result, Sandbox, fail};
use prebake_util::{SYSTEM_PATH, unpack};

#[derive(Clone, Copy)]
pub struct ChangesRequest<'a> {
    /// The tree's name.
    pub tree: &'a str,
    /// The tree's mount path.
    pub at: &'a str,
    /// An empty folder that the backend may use. The caller removes it.
    pub scratch: &'a Path,
    /// The reader skips larger files, so a backend need not carry them.
    pub max_file_bytes: u64,
    /// The reader also skips longer paths below the tree.
    pub max_path_bytes: usize,
}

/// Reads the changes while they stay in place. Their folder may be the upper folder of an overlay, with its marks for
/// removed paths. It may hold anything that a command can create, so the reader must follow no link.
pub type ReadChanges<'a> = &'a mut dyn FnMut(&Changes) -> Result<()>;

impl ChangesRequest<'_> {
    /// Copies the whole tree into the scratch folder, by way of a command in the sandbox.
    pub(crate) fn copy_out(
        &self,
        sandbox: &mut (impl Sandbox + ?Sized),
        cancel: &CancelToken,
    ) -> Result<Changes> {
        // Tar exits with 1 when a file changes while it is read.
        let script = "tar -cz --ignore-failed-read -f - . 2> /dev/null || [ $? = 1 ]";
        let command = Command {
            argv: ["sh", "-c", script].map(String::from).into(),
            env: [("PATH".into(), SYSTEM_PATH.into())].into(),
            cwd: sandbox.locate(self.at),
            most_output: 1 << 40,
        };
        let mut archive = tempfile::tempfile_in(self.scratch)?;
        let mut written = Ok(());
        let mut save = |bytes: &[u8]| {
            if written.is_ok() {
                written = archive.write_all(bytes);
            }
        };
        let code = sandbox.run(&command, Io::Capture(&mut save), cancel)?;
        written?;
        if code != 0 {
            fail!("tar exited with {code} in the sandbox");
        }
        let copy = self.scratch.join("tree");
        fs_err::create_dir(&copy)?;
        archive.rewind()?;
        unpack(archive, &copy, cancel)?;
        Ok(Changes::whole(copy))
    }
}
