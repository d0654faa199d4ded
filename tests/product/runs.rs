//! Planning, resuming, deadlines and interruptions.

use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::repo::Repo;
use crate::support::{Ran, Site, assert_has, processes_with, wait_until};

const ROWS: &str = "custom --dataset rows.jsonl --set repo_root=repos";

#[test]
fn a_plan_shares_equal_work_and_touches_nothing() {
    let site = Site::new();
    let mut command = site.command("run demo --dry-run --format json");
    let plan: Value =
        serde_json::from_str(&Ran::of(command.env("PREBAKE_DOWNLOADS", site.path("downloads"))).ok())
            .unwrap();
    assert_eq!(site.sh("ls -A"), "");

    assert_eq!(plan["rows"], 3);
    let nodes = plan["nodes"].as_array().unwrap();
    let of = |step: &str| nodes.iter().filter(|node| node["step"] == step).collect::<Vec<_>>();
    assert_eq!(["install-deps", "pack/venv", "evaluate"].map(|step| of(step).len()), [1, 1, 3]);
    assert_eq!(of("pack/venv")[0]["needs"], json!([of("install-deps")[0]["key"]]));
    assert_eq!([&of("evaluate")[0]["state"], &of("mark-status")[0]["state"]], ["run", "always"]);
    assert_has(&site.prebake("plan demo --slice -2: --filter [12]$").ok(), "2 rows of");
}

#[test]
fn a_change_repeats_only_what_depends_on_it() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    site.write_rows(&[repo.row("row", json!({}))]);
    site.run_rows("custom", "").ok();
    let after = |changes: Value| {
        site.write_rows(&[repo.row("row", changes)]);
        site.steps_to_run(&format!("{ROWS} --set pack=false --set eval_timeout=99"))
    };
    assert!(after(json!({"problem_statement": "no step reads this"})).is_empty());
    assert_eq!(after(json!({"test_cmd": "pytest -rA -x"})), ["evaluate"]);
    assert_eq!(
        after(json!({"pip_packages": ["pytest==8.3.2"]})),
        ["install-deps", "install-deps/project", "evaluate"]
    );

    site.sh("mv store moved");
    assert!(after(json!({})).len() > 5 && site.steps_to_run(&format!("{ROWS} --store moved")).is_empty());
    assert_eq!(site.prebake("exec row --store moved -- calc").ok(), "1");
}

#[test]
fn ctrl_c_stops_all_and_keeps_what_is_done() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    site.write_rows(&[
        repo.row("quick", json!({})),
        repo.row("slow", json!({"test_cmd": "setsid sleep 70002 & sleep 70002; true"})),
    ]);
    let run = site
        .command(&format!("run {ROWS} -j1"))
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    wait_until(|| processes_with("70002") == 2);
    site.sh(&format!("kill -INT {}", run.id()));
    assert_eq!(
        Ran::from(run.wait_with_output().unwrap()).exits(130).out,
        "2 rows: 1 passed, 1 interrupted\n"
    );
    assert_eq!(processes_with("70002"), 0);
    assert_eq!(site.statuses(), json!({"passed": ["quick"], "interrupted": ["slow"]}));
    assert_eq!(site.steps_to_run(ROWS), ["evaluate"]);
}

#[test]
fn a_step_ends_at_its_deadline_on_both_backends_and_cannot_read_input() {
    let site = Site::new();
    site.write("quick.yaml", "extends: custom\nsteps: {install-deps/project: {timeout: 5s}}\n");
    site.write_rows(&[Repo::calc(&site)
        .row("row", json!({"install": "cat; echo read all; (setsid sleep 70003 &); sleep 70003"}))]);
    for backend in ["native", "local"] {
        let ran = site.run_rows("quick.yaml", &format!("--environment-class {backend}")).exits(1);
        assert_has(&ran.out, "timeout row: install-deps/project: timed out after 5 s");
        assert_has(&site.log("row"), "\nread all\n");
        assert_eq!(processes_with("70003"), 0);
    }
}

#[test]
fn two_runs_at_once_build_each_node_once() {
    let site = Site::new();
    let nodes = site.steps_to_run("demo").len();
    let runs = [(); 2]
        .map(|()| site.command("run demo").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap());
    let built =
        runs.map(|run| Ran::from(run.wait_with_output().unwrap()).exits(0).err.matches(": done in").count());
    assert_eq!(built[0] + built[1], nodes);
}

#[test]
fn a_terminal_gets_a_live_table() {
    let site = Site::new();
    let line = format!("stty cols 100 rows 30; {} run demo", crate::support::BINARY);
    let screen = Ran::of(site.program("script").args(["-qec", &line, "/dev/null"]).env("TERM", "xterm")).ok();
    for part in ["1 running", "/3 rows in", " left", "3 rows: 3 passed"] {
        assert_has(&screen, part);
    }
    assert!(!screen.contains("done in"));
}
