"""An environment class for mini-swe-agent. `python -m prebake.mini` prints the path of its config file."""

from __future__ import annotations

import platform
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from prebake._handle import Action, Result, command_of
from prebake._sandbox import Sandbox, get_environment

__all__ = ["Environment"]

# The batch runner tells a class nothing about its row, so `mini.yaml` has it run this and the id first.
_OPEN = "# prebake: open "
_SUBMIT = "COMPLETE_TASK_AND_SUBMIT_FINAL_OUTPUT"


class Environment:
    """It takes the keys of `prebake.get_environment`, with `backend` for `environment_class`."""

    def __init__(self, **config: Any) -> None:
        config["environment_class"] = config.pop("backend", None)
        self._given = {key: value for key, value in config.items() if value is not None}
        self._sandbox: Sandbox | None = None
        self.config = SimpleNamespace()
        if "instance_id" in self._given:
            self._open()

    def _open(self) -> Sandbox:
        if self._sandbox is None:
            self._sandbox = get_environment(self._given)
            keys = {**self._sandbox.environment, "instance_id": self._sandbox.id}
            self.config = SimpleNamespace(backend=keys.pop("environment_class"), **keys)
        return self._sandbox

    def execute(self, action: Action, cwd: str = "", *, timeout: float | None = None) -> Result:
        command = command_of(action)
        if self._sandbox is None and command.startswith(_OPEN):
            self._given["instance_id"], _, command = command.removeprefix(_OPEN).partition("\n")
        result = self._open().execute(command, cwd, timeout)
        if result["exception_info"]:
            result["exception_info"] = (
                f"An error occurred while executing the command: {result['exception_info']}"
            )
        first, *rest = result["output"].lstrip().splitlines(keepends=True) or [""]
        if first.strip() == _SUBMIT and result["returncode"] == 0:
            from minisweagent.exceptions import Submitted

            patch = "".join(rest)
            extra = {"exit_status": "Submitted", "submission": patch}
            raise Submitted({"role": "exit", "content": patch, "extra": extra})
        return result

    def get_template_vars(self, **more: Any) -> dict[str, Any]:
        self._open()
        return {**vars(self.config), **platform.uname()._asdict(), **more}

    def serialize(self) -> dict[str, Any]:
        kind = f"{type(self).__module__}.{type(self).__name__}"
        return {"info": {"config": {"environment": dict(vars(self.config)), "environment_type": kind}}}

    def cleanup(self) -> None:
        if self._sandbox is not None:
            self._sandbox.close()


if __name__ == "__main__":
    print(Path(__file__).with_suffix(".yaml"))
