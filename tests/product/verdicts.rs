//! Each status, earned by a row that deserves it.

use serde_json::json;

use crate::support::repo::{BUGGY, FIX, Repo, TESTS};
use crate::support::{Site, assert_has, processes_with};

#[test]
fn each_row_gets_its_own_status_and_cause() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let (sum, zero) = ("tests/test_calc.py::test_sum", "tests/test_calc.py::test_zero");
    let rows = [
        repo.row("sound", json!({})),
        repo.row("partly-needless", json!({"FAIL_TO_PASS": [sum, zero]})),
        repo.row("wrong-fix", json!({"patch": FIX.replace("a + b", "a * b + a * (1 - b)")})),
        repo.row("gone", json!({"PASS_TO_PASS": [zero, "tests/test_calc.py::test_gone[]"]})),
        repo.row("needless", json!({"FAIL_TO_PASS": [zero]})),
        repo.row("no-install", json!({"install": "echo 'error: no compiler'; exit 3"})),
        repo.row("no-commit", json!({"base_commit": "1".repeat(40)})),
        repo.row("no-package", json!({"version": "2", "pip_packages": ["--index-url=http://127.0.0.1:1"]})),
        repo.row("stale-fix", json!({"patch": FIX.replace("a - b", "a % b")})),
        repo.row("python-2", json!({"version": "3", "python_version": "2.7"})),
    ];
    site.write_rows(&rows);
    let ran = site.run_rows("custom", "").exits(1);
    let expected = json!({
        "passed": ["partly-needless", "sound"],
        "failed": ["gone", "wrong-fix"],
        "vacuous": ["needless"],
        "setup_error": ["no-commit", "no-install", "no-package", "stale-fix"],
        "unsupported": ["python-2"],
    });
    assert_eq!(site.statuses(), expected);
    for line in [
        "failed wrong-fix: 1 of FAIL_TO_PASS failed (tests/test_calc.py::test_sum)\n    see output/wrong-fix/wrong-fix.debug.log",
        "failed gone: 1 of PASS_TO_PASS missing from the log (tests/test_calc.py::test_gone[])",
        "setup_error no-install: install-deps/project: installing the project exited with 3: error: no compiler",
        "has no commit 1111111",
        "setup_error no-package: install-deps: \"--index-url=http://127.0.0.1:1\" is not a requirement",
        "setup_error stale-fix: evaluate: `patch` does not apply",
        "10 rows: 2 passed, 2 failed, 4 setup_error, 1 unsupported, 1 vacuous",
    ] {
        assert_has(&ran.out, line);
    }
    assert_has(&site.log("partly-needless"), "1 of FAIL_TO_PASS pass without the fix");
    let pred = site.json("output/gone/gone.pred");
    assert_eq!([&pred["reward"], &pred["f2p"], &pred["p2p"]], [&json!(0), &json!(1.0), &json!(0.5)]);
    assert_has(&site.read("output/no-install/exception.log"), "no compiler");
    assert!(!site.path("output/gone/exception.log").exists());

    site.write_rows(&[repo.row("no-install", json!({}))]);
    site.run_rows("custom", "").ok();
    assert!(!site.path("output/no-install/exception.log").exists());
    assert_eq!(site.statuses()["passed"], json!(["no-install", "partly-needless", "sound"]));
}

#[test]
fn tests_that_hang_time_out_and_leave_no_process() {
    let site = Site::new();
    let command = "echo begun; setsid sleep 70001 & sleep 70001; pytest";
    site.write_rows(&[Repo::calc(&site).row("hangs", json!({"test_cmd": command}))]);
    assert_has(
        &site.run_rows("custom", "--set eval_timeout=3").exits(1).out,
        "timeout hangs: evaluate: the tests: timed out after 3 s",
    );
    assert_eq!(site.json("output/hangs/hangs.pred")["test_out"], "begun\n");
    assert_eq!(processes_with("70001"), 0);
}

#[test]
fn repeats_that_disagree_are_flaky() {
    let site = Site::new();
    // Only the local backend lets one run leave a mark for the next.
    let command = format!("mkdir {} && pytest -rA", site.path("ran-once").display());
    site.write_rows(&[Repo::calc(&site).row("once", json!({"test_cmd": command}))]);
    site.run_rows("custom", "--set repeat=2 --environment-class local").exits(1);
    assert_eq!(site.statuses(), json!({"flaky": ["once"]}));
}

#[test]
fn the_test_patch_wins_over_the_fix_and_its_names_stay_text() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let file = "tests/test_$(touch owned) it's.py";
    let creating = |text: &str| {
        format!("--- /dev/null\n+++ b/{file}\t\n@@ -0,0 +1,2 @@\n+from calc import add\n+{text}\n")
    };
    let changes = json!({
        "patch": format!("{FIX}{}", creating("raise SystemExit")),
        "test_patch": creating("def test_new(): assert add(2, 2) == 4 and not __import__('os').path.exists('owned')"),
        "FAIL_TO_PASS": json!([format!("{file}::test_new")]).to_string(),
        "PASS_TO_PASS": "[]",
    });
    site.write_rows(&[repo.row("{{ 1 + 1 }} $HOME", changes)]);
    site.run_rows("custom", "").ok();
    assert_eq!(site.statuses(), json!({"passed": ["{{ 1 + 1 }} $HOME"]}));
}

#[test]
fn a_patch_that_is_the_bug_leaves_no_trace_of_the_healthy_code() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    repo.commit(&[("src/calc/__init__.py", &BUGGY.replace("a - b", "a + b")), ("tests/test_calc.py", TESTS)]);
    let bug = FIX.replace("-    return a - b\n+    return a + b", "-    return a + b\n+    return a - b");
    site.write_rows(&[repo.row("smith", json!({"patch": bug, "base_commit": null}))]);
    site.run_rows("custom", "--set patch_is_bug=true").ok();
    let search = "calc; git rev-list --all --count; git cat-file --batch-all-objects --batch | grep -ac 'a + b' || true";
    assert_eq!(site.exec("smith", search).ok(), "1\n1\n0");
}
