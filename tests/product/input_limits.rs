//! Ids that could name other files, and input that is past a stated limit.

use serde_json::json;

use crate::support::client::Client;
use crate::support::{BINARY, Ran, Site, assert_has, quick};

#[test]
fn an_id_cannot_take_the_name_of_a_file_in_the_output_folder() {
    let site = quick::site_with(&[]);
    for id in [
        "preds.json",
        "run_batch_exit_statuses.yaml",
        "summary.json",
        "report.html",
        "lock.yaml",
        "overrides.yaml",
        "overrides-2.yaml",
        ".lock",
        "..",
    ] {
        site.write_rows(&[quick::row(id, json!({}))]);
        let said = site.prebake("run quick.yaml").exits(2).err;
        assert_has(&said, "rows.jsonl, line 1: the id ");
        assert_has(&said, id);
    }
    assert!(!site.path("output").exists());
}

#[test]
fn an_id_cannot_lead_to_the_row_of_another_folder() {
    let site = quick::site_with(&[quick::row("tasks.json", json!({}))]);
    site.prebake("run quick.yaml --output-dir other").ok();
    site.sh("mkdir output");
    site.prebake("exec tasks.json --output-dir other -- true").ok();
    let mut client = Client::new(&site);
    for id in ["../other/tasks.json", site.path("other/tasks.json").to_str().unwrap()] {
        for command in [format!("exec {id} -- true"), format!("restore {id} --to plain")] {
            assert_has(&site.prebake(&command).exits(2).err, "is not the id of a row");
        }
        let answer = client.ask(json!({"op": "open", "sandbox": "s", "row": id}));
        assert_has(&answer["error"].to_string(), "is not the id of a row");
    }
}

/// Runs prebake with 1 GiB of memory.
fn capped(site: &Site, line: &str) -> Ran {
    Ran::of(site.program("bash").args(["-c", &format!("ulimit -d 1048576; exec {BINARY} {line}")]))
}

#[test]
fn a_huge_row_is_refused_with_its_place() {
    let site = quick::site_with(&[]);
    // Gzip members can follow each other, so the huge files take no time to make.
    site.sh(r#"head -c 16M /dev/zero | tr '\0' x | gzip -1 > mib16
        huge() { printf "$1" | gzip; for n in {1..128}; do cat mib16; done; }
        huge '{"instance_id": "a"}\n{"instance_id": "' > text.jsonl.gz
        huge 'instance_id,patch\na,' > text.csv.gz"#);
    site.write("values.jsonl", format!("{{\"a\": [{}0]}}", "{\"a\":0},".repeat(600_000)));
    site.write("values.csv", "a,".repeat(1_000_001));
    for (file, problem) in [
        ("values.csv", "line 1: a row may hold at most 1000000 values"),
        ("text.jsonl.gz", "line 2: a row may have at most 64 MiB"),
        ("text.csv.gz", "line 2: a row may have at most 64 MiB"),
        ("values.jsonl", "line 1: a row may hold at most 1000000 values"),
    ] {
        let said = capped(&site, &format!("run quick.yaml --dataset {file}")).exits(2).err;
        assert_has(&said, &format!("{file}: {problem}"));
    }
}

#[test]
fn a_huge_option_is_refused_or_does_no_harm() {
    let site = quick::site_with(&[quick::row("a", json!({}))]);
    assert_has(&site.prebake("run quick.yaml -j 1000000").exits(2).err, "from 1 to 1024");
    site.write("p.yaml", "extends: quick.yaml\nsteps: {shell/own: {timeout: 9223372036854775807}}\n");
    assert_has(&site.prebake("run p.yaml").exits(2).err, "a duration is at most");
    for option in ["--shard 1/18446744073709551615", "--slice -9223372036854775808:9223372036854775807"] {
        assert_has(&capped(&site, &format!("plan quick.yaml {option}")).ok(), "1 row of");
    }
}

#[test]
fn a_step_that_fails_after_a_huge_log_is_an_ordinary_error() {
    let site = quick::site_with(&[quick::row("a", json!({"install": "head -c 70M < <(yes); false"}))]);
    assert_has(&capped(&site, "run quick.yaml -j1").exits(1).out, "setup_error a: shell/own: ");
    assert_eq!(site.sh("grep -cF 'bytes of output dropped]' output/a/a.debug.log; find . -size +65M"), "1");
}
