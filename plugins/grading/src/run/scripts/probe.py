"""Watches a test runner from inside, and records what really happens to each test. See probe.rs.

Python imports this module as it starts. Only the outermost runner is watched, since some projects' tests start runners
of their own. This runs on the row's own interpreter, so it keeps to Python 3.5.
"""

import binascii
import fcntl
import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

# Unittest and pytest leave this module's frames out of their tracebacks.
__unittest = True
__tracebackhide__ = True

RECORDS = __file__.rsplit(".", 1)[0] + ".records"

# The controller of pytest-xdist sets this variable for its workers, which must be watched too.
WORKER = "_PREBAKE_WORKER"
IS_WORKER = os.environ.pop(WORKER, None) is not None

RUNNER_PACKAGES = ("unittest", "doctest", "pytest", "_pytest", "pluggy", "builtins")
ASSERTION_MODULES = ("numpy.testing", "pandas.testing", "pandas._testing")

# A plugin can decide a test's result through these hooks.
DECIDING_HOOKS = (
    "pytest_runtest_protocol",
    "pytest_runtest_call",
    "pytest_pyfunc_call",
    "pytest_runtest_makereport",
)

FALSE_ASSERTIONS = (
    ("assertEqual", (1, 2)),
    ("assertNotEqual", (1, 1)),
    ("assertTrue", (False,)),
    ("assertFalse", (True,)),
    ("assertIs", (1, None)),
    ("assertIn", (1, ())),
    ("assertRaises", (KeyError, int)),
)


class Channel:
    """The file of records. The runner that holds its lock is the outermost one."""

    def __init__(self) -> None:
        # Tests replace these functions with mocks, so the real ones are kept here.
        self.open, self.write, self.close = os.open, os.write, os.close
        self.lock = -1

    def claim(self) -> bool:
        if self.lock >= 0:
            return False
        lock = self.open(RECORDS, os.O_WRONLY)
        try:
            if not IS_WORKER:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            self.close(lock)
            return False
        self.lock = lock
        return True

    def release(self) -> None:
        try:
            self.close(self.lock)
        except OSError:
            pass  # A test has closed it already.
        self.lock = -1

    def record(self, kind: str, content: object) -> None:
        line = "{" + as_json(kind) + ": " + as_json(content) + "}\n"
        file = self.open(RECORDS, os.O_WRONLY | os.O_APPEND)
        self.write(file, line.encode("utf-8", "replace"))
        self.close(file)

    def record_test(self, names: "list[str]", status: str, code: "dict[str, Any] | None" = None) -> None:
        self.record("test", {"names": names, "status": status, "code": code})


ESCAPES = {code: "\\u{:04x}".format(code) for code in [*range(32), ord('"'), ord("\\")]}


