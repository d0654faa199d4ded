//! Downloads from the Hugging Face hub, for which a loopback server stands in.

use std::process::Command;
use std::sync::mpsc::{self, Receiver};

use serde_json::{Value, json};

use crate::support::server::{Request, response, serve_with};
use crate::support::{Ran, Site, assert_has};

const ROWS: &str = "{\"id\": \"a\"}\n{\"id\": \"b\"}\n";

/// A site with a pipeline for the dataset `o/n`, and a server that has that dataset.
struct Hub {
    site: Site,
    url: String,
    /// The path and the `Range` of each request.
    requests: Receiver<String>,
}

impl Hub {
    /// The server gives `revision` for any revision, and [`ROWS`] for any file, unless `intercept` gives an answer.
    fn new(revision: Value, mut intercept: impl FnMut(&Request) -> Option<Vec<u8>> + Send + 'static) -> Self {
        let site = Site::new();
        site.write(
            "p.yaml",
            "dataset: {source: 'hf:o/n', id: id}\nsteps: {fetch-repo: {with: {files: {a: b}}}}",
        );
        let (sender, requests) = mpsc::channel();
        let url = serve_with(move |request| {
            let _ = sender.send(format!("{} {}", request.target, request.header("Range").unwrap_or("-")));
            let body = if request.target.starts_with("/api/") { revision.to_string() } else { ROWS.into() };
            intercept(request).unwrap_or_else(|| response(200, &[], body))
        });
        Self { site, url, requests }
    }

    fn plan(&self, options: &str) -> Command {
        let mut command = self.site.command(&format!("plan p.yaml {options}"));
        for name in ["HF_TOKEN", "HUGGING_FACE_HUB_TOKEN", "HF_TOKEN_PATH", "HF_HOME", "XDG_CACHE_HOME"] {
            command.env_remove(name);
        }
        command.env("HF_ENDPOINT", &self.url).env("HOME", self.site.path("home"));
        command.env("PREBAKE_DOWNLOADS", self.site.path("downloads"));
        command
    }

    fn take_requests(&self) -> Vec<String> {
        self.requests.try_iter().collect()
    }
}

fn revision(commit: &str, paths: &[&str]) -> Value {
    json!({"sha": commit, "siblings": Value::from_iter(paths.iter().map(|path| json!({"rfilename": path})))})
}

#[test]
fn a_download_survives_a_rate_limit_an_outage_and_a_dropped_connection() {
    let commit = "1".repeat(40);
    let whole = response(200, &[], ROWS);
    let range = format!("Content-Range: bytes 20-{}/{}", ROWS.len() - 1, ROWS.len());
    let mut answers = [
        Some(response(429, &[r#"RateLimit: "api";r=0;t=0"#], "")),
        None,
        Some(response(503, &[], "busy")),
        Some(whole[..whole.len() - ROWS.len() + 20].to_vec()),
        Some(response(206, &[&range], &ROWS[20..])),
    ]
    .into_iter();
    let hub = Hub::new(revision(&commit, &["a.jsonl"]), move |_| answers.next().flatten());
    assert_has(&Ran::of(&mut hub.plan("")).ok(), "2 rows of");
    assert_eq!(hub.site.read(&format!("downloads/hub/o/n/{commit}/a.jsonl")), ROWS);
    assert_eq!(hub.take_requests()[4], format!("/datasets/o/n/resolve/{commit}/a.jsonl bytes=20-"));
}

#[test]
fn a_failed_download_is_reported_as_one() {
    let limited = response(429, &[r#"RateLimit: "resolvers";r=0;t=3599"#], "");
    let hub = Hub::new(revision(&"1".repeat(40), &["a.jsonl"]), move |request| {
        request.target.ends_with(".jsonl").then(|| limited.clone())
    });
    let said = Ran::of(&mut hub.plan("")).exits(2).err;
    assert_has(&said, "cannot read the dataset hf:o/n: cannot download http://");
    assert_has(&said, "http status: 429: the server says to wait for 1h");
}

#[test]
fn a_downloaded_commit_of_either_length_needs_no_request() {
    for commit in ["a".repeat(40), "b".repeat(64)] {
        let hub = Hub::new(revision(&commit, &["README.md", "a.jsonl"]), |request| {
            request.target.ends_with("README.md").then(|| response(404, &[], ""))
        });
        assert_has(&Ran::of(&mut hub.plan("")).ok(), &format!("hf:o/n@{commit}"));
        assert_eq!(hub.take_requests().len(), 3);
        assert_has(&Ran::of(&mut hub.plan(&format!("--dataset hf:o/n@{commit}"))).ok(), "2 rows of");
        assert_eq!(hub.take_requests(), [""; 0]);
    }
}

#[test]
fn only_the_files_of_the_chosen_config_are_downloaded() {
    let card = json!({"configs": [
        {"config_name": "default", "data_files": [{"split": "test", "path": "data/test-*"}]},
        {"config_name": "extra", "data_files": [{"split": "test", "path": "extra/test-*"}]},
    ]});
    let without_card = revision(&"1".repeat(40), &["README.md", "data/test-0.jsonl", "extra/test-0.jsonl"]);
    let mut with_card = without_card.clone();
    with_card["cardData"] = card.clone();
    for revision in [with_card, without_card] {
        let readme = response(200, &[], format!("---\nconfigs: {}\n---\n", card["configs"]));
        let hub =
            Hub::new(revision, move |request| request.target.ends_with("README.md").then(|| readme.clone()));
        for (options, file) in [("", "/data/test-0.jsonl"), ("--split extra/test", "/extra/test-0.jsonl")] {
            assert_has(&Ran::of(&mut hub.plan(options)).ok(), "2 rows of");
            assert_has(hub.take_requests().last().unwrap(), file);
        }
    }
}

#[test]
fn the_token_is_found_where_hugging_face_saves_it() {
    let hub = Hub::new(revision(&"1".repeat(40), &["a.jsonl"]), |request| {
        (request.header("Authorization") != Some("Bearer right")).then(|| response(401, &[], ""))
    });
    hub.site.write("home/.cache/huggingface/token", "expired");
    assert_has(&Ran::of(&mut hub.plan("")).exits(2).err, "`hf auth whoami` renews it");
    hub.site.write("home/c/huggingface/token", "right\n");
    for (name, value) in [
        ("XDG_CACHE_HOME", "home/c"),
        ("HF_HOME", "~/c/huggingface"),
        ("HF_TOKEN_PATH", "home/c/huggingface/token"),
        ("HUGGING_FACE_HUB_TOKEN", "right"),
    ] {
        assert_has(&Ran::of(hub.plan("").env(name, value)).ok(), "2 rows of");
    }
}
