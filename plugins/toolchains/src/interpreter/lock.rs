//! Writes and reads the "lock" of the step `select-conda`. A lock is a text that lists the exact packages of a conda
//! prefix (conda's word for an environment), so that the same prefix can be built again.
//!
//! ```text
//! # for x86_64
//! python=3.11.9=h955ad1f_0
//! ```

use std::env::consts::ARCH;
use std::path::Path;

/// Returns the lock of `prefix`, or `None` if conda did not make that prefix.
pub(super) fn of_prefix(prefix: &Path) -> Option<String> {
    let package_files = std::fs::read_dir(prefix.join("conda-meta")).ok()?.flatten();
    let mut pins: Vec<_> = package_files.filter_map(|file| pin_line(file.file_name().to_str()?)).collect();
    pins.sort();
    Some(format!("# for {ARCH}\n{}", pins.concat()))
}

/// Turns the name of a package's file in `conda-meta`, `NAME-VERSION-BUILD.json`, into a line of the lock.
fn pin_line(file_name: &str) -> Option<String> {
    let (name_and_version, build) = file_name.strip_suffix(".json")?.rsplit_once('-')?;
    let (name, version) = name_and_version.rsplit_once('-')?;
    Some(format!("{name}={version}={build}\n"))
}

/// Returns the lock's `name=version=build` lines.
pub(super) fn pins(lock: &str) -> impl Iterator<Item = &str> {
    lock.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'))
}

/// Returns whether `lock` is for this host's processor and for `python`, a version such as `3.11` or `3.11.9`.
pub(super) fn matches_python_and_cpu(lock: &str, python: &str) -> bool {
    // For `python` = `3.11`, the pin `python=3.11.9=h1_0` leaves the suffix `.9=h1_0`.
    let mut pin_suffixes = pins(lock).filter_map(|pin| pin.strip_prefix("python=")?.strip_prefix(python));
    matches_cpu(lock) && pin_suffixes.any(|rest| rest.starts_with(['.', '=']))
}

pub(super) fn matches_cpu(lock: &str) -> bool {
    lock.lines().find_map(|line| line.strip_prefix("# for ")).is_none_or(|processor| processor == ARCH)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_fits_only_its_own_python_and_processor() {
        let lock = format!("# for {ARCH}\npip=24.0=py_0\npython=3.11.9=h1_0\n");
        for python in ["3.11", "3.11.9"] {
            assert!(matches_python_and_cpu(&lock, python), "{python}");
        }
        for python in ["3.1", "3.9", "3.11.8"] {
            assert!(!matches_python_and_cpu(&lock, python), "{python}");
        }
        assert!(!matches_python_and_cpu(&lock.replace(ARCH, "vax"), "3.11"));
    }
}
