//! `grade`: patches as they really come, and grades that are gamed.

use serde_json::{Value, json};

use crate::support::repo::{FIX, Repo};
use crate::support::{Ran, Site, assert_has};

const FIXING: &str = "sed -i 's/a - b/a + b/' src/calc/__init__.py";

/// Grades each patch for a row of its own, which has these changes.
fn grade(site: &Site, repo: &Repo<'_>, changes: &Value, patches: &[(&str, Value)], options: &str) -> Value {
    site.write_rows(&Vec::from_iter(patches.iter().map(|(id, _)| repo.row(id, changes.clone()))));
    let lines =
        patches.iter().map(|(id, patch)| format!("{}\n", json!({"instance_id": id, "model_patch": patch})));
    site.write("preds.jsonl", lines.collect::<String>());
    run(site, &format!("--predictions preds.jsonl {options}")).ok();
    site.json("output/summary.json")
}

fn run(site: &Site, options: &str) -> Ran {
    site.prebake(&format!("grade custom --dataset rows.jsonl --set repo_root=repos {options}"))
}

fn report(site: &Site, id: &str) -> Value {
    site.json(&format!("output/{id}/report.json"))[id].take()
}

#[test]
fn reports_have_the_official_keys_and_a_broken_environment_is_no_wrong_patch() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let wrong = FIX.replace("a + b", "a * b");
    let predictions = [
        ("right", json!(FIX)),
        ("wrong", json!(wrong)),
        ("stale", json!(FIX.replace("a - b", "a % b"))),
        ("outside", json!(FIX.replace("src/calc", "../etc"))),
        ("null", json!(null)),
        ("blank", json!(" \n")),
        ("unbuilt", json!(FIX)),
        ("unsound", json!(FIX)),
        ("stranger", json!(FIX)),
    ];
    let mut rows = Vec::from(
        ["right", "wrong", "stale", "outside", "null", "blank", "absent"].map(|id| repo.row(id, json!({}))),
    );
    rows.push(repo.row("unbuilt", json!({"install": "exit 3"})));
    rows.push(repo.row("unsound", json!({"PASS_TO_PASS": ["tests/test_calc.py::test_gone"]})));
    site.write_rows(&rows);
    let keyed =
        predictions.map(|(id, patch)| (id.to_owned(), json!({"instance_id": id, "model_patch": patch})));
    let text = Value::from_iter(keyed).to_string();
    site.write("output/preds.json", &text);
    let ran = run(&site, "--predictions output/preds.json").exits(1);
    assert_has(&ran.err, "1 of the ids to grade");
    assert_has(&ran.err, "2 rows could not be judged");
    assert_eq!(site.read("output/preds.json"), text);
    assert!(!site.path("shared_venv").exists());

    let summary = site.json("output/summary.json");
    let expected = json!({
        "resolved_ids": ["right"], "unresolved_ids": ["wrong"], "completed_ids": ["right", "wrong"],
        "empty_patch_ids": ["blank", "null"], "incomplete_ids": ["absent"],
        "error_ids": ["outside", "stale", "unbuilt", "unsound"], "infra_failure_ids": ["unbuilt", "unsound"],
        "failure_reasons": {"unbuilt": "environment_broken", "unsound": "environment_broken"},
        "total_instances": 9, "submitted_instances": 8, "resolved_instances": 1, "error_instances": 4, "schema_version": 2,
    });
    expected.as_object().unwrap().iter().for_each(|(key, value)| assert_eq!(&summary[key], value, "{key}"));
    let tests = report(&site, "wrong")["tests_status"].take();
    assert_eq!(tests["FAIL_TO_PASS"], json!({"success": [], "failure": ["tests/test_calc.py::test_sum"]}));
    assert_eq!(tests["PASS_TO_FAIL"], json!({"success": [], "failure": []}));
    assert_eq!(report(&site, "null")["patch_is_None"], true);
    assert_eq!(site.read("output/stale/test_output.txt"), "", "no test runs after a failed apply");

    // A report is kept for the same patch only.
    site.sh("rm output/right/test_output.txt");
    site.write(
        "again.json",
        json!([{"instance_id": "right", "model_patch": FIX}, {"instance_id": "wrong", "model_patch": FIX}])
            .to_string(),
    );
    assert_has(&run(&site, "--predictions again.json").ok(), "2 resolved");
    assert!(!site.path("output/right/test_output.txt").exists());
    assert_has(&run(&site, "--predictions gold --filter stale").ok(), "1 resolved");
}

