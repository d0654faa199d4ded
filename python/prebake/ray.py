"""Opens sandboxes and grades patches on the machines of a Ray cluster. It needs `pip install 'prebake[ray]'`."""

from __future__ import annotations

import os
from itertools import count
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from prebake import aio
from prebake._requests import Action, Config, Grade, Result, Row
from prebake._server import Error, StrPath

__all__ = ["Server", "servers"]


class Server:
    """The class of a Ray actor that holds sandboxes on one machine.

    It has the methods of `prebake.Sandbox`. Each takes a first argument `sandbox`, which is the number that `open` or
    `fork` returned. The sandboxes are closed when the actor exits.

    A sandbox's files come from the machine's own store, which is prebake's local cache. Files that the store lacks are
    downloaded from the cache that all machines share. An earlier `prebake run` must have filled that shared cache.
    """

    def __init__(self, output_dir: StrPath, store: StrPath | None = None, environment: Config | None = None):
        self._output_dir = output_dir
        # The arguments of `aio.open` that are the same for every sandbox.
        self._open_kwargs: dict[str, Any] = dict(output_dir=output_dir, store=store, environment=environment)
        self._sandboxes: dict[int, aio.Sandbox] = {}
        self._sandbox_numbers = count(1)

    def _register(self, sandbox: aio.Sandbox) -> int:
        number = next(self._sandbox_numbers)
        self._sandboxes[number] = sandbox
        return number

    def _look_up(self, sandbox: int) -> aio.Sandbox:
        if sandbox not in self._sandboxes:
            raise Error(f"this server has no open sandbox {sandbox!r}")
        return self._sandboxes[sandbox]

    async def rows(self, status: str | None = "passed") -> list[Row]:
        return await aio.rows(self._output_dir, status)

    async def open(self, id: str, *, network: bool = False, any_status: bool = False) -> int:
        return self._register(await aio.open(id, network=network, any_status=any_status, **self._open_kwargs))

    async def execute(
        self, sandbox: int, action: Action, cwd: StrPath = "", timeout: float | None = None, **options: Any
    ) -> Result:
        return await self._look_up(sandbox).execute(action, cwd, timeout, **options)

    async def read(self, sandbox: int, path: StrPath) -> str:
        return await self._look_up(sandbox).read(path)

    async def read_bytes(self, sandbox: int, path: StrPath) -> bytes:
        return await self._look_up(sandbox).read_bytes(path)

    async def write(self, sandbox: int, path: StrPath, content: str | bytes) -> None:
        await self._look_up(sandbox).write(path, content)

    async def reset(self, sandbox: int) -> None:
        await self._look_up(sandbox).reset()

    async def fork(self, sandbox: int) -> int:
        return self._register(await self._look_up(sandbox).fork())

    async def diff(self, sandbox: int) -> str:
        return await self._look_up(sandbox).diff()

    async def grade(
        self, sandbox: int, patch: str | None = None, *, strict: bool = True, repeat: int = 1
    ) -> Grade:
        return await self._look_up(sandbox).grade(patch, strict=strict, repeat=repeat)

    async def close(self, sandbox: int) -> None:
        if sandbox in self._sandboxes:
            await self._sandboxes.pop(sandbox).close()


def servers(
    output_dir: StrPath, *, store: StrPath | None = None, environment: Config | None = None
) -> list[Any]:
    """Starts a `Server` actor on each machine that has CPUs, and returns the actors' handles.

    The actors reserve no CPU. Ray stops an actor when the last reference to its handle is gone.
    """
    actor_class = ray.remote(Server)
    actors = []
    for node in ray.nodes():
        if node["Alive"] and node["Resources"].get("CPU"):
            on_this_node = NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
            class_on_node = actor_class.options(num_cpus=0, scheduling_strategy=on_this_node)
            actors.append(class_on_node.remote(os.path.abspath(output_dir), store, environment))
    return actors
