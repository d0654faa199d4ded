#!/usr/bin/env python3
"""Measures prebake beside baseline.py and real Docker, in one run, and prints the ratios.

It needs cargo, and for the Docker figures root, `dockerd` and `ip`. WORK keeps the tasks and the
downloads for the next time. docs/measurements.md has the method.
"""

from __future__ import annotations

import argparse
import json
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import docker_rig

HERE = Path(__file__).resolve().parent
BINARY = HERE.parent / "target/release/prebake"
PANDAS_ROW = "pypi__tabulate-0.9.0"
SANDBOXES = 256

Ask = Callable[..., dict[str, Any]]


def call(*argv: object, cwd: Path | None = None) -> str:
    done = subprocess.run([str(word) for word in argv], cwd=cwd, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{argv} failed:\n{(done.stdout + done.stderr)[-3000:]}")
    return done.stdout


def seconds(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def medians(rounds: int, *actions: Callable[[], object]) -> list[float]:
    """The actions take turns, so that all meet the same noise."""
    times = [[seconds(action) for action in actions] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def medians_apart(rounds: int, *actions: Callable[[], object]) -> list[float]:
    """The actions take turns in five blocks, with pauses: Docker's daemon works on after its client returns."""
    times: list[list[float]] = [[] for _ in actions]
    for _ in range(5):
        for action, its in zip(actions, times, strict=True):
            time.sleep(2)
            its += [seconds(action) for _ in range(rounds // 5)]
    return [statistics.median(its) for its in times]


def launch(*argv: object, cwd: Path | None = None) -> Callable[[], object]:
    words = [str(word) for word in argv]
    return lambda: subprocess.run(words, cwd=cwd, check=True)


def children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def size(folder: Path) -> int:
    return int(call("du", "-sB1", folder).split()[0])


def available_memory() -> int:
    """Unlike the processes' own figures, this also shows what the kernel spends."""
    lines = Path("/proc/meminfo").read_text().splitlines()
    return next(int(line.split()[1]) * 1024 for line in lines if line.startswith("MemAvailable:"))


def show(time: float) -> str:
    return f"{time:.2f} s" if time >= 1 else f"{time * 1000:.3g} ms"


def report(measure: str, ours: str, other: str, ratio: str, target: str, met: bool) -> None:
    print(f"| {measure} | {ours} | {other} | {ratio} | {target}{'' if met else ' (missed)'} |", flush=True)


def faster(measure: str, ours: float, name: str, theirs: float, target: float) -> None:
    ratio = theirs / ours
    report(
        measure, show(ours), f"{name}: {show(theirs)}", f"{ratio:.1f}× faster", f"{target}×", ratio >= target
    )


def within(measure: str, ours: float, name: str, theirs: float, target: float) -> None:
    ratio = ours / theirs
    report(measure, show(ours), f"{name}: {show(theirs)}", f"{ratio:.3g}×", f"≤ {target}×", ratio <= target)


@dataclass
class Bench:
    tasks: Path
    downloads: Path
    jobs: int
    #: Emptied for each run of the benchmark. It is prebake's working folder.
    site: Path

    def run(self, *options: str, dataset: Path | None = None) -> None:
        rows = ["--dataset", dataset or self.tasks / "tasks.jsonl", f"--set=repo_root={self.tasks}/repos"]
        call(
            BINARY, "run", "custom", *rows, "--set=evaluate=false", f"-j{self.jobs}", *options, cwd=self.site
        )

    def clear(self) -> None:
        """What prebake compiled before is no download, so that goes too."""
        for folder in (self.site, self.downloads / "caches/objects", self.downloads / "caches/bytecode"):
            shutil.rmtree(folder, ignore_errors=True)
        self.site.mkdir()
        os.sync()

    def baseline(self) -> dict[str, Any]:
        self.clear()
        python = next(self.downloads.glob("conda/python-3.*/bin/python"))
        script = [sys.executable, HERE / "baseline.py", self.tasks, self.site / "baseline"]
        return dict(json.loads(call(*script, "--jobs", self.jobs, "--python", python)))

    def exec_true(self, row: str) -> Callable[[], object]:
        return launch(BINARY, "exec", row, "--", "true", cwd=self.site)

    @contextmanager
    def serve(self) -> Iterator[Ask]:
        pipe = subprocess.PIPE
        with subprocess.Popen([BINARY, "serve"], stdin=pipe, stdout=pipe, cwd=self.site) as server:

            def ask(op: str, sandbox: str, **fields: object) -> dict[str, Any]:
                assert server.stdin and server.stdout
                server.stdin.write(json.dumps({"op": op, "sandbox": sandbox, **fields}).encode() + b"\n")
                server.stdin.flush()
                answer: dict[str, Any] = json.loads(server.stdout.readline())
                if "error" in answer or answer.get("returncode"):
                    sys.exit(f"{op} failed: {answer}")
                return answer

            yield ask


def measure_prepare(bench: Bench) -> float:
    """Returns the baseline's time to start the pandas row."""
    # Both fill their download caches first.
    bench.clear()
    bench.run()
    bench.baseline()
    baseline = bench.baseline()
    bench.clear()
    first = seconds(bench.run)
    faster("Prepare and pack", first, "baseline", baseline["prepare_seconds"], 4)
    within("A run with nothing to do", medians(9, bench.run)[0], "the first run", first, 0.02)
    return float(baseline["start_seconds"][PANDAS_ROW])


def measure_pack(bench: Bench) -> None:
    """It leaves each archive unpacked beside itself."""
    archives = sorted(bench.site.glob("*/pypi/**/*.tar.gz"))
    for archive in archives:
        archive.unlink()
    before = children_cpu()
    bench.run()
    ours, theirs, their_bytes = children_cpu() - before, 0.0, 0
    for archive in archives:
        folder, copy = archive.with_name(archive.name.split(".")[0]), bench.site / "copy.tar.gz"
        folder.mkdir()
        call("tar", "-C", folder, "-xf", archive)
        before = time.process_time()
        with tarfile.open(copy, "w:gz") as tar:
            tar.add(folder, arcname="")
        theirs += time.process_time() - before
        their_bytes += copy.stat().st_size
    within("`pack`, CPU time", ours, "`tarfile`", theirs, 0.2)
    our_bytes = sum(archive.stat().st_size for archive in archives)
    sizes, ratio = [f"{count / 1e6:.1f} MB" for count in (our_bytes, their_bytes)], our_bytes / their_bytes
    report("`pack`, size", sizes[0], f"`tarfile`: {sizes[1]}", f"{ratio:.3g}×", "≤ 1.1×", ratio <= 1.1)


def measure_start(bench: Bench, baseline: float) -> None:
    rows = map(json.loads, (bench.tasks / "tasks.jsonl").read_text().splitlines())
    row = next(row for row in rows if row["instance_id"] == PANDAS_ROW)
    tenfold = '; for n in {1..9}; do cp -r "$VIRTUAL_ENV/lib" "$VIRTUAL_ENV/copy-$n"; done'
    dataset = bench.site / "large.json"
    dataset.write_text(json.dumps(row | {"instance_id": "large", "install": row["install"] + tenfold}))
    bench.run("--set=pack=false", dataset=dataset)
    os.sync()
    ours, large = medians(200, bench.exec_true(PANDAS_ROW), bench.exec_true("large"))
    faster("`exec ID -- true`", ours, "the baseline's start", baseline, 100)
    within("The same, with a venv ten times the size", large, "the pandas venv", ours, 1.05)


def measure_live(bench: Bench) -> None:
    with bench.serve() as ask:
        ask("open", "one", row=PANDAS_ROW, any_status=True)
        ours, host = medians(
            1000, lambda: ask("execute", "one", command="true"), launch("bash", "-c", "true")
        )
        within("A command in a live sandbox", ours, "`bash -c true`", host, 2)

        def load() -> object:
            return ask("execute", "one", command="python -c 'import pandas'")

        _, first, second = medians(9, lambda: ask("reset", "one"), load, load)
        within("First `import pandas` in a new sandbox", first, "the second", second, 1.3)

        names, memory = [str(number) for number in range(SANDBOXES)], available_memory()
        for name in names:
            ask("open", name, row=PANDAS_ROW, any_status=True)
        answered = sum(
            ask("execute", name, command=f"echo {name}")["output"] == f"{name}\n" for name in names
        )
        memory_each = (memory - available_memory()) / SANDBOXES / 1e6
        disk_each = size(bench.site / "store/v1/tmp") / SANDBOXES / 1e6
        each = f"{answered} answer; {memory_each:.1f} MB of memory and {disk_each:.2f} MB of disk each"
        met = answered == SANDBOXES and memory_each <= 5 and disk_each <= 1
        report(f"{SANDBOXES} idle sandboxes", each, "", "", "≤ 5 MB and ≤ 1 MB", met)


def measure_docker(bench: Bench) -> None:
    folders = {
        "/venv": next(bench.site.glob("shared_venv/pypi/tabulate/*/*/venv")),
        "/testbed": next(bench.site.glob(f"cached_git/pypi/tabulate/*/{PANDAS_ROW}/testbed")),
    }
    with docker_rig.daemon(bench.site / "docker") as docker, bench.serve() as ask:
        docker_rig.make_image(docker, folders, bench.site / "image.tar")
        os.sync()
        start = [*docker, "run", "--rm", "--pull=never", "--network=none"]
        ours, theirs = medians_apart(
            100, bench.exec_true(PANDAS_ROW), launch(*start, docker_rig.IMAGE, "true")
        )
        faster("`exec ID -- true`", ours, "`docker run`", theirs, 20)

        container = call(*start, "--detach", "--stop-timeout=0", docker_rig.IMAGE, "sleep", "3600").strip()
        ask("open", "one", row=PANDAS_ROW, any_status=True)
        inside = launch(*docker, "exec", container, "bash", "-c", "true")
        ours, theirs = medians_apart(200, lambda: ask("execute", "one", command="true"), inside)
        faster("A command in a live sandbox", ours, "`docker exec`", theirs, 25)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, metavar="WORK")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--no-docker", action="store_true", help="leave out the figures that need root")
    args = parser.parse_args()
    if not args.no_docker and (os.geteuid() or not shutil.which("dockerd")):
        parser.error("the Docker figures need root and dockerd; pass --no-docker to go without")
    work = args.work.resolve()
    bench = Bench(work / "tasks", work / "downloads", args.jobs, work / "site")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ.update(PREBAKE_STORE=str(bench.site / "store"), PREBAKE_DOWNLOADS=str(bench.downloads))
    call("cargo", "build", "--release", "--locked", cwd=HERE.parent)
    call(sys.executable, HERE / "make_tasks.py", bench.tasks)

    print("| Measure | prebake | Compared with | Ratio | Target |\n|---|---|---|---|---|")
    baseline_start = measure_prepare(bench)
    measure_pack(bench)
    measure_start(bench, baseline_start)
    measure_live(bench)
    if not args.no_docker:
        measure_docker(bench)
    shutil.rmtree(bench.site)


if __name__ == "__main__":
    main()
