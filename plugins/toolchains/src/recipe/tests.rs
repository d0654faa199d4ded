use std::collections::BTreeMap;

use super::*;

const PYTEST: &str = "python -m pytest -rap --color=no --continue-on-collection-errors";

fn guess(day: &str, files: &[(&str, &str)]) -> (Recipe, Vec<String>) {
    let texts = BTreeMap::from_iter(files.iter().copied());
    let read = |path: &str| Ok(texts[path].into());
    let project = ProjectFiles::new(texts.keys().copied(), &read);
    (Recipe::guess(&project, day.parse().unwrap()), Vec::from_iter(project.into_problems()))
}

#[test]
fn a_pyproject_gives_its_test_extra_and_its_pytest_options() {
    let pyproject = r#"
        [project]
        name = "My_Calc"
        requires-python = ">=3.8"
        classifiers = ["Programming Language :: Python :: 3.11", "Programming Language :: Python :: 3.13"]
        dependencies = ["attrs>=22"]
        optional-dependencies = {fast = ["numpy"], tests = ["my-calc[fast]", "pytest>=7", "mypy"], dev = ["rich"]}
        [dependency-groups]
        test = [{include-group = "time"}]
        time = ["freezegun", {include-group = "test"}]
        [tool.pytest.ini_options]
        addopts = ["--cov", "calc", "-x", "--strict-markers", "-m", "not slow"]
    "#;
    let (recipe, _) = guess("2024-11-01", &[("pyproject.toml", pyproject)]);
    assert_eq!(recipe.python_version, "3.11", "3.13 is one month old");
    assert_eq!(recipe.pip_packages, ["attrs>=22", "freezegun", "numpy", "pytest>=7"]);
    let words = shlex::split(recipe.test_cmd.strip_prefix(PYTEST).unwrap()).unwrap();
    assert_eq!(words, ["-o", "addopts=--strict-markers -m 'not slow'"]);
}

#[test]
fn poetry_constraints_become_requirements() {
    let pyproject = r#"
        [tool.poetry]
        name = "calc"
        [tool.poetry.dependencies]
        python = "~2.7 || ^3.7"
        a = "^0.3.1"
        b = {version = "~1.2", python = "<3.8", extras = ["x"]}
        c = {version = "*", optional = true}
        d = [{version = "1.0", python = "~2.7"}, {path = "../d"}]
        [tool.poetry.dev-dependencies]
        pytest = "^4.6 || ^5"
    "#;
    let (recipe, _) = guess("2019-01-01", &[("pyproject.toml", pyproject)]);
    assert_eq!(recipe.python_version, "3.7");
    let expected = [
        "a>=0.3.1,<0.4",
        "b[x]>=1.2,<1.3; (python_version < '3.8')",
        "d==1.0; (python_version >= '2.7' and python_version < '2.8')",
        "pytest",
    ];
    assert_eq!(recipe.pip_packages, expected);
}

#[test]
fn a_setup_py_is_read_with_its_variables_and_tox_adds_to_it() {
    let setup = "BASE = ['six']\nEXTRAS = dict(crypto=['rsa'])\nEXTRAS['tests'] = BASE + ['mock']\n\
        if OLD:\n    BASE = ['enum34']\nprint 'Python 2'\n\
        setup(name='calc', install_requires=BASE + ['Django'], extras_require=EXTRAS,\n\
              tests_require=open('more-requirements.txt').readlines())";
    let tox = "[tox]\nenvlist = py{27,36,37}-django{22,38}\n[testenv]\nextras = crypto\n\
        deps =\n  -r{toxinidir}/ci/pins.txt\n  pypy: cffi\n  !pypy: lxml\n\
        setenv =\n  TZ = $(date) UTC\n  COVERAGE_FILE = x\ncommands = django-admin test --settings=site.test {posargs}";
    let files = [
        ("setup.py", setup),
        ("tox.ini", tox),
        ("more-requirements.txt", "pytz"),
        (
            "ci/pins.txt",
            "\u{feff}-r ../ci/pins.txt\r\nsix==1.0\r\npytest==5.0 \\\r\n  --hash=md5:1\r\n-e git+https://x.test/a#egg=a",
        ),
    ];
    let (recipe, _) = guess("2021-01-01", &files);
    assert_eq!(recipe.python_version, "3.7");
    assert_eq!(
        recipe.pip_packages,
        ["Django", "lxml", "mock", "pytest==5.0", "pytest-django", "pytz", "rsa", "six"]
    );
    assert_eq!(recipe.test_cmd, format!("DJANGO_SETTINGS_MODULE=site.test TZ='$(date) UTC' {PYTEST}"));
}

#[test]
fn only_the_ci_jobs_that_run_tests_count() {
    let workflow = "jobs:
      lint: {steps: [{with: {python-version: '3.11'}}, {run: pip install vulture}]}
      test:
        strategy: {matrix: {python-version: [3.9, '3.10']}}
        steps:
          - run: python -m pip install -U pip pip install hypothesis 'x==${{ matrix.x }}' -r needs.txt --only-binary lxml
          - run: pytest --import-mode=importlib --cov";
    let (recipe, _) = guess("2024-01-01", &[(".github/workflows/ci.yml", workflow), ("needs.txt", "idna")]);
    assert_eq!(recipe.python_version, "3.10");
    assert_eq!(recipe.pip_packages, ["hypothesis", "idna", "pytest"]);
    assert_eq!(recipe.test_cmd, format!("{PYTEST} --import-mode importlib"));
    assert_eq!(recipe.install, "true");
}

#[test]
fn a_broken_file_is_named_and_an_old_commit_gets_the_earliest_cutoff() {
    let doubling: String = (0..60).map(|index| format!("a{} = a{index} + a{index}\n", index + 1)).collect();
    let setup = format!("a0 = ['six']\n{doubling}setup(tests_require=a60, name={}1)", "[".repeat(5000));
    let (recipe, problems) = guess("2012-01-01", &[("pyproject.toml", "[project"), ("setup.py", &setup)]);
    assert_eq!(problems, ["pyproject.toml: TOML parse error at line 1, column 9"]);
    assert_eq!(recipe.cutoff.to_string(), "2017-06-01");
    assert_eq!(recipe.python_version, "3.6");
}
