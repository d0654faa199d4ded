//! The pipeline `prebuilt`, whose rows name an image that has their checkout.

use serde_json::{Value, json};

use crate::support::client::Client;
use crate::support::repo::Repo;
use crate::support::{Site, assert_has, image};

const BUGGY: &str = "echo $(($1 - $2))\n";
const FIXED: &str = "echo $(($1 + $2)) # the answer\n";
const TESTS: &str =
    "check() { [ \"$2\" = \"$3\" ] && echo \"PASSED test.sh::$1\" || echo \"FAILED test.sh::$1\"; }
check sum \"$(sh add.sh 1 2)\" 3
check built \"$(cat build/output)$(cat setting)$(helper)\" 123
";

/// Has two images with a checkout at `/app` whose history holds the fix. In `oci:before` the commit with the bug is
/// checked out, and in `oci:after` the fix. Returns a row for the first.
fn site() -> (Site, Value) {
    let site = image::site_with(&[]);
    let repo = Repo::new(&site, "app");
    let base = repo.commit(&[("add.sh", BUGGY), ("test.sh", TESTS), ("setting", "0")]);
    repo.commit(&[("add.sh", FIXED), ("NEWS", "the answer")]);
    let patch = repo.sh(&format!("git tag v2; git diff {base} -- add.sh")) + "\n";
    repo.sh("mkdir build; echo 1 > build/output; echo 2 > setting");
    let tools = "mkdir -p env/bin; echo 'echo 3' > env/bin/helper; chmod +x env/bin/helper";
    image::write_layer(&site, "after", &format!("cp -a ../repos/app app; {tools}"));
    repo.sh(&format!("git checkout -q {base}"));
    image::write_layer(&site, "before", &format!("cp -a ../repos/app app; {tools}"));
    image::write_oci(&site, "before", &["root", "before"], json!({"WorkingDir": "/app"}));
    image::write_oci(&site, "after", &["root", "after"], json!({}));
    let row = json!({
        "instance_id": "before",
        "rootfs": "oci:before",
        "bin_dir": "/env/bin",
        "base_commit": base,
        "patch": patch,
        "test_cmd": "sh test.sh",
        "FAIL_TO_PASS": ["test.sh::sum"],
        "PASS_TO_PASS": ["test.sh::built"],
    });
    (site, row)
}

fn changed(row: &Value, changes: Value) -> Value {
    let mut row = row.clone();
    row.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    row
}

#[test]
fn a_row_of_an_image_is_validated_opened_and_graded_without_its_answer() {
    let (site, row) = site();
    let after =
        json!({"instance_id": "after", "rootfs": null, "docker_image": "oci:after", "workdir": "/app/"});
    site.write_rows(&[row.clone(), changed(&row, after)]);
    assert_eq!(site.prebake("run prebuilt --dataset rows.jsonl").ok(), "2 rows: 2 passed");

    let mut client = Client::new(&site);
    for id in ["before", "after"] {
        let look = "pwd; git status --short; git tag; git cat-file --batch-all-objects --batch | grep -ac 'the answer' || :
            grep -rl 'the answer' /app /env || :";
        assert_eq!(site.exec(id, look).ok(), "/app\n0", "{id}");
        assert_eq!(client.rollout(id, "echo 'echo $(($2 + $1))' > add.sh")["reward"], 1.0);
        assert_eq!(client.rollout(id, "echo 'echo 4' > add.sh")["reward"], 0.0);
    }
    site.prebake("export --image after --to after-image.tar").ok();
    site.sh("if grep -aqE 'the answer|refs/tags/v2' after-image.tar; then exit 1; fi");
    site.prebake("cache verify").ok();
}

#[test]
fn a_bug_is_added_to_the_checkout_of_an_image() {
    let (site, row) = site();
    let bug = format!("--- a/add.sh\n+++ b/add.sh\n@@ -1 +1 @@\n-{FIXED}+{BUGGY}");
    let changes = json!({"rootfs": "oci:after", "workdir": "/app", "base_commit": null, "patch": bug, "setup": "git rm -q NEWS"});
    site.write_rows(&[changed(&row, changes)]);
    assert_eq!(
        site.prebake("run prebuilt --dataset rows.jsonl --set patch_is_bug=true").ok(),
        "1 row: 1 passed"
    );
    assert_eq!(
        site.exec("before", "git cat-file --batch-all-objects --batch | grep -ac 'the answer' || :").ok(),
        "0"
    );
}

#[test]
fn a_row_that_does_not_fit_its_image_names_the_cause() {
    let (site, row) = site();
    let cases = [
        (json!({"rootfs": null}), "the row names no image"),
        (json!({"rootfs": "oci:after"}), "the image has no git checkout at /testbed"),
        (json!({"workdir": "/app/../.."}), "must be an absolute path below `/`"),
        (json!({"bin_dir": "/missing"}), "it has no folder \"/missing\""),
        (json!({"base_commit": "1".repeat(40)}), "has no commit 1111"),
        (json!({"system_packages": ["redis-server"]}), "has no apt-get, and lacks: redis-server"),
        (json!({"system_packages": ["--option"]}), "is not the name of a package"),
    ];
    let with_id = |(index, (changes, _)): (usize, &(Value, &str))| {
        changed(&changed(&row, changes.clone()), json!({"instance_id": format!("row-{index}")}))
    };
    site.write_rows(&Vec::from_iter(cases.iter().enumerate().map(with_id)));
    site.prebake("run prebuilt --dataset rows.jsonl").exits(1);
    for (index, (_, cause)) in cases.iter().enumerate() {
        assert_has(&site.log(&format!("row-{index}")), cause);
    }
}

#[test]
fn every_shipped_pipeline_takes_an_image_from_the_row_the_spec_or_a_variable() {
    let site = image::site_with(&[]);
    let repo = Repo::calc(&site);
    site.write_rows(&[
        repo.row("from-row", json!({"rootfs": "row.tar", "version": "1"})),
        repo.row("from-spec", json!({"version": "1"})),
        repo.row("from-variable", json!({"version": "2"})),
    ]);
    site.write(
        "mine.yaml",
        "extends: custom\ntables: {spec: {entries: [{match: {version: '1'}, set: {rootfs: spec.tar}}]}}",
    );
    site.run_rows("mine.yaml", "--set rootfs=variable.tar --set pack=false").exits(1);
    for name in ["row", "spec", "variable"] {
        assert_has(
            &site.log(&format!("from-{name}")),
            &format!("the image {name}.tar: there is no such file"),
        );
    }
    for pipeline in ["demo", "swe-bench", "swe-gym", "swe-rebench", "swe-smith"] {
        assert_has(&site.prebake(&format!("show {pipeline} --set rootfs=a.tar")).ok(), "fetch-image");
    }
}
