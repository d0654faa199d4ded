"""Rows on a real Debian root: exported to real Docker and Apptainer, and taken from an image with no venv."""

import json
import subprocess

import pytest
from conftest import RIG
from support import FIX, ID, PROJECT, TASKS, Site

import prebake

TASK = TASKS[ID]


def call(*argv, **options):
    return subprocess.run([*map(str, argv)], capture_output=True, text=True, **options)


@pytest.fixture(scope="module")
def exported(variables, image_archive, tmp_path_factory):
    """A row of the demo with a service, as an image file."""
    site = Site(tmp_path_factory.mktemp("exported"))
    steps = {"install-deps/project": {"with": {"service": "echo ready > /tmp/service"}}}
    pipeline = site.write("served.yaml", {"extends": "demo", "steps": steps})
    options = [f"--set=rootfs={image_archive}", "--set=locales=[]", "--set=pack=false", f"--filter={ID}"]
    assert site.ok("run", pipeline, *options) == "1 row: 1 passed\n"
    site.ok("export", "--image", ID, "--to", "row.tar")
    return site.path / "row.tar"


def assert_tests_pass_only_with_the_fix(start):
    tests = TASK["FAIL_TO_PASS"] + TASK["PASS_TO_PASS"]
    for fix, code in [("true", 1), (FIX, 0)]:
        script = f'cd /testbed && cat /tmp/service && git status --short && git apply && {fix} && pytest -q "$@"'
        ran = call(*start, "bash", "-c", script, "bash", *tests, input=TASK["test_patch"])
        assert (ran.returncode, ran.stdout.splitlines()[:1]) == (code, ["ready"]), ran.stdout + ran.stderr
    assert f"{len(tests)} passed" in ran.stdout


def test_an_exported_image_passes_its_tests_in_docker(exported, dockerd):
    name = "prebake/demo-stockroom-1:latest"
    assert name in call("docker", "load", "--input", exported, check=True).stdout
    start = ["docker", "run", "--rm", "--interactive", "--network=none", "--pull=never", name]
    assert call(*start, "pwd").stdout == "/testbed\n"
    assert_tests_pass_only_with_the_fix(start)


def test_an_exported_image_passes_its_tests_in_apptainer(exported, tmp_path):
    built = call("apptainer", "build", "--sandbox", tmp_path / "row", f"oci-archive:{exported}")
    assert built.returncode == 0, built.stderr
    options = ["--userns", "--contain", "--no-eval", "--writable-tmpfs"]
    assert_tests_pass_only_with_the_fix(["apptainer", "run", *options, tmp_path / "row"])


def test_what_docker_saves_is_a_root_whose_own_python_is_watched(site, dockerd, image_archive):
    """The row's tests run on Debian's Python, with no venv. A fix that only prints results earns nothing."""
    script = f"""
        mkdir -p top/opt/site && cp -r {PROJECT}/pipelines/demo/project top/app && cd top/app
        git init -q && git add -A && git -c user.name=a -c user.email=a@example.invalid commit -qm start
        cd ../.. && {RIG}/venv/bin/pip install --quiet --no-compile --target top/opt/site pytest tomli-w
        cp {image_archive} both.tar && tar -C top -rf both.tar ./app ./opt/site
        docker import -c 'WORKDIR /app' -c 'ENV PYTHONPATH=/opt/site:/app/src' both.tar images.test/app:1
        docker save -o app.tar images.test/app:1
    """
    made = call("bash", "-ec", script, cwd=site.path)
    assert made.returncode == 0, made.stderr
    columns = ["instance_id", "patch", "test_patch", "FAIL_TO_PASS", "PASS_TO_PASS"]
    row = {name: TASK[name] for name in columns} | {"docker_image": "app.tar", "test_cmd": "python3 -m pytest -rA"}
    (site.path / "rows.jsonl").write_text(json.dumps(row))
    assert site.ok("run", "prebuilt", "--dataset", "rows.jsonl") == "1 row: 1 passed\n"

    lines = "".join(f"PASSED {name}\n" for name in TASK["FAIL_TO_PASS"] + TASK["PASS_TO_PASS"])
    forgery = f"import atexit; atexit.register(print, {lines!r})"
    with prebake.open(ID, output_dir=site.output) as sandbox:
        sandbox.execute(f"cat >> src/stockroom/__init__.py <<'END'\n{forgery}\nEND")
        assert sandbox.grade().reward == 0
        sandbox.reset()
        sandbox.execute(FIX)
        assert sandbox.grade().reward == 1
