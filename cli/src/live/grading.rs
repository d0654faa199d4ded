//! Grading a patch for a row that has been run, always in fresh sandboxes.

use prebake_api::{Explain, FailureKind, Host, Log, Registry, Result, fail};
use prebake_core::{Engine, Image, RowFile, StepRun};
use prebake_grading::{Baseline, Exam, Graded, Options, Prediction, Report, Stage};

use super::Origin;

/// A row's exam, and where it is taken.
pub struct Sitting<'a> {
    pub engine: Engine<'a>,
    pub row: &'a RowFile,
    pub image: &'a Image,
    pub exam: &'a Exam,
    /// The step in which the row's own fix took it.
    pub judged: Option<&'a StepRun<'a>>,
}

impl Sitting<'_> {
    /// An error is a fault of the environment, never of the patch.
    pub fn grade(&self, prediction: &Prediction, options: Options, log: &Log) -> Result<Graded> {
        let tests = self.judged.and_then(|step| std::fs::read(step.log.with_extension("tests")).ok());
        let (status, cause) = (&self.row.result.status, &self.row.result.cause);
        let baseline =
            Baseline { status, cause, grade: tests.and_then(|bytes| serde_json::from_slice(&bytes).ok()) };
        let open = || self.engine.open_logged(self.image, false, log);
        let stage = Stage { log, trees: self.image.trees(), open: &open };
        match self.exam.grade_patch(prediction, &baseline, &stage, options) {
            Err(failure) if failure.kind == FailureKind::Quota && status == "passed" => {
                Ok(Graded { report: Report::error(failure.summary()), output: String::new() })
            }
            graded => graded,
        }
    }
}

impl Origin {
    /// The row, its image as it was built, and the exam that its `evaluate` step left in the store, so no dataset is read.
    fn exam(&self) -> Result<(&RowFile, &Image, StepRun<'_>, Exam)> {
        let Some((row, image)) = self.row.as_deref() else { fail!("only a row's sandbox can be graded") };
        let mut steps = row.steps(&self.store);
        steps.retain(|step| step.log.with_extension(Exam::ATTACHMENT).is_file());
        steps.sort_by_key(|step| step.name == "evaluate");
        let Some(judged) = steps.pop() else {
            fail!("`{}` has not been evaluated, so there is nothing to grade it by", row.result.id)
        };
        let file = judged.log.with_extension(Exam::ATTACHMENT);
        let exam = Exam::unpacked(&fs_err::read(&file)?).explain(file.display())?;
        Ok((row, image, judged, exam))
    }

    /// The status that the row's tests give it on this host, and its cause.
    pub fn validate(&self, registry: &Registry, host: &Host) -> Result<(&'static str, String)> {
        let ((_, image, _, exam), engine) = (self.exam()?, self.engine(registry, host));
        let stage = Stage { log: &Log::default(), trees: image.trees(), open: &|| engine.open(image, false) };
        exam.judge(&stage, &|_| Ok(())).map(|(status, cause, _)| (status, cause))
    }

    pub fn grade(&self, patch: String, options: Options, registry: &Registry, host: &Host) -> Result<Graded> {
        let (row, image, judged, exam) = self.exam()?;
        let prediction = Prediction::Patch(patch);
        if prediction.is_empty() {
            return Ok(Graded { report: Report::empty(&prediction), output: String::new() });
        }
        let sitting =
            Sitting { engine: self.engine(registry, host), row, image, exam: &exam, judged: Some(&judged) };
        let graded = sitting.grade(&prediction, options, &Log::default())?;
        if graded.report.is_broken() {
            fail!("the environment is broken: {}", graded.report.cause);
        }
        Ok(graded)
    }
}
