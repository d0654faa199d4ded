//! Archives as SWE-MiniSandbox writes them: by Python's `tarfile`, of a venv that names its own path.

use serde_json::json;

use crate::support::repo::{FIX, Repo};
use crate::support::{Site, assert_has, downloads};

const VENV: &str = "shared_venv/test/calc/latest/registry.test/swebench/sweb.eval.x86_64.row/venv";
const CHECKOUT: &str = "cached_git/test/calc/latest/row/testbed";

const PACK: &str = "import sys, tarfile
with tarfile.open(sys.argv[1] + '.tar.gz', 'w:gz', compresslevel=1) as tar: tar.add(sys.argv[1], arcname='/')";

#[test]
fn a_pair_is_validated_with_nothing_installed_and_shows_no_later_commit() {
    let site = Site::new();
    site.prebake("run demo --slice :1 --set evaluate=false --set pack=false --output-dir demo").ok();
    let repo = Repo::calc(&site);
    let rows = [repo.row("row", json!({"install": "false"})), repo.row("absent", json!({}))];
    site.write_rows(&rows);
    site.write("fix", FIX);
    site.write("pack.py", PACK);
    let later = repo.sh("git apply ../../../fix; git commit -qam fix; git rev-parse HEAD");
    site.sh(&format!(
        "python={}/conda/python-3.11/bin/python; $python -m venv {VENV}; {VENV}/bin/pip -q install pytest==8.3.3
        echo /testbed/src > {VENV}/lib/python3.11/site-packages/__editable__.calc.pth
        git clone -q repos/test/calc {CHECKOUT}; git -C {CHECKOUT} checkout -q {}; echo built > {CHECKOUT}/product.so
        for folder in {VENV} {CHECKOUT}; do $python pack.py $folder; rm -r $folder; done; rm -r repos",
        downloads().display(),
        rows[0]["base_commit"]
    ));
    let sums = || site.sh("find shared_venv cached_git -type f | sort | xargs sha256sum");
    let before = sums();

    let ran = site.run_rows("custom", "--set adopt=true").exits(1);
    assert_eq!(site.statuses(), json!({"passed": ["row"], "setup_error": ["absent"]}), "{}", ran.out);
    assert_has(&ran.out, "there is no archive at");
    let look = format!(
        "cat product.so; git status --short; pytest -q | tail -1 | cut -c-8; ! git cat-file -e {later}"
    );
    assert_eq!(site.exec("row", &look).ok(), "built\n1 failed");
    assert_eq!(sums(), before);

    site.sh(&format!("truncate -s 100000 {VENV}.tar.gz"));
    assert_has(&site.run_rows("custom", "--set adopt=true --filter row").exits(1).out, "cannot unpack");
}
