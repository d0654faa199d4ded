//! `--shard`, and a shared cache in a folder.

use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::{Ran, Site, assert_has, quick, sharing};

fn ids(site: &Site, options: &str) -> Vec<String> {
    let plan: Value =
        serde_json::from_str(&site.prebake(&format!("plan quick.yaml --format json {options}")).ok())
            .unwrap();
    let nodes = plan["nodes"].as_array().unwrap().iter().filter(|node| node["step"] == "evaluate");
    let mut keys: Vec<_> = nodes.map(|node| node["key"].as_str().unwrap().to_owned()).collect();
    keys.sort();
    keys
}

#[test]
fn shards_cover_every_row_once_whatever_the_store_holds() {
    let groups = ["a"; 12].into_iter().chain(["b", "b", "c", "c", "d", "d"]);
    let site = quick::site_with(
        &groups
            .zip(0..)
            .map(|(group, at)| quick::row(&format!("{group}-{at}"), json!({})))
            .collect::<Vec<_>>(),
    );
    let shards = || [1, 2, 3].map(|index| ids(&site, &format!("--shard {index}/3")));
    let before = shards();
    let mut all = before.concat();
    all.sort();
    assert_eq!(all, ids(&site, ""));
    assert!(before.iter().all(|shard| (4..=8).contains(&shard.len())), "{before:?}");

    // Only the large group is split.
    let deps = |index| {
        site.steps_to_run(&format!("quick.yaml --shard {index}/3"))
            .iter()
            .filter(|step| *step == "shell/deps")
            .count()
    };
    assert_eq!(deps(1) + deps(2) + deps(3), 5);
    site.prebake("run quick.yaml --filter b-").ok();
    assert_eq!(shards(), before);
    for bad in ["0/3", "4/3", "1", "1/0"] {
        assert_has(&site.prebake(&format!("plan quick.yaml --shard {bad}")).exits(2).err, "--shard");
    }
}

#[test]
fn shards_write_to_one_output_folder_at_once() {
    let site = quick::site();
    // One of them has no row.
    let runs = [1, 2, 3, 4, 5].map(|index| {
        site.command(&format!("run quick.yaml --shard {index}/5 --store store{index}"))
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap()
    });
    for ran in runs.map(|run| Ran::from(run.wait_with_output().unwrap())) {
        assert!(ran.code < 2, "{}", ran.err);
    }
    assert_eq!(site.statuses(), quick::verdicts());
    assert_eq!(site.json("output/preds.json").as_object().unwrap().len(), 4);
}

#[test]
fn machines_share_a_folder() {
    let site = quick::site();
    sharing::builds_each_node_once(&site, "cache", &[]);
    assert!(site.sh("find cache -type f | wc -l").parse::<usize>().unwrap() < 20);

    // What is damaged there is built again, and put back.
    site.sh("for layer in cache/v1/layers/*/*; do truncate -s 500000 $layer; done");
    let run = |store: &str| {
        site.prebake(&format!("run quick.yaml --shared-cache cache --store {store}")).exits(1).err
    };
    assert_has(&run("after"), "shell/deps for a-1 and 1 more: done in");
    assert!(!run("last").contains("shell/deps for a-1 and 1 more: done in"));
    assert_eq!(site.statuses(), quick::verdicts());
    assert_has(
        &site.prebake("run quick.yaml --shared-cache rows.jsonl/cache").exits(2).err,
        "cannot use the shared cache",
    );
}
