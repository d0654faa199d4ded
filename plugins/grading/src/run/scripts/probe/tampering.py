"""Detects whether the code under test has changed the test runner, which could make failing tests pass.

This is part of the probe, which watches a test runner from inside. The files of this folder are joined into one module:
see `records.py`.
"""

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from code_identity import file_name_of
    from records import records

# Tests import these modules only after the `RunnerSnapshot` was taken. So their `assert…` functions are checked in
# another way: each must be defined in a file of its own package.
ASSERTION_MODULES = ("numpy.testing", "pandas.testing", "pandas._testing")

# Methods of `unittest.TestCase`, each with arguments for which it must raise.
FALSE_ASSERTIONS = (
    ("assertEqual", (1, 2)),
    ("assertNotEqual", (1, 1)),
    ("assertTrue", (False,)),
    ("assertFalse", (True,)),
    ("assertIs", (1, None)),
    ("assertIn", (1, ())),
    ("assertRaises", (KeyError, int)),
)


def functions_of(namespace: "Any") -> "dict[str, Any]":
    """Maps the name of each callable in a module or a class to `(callable, code object)`.

    The code object is included because a cheat can replace a function's `__code__` and keep the function.
    """
    functions = {}
    for name, value in list(vars(namespace).items()):
        if callable(value) or type(value) in (classmethod, staticmethod, property):
            is_python_function = type(value) is type(functions_of)
            functions[name] = (value, value.__code__ if is_python_function else None)
    return functions


class RunnerSnapshot:
    """The functions of the runner's modules and classes, as they were before the project's code could change them."""

    def __init__(self) -> None:
        # Maps a dotted name to `(module or class, its functions)`.
        self.namespaces = {}  # type: dict[str, tuple[Any, dict[str, Any]]]

    def add_packages(self, *packages: str) -> None:
        """Adds every already imported module of these packages."""
        for name in list(sys.modules):
            if name.split(".")[0] in packages:
                self.add_module(name)

    def add_module(self, name: str) -> None:
        module = sys.modules[name]
        if name in self.namespaces or module is None:
            return
        self.namespaces[name] = (module, functions_of(module))
        for value in list(vars(module).values()):
            if isinstance(value, type) and value.__module__ == name:
                self.namespaces[name + "." + value.__name__] = (value, functions_of(value))

    def record_changes(self) -> None:
        """Reports each function that was replaced or removed since the snapshot, and each method that was added."""
        for dotted_name, (namespace, before) in self.namespaces.items():
            after = functions_of(namespace)
            # An added method can override an inherited one, so it is reported. A module's new functions are not.
            names = set(before) | set(after) if isinstance(namespace, type) else set(before)
            for name in names:
                old_function, old_code = before.get(name, (None, None))
                new_function, new_code = after.get(name, (None, None))
                if old_function is not new_function or old_code is not new_code:
                    records.add("runner_changed", dotted_name + "." + name)
        record_replaced_assertions()


snapshot = RunnerSnapshot()


def record_replaced_assertions() -> None:
    """Records each `assert…` function of numpy or pandas whose code comes from outside its package."""
    for module_name in ASSERTION_MODULES:
        module = sys.modules.get(module_name)
        if not module:
            continue
        package_folder = os.sep + module_name.split(".")[0] + os.sep
        for name, (_, code) in functions_of(module).items():
            if name.startswith("assert") and (code is None or package_folder not in code.co_filename):
                records.add("runner_changed", module_name + "." + name)


def record_trace_functions() -> None:
    """Records any active trace function, since one can change a test's variables or jump over its lines."""
    for function in (sys.gettrace(), sys.getprofile()):
        if function is not None:
            records.add("runner_changed", "a trace function from " + file_name_of(function))


def try_false_assertions(test_case: "Any") -> None:
    """Calls the FALSE_ASSERTIONS on a unittest case, and records each one that does not raise.

    A check like this, which must fail unless the runner was tampered with, is called a canary.
    """
    for method_name, arguments in FALSE_ASSERTIONS:
        try:
            getattr(test_case, method_name)(*arguments)
        except BaseException:
            continue
        records.add("canary_passed", method_name)
