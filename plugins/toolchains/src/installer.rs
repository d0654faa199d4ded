//! A sandbox in which `pip install` works: it has the user's index settings, the shared caches and uv.
//!
//! Every step that changes the venv starts an [`Installer`], runs its commands, and calls [`Installer::finish`].

use prebake_api::{Context, DownloadSettings, Failure, Output, Result, Session, fail};
use serde::Serialize;

use crate::caches::{BytecodeCache, ObjectCache, WheelCache};
use crate::index_settings::IndexSettings;
use crate::interpreter::Interpreter;
use crate::requirements::{Pin, RequirementFiles};
use crate::{VENV_PATH, VENV_TREE, scripts};

/// Shell text that defines the functions `pip` and `python`, which send installs through uv.
pub(crate) const PIP_FUNCTIONS: &str = include_str!("scripts/pip.sh");

/// Uv supports Python 3.6 and later.
const MIN_MINOR_VERSION_FOR_UV: u32 = 6;

/// Uv and pip print one of these when the network failed, so that a retry may help.
const NETWORK_ERRORS: [&str; 7] = [
    "Failed to fetch",
    "Failed to download `",
    "Request failed after",
    "Max retries exceeded",
    "Read timed out",
    "Connection broken",
    "operation timed out",
];

/// These commands choose releases by themselves, and have no setting for a cut-off date.
const INSTALLERS_WITHOUT_CUTOFF: [&str; 5] =
    ["poetry install", "poetry add", "pdm install", "pdm add", "pipenv install"];

/// How a requirement file is installed.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum InstallMode {
    /// The dependencies of the listed packages are resolved and installed too.
    Resolve,
    /// The file is a lock (a complete list of exact versions), so only the listed packages are installed.
    Locked,
}

/// A running sandbox with the venv, and the caches that it uses.
pub(crate) struct Installer {
    pub session: Session,
    pub interpreter: Interpreter,
    has_network: bool,
    /// Uv's cache of wheels. It is `None` on Python 3.5, where pip does all installs.
    wheel_cache: Option<WheelCache>,
    /// The cache of compiled C and C++ object files.
    object_cache: ObjectCache,
    bytecode_cache: BytecodeCache,
    /// The paths of the `.pth` files that [`Self::run_at_python_start`] wrote. They exist only during the install.
    startup_files: Vec<String>,
    /// The passwords of package indexes, which no stored file may hold.
    passwords: Vec<String>,
}

impl Installer {
    /// Starts the sandbox. `params` are the calling step's parameters. The step's downloads are saved under a cache key
    /// that includes `params`, so that an offline run of the step finds them.
    pub fn start(params: &impl Serialize, context: &mut dyn Context) -> Result<Self> {
        if !context.trees().contains_key(VENV_TREE) {
            fail!("it has no venv: `create-venv` must be among what it needs");
        }
        let settings = IndexSettings::of_user().for_trees(context.trees());
        for secret in settings.secrets() {
            context.log().hide(secret);
        }
        for problem in &settings.file_problems {
            context.log().note(format_args!("{problem}, so it is left out"));
        }
        let interpreter = Interpreter::from_trees(context.trees())?;
        let mut wheel_cache = None;
        if interpreter.minor_version >= MIN_MINOR_VERSION_FOR_UV {
            wheel_cache = Some(WheelCache::new(&interpreter, &serde_json::to_value(params)?, context)?);
        }
        let object_cache = ObjectCache::new(context)?;
        let bytecode_cache = BytecodeCache::new(context)?;

        let mut host_mounts = settings.host_mounts();
        host_mounts.extend(wheel_cache.iter().flat_map(|cache| cache.host_mounts(context)));
        host_mounts.extend(object_cache.host_mounts());
        host_mounts.extend(bytecode_cache.host_mounts());
        let has_network = !context.host().offline;
        let mut session = context.sandbox(has_network, &host_mounts)?;
        settings.apply(&mut session)?;
        let cores = context.cores().to_string();
        session.set_env_verbatim("PIP_CONFIG_FILE", "/dev/null");
        session.set_env_verbatim("PIP_DISABLE_PIP_VERSION_CHECK", "1");
        session.set_env_verbatim("PIP_ROOT_USER_ACTION", "ignore");
        session.set_env_verbatim("PREBAKE_CORES", &cores);
        session.set_env_verbatim("MAKEFLAGS", &format!("-j{cores}"));
        session.set_env_verbatim("CMAKE_BUILD_PARALLEL_LEVEL", &cores);
        if !has_network {
            session.set_env_verbatim("UV_OFFLINE", "1");
            session.set_env_verbatim("PIP_NO_INDEX", "1");
        }
        if let Some(cache) = &mut wheel_cache {
            cache.connect(&mut session, context)?;
        }
        let passwords = settings.passwords_to_scan_for();
        Ok(Self {
            session,
            interpreter,
            has_network,
            wheel_cache,
            object_cache,
            bytecode_cache,
            startup_files: Vec::new(),
            passwords,
        })
    }

