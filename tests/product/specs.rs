//! What a spec can ask for: services, programs of the host, and recipes that come with the row.

use serde_json::{Value, json};

use crate::support::repo::{BUGGY, PYPROJECT, Repo, TESTS};
use crate::support::{BINARY, PROJECT, Ran, Site, assert_has};

fn write_pipeline(site: &Site, set: &str) {
    let entry = format!(
        "{{match: {{repo: test/calc, version: '1'}}, set: {{python: '3.11', pip: [pytest==8.3.3], {set}}}}}"
    );
    site.write(
        "p.yaml",
        format!("extends: swe-bench\nvars: {{pack: false}}\ntables: {{spec: {{entries: [{entry}]}}}}"),
    );
}

/// A row in SWE-bench's form, whose test patch adds these tests to PASS_TO_PASS.
fn row(site: &Site, repo: &Repo<'_>, source: &str, names: &[&str]) -> Value {
    site.write("tests.py", format!("{TESTS}\n{source}"));
    let test_patch = repo.diff(&format!("cp {} tests/test_calc.py", site.path("tests.py").display()));
    let names: Vec<_> = names.iter().map(|name| format!("tests/test_calc.py::{name}")).collect();
    repo.row("row", json!({"version": "1", "test_patch": test_patch, "PASS_TO_PASS": names}))
}

#[test]
fn a_service_answers_in_every_offline_sandbox() {
    let site = Site::new();
    let tests = "import pytest, socket, urllib.request
def test_service():
    assert b'tests' in urllib.request.urlopen('http://echo.test/').read()
def test_silence():
    with pytest.raises(TimeoutError):
        socket.create_connection(('10.255.255.1', 80), timeout=0.2)
def test_no_way_out():
    assert [name for _, name in socket.if_nameindex() if name.startswith(('e', 'w'))] in ([], ['erspan0'])
";
    site.write_rows(&[row(
        &site,
        &Repo::calc(&site),
        tests,
        &["test_service", "test_silence", "test_no_way_out"],
    )]);
    let script = "echo '127.0.0.3 echo.test' >> /etc/hosts
        python -m http.server --bind 127.0.0.3 80 > /dev/null 2>&1 &
        until : 2> /dev/null < /dev/tcp/echo.test/80; do sleep 0.05; done";
    site.write("echo.sh", script);
    write_pipeline(&site, &format!("service: !file {PROJECT}/pipelines/specs/requests_service.py"));
    site.write("p.yaml", site.read("p.yaml") + "\nsteps: {install-deps/echo: {insert_after: install-deps/project, with: {service: !file echo.sh}}}");
    site.run_rows("p.yaml", "").ok();
    assert_has(
        &site
            .exec(
                "row",
                "python -c 'import urllib.request as r; print(r.urlopen(\"http://echo.test\").status)'",
            )
            .ok(),
        "200",
    );

    let ran = site.run_rows("p.yaml", "--environment-class local").exits(1);
    assert_has(&ran.out, "unsupported row: evaluate: the row has a service, which needs a backend");
}

/// Runs a row of the repository `name` with the shipped spec. `values` are added to that spec. The row's test
/// runs `checks`, in which `connect(HOST)` trusts only certifi's bundle. The project depends on certifi.
fn check_service(name: &str, version: &str, values: &str, checks: &[&str]) {
    let site = Site::new();
    let repo = Repo::new(&site, name);
    let pyproject = format!("{PYPROJECT}dependencies = ['certifi']\n");
    repo.commit(&[
        ("pyproject.toml", &pyproject),
        ("src/calc/__init__.py", BUGGY),
        ("tests/test_calc.py", TESTS),
    ]);
    let tests = format!(
        "import certifi, http.client, json, ssl
def connect(host):
    return http.client.HTTPSConnection(host, context=ssl.create_default_context(cafile=certifi.where()))
def test_https():
    {}
",
        checks.join("\n    ")
    );
    let mut row = row(&site, &repo, &tests, &["test_https"]);
    row["version"] = version.into();
    site.write_rows(&[row]);
    // The variable has the effect of a downloads folder that was moved: openssl does not find its default settings.
    let set = format!("python: '3.11', env: {{OPENSSL_CONF: /no/such/file}}, {values}");
    let entry = format!("{{match: {{repo: {name}, version: '{version}'}}, set: {{{set}}}}}");
    site.write("p.yaml", format!("extends: swe-bench\ntables: {{spec: {{entries: [{entry}]}}}}"));
    site.run_rows("p.yaml", "--set pack=false").ok();
    assert_eq!(site.statuses(), json!({"passed": ["row"]}));
}

