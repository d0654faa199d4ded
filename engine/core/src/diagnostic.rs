//! Reports mistakes in the user's input: the pipeline, the dataset or the command line. A step that goes
//! wrong while it runs gives a [`Failure`] instead.

use std::cell::RefCell;
use std::fmt;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use prebake_api::Failure;

use crate::span::Span;

/// The result of reading a part of the user's input.
pub(crate) type CheckResult<T> = Result<T, Diagnostic>;

/// One mistake. It is displayed like a compiler's error, with the faulty text underlined if its position is
/// known.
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

    /// Makes a diagnostic that points at `span`.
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

    /// Adds a help line for a `name` that is not among the `valid` names. The line suggests a similar valid name, or
    /// lists all valid names if none is similar.
    pub fn suggest_from<S: AsRef<str>>(self, name: &str, valid: impl IntoIterator<Item = S>) -> Self {
        let valid: Vec<String> = valid.into_iter().map(|name| name.as_ref().to_owned()).collect();
        match suggest(name, &valid) {
            Some(similar) => self.help(format!("did you mean `{similar}`?")),
            None if valid.is_empty() => self,
            None => self.help(format!("expected one of: {}", valid.join(", "))),
        }
    }

    /// Like [`Self::suggest_from`], but never lists the `valid` names, of which there may be thousands.
    pub fn did_you_mean(self, name: &str, valid: &[String]) -> Self {
        if suggest(name, valid).is_some() { self.suggest_from(name, valid) } else { self }
    }

    /// Adds a note that names a dataset's row and the row's location in its file.
    pub(crate) fn in_row(self, id: &str, location: &str) -> Self {
        self.note(format!("in row `{id}` ({location})"))
    }

    /// Returns `line N: MESSAGE`, or only the message if the position is unknown.
    pub(crate) fn message_with_line(&self) -> String {
        match &self.span {
            Some(span) => format!("line {}: {}", span.line(), self.message),
            None => self.message.clone(),
        }
    }

    /// Returns the message and the help on one line.
    pub fn one_line(&self) -> String {
        self.help.as_ref().map_or_else(|| self.message.clone(), |help| format!("{}; {help}", self.message))
    }

    /// Returns the key by which duplicates are detected: the message and the byte offset. The notes are left out, so
    /// the same mistake has the same key in every row of a dataset.
    pub(crate) fn deduplication_key(&self) -> (&str, Option<usize>) {
        (&self.message, self.span.as_ref().map(|span| span.range.start))
    }
}

/// Collects diagnostics, so that one pass over a pipeline reports all of its mistakes.
#[derive(Default)]
pub(crate) struct Mistakes(RefCell<Vec<Diagnostic>>);

impl Mistakes {
    const MAX_COUNT: usize = 100;

    /// Adds `mistake`, unless it is a duplicate or the collection is full.
    pub fn add(&self, mistake: Diagnostic) {
        let mut mistakes = self.0.borrow_mut();
        if mistakes.len() < Self::MAX_COUNT
            && mistakes.iter().all(|other| other.deduplication_key() != mistake.deduplication_key())
        {
            mistakes.push(mistake);
        }
    }

    /// Returns the value of `result`. If `result` is an error, adds the error and returns `None`.
    pub fn ok_or_add<T>(&self, result: CheckResult<T>) -> Option<T> {
        result.map_err(|mistake| self.add(mistake)).ok()
    }

    pub fn is_empty(&self) -> bool {
        self.0.borrow().is_empty()
    }

    /// Returns the mistakes, sorted by file and by position in the file.
    pub fn into_sorted(self) -> Vec<Diagnostic> {
        let mut mistakes = self.0.into_inner();
        mistakes.sort_by_cached_key(|mistake| {
            mistake.span.as_ref().map(|span| (span.document.file.to_string(), span.range.start))
        });
        mistakes
    }
}

/// Returns the candidate that `name` is most likely a misspelling of. Letter case is ignored. The edit distance may be
/// at most two, and less if `name` is very short.
pub fn suggest<'a>(name: &str, candidates: &'a [String]) -> Option<&'a str> {
    // The edit distance takes quadratic time, so very long names and very unequal lengths are not compared.
    if name.len() > 300 {
        return None;
    }
    let distance = |other: &str| strsim::damerau_levenshtein(&name.to_lowercase(), &other.to_lowercase());
    let similar_in_length = candidates.iter().filter(|other| other.len().abs_diff(name.len()) <= 8);
    let nearest = similar_in_length.min_by_key(|other| (distance(other), *other))?;
    (distance(nearest) <= 2.min(name.len() / 2)).then_some(nearest)
}

impl From<Failure> for Diagnostic {
    fn from(failure: Failure) -> Self {
        Self::new(failure.message)
    }
}

/// Lets `?` return one mistake from a function that can report several.
impl From<Diagnostic> for Vec<Diagnostic> {
    fn from(mistake: Diagnostic) -> Self {
        vec![mistake]
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut group = Group::with_title(Level::ERROR.primary_title(&self.message));
        if let Some(Span { document, range }) = &self.span {
            // Only the span's first line is underlined, because a whole underlined block would bury the message.
            let line_end = document.text[range.start..].find('\n').map(|end| range.start + end);
            let first_line = range.start..range.end.min(line_end.unwrap_or(usize::MAX));
            let snippet = Snippet::source(&document.text).path(document.file.to_string());
            group = group.element(snippet.annotation(AnnotationKind::Primary.span(first_line)));
        }
        let notes = self.notes.iter().map(|note| Level::NOTE.message(note));
        group = group.elements(notes.chain(self.help.iter().map(|help| Level::HELP.message(help))));
        f.write_str(&Renderer::plain().render(&[group]))
    }
}
