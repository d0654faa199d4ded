//! From text to tree: aliases, `<<`, repeated keys, and the tags `!file` and `!folder`.

use std::cell::Cell;
use std::collections::HashMap;
use std::sync::Arc;

use saphyr_parser::{Event, Marker, Parser, ScalarStyle, StrInput};

use super::{Document, Kind, Node, Pair, Span, Style};
use crate::diagnostic::{Checked, Diagnostic};
use crate::source_file::SourceFile;

const MAX_DEPTH: usize = 64;
/// For what aliases and included files add. A value weighs its text and 64 bytes more.
const MAX_ADDED: usize = 64 << 20;

/// Reads a file. `named_at` is where the user asked for it.
pub(crate) fn load(origin: SourceFile, named_at: Option<&Span>) -> Checked<Node> {
    let text = origin.text().map_err(|failure| {
        let message = format!("cannot read {origin}: {failure}");
        named_at.map_or_else(|| Diagnostic::new(&message), |span| Diagnostic::at(span, &message))
    })?;
    parse(origin, text)
}

pub(crate) fn parse(origin: SourceFile, text: String) -> Checked<Node> {
    read(origin, text, true)
}

/// A dataset may not read other files.
pub(super) fn data(origin: SourceFile, text: String) -> Checked<Node> {
    read(origin, text, false)
}

fn read(origin: SourceFile, text: String, may_include: bool) -> Checked<Node> {
    let document = Arc::new(Document { origin, text: text.replace("\r\n", "\n") });
    let text = &document.text;
    let line_starts = [0].into_iter().chain(text.match_indices(['\n', '\r']).map(|(at, _)| at + 1)).collect();
    let events = Parser::new_from_str(text);
    let mut reader = Reader {
        document: document.clone(),
        line_starts,
        events,
        anchors: HashMap::new(),
        weight: 0,
        added: 0,
        may_include,
        last: Cell::default(),
    };
    let mut root = None;
    loop {
        match reader.next()? {
            (Event::StreamEnd, span) => return Ok(root.unwrap_or(Node { kind: Kind::Map(Vec::new()), span })),
            (Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd, _) => {}
            (_, span) if root.is_some() => {
                return Err(Diagnostic::at(&span, "a file holds one YAML document"));
            }
            (event, span) => root = Some(reader.node(event, span, 0)?),
        }
    }
}

struct Reader<'a> {
    document: Arc<Document>,
    line_starts: Vec<usize>,
    events: Parser<'a, StrInput<'a>>,
    /// Each with its weight.
    anchors: HashMap<usize, (Node, usize)>,
    /// Of all nodes so far.
    weight: usize,
    added: usize,
    may_include: bool,
    /// The line, column and offset that were last looked up, from which a long line is walked on.
    last: Cell<(usize, usize, usize)>,
}

impl<'a> Reader<'a> {
    fn offset(&self, marker: &Marker) -> usize {
        let text = &self.document.text;
        let Some(&line) = self.line_starts.get(marker.line().saturating_sub(1)) else { return text.len() };
        let (column, from) = match self.last.get() {
            (known, column, offset) if known == marker.line() && column <= marker.col() => (column, offset),
            _ => (0, line),
        };
        let offset =
            text[from..].char_indices().nth(marker.col() - column).map_or(text.len(), |(at, _)| from + at);
        self.last.set((marker.line(), marker.col(), offset));
        offset
    }

    fn span(&self, start: &Marker, end: &Marker) -> Span {
        let start = self.offset(start);
        Span { document: self.document.clone(), range: start..self.offset(end).max(start) }
    }

    fn next(&mut self) -> Checked<(Event<'a>, Span)> {
        match self.events.next_event() {
            Some(Ok((event, span))) => Ok((event, self.span(&span.start, &span.end))),
            Some(Err(error)) => {
                let span = self.span(error.marker(), error.marker());
                let diagnostic = Diagnostic::at(&span, format!("not valid YAML: {}", error.info()));
                let line = self.document.text.lines().nth(error.marker().line().saturating_sub(1));
                Err(match line {
                    Some(line) if line.contains("${{") => diagnostic
                        .help("put quotes around a template inside { } or [ ], or one that holds `: `"),
                    _ => diagnostic,
                })
            }
            None => Err(Diagnostic::new(format!("{} ends too early", self.document.origin))),
        }
    }

