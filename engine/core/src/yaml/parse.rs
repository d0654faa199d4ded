//! From text to tree: aliases, `<<`, repeated keys, and the tags `!file` and `!folder`.

use std::collections::HashMap;
use std::sync::Arc;

use saphyr_parser::{Event, Marker, Parser, ScalarStyle, StrInput};

use super::{Document, Kind, Node, Pair, Span, Style};
use crate::diagnostic::{Checked, Diagnostic};
use crate::origin::Origin;

const MAX_DEPTH: usize = 64;
const MAX_NODES: usize = 2_000_000;

/// Reads a file. `named_at` is where the user asked for it.
pub(crate) fn load(origin: Origin, named_at: Option<&Span>) -> Checked<Node> {
    let text = origin.text().map_err(|failure| {
        let message = format!("cannot read {origin}: {failure}");
        named_at.map_or_else(|| Diagnostic::new(&message), |span| Diagnostic::at(span, &message))
    })?;
    parse(origin, text)
}

pub(crate) fn parse(origin: Origin, text: String) -> Checked<Node> {
    let document = Arc::new(Document { origin, text: text.replace("\r\n", "\n") });
    let text = &document.text;
    let line_starts = [0].into_iter().chain(text.match_indices(['\n', '\r']).map(|(at, _)| at + 1)).collect();
    let events = Parser::new_from_str(text);
    let mut reader =
        Reader { document: document.clone(), line_starts, events, anchors: HashMap::new(), nodes: 0 };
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
    /// Each with its number of nodes.
    anchors: HashMap<usize, (Node, usize)>,
    nodes: usize,
}

impl<'a> Reader<'a> {
    fn offset(&self, marker: &Marker) -> usize {
        let text = &self.document.text;
        let Some(&line) = self.line_starts.get(marker.line().saturating_sub(1)) else { return text.len() };
        text[line..].char_indices().nth(marker.col()).map_or(text.len(), |(at, _)| line + at)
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
            return Err(Diagnostic::at(&span, format!("nested more than {MAX_DEPTH} deep")));
        }
        let before = self.nodes;
        self.nodes += 1;
        let (kind, anchor) = match event {
            Event::Alias(anchor) => return self.alias(anchor, &span),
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
            self.anchors.insert(anchor, (node.clone(), self.nodes - before));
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

    fn alias(&mut self, anchor: usize, span: &Span) -> Checked<Node> {
        let (node, size) =
            self.anchors.get(&anchor).ok_or_else(|| Diagnostic::at(span, "an alias holds itself"))?;
        self.nodes += size;
        if self.nodes > MAX_NODES {
            return Err(Diagnostic::at(span, format!("aliases expand to more than {MAX_NODES} values")));
        }
        Ok(node.clone())
    }

    fn include(&self, tag: &str, path: &str, span: &Span) -> Checked<Kind> {
        let origin = self.document.origin.sibling(path);
        let unreadable =
            |origin: &Origin, cause| Diagnostic::at(span, format!("cannot read {origin}: {cause}"));
        let content = |file: &Origin| -> Checked<Kind> {
            Ok(Kind::Scalar(file.text().map_err(|cause| unreadable(file, cause))?, Style::Included))
        };
        match tag {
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
