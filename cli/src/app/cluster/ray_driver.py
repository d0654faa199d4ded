"""Runs the workers of a prebake cluster job as Ray tasks. prebake starts this program and talks to it in JSON lines.

Usage: ray_driver.py CORES_VARIABLE [CORES]

Each worker reserves CORES cores, or else as many as the smallest machine has. Ray does not confine a task to the cores
that it has reserved, so the worker is told their number in the environment variable CORES_VARIABLE.

This program first prints the cluster's capacity. Each line of its input is a request to run a job, whose dataset rows
have been split into numbered parts. The program runs one worker for each part. When all workers have exited, it prints
the error of a task that Ray gave up on, or else null. When its input closes, it cancels the remaining workers. It uses
only Ray's core API, so that it works with old releases of Ray.
"""

import json
import os
import select
import subprocess
import sys
import time
from typing import Any

# Ray prints messages to standard output, which would mix with the answers for prebake. So the answers go to a duplicate
# of the original standard output, and all other output is redirected to standard error.
answers = os.fdopen(os.dup(1), "w", buffering=1)
os.dup2(2, 1)

import ray  # noqa: E402

# Environment variables with these prefixes are passed on to a worker. If the worker's machine sets the same variable,
# the machine's value wins.
FORWARDED_PREFIXES = ("PREBAKE_", "AWS_", "HF_", "PIP_", "UV_")


def run_worker(script: str, part_number: int, defaults: dict[str, str], overrides: dict[str, str]) -> None:
    process = subprocess.Popen(["sh", script, str(part_number)], env={**defaults, **os.environ, **overrides})
    try:
        # Ray cancels a task by raising an exception in it. Poll, because a blocking wait would delay that exception.
        while process.poll() is None:
            time.sleep(0.1)
    finally:
        # SIGTERM gives the worker time to write the results of its rows.
        process.terminate()
        process.wait()


def is_input_closed() -> bool:
    """Returns whether stdin has closed. prebake sends nothing while workers run, so stdin is readable only at EOF."""
    readable, _, _ = select.select([sys.stdin], [], [], 0)
    return bool(readable)


def cores_by_machine() -> list[int]:
    """Returns the number of cores of each live machine that has any."""
    counts = (int(node["Resources"].get("CPU", 0)) for node in ray.nodes() if node["Alive"])
    return [count for count in counts if count]


def first_error(tasks: list[Any]) -> str | None:
    """Returns why the first of these ended tasks failed, for example because its machine ran out of memory."""
    for task in tasks:
        try:
            ray.get(task)
        except ray.exceptions.RayError as error:
            return f"{type(error).__name__}: {str(error).strip():.600}"
    return None


def main() -> None:
    cores_variable = sys.argv[1]
    ray.init(address=os.environ.get("RAY_ADDRESS", "auto"), log_to_driver=False)
    machines = cores_by_machine()
    cores = int(sys.argv[2]) if len(sys.argv) > 2 else min(machines, default=1)
    capacity = {"machines": len(machines), "concurrent_parts": sum(count // cores for count in machines)}
    print(json.dumps(capacity), file=answers)
    variables = {name: value for name, value in os.environ.items() if name.startswith(FORWARDED_PREFIXES)}
    worker = ray.remote(num_cpus=cores, max_retries=3, scheduling_strategy="SPREAD")(run_worker)
    while line := sys.stdin.readline():
        request = json.loads(line)
        if cores > max(cores_by_machine(), default=cores):
            sys.exit(f"error: -j {cores} asks for more cores than any machine has")
        tasks = [
            worker.remote(request["script"], number, variables, {cores_variable: str(cores)})
            for number in range(1, request["part_count"] + 1)
        ]
        running = tasks
        while running and not is_input_closed():
            _, running = ray.wait(running, num_returns=len(running), timeout=0.2)
        if running:
            for task in running:
                ray.cancel(task)
            ray.wait(running, num_returns=len(running), timeout=30)
            return
        # This line tells prebake that all workers have exited.
        print(json.dumps(first_error(tasks)), file=answers)


if __name__ == "__main__":
    main()
