//! What the store keeps once, and `cache du`.

use serde_json::{Value, json};

use crate::support::repo::Repo;
use crate::support::{Ran, Site, assert_has, downloads};

#[test]
fn equal_files_of_different_venvs_are_stored_once_and_du_adds_up() {
    let site = Site::new();
    assert_has(&site.prebake("cache du").exits(2).err, "there is no store");
    let repo = Repo::calc(&site);
    site.sh("git clone -q repos/test/calc repos/test/copy");
    let other = json!({"repo": "test/copy", "pip_packages": ["pytest==8.3.3", "six==1.16.0"]});
    site.write_rows(&[repo.row("one", json!({})), repo.row("other", other)]);
    site.run_rows("custom", "--set evaluate=false --set pack=false").ok();
    for file in ["_pytest/main.py", "_pytest/__pycache__/main.cpython-311.pyc"] {
        assert_eq!(
            site.sh(&format!(
                "find store/v1/layers -path '*/{file}' -printf '%i\n' | uniq -c | tr -s ' ' | cut -d' ' -f2"
            )),
            "2"
        );
    }

    let usage: Value = serde_json::from_str(&site.prebake("cache du --format json").ok()).unwrap();
    let du =
        site.sh(&format!("du -scB1 store {}/conda/python-3.11 | tail -1 | cut -f1", downloads().display()));
    // Only the two top folders themselves are not counted.
    assert!(du.parse::<u64>().unwrap().abs_diff(usage["bytes"].as_u64().unwrap()) < 64 << 10, "{du} {usage}");
    let bytes = |repository: &str, kind: &str| usage["repositories"][repository][kind].as_u64().unwrap_or(0);
    assert!(
        bytes("test/copy", "packages") > bytes("test/calc", "packages")
            && bytes("(several)", "packages") > 1 << 20,
        "{usage}"
    );
    assert!(
        ["checkout", "git", "bytecode", "interpreter"].iter().all(|kind| bytes("(several)", kind) > 0),
        "{usage}"
    );
    assert!(usage["bytes_as_copies"].as_u64().unwrap() > 2 * bytes("(several)", "packages"));
    assert_has(&site.prebake("cache du").ok(), "2 environments would take");
}

#[test]
fn the_same_environment_built_twice_gives_the_same_archives() {
    let sums = ["-j1", "-j4"].map(|jobs| {
        let site = Site::new();
        Ran::of(&mut site.command(&format!("run demo --set evaluate=false {jobs}"))).ok();
        site.sh("sha256sum cached_git/*/*/*/*/*.gz")
    });
    assert_eq!(sums[0], sums[1]);
}
