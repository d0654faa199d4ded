//! Converts a conda `environment.yml` into pip requirements, so that its Python packages can come from a package index.
//!
//! A conda entry has the form `[CHANNEL::]NAME[=VERSION[=BUILD]]`, or a name and a range such as `>=1.5`.

use prebake_api::{Result, fail};
use serde::Deserialize;

use super::package_name;

/// The conda packages that are skipped, because the interpreter and the venv already provide them.
const PROVIDED_PACKAGES: [&str; 3] = ["python", "python-abi", "pip"];

/// The packages whose names differ, as pairs of the conda name and the PyPI name.
const PYPI_NAMES: [(&str, &str); 20] = [
    ("antlr-python-runtime", "antlr4-python3-runtime"),
    ("brotli-python", "brotli"),
    ("dask-core", "dask"),
    ("iris", "scitools-iris"),
    ("jupyterlab-base", "jupyterlab"),
    ("matplotlib-base", "matplotlib"),
    ("msgpack-python", "msgpack"),
    ("numpy-base", "numpy"),
    ("py-opencv", "opencv-python"),
    ("pyarrow-core", "pyarrow"),
    ("pyqt", "pyqt5"),
    ("pytables", "tables"),
    ("python-blosc", "blosc"),
    ("python-eccodes", "eccodes"),
    ("python-fastjsonschema", "fastjsonschema"),
    ("python-graphviz", "graphviz"),
    ("python-tzdata", "tzdata"),
    ("python-xxhash", "xxhash"),
    ("pytorch", "torch"),
    ("seaborn-base", "seaborn"),
];

/// Common conda packages that are not Python packages, such as programs and C libraries. Names that start with `lib`
/// are not listed, because [`is_python_package`] has a rule for them.
const NATIVE_PACKAGES: [&str; 27] = [
    "bzip2",
    "c-compiler",
    "ca-certificates",
    "cairo",
    "compilers",
    "cxx-compiler",
    "ffmpeg",
    "freetype",
    "gcc",
    "geos",
    "graphviz",
    "hdf5",
    "make",
    "mkl",
    "ncurses",
    "nomkl",
    "openblas",
    "openssl",
    "pandoc",
    "pkg-config",
    "proj",
    "readline",
    "sqlite",
    "tk",
    "tzdata",
    "xz",
    "zlib",
];

/// Python packages whose names start with `lib`, as the names of conda's C libraries do.
const PYTHON_PACKAGES_NAMED_LIB: [&str; 16] = [
    "libarchive-c",
    "libcomcat",
    "libconf",
    "libcst",
    "libhoney",
    "liblinear-official",
    "libnacl",
    "libpass",
    "librosa",
    "librt",
    "libsass",
    "libsast",
    "libsvm-official",
    "libtmux",
    "libusb1",
    "libvcs",
];

#[derive(Deserialize)]
struct EnvironmentYml {
    dependencies: Vec<Dependency>,
}

/// An item of `dependencies`: a conda entry, or the nested list of pip requirements.
#[derive(Deserialize)]
#[serde(untagged)]
enum Dependency {
    Conda(String),
    Pip { pip: Option<Vec<String>> },
}

/// The entries of an `environment.yml`, split by whether pip can install them.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Converted {
    /// Lines for a requirements file.
    pub requirements: Vec<String>,
    /// The names of the entries that are not Python packages.
    pub native_packages: Vec<String>,
}

/// Returns whether `text` is an `environment.yml`, and not a requirements file for pip.
pub(super) fn is_environment_yml(text: &str) -> bool {
    text.lines().any(|line| line.starts_with("dependencies:"))
}

