//! Checks that `prebake grade --logs` gives published test logs the verdicts that SWE-bench and SWE-smith gave them.

use serde_json::{Value, json};

use crate::public_data::data;
use crate::support::{Site, assert_has};

const SWE_SMITH_LOGS: &str = "swesmith/official_logs";

/// Reads a JSON file of the public data.
fn public_json(path: &str) -> Value {
    serde_json::from_slice(&std::fs::read(data(path)).unwrap()).unwrap()
}

/// Returns the names of the folders in a folder of the public data. Each name is the id of a row.
fn row_ids_in(folder: &str) -> Vec<String> {
    let folders = std::fs::read_dir(data(folder)).unwrap().flatten().filter(|entry| entry.path().is_dir());
    folders.map(|entry| entry.file_name().into_string().unwrap()).collect()
}

/// Reads the report that prebake wrote for the row `id`.
fn our_report(site: &Site, output_dir: &str, id: &str) -> Value {
    site.json(&format!("{output_dir}/{id}/report.json"))[id].take()
}

/// Returns the tests of one list that had one outcome in a report. They are sorted, since reports differ in their
/// order.
fn test_names(report: &Value, list: &str, outcome: &str) -> Vec<String> {
    let names = report["tests_status"][list][outcome].clone();
    let mut names: Vec<String> = serde_json::from_value(names).unwrap_or_default();
    names.sort();
    names
}

fn assert_same_test_results(ours: &Value, official: &Value, id: &str) {
    for list in ["FAIL_TO_PASS", "PASS_TO_PASS"] {
        for outcome in ["success", "failure"] {
            // `assert_eq!` would print thousands of names.
            assert!(
                test_names(ours, list, outcome) == test_names(official, list, outcome),
                "{id}: {list} {outcome}"
            );
        }
    }
}

#[test]
fn the_logs_of_2024_get_the_verdicts_of_swe_bench_4_and_5() {
    let site = Site::new();
    let mut verdicts: Vec<Value> = Vec::new();
    for collection in ["logs_2024", "logs_2024_more"] {
        site.sh(&format!("tar -xf {}", data(&format!("{collection}/test_outputs.tar.xz")).display()));
        let lines = std::fs::read_to_string(data(&format!("{collection}/verdicts.jsonl"))).unwrap();
        verdicts.extend(lines.lines().map(|line| line.parse::<Value>().unwrap()));
    }
    assert_eq!(verdicts.len().to_string(), site.sh("ls */*.txt | wc -l"));
    // These logs are older than the harness's markers, so a copy of each is graded with the markers too.
    for verdict in &verdicts {
        let log_path = verdict["log"].as_str().unwrap();
        let exit_code = verdict["exit_code"].as_i64().unwrap_or(0);
        let marked_log = format!(
            ">>>>> Start Test Output\n{}\n>>>>> End Test Output\n>>>>> Test Exit Code: {exit_code}\n",
            site.read(log_path)
        );
        site.write(&format!("marked/{log_path}"), marked_log);
    }
    for (rules, log_dir, expected_column) in [
        ("v4", ".", "resolved_swebench_4_1_0"),
        ("v5", ".", "resolved_swebench_5_0_2"),
        ("v5", "marked", "resolved_swebench_5_0_2"),
    ] {
        site.sh("rm -rf out");
        for submission in ["gold", "sweagent_gpt4"] {
            for split in ["test", "dev"] {
                let dataset = data(&format!("swebench_v5/lite_{split}.parquet"));
                // The exit code is not checked, since one submission has no log of the dev split.
                site.prebake(&format!(
                    "grade swe-bench --dataset {} --logs {log_dir}/{submission} --rules {rules} --strict=false --output-dir out/{submission}",
                    dataset.display()
                ));
            }
        }
        for verdict in &verdicts {
            let log_path = verdict["log"].as_str().unwrap();
            let (submission, _) = log_path.split_once('/').unwrap();
            let report =
                our_report(&site, &format!("out/{submission}"), verdict["instance_id"].as_str().unwrap());
            assert_eq!(report["resolved"], verdict[expected_column], "{rules} {log_dir}/{log_path}");
            assert_eq!(report["strict_resolved"], report["resolved"], "{rules} {log_dir}/{log_path}");
        }
    }
    // This row lists a fragment of pytest's progress as a test. Only a parser with the official parser's flaws finds
    // it.
    let report = our_report(&site, "out/gold", "pytest-dev__pytest-5227");
    assert_has(&report["tests_status"]["PASS_TO_PASS"]["success"].to_string(), "\"[100%]\"");
}

