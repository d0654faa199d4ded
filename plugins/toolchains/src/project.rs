//! Installing the checkout itself: its version, its build tools, and doing it again after an edit.

use std::collections::BTreeMap;

use prebake_api::{Result, Tree};
use serde::Deserialize;

use crate::installer::{Installer, PIP_FUNCTIONS};

const COMPILED: [&str; 6] = ["c", "cc", "cpp", "cxx", "pyx", "pxd"];

/// Shell patterns for the files that an editable install does not follow by itself.
const BUILD_INPUTS: &str = "setup.py|*/setup.py|*/setup_package.py|setup.cfg|pyproject.toml|*meson.build|*CMakeLists.txt\
    |*.c|*.cc|*.cpp|*.cxx|*.h|*.hpp|*.pyx|*.pxd|*.pxi|*.tp|*.pyx.in|*.pxi.in|*.f|*.f90|*.rs|*.so";

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
struct Pyproject {
    build_system: BuildSystem,
}

#[derive(Deserialize)]
#[serde(default, rename_all = "kebab-case")]
struct BuildSystem {
    requires: Vec<String>,
    build_backend: String,
}

impl Default for BuildSystem {
    fn default() -> Self {
        Self { requires: vec!["setuptools".into(), "wheel".into()], build_backend: "setuptools".into() }
    }
}

pub(crate) fn has_compiled_sources(checkout: &Tree) -> Result<bool> {
    let mut paths = checkout.content.entries()?.into_keys();
    Ok(paths.any(|path| {
        path.extension().is_some_and(|extension| COMPILED.iter().any(|compiled| extension == *compiled))
    }))
}

/// Sets the variables that the project's script runs with, and returns those that it takes to run it again.
pub(crate) fn prepare(
    installer: &mut Installer,
    describe: Option<&str>,
) -> Result<BTreeMap<&'static str, String>> {
    let mut read = |files: &str| -> Result<Option<String>> {
        let mut bytes = Vec::new();
        let argv = ["sh", "-c", &format!("cat {files} 2>/dev/null")];
        let code = installer.session.attach(
            &argv,
            prebake_api::Io::Capture(&mut |more| bytes.extend(more)),
            None,
        )?;
        Ok((code == 0 || !bytes.is_empty()).then(|| String::from_utf8_lossy(&bytes).into()))
    };
    let (pyproject, build_files) =
        (read("pyproject.toml")?, read("pyproject.toml setup.py setup.cfg")?.unwrap_or_default());
    // The installer will say what is wrong with a file that cannot be read.
    let build = pyproject
        .as_deref()
        .and_then(|text| toml::from_str::<Pyproject>(text).ok())
        .unwrap_or_default()
        .build_system;

    let mut env = BTreeMap::new();
    if build.build_backend.starts_with("setuptools") {
        // A path entry: tools that search `sys.path` by themselves do not find a package behind an import hook.
        env.insert("PREBAKE_UV_EDITABLE", "editable_mode=compat".to_owned());
        if pyproject.is_some() && installer.interpreter.minor >= 7 {
            env.insert("PREBAKE_PIP_EDITABLE", "editable_mode=compat".into());
        }
    }
    if let Some(version) = describe.and_then(version) {
        // Each dependency that is built from source would take this version too, so few projects get it.
        let marks = [
            ("SETUPTOOLS_SCM_PRETEND_VERSION", "scm"),
            ("SETUPTOOLS_SCM_PRETEND_VERSION", "hatch-vcs"),
            ("PDM_BUILD_SCM_VERSION", "pdm"),
            ("PBR_VERSION", "pbr"),
        ];
        env.extend(
            marks
                .into_iter()
                .filter(|(_, mark)| build_files.contains(mark))
                .map(|(name, _)| (name, version.clone())),
        );
        env.insert("PREBAKE_VERSION", version);
    }
    env.iter().for_each(|(name, value)| installer.session.set_env(name, value));
    let requires = installer.session.put("build-requires.txt", build.requires.join("\n"))?;
    installer.session.set_env("PREBAKE_BUILD_REQUIRES", &requires);
    Ok(env)
}

/// A script that installs the project again, offline, if an edit to the paths in `"$@"` calls for it.
pub(crate) fn after_edit(script: &str, env: &BTreeMap<&str, String>, editable: bool) -> String {
    let mut text = String::from("(\n");
    if editable {
        text += &format!(
            "stale=; for path; do case $path in {BUILD_INPUTS}) stale=1 ;; esac; done; [[ $stale ]] || exit 0\n"
        );
    }
    for (name, value) in env {
        text += &format!("export {name}='{value}'\n");
    }
    text + "export PIP_NO_INDEX=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PREBAKE_AGAIN=1 PREBAKE_CORES=1\nset --\n"
        + PIP_FUNCTIONS
        + script
        + "\n)\n"
}

/// The version that setuptools-scm would give the commit that `git describe --long` names so.
fn version(describe: &str) -> Option<String> {
    let mut parts = describe.rsplitn(3, '-');
    let (hash, distance, tag) = (parts.next()?, parts.next()?.parse::<u32>().ok()?, parts.next()?);
    let tag = tag[tag.find(|c: char| c.is_ascii_digit())?..].split('+').next()?;
    if !format!("{tag}{hash}").chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c)) {
        return None;
    } else if distance == 0 {
        return Some(tag.to_owned());
    }
    let next = match tag.split_once(".dev") {
        Some((release, _)) => release.to_owned(),
        None => {
            let stem = tag.trim_end_matches(|c: char| c.is_ascii_digit());
            format!("{stem}{}", tag[stem.len()..].parse::<u64>().unwrap_or_default().saturating_add(1))
        }
    };
    Some(format!("{next}.dev{distance}+{hash}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_are_those_of_setuptools_scm() {
        let cases = [
            ("v1.2.0-0-gabc", Some("1.2.0")),
            ("5.4.1-171-gabc", Some("5.4.2.dev171+gabc")),
            ("release-2.0rc9-3-gabc", Some("2.0rc10.dev3+gabc")),
            ("v5.1.dev-623-gabc", Some("5.1.dev623+gabc")),
            ("7.2.0.dev0-4-gabc", Some("7.2.0.dev4+gabc")),
            ("1';id;'-0-gabc", None),
        ];
        for (describe, expected) in cases {
            assert_eq!(version(describe).as_deref(), expected, "{describe}");
        }
    }
}
