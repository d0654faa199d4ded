//! The pipeline's `dataset`: where the rows are, and how their columns become what expressions see.

use prebake_api::{Registry, RowReader};
use serde_json::{Map, Value};

use super::expr::{Expr, Names, condition};
use super::template::{FLOAT_HELP, Template};
use super::{keys, list};
use crate::diagnostic::{Checked, Diagnostic, Mistakes};
use crate::source_file::SourceFile;
use crate::yaml::{Fields, Kind, Node, Pair, Span};

type Columns = Map<String, Value>;

pub(crate) struct DatasetDef {
    /// As written, and as a file beside the pipeline.
    pub source: Option<(String, SourceFile)>,
    pub split: Option<String>,
    pub id: String,
    /// The column by which reports sum rows up.
    pub group: Option<String>,
    /// From the dataset's name to the pipeline's.
    renames: Vec<(String, String)>,
    pub defaults: Vec<Pair>,
    /// The name of the plugin that adds columns to each row.
    reader: Option<String>,
    pub derived: Vec<(String, Template)>,
    pub lists: Vec<String>,
    /// Columns that hold text, each with the spellings that a number in it may stand for.
    pub texts: Vec<(String, Vec<String>)>,
    /// The columns that this block names in any way, and those that its reader looks at.
    pub named_columns: Vec<String>,
    pub condition: Option<Expr>,
    pub span: Span,
}

impl DatasetDef {
    pub(super) fn read(node: &Node, names: &Names, registry: &Registry, mistakes: &Mistakes) -> Self {
        let fields = Fields::new(node, keys::DATASET, mistakes);
        fields.require("id");
        let renames = fields
            .pairs("rename")
            .iter()
            .filter_map(|pair| Some((pair.key.clone(), mistakes.ok(pair.value.text())?.to_owned())));
        let reader = fields.read("reader", |node| {
            let name = node.text()?;
            let names = registry.readers.iter().map(|reader| reader.name());
            find_reader(registry, name)
                .ok_or_else(|| node.error(format!("unknown reader `{name}`")).choices(name, names))
        });
        let mut named_columns: Vec<String> =
            ["id", "group"].iter().filter_map(|key| fields.text(key)).collect();
        for key in ["columns", "defaults", "derive"] {
            named_columns.extend(fields.pairs(key).iter().map(|pair| pair.key.clone()));
        }
        named_columns
            .extend(reader.iter().flat_map(|reader| reader.inputs()).map(|column| column.to_string()));
        let mut dataset = Self {
            reader: reader.map(|reader| reader.name().to_owned()),
            named_columns,
            source: fields.read("source", |node| {
                node.text().map(|text| (text.to_owned(), node.span.document.origin.sibling(text)))
            }),
            split: fields.text("split"),
            id: fields.text("id").unwrap_or_default(),
            group: fields.text("group"),
            renames: renames.collect(),
            defaults: fields.pairs("defaults").to_vec(),
            derived: fields
                .pairs("derive")
                .iter()
                .map(|pair| (pair.key.clone(), Template::compile(&pair.value, names, mistakes)))
                .collect(),
            lists: Vec::new(),
            texts: Vec::new(),
            condition: fields.read("where", |node| condition(node, names)),
            span: node.span.clone(),
        };
        for Pair { key, value, .. } in fields.pairs("columns") {
            match (&value.kind, value.text()) {
                (Kind::List(_), _) => {
                    dataset.texts.extend(mistakes.ok(value.texts()).map(|spellings| (key.clone(), spellings)))
                }
                (_, Ok("text")) => dataset.texts.push((key.clone(), Vec::new())),
                (_, Ok("list")) => dataset.lists.push(key.clone()),
                (_, Ok("any")) => {}
                (_, Ok(other)) => mistakes.add(
                    value
                        .error(format!("unknown column type `{other}`"))
                        .choices(other, ["list", "text", "any"]),
                ),
                (_, Err(mistake)) => mistakes.add(mistake),
            }
        }
        dataset
    }

    /// The dataset's own name for a column.
    pub fn own_name<'a>(&'a self, column: &'a str) -> &'a str {
        self.renames.iter().find(|(_, new)| new == column).map_or(column, |(old, _)| old)
    }

    /// Adds the columns that the dataset's reader works out, if it has a reader.
    pub fn apply_reader(&self, columns: &mut Columns, registry: &Registry) -> Checked<()> {
        if let Some(reader) = self.reader.as_ref().and_then(|name| find_reader(registry, name)) {
            let added = reader.read(columns)?;
            columns.extend(added);
        }
        Ok(())
    }

    /// A null counts as absent.
    pub fn rename(&self, columns: &mut Columns) {
        columns.retain(|_, value| !value.is_null());
        let moved: Vec<_> =
            self.renames.iter().filter_map(|(old, new)| Some((new.clone(), columns.remove(old)?))).collect();
        columns.extend(moved);
    }

    /// Empty text takes the default too, since CSV has no null.
    pub fn fill_in(&self, columns: &mut Columns) -> Checked<()> {
        for Pair { key, value, .. } in &self.defaults {
            if columns.get(key).is_none_or(|own| own == "") {
                columns.insert(key.clone(), value.value());
            }
        }
        for name in &self.lists {
            let Some(value) = columns.get_mut(name).filter(|value| !value.is_array()) else { continue };
            let items =
                value.as_str().map_or_else(|| Err(format!("found {:.80}", value.to_string())), list::parse);
            let mistake = |cause| {
                Diagnostic::new(format!(
                    "column `{name}` must hold a list, or one written out as text: {cause}"
                ))
            };
            *value = items.map_err(mistake)?.into();
        }
        Ok(())
    }
}

fn find_reader<'a>(registry: &'a Registry, name: &str) -> Option<&'a dyn RowReader> {
    registry.readers.iter().map(AsRef::as_ref).find(|reader| reader.name() == name)
}

/// Makes a number in `column` the text that it was written as, as far as `spellings` can tell.
/// Returns a warning if they cannot, and it may have lost a zero.
pub(super) fn spell(columns: &mut Columns, column: &str, spellings: &[String]) -> Checked<Option<String>> {
    let Some(value) = columns.get_mut(column).filter(|value| value.is_number()) else { return Ok(None) };
    let mut fitting: Vec<_> =
        spellings.iter().filter(|spelling| spelling.parse().ok() == value.as_f64()).collect();
    fitting.sort();
    fitting.dedup();
    let digits = value.to_string();
    let warning = match fitting[..] {
        [one, other, ..] => {
            return Err(Diagnostic::new(format!(
                "column `{column}` holds the number {digits}, which may stand for {one} or {other}"
            ))
            .help(FLOAT_HELP));
        }
        [] if value.is_f64() && !digits.ends_with(".0") => Some(format!(
            "column `{column}` holds the float {digits}, which is read as that text but may have been {digits}0"
        )),
        _ => None,
    };
    *value = fitting.first().map_or(digits, |spelling| spelling.to_string()).into();
    Ok(warning)
}
