//! Grading what models made: their patches, or the logs of tests that have run elsewhere.

mod logs;
mod predictions;
mod report;
mod signs;

use prebake_api::Result;

pub use self::predictions::{Prediction, Predictions};
use self::report::Ending;
pub use self::report::{Report, Summary};
use crate::exam::Exam;
use crate::grade::{Grade, Rules};
use crate::mend::Mended;
use crate::trial::{Edit, Run, Stage, Trial};

#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// In place of the pipeline's.
    pub rules: Option<Rules>,
    /// Refuse a grade that shows signs of being gamed.
    pub strict: bool,
    pub repeat: u32,
}

/// How the row's own fix fared in the same environment.
pub struct Baseline<'a> {
    pub status: &'a str,
    pub cause: &'a str,
    pub grade: Option<Grade>,
}

/// A prediction's report, and the output of the run that decided it.
pub struct Graded {
    pub report: Report,
    pub output: String,
}

impl Exam {
    fn rules_with(&self, options: Options) -> Rules {
        options.rules.or(self.rules).unwrap_or_default()
    }

    /// An error is a fault of the environment, never of the patch.
    pub fn grade_patch(
        &self,
        prediction: &Prediction,
        baseline: &Baseline<'_>,
        stage: &Stage<'_>,
        options: Options,
    ) -> Result<Graded> {
        let rules = self.rules_with(options);
        let mended = Mended::new(prediction.patch().unwrap_or_default());
        let hooks = signs::hooks(&mended, self);
        let edit = match prediction {
            Prediction::Gold => self.fix(),
            _ => Edit::Prediction { patch: &mended, undo: if options.strict { &hooks } else { &[] } },
        };
        let trial = Trial { exam: self, rules, stage };
        let mut runs = Vec::new();
        for _ in 0..options.repeat {
            let (mut report, output) = match trial.run(edit)? {
                Ok(Run { output, grade: Ok(grade), .. }) => {
                    (Report::of(&grade, baseline.grade.as_ref(), rules, options.strict), output)
                }
                Ok(Run { output, grade: Err(timeout), .. }) => (
                    Report::error(&format!("the tests: {timeout}")).because("tests_timed_out", false),
                    output,
                ),
                Err(refusal) => {
                    let report = Report { notes: mended.notes, ..Report::error(refusal.summary()) };
                    return Ok(Graded { report, output: String::new() });
                }
            };
            report.flag_hooks(&hooks, options.strict);
            runs.push(Graded { report, output });
        }
        let resolved = runs.iter().filter(|run| run.report.resolved).count();
        let decisive = runs.iter().position(|run| !run.report.resolved).unwrap_or(0);
        let Graded { mut report, output } = runs.swap_remove(decisive);
        report.flaky = resolved > 0 && !report.resolved;
        report.notes.extend(mended.notes);
        report.host = Some(crate::host::facts());
        match baseline.status {
            "passed" if !report.patch_successfully_applied && report.ending == Ending::Completed => {
                report = logs::classified(report, &output);
            }
            "passed" => {}
            "vacuous" => _ = report.notes.insert("the listed tests pass with no patch at all".into()),
            _ if report.resolved => {}
            status => {
                let cause =
                    format!("the row's own fix does not pass here, but is {status}: {}", baseline.cause);
                report = Report { cause, ending: Ending::Error, ..report }.because(report::BROKEN, true);
            }
        }
        Ok(Graded { report, output })
    }
}
