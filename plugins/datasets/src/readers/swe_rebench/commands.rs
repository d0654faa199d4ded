//! Turns the commands of a SWE-rebench row into scripts that behave as the dataset's own builders do.

use regex::Regex;

use super::config::{InstallConfig, Script};

/// The scripts of one row.
pub(super) struct Commands {
    /// Runs once, before the project is installed.
    pub pre_install: String,
    pub install: String,
    pub test: String,
    /// Whether the files of the test patch are appended to `test`.
    pub takes_test_files: bool,
}

impl Commands {
    /// `repo` is the row's repository, as `owner/name`.
    pub fn new(config: &InstallConfig, repo: &str, is_python: bool) -> Self {
        let pre_install = config.pre_install.as_deref().unwrap_or_default();
        let before_tests = config.eval_commands.as_deref().unwrap_or_default().join("\n");
        let mut test = Script::commands(config.test_cmd.as_ref()).join("\n");
        let names_its_tests =
            config.image().is_some() || matches!(config.test_cmd, Some(Script::Commands(_)));
        let takes_test_files = test.is_empty() || !names_its_tests;
        if test.is_empty() && is_python {
            test = "pytest -rA".into();
        }

        // The builder runs `pre_install` and `install` in one shell, so exported variables hold for both.
        let exports = pre_install.iter().filter(|command| is_plain_export(command));
        let mut install: Vec<_> = exports.cloned().collect();
        match (&config.install, Script::commands(config.install.as_ref())) {
            (_, commands) if commands.is_empty() && !is_python => {}
            // The builder installs nothing in this case, so the tests may not need the project to be installed.
            (_, commands) if commands.is_empty() => install.push("python -m pip install -e . || true".into()),
            (Some(Script::Command(_)), commands) => install.push(commands.concat()),
            // V2's builder runs each command in a shell of its own, and goes on if one fails.
            (_, commands) => {
                install.extend(commands.iter().map(|command| format!("(\n{command}\n) || true")))
            }
        }

        let mut commands = Self {
            pre_install: pre_install.join("\n"),
            install: install.join("\n"),
            test: format!("{before_tests}\n{test}\n"),
            takes_test_files,
        };
        if config.image().is_some() {
            for script in [&mut commands.pre_install, &mut commands.install, &mut commands.test] {
                *script = with_our_checkout_path(script, repo);
            }
        }
        commands
    }
}

/// Returns whether `command` exports variables and does nothing else.
fn is_plain_export(command: &str) -> bool {
    command.starts_with("export ") && !command.contains([';', '&', '|', '\n'])
}

/// V2 has the checkout of `owner/name` at `/name`. This replaces that path with `/testbed` wherever a word starts with it.
fn with_our_checkout_path(script: &str, repo: &str) -> String {
    let folder = format!("/{}", repo.rsplit('/').next().unwrap_or_default());
    if folder == "/" || !script.contains(&folder) {
        return script.to_owned();
    }
    let pattern = format!(r#"(^|[\s=:(]["']?){}($|[/\s"':;)\[&|])"#, regex::escape(&folder));
    let Ok(path) = Regex::new(&pattern) else { return script.to_owned() };
    // One character can end a match and also start the next, as in `/name:/name/src`. A second pass finds that next one.
    let once = path.replace_all(script, "${1}/testbed${2}");
    path.replace_all(&once, "${1}/testbed${2}").into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_checkouts_own_path_is_replaced() {
        assert_eq!(
            with_our_checkout_path(
                "cd /calc && P=\"/calc:/calc/src\" t ./calc $X/calc /calculus /calc[a]",
                "o/calc"
            ),
            "cd /testbed && P=\"/testbed:/testbed/src\" t ./calc $X/calc /calculus /testbed[a]"
        );
    }
}
