//! `run`, `grade` and `serve` judge one environment by one set of rules, and blame the right side.

use serde_json::{Value, json};

use crate::support::client::Client;
use crate::support::repo::{BUGGY, Repo};
use crate::support::{Site, assert_has, quick};

const FIXING: &str = "sed -i s/-/+/ add.sh";
const HARMLESS: &str = "echo text > README";

/// A site with the row `a`, and the pipeline `p.yaml`, which changes the quick one.
fn site_with(row: Value, pipeline: &str) -> Site {
    let site = quick::site_with(&[quick::row("a", row)]);
    site.write("p.yaml", format!("extends: quick.yaml\n{pipeline}"));
    site
}

fn rewards<const N: usize>(site: &Site, scripts: [&str; N]) -> [Value; N] {
    let mut client = Client::new(site);
    scripts.map(|script| client.rollout("a", script)["reward"].take())
}

fn write_predictions(site: &Site, ids: &[&str], patch: &str) {
    let predictions = ids.iter().map(|id| json!({"instance_id": id, "model_patch": patch}));
    site.write("preds.json", Value::from_iter(predictions).to_string());
}

fn fix() -> String {
    quick::row("a", json!({}))["patch"].as_str().unwrap().to_owned()
}

#[test]
fn a_side_branch_is_no_part_of_the_environment_and_its_status_blames_no_patch() {
    let steps = format!(
        "steps:
  shell/fixed: {{needs: shell/own, with: {{run: '{FIXING}'}}}}
  shell/report: {{needs: shell/fixed, with: {{run: 'echo status=no_licence >> $PREBAKE_OUTPUT'}}}}"
    );
    let site = site_with(json!({}), &steps);
    site.prebake("run p.yaml");
    assert_eq!(site.statuses(), json!({"no_licence": ["a"]}));
    assert_eq!(site.exec("a", "sh add.sh 1 2").ok(), "-1");
    assert_eq!(rewards(&site, [HARMLESS, FIXING]), [0, 1]);
    assert_has(&site.prebake("grade p.yaml --predictions gold --output-dir graded").ok(), "1 resolved");

    site.prebake("cache bundle --to a.bundle --status no_licence").ok();
    site.sh("rm -r store output");
    site.prebake("cache unbundle a.bundle").ok();
    assert_eq!(rewards(&site, [HARMLESS, FIXING]), [0, 1]);
}

#[test]
fn a_pipeline_can_name_its_environment() {
    let steps = "provides: shell/side
steps:
  evaluate: null
  shell/side: {needs: shell/deps, with: {run: 'echo side > id'}}";
    let site = site_with(json!({}), steps);
    site.prebake("run p.yaml").ok();
    assert_eq!(site.exec("a", "cat id").ok(), "side");

    site.write("built.yaml", "extends: demo\nsteps: {evaluate: null}");
    site.prebake("check built.yaml").ok();
}

#[test]
fn every_command_uses_the_backend_that_validated() {
    let pipeline = "steps:\n  evaluate: {environment: {environment_class: local}}";
    let site = site_with(json!({"test_cmd": "echo \"in $PWD.\"; sh test.sh"}), pipeline);
    site.prebake("run p.yaml").ok();
    let served = Client::new(&site).rollout("a", FIXING)["output"].to_string();
    site.prebake("grade p.yaml --predictions gold --output-dir graded").ok();
    for output in [served, site.read("graded/a/test_output.txt"), site.exec("a", "pwd").ok()] {
        assert_has(&output, "/store/v1/tmp/");
    }
}

#[test]
fn a_verdict_is_earned_again_when_a_limit_changes() {
    let site = site_with(json!({}), "");
    site.prebake("run p.yaml").ok();
    assert_eq!(site.steps_to_run("p.yaml"), [""; 0]);
    assert_eq!(site.steps_to_run("p.yaml --environment limits.memory=1G"), ["evaluate"]);
    site.write_rows(&[quick::row("a", json!({"limit": 599}))]);
    assert_eq!(site.steps_to_run("p.yaml"), ["evaluate"]);
}

#[test]
fn code_that_imitates_a_failure_of_the_host_earns_0() {
    let site = site_with(json!({"limit": 3}), "");
    site.prebake("run p.yaml").ok();
    let imitations = [
        "echo 'echo write error: Disk quota exceeded >&2; kill $PPID' > add.sh",
        "echo 'kill -9 -1' > add.sh",
        "echo 'sleep 1000' > add.sh",
    ];
    assert_eq!(rewards(&site, imitations), [0, 0, 0]);
}

