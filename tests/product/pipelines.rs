//! The shipped pipelines as people read and extend them, and `prebake show`. Nothing is built.

use std::collections::HashSet;

use serde_json::{Value, json};

use crate::support::repo::Repo;
use crate::support::{PROJECT, Site, assert_has};

fn flask_row(id: &str, version: &str) -> Value {
    json!({
        "instance_id": id, "repo": "pallets/flask", "version": version, "base_commit": "1".repeat(40),
        "patch": "x", "test_patch": "y", "FAIL_TO_PASS": ["a"], "PASS_TO_PASS": [],
    })
}

/// Returns what `prebake show` prints, and the same as data.
fn show(site: &Site, arguments: &str) -> (String, Value) {
    let text = site.prebake(&format!("show {arguments}")).ok();
    let value = serde_yaml::from_str(&text).unwrap_or_else(|error| panic!("{error} in:\n{text}"));
    (text, value)
}

/// Returns the one line of `text` that holds `part`.
#[track_caller]
fn line_with<'a>(text: &'a str, part: &str) -> &'a str {
    let lines: Vec<_> = text.lines().filter(|line| line.contains(part)).collect();
    assert_eq!(lines.len(), 1, "{part:?} in:\n{text}");
    lines[0]
}

#[test]
fn each_main_pipeline_shows_its_seven_steps_in_at_most_90_lines() {
    for name in ["swe-bench", "swe-smith", "custom"] {
        let text = std::fs::read_to_string(format!("{PROJECT}/pipelines/{name}.yaml")).unwrap();
        assert!(text.lines().count() <= 90 && text.lines().all(|line| line.len() <= 120), "{name}");
        let file: Value = serde_yaml::from_str(&text).unwrap();
        for step in [
            "select-conda",
            "create-venv",
            "install-deps",
            "fetch-repo",
            "pack/repo",
            "evaluate",
            "mark-status",
        ] {
            assert!(file["steps"][step]["with"].is_object(), "{name} does not show {step}");
        }
    }
}

#[test]
fn show_names_the_file_of_each_value_and_masks_secrets() {
    let site = Site::new();
    site.write(
        "mine.yaml",
        "extends: swe-bench\nvars: {api_token: null}\nsteps:\n  evaluate: {timeout: 2h}\n  select-conda:\n    with: {python: 3.10}\n",
    );
    let (text, merged) = show(&site, "mine.yaml --set repeat=3 --set api_token=hunter2hunter2");
    assert_eq!(merged["steps"]["select-conda"]["with"]["python"], "3.10");
    assert_eq!(merged["vars"]["repeat"], 3);
    assert_has(line_with(&text, "timeout: 2h"), "# mine.yaml:4");
    assert_has(line_with(&text, "repeat: 3"), "# --set");
    assert_has(line_with(&text, "eval_timeout: 1800"), "parts/base.yaml:");
    assert_has(line_with(&text, "needs: create-venv"), "swe-bench.yaml:");
    assert!(!text.contains("hunter2") && !text.contains("adopted"), "{text}");
    assert_has(&show(&site, "mine.yaml --set adopt=true").0, "adopted: true");
}

#[test]
fn what_show_prints_is_a_pipeline_with_the_same_plan() {
    let site = Site::new();
    let mut row = flask_row("a", "2.3");
    row["pip_packages"] = json!(["six"]);
    site.write_rows(&[row]);
    site.write(
        "mine.yaml",
        "extends: custom\nsteps:\n  shell: {needs: fetch-repo, with: {run: \"echo '#1: a'\\n  true\\n\"}}\n",
    );
    site.write("flat.yaml", show(&site, "mine.yaml").0);
    let plan = |pipeline| site.prebake(&format!("plan {pipeline} --dataset rows.jsonl --format json")).ok();
    assert_eq!(plan("flat.yaml"), plan("mine.yaml"));
}

