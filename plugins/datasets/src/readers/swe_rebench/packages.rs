//! Works out which packages a SWE-rebench row needs.
//!
//! Most rows record what their finished environment held: the column `requirements` is its `pip freeze`, and the column
//! `environment` its `conda env export`. Together they are the row's lock. Without them, `install_config` is followed.

use prebake_api::{Explain, Result, fail};
use serde::{Deserialize, Serialize};

use super::config::InstallConfig;

/// A conda `environment.yml`.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct CondaFile {
    dependencies: Vec<Dependency>,
}

#[derive(Serialize, Deserialize)]
#[serde(untagged, expecting = "expected a package, or `pip:` with a list")]
enum Dependency {
    Conda(String),
    Pip { pip: Vec<String> },
}

/// The parameters of the step `install-deps` for one row.
#[derive(Default)]
pub(super) struct Packages {
    /// The version of Python that the row's environment really had, if the row says.
    pub python: Option<String>,
    pub lock: String,
    /// The text of a conda file, with the conda packages that have no version in `lock`.
    pub environment: String,
    /// The names under which the row's own project is installed.
    pub project_names: Vec<String>,
    /// The requirement files, of which all that exist are installed.
    pub requirement_files: Vec<String>,
    /// The conda files, of which the first that exists is installed.
    pub conda_files: Vec<String>,
    pub pip: Vec<String>,
    /// If `pip_packages` has an option, such as `--upgrade`, this holds its whole command, and `pip` is empty.
    pub pip_command: String,
}

impl Packages {
    /// `repo` is the row's repository, as `owner/name`. `freeze` and `export` are the two columns, or empty.
    pub fn new(config: &InstallConfig, repo: &str, freeze: &str, export: &str) -> Result<Self> {
        let mut packages = Self::default();
        packages.project_names.extend(repo.rsplit('/').next().map(str::to_owned));
        let mut pins = Vec::new();
        let mut from_conda = Vec::new();
        for line in freeze.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#')) {
            if is_url_of(line, repo) {
                packages.project_names.extend(name_beside_url(line).map(str::to_owned));
            } else if let Some(name) = built_by_conda(line) {
                from_conda.push(name.to_owned());
            } else {
                pins.push(line.to_owned());
            }
        }

        let exported = serde_yaml::from_str::<Option<CondaFile>>(export).explain("column `environment`")?;
        let mut conda_pins = Vec::new();
        for dependency in exported.unwrap_or_default().dependencies {
            match dependency {
                Dependency::Conda(entry) => conda_pins.push(entry),
                // The freeze is preferred, because only it has the URL of a package that did not come from an index.
                Dependency::Pip { pip } if freeze.is_empty() => pins = pip,
                Dependency::Pip { .. } => {}
            }
        }
        packages.python = conda_pins.iter().find_map(|entry| minor_version(entry.strip_prefix("python=")?));

        let has_export = !conda_pins.is_empty();
        let lock_is_complete = has_export || (!freeze.is_empty() && from_conda.is_empty());
        if !lock_is_complete {
            packages.follow_config(config, from_conda)?;
        }
        packages.add_pip_packages(config, &pins)?;
        packages.lock = if has_export { conda_file(conda_pins, pins)? } else { pins.join("\n") };
        Ok(packages)
    }

    /// Takes the files or the conda packages that the key `packages` names. `from_conda` are the names that the freeze
    /// lists with no version.
    fn follow_config(&mut self, config: &InstallConfig, mut from_conda: Vec<String>) -> Result<()> {
        let paths_or = |paths: &Option<Vec<String>>, usual_path: &str| {
            paths.clone().filter(|paths| !paths.is_empty()).unwrap_or(vec![usual_path.to_owned()])
        };
        match config.packages.as_deref().unwrap_or_default() {
            name @ "requirements.txt" => self.requirement_files = paths_or(&config.reqs_path, name),
            name @ "environment.yml" => {
                self.conda_files = paths_or(&config.env_yml_path, name);
                return Ok(());
            }
            names => {
                let mut words = shell_words("packages", names)?.into_iter();
                while let Some(word) = words.next() {
                    match word.as_str() {
                        "-c" | "--channel" => _ = words.next(),
                        option if option.starts_with('-') => {}
                        _ => from_conda.push(word),
                    }
                }
            }
        }
        if !from_conda.is_empty() {
            // Rows with the same packages in another order can then share a venv.
            from_conda.sort();
            from_conda.dedup();
            self.environment = conda_file(from_conda, Vec::new())?;
        }
        Ok(())
    }

    /// Takes the key `pip_packages`, less the packages in `pins`. Those were recorded later, and so have the last word.
    fn add_pip_packages(&mut self, config: &InstallConfig, pins: &[String]) -> Result<()> {
        let arguments = config.pip_packages.as_deref().unwrap_or_default().join(" ");
        let words = shell_words("pip_packages", &arguments)?;
        if words.iter().all(|word| word.starts_with(char::is_alphanumeric)) {
            let pinned: Vec<_> = pins.iter().map(|pin| leading_name(pin)).collect();
            self.pip = words.into_iter().filter(|word| !pinned.contains(&leading_name(word))).collect();
        } else {
            self.pip_command = format!("pip install {}", shlex::try_join(words.iter().map(String::as_str))?);
        }
        Ok(())
    }
}

/// Splits the value of the key `key` as a shell does. `<` and `>` count as parts of words.
fn shell_words(key: &str, text: &str) -> Result<Vec<String>> {
    let Some(words) = shlex::split(text) else {
        fail!("column `install_config`: `{key}` has a quotation mark that is not closed");
    };
    Ok(words)
}

fn conda_file(conda_entries: Vec<String>, pip: Vec<String>) -> Result<String> {
    let mut dependencies: Vec<_> = conda_entries.into_iter().map(Dependency::Conda).collect();
    if !pip.is_empty() {
        dependencies.push(Dependency::Pip { pip });
    }
    Ok(serde_yaml::to_string(&CondaFile { dependencies })?)
}

/// Returns the package name at the start of a requirement, in the form in which indexes compare names.
fn leading_name(requirement: &str) -> String {
    let name = requirement.split(|c: char| !c.is_ascii_alphanumeric() && !"-_.".contains(c)).next();
    name.unwrap_or_default().to_lowercase().replace(['_', '.'], "-")
}

/// Returns whether a line of a freeze installs something from the repository `repo`.
fn is_url_of(line: &str, repo: &str) -> bool {
    let line = line.to_lowercase();
    let repo = repo.to_lowercase();
    [".git@", "@"].iter().any(|before_commit| line.contains(&format!("/{repo}{before_commit}")))
}

/// Returns `NAME` from `-e URL#egg=NAME` or `NAME @ URL`.
fn name_beside_url(line: &str) -> Option<&str> {
    match line.split_once("#egg=") {
        Some((_, fragment)) => fragment.split('&').next(),
        None => Some(line.split_once(" @ ")?.0),
    }
}

/// Returns `NAME` from `NAME @ file:///…/work`. That is how pip lists a package that conda installed: the path is the
/// folder in which conda's servers built it.
fn built_by_conda(line: &str) -> Option<&str> {
    let (name, path) = line.split_once(" @ file://")?;
    if path.ends_with("/work") || path.contains("/work/") { Some(name) } else { None }
}

/// Returns `3.9` for `3.9.21=he870216_1`.
fn minor_version(version_and_build: &str) -> Option<String> {
    let mut numbers = version_and_build.split(['.', '=']);
    Some(format!("{}.{}", numbers.next()?, numbers.next()?))
}
