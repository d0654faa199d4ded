//! Files of predictions, as `prebake grade` reads them.

use std::collections::BTreeMap;

use prebake::api::{DataFile, Result};
use prebake_core::Dataset;
use prebake_grading::{Prediction, Predictions};
use serde_json::json;

use crate::datasets::{convert, gzip};
use crate::support::{BINARY, Site, assert_has, quick};

const PATCH: &str = " a, b\n \n";
const PATCH_FOR_A: &str = r#"{"instance_id": "a", "model_patch": " a, b\n \n"}"#;
const NULL_FOR_B: &str = r#"{"instance_id": "b", "model_patch": null, "model_name_or_path": "m"}"#;

fn read(content: impl AsRef<[u8]>) -> Result<BTreeMap<String, Prediction>> {
    let mut predictions = Predictions::default();
    let file = DataFile::Memory(content.as_ref().into());
    Dataset::read_file(&file, Predictions::READ_OPTIONS, &prebake::registry(), &mut |row| {
        predictions.add_row(row)
    })?;
    Ok(predictions.by_id)
}

fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn every_form_gives_the_same_predictions() {
    let site = Site::new();
    let lines = format!("{PATCH_FOR_A}\n{NULL_FOR_B}\n");
    let rows: Vec<_> = lines.lines().map(|line| line.parse().unwrap()).collect();
    convert(&site, &rows, "preds.parquet");
    let empty = r#"{"instance_id": "a", "model_patch": ""}"#;
    let expected =
        BTreeMap::from([("a".into(), Prediction::Patch(PATCH.into())), ("b".into(), Prediction::Null)]);
    for content in [
        format!("{empty}\r\n\n{NULL_FOR_B}\n{PATCH_FOR_A}\n{PATCH_FOR_A}\n{empty}").into_bytes(),
        format!("{PATCH_FOR_A}{NULL_FOR_B}").into(),
        format!("[{PATCH_FOR_A}]\n[{NULL_FOR_B}]").into(),
        format!(r#"{{"1": {PATCH_FOR_A}, "2": {NULL_FOR_B}, "1": {empty}}}"#).into(),
        format!("{:#}", json!({"a": {"model_patch": PATCH}, "b": {"model_patch": null}})).into(),
        lines.replace("null", "NaN").replace("\"m\"", r#""\ud800""#).into(),
        lines.replace("instance_id", "INSTANCE_ID").into(),
        utf16(&lines),
        gzip(lines.as_bytes()),
        serde_yaml::to_string(&rows).unwrap().into(),
        std::fs::read(site.path("preds.parquet")).unwrap(),
    ] {
        assert_eq!(read(&content).as_ref(), Ok(&expected), "{}", String::from_utf8_lossy(&content));
    }
    let csv = read(format!("Run 3\nInstance ID, MODEL_PATCH\na, \"{PATCH}\"\nb, \n")).unwrap();
    assert!(csv["a"] == expected["a"] && csv["b"].is_empty(), "{csv:?}");
}

#[test]
fn two_different_patches_for_one_id_are_refused_in_every_form() {
    let other = PATCH_FOR_A.replace("a, b", "y");
    for text in [
        format!("{PATCH_FOR_A}\n{other}"),
        format!("[{PATCH_FOR_A}, {other}]"),
        format!(r#"{{"a": {PATCH_FOR_A}, "a": {other}}}"#),
    ] {
        assert_has(&read(text).unwrap_err().message, "`a` has two different patches");
    }
    let repeated_key = PATCH_FOR_A.replace('}', r#", "model_patch": "y"}"#);
    assert_has(&read(repeated_key).unwrap_err().message, "`model_patch` is given twice");
}

#[test]
fn a_python_surrogate_escape_is_decoded_to_the_original_byte() {
    let text = r#"{"a": {"cost": NaN, "note": "\ud800", "model_patch": "th\udce9 \u00e9\ud83d\ude00"}}"#;
    assert_eq!(read(text).unwrap()["a"], Prediction::Patch([b"th\xe9 ", "é😀".as_bytes()].concat()));
}

#[test]
fn an_error_says_where_the_mistake_is() {
    for (text, message) in [
        (
            format!("{PATCH_FOR_A}\n\n{{\"instance_id\": \"c\"}}"),
            "line 3: the prediction for `c` has no `model_patch`",
        ),
        (format!("[{PATCH_FOR_A},\n{{\"id\": 5}}]"), "line 2, row 2: a prediction needs an `instance_id`"),
        (format!("{PATCH_FOR_A}\n{{"), "line 2, column 1: EOF"),
        (
            r#"{"a": {"model_patch": 1.50}}"#.into(),
            "line 1, the entry `a`: `model_patch` must be text or null",
        ),
    ] {
        assert_has(&read(text).unwrap_err().message, message);
    }
}

#[test]
fn grade_reads_utf16_and_gzip_and_a_pipe() {
    let row = quick::row("a", json!({}));
    let prediction = json!({"instance_id": "a", "model_patch": row["patch"]});
    let site = quick::site_with(&[row]);
    site.write("preds", gzip(&utf16(&prediction.to_string())));
    assert_has(&site.sh(&format!("{BINARY} grade quick.yaml --predictions <(cat preds)")), "1 resolved");
    site.write("logs/a.txt", utf16("sum passed\nwhole passed\n"));
    assert_has(&site.prebake("grade quick.yaml --logs logs --output-dir from-logs").ok(), "1 resolved");
    site.write("none.json", "[]");
    let said = site.prebake("grade quick.yaml --predictions none.json").exits(2).err;
    assert_has(&said, "none.json: it holds no prediction");
}
