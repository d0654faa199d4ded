"""Tidies a venv after an install, before prebake saves it. Also prints whether the venv imports from the checkout.

usage: finish.py VENV CHECKOUT PASSWORDS_FILE

CHECKOUT is the folder with the project's source, or an empty string. A "new" file is one that the install wrote.
PASSWORDS_FILE has one password on each line, and the script fails if a new file holds one of them.
This script runs on a task's own interpreter, so it must work on Python 3.5.
"""

import os
import sys

from venv_helpers import is_new, list_folder, read_bytes, site_packages, write_bytes

# The first two lines of a launcher (a script such as `bin/pytest`) that runs on the `python` in its own folder. Both
# the shell and Python read the second line, which starts with a form feed. To Python a form feed is whitespace, so the
# line is a comment. To the shell, the form feed and the `#` are the name of a command. That command fails silently, and
# the rest of the line starts Python.
MOVABLE_SHEBANG = (
    b"#!/bin/sh\n"
    b'\f# 2>/dev/null; p=$(readlink -f -- "$0"); p=${p%/*}/python; [ -x "$p" ] || p=python; '
    b'exec "$p" "$0" "$@"\n'
)


def make_launchers_movable(venv: str) -> None:
    """Rewrites the shebangs of the new scripts in the venv's `bin`, so that the venv can be moved to any path."""
    python = os.fsencode(os.path.join(venv, "bin", "python"))
    for entry in list_folder(os.path.join(venv, "bin")):
        if not entry.is_file(follow_symlinks=False) or not is_new(entry.path):
            continue
        lines = read_bytes(entry.path).split(b"\n", 3)
        if lines[0].startswith(b"#!" + python) and b" -" not in lines[0][len(python) :]:
            # This is a plain shebang, with no options for Python.
            write_bytes(entry.path, MOVABLE_SHEBANG + b"\n".join(lines[1:]))
        elif len(lines) == 4 and lines[1].startswith(b"'''exec'") and python in lines[1]:
            # This is the three-line form that installers write if the path is too long for a shebang.
            write_bytes(entry.path, MOVABLE_SHEBANG + lines[3])


def remove_uv_files(venv: str, site: str) -> None:
    """Removes uv's own files. They hold the time of the install, which would make equal environments differ."""
    cache_files = [os.path.join(entry.path, "uv_cache.json") for entry in list_folder(site)]
    for path in filter(os.path.exists, [os.path.join(venv, ".lock"), *cache_files]):
        os.remove(path)
        file_list = os.path.join(os.path.dirname(path), "RECORD")
        if os.path.exists(file_list):
            lines = read_bytes(file_list).splitlines(keepends=True)
            write_bytes(file_list, b"".join(line for line in lines if b"/uv_cache.json," not in line))


def imports_from(checkout: str, site: str) -> bool:
    """Returns whether a new file at the top of site-packages, such as a .pth file, names the checkout."""
    new_files = (entry.path for entry in list_folder(site) if entry.is_file() and is_new(entry.path))
    return any(os.fsencode(checkout) in read_bytes(path) for path in new_files)


def fail_on_passwords(root: str, passwords: "list[bytes]") -> None:
    """Exits with an error if a new file below `root` holds one of the passwords."""
    for folder, _, names in os.walk(root):
        for path in (os.path.join(folder, name) for name in names):
            if os.path.isfile(path) and not os.path.islink(path) and is_new(path):
                content = read_bytes(path)
                if any(password in content for password in passwords):
                    sys.exit("error: the install wrote a package index's password to " + path)


def main() -> None:
    venv, checkout, passwords_file = sys.argv[1:]
    passwords = read_bytes(passwords_file).splitlines()
    if passwords:
        fail_on_passwords(venv, passwords)
        fail_on_passwords(checkout, passwords)
    site = site_packages(venv)
    make_launchers_movable(venv)
    remove_uv_files(venv, site)
    if checkout and imports_from(checkout, site):
        # installer.rs looks for these words.
        print("the venv imports from the checkout")


if __name__ == "__main__":
    main()
