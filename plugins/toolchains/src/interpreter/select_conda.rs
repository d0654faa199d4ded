//! The step `select-conda`, which provides a Python interpreter or another toolchain as a read-only folder of the host.
//!
//! Such a folder, with the programs in its `bin`, is called a prefix. A *lock* is a text that lists the exact conda packages
//! of a prefix, so that the same prefix can be built again.

use std::path::{Path, PathBuf};

use prebake_api::{
    Content, Context, Description, Failure, Host, KeepsChanges, Mount, Outputs, Problem, Repair, Result,
    Retry, RowFacts, Step, StoredFile, Tree, fail,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::{SUPPORTED_MINOR_VERSIONS, create_prefix, lock, prefix_name, run_on_host, toolchain};
use crate::{PYTHON_PATH, PYTHON_TREE, conda};

const PRINT_VERSION: &str = "import sys; print('%d.%d.%d' % sys.version_info[:3], end='')";

pub(crate) struct SelectConda;

/// Provides a Python interpreter, or programs with no Python, such as another language's toolchain.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Params {
    /// The version, from `3.5` to `3.14`, with or without a third number. Without it, the step gives only `packages`.
    python: Option<String>,
    /// A folder of installed interpreters, which is tried first. Python 3.9 would be in `3.9/miniconda3` or `3.9`.
    conda_env: Option<PathBuf>,
    /// More packages from conda-forge, such as programs and C libraries. If there are any, `conda_env` is not used.
    #[serde(default)]
    packages: Vec<String>,
    /// The text that `prebake lock` wrote for this step. A lock for another Python or processor is ignored.
    lock: Option<String>,
    /// Without `python`: the name of the tree, which is mounted at `/opt/prebake/NAME`. The default is `conda`.
    tree: Option<String>,
}

impl Step for SelectConda {
    type Params = Params;

    fn describe(&self) -> Description {
        Description {
            outputs: &["version", "lock"],
            keeps_changes: KeepsChanges::Always,
            retry: Retry::FOR_DOWNLOADS,
            ..Description::new("select-conda", 2)
        }
    }

    /// Checks and normalizes the parameters before the cache key is computed. `conda_env` is made absolute.
    fn pin(&self, params: &mut Params, _: &Host) -> Result<()> {
        let folder = params.conda_env.take().filter(|folder| folder != Path::new(""));
        params.conda_env = folder.map(std::path::absolute).transpose()?;
        params.lock.take_if(|text| text.is_empty());
        match (&params.python, &params.tree) {
            (Some(_), Some(_)) => {
                fail!("`tree` does not go with `python`, whose tree is always `{PYTHON_TREE}`")
            }
            (Some(python), None) => parse_minor_version(python).map(drop),
            (None, tree) => toolchain::check(&params.packages, tree.as_deref()),
        }
    }

    fn run(&self, params: Params, context: &mut dyn Context) -> Result<Outputs> {
        let Some(python) = params.python.clone() else {
            let lock = toolchain::provide(&params.packages, params.lock, params.tree.as_deref(), context)?;
            return Ok(Outputs::from_iter([("lock".into(), lock.into())]));
        };
        provide_python(&python, params, context)
    }

    fn facts(&self, params: &Params, _: Option<&Outputs>) -> RowFacts {
        let mut facts = RowFacts::default();
        facts.interpreter_version.clone_from(&params.python);
        facts
    }

    /// Returns the parameter changes that carry out `repair`, a suggested fix for a broken environment. If a task has
    /// several `select-conda` steps, only the first (`is_first`) is changed.
    fn repair_overrides(&self, params: &Params, repair: &Repair, is_first: bool) -> Map<String, Value> {
        let mut overrides = Map::new();
        if is_first
            && params.python.is_some()
            && let Some(version) = &repair.interpreter_version
        {
            overrides.insert("python".into(), json!(version));
        }
        if is_first && !repair.system_packages.is_empty() {
            // In an override, a key that ends in `+` appends to the parameter's list.
            overrides.insert("packages+".into(), json!(repair.system_packages));
        }
        overrides
    }

