//! Generates a starting pipeline for `prebake init`. It looks at the first rows of a dataset to guess which built-in
//! pipeline to extend, and which of the dataset's columns need to be renamed.

use std::collections::BTreeSet;
use std::path::Path;

use minijinja::syntax::SyntaxConfig;
use minijinja::value::Serde;
use prebake_api::{Failure, Registry, Result, Row};
use prebake_core::{Dataset, suggest};
use serde::Serialize;
use serde_json::Value;

/// How many rows the guesses are based on.
const SAMPLE_ROWS: usize = 100;

/// The name of a column that the built-in pipeline `custom` reads, and the names that other datasets use for that
/// column.
type Column = (&'static str, &'static [&'static str]);

const REQUIRED_COLUMNS: [Column; 4] = [
    ("instance_id", &["id", "task_id", "task", "name", "uid"]),
    ("repo", &["repository", "repo_name", "project"]),
    ("base_commit", &["commit", "sha", "base_sha", "commit_hash", "revision", "ref"]),
    ("patch", &["fix", "gold_patch", "solution", "fix_patch", "diff"]),
];

const OPTIONAL_COLUMNS: [Column; 7] = [
    ("FAIL_TO_PASS", &["f2p", "failing_tests", "failing"]),
    ("PASS_TO_PASS", &["p2p", "passing_tests", "passing"]),
    ("test_patch", &["tests_patch", "test_diff"]),
    ("python_version", &["python"]),
    ("pip_packages", &["dependencies", "deps"]),
    ("install", &["install_cmd", "install_command"]),
    ("test_cmd", &["test_command"]),
];

/// The variables of the template `pipeline.yaml.jinja`.
#[derive(Default, Serialize)]
struct Guesses<'a> {
    source: Option<String>,
    split: Option<&'a str>,
    is_swe_bench: bool,
    is_swe_smith: bool,
    /// Each pair is a column's name in the dataset, and the name that the pipeline expects.
    renames: Vec<(String, &'static str)>,
    /// The required columns for which the dataset has no likely match.
    missing_columns: Vec<&'static str>,
}

/// Returns the text of a pipeline that will be saved as `pipeline_file`.
pub fn generate_pipeline(
    pipeline_file: &Path,
    dataset: Option<&Dataset>,
    split: Option<&str>,
    registry: &Registry,
) -> Result<String> {
    let mut guesses = Guesses { split, ..Guesses::default() };
    if let Some(dataset) = dataset {
        guesses.source = Some(relative_source(&dataset.name.source, pipeline_file)?);
        guesses.learn_from(&read_sample(dataset, registry)?);
    }
    let mut jinja = minijinja::Environment::new();
    jinja.set_syntax(SyntaxConfig::builder().trim_blocks(true).keep_trailing_newline(true).build()?);
    // A JSON string is also a valid YAML string.
    jinja.add_filter("quote", |text: &str| Value::from(text).to_string());
    Ok(jinja.render_str(include_str!("pipeline.yaml.jinja"), Serde(guesses))?)
}

fn read_sample(dataset: &Dataset, registry: &Registry) -> Result<Vec<Row>> {
    let mut sample = Vec::new();
    let result = dataset.read(registry, &mut |row| {
        sample.push(row);
        // An error is the only way to stop the reader early.
        if sample.len() < SAMPLE_ROWS { Ok(()) } else { Err(Failure::interrupted()) }
    });
    if sample.len() < SAMPLE_ROWS {
        result?;
    }
    Ok(sample)
}

/// Returns the dataset's path `source` relative to the pipeline's folder. A `source` outside that folder is returned
/// unchanged.
fn relative_source(source: &str, pipeline_file: &Path) -> Result<String> {
    let pipeline_file = std::path::absolute(pipeline_file)?;
    let relative = Path::new(source).strip_prefix(pipeline_file.parent().unwrap_or(&pipeline_file));
    Ok(relative.map_or(source.into(), |path| path.to_string_lossy().into()))
}

impl Guesses<'_> {
    /// Guesses from `sample` which kind of dataset this is, which columns to rename, and which columns are missing.
    fn learn_from(&mut self, sample: &[Row]) {
        if sample.is_empty() {
            return;
        }
        let mut dataset_columns = BTreeSet::new();
        for (name, value) in sample.iter().flat_map(|row| &row.columns).filter(|(_, value)| !value.is_null())
        {
            dataset_columns.insert(name.as_str());
            let mentions_swe_smith = value.as_str().is_some_and(|text| text.contains("swesmith"));
            self.is_swe_smith |= (name == "repo" || name == "image_name") && mentions_swe_smith;
        }
        let has = |column: &str| dataset_columns.contains(column);
        self.is_swe_bench = has("environment_setup_commit") && !has("install") && !has("pip_packages");

        let expected_columns = REQUIRED_COLUMNS.iter().chain(&OPTIONAL_COLUMNS);
        let is_expected = |name: &str| expected_columns.clone().any(|(expected, _)| *expected == name);
        let other_columns: Vec<String> =
            dataset_columns.iter().filter(|name| !is_expected(name)).map(|&name| name.into()).collect();
        for column @ (name, aliases) in expected_columns.clone().filter(|(name, _)| !has(name)) {
            let find_alias =
                |alias: &&str| other_columns.iter().find(|other| other.eq_ignore_ascii_case(alias));
            let alias = aliases.iter().find_map(find_alias).map(String::as_str);
            // A SWE-smith dataset needs no `base_commit`: its `patch` adds a bug, and is applied to HEAD by default.
            let is_required =
                REQUIRED_COLUMNS.contains(column) && !(self.is_swe_smith && *name == "base_commit");
            // `suggest` finds a column with nearly the same spelling.
            match alias.or_else(|| suggest(name, &other_columns)) {
                Some(dataset_column) => self.renames.push((dataset_column.into(), name)),
                None if is_required => self.missing_columns.push(name),
                None => {}
            }
        }
    }
}
