//! Whatever code does in a sandbox on the host, its owner and the other sandboxes go on working.

use std::io::BufReader;
use std::net::TcpListener;
use std::process::{Child, Stdio};

use serde_json::{Value, json};

use crate::support::client::Client;
use crate::support::{BINARY, Ran, Site, assert_has, processes_with, quick, wait_until};

const BACKENDS: [&str; 3] = ["native", "bubblewrap", "local"];

/// Has no right to override modes. Its own PID namespace keeps a signal to all processes inside the test.
const ORDINARY_USER: &str = "unshare --map-user=1000 --map-group=1000 --pid --fork --kill-child --mount-proc";

/// Has the row `a-1`.
fn built() -> Site {
    let site = quick::site_with(&[quick::row("a-1", json!({}))]);
    site.prebake("run quick.yaml").ok();
    site
}

/// Starts `serve` by way of the commands in `wrapper`.
fn serve_under(site: &Site, wrapper: &str) -> Client {
    let mut command = site.program("env");
    command.args(wrapper.split_whitespace()).args([BINARY, "serve"]);
    let mut server = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    Client { answers: BufReader::new(server.stdout.take().unwrap()), server }
}

/// Opens a sandbox of `a-1` that has the backend's name.
fn open(client: &mut Client, backend: &str) -> Value {
    client.must(json!({"op": "open", "sandbox": backend, "row": "a-1", "environment": {"environment_class": backend}}))
}

fn execute(client: &mut Client, sandbox: &str, command: &str) -> Value {
    client.ask(json!({"op": "execute", "sandbox": sandbox, "command": command, "timeout": 300}))
}

/// Opens a sandbox like [`open`], with these `limits`.
fn open_limited(client: &mut Client, backend: &str, limits: Value) -> Value {
    let environment = json!({"environment_class": backend, "limits": limits});
    client.must(json!({"op": "open", "sandbox": backend, "row": "a-1", "environment": environment}))
}

const FIX: &str = "sed -i 's/ - / + /' add.sh";

#[track_caller]
fn assert_breach(answer: &Value, limit: &str) {
    assert_eq!(answer["fault"], "limit", "{answer}");
    assert_has(answer["exception_info"].as_str().unwrap(), limit);
}

#[track_caller]
fn assert_reward(client: &mut Client, sandbox: &str) {
    let graded = client.must(json!({"op": "grade", "sandbox": sandbox}));
    assert_eq!(graded["reward"], 1, "{graded}");
}

/// Holds this many MiB for `seconds`.
fn take_memory(mebibytes: u32, seconds: u32) -> String {
    format!("perl -e 'push @all, q(x) x (2 ** 20 + $_) for 1..{mebibytes}; sleep {seconds}'")
}

#[test]
fn a_sandbox_over_a_limit_loses_its_processes_and_is_still_graded() {
    let site = built();
    let mut client = serve_under(&site, &format!("{ORDINARY_USER} prlimit --nofile=256"));
    let hidden_files = "perl -e 'for (1..30) { mkdir q(d) x 200 or die; chdir q(d) x 200 } \
        open F, q(>f); chmod 0, q(f), q(..); print F q(x) x 1e6 for 1..22'";
    for backend in BACKENDS {
        open_limited(&mut client, backend, json!({"memory": "48M", "processes": 30, "disk": "20M"}));
        client.sh(backend, FIX);
        assert_breach(&execute(&mut client, backend, &take_memory(64, 1000)), "48 MiB of memory");
        assert_breach(
            &execute(&mut client, backend, "for n in {1..40}; do sleep 1000 & done; wait"),
            "30 processes",
        );
        assert_breach(&execute(&mut client, backend, hidden_files), "20 MiB of disk");
        assert_reward(&mut client, backend);
        assert_breach(&execute(&mut client, backend, "head -c 2M /dev/zero > more"), "20 MiB of disk");

        // A background process is held to the limits too, and the next command is told.
        client.must(json!({"op": "reset", "sandbox": backend}));
        let go = client.ask(json!({"op": "execute", "sandbox": backend, "command":
            format!("(sleep 0.2; exec {} 70302) & echo started", take_memory(64, 1000))}));
        wait_until(|| {
            let next = execute(&mut client, backend, "sleep 0.3");
            format!("{go}{next}").contains("48 MiB of memory")
        });
        wait_until(|| processes_with("70302") == 0);
    }
}

