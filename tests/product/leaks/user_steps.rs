//! Tests `retry`, `pass_env` and `network` in the steps that run the user's own code: `shell` and `executable`.

use serde_json::json;

use crate::support::{Ran, Site, assert_has, server};

/// Returns a test folder with a dataset of one row, and the pipeline `p.yaml`: a checkout, `step`, and `mark-status`.
fn site_with(step: &str) -> Site {
    let site = Site::new();
    let opening = "dataset: {source: rows.jsonl, id: id}\nsteps:\n  fetch-repo: {with: {files: {a: b}}}";
    site.write("p.yaml", format!("{opening}\n  {step}\n  mark-status: {{}}\n"));
    site.write_rows(&[json!({"id": "row"})]);
    site
}

#[test]
fn a_failing_script_or_program_is_tried_again_only_with_retry() {
    for (kind, code_param) in [("shell", "run: !file get"), ("executable", "program: get")] {
        for (retry, exit_code) in [("", 1), (", retry: {attempts: 2, backoff: 0s}", 0)] {
            let params = format!("{{{code_param}, network: true}}");
            let site = site_with(&format!("{kind}: {{with: {params}, needs: fetch-repo{retry}}}"));
            site.write("web/file", "");
            // The local server fails its first request, so the script `get` succeeds only on a second attempt.
            let failing_requests = 1;
            let address = server::serve(site.path("web"), failing_requests).replace(':', "/");
            let request = r"printf 'GET /file HTTP/1.0\r\n\r\n' >&3; grep -q '200 OK' <&3";
            site.write("get", format!("#!/bin/bash\nexec 3<> /dev/tcp/{address}; {request}\n"));
            site.prebake("run p.yaml").exits(exit_code);
        }
    }
}

#[test]
fn pass_env_masks_a_token_and_leaves_a_setting_alone() {
    let script = r#"printf 'fields.count=120\nfields.token=%s\n' "$API_TOKEN" >> "$PREBAKE_OUTPUT""#;
    let site = site_with("shell: {needs: fetch-repo, with: {run: !file run, pass_env: [DEBUG, API_TOKEN]}}");
    site.write("run", script);
    Ran::of(site.command("run p.yaml").env("DEBUG", "1").env("API_TOKEN", "made-up")).ok();
    let result = site.json("output/row/row.pred");
    assert_eq!([&result["count"], &result["token"]], [&json!(120), &json!("****")]);
}

#[test]
fn offline_a_step_that_needs_the_network_fails_unless_it_is_cached() {
    let site = site_with("shell: {needs: fetch-repo, with: {run: 'true', network: true}}");
    assert_has(&site.prebake("run p.yaml --offline").exits(1).out, "--offline forbids that");
    site.prebake("run p.yaml").ok();
    site.prebake("run p.yaml --offline --output-dir again").ok();
}
