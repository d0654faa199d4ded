//! `--executor slurm`, against stand-ins for Slurm's commands. The workers are the real binary. A real Slurm is tested
//! in `python/tests/test_clusters.py`.

use std::process::{Command, Stdio};

use serde_json::json;

use crate::support::{PROJECT, Ran, Site, assert_has, quick, server, wait_until};

const FAILED_PROLOG: &str = "PENDING|0|launch failed requeued held";

/// Has `count` rows that pass, each of which can be a part of its own.
fn site(count: usize) -> Site {
    let rows: Vec<_> = (0..count).map(|number| quick::row(&format!("row{number}"), json!({}))).collect();
    let site = quick::site_with(&rows);
    site.sh(&format!(
        "mkdir slurm; for name in sbatch squeue scancel sinfo; do ln -s {PROJECT}/tests/support/slurm.sh slurm/$name; done"
    ));
    site
}

/// `variables` are Slurm's own, and those that describe the cluster in `tests/support/slurm.sh`.
fn on_slurm(site: &Site, line: &str, variables: &[(&str, &str)]) -> Command {
    let mut command = site.command(&format!("{line} --executor slurm"));
    command.env("PATH", format!("{}:{}", site.path("slurm").display(), std::env::var("PATH").unwrap()));
    command.envs(variables.iter().copied());
    command
}

fn run(site: &Site, variables: &[(&str, &str)]) -> Ran {
    Ran::of(&mut on_slurm(site, "run quick.yaml", variables))
}

/// The calls of `sbatch`.
fn submissions(site: &Site) -> Vec<String> {
    let calls = site.read("slurm/calls");
    calls.lines().filter(|call| call.starts_with("sbatch")).map(String::from).collect()
}

#[test]
fn a_task_that_slurm_holds_after_a_failed_start_is_cancelled_and_submitted_again() {
    let site = site(2);
    let filters = [("SQUEUE_PARTITION", "other"), ("SCANCEL_PARTITION", "other"), ("SBATCH_CLUSTERS", "far")];
    let ran = run(&site, &[&filters[..], &[("STUCK", FAILED_PROLOG), ("STUCK_ARRAYS", "1")]].concat());
    assert_has(&ran.err, "in 2 parts on 2 machines");
    assert_has(&ran.err, "Slurm could not start a part of its job 1 (launch failed requeued held)");
    assert_eq!(ran.ok(), "2 rows: 2 passed");
    assert_eq!(submissions(&site).len(), 2);
    assert_eq!(site.sh("ls slurm/queue"), "");
}

#[test]
fn tasks_that_never_start_end_the_run_with_slurms_reason() {
    let site = site(1);
    let err = run(&site, &[("STUCK", FAILED_PROLOG), ("STUCK_ARRAYS", "9")]).exits(1).err;
    assert_has(&err, "note: Slurm could not start a part of its job 2 (launch failed requeued held)");
    assert!(!err.contains("must see the output folder"), "{err}");
    assert_eq!(site.sh("ls slurm/queue"), "");
}

#[test]
fn a_task_that_waits_for_a_person_is_reported_and_left_in_the_queue() {
    for (stuck, warning) in [
        ("PENDING|0|JobHeldAdmin", "holds its job 1 (JobHeldAdmin); waiting for `scontrol release 1`"),
        ("PENDING|9|PartitionTimeLimit", "does not start its job 1 (PartitionTimeLimit)"),
    ] {
        let site = site(1);
        let mut command = on_slurm(&site, "run quick.yaml", &[("STUCK", stuck), ("STUCK_ARRAYS", "1")]);
        command.stdout(Stdio::null()).stderr(std::fs::File::create(site.path("err")).unwrap());
        let mut coordinator = command.spawn().unwrap();
        wait_until(|| site.read("err").contains(warning) || coordinator.try_wait().unwrap().is_some());
        assert_has(&site.read("err"), warning);
        assert!(!site.read("slurm/calls").contains("scancel"));
        site.sh(&format!("kill -INT {}", coordinator.id()));
        assert_eq!(coordinator.wait().unwrap().code(), Some(130));
        assert_eq!(site.sh("ls slurm/queue"), "");
    }
}

#[test]
fn a_job_on_another_cluster_or_behind_a_filter_is_submitted_once() {
    for variable in [("SBATCH_CLUSTERS", "far"), ("SQUEUE_PARTITION", "other")] {
        let site = site(0);
        site.write_rows(&[quick::row("slow", json!({"install": "sleep 1.5"}))]);
        assert_eq!(run(&site, &[variable]).ok(), "1 row: 1 passed");
        assert_eq!(submissions(&site).len(), 1);
    }
}

