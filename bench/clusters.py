#!/usr/bin/env python3
"""Times one job on one node and on two, with a core each, and prints the ratio.

It needs cargo, root, two idle cores, and the Python and the programs that python/tests/gather installs.
"""

from __future__ import annotations

import argparse
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import cluster_rig
from run import BINARY, HERE, call

COPIES = 5


def prepare(work: Path) -> None:
    """With the network. Each copy of a task is installed and tested by itself."""
    call("cargo", "build", "--release", "--locked", cwd=HERE.parent)
    call(sys.executable, HERE / "make_tasks.py", work / "tasks")
    tasks = [json.loads(line) for line in (work / "tasks/tasks.jsonl").read_text().splitlines()]
    with (work / "rows.jsonl").open("w") as file:
        for task in tasks:
            for copy in range(COPIES):
                own = {
                    "instance_id": f"{task['instance_id']}-copy{copy}",
                    "install": f"{task['install']} # {copy}",
                }
                file.write(json.dumps(task | own) + "\n")
    call(
        *job(work),
        "--filter=copy0",
        "--set=evaluate=false",
        "--store=warm",
        "--output-dir=warm/output",
        cwd=work,
    )
    shutil.rmtree(work / "warm")


def job(work: Path) -> list[str]:
    options = [f"--dataset={work}/rows.jsonl", f"--set=repo_root={work}/tasks/repos", "--set=pack=false"]
    return [str(BINARY), "run", "custom", *options]


def measure(engine: str, work: Path, size: int) -> float:
    site = work / "site"
    shutil.rmtree(site, ignore_errors=True)
    site.mkdir()
    with cluster_rig.cluster(engine, site, size) as rig:
        began = time.perf_counter()
        argv = [*job(work), "--offline", f"--executor={engine}"]
        subprocess.run(argv, cwd=site, env=rig.env, stdout=sys.stderr, check=True)
        return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, metavar="WORK")
    parser.add_argument("engines", nargs="+", choices=["slurm", "ray"])
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    work = args.work.resolve()
    os.environ.setdefault("PREBAKE_DOWNLOADS", str(work / "downloads"))
    if not args.inside:
        prepare(work)
        unshare = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
        os.execvp("unshare", [*unshare, sys.executable, *sys.argv, "--inside"])
    cluster_rig.ip("link set lo up")
    print("| Engine | One node | Two nodes | Ratio |\n|---|---|---|---|")
    for engine in args.engines:
        one, two = (measure(engine, work, size) for size in (1, 2))
        print(f"| {engine} | {one:.0f} s | {two:.0f} s | {one / two:.2f}× |", flush=True)
    shutil.rmtree(work / "site")


if __name__ == "__main__":
    main()
