"""Lets pip install the task's project in a sandbox that has no network.

Pip normally downloads a project's build tools. If there is no network and pip is asked to install the project, this
module turns that download off, and shows the build the tools that prebake saved in the folder `tools`. In every other
process the module does nothing.

A .pth file imports this module while Python starts, if the command line has the word `install` or if prebake is
installing the project again after a patch. The module must work on Python 3.5.
"""

import json
import os
import sys

FOLDER = os.path.dirname(os.path.abspath(__file__))


def has_network() -> bool:
    """Returns whether the kernel has a route to another machine. The first line of the table is its heading."""
    try:
        with open("/proc/net/route", encoding="ascii") as table:
            return any(not line.startswith("lo\t") for line in list(table)[1:])
    except OSError:
        return True


def names_checkout(argument: str, checkout: str) -> bool:
    """Returns whether an argument of pip, such as `.[test]`, is the path of a project in the checkout."""
    path = argument[len("-e") :] if argument.startswith("-e.") else argument
    folder = os.path.realpath(path.split("[")[0])
    is_project = any(os.path.isfile(os.path.join(folder, name)) for name in ("pyproject.toml", "setup.py"))
    return is_project and (folder + "/").startswith(os.path.realpath(checkout) + "/")


def prepend(variable: str, folder: str) -> None:
    folders = [entry for entry in os.environ.get(variable, "").split(os.pathsep) if entry and entry != folder]
    os.environ[variable] = os.pathsep.join([folder, *folders])


def main() -> None:
    with open(os.path.join(FOLDER, "settings.json"), encoding="utf-8") as file:
        settings = json.load(file)
    if "PREBAKE_AGAIN" not in os.environ:
        # While Python starts, the first argument is `-m` for `python -m pip`.
        is_pip = os.path.basename(sys.argv[0]).startswith(("pip", "-m"))
        installs_project = is_pip and any(names_checkout(argument, settings["checkout"]) for argument in sys.argv[1:])
        if not installs_project or has_network():
            return
        for name, value in settings["env"].items():
            os.environ.setdefault(name, value)
    # For pip, the value 0 of this variable turns build isolation off.
    os.environ.update(PIP_NO_BUILD_ISOLATION="0", PIP_NO_INDEX="1")
    # Only the processes that this one starts see the tools, because this one has already read the variables.
    tools = os.path.join(FOLDER, "tools")
    if os.path.isdir(tools):
        prepend("PYTHONPATH", tools)
        prepend("PATH", os.path.join(tools, "bin"))


main()
