//! Mistakes in what the user gave us, as opposed to failures of a step.

use std::cell::RefCell;
use std::fmt;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use prebake_api::Failure;

use crate::yaml::Span;

pub(crate) type Checked<T> = Result<T, Diagnostic>;

#[derive(Clone, Debug)]
pub struct Diagnostic {
    message: String,
    span: Option<Span>,
    notes: Vec<String>,
    help: Option<String>,
}

impl Diagnostic {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), span: None, notes: Vec::new(), help: None }
    }

    pub(crate) fn at(span: &Span, message: impl Into<String>) -> Self {
        Self { span: Some(span.clone()), ..Self::new(message) }
    }

    pub fn note(mut self, note: impl Into<String>) -> Self {
        self.notes.push(note.into());
        self
    }

    pub fn help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    /// Names the near miss for `name`, or else all the `known` names.
    pub fn choices<S: AsRef<str>>(self, name: &str, known: impl IntoIterator<Item = S>) -> Self {
        let known: Vec<String> = known.into_iter().map(|name| name.as_ref().to_owned()).collect();
        match suggest(name, &known) {
            Some(meant) => self.help(format!("did you mean `{meant}`?")),
            None if known.is_empty() => self,
            None => self.help(format!("expected one of: {}", known.join(", "))),
        }
    }

    /// Names the near miss for `name`, if there is one.
    pub fn near(self, name: &str, known: &[String]) -> Self {
        if suggest(name, known).is_some() { self.choices(name, known) } else { self }
    }

    pub(crate) fn in_row(self, id: &str, place: &str) -> Self {
        self.note(format!("in row `{id}` ({place})"))
    }

    /// The message behind its line's number.
    pub(crate) fn with_line(&self) -> String {
        self.span
            .as_ref()
            .map_or_else(|| self.message.clone(), |span| format!("line {}: {}", span.line(), self.message))
    }

    /// The message and the help, on one line.
    pub fn brief(&self) -> String {
        self.help.as_ref().map_or_else(|| self.message.clone(), |help| format!("{}; {help}", self.message))
    }

    /// Equal for the same mistake in different rows.
    pub(crate) fn identity(&self) -> (String, Option<usize>) {
        (self.message.clone(), self.span.as_ref().map(|span| span.range.start))
    }
}

/// Collects mistakes, so that one reading finds them all.
#[derive(Default)]
pub(crate) struct Mistakes(RefCell<Vec<Diagnostic>>);

impl Mistakes {
    const MAX: usize = 100;

    pub fn add(&self, mistake: Diagnostic) {
        let mut all = self.0.borrow_mut();
        if all.len() < Self::MAX && all.iter().all(|known| known.identity() != mistake.identity()) {
            all.push(mistake);
        }
    }

    pub fn ok<T>(&self, result: Checked<T>) -> Option<T> {
        result.map_err(|mistake| self.add(mistake)).ok()
    }

    pub fn is_empty(&self) -> bool {
        self.0.borrow().is_empty()
    }

    /// By file and place.
    pub fn in_order(self) -> Vec<Diagnostic> {
        let mut all = self.0.into_inner();
        all.sort_by_cached_key(|mistake| {
            mistake.span.as_ref().map(|span| (span.document.origin.to_string(), span.range.start))
        });
        all
    }
}

/// The one name that is at most two edits from `name`, or differs only in case.
pub fn suggest<'a>(name: &str, known: &'a [String]) -> Option<&'a str> {
    let distance = |other: &str| strsim::damerau_levenshtein(&name.to_lowercase(), &other.to_lowercase());
    let nearest = known
        .iter()
        .filter(|other| name.len() <= 300 && other.len().abs_diff(name.len()) <= 8)
        .min_by_key(|other| (distance(other), *other))?;
    (distance(nearest) <= 2.min(name.len() / 2)).then_some(nearest)
}

impl From<Failure> for Diagnostic {
    fn from(failure: Failure) -> Self {
        Self::new(failure.message)
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut group = Group::with_title(Level::ERROR.primary_title(&self.message));
        if let Some(Span { document, range }) = &self.span {
            // Underlining a whole block would bury the message.
            let line_end = document.text[range.start..].find('\n').map(|end| range.start + end);
            let first_line = range.start..range.end.min(line_end.unwrap_or(usize::MAX));
            let snippet = Snippet::source(&document.text).path(document.origin.to_string());
            group = group.element(snippet.annotation(AnnotationKind::Primary.span(first_line)));
        }
        let notes = self.notes.iter().map(|note| Level::NOTE.message(note));
        group = group.elements(notes.chain(self.help.iter().map(|help| Level::HELP.message(help))));
        f.write_str(&Renderer::plain().render(&[group]))
    }
}
