//! The shipped specs of SWE-Gym. Each test has a small repository with the name of a real one, and with the lines of
//! its requirement files that a plain install cannot handle.

use serde_json::{Value, json};

use crate::support::repo::{BUGGY, PYPROJECT, Repo, TESTS};
use crate::support::{Site, assert_has};

/// Runs one row of the repository `name`, which has these files, and requires that the row passes. `set` overrides
/// parts of the spec, to leave out large downloads. The Python statements in `check` run as one of the row's tests.
fn run_row(site: &Site, name: &str, version: &str, files: &[(&str, &str)], set: &str, check: &str) {
    let repo = Repo::new(site, name);
    repo.commit(&[
        ("pyproject.toml", PYPROJECT),
        ("src/calc/__init__.py", BUGGY),
        ("tests/test_calc.py", TESTS),
    ]);
    repo.commit(files);
    site.write(
        "tests.py",
        format!("{TESTS}\nfrom importlib.metadata import version\ndef test_check():\n    {check}\n"),
    );
    let test_patch = repo.diff(&format!("cp {} tests/test_calc.py", site.path("tests.py").display()));
    let listed = ["tests/test_calc.py::test_check"];
    let changes = json!({"version": version, "test_patch": test_patch, "PASS_TO_PASS": listed});
    site.write_rows(&[repo.row("row", changes)]);
    let entry = format!("{{match: {{repo: {name}}}, set: {{{set}}}}}");
    site.write(
        "p.yaml",
        format!("extends: swe-gym\nvars: {{pack: false}}\ntables: {{spec: {{entries: [{entry}]}}}}"),
    );
    let ran = site.run_rows("p.yaml", "");
    assert_eq!(site.statuses(), json!({"passed": ["row"]}), "{}\n{}", ran.out, site.log("row"));
}

/// Returns what `prebake show` prints for a row of this repository and version.
fn show(name: &str, version: &str) -> Value {
    let site = Site::new();
    site.write_rows(&[json!({
        "instance_id": "row", "repo": name, "version": version, "base_commit": "0".repeat(40),
        "patch": "", "test_patch": "", "FAIL_TO_PASS": ["test"], "PASS_TO_PASS": [],
    })]);
    site.write("shown.yaml", site.prebake("show swe-gym --dataset rows.jsonl --row row").ok());
    site.yaml("shown.yaml")
}

fn spec(name: &str, version: &str) -> Value {
    show(name, version)["tables"]["spec"].take()
}

#[track_caller]
fn assert_lists(spec: &Value, key: &str, item: &str) {
    assert!(spec[key].as_array().unwrap().contains(&json!(item)), "{item} is not in {key}: {}", spec[key]);
}

#[test]
fn each_spelling_of_a_version_gets_the_python_of_the_official_environment() {
    for (name, version, python) in [
        ("dask/dask", "2.30", "3.8"),
        ("dask/dask", "2021.02", "3.8"),
        ("dask/dask", "2022.03", "3.9"),
        ("dask/dask", "2022.04", "3.10"),
        ("dask/dask", "2022.8", "3.10"),
        ("iterative/dvc", "0.93", "3.8"),
        ("iterative/dvc", "2.58", "3.9"),
        ("iterative/dvc", "3.10", "3.10"),
        ("pydantic/pydantic", "1.71", "3.7"),
        ("pydantic/pydantic", "2.01", "3.8"),
        ("python/mypy", "0.920", "3.9"),
        ("python/mypy", "0.990", "3.10"),
        ("python/mypy", "1.10", "3.12"),
    ] {
        assert_eq!(spec(name, version)["python"], python, "{name} {version}");
    }
}

#[test]
fn dask_installs_without_its_git_line_and_the_names_that_only_conda_has() {
    let conda_file = "dependencies:\n  - python=3.10\n  - pytest\n  - pytest-xdist\n  - tiledb-py\n  - tiledb>=2.5.0\n  \
        - python-cityhash\n  - pip:\n    - git+file:///no/such/distributed\n";
    let files = [("continuous_integration/environment-3.10.yaml", conda_file)];
    run_row(
        &Site::new(),
        "dask/dask",
        "2023.4",
        &files,
        "conda: [], pip: []",
        "assert version('pytest-xdist')",
    );
    assert_lists(&spec("dask/dask", "2023.4"), "pip", "tiledb");
}

