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
