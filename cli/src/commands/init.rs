//! `prebake init`.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::path::Path;

use prebake_api::{CancelToken, Failure, Registry, Result, Row};
use prebake_core::{Dataset, DatasetName, Diagnostic, suggest};
use prebake_util::{files, overwrite};
use serde_json::Value;

use super::shipped;
use crate::args::{self, InitArgs};
use crate::{Outcome, print_line};

const SAMPLE: usize = 100;

/// The columns of `custom`: whether a row must have it, and what other datasets call it.
const COLUMNS: [(&str, bool, &[&str]); 11] = [
    ("instance_id", true, &["id", "task_id", "task", "name", "uid"]),
    ("repo", true, &["repository", "repo_name", "project"]),
    ("base_commit", true, &["commit", "sha", "base_sha", "commit_hash", "revision", "ref"]),
    ("patch", true, &["fix", "gold_patch", "solution", "fix_patch", "diff"]),
    ("FAIL_TO_PASS", true, &["f2p", "failing_tests", "failing"]),
    ("PASS_TO_PASS", true, &["p2p", "passing_tests", "passing"]),
    ("test_patch", false, &["tests_patch", "test_diff"]),
    ("python_version", false, &["python"]),
    ("pip_packages", false, &["dependencies", "deps"]),
    ("install", false, &["install_cmd", "install_command"]),
    ("test_cmd", false, &["test_command"]),
];

const EXAMPLES: &str = r#"
# Values for one row alone.
# overrides:
#   SOME-ID:
#     row: {COLUMN: VALUE}

# Steps of your own. `prebake steps` lists every kind, with its parameters.
# steps:
#   shell/prepare:
#     insert_after: install-deps/project
#     with:
#       run: echo "preparing $REPO"
#       env: {REPO: "${{ row.repo }}"}
"#;

pub fn main(InitArgs { file, rows, offline }: &InitArgs, registry: &Registry) -> Outcome {
    if file.symlink_metadata().is_ok() {
        return Err(Diagnostic::new(format!("{} exists already", file.display()))
            .help("name another file")
            .into());
    }
    let (mut sample, mut source) = (Vec::new(), None);
    if let Some(name) = &rows.dataset {
        let host = args::host(*offline, CancelToken::default())?;
        let dataset = Dataset::named(
            &DatasetName { source: name.clone(), split: rows.split.clone() },
            &shipped(),
            registry,
            &host,
        )?;
        let read = dataset.read(registry, &mut |row| {
            sample.push(row);
            if sample.len() < SAMPLE { Ok(()) } else { Err(Failure::interrupted()) }
        });
        read.or_else(|failure| if sample.len() < SAMPLE { Err(failure) } else { Ok(()) })?;
        source = Some(relative_to(file, &dataset.name.source)?);
    }
    // Reading the dataset may have taken a while.
    overwrite::check(file, "name another file", |_| false)?;
    files::write(file, text(source.as_deref(), rows.split.as_deref(), &sample).map_err(Failure::from)?)?;
    print_line(format_args!("wrote {0}; next: prebake plan {0}", file.display()));
    Ok(0)
}

/// A pipeline's paths are relative to its own folder.
fn relative_to(file: &Path, source: &str) -> Result<String> {
    let file = std::path::absolute(file)?;
    Ok(Path::new(source)
        .strip_prefix(file.parent().unwrap_or(&file))
        .map_or(source.into(), |path| path.to_string_lossy().into()))
}

fn text(source: Option<&str>, split: Option<&str>, sample: &[Row]) -> Result<String, std::fmt::Error> {
    let cells = || sample.iter().flat_map(|row| &row.columns).filter(|(_, value)| !value.is_null());
    let present: Vec<String> =
        cells().map(|(name, _)| name.clone()).collect::<BTreeSet<_>>().into_iter().collect();
    let has = |column: &str| present.iter().any(|name| name == column);
    let is_smith = cells().any(|(name, value)| {
        ["repo", "image_name"].contains(&name.as_str())
            && value.as_str().is_some_and(|text| text.contains("swesmith"))
    });
    let is_bench = has("environment_setup_commit") && !has("install") && !has("pip_packages");
    // JSON's quoting is YAML's too.
    let quoted = |text: &str| Value::from(text).to_string();

    let mut text = String::from(
        "# `prebake check` finds mistakes in this file, and `prebake plan` shows what it would do.\n",
    );
    match is_bench {
        true => {
            text += "extends: swe-bench # the rows have environment_setup_commit; recipes come from its spec table\n"
        }
        false => text += "extends: custom # each row carries its recipe, or takes the defaults below\n",
    }
    text += "\nvars:\n  repo_root: https://github.com # or a folder of owner/name clones\n";
    if is_smith {
        text += "  patch_is_bug: true # as in SWE-smith, `patch` adds the bug\n";
    }
    match source {
        Some(source) => writeln!(text, "\ndataset:\n  source: {}", quoted(source))?,
        None => text += "\ndataset:\n  # source: tasks.jsonl # a file, a folder or hf:OWNER/NAME\n",
    }
    if let Some(split) = split {
        writeln!(text, "  split: {}", quoted(split))?;
    }
    let spare: Vec<_> =
        present.iter().filter(|name| COLUMNS.iter().all(|(column, ..)| column != name)).cloned().collect();
    let (mut renames, mut lacking) = (String::new(), Vec::new());
    for (column, required, others) in
        COLUMNS.into_iter().filter(|(column, ..)| !sample.is_empty() && !has(column))
    {
        let known = others
            .iter()
            .find_map(|other| spare.iter().find(|name| name.eq_ignore_ascii_case(other)))
            .map(String::as_str);
        match known.or_else(|| suggest(column, &spare)) {
            Some(name) => writeln!(renames, "    {}: {column}", quoted(name))?,
            None if required && !(is_smith && column == "base_commit") => lacking.push(column),
            None => {}
        }
    }
    if !renames.is_empty() {
        write!(
            text,
            "  rename: # guessed from the columns' names; `install` and `test_cmd` are run as commands\n{renames}"
        )?;
    }
    if !lacking.is_empty() {
        writeln!(
            text,
            "  # Rows also need {}: name the columns under `rename`, or give `defaults`.",
            lacking.join(", ")
        )?;
    }
    if !is_bench {
        text += "  defaults: # for rows that have no value of their own\n    python_version: 3.11\n    pip_packages: [pytest]\n";
        text += "    install: python -m pip install -e .\n    test_cmd: pytest -rA\n";
    }
    Ok(text + EXAMPLES)
}
