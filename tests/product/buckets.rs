//! The shared cache in a bucket. A loopback server gives the answers that AWS documents and that SeaweedFS, in
//! `tests/full/s3.rs`, does not give. It checks no signature, only the key and the region that a request names.

use std::collections::HashMap;
use std::process::Command;
use std::sync::mpsc::{self, Receiver};

use crate::support::server::{Request, confine_aws, response, serve_with};
use crate::support::{Ran, Site, assert_has};

const REGION: &str = "eu-west-1";
const KEYS: [(&str, &str); 2] =
    [("AWS_ACCESS_KEY_ID", "from-variables"), ("AWS_SECRET_ACCESS_KEY", "secret")];

/// A site with a small pipeline, and a bucket in [`REGION`] whose users lack `s3:ListBucket`.
struct Bucket {
    site: Site,
    url: String,
    /// The access key of each request. It is empty for an unsigned request.
    keys: Receiver<String>,
}

impl Bucket {
    /// `may_read` says whether the users have `s3:GetObject`.
    fn new(may_read: bool) -> Self {
        let site = Site::new();
        site.write("rows.jsonl", r#"{"id": "a"}"#);
        site.write(
            "p.yaml",
            "dataset: {source: rows.jsonl, id: id}\nsteps: {fetch-repo: {with: {files: {a: b}}}}",
        );
        let (sender, keys) = mpsc::channel();
        let mut objects = HashMap::new();
        let url = serve_with(move |request| {
            let scope = request.target.split_once("X-Amz-Credential=").map_or("", |(_, scope)| scope);
            let _ = sender.send(scope.split('%').next().unwrap().to_owned());
            if !scope.is_empty() && !scope.contains(REGION) {
                return error(
                    request,
                    301,
                    &[&format!("x-amz-bucket-region: {REGION}")],
                    "PermanentRedirect",
                );
            }
            let path = request.target.split('?').next().unwrap().to_owned();
            match (request.method.as_str(), objects.get(&path)) {
                ("PUT", Some(_)) if request.header("If-None-Match").is_some() => {
                    return error(request, 412, &[], "PreconditionFailed");
                }
                ("PUT", _) => _ = objects.insert(path, request.body.clone()),
                ("DELETE", _) => _ = objects.remove(&path),
                ("GET", Some(content)) if may_read => return response(200, &[], content),
                ("HEAD", Some(_)) if may_read => {}
                _ => return error(request, 403, &[], "AccessDenied"),
            }
            response(200, &[], "")
        });
        Self { site, url, keys }
    }

    /// Runs the pipeline with a store of its own, and with no AWS settings but those in the site's `.aws`.
    fn run(&self, store: &str) -> Command {
        let mut command = self.site.command(&format!("run p.yaml --shared-cache s3://tasks --store {store}"));
        confine_aws(&mut command, &self.url, &self.site.path(""));
        command
    }

    /// Returns the access keys that were used since the last call, in order and without repeats.
    fn take_keys(&self) -> Vec<String> {
        let mut keys: Vec<_> = self.keys.try_iter().collect();
        keys.dedup();
        keys
    }
}

fn error(request: &Request, status: u16, headers: &[&str], code: &str) -> Vec<u8> {
    let body =
        if request.method == "HEAD" { String::new() } else { format!("<Error><Code>{code}</Code></Error>") };
    response(status, headers, body)
}

#[test]
fn a_bucket_in_another_region_is_shared_without_the_permission_to_list_it() {
    let bucket = Bucket::new(true);
    assert_has(&Ran::of(bucket.run("one").envs(KEYS)).exits(0).err, ": done in");
    let second = Ran::of(bucket.run("two").envs(KEYS)).exits(0).err;
    assert!(!second.contains(": done in"), "{second}");
}

#[test]
fn a_lacking_permission_to_read_is_not_taken_for_an_empty_cache() {
    let bucket = Bucket::new(false);
    assert_has(&Ran::of(bucket.run("one").envs(KEYS)).exits(2).err, "the credentials lack s3:GetObject");
}

#[test]
fn a_profile_gives_the_keys_and_a_program_renews_them() {
    let bucket = Bucket::new(true);
    bucket
        .site
        .write(".aws/credentials", "[default]\naws_access_key_id = from-file\naws_secret_access_key = s\n");
    bucket
        .site
        .write(".aws/config", "[profile work]\nregion = eu-west-1\ncredential_process = sh 'print keys'\n");
    // The first keys have expired already.
    bucket.site.write(
        "print keys",
        r#"if [ -e asked ]; then key=second year=2999; else key=first year=2000; fi; touch asked
        printf '{"Version": 1, "AccessKeyId": "%s", "SecretAccessKey": "s", ' $key
        printf '"Expiration": "%s-01-01T00:00:00+02:00"}' $year"#,
    );
    Ran::of(&mut bucket.run("one")).ok();
    assert_eq!(bucket.take_keys(), ["from-file"]);
    Ran::of(bucket.run("two").env("AWS_PROFILE", "work")).ok();
    assert_eq!(bucket.take_keys(), ["first", "second"]);
    Ran::of(bucket.run("three").env("AWS_PROFILE", "work").envs(KEYS)).ok();
    assert_eq!(bucket.take_keys(), ["from-variables"]);
}

#[test]
fn a_request_is_unsigned_only_if_the_user_asks_for_that() {
    let bucket = Bucket::new(true);
    let said = Ran::of(bucket.run("one").env("PATH", bucket.site.path("no-programs"))).exits(2).err;
    assert_has(&said, "found no credentials for the AWS profile `default`");
    let said = Ran::of(bucket.run("one").envs([KEYS[0]])).exits(2).err;
    assert_has(&said, "AWS_SECRET_ACCESS_KEY is not");
    assert_eq!(bucket.take_keys(), [""; 0]);
    Ran::of(bucket.run("one").env("AWS_NO_SIGN_REQUEST", "true")).ok();
    assert_eq!(bucket.take_keys(), [""]);
}
