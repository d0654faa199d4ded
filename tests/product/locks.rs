//! `lock`, and what a verdict records.

use serde_json::json;

use crate::support::repo::{BUGGY, PYPROJECT, Repo};
use crate::support::{Ran, Site, assert_has, server};

#[test]
fn a_rebuild_from_nothing_takes_the_lock_and_not_a_later_release() {
    let site = Site::new();
    for name in ["lockedshared", "lockedown"] {
        site.publish(name, "1.0", "works = True");
    }
    let repo = Repo::calc(&site);
    repo.commit(&[
        ("pyproject.toml", &format!("{PYPROJECT}dependencies = ['lockedown']\n")),
        (
            "src/calc/__init__.py",
            &format!("{BUGGY}from lockedshared import works\nfrom lockedown import works\n"),
        ),
    ]);
    let packages = ["pytest==8.3.3", "lockedshared"];
    let wrong = json!({"pip_packages": packages, "PASS_TO_PASS": ["tests/test_calc.py::test_gone"]});
    site.write_rows(&[repo.row("row \"1\"", json!({"pip_packages": packages})), repo.row("wrong", wrong)]);
    site.write(
        "pip.conf",
        format!("[global]\nextra-index-url = http://{}/t0ken\n", server::serve(site.path("web"), 0)),
    );
    let run = |options: &str| {
        let mut command = site.command(&format!(
            "run custom --dataset rows.jsonl --set repo_root=repos --set pack=false {options}"
        ));
        Ran::of(command.env("PIP_CONFIG_FILE", site.path("pip.conf")).env("no_proxy", "127.0.0.1"))
    };
    run("").exits(1);
    assert_has(&site.prebake("lock --to first.yaml").ok(), "wrote 3 locks for 1 row");
    let first = site.read("first.yaml");
    ["python=3.11.", "lockedshared==1.0", "lockedown==1.0", "pluggy=="]
        .iter()
        .for_each(|pin| assert_has(&first, pin));
    assert!(!first.contains("calc") && !first.contains("wrong"), "{first}");

    for name in ["lockedshared", "lockedown"] {
        site.publish(name, "2.0", "");
    }
    site.sh("rm -r store output");
    run("--filter row --set lock=first.yaml").ok();
    site.prebake("lock --to second.yaml").ok();
    assert_eq!(site.read("second.yaml"), first);
    let earned = site.yaml("output/row \"1\"/row \"1\".config.yaml")["earned_with"].take();
    assert_has(earned["lock"]["install-deps/project"].as_str().unwrap(), "lockedown==1.0");
    assert_eq!(
        (&earned["rules"], &earned["host"]["processor"]),
        (&json!("v5"), &json!(std::env::consts::ARCH))
    );

    run("--filter row").exits(1);
    assert_has(&site.log("row \"1\""), "cannot import name 'works'");
    assert_has(&site.prebake("lock").exits(2).err, "no row of output is `passed`");
}

#[test]
fn a_verdict_is_void_once_the_recipe_the_lock_or_the_interpreter_changes() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let write = |mut changes: serde_json::Value| {
        changes["image_name"] = "same".into();
        site.write_rows(&[repo.row("row", changes)]);
    };
    let arguments = "custom --dataset rows.jsonl --set repo_root=repos --set pack=false";
    let is_void =
        |options: &str| site.steps_to_run(&format!("{arguments} {options}")).contains(&"evaluate".into());
    write(json!({}));
    site.prebake(&format!("run {arguments}")).ok();
    site.prebake("lock --to lock.yaml").ok();
    site.prebake(&format!("run {arguments} --set lock=lock.yaml")).ok();
    assert!(!is_void("--set lock=lock.yaml"));
    assert_has(&site.read("lock.yaml"), "setuptools==75.1.0");

    site.write("edited.yaml", site.read("lock.yaml").replace("setuptools==75.1.0", "setuptools==75.2.0"));
    assert!(is_void("--set lock=edited.yaml"));
    // What the recipe asks for goes on top of the lock, and another Python leaves the lock out.
    for (changes, script, expected) in [
        (json!({"pip_packages": ["pytest==8.3.2"]}), "pytest --version", "8.3.2"),
        (json!({"python_version": "3.13"}), "python -V", "3.13."),
    ] {
        write(changes);
        assert!(is_void("--set lock=lock.yaml"));
        site.prebake(&format!("run {arguments} --set lock=lock.yaml")).ok();
        assert_has(&site.exec("row", script).ok(), expected);
    }
    assert_has(&site.log("row"), "the lock is for another Python");
    assert_has(&site.log("row"), "the interpreter's lock is for another Python");
}
