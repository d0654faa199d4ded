//! Parses YAML text into a tree. It resolves aliases and merge keys (`<<`), refuses repeated keys, and reads the files
//! that the tags `!file` and `!folder` name. Limits on depth and size keep a hostile file from using up the stack or
//! the memory.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use prebake_api::Failure;
use saphyr_parser::{Event, Marker, Parser, ScalarStyle, StrInput};

use super::{Pair, Style, YamlKind, YamlNode};
use crate::diagnostic::{CheckResult, Diagnostic};
use crate::source_file::SourceFile;
use crate::span::{Document, Span};

const MAX_DEPTH: usize = 64;
/// Aliases and included files may make a tree at most this many bytes larger.
const MAX_ADDED_BYTES: usize = 64 << 20;
/// The size that a node is assumed to have besides its text.
const NODE_OVERHEAD_BYTES: usize = 64;
/// The anchor id that the parser gives to a node without an anchor.
const NO_ANCHOR: usize = 0;

/// Whether a file is parsed as a pipeline or as a dataset. A dataset is untrusted, so it may not include other files.
#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    Pipeline,
    Dataset,
}

/// Reads and parses `file`. If the file cannot be read, the error points at `named_by`, which is the place in another
/// file that refers to `file`.
pub(crate) fn load(file: SourceFile, named_by: Option<&Span>) -> CheckResult<YamlNode> {
    let text = file.text().map_err(|failure| {
        let message = format!("cannot read {file}: {failure}");
        named_by.map_or_else(|| Diagnostic::new(&message), |span| Diagnostic::at(span, &message))
    })?;
    parse(file, text)
}

/// Parses `text`. `file` names the text in messages, and the paths of included files are relative to the folder of
/// `file`.
pub(crate) fn parse(file: SourceFile, text: String) -> CheckResult<YamlNode> {
    parse_for(Purpose::Pipeline, file, &text)
}

/// Parses the text of a dataset. The tags `!file` and `!folder` are refused, since a dataset is untrusted.
pub(super) fn parse_dataset(text: &str) -> CheckResult<YamlNode> {
    parse_for(Purpose::Dataset, SourceFile::on_disk(""), text)
}

fn parse_for(purpose: Purpose, file: SourceFile, text: &str) -> CheckResult<YamlNode> {
    let document = Arc::new(Document { file, text: text.replace("\r\n", "\n") });
    let later_line_starts = document.text.match_indices(['\n', '\r']).map(|(offset, _)| offset + 1);
    let mut builder = TreeBuilder {
        document: document.clone(),
        purpose,
        line_starts: [0].into_iter().chain(later_line_starts).collect(),
        events: Parser::new_from_str(&document.text),
        anchors: HashMap::new(),
        total_bytes: 0,
        added_bytes: 0,
        last_position: Position::default(),
    };
    let mut root = None;
    loop {
        match builder.next_event()? {
            (Event::StreamEnd, span) => return Ok(root.unwrap_or(YamlNode::map(Vec::new(), &span))),
            (Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd, _) => {}
            (_, span) if root.is_some() => {
                return Err(Diagnostic::at(&span, "a file holds one YAML document"));
            }
            (event, span) => root = Some(builder.read_node(event, span, 0)?),
        }
    }
}

/// Builds nodes from the parser's events.
struct TreeBuilder<'a> {
    document: Arc<Document>,
    purpose: Purpose,
    /// The byte offset at which each line starts.
    line_starts: Vec<usize>,
    events: Parser<'a, StrInput<'a>>,
    /// The node that each anchor id stands for, and that node's size in bytes.
    anchors: HashMap<usize, (YamlNode, usize)>,
    /// The estimated size of all nodes so far.
    total_bytes: usize,
    /// The size of the copies that anchors, aliases and included files have made.
    added_bytes: usize,
    /// The last result of [`Self::byte_offset`]. The next search starts there, so a long line is scanned only
    /// once.
    last_position: Position,
}

#[derive(Clone, Copy, Default)]
struct Position {
    line: usize,
    column: usize,
    byte_offset: usize,
}

