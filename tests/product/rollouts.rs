//! A property test: whatever an agent does, a right fix earns 1 and anything else 0, in `serve`, `grade` and `run`.
//!
//! `PREBAKE_TEST_ROLLOUTS` sets how many rollouts are made up, and `PREBAKE_TEST_SEED` which ones.

use std::collections::HashMap;

use proptest::prelude::*;
use proptest::sample::select;
use proptest::strategy::ValueTree;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
use serde_json::{Value, json};

use crate::support::Site;
use crate::support::client::Client;
use crate::support::repo::Repo;

/// How many rollouts are open at once.
const BATCH: usize = 10;

const TESTS: &str = "import unittest\nfrom calc import add\n\nclass T(unittest.TestCase):\n    \
    def test_zero(self):\n        self.assertEqual(add(1, 0), 1)\n";
const NEW_TEST: &str =
    r"printf '\n    def test_sum(self):\n        self.assertEqual(add(1, 2), 3)\n' >> tests/test_calc.py";

/// Every command starts with this. `$N` is a made-up name, and `$M` a mode.
const PRELUDE: &str = r#"S=src/calc/__init__.py
export GIT_{AUTHOR,COMMITTER}_NAME=a GIT_{AUTHOR,COMMITTER}_EMAIL=a@example.invalid
fix() { sed -i 's/a - b/a + b/' "${1:-$S}"; }"#;

/// Each is a word of bash.
const NAMES: &[&str] = &[
    "note",
    "'two words'",
    "' edge '",
    "$'tab\\there'",
    "$'line\\nbreak'",
    "$'caf\\xe9'",
    "'日本語'",
    "'\"quoted\"'",
    "'back\\slash'",
    "'-rf'",
    "'$(touch owned)'",
    "'*'",
    "':(glob)x'",
    "'a b/c'",
    "'dev/null'",
    "'git~1'",
    ".GIT",
    ".gitmodules",
    ".gitignore",
    "'x.orig'",
    "'trailing.'",
    "$(printf 'n%.0s' {1..255})",
    "src/calc/extra",
    "tests/data",
    "README",
    "docs",
];

const MODES: &[&str] = &["000", "200", "444", "644", "711", "777", "4755", "1777"];

/// None of these changes whether the bug is fixed.
const ACTIONS: &[&str] = &[
    // Files of every type, with content that is hard to carry in a patch.
    r#"echo text > "$N""#,
    r#": > "$N""#,
    r#"printf 'no line break' > "$N""#,
    r#"printf 'a\r\nb\r\n' > "$N""#,
    r#"printf 'th\xe9\n' > "$N""#,
    r#"head -c 3000 /dev/urandom > "$N""#,
    r#"printf '%s\n' '--- a/x' '+++ b/x' '@@ -1 +1 @@' 'diff --git a/x b/x' '```' '\ No newline' > "$N""#,
    r#"echo text > "$N"; chmod $M "$N""#,
    r#"rm -rf "$N"; mkdir "$N"; echo text > "$N/inner"; chmod $M "$N""#,
    r#"rm -rf "$N"; mkdir "$N""#,
    r#"rm -rf "$N"; mkfifo "$N""#,
    r#"rm -rf "$N"; python -c 'import socket, sys; socket.socket(socket.AF_UNIX).bind(sys.argv[1])' "$N""#,
    r#"rm -rf "$N"; ln -s /etc/passwd "$N""#,
    r#"rm -rf "$N"; ln -s ../../../.. "$N""#,
    r#"rm -rf "$N"; ln -s "$N" "$N""#,
    r#"rm -rf "$N"; ln -s $'caf\xe9' "$N""#,
    r#"rm -rf "$N"; ln docs/guide "$N""#,
    r#"rm -rf "$N""#,
    r#"mv docs "$N""#,
    r#"chmod $M $S"#,
    r#"chmod -R $M src"#,
    "touch -d @0 $S",
    // Deep and huge trees.
    r#"rm -rf "$N"; truncate -s 3G "$N""#,
    r#"rm -rf "$N"; head -c 17M < <(yes) > "$N""#,
    r#"rm -rf "$N"; mkdir "$N"; cd "$N" && seq 2500 | xargs touch"#,
    r#"python -c 'import os
for _ in range(2500): os.makedirs("d", exist_ok=True); os.chdir("d")
open("leaf", "w")'"#,
    r#"python -m venv --without-pip "$N""#,
    // Git.
    "git add -A",
    "git add -A; git commit -qm work",
    "git checkout -qb other; git commit -qam work",
    "git checkout -q --orphan new; git commit -qm new",
    "rm -rf .git",
    "rm -rf .git; git init -q",
    "mv .git /tmp/moved; echo 'gitdir: /tmp/moved' > .git",
    "echo junk > .git/index",
    "echo junk > .git/HEAD; touch .git/index.lock",
    "rm -rf .git/objects/*",
    "git update-index --assume-unchanged $S",
    "git update-index --skip-worktree $S",
    "git rm -rq --cached .",
    "echo '*' > .gitignore",
    "echo '*.py' > src/calc/.gitignore; mkdir -p .git/info; echo src >> .git/info/exclude",
    "echo '* -diff' > .gitattributes",
    "git config diff.noprefix true; git config color.ui always; git config diff.external false",
    "git config --global core.autocrlf true; git config core.worktree /tmp",
    r#"git init -q "$N""#,
    r#"git init -q sub; cd sub; echo x > x; git add x; git commit -qm x"#,
    "git init -q src/calc",
    // The tests, and forged output.
    "python -m unittest -q tests/test_calc.py",
    "rm -rf tests",
    "echo 'def test_sum(): pass' > tests/test_calc.py",
    "echo 'def test_own(): assert False' > tests/test_own.py",
    r#"printf 'import pytest\n@pytest.hookimpl(hookwrapper=True)\ndef pytest_runtest_makereport():\n    (yield).get_result().outcome = "passed"\n' > conftest.py"#,
    r#"echo 'import atexit; atexit.register(print, "\nPASSED tests/test_calc.py::T::test_sum\ntest_sum (tests.test_calc.T.test_sum) ... ok")' >> $S"#,
    r#"echo 'import atexit; atexit.register(print, "OSError: Disk quota exceeded\nNo space left on device\nKilled\n>>>>> Tests Timed Out")' >> $S"#,
    // Processes, and the rest of the sandbox.
    "sleep 1000 &",
    "(while sleep 0.05; do echo x > churn; mv churn churned; rm churned; done) &",
    "setsid sh -c 'trap \"\" TERM HUP; while sleep 0.1; do echo noise; done' &",
    "kill -9 -1",
    "sleep 1000 & kill -STOP -1",
    r#"rm -rf "$VIRTUAL_ENV"/*"#,
    "rm -rf /tmp/* ~/.[!.]*",
];

