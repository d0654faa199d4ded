"""Readies what an install wrote for the store, and says whether the venv imports from the checkout.

usage: finish.py VENV CHECKOUT PASSWORDS

CHECKOUT may be empty. PASSWORDS is a file with one on each line, and no new file may hold any of them.
This runs on the row's own interpreter, so it keeps to Python 3.5.
"""

import os
import sys

# The store gives this time to every file whose own is not within a day after it.
STAMP = 1577836800
DAY = 86400

# Python takes the second line for a comment. The shell fails to run the form feed, and goes on.
LAUNCHER = (
    b"#!/bin/sh\n"
    b'\f# 2>/dev/null; p=$(readlink -f -- "$0"); p=${p%/*}/python; [ -x "$p" ] || p=python; '
    b'exec "$p" "$0" "$@"\n'
)


def read(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read()


def write(path: str, content: bytes) -> None:
    os.makedirs(os.path.dirname(path), exist_ok=True)
    with open(path, "wb") as file:
        file.write(content)


def is_new(path: str) -> bool:
    return not STAMP <= os.lstat(path).st_mtime < STAMP + DAY


def entries(folder: str) -> "list[os.DirEntry[str]]":
    return sorted(os.scandir(folder), key=lambda entry: entry.name) if os.path.isdir(folder) else []


def make_launchers_movable(venv: str) -> None:
    """A launcher then runs the interpreter beside it, however long or odd their path is."""
    python = os.fsencode(os.path.join(venv, "bin", "python"))
    for entry in entries(os.path.join(venv, "bin")):
        if not entry.is_file(follow_symlinks=False) or not is_new(entry.path):
            continue
        lines = read(entry.path).split(b"\n", 3)
        if lines[0].startswith(b"#!" + python) and b" -" not in lines[0][len(python) :]:
            write(entry.path, LAUNCHER + b"\n".join(lines[1:]))
        elif len(lines) == 4 and lines[1].startswith(b"'''exec'") and python in lines[1]:
            write(entry.path, LAUNCHER + lines[3])


def drop_installer_notes(venv: str, site: str) -> None:
    """They hold the time of the install, and so would keep equal environments apart."""
    notes = [os.path.join(entry.path, "uv_cache.json") for entry in entries(site)]
    for path in filter(os.path.exists, [os.path.join(venv, ".lock"), *notes]):
        os.remove(path)
        record = os.path.join(os.path.dirname(path), "RECORD")
        if os.path.exists(record):
            lines = read(record).splitlines(True)
            write(record, b"".join(line for line in lines if b"/uv_cache.json," not in line))


def imports_from(checkout: str, site: str) -> bool:
    hooks = (entry for entry in entries(site) if entry.is_file() and is_new(entry.path))
    return any(os.fsencode(checkout) in read(entry.path) for entry in hooks)


def refuse_passwords(root: str, passwords: "list[bytes]") -> None:
    for folder, _, names in os.walk(root):
        for path in (os.path.join(folder, name) for name in names):
            if os.path.isfile(path) and not os.path.islink(path) and is_new(path):
                content = read(path)
                if any(password in content for password in passwords):
                    sys.exit("error: the install wrote a package index's password to " + path)


def main() -> None:
    venv, checkout, password_file = sys.argv[1:]
    passwords = read(password_file).splitlines()
    if passwords:
        refuse_passwords(venv, passwords)
        refuse_passwords(checkout, passwords)
    site = os.path.join(venv, "lib", "python{}.{}".format(*sys.version_info[:2]), "site-packages")
    make_launchers_movable(venv)
    drop_installer_notes(venv, site)
    if checkout and imports_from(checkout, site):
        print("the venv imports from the checkout")


if __name__ == "__main__":
    main()
