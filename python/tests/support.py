import json
import os
import subprocess
import time
from pathlib import Path

BACKENDS = [
    "native",
    "local",
    "bubblewrap",
    "docker",
    "singularity",
    "swerex_docker",
    "swerex_modal",
    "contree",
]
IMAGE = "images.test/base:1"
PROJECT = Path(__file__).parents[2]
TASKS = {
    task["instance_id"]: task for task in json.loads((PROJECT / "pipelines/demo/tasks.json").read_text())
}
ID = "demo__stockroom-1"
FIX = "sed -i 's/count < limit/count <= limit/' src/stockroom/__init__.py"


class Site:
    """A folder in which the real binary runs, with a store of its own."""

    def __init__(self, path):
        self.path, self.output = path, path / "output"

    def start(self, *arguments, **options):
        argv = [os.environ.get("PREBAKE_EXECUTABLE", "prebake"), *map(str, arguments)]
        env = {**os.environ, "PREBAKE_STORE": str(self.path / "store")}
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        return subprocess.Popen(argv, cwd=self.path, text=True, **{**pipes, "env": env, **options})

    def run(self, *arguments, input=""):
        process = self.start(*arguments)
        out, err = process.communicate(input)
        return subprocess.CompletedProcess(arguments, process.returncode, out, err)

    def ok(self, *arguments, input=""):
        ran = self.run(*arguments, input=input)
        assert ran.returncode == 0, ran.stderr + ran.stdout
        return ran.stdout

    def write(self, name, content):
        """JSON is YAML."""
        (self.path / name).write_text(json.dumps(content))
        return name


def sh(sandbox, command, **options):
    result = sandbox.execute(command, **options)
    assert result["returncode"] == 0, result
    return result["output"].rstrip("\n")


def processes_with(word):
    """The processes of all engines are among this host's."""
    found = 0
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            found += word.encode() in path.read_bytes().split(b"\0")
        except OSError:
            pass
    return found


def wait_until(happened):
    """For something that is bound to happen."""
    for _ in range(2400):
        if happened():
            return
        time.sleep(0.05)
    raise AssertionError("it never happened")
