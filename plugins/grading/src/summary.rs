//! The files that cover all rows of an output folder.

use std::collections::BTreeMap;
use std::io::{BufWriter, Write};
use std::path::Path;

use prebake_api::{Result, RowResult, files};

/// Words that YAML 1.1 readers, such as PyYAML, do not take for text.
const RESERVED: [&str; 9] = ["y", "n", "yes", "no", "on", "off", "true", "false", "null"];

pub(crate) fn write(output_dir: &Path, rows: &[RowResult]) -> Result<()> {
    files::write(&output_dir.join("run_batch_exit_statuses.yaml"), statuses(rows))?;
    // Test output makes this large, so it is copied row by row.
    files::publish(&output_dir.join("preds.json"), |file| {
        let (mut out, mut separator) = (BufWriter::new(file), "");
        out.write_all(b"{")?;
        for RowResult { id, .. } in rows {
            if let Ok(pred) = std::fs::read(output_dir.join(id).join(format!("{id}.pred"))) {
                write!(out, "{separator}\n{}: ", serde_json::to_string(id)?)?;
                out.write_all(&pred)?;
                separator = ",";
            }
        }
        out.write_all(b"\n}\n")?;
        Ok(out.flush()?)
    })
}

fn statuses(rows: &[RowResult]) -> String {
    let mut by_status = BTreeMap::<&str, String>::new();
    for row in rows {
        *by_status.entry(&row.status).or_default() += &format!("    - {}\n", scalar(&row.id));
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
        let row = |id: &str| RowResult {
            id: id.into(),
            status: "passed".into(),
            ok: true,
            cause: String::new(),
            log: None,
        };
        let expected = "instances_by_exit_status:\n    passed:\n    - a__b-1\n    - \"No\"\n    - \"1.10\"\n    - \"a: b\"\n";
        assert_eq!(statuses(&["a__b-1", "No", "1.10", "a: b"].map(row)), expected);
    }
}
