//! `cutoff`, where uv alone would not keep to it.

use serde_json::json;

use super::index::{BACKEND, Index};
use super::{row, site_with};
use crate::support::{Ran, assert_has};

const RUN: &str = "run p.yaml --set cutoff=2021-01-01";

#[test]
fn pip_keeps_to_the_cutoff_when_it_takes_over_and_in_its_build_environments() {
    // Uv does not know --prefer-binary.
    let script = "pip install --prefer-binary inner; ! command pip install ./package 2> built";
    let files = json!({
        "package/pyproject.toml": "[build-system]\nrequires = ['tool']\nbuild-backend = 'backend'\nbackend-path = ['.']\n",
        "package/backend.py": format!("import tool\nraise SystemExit('built with ' + tool.version)\n{BACKEND}"),
    });
    let site = site_with(&[row("seed", json!({})), row("row", json!({"script": script, "files": files}))]);
    let run = format!("{RUN} --set seed=[pip==24.2]");
    site.prebake(&format!("{run} --filter seed")).ok();
    let index = Index::start(&site, "");
    for name in ["inner", "tool"] {
        index.module(name, "1.0", 2020);
        index.module(name, "2.0", 2022);
    }
    Ran::of(&mut index.command(&run)).ok();
    assert_has(&site.log("row"), "so pip tries");
    let check = "pip freeze; grep -om1 'built with .*' built; find $VIRTUAL_ENV -name '*cutoff*'";
    assert_eq!(site.exec("row", check).ok(), "inner==1.0\nbuilt with 1.0");
}

#[test]
fn a_lock_outranks_the_cutoff_only_for_its_pins() {
    let site = site_with(&[row("row", json!({"lock": "pinned==2.0\nloose\n"}))]);
    let index = Index::start(&site, "");
    for name in ["pinned", "loose"] {
        index.module(name, "1.0", 2020);
        index.module(name, "2.0", 2022);
    }
    Ran::of(&mut index.command(RUN)).ok();
    assert_has(&site.log("row"), "the lock outranks the cut-off date for: pinned==2.0");
    let versions = "python -c 'import pinned, loose; print(pinned.version, loose.version)'";
    assert_eq!(site.exec("row", versions).ok(), "2.0 1.0");
}

#[test]
fn on_an_index_with_no_upload_times_locked_rows_install_and_others_are_told_why_not() {
    let files = json!({
        "pyproject.toml": "[build-system]\nrequires = ['tool']\nbuild-backend = 'backend'\nbackend-path = ['.']\n",
        "backend.py": "import tool\n\ndef build_wheel(folder, *_, **__):\n    import shutil\n    \
            return shutil.copy('/tmp/project-1-py3-none-any.whl', folder).split('/')[-1]\n",
    });
    let script = "python - <<'E'\nimport zipfile\nwith zipfile.ZipFile('/tmp/project-1-py3-none-any.whl', 'w') as wheel:\n\
        \x20   wheel.writestr('project-1.dist-info/METADATA', 'Metadata-Version: 2.1\\nName: project\\nVersion: 1\\n\
        Requires-Dist: inner\\n')\n\
        \x20   wheel.writestr('project-1.dist-info/WHEEL', 'Wheel-Version: 1.0\\nTag: py3-none-any\\n')\n\
        \x20   wheel.writestr('project-1.dist-info/RECORD', '')\nE\npip install .";
    let site = site_with(&[
        row("locked", json!({"lock": "inner==1.0", "pip": ["inner"], "files": files, "script": script})),
        row("listed", json!({"pip": ["inner"]})),
        row("ignored", json!({"script": "pip install inner || true"})),
    ]);
    let index = Index::start(&site, "");
    index.module("inner", "1.0", 2020);
    index.module("tool", "1.0", 2020);
    index.forget_upload_times();

    let ran = Ran::of(&mut index.command(RUN)).exits(1);
    assert_eq!(
        site.statuses(),
        json!({"built": ["locked"], "setup_error": ["ignored", "listed"]}),
        "{}",
        ran.out
    );
    assert_has(&site.log("locked"), "the cut-off date does not hold for the build tool tool");
    assert_eq!(ran.out.matches("the package index gives no upload times").count(), 2, "{}", ran.out);
    assert_has(&ran.out, "--set cutoff=");
    Ran::of(&mut index.command("run p.yaml --set cutoff=")).ok();
}

#[test]
fn the_pytest_of_an_early_date_installs() {
    // This release needs atomicwrites, and a release of pluggy that has no wheel.
    let site = site_with(&[row(
        "row",
        json!({"script": "pip install pytest==3.6.0 pluggy==0.6.0 --no-binary pluggy"}),
    )]);
    site.write("old.yaml", "extends: p.yaml\nsteps: {select-conda: {with: {python: '3.6'}}}");
    site.prebake("run old.yaml --set cutoff=2018-06-01").ok();
    assert_has(&site.exec("row", "pytest --version 2>&1").ok(), "version 3.6.0");
}
