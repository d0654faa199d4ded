//! `serve` under load, at its limits, and with requests that are too large.

use std::io::Write;

use serde_json::{Value, json};

use crate::support::client::Client;
use crate::support::{BINARY, Site, assert_has, quick};

/// A site whose row `a` has passed, and that row's fix.
fn site_with(changes: Value, options: &str) -> (Site, Value) {
    let row = quick::row("a", changes);
    let site = quick::site_with(std::slice::from_ref(&row));
    site.prebake(&format!("run quick.yaml {options}")).ok();
    (site, row["patch"].clone())
}

/// Starts `serve` after a shell command such as `ulimit`.
fn serve_after(site: &Site, limit: &str) -> Client {
    Client::of(site.program("bash").args(["-c", &format!("{limit} && exec {BINARY} serve")]))
}

fn error(answer: &Value) -> &str {
    answer["error"].as_str().unwrap_or_else(|| panic!("{answer} is no error"))
}

#[test]
fn grades_wait_their_turn() {
    // Only the local backend lets one run see another. These tests fail if two runs overlap.
    let command = r#"busy=$(cat busy); mkdir "$busy" && sleep 0.1 && rmdir "$busy" && sh test.sh"#;
    let marks = Site::new();
    let install = format!("echo {} > busy", marks.path("busy").display());
    let (site, fix) =
        site_with(json!({"test_cmd": command, "install": install}), "--environment-class local");
    let mut client = Client::of(&mut site.command("serve --jobs 1"));
    for id in 0..8 {
        client.send(json!({"id": id, "op": "grade", "row": "a", "patch": fix}));
    }
    for _ in 0..8 {
        let answer = client.answer();
        assert_eq!(answer["reward"], 1, "{answer}");
    }
}

#[test]
fn at_its_limit_of_open_files_it_refuses_new_sandboxes_and_the_open_ones_work() {
    let (site, fix) = site_with(json!({}), "");
    let mut client = serve_after(&site, "ulimit -n 128");
    for number in 0..60 {
        client.send(json!({"id": number, "op": "open", "sandbox": number.to_string(), "row": "a"}));
    }
    let (opened, refused): (Vec<_>, Vec<_>) =
        (0..60).map(|_| client.answer()).partition(|it| it["error"].is_null());
    assert!(opened.len() >= 5 && !refused.is_empty(), "{} opened", opened.len());
    for answer in &refused {
        assert_has(error(answer), "too many open files");
    }
    for answer in &opened {
        let sandbox = answer["id"].to_string();
        client
            .send(json!({"op": "execute", "sandbox": sandbox, "command": "sed -i s/-/+/ add.sh; sleep 0.2"}));
        client.send(json!({"op": "grade", "sandbox": sandbox}));
        client.send(json!({"op": "grade", "row": "a", "patch": fix}));
    }
    for _ in 0..3 * opened.len() {
        let answer = client.answer();
        assert!(answer["returncode"] == 0 || answer["reward"] == 1, "{answer}");
    }

    // A grade also starts while every sandbox is running a command.
    for answer in &opened {
        client.send(json!({"op": "execute", "sandbox": answer["id"].to_string(), "command": "sleep 600"}));
    }
    for _ in 0..2 {
        assert_eq!(client.must(json!({"op": "grade", "row": "a", "patch": fix}))["reward"], 1);
    }
    for answer in &opened {
        client.send(json!({"op": "close", "sandbox": answer["id"].to_string(), "now": true}));
    }
}

#[test]
fn near_its_limit_of_memory_it_refuses_new_sandboxes_and_the_open_ones_work() {
    let (site, _) = site_with(json!({}), "");
    let mut client = Client::new(&site);
    client.must(json!({"op": "open", "sandbox": "a", "row": "a"}));
    let pid = client.server.id();
    site.sh(&format!(
        "used=$(awk '/^VmData/ {{print $2}}' /proc/{pid}/status); prlimit --pid {pid} --data=$(((used + 32768) * 1024))"
    ));
    assert_has(error(&client.ask(json!({"op": "open", "sandbox": "b", "row": "a"}))), "out of memory");
    assert_eq!(client.sh("a", "echo alive"), "alive");
}

#[test]
fn input_past_a_limit_is_refused_with_its_id() {
    let (site, fix) = site_with(json!({}), "");
    let mut client = Client::new(&site);
    let mut input = client.server.stdin.as_ref().unwrap();
    input.write_all(br#"{"id": 7, "op": "grade", "row": "a", "patch": ""#).unwrap();
    let mebibyte = vec![b'x'; 1 << 20];
    for _ in 0..345 {
        input.write_all(&mebibyte).unwrap();
    }
    let answer = client.ask("\"}");
    assert_eq!(answer["id"], 7);
    assert_has(error(&answer), "over the limit of 344 MiB");

    let answer = client.ask(json!({"id": 8, "op": "grade", "row": "a".repeat(2 << 20), "patch": fix}));
    assert_eq!((&answer["id"], error(&answer)), (&json!(8), "bad request: `row` is over the limit of 1 MiB"));
    let answer = client.ask(json!({"op": "grade", "row": "a", "patch": fix, "repeat": 101}));
    assert_has(error(&answer), "at most 100");

    // A patch is an agent's work, so one that is too large earns 0.
    let many_files = "--- /dev/null\n+++ b/x\n@@ -0,0 +1 @@\n+x\n".repeat(20_001);
    let answer = client.must(json!({"op": "grade", "row": "a", "patch": many_files}));
    assert_eq!(answer["reward"], 0);
    assert_has(answer["report"]["cause"].as_str().unwrap(), "20000 files");
    assert_eq!(client.must(json!({"op": "grade", "row": "a", "patch": fix}))["reward"], 1);
}

#[test]
fn a_written_file_leaves_no_copy_behind() {
    let (site, _) = site_with(json!({}), "");
    let mut client = Client::new(&site);
    client.must(json!({"op": "open", "sandbox": "a", "row": "a"}));
    // The content is `the-answer`.
    client.must(json!({"op": "write", "sandbox": "a", "path": "hidden", "content": "dGhlLWFuc3dlcg=="}));
    assert_eq!(client.sh("a", "grep -rls 'the-[a]nswer' /testbed /run /tmp ~"), "/testbed/hidden");
}
