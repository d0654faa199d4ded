//! Converts the recipe in a row of the dataset SWE-rebench, or of its V2, into parameters for a pipeline's steps.

mod commands;
mod config;
mod cutoff;
mod packages;

use prebake_api::{ColumnDeriver, Explain, Result};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use self::commands::Commands;
use self::config::InstallConfig;
use self::packages::Packages;

/// Adds the column `recipe` to each row. It holds the step parameters that `pipelines/swe-rebench.yaml` uses.
pub struct SweRebench;

impl ColumnDeriver for SweRebench {
    fn name(&self) -> &'static str {
        "swe-rebench"
    }

    fn inputs(&self) -> &'static [&'static str] {
        &["install_config", "language", "requirements", "environment", "repo", "created_at"]
    }

    fn derive_columns(&self, columns: &Map<String, Value>) -> Result<Map<String, Value>> {
        let text = |column: &str| columns.get(column).and_then(Value::as_str).unwrap_or_default();
        let raw_config =
            columns.get("install_config").filter(|config| **config != "" && **config != json!({}));
        let config = match raw_config {
            Some(config) => InstallConfig::deserialize(config).explain("column `install_config`")?,
            None => InstallConfig::default(),
        };
        let mut packages = Packages::new(&config, text("repo"), text("requirements"), text("environment"))?;
        let is_python = ["", "python"].contains(&text("language").to_lowercase().as_str());
        let commands = Commands::new(&config, text("repo"), is_python);
        let python = packages.python.take().or_else(|| config.python());
        let is_second_version = config.image().is_some();
        if is_second_version {
            // V2's images for Python come with pytest.
            packages.pip.push("pytest".into());
        }
        let mut recipe = json!({
            "python": installable_python(python.as_deref().unwrap_or_default()),
            "toolchain": Vec::from_iter(config.toolchain()),
            "cutoff": columns.get("created_at").and_then(|time| cutoff::for_row(time, is_second_version)),
            "lock": packages.lock,
            "environment": packages.environment,
            "project_names": packages.project_names,
            "requirement_files": packages.requirement_files,
            "conda_files": packages.conda_files,
            "pip": packages.pip,
            "pre_install": format!("{}\n{}", packages.pip_command, commands.pre_install),
            "install": commands.install,
            "test": commands.test,
            "select": if commands.takes_test_files { "patch-files" } else { "none" },
            "parser": config.log_parser.as_ref().filter(|parser| !parser.is_empty()),
        });

        if raw_config.is_none() {
            recipe["unsupported"] = "the row has no `install_config`".into();
        } else if is_python && python.is_none() {
            recipe["unsupported"] =
                "its `install_config` names neither a version nor an image of Python".into();
        }
        Ok(Map::from_iter([("recipe".into(), recipe)]))
    }
}

/// Returns the version of Python to install when a row asks for `version`.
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
    fn packages_are_split_as_a_shell_would_and_go_to_conda_or_to_pip() {
        let config = json!({"python": 3.1, "packages": "six=1.16 -c x 'numpy<2'", "pip_packages": ["a b", "\"c >=1\""]});
        let recipe = recipe(json!({"install_config": config}));
        assert_eq!(recipe["python"], "3.10");
        assert_eq!(recipe["environment"], "dependencies:\n- numpy<2\n- six=1.16\n");
        assert_eq!(recipe["pip"], json!(["a", "b", "c >=1"]));
        assert_eq!(recipe.get("unsupported"), None);
    }

    #[test]
    fn pip_packages_with_an_option_become_a_command() {
        let config =
            json!({"python": "3.9", "pip_packages": ["-U six<2"], "pre_install": ["export A=1", "touch b"]});
        let recipe = recipe(json!({"install_config": config}));
        assert_eq!(recipe["pre_install"], "pip install -U 'six<2'\nexport A=1\ntouch b");
        assert_eq!(recipe["install"], "export A=1\npython -m pip install -e . || true");
    }

    #[test]
    fn a_complete_freeze_replaces_the_requirement_files_and_has_the_last_word() {
        let config = json!({
            "python": "2.7", "packages": "requirements.txt", "reqs_path": ["dev.txt"], "pip_packages": ["Six<1 idna"],
        });
        assert_eq!(recipe(json!({"install_config": config}))["requirement_files"], json!(["dev.txt"]));
        let with_column = recipe(json!({"install_config": config, "requirements": "six==1.16.0"}));
        assert_eq!(with_column["requirement_files"], json!([]));
        assert_eq!(with_column["pip"], json!(["idna"]));
        assert_eq!(with_column["python"], "3.6");
    }

    #[test]
    fn the_export_gives_python_and_the_versions_of_condas_packages() {
        let recipe = recipe(json!({
            "repo": "Acme/tool-python",
            "install_config": {"python": "3.9", "packages": "environment.yml"},
            "requirements": "six @ file:///croot/six_1/work\na==1\n-e git+https://x.test/acme/tool-python.git@1#egg=tool",
            "environment": "name: x\ndependencies: [python=3.10.0=h1, six=1.16.0=py_0, pip: [a==1, tool==0.1+g1]]",
        }));
        assert_eq!(recipe["python"], "3.10");
        assert_eq!(
            recipe["lock"],
            "dependencies:\n- python=3.10.0=h1\n- six=1.16.0=py_0\n- pip:\n  - a==1\n"
        );
        assert_eq!(recipe["project_names"], json!(["tool-python", "tool"]));
        assert_eq!(recipe["conda_files"], json!([]));
    }

    #[test]
    fn the_image_of_a_v2_row_gives_its_python() {
        for (image, python) in
            [("python_base_310", "3.10"), ("python_base_37", "3.7"), ("python:3.11-slim", "3.11")]
        {
            assert_eq!(recipe(json!({"install_config": {"base_image_name": image}}))["python"], python);
        }
        assert!(
            recipe(json!({"install_config": {"base_image_name": "c:latest"}})).get("unsupported").is_some()
        );
    }

    #[test]
    fn a_config_of_another_shape_is_an_error_that_names_the_column() {
        let row = json!({"install_config": {"install": 5}});
        let failure = SweRebench.derive_columns(row.as_object().unwrap()).unwrap_err();
        assert_eq!(failure.message, "column `install_config`: expected a command or a list of commands");
    }
}
