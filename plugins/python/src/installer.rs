//! A sandbox in which `pip install` works: with the user's settings, the download caches and uv.

use std::path::PathBuf;

use prebake_api::{Access, Context, Output, Result, Session, Share, fail};

use crate::interpreter::Interpreter;
use crate::settings::Settings;
use crate::{VENV, tools};

/// Defines the shell functions `pip` and `python`.
pub(crate) const PIP_FUNCTIONS: &str = include_str!("scripts/pip.sh");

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
    bytecode_cache: PathBuf,
    _uv_cache: Option<tools::OwnCache>,
}

impl Installer {
    /// With `compiles`, C and C++ compilers go through a cache.
    pub fn start(context: &dyn Context, cutoff: Option<&str>, compiles: bool) -> Result<Self> {
        if !context.trees().contains_key(VENV.0) {
            fail!("it has no venv: `create-venv` must be among what it needs");
        }
        let (host, settings) = (context.host(), Settings::of_user());
        settings.secrets().iter().for_each(|secret| context.log().hide(secret));
        let interpreter = Interpreter::of(context.trees())?;
        let mut shares: Vec<_> =
            settings.paths().map(|path| Share { path: path.into(), access: Access::Read }).collect();
        let mut share = |path: PathBuf, access| -> Result<String> {
            fs_err::create_dir_all(&path)?;
            let path = fs_err::canonicalize(path)?;
            shares.push(Share { path: path.clone(), access });
            Ok(path.to_string_lossy().into())
        };

        let cores = context.cores().to_string();
        let mut env = vec![
            ("PIP_CACHE_DIR", share(host.downloads.join("pip"), Access::Write)?),
            ("PIP_CONFIG_FILE", "/dev/null".into()),
            ("PIP_DISABLE_PIP_VERSION_CHECK", "1".into()),
            ("PIP_ROOT_USER_ACTION", "ignore".into()),
            ("PREBAKE_CORES", cores.clone()),
            ("MAKEFLAGS", format!("-j{cores}")),
            ("CMAKE_BUILD_PARALLEL_LEVEL", cores),
        ];
        let bytecode_cache = share(host.downloads.join("compiled/bytecode"), Access::Write)?.into();
        let mut uv_cache = None;
        if interpreter.minor >= 6 {
            env.push((
                "PREBAKE_UV",
                format!("{}/bin/uv", share(tools::uv(&interpreter, context)?, Access::Read)?),
            ));
            let own = tools::uv_cache(share(host.downloads.join("uv"), Access::Write)?.as_ref())?;
            env.push(("UV_CACHE_DIR", uv_cache.insert(own).path.to_string_lossy().into()));
            // A link to the cache would let a later write change it.
            env.push(("UV_LINK_MODE", "copy".into()));
        }
        match compiles.then(|| tools::ccache(context)) {
            Some(Ok(prefix)) => {
                env.push(("PREBAKE_COMPILERS", format!("{}/compilers", share(prefix, Access::Read)?)));
                env.push(("CCACHE_DIR", share(host.downloads.join("compiled/ccache"), Access::Write)?));
                env.push(("CCACHE_SLOPPINESS", "include_file_mtime,include_file_ctime".into()));
            }
            Some(Err(failure)) if failure.is_stop() => return Err(failure),
            Some(Err(failure)) => {
                context.log().note(format_args!("compiling with no cache: {}", failure.summary()))
            }
            None => {}
        }
        env.extend(cutoff.map(|date| ("UV_EXCLUDE_NEWER", date.to_owned())));
        if host.offline {
            env.extend([("UV_OFFLINE", "1".into()), ("PIP_NO_INDEX", "1".into())]);
        }

        let mut session = context.sandbox(!host.offline, &shares)?;
        settings.env.iter().for_each(|(name, value)| session.set_env(name, value));
        env.iter().for_each(|(name, value)| session.set_env(name, value));
        Ok(Self { session, interpreter, bytecode_cache, _uv_cache: uv_cache })
    }

    /// Runs a script in which `pip install` goes through uv. `what` names it in a failure.
    pub fn script(
        &mut self,
        what: &str,
        script: &str,
        arguments: &[String],
        context: &dyn Context,
    ) -> Result<Output> {
        context.log().script(&script.replace("\"$@\"", &arguments.join(" ")));
        let output = self.session.quiet_script(&format!("{PIP_FUNCTIONS}\n{script}"), arguments)?;
        let transient =
            !context.host().offline && NETWORK_TROUBLE.iter().any(|sign| output.text.contains(sign));
        output.success(what).map_err(|failure| if transient { failure.transient() } else { failure })
    }

    pub fn install(&mut self, what: &str, arguments: &[String], context: &dyn Context) -> Result<()> {
        // Pins may be newer than the cut-off date, which is then only for the tools that build them.
        let script = match arguments.first().is_some_and(|flag| flag == "--no-deps") {
            true => {
                r#"pip install "$@" || { [[ $UV_EXCLUDE_NEWER ]] && unset UV_EXCLUDE_NEWER && pip install "$@"; }"#
            }
            false => r#"pip install "$@""#,
        };
        self.script(&format!("installing {what}"), script, arguments, context).map(drop)
    }

    /// Pins for the venv's packages. With a `checkout`, for those that this step installed beside the project.
    pub fn freeze(&mut self, checkout: Option<&str>) -> Result<Vec<String>> {
        let script = self.session.put("freeze.py", include_str!("scripts/freeze.py"))?;
        let [venv, checkout] = [VENV.1, checkout.unwrap_or_default()].map(|path| self.session.locate(path));
        let output = self.session.run(&[&format!("{venv}/bin/python"), "-IS", &script, &venv, &checkout])?;
        let text = output.success("listing the packages")?.text;
        Ok(text.lines().filter_map(|line| line.strip_prefix("pin ")).map(str::to_owned).collect())
    }

    /// Makes launchers movable and compiles bytecode. Tells whether the venv imports from `checkout`.
    pub fn finish(&mut self, checkout: Option<&str>, context: &dyn Context) -> Result<bool> {
        let script = self.session.put("finish.py", include_str!("scripts/finish.py"))?;
        let [venv, checkout] = [VENV.1, checkout.unwrap_or_default()].map(|path| self.session.locate(path));
        let (cache, cores) = (self.bytecode_cache.to_string_lossy(), context.cores().to_string());
        let output = self.session.run(&[
            &format!("{venv}/bin/python"),
            "-IS",
            &script,
            &venv,
            &checkout,
            &cache,
            &cores,
        ])?;
        Ok(output.success("compiling bytecode")?.text.contains("imports from the checkout"))
    }
}