/// The host that `serve` sees has 200 MiB of memory, and allows 120 threads.
#[test]
fn default_limits_follow_the_host_and_can_be_raised_or_lifted() {
    let site = built();
    site.write("meminfo", "MemTotal: 204800 kB\nMemAvailable: 9000000 kB\n");
    site.write("small-host", "mount --bind meminfo /proc/meminfo && exec prlimit --nproc=120 \"$@\"");
    let small_host = "unshare --mount sh small-host";
    let report = site.sh(&format!("{small_host} {BINARY} doctor || true"));
    assert_has(&report, "150 MiB of memory, 60 processes, ");

    let mut client = serve_under(&site, small_host);
    let processes = |seconds| format!("for n in {{1..70}}; do sleep {seconds} & done; wait");
    // A covered file of `/proc` keeps a sandbox from mounting its own, but `local` does without.
    assert_eq!(open(&mut client, "local")["warnings"].as_array().unwrap().len(), 1);
    assert_breach(&execute(&mut client, "local", &take_memory(160, 1000)), "150 MiB of memory");
    assert_breach(&execute(&mut client, "local", &processes(1000)), "60 processes");
    client.must(json!({"op": "close", "sandbox": "local"}));
    open_limited(&mut client, "local", json!({"memory": "unlimited", "processes": 100}));
    assert_eq!(
        execute(&mut client, "local", &format!("{} & {}", take_memory(160, 2), processes(2)))["returncode"],
        0
    );

    for wrong in ["memory=lots", "processes=0", "disk=-1"] {
        let refused = site.prebake(&format!("exec a-1 --environment limits.{wrong} -- true")).exits(2);
        assert_has(&refused.err, "or `unlimited`");
    }
}

#[test]
fn the_kernel_backs_the_guard_up_and_the_hosts_settings_stay() {
    let site = built();
    let host = "cat /proc/sys/kernel/pid_max";
    let before = site.sh(host);
    let mut client = Client::new(&site);
    for backend in ["native", "local"] {
        open_limited(&mut client, backend, json!({"processes": 400}));
        assert_eq!(client.sh(backend, "ulimit -Hu; cat /proc/self/oom_score_adj"), "900\n1000");
        assert!(["900", &before].contains(&client.sh(backend, host).as_str()));
    }
    assert_eq!(site.sh(host), before);
}

#[test]
fn a_sandbox_that_fills_the_disk_gives_the_room_back() {
    let site = quick::site_with(&[quick::row("a-1", json!({}))]);
    site.write(
        "small-disk",
        format!(
            "mount --mkdir -t tmpfs -o size=64M tmpfs store && {BINARY} run quick.yaml >&2 && exec \"$@\""
        ),
    );
    let mut client = serve_under(&site, "unshare -Urm sh small-disk");
    open_limited(&mut client, "native", json!({"disk": "20M"}));
    let filled = execute(&mut client, "native", &format!("{FIX}; cat /dev/zero > /var/tmp/large"));
    assert_breach(&filled, "were emptied");
    assert_reward(&mut client, "native");
}

