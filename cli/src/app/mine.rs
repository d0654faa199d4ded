//! Makes rows for the pipeline `custom` from a repository's history. Nothing is built or tested here: a run of that
//! pipeline finds out which rows are valid tasks, and computes their lists of tests.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::num::NonZeroUsize;

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use prebake_api::{Host, Result, Row};
use prebake_git::{Change, History, Mined, Reason, RepoAddress, Task};
use prebake_toolchains::{ProjectFiles, Recipe};
use serde_json::json;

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
}

pub struct MinedRows {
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
    recipe: Recipe,
}

pub fn mine_rows(address: &RepoAddress, selection: &Selection, host: &Host) -> Result<MinedRows> {
    let history = History::open(address, &selection.revision, host)?;
    let recipes = RecipeReader { history: &history, contents: RefCell::default() };
    let mut mined = MinedRows {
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
        match history.mine(&change, &selection.paths)? {
            Mined::LeftOut(reason) => *mined.left_out.entry(reason).or_default() += 1,
            Mined::Task(task) => {
                let id = format!("{}-{:.ID_DIGITS$}", address.name.replace('/', "__"), change.commit);
                // The recipe is that of the commit with the fix, since the fix or its tests may need a new package.
                let (recipe, problems) = recipes.read(&change.commit, date)?;
                for problem in problems {
                    mined.unreadable_files.entry(problem).or_insert_with(|| id.clone());
                }
                candidates.push(Candidate { id, change, task, recipe });
            }
        }
        host.cancel.check()?;
    }
    let pip_cutoffs = shared_cutoffs(&candidates);
    for (candidate, pip_cutoff) in candidates.into_iter().zip(pip_cutoffs) {
        mined.rows.push(candidate.into_row(&address.name, pip_cutoff)?);
    }
    Ok(mined)
}

fn time_of(change: &Change) -> Timestamp {
    Timestamp::from_second(change.time).unwrap_or_default()
}

struct RecipeReader<'a> {
    history: &'a History,
    /// The files that have been read, by their ids. Neighbouring commits have mostly the same ones.
    contents: RefCell<HashMap<String, Vec<u8>>>,
}

impl RecipeReader<'_> {
    /// Returns the recipe of a commit, and one line for each file that could not be read.
    fn read(&self, commit: &str, date: Date) -> Result<(Recipe, BTreeSet<String>)> {
        let ids_by_path = self.history.files(commit)?;
        let read = |path: &str| {
            let id = &ids_by_path[path];
            let mut contents = self.contents.borrow_mut();
            if !contents.contains_key(id) {
                contents.insert(id.clone(), self.history.read_file(id)?);
            }
            Ok(contents[id].clone())
        };
        let project = ProjectFiles::new(ids_by_path.keys().map(String::as_str), &read);
        let recipe = Recipe::guess(&project, date);
        Ok((recipe, project.into_problems()))
    }
}

/// Returns each candidate's cut-off date for its packages. Candidates of the same half of a year, with the same Python and
/// the same packages, get the earliest of their dates. So they share one install, and none gets a package from after
/// its own commit.
fn shared_cutoffs(candidates: &[Candidate]) -> Vec<Date> {
    let group_of = |Recipe { python_version, pip_packages, cutoff, .. }: &Recipe| {
        (python_version.clone(), pip_packages.clone(), cutoff.year(), cutoff.month() > 6)
    };
    let mut earliest = HashMap::new();
    for Candidate { recipe, .. } in candidates {
        let date = earliest.entry(group_of(recipe)).or_insert(recipe.cutoff);
        *date = recipe.cutoff.min(*date);
    }
    candidates.iter().map(|candidate| earliest[&group_of(&candidate.recipe)]).collect()
}

impl Candidate {
    fn into_row(self, repo: &str, pip_cutoff: Date) -> Result<Row> {
        let Self { id, change, task, recipe } = self;
        let columns = json!({
            "instance_id": id,
            "repo": repo,
            "base_commit": change.base,
            "environment_setup_commit": change.commit,
            "created_at": time_of(&change).to_string(),
            "problem_statement": task.problem_statement,
            "patch": task.patch,
            "test_patch": task.test_patch,
            // The archives of rows with one version are in one folder.
            "version": pip_cutoff.to_string(),
            "python_version": recipe.python_version,
            "conda_packages": [],
            "pip_packages": recipe.pip_packages,
            "pip_cutoff": pip_cutoff.to_string(),
            "install": recipe.install,
            "cutoff": recipe.cutoff.to_string(),
            "test_cmd": recipe.test_cmd,
            "log_parser": Recipe::LOG_PARSER,
            // SWE-bench's own code expects these two columns. Prebake does not read them.
            "hints_text": "",
            "eval_type": "pass_and_fail",
        });
        Ok(Row::new(serde_json::from_value(columns)?, id))
    }
}
