"""Runs parts as tasks of Ray. It prints how many machines there are, and then a line for each order that has ended.

When its input closes, it cancels what is left. It keeps to Ray's core calls, so that old releases serve.
"""

import json
import os
import select
import subprocess
import sys
import time

# Ray prints as it likes, so only this copy reaches prebake.
answers = os.fdopen(os.dup(1), "w", buffering=1)
os.dup2(2, 1)

import ray  # noqa: E402

# A worker has its machine's variables. These of ours fill in what it lacks.
PASSED_ON = ("PREBAKE_", "AWS_", "HF_", "PIP_", "UV_")


def part(script: str, number: int, variables: dict[str, str]) -> None:
    process = subprocess.Popen(["sh", script, str(number)], env={**variables, **os.environ})
    try:
        # Ray cancels by an exception, which a blocking wait would not let in.
        while process.poll() is None:
            time.sleep(0.1)
    finally:
        # It writes what became of its rows.
        process.terminate()
        process.wait()


def is_closed(seconds: float) -> bool:
    return bool(select.select([sys.stdin], [], [], seconds)[0])


def cores() -> list[int]:
    counts = (int(node["Resources"].get("CPU", 0)) for node in ray.nodes() if node["Alive"])
    return [count for count in counts if count]


def main() -> None:
    ray.init(address=os.environ.get("RAY_ADDRESS", "auto"), log_to_driver=False)
    print(len(cores()), file=answers)
    variables = {name: value for name, value in os.environ.items() if name.startswith(PASSED_ON)}
    while line := sys.stdin.readline():
        order = json.loads(line)
        wanted = order["cores"] or min(cores(), default=1)
        if wanted > max(cores(), default=wanted):
            sys.exit(f"error: -j {wanted} asks for more cores than any machine has")
        task = ray.remote(num_cpus=wanted, max_retries=3, scheduling_strategy="SPREAD")(part)
        left = [task.remote(order["script"], number + 1, variables) for number in range(order["count"])]
        while left and not is_closed(0):
            left = ray.wait(left, num_returns=len(left), timeout=0.2)[1]
        if left:
            for each in left:
                ray.cancel(each)
            ray.wait(left, num_returns=len(left), timeout=30)
            return
        print("null", file=answers)


if __name__ == "__main__":
    main()
