"""Runs the workers of a prebake cluster job as Ray tasks. prebake starts this program and talks to it in JSON lines.

This program first prints the number of machines. Each line of its input is a request to run a job, whose dataset rows
have been split into numbered parts. The program runs one worker for each part, and prints a line when all workers have
exited. When its input closes, it cancels the remaining workers. It uses only Ray's core API, so that it works with old
releases of Ray.
"""

import json
import os
import select
import subprocess
import sys
import time

# Ray prints messages to standard output, which would mix with the answers for prebake. So the answers go to a duplicate
# of the original standard output, and all other output is redirected to standard error.
answers = os.fdopen(os.dup(1), "w", buffering=1)
os.dup2(2, 1)

import ray  # noqa: E402

# Environment variables with these prefixes are passed on to a worker. If the worker's machine sets the same variable,
# the machine's value wins.
FORWARDED_PREFIXES = ("PREBAKE_", "AWS_", "HF_", "PIP_", "UV_")


def run_worker(script: str, part_number: int, variables: dict[str, str]) -> None:
    process = subprocess.Popen(["sh", script, str(part_number)], env={**variables, **os.environ})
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


def main() -> None:
    ray.init(address=os.environ.get("RAY_ADDRESS", "auto"), log_to_driver=False)
    print(len(cores_by_machine()), file=answers)
    variables = {name: value for name, value in os.environ.items() if name.startswith(FORWARDED_PREFIXES)}
    while line := sys.stdin.readline():
        request = json.loads(line)
        cores = request["cores"] or min(cores_by_machine(), default=1)
        if cores > max(cores_by_machine(), default=cores):
            sys.exit(f"error: -j {cores} asks for more cores than any machine has")
        worker = ray.remote(num_cpus=cores, max_retries=3, scheduling_strategy="SPREAD")(run_worker)
        part_numbers = range(1, request["part_count"] + 1)
        running = [worker.remote(request["script"], number, variables) for number in part_numbers]
        while running and not is_input_closed():
            _, running = ray.wait(running, num_returns=len(running), timeout=0.2)
        if running:
            for task in running:
                ray.cancel(task)
            ray.wait(running, num_returns=len(running), timeout=30)
            return
        # Tell prebake that all workers have exited.
        print("null", file=answers)


if __name__ == "__main__":
    main()
