//! A conda `environment.yml`, as requirements for a package index.

use prebake_api::{Result, fail};
use serde::Deserialize;

use crate::requirements::project_name;

/// Conda's name, and that on PyPI.
const RENAMED: [(&str, &str); 20] = [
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

/// For entries with no build string to tell by. See also [`is_native`].
const NOT_PYTHON: [&str; 27] = [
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

/// Python packages that are named as conda names its C libraries.
const PYTHON_LIBS: [&str; 16] = [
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

/// Guesses from the name of an entry that has no build string.
fn is_native(name: &str) -> bool {
    // Bindings say so in their names, as `libpysal` and `libvirt-python` do. `libpython` is the interpreter's library.
    let is_binding = name.contains("py") && !name.starts_with("libpython");
    let is_library = name.starts_with("lib") && !is_binding && !PYTHON_LIBS.contains(&name);
    is_library || name.starts_with('-') || NOT_PYTHON.contains(&name)
}

#[derive(Deserialize)]
struct File {
    dependencies: Vec<Dependency>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Dependency {
    Conda(String),
    Pip { pip: Option<Vec<String>> },
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Mapped {
    /// Lines of a requirements file.
    pub lines: Vec<String>,
    /// The entries that are no Python packages.
    pub native: Vec<String>,
}

pub(crate) fn looks_like(text: &str) -> bool {
    text.lines().any(|line| line.starts_with("dependencies:"))
}

/// The `pip` list wins over conda entries, as it does when conda installs the file.
pub(crate) fn read(text: &str) -> Result<Mapped> {
    let File { dependencies } = serde_yaml::from_str(text.trim_start_matches('\u{feff}'))?;
    let (mut mapped, mut conda) = (Mapped::default(), Vec::new());
    for dependency in dependencies {
        match dependency {
            Dependency::Pip { pip } => mapped.lines.extend(pip.unwrap_or_default()),
            Dependency::Conda(entry) => conda.push(entry),
        }
    }
    for entry in conda {
        let spec = entry.rsplit("::").next().unwrap_or_default().trim();
        let (name, rest) = spec.split_at(spec.find(|c| " =<>!~".contains(c)).unwrap_or(spec.len()));
        if name.is_empty() {
            fail!("{entry:?} names no package");
        }
        let (name, (constraint, build)) = (project_name(name), constraint(rest.trim()));
        let is_python = match build {
            Some(build) => build.starts_with("py") || build.contains("_py"),
            None => !is_native(&name),
        };
        let name = RENAMED.iter().find(|(conda, _)| *conda == name).map_or(name.as_str(), |(_, pypi)| pypi);
        if ["python", "python-abi", "pip"].contains(&name)
            || mapped.lines.iter().any(|line| project_name(line) == name)
        {
        } else if is_python {
            mapped.lines.push(format!("{name}{constraint}"));
        } else {
            mapped.native.push(name.to_owned());
        }
    }
    Ok(mapped)
}

/// The version as pip writes it, and the build string. For conda, `=1.2` alone means any 1.2.x.
fn constraint(rest: &str) -> (String, Option<&str>) {
    let is_plain = !rest.starts_with(['<', '>', '!', '~']) && !rest.is_empty();
    if !is_plain {
        return (rest.replace(' ', ""), None);
    }
    let mut parts = rest.split(['=', ' ']).filter(|part| !part.is_empty());
    let (version, build) = (parts.next().unwrap_or_default(), parts.next());
    let exact = build.is_some() || rest.starts_with("==");
    let stem = version.trim_end_matches(['*', '.']);
    let wild = (!exact || stem != version) && stem.chars().all(|c| c.is_ascii_digit() || c == '.');
    (if stem.is_empty() { String::new() } else { format!("=={stem}{}", if wild { ".*" } else { "" }) }, build)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_export_keeps_its_python_packages_under_their_pypi_names() {
        let mapped = read(
            "dependencies:\n- _libgcc_mutex=0.1=main\n- python=3.9.20=he870216_1\n- tzdata=2024b=h04d1e81_0\n\
             - matplotlib-base=3.9.2=py310h68603db_1\n- six=1.16.0=pyh6c4a22f_0\n- pip:\n  - Six==1.15.0\n",
        );
        let expected = Mapped {
            lines: vec!["Six==1.15.0".into(), "matplotlib==3.9.2".into()],
            native: vec!["-libgcc-mutex".into(), "tzdata".into()],
        };
        assert_eq!(mapped.unwrap(), expected);
    }

    #[test]
    fn python_packages_that_are_named_like_c_libraries_are_kept() {
        let mapped =
            read("dependencies: [librosa=0.10, libcst, libpysal, libxml2, libpython-static]").unwrap();
        assert_eq!(mapped.lines, ["librosa==0.10.*", "libcst", "libpysal"]);
        assert_eq!(mapped.native, ["libxml2", "libpython-static"]);
    }

    #[test]
    fn loose_entries_keep_their_meaning() {
        let text = "dependencies: [numpy=1.23, conda-forge::scipy >= 1.5, 'attrs==23.1', pytest, dask 2022.*, hdf5, pip: ]";
        assert_eq!(
            read(text).unwrap().lines,
            ["numpy==1.23.*", "scipy>=1.5", "attrs==23.1", "pytest", "dask==2022.*"]
        );
    }
}
