//! A native sandbox's root file system, with an image and without one: where it behaves as a container's does.

use serde_json::{Value, json};

use crate::support::client::Client;
use crate::support::quick::row;
use crate::support::{BINARY, Ran, Site, assert_has, image};

const FIX: &str = "echo 'echo $(($1 + $2))' > add.sh";

/// The row `a-1`, built on an image if `pipeline` is `image.yaml`.
fn built(pipeline: &str, changes: Value) -> Site {
    let site = image::site_with(&[row("a-1", changes)]);
    site.prebake(&format!("run {pipeline}")).ok();
    site
}

fn exec_with(site: &Site, options: &str, script: &str) -> Ran {
    Ran::of(site.command(&format!("exec a-1 {options} -- bash -ec")).arg(script))
}

#[test]
fn files_move_and_change_owner_as_in_a_container() {
    // `mv` would copy if the kernel refused, so the inode and `git mv` show what the kernel did.
    let script = "stat -c %d /tmp /var/tmp ~ /testbed | sort -u | grep -c .
        echo draft > /tmp/draft; ln /tmp/draft linked; ln linked ~/linked; stat -c %h linked
        mkdir deps/inner; ln -s ../1 deps/inner/link; git add -f deps; git mv deps moved; cat moved/inner/link
        test ! -e deps
        chown 1234:1234 add.sh; chown -R 7 moved
        tar --owner 42 --group 42 -cf /tmp/a.tar add.sh; TAR_OPTIONS= tar -C /tmp -xf /tmp/a.tar; stat -c %a /tmp";
    for pipeline in ["quick.yaml", "image.yaml"] {
        let site = built(pipeline, json!({}));
        for overlay in [true, false] {
            let out = exec_with(&site, &format!("--environment overlay={overlay}"), script).ok();
            assert_eq!(out, "1\n3\na 1\n1777", "{pipeline}, overlay={overlay}");
        }
        assert_eq!(site.exec("a-1", "cat deps/1").ok(), "a 1");
        site.prebake("cache verify").ok();
    }
}

#[test]
fn tests_and_commands_run_as_the_user_and_builds_as_root() {
    let changes = json!({"install": "id -u > built-as", "test_cmd": "[ $(id -un) = ann ] && sh test.sh"});
    let script = "echo $(id -un) $(id -u) $HOME $(cat built-as); touch ~/own; chmod 0 ~/own
        ! cat ~/own && ! chown 0 add.sh && git add -f deps && git mv deps moved";
    for (pipeline, expected) in
        [("quick.yaml", "ann 1000 /home/ann 0"), ("image.yaml", "ann 1234 /srv/ann 0")]
    {
        let site = built(&format!("{pipeline} --environment user=ann"), changes.clone());
        assert_eq!(site.exec("a-1", script).ok(), expected);
        assert_eq!(exec_with(&site, "--environment user=bob", "id -un").ok(), "bob");
        assert_eq!(site.steps_to_run(pipeline), ["evaluate"]);
        assert_has(
            &exec_with(&site, "--environment user=a:0", "true").exits(2).err,
            "must be a user's name or number",
        );
    }
}

#[test]
fn an_image_replaces_the_host_and_gives_its_variables() {
    let site = image::site_with(&[row("a-1", json!({}))]);
    image::write_layer(&site, "more", "mkdir -p app testbed; echo old > testbed/old; ln -s /app opt");
    let config = json!({"Env": ["PATH=/app:/usr/bin", "GREETING=a b=c"], "WorkingDir": "/app"});
    image::write_oci(&site, "1", &["root", "more"], config);
    site.prebake("run image.yaml --set rootfs=oci").ok();
    let script = "echo $GREETING $PATH $PWD; ls -A / /etc /testbed /root | tr '\\n' ' '; stat -c %a /root";
    let out = site.exec("a-1", script).ok();
    assert_has(&out, "a b=c /app:/usr/bin /testbed\n/: app bin dev etc lib");
    assert_has(
        &out,
        "opt proc root run sys testbed tmp usr var  /etc: hostname hosts passwd release  /root:  ",
    );
    assert_has(&out, "/testbed: .git add.sh deps id own test.sh 700");

    site.write("bare.yaml", "schema: 1\ndataset: {source: rows.jsonl, id: instance_id}\nsteps: {fetch-image: {with: {image: oci}}}");
    site.prebake("run bare.yaml").ok();
    assert_eq!(site.exec("a-1", "pwd").ok(), "/app");
}

