//! Rows that come with no FAIL_TO_PASS and no PASS_TO_PASS.

use serde_json::{Value, json};

use crate::support::repo::{BUGGY, FIX, Repo, TESTS};
use crate::support::{Site, assert_has, quick};

const SUM: &str = "tests/test_calc.py::test_sum";
const ZERO: &str = "tests/test_calc.py::test_zero";

const ODD_TESTS: &str = r#"
import datetime, os, pytest

@pytest.mark.parametrize("name", [os.urandom(8).hex(), str(datetime.datetime.utcnow().date())])
def test_name(name): pass

def test_broken(): assert False

@pytest.mark.parametrize("text", ["a b", "a c"])
def test_cut(text): assert text == "a c"

def test_prints(): print("PASSED tests/test_odd.py::test_made_up")
"#;

/// A row with neither list, and with `changes`.
fn unlisted(repo: &Repo<'_>, id: &str, changes: Value) -> Value {
    let mut row = repo.row(id, changes);
    row.as_object_mut().unwrap().retain(|column, _| !column.ends_with("_TO_PASS"));
    row
}

fn lists_of(site: &Site, id: &str) -> Value {
    site.json(&format!("output/{id}/{id}.lists.json"))
}

fn write_predictions(site: &Site, patches: &[(&str, &str)]) {
    let line = |(id, patch): &(&str, &str)| format!("{}\n", json!({"instance_id": id, "model_patch": patch}));
    site.write("preds.jsonl", patches.iter().map(line).collect::<String>());
}

#[test]
fn the_lists_are_computed_exported_and_graded_by() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    repo.commit(&[("tests/test_odd.py", ODD_TESTS)]);
    let harmless = FIX.replace("a + b", "a - b  # as before");
    let importing = repo.diff("echo 'import no_such_module' > tests/test_new.py");
    site.write_rows(&[
        unlisted(&repo, "fixed", json!({})),
        unlisted(&repo, "harmless", json!({"patch": harmless, "test_cmd": "pytest -rA -k zero"})),
        unlisted(&repo, "unfixed", json!({"patch": harmless})),
        unlisted(&repo, "unloadable", json!({"test_patch": importing})),
    ]);
    let ran = site.run_rows("custom", "--set pack=false").exits(1);
    for line in [
        "vacuous harmless: no test fails without the fix and passes with it",
        "failed unfixed: the fix makes no test pass: 3 failed (tests/test_calc.py::test_sum, ",
        "failed unloadable: no test passes with the fix: collecting tests/test_new.py failed: ModuleNotFoundError",
    ] {
        assert_has(&ran.out, line);
    }
    assert_has(&site.prebake("triage").ok(), "missing module: 1 row\n  unloadable (no_such_module)");

    let lists = lists_of(&site, "fixed");
    assert_eq!(lists["FAIL_TO_PASS"], json!([SUM]));
    assert_eq!(lists["PASS_TO_PASS"], json!([ZERO, "tests/test_odd.py::test_prints"]));
    let printed = site.prebake("lists fixed").ok();
    assert_has(&printed, "fixed: 1 FAIL_TO_PASS, 2 PASS_TO_PASS, 5 left out\n");
    assert_eq!(printed.matches("which has a name that changes").count(), 2, "{printed}");
    assert_has(&printed, "test_cut[a, which fails with the fix");
    assert_has(&printed, "test_made_up, which is only text in the log");

    // The second patch makes FAIL_TO_PASS pass, and breaks PASS_TO_PASS. The last row has no lists to grade by.
    for (patch, resolved) in [(FIX, 1), (&FIX.replace("a + b", "3"), 0)] {
        write_predictions(&site, &[("fixed", patch), ("unfixed", FIX)]);
        site.prebake("grade custom --dataset rows.jsonl --set repo_root=repos --predictions preds.jsonl --output-dir graded")
            .exits(1);
        let summary = site.json("graded/summary.json");
        assert_eq!(summary["resolved_instances"], resolved);
        assert_eq!(summary["infra_failure_ids"], json!(["unfixed"]));
    }

    site.prebake("cache bundle --to rows.bundle").ok();
    assert_has(
        &site.prebake("cache unbundle rows.bundle --validate --store other --output-dir moved").ok(),
        "1 passed",
    );
    site.prebake("export --output-dir moved --to passed.parquet").ok();
    site.prebake("run custom --dataset passed.parquet --set repo_root=repos --set pack=false").ok();
    assert!(!site.path("output/fixed/fixed.lists.json").exists(), "the exported row has its own lists");
    assert_eq!(
        site.yaml("output/fixed/fixed.config.yaml")["steps"]["evaluate"]["fail_to_pass"],
        json!([SUM])
    );
}

