"""One `prebake serve` process, which all threads and event loops share."""

from __future__ import annotations

import atexit
import itertools
import json
import os
import shutil
import subprocess
import sys
import threading
import weakref
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from importlib import metadata
from typing import Any, TypeVar

T = TypeVar("T")
Json = dict[str, Any]
Place = str | os.PathLike[str]


class Error(Exception):
    """A request could not be done. A command that fails is no error, and neither is a wrong patch."""


def _executable() -> str:
    if given := os.environ.get("PREBAKE_EXECUTABLE"):
        return given
    with suppress(metadata.PackageNotFoundError):
        for file in metadata.files("prebake") or []:
            if file.name == "prebake" and os.path.isfile(path := str(file.locate())):
                return path
    return shutil.which("prebake") or "prebake"


class _Pipes:
    """It is apart from `Server`, so that the thread which reads answers does not keep that alive."""

    def __init__(self, arguments: list[str]) -> None:
        try:
            # In a session of its own, Ctrl-C is left to its owner.
            self.process = subprocess.Popen(
                [_executable(), "serve", *arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                bufsize=0,
                env={"PREBAKE_PYTHON": sys.executable, **os.environ},
                start_new_session=True,
            )
        except OSError as error:
            raise Error(
                f"cannot start prebake: {error}; install its wheel, or set PREBAKE_EXECUTABLE"
            ) from None
        assert self.process.stdin and self.process.stdout
        self.requests, self.answers = self.process.stdin, self.process.stdout
        self.ended = ""
        self.waiting: dict[int, tuple[Future[Any], Callable[[Json], Any]]] = {}
        self._unsent: deque[bytes] = deque()
        self._sending = threading.Lock()
        _running.add(self)
        threading.Thread(target=self._read, name="prebake", daemon=True).start()

    def send(self, line: bytes) -> None:
        """It never waits for the lock, since a finalizer may call it while the same thread holds that."""
        self._unsent.append(line)
        while self._unsent and self._sending.acquire(blocking=False):
            try:
                with suppress(OSError, ValueError):
                    rest = memoryview(self._unsent.popleft() if self._unsent else b"")
                    while rest:
                        rest = rest[self.requests.write(rest) :]
            finally:
                self._sending.release()

    def _read(self) -> None:
        with open(self.answers.fileno(), "rb", closefd=False) as lines, suppress(ValueError):
            for line in lines:
                self._settle(json.loads(line))
        self.requests.close()
        self.ended = f"prebake serve has ended, with the code {self.process.wait()}"
        self.fail_all()
        _running.discard(self)
        self.answers.close()

    def _settle(self, answer: Json) -> None:
        waiting = self.waiting.pop(answer.pop("id"), None)
        if waiting and waiting[0].set_running_or_notify_cancel():
            if "error" in answer:
                waiting[0].set_exception(Error(answer["error"]))
            else:
                waiting[0].set_result(waiting[1](answer))

    def fail_all(self) -> None:
        for number in list(self.waiting):
            self._settle({"id": number, "error": self.ended})


class Server:
    def __init__(self, arguments: list[str]) -> None:
        self._pipes = _Pipes(arguments)
        self._numbers = itertools.count()
        weakref.finalize(self, self._pipes.requests.close).atexit = False

    @staticmethod
    def shared(output_dir: Place, store: Place | None) -> Server:
        """One that sees this process's variables and working folder as they are now."""
        global _latest
        arguments = [f"--output-dir={os.fspath(output_dir)}"]
        arguments += [] if store is None else [f"--store={os.fspath(store)}"]
        key = (*arguments, os.getcwd(), *sorted(os.environ.copy().items()))
        with _starting:
            server = _servers.get(key)
            if server is None or server._pipes.ended:
                server = _servers[key] = Server(arguments)
            _latest = server
        return server

    def new_name(self) -> str:
        return str(next(self._numbers))

    def ask(self, request: Json, convert: Callable[[Json], T]) -> Future[T]:
        number, pipes = next(self._numbers), self._pipes
        try:
            # A patch keeps its surrogates, which stand for bytes that are not UTF-8. The id goes first, so that the
            # refusal of an oversized request can repeat it.
            line = json.dumps(
                {"id": number, **request}, ensure_ascii="patch" in request, allow_nan=False, default=os.fspath
            )
        except (TypeError, ValueError) as error:
            raise Error(f"bad request: {error}") from None
        future: Future[T] = Future()
        pipes.waiting[number] = (future, convert)
        if not pipes.ended:
            # A model may write half of a surrogate pair, which is not text.
            pipes.send(line.encode(errors="replace") + b"\n")
        if pipes.ended:
            pipes.fail_all()
        return future


_servers: weakref.WeakValueDictionary[tuple[object, ...], Server] = weakref.WeakValueDictionary()
# It stays, for the next sandbox.
_latest: Server | None = None
_running: set[_Pipes] = set()
_starting = threading.Lock()


@atexit.register
def _end_all() -> None:
    ending = list(_running)
    for pipes in ending:
        pipes.process.terminate()
    for pipes in ending:
        with suppress(subprocess.TimeoutExpired):
            pipes.process.wait(60)


def _disown_all() -> None:
    """A forked child must neither use its parent's sandboxes nor keep them alive."""
    global _starting
    _starting = threading.Lock()
    while _running:
        pipes = _running.pop()
        pipes.ended = "the sandbox belongs to the process that opened it"
        pipes.waiting.clear()
        pipes.requests.close()
        pipes.answers.close()


os.register_at_fork(after_in_child=_disown_all)