#[test]
fn all_sandboxes_share_two_guard_threads_and_each_takes_one_socket() {
    let site = built();
    let mut client = Client::new(&site);
    let id = client.server.id();
    let guards = || site.sh(&format!("cat /proc/{id}/task/*/comm 2> /dev/null | grep -c guard || true"));
    let sockets = || site.sh(&format!("ls -l /proc/{id}/fd 2> /dev/null | grep -c socket || true"));
    client.must(json!({"op": "rows"}));
    let before: u32 = sockets().parse().unwrap();
    for number in 0..10 {
        client.must(json!({"op": "open", "sandbox": number.to_string(), "row": "a-1"}));
    }
    wait_until(|| guards() == "2");
    assert_eq!(sockets(), (before + 10).to_string());
}

#[test]
fn local_cuts_the_network_off_where_the_host_allows_and_otherwise_says_so() {
    let site = built();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let dial = format!("echo > /dev/tcp/127.0.0.1/{}", listener.local_addr().unwrap().port());

    let mut client = serve_under(&site, ORDINARY_USER);
    assert!(!open(&mut client, "local").to_string().contains("network off"));
    assert_eq!(client.sh("local", "id -u"), "1000");
    // With no loopback interface, the error would be that the network is unreachable.
    assert_has(execute(&mut client, "local", &dial)["output"].as_str().unwrap(), "Connection refused");

    let exec = format!("{BINARY} exec a-1 --environment-class local");
    site.sh(&format!("{exec} --network -- bash -c '{dial}'"));
    let script = format!("echo 0 > /proc/sys/user/max_user_namespaces; {exec} -- bash -c '{dial}'");
    let forbidden = Ran::of(site.program("unshare").args(["-Ur", "sh", "-ec", &script])).exits(0);
    assert_has(&forbidden.err, "cannot turn the network off");

    let online = "the tests ran with the network on";
    let run = format!("{BINARY} run quick.yaml --environment-class local");
    site.sh(&run);
    assert!(!site.log("a-1").contains(online));
    site.sh(&format!(
        "unshare -Ur sh -ec 'echo 0 > /proc/sys/user/max_user_namespaces; {run} --store other'"
    ));
    assert_has(&site.log("a-1"), online);
}

#[test]
fn bubblewrap_shows_the_same_parts_of_etc_as_native() {
    let site = built();
    let mut client = serve_under(&site, ORDINARY_USER);
    open(&mut client, "native");
    open(&mut client, "bubblewrap");
    let listing = "find /etc -maxdepth 2 | sort";
    assert_eq!(client.sh("bubblewrap", listing), client.sh("native", listing));
    assert_eq!(client.sh("bubblewrap", "test ! -e /etc/shadow; id -un"), "user");
}

struct Spinner(Child);

impl Drop for Spinner {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}

/// The tests are runnable for longer than their limit, but get at most half of their one core. More load only
/// lowers that share.
#[test]
fn waiting_for_a_core_does_not_count_against_a_limit_but_sleeping_and_spinning_do() {
    let starved = "bash -c 'while ((SECONDS < 4)); do :; done'; sh test.sh";
    let site = Site::new();
    let core = site.sh("grep -oP 'Cpus_allowed_list:\\s*\\K\\d+' /proc/self/status");
    let spin = || site.program("taskset").args(["-c", &core, "sh", "-c", "while :; do :; done"]).spawn();
    let spinners = [Spinner(spin().unwrap()), Spinner(spin().unwrap())];
    std::thread::scope(|scope| {
        for backend in BACKENDS {
            let core = &core;
            scope.spawn(move || {
                let site = quick::site_with(&[quick::row("a-1", json!({"test_cmd": starved, "limit": 2}))]);
                site.sh(&format!("taskset -c {core} {BINARY} run quick.yaml --environment-class {backend}"));
                assert_eq!(site.statuses(), json!({"passed": ["a-1"]}));
            });
        }
    });
    drop(spinners);

    let site = quick::site_with(&[
        quick::row("a-sleeps", json!({"test_cmd": "sleep 1000", "limit": 1})),
        quick::row("a-spins", json!({"test_cmd": "while :; do :; done; true", "limit": 1})),
    ]);
    site.prebake("run quick.yaml").exits(1);
    assert_eq!(site.statuses(), json!({"timeout": ["a-sleeps", "a-spins"]}));
}