#[test]
fn a_run_that_the_host_killed_is_made_again_and_is_never_a_verdict() {
    // Only the local backend lets a run see the marks. Each mark has one run killed.
    let marks = Site::new();
    let folder = marks.path("").display().to_string();
    let command = format!("for mark in {folder}/*; do rmdir $mark && kill -9 $$; done; sh test.sh");
    let site = site_with(json!({"test_cmd": command}), "environment: {environment_class: local}");
    marks.sh("mkdir 1");
    site.prebake("run p.yaml").ok();

    write_predictions(&site, &["a"], &fix());
    let grade = || site.prebake("grade p.yaml --predictions preds.json --output-dir graded");
    marks.sh("mkdir {1..4}");
    assert_has(&grade().exits(1).err, "1 row could not be judged");
    assert_eq!(site.json("graded/summary.json")["infra_failure_ids"], json!(["a"]));
    marks.sh("mkdir 1");
    assert_has(&grade().ok(), "1 resolved");
    assert_eq!(marks.sh("ls"), "");
}

#[test]
fn passed_needs_a_fail_to_pass_test_that_fails_without_the_fix() {
    let lists = "steps:\n  evaluate: {with: {pass_to_pass: \"${{ row.PASS_TO_PASS }}\"}}";
    let site = site_with(json!({}), lists);
    site.write_rows(&[
        quick::row("a", json!({"FAIL_TO_PASS": ["zero"], "PASS_TO_PASS": []})),
        quick::row("a-swapped", json!({"FAIL_TO_PASS": ["zero"], "PASS_TO_PASS": ["sum"]})),
    ]);
    site.prebake("run p.yaml").exits(1);
    assert_eq!(site.statuses(), json!({"vacuous": ["a", "a-swapped"]}));
    assert_eq!(rewards(&site, [HARMLESS, FIXING]), [0, 0]);
}

#[test]
fn a_shard_counts_only_the_reports_of_its_own_predictions() {
    let site = quick::site_with(&["a", "b"].map(|id| quick::row(id, json!({}))));
    let grade = |options: &str| {
        site.prebake(&format!("grade quick.yaml --predictions preds.json {options}")).ok();
        let summary = site.json("output/summary.json");
        ["resolved", "unresolved", "incomplete"].map(|list| summary[format!("{list}_instances")].clone())
    };
    write_predictions(&site, &["a", "b"], &fix());
    assert_eq!(grade(""), [2, 0, 0]);
    write_predictions(&site, &["a", "b"], &fix().replace("+ $2", "* $2"));
    assert_eq!(grade("--shard 1/2"), [0, 1, 1]);
    assert_eq!(grade("--shard 2/2"), [0, 2, 0]);
}

#[test]
fn grade_replaces_no_file_of_another_tool() {
    let site = site_with(json!({}), "");
    for file in ["summary.json", "a/report.json", "a/test_output.txt", "a/patch.diff", "a/run_instance.log"] {
        let theirs = r#"{"schema_version": 2, "a": {"resolved": true}}"#;
        site.write(&format!("output/{file}"), theirs);
        assert_has(&site.prebake("grade p.yaml --predictions gold").exits(2).err, file);
        assert_eq!(site.read(&format!("output/{file}")), theirs);
        site.sh("rm -r output");
    }
}

#[test]
fn right_fixes_earn_1_and_wrong_ones_0_under_the_projects_own_settings() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let tests = "import unittest, pytest\nfrom calc import add\n\n\
        @pytest.mark.parametrize('name', ['a b', 'é - ]', 'x::y'])\ndef test_odd(name):\n    assert add(1, 0) == 1\n\n\
        class T(unittest.TestCase):\n    def test_table(self):\n        for b in 2, 5:\n            \
        with self.subTest(b=b):\n                self.assertEqual(add(1, b), 1 + b)\n";
    repo.commit(&[("tests/test_calc.py", tests)]);
    let settings = [
        ("colour", "--color=yes -p no:subtests"),
        ("floor", "--cov=calc --cov-fail-under=100 -p no:subtests"),
        ("xdist", "-n 2 -p no:subtests"),
        ("subtests", ""),
    ];
    let rows = settings.map(|(id, options)| {
        let odd = ["a b", r"\xe9 - ]", "x::y"].map(|name| format!("tests/test_calc.py::test_odd[{name}]"));
        let changes = json!({
            "pip_packages": ["pytest==8.3.3", "pytest-cov==5.0.0", "pytest-xdist==3.6.1", "pytest-subtests==0.14.2"],
            "test_cmd": format!("pytest -rA {options}"),
            "FAIL_TO_PASS": ["tests/test_calc.py::T::test_table"], "PASS_TO_PASS": odd,
        });
        repo.row(id, changes)
    });
    site.write_rows(&rows);
    site.run_rows("custom", "--set pack=false").ok();
    let mut client = Client::new(&site);
    for (id, _) in settings {
        for (sum, reward) in [("b + a", 1), ("a + b % 5", 0)] {
            let code = BUGGY.replace("a - b", sum);
            let graded = client.rollout(id, &format!("echo '{code}' > src/calc/__init__.py"));
            assert_eq!(graded["reward"], reward, "{id}: {graded:#}");
        }
    }
}
