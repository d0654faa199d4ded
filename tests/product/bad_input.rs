//! Mistakes get a message with file, place and cause, and nothing is run.

use serde_json::json;

use crate::support::{Site, assert_has};

#[track_caller]
fn refuses(site: &Site, arguments: &str, parts: &[&str]) {
    let message = site.prebake(&format!("run {arguments}")).exits(2).err;
    parts.iter().for_each(|part| assert_has(&message, part));
    assert!(!site.path("store").exists() && !site.path("output").exists());
}

#[test]
fn a_wrong_pipeline() {
    let site = Site::new();
    let cases: [(&str, &[&str]); 9] = [
        ("steps: {evaluate: [}", &["p.yaml:2:"]),
        ("step: {}", &["p.yaml:2:1", "did you mean `steps`?"]),
        ("steps: {instal-deps: {}}", &["p.yaml:2:9", "unknown step", "did you mean `install-deps`?"]),
        ("steps: {evaluate: {with: {comand: x}}}", &["p.yaml:2:27", "did you mean `command`?"]),
        ("steps: {evaluate: {with: {select: all}}}", &["p.yaml:2:35", "test-files"]),
        ("steps: {create-venv: {needs: evaluate}}", &["needs itself"]),
        ("steps: {evaluate: {if: vars.evaluat}}", &["p.yaml:2:24", "did you mean `evaluate`?"]),
        (
            "steps: {evaluate: {with: {command: 'x ${{ row.patch }}'}}}",
            &["p.yaml:2:43", "would run dataset text"],
        ),
        ("environment: {environment_class: nativ}", &["p.yaml:2:34", "did you mean `native`?"]),
    ];
    for (line, parts) in cases {
        site.write("p.yaml", format!("extends: demo\n{line}\n"));
        refuses(&site, "p.yaml", parts);
    }
    refuses(&site, "swebench", &["neither a file nor a shipped pipeline", "did you mean `swe-bench`?"]);
    refuses(&site, "demo --set pak=false", &["did you mean `pack`?"]);
    refuses(&site, "demo --set pack=perhaps", &["expected true or false"]);
    refuses(&site, "demo --filter nothing", &["select none of the 3 rows"]);
    refuses(&site, "swe-bench --set cache_git=false", &["swe-bench needs cache_git=true"]);
}

#[test]
fn an_unreadable_dataset() {
    let site = Site::new();
    refuses(&site, "custom", &["pass --dataset"]);
    refuses(&site, "custom --dataset absent.json", &["absent.json", "No such file"]);
    let cases: [(&[u8], &str); 6] = [
        (b"", "the file is empty"),
        (b"id,repo\n", "does not start like"),
        (b"PAR1 and no more", "cut short or damaged"),
        (b"{\"instance_id\": \"a\"}\n{\"instance_id\"}", "line 2, column"),
        (b"{\"instance_id\": \"a\"}\n{\"instance_id\": \"a\"}", "taken already, by line 1"),
        (b"{\"instance_id\": \"../a\"}", "line 1: the id \"../a\" cannot name a folder"),
    ];
    for (content, cause) in cases {
        site.write("data", content);
        refuses(&site, "custom --dataset data", &["data", cause]);
    }
}

#[test]
fn a_row_that_lacks_a_column_or_a_spec_or_would_leave_its_folder() {
    let site = Site::new();
    let mut row = json!({
        "instance_id": "a", "repo": "sympy/sympy", "version": "0.1", "base_commit": "1".repeat(40), "patch": "", "PASS_TO_PASS": [],
    });
    site.write_rows(&[row.clone()]);
    refuses(
        &site,
        "custom --dataset rows.jsonl",
        &["no value in column `FAIL_TO_PASS`", "in row `a` (rows.jsonl, line 1)"],
    );
    refuses(
        &site,
        "swe-bench --dataset rows.jsonl",
        &["no `spec` entry matches repo \"sympy/sympy\", version \"0.1\"", "specs/swe-bench.yaml:", "line 1"],
    );

    (row["FAIL_TO_PASS"], row["version"]) = (json!([]), json!("../../x"));
    site.write_rows(&[row]);
    refuses(&site, "custom --dataset rows.jsonl", &["\"../../x\" cannot be part of a path"]);
}
