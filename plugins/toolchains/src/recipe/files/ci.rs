//! Reads the jobs that run tests in GitHub's workflows, and in the files of Travis, GitLab and CircleCI.

use serde_yaml::Value;

use crate::recipe::declarations::Declarations;
use crate::recipe::project_files::ProjectFiles;

const OTHER_FILES: [&str; 3] = [".travis.yml", ".gitlab-ci.yml", ".circleci/config.yml"];

/// The keys under which these services have shell commands.
const SCRIPT_KEYS: [&str; 5] = ["run", "command", "install", "before_script", "script"];

/// A job runs tests if one of its commands has one of these words.
const TEST_WORDS: [&str; 8] = ["pytest", "py.test", "unittest", "nosetests", "tox", "nox", "test", "tests"];

pub(super) fn read(project: &ProjectFiles<'_>, declared: &mut Declarations) {
    let is_workflow = |path: &str| {
        path.starts_with(".github/workflows/") && (path.ends_with(".yml") || path.ends_with(".yaml"))
    };
    for path in project.paths().filter(|path| is_workflow(path) || OTHER_FILES.contains(path)) {
        let Some(file) = project.parse(path, |text| serde_yaml::from_str::<Value>(text)) else { continue };
        match file["jobs"].as_mapping() {
            Some(jobs) if path != ".travis.yml" => {
                for job in jobs.values() {
                    add_job(job, declared);
                }
            }
            _ => add_job(&file, declared),
        }
    }
}

fn add_job(job: &Value, declared: &mut Declarations) {
    let mut of_job = Declarations::default();
    collect(job, "", &mut of_job);
    if !of_job.commands.iter().flatten().any(|word| TEST_WORDS.contains(&word.as_str())) {
        return;
    }
    declared.named_pythons.extend(of_job.named_pythons);
    declared.for_ci.extend(of_job.commands.iter().flat_map(|words| installed_lines(words)));
    declared.commands.extend(of_job.commands);
}

/// Adds the commands and the Python versions in `value`, which stands under `key`.
fn collect(value: &Value, key: &str, declared: &mut Declarations) {
    match value {
        Value::Mapping(entries) => {
            for (key, entry) in entries {
                collect(entry, key.as_str().unwrap_or_default(), declared);
            }
        }
        Value::Sequence(items) => {
            for item in items {
                collect(item, key, declared);
            }
        }
        Value::String(script) if SCRIPT_KEYS.contains(&key) => declared.add_commands(script),
        Value::String(text) if key.starts_with("py") => declared.add_pythons(text),
        Value::Number(number) if key.starts_with("py") => declared.add_pythons(&number.to_string()),
        _ => {}
    }
}

/// Returns what a command `pip install` installs, as lines of a requirements file.
fn installed_lines(words: &[String]) -> Vec<String> {
    let is_install = |pair: &[String]| ["pip", "pip3"].contains(&pair[0].as_str()) && pair[1] == "install";
    // A command such as `if [ $OLD ]; then pip install …` does not always run.
    let is_conditional = words.iter().any(|word| word == "if" || word == "then");
    if is_conditional {
        return Vec::new();
    }
    let Some(start) = words.windows(2).position(is_install) else { return Vec::new() };
    let mut lines = Vec::new();
    let mut arguments = words[start + 2..].iter().take_while(|word| !word.starts_with(['|', '>', ';', '&']));
    while let Some(argument) = arguments.next() {
        match argument.as_str() {
            "-r" | "--requirement" | "--group" => {
                lines.extend(arguments.next().map(|value| format!("{argument} {value}")))
            }
            "-e" | "-U" | "-q" | "--upgrade" | "--pre" | "--user" | "--quiet" | "--system" => {}
            // Any other option may have a value, which must not be taken for a package.
            option if option.starts_with('-') && !option.starts_with("-r") => break,
            _ => lines.push(argument.clone()),
        }
    }
    lines
}
