//! Puts the dataset's version of the tests into a sandbox's checkout, and overwrites any changes that a patch made to
//! the test files.

use prebake_api::{Log, Result, Session};

use super::apply::{DatasetPatch, check_path, check_paths};
use crate::patch::{self, FilePatch, NormalizedPatch};
use crate::test_suite::TestSpec;

/// Installs the tests that `spec` describes.
///
/// 1. If `spec.hidden` (test files that the checkout lacks) is set, restores the files of the FAIL_TO_PASS and
///    PASS_TO_PASS tests from git, and writes the hidden files.
/// 2. If there is a `spec.test_patch`, restores the files that it changes from git, and applies it.
pub(super) fn install(session: &mut Session, spec: &TestSpec, log: &Log) -> Result<()> {
    if let Some(hidden_files) = &spec.hidden {
        // A doctest's file is code under test, so restoring it would undo the fix.
        let listed_files = Vec::from_iter(spec.listed_test_files());
        if !listed_files.is_empty() {
            let script = include_str!("scripts/restore_tracked.sh");
            session.script_without_echo(script, &listed_files)?.require_success("restoring the tests")?;
        }
        for (path, content) in hidden_files {
            check_path(path)?;
            let source = session.write_temp_file("hidden", content)?;
            let replace_file = r#"rm -rf -- "$2"; mkdir -p -- "$(dirname -- "$2")"; cp -- "$1" "$2""#;
            session
                .script_without_echo(replace_file, &[&source, path])?
                .require_success("writing a hidden test")?;
        }
    }
    let mut diff = spec.test_patch();
    // `inline_tests` puts the tests into these files.
    let with_inline_tests = spec.files_of_fix_and_tests();
    let remaining_diff;
    if !with_inline_tests.is_empty() {
        let is_whole = |file: &FilePatch| !file.paths.iter().any(|path| with_inline_tests.contains(path));
        remaining_diff = NormalizedPatch::new(diff).filter(is_whole).text();
        diff = &remaining_diff;
    }
    if !diff.trim().is_empty() {
        let paths = patch::changed_paths(diff);
        check_paths(&paths, diff)?;
        let script = include_str!("scripts/restore_or_remove.sh");
        session.script_without_echo(script, &paths)?.require_success("restoring the tests' files")?;
        DatasetPatch { name: "test_patch", diff, reverse: false }.apply(session, log)?.into_result()?;
    }
    Ok(())
}
