//! The step `select-conda`.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::process::Command;

use prebake_api::{
    Builds, Content, Context, Description, Failure, Host, Mount, Outputs, Result, Retry, Step, Tree, Trees,
    fail,
};
use prebake_util::process;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::{PYTHON, conda, lock};

const MINORS: RangeInclusive<u32> = 5..=13;

pub(crate) struct SelectConda;

/// Finds or makes a conda Python.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Params {
    /// From `3.5` to `3.13`, with or without a third number.
    python: String,
    /// A folder of `X.Y/miniconda3` or `X.Y` prefixes, which is tried first.
    conda_env: Option<PathBuf>,
    /// More from conda-forge, such as programs and C libraries. With any, `conda_env` is not used.
    #[serde(default)]
    packages: Vec<String>,
    /// What `prebake lock` wrote for this step. A lock for another Python or processor is left out.
    lock: Option<String>,
}

impl Step for SelectConda {
    type Params = Params;

    fn describe(&self) -> Description {
        Description {
            outputs: &["version", "lock"],
            builds: Builds::Always,
            retry: Retry::FOR_DOWNLOADS,
            ..Description::new("select-conda", 2)
        }
    }

    fn pin(&self, params: &mut Params, _: &Host) -> Result<()> {
        let folder = params.conda_env.take().filter(|folder| folder != Path::new(""));
        params.conda_env = folder.map(std::path::absolute).transpose()?;
        params.lock.take_if(|text| !lock::fits_conda(text, &params.python));
        minor(&params.python).map(drop)
    }

    fn run(&self, params: Params, context: &mut dyn Context) -> Result<Outputs> {
        let series = format!("3.{}", minor(&params.python)?);
        let folders = params.conda_env.iter().filter(|_| params.packages.is_empty());
        let mut installed =
            folders.flat_map(|folder| [folder.join(&series).join("miniconda3"), folder.join(&series)]);
        let prefix = match installed.find(|prefix| prefix.join("bin/python").is_file()) {
            Some(prefix) => prefix,
            None => make(&params, context)?,
        };
        let prefix = fs_err::canonicalize(prefix)?;
        let version = run_python(
            &prefix,
            &["-c", "import sys; print('%d.%d.%d' % sys.version_info[:3], end='')"],
            context,
        )?;
        if version != params.python && !version.starts_with(&format!("{}.", params.python)) {
            fail!("{} holds Python {version}, not {}", prefix.display(), params.python);
        }
        context.log().write(&format!("Python {version} is at {}", prefix.display()));
        let lock = lock::of_prefix(&prefix);
        if params.lock.is_some() && lock != params.lock {
            context.log().note("it is not as the lock has it");
        }
        let mount = Mount { at: PYTHON.1.into(), bin: Some(format!("{}/bin", PYTHON.1)), ..Mount::default() };
        context.trees_mut().insert(PYTHON.0.into(), Tree { mount, content: Content::Host(prefix) });
        Ok(Outputs::from_iter([("version".into(), version.into()), ("lock".into(), lock.into())]))
    }

    fn examine(&self, host: &Host) -> Vec<(&'static str, Result<String>)> {
        let absent = || "none is on the PATH, so micromamba will be downloaded".into();
        vec![("conda", Ok(conda::found(host).map_or_else(absent, |path| path.display().to_string())))]
    }
}

fn minor(version: &str) -> Result<u32> {
    let numbers: Option<Vec<u32>> = version.split('.').map(|number| number.parse().ok()).collect();
    match numbers.as_deref() {
        Some(&([3, minor] | [3, minor, _])) if MINORS.contains(&minor) => Ok(minor),
        _ => Err(Failure::unsupported(format!(
            "Python {version:?} is not one of 3.{} to 3.{}",
            MINORS.start(),
            MINORS.end()
        ))),
    }
}

fn make(params: &Params, context: &dyn Context) -> Result<PathBuf> {
    let name = |packages: &[String]| {
        let digest = Sha256::digest(packages.join("\n"));
        let ending = hex::encode(&digest[..6]);
        format!(
            "python-{}{}",
            params.python,
            if packages.is_empty() { String::new() } else { format!("-{ending}") }
        )
    };
    let mut packages = params.packages.clone();
    if let Some(text) = &params.lock {
        // A lock that was just written asks for what is here already.
        let unlocked = conda::complete(&name(&packages), context.host());
        if let Some(prefix) = unlocked.filter(|prefix| lock::of_prefix(prefix).as_ref() == Some(text)) {
            return Ok(prefix);
        }
        packages.extend(lock::pins(text).map(str::to_owned));
    }
    let name = name(&packages);
    let packages = [&[format!("python={}", params.python), "pip".into()], &packages[..]].concat();
    conda::prefix(&name, &packages, context.host(), context.log(), |prefix| {
        // Sandboxes cannot write here, so each would compile the standard library anew.
        let compile = "import compileall, os, re; \
            compileall.compile_dir(os.path.dirname(os.__file__), quiet=2, rx=re.compile('/python3[.0-9]*/(.*/)?(tests?|site-packages|idlelib)/'))";
        run_python(prefix, &["-W", "ignore", "-c", compile], context).map(drop)
    })
}

/// Runs the interpreter on the host, deaf to the user's `PYTHON…` variables.
pub(crate) fn run_python(prefix: &Path, arguments: &[&str], context: &dyn Context) -> Result<String> {
    let mut command = Command::new(prefix.join("bin/python"));
    let output = process::run(command.arg("-I").args(arguments), b"", context.log(), context.cancel())?;
    Ok(String::from_utf8_lossy(&output).into())
}

/// The interpreter that a step received.
pub(crate) struct Interpreter {
    pub prefix: PathBuf,
    pub minor: u32,
}

impl Interpreter {
    pub fn of(trees: &Trees) -> Result<Self> {
        let Some(Tree { content: Content::Host(prefix), .. }) = trees.get(PYTHON.0) else {
            fail!("it has no interpreter: `select-conda` must be among what it needs");
        };
        let Some(minor) =
            MINORS.rev().find(|minor| prefix.join(format!("lib/python3.{minor}/os.py")).is_file())
        else {
            fail!("{} holds no standard library", prefix.display());
        };
        Ok(Self { prefix: prefix.clone(), minor })
    }
}
