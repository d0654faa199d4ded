//! `prebake grade`.

mod submissions;

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

use prebake_api::{Explain, FailureKind, Host, Log, Registry, Result, RowResult, fail, files};
use prebake_core::{Diagnostic, Engine, Plan, RowFile};
use prebake_grading::{Exam, Graded, Options, Prediction, Report, Summary};
use rayon::prelude::*;
use serde_json::json;

use self::submissions::Submissions;
use super::{Setting, without_archives};
use crate::args::{self, GradeArgs};
use crate::cluster::{self, Part};
use crate::live::grading::Sitting;
use crate::{Outcome, Stop, counted, say, signals, tell};

/// The rows' own results go here, where they cannot replace a `preds.json` that is being graded.
const ENVIRONMENTS: &str = ".environments";

struct Grader<'a> {
    setting: &'a Setting<'a>,
    plan: &'a Plan<'a>,
    output_dir: &'a Path,
    options: Options,
}

pub fn main(args: &GradeArgs, registry: &Registry) -> Outcome {
    let output_dir = &args.input.places.output_dir;
    let submissions = Submissions::read(args)?;
    let mut input = without_archives(args.input.clone(), registry)?;
    input.places.output_dir = output_dir.join(ENVIRONMENTS);
    let mut setting = Setting::new(&input, registry, signals::watch()?)?;
    let dataset = setting.dataset()?;
    let is_logs = matches!(submissions, Submissions::Logs(_));
    setting.host = Host { offline: setting.host.offline || is_logs, ..setting.host };

    let part = Part::open(&args.cluster)?;
    let wanted = part.as_ref().map(|part| part.ids.clone()).or_else(|| submissions.wanted());
    let plan = setting.plan_to_run(&dataset, wanted.as_ref())?;
    let options = Options { rules: args.rules, strict: args.strict, repeat: args.repeat.get() };
    let grader = Grader { setting: &setting, plan: &plan, output_dir, options };
    if let Some(part) = part {
        return grader.all(&submissions, Some(&part)).map(|_| 0);
    }

    let is_given = |id: &&String| submissions.has(id);
    match (submissions.count(), plan.row_ids().len() + plan.passed_over.iter().filter(is_given).count()) {
        (Some(given), 0) => {
            return Err(Diagnostic::new(format!(
                "none of the {given} ids to grade is among the selected rows"
            ))
            .into());
        }
        (Some(given), known) if given > known => tell(format_args!(
            "warning: {} of the ids to grade are not among the selected rows",
            given - known
        )),
        _ => {}
    }
    let mut graded = match args.cluster.executor {
        None => grader.all(&submissions, None)?,
        Some(_) => {
            let (input, watch) = (&args.input, &setting.host.watch);
            plan.row_ids().take(1).try_for_each(|_| grader.exam(0).map(drop))?;
            cluster::Job { plan: &plan, input, args: &args.cluster, skips_settled: false, watch }
                .run(&mut || Ok(()))?;
            watch.check()?;
            plan.row_ids().filter_map(|id| Some((id, grader.written(id)?))).collect()
        }
    };

    // Other shards write to the same folder, and the last to end sums up all of them.
    let (mut summary, _lock) =
        (Summary::default(), files::lock(&output_dir.join(".lock"), &setting.host.watch)?);
    for id in &plan.passed_over {
        let report = match submissions.prediction(id).filter(|prediction| prediction.is_empty()) {
            Some(prediction) => Some(Report::empty(prediction))
                .map(|report| grader.write(id, &report).map(|()| report))
                .transpose()?,
            None => submissions.has(id).then(|| grader.written(id)).flatten(),
        };
        match report {
            Some(report) => graded.push((id, report)),
            None => summary.add_incomplete([id.clone()]),
        }
    }
    graded.iter().for_each(|(id, report)| summary.add(id, report));
    let path = output_dir.join("summary.json");
    files::write(&path, format!("{:#}\n", summary.to_json()))?;
    show(&graded, &summary, &path);
    Ok(0)
}

fn show(graded: &[(&str, Report)], summary: &Summary, path: &Path) {
    for (id, report) in graded {
        if report.outcome() == "error" {
            say(format_args!("error {id}: {}", report.cause));
        }
        report.flags.iter().for_each(|flag| say(format_args!("flagged {id}: {flag}")));
    }
    let lists = ["resolved", "unresolved", "empty_patch", "error", "infra_failure", "flagged", "flaky"];
    let counts = lists.into_iter().filter(|list| *list == "resolved" || summary.count(list) > 0);
    let counts: Vec<_> = counts.map(|list| format!("{} {list}", summary.count(list))).collect();
    say(format_args!(
        "{} graded: {}\nsee {}",
        counted(graded.len(), "row"),
        counts.join(", "),
        path.display()
    ));
}

