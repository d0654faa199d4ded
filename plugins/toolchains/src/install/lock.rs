//! Writes and reads the "lock" of the step `install-deps`. A lock is a text that lists the exact package versions in a
//! venv, so that the same venv can be built again.
//!
//! ```text
//! # for Python 3.11
//! six==1.16.0
//! ```

use std::collections::BTreeMap;

use prebake_api::Result;

use crate::installer::Installer;
use crate::requirements::Pin;
use crate::{VENV_PATH, scripts};

/// The start of a lock's first line. The minor version follows.
const HEADER: &str = "# for Python 3.";

/// Returns the lock of the installer's venv, or `None` if the lock would list no package. `checkout` is the path of the
/// project's repository in the sandbox. If `checkout` is given, the lock lists only the packages that the running step
/// installed, and leaves out the project itself.
pub(super) fn of_venv(installer: &mut Installer, checkout: Option<&str>) -> Result<Option<String>> {
    let venv = installer.session.resolve_mount_paths(VENV_PATH);
    let checkout = installer.session.resolve_mount_paths(checkout.unwrap_or_default());
    let output = scripts::FREEZE.run(&mut installer.session, VENV_PATH, &[&venv, &checkout])?;
    let output = output.require_success("listing the packages")?;
    let pins: Vec<_> = output.text.lines().filter_map(|line| line.strip_prefix("pin ")).collect();
    if pins.is_empty() {
        return Ok(None);
    }
    Ok(Some(format!("{HEADER}{}\n{}\n", installer.interpreter.minor_version, pins.join("\n"))))
}

/// Returns whether `lock` can be used on Python 3.`minor_version`. A text with no header fits every Python.
pub(super) fn fits(lock: &str, minor_version: u32) -> bool {
    let locked_version = lock.lines().find_map(|line| line.strip_prefix(HEADER));
    locked_version.is_none_or(|version| version.parse() == Ok(minor_version))
}

/// Returns the version of each package in `lock`, by name. A package that came from a URL has no version in the lock,
/// and is left out.
pub(super) fn versions(lock: &str) -> BTreeMap<String, String> {
    lock.lines().filter_map(Pin::parse).map(|pin| (pin.name, pin.version)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_fits_only_the_python_that_it_names() {
        let lock = "# for Python 3.11\nsix==1.16.0\n";
        assert!(fits(lock, 11));
        assert!(!fits(lock, 1));
        assert!(fits("six==1.16.0", 9));
    }
}