#[test]
fn httpbin_is_trusted_by_certifi_takes_chunks_and_keeps_connections_alive() {
    let checks = [
        "server = connect('httpbin.org')",
        "server.request('POST', '/post', iter([b'one ', b'two']))",
        "answer = server.getresponse()",
        "assert (answer.headers['Connection'], json.load(answer)['data']) == ('keep-alive', 'one two')",
    ];
    // The project is installed as a copy, so its tests need the path of the sources to see the fix.
    check_service("psf/requests", "2.3", "test: PYTHONPATH=src pytest -rA", &checks);
}

#[test]
fn the_mock_of_web_sites_answers_over_https() {
    let values = format!("pip: [pytest==8.3.3], service: !file {PROJECT}/pipelines/specs/sites_service.py");
    let checks = [
        "server = connect('www.google.com')",
        "server.request('GET', '/')",
        "assert server.getresponse().read() == b'<p>'",
    ];
    check_service("test/calc", "1", &values, &checks);
}

/// Asserts that a row of the repository `name` passes with the shipped spec. The repository has `requirements_dev.txt`.
fn assert_spec_passes(name: &str, version: &str, requirements: &str, source: &str, tests: &[&str]) {
    let site = Site::new();
    let repo = Repo::new(&site, name);
    repo.commit(&[
        ("requirements_dev.txt", requirements),
        ("pyproject.toml", PYPROJECT),
        ("src/calc/__init__.py", BUGGY),
        ("tests/test_calc.py", TESTS),
    ]);
    let mut row = row(&site, &repo, source, tests);
    row["version"] = version.into();
    site.write_rows(&[row]);
    // The other tests have downloaded this Python already.
    let entry = format!("{{match: {{repo: {name}}}, set: {{python: '3.11'}}}}");
    site.write("p.yaml", format!("extends: swe-bench\ntables: {{spec: {{entries: [{entry}]}}}}"));
    site.run_rows("p.yaml", "--set pack=false").ok();
    assert_eq!(site.statuses(), json!({"passed": ["row"]}));
}

#[test]
fn sqlfluff_is_built_without_its_yanked_requirement() {
    assert_spec_passes("sqlfluff/sqlfluff", "0.8", "pytest==8.3.3\ntypes-pkg_resources\n", "", &[]);
}

#[test]
fn the_tests_of_pydicom_get_an_old_pytest_an_old_numpy_and_their_sample_files() {
    let source = "import data_store, numpy
class TestSamples:
    def setup(self):
        self.store = data_store.DataStore()
    def test_found(self):
        assert self.store.get_path('emri_small.dcm')
        assert numpy.float is float
";
    assert_spec_passes("pydicom/pydicom", "2.0", "", source, &["TestSamples::test_found"]);
}

#[test]
fn a_test_that_skips_on_one_core_fails_and_the_record_says_why() {
    let site = Site::new();
    let tests = "import os, pytest\n@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason='needs two cores')\ndef test_parallel(): pass\n";
    site.write_rows(&[row(&site, &Repo::calc(&site), tests, &["test_parallel"])]);
    write_pipeline(&site, "");
    let core = site.sh("grep -oP 'Cpus_allowed_list:\\s+\\K\\d+' /proc/self/status");
    let arguments = ["-c", &core, BINARY, "run", "p.yaml", "--dataset=rows.jsonl", "--set=repo_root=repos"];
    let ran = Ran::of(site.program("taskset").args(arguments)).exits(1);
    assert_has(
        &ran.out,
        "1 of PASS_TO_PASS missing from the log (tests/test_calc.py::test_parallel); tests were skipped (needs two cores)",
    );
    assert_eq!(site.yaml("output/row/row.config.yaml")["earned_with"]["host"]["cores"], 1);
}

#[test]
fn a_row_that_lacks_a_spec_or_a_program_is_unsupported() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    site.write_rows(&[
        row(&site, &repo, "", &[]),
        repo.row("new", json!({"version": "2", "test_patch": ""})),
    ]);
    write_pipeline(&site, "tools: [sh, no-such-program]");
    let plan = site.prebake("plan p.yaml --dataset rows.jsonl").ok();
    assert_has(
        &plan,
        "Needed of the host:\n  no-such-program (1 row), which this host lacks\n  sh (1 row)\n",
    );
    let ran = site.run_rows("p.yaml", "").exits(1);
    assert_has(&ran.out, "unsupported row: install-deps: this host lacks the programs: no-such-program");
    assert_has(&ran.out, "unsupported new: refuse: no spec matches (test/calc 2)");
    assert_has(&site.prebake("doctor").ok(), "g++, for some rows of swe-bench, swe-gym, swe-smith");
}