impl<'a> Grader<'a> {
    /// Builds and grades the plan's rows, and writes their reports.
    fn all(&self, submissions: &Submissions, part: Option<&Part>) -> Result<Vec<(&'a str, Report)>, Stop> {
        let (ids, is_logs): (Vec<_>, _) =
            (self.plan.row_ids().collect(), matches!(submissions, Submissions::Logs(_)));
        if !ids.is_empty() {
            self.exam(0)?;
            match part {
                _ if is_logs => {}
                Some(_) => _ = self.setting.run_part(self.plan, &mut |_| ())?,
                None => _ = self.setting.run(self.plan)?,
            }
        }
        let grade = |(row, id): (usize, &'a str)| -> Result<_> {
            self.setting.host.watch.check()?;
            let report = match submissions {
                Submissions::Logs(logs) => self.log(row, &logs[id])?,
                _ => self.patch(row, id, submissions.prediction(id).unwrap_or(&Prediction::Gold))?,
            };
            self.write(id, &report)?;
            let (status, ok) = (report.outcome().to_owned(), report.outcome() != "error");
            if !is_logs {
                tell(format_args!("{id}: {status}"));
            }
            part.inspect(|part| {
                part.report(&RowResult { id: id.into(), status, ok, cause: String::new(), log: None })
            });
            Ok((id, report))
        };
        let pool = args::pool(self.setting.input.jobs)?;
        Ok(pool
            .install(|| ids.into_par_iter().enumerate().with_max_len(1).map(grade).collect::<Result<_>>())?)
    }

    /// What the row's `report.json` holds, if it has one.
    fn written(&self, id: &str) -> Option<Report> {
        let bytes = std::fs::read(self.output_dir.join(id).join("report.json")).ok()?;
        serde_json::from_slice::<BTreeMap<String, Report>>(&bytes).ok()?.remove(id)
    }

    /// The row's step of the kind `evaluate`. Of several, the one with just that name, or else the last.
    fn exam(&self, row: usize) -> Result<(&str, Exam)> {
        let mut steps = self.plan.params(row, "evaluate", &self.setting.store)?;
        steps.sort_by_key(|(name, _)| *name == "evaluate");
        let Some((name, params)) = steps.pop() else {
            fail!("grading takes the pipeline's `evaluate` step, and it has none that is turned on")
        };
        Ok((name, serde_json::from_value(params.into())?))
    }

    fn write(&self, id: &str, report: &Report) -> Result<()> {
        files::write(
            &self.output_dir.join(id).join("report.json"),
            serde_json::to_vec_pretty(&BTreeMap::from([(id, report)]))?,
        )
    }

    fn log(&self, row: usize, path: &Path) -> Result<Report> {
        let mut bytes = std::fs::read(path).explain(path.display())?;
        if path.extension().is_some_and(|extension| extension == "gz") {
            let packed = std::mem::take(&mut bytes);
            let mut reader = flate2::read::MultiGzDecoder::new(&packed[..]).take(1 << 30);
            reader.read_to_end(&mut bytes).explain(path.display())?;
        }
        let text = String::from_utf8_lossy(&bytes);
        let graded = match self.plan.doom(row, "refuse") {
            Some(refusal) => Err(refusal.clone()),
            None => self.exam(row)?.1.grade_log(text.trim_start_matches('\u{feff}'), self.options),
        };
        Ok(graded.unwrap_or_else(|failure| Report::broken(failure.summary())))
    }

    fn patch(&self, row: usize, id: &str, prediction: &Prediction) -> Result<Report> {
        let (store, dir) = (&self.setting.store, self.output_dir.join(id));
        let Some(file) = RowFile::read(&self.setting.input.places.output_dir, id)? else {
            fail!("`{id}` has not been run")
        };
        let (name, exam) = self.exam(row)?;
        let steps = file.steps(store);
        let judged = steps.iter().find(|step| step.name == name);
        let ingredients = json!([
            judged.map(|step| (step.key, step.span.began)),
            prediction.patch(),
            format!("{:?}", self.options),
            env!("CARGO_PKG_VERSION")
        ]);
        let fingerprint = Some(blake3::hash(ingredients.to_string().as_bytes()).to_hex()[..32].to_owned());
        if let Some(report) =
            self.written(id).filter(|report| report.fingerprint == fingerprint && report.outcome() != "error")
        {
            return Ok(report);
        }

        files::write(&dir.join("patch.diff"), prediction.patch().unwrap_or_default())?;
        let log = Log::to_file(std::fs::File::create(dir.join("run_instance.log"))?);
        let engine = Engine { backend: self.setting.pipeline.backend_for(name), ..self.setting.engine() };
        let graded = self.setting.engine().image(&file).and_then(|image| {
            Sitting { engine, row: &file, image: &image, exam: &exam, judged }.grade(
                prediction,
                self.options,
                &log,
            )
        });
        let Graded { mut report, output } = match graded {
            Err(failure) if failure.kind == FailureKind::Interrupted => return Err(failure),
            Err(failure) => Graded { report: Report::broken(failure.summary()), output: String::new() },
            Ok(graded) => graded,
        };
        files::write(&dir.join("test_output.txt"), output)?;
        report.fingerprint = fingerprint;
        Ok(report)
    }
}
