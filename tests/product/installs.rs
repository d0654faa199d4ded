//! `create-venv` and `install-deps`.

use serde_json::json;

use crate::support::repo::Repo;
use crate::support::{Ran, Site, assert_has, server};

/// What `pip freeze` shows after an install with these parameters.
fn installed(site: &Site, more_steps: &str, with: &str) -> String {
    let pipeline = format!(
        "vars: {{repo_root: null}}\ndataset: {{id: id}}\nsteps:\n  select-conda: {{with: {{python: '3.11'}}}}\n  \
         create-venv: {{needs: select-conda}}\n  {more_steps}\n  install-deps: {{needs: create-venv, with: {with}}}\n"
    );
    site.write("install.yaml", pipeline);
    site.write_rows(&[json!({"id": "row"})]);
    site.run_rows("install.yaml", "").ok();
    site.exec("row", "pip freeze").ok().to_lowercase()
}

#[test]
fn dependencies_come_from_lists_locks_and_conda_files_with_a_cut_off() {
    let site = Site::new();
    assert_eq!(installed(&site, "", "{pip: [six], cutoff: '2020-01-01'}"), "six==1.13.0");

    site.write("lock.txt", "python-dateutil==2.8.2\n");
    assert_eq!(installed(&site, "", "{lock: !file lock.txt}"), "python-dateutil==2.8.2");

    site.write("env.yml", "dependencies:\n- zlib=1.2.13=h5eee18b_1\n- python-tzdata=2024.2=pyhd8ed1ab_0\n- pip:\n  - idna==3.4\n");
    assert_eq!(installed(&site, "", "{environment: !file env.yml}"), "idna==3.4\ntzdata==2024.2");
}

#[test]
fn requirement_files_are_read_at_a_commit_whose_code_is_stored_nowhere() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let commit =
        repo.commit(&[("ci/test.txt", "-e .\n-r base.txt\nunbuildable"), ("ci/base.txt", "six==1.15.0")]);
    repo.commit(&[("ci/base.txt", "six==1.16.0")]);
    let read =
        format!("fetch-repo: {{with: {{repo: test/calc, root: repos, commit: '{commit}', read: ['ci/*']}}}}");
    let with =
        "{requirements: [ci/test.txt], exclude: [unbuildable], files: '${{ steps.fetch_repo.files }}'}";
    assert_eq!(installed(&site, &read, with), "six==1.15.0");
    assert_eq!(site.sh("find store -name 'calc*'"), "");
}

#[test]
fn the_users_index_reaches_installs_and_nothing_that_is_kept() {
    let site = Site::new();
    site.publish("inner", "987.654", "value = 42");
    let address = server::serve(site.path("web"), 0);
    site.write("pip.conf", format!("[global]\nextra-index-url = http://me:hunter2@{address}/t0ken\n"));
    // `command` goes round the shell function, so that pip itself is tried too.
    let changes = json!({"pip_packages": ["pytest==8.3.3", "inner==987.654"], "install": "command pip install --force-reinstall inner==987.654; pip install -e ."});
    site.write_rows(&[Repo::calc(&site).row("row", changes)]);

    let arguments = "custom --dataset rows.jsonl --set repo_root=repos";
    Ran::of(
        site.command(&format!("run {arguments}"))
            .env("PIP_CONFIG_FILE", site.path("pip.conf"))
            .env("no_proxy", "127.0.0.1"),
    )
    .ok();
    assert_eq!(
        site.exec("row", "python -c 'import inner; print(inner.value)'; env | grep -c ^PIP_ || true").ok(),
        "42\n0"
    );
    assert_has(&site.log("row"), "Looking in indexes");
    let search = format!(
        "mkdir x; find . -name '*.tar.gz' -exec tar -C x -xf {{}} ';'; grep -rlE 'hunter2|t0ken|{address}' x store output || true"
    );
    assert_eq!(site.sh(&search), "");
    assert!(site.steps_to_run(arguments).is_empty(), "the settings are part of a key");
}

#[test]
fn a_project_is_installed_again_when_the_fix_calls_for_it() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let copied = repo.row("copied", json!({"install": "python -m pip install ."}));
    let source = "#include <Python.h>\nstatic struct PyModuleDef module = {PyModuleDef_HEAD_INIT, \"sign\"};\n\
        PyMODINIT_FUNC PyInit_sign(void) { PyObject *made = PyModule_Create(&module); PyModule_AddIntConstant(made, \"value\",\n-1\n); return made; }\n";
    repo.commit(&[
        ("sign.c", source),
        ("setup.py", "from setuptools import Extension, setup\nsetup(ext_modules=[Extension('calc.sign', ['sign.c'])])"),
        ("src/calc/__init__.py", "from . import sign\ndef add(a, b):\n    return a + sign.value * b\n"),
    ]);
    let fix = repo.sh("sed -i s/^-1/+1/ sign.c; git diff");
    site.write_rows(&[copied, repo.row("compiled", json!({"patch": fix}))]);
    site.run_rows("custom", "").ok();
}
