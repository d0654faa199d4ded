//! What users do to pipelines: start one, add steps, and ask what an edit would cost.

use serde_json::{Value, json};

use crate::support::repo::Repo;
use crate::support::{BINARY, PROJECT, Ran, Site, assert_has};

const FIRST: &str = "demo__stockroom-1";

fn example(site: &Site, name: &str, options: &str) -> Ran {
    Ran::of(site.command(&format!("run {options}")).arg(format!("{PROJECT}/pipelines/examples/{name}.yaml")))
}

fn pred(site: &Site, id: &str) -> Value {
    site.json(&format!("output/{id}/{id}.pred"))
}

#[test]
fn the_examples_run() {
    let site = Site::new();
    example(&site, "shell-step", "").ok();
    assert_eq!([&pred(&site, FIRST)["files"], &pred(&site, FIRST)["test_files"]], [3, 1]);
    assert_has(&site.exec(FIRST, "cat TASK.md").ok(), "running low");
    assert_has(&site.sh(&format!("tar -tzf cached_git/*/*/*/{FIRST}/*.gz")), "TASK.md");

    example(&site, "executable-step", "").ok();
    assert_eq!(pred(&site, FIRST)["fix_lines"], 2);
    assert_has(
        &example(&site, "executable-step", "--set most_lines=2").exits(1).out,
        "too_large demo__stockroom-2: the fix changes 4 lines",
    );
    assert_eq!(pred(&site, "demo__stockroom-2")["reward"], 0);

    assert_eq!(example(&site, "parsers", "").ok(), "3 rows: 3 passed");
    assert_eq!(site.log(FIRST).matches("--- without the fix").count(), 2);
}

#[test]
fn custom_steps_are_sandboxed_pass_values_on_and_cannot_waive_a_failure() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let note = "$(touch owned) ${{ 1 }} /testbed --help";
    site.write_rows(&[
        repo.row("sound", json!({"note": note})),
        repo.row("broken", json!({"note": "", "patch": ""})),
    ]);
    site.write("step.sh", "#!/bin/sh\ncat >&2; echo '{\"status\": \"passed\", \"fields\": {\"reward\": 7}}'");
    site.write(
        "p.yaml",
        r#"extends: custom
steps:
  shell/look:
    needs: install-deps/project
    with:
      run: |
        echo "seen=$NOTE|$1|$(ls owned /sys/class/net 2> /dev/null || true)|$TOKEN|${OTHER-}" > $PREBAKE_OUTPUT
        touch litter
      env: {NOTE: "${{ row.note }}"}
      args: ["${{ row.note }}"]
      pass_env: [TOKEN]
  executable:
    needs: fetch-repo
    with: {program: step.sh, input: {nested: ["${{ steps.shell_look.seen }}"]}}
"#,
    );
    let arguments = "p.yaml --dataset rows.jsonl --set repo_root=repos";
    Ran::of(site.command(&format!("run {arguments}")).env("TOKEN", "hunter2").env("OTHER", "x")).exits(1);
    assert_eq!(site.statuses(), json!({"passed": ["sound"], "failed": ["broken"]}));
    assert_has(
        &site.log("sound"),
        &json!({"input": {"nested": [format!("{note}|{note}||****|")]}, "protocol": 1}).to_string(),
    );
    assert_eq!(pred(&site, "sound")["reward"], 1);
    assert_eq!(site.exec("sound", "ls").ok(), "pyproject.toml\nsrc\ntests");

    assert!(site.steps_to_run(arguments).is_empty());
    site.write("step.sh", "#!/bin/sh\necho not json");
    assert_eq!(site.steps_to_run(arguments), ["executable"; 2]);
    assert_has(&site.prebake(&format!("run {arguments}")).exits(1).out, "step.sh must print one JSON object");
}

