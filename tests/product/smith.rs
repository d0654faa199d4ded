//! The pipeline `swe-smith`, on a mirror and a published lock of its form.

use serde_json::{Value, json};

use crate::support::repo::{BUGGY, PYPROJECT, Repo};
use crate::support::{Site, assert_has};

pub const PROFILE: &str = "test__calc.js.1234abcd";
const HIDDEN: &str = "from calc import add\n\ndef test_secret_sum():\n    assert add(1, 2) == 3\n";

/// Counts the files that show the fix or the hidden test, wherever an agent can look.
pub const SEARCH: &str = "git cat-file --batch-all-objects --batch > /tmp/objects
    grep -rlaE 'HEALTHY_NAME|secret_sum' /testbed /opt/prebake/venv /tmp/objects | wc -l
    git rev-list --all --count; git status --short; git fsck --no-progress; ls tests";

/// The mirror has a branch of one commit, one of two, and none for the third row.
pub fn site(spec: &str) -> (Site, [String; 3]) {
    let site = Site::new();
    let name = format!("swesmith/{PROFILE}");
    let mirror = Repo::new(&site, &name);
    let healthy = BUGGY.replace("return a - b", "HEALTHY_NAME = a + b; return HEALTHY_NAME");
    mirror.commit(&[
        ("pyproject.toml", PYPROJECT),
        ("src/calc/__init__.py", &healthy),
        ("tests/test_sum.py", HIDDEN),
        ("tests/test_zero.py", "from calc import add\n\ndef test_zero():\n    assert add(1, 0) == 1\n"),
    ]);
    let ids = ["one", "two", "none"].map(|kind| format!("{PROFILE}.func_basic__{kind}"));
    let rows = ids.iter().zip(["-", "- 2 *", "- 3 *"]).map(|(id, operator)| {
        json!({
            "instance_id": id,
            "patch": mirror.diff(&format!("sed -i 's/HEALTHY_NAME.*/return a {operator} b/' src/calc/__init__.py")),
            "FAIL_TO_PASS": ["tests/test_sum.py::test_secret_sum"],
            "PASS_TO_PASS": ["tests/test_zero.py::test_zero"],
        })
    });
    let mut rows: Vec<Value> = rows.collect();
    for (row, more) in rows.iter().zip(["", "git rm -q tests/test_sum.py; git commit -qm 'Remove F2P Tests'"])
    {
        site.write("bug.diff", row["patch"].as_str().unwrap());
        let (id, bug) = (&row["instance_id"], site.path("bug.diff"));
        mirror.sh(&format!(
            "git checkout -qb {id} main; git apply {}; git commit -qam 'Bug Patch'\n{more}",
            bug.display()
        ));
    }
    rows.push(json!({"instance_id": "other__thing.00000000.pr_1", "patch": "", "FAIL_TO_PASS": [], "PASS_TO_PASS": []}));
    site.write_rows(&rows);

    let lock = "dependencies:\n- python=3.11.9=h1_0\n- pip:\n  - iniconfig==2.0.0\n  - packaging==24.1\n  - pluggy==1.5.0\n  - pytest==8.3.3\n";
    let commit = Repo::new(&site, "SWE-bench/SWE-smith-envs")
        .commit(&[(&format!("env/{PROFILE}/sweenv_{PROFILE}.yml"), lock)]);
    let entry = format!("{{match: {{profile: {PROFILE}}}, set: {{python: '3.11', {spec}}}}}");
    site.write(
        "p.yaml",
        format!(
            "extends: swe-smith\nvars: {{envs_commit: '{commit}'}}\ntables: {{spec: {{entries: [{entry}]}}}}"
        ),
    );
    (site, ids)
}

