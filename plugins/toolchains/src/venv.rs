//! The step `create-venv`.

use prebake_api::{Builds, Content, Context, Description, Host, Mount, Outputs, Result, Retry, Step, Tree};
use prebake_util::ImportedArchive;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::installer::Installer;
use crate::{PYTHON, VENV, adopt};

pub(crate) struct CreateVenv;

/// Makes a venv on the interpreter.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Params {
    /// What every venv starts with. The default is pinned releases of pip, setuptools and wheel.
    seed: Option<Vec<String>>,
    /// A folder laid out like a venv. Where it exists, its packages and programs come before the venv's own.
    /// That lets one archive of a venv serve rows whose checkouts carry their own additions.
    overlay: Option<String>,
    /// Paths of a `tar.gz` with a venv that another tool made, to take in place of a new one. The first that exists
    /// counts, and `**` stands for folders.
    adopt: Option<ImportedArchive>,
}

/// The last releases for old interpreters. Later setuptools have no `pkg_resources`, which old projects need.
fn default_seed(minor: u32) -> [&'static str; 3] {
    match minor {
        5 => ["pip==20.3.4", "setuptools==50.3.2", "wheel==0.37.1"],
        6 => ["pip==21.3.1", "setuptools==59.6.0", "wheel==0.37.1"],
        7 => ["pip==24.0", "setuptools==68.0.0", "wheel==0.42.0"],
        _ => ["pip==24.2", "setuptools==75.1.0", "wheel==0.44.0"],
    }
}

impl Step for CreateVenv {
    type Params = Params;

    fn describe(&self) -> Description {
        Description {
            builds: Builds::Always,
            sandboxed: true,
            retry: Retry::FOR_DOWNLOADS,
            ..Description::new("create-venv", 1)
        }
    }

    fn pin(&self, params: &mut Params, _: &Host) -> Result<()> {
        params.adopt.iter_mut().try_for_each(|archive| archive.pin().map(drop))
    }

    fn run(&self, mut params: Params, context: &mut dyn Context) -> Result<Outputs> {
        let env = [("VIRTUAL_ENV".into(), VENV.1.into())].into();
        let mount = Mount {
            at: VENV.1.into(),
            bin: Some(format!("{}/bin", VENV.1)),
            env,
            relocate: true,
            ..Mount::default()
        };
        let content =
            params.adopt.as_mut().map_or(Ok(Content::default()), |archive| adopt::venv(archive, context))?;
        context.trees_mut().insert(VENV.0.into(), Tree { mount, content });

        let mut installer = Installer::start(&params, context)?;
        match params.adopt {
            Some(_) => {
                _ = installer.session.quiet_script(adopt::TOUCH_ALL, &[""; 0])?.success("reading the venv")?
            }
            None => create(&mut installer, params, context)?,
        }
        installer.finish(None, context)?;
        Ok(Outputs::new())
    }
}

fn create(installer: &mut Installer, params: Params, context: &mut dyn Context) -> Result<()> {
    let minor = installer.interpreter.minor;
    let [python, venv] = [PYTHON.1, VENV.1].map(|path| installer.session.locate(path));
    let activate =
        installer.session.put("activate", installer.session.locate(include_str!("scripts/activate.sh")))?;
    let arguments = [python, venv, format!("python3.{minor}"), activate, params.overlay.unwrap_or_default()];
    installer
        .session
        .quiet_script(include_str!("scripts/create.sh"), &arguments)?
        .success("creating the venv")?;

    let seed = params.seed.unwrap_or_else(|| default_seed(minor).map(Into::into).into());
    crate::install::check_packages(&seed)?;
    if !seed.is_empty() {
        installer.install("the seed packages", &seed, &seed, context)?;
    }
    Ok(())
}
