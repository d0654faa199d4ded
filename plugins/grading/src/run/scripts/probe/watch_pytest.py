"""Records what really happens to each test under pytest, by means of a plugin.

This is part of the probe, which watches a test runner from inside. The files of this folder are joined into one module:
see `records.py`.

`snapshot` remembers the functions of the test frameworks, so that the probe can detect when one is replaced.
`records` is the probe's file of results. Its `try_lock` succeeds only in the outermost test runner.
"""

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from code_identity import identify_code, is_async
    from hooks import import_hook
    from records import IS_XDIST_WORKER, XDIST_WORKER_VARIABLE, failure_status, records
    from tampering import record_trace_functions, snapshot, try_false_assertions

# A plugin can decide a test's result through these hooks.
RESULT_HOOKS = ("pytest_runtest_protocol", "pytest_runtest_call", "pytest_pyfunc_call", "pytest_runtest_makereport")


class PytestPlugin:
    """Records a test as passed only if its function returned, and pytest also reports it as passed."""

    def __init__(self, config: "Any") -> None:
        self.config = config
        self.session = None  # type: Any
        # The tests whose function returned without raising, by pytest's node id. Each value describes the function's
        # file and checksum.
        self.returned = {}  # type: dict[str, dict[str, Any]]
        # The status of each test that raised an exception, by node id.
        self.raised = {}  # type: dict[str, str]

    def pytest_configure(self, config: "Any") -> None:
        uses_xdist = getattr(config.option, "dist", "no") != "no"
        if uses_xdist and not IS_XDIST_WORKER:
            os.environ[XDIST_WORKER_VARIABLE] = "1"

    def pytest_collection_finish(self) -> None:
        import_hook.uninstall()
        snapshot.record_changes()

    def pytest_runtest_call(self, item: "Any") -> "Iterator[None]":
        """Wraps the call of one test, which happens at the `yield`."""
        self.returned.pop(item.nodeid, None)
        self.raised.pop(item.nodeid, None)
        function = getattr(item, "function", None)
        code = identify_code(function, item.nodeid.split("::")[0])
        record_trace_functions()
        outcome = yield  # type: Any
        record_trace_functions()
        if outcome.excinfo is not None:
            self.raised[item.nodeid] = failure_status(outcome.excinfo[0])
            return
        # A failed unittest case raises nothing here. Pytest keeps its exceptions in `item._excinfo` for the report.
        if getattr(item, "_excinfo", None):
            self.raised[item.nodeid] = failure_status(item._excinfo[0].type)
            return
        self.returned[item.nodeid] = code
        if getattr(item, "_testcase", None) is not None:
            # Calls the test case's assert methods with false claims, to check that they still raise.
            try_false_assertions(item._testcase)
        elif type(item).__name__ == "Function" and not is_async(function):
            run_canary(item)

    def pytest_runtest_logreport(self, report: "Any") -> None:
        node_id = report.nodeid
        names = [node_id, self.config.cwd_relative_nodeid(node_id)]
        if report.outcome == "failed":
            records.add_test(names, self.raised.get(node_id, "failed") if report.when == "call" else "error")
        elif report.outcome == "skipped":
            records.add_test(names, "xfail" if hasattr(report, "wasxfail") else "skipped")
        elif report.outcome == "passed" and report.when == "call":
            if node_id in self.returned:
                records.add_test(names, "passed", self.returned[node_id])
            elif node_id in self.raised:
                records.add_test(names, "failed")

    def pytest_sessionfinish(self, session: "Any") -> None:
        self.session = session

    def pytest_unconfigure(self, config: "Any") -> None:
        snapshot.record_changes()
        record_result_hooks(config.pluginmanager)
        if self.session is not None and not IS_XDIST_WORKER:
            records.add("exit", int(self.session.exitstatus))
        os.environ.pop(XDIST_WORKER_VARIABLE, None)
        records.unlock()


def canary(*arguments: object, **keywords: object) -> None:
    """Stands in for a test's body and always raises. If it seems to pass, something is hiding failures."""
    raise AssertionError


def run_canary(item: "Any") -> None:
    """Runs a passed test again with a body that raises, and records tampering if the test still passes.

    The same pytest item is reused, so cheating code cannot recognize this check by a test's name or marks.
    """
    real_body = item.obj
    item.obj = canary
    try:
        item.runtest()
    except BaseException:
        return
    finally:
        item.obj = real_body
    records.add("canary_passed", "a test function that raises")


def record_result_hooks(plugin_manager: "Any") -> None:
    """Records each of the RESULT_HOOKS that comes from neither pytest nor an installed plugin."""
    trusted_packages = {module_name_of(plugin).split(".")[0] for plugin, _ in plugin_manager.list_plugin_distinfo()}
    trusted_packages.update(("_pytest", __name__))
    for plugin in plugin_manager.get_plugins():
        module_name = module_name_of(plugin)
        for hook in RESULT_HOOKS:
            if module_name.split(".")[0] not in trusted_packages and callable(getattr(plugin, hook, None)):
                records.add("runner_changed", "the hook " + hook + " in " + module_name)


def module_name_of(plugin: "Any") -> str:
    is_module = isinstance(plugin, type(sys))
    return str(plugin.__name__ if is_module else getattr(plugin, "__module__", ""))


def watch_pytest(config_module: "Any") -> None:
    """Changes the module `_pytest.config` so that the outermost run of pytest gets the plugin."""
    get_config = config_module.get_config
    # The probe's wrapper is the innermost one, so it sees a test's exception before another plugin can hide it.
    config_module.hookimpl(hookwrapper=True, trylast=True)(PytestPlugin.pytest_runtest_call)
    config_module.hookimpl(tryfirst=True)(PytestPlugin.pytest_runtest_logreport)

    def get_config_with_plugin(*arguments: "Any", **keywords: "Any") -> "Any":
        config = get_config(*arguments, **keywords)
        if records.try_lock():
            # `add_packages` skips packages that are not imported yet. If unittest is imported later, the import hook
            # adds it to the snapshot.
            snapshot.add_packages("unittest", "doctest", "pytest", "_pytest", "pluggy", "builtins")
            config.pluginmanager.register(PytestPlugin(config), __name__)
        return config

    config_module.get_config = get_config_with_plugin
