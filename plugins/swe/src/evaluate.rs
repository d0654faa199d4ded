//! The step `evaluate`: a row's verdict, from runs with the fix and without it.

use std::num::NonZeroU32;
use std::time::Duration;

use prebake_api::{Context, Description, Explain, Failure, Host, Outputs, Result, Step, fail, process};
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
        let rules = params.rules.unwrap_or_default();
        let stage =
            Stage { log: context.log(), trees: context.trees(), open: &|| context.sandbox(false, &[]) };
        let trial = Trial { exam: &params, rules, stage: &stage };
        let repeats = 0..params.repeat.map_or(1, NonZeroU32::get);

        let fixed = repeats.clone().map(|_| {
            let run = trial.run(params.fix())??;
            context.attach("out", run.output.as_bytes())?;
            run.grade.explain("the tests")
        });
        let fixed: Vec<Grade> = fixed.collect::<Result<_>>()?;
        let (status, cause, shown) = match fixed.iter().find(|grade| !grade.resolved()) {
            Some(grade) if fixed.iter().any(Grade::resolved) => {
                ("flaky", format!("with the fix, in some runs only: {}", grade.cause()), grade)
            }
            Some(grade) => ("failed", grade.cause(), grade),
            None => {
                // A bug that makes the tests hang is a bug like any other.
                let unfixed = repeats.map(|_| Ok(trial.run(Edit::None)??.grade.ok()));
                let (status, cause) = judge_unfixed(&unfixed.collect::<Result<Vec<_>>>()?, context);
                (status, cause.into(), &fixed[0])
            }
        };
        context.log().write(format!("{status}: {cause}").trim_end_matches([':', ' ']));
        let [f2p, p2p] = shown.rates();
        context.attach("tests", &serde_json::to_vec(shown)?)?;
        let outputs = [
            ("status", status.into()),
            ("cause", cause.into()),
            ("f2p", f2p.into()),
            ("p2p", p2p.into()),
            ("rules", json!(rules)),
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

fn judge_unfixed(runs: &[Option<Grade>], context: &dyn Context) -> (&'static str, &'static str) {
    match runs.iter().flatten().filter(|grade| grade.resolved()).count() {
        0 => {
            if let Some(needless) = runs
                .iter()
                .flatten()
                .map(|grade| &grade.fail_to_pass.passed)
                .find(|passed| !passed.is_empty())
            {
                context.log().note(format_args!(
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
