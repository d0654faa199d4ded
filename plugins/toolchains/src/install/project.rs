//! The second half of the step `install-deps`, after the dependencies. It installs the checked-out project, and writes
//! the script that installs the project again after a patch.

use std::collections::BTreeMap;

use prebake_api::{Context, Io, Result, Session, Tree};
use serde::Deserialize;

use super::{Params, other_releases, project_version};
use crate::installer::{Installer, PIP_FUNCTIONS};

/// If a project has a file with one of these extensions, installing it probably runs a C or C++ compiler.
const COMPILED_EXTENSIONS: [&str; 6] = ["c", "cc", "cpp", "cxx", "pyx", "pxd"];

/// Makes setuptools put an editable project on `sys.path`, and not behind an import hook. Tools that search `sys.path`
/// by themselves do not find a package behind a hook.
const EDITABLE_ON_SYS_PATH: &str = "editable_mode=compat";

/// The part of `pyproject.toml` that says how a project is built.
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

/// Starts the sandbox for installing the project in `checkout`, and uninstalls any published release of that project
/// from the venv. If the project has C or C++ sources, the installer also uses the compiler cache.
pub(super) fn start_installer(
    params: &Params,
    checkout: &Tree,
    context: &mut dyn Context,
) -> Result<Installer> {
    let mut installer = Installer::start(params, context)?;
    if other_releases::remove_before_install(&mut installer.session, &checkout.mount.path)? {
        // The venv is stored as a stack of layers. Each layer has only the files that differ from the layers below it.
        // `finish` stores the uninstall as a separate layer. Otherwise the project's layer would lack the files that
        // are the same in the published release. An exported venv needs those files, because it omits that release.
        installer.finish(None, context)?;
        installer = Installer::start(params, context)?;
    }
    let entries = checkout.content.entries()?;
    let mut extensions = entries.keys().filter_map(|path| path.extension()?.to_str());
    if extensions.any(|extension| COMPILED_EXTENSIONS.contains(&extension)) {
        installer.use_compiler_cache(context)?;
    }
    Ok(installer)
}

/// The script that installs the project, and the environment variables that the script needs each time that it runs.
pub(super) struct ProjectInstall<'a> {
    script: &'a str,
    env: BTreeMap<&'static str, String>,
}

impl<'a> ProjectInstall<'a> {
    /// Reads the project's build files, and sets the variables for the install script in the installer's sandbox.
    /// `pip.sh` describes those variables. Returns `None` if the step has no script.
    pub fn prepare(installer: &mut Installer, params: &'a Params) -> Result<Option<Self>> {
        let Some(script) = &params.script else { return Ok(None) };
        let session = &mut installer.session;
        let pyproject = read_files(session, "pyproject.toml")?;
        let build_files = read_files(session, "pyproject.toml setup.py setup.cfg")?.unwrap_or_default();
        // A syntax error is ignored here, because uv or pip will report it.
        let parsed: Pyproject = toml::from_str(pyproject.as_deref().unwrap_or_default()).unwrap_or_default();

        let mut env = BTreeMap::new();
        if parsed.build_system.build_backend.starts_with("setuptools") {
            env.insert("PREBAKE_UV_EDITABLE", EDITABLE_ON_SYS_PATH.to_owned());
            if pyproject.is_some() && installer.interpreter.minor_version >= 7 {
                env.insert("PREBAKE_PIP_EDITABLE", EDITABLE_ON_SYS_PATH.to_owned());
            }
        }
        let git_describe_output = params.describe.as_deref();
        if let Some(version) = git_describe_output.and_then(project_version::from_describe) {
            env.extend(project_version::variables(&build_files).map(|name| (name, version.clone())));
        }
        for (name, value) in &env {
            session.set_env(name, value);
        }
        let requires_file =
            session.write_temp_file("build-requires.txt", parsed.build_system.requires.join("\n"))?;
        session.set_env("PREBAKE_BUILD_REQUIRES", &requires_file);
        Ok(Some(Self { script, env }))
    }

    /// Returns a script that installs the project again, offline, after a patch. The script's arguments are the paths
    /// that the patch changed, and it does nothing if those changes need no new install. It runs in a subshell, because
    /// the scripts of several steps are joined into one.
    pub fn reinstall_script(&self, is_editable: bool) -> String {
        let exports: String =
            self.env.iter().map(|(name, value)| format!("export {name}='{value}'\n")).collect();
        let prelude = include_str!("../scripts/before_reinstall.sh");
        format!("(\nprebake_is_editable={is_editable}\n{exports}{prelude}{PIP_FUNCTIONS}{}\n)\n", self.script)
    }
}

/// Returns the concatenated text of some files of the checkout. `names` is a space-separated list of their names.
/// Returns `None` if all of them are missing. The files are read in the sandbox, because the step's `setup` script may
/// have edited them.
fn read_files(session: &mut Session, names: &str) -> Result<Option<String>> {
    let mut content = Vec::new();
    let argv = ["sh", "-c", &format!("cat {names} 2>/dev/null")];
    let exit_code = session.run_attached(&argv, Io::Capture(&mut |bytes| content.extend(bytes)), None)?;
    if exit_code != 0 && content.is_empty() {
        return Ok(None);
    }
    Ok(Some(String::from_utf8_lossy(&content).into()))
}
