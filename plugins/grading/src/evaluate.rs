//! The step `evaluate`: a row's verdict, from runs with the fix and without it.

use std::num::NonZeroU32;
use std::time::Duration;

use prebake_api::{Context, Description, Explain, Failure, Host, Log, Outputs, Result, Step, fail, process};
use serde_json::json;

use crate::exam::Exam;
use crate::grade::{Grade, Rules, sample};
use crate::host;
use crate::trial::{Edit, Stage, Trial};

pub(crate) struct Evaluate;

impl Step for Evaluate {
    type Params = Exam;

    fn describe(&self) -> Description {
        Description {
            outputs: &["status", "cause", "f2p", "p2p", "rules", "host"],
            sandboxed: true,
            timeout: Duration::from_secs(3 * 3600),
            ..Description::new("evaluate", 2)
        }
    }

    fn pin(&self, params: &mut Exam, _: &Host) -> Result<()> {
        params.repeat.take_if(|count| count.get() == 1);
        params.rules.take_if(|rules| *rules == Rules::default());
        for text in [&mut params.test_patch, &mut params.parser] {
            text.take_if(|text| text.is_empty());
        }
        params.reader().map(drop)
    }

    fn run(&self, params: Exam, context: &mut dyn Context) -> Result<Outputs> {
        if !context.trees().values().any(|tree| tree.mount.workdir) {
            fail!("it has no checkout: `fetch-repo` must be among what it needs");
        }
        context.attach(Exam::ATTACHMENT, &params.packed()?)?;
        let stage =
            Stage { log: context.log(), trees: context.trees(), open: &|| context.sandbox(false, &[]) };
        let (status, cause, shown) =
            params.judge(&stage, &|output| context.attach("out", output.as_bytes()))?;
        context.log().write(format!("{status}: {cause}").trim_end_matches([':', ' ']));
        let [f2p, p2p] = shown.rates();
        context.attach("tests", &serde_json::to_vec(&shown)?)?;
        let outputs = [
            ("status", status.into()),
            ("cause", cause.into()),
            ("f2p", f2p.into()),
            ("p2p", p2p.into()),
            ("rules", json!(params.rules.unwrap_or_default())),
            ("host", host::facts()),
        ];
        Ok(outputs.into_iter().map(|(name, value)| (name.to_owned(), value)).collect())
    }

    fn examine(&self, _: &Host) -> Vec<(&'static str, Result<String>)> {
        let bash = process::which("bash")
            .ok_or_else(|| Failure::new("it is not on the PATH, and all scripts need it"));
        let patch = process::which("patch")
            .map_or("absent, so patches must apply without fuzz".into(), |path| path.display().to_string());
        vec![("bash", bash.map(|path| path.display().to_string())), ("patch", Ok(patch))]
    }
}

impl Exam {
    /// The row's status, its cause, and the grade that shows it. `keep` gets the output of each run with the fix.
    pub fn judge(
        &self,
        stage: &Stage<'_>,
        keep: &dyn Fn(&str) -> Result<()>,
    ) -> Result<(&'static str, String, Grade)> {
        let trial = Trial { exam: self, rules: self.rules.unwrap_or_default(), stage };
        let repeats = 0..self.repeat.map_or(1, NonZeroU32::get);
        // That is how a host ends a process when it is out of memory, which may be another's doing.
        let run = |edit| match trial.run(edit)?? {
            run if run.was_killed => trial.run(edit)?,
            run => Ok(run),
        };
        let fixed = repeats.clone().map(|_| {
            let run = run(self.fix())?;
            keep(&run.output)?;
            if run.was_killed {
                fail!("the tests were killed twice, as when a host is out of memory");
            }
            run.grade.explain("the tests")
        });
        let mut fixed: Vec<Grade> = fixed.collect::<Result<_>>()?;
        let at = fixed.iter().position(|grade| !grade.resolved());
        let (is_mixed, shown) = (fixed.iter().any(Grade::resolved), fixed.swap_remove(at.unwrap_or(0)));
        let (status, cause) = match at {
            Some(_) if is_mixed => ("flaky", format!("with the fix, in some runs only: {}", shown.cause())),
            Some(_) => ("failed", shown.cause()),
            None => {
                // A bug that makes the tests hang is a bug like any other.
                let unfixed = repeats.map(|_| Ok(run(Edit::None)?.grade.ok()));
                let (status, cause) = judge_unfixed(&unfixed.collect::<Result<Vec<_>>>()?, stage.log);
                (status, cause.into())
            }
        };
        Ok((status, cause, shown))
    }
}

fn judge_unfixed(runs: &[Option<Grade>], log: &Log) -> (&'static str, &'static str) {
    match runs.iter().flatten().filter(|grade| grade.resolved()).count() {
        0 => {
            if let Some(needless) = runs
                .iter()
                .flatten()
                .map(|grade| &grade.fail_to_pass.passed)
                .find(|passed| !passed.is_empty())
            {
                log.note(format_args!(
                    "{} of FAIL_TO_PASS pass without the fix ({})",
                    needless.len(),
                    sample(needless)
                ));
            }
            ("passed", "")
        }
        count if count == runs.len() => ("vacuous", "the listed tests pass without the fix too"),
        _ => ("flaky", "without the fix, the listed tests pass in some runs only"),
    }
}
