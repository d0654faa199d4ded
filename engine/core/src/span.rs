//! Positions in YAML files, so that a message can point at the text that it is about.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use crate::source_file::SourceFile;

/// A file together with its text.
pub(crate) struct Document {
    pub file: SourceFile,
    pub text: String,
}

/// A part of a document's text.
#[derive(Clone)]
pub(crate) struct Span {
    pub document: Arc<Document>,
    /// Byte offsets into the document's text.
    pub range: Range<usize>,
}

impl Span {
    /// Returns the number of the line on which the span starts, counted from 1.
    pub fn line(&self) -> usize {
        self.document.text[..self.range.start].matches('\n').count() + 1
    }

    /// Returns the file and the line, such as `a.yaml:3`.
    pub fn location(&self) -> String {
        format!("{}:{}", self.document.file, self.line())
    }

    /// Whether the span is in a file that is built into the binary, and so not one that the user wrote.
    pub fn is_shipped(&self) -> bool {
        self.document.file.is_shipped()
    }

    /// Returns the span of the first occurrence of `text` inside this span. Returns this whole span if there is no
    /// occurrence. Parsed text can differ from the file's text, because the YAML parser joins lines and replaces
    /// escapes.
    pub fn narrow(&self, text: &str) -> Span {
        let Some(offset) = self.document.text[self.range.clone()].find(text) else { return self.clone() };
        let start = self.range.start + offset;
        Span { document: self.document.clone(), range: start..start + text.len() }
    }
}

impl fmt::Debug for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{:?}", self.document.file, self.range)
    }
}
