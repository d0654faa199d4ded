//! A cache that is renamed, and `restore`.

use serde_json::json;

use crate::support::repo::{FIX, Repo};
use crate::support::{BINARY, Ran, Site, assert_has, downloads};

/// Case 25.
#[test]
fn all_can_be_moved_twice_and_nothing_is_installed_again() {
    let site = Site::new();
    site.write_rows(&[Repo::calc(&site).row("row", json!({}))]);
    site.run_rows("custom", "").ok();
    site.sh("mkdir first; mv store shared_venv cached_git output first");
    let far = format!("{}/with a space", "long".repeat(40));
    site.sh(&format!("mkdir -p '{far}'; cp -a first/. '{far}'; rm -r first"));

    let moved = |line: &str| {
        let mut command = site.command(line);
        command.args(["--store", &format!("{far}/store"), "--output-dir", &format!("{far}/output")]);
        command
    };
    let look = "pytest -q | tail -1; python -c 'import calc; print(calc.__file__)'";
    let out = Ran::of(moved("exec row").args(["--", "bash", "-c", look])).ok();
    assert!(
        out.starts_with("1 failed, 1 passed") && out.ends_with("\n/testbed/src/calc/__init__.py"),
        "{out}"
    );

    let mut run = moved("run custom --dataset rows.jsonl --set repo_root=repos --offline");
    let ran =
        Ran::of(run.args(["shared_venv", "cached_git"].map(|dir| format!("--set={dir}_dir={far}/{dir}"))))
            .exits(0);
    assert!(
        ran.err.lines().filter(|line| line.contains(": done in")).all(|line| line.starts_with("pack/")),
        "{}",
        ran.err
    );
    assert_has(&Ran::of(&mut moved("cache verify")).ok(), ": 0 damaged");
}

#[test]
fn the_downloads_can_move_too() {
    let site = Site::new();
    site.prebake("run demo --slice :1 --set pack=false").ok();
    // Other tests use them, so they move only for these commands.
    let script = format!(
        "mkdir moved; mount --bind $0 moved; mount -t tmpfs tmpfs $0; export PREBAKE_DOWNLOADS=$PWD/moved
        {BINARY} exec demo__stockroom-1 -- stockroom '1 nut'; {BINARY} run demo --slice :1 --set pack=false --offline 2>&1"
    );
    let out = Ran::of(site.program("unshare").args(["-Urm", "sh", "-ec", &script]).arg(downloads())).ok();
    assert!(out.starts_with("[stock]") && !out.contains("done in"), "{out}");
}

const COMPILES: &str = r#"
pip install -e .
packages=$(python -c 'import site; print(site.getsitepackages()[0])')
echo 'int answer(void) { return 42; }' | cc -shared -fPIC -xc - -o $VIRTUAL_ENV/lib/libanswer.so
echo 'int answer(void); int ask(void) { return answer(); }' |
    cc -shared -fPIC -xc - -o $packages/asker.so -L$VIRTUAL_ENV/lib -lanswer -Wl,-rpath,$VIRTUAL_ENV/lib
"#;

#[test]
fn a_restored_row_works_at_any_path_with_no_store() {
    let site = Site::new();
    site.write_rows(&[Repo::calc(&site).row("row", json!({"install": COMPILES}))]);
    site.run_rows("custom", "--set pack=false").ok();
    let places = ["a".into(), format!("it's {}/a \"b\" $c", "long".repeat(50))];
    places.iter().for_each(|to| _ = Ran::of(site.command("restore row --to").arg(to)).ok());
    assert_has(&site.prebake("restore row --to a").exits(2).err, "exists");
    assert_has(&site.prebake("restore row --to a:b").exits(2).err, "colon");
    site.sh("rm -r store");
    site.write("fix", FIX);

    let script = r#"cd "$0/testbed"; ../venv/bin/calc; git status --short; git apply "$1"; . ../venv/bin/activate
        calc; pytest -q | tail -1 | cut -c-8; pip --version | grep -cF "$0"
        python -c 'import calc, ctypes, site; print(ctypes.CDLL(site.getsitepackages()[0] + "/asker.so").ask(), calc.__file__)'"#;
    for to in places.map(|to| site.path(&to)) {
        let out = Ran::of(site.program("bash").args(["-ec", script]).args([&to, &site.path("fix")])).ok();
        assert_eq!(out, format!("1\n5\n2 passed\n1\n42 {}/testbed/src/calc/__init__.py", to.display()));
    }
}
