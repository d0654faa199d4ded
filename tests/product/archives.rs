//! `pack`, and its archives in the hands of other tools.

use serde_json::json;

use crate::support::repo::{FIX, Repo};
use crate::support::{Ran, Site, assert_has, downloads};

/// Runs `$3` in a root that has only the system, the interpreter `$1`, the venv `$2` and `/testbed`.
const BARE_ROOT: &str = r#"
mount -t tmpfs tmpfs root
for folder in /usr /bin /lib /lib64 /etc /dev "$1" "$2"; do
    [ ! -e "$folder" ] || { mkdir -p "root$folder"; mount --rbind "$folder" "root$folder"; }
done
mkdir -p root/tmp root/testbed
mount --bind testbed root/testbed
PATH=$PATH:/usr/sbin:/sbin chroot root /usr/bin/env -i PATH=/usr/bin:/bin VENV="$2" bash -ec "cd /testbed; $3"
"#;

#[test]
fn unpacked_by_tar_with_no_store_the_pair_works() {
    let site = Site::new();
    let install = "pip install -e . six==1.15.0";
    site.write_rows(&[Repo::calc(&site)
        .row("row", json!({"install": install, "pip_packages": ["pytest==8.3.3", "six==1.16.0"]}))]);
    Ran::of(
        site.command("run custom --dataset rows.jsonl --set repo_root=repos --set")
            .arg("shared_venv_dir=my venvs"),
    )
    .ok();

    let venv = site.path("my venvs/test/calc/latest/default/venv");
    site.sh(&format!(
        "rm -r store; mkdir root testbed '{0}'; tar -C '{0}' -xzf '{0}.tar.gz'
        tar -C testbed -xzf cached_git/test/calc/latest/row/testbed.tar.gz",
        venv.display()
    ));
    site.write("testbed/.git/fix", FIX);
    let python = downloads().join("conda/python-3.11").canonicalize().unwrap();
    let inside = |script: &str| {
        Ran::of(
            site.program("unshare")
                .args(["-Urmn", "bash", "-ec", BARE_ROOT, "bash"])
                .args([&python, &venv])
                .arg(script),
        )
    };

    assert_has(&inside(r#""$VENV/bin/pytest""#).exits(1).out, "1 failed, 1 passed");
    let script = r#"git diff HEAD; git apply .git/fix; . "$VENV/bin/activate"; calc; python -c 'import six; print(six.__version__)'; pytest"#;
    let out = inside(script).ok();
    assert!(out.starts_with("5\n1.15.0\n") && out.contains("2 passed"), "{out}");
}

#[test]
fn two_venvs_never_share_a_path() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let (one, other) = (json!({"pip_packages": ["six==1.15.0"]}), json!({"pip_packages": ["six==1.16.0"]}));
    site.write_rows(&[repo.row("a", one.clone()), repo.row("b", other), repo.row("c", one)]);
    site.run_rows("custom", "--set evaluate=false --filter a").ok();
    site.run_rows("custom", "--set evaluate=false").ok();
    let six = ["a", "b", "c"].map(|id| {
        let name = site.yaml(&format!("output/{id}/{id}.config.yaml"))["image_name"].take();
        site.sh(&format!(
            "tar -tzf shared_venv/test/calc/latest/{name}/venv.tar.gz | grep -o 'six-[0-9.]*' | uniq"
        ))
    });
    assert_eq!(six, ["six-1.15.0.", "six-1.16.0.", "six-1.15.0."]);
    assert_eq!(site.sh("find shared_venv -type f | wc -l"), "2");
}

#[test]
fn a_lost_archive_is_packed_again_to_the_same_bytes() {
    let site = Site::new();
    site.prebake("run demo --set evaluate=false").ok();
    let sums = || site.sh("find shared_venv cached_git -type f | sort | xargs sha256sum");
    let before = sums();
    site.sh("rm -r shared_venv; truncate -s 10 cached_git/demo/stockroom/1.0/*-1/testbed.tar.gz");
    assert_eq!(site.steps_to_run("demo --set evaluate=false"), ["pack/venv", "pack/repo"]);
    site.prebake("run demo --set evaluate=false").ok();
    assert_eq!(sums(), before);
}
