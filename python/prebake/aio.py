"""The same calls for asyncio. Waiting takes no thread. A cancelled command runs on until its timeout or `close`."""

from __future__ import annotations

from asyncio import wrap_future
from contextlib import suppress

from prebake import _handle
from prebake._handle import Action, Config, Grade, Handle, Opened, Result, Row
from prebake._server import Error, Place

__all__ = ["Sandbox", "get_environment", "grade", "open", "rows"]


class Sandbox(Opened):
    """See `prebake.Sandbox`."""

    async def execute(self, action: Action, cwd: Place = "", timeout: float | None = None) -> Result:
        return await wrap_future(self._handle.execute(action, cwd, timeout))

    async def read(self, path: Place) -> str:
        return (await self.read_bytes(path)).decode(errors="surrogateescape")

    async def read_bytes(self, path: Place) -> bytes:
        return await wrap_future(self._handle.read(path))

    async def write(self, path: Place, content: str | bytes) -> None:
        await wrap_future(self._handle.write(path, content))

    async def reset(self) -> None:
        await wrap_future(self._handle.reset())

    async def fork(self) -> Sandbox:
        return await _opened(self._handle.fork(await wrap_future(self._handle.snapshot())))

    async def diff(self) -> str:
        return await wrap_future(self._handle.diff())

    async def grade(self, patch: str | None = None, *, strict: bool = True, repeat: int = 1) -> Grade:
        return await wrap_future(self._handle.grade(patch, strict, repeat))

    async def close(self) -> None:
        if closing := self._handle.close():
            with suppress(Error):
                await wrap_future(closing)

    async def __aenter__(self) -> Sandbox:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


async def _opened(handle: Handle) -> Sandbox:
    try:
        return Sandbox(handle, await wrap_future(handle.opened))
    except BaseException:
        handle.close()
        raise


async def open(
    id: str,
    *,
    output_dir: Place = "output",
    store: Place | None = None,
    environment: Config | None = None,
    network: bool = False,
    any_status: bool = False,
) -> Sandbox:
    return await _opened(Handle.open(id, output_dir, store, environment, network, any_status))


async def get_environment(config: Config) -> Sandbox:
    return await _opened(Handle.of_config(config))


async def grade(
    id: str,
    patch: str,
    *,
    output_dir: Place = "output",
    store: Place | None = None,
    environment: Config | None = None,
    any_status: bool = False,
    strict: bool = True,
    repeat: int = 1,
) -> Grade:
    options = {"any_status": any_status, "strict": strict, "repeat": repeat}
    return await wrap_future(
        _handle.grade(output_dir, store, environment, row=id, patch=patch or "", **options)
    )


async def rows(output_dir: Place = "output", status: str | None = "passed") -> list[Row]:
    return await wrap_future(_handle.rows(output_dir, status))
