//! Writes an output folder's two summary files, [`PREDS_FILE`] and [`STATUSES_FILE`]. Each covers all rows (tasks) of
//! the run. This module also checks whether an existing summary file came from prebake.
//!
//! Programs that run agents, such as SWE-agent, write files with the same names. Their files must not be overwritten.

use std::collections::BTreeMap;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::sync::LazyLock;

use prebake_api::{Result, RowResult};
use prebake_util::{files, overwrite};
use regex::Regex;

use super::row_files::{is_our_config, is_our_pred};
use crate::text::regex;

/// A JSON object that maps each row's id to the content of its `.pred` (prediction) file.
pub(super) const PREDS_FILE: &str = "preds.json";

/// A YAML file that lists the rows' ids by their status.
pub(super) const STATUSES_FILE: &str = "run_batch_exit_statuses.yaml";

/// YAML 1.1 readers, such as PyYAML, take these words for booleans or null unless they are quoted.
const YAML_KEYWORDS: [&str; 9] = ["y", "n", "yes", "no", "on", "off", "true", "false", "null"];

pub(super) fn write(output_dir: &Path, rows: &[RowResult]) -> Result<()> {
    let preds_path = output_dir.join(PREDS_FILE);
    let statuses_path = output_dir.join(STATUSES_FILE);
    // Another tool may have written to the folder since the run began.
    overwrite::check(&preds_path, overwrite::MOVE_HINT, is_our_preds_file)?;
    overwrite::check(&statuses_path, overwrite::MOVE_HINT, is_our_statuses_file)?;

    // A row's `.pred` file holds its test output and can be large, so it is copied without being parsed.
    files::write_atomically_with(&preds_path, |file| {
        let mut writer = BufWriter::new(file);
        let mut separator = "";
        writer.write_all(b"{")?;
        for RowResult { id, .. } in rows {
            let row_pred = output_dir.join(id).join(format!("{id}.pred"));
            if is_our_pred(&row_pred) {
                write!(writer, "{separator}\n{}: ", serde_json::to_string(id)?)?;
                std::io::copy(&mut fs_err::File::open(row_pred)?, &mut writer)?;
                separator = ",";
            }
        }
        writer.write_all(b"\n}\n")?;
        Ok(writer.flush()?)
    })?;
    files::write(&statuses_path, statuses_yaml(rows))
}

/// Returns whether prebake wrote this [`PREDS_FILE`]. It is recognized by its line breaks and its order of keys, which
/// other tools do not use.
pub(super) fn is_our_preds_file(file: &Path) -> bool {
    static OUR_START: LazyLock<Regex> =
        LazyLock::new(|| regex(r#"^\{\n(\}\n$|".+": \{"reward":[01],"test_out":")"#));
    OUR_START.is_match(&overwrite::start_of(file, 1024))
}

/// Returns whether prebake wrote this [`STATUSES_FILE`]. The layout must match, but other tools use the same layout. So
/// prebake must also have written one related file: the [`PREDS_FILE`] in the same folder, or a listed row's
/// `<id>.config.yaml`.
pub(super) fn is_our_statuses_file(file: &Path) -> bool {
    static LAYOUT: LazyLock<Regex> =
        LazyLock::new(|| regex(r#"^instances_by_exit_status:\n(    "?[a-z0-9_]+"?:\n(    - .+\n)+)*$"#));
    let text = overwrite::start_of(file, 256 << 20);
    if !LAYOUT.is_match(&text) {
        return false;
    }
    let has_our_row_folder = |quoted_id: &str| {
        let id: String = serde_json::from_str(quoted_id).unwrap_or_else(|_| quoted_id.to_owned());
        is_our_config(&file.with_file_name(&id).join(format!("{id}.config.yaml")))
    };
    let mut ids = text.lines().filter_map(|line| line.strip_prefix("    - "));
    is_our_preds_file(&file.with_file_name(PREDS_FILE)) || ids.any(has_our_row_folder)
}

/// Returns the text of [`STATUSES_FILE`].
///
/// serde_yaml is not used for two reasons. It leaves an id such as `no` unquoted, which PyYAML reads as a boolean. And
/// it cannot indent by four spaces, which is the layout by which [`is_our_statuses_file`] knows the file.
fn statuses_yaml(rows: &[RowResult]) -> String {
    let mut id_lines_by_status = BTreeMap::<&str, String>::new();
    for row in rows {
        *id_lines_by_status.entry(row.status.as_str()).or_default() +=
            &format!("    - {}\n", yaml_string(&row.id));
    }
    let mut yaml = String::from("instances_by_exit_status:\n");
    for (status, id_lines) in id_lines_by_status {
        yaml += &format!("    {}:\n{id_lines}", yaml_string(status));
    }
    yaml
}

/// Returns `text` as a YAML scalar, in double quotes if some YAML reader might otherwise not read it as a string.
fn yaml_string(text: &str) -> String {
    let needs_no_quotes = text.starts_with(|first: char| first.is_ascii_alphabetic())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte))
        && !YAML_KEYWORDS.contains(&text.to_lowercase().as_str());
    if needs_no_quotes { text.to_owned() } else { serde_json::Value::from(text).to_string() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_that_yaml_would_not_read_as_strings_are_quoted() {
        let row = |id: &str| RowResult::new(id, prebake_api::Status::Passed, "");
        let expected = "instances_by_exit_status:\n    passed:\n    - a__b-1\n    - \"No\"\n    - \"1.10\"\n    - \"a: b\"\n";
        assert_eq!(statuses_yaml(&["a__b-1", "No", "1.10", "a: b"].map(row)), expected);
    }
}
