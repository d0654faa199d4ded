"""Readies what an install wrote for the store: movable launchers, and bytecode that will still be valid.

usage: finish.py VENV CHECKOUT CACHE CORES

CHECKOUT may be empty. This runs on the row's own interpreter, so it keeps to Python 3.5.
"""

import hashlib
import marshal
import os
import struct
import sys
import warnings
from importlib.util import MAGIC_NUMBER, cache_from_source

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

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


def sources(folder: str) -> "Iterator[str]":
    """Test suites are left out: they are large, and pytest compiles them its own way."""
    for entry in entries(folder):
        if entry.is_dir(follow_symlinks=False):
            if entry.name not in ("tests", "__pycache__"):
                yield from sources(entry.path)
        elif entry.name.endswith(".py") and entry.is_file(follow_symlinks=False):
            yield entry.path


def project_sources(checkout: str) -> "Iterator[str]":
    for root in ("", "src", "lib"):
        for entry in entries(os.path.join(checkout, root)):
            if entry.name.startswith(("test", "setup.py", "conftest.py")) or entry.is_symlink():
                continue
            if os.path.isfile(os.path.join(entry.path, "__init__.py")):
                yield from sources(entry.path)
            elif entry.name.endswith(".py") and entry.is_file():
                yield entry.path


def compiled(source: bytes, name: str, cache: str) -> bytes:
    """Python puts the real path in place of `name` on import."""
    digest = hashlib.sha256(b"\0".join([sys.version.encode(), os.fsencode(name), source])).hexdigest()
    path = os.path.join(cache, digest[:2], digest[2:40])
    try:
        content = read(path)
        if content[:32] == hashlib.sha256(content[32:]).digest():
            return content[32:]
    except OSError:
        pass
    code = marshal.dumps(compile(source, name, "exec", dont_inherit=True))
    write(path, hashlib.sha256(code).digest() + code)
    return code


def write_bytecode(path: str, root: str, cache: str) -> None:
    source = read(path)
    try:
        code = compiled(source, path[len(root) + 1 :], cache)
    except (SyntaxError, ValueError, RuntimeError):
        return
    time = STAMP if is_new(path) else int(os.lstat(path).st_mtime)
    flags = b"\0\0\0\0" if sys.version_info[:2] >= (3, 7) else b""
    write(cache_from_source(path), MAGIC_NUMBER + flags + struct.pack("<II", time, len(source)) + code)


def compile_all(jobs: "list[tuple[str, str]]", cache: str, cores: int) -> None:
    workers = max(1, min(cores, len(jobs) // 100))
    for share in range(workers):
        # The last share is this process's own.
        is_child = share < workers - 1
        if is_child and os.fork():
            continue
        for path, root in jobs[share::workers]:
            write_bytecode(path, root, cache)
        if is_child:
            sys.exit(0)
    if any([os.wait()[1] for _ in range(workers - 1)]):
        sys.exit("a worker failed")


def main() -> None:
    venv, checkout, cache, cores = sys.argv[1:]
    site = os.path.join(venv, "lib", "python{}.{}".format(*sys.version_info[:2]), "site-packages")
    warnings.simplefilter("ignore")
    make_launchers_movable(venv)
    drop_installer_notes(venv, site)
    jobs = [(path, site) for path in sources(site) if is_new(path)]
    editable = bool(checkout) and imports_from(checkout, site)
    if editable:
        jobs += [(path, checkout) for path in project_sources(checkout)]
    compile_all(jobs, cache, int(cores))
    print("compiled {} files{}".format(len(jobs), "; the venv imports from the checkout" * editable))


if __name__ == "__main__":
    main()