impl<'a> TreeBuilder<'a> {
    /// Converts `marker`, the parser's line and column, to a byte offset. The parser counts columns in characters.
    fn byte_offset(&mut self, marker: &Marker) -> usize {
        let text = &self.document.text;
        let line = marker.line();
        let Some(&line_start) = self.line_starts.get(line.saturating_sub(1)) else { return text.len() };
        let mut start = self.last_position;
        if start.line != line || start.column > marker.col() {
            start = Position { line, column: 0, byte_offset: line_start };
        }
        let character = text[start.byte_offset..].char_indices().nth(marker.col() - start.column);
        let byte_offset = character.map_or(text.len(), |(offset, _)| start.byte_offset + offset);
        self.last_position = Position { line, column: marker.col(), byte_offset };
        byte_offset
    }

    fn span(&mut self, start: &Marker, end: &Marker) -> Span {
        let start = self.byte_offset(start);
        Span { document: self.document.clone(), range: start..self.byte_offset(end).max(start) }
    }

    fn next_event(&mut self) -> CheckResult<(Event<'a>, Span)> {
        let error = match self.events.next_event() {
            Some(Ok((event, span))) => return Ok((event, self.span(&span.start, &span.end))),
            Some(Err(error)) => error,
            None => return Err(Diagnostic::new(format!("{} ends too early", self.document.file))),
        };
        let span = self.span(error.marker(), error.marker());
        let mistake = Diagnostic::at(&span, format!("not valid YAML: {}", error.info()));
        let line = self.document.text.lines().nth(error.marker().line().saturating_sub(1));
        if line.is_some_and(|line| line.contains("${{")) {
            return Err(
                mistake.help("put quotes around a template inside { } or [ ], or one that holds `: `")
            );
        }
        Err(mistake)
    }

    /// Reads the node that starts with `event`.
    fn read_node(&mut self, event: Event<'a>, mut span: Span, depth: usize) -> CheckResult<YamlNode> {
        check_depth(depth, &span)?;
        let bytes_before = self.total_bytes;
        self.total_bytes += NODE_OVERHEAD_BYTES + span.range.len();
        let (kind, anchor) = match event {
            Event::Alias(anchor) => return self.resolve_alias(anchor, &span, depth),
            Event::Scalar(path, _, anchor, Some(tag)) if !tag.is_yaml_core_schema() => {
                (self.include(&tag.suffix, &path, &span)?, anchor)
            }
            Event::Scalar(text, style, anchor, tag) => {
                let is_plain = style == ScalarStyle::Plain && tag.is_none_or(|tag| tag.suffix != "str");
                (
                    YamlKind::Scalar(text.into_owned(), if is_plain { Style::Plain } else { Style::Quoted }),
                    anchor,
                )
            }
            Event::SequenceStart(anchor, _) => {
                (YamlKind::List(self.read_children(&mut span, depth)?), anchor)
            }
            Event::MappingStart(anchor, _) => {
                (YamlKind::Map(into_pairs(self.read_children(&mut span, depth)?)?), anchor)
            }
            _ => return Err(Diagnostic::at(&span, "expected a value")),
        };
        let node = YamlNode { kind, span };
        if anchor != NO_ANCHOR {
            let node_bytes = self.total_bytes - bytes_before;
            self.count_added_bytes(node_bytes, &node.span)?;
            self.anchors.insert(anchor, (node.clone(), node_bytes));
        }
        Ok(node)
    }

    /// Reads nodes up to the end of a list or a map, and extends the span `parent` to cover them.
    fn read_children(&mut self, parent: &mut Span, depth: usize) -> CheckResult<Vec<YamlNode>> {
        let mut children = Vec::new();
        loop {
            let (event, span) = self.next_event()?;
            parent.range.end = parent.range.end.max(span.range.end);
            match event {
                Event::SequenceEnd | Event::MappingEnd => return Ok(children),
                event => children.push(self.read_node(event, span, depth + 1)?),
            }
        }
    }

