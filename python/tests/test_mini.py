"""The real mini-swe-agent, unpatched, with its deterministic model."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import FIX, ID

SUBMIT = "echo COMPLETE_TASK_AND_SUBMIT_FINAL_OUTPUT && git diff"

# Runs $BINARY as the user `nobody`, with /root closed. The mounts let that user reach the binary and the downloads.
AS_NOBODY = """#!/bin/sh
mkdir -p downloads; mkdir -p -m 777 tmp; touch prebake
exec unshare --mount sh -ec '
    mount --bind "$BINARY" prebake; mount --bind "$PREBAKE_DOWNLOADS" downloads; mount -t tmpfs -o mode=700 tmpfs /root
    export PREBAKE_DOWNLOADS=$PWD/downloads HOME=$PWD/tmp TMPDIR=$PWD/tmp
    exec setpriv --reuid=65534 --regid=65534 --clear-groups ./prebake "$@"' sh "$@"
"""


@pytest.fixture
def mini(demo, site):
    steps = [
        {"role": "assistant", "content": "", "extra": {"actions": [{"command": step}]}}
        for step in [FIX, "pytest -q", SUBMIT]
    ]
    site.write(
        "model.yaml",
        {"model": {"model_class": "deterministic", "model_name": "deterministic", "outputs": steps}},
    )
    site.output.symlink_to(demo.output)
    env = {
        **os.environ,
        "PYTHONPATH": str(Path(__file__).parents[1]),
        "MSWEA_GLOBAL_CONFIG_DIR": str(site.path / "own"),
    }
    flags = "MSWEA_CONFIGURED MSWEA_SILENT_STARTUP HF_HUB_OFFLINE HF_DATASETS_OFFLINE LITELLM_LOCAL_MODEL_COST_MAP"
    env |= dict.fromkeys(flags.split(), "True") | {
        "PREBAKE_STORE": str(demo.path / "store"),
        "MY_TOKEN": "hunter2",
    }
    ours = subprocess.check_output([sys.executable, "-m", "prebake.mini"], env=env, text=True).strip()

    def run(line, **variables):
        ran = subprocess.run(
            [*line.split(), "-c", "model.yaml", "-c", ours],
            cwd=site.path,
            env=env | variables,
            capture_output=True,
            text=True,
        )
        assert ran.returncode == 0, ran.stdout + ran.stderr

    return run


def test_the_batch_runner_solves_a_task_and_grade_resolves_it(mini, site, demo):
    (site.path / "rows").mkdir()
    site.ok("export", "--to", "rows/test.jsonl", "--store", demo.path / "store")
    mini("mini-extra swebench --subset ./rows --split test -w 2 -o agent -c swebench.yaml")
    site.ok(
        "grade",
        "demo",
        "--predictions",
        "agent/preds.json",
        "--output-dir",
        "graded",
        "--store",
        demo.path / "store",
    )
    summary = json.loads((site.path / "graded/summary.json").read_text())
    assert (summary["resolved_ids"], summary["unresolved_instances"]) == ([ID], 2)


def test_an_ordinary_user_can_submit_on_the_local_backend(mini, site, demo):
    (site.path / "rows").mkdir()
    site.ok("export", "--to", "rows/test.jsonl", "--store", demo.path / "store")
    for folder in {site.path, demo.path, *site.path.parents[:2]}:
        folder.chmod(0o755)
    (site.path / "as-nobody").write_text(AS_NOBODY)
    (site.path / "as-nobody").chmod(0o755)
    mini(
        f"mini-extra swebench --subset ./rows --split test --filter {ID} -o agent -c swebench.yaml"
        " -c environment.backend=local",
        BINARY=os.environ["PREBAKE_EXECUTABLE"],
        PREBAKE_EXECUTABLE=str(site.path / "as-nobody"),
    )
    assert "count <= limit" in json.loads((site.path / "agent/preds.json").read_text())[ID]["model_patch"]


def test_mini_works_in_a_row_and_saves_no_secret(mini, site):
    keys = f"-c environment.instance_id={ID} -c environment.backend=bubblewrap -c environment.env.API_KEY=hunter2"
    mini(f"mini -y --exit-immediately -t fix -o run.json -c mini.yaml {keys}")
    text = (site.path / "run.json").read_text()
    info = json.loads(text)["info"]
    assert info["exit_status"] == "Submitted" and "count <= limit" in info["submission"]
    assert info["config"]["environment"]["backend"] == "bubblewrap"
    assert "2 passed" in text and "hunter2" not in text
