"""Records the result of each test under sympy's own test runner, `bin/test`, without relying on the printed output.

This is part of the probe, which watches a test runner from inside. The files of this folder are joined into one module:
see `records.py`.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from code_identity import identify_code
    from hooks import call_before, import_hook
    from records import records
    from tampering import record_trace_functions, snapshot


def watch_sympy_reporter(reporter: "Any") -> None:
    """Records each result that the runner gives to its reporter."""
    # The file and the function of the test that is running.
    current = {}  # type: dict[str, Any]

    def record_current_test(status: str) -> None:
        function = current.get("function")
        if function is not None:
            records.add_test([function.__name__], status, identify_code(function, current.get("file")))
            # A function set with `sys.settrace` could have made the test jump over its lines.
            record_trace_functions()

    call_before(reporter, "entering_filename", lambda file: current.update(file=file))
    call_before(reporter, "entering_test", lambda function: current.update(function=function))
    call_before(reporter, "test_pass", lambda: record_current_test("passed"))
    call_before(reporter, "test_xfail", lambda: record_current_test("xfail"))
    call_before(reporter, "test_skip", lambda: record_current_test("skipped"))
    call_before(reporter, "test_fail", lambda: record_current_test("failed"))
    call_before(reporter, "test_exception", lambda: record_current_test("failed"))


def watch_sympy(runtests_module: "Any") -> None:
    """Changes sympy's module `runtests` so that test results are recorded, except in runs that a test starts."""
    run = runtests_module.SymPyTests.test

    def run_watched(runner: "Any", *arguments: "Any", **keywords: "Any") -> "Any":
        # If the lock is already held, a test has started this nested run. Its results are not recorded.
        if not records.try_lock():
            return run(runner, *arguments, **keywords)
        import_hook.uninstall()
        watch_sympy_reporter(runner._reporter)
        try:
            return run(runner, *arguments, **keywords)
        finally:
            snapshot.record_changes()
            records.unlock()

    runtests_module.SymPyTests.test = run_watched
    # The snapshot remembers these modules' functions, so that `record_changes` can report any that get replaced.
    snapshot.add_module(runtests_module.__name__)
    snapshot.add_module("builtins")