#[test]
fn monai_gets_the_yanked_package_that_it_asks_for() {
    let files = [
        (
            "requirements-dev.txt",
            "-r requirements-min.txt\ntypes-pkg_resources\ngit+file:///no/such/repo@main#egg=MetricsReloaded\n",
        ),
        ("requirements-min.txt", "-r requirements.txt\nsetuptools>=64\n"),
        ("requirements.txt", "six==1.15.0\n"),
        ("setup.py", "import setuptools\nsetuptools.setup()\n"),
    ];
    let check = "assert (version('types-pkg-resources'), version('six')) == ('0.1.3', '1.15.0')";
    run_row(&Site::new(), "Project-MONAI/MONAI", "1.3", &files, "python: '3.10'", check);
}

#[test]
fn dvc_survives_a_broken_requirement_file_and_ends_with_the_official_pins() {
    let pyproject = format!("{PYPROJECT}optional-dependencies = {{tests = ['pytest>=8']}}\n");
    let files = [("pyproject.toml", pyproject.as_str()), ("tests/requirements.txt", "six==0.0.404\n")];
    let check =
        "assert (version('pytest'), version('numpy')) == ('7.4.4', '1.20.0') and version('mock-ssh-server')";
    run_row(&Site::new(), "iterative/dvc", "2.8", &files, "conda: []", check);
}

#[test]
fn modin_gets_numpy_1_and_no_package_that_cannot_be_installed() {
    let requirements = "numpy>=1.18.5\npytest\npytest-xdist\npsycopg2\ngit+file:///no/such/asv.git@ef016e2\n";
    let files = [("requirements-dev.txt", requirements)];
    let check = "import psycopg2; assert version('numpy') == '1.26.4'";
    run_row(&Site::new(), "modin-project/modin", "0.23", &files, "", check);
    assert_lists(&spec("modin-project/modin", "0.16"), "exclude", "connectorx");
}

#[test]
fn bokeh_leaves_out_the_names_that_only_conda_has_and_gets_graphviz() {
    let files = [("environment.yml", "dependencies:\n  - yaml\n  - opencv\n  - pytest\n  - pytest-xdist\n")];
    let set = "python: '3.10', conda: [], setup: 'true', install: python -m pip install -e .";
    run_row(&Site::new(), "bokeh/bokeh", "2.4", &files, set, "assert version('jinja2') == '3.0.3'");
    for version in ["3.3", "3.5"] {
        assert_lists(&spec("bokeh/bokeh", version), "conda", "graphviz");
    }
}

#[test]
fn pydantic_gets_the_versions_in_its_pdm_lock() {
    let pins = [
        ("pytest", "7.4.4"),
        ("pluggy", "1.3.0"),
        ("iniconfig", "2.0.0"),
        ("packaging", "23.2"),
        ("exceptiongroup", "1.2.0"),
    ];
    let packages =
        pins.map(|(name, version)| format!("[[package]]\nname = '{name}'\nversion = '{version}'\n"));
    let lock =
        packages.concat() + "[[package]]\nname = 'mike'\nversion = '1.2.0.dev0'\ngit = 'file:///no/such'\n";
    let check = "assert (version('pluggy'), version('packaging')) == ('1.3.0', '23.2')";
    run_row(&Site::new(), "pydantic/pydantic", "2.6", &[("pdm.lock", &lock)], "python: '3.10'", check);
}

#[test]
fn pandas_is_not_compiled_again_when_it_is_imported() {
    let pyproject = PYPROJECT.replace("setuptools.build_meta", "mesonpy");
    let meson_build = "project('calc', 'c')\npy = import('python').find_installation(pure: false)\n\
        py.extension_module('fast', 'fast.c', subdir: 'calc', install: true)\n\
        py.install_sources('src/calc/__init__.py', subdir: 'calc')\n";
    let files = [
        ("pyproject.toml", pyproject.as_str()),
        ("meson.build", meson_build),
        ("fast.c", "#include <Python.h>\n"),
        ("requirements-dev.txt", "meson[ninja]==1.2.1\nmeson-python==0.13.1\ngit+file:///no/such/numpydoc\n"),
    ];
    let site = Site::new();
    run_row(&site, "pandas-dev/pandas", "2.2", &files, "", "assert version('meson') == '1.2.1'");
    let script = "date -r build/*/fast*.so +%Y; python -c 'import calc'; date -r build/*/fast*.so +%Y";
    assert_has(&site.exec("row", script).ok(), "2020\n2020");
}

#[test]
fn the_submodule_of_moto_is_skipped_and_that_of_mypy_is_not() {
    let is_skipped = |name| show(name, "4.1")["steps"]["fetch-repo"]["with"]["skip_submodules"] == true;
    assert!(is_skipped("getmoto/moto"));
    assert!(!is_skipped("python/mypy"));
}
