//! What users have stored must open in every later release. `tests/saved/v1` was written by the first, on x86-64.

use serde_json::{Value, json};

use crate::support::client::Client;
use crate::support::{PROJECT, Site, assert_has};

/// It has `saved.yaml`, its rows, and the store, output folder, lock and bundle of their run.
fn saved() -> Site {
    let site = Site::new();
    site.sh(&format!("cp {PROJECT}/tests/saved/v1/* .; tar -xzf site.tar.gz"));
    site
}

fn assert_grades(site: &Site) {
    let mut client = Client::new(site);
    let rewards = ["sed -i s/-/+/ add.sh", "echo text > README"]
        .map(|edit| client.rollout("good", edit)["reward"].take());
    assert_eq!(rewards, [1, 0]);
}

#[test]
fn a_saved_store_and_its_output_open_whole() {
    let site = saved();
    assert_has(&site.prebake("cache verify").ok(), "layers and 0 archives: 0 damaged");
    assert_has(&site.prebake("status").out, "2 rows: 1 passed, 1 failed");
    assert_eq!(site.exec("good", "cat id link; ./add.sh 3 1").ok(), "good\ngood\n2");
    assert_has(&site.prebake("cache gc --keep output").ok(), "removed 0 results and 0 layers");
    assert_grades(&site);
    site.prebake("lock --to again.yaml").ok();
    assert_eq!(site.yaml("again.yaml")["entries"], site.yaml("lock.yaml")["entries"]);
    site.prebake("run saved.yaml --set lock=lock.yaml --filter good").ok();
    assert_eq!(site.exec("good", "cat locked").ok(), "tool==1");
}

#[test]
fn a_saved_bundle_opens_whole() {
    let site = saved();
    site.sh("rm -r store output");
    assert_has(&site.prebake("cache unbundle rows.bundle --validate").ok(), "2 rows: 1 passed, 1 failed");
    assert_eq!(site.statuses(), json!({"passed": ["good"], "failed": ["bad"]}));
    assert_grades(&site);
    assert_has(
        &site.prebake("grade saved.yaml --predictions gold --filter good --output-dir graded").ok(),
        "1 resolved",
    );
}

/// A key that changes makes every user build that step again. Do that only on purpose, by the step's version.
#[test]
#[cfg(target_arch = "x86_64")]
fn keys_have_not_drifted() {
    let site = saved();
    // The version of `fetch-repo` has been raised since, and all other steps of this pipeline build on that one.
    assert_eq!(site.steps_to_run("saved.yaml"), ["fetch-repo", "shell", "evaluate", "shell", "evaluate"]);
    // Without a root file system, keys hold the host's system. An image with a digest is planned with no download.
    let image = format!("registry.invalid/a@sha256:{}", "0".repeat(64));
    let plan =
        site.prebake(&format!("plan demo --slice :1 --set pack=false --set rootfs={image} --format json"));
    let plan: Value = serde_json::from_str(&plan.ok()).unwrap();
    let nodes = plan["nodes"].as_array().unwrap().iter().filter(|node| node["state"] == "run");
    // A verdict's key holds the backend's limits, which depend on the host.
    let nodes = nodes.filter(|node| node["step"] != "evaluate");
    insta::assert_snapshot!(
        nodes.map(|node| format!("{} {}\n", node["key"], node["step"])).collect::<String>()
    );
}

#[test]
fn a_newer_format_is_refused_and_left_as_it_is() {
    for (change, line) in [
        ("mkdir store/v2", "run saved.yaml"),
        ("mkdir store/v2", "cache gc"),
        ("sed -i 's/^schema: 1/schema: 2/' lock.yaml", "run saved.yaml --set lock=lock.yaml"),
        ("sed -i 's/\"format\": 1/\"format\": 2/' output/good/.*.json", "exec good -- true"),
        ("sed -i 's/\"format\": 1/\"format\": 2/' output/good/.*.json", "run saved.yaml"),
        ("sed -i '1s/prebake bundle 1/prebake bundle 2/' rows.bundle", "cache unbundle rows.bundle"),
    ] {
        let site = saved();
        let picture = "find store output -type f -not -path '*/locks/*' | sort | xargs sha256sum";
        let before = site.sh(&format!("{change}; {picture}"));
        assert_has(&site.prebake(line).exits(2).err, "newer");
        assert_eq!(site.sh(picture), before, "{line}");
    }
}
