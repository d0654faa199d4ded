//! The shipped spec of `swe-smith`, for the profiles whose published lock is not enough. A small project stands in for
//! each profile's repository.

use serde_json::{Value, json};

use crate::support::repo::{BUGGY, PYPROJECT, Repo, TESTS};
use crate::support::{Site, assert_has};

const PYTEST_PINS: [&str; 3] = ["iniconfig==2.0.0", "pluggy==1.5.0", "pytest==8.3.3"];

/// Runs one row of `profile`, which must pass. Its published lock has `PYTEST_PINS` and `pins`. `check` is the body of
/// a test in its PASS_TO_PASS, and `overrides` changes its spec.
fn assert_row_passes(profile: &str, pins: &[&str], check: &str, overrides: &str) {
    let site = Site::new();
    let name = format!("swesmith/{profile}");
    let mirror = Repo::new(&site, &name);
    mirror.commit(&[
        ("pyproject.toml", PYPROJECT),
        ("src/calc/__init__.py", &BUGGY.replace("a - b", "a + b")),
        ("tests/test_calc.py", TESTS),
        ("tests/test_environment.py", &format!("def test_environment():\n    {check}\n")),
    ]);
    site.write_rows(&[json!({
        "instance_id": format!("{profile}.func_basic__one"),
        "patch": mirror.diff("sed -i 's/a + b/a - b/' src/calc/__init__.py"),
        "FAIL_TO_PASS": ["tests/test_calc.py::test_sum"],
        "PASS_TO_PASS": ["tests/test_environment.py::test_environment"],
    })]);

    let pins = [&PYTEST_PINS[..], pins].concat().join("\n  - ");
    let lock = format!("dependencies:\n- python=3.11.9=h1_0\n- pip:\n  - {pins}\n");
    let commit = Repo::new(&site, "SWE-bench/SWE-smith-envs")
        .commit(&[(&format!("env/{profile}/sweenv_{profile}.yml"), &lock)]);
    let entry = format!("{{match: {{profile: {profile}}}, set: {{python: '3.11', {overrides}}}}}");
    site.write(
        "p.yaml",
        format!(
            "extends: swe-smith\nvars: {{envs_commit: '{commit}'}}\ntables: {{spec: {{entries: [{entry}]}}}}"
        ),
    );
    assert_has(&site.run_rows("p.yaml", "--set pack=false").ok(), "1 passed");
}

/// Asserts that the expression `condition` is true for each of `profiles`. The step `refuse` prints its value, so
/// nothing is installed.
fn assert_spec(profiles: &[&str], condition: &str) {
    let site = Site::new();
    let row = |profile: &&str| json!({"instance_id": format!("{profile}.one"), "patch": "", "FAIL_TO_PASS": [], "PASS_TO_PASS": []});
    let rows: Vec<Value> = profiles.iter().map(row).collect();
    site.write_rows(&rows);
    let reason = format!("${{{{ 'holds' if ({condition}) else 'does not hold' }}}}");
    // A table may have no key that nothing reads, so the condition of the step still names `unsupported`.
    let refuse = json!({"if": "true or spec.unsupported is defined", "with": {"reason": reason}});
    site.write("p.yaml", format!("extends: swe-smith\nsteps: {{refuse: {refuse}}}"));
    let ran = site.run_rows("p.yaml", "--set pack=false").exits(1);
    for profile in profiles {
        assert_has(&ran.out, &format!("unsupported {profile}.one: refuse: holds"));
    }
}

#[test]
fn dataset_gets_the_packages_that_its_lock_lacks() {
    assert_row_passes("pudo__dataset.5c2dc8d3", &[], "import packaging, tomli, typing_extensions", "");
}

#[test]
fn word_cloud_does_not_get_the_healthy_release_in_its_lock() {
    assert_row_passes(
        "amueller__word_cloud.ec24191c",
        &["packaging==24.1", "wordcloud==1.9.4"],
        "import importlib.util; assert importlib.util.find_spec('wordcloud') is None",
        "",
    );
}

#[test]
fn pandas_has_its_version_although_its_mirror_has_no_tags() {
    assert_row_passes(
        "pandas-dev__pandas.95280573",
        &["packaging==24.1"],
        "import runpy; assert runpy.run_path('_version_meson.py')['__version__'].startswith('3.0.0.dev0+')",
        "install: 'pip install --no-deps -e .'",
    );
}

#[test]
fn paramiko_has_a_locale_whose_dates_are_not_ascii() {
    assert_row_passes(
        "paramiko__paramiko.23f92003",
        &["packaging==24.1"],
        "import locale, time; locale.setlocale(locale.LC_TIME, 'ru_RU.utf8'); assert not time.strftime('%b').isascii()",
        "",
    );
}

#[test]
fn large_profiles_list_the_packages_that_their_locks_lack() {
    assert_spec(&["dask__dask.5f61e423"], "'graphviz==' in (spec.pip | join(' '))");
    assert_spec(&["modin-project__modin.8c7799fd"], "'modin-spreadsheet==' in (spec.pip | join(' '))");
    assert_spec(&["stanfordnlp__string2string.c4a72f59"], "'numpy==' in (spec.pip | join(' '))");
}

#[test]
fn pydantic_gets_its_own_dependencies_and_no_release_of_itself() {
    let profile = ["pydantic__pydantic.acb0f10f"];
    assert_spec(&profile, "not spec.published and 'pydantic-core==2.30.0' in spec.pip");
    // Any other name with `pydantic` in it is the project, or a package that depends on it.
    assert_spec(&profile, "'pydantic' not in (spec.pip | join(' ') | replace('pydantic-core', ''))");
}

#[test]
fn profiles_that_compile_an_extension_ask_for_a_compiler() {
    let profiles = [
        "amueller__word_cloud.ec24191c",
        "life4__textdistance.c3aca916",
        "modin-project__modin.8c7799fd",
        "pallets__markupsafe.620c06c9",
        "stanfordnlp__string2string.c4a72f59",
        "tornadoweb__tornado.d5ac65c1",
    ];
    assert_spec(&profiles, "'gcc' in spec.tools");
}

#[test]
fn autograd_starts_no_worker_that_its_parser_cannot_read() {
    assert_spec(&["HIPS__autograd.ac044f0d"], "'--maxprocesses=10' in spec.test");
}
