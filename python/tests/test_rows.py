"""What every backend does with a pipeline, and with a row that is pre-cached."""

import json

import pytest
from support import FIX, ID, TASKS, sh, wait_until

import prebake

pytestmark = pytest.mark.filterwarnings(
    "ignore:the (local backend hides no files|swerex_docker backend cannot turn the network off)"
)


@pytest.mark.timeout(600)
def test_the_demo_passes(config, site):
    site.ok("run", site.write("p.yaml", {"extends": "demo", "environment": config}))
    assert [row.id for row in prebake.rows(site.output)] == list(TASKS)
    # What it built serves on another backend.
    script = "git status --short; stockroom '2 nuts'; pytest -q | tail -n 1"
    output = site.ok("exec", ID, "--environment-class", "native", "--", "sh", "-c", script)
    assert output.startswith("[stock]\nnuts = 2\n2 passed")


def test_an_agent_works_in_a_row_and_is_graded(config, demo):
    with prebake.open(ID, output_dir=demo.output, environment=config) as sandbox:
        assert sh(sandbox, "git status --short; python -c 'import stockroom; print(stockroom.__file__)'") == (
            f"{sandbox.environment['cwd']}/src/stockroom/__init__.py"
        )
        assert sandbox.environment["cwd"].endswith("/testbed")
        sh(
            sandbox,
            f"{FIX}; mv tests moved; ln -s moved tests; chmod 700 moved; echo 1 > $TMPDIR/note; echo 2 > ~/note",
        )
        picture = "git status --short; stat -c '%a %y' moved/test_stock.py; stat -c %a moved; cat $TMPDIR/note ~/note"
        with sandbox.fork() as fork:
            assert sh(fork, picture) == sh(sandbox, picture)
            sandbox.reset()
            assert sandbox.diff() == ""
            sh(fork, "rm tests; mv moved tests; git commit -qam fix")
            assert (
                "+        return sorted(item for item, count in self.counts.items() if count <= limit)"
                in fork.diff()
            )
            grade = fork.grade()
            assert grade.reward == 1
            was_online = "the tests ran with the network on" in grade.report.get("notes", [])
            assert was_online == (config["environment_class"] == "swerex_docker")


def changed_paths(sandbox):
    return [line.split(" b/")[-1] for line in sandbox.diff().splitlines() if line.startswith("diff --git")]


def test_changes_are_read_whatever_else_an_agent_leaves(config, demo):
    clutter = r"""rm -rf .git tests; ln -s /etc tests; echo new > 'a b'; chmod 0 'a b'; mkfifo pipe
        truncate -s 1T holes; echo x > "$(printf 'caf\351')"; touch -d 1960-01-01 old; ln old twin
        perl -e 'for (1..30) { mkdir "d" x 200; chdir "d" x 200 } open F, ">deep"'"""
    with prebake.open(ID, output_dir=demo.output, environment=config) as sandbox:
        sh(sandbox, f"{FIX}; {clutter}")
        paths = changed_paths(sandbox)
        assert [path for path in paths if "caf" not in path] == [
            "a b",
            "old",
            "src/stockroom/__init__.py",
            "tests",
            "tests/test_stock.py",
            "twin",
        ]
        assert len(paths) == 7
        if "image" in config:
            sh(sandbox, "rm /var/tmp/.prebake/before-trees")
            assert changed_paths(sandbox) == paths


@pytest.mark.parametrize("name", ["docker", "swerex_docker"])
def test_a_container_gives_its_changes_after_a_breach_or_a_signal_to_all(name, configure, demo):
    environment = {**configure(name), "limits": {"processes": 30}}
    # It takes each free process id, but starts no more than 100 processes.
    crowd = """perl -e 'sleep 1; while ($n < 100) {
        $id = fork; defined $id or select(undef, undef, undef, 0.01), next; $id ? $n++ : exec qw(sleep 72001)
    }' &"""
    with prebake.open(ID, output_dir=demo.output, environment=environment) as sandbox:
        sandbox.execute(f"{FIX}; {crowd}")
        wait_until(lambda: sandbox.execute("true")["returncode"] != 0)
        assert changed_paths(sandbox) == ["src/stockroom/__init__.py"]
        sandbox.execute("kill -9 -1")
        assert changed_paths(sandbox) == ["src/stockroom/__init__.py"]


def test_a_step_names_its_own_backend(configure, site):
    command = 'test -e /.dockerenv && test "$(ls /sys/class/net)" = lo && pytest -rA'
    steps = {"evaluate": {"environment": configure("docker"), "with": {"command": command}}}
    site.ok("run", site.write("p.yaml", {"extends": "demo", "steps": steps}), "--filter", ID)
    (site.path / "preds.json").write_text(json.dumps({ID: {"model_patch": TASKS[ID]["patch"]}}))
    assert "1 resolved" in site.ok("grade", "p.yaml", "--predictions", "preds.json", "--output-dir", "graded")
    # The row opens on the backend that validated it, unless another is named.
    in_docker = ["--", "test", "-e", "/.dockerenv"]
    assert site.run("exec", ID, *in_docker).returncode == 0
    assert site.run("exec", ID, "--environment-class", "native", *in_docker).returncode == 1


@pytest.mark.parametrize("name", ["contree", "swerex_modal"])
def test_layers_that_rows_share_are_uploaded_once(name, configure, demo, request):
    config, service = configure(name), request.getfixturevalue(name.removeprefix("swerex_"))
    # Sandboxes that start at the same moment may each find a layer missing.
    doubles = len(service.uploads) - len(set(service.uploads))
    for id in [*TASKS, ID]:
        prebake.open(id, output_dir=demo.output, environment=config).close()
    assert service.uploads and len(service.uploads) - len(set(service.uploads)) == doubles


def test_a_login_shell_keeps_the_venv(configure, demo):
    environment = {**configure("docker"), "interpreter": ["bash", "-lc"], "cwd": "/testbed/src"}
    with prebake.open(ID, output_dir=demo.output, environment=environment) as sandbox:
        assert (
            sh(sandbox, "shopt -q login_shell && python -c 'import tomli_w' && ls -d stockroom")
            == "stockroom"
        )