/// Converts the text of an `environment.yml`. If a package is both a conda entry and in the `pip` list, the `pip` list
/// wins, as it does when conda installs the file.
pub(super) fn convert(text: &str) -> Result<Converted> {
    let mut converted = Converted::default();
    let mut conda_entries = Vec::new();
    for dependency in serde_yaml::from_str::<EnvironmentYml>(text)?.dependencies {
        match dependency {
            Dependency::Pip { pip } => converted.requirements.extend(pip.unwrap_or_default()),
            Dependency::Conda(entry) => conda_entries.push(entry),
        }
    }
    for entry in conda_entries {
        let without_channel = entry.rsplit("::").next().unwrap_or_default().trim();
        let name_end = without_channel.find([' ', '=', '<', '>', '!', '~']).unwrap_or(without_channel.len());
        let (conda_name, after_name) = without_channel.split_at(name_end);
        if conda_name.is_empty() {
            fail!("{entry:?} names no package");
        }
        let conda_name = package_name(conda_name);
        let renamed = PYPI_NAMES.iter().find(|(name, _)| *name == conda_name);
        let name = renamed.map_or(conda_name.as_str(), |(_, pypi_name)| pypi_name);
        let is_listed = converted.requirements.iter().any(|line| package_name(line) == name);
        if is_listed || PROVIDED_PACKAGES.contains(&name) {
            continue;
        }
        let (specifier, build) = parse_version(after_name.trim());
        if is_python_package(&conda_name, build) {
            converted.requirements.push(format!("{name}{specifier}"));
        } else {
            converted.native_packages.push(name.to_owned());
        }
    }
    Ok(converted)
}

/// Returns whether a conda package is a Python package, judging by its build string, such as `py310h68603db_1`. If
/// there is no build string, this guesses from the name.
fn is_python_package(name: &str, build: Option<&str>) -> bool {
    if let Some(build) = build {
        return build.starts_with("py") || build.contains("_py");
    }
    // A `lib…` name with `py` in it, such as `libpysal` or `libvirt-python`, is a Python package. The exception is
    // `libpython`, the interpreter's own C library.
    let has_python_name = name.contains("py") && !name.starts_with("libpython");
    let is_c_library =
        name.starts_with("lib") && !has_python_name && !PYTHON_PACKAGES_NAMED_LIB.contains(&name);
    // Conda's internal packages, such as `_libgcc_mutex`, start with `_`. `package_name` has turned that into `-`.
    !is_c_library && !name.starts_with('-') && !NATIVE_PACKAGES.contains(&name)
}

/// Parses what follows the name in a conda entry. Returns a version specifier for pip, and the build string.
fn parse_version(text: &str) -> (String, Option<&str>) {
    if text.starts_with(['<', '>', '!', '~']) {
        return (text.replace(' ', ""), None);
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
    use super::*;

    #[test]
    fn an_exported_conda_environment_keeps_its_python_packages_under_their_pypi_names() {
        let converted = convert(
            "dependencies:\n- _libgcc_mutex=0.1=main\n- python=3.9.20=he870216_1\n- tzdata=2024b=h04d1e81_0\n\
             - matplotlib-base=3.9.2=py310h68603db_1\n- six=1.16.0=pyh6c4a22f_0\n- pip:\n  - Six==1.15.0\n",
        );
        let expected = Converted {
            requirements: vec!["Six==1.15.0".into(), "matplotlib==3.9.2".into()],
            native_packages: vec!["-libgcc-mutex".into(), "tzdata".into()],
        };
        assert_eq!(converted.unwrap(), expected);
    }

    #[test]
    fn python_packages_that_are_named_like_c_libraries_are_kept() {
        let converted =
            convert("dependencies: [librosa=0.10, libcst, libpysal, libxml2, libpython-static]").unwrap();
        assert_eq!(converted.requirements, ["librosa==0.10.*", "libcst", "libpysal"]);
        assert_eq!(converted.native_packages, ["libxml2", "libpython-static"]);
    }

    #[test]
    fn entries_without_a_build_string_allow_the_same_versions_in_pip() {
        let text = "dependencies: [numpy=1.23, conda-forge::scipy >= 1.5, 'attrs==23.1', pytest, dask 2022.*, hdf5, pip: ]";
        assert_eq!(
            convert(text).unwrap().requirements,
            ["numpy==1.23.*", "scipy>=1.5", "attrs==23.1", "pytest", "dask==2022.*"]
        );
    }
}
