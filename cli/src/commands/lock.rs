//! `prebake lock`: each step's output `lock`, as a table file that gives it back to the same rows.

use std::collections::BTreeMap;

use prebake_core::Diagnostic;
use prebake_util::{files, overwrite};
use serde_json::Value;

use super::status::row_files;
use crate::args::LockArgs;
use crate::{Outcome, counted, eprint_line, print_line};

const HEADING: &str =
    "# Written by `prebake lock`. A pipeline takes it with --set lock=FILE.\nschema: 1\nentries:\n";
const WIDTH: usize = 116;

pub fn main(LockArgs { to, force, status, places }: &LockArgs) -> Outcome {
    let rows = row_files(&places.output_dir)?;
    let rows: Vec<_> = rows.iter().filter(|row| status.contains(&row.result.status.to_string())).collect();
    // By step, lock and the id's column.
    let mut entries = BTreeMap::<(&str, String, &str), Vec<&str>>::new();
    for row in &rows {
        let (store, id) = (places.store(Some(&row.store))?, row.result.id.as_str());
        let stale = || {
            Diagnostic::new(format!(
                "the store {} no longer has what `{id}` was built from",
                store.path().display()
            ))
            .help("run the row again, and then lock it")
        };
        let column = &row.invocation.as_ref().ok_or_else(stale)?.id;
        for step in row.steps(&store) {
            // A row that did not pass has a step with no result, such as tests that timed out.
            let outputs = step.outputs(&store).or_else(|| (!row.result.ok).then(Default::default));
            if let Some(Value::String(lock)) = outputs.ok_or_else(stale)?.remove("lock") {
                entries.entry((step.name, lock, column)).or_default().push(id);
            }
        }
    }
    if entries.is_empty() {
        let (dir, status) = (places.output_dir.display(), status.join("` or `"));
        return Err(Diagnostic::new(format!(
            "no row of {dir} is `{status}` and has a lock, so nothing was written"
        ))
        .into());
    }
    let mut entries: Vec<_> = entries.into_iter().collect();
    // Then a changed pin changes one line of the file.
    entries.sort_by_key(|((step, ..), ids)| (*step, ids[0]));
    let texts = entries.iter().map(|((step, lock, column), ids)| entry(step, lock, column, ids));
    let path = to.clone().unwrap_or_else(|| places.output_dir.join("lock.yaml"));
    overwrite::check(&path, overwrite::FORCE_IT, |file| {
        *force || overwrite::start_of(file, HEADING.len() as u64) == HEADING
    })?;
    files::write(&path, HEADING.to_owned() + &texts.collect::<String>())?;
    print_line(format_args!(
        "wrote {} for {} to {}",
        counted(entries.len(), "lock"),
        counted(rows.len(), "row"),
        path.display()
    ));
    eprint_line(format_args!("use it with --set lock={}", path.display()));
    Ok(0)
}

fn entry(step: &str, lock: &str, column: &str, ids: &[&str]) -> String {
    let quoted = |text: &str| Value::from(text).to_string();
    let mut lines = vec![String::new()];
    for id in ids.iter().map(|id| format!(" {},", quoted(id))) {
        match lines.last_mut().filter(|line| line.is_empty() || line.len() + id.len() <= WIDTH - 8) {
            Some(line) => *line += &id,
            None => lines.push(id),
        }
    }
    let is_plain = lock.ends_with('\n')
        && lock
            .lines()
            .all(|line| !line.is_empty() && line == line.trim() && !line.contains(char::is_control));
    let value = match is_plain && !lock.contains('\r') {
        true => format!("|\n        {}", lock.trim_end().replace('\n', "\n        ")),
        false => quoted(lock),
    };
    let (column, step, ids) = (quoted(column), quoted(step), lines.join("\n       "));
    format!("  - match:\n      {column}: [\n       {ids}\n       ]\n    set:\n      {step}: {value}\n")
}
