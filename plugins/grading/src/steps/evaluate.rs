//! The step `evaluate`, which validates a dataset row by running its tests both with and without the dataset's own
//! solution.

use std::time::Duration;

use prebake_api::{Context, Description, Failure, Host, Outputs, Result, Step, fail};
use prebake_util::process;
use serde_json::json;

use super::outputs::{TEST_OUTPUT_ATTACHMENT, TestOutputs};
use crate::run::{NETWORK_NOTE, TestEnv};
use crate::test_suite::{ComputedLists, TestSpec};
use crate::verdict::{ValidationResult, validate};

pub(super) struct Evaluate;

impl Step for Evaluate {
    type Params = TestSpec;

    fn describe(&self) -> Description {
        Description {
            // `f2p` and `p2p` are the pass rates of the dataset's FAIL_TO_PASS and PASS_TO_PASS tests.
            // `rules` is the version of the grading rules, and `host` describes the system that ran the tests.
            outputs: &["status", "cause", "f2p", "p2p", "rules", "host", "computed_lists"],
            sandboxed: true,
            validates: true,
            timeout: Duration::from_secs(3 * 3600),
            ..Description::new("evaluate", 4)
        }
    }

    /// Normalizes and checks the parameters, before the step's cache key is computed.
    fn pin(&self, spec: &mut TestSpec, _: &Host) -> Result<()> {
        spec.unset_defaults();
        spec.check()
    }

    fn run(&self, spec: TestSpec, context: &mut dyn Context) -> Result<Outputs> {
        if !context.trees().values().any(|tree| tree.mount.workdir) {
            fail!("it has no checkout: `fetch-repo` must be among what it needs");
        }
        save_spec(&spec, context)?;

        let with_network = false;
        let start_sandbox = || context.sandbox(with_network, &[]);
        let test_env = TestEnv {
            spec: &spec,
            trees: context.trees(),
            start_sandbox: &start_sandbox,
            log: context.log(),
            cancel: context.cancel(),
        };
        let save_output = |output: &str| context.attach(TEST_OUTPUT_ATTACHMENT, output.as_bytes());
        let ValidationResult { status, cause, test_results, host, computed_lists, .. } =
            validate(&test_env, &save_output)?;
        if let Some(computed) = &computed_lists {
            save_spec(&spec.with_lists(&computed.lists), context)?;
            context.attach(ComputedLists::ATTACHMENT, &serde_json::to_vec_pretty(computed)?)?;
        }
        let tests_had_network = host.network;
        if tests_had_network {
            context.log().note(NETWORK_NOTE);
        }
        context.log().write(format!("{status}: {cause}").trim_end_matches([':', ' ']));
        context.attach(TestSpec::RESULTS_ATTACHMENT, &serde_json::to_vec(&test_results)?)?;

        let [fail_to_pass_rate, pass_to_pass_rate] = test_results.pass_rates();
        let test_outputs = TestOutputs {
            fail_to_pass_rate,
            pass_to_pass_rate,
            rules: Some(json!(spec.rules())),
            host: Some(json!(host)),
            computed_lists: computed_lists.is_some(),
        };
        let mut outputs = test_outputs.to_outputs()?;
        outputs.insert("status".into(), status.as_str().into());
        outputs.insert("cause".into(), cause.into());
        Ok(outputs)
    }

    /// Tells `prebake doctor` the paths of the programs that the step uses.
    fn check_host_tools(&self, _: &Host) -> Vec<(&'static str, Result<String>)> {
        let path_of = |program| process::which(program).map(|path| path.display().to_string());
        let bash =
            path_of("bash").ok_or_else(|| Failure::new("it is not on the PATH, and all scripts need it"));
        let patch = path_of("patch").unwrap_or("absent, so patches must apply without fuzz".into());
        vec![("bash", bash), ("patch", Ok(patch))]
    }
}

/// Saves the parameters in a file beside the step's log (an "attachment"), so that patches can be graded later without
/// the dataset.
fn save_spec(spec: &TestSpec, context: &dyn Context) -> Result<()> {
    let spec_without_secrets: TestSpec = serde_json::from_value(context.masked(serde_json::to_value(spec)?))?;
    context.attach(TestSpec::ATTACHMENT, &spec_without_secrets.to_attachment()?)
}
