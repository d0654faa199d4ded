//! Runs, sandboxes and `cache gc` on one store at once.

use std::collections::HashSet;
use std::process::{Child, Stdio};

use serde_json::json;

use crate::support::client::Client;
use crate::support::{Ran, Site, assert_has, processes_with, quick, wait_until};

fn start(site: &Site, line: &str) -> Child {
    site.command(line).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

/// Case 23. One row never ends, so the runs last until the test stops them.
#[test]
fn four_runs_and_a_greedy_gc_build_each_node_once() {
    let mut rows: Vec<_> =
        (0..8).map(|number| quick::row(&format!("g{}-{number}", number % 3), json!({}))).collect();
    rows.push(quick::row("z-waits", json!({"install": "sleep 70023"})));
    let site = quick::site_with(&rows);
    let nodes = site.steps_to_run("quick.yaml").len();
    let runs =
        [1, 2, 3, 4].map(|number| start(&site, &format!("run quick.yaml -j2 --output-dir out{number}")));
    let mut collections = 0;
    wait_until(|| {
        collections += usize::from(site.prebake("cache gc --max-age 0 --ignore-outputs").code == 0);
        site.sh("shopt -s nullglob; echo out*/g*/*.pred | wc -w") == "32" && processes_with("70023") > 0
    });
    site.sh(&format!("kill -INT {}", runs.each_ref().map(|run| run.id().to_string()).join(" ")));

    let ran = runs.map(|run| Ran::from(run.wait_with_output().unwrap()).exits(130));
    let built: Vec<_> = ran
        .iter()
        .flat_map(|ran| ran.err.lines())
        .filter_map(|line| Some(line.split_once(": done in")?.0))
        .collect();
    // All but the three of the row that waits.
    assert_eq!(
        (built.len(), built.iter().collect::<HashSet<_>>().len()),
        (nodes - 3, nodes - 3),
        "{built:#?}"
    );
    assert!(collections > 0 && ran.iter().all(|ran| ran.out.starts_with("9 rows: 8 passed, 1 interrupted")));
    assert_has(&site.prebake("cache verify").ok(), ": 0 damaged");
}

/// Case 23.
#[test]
fn a_dead_holders_lock_frees_itself() {
    let site =
        quick::site_with(&[quick::row("row", json!({"install": "[ -z \"${SLOW-}\" ] || sleep 70024"}))]);
    site.write("p.yaml", "extends: quick.yaml\nsteps: {shell/own: {with: {pass_env: [SLOW]}}}");
    let mut holder = site.command("run p.yaml").env("SLOW", "1").stderr(Stdio::null()).spawn().unwrap();
    wait_until(|| processes_with("70024") == 1);
    let waiter = site
        .command("run p.yaml")
        .env("SLOW", "")
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    wait_until(|| site.sh("ls store/v1/tmp | grep -c lock") == "2");
    holder.kill().and_then(|()| holder.wait()).unwrap();
    assert_eq!(Ran::from(waiter.wait_with_output().unwrap()).ok(), "1 row: 1 passed");
}

#[test]
fn an_open_sandbox_outlasts_gc_and_a_rebuild() {
    let site = quick::site();
    site.prebake("run quick.yaml --filter a-1").ok();
    let mut client = Client::new(&site);
    client.must(json!({"op": "open", "sandbox": "a", "row": "a-1"}));
    let sum = client.sh("a", "cat own");
    assert_has(&site.prebake("cache gc --max-age 0 --ignore-outputs").ok(), " in use");
    assert_eq!(
        client.must(json!({"op": "grade", "sandbox": "a", "patch": quick::row("", json!({}))["patch"]}))["reward"],
        1.0
    );

    site.prebake("run quick.yaml --filter a-1 --rebuild shell/deps").ok();
    site.prebake("cache gc --max-age 0 --ignore-outputs").ok();
    client.must(json!({"op": "reset", "sandbox": "a"}));
    assert_eq!(client.sh("a", "sha256sum < deps/noise"), sum);

    assert!(client.server.wait().unwrap().success());
    site.prebake("cache gc --max-age 0 --ignore-outputs").ok();
    assert_eq!(site.sh("cd store/v1; find layers blobs records retired logs tmp -type f"), "");
}

#[test]
fn a_read_only_store_serves_sandboxes() {
    let site = quick::site();
    site.prebake("run quick.yaml --filter a-1").ok();
    let script = format!(
        "mkdir tmp; export TMPDIR=$PWD/tmp; mount --bind -o ro store store
        {0} exec a-1 -- sh -c 'echo more >> id; cat id'; {0} cache verify; {0} run quick.yaml 2>&1 || echo code $?; find tmp -mindepth 2",
        crate::support::BINARY
    );
    let said = Ran::of(site.program("unshare").args(["-Urm", "sh", "-ec", &script])).ok();
    assert!(said.starts_with("a-1\nmore\n") && said.ends_with("code 2"), "{said}");
    assert_has(&said, "is read-only");
}

/// Case 24.
#[test]
fn one_sandbox_cannot_change_another() {
    let site = Site::new();
    site.prebake("run demo --slice :1 --set pack=false").ok();
    let (mut client, file) = (Client::new(&site), "$VIRTUAL_ENV/lib/*/site-packages/pytest/__init__.py");
    for environment in [json!({}), json!({"overlay": false}), json!({"environment_class": "local"})] {
        let open = |name| json!({"op": "open", "sandbox": name, "row": "demo__stockroom-1", "environment": environment});
        let look = format!("cat {file} tests/*.py | sha256sum; ls $TMPDIR");
        client.must(open("a"));
        client.must(open("b"));
        let before = client.sh("b", &look);
        client.sh("a", &format!("echo changed | tee -a {file} tests/*.py $TMPDIR/note"));
        client.must(open("c"));
        assert_ne!(client.sh("a", &look), before);
        assert_eq!([client.sh("b", &look), client.sh("c", &look)], [before.clone(), before]);
        ["a", "b", "c"].into_iter().for_each(|name| _ = client.must(json!({"op": "close", "sandbox": name})));
    }
    assert_has(&site.prebake("cache verify").ok(), ": 0 damaged");
}

/// `PREBAKE_TEST_SANDBOXES=10000` gives the long form.
#[test]
fn many_sandboxes_leave_nothing_behind() {
    let count = std::env::var("PREBAKE_TEST_SANDBOXES").map_or(192, |count| count.parse().unwrap());
    let site = quick::site();
    site.prebake("run quick.yaml --filter a-1").ok();
    let mut client = Client::new(&site);
    let server = client.server.id();
    let batch = |client: &mut Client, size: usize| {
        let command = "echo text > note; setsid sleep 70025 & cat id";
        for request in [
            json!({"op": "open", "row": "a-1"}),
            json!({"op": "execute", "command": command}),
            json!({"op": "close"}),
        ] {
            for name in 0..size {
                let mut request = request.clone();
                request["sandbox"] = name.to_string().into();
                client.send(request);
            }
            for answer in (0..size).map(|_| client.answer()) {
                assert!(
                    answer["error"].is_null() && answer["output"].as_str().is_none_or(|out| out == "a-1\n"),
                    "{answer}"
                );
            }
        }
    };
    let left = format!(
        "ls /proc/{server}/fd | wc -l; cat /proc/{server}/task/*/children 2> /dev/null | wc -w; wc -l < /proc/{server}/mountinfo; find store | wc -l"
    );
    batch(&mut client, 1);
    let before = site.sh(&left);
    (0..count).step_by(64).for_each(|done| batch(&mut client, 64.min(count - done)));
    assert_eq!((site.sh(&left), processes_with("70025")), (before, 0));
    assert!(client.server.wait().unwrap().success());
    assert_eq!(site.sh("ls -A store/v1/tmp"), "");
}