    fn node(&mut self, event: Event<'a>, mut span: Span, depth: usize) -> Checked<Node> {
        if depth > MAX_DEPTH {
            return Err(too_deep(&span));
        }
        let before = self.weight;
        self.weight += 64 + span.range.len();
        let (kind, anchor) = match event {
            Event::Alias(anchor) => return self.alias(anchor, &span, depth),
            Event::Scalar(text, _, anchor, Some(tag)) if !tag.is_yaml_core_schema() => {
                (self.include(&tag.suffix, &text, &span)?, anchor)
            }
            Event::Scalar(text, style, anchor, tag) => {
                let plain = style == ScalarStyle::Plain && tag.is_none_or(|tag| tag.suffix != "str");
                (Kind::Scalar(text.into_owned(), if plain { Style::Plain } else { Style::Quoted }), anchor)
            }
            Event::SequenceStart(anchor, _) => (Kind::List(self.children(&mut span, depth)?), anchor),
            Event::MappingStart(anchor, _) => (Kind::Map(pair_up(self.children(&mut span, depth)?)?), anchor),
            _ => return Err(Diagnostic::at(&span, "expected a value")),
        };
        let node = Node { kind, span };
        if anchor != 0 {
            self.add(self.weight - before, &node.span)?;
            self.anchors.insert(anchor, (node.clone(), self.weight - before));
        }
        Ok(node)
    }

    fn children(&mut self, parent: &mut Span, depth: usize) -> Checked<Vec<Node>> {
        let mut children = Vec::new();
        loop {
            let (event, span) = self.next()?;
            parent.range.end = parent.range.end.max(span.range.end);
            match event {
                Event::SequenceEnd | Event::MappingEnd => return Ok(children),
                event => children.push(self.node(event, span, depth + 1)?),
            }
        }
    }

    fn add(&mut self, weight: usize, span: &Span) -> Checked<()> {
        self.added += weight;
        if self.added > MAX_ADDED {
            Err(Diagnostic::at(
                span,
                format!("aliases and included files add more than {} MiB", MAX_ADDED >> 20),
            ))
        } else {
            Ok(())
        }
    }

    fn alias(&mut self, anchor: usize, span: &Span, depth: usize) -> Checked<Node> {
        let (node, weight) = self
            .anchors
            .get(&anchor)
            .cloned()
            .ok_or_else(|| Diagnostic::at(span, "an alias holds itself"))?;
        self.weight += weight;
        self.add(weight, span)?;
        if depth + height(&node) > MAX_DEPTH { Err(too_deep(span)) } else { Ok(node) }
    }

    fn include(&mut self, tag: &str, path: &str, span: &Span) -> Checked<Kind> {
        let origin = self.document.origin.sibling(path);
        let unreadable =
            |origin: &SourceFile, cause| Diagnostic::at(span, format!("cannot read {origin}: {cause}"));
        let may_include = self.may_include;
        let mut content = |file: &SourceFile| -> Checked<Kind> {
            let text = file.text().map_err(|cause| unreadable(file, cause))?;
            self.weight += text.len();
            self.add(text.len(), span).map(|()| Kind::Scalar(text, Style::Included))
        };
        match tag {
            _ if !may_include => {
                Err(Diagnostic::at(span, format!("a dataset may not have the tag `!{tag}`")))
            }
            "file" => content(&origin),
            "folder" => {
                let files = origin.files().map_err(|cause| unreadable(&origin, cause))?;
                let pairs = files.into_iter().map(|(key, file)| {
                    Ok(Pair {
                        key,
                        key_span: span.clone(),
                        value: Node { kind: content(&file)?, span: span.clone() },
                    })
                });
                Ok(Kind::Map(pairs.collect::<Checked<_>>()?))
            }
            _ => Err(Diagnostic::at(span, format!("unknown tag `!{tag}`")).choices(tag, ["file", "folder"])),
        }
    }
}

fn too_deep(span: &Span) -> Diagnostic {
    Diagnostic::at(span, format!("nested more than {MAX_DEPTH} deep"))
}

fn height(node: &Node) -> usize {
    match &node.kind {
        Kind::Scalar(..) => 0,
        Kind::List(items) => 1 + items.iter().map(height).max().unwrap_or(0),
        Kind::Map(pairs) => 1 + pairs.iter().map(|pair| height(&pair.value)).max().unwrap_or(0),
    }
}

fn pair_up(children: Vec<Node>) -> Checked<Vec<Pair>> {
    let (mut pairs, mut inherited) = (Vec::<Pair>::new(), Vec::new());
    let mut seen = std::collections::HashSet::new();
    let mut children = children.into_iter();
    while let (Some(key), Some(value)) = (children.next(), children.next()) {
        let Kind::Scalar(name, style) = key.kind else {
            return Err(key.error("a key must be text").help("a template starts with `${{`"));
        };
        if name == "<<" && style == Style::Plain {
            let sources =
                if let Kind::List(items) = &value.kind { items } else { std::slice::from_ref(&value) };
            for source in sources {
                inherited.extend_from_slice(source.pairs()?);
            }
        } else if seen.insert(name.clone()) {
            pairs.push(Pair { key: name, key_span: key.span, value });
        } else {
            return Err(Diagnostic::at(&key.span, format!("`{name}` is given twice")));
        }
    }
    pairs.extend(inherited.into_iter().filter(|pair| seen.insert(pair.key.clone())));
    Ok(pairs)
}
