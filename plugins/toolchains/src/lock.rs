//! The texts that `select-conda` and `install-deps` give as `lock`, and take back: a comment that says what
//! they are for, and then one pin on each line.

use std::env::consts::ARCH;
use std::path::Path;

const FOR_PYTHON: &str = "# for Python 3.";

pub(crate) fn pins(text: &str) -> impl Iterator<Item = &str> {
    text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'))
}

/// Each package as `name=version=build`. `None` if conda did not make the prefix.
pub(crate) fn of_prefix(prefix: &Path) -> Option<String> {
    let names = std::fs::read_dir(prefix.join("conda-meta")).ok()?.flatten().map(|entry| entry.file_name());
    let pins = names.filter_map(|name| {
        let mut parts = name.to_str()?.strip_suffix(".json")?.rsplitn(3, '-');
        let (build, version, name) = (parts.next()?, parts.next()?, parts.next()?);
        Some(format!("{name}={version}={build}\n"))
    });
    let mut pins: Vec<_> = pins.collect();
    pins.sort();
    Some(format!("# for {ARCH}\n{}", pins.concat()))
}

pub(crate) fn fits_conda(text: &str, python: &str) -> bool {
    let processor = text.lines().find_map(|line| line.strip_prefix("# for "));
    let mut rests = pins(text).filter_map(|pin| pin.strip_prefix("python=")?.strip_prefix(python));
    processor.is_none_or(|processor| processor == ARCH) && rests.any(|rest| rest.starts_with(['.', '=']))
}

/// `None` if there is nothing to pin.
pub(crate) fn of_packages(pins: &[String], minor: u32) -> Option<String> {
    (!pins.is_empty()).then(|| format!("{FOR_PYTHON}{minor}\n{}\n", pins.join("\n")))
}

pub(crate) fn fits_venv(text: &str, minor: u32) -> bool {
    text.lines().find_map(|line| line.strip_prefix(FOR_PYTHON)).is_none_or(|own| own.parse() == Ok(minor))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_fits_only_its_own_python_and_processor() {
        let conda = format!("# for {ARCH}\npip=24.0=py_0\npython=3.11.9=h1_0\n");
        let fitting = ["3.11", "3.11.9", "3.1", "3.9", "3.11.8"].map(|python| fits_conda(&conda, python));
        assert_eq!(fitting, [true, true, false, false, false]);
        assert!(!fits_conda(&conda.replace(ARCH, "vax"), "3.11"));
        let venv = of_packages(&["six==1.16.0".into()], 11).unwrap();
        assert_eq!([fits_venv(&venv, 11), fits_venv(&venv, 1), fits_venv("six", 9)], [true, false, true]);
    }
}
