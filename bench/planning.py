#!/usr/bin/env python3
"""Measures `prebake plan` on 6,000 and 60,000 generated rows the size of SWE-smith's, and prints the ratio.

It needs cargo, and 3 GB in WORK while it runs. docs/measurements.md has the method.
"""

from __future__ import annotations

import argparse
import json
import os
import random
import statistics
import subprocess
import sys
import time
from pathlib import Path

from run import BINARY, HERE, call

SIZES = (6_000, 60_000)
REPOSITORIES = 128
ROUNDS = 3


def write_rows(path: Path, count: int) -> None:
    """Each row has 300 to 700 test names of its own, so that nothing is gained by sharing them."""
    chance = random.Random(1)
    names = [
        f"tests/test_module_{n % 40}.py::TestSomeFeature::test_behaviour_{n}[case-ROW]" for n in range(700)
    ]
    with path.open("w") as file:
        for number in range(count):
            repository, tests = number % REPOSITORIES, chance.randint(300, 700)
            row = {
                "instance_id": f"owner__name{repository}.0123abcd.func_basic__ROW",
                "repo": f"swesmith/owner__name{repository}.0123abcd",
                "base_commit": f"{repository:040x}",
                "image_name": f"swesmith.x86_64.owner_1776_name{repository}.0123abcd",
                "pip_packages": ["pytest", f"dependency-{repository}"],
                "patch": "--- a/ROW.py\n+++ b/ROW.py\n" + "-    return something(old)\n" * 40,
                "problem_statement": "What goes wrong in ROW, and when. " * 40,
                "FAIL_TO_PASS": names[:10],
                "PASS_TO_PASS": names[10:tests],
            }
            file.write(json.dumps(row).replace("ROW", str(number)) + "\n")


def plan(work: Path, dataset: Path, count: int) -> tuple[float, int]:
    """The seconds and the peak memory of one plan."""
    options = ["--set=patch_is_bug=true", "--store=store", f"--dataset={dataset}"]
    # Both sizes are to come from the page cache, which may have dropped the larger.
    subprocess.run(["cat", dataset], stdout=subprocess.DEVNULL, check=True)
    began = time.perf_counter()
    with subprocess.Popen([BINARY, "plan", "custom", *options], cwd=work, stdout=subprocess.PIPE) as process:
        assert process.stdout
        printed = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    if status or not printed.startswith(f"{count} rows"):
        sys.exit(f"the plan failed:\n{printed}")
    return time.perf_counter() - began, usage.ru_maxrss * 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, metavar="WORK")
    work = parser.parse_args().work.resolve()
    work.mkdir(parents=True, exist_ok=True)
    call("cargo", "build", "--release", "--locked", cwd=HERE.parent)

    print("| Rows | File | Time | Peak memory |\n|---|---|---|---|")
    times = []
    for count in SIZES:
        dataset = work / "rows.jsonl"
        write_rows(dataset, count)
        os.sync()
        rounds = [plan(work, dataset, count) for _ in range(ROUNDS)]
        times.append(statistics.median(seconds for seconds, _ in rounds))
        peak = max(memory for _, memory in rounds)
        print(f"| {count:,} | {dataset.stat().st_size / 1e9:.2f} GB | {times[-1]:.1f} s | {peak >> 20} MiB |")
        dataset.unlink()
    print(f"\nTen times the rows take {times[1] / times[0]:.1f} times as long.")


if __name__ == "__main__":
    main()
