"""Makes pip and easy_install ignore releases from after the cut-off date in UV_EXCLUDE_NEWER, as uv does.

During an install, a .pth file in the venv runs this script at each start of Python. So the script also affects the pip
that installs build dependencies, and a pip that a Makefile calls. Like uv, the script skips *late* files: those that
were uploaded to the index after the date, or have no upload time. PREBAKE_LOCKED lists the releases that pip may
install anyway, each as `name==version`.

The script runs on a task's own interpreter, so it must work on Python 3.5. To keep Python's start fast, it imports
almost nothing until an installer is loaded.
"""

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    # A real import would require a change to sys.path. So prebake puts the text of venv_helpers.py before this script.
    from venv_helpers import normalize_name

# Only the JSON form of an index page is sure to have upload times. Caching is turned off, or else pip's cache could
# return this JSON form when pip later asks for the HTML form.
HEADERS = {
    "Accept": "application/vnd.pypi.simple.v1+json, text/html;q=0.1",
    "Cache-Control": "no-cache, no-store",
}


def file_name(url: str) -> str:
    from urllib.parse import unquote, urlsplit

    return unquote(urlsplit(url).path.rsplit("/", 1)[-1])


def upload_times(page: str) -> "dict[str, str]":
    """Maps each file of an index page to its upload time, or to an empty string."""
    import json
    from html.parser import HTMLParser

    if page.lstrip().startswith("{"):
        return {file_name(file["url"]): file.get("upload-time") or "" for file in json.loads(page)["files"]}
    times = {}

    class LinkParser(HTMLParser):
        def handle_starttag(self, tag: str, attrs: "list[tuple[str, str | None]]") -> None:
            values = dict(attrs)
            if tag == "a":
                times[file_name(values.get("href") or "")] = values.get("data-upload-time") or ""

    LinkParser().feed(page)
    return times


def late_files(name: str, indexes: "list[str]", get_page: "Callable[[str], str]") -> "set[str]":
    """Returns the names of a package's files that were uploaded after the cut-off date, or have no upload time.

    `get_page` returns the text at a URL, or an empty string if the index has no such page.
    """
    cutoff = os.environ["UV_EXCLUDE_NEWER"].rstrip("Z")
    late = set()
    for index in indexes:
        times = upload_times(get_page("{}/{}/".format(index.rstrip("/"), normalize_name(name))))
        if times and not any(times.values()):
            sys.stderr.write("warning: an index has no upload times for {}, which `cutoff` needs\n".format(name))
        late |= {file for file, time in times.items() if not time or time[: len(cutoff)] > cutoff}
    return late


def is_exempt_from_cutoff(name: str, version: object) -> bool:
    # All releases of this package were uploaded anew in 2022, and old releases of pytest need it.
    if name == "atomicwrites":
        return True
    return "{}=={}".format(normalize_name(name), version) in os.environ.get("PREBAKE_LOCKED", "").split()


def patch_pip(finder_class: "Any") -> None:
    """Makes pip's PackageFinder leave late files out of its candidates."""
    original_find_all = finder_class.find_all_candidates

    def find_all_candidates(finder: "Any", name: str) -> "list[Any]":
        session = getattr(finder, "session", None) or finder._link_collector.session

        def get_page(url: str) -> str:
            page_url = url + "index.html" if url.startswith("file:") else url
            response = session.get(page_url, headers=HEADERS)
            if response.status_code in (401, 403, 404):
                return ""
            response.raise_for_status()
            return str(response.text)

        def is_allowed(candidate: "Any") -> bool:
            link = getattr(candidate, "link", None) or candidate.location
            return file_name(link.url) not in late or is_exempt_from_cutoff(name, candidate.version)

        candidates = original_find_all(finder, name)
        late = late_files(name, finder.index_urls, get_page) if candidates else set()
        return list(filter(is_allowed, candidates))

    finder_class.find_all_candidates = find_all_candidates


def patch_easy_install(index_class: "Any") -> None:
    """Makes the PackageIndex of setuptools ignore late files."""
    from urllib.request import Request, urlopen

    original_add = index_class.add
    late_by_package = {}

    def get_page(url: str) -> str:
        with urlopen(Request(url, headers=HEADERS), timeout=60) as response:
            return str(response.read().decode("utf-8", "replace"))

    def add(index: "Any", dist: "Any") -> None:
        if (dist.location or "").startswith("http"):
            if dist.key not in late_by_package:
                try:
                    late_by_package[dist.key] = late_files(dist.key, [index.index_url], get_page)
                except OSError as error:
                    if getattr(error, "code", None) != 404:
                        raise
                    late_by_package[dist.key] = set()
            if file_name(dist.location) in late_by_package[dist.key]:
                return
        original_add(index, dist)

    index_class.add = add


# For each module to patch: the name of its class that finds releases, and the function that patches that class. Pip has
# moved its class between versions.
PATCHES = {
    "pip.index": ("PackageFinder", patch_pip),
    "pip._internal.index": ("PackageFinder", patch_pip),
    "pip._internal.index.package_finder": ("PackageFinder", patch_pip),
    "setuptools.package_index": ("PackageIndex", patch_easy_install),
}


class CutoffImporter:
    """An import hook that patches the modules in PATCHES as they are loaded, from a folder or from a zip file."""

    def find_spec(self, name: str, path: "Any", target: "Any" = None) -> "Any":
        if name not in PATCHES:
            return None
        from importlib.machinery import ModuleSpec, PathFinder

        return PathFinder.find_spec(name, path) and ModuleSpec(name, self)  # type: ignore[arg-type]

    def create_module(self, spec: "Any") -> None:
        return None

    def exec_module(self, placeholder: "Any") -> None:
        """Imports and patches the real module, which replaces the placeholder in `sys.modules`."""
        from importlib import import_module

        name = placeholder.__name__
        # While the module is missing from PATCHES, `find_spec` leaves the module to Python's usual importers.
        class_name, patch = PATCHES.pop(name)
        try:
            del sys.modules[name]
            module = import_module(name)
        finally:
            PATCHES[name] = class_name, patch
        if hasattr(module, class_name):
            patch(getattr(module, class_name))


# Python reads a venv's .pth files twice, and the hook must be installed only once.
is_installed = any(type(finder).__name__ == "CutoffImporter" for finder in sys.meta_path)
if os.environ.get("UV_EXCLUDE_NEWER") and not is_installed:
    sys.meta_path.insert(0, CutoffImporter())
