//! A pipeline's `dataset` block, which says where the rows (tasks) are and how to clean up their columns.

use std::collections::BTreeMap;

use prebake_api::{ColumnDeriver, Registry};
use serde_json::{Map, Value};

use super::expr::Expr;
use super::names::NamesInScope;
use super::template::NamedTemplate;
use super::{fields, text_list};
use crate::diagnostic::{CheckResult, Diagnostic, Mistakes};
use crate::source_file::SourceFile;
use crate::span::Span;
use crate::yaml::{Fields, Pair, YamlKind, YamlNode};

type Columns = Map<String, Value>;

pub(crate) struct DatasetBlock {
    /// The value of `source`: first as it is written, and then as a path resolved relative to the pipeline's file.
    pub source: Option<(String, SourceFile)>,
    pub split: Option<String>,
    /// The column that holds a row's id.
    pub id_column: String,
    /// The column by which reports group the rows.
    pub group: Option<String>,
    /// Each renamed column: its name in the dataset, and then its name in the pipeline.
    renames: Vec<(String, String)>,
    /// The values for the columns that a row lacks.
    pub defaults: Vec<Pair>,
    /// The name of the plugin that adds columns to each row.
    reader: Option<String>,
    /// The columns that `derive` computes from other columns.
    pub derived_columns: Vec<NamedTemplate>,
    /// The columns that are declared as lists.
    list_columns: Vec<String>,
    /// The columns that are declared as text, each with the expected values that its declaration lists. These values
    /// restore text that was parsed as a number: if `3.10` is listed, the number 3.1 becomes the text `3.10`.
    pub text_columns: BTreeMap<String, Vec<String>>,
    /// The columns that are named under `id`, `group`, `columns`, `defaults` or `derive`, and the columns that the
    /// `reader` plugin looks at.
    pub named_columns: Vec<String>,
    /// The block's `where`, which selects the rows to take.
    pub condition: Option<Expr>,
    pub span: Span,
}

impl DatasetBlock {
    pub(super) fn read(
        node: &YamlNode,
        names: &NamesInScope,
        registry: &Registry,
        mistakes: &Mistakes,
    ) -> Self {
        let keys = Fields::new(node, fields::DATASET, mistakes);
        keys.require("id");
        let read_rename =
            |pair: &Pair| Some((pair.key.clone(), mistakes.ok_or_add(pair.value.text())?.to_owned()));
        let reader = keys.read("reader", |node| {
            let name = node.text()?;
            let reader_names = registry.column_derivers.iter().map(|reader| reader.name());
            find_reader(registry, name).ok_or_else(|| {
                node.error(format!("unknown reader `{name}`")).suggest_from(name, reader_names)
            })
        });
        let mut named_columns: Vec<String> =
            ["id", "group"].iter().filter_map(|key| keys.text(key)).collect();
        for key in ["columns", "defaults", "derive"] {
            named_columns.extend(keys.pairs(key).iter().map(|pair| pair.key.clone()));
        }
        named_columns
            .extend(reader.iter().flat_map(|reader| reader.inputs()).map(|column| column.to_string()));
        let mut block = Self {
            source: keys.read("source", |node| {
                let text = node.text()?;
                Ok((text.to_owned(), node.span.document.file.sibling(text)))
            }),
            split: keys.text("split"),
            id_column: keys.text("id").unwrap_or_default(),
            group: keys.text("group"),
            renames: keys.pairs("rename").iter().filter_map(read_rename).collect(),
            defaults: keys.pairs("defaults").to_vec(),
            reader: reader.map(|reader| reader.name().to_owned()),
            derived_columns: keys
                .pairs("derive")
                .iter()
                .map(|pair| NamedTemplate::compile(pair, names, mistakes))
                .collect(),
            list_columns: Vec::new(),
            text_columns: BTreeMap::new(),
            named_columns,
            condition: keys.read("where", |node| Expr::compile_condition(node, names)),
            span: node.span.clone(),
        };
        for column in keys.pairs("columns") {
            mistakes.ok_or_add(block.declare_column(&column.key, &column.value));
        }
        block
    }

    /// Reads one entry of `columns`. The value is a type (`text`, `list` or `any`), or a list such as `[3.9, 3.10]`. A
    /// list declares a text column, and gives its expected values.
    fn declare_column(&mut self, name: &str, column_type: &YamlNode) -> CheckResult<()> {
        if let YamlKind::List(_) = column_type.kind {
            self.text_columns.insert(name.to_owned(), column_type.texts()?);
            return Ok(());
        }
        match column_type.text()? {
            "text" => _ = self.text_columns.insert(name.to_owned(), Vec::new()),
            "list" => self.list_columns.push(name.to_owned()),
            "any" => {}
            other => {
                let mistake = column_type.error(format!("unknown column type `{other}`"));
                return Err(mistake.suggest_from(other, ["list", "text", "any"]));
            }
        }
        Ok(())
    }

    /// Returns the name that the pipeline's `column` has in the dataset, before `rename`.
    pub fn name_in_dataset<'a>(&'a self, column: &'a str) -> &'a str {
        self.renames.iter().find(|(_, new)| new == column).map_or(column, |(old, _)| old)
    }

    /// Returns the name that the dataset's `column` has in the pipeline, after `rename`.
    pub fn name_in_pipeline<'a>(&'a self, column: &'a str) -> &'a str {
        self.renames.iter().find(|(old, _)| old == column).map_or(column, |(_, new)| new)
    }

    /// Adds the columns that the `reader` plugin computes, if this block names such a plugin.
    pub fn apply_reader(&self, columns: &mut Columns, registry: &Registry) -> CheckResult<()> {
        if let Some(reader) = self.reader.as_ref().and_then(|name| find_reader(registry, name)) {
            let added = reader.derive_columns(columns)?;
            columns.extend(added);
        }
        Ok(())
    }

    /// Applies `rename`. All columns are taken out before any is put back, so two columns can swap their names.
    pub fn rename_columns(&self, columns: &mut Columns) {
        let renamed: Vec<_> =
            self.renames.iter().filter_map(|(old, new)| Some((new.clone(), columns.remove(old)?))).collect();
        columns.extend(renamed);
    }

    /// Gives each absent column its default. A column that holds empty text gets the default too, because CSV has no
    /// other way to leave out a value.
    pub fn apply_defaults(&self, columns: &mut Columns) {
        for default in &self.defaults {
            if columns.get(&default.key).is_none_or(|value| value == "") {
                columns.insert(default.key.clone(), default.value.to_json());
            }
        }
    }

    /// Parses the text in each column that is declared as a list.
    pub fn parse_lists(&self, columns: &mut Columns) -> CheckResult<()> {
        for name in &self.list_columns {
            let Some(value) = columns.get_mut(name).filter(|value| !value.is_array()) else { continue };
            let items = match value.as_str() {
                Some(text) => text_list::parse(text),
                None => Err(format!("found {:.80}", value.to_string())),
            };
            *value = items.map(Value::Array).map_err(|cause| {
                Diagnostic::new(format!(
                    "column `{name}` must hold a list, or one written out as text: {cause}"
                ))
            })?;
        }
        Ok(())
    }
}

fn find_reader<'a>(registry: &'a Registry, name: &str) -> Option<&'a dyn ColumnDeriver> {
    registry.column_derivers.iter().map(AsRef::as_ref).find(|reader| reader.name() == name)
}
