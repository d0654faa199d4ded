//! A sandbox in which `pip install` works: with the user's settings, the shared caches and uv.

use prebake_api::{Context, Output, Result, Session, fail};
use serde::Serialize;

use crate::VENV;
use crate::caches::{BytecodeCache, ObjectCache, WheelCache};
use crate::interpreter::Interpreter;
use crate::requirements::Pin;
use crate::settings::Settings;

/// Defines the shell functions `pip` and `python`.
pub(crate) const PIP_FUNCTIONS: &str = include_str!("scripts/pip.sh");

/// The path file that runs `cutoff.py`. It is in the venv only while the install lasts.
const CUTOFF_HOOK: &str = "0-prebake-cutoff.pth";

/// What installers print when the network is to blame.
const NETWORK_TROUBLE: [&str; 6] = [
    "Failed to fetch",
    "Failed to download `",
    "Request failed after",
    "Max retries exceeded",
    "Read timed out",
    "Connection broken",
];

pub(crate) struct Installer {
    pub session: Session,
    pub interpreter: Interpreter,
    /// `None` on Python 3.5, which uv cannot serve.
    wheels: Option<WheelCache>,
    objects: ObjectCache,
    bytecode: BytecodeCache,
    /// The path of [`CUTOFF_HOOK`], if it was written.
    cutoff_hook: Option<String>,
    /// The passwords that no stored file may hold.
    passwords: Vec<String>,
}

impl Installer {
    /// `params` are all of the step's parameters.
    pub fn start(params: &impl Serialize, context: &mut dyn Context) -> Result<Self> {
        if !context.trees().contains_key(VENV.0) {
            fail!("it has no venv: `create-venv` must be among what it needs");
        }
        let settings = Settings::of_user();
        for secret in settings.secrets() {
            context.log().hide(&secret);
        }
        for problem in &settings.problems {
            context.log().note(format_args!("{problem}, so it is left out"));
        }
        let interpreter = Interpreter::of(context.trees())?;
        let mut wheels = None;
        if interpreter.minor >= 6 {
            wheels = Some(WheelCache::new(&interpreter, &serde_json::to_value(params)?, context)?);
        }
        let objects = ObjectCache::new(context)?;
        let bytecode = BytecodeCache::new(context)?;

        let mut shares = settings.shares();
        shares.extend(wheels.iter().flat_map(|wheels| wheels.shares(context)));
        shares.extend(objects.shares());
        shares.extend(bytecode.shares());
        let offline = context.host().offline;
        let mut session = context.sandbox(!offline, &shares)?;
        settings.apply(&mut session)?;
        let cores = context.cores().to_string();
        session.set_text("PIP_CONFIG_FILE", "/dev/null");
        session.set_text("PIP_DISABLE_PIP_VERSION_CHECK", "1");
        session.set_text("PIP_ROOT_USER_ACTION", "ignore");
        session.set_text("PREBAKE_CORES", &cores);
        session.set_text("MAKEFLAGS", &format!("-j{cores}"));
        session.set_text("CMAKE_BUILD_PARALLEL_LEVEL", &cores);
        if offline {
            session.set_text("UV_OFFLINE", "1");
            session.set_text("PIP_NO_INDEX", "1");
        }
        if let Some(wheels) = &mut wheels {
            wheels.open(&mut session, context)?;
        }
        let passwords = settings.long_passwords();
        Ok(Self { session, interpreter, wheels, objects, bytecode, cutoff_hook: None, passwords })
    }

    /// From now on, C and C++ compilers go through the shared cache.
    pub fn cache_compilers(&mut self, context: &mut dyn Context) -> Result<()> {
        self.objects.open(&mut self.session, context)
    }

