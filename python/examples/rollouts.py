"""Rollouts on a Ray cluster, for the rows of `prebake run demo`: python rollouts.py OUTPUT_DIR"""

import asyncio
import sys
from itertools import cycle
from typing import Any

import ray

import prebake.ray


def policy(outputs: list[str]) -> str | None:
    """Stands in for your model. It knows the fix of one row."""
    plan = ["pytest -q", "sed -i 's/count < limit/count <= limit/' src/stockroom/__init__.py"]
    return plan[len(outputs)] if len(outputs) < len(plan) else None


async def rollout(server: Any, id: str) -> None:
    sandbox = await server.open.remote(id)
    try:
        outputs: list[str] = []
        while action := policy(outputs):
            outputs.append((await server.execute.remote(sandbox, action, timeout=60))["output"])
        print(id, (await server.grade.remote(sandbox)).reward)
    finally:
        await server.close.remote(sandbox)


async def main(output_dir: str) -> None:
    servers = prebake.ray.servers(output_dir)
    rows = await servers[0].rows.remote()
    await asyncio.gather(*(rollout(server, row.id) for server, row in zip(cycle(servers), rows)))


if __name__ == "__main__":
    ray.init(address="auto")
    asyncio.run(main(sys.argv[1]))
