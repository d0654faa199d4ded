//! `triage --fix`. Each round runs the pipeline once, with the next repair of every open row as its overrides.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::path::{Path, PathBuf};

use prebake_api::{CancelToken, Failure, Registry, Result};
use prebake_core::{Diagnostic, Plan, RowFile, Store};
use prebake_grading::{Cause, Finding, Repair, Setup};
use prebake_util::files;
use serde_json::{Map, Value, json};

use super::{Case, advisor, finding, log};
use crate::args::{Input, TriageArgs};
use crate::commands::replay::{Replay, by_way};
use crate::commands::{Setting, without_archives};
use crate::{Stop, eprint_line, signals};

/// In the output folder. The trials' own results go here.
const TRIALS: &str = ".triage";
const HEADING: &str = "# Written by `prebake triage --fix`. Each of these rows passed with its changes.\n";

/// A case that is being worked on.
struct Patient<'a> {
    case: &'a mut Case,
    setup: Setup,
    queue: VecDeque<Repair>,
    /// What its trials have shown so far.
    seen: Vec<(Cause, String)>,
}

/// Rows that were run in the same way.
struct Clinic<'a> {
    input: Input,
    registry: &'a Registry,
    cancel: &'a CancelToken,
    attempts: usize,
}

/// Returns the pipelines that it wrote.
pub(super) fn all(cases: &mut [Case], args: &TriageArgs, registry: &Registry) -> Result<Vec<PathBuf>, Stop> {
    let absolute = |path: &Path| std::path::absolute(path).map_err(Failure::from);
    let (output_dir, to) =
        (absolute(&args.places.output_dir)?, args.to.as_deref().map(absolute).transpose()?);
    let store = args.places.store.as_deref().map(absolute).transpose()?;
    let (cancel, groups) = (signals::cancel()?, by_way(cases, |case| &case.file, store.as_deref()));
    if let Some(to) = to.as_ref().filter(|to| groups.len() > 1 || to.symlink_metadata().is_ok()) {
        let why = if to.symlink_metadata().is_ok() {
            "exists"
        } else {
            "cannot hold the repairs of rows that were run in different ways"
        };
        return Err(Diagnostic::new(format!("{} {why}", to.display())).help("leave --to out").into());
    }

    let mut written = Vec::new();
    let changes = args.backend.block()?;
    for cases in groups {
        let replay =
            Replay::of(&cases[0].file, &changes, store.as_deref(), output_dir.join(TRIALS), registry)?;
        let mut input = Input { jobs: args.jobs, offline: args.offline, ..replay.input.clone() };
        input.set.extend(args.set.clone());
        replay.enter()?;
        let clinic = Clinic {
            input: without_archives(input, registry)?,
            registry,
            cancel: &cancel,
            attempts: args.attempts.get(),
        };
        let mut patients = clinic.admit(cases, &output_dir)?;
        clinic.treat(&mut patients, true)?;
        if let Some(command) = &args.advisor {
            replay.leave()?;
            consult(command, &mut patients, &output_dir, &cancel)?;
            replay.enter()?;
            clinic.treat(&mut patients, false)?;
        }
        replay.leave()?;
        let repaired: Vec<_> =
            patients.iter().filter_map(|patient| Some((patient, patient.case.repair.as_ref()?))).collect();
        if !repaired.is_empty() {
            // The trials take a long time, so the file of `--to` may have appeared since it was checked.
            let path = to
                .clone()
                .filter(|to| to.symlink_metadata().is_err())
                .unwrap_or_else(|| free_name(&output_dir));
            files::write(&path, HEADING.to_owned() + &clinic.pipeline(repaired.into_iter())?)?;
            written.push(path);
        }
    }
    Ok(written)
}

/// An earlier file may have been edited, or be the pipeline that was run.
fn free_name(folder: &Path) -> PathBuf {
    let name = |count| {
        folder.join(if count == 1 { "overrides.yaml".into() } else { format!("overrides-{count}.yaml") })
    };
    (1..).map(name).find(|path| path.symlink_metadata().is_err()).unwrap_or_default()
}