#[test]
fn a_row_whose_patch_is_the_bug_gets_its_lists_too() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    repo.commit(&[("src/calc/__init__.py", &BUGGY.replace("a - b", "a + b")), ("tests/test_calc.py", TESTS)]);
    let bug = repo.diff("sed -i 's/a + b/a - b/' src/calc/__init__.py");
    site.write_rows(&[unlisted(&repo, "bug", json!({"patch": bug}))]);
    site.run_rows("custom", "--set patch_is_bug=true --set pack=false").ok();
    assert_eq!(
        lists_of(&site, "bug"),
        json!({"FAIL_TO_PASS": [SUM], "PASS_TO_PASS": [ZERO], "left_out": {}})
    );
}

#[test]
fn lists_are_recomputed_on_request_and_the_differences_are_shown() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let wrong =
        json!({"FAIL_TO_PASS": json!([ZERO]).to_string(), "PASS_TO_PASS": ["tests/test_calc.py::test_gone"]});
    site.write_rows(&[repo.row("right", json!({})), repo.row("wrong", wrong)]);
    site.run_rows("custom", "--set pack=false").exits(1);
    assert_has(&site.prebake("lists").exits(2).err, "--set recompute_lists=true");

    site.run_rows("custom", "--set pack=false --set recompute_lists=true").ok();
    let expected = format!(
        "right: 1 FAIL_TO_PASS, 1 PASS_TO_PASS, 0 left out; the same as the row's own
wrong: 1 FAIL_TO_PASS, 1 PASS_TO_PASS, 0 left out; 3 differences from the row's own
  tests/test_calc.py::test_gone was in PASS_TO_PASS, and did not run
  {SUM} was in neither list, and is now in FAIL_TO_PASS
  {ZERO} was in FAIL_TO_PASS, and is now in PASS_TO_PASS"
    );
    assert_eq!(site.prebake("lists").ok(), expected);
    site.prebake("export --to passed.json").ok();
    let exported = &site.json("passed.json")[1];
    assert_eq!(exported["FAIL_TO_PASS"], json!([SUM]).to_string(), "a list that was text stays text");
    assert_eq!(exported["PASS_TO_PASS"], json!([ZERO]));

    site.sh("rm output/wrong/wrong.lists.json");
    assert_has(&site.prebake("export --to passed.json").exits(2).err, "the row `wrong` must be run again");
}

#[test]
fn flaky_tests_are_left_out_and_a_row_with_only_those_is_flaky() {
    let site = quick::site_with(&[]);
    site.write(
        "p.yaml",
        "extends: quick.yaml\nsteps: {evaluate: {with: {fail_to_pass: null, pass_to_pass: null}}}",
    );
    // Only the local backend lets one run leave a mark for the next. The runs have the fix by turns, and the first has it.
    let command = |id: &str, rest: &str| {
        let marks = site.path(id).display().to_string();
        format!(
            r#"echo >> {marks}; run=$(wc -l < {marks})
            fails_in() {{ if [ $run = $2 ]; then echo $1 failed; else echo $1 passed; fi; }}
            fails_in second 2; {rest}"#
        )
    };
    let steady = command("steady", "fails_in third 3; fails_in fifth 5; sh test.sh");
    site.write_rows(&[
        quick::row("a-steady", json!({"test_cmd": steady})),
        quick::row("a-lucky", json!({"test_cmd": command("lucky", "echo other passed")})),
    ]);
    let ran = site.prebake("run p.yaml --environment-class local").exits(1);
    assert_has(&ran.out, "flaky a-lucky: each test that the fix seemed to make pass is flaky");
    let left_out = json!({"second": "flaky", "third": "flaky", "fifth": "flaky"});
    let expected = json!({"FAIL_TO_PASS": ["sum"], "PASS_TO_PASS": ["whole", "zero"], "left_out": left_out});
    assert_eq!(lists_of(&site, "a-steady"), expected);
}

#[test]
fn a_test_whose_result_the_parser_misses_without_the_fix_is_not_taken_for_a_failing_one() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    // After a failed subtest, this Python prints the next test's result on the same line.
    let tests = "import unittest\nfrom calc import add\n\nclass T(unittest.TestCase):\n    \
        def test_a(self):\n        with self.subTest(): self.assertEqual(add(1, 2), 3)\n    \
        def test_b(self): pass\n";
    repo.commit(&[("check.py", tests)]);
    let recipe =
        json!({"python_version": "3.9", "test_cmd": "python -m unittest -v check #", "log_parser": "django"});
    site.write_rows(&[unlisted(&repo, "a", recipe)]);
    site.run_rows("custom", "--set pack=false").ok();
    assert_eq!(lists_of(&site, "a")["FAIL_TO_PASS"], json!(["test_a (check.T)"]));
}