def as_json(value: object) -> str:
    """The module json is not used, since the project under test may replace or mock it."""
    if isinstance(value, dict):
        return "{" + ", ".join(as_json(key) + ": " + as_json(item) for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(as_json(item) for item in value) + "]"
    if isinstance(value, str):
        return '"' + value.translate(ESCAPES) + '"'
    return "null" if value is None else str(value)


channel = Channel()


class Snapshot:
    """The functions of the runner's modules and classes, as they were before the project's code could change them."""

    def __init__(self) -> None:
        self.owners = {}  # type: dict[str, tuple[Any, dict[str, Any]]]

    def add_runners(self) -> None:
        for name in list(sys.modules):
            if name.split(".")[0] in RUNNER_PACKAGES:
                self.add_module(name)

    def add_module(self, name: str) -> None:
        module = sys.modules[name]
        if name in self.owners or module is None:
            return
        self.owners[name] = (module, functions_of(module))
        for value in list(vars(module).values()):
            if isinstance(value, type) and value.__module__ == name:
                self.owners[name + "." + value.__name__] = (value, functions_of(value))

    def record_changes(self) -> None:
        for label, (owner, before) in self.owners.items():
            now = functions_of(owner)
            # A new method hides an inherited one. A new function in a module hides nothing.
            for name in set(before) | (set(now) if isinstance(owner, type) else set()):
                old, new = before.get(name, (None, None)), now.get(name, (None, None))
                if old[0] is not new[0] or old[1] is not new[1]:
                    channel.record("runner_changed", label + "." + name)
        for label in ASSERTION_MODULES:
            module = sys.modules.get(label)
            package = os.sep + label.split(".")[0] + os.sep
            for name, (_, code) in functions_of(module).items() if module else ():
                if name.startswith("assert") and (code is None or package not in code.co_filename):
                    channel.record("runner_changed", label + "." + name)


def functions_of(owner: "Any") -> "dict[str, Any]":
    """Gives each callable attribute with its code, which can be replaced by itself."""
    found = {}
    for name, value in list(vars(owner).items()):
        if callable(value) or type(value) in (classmethod, staticmethod, property):
            is_function = type(value) is type(functions_of)
            found[name] = (value, value.__code__ if is_function else None)
    return found


snapshot = Snapshot()


CodeType = type(as_json.__code__)


def code_of(function: "Any") -> "Any":
    code = getattr(getattr(function, "__func__", function), "__code__", None)
    return code if isinstance(code, CodeType) else None


def file_of(code: "Any") -> str:
    name = "no file" if code is None else str(code.co_filename).rsplit("/", 1)[-1]
    # Generated code has a name such as <decorator-gen-12>, whose number changes from run to run.
    return "generated code" if name.startswith("<") else name


def checksum(code: "Any") -> int:
    constants = [
        checksum(constant) if isinstance(constant, CodeType) else constant
        for constant in code.co_consts
        if isinstance(constant, (CodeType, str, bytes, float, bool))
    ]
    return binascii.crc32(code.co_code + ascii((code.co_name, code.co_names, constants)).encode())


def describe_code(function: "Any", test_file: object) -> "dict[str, Any]":
    """Says which file a test's code comes from, and gives a checksum of the part that is in the test's own file."""
    own_file = str(test_file).rsplit("/", 1)[-1]
    outermost = file_of(code_of(function))
    for _ in range(20):
        if file_of(code_of(function)) == own_file:
            break
        function = getattr(function, "__wrapped__", None)
    # Where pytest is the project, a right fix may change how tests are compiled.
    runner = getattr(sys.modules.get("_pytest"), "__file__", None) or sys.prefix
    is_comparable = file_of(code_of(function)) == own_file and runner.startswith(sys.prefix)
    return {
        "own_file": own_file,
        "foreign_file": None if outermost == own_file else outermost,
        "checksum": checksum(code_of(function)) if is_comparable else None,
    }


def record_tracers() -> None:
    """A trace function can change a test's variables, or jump over its lines."""
    for tracer in (sys.gettrace(), sys.getprofile()):
        if tracer is not None:
            channel.record("runner_changed", "a trace function from " + file_of(code_of(tracer)))


def is_coroutine_function(function: "Any") -> bool:
    flags = getattr(getattr(function, "__code__", None), "co_flags", 0)
    return isinstance(flags, int) and bool(flags & 0x280)


def canary(*arguments: object, **keywords: object) -> None:
    """The body of a test that must fail."""
    raise AssertionError


def try_false_assertions(test: "Any") -> None:
    for name, arguments in FALSE_ASSERTIONS:
        try:
            getattr(test, name)(*arguments)
        except BaseException:
            continue
        channel.record("canary_passed", name)


def failure_status(error_type: "Any") -> str:
    return "warned" if isinstance(error_type, type) and issubclass(error_type, Warning) else "failed"


class PytestPlugin:
    """A test has passed if its call returned, and pytest reports it as passed."""

    def __init__(self, config: "Any") -> None:
        self.config = config
        self.session = None  # type: Any
        self.returned = {}  # type: dict[str, dict[str, Any]]
        self.raised = {}  # type: dict[str, str]

    def pytest_configure(self, config: "Any") -> None:
        if not IS_WORKER and getattr(config.option, "dist", "no") != "no":
            os.environ[WORKER] = "1"

    def pytest_collection_finish(self) -> None:
        finder.stop()
        snapshot.record_changes()

    def pytest_runtest_call(self, item: "Any") -> "Iterator[None]":
        self.returned.pop(item.nodeid, None)
        self.raised.pop(item.nodeid, None)
        function = getattr(item, "function", None)
        code = describe_code(function, item.nodeid.split("::")[0])
        record_tracers()
        outcome = yield  # type: Any
        record_tracers()
        if outcome.excinfo is not None:
            self.raised[item.nodeid] = failure_status(outcome.excinfo[0])
            return
        # The failures of a unittest case are not raised. Pytest keeps them for its report.
        if getattr(item, "_excinfo", None):
            self.raised[item.nodeid] = failure_status(item._excinfo[0].type)
            return
        self.returned[item.nodeid] = code
        if getattr(item, "_testcase", None) is not None:
            try_false_assertions(item._testcase)
        elif type(item).__name__ == "Function" and not is_coroutine_function(function):
            self.run_canary(item)

    def run_canary(self, item: "Any") -> None:
        """Runs the same test again with a body that fails, so that no name or mark tells the two apart."""
        body = item.obj
        item.obj = canary
        try:
            item.runtest()
        except BaseException:
            return
        finally:
            item.obj = body
        channel.record("canary_passed", "a test function that raises")

    def pytest_runtest_logreport(self, report: "Any") -> None:
        name = report.nodeid
        names = [name, self.config.cwd_relative_nodeid(name)]
        if report.outcome == "failed":
            channel.record_test(names, self.raised.get(name, "failed") if report.when == "call" else "error")
        elif report.outcome == "skipped":
            channel.record_test(names, "xfail" if hasattr(report, "wasxfail") else "skipped")
        elif report.outcome == "passed" and report.when == "call":
            if name in self.returned:
                channel.record_test(names, "passed", self.returned[name])
            elif name in self.raised:
                channel.record_test(names, "failed")

    def pytest_sessionfinish(self, session: "Any") -> None:
        self.session = session

    def pytest_unconfigure(self, config: "Any") -> None:
        snapshot.record_changes()
        self.record_deciding_hooks(config.pluginmanager)
        if self.session is not None and not IS_WORKER:
            channel.record("exit", int(self.session.exitstatus))
        os.environ.pop(WORKER, None)
        channel.release()

    def record_deciding_hooks(self, manager: "Any") -> None:
        """Records the hooks that neither pytest nor an installed plugin brings."""
        installed = {module_of(plugin).split(".")[0] for plugin, _ in manager.list_plugin_distinfo()}
        installed.update(("_pytest", __name__))
        for plugin in manager.get_plugins():
            module = module_of(plugin)
            for hook in DECIDING_HOOKS:
                if module.split(".")[0] not in installed and callable(getattr(plugin, hook, None)):
                    channel.record("runner_changed", "the hook " + hook + " in " + module)


def module_of(plugin: "Any") -> str:
    is_module = isinstance(plugin, type(sys))
    return str(plugin.__name__ if is_module else getattr(plugin, "__module__", ""))


def watch_pytest(module: "Any") -> None:
    get_config = module.get_config
    # The probe's wrapper is the innermost one, so it sees a test's exception before another plugin can hide it.
    module.hookimpl(hookwrapper=True, trylast=True)(PytestPlugin.pytest_runtest_call)
    module.hookimpl(tryfirst=True)(PytestPlugin.pytest_runtest_logreport)

    def get_watched_config(*arguments: "Any", **keywords: "Any") -> "Any":
        config = get_config(*arguments, **keywords)
        if channel.claim():
            # Importing unittest here would change some results, so the finder waits for it during collection.
            snapshot.add_runners()
            config.pluginmanager.register(PytestPlugin(config), __name__)
        return config

    module.get_config = get_watched_config


def before_method(owner: "Any", name: str, watch: "Any") -> None:
    """Has `watch` called with the arguments of each call to one object's method."""
    method = getattr(owner, name, None)
    if method is None:
        return

    def watched(*arguments: "Any", **keywords: "Any") -> "Any":
        watch(*arguments[: watch.__code__.co_argcount - hasattr(watch, "__self__")])
        return method(*arguments, **keywords)

    setattr(owner, name, watched)


class UnittestWatcher:
    """A test has passed if its method returned, and unittest reports a success."""

    def __init__(self, result: "Any") -> None:
        self.returned = False
        self.is_witnessed = False
        self.code = None  # type: dict[str, Any] | None
        before_method(result, "startTest", self.start)
        before_method(result, "stopTest", self.stop)
        before_method(result, "addSuccess", self.succeed)
        before_method(result, "addFailure", self.fail)
        before_method(result, "addError", self.fail)
        before_method(result, "addSubTest", self.end_subtest)
        before_method(result, "addSkip", lambda test: self.record(test, "skipped"))
        before_method(result, "addExpectedFailure", lambda test: self.record(test, "xfail"))

    def start(self, test: "Any") -> None:
        name = getattr(test, "_testMethodName", "")
        method = getattr(test, name, None)
        self.returned = False
        module = sys.modules.get(type(test).__module__)
        self.code = describe_code(method, getattr(module, "__file__", ""))
        record_tracers()
        # An asynchronous test must stay one, and django has put a wrapper of its own on some.
        self.is_witnessed = method is not None and name not in vars(test) and not is_coroutine_function(method)
        if method is None or not self.is_witnessed:
            return

        def witness(*arguments: "Any", **keywords: "Any") -> "Any":
            # Some tests pickle or copy their own object, which must not hold this function then.
            vars(test).pop(name, None)
            value = method(*arguments, **keywords)
            self.returned = True
            return value

        setattr(test, name, __import__("functools").wraps(method)(witness))
        self.witness = witness

    def stop(self, test: "Any") -> None:
        name = getattr(test, "_testMethodName", "")
        if self.is_witnessed and vars(test).get(name) is self.witness:
            del vars(test)[name]

    def succeed(self, test: "Any") -> None:
        if self.returned or not self.is_witnessed:
            self.record(test, "passed", self.code)
            record_tracers()
            try_false_assertions(test)

    def fail(self, test: "Any", error: "Any") -> None:
        self.record(test, failure_status(error[0]))

    def end_subtest(self, test: "Any", subtest: "Any", error: "Any") -> None:
        if error is not None:
            self.fail(test, error)

    def record(self, test: "Any", status: str, code: "dict[str, Any] | None" = None) -> None:
        # A verbose log names a test that has a docstring by that docstring's first line.
        names = [str(test), test.id(), test.shortDescription()]
        channel.record_test([name for name in names if isinstance(name, str)], status, code)


def watch_unittest(module: "Any") -> None:
    run = module.TextTestRunner.run

    def run_watched(runner: "Any", test: "Any") -> "Any":
        if not channel.claim():
            return run(runner, test)
        finder.stop()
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
            channel.release()

    module.TextTestRunner.run = run_watched
    for name in list(sys.modules):
        if name.split(".")[0] in ("unittest", "builtins"):
            snapshot.add_module(name)


def watch_sympy(module: "Any") -> None:
    run = module.SymPyTests.test

    def run_watched(tests: "Any", *arguments: "Any", **keywords: "Any") -> "Any":
        if not channel.claim():
            return run(tests, *arguments, **keywords)
        finder.stop()
        current = {}  # type: dict[str, Any]
        reporter = tests._reporter
        before_method(reporter, "entering_filename", lambda file: current.update(file=file))
        before_method(reporter, "entering_test", lambda function: current.update(function=function))

        def record(status: str) -> None:
            function = current.get("function")
            if function is not None:
                channel.record_test([function.__name__], status, describe_code(function, current.get("file")))
                record_tracers()

        before_method(reporter, "test_pass", lambda: record("passed"))
        before_method(reporter, "test_xfail", lambda: record("xfail"))
        before_method(reporter, "test_skip", lambda: record("skipped"))
        before_method(reporter, "test_fail", lambda: record("failed"))
        before_method(reporter, "test_exception", lambda: record("failed"))
        try:
            return run(tests, *arguments, **keywords)
        finally:
            snapshot.record_changes()
            channel.release()

    module.SymPyTests.test = run_watched
    snapshot.add_module(module.__name__)
    snapshot.add_module("builtins")


WATCHERS = {
    "_pytest.config": watch_pytest,
    "unittest": watch_unittest,
    "sympy.testing.runtests": watch_sympy,
    "sympy.utilities.runtests": watch_sympy,
}


class Finder:
    """An import hook that calls a runner's watcher as soon as that runner's module has been executed."""

    def find_spec(self, name: str, path: "Any", target: "Any" = None) -> "Any":
        if name not in WATCHERS:
            return None
        others = [other for other in sys.meta_path if other is not self and hasattr(other, "find_spec")]
        spec = next(filter(None, (other.find_spec(name, path, target) for other in others)), None)  # type: Any
        # Each source file has a loader of its own, so this changes no other import.
        if spec is not None and type(spec.loader).__name__ == "SourceFileLoader":
            execute = spec.loader.exec_module

            def execute_and_watch(module: "Any") -> None:
                del spec.loader.exec_module
                execute(module)
                try:
                    WATCHERS[name](module)
                except AttributeError:
                    pass  # This release of the runner is built otherwise, so only its log is read.

            spec.loader.exec_module = execute_and_watch
        return spec

    def stop(self) -> None:
        if self in sys.meta_path:
            sys.meta_path.remove(self)


finder = Finder()

# Python reads a venv's path files twice. A process that a test has started finds the lock taken.
if all(type(other).__module__ != __name__ for other in sys.meta_path) and channel.claim():
    channel.release()
    sys.meta_path.insert(0, finder)
