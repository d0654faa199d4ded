//! Chooses and creates the host folders that a Singularity instance writes to.
//!
//! The kernel's overlay cannot write to a network file system, which is where a cluster's home folders usually are.
//! SingularityCE refuses to start then, and Apptainer needs the slower program fuse-overlayfs.

use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use prebake_api::{Explain, Result, fail};
use prebake_util::files;

/// The types that `statfs` gives for the file systems on which Singularity refuses an overlay.
const UNFIT_FILE_SYSTEMS: [u32; 6] = [
    0x6969,      // NFS
    0x6573_5546, // FUSE
    0xF15F,      // eCryptfs
    0x0BD0_0BD0, // Lustre
    0x4750_4653, // GPFS
    0xAAD7_AAEA, // PanFS
];

/// Returns whether `folder` exists, and is on a file system that the kernel can use for an overlay.
pub(crate) fn fits_overlay(folder: &Path) -> bool {
    // The field's type differs among processors, and only its low 32 bits are used.
    let is_unfit =
        |kind: i128| UNFIT_FILE_SYSTEMS.iter().any(|unfit| i128::from(*unfit) == kind & 0xFFFF_FFFF);
    rustix::fs::statfs(folder).is_ok_and(|facts| !is_unfit(facts.f_type.into()))
}

/// Returns `None` if the sandbox's temporary folder `scratch` can hold the overlay. Otherwise returns the path of a new
/// folder called `name` on a local disk, which the caller has to remove.
pub(crate) fn local_folder(scratch: &Path, name: &str) -> Result<Option<PathBuf>> {
    if fits_overlay(scratch) {
        return Ok(None);
    }
    let candidates = [std::env::temp_dir(), "/tmp".into(), "/var/tmp".into()];
    let Some(parent) = candidates.iter().find(|folder| fits_overlay(folder)) else {
        fail!("Singularity cannot write to the store's file system\nSet TMPDIR or --store to a local disk.")
    };
    let folder = std::path::absolute(parent.join(name))?;
    // Other users share the parent folder.
    let created = std::fs::DirBuilder::new().mode(0o700).create(&folder);
    created.explain(format_args!("cannot create {}", folder.display()))?;
    Ok(Some(folder))
}

/// Creates the folders `overlay` and `work` for an instance, in `parent`.
pub(crate) fn create_writable_folders(parent: &Path) -> Result<()> {
    fs_err::create_dir(parent.join("overlay"))?;
    fs_err::create_dir(parent.join("work"))?;
    // An instance needs a start script, so an empty one is put in the overlay. The image's own start script must not
    // run, and an image that is an ordinary folder has none.
    let start_script = parent.join("overlay/upper/.singularity.d/actions/start");
    files::replace(&start_script, "#!/bin/sh\n")?;
    Ok(files::set_mode(&start_script, 0o755)?)
}
