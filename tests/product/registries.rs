//! Pulls from a mock registry that has faults. `tests/full/rootfs.rs` pulls from a real one.

use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, mpsc};

use serde_json::json;

use crate::support::image::{self, registry_answer};
use crate::support::quick::row;
use crate::support::server::{Request, response, serve_with};
use crate::support::{Ran, Site, assert_has};

/// Has the image `1`, whose second layer is `top`.
fn site() -> Site {
    let site = image::site_with(&[row("a-1", json!({}))]);
    image::write_layer(&site, "top", "mkdir etc; echo first > etc/release");
    image::write_oci(&site, "1", &["root", "top"], json!({}));
    site
}

/// Starts a registry, and returns the option that names its image `1`. `intercept` may answer in its place.
fn registry(site: &Site, mut intercept: impl FnMut(&Request) -> Option<Vec<u8>> + Send + 'static) -> String {
    let folder = site.path("oci");
    let url =
        serve_with(move |request| intercept(request).unwrap_or_else(|| registry_answer(&folder, request)));
    format!("--set rootfs={}/team/base:1", url.trim_start_matches("http://"))
}

/// The command sees only this folder's logins and downloads.
fn command(site: &Site, line: &str) -> Command {
    let mut command = site.command(line);
    command.env("DOCKER_CONFIG", site.path("docker")).env("REGISTRY_AUTH_FILE", site.path("auth.json"));
    command.env("PREBAKE_DOWNLOADS", site.path("downloads"));
    command
}

fn prebake(site: &Site, line: &str) -> Ran {
    Ran::of(&mut command(site, line))
}

fn blob_digest(site: &Site, layer: &str) -> String {
    image::digest_of(std::fs::read(site.path(&format!("{layer}.tgz"))).unwrap())
}

