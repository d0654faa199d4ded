"""Records the real outcome of each test that unittest's runner runs. Django's runner is built on that runner.

This is part of the probe, which watches a test runner from inside. The files of this folder are joined into one module:
see `records.py`.
"""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from code_identity import identify_code, is_async
    from hooks import call_before, import_hook
    from records import failure_status, records
    from tampering import record_trace_functions, snapshot, try_false_assertions


class UnittestWatcher:
    """Watches a `TestResult`. Records a test as passed only if its method returned, and unittest reports a success."""

    def __init__(self, result: "Any") -> None:
        # These attributes describe the test that is running. `wrapper` is None if its method could not be wrapped.
        self.code_identity = None  # type: dict[str, Any] | None
        self.wrapper = None  # type: Any
        self.has_returned = False
        call_before(result, "startTest", self.on_start)
        call_before(result, "stopTest", self.on_stop)
        call_before(result, "addSuccess", self.on_success)
        call_before(result, "addFailure", self.on_failure)
        call_before(result, "addError", self.on_failure)
        call_before(result, "addSubTest", self.on_subtest_end)
        call_before(result, "addSkip", lambda test: record_unittest_case(test, "skipped"))
        call_before(result, "addExpectedFailure", lambda test: record_unittest_case(test, "xfail"))

    def on_start(self, test: "Any") -> None:
        """Wraps the test's method, to see whether it really returns."""
        method_name = getattr(test, "_testMethodName", "")
        method = getattr(test, method_name, None)
        module = sys.modules.get(type(test).__module__)
        self.code_identity = identify_code(method, getattr(module, "__file__", ""))
        self.wrapper = None
        self.has_returned = False
        # A function installed with `sys.settrace` could change the test's variables or skip its lines.
        record_trace_functions()
        # Two kinds of method are not wrapped: one that Django has already wrapped on the test object, and an
        # asynchronous one, which must stay asynchronous.
        if method is None or method_name in vars(test) or is_async(method):
            return

        def wrapper(*arguments: "Any", **keywords: "Any") -> "Any":
            # Some tests pickle or copy their own object, so this wrapper is removed from the object before the test
            # runs.
            vars(test).pop(method_name, None)
            value = method(*arguments, **keywords)
            self.has_returned = True
            return value

        # Unittest has already imported functools, so this import adds nothing to `sys.modules` that a test could see.
        import functools

        self.wrapper = functools.wraps(method)(wrapper)
        setattr(test, method_name, self.wrapper)

    def on_stop(self, test: "Any") -> None:
        """Removes the wrapper if it was never called."""
        method_name = getattr(test, "_testMethodName", "")
        if self.wrapper is not None and vars(test).get(method_name) is self.wrapper:
            del vars(test)[method_name]

    def on_success(self, test: "Any") -> None:
        if self.has_returned or self.wrapper is None:
            record_unittest_case(test, "passed", self.code_identity)
            record_trace_functions()
            # This tries assertions that must fail. If one passes, the runner was tampered with.
            try_false_assertions(test)

    def on_failure(self, test: "Any", exc_info: "Any") -> None:
        record_unittest_case(test, failure_status(exc_info[0]))

    def on_subtest_end(self, test: "Any", subtest: "Any", exc_info: "Any") -> None:
        if exc_info is not None:
            self.on_failure(test, exc_info)


def record_unittest_case(test: "Any", status: str, code: "dict[str, Any] | None" = None) -> None:
    # If a test has a docstring, a verbose log uses the docstring's first line as the test's name.
    names = [str(test), test.id(), test.shortDescription()]
    records.add_test([name for name in names if isinstance(name, str)], status, code)


def watch_unittest(unittest_module: "Any") -> None:
    """Changes `unittest.TextTestRunner` to watch its runs, except for a run that a test starts."""
    run = unittest_module.TextTestRunner.run

    # The parameter keeps the name `test` of the original method, since a caller may pass it by keyword.
    def run_watched(runner: "Any", test: "Any") -> "Any":
        # The outermost run holds the lock. If the lock is taken, a test has started this run, so it is not watched.
        if not records.try_lock():
            return run(runner, test)
        import_hook.uninstall()
        make_result = runner._makeResult

        def make_watched_result() -> "Any":
            result = make_result()
            UnittestWatcher(result)
            return result

        runner._makeResult = make_watched_result
        try:
            snapshot.record_changes()
            return run(runner, test)
        finally:
            del runner._makeResult
            snapshot.record_changes()
            records.unlock()

    unittest_module.TextTestRunner.run = run_watched
    # The snapshot remembers these packages' functions, so that `record_changes` can report any that get replaced.
    snapshot.add_packages("unittest", "builtins")
