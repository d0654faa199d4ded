//! The step `evaluate`: a row's verdict, from runs with the fix and without it.

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::time::Duration;

use prebake_api::{Context, Description, Explain, Failure, Host, Outputs, Result, Step, fail, process};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::grade::{Expected, Grade, sample};
use crate::parse::Parser;
use crate::parse::custom::Pattern;
use crate::select::Select;
use crate::trial::{Fix, Reader, Trial};

pub(crate) struct Evaluate;

/// Runs the tests offline, with the fix and without it.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Params {
    /// The fix.
    patch: String,
    /// `patch` is the bug, which the checkout holds, so the fix is its reverse.
    #[serde(default)]
    reverse: bool,
    /// Adds or changes tests, in both runs.
    test_patch: Option<String>,
    /// The tests that the fix makes pass.
    fail_to_pass: Vec<String>,
    /// The tests that it must not break.
    pass_to_pass: Vec<String>,
    /// Runs the tests. The files to test go where it says `"$@"`, or else at its end.
    #[schemars(extend("x-script" = true))]
    command: String,
    /// Which files to test.
    #[serde(default)]
    select: Select,
    /// SWE-bench's name for the log parser. The default is `pytest`.
    parser: Option<String>,
    /// In place of `parser`: a regular expression with the groups `name` and `status`.
    pattern: Option<String>,
    /// What the words in `status` mean, such as `{"✓": passed}`. Usual ones, such as `ok` and `FAIL`, are known.
    #[serde(default)]
    statuses: BTreeMap<String, String>,
    /// In place of `parser`: the JUnit XML file that `command` writes.
    #[schemars(extend("x-script" = true))]
    junit: Option<String>,
    /// Seconds for one run of the tests. The default is 1800.
    #[schemars(extend("x-unkeyed" = true))]
    limit: Option<u64>,
    /// How often to run the tests each way. The default is once.
    repeat: Option<NonZeroU32>,
}

impl Params {
    fn reader(&self) -> Result<Reader> {
        match (&self.pattern, &self.junit) {
            (Some(_), Some(_)) => fail!("it takes `pattern` or `junit`, not both"),
            (Some(pattern), None) => Pattern::new(pattern, &self.statuses).map(Reader::Pattern),
            (None, Some(report)) => Ok(Reader::Junit(report.clone())),
            (None, None) => {
                self.parser.as_deref().map_or(Ok(Parser::Plain), Parser::named).map(Reader::Named)
            }
        }
    }
}

impl Step for Evaluate {
    type Params = Params;

    fn describe(&self) -> Description {
        Description {
            outputs: &["status", "cause", "f2p", "p2p"],
            sandboxed: true,
            timeout: Duration::from_secs(3 * 3600),
            ..Description::new("evaluate", 1)
        }
    }

    fn pin(&self, params: &mut Params, _: &Host) -> Result<()> {
        params.repeat.take_if(|count| count.get() == 1);
        for text in [&mut params.test_patch, &mut params.parser] {
            text.take_if(|text| text.is_empty());
        }
        params.reader().map(drop)
    }

    fn run(&self, params: Params, context: &mut dyn Context) -> Result<Outputs> {
        if !context.trees().values().any(|tree| tree.mount.workdir) {
            fail!("it has no checkout: `fetch-repo` must be among what it needs");
        }
        let test_patch = params.test_patch.as_deref().unwrap_or_default();
        let expected = Expected { fail_to_pass: &params.fail_to_pass, pass_to_pass: &params.pass_to_pass };
        let arguments = params.select.arguments(test_patch, expected);
        let trial = Trial {
            test_patch,
            command: &params.command,
            arguments,
            reader: params.reader()?,
            expected,
            limit: Duration::from_secs(params.limit.unwrap_or(1800)),
        };
        let fix = Fix { patch: &params.patch, reverse: params.reverse };
        let repeats = 0..params.repeat.map_or(1, NonZeroU32::get);

        let fixed = repeats.clone().map(|_| trial.run(Some(fix), context)?.explain("the tests"));
        let fixed: Vec<Grade> = fixed.collect::<Result<_>>()?;
        let (status, cause, shown) = match fixed.iter().find(|grade| !grade.resolved()) {
            Some(grade) if fixed.iter().any(Grade::resolved) => {
                ("flaky", format!("with the fix, in some runs only: {}", grade.cause()), grade)
            }
            Some(grade) => ("failed", grade.cause(), grade),
            None => {
                // A bug that makes the tests hang is a bug like any other.
                let unfixed = repeats.map(|_| Ok(trial.run(None, context)?.ok()));
                let (status, cause) = judge_unfixed(&unfixed.collect::<Result<Vec<_>>>()?, context);
                (status, cause.into(), &fixed[0])
            }
        };
        context.log().write(format!("{status}: {cause}").trim_end_matches([':', ' ']));
        let [f2p, p2p] = shown.rates();
        let outputs =
            [("status", status.into()), ("cause", cause.into()), ("f2p", f2p.into()), ("p2p", p2p.into())];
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
