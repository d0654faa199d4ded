//! `prebake grade`.

mod grader;
mod results;
mod submissions;

use std::path::Path;

use prebake_api::{Host, Registry};
use prebake_core::{Diagnostic, Plan};
use prebake_grading::{Options, Report, Summary};
use prebake_util::files;

use self::grader::Grader;
use self::results::Results;
use self::submissions::Submissions;
use super::{Setting, without_archives};
use crate::app::cluster::{self, Part};
use crate::args::GradeArgs;
use crate::{NOT_ALL_PASSED, Outcome, counted, eprint_line, print_line, signals};

/// The rows' own results go here, where they cannot replace a `preds.json` that is being graded.
const ENVIRONMENTS: &str = ".environments";

pub fn main(args: &GradeArgs, registry: &Registry) -> Outcome {
    let output_dir = &args.input.places.output_dir;
    let submissions = &Submissions::read(args)?;
    let mut input = without_archives(args.input.clone(), registry)?;
    input.places.output_dir = output_dir.join(ENVIRONMENTS);
    let mut setting = Setting::new(&input, registry, signals::cancel()?)?;
    let dataset = setting.dataset()?;
    let is_logs = matches!(submissions, Submissions::Logs(_));
    setting.host = Host { offline: setting.host.offline || is_logs, ..setting.host };
    let cancel = &setting.host.cancel;

    let part = Part::open(&args.cluster, &setting.host.pins)?;
    let wanted = part.as_ref().map(|part| part.ids.clone()).or_else(|| submissions.wanted());
    let plan = setting.plan_to_run(&dataset, wanted.as_ref())?;
    let options = Options { rules: args.rules, strict: args.strict, compare: true, repeat: args.repeat };
    let results = Results { folder: output_dir };
    let grader = Grader { setting: &setting, plan: &plan, submissions, results, options };
    if let Some(part) = part {
        return grader.all(Some(&part)).map(|_| 0);
    }
    check_ids(&plan, submissions)?;
    if plan.row_ids().len() > 0 {
        grader.spec(0)?;
    }
    let passed_over = plan.passed_over.iter().map(String::as_str).filter(|id| submissions.has(id));
    grader.results.check_overwrites(plan.row_ids().chain(passed_over), !is_logs)?;

    let mut graded = if args.cluster.executor.is_none() {
        grader.all(None)?
    } else {
        let pins = &setting.host.pins;
        cluster::Job {
            plan: &plan,
            input: &args.input,
            args: &args.cluster,
            skips_settled: false,
            pins,
            cancel,
        }
        .run(&mut || Ok(()))?;
        cancel.check()?;
        let lost = || Report::broken("its part of the cluster job wrote no report");
        plan.row_ids().map(|id| (id, grader.written(id).unwrap_or_else(lost))).collect()
    };

    // Other shards write to the same folder, and the last to end sums up all of them.
    let _lock = files::lock(&output_dir.join(".lock"), cancel)?;
    let mut summary = Summary::default();
    for id in &plan.passed_over {
        if let Some(prediction) = submissions.prediction(id).filter(|prediction| prediction.is_empty()) {
            let report = Report::empty(prediction);
            grader.results.write_report(id, &report)?;
            graded.push((id, report));
        } else if let Some(report) = grader.written(id) {
            graded.push((id, report));
        } else {
            summary.add_incomplete([id.clone()]);
        }
    }
    for (id, report) in &graded {
        summary.add(id, report);
    }
    grader.results.write_summary(&summary)?;
    show(&graded, &summary, &grader.results.summary_path());
    match graded.iter().filter(|(_, report)| report.is_broken()).count() {
        0 => Ok(0),
        count => {
            eprint_line(format_args!(
                "error: {} could not be judged, so the score is incomplete",
                counted(count, "row")
            ));
            Ok(NOT_ALL_PASSED)
        }
    }
}

/// Warns of submissions that name no selected row, and fails if all are such.
fn check_ids(plan: &Plan<'_>, submissions: &Submissions) -> Result<(), Diagnostic> {
    let Some(given) = submissions.count() else { return Ok(()) };
    let known = plan.row_ids().len() + plan.passed_over.iter().filter(|id| submissions.has(id)).count();
    if known == 0 {
        return Err(Diagnostic::new(format!("none of the {given} ids to grade is among the selected rows")));
    } else if given > known {
        eprint_line(format_args!(
            "warning: {} of the ids to grade are not among the selected rows",
            given - known
        ));
    }
    Ok(())
}

fn show(graded: &[(&str, Report)], summary: &Summary, path: &Path) {
    for (id, report) in graded {
        if report.outcome() == "error" {
            print_line(format_args!("error {id}: {}", report.cause));
        }
        for flag in &report.flags {
            print_line(format_args!("flagged {id}: {flag}"));
        }
    }
    let lists = [
        "resolved",
        "unresolved",
        "empty_patch",
        "error",
        "infra_failure",
        "flagged",
        "flaky",
        "strict_differs",
    ];
    let counts = lists.into_iter().filter(|list| *list == "resolved" || summary.count(list) > 0);
    let counts: Vec<_> = counts.map(|list| format!("{} {list}", summary.count(list))).collect();
    print_line(format_args!(
        "{} graded: {}\nsee {}",
        counted(graded.len(), "row"),
        counts.join(", "),
        path.display()
    ));
}
