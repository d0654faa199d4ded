"""The blocking API, which the package exports. Any thread may call it, and each sandbox handles its calls in order.

A "row" is one task of a dataset. `prebake run` builds each row's environment in a cache, which is called the store, and
records the row's status in an output folder.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress

from prebake import _requests
from prebake._requests import Action, Config, Grade, Result, Row, SandboxBase, SandboxHandle
from prebake._server import Error, StrPath


class Sandbox(SandboxBase):
    """A running environment in which an agent can execute commands.

    The sandbox ends when it is closed, when nothing refers to it any more, or when this process exits.
    """

    def execute(
        self,
        action: Action,
        cwd: StrPath = "",
        timeout: float | None = None,
        *,
        input: str | bytes | None = None,
        env: Mapping[str, str] | None = None,
        separate_stderr: bool = False,
    ) -> Result:
        """Runs a command, given as text or as `{"command": text}`, in a new shell.

        `input` is its standard input, and `env` has variables for it alone. With `separate_stderr`, the result has
        `stderr`, and its `output` is only the standard output.
        """
        return self._handle.execute(action, cwd, timeout, input, env, separate_stderr).result()

    def read(self, path: StrPath) -> str:
        """Returns a file's text. Bytes that are not UTF-8 become surrogates, which `write` turns back into bytes."""
        return self.read_bytes(path).decode(errors="surrogateescape")

    def read_bytes(self, path: StrPath) -> bytes:
        return self._handle.read(path).result()

    def write(self, path: StrPath, content: str | bytes) -> None:
        """Writes a file, and creates any missing parent folders."""
        self._handle.write(path, content).result()

    def reset(self) -> None:
        """Kills the sandbox's processes, and restores the files that the sandbox had when it was opened."""
        self._handle.reset().result()

    def fork(self) -> Sandbox:
        """Returns a new sandbox that has this sandbox's current files, but none of its processes."""
        fork = self._handle.fork(self._handle.snapshot().result())
        return Sandbox(fork, fork.open_response.result())

    def diff(self) -> str:
        """Returns a patch of all changes to the task's repository, committed or not. It includes new files."""
        return self._handle.diff().result()

    def grade(self, patch: str | None = None, *, strict: bool = True, repeat: int = 1) -> Grade:
        """Grades `patch`, or by default this sandbox's `diff()`, in a fresh sandbox. See `prebake.grade`."""
        return self._handle.grade(patch, strict, repeat).result()

    def close(self) -> None:
        """Ends the sandbox, and interrupts any call that is still running in it."""
        if close_response := self._handle.close():
            with suppress(Error):
                close_response.result()

    # mini-swe-agent calls `cleanup` to close an environment.
    cleanup = close

    def __enter__(self) -> Sandbox:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open(
    id: str,
    *,
    output_dir: StrPath = "output",
    store: StrPath | None = None,
    environment: Config | None = None,
    network: bool = False,
    any_status: bool = False,
) -> Sandbox:
    """Opens a fresh sandbox of the row with this `id`.

    The row must have the status `passed`, unless `any_status` is true. `environment` chooses and configures the sandbox
    backend, such as Docker. Its keys override the `environment` block of the pipeline that built the row.
    """
    handle = SandboxHandle.open(id, output_dir, store, environment, network=network, any_status=any_status)
    return Sandbox(handle, handle.open_response.result())


def get_environment(config: Config) -> Sandbox:
    """Opens a sandbox from the keys of an `environment` block, as in a pipeline or in mini-swe-agent's configuration.

    The function has the name that mini-swe-agent gives it. To open the sandbox of a dataset's row, give the row's id as
    the key `instance_id`. `config` may then also have the keys `output_dir`, `store`, `network` and `any_status`, which
    mean the same as the arguments of `open`.
    """
    handle = SandboxHandle.from_config(config)
    return Sandbox(handle, handle.open_response.result())


def grade(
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
    """Applies `patch` in a fresh sandbox of the row with this `id`, and runs the row's tests `repeat` times.

    With `strict`, a patch that tampers with the tests gets a reward of 0. A broken environment raises `Error` instead
    of giving a reward of 0. The other arguments are those of `open`.
    """
    options = {"any_status": any_status, "strict": strict, "repeat": repeat}
    return _requests.grade(output_dir, store, environment, row=id, patch=patch or "", **options).result()


def rows(output_dir: StrPath = "output", status: str | None = "passed") -> list[Row]:
    """Returns the rows that have this `status`, sorted by id. With `status=None`, returns all rows."""
    return _requests.rows(output_dir, status).result()
