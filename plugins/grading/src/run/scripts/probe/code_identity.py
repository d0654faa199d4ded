"""Identifies the code that runs for a test, so that grading can tell if a patch has replaced the test's body.

This is part of the probe: code that runs inside the test runner's process and records what it does. The files of this
folder are joined into one module: see `records.py`.
"""

import binascii
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# This is `types.CodeType`, without the import.
CodeType = type((lambda: None).__code__)

# These are `inspect.CO_COROUTINE` and `inspect.CO_ASYNC_GENERATOR`.
ASYNC_FLAGS = 0x80 | 0x200

# At most this many decorators are unwrapped to reach a test's own function.
MAX_DECORATORS = 20


def code_of(function: "Any") -> "Any":
    """Returns the code object of a function or a bound method, or None if it has none."""
    code = getattr(getattr(function, "__func__", function), "__code__", None)
    return code if isinstance(code, CodeType) else None


def file_name_of(function: "Any") -> str:
    """Returns the name of the file that defines a function, without its folder."""
    code = code_of(function)
    name = "no file" if code is None else str(code.co_filename).rsplit("/", 1)[-1]
    # Generated code has a name such as <decorator-gen-12>, whose number changes from run to run.
    return "generated code" if name.startswith("<") else name


def is_async(function: "Any") -> bool:
    flags = getattr(getattr(function, "__code__", None), "co_flags", 0)
    return isinstance(flags, int) and bool(flags & ASYNC_FLAGS)


def checksum(code: "Any") -> int:
    """Returns a checksum of a code object.

    Do not change the algorithm. Checksums from runs with the dataset's own solution are saved, and later runs are
    compared with them.
    """
    constants = [
        checksum(constant) if isinstance(constant, CodeType) else constant
        for constant in code.co_consts
        if isinstance(constant, (CodeType, str, bytes, float, bool))
    ]
    return binascii.crc32(code.co_code + ascii((code.co_name, code.co_names, constants)).encode())


def identify_code(function: "Any", test_path: object) -> "dict[str, Any]":
    """Describes the function that runs for a test in the file `test_path`.

    `function` may be a decorator's wrapper. In the result, `foreign_file` names the file that defines `function`, or is
    None if that is the test's own file. `checksum` covers the unwrapped function, and is None if it cannot be compared
    between runs.
    """
    test_file = str(test_path).rsplit("/", 1)[-1]
    outermost_file = file_name_of(function)
    for _ in range(MAX_DECORATORS):
        if file_name_of(function) == test_file:
            break
        function = getattr(function, "__wrapped__", None)
    # Pytest rewrites the bytecode of tests. If pytest itself is the project under test, a correct fix may change that
    # bytecode. So a checksum is comparable only if pytest is installed in the venv.
    pytest_path = getattr(sys.modules.get("_pytest"), "__file__", None) or sys.prefix
    is_comparable = file_name_of(function) == test_file and pytest_path.startswith(sys.prefix)
    return {
        "test_file": test_file,
        "foreign_file": None if outermost_file == test_file else outermost_file,
        "checksum": checksum(code_of(function)) if is_comparable else None,
    }
