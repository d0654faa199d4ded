"""The requests that this package sends to the `prebake serve` process, and the types of their results.

Each request returns a future. The blocking API in `_sandbox.py` waits for it, and the API in `aio.py` awaits it.
A "row" is one task of a dataset, whose environment `prebake run` has built.
"""

from __future__ import annotations

import base64
import os
import warnings
import weakref
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, TypedDict, cast

from prebake._server import Error, Json, ServerConnection, StrPath, T

# A shell command, either as text or as `{"command": text}`.
Action = str | Mapping[str, Any]
# The keys of a pipeline's `environment` block, which choose and configure the sandbox backend.
Config = Mapping[str, Any]

# Maps the server's word for why a command has no exit code to the `exception_type` that users see.
_EXCEPTION_TYPES = {"timeout": "TimeoutExpired", "limit": "LimitExceeded", "backend": "BackendError"}


class _RequiredResultKeys(TypedDict):
    output: str
    returncode: int
    exception_info: str


class Result(_RequiredResultKeys, total=False):
    """The result of a command.

    If the command has no exit code, `returncode` is -1 and `exception_info` says why. `extra["exception_type"]` is then
    TimeoutExpired, LimitExceeded or BackendError.
    """

    extra: dict[str, str]
    stderr: str


@dataclass(frozen=True)
class Grade:
    """The result of running a row's tests on a patch."""

    reward: float
    """1 if the patch resolves the row, else 0."""
    report: dict[str, Any]
    """The details, as `prebake grade` writes them to `report.json`."""
    output: str = field(repr=False)
    """What the tests printed."""


@dataclass(frozen=True)
class Row:
    """How one task of the dataset fared in `prebake run`."""

    id: str
    status: str
    cause: str
    """Why the row has this status, if it did not pass."""


def _parse_result(response: Json) -> Result:
    if fault := response.pop("fault", None):
        response["extra"] = {
            "exception_type": _EXCEPTION_TYPES[fault],
            "exception": response["exception_info"],
        }
    return cast(Result, response)


def _parse_grade(response: Json) -> Grade:
    return Grade(float(response["reward"]), response["report"], response["output"])


def _to_base64(content: str | bytes) -> str:
    data = content.encode(errors="surrogateescape") if isinstance(content, str) else content
    return base64.b64encode(data).decode()


def _ignore(_response: Json) -> None:
    pass


def command_of(action: Action) -> str:
    return action if isinstance(action, str) else action.get("command") or ""


def grade(
    output_dir: StrPath, store: StrPath | None, environment: Config | None, **fields: Any
) -> Future[Grade]:
    """Grades a patch without an open sandbox. `fields` holds the row, the patch and the grading options."""
    request = {**fields, "op": "grade", "environment": dict(environment or {})}
    return ServerConnection.shared(output_dir, store).send(request, _parse_grade)


def rows(output_dir: StrPath, status: str | None) -> Future[list[Row]]:
    def parse_rows(response: Json) -> list[Row]:
        all_rows = (Row(row["id"], row["status"], row["cause"]) for row in response["rows"])
        return [row for row in all_rows if status is None or row.status == status]

    return ServerConnection.shared(output_dir, None).send({"op": "rows"}, parse_rows)


