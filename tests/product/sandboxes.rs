//! `exec`, `shell` and `doctor`, and what a native sandbox can reach.

use std::io::BufReader;
use std::net::TcpListener;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::client::Client;
use crate::support::{BINARY, Ran, Site, assert_has, processes_with};

const ID: &str = "demo__stockroom-1";

fn built() -> Site {
    let site = Site::new();
    site.prebake("run demo --set evaluate=false --set pack=false").ok();
    site
}

#[test]
fn exec_passes_on_streams_and_exit_codes() {
    let site = built();
    assert_eq!(site.exec(ID, "pwd; command -v python").ok(), "/testbed\n/opt/prebake/venv/bin/python");
    let ran = site.exec(ID, "echo out; echo err >&2; exit 7").exits(7);
    assert_eq!([ran.out, ran.err], ["out\n", "err\n"]);
    assert_eq!(
        site.sh(&format!("echo in | {BINARY} exec {ID} -- cat; echo pwd | {BINARY} shell {ID}")),
        "in\n/testbed"
    );
    site.prebake(&format!("exec {ID} -- no-such-program")).exits(127);
    site.prebake(&format!("exec {ID} --timeout 0.2 -- sleep 70004")).exits(124);

    let as_json = |options: &str, script: &str| -> Value {
        serde_json::from_str(
            &Ran::of(site.command(&format!("exec {ID} --json {options} -- sh -c")).arg(script)).ok(),
        )
        .unwrap()
    };
    assert_eq!(
        as_json("", "echo a; echo b >&2; printf '\\377'; exit 3"),
        json!({"output": "a\nb\n\u{fffd}", "returncode": 3, "exception_info": ""})
    );
    assert_eq!(
        as_json("--timeout 2", "echo a; sleep 70004"),
        json!({"output": "a\n", "returncode": -1, "exception_info": "timed out after 2 s"})
    );
    assert_eq!(as_json("", "sleep 70004 &")["returncode"], 0);
    assert_eq!(processes_with("70004"), 0);
    assert_has(&site.prebake("exec demo_stockroom-1 -- true").exits(2).err, &format!("did you mean `{ID}`?"));
}

#[test]
fn shell_has_a_terminal_with_job_control() {
    let site = built();
    let screen = site.sh(&format!("(sleep 1; echo '[[ -t 0 && $- == *m* ]] && echo $((6 * 7)); exit 5'; sleep 1) | script -qec '{BINARY} shell {ID}' /dev/null || echo code $?"));
    for part in [&format!("({ID}) /testbed"), "42", "code 5"] {
        assert_has(&screen, part);
    }
}

#[test]
fn a_sandbox_sees_nothing_of_the_user_and_changes_nothing() {
    let site = built();
    site.write("home/secret", "text");
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let connect = format!("exec 3<> /dev/tcp/127.0.0.1/{}", listener.local_addr().unwrap().port());
    site.exec(ID, &connect).exits(1);
    Ran::of(site.command(&format!("exec {ID} --network -- bash -c")).arg(&connect)).ok();

    let look = format!(
        "echo ${{MY_TOKEN-unset}}; ls -A ~ | grep -c secret; ls {} 2> /dev/null; cat /proc/*/comm | grep -c ^product || true",
        site.path("store").display()
    );
    let mut command = site.command(&format!("exec {ID} -- bash -c"));
    assert_eq!(
        Ran::of(command.arg(look).env("MY_TOKEN", "text").env("HOME", site.path("home"))).ok(),
        "unset\n0\n0"
    );
    site.exec(ID, "touch /usr/owned").exits(1);
    site.exec(ID, "touch /opt/prebake/python/owned").exits(1);

    let picture = "cat tests/*.py $VIRTUAL_ENV/bin/activate; ls . /tmp";
    let before = site.exec(ID, picture).ok();
    site.exec(ID, "echo more | tee -a tests/*.py $VIRTUAL_ENV/bin/activate /tmp/new; rm -r src").ok();
    assert_eq!(site.exec(ID, picture).ok(), before);
    assert_eq!(site.sh("ls -A store/v1/tmp"), "");
}

#[test]
fn a_host_with_no_namespaces_is_told_so_once_and_never_gets_less_isolation() {
    let site = Site::new();
    assert_has(&site.prebake("doctor").ok(), "ok   backend native        works\n");
    let without = |line: &str| {
        let script = format!("echo 0 > /proc/sys/user/max_user_namespaces; exec {BINARY} {line}");
        Ran::of(site.program("unshare").args(["-Ur", "sh", "-ec", &script]))
    };
    assert_has(&without("doctor").exits(1).out, "FAIL backend native");
    assert_has(&without("run demo").exits(2).err, "--environment-class local");
    assert!(!site.path("output").exists());
}

#[test]
fn the_store_and_the_downloads_may_be_below_var_tmp() {
    let site = Site::new();
    site.sh(&format!(
        "unshare -Urm sh -ec '
            mkdir -p var/downloads; mount --bind $PREBAKE_DOWNLOADS var/downloads; cp {BINARY} var/prebake
            mount --rbind var /var/tmp
            export PREBAKE_STORE=/var/tmp/store PREBAKE_DOWNLOADS=/var/tmp/downloads
            var/prebake run demo --filter {ID} --set pack=false'"
    ));
    assert_eq!(site.statuses(), json!({"passed": [ID]}));
}

/// A sandbox gets a link to its interpreter at the interpreter's path on the host, and so has that path's folders.
#[test]
fn a_link_that_a_snapshot_brings_leads_no_mount_to_the_host() {
    let site = Site::new();
    site.write(
        "in-tmp",
        format!(
            "mkdir -p var/downloads outside; mount --bind $PREBAKE_DOWNLOADS var/downloads; cp {BINARY} var/prebake
            mount --rbind var /var/tmp; export PREBAKE_DOWNLOADS=/var/tmp/downloads
            var/prebake run demo --filter {ID} --set evaluate=false --set pack=false >&2; exec var/prebake serve"
        ),
    );
    let mut command = site.program("unshare");
    command.args(["-Urm", "sh", "-e", "in-tmp"]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut server = command.spawn().unwrap();
    let mut client = Client { answers: BufReader::new(server.stdout.take().unwrap()), server };
    client.must(json!({"op": "open", "sandbox": "s", "row": ID, "any_status": true}));
    client.sh(
        "s",
        &format!("rm -r /var/tmp/downloads; ln -s {} /var/tmp/downloads", site.path("outside").display()),
    );
    client.must(json!({"op": "snapshot", "sandbox": "s", "snapshot": "s"}));
    client.must(json!({"op": "open", "sandbox": "fork", "snapshot": "s"}));
    assert_eq!(client.sh("fork", "python -c 'print(6 * 7)'"), "42");
    assert_eq!(site.sh("ls -A outside"), "");
}
