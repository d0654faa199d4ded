"""Writes the .pyc files of a venv and a project's checkout, with the help of a cache that all installs share.

usage: bytecode.py write CACHE REQUESTS CORES VENV CHECKOUT
       bytecode.py fill CACHE REQUESTS CORES

`write` runs in an install's sandbox, and only reads the cache. If the cache has no bytecode for a source, `write`
leaves a request in the folder REQUESTS. If REQUESTS is an empty string or there is no cache, `write` compiles the
source itself. CHECKOUT is an empty string if there is no project to compile.

`fill` runs in a trusted sandbox, where no package's code runs, and compiles the requests into the cache.

A request is the relative path of a source, a NUL, and the source's content.
This script runs on a task's own interpreter, so it must work on Python 3.5.
"""

import hashlib
import marshal
import os
import struct
import sys
import warnings
from importlib.util import MAGIC_NUMBER, cache_from_source

from venv_helpers import (
    STORED_MTIME,
    is_new,
    list_folder,
    read_bytes,
    site_packages,
    source_folders,
    write_bytes,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

CHECKSUM_BYTES = 32
MIN_FILES_PER_WORKER = 100


def sources_below(folder: str) -> "Iterator[str]":
    """Yields the .py files below a folder. Test suites are skipped: they are large, and pytest compiles them itself."""
    for entry in list_folder(folder):
        if entry.is_dir(follow_symlinks=False):
            if entry.name not in ("tests", "__pycache__"):
                yield from sources_below(entry.path)
        elif entry.name.endswith(".py") and entry.is_file(follow_symlinks=False):
            yield entry.path


def project_sources(checkout: str) -> "Iterator[str]":
    """Yields the .py files of the packages and top-level modules in a checkout."""
    for folder in source_folders(checkout):
        for entry in list_folder(folder):
            if entry.name.startswith(("test", "setup.py", "conftest.py")) or entry.is_symlink():
                continue
            if os.path.isfile(os.path.join(entry.path, "__init__.py")):
                yield from sources_below(entry.path)
            elif entry.name.endswith(".py") and entry.is_file():
                yield entry.path


def compile_request(request: bytes) -> bytes:
    """Returns the marshalled code of a request, or no bytes if its source does not compile."""
    relative_path, _, source = request.partition(b"\0")
    try:
        # On import, Python replaces the relative path with the real one.
        return marshal.dumps(compile(source, os.fsdecode(relative_path), "exec", dont_inherit=True))
    except (SyntaxError, ValueError, RuntimeError, MemoryError):
        return b""


def cache_entry_path(request: bytes, cache: str) -> str:
    digest = hashlib.sha256(sys.version.encode() + b"\0" + request).hexdigest()
    return os.path.join(cache, digest[:2], digest[2:40])


def read_cache_entry(path: str) -> "bytes | None":
    """Returns the cached code, if any. An entry starts with a checksum, because another install may be writing it."""
    try:
        content = read_bytes(path)
    except OSError:
        return None
    code = content[CHECKSUM_BYTES:]
    return code if content[:CHECKSUM_BYTES] == hashlib.sha256(code).digest() else None


def add_to_cache(request_file: str, cache: str) -> None:
    request = read_bytes(request_file)
    entry_path = cache_entry_path(request, cache)
    if read_cache_entry(entry_path) is None:
        code = compile_request(request)
        write_bytes(entry_path, hashlib.sha256(code).digest() + code)


def write_pyc(path: str, root: str, cache: str, requests_dir: str) -> None:
    """Writes the .pyc of the source at `path`, which lies below `root`, or else leaves a request to compile it."""
    source = read_bytes(path)
    request = os.fsencode(path[len(root) + 1 :]) + b"\0" + source
    entry_path = cache_entry_path(request, cache)
    code = read_cache_entry(entry_path)
    if code is None and requests_dir and os.path.isdir(cache):
        write_bytes(os.path.join(requests_dir, os.path.basename(entry_path)), request)
    elif code is None:
        code = compile_request(request)
    if code:
        # Python uses a .pyc only if its header has the source's modification time. When prebake saves the install's
        # files in its store, it sets the time of each new file to STORED_MTIME.
        mtime = STORED_MTIME if is_new(path) else int(os.lstat(path).st_mtime)
        flags = b"\0\0\0\0" if sys.version_info[:2] >= (3, 7) else b""
        write_bytes(cache_from_source(path), MAGIC_NUMBER + flags + struct.pack("<II", mtime, len(source)) + code)


def run_in_parallel(handle: "Callable[[str], None]", paths: "list[str]", cores: int) -> None:
    """Calls `handle` for each path. The last worker is this process, and the others are forked from it."""
    workers = max(1, min(cores, len(paths) // MIN_FILES_PER_WORKER))
    for worker in range(workers):
        is_forked = worker < workers - 1
        if is_forked and os.fork() != 0:
            continue
        for path in paths[worker::workers]:
            handle(path)
        if is_forked:
            sys.exit(0)
    exit_statuses = [os.wait()[1] for _ in range(workers - 1)]
    if any(exit_statuses):
        sys.exit("a worker failed")


def main() -> None:
    command, cache, requests_dir, cores = sys.argv[1:5]
    warnings.simplefilter("ignore")
    if command == "fill":
        request_files = [entry.path for entry in list_folder(requests_dir)]
        run_in_parallel(lambda path: add_to_cache(path, cache), request_files, int(cores))
        return
    venv, checkout = sys.argv[5:]
    site = site_packages(venv)
    # `is_new` is true for the files that this install wrote.
    root_of = {path: site for path in sources_below(site) if is_new(path)}
    root_of.update({path: checkout for path in project_sources(checkout)})
    run_in_parallel(lambda path: write_pyc(path, root_of[path], cache, requests_dir), sorted(root_of), int(cores))


if __name__ == "__main__":
    main()