#[test]
fn an_array_over_the_queue_limit_is_halved_until_it_fits() {
    let site = site(4);
    assert_has(&run(&site, &[("MAX_SUBMIT_JOBS", "0")]).exits(2).err, "job submit limit");
    site.sh("rm -r output");
    let ran = run(&site, &[("MAX_SUBMIT_JOBS", "3")]);
    assert_has(&ran.err, "do not allow 4 jobs, so the rows run in 2 parts");
    assert_eq!(ran.ok(), "4 rows: 4 passed");
    assert_eq!(site.sh("ls output/.parts | wc -l"), "1");
}

#[test]
fn a_whole_machine_includes_its_memory_where_that_is_allowed_and_wanted() {
    // The cluster refuses each array, so that no worker runs.
    let asks_for_all = |options: &str, variable: (&str, &str)| {
        let site = site(1);
        let line = format!("run quick.yaml {options}");
        let err = Ran::of(&mut on_slurm(&site, &line, &[("MAX_SUBMIT_JOBS", "0"), variable])).exits(2).err;
        assert_eq!(err.contains("set SBATCH_MEM_PER_NODE"), variable.0 == "MAX_MEM_PER_NODE", "{err}");
        submissions(&site).last().unwrap().contains("--mem=0")
    };
    assert!(asks_for_all("", ("SBATCH_ACCOUNT", "mine")));
    assert!(!asks_for_all("-j 2", ("SBATCH_ACCOUNT", "mine")));
    assert!(!asks_for_all("", ("SBATCH_MEM_PER_CPU", "2G")));
    assert!(!asks_for_all("", ("MAX_MEM_PER_NODE", "1000")));
}

#[test]
fn a_job_that_waits_for_more_memory_than_is_allowed_is_submitted_again_with_the_default() {
    let site = site(1);
    let ran = run(&site, &[("STUCK", "PENDING|9|MaxMemPerLimit"), ("STUCK_ARRAYS", "1")]);
    assert_has(&ran.err, "set SBATCH_MEM_PER_NODE");
    assert_eq!(ran.ok(), "1 row: 1 passed");
    let asks_for_all: Vec<_> = submissions(&site).iter().map(|call| call.contains("--mem=0")).collect();
    assert_eq!(asks_for_all, [true, false]);
}

#[test]
fn compilers_get_only_the_reserved_cores_even_if_sbatch_exports_few_variables() {
    let site = site(0);
    site.write(
        "cores.yaml",
        "extends: demo\nsteps:\n  install-deps/project: {with: {script: 'echo \"make gets $MAKEFLAGS.\"'}}\n",
    );
    let line = "run cores.yaml --slice :1 --set evaluate=false --set pack=false -j 1";
    // The installer needs the host's settings, such as those of its package index.
    let names = std::env::vars().map(|(name, _)| name);
    let names: Vec<_> = names.filter(|name| name.chars().all(|c| c.is_alphanumeric() || c == '_')).collect();
    let exported = format!("PREBAKE_STORE,PREBAKE_DOWNLOADS,{}", names.join(","));
    Ran::of(&mut on_slurm(&site, line, &[("SBATCH_EXPORT", &exported)])).ok();
    assert_has(&site.log("demo__stockroom-1"), "make gets -j1.");
}

#[test]
fn all_parts_read_the_commit_of_the_dataset_that_the_run_began_with() {
    let site = site(2);
    let commit = "1".repeat(40);
    site.write(&format!("web/datasets/o/n/resolve/{commit}/train.jsonl"), site.read("rows.jsonl"));
    let revision = json!({"sha": commit, "siblings": [{"rfilename": "train.jsonl"}]});
    site.write("web/api/datasets/o/n/revision/main", revision.to_string());
    let endpoint = format!("http://{}", server::serve(site.path("web"), 0));
    let downloads = site.path("downloads");
    let variables = [
        ("HF_ENDPOINT", endpoint.as_str()),
        ("PREBAKE_DOWNLOADS", downloads.to_str().unwrap()),
        // The hub has nothing once the coordinator has read the dataset.
        ("BEFORE_TASKS", "rm -r web"),
    ];
    let ran = Ran::of(&mut on_slurm(&site, "run quick.yaml --dataset hf:o/n", &variables));
    assert_eq!(ran.ok(), "2 rows: 2 passed");
}
