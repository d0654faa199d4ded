"""What every backend does with a pipeline, and with a row that is pre-cached."""

import json

import pytest
from support import FIX, ID, TASKS, sh

import prebake

pytestmark = pytest.mark.filterwarnings(
    "ignore:the (local|swerex_docker) backend cannot turn the network off"
)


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
            assert fork.grade().reward == 1


def test_a_step_names_its_own_backend(configure, site):
    command = 'test -e /.dockerenv && test "$(ls /sys/class/net)" = lo && pytest -rA'
    steps = {"evaluate": {"environment": configure("docker"), "with": {"command": command}}}
    site.ok("run", site.write("p.yaml", {"extends": "demo", "steps": steps}), "--filter", ID)
    (site.path / "preds.json").write_text(json.dumps({ID: {"model_patch": TASKS[ID]["patch"]}}))
    assert "1 resolved" in site.ok("grade", "p.yaml", "--predictions", "preds.json", "--output-dir", "graded")
    assert site.run("exec", ID, "--", "test", "-e", "/.dockerenv").returncode == 1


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