    /// Sends the C and C++ compilations of later commands through the shared cache.
    pub fn use_compiler_cache(&mut self, context: &mut dyn Context) -> Result<()> {
        self.object_cache.connect(&mut self.session, context)
    }

    /// Keeps uv, pip and easy_install, in later commands, from taking a release that was uploaded after `date`.
    pub fn set_cutoff(&mut self, date: &str) -> Result<()> {
        self.session.set_env_verbatim("UV_EXCLUDE_NEWER", date);
        // `cutoff.py` must not change `sys.path`, so it cannot import `venv_helpers.py`. The text of that module is put
        // in front of the script instead.
        let script = [scripts::PYTHON_HELPERS, include_str!("scripts/cutoff.py")].concat();
        self.run_at_python_start("cutoff", &script).map(drop)
    }

    /// Makes the venv's Python run `script` at each start, until the install ends. Returns the script's path.
    pub fn run_at_python_start(&mut self, name: &str, script: &str) -> Result<String> {
        let script_path = self.session.write_temp_file(&format!("{name}.py"), script)?;
        let pth_text =
            include_str!("scripts/startup.pth").replace("SCRIPT_PATH", &serde_json::to_string(&script_path)?);
        let pth_path = format!("{}/0-prebake-{name}.pth", self.site_packages());
        let written =
            self.session.script_without_echo(r#"printf %s "$1" > "$2""#, &[&pth_text, &pth_path])?;
        self.startup_files.push(pth_path);
        written.require_success("writing a .pth file")?;
        Ok(script_path)
    }

    /// Returns the path of the venv's `site-packages` in the sandbox.
    pub fn site_packages(&self) -> String {
        let minor_version = self.interpreter.minor_version;
        self.session.resolve_mount_paths(&format!("{VENV_PATH}/lib/python3.{minor_version}/site-packages"))
    }

    /// Logs and runs a script from the pipeline. `label` is the script's name in an error message.
    pub fn run_script(&mut self, label: &str, script: &str, context: &dyn Context) -> Result<()> {
        context.log().script(script);
        if self.session.env("UV_EXCLUDE_NEWER").is_some()
            && let Some(command) = INSTALLERS_WITHOUT_CUTOFF.iter().find(|command| script.contains(**command))
        {
            context.log().note(format_args!("the cut-off date does not hold for `{command}`"));
        }
        self.run_with_pip(label, script, &[]).map(drop)
    }

    /// Installs a list of requirements, such as `pytest==7.4.4`. `label` is the list's name in an error message.
    pub fn install_list(&mut self, label: &str, list: &[String], context: &mut dyn Context) -> Result<()> {
        if list.is_empty() {
            return Ok(());
        }
        self.prefetch_pins(list, context)?;
        context.log().script(&format!("pip install {}", list.join(" ")));
        self.run_with_pip(&format!("installing {label}"), r#"pip install "$@""#, list).map(drop)
    }

    /// Writes requirement files to a temporary folder, and installs them. Logs what they ask for and what was left out.
    pub fn install_files(
        &mut self,
        files: &RequirementFiles,
        mode: InstallMode,
        context: &mut dyn Context,
    ) -> Result<()> {
        if !files.local_lines.is_empty() {
            let lines = files.local_lines.join(", ");
            context.log().note(format_args!("not from a package index, so left out: {lines}"));
        }
        if files.paths.is_empty() {
            return Ok(());
        }
        let own_lines = files.own_lines();
        context.log().note(format_args!("{} asks for: {}", files.label, own_lines.join(", ")));
        // The pins of a lock outrank the cut-off date, also if they are in a file that the lock includes.
        let lines = if mode == InstallMode::Locked { files.all_lines() } else { own_lines };
        let pins = self.prefetch_pins(&lines, context)?;

        let mut sources_and_paths = Vec::new();
        for (number, (path, text)) in files.texts.iter().enumerate() {
            let source = self.session.write_temp_file(&format!("requirements-{number}.txt"), text)?;
            sources_and_paths.extend([source, path.clone()]);
        }
        let written =
            self.session.script_without_echo(include_str!("scripts/write_files.sh"), &sources_and_paths)?;
        let folder = written.require_success("writing the requirement files")?.text;
        let paths: Vec<_> = files.paths.iter().map(|path| format!("{}/{path}", folder.trim_end())).collect();
        self.install_paths(&files.label, &paths, &pins, mode, context)
    }

    /// Installs the requirement files at `paths` of the working directory, exactly as they are.
    pub fn install_from_checkout(
        &mut self,
        paths: &[&str],
        mode: InstallMode,
        context: &dyn Context,
    ) -> Result<()> {
        if paths.is_empty() {
            return Ok(());
        }
        self.install_paths(&paths.join(", "), paths, &[], mode, context)
    }

    /// Installs the requirement files at `paths` of the sandbox. In the mode `Locked`, `pins` outrank the cut-off date.
    fn install_paths(
        &mut self,
        label: &str,
        paths: &[impl AsRef<str>],
        pins: &[Pin],
        mode: InstallMode,
        context: &dyn Context,
    ) -> Result<()> {
        let mut arguments: Vec<_> =
            paths.iter().flat_map(|path| ["-r".into(), path.as_ref().to_owned()]).collect();
        let script = match mode {
            InstallMode::Resolve => {
                context.log().script(&format!("pip install {}", arguments.join(" ")));
                r#"pip install "$@""#
            }
            InstallMode::Locked => {
                context.log().script(&format!("pip install --no-deps {}", arguments.join(" ")));
                arguments.insert(0, pins.iter().map(Pin::to_string).collect::<Vec<_>>().join(" "));
                include_str!("scripts/install_locked.sh")
            }
        };
        self.run_with_pip(&format!("installing {label}"), script, &arguments).map(drop)
    }

    /// Returns those of `requirements` that the index lacks, or whose source package does not build.
    pub fn find_unavailable(
        &mut self,
        requirements: &[String],
        mode: InstallMode,
        context: &mut dyn Context,
    ) -> Result<Vec<String>> {
        self.prefetch_pins(requirements, context)?;
        let mode = if mode == InstallMode::Locked { "locked" } else { "resolve" };
        let arguments = [&[mode.to_owned()], requirements].concat();
        let script = include_str!("scripts/find_unavailable.sh");
        let output = self.run_with_pip("looking for conda's packages on the index", script, &arguments)?;
        Ok(output
            .text
            .lines()
            .filter_map(|line| line.strip_prefix("unavailable "))
            .map(str::to_owned)
            .collect())
    }

    /// Returns the pins, which are the `requirements` that name an exact version. Also downloads their wheels into the
    /// shared cache.
    fn prefetch_pins(
        &mut self,
        requirements: &[impl AsRef<str>],
        context: &mut dyn Context,
    ) -> Result<Vec<Pin>> {
        let pins: Vec<_> = requirements.iter().filter_map(|line| Pin::parse(line.as_ref())).collect();
        if let Some(cache) = &self.wheel_cache {
            cache.prefetch(&pins, &mut self.session, context)?;
        }
        Ok(pins)
    }

    /// Runs a shell script with [`PIP_FUNCTIONS`] defined. A failure that the network caused is marked as transient, so
    /// that it is retried.
    pub fn run_with_pip(&mut self, label: &str, script: &str, arguments: &[String]) -> Result<Output> {
        let output = self.session.script_without_echo(&format!("{PIP_FUNCTIONS}\n{script}"), arguments)?;
        let network_failed = NETWORK_ERRORS.iter().any(|error| output.text.contains(error));
        let result = output.require_success(label);
        if network_failed && self.has_network { result.map_err(Failure::transient) } else { result }
    }

    /// Ends the install. This removes the venv's own path from the scripts in its `bin`, compiles bytecode, ends the
    /// sandbox and stores the changed files.
    ///
    /// `checkout` is the path of the project's checkout in the sandbox. Returns whether the project is installed as
    /// editable, which means that Python imports it from the checkout.
    pub fn finish(mut self, checkout: Option<&str>, context: &mut dyn Context) -> Result<bool> {
        let mut session = self.session;
        if !self.startup_files.is_empty() {
            session
                .script_without_echo(r#"rm -f "$@""#, &self.startup_files)?
                .require_success("tidying the venv")?;
        }
        let venv = session.resolve_mount_paths(VENV_PATH);
        let checkout = session.resolve_mount_paths(checkout.unwrap_or_default());
        let passwords_file = session.write_temp_file("passwords", self.passwords.join("\n"))?;
        let output = scripts::FINISH.run(&mut session, VENV_PATH, &[&venv, &checkout, &passwords_file])?;
        let is_editable =
            output.require_success("tidying the venv")?.text.contains("imports from the checkout");
        self.bytecode_cache.write_bytecode(is_editable.then_some(&checkout), &mut session, context)?;

        if let Some(cache) = &mut self.wheel_cache {
            cache.disconnect(&mut session)?;
        }
        context.store_changes(session)?;
        // Dropping the object cache ends the sandbox of its compile server.
        drop(self.object_cache);
        if let Some(cache) = self.wheel_cache {
            cache.save_downloads(context)?;
        }
        Ok(is_editable)
    }
}
