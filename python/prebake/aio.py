"""The asyncio version of the package's API. Each function and method is documented under the same name in `prebake`.

Awaiting a call does not occupy a thread. Cancelling a call does not stop its command, which runs on until its timeout
or until the sandbox is closed.
"""

from __future__ import annotations

from asyncio import wrap_future
from collections.abc import Mapping
from contextlib import suppress

from prebake import _requests
from prebake._requests import Action, Config, Grade, Result, Row, SandboxBase, SandboxHandle
from prebake._server import Error, StrPath

__all__ = ["Sandbox", "get_environment", "grade", "open", "rows"]


class Sandbox(SandboxBase):
    """A running environment in which an agent can execute commands. It is `prebake.Sandbox` with async methods."""

    async def execute(
        self,
        action: Action,
        cwd: StrPath = "",
        timeout: float | None = None,
        *,
        input: str | bytes | None = None,
        env: Mapping[str, str] | None = None,
        separate_stderr: bool = False,
    ) -> Result:
        return await wrap_future(self._handle.execute(action, cwd, timeout, input, env, separate_stderr))

    async def read(self, path: StrPath) -> str:
        return (await self.read_bytes(path)).decode(errors="surrogateescape")

    async def read_bytes(self, path: StrPath) -> bytes:
        return await wrap_future(self._handle.read(path))

    async def write(self, path: StrPath, content: str | bytes) -> None:
        await wrap_future(self._handle.write(path, content))

    async def reset(self) -> None:
        await wrap_future(self._handle.reset())

    async def fork(self) -> Sandbox:
        snapshot = await wrap_future(self._handle.snapshot())
        return await _wait_until_open(self._handle.fork(snapshot))

    async def diff(self) -> str:
        return await wrap_future(self._handle.diff())

    async def grade(self, patch: str | None = None, *, strict: bool = True, repeat: int = 1) -> Grade:
        return await wrap_future(self._handle.grade(patch, strict, repeat))

    async def close(self) -> None:
        if close_response := self._handle.close():
            with suppress(Error):
                await wrap_future(close_response)

    async def __aenter__(self) -> Sandbox:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


async def _wait_until_open(handle: SandboxHandle) -> Sandbox:
    """Returns the sandbox once it is open. If the wait fails or is cancelled, the sandbox is closed again."""
    try:
        return Sandbox(handle, await wrap_future(handle.open_response))
    except BaseException:
        handle.close()
        raise


async def open(
    id: str,
    *,
    output_dir: StrPath = "output",
    store: StrPath | None = None,
    environment: Config | None = None,
    network: bool = False,
    any_status: bool = False,
) -> Sandbox:
    handle = SandboxHandle.open(id, output_dir, store, environment, network=network, any_status=any_status)
    return await _wait_until_open(handle)


async def get_environment(config: Config) -> Sandbox:
    return await _wait_until_open(SandboxHandle.from_config(config))


async def grade(
    id: str,
    patch: str,
    *,
    output_dir: StrPath = "output",
    store: StrPath | None = None,
    environment: Config | None = None,
    any_status: bool = False,
    strict: bool = True,
    repeat: int = 1,
) -> Grade:
    options = {"any_status": any_status, "strict": strict, "repeat": repeat}
    future = _requests.grade(output_dir, store, environment, row=id, patch=patch or "", **options)
    return await wrap_future(future)


async def rows(output_dir: StrPath = "output", status: str | None = "passed") -> list[Row]:
    return await wrap_future(_requests.rows(output_dir, status))
