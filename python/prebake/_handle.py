"""A sandbox's requests, as futures. `Sandbox` waits for them, and `aio.Sandbox` awaits them."""

from __future__ import annotations

import base64
import os
import warnings
import weakref
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, TypedDict, cast

from prebake._server import Error, Json, Place, Server, T

Action = str | Mapping[str, Any]
Config = Mapping[str, Any]

_FAULTS = {"timeout": "TimeoutExpired", "limit": "LimitExceeded", "backend": "BackendError"}


class _Ended(TypedDict):
    output: str
    returncode: int
    exception_info: str


class Result(_Ended, total=False):
    """With the `returncode` -1, `extra` has `exception_type`: TimeoutExpired, LimitExceeded or BackendError."""

    extra: dict[str, str]


@dataclass(frozen=True)
class Grade:
    reward: float
    """1 if the patch resolves the row, else 0."""
    report: dict[str, Any]
    """As in the `report.json` of `prebake grade`."""
    output: str = field(repr=False)
    """Of the tests."""


@dataclass(frozen=True)
class Row:
    id: str
    status: str
    cause: str


def _result(answer: Json) -> Result:
    if fault := answer.pop("fault", None):
        answer["extra"] = {"exception_type": _FAULTS[fault], "exception": answer["exception_info"]}
    return cast(Result, answer)


def _grade(answer: Json) -> Grade:
    return Grade(float(answer["reward"]), answer["report"], answer["output"])


def _nothing(_: Json) -> None:
    pass


def command_of(action: Action) -> str:
    return action if isinstance(action, str) else action.get("command") or ""


def grade(
    output_dir: Place, store: Place | None, environment: Config | None, **request: Any
) -> Future[Grade]:
    request = {**request, "op": "grade", "environment": dict(environment or {})}
    return Server.shared(output_dir, store).ask(request, _grade)


def rows(output_dir: Place, status: str | None) -> Future[list[Row]]:
    def convert(answer: Json) -> list[Row]:
        found = (Row(row["id"], row["status"], row["cause"]) for row in answer["rows"])
        return [row for row in found if status in (None, row.status)]

    return Server.shared(output_dir, None).ask({"op": "rows"}, convert)


class Handle:
    def __init__(self, server: Server, row: str | None, request: Json) -> None:
        self._server, self._name, self.row = server, server.new_name(), row
        closing = {"op": "close", "sandbox": self._name, "now": True}
        self._closer = weakref.finalize(self, server.ask, closing, _nothing)
        self._closer.atexit = False
        self.opened = self._ask("open", dict, **request)

    @staticmethod
    def open(
        id: str | None,
        output_dir: Place,
        store: Place | None,
        environment: Config | None,
        network: bool | None,
        any_status: bool,
    ) -> Handle:
        request = {
            "row": id,
            "environment": dict(environment or {}),
            "network": network,
            "any_status": any_status,
        }
        return Handle(Server.shared(output_dir, store), id, request)

    @staticmethod
    def of_config(config: Config) -> Handle:
        rest = dict(config)
        id, output_dir, store = (
            rest.pop("instance_id", None),
            rest.pop("output_dir", "output"),
            rest.pop("store", None),
        )
        network, any_status = rest.pop("network", None), rest.pop("any_status", False)
        return Handle.open(id, output_dir, store, rest, network, any_status)

    def _ask(self, op: str, convert: Callable[[Json], T], **request: Any) -> Future[T]:
        if not self._closer.alive:
            raise Error("the sandbox is closed")
        return self._server.ask({"op": op, "sandbox": self._name, **request}, convert)

    def execute(self, action: Action, cwd: Place, timeout: float | None) -> Future[Result]:
        return self._ask("execute", _result, command=command_of(action), cwd=cwd, timeout=timeout)

    def read(self, path: Place) -> Future[bytes]:
        return self._ask("read", lambda answer: base64.b64decode(answer["content"]), path=os.fspath(path))

    def write(self, path: Place, content: str | bytes) -> Future[None]:
        data = content.encode(errors="surrogateescape") if isinstance(content, str) else content
        return self._ask("write", _nothing, path=os.fspath(path), content=base64.b64encode(data).decode())

    def reset(self) -> Future[None]:
        return self._ask("reset", _nothing)

    def snapshot(self) -> Future[str]:
        name = self._server.new_name()
        return self._ask("snapshot", lambda _: name, snapshot=name)

    def fork(self, snapshot: str) -> Handle:
        server = self._server
        fork = Handle(server, self.row, {"snapshot": snapshot, "network": self.opened.result()["network"]})
        fork.opened.add_done_callback(lambda _: server.ask({"op": "forget", "snapshot": snapshot}, _nothing))
        return fork

    def diff(self) -> Future[str]:
        return self._ask("diff", lambda answer: str(answer["diff"]))

    def grade(self, patch: str | None, strict: bool, repeat: int) -> Future[Grade]:
        return self._ask("grade", _grade, patch=patch, strict=strict, repeat=repeat)

    def close(self) -> Future[None] | None:
        return self._closer()


class Opened:
    """What both kinds of sandbox tell of themselves."""

    id: str | None
    """The row's, if it has one."""
    environment: dict[str, Any]
    """The backend and its keys, with secrets masked."""
    warnings: list[str]
    """Keys that the backend has no use for, and what it could not give."""

    def __init__(self, handle: Handle, answer: Json) -> None:
        self._handle = handle
        self.id, self.environment, self.warnings = handle.row, answer["environment"], answer["warnings"]
        for warning in self.warnings:
            warnings.warn(warning, stacklevel=3)

    def __repr__(self) -> str:
        return f"<prebake sandbox of {self.id or 'no row'} on {self.environment['environment_class']}>"