#[test]
fn show_with_a_row_fills_in_its_values_from_ranges_overrides_and_locks() {
    let site = Site::new();
    site.write_rows(&[flask_row("old", "2.0"), flask_row("new", "2.10"), flask_row("unknown", "9.0")]);
    site.write("lock.yaml", "entries: [{match: {instance_id: new}, set: {install-deps: 'six==1.16.0', install-deps/more: 'idna==3.7'}}]");
    site.write(
        "mine.yaml",
        "extends: swe-bench
vars: {lock: lock.yaml}
tables:
  spec:
    entries:
      - match: {repo: pallets/flask, version: {from: 2.9, to: 2.11}}
        set: {python: 3.12}
overrides: {new: {steps: {install-deps: {pip+: [coverage]}}}}
steps:
  install-deps/more: {insert_after: install-deps, with: {pip: [idna]}}
",
    );
    let (text, new) = show(&site, "mine.yaml --dataset rows.jsonl --row new");
    assert_eq!(new["steps"]["select-conda"]["with"]["python"], "3.12");
    assert_eq!(new["tables"]["spec"]["python"], "3.12");
    assert!(
        text.lines().filter(|line| line.contains("python: '")).all(|line| line.ends_with("# mine.yaml:7")),
        "{text}"
    );
    assert_has(line_with(&text, "coverage"), "mine.yaml:8");
    assert_eq!(new["steps"]["install-deps"]["with"]["lock"], "six==1.16.0");
    assert_eq!(new["steps"]["install-deps/more"]["with"]["lock"], "idna==3.7");
    assert_eq!(new["steps"]["refuse"]["if"], false);

    let (_, old) = show(&site, "mine.yaml --dataset rows.jsonl --row old");
    assert_eq!(old["steps"]["select-conda"]["with"]["python"], "3.9");
    let (_, unknown) = show(&site, "mine.yaml --dataset rows.jsonl --row unknown");
    assert_eq!(unknown["steps"]["refuse"]["with"]["reason"], "no spec matches (pallets/flask 9.0)");

    site.write("unlocked.yaml", "extends: mine.yaml\nsteps: {install-deps: {with: {lock: null}}}");
    let (_, unlocked) = show(&site, "unlocked.yaml --dataset rows.jsonl --row new");
    assert_eq!(unlocked["steps"]["install-deps"]["with"].get("lock"), None);
}

#[test]
fn a_lock_reaches_defined_steps_too_and_its_source_is_the_lock_file() {
    let site = Site::new();
    site.write_rows(&[flask_row("a", "2.3")]);
    site.write(
        "pins.yaml",
        "entries:\n- match: {instance_id: a}\n  set:\n    install-deps: six==1.16.0\n    extras: idna==3.7\n",
    );
    site.write(
        "mine.yaml",
        "extends: swe-bench
vars: {lock: pins.yaml}
define:
  extras: {uses: install-deps, with: {pip: [idna]}}
steps:
  extras: {insert_after: install-deps}
",
    );
    let (text, row) = show(&site, "mine.yaml --dataset rows.jsonl --row a");
    assert_eq!(row["steps"]["extras"]["with"]["lock"], "idna==3.7");
    assert!(line_with(&text, "lock: six==1.16.0").ends_with("# pins.yaml:4"), "{text}");
    let explanation = site.prebake("explain mine.yaml extras --dataset rows.jsonl --row a").ok();
    assert_has(&explanation, "from lock at pins.yaml:5");
}

#[test]
fn show_with_a_row_names_each_source_once_and_counts_the_lines_of_a_long_text() {
    let site = Site::new();
    let mut flask = flask_row("a", "2.3");
    flask["patch"] = "x\n".repeat(9).into();
    flask["test_patch"] = "y\n".repeat(8).into();
    site.write_rows(&[flask]);
    let (text, row) = show(&site, "swe-bench --dataset rows.jsonl --row a");
    assert_eq!(row["steps"]["evaluate"]["with"]["patch"], "(9 lines)");
    assert_eq!(row["steps"]["evaluate"]["with"]["test_patch"], "y\n".repeat(8));
    for (_, comment) in text.lines().filter_map(|line| line.rsplit_once(" # ")) {
        let sources: Vec<_> = comment.split(", ").collect();
        assert_eq!(sources.len(), sources.iter().collect::<HashSet<_>>().len(), "{comment}");
    }
}

#[test]
fn a_refused_row_runs_no_step_even_one_that_does_not_name_refuse() {
    let site = Site::new();
    site.write_rows(&[flask_row("unknown", "9.0")]);
    site.write("mine.yaml", "extends: swe-bench\nsteps: {shell: {needs: [], with: {run: echo it-ran}}}");
    site.run_rows("mine.yaml", "--offline").exits(1);
    assert_eq!(site.statuses(), json!({"unsupported": ["unknown"]}));
    assert!(!site.log("unknown").contains("it-ran"), "{}", site.log("unknown"));
}

#[test]
fn a_near_miss_of_a_column_is_refused_unless_it_is_declared() {
    let site = Site::new();
    let mut row = flask_row("a", "2.3");
    row["python_verison"] = "3.9".into();
    site.write_rows(&[row]);
    let refusal = site.prebake("check custom --dataset rows.jsonl").exits(2).err;
    assert_has(&refusal, "did you mean `python_version`?");
    assert_has(&refusal, "rows.jsonl, line 1");
    for dataset in ["{columns: {python_verison: any}}", "{rename: {python_verison: python_version}}"] {
        site.write("mine.yaml", format!("extends: custom\ndataset: {dataset}"));
        site.prebake("check mine.yaml --dataset rows.jsonl").ok();
    }
}

