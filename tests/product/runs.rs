//! Planning, resuming, deadlines, interruptions, joined branches and secret variables.

use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::client::Client;
use crate::support::repo::Repo;
use crate::support::{Ran, Site, assert_has, processes_with, quick, wait_until};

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
        site.steps_to_run(&format!("{ROWS} --set pack=false"))
    };
    assert!(after(json!({"problem_statement": "no step reads this"})).is_empty());
    // A time limit can decide a verdict.
    assert_eq!(site.steps_to_run(&format!("{ROWS} --set eval_timeout=99")), ["evaluate"]);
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

/// It has the row `a`, and a pipeline with a checkout, `shell/base`, and these `steps`.
fn site_with_steps(steps: &str) -> Site {
    let site = Site::new();
    site.write_rows(&[json!({"id": "a"})]);
    site.write(
        "p.yaml",
        format!(
            "schema: 1\nvars: {{api_token: ''}}\ndataset: {{source: rows.jsonl, id: id}}\nprovides: shell/last\nsteps:
  fetch-repo: {{with: {{files: {{a: b}}}}}}
  shell/base: {{needs: fetch-repo, with: {{run: touch old}}}}
  mark-status: {{}}{steps}"
        ),
    );
    site
}

#[test]
fn joining_branches_never_loses_a_deletion() {
    let joined = |adder_needs: &str| {
        site_with_steps(&format!(
            "
  shell/remove: {{needs: shell/base, with: {{run: rm old}}}}
  shell/add: {{needs: {adder_needs}, with: {{run: touch new}}}}
  shell/last: {{needs: [shell/base, shell/add, shell/remove], keep: true, with: {{run: 'true'}}}}"
        ))
    };
    assert_has(&joined("shell/base").prebake("run p.yaml").exits(1).out, "different versions of the tree");
    let site = joined("shell/remove");
    site.prebake("run p.yaml").ok();
    assert_eq!(site.exec("a", "ls").ok(), "a\nnew");
}

#[test]
fn a_layer_that_is_made_twice_is_still_mounted_as_an_overlay() {
    let site = site_with_steps(
        "
  shell/remove: {needs: shell/base, with: {run: rm old}}
  shell/create: {needs: shell/remove, with: {run: &create echo x > old; touch -d @1577836800 old}} # a stored time is kept
  shell/remove-again: {needs: shell/create, with: {run: rm old}}
  shell/last: {needs: shell/remove-again, keep: true, with: {run: *create}}",
    );
    site.prebake("run p.yaml").ok();
    assert_eq!(
        site.sh("grep -x x store/v1/layers/*/files/old | wc -l"),
        "1",
        "both steps made the same layer"
    );
    assert_eq!(site.exec("a", "cat old; stat -f -c %T .").ok(), "x\noverlayfs");
}

#[test]
fn a_damaged_row_file_does_not_fail_the_run_of_another_row() {
    let site = quick::site_with(&[quick::row("a-1", json!({})), quick::row("a-2", json!({}))]);
    site.prebake("run quick.yaml").ok();
    site.write("output/a-2/.prebake.json", "{\"format\": 1, \"res");
    assert_has(&site.prebake("run quick.yaml --filter a-1").exits(0).err, "a-2/.prebake.json");
    assert_has(&site.prebake("status").ok(), "1 row: 1 passed");
    site.prebake("run quick.yaml").ok();
    assert_eq!(site.statuses(), json!({"passed": ["a-1", "a-2"]}));
}

const TOKEN: &str = "made-up-token";

#[track_caller]
fn assert_token_is_not_saved(site: &Site) {
    assert_eq!(site.sh(&format!("grep -rl {TOKEN} store output || true")), "");
}

