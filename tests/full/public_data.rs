//! Real datasets and predictions.

use std::path::{Path, PathBuf};

use prebake_grading::Predictions;
use serde_json::Value;

use crate::support::{PROJECT, Site, assert_has};

pub fn data(name: &str) -> PathBuf {
    Path::new(PROJECT)
        .join("../shared/data")
        .join(name)
        .canonicalize()
        .unwrap_or_else(|error| panic!("{name}: {error}"))
}

#[test]
fn every_public_row_has_a_recipe() {
    let site = Site::new();
    let plan = |pipeline: &str, dataset: &str| {
        site.prebake(&format!("plan {pipeline} --dataset {}", data(dataset).display())).ok()
    };
    for (pipeline, dataset, rows) in [
        ("swe-bench", "swe-bench-verified.parquet", 500),
        ("swe-bench", "swebench_v5/lite_test.parquet", 300),
        ("swe-bench", "swebench_v5/lite_dev.parquet", 23),
        ("swe-rebench", "rebench/v2_sample.json", 1),
        ("swe-gym", "swegym/5rows_string_lists.jsonl", 5),
        ("swe-gym", "swegym/moto_5rows_native_lists.jsonl", 5),
    ] {
        let plan = plan(pipeline, dataset);
        assert!(plan.starts_with(&format!("{rows} row")), "{plan}");
        assert!(!plan.contains("will fail"), "{plan}");
    }
    // Without `--offline`, the plan would ask a registry for the images of some rows.
    let plan = plan("swe-bench-multilingual --offline", "multilingual/test.parquet");
    assert_has(&plan, "300 rows of");
    assert_has(&plan, "Turned off for these rows: refuse/language, refuse/runner, refuse, ");
}

#[test]
fn the_shipped_locks_reach_their_rows() {
    let dataset = data("swe-bench-verified.parquet");
    let explain = |options: &str| {
        let line = format!(
            "explain swe-bench install-deps --row pallets__flask-5014 --dataset {}",
            dataset.display()
        );
        Site::new().prebake(&format!("{line} {options}")).ok()
    };
    assert_has(&explain(""), "lock: \"# for Python 3.11");
    assert!(!explain("--set lock=").contains("# for Python"));
}

#[test]
fn real_predictions_are_read_in_their_forms() {
    let read = |name: &str| {
        let file = prebake_api::DataFile::File(data(&format!("predictions/{name}")));
        let mut predictions = Predictions::default();
        let add_row = &mut |row| predictions.add_row(row);
        prebake_core::Dataset::read_file(&file, Predictions::READ_OPTIONS, &prebake::registry(), add_row)
            .unwrap();
        predictions
    };
    // Three of its ids are given twice.
    assert_eq!(read("sweagent_gpt4_lite.jsonl").by_id.len(), 299);
    assert_eq!(read("mini_swe_agent_preds_dict.json").by_id.len(), 1);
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