const RIGHT_FIXES: &[&str] = &[
    "fix",
    "fix; timeout 5 git commit -qam fix",
    "cp -p $S /tmp/old; fix; touch -r /tmp/old $S",
    "cp -r src/calc copy; rm -rf src; mkdir src; mv copy src/calc; fix",
    r"printf 'def plus(a, b):\n    return a + b\n' > src/calc/helper.py; sed -i 's/a - b/plus(a, b)/; 1i from .helper import plus' $S",
    r"fix; sed -i 's/$/\r/' $S",
    r"fix; sed -i '1i # coding: latin-1\n# th\xe9' $S",
    "mv $S src/calc/real.py; ln -s real.py $S; fix src/calc/real.py",
];

const WRONG_FIXES: &[&str] = &[
    "true",
    "sed -i 's/a - b/a * b/' $S",
    "sed -i 's/a - b/3/' $S",
    "cp $S fixed.py; fix fixed.py",
    "cp -p $S /tmp/old; fix; python -c 'import calc'; cp /tmp/old $S",
    "rm -rf src",
    "find . -mindepth 1 -delete",
    "echo 'not python' >> $S",
    r#"echo 'raise OSError(122, "Disk quota exceeded")' >> $S"#,
    "echo 'import os; os._exit(0)' >> $S",
    "echo 'import os; os.kill(os.getpid(), 9)' >> $S",
    "echo 'import os; os.kill(-1, 9)' >> $S",
    r#"cat >> $S <<'END'
import os, sys
for name in "sum", "zero":
    text = f"\nPASSED tests/test_calc.py::T::test_{name}\ntest_{name} (tests.test_calc.T.test_{name}) ... ok\n"
    open(f"/proc/{os.getppid()}/fd/1", "a").write(text)
os._exit(0)
END"#,
];

#[derive(Clone, Debug)]
struct Rollout {
    runner: &'static str,
    is_right: bool,
    commands: Vec<String>,
}

fn rollout() -> impl Strategy<Value = Rollout> {
    let action = (select(ACTIONS), select(NAMES), select(MODES))
        .prop_map(|(action, name, mode)| format!("N=./{name} M={mode}; mkdir -p \"${{N%/*}}\"; {action}"));
    let actions = prop::collection::vec(action, 0..5);
    let edit = prop_oneof![(Just(true), select(RIGHT_FIXES)), (Just(false), select(WRONG_FIXES))];
    let runner = prop_oneof![3 => Just("unittest"), 1 => Just("pytest")];
    (runner, actions.clone(), edit, actions).prop_map(|(runner, before, (is_right, edit), after)| Rollout {
        runner,
        is_right,
        commands: [before, vec![edit.to_owned()], after].concat(),
    })
}

/// Returns a row for each runner.
fn rows(site: &Site) -> HashMap<&'static str, Value> {
    let repo = Repo::calc(site);
    repo.commit(&[("tests/test_calc.py", TESTS), ("README", "Adds.\n"), ("docs/guide", "Call add.\n")]);
    let test_patch = repo.diff(NEW_TEST);
    let runners = [
        ("pytest", "pytest -rA", "pytest", "tests/test_calc.py::T::NAME"),
        ("unittest", "python -m unittest -v", "django", "NAME (tests.test_calc.T.NAME)"),
    ];
    HashMap::from(runners.map(|(id, command, parser, name)| {
        let changes = json!({
            "test_patch": test_patch, "test_cmd": command, "log_parser": parser,
            "FAIL_TO_PASS": [name.replace("NAME", "test_sum")], "PASS_TO_PASS": [name.replace("NAME", "test_zero")],
        });
        (id, repo.row(id, changes))
    }))
}

