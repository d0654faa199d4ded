//! Reads from a project's `pyproject.toml` how the project is built.

use prebake_api::{Io, Result, Session};
use serde::Deserialize;

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
struct Pyproject {
    build_system: BuildSystem,
}

/// The table `build-system`.
#[derive(Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub(super) struct BuildSystem {
    pub requires: Vec<String>,
    pub build_backend: String,
    /// The project's folders from which the backend is imported, if the project has a backend of its own.
    pub backend_path: Vec<String>,
}

impl Default for BuildSystem {
    fn default() -> Self {
        Self {
            requires: vec!["setuptools".into(), "wheel".into()],
            build_backend: "setuptools".into(),
            backend_path: Vec::new(),
        }
    }
}

impl BuildSystem {
    /// Returns the table of the project in `folder` of the sandbox, or `None` if that project has no `pyproject.toml`.
    pub fn read(session: &mut Session, folder: &str) -> Result<Option<Self>> {
        let Some(text) = read_files(session, &[&format!("{folder}/pyproject.toml")])? else {
            return Ok(None);
        };
        // A syntax error is ignored here, because uv or pip will report it.
        Ok(Some(toml::from_str::<Pyproject>(&text).unwrap_or_default().build_system))
    }
}

/// Returns the concatenated text of the files at `paths`, or `None` if all of them are missing. The files are read in
/// the sandbox, because the step's `setup` script may have edited them.
pub(super) fn read_files(session: &mut Session, paths: &[&str]) -> Result<Option<String>> {
    let mut content = Vec::new();
    let argv = [&["sh", "-c", r#"cat -- "$@" 2>/dev/null"#, "sh"], paths].concat();
    let exit_code = session.run_attached(&argv, Io::Capture(&mut |bytes| content.extend(bytes)), None)?;
    if exit_code != 0 && content.is_empty() {
        return Ok(None);
    }
    Ok(Some(String::from_utf8_lossy(&content).into()))
}
