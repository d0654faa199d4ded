//! Searches for repairs that make failed rows (tasks) pass, for `prebake triage --fix`.
//!
//! A repair is a change to a row's interpreter or packages. Candidate repairs come from prebake's built-in rules, and
//! then from the advisor, an optional shell command that the user provides.
//!
//! The search goes in rounds. Each round writes and runs a trial pipeline, which extends the original pipeline with the
//! next candidate repair of every row that still fails. At the end, the repairs that worked are written to one more
//! pipeline that extends the original, for the user to review.

use std::collections::{HashMap, HashSet, VecDeque};
use std::path::{Path, PathBuf};

use prebake_api::{CancelToken, Result};
use prebake_core::RowFile;
use prebake_grading::{FaultKind, Finding, Repair};
use prebake_util::files;
use serde_json::{Map, Value, json};

use super::row_setup::RowSetup;
use super::{FailedRepair, FailedRow, advisor, diagnose, read_log};
use crate::app::pipeline::{PipelineOptions, PipelineRunner};
use crate::app::replay::{Replay, ReplayOverrides, group_by_invocation};
use crate::app::{App, AppError};

/// The subfolder of the output folder that trials write to, so that the original results stay as they are.
const TRIALS_DIR: &str = ".triage";

const FILE_HEADER: &str =
    "# Written by `prebake triage --fix`. Each of these rows passed with its changes.\n";

pub struct RepairOptions {
    /// The options in which the trials differ from the original run. `overrides.locations.output_dir` is the original
    /// run's output folder. The trials write to a subfolder of it.
    pub overrides: ReplayOverrides,
    /// The most built-in repairs that are tried for one row. The same limit applies separately to the advisor's
    /// repairs, which are tried afterwards.
    pub max_attempts: usize,
    /// A shell command that proposes further repairs.
    pub advisor: Option<String>,
    /// Where to write the pipeline with the repairs that worked. The default is a new file in the output folder.
    pub pipeline_file: Option<PathBuf>,
}

/// Searches for repairs for one group of rows. The rows of a group were run with the same pipeline and options.
struct RepairLoop<'a> {
    app: App<'a>,
    cancel: &'a CancelToken,
    max_attempts: usize,
    /// The absolute path of the original run's output folder.
    output_dir: &'a Path,
    /// The original run's options and working directory, with the trials' overrides applied.
    replay: Replay,
}

/// The state of the search for one row.
struct RowSearch<'a> {
    row: &'a mut FailedRow,
    setup: RowSetup<'a>,
    /// The repairs that have yet to be tried, in order.
    candidates: VecDeque<Repair>,
    /// The failures that the row has shown so far, each as its cause and its subject, such as a missing module's name.
    seen_failures: Vec<(FaultKind, String)>,
}

/// Where the candidate repairs came from.
#[derive(Clone, Copy, PartialEq)]
enum Proposer {
    /// prebake's own rules. If repair A leads to a new failure, each repair B for that failure is tried as A plus B.
    BuiltIn,
    /// The user's command. Its repairs are tried one by one, and are never combined.
    Advisor,
}

