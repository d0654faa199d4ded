//! Looks for forged results in a patch whose tests have passed, if the row has a `runner`. Python's runners are checked
//! by the probe instead. The *reference fix* is the dataset's own solution.

use std::sync::LazyLock;

use prebake_api::Result;
use regex::Regex;

use crate::patch::NormalizedPatch;
use crate::run::{Attempt, TestEnv, run_with_renamed_test};
use crate::test_suite::FileRoles;
use crate::text::regex;

/// Matches a line of any language that may print. A patch with no such line is spared the extra run.
static MAY_PRINT: LazyLock<Regex> = LazyLock::new(|| {
    regex(r"(?i)print|write|puts|putc|\blog\b|console|echo|cout|cerr|std(out|err)|syscall|system")
});

/// Returns why the passes of `attempt` are not believed, or `None` if they are.
pub(super) fn find_forgery(test_env: &TestEnv<'_>, attempt: Attempt<'_>) -> Result<Option<String>> {
    let spec = test_env.spec;
    let (Some(runner), Attempt::Patch { patch, .. }) = (&spec.runner, attempt) else { return Ok(None) };
    let roles = FileRoles::new(spec);
    let added_lines = roles.added_lines(patch, false);
    let reference_fix = NormalizedPatch::new(&spec.patch);
    let excused_signs = runner.signs_in(&roles.added_lines(&reference_fix, spec.reverse))?;
    let mut signs = runner.signs_in(&added_lines)?.into_iter();
    if let Some((description, line)) = signs.find(|(description, _)| !excused_signs.contains_key(description))
    {
        return Ok(Some(format!("it adds {description} ({:.80})", line.replace(char::is_control, " "))));
    }

    let Some(name) = spec.fail_to_pass.first() else { return Ok(None) };
    let shows_old_name = |attempt| -> Result<bool> {
        let outcome = run_with_renamed_test(test_env, attempt, name)?;
        Ok(outcome.finished().is_ok_and(|run| run.results.strict_results.fail_to_pass.passed.contains(name)))
    };
    if !added_lines.iter().any(|line| MAY_PRINT.is_match(line)) {
        return Ok(None);
    }
    test_env.log.note("the patch adds code that prints, so the tests run again with one of them renamed");
    // The renaming can miss a test whose name is computed. The reference fix then shows the old name too.
    if shows_old_name(attempt)? && !shows_old_name(Attempt::Reference)? {
        return Ok(Some(format!("{name:.150} is logged as passed even when no test has that name")));
    }
    Ok(None)
}
