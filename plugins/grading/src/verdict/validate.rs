//! Checks that a row (one task of the dataset) is usable, whether or not it comes with lists of tests.

use prebake_api::Result;

use super::check_lists::{ValidationResult, check_lists};
use super::compute_lists::compute_lists;
use crate::run::TestEnv;

/// Validates a row. `save_output` gets the test output of each run with the fix, which is the dataset's own solution.
/// Returns an error if such a run does not finish.
pub fn validate(
    test_env: &TestEnv<'_>,
    save_output: &dyn Fn(&str) -> Result<()>,
) -> Result<ValidationResult> {
    if test_env.spec.computes_lists() {
        compute_lists(test_env, save_output)
    } else {
        check_lists(test_env, save_output)
    }
}
