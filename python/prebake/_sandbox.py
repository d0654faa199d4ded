"""The calls that wait. Any thread may make them; one sandbox does its requests in order."""

from __future__ import annotations

from contextlib import suppress

from prebake import _handle
from prebake._handle import Action, Config, Grade, Handle, Opened, Result, Row
from prebake._server import Error, Place


class Sandbox(Opened):
    """It ends when it is closed, when nothing refers to it, or with this process."""

    def execute(self, action: Action, cwd: Place = "", timeout: float | None = None) -> Result:
        """Runs a command, given as text or as `{"command": text}`, in a new shell."""
        return self._handle.execute(action, cwd, timeout).result()

    def read(self, path: Place) -> str:
        """Bytes that are not UTF-8 become surrogates, which `write` turns back."""
        return self.read_bytes(path).decode(errors="surrogateescape")

    def read_bytes(self, path: Place) -> bytes:
        return self._handle.read(path).result()

    def write(self, path: Place, content: str | bytes) -> None:
        """Makes the folders that the file needs."""
        self._handle.write(path, content).result()

    def reset(self) -> None:
        """Ends its processes, and puts it back as it was opened."""
        self._handle.reset().result()

    def fork(self) -> Sandbox:
        """A new sandbox with this one's present files, and none of its processes."""
        fork = self._handle.fork(self._handle.snapshot().result())
        return Sandbox(fork, fork.opened.result())

    def diff(self) -> str:
        """All changes to the checkout, committed or not, with new files."""
        return self._handle.diff().result()

    def grade(self, patch: str | None = None, *, strict: bool = True, repeat: int = 1) -> Grade:
        """Grades `patch`, or else the diff, in a fresh sandbox of the row."""
        return self._handle.grade(patch, strict, repeat).result()

    def close(self) -> None:
        """Breaks off what it is doing."""
        if closing := self._handle.close():
            with suppress(Error):
                closing.result()

    cleanup = close

    def __enter__(self) -> Sandbox:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open(
    id: str,
    *,
    output_dir: Place = "output",
    store: Place | None = None,
    environment: Config | None = None,
    network: bool = False,
    any_status: bool = False,
) -> Sandbox:
    """A fresh sandbox of a passed row. `environment` is laid over the one that the row was run with."""
    handle = Handle.open(id, output_dir, store, environment, network, any_status)
    return Sandbox(handle, handle.opened.result())


def get_environment(config: Config) -> Sandbox:
    """A sandbox from an `environment` block. With `instance_id` it is that row's, and takes the keys of `open`."""
    handle = Handle.of_config(config)
    return Sandbox(handle, handle.opened.result())


def grade(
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
    """Grades a patch in a fresh sandbox. A broken environment raises `Error`, and is never a reward of 0."""
    options = {"any_status": any_status, "strict": strict, "repeat": repeat}
    return _handle.grade(output_dir, store, environment, row=id, patch=patch or "", **options).result()


def rows(output_dir: Place = "output", status: str | None = "passed") -> list[Row]:
    """The output folder's rows that have this status, or all of them, by id."""
    return _handle.rows(output_dir, status).result()
