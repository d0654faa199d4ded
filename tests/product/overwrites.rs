//! No command replaces a file that prebake did not write, and those that only look change nothing.

use serde_json::json;

use crate::support::{PROJECT, Site, assert_has, quick};

const THEIRS: &str = "a day of someone's work\n";

fn one_row() -> Site {
    quick::site_with(&[quick::row("a", json!({}))])
}

fn built() -> Site {
    let site = one_row();
    site.prebake("run quick.yaml").ok();
    site
}

/// Puts `content` in `file`, and expects `command` to refuse, name the file and leave it as it is.
#[track_caller]
fn assert_spares(site: &Site, command: &str, file: &str, content: &str) {
    site.write(file, content);
    let name = file.rsplit('/').next().unwrap();
    assert_has(&site.prebake(command).exits(2).err, name);
    assert_eq!(site.read(file), content, "{command}");
}

#[test]
fn a_run_refuses_to_start_over_another_tools_file() {
    let site = one_row();
    let prediction = r#"{"instance_id": "a", "model_name_or_path": "m", "model_patch": "x"}"#;
    for (file, content) in [
        ("output/preds.json", format!("{{\n\"a\": {prediction}\n}}\n").as_str()),
        ("output/run_batch_exit_statuses.yaml", "instances_by_exit_status:\n    submitted:\n    - a\n"),
        ("output/a", THEIRS),
        ("output/a/a.pred", prediction),
        ("output/a/a.traj", THEIRS),
        ("output/a/a.config.yaml", "instance_id: a\nagent: {}\n"),
        ("output/a/a.debug.log", THEIRS),
        ("output/a/exception.log", "ValueError: theirs\n"),
        ("archives/a.tar.gz", THEIRS),
    ] {
        assert_spares(&site, "run quick.yaml", file, content);
        std::fs::remove_file(site.path(file)).unwrap();
    }
    assert!(!site.path("store/v1/records").exists());
}

#[test]
fn pack_replaces_its_own_archive_even_from_a_new_store_and_no_other() {
    let site = built();
    site.prebake("run quick.yaml --store second").ok();

    let theirs =
        site.sh("tar -c --owner=0 --numeric-owner rows.jsonl | gzip -n | tee archives/a.tar.gz | cksum");
    assert_has(&site.prebake("run quick.yaml").exits(2).err, "a.tar.gz exists, and prebake did not write it");
    assert_eq!(site.sh("cksum < archives/a.tar.gz"), theirs);

    site.prebake("cache verify --repair").ok();
    assert_eq!(site.sh("cksum < archives/a.tar.gz.damaged"), theirs);
    assert_has(&site.sh("tar -tzf archives/a.tar.gz"), "add.sh");
}

#[test]
fn a_run_knows_the_first_releases_files_as_its_own() {
    let site = Site::new();
    site.sh(&format!("cp {PROJECT}/tests/saved/v1/* .; tar -xzf site.tar.gz"));
    site.prebake("lock --to lock.yaml").ok();
    site.prebake("cache unbundle rows.bundle").ok();
    site.prebake("cache bundle --to rows.bundle").ok();
    assert_has(&site.prebake("run saved.yaml").exits(1).out, "2 rows: 1 passed, 1 failed");
}

#[test]
fn a_file_that_appears_during_the_run_is_spared_too() {
    let site = one_row();
    let install = format!("echo theirs > {}", site.path("output/preds.json").display());
    site.write_rows(&[quick::row("a", json!({"install": install}))]);
    assert_has(&site.prebake("run quick.yaml --environment-class local").exits(1).err, "preds.json exists");
    assert_eq!(site.read("output/preds.json"), "theirs\n");
}

#[test]
fn a_command_with_a_target_replaces_only_its_own_file_unless_forced() {
    let site = one_row();
    site.write_rows(&[
        quick::row("a-1", json!({"install": "echo lock=tool==1 >> $PREBAKE_OUTPUT"})),
        quick::row("a-2", json!({"FAIL_TO_PASS": ["zero"]})),
    ]);
    site.prebake("run quick.yaml").exits(1);
    for (command, file) in [
        ("export --to out.jsonl", "out.jsonl"),
        ("export --to out.parquet", "out.parquet"),
        ("export --to saved", "saved/state.json"),
        ("lock", "output/lock.yaml"),
        ("report", "output/report.html"),
        ("cache bundle --to rows.bundle", "rows.bundle"),
    ] {
        assert_spares(&site, command, file, THEIRS);
        site.prebake(&format!("{command} --force")).ok();
        assert_ne!(std::fs::read(site.path(file)).unwrap(), THEIRS.as_bytes());
        site.prebake(command).ok();
    }

    // An export is replaced by one of other rows, but not once it has been edited.
    site.prebake("export --to out.jsonl --status vacuous").ok();
    assert_spares(&site, "export --to out.jsonl", "out.jsonl", &(site.read("out.jsonl") + "\n"));
    site.sh("ln -s rows.jsonl link.jsonl");
    for command in ["export --to rows.jsonl", "export --to link.jsonl", "export --dataset saved --to saved"] {
        assert_has(&site.prebake(command).exits(2).err, "is the dataset that the rows come from");
    }

    assert_spares(&site, "init mine.yaml", "mine.yaml", THEIRS);
    assert_spares(&site, "triage --fix --to mine.yaml", "mine.yaml", THEIRS);
    assert_spares(&site, "restore a-1 --to plain", "plain/testbed", THEIRS);
    for file in ["there/preds.json", "there/a-1/a-1.pred", "there/a-1/a-1.traj"] {
        assert_spares(&site, "cache unbundle rows.bundle --output-dir there", file, THEIRS);
        assert_eq!(site.sh("find there -type f"), file);
        std::fs::remove_file(site.path(file)).unwrap();
    }
}

#[test]
fn check_plan_and_explain_change_nothing() {
    let site = built();
    site.write("files/locked/note", "");
    site.write("p.yaml", "extends: quick.yaml\nsteps: {fetch-repo: {with: {files: !folder files}}}\n");
    site.sh("chmod 500 files/locked; touch -d '2 days ago' store/v1/records/*/*");
    let listing = "find . -printf '%p %m %s %T@ %C@\\n' | sort";
    let before = site.sh(listing);
    for pipeline in ["quick.yaml", "p.yaml", "quick.yaml --output-dir new --store new-store"] {
        for command in ["check", "plan", "explain --row a"] {
            site.prebake(&format!("{command} {pipeline}")).ok();
        }
    }
    assert_eq!(site.sh(listing), before);
    site.sh("chmod 700 files/locked");
}