#[test]
fn odd_and_deep_files_are_copied_or_refused_and_always_removed() {
    let site = built();
    let mut client = serve_under(&site, &format!("{ORDINARY_USER} prlimit --nofile=128"));
    let odd = r#"mkdir -p locked/in; touch locked/in/file "$(printf 'caf\351')"; chmod 0 locked/in/file locked/in locked
        mkfifo pipe; truncate -s 1T holes; echo end >> holes; echo text > one; ln one two
        perl -MSocket -e 'socket S, AF_UNIX, SOCK_STREAM, 0; bind S, pack_sockaddr_un "socket" or die'"#;
    let deep = "perl -e 'for (1..5000) { mkdir q(d) or die; chdir q(d); chmod 0, q(..) if $_ % 100 == 0 }'";
    for backend in BACKENDS {
        // With a limit of its own, the sandbox is measured after each command.
        open_limited(&mut client, backend, json!({"disk": "1G"}));
        client.sh(backend, odd);
        client.must(json!({"op": "snapshot", "sandbox": backend, "snapshot": backend}));
        client.must(json!({"op": "open", "sandbox": "fork", "snapshot": backend}));
        let picture =
            "stat -c %a locked; stat -c %h two; tail -c 4 holes; test -p pipe; du -sm holes | cut -f1";
        assert_eq!(client.sh("fork", picture), "0\n2\nend\n1");
        client.must(json!({"op": "close", "sandbox": "fork"}));

        assert_eq!(execute(&mut client, backend, deep)["returncode"], 0);
        let refused = client.ask(json!({"op": "snapshot", "sandbox": backend, "snapshot": "deep"}));
        assert_has(refused["error"].as_str().unwrap(), "nested too deeply");
        client.sh(backend, "while :; do mkdir new$((++n)); done &");
        client.must(json!({"op": "reset", "sandbox": backend}));
        client.sh(backend, "test ! -e d");
    }
    assert!(client.server.wait().unwrap().success());
    assert_eq!(site.sh("ls -A store/v1/tmp"), "");
}

#[test]
fn a_step_that_leaves_a_tree_too_deep_to_store_fails_alone() {
    let deep = "perl -e 'for (1..2500) { mkdir q(d) or die; chdir q(d) }'";
    let site =
        quick::site_with(&[quick::row("a-1", json!({})), quick::row("a-deep", json!({"install": deep}))]);
    site.prebake("run quick.yaml").exits(1);
    assert_eq!(site.statuses(), json!({"passed": ["a-1"], "setup_error": ["a-deep"]}));
    assert_eq!(site.sh("ls -A store/v1/tmp"), "");
}

#[test]
fn a_signal_to_all_processes_stays_in_the_sandbox_and_is_no_error() {
    let site = built();
    let mut client = serve_under(&site, ORDINARY_USER);
    for backend in BACKENDS {
        open(&mut client, backend);
        assert_eq!(execute(&mut client, backend, "kill -STOP -1; exit 3")["returncode"], 3);
        let stopping = "while :; do kill -STOP -1; sleep 0.01; done";
        let late =
            client.ask(json!({"op": "execute", "sandbox": backend, "command": stopping, "timeout": 0.3}));
        assert_eq!(late["fault"], "timeout");
        let killed = execute(&mut client, backend, "kill -9 -1; exec sleep 70301");
        assert_eq!((&killed["returncode"], &killed["exception_info"]), (&json!(137), &json!("")));
        // A writer goes on, and keeps stopping the others, while the changes are read.
        client.sh(backend, &format!("{FIX}; mkfifo pipe; truncate -s 1T holes"));
        client.sh(
            backend,
            "(while kill -0 $$; do sleep 0.01; done
            while :; do echo $((++n)) > note$((n % 9)); kill -STOP -1; read -t 0.01 <> pipe || :; done) &",
        );
        assert_reward(&mut client, backend);
        client.must(json!({"op": "close", "sandbox": backend}));
    }
    wait_until(|| processes_with("70301") == 0);
}

