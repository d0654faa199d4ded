//! `prebake mine`, on a history with each kind of commit.

use serde_json::{Value, json};

use crate::support::repo::{PYPROJECT, Repo};
use crate::support::{Site, assert_has};

/// Shell functions for a history. `feature NAME` adds a function and its test, and `commit DAY MESSAGE` commits.
const FUNCTIONS: &str = r#"
code() { printf '\ndef %s():\n    return "the result of %s"\n' $1 $1 >> src/calc/${2:-__init__}.py; }
check() { printf 'import calc\n\ndef test_%s():\n    assert calc.%s()\n' $1 $1 > tests/test_$1.py; }
feature() { code $1; check $1; }
on() { export GIT_{AUTHOR,COMMITTER}_DATE=$1T12:00:00Z; }
commit() { on $1; git add -A; git commit -qm "$2"; }
"#;

fn history<'a>(site: &'a Site, script: &str) -> Repo<'a> {
    let repo = Repo::calc(site);
    let settings = "requires-python = '==3.11.*'\noptional-dependencies = {test = ['pytest']}\n";
    site.write("repos/test/calc/pyproject.toml", format!("{PYPROJECT}{settings}"));
    repo.sh(&format!("{FUNCTIONS}\non 2024-01-01; git commit -qa --amend --no-edit\n{script}"));
    repo
}

/// Mines into `rows.jsonl`, and returns the rows.
fn mine(site: &Site, arguments: &str) -> Vec<Value> {
    site.prebake(&format!("mine {arguments} --force")).ok();
    site.read("rows.jsonl").lines().map(|line| line.parse().unwrap()).collect()
}

fn column(rows: &[Value], name: &str) -> Value {
    rows.iter().map(|row| row[name].clone()).collect()
}

#[test]
fn commits_and_merged_branches_become_rows_and_the_rest_are_counted() {
    let site = Site::new();
    let script = r#"
        echo text > README; commit 2024-01-02 'Add a README'
        code untested; commit 2024-01-03 'Add code'
        feature one; echo news > NEWS; commit 2024-02-01 $'Add one (#4)\n\nIt is `return "the result of one"`.'
        git checkout -qb two; check two; commit 2024-02-02 'Test two'; code two; commit 2024-02-03 'Add two'
        git checkout -q main; on 2024-03-01; git merge -q --no-ff two -m $'Merge pull request #5 from a/two\n\nTwo is missing'
        git checkout -qb release; git checkout -qb three; feature three; commit 2024-07-02 'Add three'
        git checkout -q release; git merge -q --no-ff three -m 'Merge branch three'
        code four other; check four; commit 2024-07-03 'Add four'
        git checkout -q main; git merge -q --no-ff release -m 'Merge branch release'
        code five; git rm -q tests/test_one.py; commit 2024-07-04 'Remove a test'
        feature six; printf '# \xe9\n' >> tests/test_six.py; commit 2024-07-05 'Add six'
        feature seven; commit 2024-07-06 'Fixes #7'
        feature eight; seq 6000 > tests/numbers; commit 2024-07-07 'Add eight'"#;
    let repo = history(&site, script);
    let ran = site.prebake("mine test/calc --repo-root repos");
    assert_has(&ran.err, "prebake run custom --dataset rows.jsonl --set repo_root=repos");
    let expected = "left out 7 of 11 commits and merged branches:
      1  no change to code
      1  no change to tests
      1  tests are only removed
      1  over 100 files, 5000 lines or 1 MiB
      1  no parent commit
      1  a changed line or a file's name is not UTF-8
      1  nothing is left of the message without the fix
wrote 4 rows to rows.jsonl";
    assert_eq!(ran.ok(), expected);

    let rows = mine(&site, "test/calc --repo-root repos");
    let statements =
        ["Add four", "Add three", "Two is missing\n\nTest two\n\nAdd two", "Add one\n\nIt is `…`."];
    assert_eq!(column(&rows, "problem_statement"), json!(statements));
    assert_eq!(column(&rows, "cutoff"), json!(["2024-07-03", "2024-07-02", "2024-03-01", "2024-02-01"]));
    assert_eq!(column(&rows, "pip_cutoff"), json!(["2024-07-02", "2024-07-02", "2024-02-01", "2024-02-01"]));
    let first = &rows[3];
    assert_eq!(first["base_commit"], repo.sh("git rev-parse ':/Add code'"));
    assert_eq!(
        first["instance_id"],
        format!("test__calc-{}", repo.sh("git rev-parse --short=12 ':/Add one'"))
    );
    let files_of = |name: &str| {
        let lines = first[name].as_str().unwrap().lines();
        lines.filter_map(|line| line.strip_prefix("+++ b/")).collect::<Vec<_>>()
    };
    assert_eq!(files_of("patch"), ["NEWS", "src/calc/__init__.py"]);
    assert_eq!(files_of("test_patch"), ["tests/test_one.py"]);

    for (options, expected) in [
        ("--count 1", &statements[..1]),
        ("--since 2024-03-01 --until 2024-07-02", &statements[1..3]),
        ("--path ./src/calc/other.py", &statements[..1]),
        ("--branch two", &["Add one\n\nIt is `…`."][..]),
    ] {
        let rows = mine(&site, &format!("test/calc --repo-root repos {options}"));
        assert_eq!(column(&rows, "problem_statement"), json!(expected), "{options}");
    }
}

