"""An example of rollouts on a Ray cluster: an agent works on each task in a sandbox, and its reward is printed.

Build the tasks with `prebake run demo`, start Ray, and then run `python rollouts.py OUTPUT_DIR`.
"""

import asyncio
import sys
from itertools import cycle
from typing import Any

import ray

import prebake.ray


def policy(outputs: list[str]) -> str | None:
    """Stands in for your model. Given the outputs of its commands so far, returns the next command, or `None` to stop.

    This one runs a fixed list of commands, which fixes one of the demo's tasks.
    """
    commands = ["pytest -q", "sed -i 's/count < limit/count <= limit/' src/stockroom/__init__.py"]
    return commands[len(outputs)] if len(outputs) < len(commands) else None


async def rollout(server: Any, task_id: str) -> None:
    """Lets the policy work on one task, in a sandbox of the Ray actor `server`, and prints the reward."""
    sandbox = await server.open.remote(task_id)
    try:
        outputs: list[str] = []
        while action := policy(outputs):
            result = await server.execute.remote(sandbox, action, timeout=60)
            outputs.append(result["output"])
        grade = await server.grade.remote(sandbox)
        print(task_id, grade.reward)
    finally:
        await server.close.remote(sandbox)


async def main(output_dir: str) -> None:
    servers = prebake.ray.servers(output_dir)
    # Each row is one task. The tasks are spread over the machines in turn.
    rows = await servers[0].rows.remote()
    await asyncio.gather(*(rollout(server, row.id) for server, row in zip(cycle(servers), rows)))


if __name__ == "__main__":
    ray.init(address="auto")
    asyncio.run(main(sys.argv[1]))