#[test]
fn the_logs_of_the_official_harness_get_the_same_reports() {
    let site = Site::new();
    site.prebake(&format!(
        "grade swe-bench --dataset {} --logs {} --rules v4 --strict=false",
        data("swe-bench-verified.parquet").display(),
        data("logs_official").display()
    ))
    .ok();
    let ids = row_ids_in("logs_official");
    assert_eq!(ids.len(), 7);
    for id in ids {
        let ours = our_report(&site, "output", &id);
        let official = public_json(&format!("logs_official/{id}/report.json"))[&id].take();
        assert_eq!(ours["resolved"], official["resolved"], "{id}");
        assert_eq!(ours["strict_resolved"], official["resolved"], "{id}");
        assert_eq!(ours["patch_successfully_applied"], official["patch_successfully_applied"], "{id}");
        assert_same_test_results(&ours, &official, &id);
    }
}

fn swe_smith_row(id: &str, fail_to_pass: &Value, pass_to_pass: &Value) -> Value {
    json!({"instance_id": id, "patch": "", "FAIL_TO_PASS": fail_to_pass, "PASS_TO_PASS": pass_to_pass})
}

/// Grades the logs in `log_dir` for `rows`, checks that strict grading agrees, and returns the ids of the resolved
/// rows.
fn grade_swe_smith_logs(site: &Site, rows: &[Value], log_dir: &str) -> Value {
    site.write_rows(rows);
    site.prebake(&format!("grade swe-smith --dataset rows.jsonl --logs {log_dir} --strict=false")).ok();
    let mut summary = site.json("output/summary.json");
    assert_eq!(summary["strict_differs_ids"], json!([]));
    summary["resolved_ids"].take()
}

#[test]
fn swe_smiths_evaluation_logs_get_the_same_reports() {
    let site = Site::new();
    let folder = format!("{SWE_SMITH_LOGS}/run_evaluation");
    let ids = row_ids_in(&folder);
    assert_eq!(ids.len(), 4);
    let official_report = |id: &str| public_json(&format!("{folder}/{id}/report.json"));
    // The public data has only one of these rows, so each row's lists of tests are taken from its report.
    let row_from_report = |id: &String| {
        let report = official_report(id);
        let all_names = |list| {
            json!([test_names(&report, list, "success"), test_names(&report, list, "failure")].concat())
        };
        swe_smith_row(id, &all_names("FAIL_TO_PASS"), &all_names("PASS_TO_PASS"))
    };
    let rows: Vec<_> = ids.iter().map(row_from_report).collect();

    let resolved_ids = grade_swe_smith_logs(&site, &rows, data(&folder).to_str().unwrap());
    assert_eq!(resolved_ids, public_json(&format!("{folder}/report.json"))["ids_resolved"]);
    for id in &ids {
        assert_same_test_results(&our_report(&site, "output", id), &official_report(id), id);
    }
}

/// SWE-smith makes a row's lists of tests from two logs: one with the row's bug, and one without it.
#[test]
fn swe_smiths_validation_logs_resolve_a_row_only_without_its_bug() {
    let site = Site::new();
    let healthy_id = "pandas-dev__pandas.95280573.healthy";
    let buggy_id = "pandas-dev__pandas.95280573.buggy";
    let unreported_id = "django-money__django-money.835c1ab8.combine_file__7znr0kum";
    site.sh(&format!(
        "mkdir logs; cp {0}/run_validation/test_output_pre_gold.txt logs/{healthy_id}.txt
        cp {0}/run_validation/test_output.txt logs/{buggy_id}.txt; cp {0}/test_output/* logs",
        data(SWE_SMITH_LOGS).display()
    ));
    let validation = public_json(&format!("{SWE_SMITH_LOGS}/run_validation/report.json"));
    let fail_to_pass = &validation["FAIL_TO_PASS"];
    let pass_to_pass = &validation["PASS_TO_PASS"];
    // One more log has no report, so its tests are taken from the log. Its last line says that 9 of them failed.
    let logged_tests =
        site.sh(&format!("grep -oP '^tests/\\S+(?= (PASSED|FAILED))' logs/{unreported_id}.txt"));
    let rows = [
        swe_smith_row(healthy_id, fail_to_pass, pass_to_pass),
        swe_smith_row(buggy_id, fail_to_pass, pass_to_pass),
        swe_smith_row(unreported_id, &json!([]), &json!(Vec::from_iter(logged_tests.lines()))),
    ];

    assert_eq!(grade_swe_smith_logs(&site, &rows, "logs"), json!([healthy_id]));
    assert_eq!(
        our_report(&site, "output", buggy_id)["tests_status"]["FAIL_TO_PASS"]["failure"],
        *fail_to_pass
    );
    assert_eq!(test_names(&our_report(&site, "output", unreported_id), "PASS_TO_PASS", "failure").len(), 9);
}