#[test]
fn rows_share_one_install_and_hold_neither_the_fix_nor_their_tests() {
    let (site, ids) = site("");
    let ran = site.run_rows("p.yaml", "--slice 0:1 --set pack=false").exits(0);
    assert_has(&ran.out, "1 passed");
    let arguments = "p.yaml --dataset rows.jsonl --set repo_root=repos --set pack=false --filter calc";
    assert_eq!(
        site.steps_to_run(arguments),
        ["fresh-commit/bug", "evaluate", "fresh-commit/bug", "evaluate"]
    );
    let bytes = || site.sh("du -sk store").split('\t').next().unwrap().parse::<u64>().unwrap();
    let before = bytes();
    assert_has(
        &site.run_rows("p.yaml", "--set pack=false").exits(1).out,
        "refuse: no spec matches (other__thing.00000000)",
    );
    assert!(bytes() - before < 2 * 300, "{} KiB for two more rows", bytes() - before);
    assert_eq!(site.statuses()["passed"].as_array().unwrap().len(), 3);
    for id in &ids {
        assert_eq!(site.exec(id, SEARCH).ok(), "0\n1\ntest_zero.py");
    }

    // An agent's own version of a hidden or a listed test does not count.
    let edits = [
        "sed -i 's/a - b/a + b/' src/calc/__init__.py; rm tests/test_zero.py",
        "echo 'def test_secret_sum(): pass' > tests/test_sum.py",
    ];
    let lines = ids.iter().zip(edits).map(|(id, edit)| {
        let patch = site.exec(id, &format!("{edit}; git add -A; git diff --cached")).out;
        format!("{}\n", json!({"instance_id": id, "model_patch": patch}))
    });
    site.write("preds.jsonl", lines.collect::<String>());
    site.prebake(&format!("grade {arguments} --predictions preds.jsonl --output-dir graded")).ok();
    let summary = site.json("graded/summary.json");
    assert_eq!([&summary["resolved_ids"], &summary["unresolved_ids"]], [&json!([ids[0]]), &json!([ids[1]])]);
}

#[test]
fn an_install_that_copies_the_code_keeps_no_healthy_copy() {
    let (site, ids) = site(
        "install: 'python setup.py build; pip install .', setup: 'echo \"import setuptools; setuptools.setup()\" > setup.py'",
    );
    site.run_rows("p.yaml", "--slice 0:1 --set pack=false").ok();
    assert_eq!(site.exec(&ids[0], &format!("test -d build/lib; {SEARCH}")).ok(), "0\n1\ntest_zero.py");
}

#[test]
fn without_cache_git_the_store_keeps_no_checkout() {
    let (site, ids) = site("");
    site.run_rows("p.yaml", "--slice 2:3 --set cache_git=false --set pack=false").ok();
    assert_eq!(site.sh("find store -name test_zero.py"), "");
    assert_eq!(site.exec(&ids[2], SEARCH).ok(), "0\n1\ntest_zero.py");
}

#[test]
fn a_bug_applies_though_the_lines_around_it_differ() {
    let (site, ids) = site("");
    let rows = site.read("rows.jsonl");
    assert_has(&rows, "\\n def main():");
    site.write("rows.jsonl", rows.replace("\\n def main():", "\\n def other():"));
    site.run_rows("p.yaml", "--slice 0:1 --set pack=false").ok();
    assert_eq!(site.exec(&ids[0], SEARCH).ok(), "0\n1\ntest_zero.py");
}

#[test]
fn a_module_with_listed_doctests_stays_in_the_checkout_and_keeps_its_fix() {
    let (site, ids) = site("test: pytest -v --doctest-modules src tests");
    let mirror_name = format!("swesmith/{PROFILE}");
    let mirror = Repo::new(&site, &mirror_name);
    mirror.sh("git checkout -q main");
    let module = "def add(a, b):\n    '>>> add(1, 2)\\n3'\n    return a + b\n\ndef one():\n    '>>> one()\\n1'\n    return 1\n";
    mirror.commit(&[("src/calc/__init__.py", module)]);
    site.write_rows(&[json!({
        "instance_id": ids[0],
        "patch": mirror.diff("sed -i 's/a + b/a - b/' src/calc/__init__.py"),
        "FAIL_TO_PASS": ["src/calc/__init__.py::calc.add", "tests/test_sum.py::test_secret_sum"],
        "PASS_TO_PASS": ["src/calc/__init__.py::calc.one"],
    })]);
    site.run_rows("p.yaml", "--set pack=false").ok();
    assert_eq!(site.exec(&ids[0], "ls tests; grep -c 'a - b' src/calc/__init__.py").ok(), "test_zero.py\n1");
}
