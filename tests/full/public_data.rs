//! Real datasets, and real logs with their official verdicts.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use prebake_api::{Data, Output};
use prebake_swe::{Expected, Grade, Parser};
use serde_json::Value;

use crate::support::{PROJECT, Site, assert_has};

fn data(name: &str) -> PathBuf {
    Path::new(PROJECT)
        .join("../shared/data")
        .join(name)
        .canonicalize()
        .unwrap_or_else(|error| panic!("{name}: {error}"))
}

#[test]
fn every_row_of_verified_has_a_spec() {
    let plan = Site::new()
        .prebake(&format!("plan swe-bench --dataset {}", data("swe-bench-verified.parquet").display()))
        .ok();
    assert_has(&plan, "500 rows of");
    assert!(!plan.contains("will fail"), "{plan}");
}

#[test]
fn real_logs_get_the_official_verdicts() {
    let mut rows = HashMap::new();
    for file in ["swebench_v5/lite_test.parquet", "swebench_v5/lite_dev.parquet"] {
        let registry = prebake::registry();
        let parquet = registry.sources.iter().find(|source| source.name() == "Parquet").unwrap();
        parquet
            .read(&Data::File(data(file)), &mut |row| {
                rows.insert(row.columns["instance_id"].clone(), row.columns);
                Ok(())
            })
            .unwrap();
    }
    let site = Site::new();
    site.sh(&format!("tar -xf {}", data("logs_2024/test_outputs.tar.xz").display()));
    let verdicts = std::fs::read_to_string(data("logs_2024/verdicts.jsonl")).unwrap();
    assert!(verdicts.lines().count() > 300);
    for verdict in verdicts.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()) {
        let [fail_to_pass, pass_to_pass] = ["FAIL_TO_PASS", "PASS_TO_PASS"].map(|column| -> Vec<String> {
            let list = &rows[&verdict["instance_id"]][column];
            serde_json::from_str(&list.as_str().map_or_else(|| list.to_string(), str::to_owned)).unwrap()
        });
        let run = Output {
            code: verdict["exit_code"].as_i64().unwrap_or(0) as i32,
            text: site.read(verdict["log"].as_str().unwrap()),
        };
        let parser = Parser::named(verdict["log_parser"].as_str().unwrap()).unwrap();
        let grade =
            Grade::new(parser, &run, Expected { fail_to_pass: &fail_to_pass, pass_to_pass: &pass_to_pass });
        assert_eq!(grade.resolved(), verdict["resolved_swebench_5_0_2"], "{}", verdict["log"]);
    }
}

#[test]
fn every_example_dataset_is_read() {
    let site = Site::new();
    let pipeline = "dataset: {id: instance_id, columns: {FAIL_TO_PASS: list}}\n\
        steps: {shell: {with: {run: ':', args: '${{ row.FAIL_TO_PASS }}', files: {PATCH: '${{ row.patch }}'}}}}";
    site.write("p.yaml", pipeline);
    let keys = |dataset: &str| -> (Value, Vec<Value>) {
        let (name, options) = dataset.split_once(' ').unwrap_or((dataset, ""));
        let plan = site
            .prebake(&format!("plan p.yaml --format json --dataset {} {options}", data(name).display()))
            .ok();
        let plan: Value = serde_json::from_str(&plan).unwrap();
        (
            plan["rows"].clone(),
            plan["nodes"].as_array().unwrap().iter().map(|node| node["key"].clone()).collect(),
        )
    };
    for (dataset, rows) in [
        ("swe-bench-verified.parquet", 500),
        ("swebench_v5 --split test", 300),
        ("swebench_v5/lite_dev.parquet", 23),
        ("swegym/5rows_string_lists.jsonl", 5),
        ("swegym/moto_5rows_native_lists.jsonl", 5),
        ("rebench/v2_sample.json", 1),
        ("swesmith/apispec/rows_reconstructed.jsonl", 26),
        ("swesmith/apispec/save_to_disk_4rows", 4),
        ("swesmith/official_logs/pandas-dev__pandas.95280573.pr_53652.json", 1),
    ] {
        assert_eq!(keys(dataset).0, rows, "{dataset}");
    }
    let all = keys("swesmith/apispec/rows_reconstructed.jsonl").1;
    assert!(keys("swesmith/apispec/save_to_disk_4rows").1.iter().all(|key| all.contains(key)));
}
