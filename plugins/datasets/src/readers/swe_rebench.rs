//! Converts the column `install_config` of the dataset SWE-rebench into parameters for a pipeline's steps. That column
//! says how to install and test a row's project.

use prebake_api::{ColumnDeriver, Explain, Result};
use serde::Deserialize;
use serde_json::{Map, Value, json};

/// Adds the column `recipe` to each row. It holds the step parameters that `pipelines/swe-rebench.yaml` uses.
pub struct SweRebench;

/// The keys of `install_config` that we use. Any of them may be absent, null or empty.
#[derive(Default, Deserialize)]
struct InstallConfig {
    /// A version, as text or as a number.
    python: Option<Value>,
    /// `requirements.txt`, `environment.yml`, or the names of packages with spaces between them.
    packages: Option<String>,
    reqs_path: Option<Vec<String>>,
    env_yml_path: Option<Vec<String>>,
    pip_packages: Option<Vec<String>>,
    pre_install: Option<Vec<String>>,
    install: Option<Script>,
    /// Commands that run before the tests.
    eval_commands: Option<Vec<String>>,
    test_cmd: Option<Script>,
    log_parser: Option<String>,
}

/// Shell code in `install_config`. The first version of the dataset gives one command, and SWE-rebench V2 gives a list
/// of commands.
#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a command or a list of commands")]
enum Script {
    Command(String),
    Commands(Vec<String>),
}

impl ColumnDeriver for SweRebench {
    fn name(&self) -> &'static str {
        "swe-rebench"
    }

    fn inputs(&self) -> &'static [&'static str] {
        &["install_config", "language", "requirements"]
    }

    fn derive_columns(&self, columns: &Map<String, Value>) -> Result<Map<String, Value>> {
        let text = |column: &str| columns.get(column).and_then(Value::as_str).unwrap_or_default();
        let raw_config =
            columns.get("install_config").filter(|config| **config != "" && **config != json!({}));
        let config = match raw_config {
            Some(config) => InstallConfig::deserialize(config).explain("column `install_config`")?,
            None => InstallConfig::default(),
        };
        let python = match &config.python {
            Some(Value::String(version)) => version.clone(),
            Some(number) => number.to_string(),
            None => String::new(),
        };
        // The column `requirements` lists every package with its exact version. If a row has that list, the project's
        // own requirement files are not read.
        let requirement_files =
            if text("requirements").is_empty() { config.requirement_files() } else { Vec::new() };
        let before_tests = config.eval_commands.as_deref().unwrap_or_default().join("\n");
        let test = Script::text(&config.test_cmd).unwrap_or("pytest -rA".into());
        // If `test_cmd` is a list, its commands already say which tests to run, so prebake must not add test names.
        let command_selects_tests =
            matches!(&config.test_cmd, Some(Script::Commands(commands)) if !commands.is_empty());
        let mut recipe = json!({
            "python": installable_python(&python),
            "requirement_files": requirement_files,
            "pip": config.named_packages(),
            "pre_install": config.pre_install.unwrap_or_default().join("\n"),
            "install": Script::text(&config.install).unwrap_or("python -m pip install -e .".into()),
            "test": format!("{before_tests}\n{test}\n"),
            "select": if command_selects_tests { "none" } else { "patch-files" },
            "parser": config.log_parser.filter(|parser| !parser.is_empty()),
        });

        let language = text("language");
        if !language.is_empty() && !language.eq_ignore_ascii_case("python") {
            recipe["unsupported"] = format!("the row is in {language}, not in Python").into();
        } else if raw_config.is_none() {
            recipe["unsupported"] = "the row has no `install_config`".into();
        } else if python.is_empty() {
            recipe["unsupported"] = "its `install_config` names an image, and no version of Python".into();
        }
        Ok(Map::from_iter([("recipe".into(), recipe)]))
    }
}

impl InstallConfig {
    /// Returns the paths at which the project may have its requirement file, the likeliest first.
    fn requirement_files(&self) -> Vec<String> {
        let (usual_path, paths) = match self.packages.as_deref() {
            Some(name @ "requirements.txt") => (name, &self.reqs_path),
            Some(name @ "environment.yml") => (name, &self.env_yml_path),
            _ => return Vec::new(),
        };
        paths.clone().filter(|paths| !paths.is_empty()).unwrap_or(vec![usual_path.to_owned()])
    }

    /// Returns the packages that `install_config` itself lists. Those in a requirement file are not included.
    fn named_packages(&self) -> Vec<String> {
        let mut packages = Vec::new();
        if self.requirement_files().is_empty() {
            // These names were written for a shell, so one with a `<` or `>` is in quotes.
            let names = self.packages.as_deref().unwrap_or_default().split_whitespace();
            packages.extend(names.map(|name| name.replace(['\'', '"'], "")));
            packages.sort();
            packages.dedup();
        }
        let pip_names = self.pip_packages.iter().flatten().flat_map(|names| names.split_whitespace());
        packages.extend(pip_names.map(str::to_owned));
        packages
    }
}

impl Script {
    /// Returns the script's lines as one text, or `None` if it is absent or empty.
    fn text(script: &Option<Self>) -> Option<String> {
        let text = match script.as_ref()? {
            Self::Command(command) => command.clone(),
            Self::Commands(commands) => commands.join("\n"),
        };
        Some(text).filter(|text| !text.is_empty())
    }
}

/// Returns the version of Python to install when `install_config` asks for `version`.
fn installable_python(version: &str) -> &str {
    match version.get(..3) {
        // Stored as a number, 3.10 has lost its zero.
        _ if version == "3.1" => "3.10",
        // SWE-rebench's own build scripts use 3.6 in place of these versions.
        Some("2.6" | "2.7" | "3.3" | "3.4" | "3.5") => "3.6",
        _ if version.is_empty() => "3.6",
        _ => version,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn recipe(row: Value) -> Value {
        SweRebench.derive_columns(row.as_object().unwrap()).unwrap()["recipe"].take()
    }

    #[test]
    fn the_python_version_and_package_names_are_normalized() {
        let config = json!({"python": 3.1, "packages": "pytest 'numpy<2'", "pip_packages": ["six idna"], "install": null});
        let recipe = recipe(json!({"install_config": config}));
        assert_eq!(recipe["python"], "3.10");
        assert_eq!(recipe["pip"], json!(["numpy<2", "pytest", "six", "idna"]));
        assert_eq!(recipe["install"], "python -m pip install -e .");
        assert_eq!(recipe.get("unsupported"), None);
    }

    #[test]
    fn the_requirements_column_replaces_the_requirement_file() {
        let config = json!({"python": "2.7", "packages": "requirements.txt", "reqs_path": ["dev.txt"]});
        assert_eq!(recipe(json!({"install_config": config}))["requirement_files"], json!(["dev.txt"]));
        let with_column = recipe(json!({"install_config": config, "requirements": "six==1.16.0"}));
        assert_eq!(with_column["requirement_files"], json!([]));
        assert_eq!(with_column["python"], "3.6");
    }

    #[test]
    fn a_config_of_another_shape_is_an_error_that_names_the_column() {
        let row = json!({"install_config": {"install": 5}});
        let failure = SweRebench.derive_columns(row.as_object().unwrap()).unwrap_err();
        assert_eq!(failure.message, "column `install_config`: expected a command or a list of commands");
    }
}
