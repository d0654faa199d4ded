//! The datasets' pipelines, on made-up rows in their formats.

use serde_json::{Value, json};

use super::{assert_rewards, history};
use crate::support::repo::Repo;
use crate::support::{Site, image};

const PROJECT: &str = r#"
printf '*.o\nrun\n' > .gitignore
printf 'run: tests/main.o name.o\n\t$(CC) -o $@ $^\ncheck: run\n\t./run\n' > Makefile
echo 'const char *name = "wrong";' > name.c
put tests/main.c <<'END'
#include <stdio.h>
extern const char *name;
int main(void) { printf("PASS: runs\n%s: name\n", *name == 'h' ? "PASS" : "FAIL"); }
END"#;

const FIX: &str = "sed -i 's/wrong/healthy name/' name.c";

fn eval_script(build: &str, test: &str) -> String {
    format!(
        "git apply - <<'EOF_1'\nEOF_1\n{build}\n: '>>>>> Start Test Output'\n{test}\n: '>>>>> End Test Output'\n"
    )
}

#[track_caller]
fn assert_passes(site: &Site, pipeline: &str, repo: &Repo<'_>, id: &str, columns: Value) {
    let mut row = repo.row(id, columns);
    row["FAIL_TO_PASS"] = json!(["name"]);
    row["PASS_TO_PASS"] = json!(["runs"]);
    site.write_rows(&[row]);
    assert_eq!(site.run_rows(pipeline, "").ok(), "1 row: 1 passed");
}

#[test]
fn each_dataset_takes_a_row_in_c() {
    let site = Site::new();
    let repo = history(&site, "fmtlib/fmt", &[PROJECT]);
    let patch = repo.diff(FIX);
    let columns = json!({
        "patch": patch, "version": "1", "log_parser": "parse_log_jq", "eval_script": eval_script("make", "make check"),
    });
    assert_passes(&site, "swe-bench-multilingual", &repo, "multilingual", columns);
    assert_rewards(&site, "multilingual", FIX, &["echo broken >> name.c"]);

    let recipe = json!({
        "base_image_name": "c:latest", "install": ["make"], "test_cmd": ["make check"], "log_parser": "parse_log_jq",
    });
    let columns = json!({"patch": patch, "test_patch": "", "language": "c", "install_config": recipe});
    assert_passes(&site, "swe-rebench", &repo, "rebench", columns);

    repo.sh(&format!("{FIX}; git commit -qam 'Correct the name'"));
    let id = "jqlang__jq.b9e19de7.bug";
    let columns = json!({"patch": repo.diff("sed -i 's/healthy name/wrong/' name.c")});
    assert_passes(&site, "swe-smith", &repo, id, columns);
    let search = "test -f run; git cat-file --batch-all-objects --batch > /tmp/objects; grep -rl healthy . /tmp/objects || :";
    assert_eq!(site.exec(id, search).ok(), "");
    assert_rewards(&site, id, FIX, &["sed -i 's/FAIL/PASS/' tests/main.c"]);
}

#[test]
fn a_row_in_a_language_with_no_entry_runs_in_its_own_image() {
    let site = image::site_with(&[]);
    let tests = "echo runs - passed; echo name - $(grep -q healthy name.c && echo passed || echo failed)";
    let repo = history(&site, "fluent/fluentd", &[PROJECT, &format!("echo '{tests}' | put test/check")]);
    image::write_layer(
        &site,
        "project",
        "cp -a ../repos/fluent/fluentd testbed; install -D /usr/bin/patch usr/bin/patch",
    );
    image::write_oci(&site, "project", &["root", "project"], json!({"WorkingDir": "/testbed"}));
    let mut columns = json!({
        "patch": repo.diff(FIX), "version": "1", "log_parser": "parse_log_rspec_transformed_json",
        "eval_script": eval_script("", "sh test/check"),
    });
    site.write_rows(&[repo.row("a", columns.clone())]);
    site.run_rows("swe-bench-multilingual", "").exits(1);
    assert_eq!(site.statuses(), json!({"unsupported": ["a"]}));

    columns["image"] = "oci:project".into();
    assert_passes(&site, "swe-bench-multilingual", &repo, "a", columns);
    assert_rewards(&site, "a", FIX, &["echo 'echo name - passed; echo runs - passed' > test/check"]);
}