#[test]
fn a_snapshot_leaves_a_stopped_process_stopped() {
    let site = built();
    let mut client = Client::new(&site);
    for backend in BACKENDS {
        open(&mut client, backend);
        client.sh(backend, "setsid sleep 1000 & echo $! > running; setsid sleep 1000 & echo $! > stopped");
        let wait_for = |state: &str, name: &str| {
            format!("until grep -q 'sleep) {state}' /proc/$(cat {name})/stat; do sleep 0.01; done")
        };
        client.sh(
            backend,
            &format!("{}; kill -STOP $(cat stopped); {}", wait_for("S", "stopped"), wait_for("T", "stopped")),
        );
        client.must(json!({"op": "snapshot", "sandbox": backend, "snapshot": backend}));
        client.sh(backend, &wait_for("S", "running"));
        assert_eq!(client.sh(backend, "cut -d' ' -f3 /proc/$(cat stopped)/stat"), "T");
    }
}

#[test]
fn background_output_costs_the_owner_no_descriptors() {
    let site = built();
    let mut client = serve_under(&site, "prlimit --nofile=80");
    open(&mut client, "native");
    for _ in 0..90 {
        client.sh("native", "sleep 1000 &");
    }
    client.sh("native", "(until [ -e go ]; do sleep 0.01; done; seq 100000 && touch written) &");
    client.sh("native", "touch go; until [ -e written ]; do sleep 0.01; done");
}

#[test]
fn a_shortage_is_named_and_is_not_blamed_on_the_host() {
    let site = built();
    let mut said = String::new();
    for files in 6..20 {
        let mut command = site.program("prlimit");
        command.arg(format!("--nofile={files}")).args([BINARY, "exec", "a-1", "--", "true"]);
        said += &Ran::of(&mut command).err;
    }
    assert_has(&said.to_lowercase(), "too many open files");

    // The inner `unshare` takes the one user namespace that is allowed.
    let script =
        format!("echo 1 > /proc/sys/user/max_user_namespaces; unshare -Ur {BINARY} exec a-1 -- true");
    let crowded = Ran::of(site.program("unshare").args(["-Ur", "sh", "-ec", &script]));
    assert_has(&crowded.err, "too many namespaces are in use");
    said += &crowded.err;
    for wrong in ["does not allow", "private copies", "panicked"] {
        assert!(!said.contains(wrong), "{said}");
    }
}

/// The stand-in for `bwrap` refuses its first overlay, and then hands over to the real one.
#[test]
fn one_failed_overlay_does_not_turn_overlays_off_for_other_sandboxes() {
    let site = built();
    let failed = site.path("failed").display().to_string();
    site.write(
        "flaky",
        format!("#!/bin/sh\n[ -e {failed} ] && exec bwrap \"$@\"\n: > {failed}; echo 'no overlay today' >&2; exit 1\n"),
    );
    site.sh("chmod +x flaky");
    let mut client = serve_under(&site, "MSWEA_BUBBLEWRAP_EXECUTABLE=./flaky");
    assert_has(&open(&mut client, "bubblewrap").to_string(), "private copies");
    client.sh("bubblewrap", "echo kept > note");
    client.must(json!({"op": "snapshot", "sandbox": "bubblewrap", "snapshot": "s"}));
    client.must(json!({"op": "close", "sandbox": "bubblewrap"}));

    assert!(!open(&mut client, "bubblewrap").to_string().contains("no overlay today"));
    client.must(json!({"op": "open", "sandbox": "fork", "snapshot": "s"}));
    assert_eq!(client.sh("fork", "cat note"), "kept");
}
