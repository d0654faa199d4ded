//! Writes the JSON Schemas with which editors check pipeline files, and checks a step's parameter against its
//! schema.

use prebake_api::Registry;
use serde_json::{Map, Value, json};

use super::fields;
use crate::diagnostic::Mistakes;
use crate::yaml::{Field, Style, YamlKind, YamlNode};

const DIALECT: &str = "https://json-schema.org/draft/2020-12/schema";

/// Returns the schema of a map with these `properties`. No key is required and each may be null, because a file that
/// extends another file lists only its changes, and null removes a key. A key that holds a list may also be written
/// `key+`, which appends to the list.
fn map_schema(properties: impl IntoIterator<Item = (String, Value)>) -> Value {
    let mut nullable_properties = Map::new();
    for (name, mut schema) in properties {
        let description = take_description(&mut schema);
        let text = schema.to_string();
        let is_list = text.contains(r#""array""#) && !text.contains("additionalProperties");
        let schema = json!({"description": description, "anyOf": [schema, {"type": "null"}]});
        if is_list {
            nullable_properties.insert(format!("{name}+"), schema.clone());
        }
        nullable_properties.insert(name, schema);
    }
    json!({"type": ["object", "null"], "properties": nullable_properties, "additionalProperties": false})
}

fn take_description(schema: &mut Value) -> Value {
    schema.as_object_mut().and_then(|schema| schema.remove("description")).unwrap_or("".into())
}

/// Returns the schema of a map that has these keys.
fn fields_schema(fields: &[Field]) -> Value {
    map_schema(fields.iter().map(|field| {
        let mut schema: Value = serde_json::from_str(field.schema).expect("a valid schema");
        schema["description"] = field.description.into();
        (field.name.to_owned(), schema)
    }))
}

/// Adapts a plugin's schema of a parameter to what a pipeline file may hold. Any value may be a `${{ }}` expression.
/// Where the plugin wants text, a number or a boolean is accepted too, because an editor's YAML parser takes `3.10` for
/// a number.
fn param_schema_for_editors(mut schema: Value) -> Value {
    let Some(keywords) = schema.as_object_mut() else { return schema };
    keywords.retain(|keyword, _| !keyword.starts_with("x-") && keyword != "format");
    for keyword in ["items", "additionalProperties"] {
        if let Some(inner) = keywords.get_mut(keyword) {
            *inner = param_schema_for_editors(inner.take());
        }
    }
    let fields = keywords.get_mut("properties").and_then(Value::as_object_mut);
    for field in fields.into_iter().flat_map(Map::values_mut) {
        *field = param_schema_for_editors(field.take());
    }
    let description = take_description(&mut schema);
    // The schema `false` matches nothing.
    let unquoted_text = if allowed_types(&schema).contains(&"string") {
        json!({"type": ["number", "boolean"]})
    } else {
        json!(false)
    };
    let expression = json!({"type": "string", "pattern": r"\$\{\{"});
    json!({"description": description, "anyOf": [schema, unquoted_text, expression]})
}

/// Returns the schema of a pipeline file, with the parameters of each kind of step in `registry`.
pub fn pipeline_schema(registry: &Registry) -> Value {
    let mut kinds = Map::new();
    // A step is named either `kind` or `kind/label`. The schema matches the first form by name, and the second by
    // pattern.
    let mut unlabelled_names = Map::new();
    let mut labelled_names = Map::new();
    for plugin in &registry.steps {
        let kind = plugin.describe().name;
        let schema = plugin.schema();
        let params = schema["properties"].as_object().cloned().unwrap_or_default();
        let params_schema =
            map_schema(params.into_iter().map(|(name, schema)| (name, param_schema_for_editors(schema))));
        let step = json!({"description": schema["description"], "$ref": "#/$defs/step", "properties": {"with": params_schema}});
        kinds.insert(kind.into(), step);
        let reference = json!({"$ref": format!("#/$defs/kinds/$defs/{kind}")});
        unlabelled_names.insert(kind.into(), reference.clone());
        labelled_names.insert(format!("^{kind}/"), reference);
    }
    let mut schema = fields_schema(fields::PIPELINE);
    schema["$schema"] = DIALECT.into();
    schema["title"] = "A prebake pipeline".into();
    schema["$defs"] = json!({
        "include": fields_schema(fields::INCLUDE),
        "check": fields_schema(fields::CHECK),
        "dataset": fields_schema(fields::DATASET),
        "table": fields_schema(fields::TABLE),
        "entry": fields_schema(fields::ENTRY),
        "retry": fields_schema(fields::RETRY),
        "step": fields_schema(fields::STEP),
        "definition": fields_schema(&[fields::DEFINITION, fields::STEP].concat()),
        "steps": {"type": "object", "properties": unlabelled_names, "patternProperties": labelled_names, "additionalProperties": {"$ref": "#/$defs/step"}},
        "kinds": {"$defs": kinds},
    });
    schema
}

/// Returns the schema of a file that holds a lookup table. A pipeline names such a file under `tables.NAME.file`.
pub fn table_schema() -> Value {
    let mut schema = fields_schema(fields::TABLE_FILE);
    schema["$schema"] = DIALECT.into();
    schema["title"] = "A table of a prebake pipeline".into();
    schema["$defs"] = json!({"entry": fields_schema(fields::ENTRY)});
    schema
}

/// Returns the JSON types that `schema` allows, apart from null. The list is empty if `schema` allows any type.
pub fn allowed_types(schema: &Value) -> Vec<&str> {
    let listed = schema["type"].as_array().into_iter().flatten();
    listed.chain([&schema["type"]]).filter_map(Value::as_str).filter(|name| *name != "null").collect()
}

/// Returns the strings that `schema` allows. The list is empty unless `schema` is an enumeration of strings.
pub fn allowed_texts(schema: &Value) -> Vec<&str> {
    let constants = schema["oneOf"].as_array().into_iter().flatten().map(|choice| &choice["const"]);
    constants.chain(schema["enum"].as_array().into_iter().flatten()).filter_map(Value::as_str).collect()
}

/// Checks that a parameter's value has a type that `schema` allows, and is one of the allowed texts if `schema` lists
/// any. A `${{ }}` expression is skipped, because it has no value until it is evaluated for a row of the dataset.
pub(super) fn check_param(node: &YamlNode, schema: &Value, mistakes: &Mistakes) {
    let allowed_texts = allowed_texts(schema);
    let possible_types: &[&str] = match &node.kind {
        _ if node.is_null() => return,
        YamlKind::Scalar(text, Style::Plain | Style::Quoted) if text.contains("${{") => return,
        YamlKind::Scalar(text, _) if !allowed_texts.is_empty() && !allowed_texts.contains(&text.as_str()) => {
            mistakes
                .add(node.error(format!("`{text}` is not allowed here")).suggest_from(text, allowed_texts));
            return;
        }
        YamlKind::Scalar(..) if node.boolean().is_ok() => &["string", "boolean"],
        YamlKind::Scalar(..) if node.to_json().is_i64() => &["string", "integer"],
        YamlKind::Scalar(..) => &["string"],
        YamlKind::List(items) => {
            for item in items {
                check_param(item, &schema["items"], mistakes);
            }
            &["array"]
        }
        YamlKind::Map(pairs) => {
            for pair in pairs {
                check_param(&pair.value, &schema["additionalProperties"], mistakes);
            }
            &["object"]
        }
    };
    let allowed_types = allowed_types(schema);
    if !allowed_types.is_empty() && !possible_types.iter().any(|name| allowed_types.contains(name)) {
        mistakes.add(node.expected(describe_type(allowed_types[0])));
    }
}

/// Returns the words that messages use for a JSON type.
pub fn describe_type(json_type: &str) -> &'static str {
    match json_type {
        "string" => "text",
        "boolean" => "true or false",
        "integer" => "a whole number",
        "array" => "a list",
        "object" => "a map",
        _ => "a number",
    }
}
