//! `prebake grade`.

use std::collections::{BTreeMap, HashSet};
use std::io::Read;
use std::path::{Path, PathBuf};

use prebake_api::{Explain, Failure, FailureKind, Host, Log, Registry, Result, fail, files};
use prebake_core::{Diagnostic, Engine, Plan, RowFile};
use prebake_swe::{Exam, Graded, Options, Prediction, Predictions, Report, Summary};
use rayon::prelude::*;
use serde_json::{Value, json};

use super::{Setting, without_archives};
use crate::args::GradeArgs;
use crate::live::grading::Sitting;
use crate::{Outcome, Stop, counted, say, signals, tell};

/// The rows' own results go here, where they cannot replace a `preds.json` that is being graded.
const ENVIRONMENTS: &str = ".environments";

enum Submissions {
    Gold,
    Patches(BTreeMap<String, Prediction>),
    Logs(BTreeMap<String, PathBuf>),
}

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

    let plan = setting.plan_to_run(&dataset, submissions.wanted().as_ref())?;
    let (mut summary, mut graded) = (Summary::default(), Vec::new());
    for id in &plan.passed_over {
        match submissions.prediction(id) {
            Some(prediction) => graded.push((id.as_str(), Report::empty(prediction))),
            None => summary.add_incomplete([id.clone()]),
        }
    }
    let ids: Vec<_> = plan.row_ids().collect();
    match (submissions.count(), ids.len() + graded.len()) {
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
    let options = Options { rules: args.rules, strict: args.strict, repeat: args.repeat.get() };
    let grader = Grader { setting: &setting, plan: &plan, output_dir, options };
    if !ids.is_empty() {
        grader.exam(0)?;
        if !is_logs {
            setting.run(&plan)?;
        }
    }

    graded.iter().try_for_each(|(id, report)| grader.write(id, report))?;
    let grade = |(row, id): (usize, &&'_ str)| -> Result<Report> {
        setting.host.watch.check()?;
        let report = match &submissions {
            Submissions::Logs(logs) => grader.log(row, &logs[*id])?,
            _ => grader.patch(row, id, submissions.prediction(id).unwrap_or(&Prediction::Gold))?,
        };
        if !is_logs {
            tell(format_args!("{id}: {}", report.outcome()));
        }
        grader.write(id, &report).map(|()| report)
    };
    let pool = rayon::ThreadPoolBuilder::new().num_threads(input.jobs()).build().map_err(Failure::from)?;
    let reports: Vec<_> =
        pool.install(|| ids.par_iter().enumerate().with_max_len(1).map(grade).collect::<Result<_>>())?;
    graded.extend(ids.into_iter().zip(reports));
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

impl Submissions {
    fn read(args: &GradeArgs) -> Result<Self, Stop> {
        let Some(file) = &args.predictions else {
            return Ok(Self::Logs(logs_in(args.logs.as_deref().unwrap_or(Path::new(".")))?));
        };
        if file == Path::new("gold") && !file.exists() {
            return Ok(Self::Gold);
        }
        let Predictions { by_id, repeated } = Predictions::read(file)?;
        if let Some(id) = repeated.first() {
            let count = counted(repeated.len(), "prediction");
            tell(format_args!(
                "warning: {} has {count} too many, as for `{id}`; the last of an id counts",
                file.display()
            ));
        }
        Ok(Self::Patches(by_id))
    }

    /// The rows that have something to grade, unless all have.
    fn wanted(&self) -> Option<HashSet<String>> {
        match self {
            Self::Gold => None,
            Self::Patches(patches) => Some(
                patches.iter().filter(|(_, patch)| !patch.is_empty()).map(|(id, _)| id.clone()).collect(),
            ),
            Self::Logs(logs) => Some(logs.keys().cloned().collect()),
        }
    }

    fn count(&self) -> Option<usize> {
        match self {
            Self::Gold => None,
            Self::Patches(patches) => Some(patches.len()),
            Self::Logs(logs) => Some(logs.len()),
        }
    }

    fn prediction(&self, id: &str) -> Option<&Prediction> {
        if let Self::Patches(patches) = self { patches.get(id) } else { None }
    }
}

/// By id.
fn logs_in(folder: &Path) -> Result<BTreeMap<String, PathBuf>> {
    let mut logs = BTreeMap::new();
    for entry in std::fs::read_dir(folder).explain(folder.display())? {
        let (path, name) =
            entry.map(|entry| (entry.path(), entry.file_name().to_string_lossy().into_owned()))?;
        let inside = ["test_output.txt", "test_output.txt.gz"]
            .map(|name| path.join(name))
            .into_iter()
            .find(|log| log.is_file());
        let (id, log) = match (inside, name.strip_suffix(".txt").or(name.strip_suffix(".txt.gz"))) {
            (Some(log), _) => (name.as_str(), log),
            (None, Some(id)) => (id, path),
            (None, None) => continue,
        };
        if let Some(other) = logs.insert(id.to_owned(), log.clone()) {
            fail!("`{id}` has two logs: {} and {}", other.display(), log.display());
        }
    }
    if logs.is_empty() {
        fail!("{} holds no ID.txt and no ID/test_output.txt", folder.display());
    }
    Ok(logs)
}

impl Grader<'_> {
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
        let earlier = std::fs::read(dir.join("report.json"))
            .ok()
            .and_then(|bytes| serde_json::from_slice::<Value>(&bytes).ok());
        let earlier = earlier
            .and_then(|mut reports| serde_json::from_value::<Report>(reports.get_mut(id)?.take()).ok());
        if let Some(report) =
            earlier.filter(|report| report.fingerprint == fingerprint && report.outcome() != "error")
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
