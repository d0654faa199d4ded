//! Merges a pipeline's file with the files that it names under `extends` and `include`.
//!
//! A file is merged over the one that it extends, and the files that it includes are merged over it. So a user's file
//! that extends a shipped pipeline comes after everything that the shipped one includes.

use super::expr::{Names, condition};
use super::keys;
use super::scope::Scope;
use super::vars::Vars;
use crate::diagnostic::{Checked, Mistakes};
use crate::source_file::{ShippedFiles, SourceFile};
use crate::yaml::{self, Fields, Kind, Node};

/// The most files that may extend one another. A longer chain is taken for a circle.
const MAX_PARENTS: usize = 16;

/// The top-level keys that decide which files are merged, and that an included file therefore cannot have.
const NOT_IN_INCLUDED_FILES: [&str; 3] = ["extends", "include", "vars"];

/// A pipeline's file and all that it extends, from the most basic file to the pipeline's own.
pub(super) struct FileChain<'a> {
    roots: Vec<Node>,
    shipped: &'a ShippedFiles,
}

impl<'a> FileChain<'a> {
    pub fn load(file: SourceFile, shipped: &'a ShippedFiles) -> Checked<Self> {
        let mut roots = vec![yaml::load(file, None)?];
        while let Some(extends) = roots[0].get("extends") {
            if roots.len() > MAX_PARENTS {
                return Err(extends.error("`extends` goes round in a circle"));
            }
            let parent = load_named(extends, shipped)?;
            roots.insert(0, parent);
        }
        for root in &roots {
            root.pairs()?;
        }
        Ok(Self { roots, shipped })
    }

    /// Merges the chain without the included files. That is enough to know the variables.
    pub fn merge_without_includes(&self) -> Checked<Node> {
        self.merge(|_| Ok(Vec::new()))
    }

    /// Merges the chain with each included file whose condition holds for `vars`.
    pub fn merge_with_includes(&self, vars: &Vars, mistakes: &Mistakes) -> Checked<Node> {
        self.merge(|root| {
            let mut included = Vec::new();
            for item in root.get("include").map_or(Ok(&[][..]), Node::items)? {
                if let Some(name) = included_name(item, vars, mistakes) {
                    included.push(self.load_included(name)?);
                }
            }
            Ok(included)
        })
    }

    fn merge(&self, included_by: impl Fn(&Node) -> Checked<Vec<Node>>) -> Checked<Node> {
        let mut merged = self.roots[0].clone();
        for (index, root) in self.roots.iter().enumerate() {
            if index > 0 {
                yaml::merge(&mut merged, root)?;
            }
            for included in included_by(root)? {
                yaml::merge(&mut merged, &included)?;
            }
        }
        Ok(merged)
    }

    fn load_included(&self, name: &Node) -> Checked<Node> {
        let root = load_named(name, self.shipped)?;
        if let Some(pair) =
            root.pairs()?.iter().find(|pair| NOT_IN_INCLUDED_FILES.contains(&pair.key.as_str()))
        {
            let mistake = pair.key_error(format!("an included file cannot have `{}`", pair.key));
            return Err(mistake.help("move it to the file that includes this one"));
        }
        Ok(Node::map(root.pairs()?.to_vec(), &root.span))
    }
}

/// Returns the file's name from one item of `include`, unless the item's condition is false.
fn included_name<'a>(item: &'a Node, vars: &Vars, mistakes: &'a Mistakes) -> Option<&'a Node> {
    if !matches!(item.kind, Kind::Map(_)) {
        return Some(item);
    }
    let fields = Fields::new(item, keys::INCLUDE, mistakes);
    let name = fields.require("file")?;
    let scope = Scope::new(Default::default(), &vars.jinja);
    match fields.read("if", |node| condition(node, &Names::of(vars))?.test(&scope)) {
        Some(false) => None,
        Some(true) | None => Some(name),
    }
}

/// Loads the file that `name` names: one beside the file in which the name is written, or else a shipped one.
fn load_named(name: &Node, shipped: &ShippedFiles) -> Checked<Node> {
    let text = name.text()?;
    let beside = Some(name.span.document.origin.sibling(text)).filter(SourceFile::is_file);
    let Some(file) = beside.or_else(|| shipped.pipeline(text)).or_else(|| shipped.file(text)) else {
        let message = format!("`{text}` is neither a file beside this one nor a shipped pipeline");
        return Err(name.error(message).choices(text, shipped.pipelines()));
    };
    yaml::load(file, Some(&name.span))
}
