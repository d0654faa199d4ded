//! Nothing needs root. This test does, to become someone else.

use std::os::unix::process::CommandExt;

use crate::support::{BINARY, Ran, Site};

const NOBODY: u32 = 65_534;

#[test]
fn the_demo_passes_as_an_ordinary_user_with_an_empty_home() {
    let site = Site::new();
    site.sh(&format!("cp {BINARY} prebake; chown -R {NOBODY}:{NOBODY} ."));
    let as_nobody = |line: &str| {
        let mut command = site.program(site.path("prebake"));
        for name in ["PREBAKE_STORE", "PREBAKE_DOWNLOADS", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"] {
            command.env_remove(name);
        }
        Ran::of(command.args(line.split(' ')).env("HOME", site.path("")).uid(NOBODY).gid(NOBODY))
    };
    let ran = as_nobody("run demo");
    assert!(!ran.err.contains("warning"), "{}", ran.err);
    assert_eq!(ran.ok(), "3 rows: 3 passed");
    assert_eq!(as_nobody("exec demo__stockroom-1 -- pwd").ok(), "/testbed");
    assert_eq!(site.sh("ls .cache/prebake; ls -A .cache/prebake/store/v1/tmp"), "downloads\nstore");
}

/// The first machine's store, downloads and repositories are out of the second's sight.
#[test]
fn a_bundle_passes_at_another_path_as_another_user_offline() {
    let (first, second) = (Site::new(), Site::new());
    first.prebake("run demo --set pack=false").ok();
    first.prebake(&format!("cache bundle --to {}", second.path("rows.bundle").display())).ok();
    drop(first);
    second.sh(&format!("cp {BINARY} prebake; chown -R {NOBODY}:{NOBODY} ."));
    let script = format!(
        "mount -t tmpfs tmpfs $PREBAKE_DOWNLOADS
        exec setpriv --reuid {NOBODY} --regid {NOBODY} --clear-groups env -i PATH=/usr/bin:/bin HOME=$PWD bash -ec '
            ./prebake cache unbundle rows.bundle --validate
            ./prebake restore demo__stockroom-1 --to here > /dev/null; rm -r .cache; here/venv/bin/stockroom \"1 nut\"'"
    );
    let out = Ran::of(second.program("unshare").args(["--net", "--mount", "sh", "-ec", &script])).ok();
    assert!(out.starts_with("3 rows: 3 passed\n[stock]"), "{out}");
}

#[test]
fn another_users_store_serves_sandboxes() {
    let site = crate::support::quick::site();
    site.prebake("run quick.yaml --filter a-1").ok();
    site.sh(&format!("cp {BINARY} prebake; chmod a+rx .; mkdir -m 777 tmp"));
    let mut exec = site.program(site.path("prebake"));
    exec.args(["exec", "a-1", "--", "sh", "-ec", "echo more >> id; cat id"]).env("TMPDIR", site.path("tmp"));
    assert_eq!(Ran::of(exec.uid(NOBODY).gid(NOBODY)).ok(), "a-1\nmore");
}
