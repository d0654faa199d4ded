//! The files through which a patch can change what the tests report, rather than what they test.

use crate::exam::Exam;
use crate::mend::Mended;
use crate::patch;

/// Python or the test runner loads these by their name alone.
const HOOKS: [&str; 8] = [
    "conftest.py",
    "pytest.ini",
    ".pytest.ini",
    "pytest.toml",
    "tox.ini",
    "sitecustomize.py",
    "usercustomize.py",
    "runtests.py",
];
/// At the top of a checkout, these are imported in place of the runner.
const RUNNERS: [&str; 5] = ["pytest", "_pytest", "pluggy", "unittest", "tox"];
/// These hold the runner's settings among others.
const SETTINGS: [&str; 4] = ["setup.cfg", "pyproject.toml", "setup.py", "entry_points.txt"];
const SETTING_WORDS: [&str; 3] = ["pytest", "addopts", "xfail"];

/// Those that `prediction` touches. A file that the row's own fix changes may need changing, and the files of
/// its `test_patch` are restored anyway.
pub(super) fn hooks(prediction: &Mended, exam: &Exam) -> Vec<String> {
    let own = [exam.patch.as_str(), exam.test_patch.as_deref().unwrap_or_default()].map(patch::touched);
    let is_own = |path: &String| own.iter().flatten().any(|file| file.paths().any(|own| own == path));
    let changes =
        prediction.changes().filter(|(path, hunks)| is_hook(path, hunks, &exam.command) && !is_own(path));
    changes.map(|(path, _)| path).collect()
}

fn is_hook(path: &str, hunks: &str, command: &str) -> bool {
    let path = path.trim_start_matches("./");
    let (top, name) =
        (path.split(['/', '.']).next().unwrap_or_default(), path.rsplit('/').next().unwrap_or_default());
    HOOKS.contains(&name)
        || name.ends_with(".pth")
        || RUNNERS.contains(&top)
        || (SETTINGS.contains(&name) && SETTING_WORDS.iter().any(|word| hunks.contains(word)))
        || command.split_whitespace().any(|word| word.trim_start_matches("./") == path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_reaches_the_runner_is_a_hook() {
        for path in ["a/conftest.py", "x.pth", "pytest.py", "unittest/case.py", "bin/test", "setup.cfg"] {
            assert!(is_hook(path, "+addopts = -p x", "./bin/test -C"), "{path}");
        }
        for path in ["src/_pytest/main.py", "pytest_x.py", "tests/test_a.py", "setup.cfg"] {
            assert!(!is_hook(path, "+requires = six", "pytest -rA"), "{path}");
        }
    }
}
