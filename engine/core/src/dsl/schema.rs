//! JSON Schemas for editors, and the part of JSON Schema that is checked before any row is read.

use prebake_api::Registry;
use serde_json::{Map, Value, json};

use super::keys;
use crate::diagnostic::{Diagnostic, Mistakes};
use crate::yaml::{Field, Kind, Node, Style};

const DIALECT: &str = "https://json-schema.org/draft/2020-12/schema";

/// Nothing is required and all may be null, since a file may only change the one that it extends.
fn object(properties: impl IntoIterator<Item = (String, Value)>) -> Value {
    let mut all = Map::new();
    for (name, mut schema) in properties {
        let description =
            schema.as_object_mut().and_then(|schema| schema.remove("description")).unwrap_or("".into());
        let is_list =
            schema.to_string().contains(r#""array""#) && !schema.to_string().contains("additionalProperties");
        let schema = json!({"description": description, "anyOf": [schema, {"type": "null"}]});
        all.extend(is_list.then(|| (format!("{name}+"), schema.clone())));
        all.insert(name, schema);
    }
    json!({"type": ["object", "null"], "properties": all, "additionalProperties": false})
}

fn fields(fields: &[Field]) -> impl Iterator<Item = (String, Value)> {
    fields.iter().map(|(name, shape, meaning)| {
        let mut schema: Value = serde_json::from_str(shape).expect("a valid schema");
        schema["description"] = (*meaning).into();
        (name.to_string(), schema)
    })
}

/// Any value may be an expression. Other YAML readers take `3.10` for a number where we see text.
fn loosen(mut schema: Value) -> Value {
    let Some(map) = schema.as_object_mut() else { return schema };
    map.retain(|key, _| !key.starts_with("x-") && key != "format");
    for key in ["items", "additionalProperties"] {
        if let Some(inner) = map.get_mut(key) {
            *inner = loosen(inner.take());
        }
    }
    let description = map.remove("description").unwrap_or("".into());
    let other = if types(&schema).contains(&"string") {
        json!({"type": ["number", "boolean"]})
    } else {
        json!(false)
    };
    json!({"description": description, "anyOf": [schema, other, {"type": "string", "pattern": r"\$\{\{"}]})
}

pub fn pipeline_schema(registry: &Registry) -> Value {
    let mut kinds = Map::new();
    for step in &registry.steps {
        let schema = step.schema();
        let params = schema["properties"].as_object().cloned().unwrap_or_default();
        let with = object(params.into_iter().map(|(name, schema)| (name, loosen(schema))));
        let step = (
            step.description().name,
            json!({"description": schema["description"], "$ref": "#/$defs/step", "properties": {"with": with}}),
        );
        kinds.insert(step.0.into(), step.1);
    }
    let named: Map<_, _> = kinds
        .keys()
        .map(|kind| (kind.clone(), json!({"$ref": format!("#/$defs/kinds/$defs/{kind}")})))
        .collect();
    let labelled: Map<_, _> =
        named.iter().map(|(kind, schema)| (format!("^{kind}/"), schema.clone())).collect();
    let mut schema = object(fields(keys::PIPELINE));
    schema["$schema"] = DIALECT.into();
    schema["title"] = "A prebake pipeline".into();
    schema["$defs"] = json!({
        "include": object(fields(keys::INCLUDE)),
        "check": object(fields(keys::CHECK)),
        "dataset": object(fields(keys::DATASET)),
        "table": object(fields(keys::TABLE)),
        "entry": object(fields(keys::ENTRY)),
        "retry": object(fields(keys::RETRY)),
        "step": object(fields(keys::STEP)),
        "definition": object(fields(keys::DEFINITION).chain(fields(keys::STEP))),
        "steps": {"type": "object", "properties": named, "patternProperties": labelled, "additionalProperties": {"$ref": "#/$defs/step"}},
        "kinds": {"$defs": kinds},
    });
    schema
}

pub fn table_schema() -> Value {
    let mut schema = object(fields(keys::TABLE_FILE));
    schema["$schema"] = DIALECT.into();
    schema["title"] = "A table of a prebake pipeline".into();
    schema["$defs"] = json!({"entry": object(fields(keys::ENTRY))});
    schema
}

/// The types that a schema allows; none if it allows any.
pub fn types(schema: &Value) -> Vec<&str> {
    let listed = schema["type"].as_array().into_iter().flatten();
    listed.chain([&schema["type"]]).filter_map(Value::as_str).filter(|name| *name != "null").collect()
}

/// The words that a schema allows, if it is a choice of words.
pub fn choices(schema: &Value) -> Vec<&str> {
    let constants = schema["oneOf"].as_array().into_iter().flatten().map(|choice| &choice["const"]);
    constants.chain(schema["enum"].as_array().into_iter().flatten()).filter_map(Value::as_str).collect()
}

/// Checks all of a parameter that is not an expression.
pub(super) fn check(node: &Node, schema: &Value, mistakes: &Mistakes) {
    let (value, allowed) = (node.value(), choices(schema));
    let found = match &node.kind {
        _ if node.is_null() => return,
        Kind::Scalar(text, Style::Plain | Style::Quoted) if text.contains("${{") => return,
        Kind::Scalar(text, _) if !allowed.is_empty() && !allowed.contains(&text.as_str()) => {
            return mistakes.add(
                Diagnostic::at(&node.span, format!("`{text}` is not allowed here")).choices(text, allowed),
            );
        }
        Kind::Scalar(..) if node.flag().is_ok() => ["string", "boolean"],
        Kind::Scalar(..) if value.is_i64() => ["string", "integer"],
        Kind::Scalar(..) => ["string"; 2],
        Kind::List(items) => {
            items.iter().for_each(|item| check(item, &schema["items"], mistakes));
            ["array"; 2]
        }
        Kind::Map(pairs) => {
            pairs.iter().for_each(|pair| check(&pair.value, &schema["additionalProperties"], mistakes));
            ["object"; 2]
        }
    };
    let wanted = types(schema);
    if let Some(first) = wanted.first().filter(|_| !found.iter().any(|name| wanted.contains(name))) {
        mistakes.add(node.expected(in_words(first)));
    }
}

pub fn in_words(json_type: &str) -> &'static str {
    match json_type {
        "string" => "text",
        "boolean" => "true or false",
        "integer" => "a whole number",
        "array" => "a list",
        "object" => "a map",
        _ => "a number",
    }
}
