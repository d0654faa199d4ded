//! The column `install_config` of SWE-rebench, which says how to install and test a row's project.

use std::sync::LazyLock;

use regex::Regex;
use serde::Deserialize;
use serde_json::Value;

/// The keys of `install_config` that the dataset's own builders use. Any of them may be absent, null or empty.
#[derive(Default, Deserialize)]
pub(super) struct InstallConfig {
    /// A version, as text or as a number. SWE-rebench V2 names an image instead.
    python: Option<Value>,
    base_image_name: Option<String>,
    /// V2's builder reads the image's name from this key.
    image_name: Option<String>,
    /// `requirements.txt`, `environment.yml`, or conda packages with spaces between them.
    pub packages: Option<String>,
    pub reqs_path: Option<Vec<String>>,
    pub env_yml_path: Option<Vec<String>>,
    /// Arguments for `pip install`, written for a shell.
    pub pip_packages: Option<Vec<String>>,
    pub pre_install: Option<Vec<String>>,
    pub install: Option<Script>,
    /// Commands that run before the tests.
    pub eval_commands: Option<Vec<String>>,
    pub test_cmd: Option<Script>,
    pub log_parser: Option<String>,
}

/// Shell code in `install_config`: one command, or a list of commands.
#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a command or a list of commands")]
pub(super) enum Script {
    Command(String),
    Commands(Vec<String>),
}

impl Script {
    /// Returns the commands of `script` that are not blank.
    pub fn commands(script: Option<&Self>) -> Vec<&str> {
        let commands = match script {
            None => &[],
            Some(Self::Command(command)) => std::slice::from_ref(command),
            Some(Self::Commands(commands)) => commands.as_slice(),
        };
        commands.iter().map(String::as_str).filter(|command| !command.trim().is_empty()).collect()
    }
}

impl InstallConfig {
    /// Returns the image on which the row is built. Only rows of V2 have one.
    pub fn image(&self) -> Option<&str> {
        [&self.base_image_name, &self.image_name]
            .into_iter()
            .flatten()
            .map(String::as_str)
            .find(|name| !name.is_empty())
    }

    /// Returns the conda package of the toolchain that an image such as `rust_1.81`, `go:1.23.8` or `node_20` has. Only
    /// the first two numbers count, since conda-forge lacks many later ones.
    pub fn toolchain(&self) -> Option<String> {
        static IMAGE: LazyLock<Regex> = LazyLock::new(|| {
            Regex::new(r"\b(rust|go|golang|node)(?:_base)?[_:](\d+(?:\.\d+)?)").expect("a valid pattern")
        });
        let (_, [tool, version]) = IMAGE.captures(self.image()?)?.extract();
        let package = match tool {
            "node" => "nodejs",
            "golang" => "go",
            other => other,
        };
        Some(format!("{package}={version}"))
    }

    /// Returns the version of Python that the row asks for, either directly or through an image such as
    /// `python_base_310` or `python:3.11-slim`.
    pub fn python(&self) -> Option<String> {
        static IMAGE: LazyLock<Regex> =
            LazyLock::new(|| Regex::new(r"python(?:_base)?[_:]3\.?(\d+)").expect("a valid pattern"));
        match &self.python {
            Some(Value::String(version)) if !version.is_empty() => Some(version.clone()),
            Some(Value::Number(number)) => Some(number.to_string()),
            _ => Some(format!("3.{}", &IMAGE.captures(self.image()?)?[1])),
        }
    }
}
