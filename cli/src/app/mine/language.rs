//! Finds a repository's language, and its files of code and of tests, from a pipeline's tables `languages` and `runners`.

use std::cmp::Reverse;

use prebake_api::{Explain, Result, fail};
use prebake_git::Layout;
use prebake_grading::{FilePatterns, compile_user_pattern};
use regex::Regex;
use serde_json::Value;

/// Python has no entry in the table `languages`, since steps of its own build it.
pub(super) const PYTHON: &str = "python";

pub struct LanguageTables {
    pub languages: Value,
    pub runners: Value,
}

/// A language other than Python.
pub(super) struct Language {
    pub name: String,
    /// A project in this language has one of these files at its top.
    marked_by: FilePatterns,
    code: FilePatterns,
    tests: FilePatterns,
    /// The files that can have blocks of tests beside their code, and the pattern of such a block.
    inline_tests: Option<(FilePatterns, Regex)>,
}

impl LanguageTables {
    /// Returns the language `wanted`, or else the one in which most of the repository's files are. Returns `None` for
    /// Python.
    pub(super) fn choose(&self, wanted: Option<&str>, paths: &[&str]) -> Result<Option<Language>> {
        let names =
            Vec::from_iter(self.languages.as_object().into_iter().flatten().map(|(name, _)| &name[..]));
        match wanted {
            Some(PYTHON) => return Ok(None),
            Some(name) if names.contains(&name) => return self.language(name).map(Some),
            Some(name) => fail!("the language `{name}` is not one of {PYTHON}, {}", names.join(", ")),
            None => {}
        }
        let mut candidates = vec![(paths.iter().filter(|path| path.ends_with(".py")).count(), None)];
        for name in names {
            let language = self.language(name)?;
            if paths.iter().any(|path| !path.contains('/') && language.marked_by.matches(path)) {
                candidates.push((paths.iter().filter(|path| language.is_code(path)).count(), Some(language)));
            }
        }
        // Of two names for one language, the first is taken.
        Ok(candidates.into_iter().min_by_key(|(count, _)| Reverse(*count)).and_then(|(_, language)| language))
    }

    fn language(&self, name: &str) -> Result<Language> {
        let entry = &self.languages[name];
        let runner = &self.runners[entry["runner"].as_str().unwrap_or_default()];
        let patterns = |lists: &[&Value]| {
            let items = lists.iter().filter_map(|list| list.as_array()).flatten();
            let texts = Vec::from_iter(items.filter_map(Value::as_str).map(str::to_owned));
            FilePatterns::new(&texts).explain(format_args!("cannot read the language `{name}`"))
        };
        let inline = &runner["inline_tests"];
        let inline_tests = match inline["pattern"].as_str() {
            Some(block) => {
                Some((patterns(&[&inline["files"]])?, compile_user_pattern("inline_tests", block)?))
            }
            None => None,
        };
        Ok(Language {
            name: name.into(),
            marked_by: patterns(&[&entry["marked_by"]])?,
            code: patterns(&[&entry["code"]])?,
            tests: patterns(&[&runner["protected"]["tests"], &runner["protected"]["helpers"]])?,
            inline_tests,
        })
    }
}

impl Layout for Language {
    fn is_test(&self, path: &str) -> bool {
        self.tests.matches(path)
    }

    fn is_code(&self, path: &str) -> bool {
        self.code.matches(path)
    }

    fn inline_tests(&self, path: &str) -> Option<&Regex> {
        let (files, block) = self.inline_tests.as_ref()?;
        files.matches(path).then_some(block)
    }
}