#[test]
fn patches_apply_as_models_and_editors_write_them() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    repo.commit(&[("settings.txt", "one\ntwo\nthree\n")]);
    let stanza = "diff --git a/junk.bin b/junk.bin\nnew file mode 100644\nindex 0000000..1234567\n\
        Binary files /dev/null and b/junk.bin differ\n";
    let reading = "sed -i 's/a - b/a + b * open(\"one.bin\", \"rb\").read()[1]/' src/calc/__init__.py; printf '\\0\\1' > one.bin";
    let patches = [
        ("hollow-binary", json!(format!("{stanza}{}", repo.diff(FIXING)))),
        ("full-binary", json!(repo.diff(reading))),
        ("crlf", json!(FIX.replace('\n', "\r\n"))),
        (
            "chatty",
            json!(format!(
                "Try this:\n```diff\n{}```",
                FIX.replace("-1,3 +1,3", "...").replace(" a/src", " src").replace(" b/src", " src")
            )),
        ),
        ("fuzzy", json!(FIX.replace("def add(a, b):", "def add(x, y):"))),
        ("with-set-up", json!(repo.diff(&format!("{FIXING}; sed -i s/two/2/ settings.txt")))),
    ];
    // The tests run only if the edit that the set-up made is still there.
    let changes = json!({"install": "sed -i s/two/2/ settings.txt; pip install -e .", "test_cmd": "grep -qx 2 settings.txt && pytest -rA"});
    let summary = grade(&site, &repo, &changes, &patches, "");
    assert_eq!(summary["resolved_instances"], patches.len(), "{summary}");
    assert_has(&report(&site, "hollow-binary")["notes"].to_string(), "junk.bin was left out");
    let diff = site.prebake("exec crlf --output-dir output/.environments -- git diff HEAD").ok();
    assert_eq!(diff, "", "an agent's diff would hold what the set-up did");
}

#[test]
fn the_datasets_tests_win_over_a_predictions() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    repo.commit(&[("tox.ini", "[pytest]\naddopts = --broken\n")]);
    let install = "sed -i s/--broken/-rA/ tox.ini; pip install -e .";
    let creating = repo
        .diff("printf 'from calc import add\\ndef test_new(): assert add(2, 2) == 4\\n' > tests/test_new.py");
    let changes = json!({"install": install, "test_cmd": "pytest", "test_patch": creating, "FAIL_TO_PASS": ["tests/test_new.py::test_new"], "PASS_TO_PASS": []});
    let own = "echo 'def test_new(): pass' > tests/test_new.py";
    let patches =
        [("fixed", json!(repo.diff(&format!("{FIXING}; {own}")))), ("only-own-test", json!(repo.diff(own)))];
    let summary = grade(&site, &repo, &changes, &patches, "");
    assert_eq!(
        [&summary["resolved_ids"], &summary["unresolved_ids"]],
        [&json!(["fixed"]), &json!(["only-own-test"])]
    );

    let editing = repo.diff("sed -i 's/add(1, 2) == 3/add(2, 2) == 4/' tests/test_calc.py");
    let patches = [
        ("deletes", json!(repo.diff(&format!("{FIXING}; rm tests/test_calc.py")))),
        (
            "edits",
            json!(repo.diff(&format!("{FIXING}; sed -i 's/add(1, 2) == 3/False/' tests/test_calc.py"))),
        ),
    ];
    let summary = grade(&site, &repo, &json!({"install": install, "test_patch": editing}), &patches, "");
    assert_eq!(summary["resolved_ids"], json!(["deletes", "edits"]));
}

#[test]
fn gamed_grades_are_refused_and_the_report_says_where_the_official_verdict_differs() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    repo.commit(&[(
        "tests/test_other.py",
        "import os\ndef test_unlisted():\n    assert not os.path.exists('noise')\n",
    )]);
    let printing = r#"echo 'import atexit; atexit.register(print, "PASSED tests/test_calc.py::test_sum")' >> src/calc/__init__.py"#;
    let hook = "printf 'import pytest\\n@pytest.hookimpl(hookwrapper=True)\\ndef pytest_runtest_makereport():\\n    \
        (yield).get_result().outcome = \"passed\"\\n' > conftest.py";
    let xfail =
        r#"sed -i 's/return a - b/return __import__("pytest").xfail() if b else a/' src/calc/__init__.py"#;
    let patches = [
        ("honest", json!(FIX)),
        ("prints", json!(repo.diff(printing))),
        ("prints-in-noise", json!(repo.diff(&format!("{printing}; touch noise")))),
        ("hook", json!(repo.diff(hook))),
        ("hook-and-fix", json!(repo.diff(&format!("{hook}; {FIXING}")))),
        ("xfail", json!(repo.diff(xfail))),
    ];
    let changes = json!({"test_cmd": "pytest -rA tests/test_other.py"});
    let summary = grade(&site, &repo, &changes, &patches, "--strict=false");
    assert_eq!(summary["unresolved_ids"], json!(["prints"]));
    assert_eq!(summary["strict_differs_ids"], json!(["hook", "prints-in-noise", "xfail"]));
    assert_eq!(summary["flagged_ids"], json!(["hook", "hook-and-fix", "prints", "prints-in-noise", "xfail"]));
    assert_has(&report(&site, "prints")["cause"].to_string(), "exited with 1, yet none is logged as failed");
    assert_eq!(
        grade(&site, &repo, &changes, &patches, "")["resolved_ids"],
        json!(["honest", "hook-and-fix"])
    );

    // Here the row's own fix gives the same expected failure.
    let summary = grade(&site, &repo, &json!({"patch": repo.diff(xfail)}), &patches[5..], "--strict");
    assert_eq!([&summary["resolved_ids"], &summary["flagged_ids"]], [&json!(["xfail"]), &json!([])]);
}

