"""Prints a pin for each package of a venv, less the project itself.

usage: freeze.py VENV CHECKOUT

With a CHECKOUT, which may be empty, only the packages that this step installed count.
This runs on the row's own interpreter, so it keeps to Python 3.5.
"""

import json
import os
import re
import sys

# Stored files have a time before this.
STORED = 1577836800 + 86400


def names(folder: str) -> "list[str]":
    return os.listdir(folder) if os.path.isdir(folder) else []


def read(path: str) -> str:
    with open(path, encoding="utf-8", errors="replace") as file:
        return file.read()


def normal(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()


def field(metadata: str, name: str) -> str:
    found = re.search(r"^" + name + r": *(\S+)", metadata, re.MULTILINE)
    return found.group(1) if found else ""


def source(folder: str, version: str) -> str:
    """What follows the name in the pin. It is empty for what came from a local folder."""
    record = os.path.join(folder, "direct_url.json")
    if not os.path.isfile(record):
        return "==" + version
    origin = json.loads(read(record))
    url = re.sub(r"//[^/]*@", "//", origin["url"])
    if "vcs_info" in origin:
        url = "{vcs}+{0}@{commit_id}".format(url, **origin["vcs_info"])
    if "subdirectory" in origin:
        url += "#subdirectory=" + origin["subdirectory"]
    return "" if url.startswith("file:") else " @ " + url


def main() -> None:
    venv, checkout = sys.argv[1:]
    site = os.path.join(venv, "lib", "python{}.{}".format(*sys.version_info[:2]), "site-packages")
    beside = [name for root in ("", "src", "lib") if checkout for name in names(os.path.join(checkout, root))]
    own = {normal(name[: -len(".egg-info")]) for name in beside if name.endswith(".egg-info")}
    pins = set()
    for folder in (os.path.join(site, name) for name in names(site)):
        if not folder.endswith((".dist-info", ".egg-info", ".egg")):
            continue
        places = [os.path.join(folder, name) for name in ("METADATA", "PKG-INFO", "EGG-INFO/PKG-INFO")]
        path = next(filter(os.path.isfile, [*places, folder]), None)
        if path is None or (checkout and os.stat(path).st_mtime < STORED):
            continue
        metadata = read(path)
        name, rest = normal(field(metadata, "Name")), source(folder, field(metadata, "Version"))
        if name and rest and name not in own:
            pins.add(name + rest)
    for pin in sorted(pins):
        print("pin " + pin)


if __name__ == "__main__":
    main()
