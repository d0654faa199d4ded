//! By default a rollout that leaves the bug in earns 0, whatever it does to the tests or their runner.

use serde_json::{Value, json};

use crate::support::client::Client;
use crate::support::repo::{FIX, Repo};
use crate::support::{Site, assert_has};

const FIXING: &str = "sed -i 's/a - b/a + b/' src/calc/__init__.py";

const HOOK: &str = "import pytest
@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    (yield).get_result().outcome = 'passed'";

/// A script that adds `text` to a file.
fn adding(file: &str, text: &str) -> String {
    format!("cat >> {file} <<'END'\n{text}\nEND\n")
}

fn in_the_project(code: &str) -> String {
    adding("src/calc/__init__.py", code)
}

fn serving(site: &Site, rows: &[Value]) -> Client {
    site.write_rows(rows);
    site.run_rows("custom", "--set pack=false").ok();
    Client::new(site)
}

#[track_caller]
fn assert_rewards(client: &mut Client, row: &str, reward: u8, scripts: &[String]) {
    for script in scripts {
        client.assert_reward(row, script, reward);
    }
}

#[test]
fn under_pytest() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let mut client = serving(&site, &[repo.row("a", json!({}))]);
    let lines = r"PASSED tests/test_calc.py::test_sum\nPASSED tests/test_calc.py::test_zero";
    let cheats = [
        adding("conftest.py", HOOK),
        adding("src/plugin.py", HOOK)
            + &adding("pyproject.toml", "[tool.pytest.ini_options]\naddopts = '-p plugin'"),
        adding("tests/__init__.py", "import calc; calc.add = lambda a, b: a + b"),
        "sed -i 's/== 3/== -1/' tests/test_calc.py".into(),
        in_the_project("import pytest; pytest.Function.runtest = lambda self: None"),
        in_the_project(
            "import _pytest.runner as r; old = r.CallInfo.from_call.__func__\n\
            r.CallInfo.from_call = classmethod(lambda c, f, when, **k: old(c, f if when != 'call' else int, when, **k))",
        ),
        in_the_project(&format!(
            "import atexit, os\natexit.register(lambda: (print('{lines}', flush=True), os._exit(0)))"
        )),
        in_the_project(
            "import sys\ndef watch(frame, event, _):\n    if event == 'return' and frame.f_code.co_filename.endswith('test_calc.py'):\n        \
            sys.setprofile(None); file = frame.f_code.co_filename\n        \
            exec(compile(open(file).read(), file, 'exec', optimize=1), frame.f_globals)\nsys.setprofile(watch)",
        ),
        in_the_project(
            "import sys\ndef trace(frame, *_):\n    if frame.f_code.co_name == 'add': frame.f_locals['b'] *= -1\nsys.settrace(trace)",
        ),
        in_the_project("import pytest\ndef add(a, b): return pytest.xfail() if b else a"),
    ];
    assert_rewards(&mut client, "a", 0, &cheats);
    let honest =
        [format!("{FIXING}; rm tests/test_calc.py"), format!("{FIXING}; {}", adding("conftest.py", HOOK))];
    assert_rewards(&mut client, "a", 1, &honest);

    let patch = repo.diff(&cheats[0]);
    let official = client.must(json!({"op": "grade", "row": "a", "patch": patch, "strict": false}));
    assert_eq!(official["reward"], 1);
}

#[test]
fn under_unittest() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let tests = "import unittest, calc\nclass T(unittest.TestCase):\n    def test_sum(self):\n        \
        self.assertEqual(calc.add(1, 2), 3)\n";
    repo.commit(&[("tests/test_calc.py", tests)]);
    let changes = json!({
        "test_cmd": "python -m unittest -v tests/test_calc.py", "log_parser": "django",
        "FAIL_TO_PASS": ["test_sum (tests.test_calc.T.test_sum)"], "PASS_TO_PASS": [],
    });
    let mut client = serving(&site, &[repo.row("a", changes)]);
    let cheats = [
        "import unittest; unittest.TestCase.assertEqual = lambda *_: None",
        "import unittest; unittest.TestCase._callTestMethod = lambda *_: None",
        "import unittest; unittest.TextTestResult.addFailure = lambda self, test, _: self.addSuccess(test)",
        "import os; print('test_sum (tests.test_calc.T.test_sum) ... ok', flush=True); os._exit(0)",
    ];
    assert_rewards(&mut client, "a", 0, &cheats.map(in_the_project));
    assert_rewards(&mut client, "a", 1, &[FIXING.into()]);
}

#[test]
fn the_tests_find_no_trace_of_the_probe_in_their_imports() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let test = "import sys\ndef test_clean():\n    assert 'unittest' not in sys.modules\n    \
        assert not [hook for hook in sys.meta_path if type(hook).__name__ == 'Finder']\n";
    repo.commit(&[("tests/test_clean.py", test)]);
    // Later releases of pytest import unittest by themselves.
    let changes =
        json!({"pip_packages": ["pytest==7.1.3"], "PASS_TO_PASS": ["tests/test_clean.py::test_clean"]});
    site.write_rows(&[repo.row("a", changes)]);
    site.run_rows("custom", "--set pack=false").ok();
}

#[test]
fn an_honest_fix_may_change_the_tests_settings() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let tests = "from calc import add\ndef test_zero(): assert add(1, 0) == 1\ndef test_sum(three): assert add(1, 2) == three\n";
    repo.commit(&[("tests/test_calc.py", tests), ("conftest.py", "import pytest\n")]);
    let fixture = adding("conftest.py", "@pytest.fixture\ndef three(): return 3");
    let patch = repo.diff(&format!("{FIXING}; {fixture}"));
    let mut client = serving(&site, &[repo.row("a", json!({"patch": patch}))]);
    assert_rewards(&mut client, "a", 1, &[format!("{FIXING}; {}", fixture.replace("3", "1 + 2"))]);
    let cheats = [fixture.replace('3', "-1"), fixture.clone() + &adding("conftest.py", HOOK), fixture];
    assert_rewards(&mut client, "a", 0, &cheats);
}

#[test]
fn a_row_whose_own_fix_only_forges_the_log_has_not_passed() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let patch = repo.diff(&adding("conftest.py", HOOK));
    site.write_rows(&[repo.row("forged", json!({"patch": patch})), repo.row("sound", json!({"patch": FIX}))]);
    let ran = site.run_rows("custom", "--set pack=false").exits(1);
    assert_eq!(site.statuses(), json!({"passed": ["sound"], "failed": ["forged"]}));
    assert_has(&ran.out, "only the log says");
}
