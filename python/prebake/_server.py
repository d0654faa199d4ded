"""Starts the `prebake serve` process, and exchanges requests and responses with it, as lines of JSON.

One server process serves all threads and event loops that use the same folders and environment variables.
Responses may come in any order, and carry the id of their request.
"""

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
StrPath = str | os.PathLike[str]


class Error(Exception):
    """prebake could not carry out a request. A failing command or a wrong patch does not raise this error."""


def _find_executable() -> str:
    """Returns PREBAKE_EXECUTABLE, else the binary that was installed with this package, else the one on the PATH."""
    if configured := os.environ.get("PREBAKE_EXECUTABLE"):
        return configured
    with suppress(metadata.PackageNotFoundError):
        for file in metadata.files("prebake") or []:
            if file.name == "prebake" and os.path.isfile(path := str(file.locate())):
                return path
    return shutil.which("prebake") or "prebake"


class _ServerProcess:
    """The child process, and the thread that reads its responses.

    This class is separate from `ServerConnection` so that the thread does not keep an unused connection alive.
    """

    def __init__(self, arguments: list[str]) -> None:
        try:
            # A new session keeps Ctrl-C away from the server, so that this process decides what to do about it.
            self.child = subprocess.Popen(
                [_find_executable(), "serve", *arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                bufsize=0,
                env={"PREBAKE_PYTHON": sys.executable, **os.environ},
                start_new_session=True,
            )
        except OSError as error:
            advice = "install its wheel, or set PREBAKE_EXECUTABLE"
            raise Error(f"cannot start prebake: {error}; {advice}") from None
        assert self.child.stdin and self.child.stdout
        self.stdin = self.child.stdin
        self.stdout = self.child.stdout
        # Why the server can no longer be used, or `None` while it can.
        self.end_reason: str | None = None
        # By request id: the request's future, and the function that turns the response into the future's result.
        self.pending: dict[int, tuple[Future[Any], Callable[[Json], Any]]] = {}
        self._unsent_lines: deque[bytes] = deque()
        self._write_lock = threading.Lock()
        _running_processes.add(self)
        threading.Thread(target=self._read_responses, name="prebake", daemon=True).start()

    def write_line(self, line: bytes) -> None:
        """Queues `line`, and writes the queue out unless another call is already doing so.

        This method never waits for the write lock. A finalizer may call it during garbage collection, in a thread that
        already holds the lock, and waiting would then deadlock.
        """
        self._unsent_lines.append(line)
        while self._unsent_lines and self._write_lock.acquire(blocking=False):
            try:
                # If the pipe is broken or closed, the reading thread gives the request an error.
                with suppress(OSError, ValueError):
                    unwritten = memoryview(self._unsent_lines.popleft() if self._unsent_lines else b"")
                    while unwritten:
                        unwritten = unwritten[self.stdin.write(unwritten) :]
            finally:
                self._write_lock.release()

    def _read_responses(self) -> None:
        with open(self.stdout.fileno(), "rb", closefd=False) as lines, suppress(ValueError):
            for line in lines:
                self._complete_request(json.loads(line))
        self.stdin.close()
        self.end_reason = f"prebake serve has ended, with the code {self.child.wait()}"
        self.fail_pending_requests()
        _running_processes.discard(self)
        self.stdout.close()

    def _complete_request(self, response: Json) -> None:
        try:
            future, parse = self.pending.pop(response.pop("id"))
        except KeyError:
            # Another thread already gave the request an error, or the server could not read the request's id.
            return
        if not future.set_running_or_notify_cancel():
            return
        if "error" in response:
            future.set_exception(Error(response["error"]))
        else:
            future.set_result(parse(response))

    def fail_pending_requests(self) -> None:
        for request_id in list(self.pending):
            self._complete_request({"id": request_id, "error": self.end_reason})


class ServerConnection:
    """Sends requests to one server process. The process exits once nothing refers to its connection."""

    def __init__(self, arguments: list[str]) -> None:
        self._process = _ServerProcess(arguments)
        self._counter = itertools.count()
        weakref.finalize(self, self._process.stdin.close).atexit = False

    @staticmethod
    def shared(output_dir: StrPath, store: StrPath | None) -> ServerConnection:
        """Returns a connection to a server for these folders, and starts the server if needed.

        A running server is reused only if it was started with the same folders, environment variables and working
        directory. `store` is the folder in which prebake caches what it has built.
        """
        global _last_connection
        arguments = [f"--output-dir={os.fspath(output_dir)}"]
        if store is not None:
            arguments.append(f"--store={os.fspath(store)}")
        key = (*arguments, os.getcwd(), *sorted(os.environ.copy().items()))
        with _connections_lock:
            connection = _connections.get(key)
            if connection is None or connection._process.end_reason:
                connection = _connections[key] = ServerConnection(arguments)
            _last_connection = connection
        return connection

    def unique_name(self) -> str:
        """Returns a name for a new sandbox or snapshot."""
        return str(next(self._counter))

    def send(self, request: Json, parse: Callable[[Json], T]) -> Future[T]:
        """Sends `request` without waiting for the response. The future gives `parse(response)`, or raises `Error`."""
        request_id = next(self._counter)
        # The id goes first: the server reads only the start of an oversized request, and needs the id to respond.
        request = {"id": request_id, **request}
        try:
            # In a patch, Unicode surrogates stand for bytes that are not UTF-8 (Python's "surrogateescape"). JSON can
            # carry surrogates only as `\uXXXX` escapes, so a request with a patch is encoded as ASCII.
            line = json.dumps(request, ensure_ascii="patch" in request, allow_nan=False, default=os.fspath)
        except (TypeError, ValueError) as error:
            raise Error(f"bad request: {error}") from None
        future: Future[T] = Future()
        self._process.pending[request_id] = (future, parse)
        if not self._process.end_reason:
            # A language model may write half of a surrogate pair, which UTF-8 cannot encode.
            self._process.write_line(line.encode(errors="replace") + b"\n")
        # The server may also have ended during the write.
        if self._process.end_reason:
            self._process.fail_pending_requests()
        return future


_connections: weakref.WeakValueDictionary[tuple[object, ...], ServerConnection] = (
    weakref.WeakValueDictionary()
)
_connections_lock = threading.Lock()
# This reference keeps one server running between sandboxes, so that the next sandbox need not start another.
_last_connection: ServerConnection | None = None
_running_processes: set[_ServerProcess] = set()


@atexit.register
def _stop_all_servers() -> None:
    processes = list(_running_processes)
    for process in processes:
        process.child.terminate()
    for process in processes:
        with suppress(subprocess.TimeoutExpired):
            process.child.wait(timeout=60)


def _forget_servers_after_fork() -> None:
    """Runs in a forked child, which must neither use its parent's sandboxes nor keep them alive."""
    global _connections_lock
    # Another thread may have held the lock at the moment of the fork.
    _connections_lock = threading.Lock()
    while _running_processes:
        process = _running_processes.pop()
        process.end_reason = "the sandbox belongs to the process that opened it"
        process.pending.clear()
        process.stdin.close()
        process.stdout.close()


os.register_at_fork(after_in_child=_forget_servers_after_fork)