/// Tries to repair `rows`, and notes in each row which repairs failed and which one worked. Returns the paths of the
/// pipelines that it wrote with the working repairs.
pub fn repair_rows(
    rows: &mut [FailedRow],
    options: &RepairOptions,
    app: App<'_>,
    cancel: &CancelToken,
) -> Result<Vec<PathBuf>, AppError> {
    let mut trial_overrides = options.overrides.clone();
    let output_dir = &std::path::absolute(&trial_overrides.locations.output_dir)?;
    trial_overrides.locations.output_dir = output_dir.join(TRIALS_DIR);
    let groups = group_by_invocation(rows, |row| &row.file, trial_overrides.locations.store.as_deref());
    let requested_file = options.pipeline_file.as_ref().map(std::path::absolute).transpose()?;
    if let Some(file) = &requested_file
        && (is_taken(file) || groups.len() > 1)
    {
        let problem = if is_taken(file) {
            "exists"
        } else {
            "cannot hold the repairs of rows that were run in different ways"
        };
        return Err(AppError::with_help(format!("{} {problem}", file.display()), "leave --to out"));
    }

    let mut written_files = Vec::new();
    for rows in groups {
        let mut replay = Replay::new(&rows[0].file, &trial_overrides, app.registry)?;
        // A trial needs only test results, so it writes no archive of its environment.
        replay.options = replay.in_original_dir(|| replay.options.clone().without_archives(app.registry))?;
        let repair_loop = RepairLoop { app, cancel, max_attempts: options.max_attempts, output_dir, replay };

        let mut searches = repair_loop.start_searches(rows)?;
        repair_loop.try_repairs(&mut searches, Proposer::BuiltIn)?;
        if let Some(command) = &options.advisor {
            repair_loop.ask_advisor(command, &mut searches)?;
            repair_loop.try_repairs(&mut searches, Proposer::Advisor)?;
        }
        let repaired = searches.iter().filter_map(|search| Some((search, search.row.repair.as_ref()?)));
        let repaired: Vec<_> = repaired.collect();
        if !repaired.is_empty() {
            // The trials take a long time, so the requested file may have appeared since it was checked.
            let file = requested_file.clone().filter(|file| !is_taken(file));
            let file = file.unwrap_or_else(|| unused_overrides_file(output_dir));
            let yaml = FILE_HEADER.to_owned() + &repair_loop.pipeline_with_repairs(repaired)?;
            files::write(&file, yaml)?;
            written_files.push(file);
        }
    }
    Ok(written_files)
}

/// Returns whether anything is at `path`, even a dangling symbolic link.
fn is_taken(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
}

/// Returns the first unused path in `dir` among `overrides.yaml`, `overrides-2.yaml` and so on. An existing file is
/// never replaced, because the user may have edited it, or it may be the pipeline of the original run.
fn unused_overrides_file(dir: &Path) -> PathBuf {
    let mut file = dir.join("overrides.yaml");
    let mut number = 1;
    while is_taken(&file) {
        number += 1;
        file = dir.join(format!("overrides-{number}.yaml"));
    }
    file
}

