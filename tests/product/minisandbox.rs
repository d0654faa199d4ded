//! Our archives in SWE-MiniSandbox's hands. None of its code runs here: the tests unpack the archives where it would,
//! and type the commands that its source has at commit fa1fc13.

use serde_json::json;

use crate::smith::{self, PROFILE, SEARCH};
use crate::support::repo::{FIX, Repo};
use crate::support::{Ran, Site, assert_has, downloads};

/// Runs `$3` in a root like SWE-MiniSandbox's. It has the system's folders, `conda_env` (`$1`), the venv `$2` and
/// `/testbed`. No bytecode is written, because Python would miss a second edit of the same size within one second.
const CHROOT: &str = r#"
mount -t tmpfs tmpfs root
for folder in /bin /sbin /lib /lib64 /usr /etc /opt /root /var /dev /tmp "$1" "$2"; do
    [ ! -r "$folder" ] || { mkdir -p "root$folder"; mount --rbind "$folder" "root$folder"; }
done
mkdir -p root/testbed
mount --bind testbed root/testbed
PATH=$PATH:/usr/sbin:/sbin chroot root /usr/bin/env -i PATH="$2/bin:/usr/bin:/bin" VIRTUAL_ENV="$2" \
    PYTHONDONTWRITEBYTECODE=1 bash -ec "cd /testbed; $3"
"#;

/// How it resets the repository to `$base` after it has checked a row.
const RESET: &str =
    "git fetch; git status; git restore .; git reset --hard; git checkout $base; git clean -fdq
    git config user.email a@example.invalid; git config user.name a; git commit --allow-empty -am start";

/// Unpacks a row's two archives, and returns a function that runs a script in the chroot.
fn unpack<'a>(site: &'a Site, group: &str, image_name: &str, id: &str) -> impl Fn(&str) -> Ran + use<'a> {
    let venv = site.path(&format!("shared_venv/{group}/{image_name}/venv"));
    site.sh(&format!(
        "mkdir root testbed {0}; tar -C {0} -xzf {0}.tar.gz; tar -C testbed -xzf cached_git/{group}/{id}/testbed.tar.gz",
        venv.display()
    ));
    move |script| {
        let mut command = site.program("unshare");
        command.args(["-Urmn", "bash", "-ec", CHROOT, "bash"]).arg(site.path("pythons")).arg(&venv);
        Ran::of(command.arg(script))
    }
}

#[test]
fn a_smith_archive_gives_the_hidden_tests_and_never_the_healthy_code() {
    let (site, ids) = smith::site("");
    let id = &ids[0];
    let mut row: serde_json::Value =
        serde_json::from_str(site.read("rows.jsonl").lines().next().unwrap()).unwrap();
    row["repo"] = format!("swesmith/{PROFILE}").into();
    row["image_name"] = "someone/swesmith.x86_64.test_1776_calc".into();
    site.write_rows(&[row.clone()]);
    site.run_rows("p.yaml", "").ok();
    assert_eq!(site.exec(id, &format!("{SEARCH}; git branch --all")).ok(), "0\n1\ntest_zero.py\n* main");

    let inside =
        unpack(&site, &format!("swesmith/{PROFILE}/latest"), row["image_name"].as_str().unwrap(), id);
    let search = "git fsck --no-progress; git status --short; ls tests
        git cat-file --batch-all-objects --batch | grep -ac HEALTHY_NAME || true
        grep -rlaE 'HEALTHY_NAME|secret_sum' . $VIRTUAL_ENV/lib || true";
    assert_eq!(inside(search).ok(), "test_zero.py\n0");

    site.write("testbed/.git/bug.diff", row["patch"].as_str().unwrap());
    let reward =
        "printf '%s\\n' tests/test_sum.py tests/test_zero.py | xargs -I{} git checkout -q origin/main -- {}
        source $VIRTUAL_ENV/bin/activate; pytest tests/test_sum.py tests/test_zero.py";
    assert_has(&inside(&format!("git apply -R .git/bug.diff; {reward}")).ok(), "2 passed");
    inside(&format!("base={id}; {RESET}; test ! -e tests/test_sum.py")).ok();
    assert_has(&inside(&format!("echo > tests/test_zero.py; {reward}")).exits(1).out, "1 failed, 1 passed");

    let tools =
        "python3 -c 'import ssl, tree_sitter_languages as all; all.get_parser(\"python\")'; python -m pip -V";
    inside(tools).ok();
    assert_has(&site.exec(id, "python -c 'import tree_sitter'").err, "No module named");
}

#[test]
fn a_hidden_file_that_the_bug_changes_has_the_bug_in_the_archive() {
    let (site, ids) = smith::site("");
    site.write(
        "rows.jsonl",
        site.read("rows.jsonl").replace("tests/test_sum.py::", "src/calc/__init__.py::"),
    );
    site.write(
        "q.yaml",
        "extends: p.yaml\nsteps: {install-deps/agent-tools: {if: false}, pack/venv: {if: false}}",
    );
    site.run_rows("q.yaml", "--slice 0:1 --set evaluate=false").ok();
    let objects = site.sh(&format!(
        "mkdir testbed; cd testbed; tar -xzf ../cached_git/*/latest/{}/testbed.tar.gz
        git checkout -q origin/main -- src/calc/__init__.py; git cat-file --batch-all-objects --batch",
        ids[0]
    ));
    assert_has(&site.read("testbed/src/calc/__init__.py"), "return a - b");
    assert!(!objects.contains("HEALTHY_NAME"));
}

#[test]
fn a_swe_bench_row_is_found_by_its_export_and_uses_the_python_in_conda_env() {
    let site = Site::new();
    site.prebake("run demo --slice :1 --set evaluate=false --set pack=false --output-dir demo").ok();
    site.sh(&format!(
        "mkdir real; cp -a {}/conda/python-3.11/. real/3.11; ln -s real pythons",
        downloads().display()
    ));
    let row = Repo::calc(&site).row("row", json!({"version": "1.0", "test_patch": ""}));
    site.write_rows(std::slice::from_ref(&row));
    let spec = "{python: '3.11', pip: [pytest==8.3.3], install: 'echo 1 > setting; git add setting; pip install -e .'}";
    site.write(
        "p.yaml",
        format!(
            "extends: swe-bench
steps: {{install-deps/agent-tools: {{if: false}}}}
tables: {{spec: {{entries: [{{match: {{repo: test/calc, version: '1.0'}}, set: {spec}}}]}}}}"
        ),
    );
    site.run_rows("p.yaml", "--set conda_env=pythons --set evaluate=false").ok();
    site.prebake("export --status built --to built.jsonl").ok();
    let exported = site.json("built.jsonl");

    let inside = unpack(&site, "test/calc/1.0", exported["image_name"].as_str().unwrap(), "row");
    let python = inside("test ! -e $VIRTUAL_ENV/interpreter; readlink $VIRTUAL_ENV/bin/python").ok();
    assert_eq!(python, site.path("pythons/3.11/bin/python").to_str().unwrap());
    site.write("testbed/.git/fix.diff", FIX);
    let base = format!("base={}", row["base_commit"]);
    let reward = "source $VIRTUAL_ENV/bin/activate; git show; git diff $base; pytest; git checkout $base tests/test_calc.py";
    assert_has(&inside(&format!("{base}; git apply .git/fix.diff; {reward}")).ok(), "2 passed");
    assert_has(&inside(&format!("{base}; {RESET}; {reward}")).exits(1).out, "1 failed, 1 passed");
}
