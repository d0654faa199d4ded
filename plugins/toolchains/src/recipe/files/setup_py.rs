//! Reads the arguments of `setup()` in a `setup.py`, without running the file.
//!
//! Only literals, names and sums are worked out. Whatever is missed among the runtime dependencies is still installed
//! with the project.

use std::collections::{BTreeMap, HashMap};

use tree_sitter::{Node, Parser};

use crate::recipe::declarations::Declarations;
use crate::recipe::project_files::ProjectFiles;
use crate::requirements::content_lines;

/// These limits keep a file from using up the stack or the memory.
const MAX_DEPTH: usize = 20;
const MAX_LINES: usize = 1000;

/// The value of an expression. A string counts as the list of its lines, and an unknown value has no lines or entries.
#[derive(Clone, Default)]
struct Constant {
    lines: Vec<String>,
    /// The lines of each entry, if the value is a dictionary.
    entries: BTreeMap<String, Vec<String>>,
}

struct Evaluator<'a> {
    source: &'a str,
    project: &'a ProjectFiles<'a>,
    variables: HashMap<&'a str, Constant>,
}

pub(super) fn read(project: &ProjectFiles<'_>, declared: &mut Declarations) {
    let Some(source) = project.text("setup.py") else { return };
    declared.is_package = true;
    let mut parser = Parser::new();
    parser
        .set_language(&tree_sitter_python::LANGUAGE.into())
        .expect("a grammar for this release of tree-sitter");
    let Some(tree) = parser.parse(&source, None) else { return };
    let mut evaluator = Evaluator { source: &source, project, variables: HashMap::new() };
    for node in descendants(tree.root_node()) {
        let field = |name| node.child_by_field_name(name);
        match (
            node.kind(),
            field("left").or(field("name")).or(field("key")),
            field("right").or(field("value")),
        ) {
            ("assignment", Some(target), Some(value)) => evaluator.assign(target, value),
            // The arguments may be collected in a dictionary first.
            ("keyword_argument" | "pair", Some(name), Some(value)) => {
                add_argument(&evaluator.key(name), || evaluator.evaluate(value, 0), declared);
            }
            _ => {}
        }
    }
}

fn add_argument(name: &str, value: impl Fn() -> Constant, declared: &mut Declarations) {
    match name {
        "name" if declared.name.is_none() => declared.name = value().lines.pop(),
        "python_requires" => declared.allowed_pythons.extend(value().lines),
        "install_requires" => declared.runtime.extend(value().lines),
        "tests_require" => declared.for_tests.extend(value().lines),
        "extras_require" => {
            // A key such as `test:python_version < "3"` holds a condition. Such entries are mostly for old Pythons.
            for (extra, lines) in value().entries.into_iter().filter(|(extra, _)| !extra.contains(':')) {
                declared.add_extra(&extra, lines);
            }
        }
        _ => {}
    }
}

/// Returns `root` and all nodes below it, in the order of the source.
fn descendants(root: Node<'_>) -> impl Iterator<Item = Node<'_>> {
    let mut stack = vec![root];
    std::iter::from_fn(move || {
        let node = stack.pop()?;
        stack.extend(children(node).into_iter().rev());
        Some(node)
    })
}

fn children(node: Node<'_>) -> Vec<Node<'_>> {
    node.named_children(&mut node.walk()).collect()
}

impl<'a> Evaluator<'a> {
    fn text(&self, node: Node<'_>) -> &'a str {
        self.source.get(node.byte_range()).unwrap_or_default()
    }

    /// Returns a keyword, or the text of a string.
    fn key(&self, node: Node<'_>) -> String {
        self.text(node).trim_matches(['"', '\'']).to_owned()
    }

    /// Handles `NAME = VALUE` and `NAME[KEY] = VALUE`. A name keeps its first value, since a later one is usually under a
    /// condition.
    fn assign(&mut self, target: Node<'_>, value: Node<'_>) {
        let value = self.evaluate(value, 0);
        match (target.child_by_field_name("value"), target.child_by_field_name("subscript")) {
            (Some(name), Some(key)) => {
                let key = self.key(key);
                self.variables.entry(self.text(name)).or_default().entries.insert(key, value.lines);
            }
            _ => drop(self.variables.entry(self.text(target)).or_insert(value)),
        }
    }

    fn evaluate(&self, node: Node<'_>, depth: usize) -> Constant {
        let mut constant = Constant::default();
        if depth > MAX_DEPTH {
            return constant;
        }
        let field = |name| node.child_by_field_name(name);
        let evaluate = |node| self.evaluate(node, depth + 1);
        match node.kind() {
            "identifier" => return self.variables.get(self.text(node)).cloned().unwrap_or_default(),
            "string_content" => {
                let text = self.text(node).replace("\\\"", "\"").replace("\\'", "'");
                constant.lines = content_lines(&text).map(str::to_owned).collect();
            }
            "subscript" => {
                if let (Some(value), Some(key)) = (field("value"), field("subscript")) {
                    constant.lines = evaluate(value).entries.remove(&self.key(key)).unwrap_or_default();
                }
            }
            "pair" | "keyword_argument" => {
                if let (Some(key), Some(value)) = (field("key").or(field("name")), field("value")) {
                    constant.entries.insert(self.key(key), evaluate(value).lines);
                }
            }
            "call" if field("function").is_some_and(|function| self.text(function) == "dict") => {
                return field("arguments").map(evaluate).unwrap_or_default();
            }
            // A call that names a requirements file is taken to read that file.
            "call" | "list_comprehension" => {
                let strings = descendants(node).filter(|node| node.kind() == "string_content");
                let paths = strings.map(|node| self.text(node));
                let paths = paths.filter(|path| path.contains("requirements") && self.project.has(path));
                constant.lines = paths.map(|path| format!("-r {path}")).collect();
            }
            "string"
            | "list"
            | "tuple"
            | "set"
            | "dictionary"
            | "argument_list"
            | "list_splat"
            | "binary_operator"
            | "parenthesized_expression" => {
                for part in children(node).into_iter().map(evaluate) {
                    constant.lines.extend(part.lines);
                    constant.lines.truncate(MAX_LINES);
                    constant.entries.extend(part.entries);
                }
            }
            _ => {}
        }
        constant
    }
}
