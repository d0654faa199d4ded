//! `triage`, on rows that are broken in each way.

use serde_json::{Value, json};

use crate::support::repo::{BUGGY, Repo};
use crate::support::{Ran, Site, assert_has};

/// A row whose project runs `source` when it is imported.
fn row(repo: &Repo<'_>, id: &str, source: &str, changes: Value) -> Value {
    repo.commit(&[("src/calc/__init__.py", &format!("{BUGGY}{source}\n"))]);
    repo.sh("GIT_COMMITTER_DATE=2020-06-01T00:00:00Z git commit -q --amend --no-edit");
    repo.row(id, changes)
}

fn by_id(site: &Site, options: &str, field: &str) -> Value {
    let answer: Value =
        serde_json::from_str(&site.prebake(&format!("triage --format json {options}")).ok()).unwrap();
    answer["rows"]
        .as_array()
        .unwrap()
        .iter()
        .map(|row| (row["id"].as_str().unwrap(), row[field].clone()))
        .collect()
}

#[test]
fn every_cause_is_named_and_those_that_can_be_are_repaired() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    site.write_rows(&[
        repo.row("sound", json!({})),
        repo.row("test", json!({"PASS_TO_PASS": ["tests/test_calc.py::test_gone"]})),
        repo.row("compiler", json!({"install": "echo 'nonsense x;' > x.c; gcc -c x.c"})),
        row(&repo, "module", "import yaml, six", json!({})),
        row(
            &repo,
            "drift",
            "from markupsafe import soft_unicode",
            json!({"pip_packages": ["pytest==8.3.3", "markupsafe<2.2"]}),
        ),
        row(&repo, "python", "from collections import Mapping", json!({})),
        row(
            &repo,
            "tool",
            "import subprocess; subprocess.run(['ninja', '--version'])",
            json!({"test_cmd": "PATH=${PATH%%:/usr*} pytest -rA"}),
        ),
        row(&repo, "network", "import socket; socket.create_connection(('192.0.2.1', 80))", json!({})),
    ]);
    site.run_rows("custom", "").exits(1);
    site.write_rows(
        &[
            site.read("rows.jsonl").lines().map(|line| line.parse().unwrap()).collect(),
            vec![repo.row("slow", json!({"test_cmd": "sleep 600; :"}))],
        ]
        .concat(),
    );
    site.run_rows("custom", "--filter slow --set eval_timeout=1").exits(1);
    let causes = json!({
        "test": "missing_test", "compiler": "compiler_error", "module": "missing_module", "drift": "drifted_dependency",
        "python": "wrong_python", "tool": "missing_system_tool", "network": "needs_network", "slow": "timeout",
    });
    assert_eq!(by_id(&site, "", "cause"), causes);
    assert_has(
        &site.prebake("triage").ok(),
        "missing module: 1 row\n  module (yaml)\n    | E   ModuleNotFoundError: No module named 'yaml'",
    );

    let before = site.read("rows.jsonl");
    let repairs = json!({
        "module": {"pip": ["pyyaml", "six"]}, "python": {"python": "3.9"}, "tool": {"conda": ["ninja"]},
        "drift": {"pip": ["markupsafe<2.1"]}, "test": null, "network": null, "slow": null,
    });
    assert_eq!(by_id(&site, "--fix --filter ^[^c]", "repair"), repairs);
    assert_eq!(site.read("rows.jsonl"), before);
    assert_eq!(site.statuses()["passed"], json!(["sound"]), "the run's own results are left alone");
    let written = site.yaml("output/overrides.yaml");
    assert_eq!(written["overrides"]["module"], json!({"row": {"pip_packages+": ["pyyaml", "six"]}}));
    let in_steps = json!({"steps": {"select-conda": {"python": "3.9"}}});
    assert_eq!(written["overrides"]["python"], in_steps, "the row has no column `python_version`");

    let arguments = "--set pack=false --filter module|drift|python|tool";
    assert!(
        site.steps_to_run(&format!(
            "output/overrides.yaml --dataset rows.jsonl --set repo_root=repos {arguments}"
        ))
        .is_empty()
    );
    assert_has(&site.run_rows("output/overrides.yaml", arguments).ok(), "4 passed");
}

#[test]
fn an_advisors_proposals_are_checked_by_a_run_and_cannot_touch_the_tests() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let source = "import importlib.util; assert importlib.util.find_spec('six'), 'the moon is wrong'";
    site.write_rows(&[row(&repo, "odd", source, json!({}))]);
    site.run_rows("custom", "--set pack=false").exits(1);
    let advise = |answer: &str| {
        site.write("answer.json", answer);
        Ran::of(site.command("triage --attempts 2 --advisor").arg("cat > question.json; cat answer.json"))
            .exits(0)
    };
    let ran = advise(r#"{"PASS_TO_PASS": []}"#);
    assert_has(&ran.err, "the advisor, for odd: its answer is not a repair: unknown field `PASS_TO_PASS`");
    assert_has(&ran.out, "repaired 0 of 1 row");
    assert!(!site.path("output/overrides.yaml").exists());
    let question = site.json("question.json");
    assert_eq!([&question["id"], &question["cause"], &question["python"]], ["odd", "unknown", "3.11"]);
    assert_has(question["log"].as_str().unwrap(), "the moon is wrong");

    assert_has(&advise(r#"[{"pip": ["idna"]}, {"pip": ["six"]}]"#).out, "repaired by: pip six\n");
    assert_eq!(
        site.yaml("output/overrides.yaml")["overrides"]["odd"]["row"]["pip_packages+"],
        json!(["six"])
    );
}

#[test]
fn a_yanked_requirement_is_pinned_and_an_empty_submodule_is_named() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    // All releases of this package are yanked.
    let yanked = repo.row("yanked", json!({"pip_packages": ["pytest==8.3.3", "types-pkg-resources"]}));
    repo.commit(&[(".gitmodules", "[submodule \"helpers\"]\npath = helpers\nurl = ../gone\n")]);
    repo.sh(
        "git update-index --add --cacheinfo 160000,$(git rev-parse HEAD),helpers; git commit -qm helpers",
    );
    site.write_rows(&[yanked, repo.row("submodule", json!({"install": "cat helpers/setup.py"}))]);
    site.run_rows("custom", "--set pack=false --set cutoff=2024-10-25").exits(1);
    assert_eq!(
        by_id(&site, "", "cause"),
        json!({"yanked": "yanked_package", "submodule": "missing_submodule"})
    );
    assert_has(&site.prebake("triage --fix").out, "repaired by: pip types-pkg-resources==0.1.3");
}