    /// From now on, uv, pip and easy_install take no release from after `date`.
    pub fn set_cutoff(&mut self, date: &str) -> Result<()> {
        self.session.set_text("UV_EXCLUDE_NEWER", date);
        let script = self.session.put("cutoff.py", include_str!("scripts/cutoff.py"))?;
        let line = format!(
            "import os; f = open({}, 'rb'); s = f.read(); f.close(); exec(s, {{'__name__': 'prebake_cutoff'}})",
            serde_json::to_string(&script)?
        );
        let site = format!("{}/lib/python3.{}/site-packages", VENV.1, self.interpreter.minor);
        let hook = self.session.locate(&format!("{site}/{CUTOFF_HOOK}"));
        self.session
            .quiet_script(r#"printf '%s\n' "$1" > "$2""#, &[&line, &hook])?
            .success("setting the cut-off")?;
        self.cutoff_hook = Some(hook);
        Ok(())
    }

    /// Runs a script in which `pip install` goes through uv. `what` names it in a failure.
    pub fn script(&mut self, what: &str, script: &str, context: &dyn Context) -> Result<()> {
        context.log().script(script);
        self.run(what, script, &[], context).map(drop)
    }

    /// Runs `pip install` with `arguments`, which ask for the requirements in `lines`. With `--no-deps` in front, those
    /// are a lock.
    pub fn install(
        &mut self,
        what: &str,
        arguments: &[String],
        lines: &[String],
        context: &mut dyn Context,
    ) -> Result<()> {
        let pins: Vec<_> = lines.iter().filter_map(|line| Pin::parse(line)).collect();
        if let Some(wheels) = &self.wheels {
            wheels.prefetch(&pins, &mut self.session, context)?;
        }
        context.log().script(&format!("pip install {}", arguments.join(" ")));
        let what = format!("installing {what}");
        if arguments.first().is_some_and(|flag| flag == "--no-deps") {
            let pins = pins.iter().map(Pin::to_string).collect::<Vec<_>>().join(" ");
            let arguments = [&[pins], arguments].concat();
            self.run(&what, include_str!("scripts/install_locked.sh"), &arguments, context)?;
        } else {
            self.run(&what, r#"pip install "$@""#, arguments, context)?;
        }
        Ok(())
    }

    fn run(
        &mut self,
        what: &str,
        script: &str,
        arguments: &[String],
        context: &dyn Context,
    ) -> Result<Output> {
        let output = self.session.quiet_script(&format!("{PIP_FUNCTIONS}\n{script}"), arguments)?;
        let transient =
            !context.host().offline && NETWORK_TROUBLE.iter().any(|sign| output.text.contains(sign));
        output.success(what).map_err(|failure| if transient { failure.transient() } else { failure })
    }

    /// Pins for the venv's packages. With a `checkout`, for those that this step installed beside the project.
    pub fn freeze(&mut self, checkout: Option<&str>) -> Result<Vec<String>> {
        let script = self.session.put("freeze.py", include_str!("scripts/freeze.py"))?;
        let [venv, checkout] = [VENV.1, checkout.unwrap_or_default()].map(|path| self.session.locate(path));
        let output = self.session.run(&[&format!("{venv}/bin/python"), "-IS", &script, &venv, &checkout])?;
        let text = output.success("listing the packages")?.text;
        Ok(text.lines().filter_map(|line| line.strip_prefix("pin ")).map(str::to_owned).collect())
    }

    /// Makes launchers movable, compiles bytecode and stores the trees. Returns whether the venv imports from `checkout`.
    pub fn finish(self, checkout: Option<&str>, context: &mut dyn Context) -> Result<bool> {
        let Self { mut session, wheels, objects, bytecode, cutoff_hook, passwords, .. } = self;
        if let Some(hook) = cutoff_hook {
            session.quiet_script(r#"rm -f "$1""#, &[hook])?.success("tidying the venv")?;
        }
        let script = session.put("finish.py", include_str!("scripts/finish.py"))?;
        let [venv, checkout] = [VENV.1, checkout.unwrap_or_default()].map(|path| session.locate(path));
        let passwords = session.put("passwords", passwords.join("\n"))?;
        let python = format!("{venv}/bin/python");
        let output = session.run(&[&python, "-IS", &script, &venv, &checkout, &passwords])?;
        let editable = output.success("tidying the venv")?.text.contains("imports from the checkout");
        bytecode.compile(if editable { &checkout } else { "" }, &mut session, context)?;

        let downloads = wheels.as_ref().map(|wheels| wheels.close(&mut session)).transpose()?;
        context.keep(session)?;
        drop(objects);
        if let Some((wheels, downloads)) = wheels.zip(downloads) {
            wheels.save(&downloads, context)?;
        }
        Ok(editable)
    }
}