#[test]
fn a_secret_variable_is_never_saved_and_its_row_opens_and_grades() {
    let site = quick::site_with(&[quick::row("a", json!({}))]);
    site.write(
        "p.yaml",
        r#"extends: quick.yaml
vars: {api_token: ''}
steps:
  shell/login:
    insert_after: shell/own
    with:
      run: echo "as ${{ vars.api_token }}"; echo "fields.user=${{ vars.api_token }}" >> $PREBAKE_OUTPUT
  mark-status: {with: {record: {note: "by ${{ vars.api_token }}"}}}
"#,
    );
    let given = format!("--set api_token={TOKEN}");
    site.prebake(&format!("run p.yaml {given}")).ok();
    site.prebake("report").ok();
    assert_has(&site.log("a"), "\nas ****\n");
    assert_token_is_not_saved(&site);
    let explained = site.prebake(&format!("explain p.yaml --row a {given}")).ok();
    assert!(explained.contains("as ****(api_token") && !explained.contains(TOKEN), "{explained}");

    let patch = quick::row("a", json!({}))["patch"].take();
    assert_eq!(Client::new(&site).must(json!({"op": "grade", "row": "a", "patch": patch}))["reward"], 1.0);

    // A repair runs the pipeline again, and must not take the mask for the value.
    site.sh("echo more >> archives/a.tar.gz");
    assert_has(&site.prebake("cache verify --repair").exits(2).err, "--set api_token=VALUE");
    assert!(!site.prebake(&format!("cache verify --repair {given}")).exits(0).err.contains("shell/login"));
    assert_token_is_not_saved(&site);
}

#[test]
fn masked_settings_and_their_variables_give_another_process_the_same_plan() {
    let site =
        site_with_steps("\n  shell/last: {needs: shell/base, with: {run: 'echo ${{ vars.api_token }}'}}");
    let given = format!("api_token={TOKEN}");
    let pipeline = prebake_core::Pipeline::load(
        site.path("p.yaml").to_str().unwrap(),
        std::slice::from_ref(&given),
        &Default::default(),
        &prebake_core::ShippedFiles::new([]),
        &prebake::registry(),
    )
    .unwrap();
    assert_eq!(pipeline.masked_set_arguments(), ["api_token=****"]);
    let plan = |setting: &str| site.command(&format!("plan p.yaml --format json --set {setting}"));
    assert_eq!(
        Ran::of(plan("api_token=****").envs(pipeline.secret_env_vars())).ok(),
        Ran::of(&mut plan(&given)).ok()
    );
}

#[test]
fn a_deferred_step_gets_its_secret_from_the_environment() {
    let site = site_with_steps(
        "
  shell/last:
    needs: shell/base
    defer: true
    keep: true
    with: {env: {GIVEN: '${{ vars.api_token }}'}, run: 'echo ${#GIVEN} > length'}",
    );
    site.prebake(&format!("run p.yaml --set api_token={TOKEN}")).ok();
    assert_token_is_not_saved(&site);
    let open =
        |value: &str| Ran::of(site.command("exec a -- cat length").env("PREBAKE_SECRET_API_TOKEN", value));
    assert_has(&site.exec("a", "true").exits(2).err, "set PREBAKE_SECRET_API_TOKEN");
    assert_has(&open("another-token").exits(2).err, "set PREBAKE_SECRET_API_TOKEN");
    assert_eq!(open(TOKEN).ok(), TOKEN.len().to_string());
}

#[test]
fn a_secret_in_the_test_command_is_not_saved_and_is_asked_for_when_grading() {
    let site = quick::site_with(&[quick::row("a", json!({}))]);
    site.write(
        "p.yaml",
        "extends: quick.yaml\nvars: {api_token: ''}\n\
         steps: {evaluate: {with: {command: 'echo ${{ vars.api_token }}; sh test.sh'}}}\n",
    );
    site.prebake(&format!("run p.yaml --set api_token={TOKEN}")).ok();
    assert_token_is_not_saved(&site);
    assert_has(&site.sh("gzip -dc < store/v1/logs/*/*.exam"), "echo ****(api_token ");
    site.prebake("cache bundle --to rows.bundle").ok();
    let mut validate = site.command("cache unbundle rows.bundle --validate");
    let refused = Ran::of(&mut validate);
    assert_has(&(refused.out + &refused.err), "PREBAKE_SECRET_API_TOKEN");
    assert_has(&Ran::of(validate.env("PREBAKE_SECRET_API_TOKEN", TOKEN)).ok(), "1 row: 1 passed");
}
