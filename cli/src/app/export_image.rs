//! Writes the environment of a row (a task) as an image file, for `prebake export --image`.

use std::path::Path;

use prebake_api::{Host, root_tree};
use prebake_core::{BackendOptions, RowFile};
use prebake_util::{files, overwrite};

use super::host::Locations;
use super::live::SandboxConfig;
use super::{App, AppError};

/// Writes the image to the file `to`, and returns the image's name. With `force`, any file there is replaced.
pub fn export_image(
    row: RowFile,
    to: &Path,
    force: bool,
    locations: &Locations,
    app: App<'_>,
    host: &Host,
) -> Result<String, AppError> {
    if to.extension().is_none_or(|ending| ending != "tar") {
        return Err(AppError::new(format!("an image is a tar file, so {} must end in .tar", to.display())));
    }
    let id = row.result.id.clone();
    let config = SandboxConfig::new(Some(row), &BackendOptions::new(), locations, app.registry, host)?;
    let trees = config.environment.trees();
    if root_tree(trees).is_none() {
        let message = format!("`{id}` has no root file system of its own, so it cannot become an image");
        return Err(AppError::with_help(message, "run it again with --set rootfs=IMAGE"));
    }
    overwrite::check(to, overwrite::FORCE_HINT, |existing| force || config.store.has_written(existing))?;
    let mut name = String::new();
    files::write_atomically_with(to, |file| {
        name = prebake_image::write_image(trees, &id, file, &host.cancel)?;
        Ok(())
    })?;
    // If the store is read-only, the only effect is that a later export needs --force.
    let _ = config.store.register_written(to);
    Ok(name)
}
