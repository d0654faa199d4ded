//! Reads a conda `environment.yml`, and works out under which name and version a package index has each of its entries.
//!
//! A conda entry has the form `[CHANNEL::]NAME[=VERSION[=BUILD]]`, or a name and a range such as `>=1.5`.

use std::collections::BTreeMap;

use prebake_api::{Result, fail};
use serde::Deserialize;

use super::{Pin, package_name};

/// The conda packages that are skipped, because the interpreter and the venv already provide them.
const PROVIDED_PACKAGES: [&str; 3] = ["python", "python-abi", "pip"];

/// The packages whose names differ, as pairs of the conda name and the PyPI name.
const PYPI_NAMES: [(&str, &str); 34] = [
    ("antlr-python-runtime", "antlr4-python3-runtime"),
    ("brotli-python", "brotli"),
    ("dask-core", "dask"),
    ("docker-py", "docker"),
    ("geopandas-base", "geopandas"),
    ("iris", "scitools-iris"),
    ("jupyterlab-base", "jupyterlab"),
    ("matplotlib-base", "matplotlib"),
    ("msgpack-python", "msgpack"),
    ("numpy-base", "numpy"),
    ("opencv", "opencv-python"),
    ("py-opencv", "opencv-python"),
    ("py-xgboost", "xgboost"),
    ("pyarrow-core", "pyarrow"),
    ("pyqt", "pyqt5"),
    ("pytables", "tables"),
    ("python-blosc", "blosc"),
    ("python-build", "build"),
    ("python-cityhash", "cityhash"),
    ("python-duckdb", "duckdb"),
    ("python-eccodes", "eccodes"),
    ("python-fastjsonschema", "fastjsonschema"),
    ("python-flatbuffers", "flatbuffers"),
    ("python-graphviz", "graphviz"),
    ("python-kaleido", "kaleido"),
    ("python-tzdata", "tzdata"),
    ("python-xxhash", "xxhash"),
    ("pytorch", "torch"),
    ("pytorch-cpu", "torch"),
    ("ray-core", "ray"),
    ("ray-default", "ray[default]"),
    ("redis-py", "redis"),
    ("seaborn-base", "seaborn"),
    ("tiledb-py", "tiledb"),
];

#[derive(Deserialize)]
struct RawFile {
    dependencies: Option<Vec<Dependency>>,
}

/// An item of `dependencies`.
#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a package, `pip:` with a list, or `sel(SYSTEM):` with a package")]
enum Dependency {
    Conda(String),
    /// An entry for one operating system, as in `sel(linux): gcc`.
    Selected(BTreeMap<String, String>),
    Pip {
        pip: Option<Vec<String>>,
    },
}

/// The content of an `environment.yml`.
#[derive(Debug, Default)]
pub(super) struct EnvironmentYml {
    pub conda_entries: Vec<CondaEntry>,
    /// The `pip` list, whose items are lines of a requirement file.
    pub pip_lines: Vec<String>,
}

/// One package that conda would install.
#[derive(Debug, PartialEq)]
pub(crate) struct CondaEntry {
    /// The package's name in conda.
    pub name: String,
    /// The entry as conda reads it, without its channel.
    pub spec: String,
    /// The requirement with which pip gets the same release, if the entry is a Python package.
    pub requirement: String,
    pub kind: EntryKind,
}

/// What the text of an entry says about its package.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum EntryKind {
    Python,
    /// A build of a program or a library, as `conda env export` lists it. Most such entries are there only because
    /// conda's builds of Python packages need them.
    ExportedNative,
    /// Only conda knows whether this is a Python package.
    Unknown,
}

impl CondaEntry {
    fn parse(entry: &str) -> Result<Self> {
        let spec = entry.rsplit("::").next().unwrap_or_default().trim();
        let name_end = spec.find([' ', '=', '<', '>', '!', '~', '[']).unwrap_or(spec.len());
        let (name, after_name) = spec.split_at(name_end);
        let is_name_character =
            |character: char| character.is_ascii_alphanumeric() || "-_.".contains(character);
        if name.is_empty() || name.starts_with(['-', '.']) || !name.chars().all(is_name_character) {
            fail!("{entry:?} names no conda package");
        }
        let normalized_name = package_name(name);
        let renamed = PYPI_NAMES.iter().find(|(conda_name, _)| *conda_name == normalized_name);
        let (specifier, build) = parse_version(after_name.trim());
        let kind = match build {
            _ if renamed.is_some() => EntryKind::Python,
            Some(build) if build.starts_with("py") || build.contains("_py") => EntryKind::Python,
            Some(build) if !build.contains('*') => EntryKind::ExportedNative,
            _ => EntryKind::Unknown,
        };
        let pypi_name = renamed.map_or(normalized_name.as_str(), |(_, pypi_name)| pypi_name);
        let requirement = format!("{pypi_name}{specifier}");
        Ok(Self { name: name.to_lowercase(), spec: spec.to_owned(), requirement, kind })
    }

    /// Returns whether `normalized_name` is this package's name in conda or on PyPI.
    pub fn is_named(&self, normalized_name: &str) -> bool {
        package_name(&self.name) == normalized_name || package_name(&self.requirement) == normalized_name
    }

    /// Returns whether conda installed `pin` as part of this entry. Pip lists such a package as if it were its own. For
    /// example, conda's `libgdal=3.4.2` shows as `gdal==3.4.2`.
    fn provides(&self, pin: &Pin) -> bool {
        let Some(own) = Pin::parse(&self.requirement) else { return false };
        own.version == pin.version && (own.name == pin.name || own.name == format!("lib{}", pin.name))
    }
}

/// Returns whether `text` is an `environment.yml`, and not a requirement file for pip.
pub(super) fn is_environment_yml(text: &str) -> bool {
    text.lines().any(|line| line.starts_with("dependencies:"))
}

