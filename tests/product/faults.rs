//! Kills, full disks and endless output. `PREBAKE_TEST_KILLS=200` gives the long form.

use std::collections::HashSet;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::Stdio;
use std::time::Instant;

use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};
use regex::Regex;
use serde_json::{Value, json};

use crate::support::{BINARY, PROJECT, Ran, Site, assert_has, processes_with, quick, wait_until};

fn long_form() -> Option<usize> {
    std::env::var("PREBAKE_TEST_KILLS").ok().map(|count| count.parse().unwrap())
}

fn forget_all(site: &Site) {
    site.sh("rm -rf store output archives shared_venv cached_git");
}

/// `said` is what the run printed before it was cut off.
fn nothing_is_torn(site: &Site, said: &str, verdicts: &Value) {
    if site.path("store/v1").exists() {
        assert_has(&site.prebake("cache verify").ok(), ": 0 damaged");
    }
    site.sh("find . -name '*.tar.gz' -print0 | xargs -0r gzip --test");
    for file in site.sh("find . -name '*.pred' -o -name preds.json").lines() {
        assert!(site.json(file).is_object(), "{file}");
    }
    let is_right = |status: &str, id: &str| {
        status == "setup_error" || verdicts[status].as_array().is_some_and(|ids| ids.contains(&id.into()))
    };
    if site.path("output/run_batch_exit_statuses.yaml").exists() {
        for (status, ids) in site.statuses().as_object().unwrap() {
            assert!(
                ids.as_array().unwrap().iter().all(|id| is_right(status, id.as_str().unwrap())),
                "{status}: {ids}"
            );
        }
    }
    for found in Regex::new(r"(?m)^\[\d+/\d+\] (\S+): (\w+)").unwrap().captures_iter(said) {
        let (_, [id, status]) = found.extract();
        assert!(is_right(status, id), "{said}");
        assert!(status == "setup_error" || site.path(&format!("output/{id}/{id}.pred")).exists(), "{said}");
    }
}

/// Steps that the run before it reported are not done again.
fn the_next_run_goes_on(site: &Site, pipeline: &str, said: &str, verdicts: &Value) {
    let ran = site.prebake(&format!("run {pipeline}"));
    assert_eq!(&site.statuses(), verdicts, "{}", ran.err);
    for (step, _) in said.lines().filter_map(|line| line.split_once(": done in")) {
        assert!(!ran.err.contains(&format!("{step}: done in")), "{said}\n{}", ran.err);
    }
    assert_has(&site.prebake("cache verify").ok(), ": 0 damaged");
    assert_eq!(site.sh("find . -path './store/v1/tmp/*' -o -name '.part-*' -not -path './store/*'"), "");
    assert_eq!(
        site.sh(&format!("grep -l {} /proc/*/mountinfo 2> /dev/null || true", site.path("store").display())),
        ""
    );
}

fn survives_kills(site: &Site, pipeline: &str, verdicts: &Value, count: usize) {
    // The first run may have to download.
    site.prebake(&format!("run {pipeline}"));
    forget_all(site);
    let began = Instant::now();
    site.prebake(&format!("run {pipeline}"));
    let (mut span, mut random, mut kills) =
        (began.elapsed(), TestRng::deterministic_rng(RngAlgorithm::ChaCha), 0);
    assert_eq!(&site.statuses(), verdicts);
    while kills < count {
        forget_all(site);
        let said = std::fs::File::create(site.path("said")).unwrap();
        let mut run = site
            .command(&format!("run {pipeline}"))
            .process_group(0)
            .stdout(Stdio::null())
            .stderr(said)
            .spawn()
            .unwrap();
        std::thread::sleep(span.mul_f64(f64::from(random.next_u32()) / f64::from(u32::MAX)));
        // The kernel, short of memory, takes one process. A scheduler takes them all.
        site.sh(&format!("kill -KILL -- {}{}", ["", "-"][kills % 2], run.id()));
        if run.wait().unwrap().signal().is_none() {
            span = span.mul_f64(0.95);
            continue;
        }
        kills += 1;
        nothing_is_torn(site, &site.read("said"), verdicts);
        the_next_run_goes_on(site, pipeline, &site.read("said"), verdicts);
    }
}

