//! Later releases of a row's own project, which would hold its fix.

use serde_json::json;

use super::index::Index;
use super::{row, site_with};
use crate::support::repo::{BUGGY, FIX, PYPROJECT, Repo, TESTS};
use crate::support::{Ran, Site};

const LATER: &str = "LATER_RELEASE = 1\n";

#[test]
fn neither_a_sandbox_nor_an_archive_holds_the_release_that_came_with_the_dependencies() {
    let site = Site::new();
    let repo = Repo::new(&site, "test/named-otherwise");
    repo.commit(&[
        ("pyproject.toml", PYPROJECT),
        ("src/calc/__init__.py", BUGGY),
        ("src/calc/same.py", "x = 1"),
    ]);
    site.write_rows(&[
        repo.row("seed", json!({"pip_packages": [], "install": "true"})),
        repo.row("row", json!({"pip_packages": ["calc==2.0"], "install": "pip install ."})),
    ]);
    site.run_rows("custom", "--set evaluate=false --set pack=false --filter seed").ok();
    let index = Index::start(&site, "");
    let files = [("calc/__init__.py", LATER), ("calc/same.py", "x = 1"), ("calc_top.py", LATER)];
    index.wheel("calc", "2.0", 2020, &files);
    let run = "run custom --dataset rows.jsonl --set repo_root=repos --set evaluate=false --filter row";
    Ran::of(&mut index.command(run)).ok();

    assert_eq!(site.exec("row", "calc; ! grep -rl LATER_RELEASE $VIRTUAL_ENV").ok(), "1");
    // A file that the release has too must be in the checkout's archive, since the venv's has lost it.
    let unpack = "mkdir x; find shared_venv cached_git -name '*.tar.gz' -exec tar -C x -xf {} ';'; cd x";
    assert_eq!(
        site.sh(&format!(
            "{unpack}; grep -rl LATER_RELEASE . || find . -name same.py -path '*site-packages*'"
        )),
        "./.git/prebake/venv/lib/python3.11/site-packages/calc/same.py"
    );
}

#[test]
fn a_release_that_the_script_installs_is_told_from_a_wheel_of_the_checkout() {
    let with = |source: &str| json!({"files": {"pyproject.toml": PYPROJECT, "src/calc/__init__.py": source}, "script": "pip install calc"});
    let site = site_with(&[row("earlier", with(BUGGY)), row("same", with(LATER))]);
    let index = Index::start(&site, "");
    index.wheel("calc", "2.0", 2020, &[("calc/__init__.py", LATER)]);
    Ran::of(&mut index.command("run p.yaml")).ok();
    site.exec("earlier", "! grep -rl LATER_RELEASE $VIRTUAL_ENV").ok();
    site.exec("same", "python -c 'import calc'").ok();
}

#[test]
fn a_project_that_pip_vendors_has_no_other_copy_and_is_installed_again_offline() {
    let site = Site::new();
    let repo = Repo::new(&site, "psf/requests");
    let renamed = |text: &str| text.replace("calc", "requests");
    repo.commit(&[
        ("pyproject.toml", &renamed(PYPROJECT)),
        ("src/requests/__init__.py", BUGGY),
        ("tests/test_calc.py", &renamed(TESTS)),
    ]);
    // The install makes a copy, so the fix counts only if the project is installed again.
    site.write_rows(&[repo.row("row", json!({"install": "python -m pip install .", "patch": renamed(FIX)}))]);
    site.run_rows("custom", "").ok();

    let search = "find /opt/prebake -name 'adapters.*' -path '*/requests/*'; find /opt/prebake -name 'pip-*.whl' -size +0";
    assert_eq!(
        site.exec("row", &format!("{search}; pip freeze 2> /dev/null | grep ^pytest")).ok(),
        "pytest==8.3.3"
    );
    assert_eq!(
        site.sh("tar -tf shared_venv/psf/requests/*/*/venv.tar.gz | grep _vendor/requests/ || true"),
        ""
    );
}