/// Parses the text of an `environment.yml`. If a package is both a conda entry and in the `pip` list, the `pip` list
/// wins, as it does when conda installs the file.
pub(super) fn parse(text: &str) -> Result<EnvironmentYml> {
    let mut entries = Vec::new();
    let mut pip_lines = Vec::new();
    for dependency in serde_yaml::from_str::<RawFile>(text)?.dependencies.unwrap_or_default() {
        match dependency {
            Dependency::Conda(entry) => entries.push(CondaEntry::parse(&entry)?),
            Dependency::Selected(by_system) => {
                for entry in ["sel(linux)", "sel(unix)"].iter().filter_map(|system| by_system.get(*system)) {
                    entries.push(CondaEntry::parse(entry)?);
                }
            }
            Dependency::Pip { pip } => pip_lines.extend(pip.unwrap_or_default()),
        }
    }

    let mut file = EnvironmentYml::default();
    for line in pip_lines {
        let pin = Pin::parse(&line);
        match pin.and_then(|pin| Some((entries.iter_mut().find(|entry| entry.provides(&pin))?, pin))) {
            Some((entry, pin)) => {
                entry.requirement = pin.to_string();
                entry.kind = EntryKind::Python;
            }
            None => file.pip_lines.push(line),
        }
    }
    for entry in entries {
        let name = package_name(&entry.requirement);
        // A program may have the name of a Python package, as `graphviz` has. So the kinds must be equal too.
        let is_same_package = |other: &CondaEntry| other.kind == entry.kind && other.is_named(&name);
        let is_listed = file.pip_lines.iter().any(|line| package_name(line) == name)
            || (entry.kind == EntryKind::Python && file.conda_entries.iter().any(is_same_package));
        if !is_listed && !PROVIDED_PACKAGES.contains(&name.as_str()) {
            file.conda_entries.push(entry);
        }
    }
    Ok(file)
}

/// Parses what follows the name in a conda entry. Returns a version specifier for pip, and the build string.
fn parse_version(text: &str) -> (String, Option<&str>) {
    // Pip can express neither alternatives, as in `1.2|1.4`, nor conda's keys in brackets.
    if text.contains(['|', '[']) {
        return (String::new(), None);
    }
    if text.starts_with(['<', '>', '!', '~']) {
        // A space may follow an operator or a comma. A word that starts with a letter or `*` is the build string.
        let words =
            text.split(' ').take_while(|word| !word.starts_with(|c: char| c.is_alphabetic() || c == '*'));
        return (words.collect(), None);
    }
    let mut parts = text.split(['=', ' ']).filter(|part| !part.is_empty());
    let written_version = parts.next().unwrap_or_default();
    let build = parts.next();
    let version = written_version.trim_end_matches(['*', '.']);
    if version.is_empty() {
        return (String::new(), build);
    }
    // For conda, `=1.2` with no build string means any 1.2.x. Pip allows `.*` only after plain numbers.
    let is_exact = (build.is_some() || text.starts_with("==")) && version == written_version;
    let is_numeric = version.chars().all(|c| c.is_ascii_digit() || c == '.');
    let wildcard = if is_numeric && !is_exact { ".*" } else { "" };
    (format!("=={version}{wildcard}"), build)
}

#[cfg(test)]
mod tests {
    use super::EntryKind::*;
    use super::*;

    fn requirements(file: &EnvironmentYml, kind: EntryKind) -> Vec<&str> {
        let entries = file.conda_entries.iter().filter(|entry| entry.kind == kind);
        entries.map(|entry| entry.requirement.as_str()).collect()
    }

    #[test]
    fn an_exported_conda_environment_keeps_its_python_packages_under_their_pypi_names() {
        let file = parse(
            "dependencies:\n- python=3.9.20=he870216_1\n- tzdata=2024b=h04d1e81_0\n- matplotlib=3.9.2=py310h1_1\n\
             - matplotlib-base=3.9.2=py310h68603db_1\n- six=1.16.0=pyh6c4a22f_0\n- pip:\n  - Six==1.15.0\n",
        );
        let file = file.unwrap();
        assert_eq!(file.pip_lines, ["Six==1.15.0"]);
        assert_eq!(requirements(&file, Python), ["matplotlib==3.9.2"]);
        assert_eq!(requirements(&file, ExportedNative), ["tzdata==2024b"]);
    }

    #[test]
    fn a_pin_that_came_with_a_conda_package_is_a_conda_entry() {
        let text = "dependencies: [libgdal=3.4.2=hd7_4, pyqt=5.15.4=py310h_0, pip: [GDAL==3.4.2, PyQt5==5.15.4, a==1]]";
        let file = parse(text).unwrap();
        assert_eq!(file.pip_lines, ["a==1"]);
        assert_eq!(requirements(&file, Python), ["gdal==3.4.2", "pyqt5==5.15.4"]);
    }

    #[test]
    fn entries_without_a_build_string_allow_the_same_versions_in_pip() {
        let text = "dependencies: [numpy=1.23, conda-forge::scipy >= 1.5 py*, 'attrs==23.1', dask 2022.*, 'a 1|2', \
            sel(linux): b, sel(win): c, opencv, pip: ]";
        let file = parse(text).unwrap();
        assert_eq!(
            requirements(&file, Unknown),
            ["numpy==1.23.*", "scipy>=1.5", "attrs==23.1", "dask==2022.*", "a", "b"]
        );
        assert_eq!(requirements(&file, Python), ["opencv-python"]);
    }

    #[test]
    fn an_entry_that_conda_could_read_as_an_option_is_refused() {
        assert_eq!(
            parse("dependencies: [--force]").unwrap_err().message,
            "\"--force\" names no conda package"
        );
    }
}
