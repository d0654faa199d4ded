//! A project's own install: its version, and installing it again with no network.

use serde_json::json;

use crate::support::repo::{BUGGY, Repo, TESTS};
use crate::support::{Site, assert_has};

#[test]
fn a_project_installs_again_offline_with_the_tools_that_built_it() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let pyproject = "[build-system]\nrequires = ['hatchling']\nbuild-backend = 'hatchling.build'\n\
        [project]\nname = 'calc'\nversion = '1'\n";
    repo.commit(&[("pyproject.toml", pyproject)]);
    // The fix reaches the tests only if the project is built and copied into the venv again.
    site.write_rows(&[repo.row("row", json!({"install": "pip install ."}))]);
    site.run_rows("custom", "").ok();

    let by_hand = "echo \"scripts = {added = 'calc:main'}\" >> pyproject.toml; pip install -qe . 2>&1; added";
    assert_eq!(site.exec("row", by_hand).ok(), "1");
    assert_has(&site.exec("row", "python -c 'import hatchling'").exits(1).err, "No module named 'hatchling'");
}

#[test]
fn the_saved_tools_hold_no_release_of_the_project() {
    let site = Site::new();
    let repo = Repo::new(&site, "test/pathspec");
    // Hatchling needs a later pathspec than this one.
    let pyproject = "[build-system]\nrequires = ['hatchling']\nbuild-backend = 'hatchling.build'\n\
        [project]\nname = 'pathspec'\nversion = '0.1'\n[tool.hatch.build.targets.wheel]\npackages = ['src/calc']\n";
    repo.commit(&[
        ("pyproject.toml", pyproject),
        ("src/calc/__init__.py", BUGGY),
        ("tests/test_calc.py", TESTS),
    ]);
    site.write_rows(&[repo.row("row", json!({}))]);
    site.run_rows("custom", "--set pack=false").ok();
    let found =
        site.exec("row", "find $VIRTUAL_ENV -type d -name hatchling -printf '%f' -o -name pathspec -print");
    assert_eq!(found.ok(), "hatchling");
}

#[test]
fn a_dependency_that_is_built_from_source_keeps_its_own_version() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let pyproject = |name: &str| {
        format!(
            "[build-system]\nrequires = ['setuptools>=64', 'setuptools-scm==8.1.0']\n\
             build-backend = 'setuptools.build_meta'\n[project]\nname = '{name}'\ndynamic = ['version']\n\
             [tool.setuptools_scm]\n"
        )
    };
    for name in ["by_uv", "by_pip"] {
        site.write(&format!("{name}-7.2/pyproject.toml"), pyproject(name));
        site.write(
            &format!("{name}-7.2/PKG-INFO"),
            format!("Metadata-Version: 2.1\nName: {name}\nVersion: 7.2\n"),
        );
        site.sh(&format!("tar -czf repos/test/calc/{name}-7.2.tar.gz {name}-7.2"));
    }
    repo.commit(&[("pyproject.toml", &pyproject("calc"))]);
    repo.sh("git tag v0.3.0");
    let install = "pip install ./by_uv-7.2.tar.gz -e .; command pip install ./by_pip-7.2.tar.gz";
    site.write_rows(&[repo.row("row", json!({"install": install}))]);
    site.run_rows("custom", "--set pack=false").ok();
    let versions = "python -c 'from importlib.metadata import version as v; print(v(\"calc\"), v(\"by_uv\"), v(\"by_pip\"))'";
    assert_eq!(site.exec("row", versions).ok(), "0.3.0 7.2 7.2");
    assert!(!site.log("row").contains("so pip tries"));
}

#[test]
fn pbr_can_read_the_version_that_it_is_given() {
    let site = Site::new();
    let repo = Repo::new(&site, "test/calc");
    repo.commit(&[
        ("setup.py", "import setuptools\nsetuptools.setup(setup_requires=['pbr'], pbr=True)"),
        ("setup.cfg", "[metadata]\nname = calc\n[files]\npackages_root = src\npackages = calc\n"),
        ("src/calc/__init__.py", BUGGY),
    ]);
    repo.sh("git tag 0.2.0");
    repo.commit(&[("tests/test_calc.py", TESTS)]);
    site.write_rows(&[repo.row("row", json!({"pip_packages": ["pytest==8.3.3", "pbr==6.1.1"]}))]);
    site.run_rows("custom", "--set pack=false").ok();
    let version = "python -c 'import pbr.version as v; print(v.VersionInfo(\"calc\").release_string())'";
    assert_eq!(site.exec("row", version).ok(), "0.2.1.dev1");
}
