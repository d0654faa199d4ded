"""Helpers for the Python scripts in this folder.

The scripts run on a task's own interpreter, so they must all work on Python 3.5.

An install may be limited to packages released before some date. Python then runs cutoff.py and this module each time
it starts. To keep the start fast, this module's top level imports only what Python has loaded anyway.
"""

import os
import sys

# Every file that prebake has saved has a modification time from STORED_MTIME up to MIN_NEW_MTIME (one day, 2020-01-01).
# Saving replaces any other time with STORED_MTIME. So a file with a time outside that range is new: the running build
# step wrote it.
STORED_MTIME = 1577836800
MIN_NEW_MTIME = 1577923200

# The standard library's folder within an interpreter's prefix or a venv.
LIB_FOLDER = "lib/python{}.{}".format(*sys.version_info[:2])

# The folders of a checkout in which projects usually keep their packages.
SOURCE_ROOTS = ("", "src", "lib")


def site_packages(prefix: str) -> str:
    return os.path.join(prefix, LIB_FOLDER, "site-packages")


def source_folders(checkout: str) -> "list[str]":
    """Returns the paths of the SOURCE_ROOTS. An empty `checkout` means that there is no checkout."""
    return [os.path.join(checkout, root) for root in SOURCE_ROOTS] if checkout else []


def is_new(path: str) -> bool:
    """Returns whether the running step wrote the file."""
    return not STORED_MTIME <= os.lstat(path).st_mtime < MIN_NEW_MTIME


def normalize_name(name: str) -> str:
    """Returns a package's name in the form in which package indexes compare names."""
    import re

    return re.sub(r"[-_.]+", "-", name).lower()


def list_folder(folder: str) -> "list[os.DirEntry[str]]":
    """Returns the entries of a folder, sorted by name. A missing folder has none."""
    return sorted(os.scandir(folder), key=lambda entry: entry.name) if os.path.isdir(folder) else []


def read_bytes(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read()


def read_text(path: str) -> str:
    """Returns the text of a file, or an empty string if there is no such file."""
    if not os.path.isfile(path):
        return ""
    with open(path, encoding="utf-8", errors="replace") as file:
        return file.read()


def write_bytes(path: str, content: bytes) -> None:
    os.makedirs(os.path.dirname(path), exist_ok=True)
    with open(path, "wb") as file:
        file.write(content)