#[test]
fn a_step_changes_the_root_and_leaves_nothing_temporary() {
    let install = "echo new > /etc/release; rm /usr/bin/sleep; mkdir -m 700 /data; echo 1 > /data/key; chmod 600 /data/key
        mv /usr/bin/uname /usr/bin/renamed; echo x >> /etc/hosts; mkdir -p ~/.cache; touch /tmp/a /var/run/a ~/.cache/a";
    let script = "cat /etc/release; stat -c %a /data /data/key; type -P sleep uname renamed || :; grep -c '^x' /etc/hosts || :
        find /tmp /run /root -name a";
    for overlay in [true, false] {
        let site = built(&format!("image.yaml --environment overlay={overlay}"), json!({"install": install}));
        for options in ["--environment overlay=true", "--environment overlay=false"] {
            assert_eq!(
                exec_with(&site, options, script).ok(),
                "new\n700\n600\n/usr/bin/renamed\n0",
                "{overlay} {options}"
            );
        }
        site.prebake("cache verify").ok();
    }
}

#[test]
fn the_whole_root_is_private_and_is_forked_and_reset() {
    let site = built("image.yaml", json!({}));
    let mut client = Client::new(&site);
    for name in ["one", "other"] {
        client.must(json!({"op": "open", "sandbox": name, "row": "a-1"}));
    }
    let look = "cat /etc/release; type -P sleep || :; ls /tmp";
    client.sh("one", "echo changed > /etc/release; rm /usr/bin/sleep; touch /tmp/note");
    client.must(json!({"op": "snapshot", "sandbox": "one", "snapshot": "saved"}));
    client.must(json!({"op": "open", "sandbox": "copy", "snapshot": "saved"}));
    client.must(json!({"op": "reset", "sandbox": "one"}));
    assert_eq!(client.sh("copy", look), "changed\nnote");
    for name in ["one", "other"] {
        assert_eq!(client.sh(name, look), "base\n/usr/bin/sleep");
    }
}

#[test]
fn a_checkout_that_was_moved_or_replaced_is_graded_by_what_is_at_its_path() {
    for pipeline in ["quick.yaml", "image.yaml"] {
        let site = built(pipeline, json!({}));
        site.write("outside/add.sh", "echo $(($1 + $2))\n");
        let mut client = Client::new(&site);
        let mut reward = |script: &str| client.rollout("a-1", script)["reward"].as_f64().unwrap();
        assert_eq!(reward(&format!("{FIX}; cd /; mv /testbed /tmp/away; mv /tmp/away /testbed")), 1.0);
        assert_eq!(reward(&format!("{FIX}; cd /; mv /testbed /tmp/away")), 0.0);
        assert_eq!(
            reward(&format!("cd /; rm -r /testbed; ln -s {} /testbed", site.path("outside").display())),
            0.0
        );
        assert_eq!(reward("echo 'echo 3' > /tmp/sh; chmod +x /tmp/sh; cp /tmp/sh /usr/bin/sh || :"), 0.0);
    }
}

#[test]
fn only_native_runs_an_image_and_restore_refuses_one() {
    let site = built("image.yaml", json!({}));
    assert_has(
        &exec_with(&site, "--environment-class local", "true").err,
        "which the local backend cannot run",
    );
    assert_has(&site.prebake("restore a-1 --to here").err, "use `prebake export --image`");
    assert_eq!(site.sh("ls -A here"), "");
}

#[test]
fn a_shared_cache_serves_an_unlike_host_only_with_rows_that_have_an_image() {
    for (pipeline, expected) in [("quick.yaml", "shell/deps shell/own"), ("image.yaml", "")] {
        let site = built(&format!("{pipeline} --shared-cache cache"), json!({}));
        site.write("other-release", "ID=other\nVERSION_ID=1\nPRETTY_NAME=Other\n");
        let on_other_host = |line: &str| {
            let script = format!("mount --bind other-release /etc/os-release; {BINARY} {line}");
            Ran::of(site.program("unshare").args(["--map-root-user", "--mount", "sh", "-ec", &script]))
        };
        let warned = on_other_host("exec a-1 -- cat id").err.contains("the row was built on");
        assert_eq!(warned, pipeline == "quick.yaml");
        let log =
            on_other_host(&format!("run {pipeline} --shared-cache cache --store other --output-dir out"))
                .exits(0)
                .err;
        let built_steps = log.lines().filter(|line| line.starts_with("shell/") && line.contains(": done in"));
        assert_eq!(
            Vec::from_iter(built_steps.filter_map(|line| line.split(' ').next())).join(" "),
            expected,
            "{log}"
        );
    }
}

#[test]
fn a_bundle_carries_the_image() {
    let site = built(
        "image.yaml",
        json!({"install": "mkdir -m 700 /data; echo 1 > /data/key; chmod 400 /data/key"}),
    );
    let other = Site::new();
    site.prebake(&format!("cache bundle --to {}", other.path("rows.bundle").display())).ok();
    drop(site);
    assert_eq!(other.prebake("cache unbundle rows.bundle --validate").ok(), "1 row: 1 passed");
    assert_eq!(other.exec("a-1", "cat /etc/release; stat -c %a /data /data/key").ok(), "base\n700\n400");
    other.prebake("cache verify").ok();
}