fn consult(
    command: &str,
    patients: &mut [Patient<'_>],
    output_dir: &Path,
    cancel: &CancelToken,
) -> Result<()> {
    for patient in patients.iter_mut().filter(|patient| patient.case.repair.is_none()) {
        let answer =
            advisor::ask(command, patient.case, &patient.setup, &log(&patient.case.file, output_dir), cancel);
        cancel.check()?;
        let warn = |failure: Failure| {
            eprint_line(format_args!(
                "warning: the advisor, for {}: {}",
                patient.case.file.result.id,
                failure.summary()
            ))
        };
        patient.queue = answer.map_err(warn).unwrap_or_default().into();
    }
    Ok(())
}

fn setup(plan: &Plan<'_>, row: usize, file: &RowFile, store: &Store) -> Result<Setup> {
    let text = |params: &Map<String, Value>, name| {
        params.get(name).and_then(Value::as_str).unwrap_or_default().to_owned()
    };
    let interpreter = plan.params(row, "select-conda", store)?;
    let checkouts = plan.params(row, "fetch-repo", store)?;
    let checkout = checkouts.iter().find(|(_, params)| !params.contains_key("read"));
    let fetched =
        file.steps(store).into_iter().find(|step| checkout.is_some_and(|(name, _)| *name == step.name));
    let repo = checkout.map(|(_, params)| text(params, "repo")).unwrap_or_default();
    Ok(Setup {
        interpreter: interpreter.first().map(|(name, params)| (name.to_string(), text(params, "python"))),
        installs: plan
            .params(row, "install-deps", store)?
            .into_iter()
            .map(|(name, _)| name.to_owned())
            .collect(),
        committed: fetched.and_then(|step| step.outputs(store)?.get("time")?.as_u64()),
        // SWE-smith's mirrors are named owner__name.commit.
        project: repo
            .rsplit(['/'])
            .next()
            .and_then(|name| name.rsplit("__").next()?.split('.').next())
            .unwrap_or_default()
            .into(),
    })
}

impl Clinic<'_> {
    fn admit<'a>(&self, cases: Vec<&'a mut Case>, output_dir: &Path) -> Result<Vec<Patient<'a>>, Stop> {
        let setting = Setting::new(&self.input, self.registry, self.cancel.clone())?;
        let ids: HashSet<_> = cases.iter().map(|case| case.file.result.id.clone()).collect();
        let plan = setting.plan_to_run(&setting.dataset()?, Some(&ids))?;
        let rows: BTreeMap<_, _> = plan.row_ids().zip(0..).collect();
        let patients =
            cases.into_iter().filter_map(|case| Some((*rows.get(case.file.result.id.as_str())?, case)));
        let patients = patients.map(|(row, case)| {
            let setup = setup(&plan, row, &case.file, &setting.store)?;
            let queue = Repair::candidates(&case.finding, &setup, &log(&case.file, output_dir)).into();
            Ok(Patient { seen: vec![(case.finding.cause, case.finding.subject.clone())], case, setup, queue })
        });
        patients.collect()
    }

    fn pipeline<'a>(&self, repairs: impl Iterator<Item = (&'a Patient<'a>, &'a Repair)>) -> Result<String> {
        let own = repairs.map(|(patient, repair)| {
            (patient.case.file.result.id.clone(), json!({"steps": repair.steps(&patient.setup)}))
        });
        Ok(serde_yaml::to_string(
            &json!({"extends": self.input.pipeline, "overrides": own.collect::<Map<_, _>>()}),
        )?)
    }

    /// With `goes_on`, a repair that uncovers another fault is built upon.
    fn treat(&self, patients: &mut [Patient<'_>], goes_on: bool) -> Result<(), Stop> {
        let places = &self.input.places;
        for _ in 0..self.attempts {
            let open = patients.iter_mut().filter(|patient| patient.case.repair.is_none());
            let round: Vec<_> =
                open.filter_map(|patient| Some((patient.queue.pop_front()?, patient))).collect();
            if round.is_empty() {
                break;
            }
            let path = places.output_dir.join("trial.yaml");
            files::write(&path, self.pipeline(round.iter().map(|(repair, patient)| (&**patient, repair)))?)?;
            let input = Input { pipeline: path.to_string_lossy().into(), ..self.input.clone() };
            let setting = Setting::new(&input, self.registry, self.cancel.clone())?;
            let ids: HashSet<_> =
                round.iter().map(|(_, patient)| patient.case.file.result.id.clone()).collect();
            setting.run(&setting.plan_to_run(&setting.dataset()?, Some(&ids))?)?;
            self.cancel.check()?;

            for (repair, patient) in round {
                let Some(file) = RowFile::read(&places.output_dir, &patient.case.file.result.id)? else {
                    continue;
                };
                if file.result.ok {
                    patient.case.repair = Some(repair);
                    continue;
                }
                if goes_on {
                    patient.build_on(&repair, &finding(&file, places)?, &log(&file, &places.output_dir));
                }
                patient.case.tried.push((repair, format!("{}: {}", file.result.status, file.result.cause)));
            }
        }
        Ok(())
    }
}

impl Patient<'_> {
    /// One more missing package or program is progress. Any other new fault may be the repair's own doing, so
    /// it waits until the other repairs have been tried.
    fn build_on(&mut self, repair: &Repair, finding: &Finding, log: &str) {
        let fault = (finding.cause, finding.subject.clone());
        if self.seen.contains(&fault) {
            return;
        }
        self.seen.push(fault);
        for next in Repair::candidates(finding, &self.setup, log).iter().map(|next| repair.and(next)) {
            match finding.cause {
                _ if self.queue.contains(&next)
                    || self.case.tried.iter().any(|(tried, _)| *tried == next)
                    || next == *repair => {}
                Cause::MissingModule | Cause::MissingSystemTool => self.queue.push_front(next),
                _ => self.queue.push_back(next),
            }
        }
    }
}
