//! Finds the package that provides a module, a program or a header that an error message names.

use prebake_api::RowFacts;

/// Modules, pytest options, fixtures and commands, each with its package on PyPI. For a name that is not listed here,
/// the package is assumed to have the same name.
const PYPI_PACKAGES: [(&str, &str); 24] = [
    ("--benchmark", "pytest-benchmark"),
    ("--cov", "pytest-cov"),
    ("--timeout", "pytest-timeout"),
    ("-n", "pytest-xdist"),
    ("Crypto", "pycryptodome"),
    ("OpenSSL", "pyopenssl"),
    ("PIL", "pillow"),
    ("attr", "attrs"),
    ("benchmark", "pytest-benchmark"),
    ("bs4", "beautifulsoup4"),
    ("cv2", "opencv-python-headless"),
    ("dateutil", "python-dateutil"),
    ("dotenv", "python-dotenv"),
    ("erfa", "pyerfa"),
    ("freezer", "pytest-freezer"),
    ("git", "gitpython"),
    ("httpbin", "pytest-httpbin"),
    ("jwt", "pyjwt"),
    ("mocker", "pytest-mock"),
    ("nosetests", "nose"),
    ("pkg_resources", "setuptools"),
    ("py.test", "pytest"),
    ("sklearn", "scikit-learn"),
    ("yaml", "pyyaml"),
];

/// Programs, headers, libraries and file formats, each with its package on conda-forge.
const CONDA_PACKAGES: [(&str, &str); 23] = [
    ("TeX", "texlive-core"),
    ("convert", "imagemagick"),
    ("dot", "graphviz"),
    ("eps", "ghostscript"),
    ("ffi.h", "libffi"),
    ("ft2build.h", "freetype"),
    ("g++", "cxx-compiler"),
    ("gcc", "c-compiler"),
    ("gdal-config", "libgdal"),
    ("gfortran", "fortran-compiler"),
    ("graphviz/cgraph.h", "graphviz"),
    ("gs", "ghostscript"),
    ("java", "openjdk"),
    ("latex", "texlive-core"),
    ("libGL", "libgl"),
    ("msgfmt", "gettext"),
    ("node", "nodejs"),
    ("npm", "nodejs"),
    ("pdf", "ghostscript"),
    ("pg_config", "libpq"),
    ("png.h", "libpng"),
    ("xgettext", "gettext"),
    ("zlib.h", "zlib"),
];

/// Returns the package on PyPI that provides `name`. If `name` is unknown, guesses that it is the package's name.
pub(super) fn pypi_package(name: &str) -> String {
    look_up(&PYPI_PACKAGES, name).unwrap_or_else(|| normalize_name(name))
}

/// Returns the package on conda-forge that is known to provide `name`.
pub(super) fn conda_package(name: &str) -> Option<String> {
    look_up(&CONDA_PACKAGES, name)
}

fn look_up(table: &[(&str, &str)], name: &str) -> Option<String> {
    table.iter().find(|(key, _)| *key == name).map(|(_, package)| package.to_string())
}

/// Returns a package's name in lower case, with each `_` and `.` replaced by `-`.
pub(super) fn normalize_name(name: &str) -> String {
    name.to_lowercase().replace(['_', '.'], "-")
}

/// Returns the installed version of the package that provides `module`. `facts` is what the build steps reported about
/// the environment.
pub(super) fn installed_version<'a>(module: &str, facts: &'a RowFacts) -> Option<&'a String> {
    facts.packages.get(&pypi_package(module))
}