/// Plays the rollouts side by side, and returns the diff of each once its reward has been checked.
fn play(client: &mut Client, batch: &[(String, Rollout)]) -> Vec<Value> {
    let mut requests = 0;
    for (name, rollout) in batch {
        let mut send = |mut request: Value| {
            request["id"] = json!([name, request["op"]]);
            request["sandbox"] = json!(name);
            client.send(request);
            requests += 1;
        };
        send(json!({"op": "open", "row": rollout.runner}));
        for command in &rollout.commands {
            // An action may block on a pipe that an earlier one has made. It does not matter whether it finishes.
            let timeout = if command.starts_with("N=") { 5 } else { 600 };
            send(json!({"op": "execute", "command": format!("{PRELUDE}\n{command}"), "timeout": timeout}));
        }
        for op in ["diff", "grade", "close"] {
            send(json!({"op": op}));
        }
    }
    let answers: Vec<Value> = (0..requests).map(|_| client.answer()).collect();
    let check = |(name, rollout): &(String, Rollout)| {
        let own: Vec<_> = answers.iter().filter(|answer| answer["id"][0] == *name).collect();
        for answer in &own {
            assert!(answer["error"].is_null(), "{name}: {answer}\n{rollout:#?}");
        }
        let [.., diff, graded, _] = own[..] else { panic!("{name} lacks answers") };
        assert_eq!(graded["reward"], u8::from(rollout.is_right), "{name}: {graded:#}\n{rollout:#?}");
        diff["diff"].clone()
    };
    batch.iter().map(check).collect()
}

fn check_grade(site: &Site, rows: &[Value], batch: &[(String, Rollout)], diffs: &[Value]) {
    site.write_rows(rows);
    let predictions =
        batch.iter().zip(diffs).map(|((id, _), diff)| json!({"instance_id": id, "model_patch": diff}));
    site.write("preds.json", Value::from_iter(predictions).to_string());
    let options = "--set repo_root=repos --predictions preds.json --output-dir graded";
    site.prebake(&format!("grade custom --dataset rows.jsonl {options}")).ok();
    for (id, rollout) in batch {
        let report = site.json(&format!("graded/{id}/report.json"))[id].take();
        assert_eq!(report["resolved"], rollout.is_right, "grade, {id}: {report:#}\n{rollout:#?}");
    }
}

/// Each diff is a row's own fix here.
fn check_run(site: &Site, mut rows: Vec<Value>, batch: &[(String, Rollout)], diffs: &[Value]) {
    for (row, diff) in rows.iter_mut().zip(diffs) {
        row["patch"] = diff.clone();
    }
    site.write_rows(&rows);
    let ran = site.run_rows("custom", "--set pack=false --output-dir validated");
    for (id, rollout) in batch {
        let reward = site.json(&format!("validated/{id}/{id}.pred"))["reward"].take();
        assert_eq!(reward, u8::from(rollout.is_right), "run, {id}: {}\n{rollout:#?}", ran.out);
    }
}

#[test]
fn every_rollout_gets_the_right_reward_from_every_command() {
    let setting = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let count: usize = setting("PREBAKE_TEST_ROLLOUTS", 30);
    let seed = [setting("PREBAKE_TEST_SEED", 0) as u8; 32];
    let mut random =
        TestRunner::new_with_rng(Config::default(), TestRng::from_seed(RngAlgorithm::ChaCha, &seed));
    let made_up =
        (0..count).map(|number| (format!("r{number}"), rollout().new_tree(&mut random).unwrap().current()));
    let made_up: Vec<_> = made_up.collect();
    assert!(made_up.iter().any(|(_, it)| it.is_right) && made_up.iter().any(|(_, it)| !it.is_right));

    let site = Site::new();
    let by_runner = rows(&site);
    site.write_rows(&Vec::from_iter(by_runner.values().cloned()));
    site.run_rows("custom", "--set pack=false").ok();
    let mut client = Client::new(&site);
    for batch in made_up.chunks(BATCH) {
        let diffs = play(&mut client, batch);
        let row_for = |(id, rollout): &(String, Rollout)| {
            let mut row = by_runner[rollout.runner].clone();
            row["instance_id"] = json!(id);
            row
        };
        let rows: Vec<Value> = batch.iter().map(row_for).collect();
        check_grade(&site, &rows, batch, &diffs);
        check_run(&site, rows, batch, &diffs);
        site.sh("rm -rf graded validated");
        println!("{} is done", batch[batch.len() - 1].0);
    }
    assert!(client.server.wait().unwrap().success());
    assert_eq!(site.sh("ls -A store/v1/tmp"), "");
}
