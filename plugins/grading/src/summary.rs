//! The files that cover all rows of an output folder.

use std::collections::BTreeMap;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::sync::LazyLock;

use prebake_api::{Result, RowResult};
use prebake_util::{files, overwrite};
use regex::Regex;

use crate::mark::{is_our_config, is_our_pred};

pub(crate) const PREDS: &str = "preds.json";
pub(crate) const STATUSES: &str = "run_batch_exit_statuses.yaml";

/// Words that YAML 1.1 readers, such as PyYAML, do not take for text.
const RESERVED: [&str; 9] = ["y", "n", "yes", "no", "on", "off", "true", "false", "null"];

pub(crate) fn write(output_dir: &Path, rows: &[RowResult]) -> Result<()> {
    let preds = output_dir.join(PREDS);
    let exit_statuses = output_dir.join(STATUSES);
    // Another tool may have written to the folder since the run began.
    overwrite::check(&preds, overwrite::MOVE_IT, is_our_preds)?;
    overwrite::check(&exit_statuses, overwrite::MOVE_IT, is_our_statuses)?;

    // Test output makes this large, so it is copied row by row.
    files::publish(&preds, |file| {
        let mut out = BufWriter::new(file);
        let mut separator = "";
        out.write_all(b"{")?;
        for RowResult { id, .. } in rows {
            let pred = output_dir.join(id).join(format!("{id}.pred"));
            if is_our_pred(&pred) {
                write!(out, "{separator}\n{}: ", serde_json::to_string(id)?)?;
                std::io::copy(&mut fs_err::File::open(pred)?, &mut out)?;
                separator = ",";
            }
        }
        out.write_all(b"\n}\n")?;
        Ok(out.flush()?)
    })?;
    files::write(&exit_statuses, statuses(rows))
}

/// Agents' harnesses write a file of the same name, but not with our layout and order of fields.
pub(crate) fn is_our_preds(file: &Path) -> bool {
    static START: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r#"^\{\n(\}\n$|".+": \{"reward":[01],"test_out":")"#).expect("a valid pattern")
    });
    START.is_match(&overwrite::start_of(file, 1024))
}

/// Agents' harnesses use the very same layout, so the file is ours only if our other files are beside it.
pub(crate) fn is_our_statuses(file: &Path) -> bool {
    static LAYOUT: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r#"^instances_by_exit_status:\n(    "?[a-z0-9_]+"?:\n(    - .+\n)+)*$"#)
            .expect("a valid pattern")
    });
    let text = overwrite::start_of(file, 256 << 20);
    if !LAYOUT.is_match(&text) {
        return false;
    }
    let has_our_folder = |scalar: &str| {
        let id: String = serde_json::from_str(scalar).unwrap_or_else(|_| scalar.to_owned());
        is_our_config(&file.with_file_name(&id).join(format!("{id}.config.yaml")))
    };
    let mut ids = text.lines().filter_map(|line| line.strip_prefix("    - "));
    is_our_preds(&file.with_file_name(PREDS)) || ids.any(has_our_folder)
}

fn statuses(rows: &[RowResult]) -> String {
    let mut by_status = BTreeMap::<&str, String>::new();
    for row in rows {
        *by_status.entry(row.status.as_str()).or_default() += &format!("    - {}\n", scalar(&row.id));
    }
    let lists = by_status.into_iter().map(|(status, ids)| format!("    {}:\n{ids}", scalar(status)));
    format!("instances_by_exit_status:\n{}", lists.collect::<String>())
}

fn scalar(text: &str) -> String {
    let plain = text.starts_with(|c: char| c.is_ascii_alphabetic())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "_-.".contains(c))
        && !RESERVED.contains(&text.to_lowercase().as_str());
    if plain { text.to_owned() } else { serde_json::Value::from(text).to_string() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_that_look_like_other_things_are_quoted() {
        let row = |id: &str| RowResult::new(id, prebake_api::Status::Passed, "");
        let expected = "instances_by_exit_status:\n    passed:\n    - a__b-1\n    - \"No\"\n    - \"1.10\"\n    - \"a: b\"\n";
        assert_eq!(statuses(&["a__b-1", "No", "1.10", "a: b"].map(row)), expected);
    }
}
