"""Makes pip and easy_install keep to the cut-off date in UV_EXCLUDE_NEWER, as uv does.

During an install, a path file in the venv runs this as each Python starts. It therefore also reaches the pip that
fills an isolated build environment, and one that a Makefile calls. Like uv, it passes over each file of an index that
was uploaded later or has no upload time. The `name==version` words in PREBAKE_LOCKED are exempt.
This runs on the row's own interpreter, so it keeps to Python 3.5. It imports little until an installer is loaded.
"""

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

# Only the JSON form of an index page is sure to have upload times. Pip must not cache it in place of the HTML form.
HEADERS = {
    "Accept": "application/vnd.pypi.simple.v1+json, text/html;q=0.1",
    "Cache-Control": "no-cache, no-store",
}


def normal(name: str) -> str:
    import re

    return re.sub(r"[-_.]+", "-", name).lower()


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

    class Links(HTMLParser):
        def handle_starttag(self, tag: str, attrs: "list[tuple[str, str | None]]") -> None:
            values = dict(attrs)
            if tag == "a":
                times[file_name(values.get("href") or "")] = values.get("data-upload-time") or ""

    Links().feed(page)
    return times


def late_files(name: str, indexes: "list[str]", get: "Callable[[str], str]") -> "set[str]":
    """`get` returns the text of a page, or an empty string if the index does not have it."""
    cutoff = os.environ["UV_EXCLUDE_NEWER"].rstrip("Z")
    late = set()
    for index in indexes:
        times = upload_times(get("{}/{}/".format(index.rstrip("/"), normal(name))))
        if times and not any(times.values()):
            sys.stderr.write("warning: an index has no upload times for {}, which `cutoff` needs\n".format(name))
        late |= {file for file, time in times.items() if not time or time[: len(cutoff)] > cutoff}
    return late


def is_locked(name: str, version: object) -> bool:
    return "{}=={}".format(normal(name), version) in os.environ.get("PREBAKE_LOCKED", "").split()


def patch_pip(finder_class: "Any") -> None:
    find_all = finder_class.find_all_candidates

    def find_all_candidates(finder: "Any", name: str) -> "list[Any]":
        session = getattr(finder, "session", None) or finder._link_collector.session

        def get(url: str) -> str:
            response = session.get(url + "index.html" * url.startswith("file:"), headers=HEADERS)
            if response.status_code in (401, 403, 404):
                return ""
            response.raise_for_status()
            return str(response.text)

        def is_allowed(candidate: "Any") -> bool:
            link = getattr(candidate, "link", None) or candidate.location
            return file_name(link.url) not in late or is_locked(name, candidate.version)

        candidates = find_all(finder, name)
        late = late_files(name, finder.index_urls, get) if candidates else set()
        return list(filter(is_allowed, candidates))

    finder_class.find_all_candidates = find_all_candidates


def patch_easy_install(index_class: "Any") -> None:
    from urllib.request import Request, urlopen

    add_any = index_class.add
    late = {}

    def get(url: str) -> str:
        with urlopen(Request(url, headers=HEADERS), timeout=60) as response:
            return str(response.read().decode("utf-8", "replace"))

    def add(index: "Any", found: "Any") -> None:
        if (found.location or "").startswith("http"):
            if found.key not in late:
                try:
                    late[found.key] = late_files(found.key, [index.index_url], get)
                except OSError as error:
                    if getattr(error, "code", None) != 404:
                        raise
                    late[found.key] = set()
            if file_name(found.location) in late[found.key]:
                return
        add_any(index, found)

    index_class.add = add


# The class that finds releases, by the module that has it in one version or another.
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
        """The real module replaces the placeholder in `sys.modules`, and is what the import returns."""
        from importlib import import_module

        name = placeholder.__name__
        class_name, patch = PATCHES.pop(name)
        try:
            del sys.modules[name]
            module = import_module(name)
        finally:
            PATCHES[name] = class_name, patch
        if hasattr(module, class_name):
            patch(getattr(module, class_name))


# Python reads a venv's path files twice.
is_installed = any(type(finder).__name__ == "CutoffImporter" for finder in sys.meta_path)
if os.environ.get("UV_EXCLUDE_NEWER") and not is_installed:
    sys.meta_path.insert(0, CutoffImporter())