#[test]
fn a_folder_and_a_url_work_and_mistakes_are_named() {
    let site = Site::new();
    history(&site, "feature one; echo '[tox' > tox.ini; commit 2024-02-01 'Add one'");
    assert_eq!(mine(&site, "repos/test/calc")[0]["repo"], "calc");
    let url = format!("file://{}", site.path("repos/test/calc").display());
    assert_eq!(mine(&site, &url)[0]["repo"], "test/calc");

    site.write("rows.jsonl", "edited");
    let ran = site.prebake("mine repos/test/calc").exits(2);
    assert_has(&ran.err, "--force");
    assert_has(&ran.err, "does without tox.ini: ");
    assert_eq!(site.read("rows.jsonl"), "edited");
    for (arguments, message) in [
        ("test/gone --repo-root repos", "there is no git repository at repos/test/gone"),
        ("repos/test/calc --branch gone", "has no commit gone"),
        ("repos/test/calc --since 2025-01-01", "no commit gives a row"),
        ("repos/test/calc --since yesterday", "--since"),
    ] {
        assert_has(&site.prebake(&format!("mine {arguments} --to new.jsonl")).exits(2).err, message);
    }
    assert!(!site.path("new.jsonl").exists());
}

#[test]
fn mined_rows_share_a_venv_and_a_repaired_row_is_exported_with_its_repair() {
    let site = Site::new();
    let script = "feature one; commit 2024-02-01 'Add one'
        feature two; sed -i '1i import six' tests/test_two.py; commit 2024-05-01 'Add two'";
    history(&site, script);
    let rows = mine(&site, "test/calc --repo-root repos");
    let steps = site.steps_to_run("custom --dataset rows.jsonl --set repo_root=repos");
    assert_eq!(steps.iter().filter(|step| *step == "install-deps").count(), 1);
    assert_has(&site.run_rows("custom", "").exits(1).out, "2 rows: 1 passed, 1 failed");
    let first = rows[1]["instance_id"].as_str().unwrap();
    assert_eq!(site.exec(first, "pytest --version; ls tests").ok(), "pytest 8.0.0\ntest_calc.py");

    assert_has(&site.prebake("triage --fix").ok(), "repaired by: pip six");
    assert_eq!(site.run_rows("output/overrides.yaml", "").ok(), "2 rows: 2 passed");
    site.prebake("export --to passed.json").ok();
    let exported = &site.json("passed.json")[0];
    assert_eq!(exported["pip_packages"], json!(["pytest", "six"]));
    assert_eq!(exported["FAIL_TO_PASS"], json!(["tests/test_two.py::test_two"]));
    let again = "run custom --dataset passed.json --set repo_root=repos --set pack=false --output-dir again";
    assert_eq!(site.prebake(again).ok(), "2 rows: 2 passed");
}
