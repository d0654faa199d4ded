//! Protects the tests that stand in the same files as the code under test, as Rust's unit tests do.
//!
//! Such a file cannot be put back whole, since that would undo the patch. So only its blocks of tests are replaced.
//! They come from the file as it is with the reference fix (the dataset's own solution) and the test patch applied.

use std::collections::{BTreeMap, BTreeSet};

use prebake_api::{Result, Session};
use regex::Regex;

use super::apply::check_path;
use super::files::{overwrite_file, read_file};
use crate::patch::NormalizedPatch;
use crate::test_suite::TestSpec;
use crate::text::compile_user_pattern;

pub(super) struct InlineTests {
    block: Regex,
    /// The blocks that each file must have, joined.
    blocks_by_path: BTreeMap<String, String>,
}

impl InlineTests {
    /// Reads the right blocks for the files of the reference fix and for `patched_paths`. Call this before any patch is
    /// applied. Returns `None` if the row's runner has no inline tests.
    pub fn read(session: &mut Session, spec: &TestSpec, patched_paths: Vec<String>) -> Result<Option<Self>> {
        let Some(runner) = &spec.runner else { return Ok(None) };
        let Some(inline) = &runner.inline_tests else { return Ok(None) };
        let block = compile_user_pattern("inline_tests", &inline.pattern)?;
        let with_inline_tests = runner.files_with_inline_tests();
        let mut paths =
            &(&spec.reference_files() | &BTreeSet::from_iter(patched_paths)) - &spec.overwritten_files();
        paths.retain(|path| with_inline_tests.matches(path) && check_path(path).is_ok());

        let mut arguments = vec![if spec.reverse { "--reverse" } else { "--no-reverse" }.to_owned()];
        for (name, diff) in [("fix.diff", spec.patch.as_str()), ("tests.diff", spec.test_patch())] {
            let part =
                NormalizedPatch::new(diff).filter(|file| file.paths.iter().any(|path| paths.contains(path)));
            arguments.push(session.write_temp_file(name, part.text())?);
        }
        arguments.extend(paths.iter().cloned());
        let copied = session.script_without_echo(include_str!("scripts/copy_with_fix.sh"), &arguments)?;
        let copied = copied.require_success("finding the tests in the files of `patch`")?;
        let folder = copied.text.lines().last().unwrap_or_default();
        let mut blocks_by_path = BTreeMap::new();
        for path in paths {
            let text = read_file(session, &format!("{folder}/{path}"))?.unwrap_or_default();
            blocks_by_path.insert(path, blocks_in(&block, &text));
        }
        // The code under test must not be able to read the fix.
        session.write_temp_file("fix.diff", "")?;
        session.script_without_echo(r#"rm -rf -- "$1""#, &[folder])?.require_success("removing a copy")?;
        Ok(Some(Self { block, blocks_by_path }))
    }

    /// Replaces `old` with `new` in the blocks that will be installed. Returns whether any block had `old`.
    pub fn replace(&mut self, old: &str, new: &str) -> bool {
        let mut was_found = false;
        for blocks in self.blocks_by_path.values_mut().filter(|blocks| blocks.contains(old)) {
            *blocks = blocks.replace(old, new);
            was_found = true;
        }
        was_found
    }

    /// Replaces the blocks in the checkout's files. A file that has the right ones keeps its modification time.
    pub fn install(&self, session: &mut Session) -> Result<()> {
        for (path, blocks) in &self.blocks_by_path {
            let Some(text) = read_file(session, path)? else { continue };
            if blocks_in(&self.block, &text) != *blocks {
                let code = self.block.replace_all(&text, "");
                overwrite_file(session, path, &format!("{code}\n{blocks}"))?;
            }
        }
        Ok(())
    }
}

fn blocks_in(block: &Regex, text: &str) -> String {
    block.find_iter(text).flat_map(|found| [found.as_str(), "\n"]).collect()
}