    /// Adds `bytes` to `added_bytes`, and fails if the sum is over [`MAX_ADDED_BYTES`].
    fn count_added_bytes(&mut self, bytes: usize, span: &Span) -> CheckResult<()> {
        self.added_bytes += bytes;
        if self.added_bytes > MAX_ADDED_BYTES {
            let message = format!("aliases and included files add more than {} MiB", MAX_ADDED_BYTES >> 20);
            return Err(Diagnostic::at(span, message));
        }
        Ok(())
    }

    fn resolve_alias(&mut self, anchor: usize, span: &Span, depth: usize) -> CheckResult<YamlNode> {
        // An anchor is stored when its node ends, so it is missing only for an alias inside that node.
        let Some((node, node_bytes)) = self.anchors.get(&anchor).cloned() else {
            return Err(Diagnostic::at(span, "an alias holds itself"));
        };
        self.total_bytes += node_bytes;
        self.count_added_bytes(node_bytes, span)?;
        check_depth(depth + height(&node), span)?;
        Ok(node)
    }

    /// Returns the text of a `!file`, or for a `!folder` a map from each file's relative path to its text.
    fn include(&mut self, tag: &str, path: &str, span: &Span) -> CheckResult<YamlKind> {
        if self.purpose == Purpose::Dataset {
            return Err(Diagnostic::at(span, format!("a dataset may not have the tag `!{tag}`")));
        }
        let target = self.document.file.sibling(path);
        match tag {
            "file" => self.include_file(&target, span),
            "folder" => {
                let mut pairs = Vec::new();
                for (key, file) in
                    target.files_below().map_err(|failure| unreadable(&target, failure, span))?
                {
                    let value = YamlNode { kind: self.include_file(&file, span)?, span: span.clone() };
                    pairs.push(Pair { key, key_span: span.clone(), value });
                }
                Ok(YamlKind::Map(pairs))
            }
            _ => {
                Err(Diagnostic::at(span, format!("unknown tag `!{tag}`"))
                    .suggest_from(tag, ["file", "folder"]))
            }
        }
    }

    fn include_file(&mut self, file: &SourceFile, span: &Span) -> CheckResult<YamlKind> {
        let text = file.text().map_err(|failure| unreadable(file, failure, span))?;
        self.total_bytes += text.len();
        self.count_added_bytes(text.len(), span)?;
        Ok(YamlKind::Scalar(text, Style::Included))
    }
}

fn unreadable(file: &SourceFile, failure: Failure, span: &Span) -> Diagnostic {
    Diagnostic::at(span, format!("cannot read {file}: {failure}"))
}

fn check_depth(depth: usize, span: &Span) -> CheckResult<()> {
    if depth > MAX_DEPTH {
        return Err(Diagnostic::at(span, format!("nested more than {MAX_DEPTH} deep")));
    }
    Ok(())
}

/// Returns how many levels of lists and maps `node` has.
fn height(node: &YamlNode) -> usize {
    match &node.kind {
        YamlKind::Scalar(..) => 0,
        YamlKind::List(items) => 1 + items.iter().map(height).max().unwrap_or(0),
        YamlKind::Map(pairs) => 1 + pairs.iter().map(|pair| height(&pair.value)).max().unwrap_or(0),
    }
}

/// Turns a map's alternating keys and values into pairs. A map's own entries override those that it inherits through
/// a merge key (`<<`).
fn into_pairs(children: Vec<YamlNode>) -> CheckResult<Vec<Pair>> {
    let mut pairs = Vec::new();
    let mut inherited = Vec::new();
    let mut seen_keys = HashSet::new();
    let mut children = children.into_iter();
    while let (Some(key), Some(value)) = (children.next(), children.next()) {
        let YamlKind::Scalar(name, style) = key.kind else {
            return Err(key.error("a key must be text").help("a template starts with `${{`"));
        };
        if name == "<<" && style == Style::Plain {
            for map in value.items_or_self() {
                inherited.extend_from_slice(map.pairs()?);
            }
        } else if seen_keys.insert(name.clone()) {
            pairs.push(Pair { key: name, key_span: key.span, value });
        } else {
            return Err(Diagnostic::at(&key.span, format!("`{name}` is given twice")));
        }
    }
    pairs.extend(inherited.into_iter().filter(|pair| seen_keys.insert(pair.key.clone())));
    Ok(pairs)
}
