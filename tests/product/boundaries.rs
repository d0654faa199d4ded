//! The engine knows no domain, and plugins know only its interface.

use std::path::Path;
use std::process::Command;

use prebake_api::Entry;
use regex::Regex;
use serde_json::Value;

use crate::support::{PROJECT, Ran};

#[test]
fn the_engine_has_no_word_of_python_or_swe_bench() {
    let words = r"(?i)python|pytest|conda\b|venv|\bpip\b|\buv\b|\bgit\b|swe.?(bench|smith)|testbed|instance_id|_to_pass|\bpatch|\.py\b";
    let words = Regex::new(words).unwrap();
    let files: Vec<_> = Entry::list(&Path::new(PROJECT).join("engine"))
        .unwrap()
        .into_values()
        .filter(|entry| entry.meta.is_file())
        .collect();
    assert!(files.len() > 20);
    for Entry { source, .. } in files {
        let text = std::fs::read_to_string(&source).unwrap();
        assert_eq!(words.find(&text).map(|word| word.as_str()), None, "in {}", source.display());
    }
}

#[test]
fn only_the_command_line_depends_on_more_than_the_interface() {
    let mut cargo = Command::new(env!("CARGO"));
    let metadata = Ran::of(
        cargo.args(["metadata", "--no-deps", "--offline", "--format-version=1"]).current_dir(PROJECT),
    )
    .ok();
    let metadata: Value = serde_json::from_str(&metadata).unwrap();
    let crates = metadata["packages"].as_array().unwrap().iter().filter(|package| {
        ["/engine/", "/plugins/"]
            .iter()
            .any(|part| package["manifest_path"].as_str().unwrap()[PROJECT.len()..].starts_with(part))
    });
    for package in crates {
        let ours = package["dependencies"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|dependency| dependency["path"].is_string());
        let expected: &[&str] = if package["name"] == "prebake-api" { &[] } else { &["prebake-api"] };
        assert_eq!(
            ours.map(|dependency| dependency["name"].as_str().unwrap()).collect::<Vec<_>>(),
            expected,
            "{}",
            package["name"]
        );
    }
}