#[test]
fn an_entry_that_misses_all_rows_by_a_letter_gets_a_warning() {
    let site = Site::new();
    site.write_rows(&[flask_row("a", "2.3")]);
    let warnings = |conditions: &str| {
        let entry = format!("{{match: {conditions}, set: {{pip+: [six]}}}}");
        site.write("mine.yaml", format!("extends: swe-bench\ntables: {{spec: {{entries: [{entry}]}}}}"));
        site.prebake("check mine.yaml --dataset rows.jsonl").exits(0).err
    };
    assert_has(
        &warnings("{repo: pallet/flask}"),
        "mine.yaml:2: no row has the repo `pallet/flask`; did you mean `pallets/flask`?",
    );
    assert_has(&warnings("{verison: '2.3'}"), "did you mean `version`?");
    assert_eq!(warnings("{repo: [psf/requests, pallets/flask], version: '2.2'}"), "");
}

/// Returns the JSON plan's count of the rows that are not marked as run. It is null if the plan has none.
fn not_marked_as_run(site: &Site, arguments: &str) -> Value {
    let plan = site.prebake(&format!("plan {arguments} --dataset rows.jsonl --format json")).ok();
    serde_json::from_str::<Value>(&plan).unwrap()["not_marked_as_run"].take()
}

#[test]
fn plan_counts_the_selected_rows_whose_entries_are_not_marked_as_run() {
    let site = Site::new();
    let own_row = |id: &str| {
        let mut row = flask_row(id, "1");
        row["repo"] = "zeta/maths".into();
        row
    };
    let marked = flask_row("a", "2.3");
    let unmarked = flask_row("b", "3.1");
    let refused = flask_row("c", "9.0");
    site.write_rows(&[marked, unmarked, refused, own_row("d"), own_row("e")]);
    let write_pipeline = |set: &str, rest: &str| {
        let entry = format!("{{match: {{repo: zeta/maths, version: '1'}}, set: {{{set}}}}}");
        site.write(
            "mine.yaml",
            format!("extends: swe-bench\ntables: {{spec: {{entries: [{entry}]}}}}\n{rest}"),
        );
    };
    let text = |options: &str| site.prebake(&format!("plan mine.yaml --dataset rows.jsonl {options}")).ok();

    write_pipeline("", "");
    assert_has(
        &text(""),
        "not marked as run (`has_run`) apply to 3 of 5 rows.\n  zeta/maths (2 rows)\n  pallets/flask (1 row)\n",
    );
    assert_eq!(
        not_marked_as_run(&site, "mine.yaml"),
        json!({"rows": 3, "groups": {"pallets/flask": 1, "zeta/maths": 2}})
    );
    assert_eq!(
        not_marked_as_run(&site, "mine.yaml --filter d"),
        json!({"rows": 1, "groups": {"zeta/maths": 1}})
    );
    assert!(!text("--filter a|c").contains("has_run"));
    assert_eq!(not_marked_as_run(&site, "custom"), Value::Null);

    // The user's own entries and overrides may set the mark, although no expression reads it.
    write_pipeline("has_run: true", "overrides: {b: {spec: {has_run: true}}}");
    assert_eq!(not_marked_as_run(&site, "mine.yaml"), Value::Null);
    write_pipeline("has_run: maybe", "");
    let refusal = site.prebake("check mine.yaml").exits(2).err;
    assert_has(&refusal, "expected true or false");
    assert_has(&refusal, "mine.yaml:2");
}

#[test]
fn any_table_can_mark_its_entries_and_the_text_shows_ten_groups() {
    let site = Site::new();
    let row = |number: usize| {
        let mut row = flask_row(&format!("row-{number}"), "1");
        row["repo"] = format!("acme/repo-{number}").into();
        row
    };
    site.write_rows(&Vec::from_iter((0..13).map(row)));
    let table =
        "{defaults: {has_run: false}, entries: [{match: {instance_id: row-0}, set: {has_run: true}}]}";
    site.write("mine.yaml", format!("extends: custom\ntables: {{tried: {table}}}"));
    let text = site.prebake("plan mine.yaml --dataset rows.jsonl").ok();
    assert_has(&text, "apply to 12 of 13 rows.");
    assert_has(&text, "  acme/repo-7 (1 row)\n  and 2 more; --format json has them all\n");
    assert_eq!(not_marked_as_run(&site, "mine.yaml")["groups"].as_object().unwrap().len(), 12);
}

