//! `cache bundle` and `unbundle`.

use serde_json::json;

use crate::support::{Site, assert_has, quick};

fn bundled(options: &str) -> Vec<u8> {
    let site = quick::site();
    site.prebake("run quick.yaml").exits(1);
    site.prebake(&format!("cache bundle --to rows.bundle {options}")).ok();
    assert_has(&site.prebake("cache bundle --to none --filter c-").exits(2).err, "no row of");
    std::fs::read(site.path("rows.bundle")).unwrap()
}

#[test]
fn the_chosen_rows_arrive_with_their_verdicts_and_need_no_work() {
    let site = quick::site();
    site.write("rows.bundle", bundled("--filter a- --status passed --status failed"));
    for _ in 0..2 {
        assert_has(&site.prebake("cache unbundle rows.bundle --validate").ok(), "2 rows: 1 passed, 1 failed");
    }
    assert_eq!(site.statuses(), json!({"passed": ["a-1"], "failed": ["a-2"]}));
    assert_has(&site.log("a-2"), "sum failed");
    assert_eq!(site.exec("a-1", "cat id").ok(), "a-1");
    assert_eq!(site.steps_to_run("quick.yaml --filter a-"), ["pack", "pack"]);
    assert_has(&site.prebake("cache verify").ok(), ": 0 damaged");
}

#[test]
fn validating_tells_of_a_verdict_that_this_host_does_not_give() {
    let site = Site::new();
    let test_cmd = format!("[ ! -e {} ] || sh test.sh", site.path("tool").display());
    site.write("quick.yaml", quick::PIPELINE);
    site.write_rows(&[quick::row("row", json!({"test_cmd": test_cmd}))]);
    site.write("tool", "");
    site.prebake("run quick.yaml --environment-class local").ok();
    site.prebake("cache bundle --to rows.bundle").ok();
    site.sh("rm -r tool store output");
    assert_has(&site.prebake("cache unbundle rows.bundle --validate").exits(1).err, "1 verdict differs");
}

#[test]
fn a_damaged_bundle_is_refused_and_adds_no_row() {
    let (site, bundle) = (Site::new(), bundled(""));
    let flipped = |at: usize| [&bundle[..at], &[bundle[at] ^ 4], &bundle[at + 1..]].concat();
    let cut = [0, 5, bundle.len() / 2, bundle.len() - 1].map(|length| bundle[..length].to_vec());
    for bad in [0, 9, 100, bundle.len() / 2, bundle.len() - 1].map(flipped).into_iter().chain(cut) {
        site.write("bad.bundle", bad);
        assert_has(&site.prebake("cache unbundle bad.bundle").exits(2).err, "bad.bundle");
        assert_eq!(site.sh("find . -type f -not -name '*.lock'"), "./bad.bundle");
    }
}
