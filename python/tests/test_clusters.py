"""Real two-node clusters. One command for each: `python/tests/run -k 'clusters and slurm'`, or `ray`."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys

import cluster_rig
import pytest
import yaml
from conftest import RIG
from support import ID, PROJECT, TASKS, Site, processes_with, wait_until

pytestmark = pytest.mark.timeout(900)

INDEX_SETTINGS = {name: value for name, value in os.environ.items() if name.startswith(("PIP_", "UV_"))}
FIX = "--- a/add.sh\n+++ b/add.sh\n@@ -1 +1 @@\n-echo $(($1 - $2))\n+echo $(($1 + $2))\n"
# Fails once for each time that the file `prolog.fails` is put beside it.
PROLOG = '#!/bin/sh\n! /bin/rm "$0.fails" 2> /dev/null\n'


@pytest.fixture(scope="module", params=["slurm", "ray"])
def rig(request, variables, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(PROJECT / "python"))
        # Installs are offline here, and come from the download cache that the run on one machine filled.
        for name in [name for name in os.environ if name.startswith("PIP_")]:
            patch.delenv(name)
        for name, value in INDEX_SETTINGS.items():
            patch.setenv(name, value)
        work = tmp_path_factory.mktemp(request.param)
        (work / "prolog").write_text(PROLOG)
        (work / "prolog").chmod(0o755)
        settings = f"Prolog={work / 'prolog'}\nMaxArraySize=9"
        with cluster_rig.cluster(request.param, work, is_pinned=False, slurm_settings=settings) as rig:
            rig.engine = request.param
            yield rig


class Login(Site):
    def __init__(self, path, rig):
        super().__init__(path)
        self.rig, self.on_cluster = rig, ["--executor", rig.engine]

    def start(self, *arguments, **variables):
        return super().start(*arguments, env=self.rig.env | variables)

    def tool(self, *argv):
        return subprocess.check_output(argv, env=self.rig.env, text=True)

    def statuses(self, output="output"):
        text = (self.path / output / "run_batch_exit_statuses.yaml").read_text()
        return yaml.safe_load(text)["instances_by_exit_status"]

    def said_by(self):
        """What each machine's parts printed."""
        said = dict.fromkeys(self.rig.machines, "")
        for log in self.output.glob(".parts/*/*.log"):
            if text := log.read_text():
                said[text.split("\n")[0]] += text
        return said

    def quick(self, rows):
        shutil.copy(PROJECT / "tests/support/quick.yaml", self.path)
        rows = [
            {"instance_id": id, "repo": id, "patch": FIX, "FAIL_TO_PASS": ["sum"], **row}
            for id, row in rows.items()
        ]
        (self.path / "rows.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))


@pytest.fixture
def login(rig, tmp_path):
    return Login(tmp_path, rig)


def test_real_tasks_get_the_verdicts_of_one_machine_and_each_venv_is_built_once(login):
    tasks = PROJECT / "target/tmp/tasks"
    job = ["custom", "--dataset", tasks / "tasks.jsonl", f"--set=repo_root={tasks / 'repos'}", "--offline"]
    plan = json.loads(login.ok("plan", *job, "--format=json"))
    venvs = sum(node["step"] == "install-deps" for node in plan["nodes"])
    ran = login.run("run", *job, *login.on_cluster)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    assert login.statuses() == login.statuses(RIG / "one-machine")

    said = login.said_by()
    assert len(re.findall(r"(?m)^install-deps for .*: done in", "".join(said.values()))) == venvs
    assert all("evaluate for" in text for text in said.values())
    assert len(list(login.path.glob("cached_git/**/testbed.tar.gz"))) == plan["rows"]
    assert not list((login.rig.work / "store").glob("v1/layers/*"))
    assert "all are up to date" in login.run("run", *job, *login.on_cluster).stderr


def test_grading_and_rollouts(login):
    assert login.ok("run", "demo", "--offline", "--set=pack=false", *login.on_cluster) == "3 rows: 3 passed\n"
    patches = {
        id: {"model_patch": task["patch"] if id == ID else TASKS[ID]["patch"]} for id, task in TASKS.items()
    }
    job = ["grade", "demo", "--offline", "--predictions", login.write("preds.json", patches)]
    shared = ["--shared-cache", login.output / ".shared-cache"]
    here = login.run(*job, *shared, "--output-dir=here", "--store=here-store")
    there = login.run(*job, *shared, "--output-dir=there", *login.on_cluster)
    assert "1 resolved, 2 unresolved" in there.stdout, there.stderr
    assert there.stdout.replace("there", "here") == here.stdout
    files = [
        {path.relative_to(top) for path in top.glob("[!.]*/*")}
        for top in (login.path / "here", login.path / "there")
    ]
    assert files[0] == files[1] != set()

    if login.rig.engine == "ray":
        example = [sys.executable, PROJECT / "python/examples/rollouts.py", login.output]
        rewards = subprocess.check_output(example, env=login.rig.env, text=True).splitlines()
        assert sorted(rewards) == [f"{id} {float(id == ID)}" for id in TASKS]


def test_a_part_uses_only_the_cores_that_it_reserved(login):
    script = 'echo "make gets $MAKEFLAGS."'
    login.write(
        "cores.yaml", {"extends": "demo", "steps": {"install-deps/project": {"with": {"script": script}}}}
    )
    # On Slurm, a part with no -j has its machine to itself.
    options = ["-j1"] if login.rig.engine == "slurm" else []
    options += ["--filter", ID, "--offline", "--set=evaluate=false", "--set=pack=false"]
    login.ok("run", "cores.yaml", *options, *login.on_cluster)
    assert "make gets -j1." in (login.output / ID / f"{ID}.debug.log").read_text()


@pytest.mark.parametrize("rig", ["slurm"], indirect=True)
def test_array_limits_filters_and_a_failed_prolog_do_not_stop_a_run(login):
    login.quick({f"row{number}": {} for number in range(10)})
    (login.rig.work / "prolog.fails").touch()
    filters = dict.fromkeys(["SQUEUE_PARTITION", "SCANCEL_PARTITION", "SINFO_PARTITION"], "other")
    run = login.start("run", "quick.yaml", *login.on_cluster, "--parts=10", SBATCH_WAIT="1", **filters)
    out, err = run.communicate()
    # Slurm drains the machine whose prolog failed.
    drained = login.tool("sinfo", "--noheader", "--states=drain", "--format=%N").strip()
    login.tool("scontrol", "update", f"NodeName={drained}", "State=RESUME")
    assert out == "10 rows: 10 passed\n", err
    assert "on 2 machines" in err and "do not allow 10 jobs, so the rows run in 5 parts" in err
    assert re.search(r"could not start a part of its job \d+ \(launch failed requeued held\)", err), err
    assert err.count("trying again") == 1, err
    assert login.tool("squeue", "--noheader") == ""
    assert "mem=1000M" in login.tool("scontrol", "show", "jobs").split("JobId=")[-1]

    login.quick({"other": {}})
    login.tool("scontrol", "update", "PartitionName=all", "MaxMemPerNode=500")
    ran = login.run("run", "quick.yaml", *login.on_cluster)
    login.tool("scontrol", "update", "PartitionName=all", "MaxMemPerNode=0")
    assert ran.stdout == "1 row: 1 passed\n" and "set SBATCH_MEM_PER_NODE" in ran.stderr, ran.stderr


def test_ctrl_c_cancels_the_jobs_and_a_second_call_resumes(login):
    login.quick({"quick": {}, "slow": {"install": "sleep 70030"}})
    run = login.start("run", "quick.yaml", *login.on_cluster)
    wait_until(lambda: processes_with("70030") and "1 passed" in "".join(login.said_by().values()))
    run.send_signal(signal.SIGINT)
    assert (run.communicate()[0], run.returncode) == ("2 rows: 1 passed, 1 interrupted\n", 130)
    assert not processes_with("70030")

    login.quick({"quick": {}, "slow": {}})
    again = login.run("run", "quick.yaml", *login.on_cluster)
    assert "2 rows: 1 to run" in again.stderr
    assert again.stdout == "2 rows: 2 passed\n"


def test_a_killed_machines_work_is_done_elsewhere(login):
    """It comes last, since it leaves the cluster with one machine."""
    ids = [f"row{number}" for number in range(6)]
    login.quick({id: {"install": "sleep 2"} for id in ids})
    run = login.start("run", "quick.yaml", *login.on_cluster, "--parts=2", "-j1")
    # It has ended one of its three rows, and is at the next.
    wait_until(lambda: re.search(r"(?s): passed.*shell/deps for", login.said_by()["n2"]))
    login.rig.machines["n2"].kill()
    out, err = run.communicate()
    assert out == "6 rows: 6 passed\n", err
    assert sorted(re.findall(r"(?m)^\[\d/6\] (\w+): passed", err)) == ids
    assert login.statuses() == {"passed": ids}
    assert login.ok("exec", ids[0], "--store=own", "--", "cat", "id") == "row0\n"
