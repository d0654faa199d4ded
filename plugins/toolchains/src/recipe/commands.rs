//! Chooses the commands that install a project and run its tests.
//!
//! The tests always run under pytest, which also runs those written for unittest, nose or Django. The project's own
//! commands give the options and variables.

use super::declarations::Declarations;
use super::packages::has_package;
use super::project_files::ProjectFiles;

/// `-rap` lists each test with its result. Unlike `-rA`, old releases of pytest know it.
const PYTEST: &str = "python -m pytest -rap --color=no --continue-on-collection-errors";

/// The options of the project's own pytest command that the tests may depend on. Each has a value.
const KEPT_OPTIONS: [&str; 4] = ["-c", "--ds", "--import-mode", "--asyncio-mode"];

/// The starts of the options that are taken out of pytest's `addopts`. They measure coverage, run linters, write reports,
/// start workers, or stop at the first failure.
const DROPPED_OPTIONS: [&str; 18] = [
    "--cov",
    "--no-cov",
    "--flake",
    "--pep8",
    "--black",
    "--mypy",
    "--pylint",
    "--isort",
    "--ruff",
    "--junit",
    "--html",
    "-n",
    "--numprocesses",
    "--dist",
    "-x",
    "--exitfirst",
    "--maxfail",
    "--random",
];

const DJANGO_SETTINGS: &str = "DJANGO_SETTINGS_MODULE";

pub(super) struct TestCommand {
    pub script: String,
    /// The packages that the command needs, besides pytest.
    pub packages: Vec<&'static str>,
}

/// Old build backends cannot make an editable install, so a plain one follows if that fails.
pub(super) fn install_command(declared: &Declarations) -> &'static str {
    if declared.is_package { "python -m pip install -e . || python -m pip install ." } else { "true" }
}

pub(super) fn test_command(
    declared: &Declarations,
    packages: &[String],
    project: &ProjectFiles<'_>,
) -> TestCommand {
    let setting = |name: &str| declared.pytest_settings.as_ref()?.get(name);
    let mut options = Vec::new();
    if let Some(words) = declared.commands.iter().find_map(|words| pytest_arguments(words)) {
        options
            .extend(KEPT_OPTIONS.iter().filter_map(|name| Some([*name, value_of(name, words)?])).flatten());
    }
    let added_options = setting("addopts").and_then(|text| shlex::split(text)).unwrap_or_default();
    let remaining = without_dropped_options(&added_options);
    let addopts = format!("addopts={}", quote_all(&remaining));
    if remaining.len() < added_options.len() {
        options.extend(["-o", &addopts]);
    }

    let mut variables = declared.variables.clone();
    let pytest_has_django_settings = options.contains(&"--ds")
        || value_of("--ds", &added_options).is_some()
        || setting(&DJANGO_SETTINGS.to_lowercase()).is_some();
    if !pytest_has_django_settings
        && has_package(packages, "django")
        && let Some(module) = django_settings(declared, project)
    {
        variables.entry(DJANGO_SETTINGS.into()).or_insert(module);
    }
    let uses_django = pytest_has_django_settings || variables.contains_key(DJANGO_SETTINGS);

    let assignments = variables.iter().map(|(name, value)| format!("{name}={} ", quote_all(&[value])));
    let script = format!("{}{PYTEST} {}", assignments.collect::<String>(), quote_all(&options));
    TestCommand {
        script: script.trim_end().to_owned(),
        packages: if uses_django { vec!["pytest-django"] } else { Vec::new() },
    }
}

/// Returns the arguments of pytest, if the command runs it.
fn pytest_arguments(words: &[String]) -> Option<&[String]> {
    if words.iter().any(|word| word == "install") {
        return None;
    }
    Some(&words[words.iter().position(|word| word == "pytest" || word == "py.test")? + 1..])
}

/// Returns the value of the option `name`, unless it has a variable of tox or of the shell.
fn value_of<'a>(name: &str, words: &'a [String]) -> Option<&'a str> {
    let value = words.iter().enumerate().find_map(|(index, word)| match word.strip_prefix(name)? {
        "" => words.get(index + 1).map(String::as_str),
        rest => rest.strip_prefix('='),
    });
    value.filter(|value| !value.contains(['{', '$']))
}

fn without_dropped_options(words: &[String]) -> Vec<&str> {
    let mut remaining = Vec::new();
    let mut words = words.iter().peekable();
    while let Some(word) = words.next() {
        if !DROPPED_OPTIONS.iter().any(|start| word.starts_with(start)) {
            remaining.push(word.as_str());
        } else if !word.contains('=') {
            // The next word is the option's value. If it is a path instead, losing it does no harm, because the command
            // is given its test files.
            words.next_if(|next| !next.starts_with('-'));
        }
    }
    remaining
}

/// Returns the module with the Django settings for the tests.
fn django_settings(declared: &Declarations, project: &ProjectFiles<'_>) -> Option<String> {
    let in_command = declared.commands.iter().find_map(|words| value_of("--settings", words));
    let usual = ["tests.settings", "tests.test_settings", "test_settings"];
    let has_file = |module: &&str| project.has(&format!("{}.py", module.replace('.', "/")));
    in_command.or_else(|| usual.into_iter().find(has_file)).map(str::to_owned)
}

/// Quotes words for the shell. A word with a null byte cannot be quoted, and empties the result.
fn quote_all(words: &[impl AsRef<str>]) -> String {
    shlex::try_join(words.iter().map(AsRef::as_ref)).unwrap_or_default()
}
