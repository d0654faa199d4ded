"""Sandboxes and rewards on the machines of a Ray cluster. It needs `pip install 'prebake[ray]'`."""

from __future__ import annotations

import os
from itertools import count
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from prebake import aio
from prebake._handle import Action, Config, Grade, Result, Row
from prebake._server import Error, Place

__all__ = ["Server", "servers"]


class Server:
    """An actor's class. It has the calls of `prebake.Sandbox`, and each takes first the number that `open` gave.

    Its sandboxes come from its own machine's store, which pulls what it lacks from the run's shared cache. They end
    with the actor.
    """

    def __init__(self, output_dir: Place, store: Place | None = None, environment: Config | None = None):
        self._output_dir, self._store, self._environment = output_dir, store, environment
        self._open: dict[int, aio.Sandbox] = {}
        self._numbers = count(1)

    def _add(self, sandbox: aio.Sandbox) -> int:
        self._open[number := next(self._numbers)] = sandbox
        return number

    def _get(self, sandbox: int) -> aio.Sandbox:
        if sandbox not in self._open:
            raise Error(f"this server has no open sandbox {sandbox!r}")
        return self._open[sandbox]

    async def rows(self, status: str | None = "passed") -> list[Row]:
        return await aio.rows(self._output_dir, status)

    async def open(self, id: str, *, network: bool = False, any_status: bool = False) -> int:
        sandbox = await aio.open(
            id,
            output_dir=self._output_dir,
            store=self._store,
            environment=self._environment,
            network=network,
            any_status=any_status,
        )
        return self._add(sandbox)

    async def execute(
        self, sandbox: int, action: Action, cwd: Place = "", timeout: float | None = None
    ) -> Result:
        return await self._get(sandbox).execute(action, cwd, timeout)

    async def read(self, sandbox: int, path: Place) -> str:
        return await self._get(sandbox).read(path)

    async def read_bytes(self, sandbox: int, path: Place) -> bytes:
        return await self._get(sandbox).read_bytes(path)

    async def write(self, sandbox: int, path: Place, content: str | bytes) -> None:
        await self._get(sandbox).write(path, content)

    async def reset(self, sandbox: int) -> None:
        await self._get(sandbox).reset()

    async def fork(self, sandbox: int) -> int:
        return self._add(await self._get(sandbox).fork())

    async def diff(self, sandbox: int) -> str:
        return await self._get(sandbox).diff()

    async def grade(
        self, sandbox: int, patch: str | None = None, *, strict: bool = True, repeat: int = 1
    ) -> Grade:
        return await self._get(sandbox).grade(patch, strict=strict, repeat=repeat)

    async def close(self, sandbox: int) -> None:
        if closing := self._open.pop(sandbox, None):
            await closing.close()


def servers(output_dir: Place, *, store: Place | None = None, environment: Config | None = None) -> list[Any]:
    """One actor of `Server` on each machine that has cores. They reserve none, and end with their handles."""
    actor, machines = ray.remote(Server), [node for node in ray.nodes() if node["Alive"]]
    places = [
        NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
        for node in machines
        if node["Resources"].get("CPU")
    ]
    return [
        actor.options(num_cpus=0, scheduling_strategy=place).remote(
            os.path.abspath(output_dir), store, environment
        )
        for place in places
    ]
