//! Makes rows for the pipeline `custom` from a repository's history. Nothing is built or tested here: a run of that
//! pipeline finds out which rows are valid tasks, and computes their lists of tests.

mod language;
mod python;

use std::collections::BTreeMap;
use std::num::NonZeroUsize;

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use prebake_api::{Host, Result, Row};
use prebake_git::{Change, History, Layout, Mined, Reason, RepoAddress, Task};
use serde_json::{Map, Value, json};

pub use self::language::LanguageTables;

/// How many hex digits of a commit's id are in a row's id.
const ID_DIGITS: usize = 12;

/// Which changes to take. A change is a commit or a merged branch.
pub struct Selection {
    /// The branch, tag or commit whose history is read.
    pub revision: String,
    pub since: Option<Date>,
    pub until: Option<Date>,
    /// Stop when there are this many rows.
    pub count: Option<NonZeroUsize>,
    pub paths: Vec<String>,
    /// The language of the code and the tests. The default is the one in which most files are.
    pub language: Option<String>,
}

pub struct MinedRows {
    /// The project's language, as it was given or detected.
    pub language: String,
    /// The rows, the newest first.
    pub rows: Vec<Row>,
    /// How many of the changes that were looked at gave no row, for each reason.
    pub left_out: BTreeMap<Reason, usize>,
    /// How many changes lie outside the selected dates.
    pub outside_dates: usize,
    /// Each file that a recipe had to do without, with the cause, and the id of the newest row that it concerns.
    pub unreadable_files: BTreeMap<String, String>,
}

struct Candidate {
    id: String,
    change: Change,
    task: Task,
    date: Date,
}

pub fn mine_rows(
    address: &RepoAddress,
    selection: &Selection,
    tables: &LanguageTables,
    host: &Host,
) -> Result<MinedRows> {
    let history = History::open(address, &selection.revision, host)?;
    let files = history.files(&history.tip)?;
    let language =
        tables.choose(selection.language.as_deref(), &Vec::from_iter(files.keys().map(String::as_str)))?;
    let layout = language.as_ref().map(|language| language as &dyn Layout);
    let mut mined = MinedRows {
        language: language.as_ref().map_or(language::PYTHON, |language| &language.name).into(),
        rows: Vec::new(),
        left_out: BTreeMap::new(),
        outside_dates: 0,
        unreadable_files: BTreeMap::new(),
    };
    let mut candidates = Vec::new();
    for change in history.changes()? {
        if selection.count.is_some_and(|count| candidates.len() == count.get()) {
            break;
        }
        let date = TimeZone::UTC.to_datetime(time_of(&change)).date();
        if selection.since.is_some_and(|since| date < since)
            || selection.until.is_some_and(|until| date > until)
        {
            mined.outside_dates += 1;
            continue;
        }
        match history.mine(&change, &selection.paths, layout)? {
            Mined::LeftOut(reason) => *mined.left_out.entry(reason).or_default() += 1,
            Mined::Task(task) => {
                let id = format!("{}-{:.ID_DIGITS$}", address.name.replace('/', "__"), change.commit);
                candidates.push(Candidate { id, change, task, date });
            }
        }
        host.cancel.check()?;
    }
    let recipes = match &language {
        // The language's own defaults serve as the recipe.
        Some(language) => Vec::from_iter(candidates.iter().map(|Candidate { date, .. }| {
            let date = date.to_string();
            json!({"version": date, "language": language.name, "conda_packages": [], "cutoff": date})
        })),
        None => python::recipes(&history, &candidates, &mut mined.unreadable_files, host)?,
    };
    for (candidate, recipe) in candidates.into_iter().zip(recipes) {
        mined.rows.push(candidate.into_row(&address.name, recipe)?);
    }
    Ok(mined)
}

fn time_of(change: &Change) -> Timestamp {
    Timestamp::from_second(change.time).unwrap_or_default()
}

impl Candidate {
    fn into_row(self, repo: &str, recipe: Value) -> Result<Row> {
        let Self { id, change, task, .. } = self;
        let columns = json!({
            "instance_id": id,
            "repo": repo,
            "base_commit": change.base,
            "environment_setup_commit": change.commit,
            "created_at": time_of(&change).to_string(),
            "problem_statement": task.problem_statement,
            "patch": task.patch,
            "test_patch": task.test_patch,
            // SWE-bench's own code expects these two columns. Prebake does not read them.
            "hints_text": "",
            "eval_type": "pass_and_fail",
        });
        let mut columns: Map<String, Value> = serde_json::from_value(columns)?;
        columns.append(&mut serde_json::from_value(recipe)?);
        Ok(Row::new(columns, id))
    }
}