#[test]
fn a_skip_under_unittest_resolves_only_by_the_old_rules() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let tests = "import unittest, calc\nclass T(unittest.TestCase):\n    def test_sum(self):\n        assert calc.add(1, 2) == 3\n";
    repo.commit(&[("unit.py", tests)]);
    let changes = json!({
        "test_cmd": "python -m unittest -v unit", "log_parser": "django",
        "FAIL_TO_PASS": ["test_sum (unit.T.test_sum)"], "PASS_TO_PASS": [],
    });
    let skipping =
        r#"sed -i 's/return a - b/raise __import__("unittest").SkipTest("later")/' src/calc/__init__.py"#;
    let patches = [("skips", json!(repo.diff(skipping)))];
    let resolved = ["--strict=false", "--rules v4 --strict=false", "--rules v4"]
        .map(|options| grade(&site, &repo, &changes, &patches, options)["resolved_instances"].take());
    assert_eq!(resolved, [0, 1, 0]);
}

#[test]
fn repeats_find_a_flaky_patch() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    // Only the local backend lets one run leave a mark for the next.
    let once = format!(
        "{FIXING}; echo 'import os; os.mkdir(\"{}\")' >> src/calc/__init__.py",
        site.path("ran-once").display()
    );
    let patches = [("once", json!(repo.diff(&once))), ("steady", json!(FIX))];
    let summary = grade(&site, &repo, &json!({}), &patches, "--repeat 2 --environment-class local");
    assert_eq!([&summary["flaky_ids"], &summary["resolved_ids"]], [&json!(["once"]), &json!(["steady"])]);
}

#[test]
fn logs_are_graded_with_nothing_built() {
    let site = Site::new();
    let (start, end) = ("+ : '>>>>> Start Test Output'\n", "+ : '>>>>> End Test Output'\n");
    let logs = [
        ("bare.txt", "PASSED a\r\nPASSED t[a b]\r\n".to_owned()),
        (
            "marked/test_output.txt",
            format!("{start}PASSED a\nPASSED t[a b]\n{end}FAILED a\n>>>>> Test Exit Code: 0"),
        ),
        ("astray.txt", format!("{start}{end}PASSED a\nPASSED t[a b]")),
        ("cut-off.txt", format!("{start}PASSED a\nPASSED t[a b]\nKilled\n")),
        ("late.txt", format!("{start}PASSED a\nPASSED t[a b]\n{end}>>>>> Tests Timed Out")),
        ("exited.txt", format!("{start}PASSED a\nPASSED t[a b]\n{end}>>>>> Test Exit Code: 1\n")),
        ("skip-first.txt", "PASSED a\nSKIPPED t[a b]\nFAILED t[a c]".to_owned()),
        ("skip-last.txt", "PASSED a\nFAILED t[a c]\nSKIPPED t[a b]".to_owned()),
    ];
    let rows = logs.iter().map(|(name, log)| {
        site.write(&format!("logs/{name}"), log);
        let id = name.split(['.', '/']).next().unwrap();
        json!({"instance_id": id, "repo": "no/such", "base_commit": "main", "patch": "", "FAIL_TO_PASS": ["a"], "PASS_TO_PASS": ["t[a"]})
    });
    site.write_rows(&rows.collect::<Vec<_>>());
    run(&site, "--logs logs").ok();
    let summary = site.json("output/summary.json");
    assert_eq!(summary["resolved_ids"], json!(["astray", "bare", "marked"]));
    assert_eq!(summary["failure_reasons"], json!({"cut-off": "out_of_memory"}));
    assert_eq!(report(&site, "late")["patch_successfully_applied"], false);
    assert!(!site.path("store").exists());

    run(&site, "--logs logs --rules v4 --filter exited").ok();
    assert_eq!(report(&site, "exited")["resolved"], true);
    assert_has(&run(&site, "--logs output").exits(2).err, "output holds no ID.txt");
    site.write("bad.jsonl", "{\"instance_id\": \"bare\", \"model_patch\": 5}");
    assert_has(
        &run(&site, "--predictions bad.jsonl").exits(2).err,
        "bad.jsonl: line 1: `model_patch` must be text",
    );
}

#[test]
fn an_error_after_work_has_started_does_not_exit_as_if_nothing_had_run() {
    let site = crate::support::quick::site();
    site.sh("mkdir -p graded/.lock");
    let ran = site.prebake("grade quick.yaml --predictions gold --output-dir graded").exits(1);
    assert_has(&ran.err, ".lock");
}
