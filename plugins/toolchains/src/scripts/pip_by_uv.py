"""Pip's entry point, replaced by prebake. It hands the command to the uv beside it.

Pip carries its own copy of the project that this environment is for. That copy was removed, so pip cannot run.
"""

import os
import sys

PIP_ONLY = ("--no-use-pep517", "--no-warn-script-location", "--prefer-binary", "--yes", "-y")


def main(args: "list[str] | None" = None) -> int:
    words = [word for word in (sys.argv[1:] if args is None else args) if word not in PIP_ONLY]
    uv = os.path.join(os.path.dirname(os.path.abspath(__file__)), "uv")
    if words in (["--version"], ["-V"]):
        command = [uv, "--version"]
    else:
        command = [uv, "--no-config", "pip", *words]
    if words[:1] == ["install"] and os.environ.get("PIP_NO_INDEX"):
        command.append("--no-index")
    env = dict(os.environ, UV_PYTHON=sys.executable, UV_LINK_MODE="copy")
    return os.spawnve(os.P_WAIT, uv, command, env)
