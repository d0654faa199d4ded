"""Writes the records of the probe, which watches a test runner from inside to see what really happens to each test.

`run/probe.rs` joins the files of this folder, starting with this one, into one module in the sandbox's venv.
Imports between these files never run: they are there for the type checker.

The module runs on the interpreter of the project under test, so it must work on Python 3.5. It must not import unittest
or other modules that the tests could notice, because such an import changes some tests' results.
"""

import fcntl
import os

# This replaces `typing.TYPE_CHECKING`, because importing `typing` is slow and the tests could notice it. Type checkers
# treat any variable with this name as true.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# These two names make unittest and pytest leave the probe's frames out of their tracebacks.
__unittest = True
__tracebackhide__ = True

RECORDS_PATH = __file__.rsplit(".", 1)[0] + ".records"

# Under pytest-xdist, the probe sets this variable in the controller, so that the workers are watched too.
XDIST_WORKER_VARIABLE = "_PREBAKE_WORKER"
IS_XDIST_WORKER = os.environ.pop(XDIST_WORKER_VARIABLE, None) is not None

JSON_ESCAPES = {code: "\\u{:04x}".format(code) for code in [*range(32), ord('"'), ord("\\")]}


def to_json(value: object) -> str:
    """Encodes a value without the module `json`, which the project under test may replace or mock."""
    if isinstance(value, dict):
        return "{" + ", ".join(to_json(key) + ": " + to_json(item) for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(to_json(item) for item in value) + "]"
    if isinstance(value, str):
        return '"' + value.translate(JSON_ESCAPES) + '"'
    return "null" if value is None else str(value)


class RecordFile:
    """The file of JSON lines that `results/evidence.rs` reads after the run.

    Some projects' tests start test runners of their own. Only the outermost runner is watched, which is the one that
    holds this file's lock.
    """

    def __init__(self) -> None:
        # Tests replace these functions with mocks, so the real ones are kept here.
        self.os_open = os.open
        self.os_write = os.write
        self.os_close = os.close
        self.lock_fd = -1

    def try_lock(self) -> bool:
        """Tries to take the lock, and returns whether the caller is the outermost runner.

        An xdist worker does not lock the file, because its controller already holds the lock.
        """
        if self.lock_fd >= 0:
            return False
        fd = self.os_open(RECORDS_PATH, os.O_WRONLY)
        try:
            if not IS_XDIST_WORKER:
                fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            self.os_close(fd)
            return False
        self.lock_fd = fd
        return True

    def unlock(self) -> None:
        try:
            self.os_close(self.lock_fd)
        except OSError:
            pass  # A test has closed the descriptor already.
        self.lock_fd = -1

    def add(self, kind: str, content: object) -> None:
        """Appends one record, which is the JSON line `{kind: content}`."""
        fd = self.os_open(RECORDS_PATH, os.O_WRONLY | os.O_APPEND)
        self.os_write(fd, (to_json({kind: content}) + "\n").encode("utf-8", "replace"))
        self.os_close(fd)

    def add_test(self, names: "list[str]", status: str, code: "dict[str, Any] | None" = None) -> None:
        """Records a test's status under each name that a log may give it. `code` identifies the code that ran."""
        self.add("test", {"names": names, "status": status, "code": code})


records = RecordFile()


def failure_status(error_type: "Any") -> str:
    """Returns the status to record for a test that raised an exception of this type."""
    is_warning = isinstance(error_type, type) and issubclass(error_type, Warning)
    return "failed_on_warning" if is_warning else "failed"
