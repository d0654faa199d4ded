//! The pipeline `swe-rebench`, on rows of each shape that the dataset's own builders take.

use serde_json::{Value, json};

use crate::support::repo::{Repo, TESTS};
use crate::support::{Site, assert_has};

/// A row whose PASS_TO_PASS test runs the Python statement `check`. `config` is laid over a usual `install_config`.
fn row(site: &Site, repo: &Repo<'_>, id: &str, check: &str, config: Value) -> Value {
    site.write("tests.py", format!("{TESTS}\ndef test_recipe():\n    {check}\n"));
    let test_patch = repo.diff(&format!("cp {} tests/test_calc.py", site.path("tests.py").display()));
    let mut whole_config = json!({
        "python": 3.11, "pip_packages": ["pytest==8.3.3"], "install": "pip install -e .",
        "test_cmd": "pytest -rA --tb=line", "log_parser": "parse_log_pytest", "env_yml_path": null,
    });
    whole_config.as_object_mut().unwrap().extend(config.as_object().unwrap().clone());
    let listed = ["tests/test_calc.py::test_recipe"];
    repo.row(id, json!({"test_patch": test_patch, "PASS_TO_PASS": listed, "install_config": whole_config}))
}

fn assert_all_pass(site: &Site, rows: &[Value]) {
    site.write_rows(rows);
    site.run_rows("swe-rebench", "--set pack=false").ok();
    assert_eq!(site.statuses()["passed"].as_array().unwrap().len(), rows.len());
}

#[test]
fn all_requirement_files_are_installed_from_the_setup_commit_and_missing_ones_are_empty() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let check = "import os, six, idna, toml; assert os.path.exists('made') and \
        (six.__version__, idna.__version__, toml.__version__, os.environ['MODE']) == ('1.15.0', '3.4', '0.10.1', 'x')";
    let config = json!({
        "packages": "requirements.txt", "reqs_path": ["gone.txt", "ci/test.txt", "more.txt"],
        "pip_packages": ["pytest==8.3.3 \"toml<0.10.2\""], "eval_commands": ["export MODE=x"],
        "pre_install": ["apt-get update && apt-get install -y gcc", "export NAME=made"],
        "install": "pip install -e . && touch $NAME",
    });
    let mut row = row(&site, &repo, "row", check, config);
    let later = repo.commit(&[
        ("ci/test.txt", "-r base.txt\n-r gone.txt\n"),
        ("ci/base.txt", "six==1.15.0\n"),
        ("more.txt", "idna==3.4\n"),
    ]);
    row["environment_setup_commit"] = later.into();
    assert_all_pass(&site, &[row]);
    assert_has(&site.log("row"), "left out: apt-get install -y gcc");
}

#[test]
fn packages_that_conda_installed_get_their_versions_from_the_row_or_the_repository() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    repo.commit(&[("environment.yml", "dependencies:\n  - python=3.11\n  - six=1.15\n")]);
    let check = "import six; assert six.__version__ == '1.15.0'";
    // The project has another name than its repository, and must not be cloned from this URL.
    let freeze =
        "six @ file:///croot/six_1/work\n-e git+https://example.invalid/test/calc.git@abc#egg=calculator\n";
    let from_file = json!({"packages": "environment.yml"});

    let mut frozen = row(&site, &repo, "frozen", check, from_file);
    frozen["requirements"] = freeze.into();
    let mut exported = row(&site, &repo, "exported", check, json!({"python": "3.9"}));
    exported["requirements"] = format!("{freeze}prebake-no-such-binding==3.4.2\n").into();
    exported["environment"] = "dependencies:\n- python=3.11.9=h1_0\n- six=1.15.0=pyh9f0ad1d_0\n\
        - libprebake-no-such-binding=3.4.2=h1_0\n"
        .into();
    let named = row(&site, &repo, "named", check, json!({"packages": "six=1.15"}));
    assert_all_pass(&site, &[frozen, exported, named]);
    assert_has(&site.log("exported"), "so they are left out: prebake-no-such-binding==3.4.2");
    assert_has(&site.exec("exported", "python -V").ok(), "3.11.");
}

#[test]
fn a_row_of_v2_is_built_as_its_dockerfile_says() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    repo.commit(&[("tests/helper.py", "raise SystemExit('the test command got more files')")]);
    let config = json!({
        "python": null, "pip_packages": null, "base_image_name": "python_base_311",
        "install": ["cd /tmp", "apt-get install -y gcc", "false", "pip install -q -e /calc", "touch made"],
        "test_cmd": "cd /calc && pytest -rA tests/test_calc.py",
    });
    let mut python = row(&site, &repo, "python", "import os; assert os.path.exists('made')", config);
    python["test_patch"] =
        (python["test_patch"].as_str().unwrap().to_owned() + &repo.diff("echo >> tests/helper.py")).into();
    python["created_at"] = 1_609_298_073_000_u64.into();
    python["language"] = "python".into();
    let mut other = row(&site, &repo, "c", "pass", json!({}));
    other["language"] = "c".into();
    let mut live = row(&site, &repo, "live", "pass", json!({}));
    live["install_config"] = Value::Null;
    site.write_rows(&[python, other, live]);

    let ran = site.run_rows("swe-rebench", "--set pack=false").exits(1);
    assert_eq!(site.statuses(), json!({"passed": ["python"], "unsupported": ["c", "live"]}), "{}", ran.out);
    let explain = |options: &str| {
        site.prebake(&format!(
            "explain swe-rebench install-deps --row python --dataset rows.jsonl --output-dir new {options}"
        ))
        .ok()
    };
    assert_has(&explain(""), "2026-03-01");
    assert!(!explain("--set cutoff=").contains("2026-03-01"));
}
