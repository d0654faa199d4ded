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