class SandboxHandle:
    """Sends the requests for one sandbox.

    Creating a handle opens the sandbox. The sandbox is closed by `close`, or when the handle is garbage collected.
    """

    def __init__(self, server: ServerConnection, row_id: str | None, open_fields: Json) -> None:
        self.row_id = row_id
        self._server = server
        self._name = server.unique_name()
        # The field `now` tells the server to interrupt the sandbox's pending requests instead of waiting for them.
        close_request = {"op": "close", "sandbox": self._name, "now": True}
        self._finalizer = weakref.finalize(self, server.send, close_request, _ignore)
        # At exit the whole server is stopped, which closes all sandboxes at once.
        self._finalizer.atexit = False
        self.open_response = self._send("open", dict, **open_fields)

    @staticmethod
    def open(
        row_id: str | None,
        output_dir: StrPath,
        store: StrPath | None,
        environment: Config | None,
        **options: bool | None,
    ) -> SandboxHandle:
        """Opens a sandbox. The `options` are `network` and `any_status`."""
        open_fields = {"row": row_id, "environment": dict(environment or {}), **options}
        return SandboxHandle(ServerConnection.shared(output_dir, store), row_id, open_fields)

    @staticmethod
    def from_config(config: Config) -> SandboxHandle:
        """Opens a sandbox from one mapping, which mixes the arguments of `open` with the backend's options."""
        environment = dict(config)
        row_id = environment.pop("instance_id", None)
        output_dir = environment.pop("output_dir", "output")
        store = environment.pop("store", None)
        network = environment.pop("network", None)
        any_status = environment.pop("any_status", False)
        return SandboxHandle.open(
            row_id, output_dir, store, environment, network=network, any_status=any_status
        )

    def _send(self, operation: str, parse: Callable[[Json], T], **fields: Any) -> Future[T]:
        if not self._finalizer.alive:
            raise Error("the sandbox is closed")
        return self._server.send({"op": operation, "sandbox": self._name, **fields}, parse)

    def execute(
        self,
        action: Action,
        cwd: StrPath,
        timeout: float | None,
        input: str | bytes | None,
        env: Mapping[str, str] | None,
        separate_stderr: bool,
    ) -> Future[Result]:
        return self._send(
            "execute",
            _parse_result,
            command=command_of(action),
            cwd=cwd,
            timeout=timeout,
            input=None if input is None else _to_base64(input),
            env=dict(env or {}),
            separate_stderr=separate_stderr,
        )

    def read(self, path: StrPath) -> Future[bytes]:
        return self._send(
            "read", lambda response: base64.b64decode(response["content"]), path=os.fspath(path)
        )

    def write(self, path: StrPath, content: str | bytes) -> Future[None]:
        return self._send("write", _ignore, path=os.fspath(path), content=_to_base64(content))

    def reset(self) -> Future[None]:
        return self._send("reset", _ignore)

    def snapshot(self) -> Future[str]:
        """Saves the sandbox's files. The future gives the snapshot's name."""
        name = self._server.unique_name()
        return self._send("snapshot", lambda _: name, snapshot=name)

    def fork(self, snapshot: str) -> SandboxHandle:
        """Opens a new sandbox from the named snapshot, and then has the snapshot deleted."""
        # The callback refers to the server and not to `self`, so that it does not keep this sandbox alive.
        server = self._server
        network = self.open_response.result()["network"]
        fork = SandboxHandle(server, self.row_id, {"snapshot": snapshot, "network": network})
        delete_request = {"op": "forget", "snapshot": snapshot}
        fork.open_response.add_done_callback(lambda _: server.send(delete_request, _ignore))
        return fork

    def diff(self) -> Future[str]:
        return self._send("diff", lambda response: str(response["diff"]))

    def grade(self, patch: str | None, strict: bool, repeat: int) -> Future[Grade]:
        return self._send("grade", _parse_grade, patch=patch, strict=strict, repeat=repeat)

    def close(self) -> Future[None] | None:
        """Asks the server to close the sandbox. Returns `None` if the sandbox was already closed."""
        return self._finalizer()


class SandboxBase:
    """The attributes that the blocking `Sandbox` and the asyncio `Sandbox` have in common."""

    id: str | None
    """The id of the sandbox's row, or `None` if it was opened without one."""
    environment: dict[str, Any]
    """The name and the options of the backend (the kind of sandbox, such as Docker), with secrets masked."""
    warnings: list[str]
    """A sentence for each option that the backend ignores, and for each feature that it could not provide."""

    def __init__(self, handle: SandboxHandle, open_response: Json) -> None:
        self._handle = handle
        self.id = handle.row_id
        self.environment = open_response["environment"]
        self.warnings = open_response["warnings"]
        for warning in self.warnings:
            warnings.warn(warning, stacklevel=3)

    def __repr__(self) -> str:
        return f"<prebake sandbox of {self.id or 'no row'} on {self.environment['environment_class']}>"
