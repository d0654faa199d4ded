//! Turns the dependencies in the table `tool.poetry` into pip's requirements.

use serde_json::Value;

use crate::recipe::declarations::Declarations;

pub(super) fn add_table(poetry: &Value, declared: &mut Declarations) {
    if let Some(constraint) = poetry["dependencies"]["python"].as_str() {
        declared
            .allowed_pythons
            .extend(alternatives(constraint).iter().map(|specifiers| specifiers.join(",")));
    }
    declared.runtime.extend(requirements(&poetry["dependencies"]));
    declared.add_group("dev", requirements(&poetry["dev-dependencies"]));
    for (name, group) in poetry["group"].as_object().into_iter().flatten() {
        declared.add_group(name, requirements(&group["dependencies"]));
    }
}

/// Converts a table that maps each package to a constraint, to a table with one, or to a list of such tables.
fn requirements(table: &Value) -> Vec<String> {
    let mut requirements = Vec::new();
    for (name, entry) in table.as_object().into_iter().flatten().filter(|(name, _)| *name != "python") {
        let entries = entry.as_array().map_or(std::slice::from_ref(entry), Vec::as_slice);
        requirements.extend(entries.iter().filter_map(|entry| requirement(name, entry)));
    }
    requirements
}

/// Returns `None` for an optional package, and for one that comes from a path or a URL.
fn requirement(name: &str, entry: &Value) -> Option<String> {
    let constraint = entry.as_str().or(entry["version"].as_str())?;
    if entry["optional"] == true {
        return None;
    }
    let mut requirement = name.to_owned();
    if let Some(extras) = entry["extras"].as_array() {
        requirement += &format!("[{}]", Vec::from_iter(extras.iter().filter_map(Value::as_str)).join(","));
    }
    // A requirement cannot have alternatives, so the version is then left to the cut-off date.
    if let [specifiers] = &alternatives(constraint)[..] {
        requirement += &specifiers.join(",");
    }
    let markers = [
        entry["python"].as_str().map(python_marker),
        entry["platform"].as_str().map(|platform| format!("sys_platform == '{platform}'")),
        entry["markers"].as_str().map(str::to_owned),
    ];
    let markers = markers.into_iter().flatten().filter(|marker| !marker.is_empty());
    let markers: Vec<_> = markers.map(|marker| format!("({marker})")).collect();
    if !markers.is_empty() {
        requirement += &format!("; {}", markers.join(" and "));
    }
    Some(requirement)
}

fn python_marker(constraint: &str) -> String {
    let comparison = |specifier: &String| {
        let (operator, version) = split_operator(specifier);
        format!("python_version {operator} '{version}'")
    };
    let all_of = |specifiers: &Vec<String>| Vec::from_iter(specifiers.iter().map(comparison)).join(" and ");
    Vec::from_iter(alternatives(constraint).iter().map(all_of)).join(" or ")
}

/// Converts a constraint such as `~2.7 || ^3.5` into the specifiers of each of its alternatives.
fn alternatives(constraint: &str) -> Vec<Vec<String>> {
    let alternatives = constraint.split('|').filter(|part| !part.trim().is_empty());
    alternatives.map(|part| part.split(',').flat_map(specifiers).collect()).collect()
}

fn specifiers(constraint: &str) -> Vec<String> {
    let (operator, version) = split_operator(constraint.trim());
    let numbers: Vec<u64> = version.split('.').map_while(|number| number.parse().ok()).collect();
    // Returns the range in which the numbers up to the one at `index` stay the same.
    let range = |index: usize| {
        let mut limit = numbers[..=index].to_vec();
        limit[index] = limit[index].saturating_add(1);
        let limit = Vec::from_iter(limit.iter().map(u64::to_string)).join(".");
        vec![format!(">={}", version.trim_end_matches(".*")), format!("<{limit}")]
    };
    match operator {
        _ if numbers.is_empty() => Vec::new(),
        "^" => range(numbers.iter().position(|number| *number != 0).unwrap_or(numbers.len() - 1)),
        "~" => range(usize::from(numbers.len() > 1)),
        "" | "=" => vec![format!("=={version}")],
        _ => vec![format!("{operator}{version}")],
    }
}

fn split_operator(specifier: &str) -> (&str, &str) {
    let version = specifier.trim_start_matches(['^', '~', '<', '>', '=', '!']);
    (&specifier[..specifier.len() - version.len()], version.trim())
}