    fn file_category(&self, file: &StoredFile<'_>) -> Option<&'static str> {
        [PYTHON_TREE, toolchain::DEFAULT_TREE].contains(&file.tree).then_some("interpreter")
    }

    fn check_host_tools(&self, host: &Host) -> Vec<(&'static str, Result<String>)> {
        let program = conda::program::find(host).map(|path| path.display().to_string());
        vec![("conda", Ok(program.unwrap_or("none is on the PATH, so micromamba will be downloaded".into())))]
    }
}

/// Adds the tree of Python `python`, and returns the step's outputs.
fn provide_python(python: &str, mut params: Params, context: &mut dyn Context) -> Result<Outputs> {
    if params.lock.take_if(|text| !lock::matches_python_and_cpu(text, python)).is_some() {
        context.log().note("the interpreter's lock is for another Python or processor, so it is left out");
    }
    let prefix = match find_installed(python, &params)? {
        Some(prefix) => prefix,
        None => prefix_from_conda_forge(python, &params, context)?,
    };
    let prefix = fs_err::canonicalize(prefix)?;
    let version = run_on_host(&prefix, &["-c", PRINT_VERSION], context)?;
    if version != python && !version.starts_with(&format!("{python}.")) {
        fail!("{} holds Python {version}, not {python}", prefix.display());
    }
    context.log().write(&format!("Python {version} is at {}", prefix.display()));
    let lock = lock::of_prefix(&prefix);
    if params.lock.is_some() && lock != params.lock {
        context.log().note("the interpreter's packages differ from the lock");
    }
    let bin = Some(format!("{PYTHON_PATH}/bin"));
    let mount = Mount { path: PYTHON_PATH.into(), bin, ..Mount::default() };
    context.trees_mut().insert(PYTHON_TREE.into(), Tree { mount, content: Content::Host(prefix) });
    Ok(Outputs::from_iter([("version".into(), version.into()), ("lock".into(), lock.into())]))
}

/// Returns the minor version, such as 11 for `3.11` or `3.11.9`. An unsupported version is a failure.
fn parse_minor_version(version: &str) -> Result<u32> {
    let numbers: Option<Vec<u32>> = version.split('.').map(|number| number.parse().ok()).collect();
    if let Some(&([3, minor] | [3, minor, _])) = numbers.as_deref()
        && SUPPORTED_MINOR_VERSIONS.contains(&minor)
    {
        return Ok(minor);
    }
    let (oldest, newest) = SUPPORTED_MINOR_VERSIONS.into_inner();
    let failure = Failure::unsupported(format!("Python {version:?} is not one of 3.{oldest} to 3.{newest}"));
    Err(failure.with_problem(Problem::UnsupportedInterpreter))
}

/// Returns the interpreter's prefix in the folder `conda_env`, if that folder has the requested minor version and the
/// parameter `packages` is empty.
fn find_installed(python: &str, params: &Params) -> Result<Option<PathBuf>> {
    let minor_version = parse_minor_version(python)?;
    let (Some(conda_env), []) = (&params.conda_env, &params.packages[..]) else { return Ok(None) };
    let folder = conda_env.join(format!("3.{minor_version}"));
    Ok([folder.join("miniconda3"), folder].into_iter().find(|prefix| prefix.join("bin/python").is_file()))
}

/// Returns a prefix with the requested Python and packages, and creates that prefix if needed.
fn prefix_from_conda_forge(python: &str, params: &Params, context: &dyn Context) -> Result<PathBuf> {
    let mut packages = params.packages.clone();
    if let Some(lock) = &params.lock {
        // A lock is often written from a prefix that an earlier run built without a lock. That prefix is reused if it
        // has exactly the locked packages.
        if let Some(unlocked) = conda::find_prefix(&prefix_name(python, &packages), context.host())
            && lock::of_prefix(&unlocked) == params.lock
        {
            return Ok(unlocked);
        }
        packages.extend(lock::pins(lock).map(str::to_owned));
    }
    let name = prefix_name(python, &packages);
    packages.splice(..0, [format!("python={python}"), "pip".into()]);
    create_prefix(&name, &packages, context)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_requested_version_is_a_fact() {
        let params = serde_json::from_value(json!({"python": "3.10"})).unwrap();
        assert_eq!(SelectConda.facts(&params, None).interpreter_version.as_deref(), Some("3.10"));
    }

    #[test]
    fn a_repair_changes_only_the_first_interpreter() {
        let repair = Repair {
            interpreter_version: Some("3.9".into()),
            system_packages: vec!["graphviz".into()],
            packages: vec!["six".into()],
            ..Repair::default()
        };
        let params = serde_json::from_value(json!({"python": "3.11"})).unwrap();
        let overrides = SelectConda.repair_overrides(&params, &repair, true);
        assert_eq!(json!(overrides), json!({"python": "3.9", "packages+": ["graphviz"]}));
        assert!(SelectConda.repair_overrides(&params, &repair, false).is_empty());
        assert!(SelectConda.repair_overrides(&params, &Repair::default(), true).is_empty());
    }

    #[test]
    fn only_files_of_the_interpreter_get_a_category() {
        let category =
            |tree| SelectConda.file_category(&StoredFile { tree, layer: None, path: "bin".as_ref() });
        assert_eq!(category("python"), Some("interpreter"));
        assert_eq!(category("venv"), None);
    }
}