#[test]
fn a_plan_names_the_changed_value_and_its_line() {
    let site = Site::new();
    let table = "defaults:\n  pip: [pytest==8.3.3]\nentries:\n  - match: {version: 1.0}\n    set:\n      pip+: [tomli-w]\n";
    let pipeline = "extends: demo\nvars: {pack: False, extra: x}\ntables: {spec: {file: spec.yaml}}\nsteps:\n  install-deps: {with: {pip: '${{ spec.pip }}', env: {EXTRA: '${{ vars.extra }}'}}}\n";
    site.write("spec.yaml", table);
    site.write("p.yaml", pipeline);
    assert_has(&site.prebake("plan p.yaml").ok(), "no earlier run");
    site.prebake("run p.yaml").ok();
    let plan = |options: &str| {
        let ran = site.prebake(&format!("plan p.yaml {options}")).exits(0);
        ran.err + &ran.out
    };
    assert_has(&plan(""), "Nothing is out of date.");
    assert_has(&plan("--set extra=y"), r#"env: + {"EXTRA":"y"} - {"EXTRA":"x"} (--set)"#);
    assert_has(&plan("--environment-class local"), r#"its backend was "native" and is "local""#);

    site.write("spec.yaml", format!("{table}  - match: {{}}\n    set: {{pip+: six}}\n"));
    let changed = plan("");
    assert_has(
        &changed,
        "Why:\n  install-deps (demo__stockroom-1 and 2 more, and 4 nodes after it): pip: + \"six\" (spec.yaml:8)\n\nBy earlier runs, about ",
    );
    assert_has(&plan("--format json"), r#"follows install-deps: pip: + \"six\" (spec.yaml:8)"#);
    assert_has(
        &site.prebake(&format!("explain p.yaml install-deps --row {FIRST}")).ok(),
        "spec.pip at spec.yaml:2; spec.pip at spec.yaml:6; spec.pip at spec.yaml:8",
    );

    site.write("spec.yaml", table);
    site.write("p.yaml", format!("{pipeline}overrides:\n  {FIRST}:\n    spec: {{pip+: [idna]}}\n"));
    assert_has(&plan(""), "(demo__stockroom-1, and 2 nodes after it): pip: + \"idna\" (p.yaml:8)");
    let compared = site.prebake(&format!("explain p.yaml --row {FIRST} --row demo__stockroom-2")).ok();
    assert_has(&compared, "create-venv: shared\ninstall-deps: not shared\n  pip: - \"idna\"\n");

    site.write("p.yaml", format!("{pipeline}  shell:\n    insert_after: install-deps\n    with: {{run: ':', args: ['${{{{ row.instance_id }}}}'], tools: [no-such-tool]}}\n"));
    assert_has(
        &plan(""),
        "warning: install-deps/project grew from 1 to 3 nodes for the same rows: it needs shell, which has 3 nodes",
    );
    assert_has(&plan(""), "will fail: this host lacks the tool `no-such-tool`");
    site.write("p.yaml", pipeline);
    assert_has(
        &Ran::of(site.command("plan p.yaml --rebuild fetch-repo").env("PATH", "/nonexistent")).ok(),
        "This host lacks git",
    );
}

#[test]
fn rebuild_and_rerun_force_just_that_work() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    site.write_rows(&[repo.row("sound", json!({})), repo.row("broken", json!({"patch": ""}))]);
    let ran = |options: &str| {
        let said = site.run_rows("custom", &format!("--set pack=false {options}")).exits(1).err;
        let mut lines: Vec<_> =
            said.lines().filter_map(|line| Some(line.split_once(": done in")?.0.to_owned())).collect();
        lines.sort();
        lines
    };
    ran("");
    assert_eq!(ran("--rerun failed"), ["evaluate for broken"]);
    assert_eq!(
        ran("--rebuild install-deps/project --filter sound|broken"),
        ["evaluate for broken", "evaluate for sound", "install-deps/project for sound and 1 more"]
    );
    // A verdict belongs to the environment that is in the store, even if another row's run rebuilt that.
    assert_eq!(ran("--rebuild fetch-repo --filter broken").len(), 3);
    assert_eq!(ran(""), ["evaluate for sound"]);
}

#[test]
fn the_graph_is_drawn_with_ids_as_text() {
    let site = Site::new();
    site.write("p.yaml", "dataset: {source: rows.jsonl, id: id}\nsteps:\n  shell/a: {with: {run: x}}\n  shell/b: {needs: shell/a, with: {run: x, args: ['${{ row.id }}']}}\n");
    let draw = || {
        ["dot", "mermaid"]
            .map(|format| site.prebake(&format!("plan p.yaml --format {format}")).ok())
            .join("\n\n")
    };
    site.write_rows(&[json!({"id": "a\"]<b>\\"}), json!({"id": "b"})]);
    let small = draw();
    site.write_rows(&(0..300).map(|id| json!({"id": id})).collect::<Vec<_>>());
    insta::assert_snapshot!(small + "\n\n" + &draw());
}

#[test]
fn init_guesses_from_the_columns_and_what_it_writes_is_sound() {
    let site = Site::new();
    let row = json!({"instance_id": "a", "repo": "sympy/sympy", "version": "1.1", "base_commit": "1111111", "patch": "", "FAIL_TO_PASS": ["t"], "PASS_TO_PASS": []});
    for (changes, guess) in [
        (json!({"environment_setup_commit": "1111111", "test_patch": ""}), "extends: swe-bench"),
        (json!({"repo": "swesmith/a__b.1234"}), "patch_is_bug: true"),
        (
            json!({"instance_id": null, "Task_ID": "a", "FAIL_TO_PASS": null, "fail_to_pass": ["t"]}),
            "\"Task_ID\": instance_id\n    \"fail_to_pass\": FAIL_TO_PASS",
        ),
    ] {
        let mut row = row.clone();
        row.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        site.write_rows(&[row]);
        site.sh("rm -rf sub");
        site.prebake("init sub/p.yaml --dataset rows.jsonl").ok();
        assert_has(&site.read("sub/p.yaml"), guess);
        assert_has(&site.prebake("check sub/p.yaml").ok(), "1 row.");
    }
    site.sh(&format!("cp {PROJECT}/pipelines/custom.yaml copy.yaml"));
    site.prebake("check copy.yaml").ok();
    site.prebake("init").ok();
    site.sh("sed -i -E '/^# (steps:|  +[^S ]|   )/s/^# //; /row: .COLUMN/d' pipeline.yaml");
    assert_has(&site.prebake("check pipeline.yaml").ok(), "24 steps");
}

#[test]
fn the_schemas_have_not_drifted_and_the_manual_names_every_parameter() {
    let site = Site::new();
    let read = |path: &str| std::fs::read_to_string(format!("{PROJECT}/{path}")).unwrap();
    for name in ["pipeline", "table"] {
        let stored = read(&format!("schemas/{name}.schema.json"));
        assert!(
            site.prebake(&format!("schema {name}")).ok() == stored.trim_end(),
            "run: prebake schema {name} > schemas/{name}.schema.json"
        );
    }
    let (manual, listed) =
        (read("docs/steps.md") + &read("docs/custom-steps.md"), site.prebake("steps").ok());
    for step in prebake::registry().steps {
        for name in step.schema()["properties"].as_object().unwrap().keys() {
            assert_has(&manual, &format!("`{name}`"));
            assert_has(&listed, &format!("\n  {name} ("));
        }
    }
    assert_has(
        &site.prebake(&format!("steps {PROJECT}/pipelines/examples/shell-step.yaml")).ok(),
        "  field (required)\n  pattern (default \"*\")",
    );
    let complete = format!(
        "source <({BINARY} completions bash); COMP_WORDS=(prebake run --reb) COMP_CWORD=2; _prebake prebake --reb run; echo $COMPREPLY"
    );
    assert_eq!(site.sh(&complete), "--rebuild");
}
