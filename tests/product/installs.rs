//! `create-venv` and `install-deps`.

use serde_json::json;

use crate::support::repo::Repo;
use crate::support::{Ran, Site, assert_has, server};

/// What `pip freeze` shows after an install with these parameters.
fn installed(site: &Site, more_steps: &str, with: &str) -> String {
    let pipeline = format!(
        "vars: {{repo_root: null}}\ndataset: {{id: id}}\nsteps:\n  select-conda: {{with: {{python: '3.11'}}}}\n  \
         create-venv: {{needs: select-conda}}\n  {more_steps}\n  install-deps: {{needs: create-venv, with: {with}}}\n  mark-status: {{}}\n"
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
fn includes_constraints_links_and_encodings_are_read_as_pip_reads_them() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let utf16: Vec<_> = "\u{feff}six==1.15.0\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    site.write("repos/test/calc/real/pins.txt", utf16);
    repo.sh("ln -s real ci; ln -s pins.txt real/link.txt");
    repo.commit(&[
        ("real/test.txt", "-c link.txt\n--requirement=../base.in\n"),
        ("base.in", "six \\\n  >=1.10\n"),
    ]);
    let read = "fetch-repo: {with: {repo: test/calc, root: repos, read: [ci/test.txt]}}";
    let with = "{requirements: [ci/test.txt], files: '${{ steps.fetch_repo.files }}'}";
    assert_eq!(installed(&site, read, with), "six==1.15.0");
}

#[test]
fn with_a_checkout_the_installer_reads_local_paths_too() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    site.publish("inner", "987.654", "");
    repo.sh("mkdir wheels; cp ../../../web/t0ken/inner/*.whl wheels");
    repo.commit(&[("requirements.txt", "--find-links wheels\ninner==987.654\n-e .\n")]);
    site.write_rows(&[repo.row("row", json!({"install": "true"}))]);
    site.write(
        "p.yaml",
        "extends: custom\nsteps: {install-deps/project: {with: {requirements: [requirements.txt]}}}",
    );
    site.run_rows("p.yaml", "--set pack=false").ok();
    site.exec("row", "python -c 'import inner'").ok();
}

#[test]
fn conda_supplies_the_programs_of_a_conda_file_and_the_index_its_python_packages() {
    let site = Site::new();
    // PyPI has an unrelated `jq`, and no `yaml`.
    site.write(
        "env.yml",
        "dependencies: [python=3.8, six=1.15, jq, yaml, c-compiler, prebake-no-such-package]",
    );
    assert_eq!(installed(&site, "", "{environment: !file env.yml}"), "six==1.15.0");
    assert_eq!(site.exec("row", "type -P jq; echo [7] | jq .[0]").ok(), "/opt/prebake/python/bin/jq\n7");
    assert_has(&site.log("row"), "so they are left out: prebake-no-such-package");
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
