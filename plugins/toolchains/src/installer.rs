//! A sandbox in which `pip install` works: it has the user's index settings, the shared caches and uv.
//!
//! Every step that changes the venv starts an [`Installer`], runs its commands, and calls [`Installer::finish`].

use prebake_api::{Context, Failure, Result, Session, fail};
use serde::Serialize;

use crate::caches::{BytecodeCache, ObjectCache, WheelCache};
use crate::index_settings::IndexSettings;
use crate::interpreter::Interpreter;
use crate::requirements::{Pin, RequirementsFile};
use crate::{VENV_PATH, VENV_TREE, scripts};

/// Shell text that defines the functions `pip` and `python`, which send installs through uv.
pub(crate) const PIP_FUNCTIONS: &str = include_str!("scripts/pip.sh");

/// Uv supports Python 3.6 and later.
const MIN_MINOR_VERSION_FOR_UV: u32 = 6;

/// Uv and pip print one of these when the network failed, so that a retry may help.
const NETWORK_ERRORS: [&str; 6] = [
    "Failed to fetch",
    "Failed to download `",
    "Request failed after",
    "Max retries exceeded",
    "Read timed out",
    "Connection broken",
];

/// How a requirements file is installed.
#[derive(Clone, Copy)]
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
    /// The path of the `.pth` file that [`Self::set_cutoff`] wrote. The file is in the venv only during the install.
    cutoff_pth_file: Option<String>,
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
        let settings = IndexSettings::of_user();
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
            cutoff_pth_file: None,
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
        // A `.pth` file makes every Python process run `cutoff.py`. That script must not change `sys.path`, so it
        // cannot import `venv_helpers.py`. The text of that module is put in front of the script instead.
        let script = [scripts::PYTHON_HELPERS, include_str!("scripts/cutoff.py")].concat();
        let script_path = serde_json::to_string(&self.session.write_temp_file("cutoff.py", script)?)?;
        let pth_text = include_str!("scripts/cutoff.pth").replace("SCRIPT_PATH", &script_path);
        let site_packages =
            format!("{VENV_PATH}/lib/python3.{}/site-packages", self.interpreter.minor_version);
        let pth_path = self.session.resolve_mount_paths(&format!("{site_packages}/0-prebake-cutoff.pth"));
        let written =
            self.session.script_without_echo(r#"printf %s "$1" > "$2""#, &[&pth_text, &pth_path])?;
        self.cutoff_pth_file = Some(pth_path);
        written.require_success("setting the cut-off").map(drop)
    }

    /// Logs and runs a script from the pipeline. `label` is the script's name in an error message.
    pub fn run_script(&mut self, label: &str, script: &str, context: &dyn Context) -> Result<()> {
        context.log().script(script);
        self.run_with_pip(label, script, &[])
    }

    /// Installs a list of requirements, such as `pytest==7.4.4`. `label` is the list's name in an error message.
    pub fn install_list(&mut self, label: &str, list: &[String], context: &mut dyn Context) -> Result<()> {
        if list.is_empty() {
            return Ok(());
        }
        self.prefetch_pins(list, context)?;
        context.log().script(&format!("pip install {}", list.join(" ")));
        self.run_with_pip(&format!("installing {label}"), r#"pip install "$@""#, list)
    }

    /// Installs a requirements file, and logs what the file asks for and what was skipped.
    pub fn install_file(
        &mut self,
        file: &RequirementsFile,
        mode: InstallMode,
        context: &mut dyn Context,
    ) -> Result<()> {
        let RequirementsFile { label, requirements, constraints, skipped } = file;
        if !skipped.is_empty() {
            context.log().note(format_args!("not from a package index, so left out: {}", skipped.join(", ")));
        }
        if requirements.is_empty() {
            return Ok(());
        }
        context.log().note(format_args!("{label} asks for: {}", requirements.join(", ")));
        let pins = self.prefetch_pins(requirements, context)?;
        let mut arguments =
            vec!["-r".into(), self.session.write_temp_file("requirements.txt", requirements.join("\n"))?];
        if !constraints.is_empty() {
            arguments.extend([
                "-c".into(),
                self.session.write_temp_file("constraints.txt", constraints.join("\n"))?,
            ]);
        }
        let label = format!("installing {label}");
        match mode {
            InstallMode::Resolve => {
                context.log().script(&format!("pip install {}", arguments.join(" ")));
                self.run_with_pip(&label, r#"pip install "$@""#, &arguments)
            }
            InstallMode::Locked => {
                context.log().script(&format!("pip install --no-deps {}", arguments.join(" ")));
                arguments.insert(0, pins.iter().map(Pin::to_string).collect::<Vec<_>>().join(" "));
                self.run_with_pip(&label, include_str!("scripts/install_locked.sh"), &arguments)
            }
        }
    }

    /// Returns the pins, which are the `requirements` that name an exact version. Also downloads their wheels into the
    /// shared cache.
    fn prefetch_pins(&mut self, requirements: &[String], context: &mut dyn Context) -> Result<Vec<Pin>> {
        let pins: Vec<_> = requirements.iter().filter_map(|line| Pin::parse(line)).collect();
        if let Some(cache) = &self.wheel_cache {
            cache.prefetch(&pins, &mut self.session, context)?;
        }
        Ok(pins)
    }

    /// Runs a shell script with [`PIP_FUNCTIONS`] defined. A failure that the network caused is marked as transient, so
    /// that it is retried.
    fn run_with_pip(&mut self, label: &str, script: &str, arguments: &[String]) -> Result<()> {
        let output = self.session.script_without_echo(&format!("{PIP_FUNCTIONS}\n{script}"), arguments)?;
        let network_failed = NETWORK_ERRORS.iter().any(|error| output.text.contains(error));
        let result = output.require_success(label).map(drop);
        if network_failed && self.has_network { result.map_err(Failure::transient) } else { result }
    }

    /// Ends the install. This removes the venv's own path from the scripts in its `bin`, compiles bytecode, ends the
    /// sandbox and stores the changed files.
    ///
    /// `checkout` is the path of the project's checkout in the sandbox. Returns whether the project is installed as
    /// editable, which means that Python imports it from the checkout.
    pub fn finish(mut self, checkout: Option<&str>, context: &mut dyn Context) -> Result<bool> {
        let mut session = self.session;
        if let Some(pth_path) = self.cutoff_pth_file {
            session.script_without_echo(r#"rm -f "$1""#, &[pth_path])?.require_success("tidying the venv")?;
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
