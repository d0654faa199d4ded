//! Real logs get their official verdicts from `grade --logs`.

use serde_json::{Value, json};

use crate::public_data::data;
use crate::support::{Site, assert_has};

fn read(name: &str) -> Value {
    serde_json::from_slice(&std::fs::read(data(name)).unwrap()).unwrap()
}

fn names(folder: &str) -> Vec<String> {
    let folders = std::fs::read_dir(data(folder)).unwrap().flatten().filter(|entry| entry.path().is_dir());
    folders.map(|entry| entry.file_name().into_string().unwrap()).collect()
}

fn report(site: &Site, output: &str, id: &str) -> Value {
    site.json(&format!("{output}/{id}/report.json"))[id].take()
}

/// Reports list the names in different orders.
fn outcomes(report: &Value) -> Vec<Vec<String>> {
    let lists = ["FAIL_TO_PASS", "PASS_TO_PASS"]
        .map(|list| ["success", "failure"].map(|outcome| &report["tests_status"][list][outcome]));
    let sorted = lists.into_iter().flatten().map(|names| {
        let mut names: Vec<String> = serde_json::from_value(names.clone()).unwrap_or_default();
        names.sort();
        names
    });
    sorted.collect()
}

#[test]
fn the_logs_of_2024_get_the_verdicts_of_both_versions() {
    let site = Site::new();
    let mut verdicts: Vec<Value> = Vec::new();
    for set in ["logs_2024", "logs_2024_more"] {
        site.sh(&format!("tar -xf {}", data(&format!("{set}/test_outputs.tar.xz")).display()));
        let lines = std::fs::read_to_string(data(&format!("{set}/verdicts.jsonl"))).unwrap();
        verdicts.extend(lines.lines().map(|line| line.parse::<Value>().unwrap()));
    }
    assert_eq!(verdicts.len().to_string(), site.sh("ls */*.txt | wc -l"));
    for verdict in &verdicts {
        let (log, code) = (verdict["log"].as_str().unwrap(), verdict["exit_code"].as_i64().unwrap_or(0));
        let marked = format!(
            ">>>>> Start Test Output\n{}\n>>>>> End Test Output\n>>>>> Test Exit Code: {code}\n",
            site.read(log)
        );
        site.write(&format!("marked/{log}"), marked);
    }
    for (rules, folder, column) in [
        ("v4", ".", "resolved_swebench_4_1_0"),
        ("v5", ".", "resolved_swebench_5_0_2"),
        ("v5", "marked", "resolved_swebench_5_0_2"),
    ] {
        site.sh("rm -rf out");
        for (run, split) in
            ["gold", "sweagent_gpt4"].into_iter().flat_map(|run| [(run, "test"), (run, "dev")])
        {
            let dataset = data(&format!("swebench_v5/lite_{split}.parquet"));
            // One of the runs has no log of the dev split.
            site.prebake(&format!(
                "grade swe-bench --dataset {} --logs {folder}/{run} --rules {rules} --strict=false --output-dir out/{run}",
                dataset.display()
            ));
        }
        for verdict in &verdicts {
            let (run, _) = verdict["log"].as_str().unwrap().split_once('/').unwrap();
            let report = report(&site, &format!("out/{run}"), verdict["instance_id"].as_str().unwrap());
            assert_eq!(report["resolved"], verdict[column], "{rules} {folder} {}", verdict["log"]);
            assert_eq!(report["strict_resolved"], report["resolved"], "{rules} {folder} {}", verdict["log"]);
        }
    }
    // Its list holds fragments of pytest's progress, which only the official parser's flaws give.
    assert_has(
        &report(&site, "out/gold", "pytest-dev__pytest-5227")["tests_status"]["PASS_TO_PASS"]["success"]
            .to_string(),
        "\"[100%]\"",
    );
}

