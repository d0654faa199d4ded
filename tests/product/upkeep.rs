//! `cache verify` and `cache gc`.

use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};
use serde_json::json;

use crate::support::{Site, assert_has, quick};

fn built() -> Site {
    let site = quick::site();
    site.prebake("run quick.yaml").exits(1);
    site
}

/// The file keeps its size and its time.
fn flip(site: &Site, file: &str, at: usize) {
    let (path, mut bytes) = (site.path(file), std::fs::read(site.path(file)).unwrap());
    let (time, at) = (path.metadata().unwrap().modified().unwrap(), at % bytes.len());
    bytes[at] ^= 1;
    site.sh(&format!("chmod u+w {file}"));
    std::fs::write(&path, bytes).and_then(|()| std::fs::File::open(&path)?.set_modified(time)).unwrap();
}

#[test]
fn verify_finds_any_changed_bit() {
    let (site, mut random) = (built(), TestRng::deterministic_rng(RngAlgorithm::ChaCha));
    let files = site.sh("find store/v1/layers archives -type f -size +0 -not -path '*/deps/[0-9]*'");
    for file in files.lines() {
        let at = random.next_u32() as usize;
        flip(&site, file, at);
        assert_has(&site.prebake("cache verify").exits(1).out, "damaged /");
        flip(&site, file, at);
    }
    assert_eq!(site.prebake("cache verify").ok(), "8 layers and 4 archives: 0 damaged");
}

#[test]
fn verify_finds_what_was_added_removed_or_made_a_program() {
    let site = built();
    let dir = site.sh("dirname $(grep -lx a-1 store/v1/layers/*/files/id)");
    for (change, undo, problem) in [
        ("touch extra", "rm extra", "extra does not belong in it"),
        ("mv id ..", "mv ../id .", "id is gone"),
        ("chmod +x id", "chmod -x id", "id has changed"),
    ] {
        site.sh(&format!("cd {dir}; {change}"));
        assert_has(&site.prebake("cache verify").exits(1).out, &format!("{problem}\n    for a-1\n"));
        site.sh(&format!("cd {dir}; {undo}"));
    }
}

#[test]
fn repair_builds_only_what_is_damaged() {
    let site = built();
    let repaired = || {
        let ran = site.prebake("cache verify --repair").exits(0);
        assert_eq!((site.statuses(), site.steps_to_run("quick.yaml")), (quick::verdicts(), vec![]));
        assert_has(&site.prebake("cache verify").ok(), ": 0 damaged");
        let mut steps: Vec<_> =
            ran.err.lines().filter_map(|line| Some(line.split_once(": done in")?.0.to_owned())).collect();
        steps.sort();
        steps
    };
    flip(&site, "archives/b-1.tar.gz", 500);
    assert_eq!(repaired(), ["pack for b-1"]);

    // Its bytes come out as before, so the verdict on them holds.
    flip(&site, &site.sh("grep -lx a-1 store/v1/layers/*/files/id"), 0);
    assert!(repaired().iter().all(|step| step.ends_with("for a-1")));
    assert_eq!(site.exec("a-1", "cat id").ok(), "a-1");

    // These do not, so all that was built on them is built again.
    flip(&site, &site.sh("grep -lx 'b 1' store/v1/layers/*/files/deps/1").replace("deps/1", "deps/noise"), 0);
    let steps = repaired();
    assert!(steps.len() == 7 && steps.iter().all(|step| step.contains("for b-")), "{steps:?}");

    site.sh("for record in store/v1/records/*/*; do grep -q '\"vacuous\"' $record && truncate -s 20 $record; done; true");
    assert_eq!(repaired(), ["evaluate for b-2"]);
}

#[test]
fn gc_goes_by_reach_age_and_size() {
    let site = built();
    let files = || site.sh("find store -type f -not -path '*/locks/*' | sort");
    let opens = |id: &str| site.exec(id, "sh test.sh").out.contains("whole passed");
    let before = files();
    assert_has(&site.prebake("cache gc").ok(), "removed 0 results and 0 layers");
    assert_has(
        &site.prebake("cache gc --max-age 0 --ignore-outputs --dry-run").ok(),
        "would remove 15 results and 8 layers",
    );
    assert_eq!(files(), before);

    site.prebake("run quick.yaml --filter ^a-1|^b --output-dir wanted").exits(1);
    assert_has(
        &site.prebake("cache gc --keep wanted --ignore-outputs").ok(),
        "removed 3 results and 1 layer,",
    );
    assert_eq!(["a-1", "b-1"].map(opens), [true; 2]);
    assert_has(&site.exec("a-2", "true").exits(2).err, "a-2");

    // Opening a row is a use of it, and of all that it was built on.
    site.sh("touch -d '40 days ago' store/v1/records/*/*");
    assert!(opens("a-1"));
    site.prebake("cache gc --max-age 30d --ignore-outputs").ok();
    assert_eq!(["a-1", "b-1"].map(opens), [true, false]);
    assert!(site.steps_to_run("quick.yaml --filter a-1").iter().all(|step| step == "pack"));

    site.sh("touch -d '2 days ago' store/v1/records/*/*");
    site.prebake("run quick.yaml --filter b-1").ok();
    site.prebake("cache gc --max-size 2M --ignore-outputs").ok();
    assert_eq!(["a-1", "b-1"].map(opens), [false, true]);
    assert!(site.sh("du -sk store/v1/layers | cut -f1").parse::<u32>().unwrap() <= 2048);
    site.prebake("run quick.yaml").exits(1);
    assert_eq!(site.statuses(), quick::verdicts());
}

#[test]
fn gc_leaves_what_any_known_output_folder_uses() {
    let site = quick::site_with(&["a", "b"].map(|id| quick::row(id, json!({}))));
    site.prebake("run quick.yaml --filter a").ok();
    site.prebake("run quick.yaml --filter b --output-dir other").ok();
    for options in ["--keep output", "--max-age 0", "--max-size 1M"] {
        let ran = site.prebake(&format!("cache gc {options}")).exits(0);
        assert_has(&ran.out, "removed 0 results and 0 layers");
        assert_has(&ran.err, "--ignore-outputs");
    }

    // The store learns of a moved folder when one of its rows is opened.
    site.sh("mv other moved");
    site.prebake("exec b --output-dir moved -- true").ok();
    assert_has(&site.prebake("cache gc --max-age 0").ok(), "removed 0 results");
    site.sh("rm -r moved");
    assert_has(&site.prebake("cache gc --max-age 0").ok(), "removed 4 results");
    assert_eq!(site.exec("a", "cat id").ok(), "a");
}

#[test]
fn gc_removes_nothing_for_a_mistyped_folder() {
    let site = quick::site_with(&[quick::row("row", json!({}))]);
    assert_has(&site.prebake("cache gc").exits(2).err, "there is no store at");
    site.prebake("run quick.yaml").ok();
    assert_has(&site.prebake("cache gc --keep ouptut").exits(2).err, "ouptut");
    assert_has(&site.prebake("cache gc --max-age 30").exits(2).err, "with its unit");
    assert_has(&site.prebake("cache gc --max-size 200").exits(2).err, "--max-size");
    assert!(site.steps_to_run("quick.yaml").is_empty());
}
