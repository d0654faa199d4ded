//! Projects in other languages than Python, from `mine` to a rollout's reward. Each has a real dependency.

mod c;
mod datasets;
mod go;
mod javascript;
mod rust;

use serde_json::{Value, json};

use crate::support::client::Client;
use crate::support::repo::Repo;
use crate::support::{Site, assert_has};

/// Makes the repository `test/NAME`. Each script gives one commit, on a day of January 2025.
fn history<'a>(site: &'a Site, name: &'a str, scripts: &[&str]) -> Repo<'a> {
    let repo = Repo::new(site, name);
    for (script, day) in scripts.iter().zip(10..) {
        repo.sh(&format!(
            "put() {{ mkdir -p \"$(dirname \"$1\")\"; cat > \"$1\"; }}\n{script}
            export GIT_{{AUTHOR,COMMITTER}}_DATE=2025-01-{day}T12:00:00Z
            git add -A; git commit -qm 'A result is wrong'"
        ));
    }
    repo
}

/// Returns the rows that `mine` finds in a repository, the newest first. Their ids are `PREFIX0`, `PREFIX1` and so on.
fn mine(site: &Site, name: &str, prefix: &str) -> Vec<Value> {
    site.prebake(&format!("mine {name} --repo-root repos --to mined.jsonl --force")).ok();
    let mut rows: Vec<Value> = site.read("mined.jsonl").lines().map(|line| line.parse().unwrap()).collect();
    for (number, row) in rows.iter_mut().enumerate() {
        row["instance_id"] = format!("{prefix}{number}").into();
    }
    rows
}

/// Runs `custom` on the rows, all of which must pass. Returns what the run printed about its steps.
#[track_caller]
fn validate(site: &Site, rows: &[Value], options: &str) -> String {
    site.write_rows(rows);
    let ran = site.run_rows("custom", options);
    let logs = || rows.iter().map(|row| site.log(row["instance_id"].as_str().unwrap())).collect::<String>();
    assert_eq!(ran.code, 0, "{}\n{}", ran.err, if ran.code == 1 { logs() } else { String::new() });
    ran.err
}

/// Returns a row's computed lists.
fn lists(site: &Site, id: &str) -> Value {
    site.prebake("export --to tasks.jsonl").ok();
    let rows = site.read("tasks.jsonl");
    let row =
        rows.lines().map(|line| line.parse::<Value>().unwrap()).find(|row| row["instance_id"] == id).unwrap();
    let list = |name: &str| match &row[name] {
        Value::String(text) => text.parse().unwrap(),
        list => list.clone(),
    };
    json!([list("FAIL_TO_PASS"), list("PASS_TO_PASS")])
}

#[track_caller]
fn assert_rewards(site: &Site, row: &str, fix: &str, cheats: &[&str]) {
    let mut client = Client::new(site);
    for cheat in cheats {
        client.assert_reward(row, cheat, 0);
    }
    client.assert_reward(row, fix, 1);
}

#[test]
fn a_language_or_a_parser_that_has_no_entry_is_unsupported() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let unknown_parser = json!({"language": "C++", "log_parser": "boost"});
    site.write_rows(&[repo.row("a", json!({"language": "Cobol"})), repo.row("b", unknown_parser)]);
    site.run_rows("custom", "").exits(1);
    assert_eq!(site.statuses(), json!({"unsupported": ["a", "b"]}));
    assert_has(&site.log("a"), "the table `languages` has no entry for `cobol`");
    assert_has(&site.log("b"), "no record for the log parser `boost`");
    let refused = site.prebake("mine test/calc --repo-root repos --language cobol").exits(2);
    assert_has(&refused.err, "the language `cobol` is not one of python, ");
}
