"""Asks the build backend of the project in the working directory which further packages a build needs.

usage: backend_requirements.py BACKEND FILE

BACKEND is the value of `build-backend` in pyproject.toml. The requirements are written to FILE, one on each line.
This script runs on a task's own interpreter, so it must work on Python 3.6.
"""

import importlib
import sys


def main() -> None:
    backend_name, output_path = sys.argv[1:]
    module_name, _, attribute_path = backend_name.partition(":")
    backend: object = importlib.import_module(module_name)
    for attribute in filter(None, attribute_path.split(".")):
        backend = getattr(backend, attribute)
    with open(output_path, "w", encoding="utf-8") as output:
        for hook_name in ("get_requires_for_build_wheel", "get_requires_for_build_editable"):
            # A backend does not have to define these functions.
            hook = getattr(backend, hook_name, None)
            for requirement in hook() if hook else []:
                print(requirement, file=output)


if __name__ == "__main__":
    main()
