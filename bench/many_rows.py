#!/usr/bin/env python3
"""Runs 5,000 small rows, and prints the time per row and the memory for each thousand.

The tasks are in shell, so that prebake's own work is what is measured. It needs cargo.
"""

from __future__ import annotations

import argparse
import json
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

from run import BINARY, HERE, call

ROWS, STRETCH, GROUPS = 5_000, 1_000, 10
FIX = "--- a/add.sh\n+++ b/add.sh\n@@ -1 +1 @@\n-echo $(($1 - $2))\n+echo $(($1 + $2))\n"


def mebibytes(process: int, field: str) -> float:
    return int(Path(f"/proc/{process}/status").read_text().split(f"{field}:")[1].split()[0]) / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, metavar="WORK")
    site = parser.parse_args().work.resolve() / "site"
    call("cargo", "build", "--release", "--locked", cwd=HERE.parent)
    shutil.rmtree(site, ignore_errors=True)
    site.mkdir(parents=True)
    shutil.copy(HERE.parent / "tests/support/quick.yaml", site)
    (site / "rows.yaml").write_text("extends: quick.yaml\nsteps: {pack: {if: false}}\n")
    rows = [
        {"instance_id": f"row{n}", "repo": f"group{n % GROUPS}", "patch": FIX, "FAIL_TO_PASS": ["sum"]}
        for n in range(ROWS)
    ]
    (site / "rows.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))

    print("| Rows | Time per row | Memory | Open files |\n|---|---|---|---|")
    argv = [str(BINARY), "run", "rows.yaml", "--store=store"]
    with subprocess.Popen(argv, cwd=site, stdout=sys.stderr, stderr=subprocess.PIPE, text=True) as run:
        assert run.stderr
        last = time.perf_counter()
        for found in filter(None, (re.match(r"\[(\d+)/", line) for line in run.stderr)):
            # Just before the thousand, while the process is sure to be there.
            if (count := int(found[1])) % STRETCH == STRETCH - 10:
                memory, files = mebibytes(run.pid, "VmRSS"), len(list(Path(f"/proc/{run.pid}/fd").iterdir()))
            elif count % STRETCH == 0:
                each, last = (time.perf_counter() - last) / STRETCH, time.perf_counter()
                print(f"| to {count:,} | {each * 1000:.0f} ms | {memory:.0f} MiB | {files} |", flush=True)
    if run.returncode:
        sys.exit("not all rows passed")
    shutil.rmtree(site)


if __name__ == "__main__":
    main()
