//! Merges a pipeline's file with the files that it names under `extends` and `include`.
//!
//! Later files override earlier ones. If `child.yaml` extends `base.yaml`, the order is: `base.yaml`, the files that
//! `base.yaml` includes, `child.yaml`, and the files that `child.yaml` includes.

use super::expr::Expr;
use super::fields;
use super::names::NamesInScope;
use super::vars::Vars;
use crate::diagnostic::{CheckResult, Mistakes};
use crate::source_file::{ShippedFiles, SourceFile};
use crate::yaml::{self, Fields, YamlKind, YamlNode, find_pair};

/// The longest allowed chain of `extends`. A longer chain is reported as a cycle.
const MAX_EXTENDS_DEPTH: usize = 16;

/// The top-level keys that an included file cannot have, because they decide which files are merged.
const NOT_IN_INCLUDED_FILES: [&str; 3] = ["extends", "include", "vars"];

/// A pipeline's file and the files that it extends, directly or indirectly. The base file comes first, and the
/// pipeline's own file comes last.
pub(super) struct FileChain<'a> {
    /// The top-level map of each file.
    roots: Vec<YamlNode>,
    /// The files that are built into the binary.
    shipped: &'a ShippedFiles,
}

impl<'a> FileChain<'a> {
    /// Loads `file` and each file that it extends. `shipped` holds the files that are built into the binary.
    pub fn load(file: SourceFile, shipped: &'a ShippedFiles) -> CheckResult<Self> {
        let mut roots = vec![yaml::load(file, None)?];
        while let Some(extends) = roots[0].get("extends") {
            if roots.len() > MAX_EXTENDS_DEPTH {
                return Err(extends.error("`extends` goes round in a circle"));
            }
            let parent = load_by_name(extends, shipped)?;
            roots.insert(0, parent);
        }
        // Each file must hold a map.
        for root in &roots {
            root.pairs()?;
        }
        Ok(Self { roots, shipped })
    }

    /// Merges the chain without the included files. The result has all the pipeline's variables, because an included
    /// file cannot declare any.
    pub fn merge_without_includes(&self) -> CheckResult<YamlNode> {
        self.merge(|_| Ok(Vec::new()))
    }

    /// Merges the chain with each included file whose condition holds for `vars`.
    pub fn merge_with_includes(&self, vars: &Vars, mistakes: &Mistakes) -> CheckResult<YamlNode> {
        self.merge(|root| {
            let mut included = Vec::new();
            // Elsewhere in a pipeline, `key+` appends to the extended file's list and `key` replaces that list.
            // Includes are always appended, so `include` and `include+` are treated alike.
            let Some(items) = root.get("include").or(root.get("include+")) else { return Ok(included) };
            for item in items.items()? {
                if let Some(name) = included_name(item, vars, mistakes) {
                    included.push(self.load_included(name)?);
                }
            }
            Ok(included)
        })
    }

    /// Merges the files of the chain in order. After each file, it merges the files that `included_by` returns for that
    /// file.
    fn merge(&self, included_by: impl Fn(&YamlNode) -> CheckResult<Vec<YamlNode>>) -> CheckResult<YamlNode> {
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

    fn load_included(&self, name: &YamlNode) -> CheckResult<YamlNode> {
        let root = load_by_name(name, self.shipped)?;
        check_language_version(&root)?;
        if let Some(pair) = root.pairs()?.iter().find(|pair| NOT_IN_INCLUDED_FILES.contains(&pair.name())) {
            let mistake = pair.key_error(format!("an included file cannot have `{}`", pair.key));
            return Err(mistake.help("move it to the file that includes this one"));
        }
        Ok(YamlNode::map(root.pairs()?.to_vec(), &root.span))
    }
}

/// Returns the file's name from one item of `include`, unless the item's condition is false.
fn included_name<'a>(item: &'a YamlNode, vars: &Vars, mistakes: &'a Mistakes) -> Option<&'a YamlNode> {
    if !matches!(item.kind, YamlKind::Map(_)) {
        return Some(item);
    }
    let keys = Fields::new(item, fields::INCLUDE, mistakes);
    let name = keys.require("file")?;
    let evaluate = |node| Expr::compile_condition(node, &NamesInScope::new(vars))?.is_true(&vars.scope());
    if keys.read("if", evaluate) == Some(false) { None } else { Some(name) }
}

/// Loads the file that an `extends` or `include` names. Looks first in the folder of the file that contains `name`, and
/// then among the files that are built into the binary.
fn load_by_name(name: &YamlNode, shipped: &ShippedFiles) -> CheckResult<YamlNode> {
    let text = name.text()?;
    let sibling = Some(name.span.document.file.sibling(text)).filter(SourceFile::is_file);
    let Some(file) = sibling.or_else(|| shipped.pipeline(text)).or_else(|| shipped.file(text)) else {
        let message = format!("`{text}` is neither a file beside this one nor a shipped pipeline");
        return Err(name.error(message).suggest_from(text, shipped.pipelines()));
    };
    yaml::load(file, Some(&name.span))
}

/// Fails if a file's `schema` names another version of the pipeline language. This check must come before all others,
/// because a later version may have other keys.
pub(super) fn check_language_version(root: &YamlNode) -> CheckResult<()> {
    match find_pair(root.pairs().unwrap_or_default(), "schema") {
        Some(version) if version.value.to_json() != 1 => {
            Err(version.value.error("this release reads `schema: 1` only").help("use a newer prebake"))
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Loads and merges `main.yaml`, whose content is `main`. That file can include `part.yaml`, whose content is
    /// `part`.
    fn merge_files(main: &str, part: &str) -> CheckResult<serde_json::Value> {
        let files = [("main.yaml", main), ("part.yaml", part)];
        let shipped =
            ShippedFiles::new(files.map(|(path, text)| (path.into(), text.as_bytes().to_vec().into())));
        let mistakes = Mistakes::default();
        let chain = FileChain::load(shipped.pipeline("main").unwrap(), &shipped)?;
        Ok(chain.merge_with_includes(&Vars::new(&[], &[], &mistakes), &mistakes)?.to_json())
    }

    #[test]
    fn include_with_a_plus_includes_the_file() {
        assert_eq!(merge_files("include+: [part.yaml]", "pools: {a: 1}").unwrap()["pools"]["a"], 1);
    }

    #[test]
    fn an_included_file_of_a_later_version_is_refused() {
        let mistake = merge_files("include: part.yaml", "schema: 2").unwrap_err();
        assert!(mistake.to_string().contains("`schema: 1` only"));
    }
}
