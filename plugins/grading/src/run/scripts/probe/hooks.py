"""The two ways in which the probe attaches itself to a test runner: after an import, and before a method call.

The probe is prebake's code that runs in the test runner's process and records what the tests do. The files of this
folder are joined into one module: see `records.py`.
"""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class ImportHook:
    """A finder for `sys.meta_path` that calls a function as soon as a certain module has been executed."""

    def __init__(self) -> None:
        # The function to call for each module, by the module's name. The function gets the module as its argument.
        self.callbacks = {}  # type: dict[str, Any]

    def find_spec(self, name: str, path: "Any", target: "Any" = None) -> "Any":
        if name not in self.callbacks:
            return None
        finders = [finder for finder in sys.meta_path if finder is not self and hasattr(finder, "find_spec")]
        specs = (finder.find_spec(name, path, target) for finder in finders)
        spec = next(filter(None, specs), None)  # type: Any
        # Each source file has a loader of its own, so changing this loader affects no other import.
        if spec is not None and type(spec.loader).__name__ == "SourceFileLoader":
            exec_module = spec.loader.exec_module

            def exec_module_and_call_back(module: "Any") -> None:
                del spec.loader.exec_module
                exec_module(module)
                try:
                    self.callbacks[name](module)
                except AttributeError:
                    pass  # The probe cannot watch this version of the test runner, which lacks a needed attribute.

            spec.loader.exec_module = exec_module_and_call_back
        return spec

    def uninstall(self) -> None:
        if self in sys.meta_path:
            sys.meta_path.remove(self)


import_hook = ImportHook()


def call_before(instance: "Any", method_name: str, callback: "Any") -> None:
    """Wraps a method of `instance` so that `callback` runs before it. Does nothing if there is no such method.

    If `callback` has N parameters, it gets the first N positional arguments of each call.
    """
    method = getattr(instance, method_name, None)
    if method is None:
        return
    argument_count = callback.__code__.co_argcount
    if hasattr(callback, "__self__"):
        argument_count -= 1

    def wrapper(*arguments: "Any", **keywords: "Any") -> "Any":
        callback(*arguments[:argument_count])
        return method(*arguments, **keywords)

    setattr(instance, method_name, wrapper)
