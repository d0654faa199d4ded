"""Lists the packages of a venv as `pip freeze` would, with `pin ` in front of each line.

usage: freeze.py VENV CHECKOUT

The `pin ` prefix lets the caller tell these lines from other output.

CHECKOUT is the folder with the project's source, or an empty string. If a folder is given, the list leaves out the
project itself, and the packages that were installed before the current build step.
This script runs on a task's own interpreter, so it must work on Python 3.5.
"""

import json
import os
import re
import sys

from venv_helpers import MIN_NEW_MTIME, list_folder, normalize_name, read_text, site_packages, source_folders


def metadata_field(metadata: str, name: str) -> str:
    match = re.search(r"^" + name + r": *(\S+)", metadata, re.MULTILINE)
    return match.group(1) if match else ""


def specifier(metadata_dir: str, version: str) -> str:
    """Returns `==VERSION` or ` @ URL` for a package, or an empty string if the package came from a local path."""
    direct_url = read_text(os.path.join(metadata_dir, "direct_url.json"))
    if not direct_url:
        return "==" + version
    origin = json.loads(direct_url)
    # The URL may hold credentials.
    url = re.sub(r"//[^/]*@", "//", origin["url"])
    if "vcs_info" in origin:
        url = "{vcs}+{url}@{commit_id}".format_map(dict(origin["vcs_info"], url=url))
    if "subdirectory" in origin:
        url += "#subdirectory=" + origin["subdirectory"]
    return "" if url.startswith("file:") else " @ " + url


def project_names(checkout: str) -> "set[str]":
    """Returns the names in the .egg-info folders that building the project left in its checkout."""
    names = [entry.name for folder in source_folders(checkout) for entry in list_folder(folder)]
    return {normalize_name(name[: -len(".egg-info")]) for name in names if name.endswith(".egg-info")}


def main() -> None:
    venv, checkout = sys.argv[1:]
    excluded_names = project_names(checkout)
    pins = set()
    for entry in list_folder(site_packages(venv)):
        if not entry.name.endswith((".dist-info", ".egg-info", ".egg")):
            continue
        # An old .egg-info may be the metadata file itself, and not a folder.
        candidates = [os.path.join(entry.path, name) for name in ("METADATA", "PKG-INFO", "EGG-INFO/PKG-INFO")]
        metadata_file = next(filter(os.path.isfile, [*candidates, entry.path]), None)
        # The files of earlier build steps have a modification time before MIN_NEW_MTIME.
        if metadata_file is None or (checkout and os.stat(metadata_file).st_mtime < MIN_NEW_MTIME):
            continue
        metadata = read_text(metadata_file)
        name = normalize_name(metadata_field(metadata, "Name"))
        version_or_url = specifier(entry.path, metadata_field(metadata, "Version"))
        if name and version_or_url and name not in excluded_names:
            pins.add(name + version_or_url)
    for pin in sorted(pins):
        print("pin " + pin)


if __name__ == "__main__":
    main()