#[test]
fn a_mark_does_not_decide_how_a_version_that_is_a_float_was_written() {
    let site = Site::new();
    let plan = |repo: &str, version: f64| {
        let mut row = flask_row("a", "");
        row["repo"] = repo.into();
        row["version"] = version.into();
        site.write_rows(&[row]);
        site.prebake("plan swe-bench --dataset rows.jsonl")
    };
    // The marks list 2.10 and not 2.1, and the two versions have different specs.
    assert_has(&plan("psf/requests", 2.1).exits(2).err, "may stand for 2.1 or 2.10");
    // The marks list both 1.1 and 1.10, and the two versions have the same spec.
    assert_has(&plan("sympy/sympy", 1.1).exits(0).err, "holds the float 1.1, which is read as that text");
}

#[test]
fn the_specs_of_swe_gym_and_swe_smith_have_marks_too() {
    let site = Site::new();
    let mut row = flask_row("acme__maths.12345678.bug", "1");
    row["repo"] = "swesmith/acme__maths.12345678".into();
    site.write_rows(&[row]);
    // The row of swe-smith starts from the branch `main`, which the planner looks up.
    Repo::new(&site, "swesmith/acme__maths.12345678").commit(&[]);
    for (pipeline, conditions, set) in [
        ("swe-gym", "project: swesmith/acme__maths.12345678", ""),
        ("swe-smith", "profile: acme__maths.12345678", "published: false"),
    ] {
        let entry = format!("{{match: {{{conditions}}}, set: {{{set}}}}}");
        site.write("mine.yaml", format!("extends: {pipeline}\ntables: {{spec: {{entries: [{entry}]}}}}"));
        assert_eq!(not_marked_as_run(&site, "mine.yaml --set repo_root=repos")["rows"], 1, "{pipeline}");
    }
}

/// Each of these is written as the manual of the first release shows it, and names a step or a key of that release.
#[test]
fn pipelines_for_the_first_release_still_plan() {
    let site = Site::new();
    let mut sympy = flask_row("sympy__sympy-11618", "1.0");
    sympy["repo"] = "sympy/sympy".into();
    site.write_rows(&[flask_row("a", "2.3"), sympy]);
    site.write(
        "mine.yaml",
        "extends: swe-bench
pools: {builds: 2}
tables:
  spec:
    entries:
      - match: {repo: pallets/flask}
        set: {pip+: [coverage]}
      - match: {repo: acme/maths, version: '1.0'}
        set: {python: '3.11', pip: [pytest], conda: [graphviz], tools: [gcc]}
overrides:
  sympy__sympy-11618:
    spec: {python: 3.8}
    steps: {install-deps: {pip+: [six]}}
steps:
  install-deps/project: {timeout: 2h, pool: builds}
  refuse: {if: row.version == '9.9', with: {reason: too new}}
  fetch-repo/requirements: {retry: {attempts: 5}}
  pack/venv: {if: false}
",
    );
    let (_, row) = show(&site, "mine.yaml --dataset rows.jsonl --row sympy__sympy-11618");
    assert_eq!(row["steps"]["select-conda"]["with"]["python"], "3.8");
    assert_eq!(row["steps"]["install-deps"]["with"]["pip"].as_array().unwrap().last().unwrap(), "six");
    assert!(!site.steps_to_run("mine.yaml --dataset rows.jsonl").contains(&"pack/venv".to_owned()));
}

#[test]
fn each_backend_uses_exactly_the_keys_that_it_lists() {
    let backends = prebake::registry().backends;
    for backend in &backends {
        for key in backends.iter().flat_map(|other| other.option_keys()) {
            let options = json!({"image": "some-image", *key: "some-value"});
            // A backend that refuses the value has read the key.
            let unused = backend.check_options(options.as_object().unwrap()).unwrap_or_default();
            let is_listed = backend.option_keys().contains(key);
            assert_eq!(unused.contains(&key.to_string()), !is_listed, "{key} of {}", backend.name());
        }
    }
}

#[test]
fn a_generated_folder_name_is_not_blamed_on_the_dataset() {
    let site = Site::new();
    site.write(
        "mine.yaml",
        "extends: demo\noverrides: {demo__stockroom-2: {steps: {install-deps: {pip+: [six]}}}}",
    );
    let explained = site.prebake("explain mine.yaml pack/venv --row demo__stockroom-2").ok();
    assert_has(&explained, "row.image_name at `tell_apart_by` of pack/venv");
}
