//! Asks conda-forge which of some packages are programs or libraries, and not Python packages.

use std::collections::{BTreeMap, BTreeSet};

use prebake_api::{Context, Explain, Result};
use serde::Deserialize;

/// What `search --json` prints.
#[derive(Deserialize)]
#[serde(untagged)]
enum Answer {
    Mamba {
        result: MambaResult,
    },
    /// The builds of each package, by the package's name.
    Conda(BTreeMap<String, Vec<Build>>),
}

#[derive(Deserialize)]
struct MambaResult {
    pkgs: Vec<Build>,
}

/// One build of one version of a package.
#[derive(Deserialize)]
struct Build {
    name: String,
    depends: Vec<String>,
}

/// Returns those of `names` that conda-forge has, and of which no build depends on Python.
pub(crate) fn native_packages(names: &[&str], context: &dyn Context) -> Result<BTreeSet<String>> {
    // Conda fails if nothing matches, so the pattern also has a package that always exists.
    let pattern = format!("^(pip|{})$", names.join("|"));
    let _lock = super::lock(context)?;
    let mut command = super::command("search", context)?;
    let output = super::run(command.args(["--json", &pattern]), context);
    let output = output.explain("cannot ask conda-forge about the entries of a conda file")?;
    native_packages_in(&output).explain("cannot read the answer of conda's search")
}

fn native_packages_in(answer: &[u8]) -> Result<BTreeSet<String>> {
    let builds = match serde_json::from_slice(answer)? {
        Answer::Mamba { result } => result.pkgs,
        Answer::Conda(by_name) => by_name.into_values().flatten().collect(),
    };
    let mut names: BTreeSet<_> = builds.iter().map(|build| build.name.clone()).collect();
    for build in &builds {
        if build.depends.iter().any(|dependency| dependency.split(' ').next() == Some("python")) {
            names.remove(&build.name);
        }
    }
    Ok(names)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_answers_of_mamba_and_of_conda_give_the_same_packages() {
        let jq = json!({"name": "jq", "depends": ["oniguruma 6.9.*"]});
        let six = json!({"name": "six", "depends": ["python >=3.9"]});
        for answer in [json!({"query": {}, "result": {"pkgs": [jq, six]}}), json!({"jq": [jq], "six": [six]})]
        {
            assert_eq!(native_packages_in(answer.to_string().as_bytes()).unwrap(), ["jq".to_owned()].into());
        }
    }
}
