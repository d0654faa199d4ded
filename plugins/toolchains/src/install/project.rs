//! The second half of the step `install-deps`, after the dependencies. It installs the checked-out project, and writes
//! the script that installs the project again after a patch.

use std::collections::BTreeMap;

use prebake_api::{Context, Result, Tree};

use super::build_system::{BuildSystem, read_files};
use super::{Params, build_tools, other_releases, project_version};
use crate::installer::{Installer, PIP_FUNCTIONS};

/// If a project has a file with one of these extensions, installing it probably runs a C or C++ compiler.
const COMPILED_EXTENSIONS: [&str; 6] = ["c", "cc", "cpp", "cxx", "pyx", "pxd"];

/// Makes setuptools put an editable project on `sys.path`, and not behind an import hook. Tools that search `sys.path`
/// by themselves do not find a package behind a hook.
const EDITABLE_ON_SYS_PATH: &str = "editable_mode=compat";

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
    /// The names of the variables in `env` from which build tools take the project's version.
    version_variables: Vec<&'static str>,
}

impl<'a> ProjectInstall<'a> {
    /// Reads the project's build files, and sets the variables for the install script in the installer's sandbox.
    /// `pip.sh` describes those variables. Returns `None` if the step has no script.
    pub fn prepare(installer: &mut Installer, params: &'a Params) -> Result<Option<Self>> {
        let Some(script) = &params.script else { return Ok(None) };
        let session = &mut installer.session;
        let build_system = BuildSystem::read(session, ".")?;
        let has_pyproject = build_system.is_some();
        let build_system = build_system.unwrap_or_default();
        let build_files =
            read_files(session, &["pyproject.toml", "setup.py", "setup.cfg"])?.unwrap_or_default();

        let mut env = BTreeMap::new();
        if build_system.build_backend.starts_with("setuptools") {
            env.insert("PREBAKE_UV_EDITABLE", EDITABLE_ON_SYS_PATH.to_owned());
            if has_pyproject && installer.interpreter.minor_version >= 7 {
                env.insert("PREBAKE_PIP_EDITABLE", EDITABLE_ON_SYS_PATH.to_owned());
            }
        }
        let mut version_variables = Vec::new();
        if let Some(version) = params.describe.as_deref().and_then(project_version::from_describe) {
            let for_build_tools = project_version::variables(&build_files, &version);
            version_variables.extend(for_build_tools.keys());
            env.extend(for_build_tools);
            // This variable lets install scripts read the version.
            env.insert("PREBAKE_VERSION", version);
        }
        for (name, value) in &env {
            session.set_env(name, value);
        }
        let requires_file =
            session.write_temp_file("build-requires.txt", build_system.requires.join("\n"))?;
        session.set_env("PREBAKE_BUILD_REQUIRES", &requires_file);
        Ok(Some(Self { script, env, version_variables }))
    }

    /// Runs the script, and then saves what is needed to run it again offline. `checkout` is the project's folder.
    pub fn install(
        &self,
        installer: &mut Installer,
        checkout: Option<&str>,
        context: &dyn Context,
    ) -> Result<()> {
        if let Some(checkout) = checkout
            && !self.version_variables.is_empty()
        {
            let script = include_str!("../scripts/version_scope.py");
            let script_path = installer.run_at_python_start("version_scope", script)?;
            installer.session.set_env_verbatim("PREBAKE_VERSION_SCOPE", &script_path);
            installer
                .session
                .set_env_verbatim("PREBAKE_VERSION_VARIABLES", &self.version_variables.join(" "));
            installer.session.set_env("PREBAKE_CHECKOUT", checkout);
        }
        installer.run_script("installing the project", self.script, context)?;
        match checkout {
            Some(checkout) => build_tools::save(installer, checkout, self.script, &self.env, context),
            None => Ok(()),
        }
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
