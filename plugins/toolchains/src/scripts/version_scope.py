"""Keeps the project's version from the builds of its dependencies.

prebake hands the project's version to its build in variables such as SETUPTOOLS_SCM_PRETEND_VERSION. Those variables
name no package, so a dependency that is built from source would take that version too. Python runs this script at each
start during the install, and the script removes the variables if the process is building another package.

PREBAKE_VERSION_VARIABLES lists the variables, and PREBAKE_CHECKOUT is the project's folder.
This script runs on a task's own interpreter, so it must work on Python 3.5.
"""

import os
import sys


def is_building_another_package() -> bool:
    """Returns whether the working directory holds a package's source, and is not the project's."""
    checkout = os.path.realpath(os.environ["PREBAKE_CHECKOUT"])
    if (os.getcwd() + "/").startswith(checkout + "/"):
        return False
    # The pip of Python 3.5 builds a copy of the project. Unlike a published source package, that copy has no PKG-INFO.
    signs = ["PKG-INFO"] if sys.version_info[:2] == (3, 5) else ["setup.py", "pyproject.toml"]
    return any(map(os.path.isfile, signs))


if "PREBAKE_CHECKOUT" in os.environ and is_building_another_package():
    for variable in os.environ["PREBAKE_VERSION_VARIABLES"].split():
        os.environ.pop(variable, None)
