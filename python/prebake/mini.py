"""An environment class that makes mini-swe-agent run its commands in a prebake sandbox.

`python -m prebake.mini` prints the path of the config file that selects this class.
"""

from __future__ import annotations

import platform
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from prebake._requests import Action, Result, command_of
from prebake._sandbox import Sandbox, get_environment

__all__ = ["Environment"]

# mini-swe-agent's batch runner does not tell an environment which task it is for. So `mini.yaml` has the runner execute
# a first command that consists of this prefix and the task's id.
_OPEN_COMMAND_PREFIX = "# prebake: open "
# The agent submits its work with a command that prints this line, and then the patch.
_SUBMIT_MARKER = "COMPLETE_TASK_AND_SUBMIT_FINAL_OUTPUT"


class Environment:
    """Implements mini-swe-agent's environment protocol.

    The keyword arguments are passed to `prebake.get_environment` as its `config`. One key differs: the kind of
    sandbox, such as Docker, is given as `backend`, because mini-swe-agent uses `environment_class` to select this
    class.
    """

    def __init__(self, **config: Any) -> None:
        config["environment_class"] = config.pop("backend", None)
        self._open_config = {key: value for key, value in config.items() if value is not None}
        self._sandbox: Sandbox | None = None
        self.config = SimpleNamespace()
        if "instance_id" in self._open_config:
            self._ensure_open()

    def _ensure_open(self) -> Sandbox:
        if self._sandbox is None:
            self._sandbox = get_environment(self._open_config)
            settings = {**self._sandbox.environment, "instance_id": self._sandbox.id}
            self.config = SimpleNamespace(backend=settings.pop("environment_class"), **settings)
        return self._sandbox

    def execute(self, action: Action, cwd: str = "", *, timeout: float | None = None) -> Result:
        """Runs a command. Raises mini-swe-agent's `Submitted` if the command submits the agent's work."""
        command = command_of(action)
        if self._sandbox is None and command.startswith(_OPEN_COMMAND_PREFIX):
            first_line, _, command = command.partition("\n")
            self._open_config["instance_id"] = first_line.removeprefix(_OPEN_COMMAND_PREFIX)
        result = self._ensure_open().execute(command, cwd, timeout)
        if reason := result["exception_info"]:
            result["exception_info"] = f"An error occurred while executing the command: {reason}"
        lines = result["output"].lstrip().splitlines(keepends=True)
        if lines and lines[0].strip() == _SUBMIT_MARKER and result["returncode"] == 0:
            # The import is here so that this module loads without mini-swe-agent.
            from minisweagent.exceptions import Submitted

            patch = "".join(lines[1:])
            extra = {"exit_status": "Submitted", "submission": patch}
            raise Submitted({"role": "exit", "content": patch, "extra": extra})
        return result

    def get_template_vars(self, **extra_vars: Any) -> dict[str, Any]:
        """Returns the variables that mini-swe-agent's prompt templates can use."""
        self._ensure_open()
        return {**vars(self.config), **platform.uname()._asdict(), **extra_vars}

    def serialize(self) -> dict[str, Any]:
        """Returns what mini-swe-agent saves about the environment in a trajectory file."""
        class_path = f"{type(self).__module__}.{type(self).__name__}"
        return {"info": {"config": {"environment": dict(vars(self.config)), "environment_type": class_path}}}

    def cleanup(self) -> None:
        if self._sandbox is not None:
            self._sandbox.close()


if __name__ == "__main__":
    print(Path(__file__).with_suffix(".yaml"))
