//! The shipped demo, each way that it can run.

use serde_json::json;

use crate::support::{PROJECT, Ran, Site, assert_has};

const IDS: [&str; 3] = ["demo__stockroom-1", "demo__stockroom-2", "demo__stockroom-3"];

fn passes(site: &Site, arguments: &str) -> Ran {
    let ran = site.prebake(&format!("run {arguments}")).exits(0);
    assert_eq!(site.statuses(), json!({"passed": IDS}));
    assert_eq!(site.exec(IDS[0], "stockroom '2 nuts'; git status --short").ok(), "[stock]\nnuts = 2");
    ran
}

#[test]
fn it_passes_and_writes_every_output() {
    let site = Site::new();
    assert_eq!(passes(&site, "demo").out, "3 rows: 3 passed\n");
    assert_eq!(site.prebake("status").ok(), "3 rows: 3 passed");

    let file = |ending: &str| format!("output/{0}/{0}.{ending}", IDS[2]);
    let mut pred = site.json(&file("pred"));
    assert_eq!(site.json("output/preds.json")[IDS[2]], pred);
    assert_has(pred["test_out"].take().as_str().unwrap(), "4 passed");
    let expected = json!({
        "reward": 1, "test_out": null, "f2p": 1.0, "p2p": 1.0, "instance_id": IDS[2], "model_name_or_path": "output", "model_patch": "",
    });
    assert_eq!(pred, expected);
    assert_eq!(site.read(&file("traj")), "");
    assert_eq!(site.yaml(&file("config.yaml"))["steps"]["select-conda"]["python"], "3.11");
    assert_has(&site.log(IDS[2]), "+ tomli-w==1.0.0");
    assert!(!site.log(IDS[2]).contains("so pip tries"));
    assert!(site.path("shared_venv/demo/stockroom/1.0/default/venv.tar.gz").is_file());
    assert!(site.path(&format!("cached_git/demo/stockroom/1.0/{}/testbed.tar.gz", IDS[2])).is_file());

    // The file in the repository is the shipped one, so it finds all done.
    let again = Ran::of(site.command("run").arg(format!("{PROJECT}/pipelines/demo.yaml"))).exits(0);
    assert_has(&again.err, "0 steps to run");
}

#[test]
fn it_passes_on_the_local_backend_which_warns() {
    assert_has(&passes(&Site::new(), "demo --environment-class local").err, "can reach all of your files");
}

#[test]
fn it_passes_with_private_copies_in_place_of_overlays() {
    let site = Site::new();
    site.write("copies.yaml", "extends: demo\nenvironment: {overlay: false}\n");
    passes(&site, "copies.yaml");
    assert_eq!(site.exec(IDS[0], "grep -c ' /testbed overlay' /proc/mounts || true").ok(), "0");
}

#[test]
fn it_passes_with_no_checkout_kept() {
    let site = Site::new();
    passes(&site, "demo --set cache_git=false");
    assert!(site.path("shared_venv").exists() && !site.path("cached_git").exists());
    assert_eq!(site.sh("find store -iname '*stockroom*'"), "");
}

#[test]
fn it_can_build_only_and_then_goes_on_offline() {
    let site = Site::new();
    site.prebake("run demo --set evaluate=false --set pack=false").ok();
    assert_eq!(site.statuses(), json!({"built": IDS}));
    assert!(!site.path("shared_venv").exists() && !site.path("cached_git").exists());
    assert_eq!(site.steps_to_run("demo --set pack=false"), ["evaluate"; 3]);

    std::fs::remove_dir_all(site.path("store")).unwrap();
    passes(&site, "demo --offline");
}
