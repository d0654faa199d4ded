//! The step `evaluate`: a row's verdict, from runs with the fix and without it.

use std::time::Duration;

use prebake_api::{Context, Description, Failure, Host, Outputs, Result, Step, fail};
use prebake_util::process;
use serde_json::json;

use crate::grade::Rules;
use crate::run::Task;
use crate::spec::TestSpec;
use crate::validate::{Validated, validate};

pub(crate) struct Evaluate;

impl Step for Evaluate {
    type Params = TestSpec;

    fn describe(&self) -> Description {
        Description {
            outputs: &["status", "cause", "f2p", "p2p", "rules", "host"],
            sandboxed: true,
            validates: true,
            timeout: Duration::from_secs(3 * 3600),
            ..Description::new("evaluate", 3)
        }
    }

    fn pin(&self, params: &mut TestSpec, _: &Host) -> Result<()> {
        params.repeat.take_if(|count| count.get() == 1);
        params.rules.take_if(|rules| *rules == Rules::default());
        for text in [&mut params.test_patch, &mut params.parser] {
            text.take_if(|text| text.is_empty());
        }
        params.limit.take_if(|seconds| *seconds == TestSpec::DEFAULT_LIMIT);
        params.check()
    }

    fn run(&self, params: TestSpec, context: &mut dyn Context) -> Result<Outputs> {
        if !context.trees().values().any(|tree| tree.mount.workdir) {
            fail!("it has no checkout: `fetch-repo` must be among what it needs");
        }
        let saved: TestSpec = serde_json::from_value(context.masked(serde_json::to_value(&params)?))?;
        context.attach(TestSpec::ATTACHMENT, &saved.packed()?)?;
        let open = || context.sandbox(false, &[]);
        let task = Task {
            spec: &params,
            trees: context.trees(),
            open: &open,
            log: context.log(),
            cancel: context.cancel(),
        };
        let Validated { status, cause, grade, host } =
            validate(&task, &|output| context.attach("out", output.as_bytes()))?;
        if host["network"] == true {
            context.log().note("the tests ran with the network on");
        }
        context.log().write(format!("{}: {cause}", status.name()).trim_end_matches([':', ' ']));
        let [f2p, p2p] = grade.rates();
        context.attach(TestSpec::GRADE_ATTACHMENT, &serde_json::to_vec(&grade)?)?;
        let outputs = [
            ("status", status.name().into()),
            ("cause", cause.into()),
            ("f2p", f2p.into()),
            ("p2p", p2p.into()),
            ("rules", json!(params.rules())),
            ("host", host),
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