#[test]
fn a_run_survives_kills_at_random_points() {
    survives_kills(&quick::site(), "quick.yaml", &quick::verdicts(), long_form().unwrap_or(8));
}

#[test]
fn so_does_one_that_installs_packages() {
    let verdicts = json!({"passed": ["demo__stockroom-1"]});
    survives_kills(&Site::new(), "demo --slice :1", &verdicts, long_form().map_or(1, |count| count / 5));
}

/// The first rename to each kind of place gets each fault.
fn survives_faults(site: &Site, pipeline: &str, verdicts: &Value, faults: &[&str]) -> HashSet<String> {
    site.sh(&format!("cc -shared -fPIC -o fault.so {PROJECT}/tests/support/fault.c"));
    site.prebake(&format!("run {pipeline}"));
    let run = |fault: &str, at: usize| {
        forget_all(site);
        site.write("renames", "");
        let mut run = site.command(&format!("run {pipeline} -j1"));
        run.env("LD_PRELOAD", site.path("fault.so")).env("FAULT_LOG", site.path("renames"));
        Ran::of(run.env("FAULT", fault).env("FAULT_AT", at.to_string()))
    };
    run("none", 0).ok();
    let (varying, mut places) =
        (Regex::new(r"^.*/prebake-test-\w+/|/[0-9a-f]+\b|/files/.*").unwrap(), HashSet::new());
    for (target, at) in site.read("renames").lines().zip(1..) {
        if !places.insert(varying.replace_all(target, "").into_owned()) {
            continue;
        }
        for fault in faults {
            println!("{fault} at {target}");
            let ran = run(fault, at);
            // A summary that is written as time passes can shift the count by a few.
            assert!(
                *fault == "full" || ran.code == -1 || site.read("renames").lines().count() < at,
                "{}",
                ran.err
            );
            assert!(!ran.err.contains("panicked"), "{}", ran.err);
            nothing_is_torn(site, &ran.err, verdicts);
            the_next_run_goes_on(site, pipeline, &ran.err, verdicts);
        }
    }
    places
}

#[test]
fn a_run_survives_a_fault_wherever_it_publishes() {
    let site = quick::site_with(&[quick::row("row", json!({}))]);
    let faults = if long_form().is_some() { &["full", "before", "after"][..] } else { &["full", "before"] };
    let places = survives_faults(&site, "quick.yaml", &json!({"passed": ["row"]}), faults);
    for place in ["store/v1/layers", "store/v1/records.json", "archives/row.tar.gz", "output/preds.json"] {
        assert!(places.iter().any(|seen| seen.ends_with(place)), "{place} is not in {places:?}");
    }
    if long_form().is_some() {
        survives_faults(&Site::new(), "demo --slice :1", &json!({"passed": ["demo__stockroom-1"]}), faults);
    }
}

#[test]
fn a_killed_run_leaves_no_command_running() {
    for (backend, sleep) in [("native", "70020"), ("local", "70021")] {
        let site = quick::site_with(&[quick::row(
            "row",
            json!({"install": format!("setsid sleep {sleep} & sleep {sleep}")}),
        )]);
        let mut run = site
            .command(&format!("run quick.yaml --environment-class {backend}"))
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        wait_until(|| processes_with(sleep) == 2);
        run.kill().and_then(|()| run.wait()).unwrap();
        wait_until(|| processes_with(sleep) == 0);
    }
}

#[test]
fn tests_that_a_scheduler_ends_just_before_the_run_give_no_verdict() {
    let site = quick::site_with(&[quick::row("row", json!({"test_cmd": "sleep 70026"}))]);
    let run = site.command("run quick.yaml").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    wait_until(|| processes_with("70026") == 1);
    site.sh(&format!(
        "kill $(grep -lszx '7002[6]' /proc/[0-9]*/cmdline | cut -d/ -f3 || true); sleep 0.05; kill {}",
        run.id()
    ));
    assert_eq!(Ran::from(run.wait_with_output().unwrap()).exits(130).out, "1 row: 1 interrupted\n");
}