#[test]
fn a_login_becomes_a_token_which_is_renewed_and_never_logged() {
    let site = site();
    let mut tokens_given = 0;
    let mut uses_left = 0;
    let rootfs = registry(&site, move |request| {
        let authorization = request.header("Authorization");
        if request.target.starts_with("/token?") {
            assert_eq!(request.target, "/token?service=mock&scope=repository%3Ateam%2Fbase%3Apull");
            if authorization != Some("Basic YW5uOmh1bnRlcjI=") {
                return Some(response(401, &[], ""));
            }
            tokens_given += 1;
            uses_left = 2;
            return Some(response(200, &[], json!({"token": format!("t0ken{tokens_given}")}).to_string()));
        }
        if uses_left > 0 && authorization == Some(&format!("Bearer t0ken{tokens_given}")) {
            uses_left -= 1;
            return None;
        }
        let host = request.header("Host").unwrap();
        Some(response(
            401,
            &[&format!(r#"WWW-Authenticate: Bearer realm="http://{host}/token",service="mock""#)],
            "",
        ))
    });
    assert_has(
        &prebake(&site, &format!("run image.yaml {rootfs}")).exits(1).err,
        "the registry refused the login",
    );

    let host = rootfs.split(['=', '/']).nth(1).unwrap();
    for file in ["docker/config.json", "auth.json"] {
        site.sh("rm -rf docker store");
        site.write(file, json!({"auths": {host: {"auth": "YW5uOmh1bnRlcjI="}}}).to_string());
        prebake(&site, &format!("run image.yaml {rootfs}")).ok();
    }
    site.sh("if grep -rE 't0ken|hunter2|YW5uOm' output store/v1/logs downloads; then exit 1; fi");
}

#[test]
fn limits_broken_connections_and_damaged_downloads_are_tried_again() {
    let site = site();
    let top = blob_digest(&site, "top");
    let top_bytes = std::fs::read(site.path("top.tgz")).unwrap();
    let whole = response(200, &[], &top_bytes);
    let mut faults = vec![
        response(200, &[], vec![0; top_bytes.len()]),
        response(429, &["Retry-After: 1"], ""),
        whole[..whole.len() - 20].to_vec(),
    ];
    faults.reverse();
    let requests = Arc::new(Mutex::new(Vec::new()));
    let seen = requests.clone();
    let rootfs = registry(&site, move |request| {
        seen.lock().unwrap().push(request.target.clone());
        if request.target.ends_with(&top) { faults.pop() } else { None }
    });
    prebake(&site, &format!("run image.yaml {rootfs}")).ok();
    assert_eq!(site.exec("a-1", "cat /etc/release").ok(), "first");
    let count = |layer| {
        requests.lock().unwrap().iter().filter(|target| target.ends_with(&blob_digest(&site, layer))).count()
    };
    assert_eq!([count("root"), count("top")], [1, 4]);

    let missing = prebake(&site, &format!("run image.yaml {}", rootfs.replace("base:1", "base:2"))).exits(1);
    assert_has(&missing.err, "team/base:2: the registry does not have it");
}

#[test]
fn a_tag_is_pinned_in_keys_and_locks() {
    let site = site();
    let is_down = Arc::new(AtomicBool::new(false));
    let down = is_down.clone();
    let rootfs = registry(&site, move |_| down.load(Ordering::SeqCst).then(|| response(403, &[], "")));
    let release = |options: &str| {
        prebake(&site, &format!("run image.yaml {rootfs} --output-dir fresh {options}")).ok();
        let release = site.prebake("exec a-1 --output-dir fresh -- cat /etc/release").ok();
        site.sh("rm -r fresh");
        release
    };
    prebake(&site, &format!("run image.yaml {rootfs}")).ok();
    site.prebake("lock --to image.lock").ok();
    let digest = site.json("oci/index.json")["manifests"][0]["digest"].take();
    assert_has(&site.read("image.lock"), &format!("fetch-image: base:1@{}", digest.as_str().unwrap()));

    image::write_layer(&site, "newer", "mkdir etc; echo second > etc/release");
    image::write_oci(&site, "1", &["root", "newer"], json!({}));
    assert_eq!(release("--set lock=image.lock --store other"), "first");
    assert_eq!(release(""), "second");
    let other_image = prebake(&site, "plan image.yaml --set lock=image.lock --output-dir fresh");
    assert_has(&(other_image.err + &other_image.out), "the lock is for the image base:1@sha256:");

    // A row that is done needs no registry, and --offline takes the digest of the last pull.
    is_down.store(true, Ordering::SeqCst);
    prebake(&site, &format!("run image.yaml {rootfs}")).ok();
    assert_eq!(site.exec("a-1", "cat /etc/release").ok(), "first");
    assert_eq!(release("--offline"), "second");
}

#[test]
fn kills_during_a_pull_or_an_unpack_lose_no_finished_layer() {
    let site = site();
    image::write_layer(&site, "large", "mkdir many; for n in {1..3000}; do echo $n > many/$n; done");
    image::write_oci(&site, "1", &["root", "large", "top"], json!({}));
    let (sender, targets) = mpsc::channel();
    let rootfs = registry(&site, move |request| {
        let _ = sender.send(request.target.clone());
        None
    });
    let run = || command(&site, &format!("run image.yaml {rootfs}"));
    let large = blob_digest(&site, "large");
    let base = blob_digest(&site, "root");
    // Each run is killed a little later after it has asked for the large layer.
    let mut base_downloads = 0;
    for milliseconds in [0, 20, 100, 300, 600] {
        let mut child = run().stderr(Stdio::null()).stdout(Stdio::null()).spawn().unwrap();
        let has_asked = loop {
            match targets.recv_timeout(std::time::Duration::from_millis(50)) {
                Ok(target) if target.ends_with(&large) => break true,
                Ok(target) => base_downloads += usize::from(target.ends_with(&base)),
                Err(_) if child.try_wait().unwrap().is_some() => break false,
                Err(_) => {}
            }
        };
        assert!(has_asked || milliseconds > 0);
        std::thread::sleep(std::time::Duration::from_millis(milliseconds));
        child.kill().unwrap();
        child.wait().unwrap();
        prebake(&site, "cache verify").ok();
    }
    assert_eq!(Ran::of(&mut run()).ok(), "1 row: 1 passed");
    assert_eq!(base_downloads + targets.try_iter().filter(|target| target.ends_with(&base)).count(), 1);
    assert_eq!(site.exec("a-1", "cat /many/* | grep -c .; cat /etc/release").ok(), "3000\nfirst");
    prebake(&site, "cache verify").ok();
}