impl<'a> RepairLoop<'a> {
    /// Plans the rows, and finds the first candidate repairs for each. A row that is not in the dataset any more is
    /// left out.
    fn start_searches<'r>(&self, rows: Vec<&'r mut FailedRow>) -> Result<Vec<RowSearch<'r>>, AppError>
    where
        'a: 'r,
    {
        self.replay.in_original_dir(|| {
            let runner = PipelineRunner::new(&self.replay.options, self.app, self.cancel.clone())?;
            let ids: HashSet<_> = rows.iter().map(|row| row.id().to_owned()).collect();
            let plan = runner.runnable_plan(Some(&ids))?;
            let index_by_id: HashMap<_, _> = plan.rows().map(|(index, id)| (id, index)).collect();
            let planned: Vec<_> = rows.into_iter().filter(|row| index_by_id.contains_key(row.id())).collect();
            let planned_ids: Vec<_> = planned.iter().map(|row| row.id().to_owned()).collect();
            let dataset_rows =
                runner.pipeline.find_rows(&planned_ids, &runner.dataset()?, self.app.registry)?;
            let mut searches = Vec::new();
            for (position, row) in planned.into_iter().enumerate() {
                let find_columns = |step: &str, param: &str, value: &Value| {
                    dataset_rows.columns_behind(position, &runner.pipeline, step, param, value)
                };
                let index = index_by_id[row.id()];
                let setup =
                    RowSetup::new(&plan, index, &row.file, &find_columns, &runner.store, self.app.registry)?;
                let candidates = Repair::candidates(&row.finding, &setup.facts);
                let seen_failures = vec![(row.finding.cause, row.finding.subject.clone())];
                searches.push(RowSearch { row, setup, candidates: candidates.into(), seen_failures });
            }
            Ok(searches)
        })
    }

    /// Replaces the candidates of each row that still fails with those that `command` proposes.
    fn ask_advisor(&self, command: &str, searches: &mut [RowSearch<'_>]) -> Result<()> {
        for search in searches.iter_mut().filter(|search| search.row.repair.is_none()) {
            let log = read_log(&search.row.file, self.output_dir);
            let answer = advisor::ask(command, search.row, &search.setup.facts, &log, self.cancel);
            self.cancel.check()?;
            if let Err(failure) = &answer {
                self.app.reporter.warn(&format!(
                    "the advisor, for {}: {}",
                    search.row.id(),
                    failure.summary()
                ));
            }
            search.candidates = answer.unwrap_or_default().into();
        }
        Ok(())
    }

    /// Runs rounds of trials until each row passes, has no candidates left, or has had all its attempts.
    fn try_repairs(&self, searches: &mut [RowSearch<'_>], proposer: Proposer) -> Result<(), AppError> {
        let trial_locations = &self.replay.options.locations;
        for _ in 0..self.max_attempts {
            let mut trials = Vec::new();
            for search in searches.iter_mut().filter(|search| search.row.repair.is_none()) {
                if let Some(repair) = search.candidates.pop_front() {
                    trials.push((search, repair));
                }
            }
            if trials.is_empty() {
                break;
            }
            self.run_trials(trials.iter().map(|(search, repair)| (&**search, repair)).collect())?;

            for (search, repair) in trials {
                let Some(trial) = RowFile::read(&trial_locations.output_dir, search.row.id())? else {
                    continue;
                };
                if trial.result.ok {
                    search.row.repair = Some(repair);
                    continue;
                }
                if proposer == Proposer::BuiltIn {
                    search.add_follow_ups(&repair, &diagnose(&trial, trial_locations, self.app.registry)?);
                }
                let outcome = format!("{}: {}", trial.result.status, trial.result.cause);
                search.row.failed_repairs.push(FailedRepair { repair, outcome });
            }
        }
        Ok(())
    }

    /// Runs each of these rows with its repair.
    fn run_trials(&self, trials: Vec<(&RowSearch<'_>, &Repair)>) -> Result<(), AppError> {
        let ids: HashSet<_> = trials.iter().map(|(search, _)| search.row.id().to_owned()).collect();
        let pipeline_file = self.replay.options.locations.output_dir.join("trial.yaml");
        files::write(&pipeline_file, self.pipeline_with_repairs(trials)?)?;
        let options =
            PipelineOptions { name: pipeline_file.to_string_lossy().into(), ..self.replay.options.clone() };
        self.replay.in_original_dir(|| {
            let runner = PipelineRunner::new(&options, self.app, self.cancel.clone())?;
            runner.run(&runner.runnable_plan(Some(&ids))?)?;
            Ok(self.cancel.check()?)
        })
    }

    /// Returns the YAML of a pipeline that extends the original one, and applies each repair to its row.
    fn pipeline_with_repairs(&self, repairs: Vec<(&RowSearch<'_>, &Repair)>) -> Result<String> {
        let mut overrides = Map::new();
        for (search, repair) in repairs {
            overrides
                .insert(search.row.id().to_owned(), search.setup.overrides(&repair.clone().into()).into());
        }
        Ok(serde_yaml::to_string(&json!({"extends": self.replay.options.name, "overrides": overrides}))?)
    }
}

impl RowSearch<'_> {
    /// Handles a trial in which `repair` led to the failure `finding`. If that failure is new, each repair for it is
    /// combined with `repair`, and becomes a candidate.
    fn add_follow_ups(&mut self, repair: &Repair, finding: &Finding) {
        let failure = (finding.cause, finding.subject.clone());
        if self.seen_failures.contains(&failure) {
            return;
        }
        self.seen_failures.push(failure);
        for follow_up in Repair::candidates(finding, &self.setup.facts) {
            let combined = repair.followed_by(&follow_up);
            let was_tried =
                combined == *repair || self.row.failed_repairs.iter().any(|old| old.repair == combined);
            if was_tried || self.candidates.contains(&combined) {
                continue;
            }
            match finding.cause {
                // If another package or program is missing, `repair` made progress, so the combined repair is tried
                // next.
                FaultKind::MissingModule | FaultKind::MissingSystemTool => {
                    self.candidates.push_front(combined)
                }
                // A failure of any other kind may have been caused by `repair` itself, so the combined repair is tried
                // last.
                _ => self.candidates.push_back(combined),
            }
        }
    }
}
