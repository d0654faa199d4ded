"""Writes bytecode that is still valid once its source is stored, by way of a cache.

usage: bytecode.py write CACHE REQUESTS CORES VENV CHECKOUT
       bytecode.py fill CACHE REQUESTS CORES

`write` only reads the cache. It copies the sources that the cache lacks to the folder REQUESTS, or compiles them itself
if that is empty or there is no cache. `fill` compiles those copies into the cache. CHECKOUT may be empty.
This runs on the row's own interpreter, so it keeps to Python 3.5.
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
    from collections.abc import Callable, Iterator

# The store gives this time to every file whose own is not within a day after it.
STAMP = 1577836800
DAY = 86400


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


def compiled(request: bytes) -> bytes:
    """A request is a name, a NUL and the source. Returns nothing for a source that does not compile."""
    name, _, source = request.partition(b"\0")
    try:
        # Python puts the real path in place of the name on import.
        return marshal.dumps(compile(source, os.fsdecode(name), "exec", dont_inherit=True))
    except (SyntaxError, ValueError, RuntimeError, MemoryError):
        return b""


def entry_path(request: bytes, cache: str) -> str:
    digest = hashlib.sha256(sys.version.encode() + b"\0" + request).hexdigest()
    return os.path.join(cache, digest[:2], digest[2:40])


def cached(path: str) -> "bytes | None":
    """An entry starts with a checksum, since another install may be writing it."""
    try:
        content = read(path)
    except OSError:
        return None
    return content[32:] if content[:32] == hashlib.sha256(content[32:]).digest() else None


def fill(path: str, cache: str) -> None:
    request = read(path)
    entry = entry_path(request, cache)
    if cached(entry) is None:
        code = compiled(request)
        write(entry, hashlib.sha256(code).digest() + code)


def write_bytecode(path: str, root: str, cache: str, requests: str) -> None:
    source = read(path)
    request = os.fsencode(path[len(root) + 1 :]) + b"\0" + source
    entry = entry_path(request, cache)
    code = cached(entry)
    if code is None and requests and os.path.isdir(cache):
        write(os.path.join(requests, os.path.basename(entry)), request)
    elif code is None:
        code = compiled(request)
    if code:
        time = STAMP if is_new(path) else int(os.lstat(path).st_mtime)
        flags = b"\0\0\0\0" if sys.version_info[:2] >= (3, 7) else b""
        write(cache_from_source(path), MAGIC_NUMBER + flags + struct.pack("<II", time, len(source)) + code)


def in_parallel(work: "Callable[[str], None]", paths: "list[str]", cores: int) -> None:
    workers = max(1, min(cores, len(paths) // 100))
    for share in range(workers):
        # The last share is this process's own.
        is_child = share < workers - 1
        if is_child and os.fork():
            continue
        for path in paths[share::workers]:
            work(path)
        if is_child:
            sys.exit(0)
    if any([os.wait()[1] for _ in range(workers - 1)]):
        sys.exit("a worker failed")


def main() -> None:
    command, cache, requests, cores = sys.argv[1:5]
    warnings.simplefilter("ignore")
    if command == "fill":
        in_parallel(lambda path: fill(path, cache), [entry.path for entry in entries(requests)], int(cores))
        return
    venv, checkout = sys.argv[5:]
    site = os.path.join(venv, "lib", "python{}.{}".format(*sys.version_info[:2]), "site-packages")
    roots = {path: site for path in sources(site) if is_new(path)}
    if checkout:
        roots.update({path: checkout for path in project_sources(checkout)})
    in_parallel(lambda path: write_bytecode(path, roots[path], cache, requests), sorted(roots), int(cores))


if __name__ == "__main__":
    main()
