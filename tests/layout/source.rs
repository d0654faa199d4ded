//! Reads a crate's modules, and works out which of them import which.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use syn::visit::{self, Visit};

/// The names that lead from the crate's root to a module or an item.
pub type ModulePath = Vec<String>;

/// One source file, without its unit tests.
#[derive(Default)]
pub struct Module {
    pub file: PathBuf,
    /// The text before the unit tests.
    pub text: String,
    /// Each path in a `use`, an expression or a type.
    paths: Vec<ModulePath>,
    /// What each `use` brings in, by the name that it has in this module.
    uses: BTreeMap<String, ModulePath>,
}

pub struct Crate {
    pub modules: BTreeMap<ModulePath, Module>,
}

impl Crate {
    pub fn read(src: &Path) -> Self {
        let mut modules = BTreeMap::new();
        for entry in walkdir::WalkDir::new(src) {
            let file = entry.unwrap().into_path();
            if file.extension().is_none_or(|extension| extension != "rs") || file.ends_with("main.rs") {
                continue;
            }
            let relative = file.strip_prefix(src).unwrap().with_extension("");
            let names = relative.iter().map(|name| name.to_str().unwrap().to_owned());
            let path = names.filter(|name| name != "mod" && name != "lib").collect();
            let whole = std::fs::read_to_string(&file).unwrap();
            let text = whole.split("\n#[cfg(test)]\nmod ").next().unwrap().to_owned();
            let syntax = syn::parse_file(&text).unwrap();
            let mut module = Module { file, text, ..Module::default() };
            module.visit_file(&syntax);
            modules.insert(path, module);
        }
        Self { modules }
    }

    /// Returns each pair of an importing module and the module that defines what it imports.
    pub fn imports(&self) -> Vec<(ModulePath, ModulePath)> {
        let mut imports = Vec::new();
        for (from, module) in &self.modules {
            for path in &module.paths {
                if let Some(to) = self.resolve(from, path) {
                    imports.push((from.clone(), to));
                }
            }
        }
        imports
    }

    /// Follows `path` from the module `from`, and through re-exports. Returns `None` for a path into another crate.
    fn resolve(&self, from: &ModulePath, path: &[String]) -> Option<ModulePath> {
        let mut current = from.clone();
        for (index, name) in path.iter().enumerate() {
            let child = [current.as_slice(), std::slice::from_ref(name)].concat();
            match name.as_str() {
                "crate" => current.clear(),
                "super" => drop(current.pop()),
                "self" => {}
                _ if self.modules.contains_key(&child) => current = child,
                _ if index == 0 => return None,
                _ => match self.modules[&current].uses.get(name) {
                    Some(target) => return self.resolve(&current, target),
                    None => break,
                },
            }
        }
        Some(current)
    }
}

impl Module {
    fn add_use(&mut self, prefix: &[String], tree: &syn::UseTree) {
        let below = |name: &syn::Ident| [prefix, &[name.to_string()]].concat();
        match tree {
            syn::UseTree::Path(path) => self.add_use(&below(&path.ident), &path.tree),
            syn::UseTree::Group(group) => {
                for item in &group.items {
                    self.add_use(prefix, item);
                }
            }
            syn::UseTree::Name(syn::UseName { ident: name @ ident })
            | syn::UseTree::Rename(syn::UseRename { ident, rename: name, .. }) => {
                self.uses.insert(name.to_string(), below(ident));
                self.paths.push(below(ident));
            }
            syn::UseTree::Glob(_) => self.paths.push(prefix.to_vec()),
        }
    }
}

impl Visit<'_> for Module {
    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.add_use(&[], &item.tree);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        if path.segments.len() > 1 {
            self.paths.push(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        }
        visit::visit_path(self, path);
    }
}
