//! Reads `pyproject.toml`: its standard tables, and those of the build tools that have their own.

use std::collections::BTreeMap;

use prebake_util::text::parse_ini;
use serde_json::Value;

use super::{ini, poetry};
use crate::recipe::declarations::Declarations;
use crate::recipe::project_files::ProjectFiles;

pub(super) fn read(project: &ProjectFiles<'_>, declared: &mut Declarations) {
    let Some(file) = project.parse("pyproject.toml", |text| toml::from_str::<Value>(text)) else { return };
    let tool = &file["tool"];
    let flit = &tool["flit"]["metadata"];
    let names = [&file["project"]["name"], &tool["poetry"]["name"], &flit["dist-name"], &flit["module"]];
    declared.name = names.into_iter().find_map(Value::as_str).map(str::to_owned);
    declared.is_package = declared.name.is_some();
    for allowed in [&file["project"]["requires-python"], &flit["requires-python"]] {
        declared.allowed_pythons.extend(allowed.as_str().map(str::to_owned));
    }

    let dynamic = &tool["setuptools"]["dynamic"];
    for list in [&file["project"]["dependencies"], &flit["requires"], &dynamic["dependencies"]] {
        declared.runtime.extend(lines(list));
    }
    let extras = [
        &file["project"]["optional-dependencies"],
        &flit["requires-extra"],
        &dynamic["optional-dependencies"],
    ];
    for (name, list) in extras.into_iter().filter_map(Value::as_object).flatten() {
        declared.add_extra(name, lines(list));
    }
    let groups = [&file["dependency-groups"], &tool["pdm"]["dev-dependencies"]];
    for (name, list) in groups.into_iter().filter_map(Value::as_object).flatten() {
        declared.add_group(name, lines(list));
    }
    for list in [&tool["uv"]["dev-dependencies"], &tool["rye"]["dev-dependencies"]] {
        declared.add_group("dev", lines(list));
    }
    for (name, environment) in tool["hatch"]["envs"].as_object().into_iter().flatten() {
        let group = match name.as_str() {
            "default" => "dev",
            "hatch-test" => "test",
            other => other,
        };
        declared.add_group(
            group,
            [lines(&environment["dependencies"]), lines(&environment["extra-dependencies"])].concat(),
        );
    }
    poetry::add_table(&tool["poetry"], declared);
    add_tox_table(&tool["tox"], declared);
    add_pytest_table(&tool["pytest"], declared);
}

/// Returns the lines of a list of requirements, or of a table `{file = …}` that names requirement files.
fn lines(list: &Value) -> Vec<String> {
    match list {
        Value::String(line) => vec![line.clone()],
        Value::Array(items) => items.iter().flat_map(lines).collect(),
        _ => {
            let references = |key: &str, option: &'static str| {
                list.get(key).into_iter().flat_map(lines).map(move |name| format!("{option} {name}"))
            };
            references("file", "-r").chain(references("include-group", "--group")).collect()
        }
    }
}

fn add_tox_table(tox: &Value, declared: &mut Declarations) {
    if let Some(Ok(ini)) = tox["legacy_tox_ini"].as_str().map(parse_ini) {
        ini::add_tox_settings(&ini, declared);
    }
    let base = &tox["env_run_base"];
    declared.for_tests.extend(lines(&base["deps"]));
    declared.for_tests.extend(lines(&base["extras"]).iter().map(|extra| format!(".[{extra}]")));
    declared
        .for_tests
        .extend(lines(&base["dependency_groups"]).iter().map(|group| format!("--group {group}")));
}

fn add_pytest_table(pytest: &Value, declared: &mut Declarations) {
    let Some(settings) = pytest.get("ini_options").unwrap_or(pytest).as_object() else { return };
    let as_text = |value: &Value| match value {
        Value::String(text) => text.clone(),
        list => shlex::try_join(lines(list).iter().map(String::as_str)).unwrap_or_default(),
    };
    let settings: BTreeMap<_, _> =
        settings.iter().map(|(name, value)| (name.to_lowercase(), as_text(value))).collect();
    declared.pytest_settings.get_or_insert(settings);
}
