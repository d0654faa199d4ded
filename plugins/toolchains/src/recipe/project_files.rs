//! The files of a project at one commit.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::fmt::Display;
use std::io::Read;

use prebake_api::Result;
use prebake_util::text::decoding_reader;

pub struct ProjectFiles<'a> {
    paths: BTreeSet<&'a str>,
    read: &'a dyn Fn(&str) -> Result<Vec<u8>>,
    /// One line for each file that could not be read or parsed.
    problems: RefCell<BTreeSet<String>>,
}

impl<'a> ProjectFiles<'a> {
    /// `read` returns the content of the file at one of `paths`.
    pub fn new(paths: impl IntoIterator<Item = &'a str>, read: &'a dyn Fn(&str) -> Result<Vec<u8>>) -> Self {
        Self { paths: paths.into_iter().collect(), read, problems: RefCell::default() }
    }

    pub fn into_problems(self) -> BTreeSet<String> {
        self.problems.into_inner()
    }

    pub(super) fn paths(&self) -> impl Iterator<Item = &'a str> {
        self.paths.iter().copied()
    }

    pub(super) fn has(&self, path: &str) -> bool {
        self.paths.contains(path)
    }

    /// Returns the file's text, or `None` if the file is absent or cannot be read.
    pub(super) fn text(&self, path: &str) -> Option<String> {
        if !self.has(path) {
            return None;
        }
        let content = self.ok_or_note(path, (self.read)(path))?;
        let mut bytes = Vec::new();
        self.ok_or_note(path, decoding_reader(&content[..]).read_to_end(&mut bytes))?;
        Some(String::from_utf8_lossy(&bytes).into_owned())
    }

    /// Returns what `parse` makes of the file's text, or `None` if the file is absent or is not valid.
    pub(super) fn parse<T, E: Display>(&self, path: &str, parse: impl Fn(&str) -> Result<T, E>) -> Option<T> {
        self.ok_or_note(path, parse(&self.text(path)?))
    }

    fn ok_or_note<T>(&self, path: &str, result: Result<T, impl Display>) -> Option<T> {
        if let Err(error) = &result {
            let cause = error.to_string();
            self.problems
                .borrow_mut()
                .insert(format!("{path}: {}", cause.lines().next().unwrap_or_default()));
        }
        result.ok()
    }
}