/// Case 22. The disk grows a little after each run, so that it fills at many points.
#[test]
fn a_full_disk_is_never_a_failed_row_and_the_next_run_goes_on() {
    let fills = "head -c 30000000 /dev/zero > /tmp/big && sh test.sh";
    let site =
        quick::site_with(&[quick::row("a-1", json!({})), quick::row("b-1", json!({"test_cmd": fills}))]);
    let script = format!(
        "mkdir store; mount -t tmpfs -o size=4k tmpfs store
        for size in 4k 100k 4300k 5000k 6000k 7000k 8000k 20m 200m; do
            mount -o remount,size=$size store
            {BINARY} run quick.yaml 2>&1 || true
            {BINARY} cache verify 2>&1 | grep ^damaged || true
        done"
    );
    let said = Ran::of(site.program("unshare").args(["-Urm", "sh", "-ec", &script])).ok();
    assert!(
        !Regex::new(r"(?m)\] \S+: (failed|vacuous)$|^damaged|panicked").unwrap().is_match(&said),
        "{said}"
    );
    assert_has(&said, "setup_error b-1: evaluate: ");
    assert_has(&said, "no space is left");
    assert_eq!(site.statuses(), json!({"passed": ["a-1", "b-1"]}));
}

#[test]
fn a_run_warns_ahead_of_a_disk_that_is_too_small() {
    let rows: Vec<_> = (0..8).map(|number| quick::row(&format!("g{number}-1"), json!({}))).collect();
    let site = quick::site_with(&rows);
    let script = format!(
        "mkdir store; mount -t tmpfs -o size=1036m tmpfs store
        for end in 1 2 8; do {BINARY} run quick.yaml --slice :$end 2>&1 | grep -c '^warning: this run may take' || true; done"
    );
    assert_eq!(Ran::of(site.program("unshare").args(["-Urm", "sh", "-ec", &script])).ok(), "0\n0\n1");
}

/// Cases 20 and 22.
#[test]
fn a_test_that_prints_without_end_or_hangs_ends_on_time_with_its_log() {
    let site = quick::site_with(&[
        quick::row("a-endless", json!({"test_cmd": "echo first; yes 70022", "limit": 3})),
        quick::row(
            "a-hangs",
            json!({"test_cmd": "echo begun; setsid sleep 70022 & sleep 70022", "limit": 3}),
        ),
    ]);
    site.prebake("run quick.yaml").exits(1);
    assert_eq!(site.statuses(), json!({"timeout": ["a-endless", "a-hangs"]}));
    assert_eq!(processes_with("70022"), 0);
    assert_has(&site.log("a-hangs"), "\nbegun\n");
    assert_eq!(site.sh("grep -c ^first output/a-endless/*.debug.log; find . -size +80M"), "1");
}

/// Flushing the whole file system would also wait for what every other process has written.
#[test]
fn each_file_of_a_large_layer_is_synced_by_itself() {
    let site = quick::site_with(&[quick::row("row", json!({}))]);
    site.write(
        "sync.c",
        r#"#include <fcntl.h>
        #include <stdio.h>
        #include <stdlib.h>
        #include <unistd.h>
        __attribute__((constructor)) static void spare_children(void) { unsetenv("LD_PRELOAD"); }
        int fsync(int file) {
            char link[64], path[4096] = "";
            snprintf(link, sizeof link, "/proc/self/fd/%d", file);
            readlink(link, path, sizeof path - 1);
            int log = open("synced", O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
            dprintf(log, "%s\n", path);
            return close(log);
        }"#,
    );
    site.sh("cc -shared -fPIC -o sync.so sync.c");
    Ran::of(site.command("run quick.yaml").env("LD_PRELOAD", site.path("sync.so"))).ok();
    assert_eq!(site.sh("grep -cE '/deps/[0-9]+$' synced"), "30");
}