#[test]
fn the_official_harness_logs_get_its_reports() {
    let (site, ids) = (Site::new(), names("logs_official"));
    let (dataset, logs) = (data("swe-bench-verified.parquet"), data("logs_official"));
    site.prebake(&format!(
        "grade swe-bench --dataset {} --logs {} --rules v4 --strict=false",
        dataset.display(),
        logs.display()
    ))
    .ok();
    assert_eq!(ids.len(), 7);
    for id in ids {
        let (ours, official) =
            (report(&site, "output", &id), read(&format!("logs_official/{id}/report.json"))[&id].take());
        assert_eq!(ours["resolved"], official["resolved"], "{id}");
        assert_eq!(ours["strict_resolved"], official["resolved"], "{id}");
        assert_eq!(ours["patch_successfully_applied"], official["patch_successfully_applied"], "{id}");
        assert!(outcomes(&ours) == outcomes(&official), "{id}");
    }
}

/// Only one of these rows is at hand, so each row's lists are taken from its report.
#[test]
fn swe_smiths_logs_get_its_reports() {
    let (site, folder) = (Site::new(), "swesmith/official_logs");
    let row = |id: &str, fail_to_pass: Value, pass_to_pass: Value| json!({"instance_id": id, "patch": "", "FAIL_TO_PASS": fail_to_pass, "PASS_TO_PASS": pass_to_pass});
    let grade = |logs: &str| {
        site.prebake(&format!("grade swe-smith --dataset rows.jsonl --logs {logs} --strict=false")).ok()
    };
    let ids = names(&format!("{folder}/run_evaluation"));
    let reports: Vec<_> =
        ids.iter().map(|id| read(&format!("{folder}/run_evaluation/{id}/report.json"))).collect();
    let rows = ids.iter().zip(&reports).map(|(id, report)| {
        let lists = outcomes(report);
        row(id, json!(lists[..2].concat()), json!(lists[2..].concat()))
    });
    site.write_rows(&rows.collect::<Vec<_>>());
    grade(data(&format!("{folder}/run_evaluation")).to_str().unwrap());
    assert_eq!(
        site.json("output/summary.json")["resolved_ids"],
        read(&format!("{folder}/run_evaluation/report.json"))["ids_resolved"]
    );
    assert_eq!(site.json("output/summary.json")["strict_differs_ids"], json!([]));
    assert_eq!(ids.len(), 4);
    for (id, official) in ids.iter().zip(&reports) {
        assert!(outcomes(&report(&site, "output", id)) == outcomes(official), "{id}");
    }

    // The pair that made a row's lists: with its bug, and without.
    let lists = read(&format!("{folder}/run_validation/report.json"));
    let (healthy, buggy) = ("pandas-dev__pandas.95280573.healthy", "pandas-dev__pandas.95280573.buggy");
    let money = "django-money__django-money.835c1ab8.combine_file__7znr0kum";
    site.sh(&format!(
        "mkdir logs; cp {0}/run_validation/test_output_pre_gold.txt logs/{healthy}.txt
        cp {0}/run_validation/test_output.txt logs/{buggy}.txt; cp {0}/test_output/* logs",
        data(folder).display()
    ));
    // This log has no report. Its own last line has the counts.
    let listed = json!(Vec::from_iter(
        site.sh(&format!("grep -oP '^tests/\\S+(?= (PASSED|FAILED))' logs/{money}.txt")).lines()
    ));
    let [fail_to_pass, pass_to_pass] = ["FAIL_TO_PASS", "PASS_TO_PASS"].map(|list| lists[list].clone());
    site.write_rows(&[
        row(healthy, fail_to_pass.clone(), pass_to_pass.clone()),
        row(buggy, fail_to_pass.clone(), pass_to_pass),
        row(money, json!([]), listed),
    ]);
    grade("logs");
    assert_eq!(site.json("output/summary.json")["resolved_ids"], json!([healthy]));
    assert_eq!(site.json("output/summary.json")["strict_differs_ids"], json!([]));
    assert_eq!(report(&site, "output", buggy)["tests_status"]["FAIL_TO_PASS"]["failure"], fail_to_pass);
    assert_eq!(outcomes(&report(&site, "output", money))[3].len(), 9);
}
