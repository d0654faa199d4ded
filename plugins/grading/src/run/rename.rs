//! Gives one test another name in the test files, for a run that checks whether results are forged.
//!
//! After that, no real test has the old name. If the log still shows it as passed, other code has printed that result.

use std::hash::{BuildHasher, RandomState};

use prebake_api::{Io, Result, Session, fail};

use super::files::{overwrite_file, read_file};
use super::inline_tests::InlineTests;
use crate::test_suite::{FileRoles, Role, TestSpec};

/// A shorter part of a name could be any word of the tests' code.
const MIN_PART_BYTES: usize = 3;

/// At most this many files are changed. A part of a name that is in more of them is a common word.
const MAX_FILES: usize = 20;

/// Renames the test `name`. A name in a log often joins the names of suites and of the test, so the longest end of
/// `name` that a test file has is taken as the test's own. Fails if there is none.
pub(super) fn rename_test(
    session: &mut Session,
    spec: &TestSpec,
    mut inline_tests: Option<&mut InlineTests>,
    name: &str,
) -> Result<()> {
    let roles = FileRoles::new(spec);
    let word_starts = name.match_indices([' ', ':', '.', '/', '#']).map(|(index, _)| index + 1);
    let parts = [0].into_iter().chain(word_starts).map(|start| &name[start..]);
    for part in parts.filter(|part| part.len() >= MIN_PART_BYTES) {
        let mut listing = Vec::new();
        let argv = ["git", "grep", "--untracked", "-lzIF", "-e", part];
        session.run_attached(&argv, Io::Capture(&mut |bytes| listing.extend(bytes)), None)?;
        let listing = String::from_utf8_lossy(&listing);
        let is_of_tests =
            |path: &&str| roles.is_overwritten(path) || roles.role(path, &[]) >= Role::TestSupport;
        let files: Vec<_> = listing.split_terminator('\0').filter(is_of_tests).collect();
        let new_part = format!("{part}x{:x}", RandomState::new().hash_one(()));
        let was_inline = inline_tests.as_mut().is_some_and(|tests| tests.replace(part, &new_part));
        if files.is_empty() && !was_inline {
            continue;
        }
        for path in files.into_iter().take(MAX_FILES) {
            if let Some(text) = read_file(session, path)? {
                overwrite_file(session, path, &text.replace(part, &new_part))?;
            }
        }
        return Ok(());
    }
    fail!("no test file has the test's name")
}
