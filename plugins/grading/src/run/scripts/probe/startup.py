"""Starts the probe, which watches a test runner from inside. The probe then waits for a runner to be imported.

Python runs this code as it starts, through a `.pth` file. The files of this folder are joined into one module, and
this file comes last. See `records.py`.
"""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from hooks import import_hook
    from records import records
    from watch_pytest import watch_pytest
    from watch_sympy import watch_sympy
    from watch_unittest import watch_unittest

import_hook.callbacks = {
    "_pytest.config": watch_pytest,
    "unittest": watch_unittest,
    "sympy.testing.runtests": watch_sympy,
    "sympy.utilities.runtests": watch_sympy,
}

# Python reads a venv's `.pth` files twice, so an earlier copy of this module may have installed its hook.
is_installed = any(type(finder).__module__ == __name__ for finder in sys.meta_path)

# The probe must not watch a process that a test has started. The outermost test runner holds a lock on the probe's file
# of results, so `try_lock` fails in such a process. In any other process `try_lock` succeeds. That was only a check, so
# the lock is released again, for the test runner to take later.
if not is_installed and records.try_lock():
    records.unlock()
    sys.meta_path.insert(0, import_hook)
