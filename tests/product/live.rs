//! `serve`: sandboxes that last, and their resets and forks.

use serde_json::json;

use crate::support::client::Client;
use crate::support::{BINARY, Site, assert_has, processes_with, wait_until};

const ID: &str = "demo__stockroom-1";

fn serving(site: &Site, pipeline: &str) -> Client {
    site.write("p.yaml", format!("extends: demo\nvars: {{pack: false}}\n{pipeline}"));
    site.prebake("run p.yaml --slice :1").ok();
    Client::new(site)
}

fn lasts_resets_and_forks(pipeline: &str, sleep: &str) {
    let site = Site::new();
    let mut client = serving(&site, pipeline);
    client.must(json!({"op": "open", "sandbox": "a", "row": ID}));
    let picture = "git status --short; ls -A tests $TMPDIR ~ | grep -v :; stat -c '%a %Y' pyproject.toml; stockroom '1 nut'";
    let fresh = client.sh("a", picture);

    let edits = "rm -r tests; mkdir tests; touch tests/new $TMPDIR/note ~/rc; chmod 600 pyproject.toml; touch -d @5 pyproject.toml";
    client.sh("a", &format!("{edits}; sed -i 's/\"stock\"/\"edited\"/' src/stockroom/*.py; sleep {sleep} & echo $! > $TMPDIR/pid"));
    let edited = client.sh("a", picture);
    assert_has(&edited, " D tests/test_stock.py");
    assert_has(&edited, "600 5\n[edited]");
    assert_eq!(
        client.ask(json!({"op": "execute", "sandbox": "a", "command": "sleep 100", "timeout": 0.1}))["returncode"],
        -1
    );

    client.must(json!({"op": "snapshot", "sandbox": "a", "snapshot": "s"}));
    assert_eq!(client.sh("a", "touch later; sleep 0.1; cut -d' ' -f3 /proc/$(cat $TMPDIR/pid)/stat"), "S");
    client.must(json!({"op": "reset", "sandbox": "a"}));
    assert_eq!((client.sh("a", picture), processes_with(sleep)), (fresh, 0));
    client.must(json!({"op": "close", "sandbox": "a"}));

    for fork in ["b", "c"] {
        client.must(json!({"op": "open", "sandbox": fork, "snapshot": "s"}));
    }
    client.must(json!({"op": "forget", "snapshot": "s"}));
    client.sh("b", "echo broken >> src/stockroom/__init__.py; rm $TMPDIR/note");
    assert_eq!(client.sh("c", picture), edited);
    client.must(json!({"op": "reset", "sandbox": "b"}));
    assert_eq!(client.sh("b", picture), edited);

    assert!(client.server.wait().unwrap().success());
    assert_eq!(site.sh("ls -A store/v1/tmp"), "");
}

#[test]
fn over_overlays() {
    lasts_resets_and_forks("", "70005");
}

#[test]
fn over_private_copies() {
    lasts_resets_and_forks("environment: {overlay: false}", "70006");
}

#[test]
fn on_the_local_backend() {
    lasts_resets_and_forks("environment: {environment_class: local}", "70007");
}

#[test]
fn one_sandbox_does_not_hold_up_another_and_a_bad_request_only_gets_an_error() {
    let site = Site::new();
    let mut client = serving(&site, "");
    for sandbox in ["busy", "free"] {
        client.must(json!({"op": "open", "sandbox": sandbox, "row": ID}));
    }
    client.send(json!({"op": "execute", "sandbox": "busy", "command": "sleep 70008; true"}));
    assert_eq!(client.sh("free", &format!("x={}; echo ${{#x}}", "y".repeat(1 << 20))), (1 << 20).to_string());
    for (request, error) in [
        (r#"{"op": "#, "bad request"),
        (r#"{"op": "exec", "sandbox": "free"}"#, "unknown variant `exec`"),
        (r#"{"op": "reset", "sandbox": "other"}"#, "no sandbox of this name"),
        (r#"{"op": "open", "sandbox": "free", "row": "x"}"#, "open already"),
        (r#"{"op": "open", "sandbox": "other", "row": "demo__stockroom"}"#, "has no row"),
        (r#"{"op": "open", "sandbox": "other", "snapshot": "s"}"#, "no snapshot `s`"),
        (r#"{"op": "execute", "sandbox": "free", "command": "true", "timeout": -1}"#, "bad `timeout`"),
    ] {
        assert_has(client.ask(request)["error"].as_str().unwrap(), error);
    }
    assert_eq!(client.ask(json!({"id": [7], "op": "close", "sandbox": "free"})), json!({"id": [7]}));

    // With both pipes closed, its owner is gone.
    wait_until(|| processes_with("70008") == 1);
    drop(client.answers);
    client.server.wait().unwrap();
    assert_eq!(processes_with("70008"), 0);

    let requests = [
        json!({"op": "open", "sandbox": "a", "row": ID}),
        json!({"op": "execute", "sandbox": "a", "command": "sleep 0.2; pwd"}),
    ];
    site.write_rows(&requests);
    assert_has(&site.sh(&format!("{BINARY} serve < rows.jsonl")), "/testbed");
}
