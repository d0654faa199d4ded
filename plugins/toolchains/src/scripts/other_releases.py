"""Removes other releases of a project from a venv, since a later one would hold the fix that an agent is to find.

usage: other_releases.py REQUEST

REQUEST is a JSON file with the fields of `Request` in other_releases.rs. This prints `uninstalled NAME` for each
release that it removes. The interpreter's folder is read-only, so for each copy in it this prints `mask PATH`.
It runs on the row's own interpreter, so it keeps to Python 3.5.
"""

import configparser
import csv
import glob
import json
import os
import re
import shutil
import sys
import zipfile

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

LIB = os.path.join("lib", "python{}.{}".format(*sys.version_info[:2]))
SOURCE_ROOTS = ("", "src", "lib")
BUILD_FILES = ("pyproject.toml", "setup.cfg", "setup.py")

# The folders in which packages keep their copies of other projects.
VENDOR_FOLDERS = {"_vendor", "vendor", "_vendored", "vendored", "extern", "_extern", "externals", "packages"}


def read(path: str) -> str:
    if not os.path.isfile(path):
        return ""
    with open(path, encoding="utf-8", errors="replace") as file:
        return file.read()


def names_in(folder: str) -> "list[str]":
    return sorted(os.listdir(folder)) if os.path.isdir(folder) else []


def normal(name: str) -> str:
    return re.sub(r"[-_.]+", "_", name).lower()


def remove(path: str) -> None:
    if os.path.isdir(path) and not os.path.islink(path):
        shutil.rmtree(path)
    elif os.path.lexists(path):
        os.remove(path)


def declared_name(files: "dict[str, str]") -> str:
    """Reads the project's name from its build files without running them. Returns an empty string if it cannot."""
    table = re.search(r"(?ms)^\[(?:project|tool\.poetry)\]\s*$(.*?)(?=^\[|\Z)", files.get("pyproject.toml", ""))
    found = re.search(r"""(?m)^name\s*=\s*["']([\w.-]+)""", table.group(1) if table else "")
    if found:
        return found.group(1)
    config = configparser.RawConfigParser(strict=False)
    try:
        config.read_string(files.get("setup.cfg", ""))
        return config.get("metadata", "name")
    except configparser.Error:
        pass
    script = files.get("setup.py", "")
    # An extension has a name too, which is why only the arguments of the call itself are searched.
    call = re.search(r"(?s)\bsetup\((?:[^()]|\([^()]*\))*?\bname\s*=\s*([\"']?)([\w.-]+)", script)
    if not call or call.group(1):
        return call.group(2) if call else ""
    constant = re.search(r"(?m)^" + re.escape(call.group(2)) + r"""\s*=\s*["']([\w.-]+)["']""", script)
    return constant.group(1) if constant else ""


def distributions(site: str) -> "Iterator[tuple[str, str]]":
    """Yields the name and the metadata folder of each installed distribution."""
    for name in names_in(site):
        if name.endswith((".dist-info", ".egg-info", ".egg-link", ".egg")):
            yield normal(os.path.splitext(name)[0].split("-")[0]), os.path.join(site, name)


def local_source(metadata: str) -> str:
    """Returns the folder or file from which a distribution was installed, or an empty string."""
    from urllib.parse import unquote

    found = re.search(r'"url": *"file://([^"]*)"', read(os.path.join(metadata, "direct_url.json")))
    return unquote(found.group(1)) if found else ""


def installed_names(site: str, checkout: str) -> "set[str]":
    """The names under which the checkout has been installed."""
    names = {name for name, metadata in distributions(site) if local_source(metadata).rstrip("/") == checkout}
    for root in SOURCE_ROOTS:
        beside = distributions(os.path.join(checkout, root))
        names |= {name for name, metadata in beside if metadata.endswith(".egg-info")}
    return names


def module_names(names: "set[str]", folders: "list[str]") -> "set[str]":
    """The names under which the project is imported, as far as its metadata in these folders tells."""
    modules = set(names)
    for folder in folders:
        for name, metadata in distributions(folder):
            top_level = read(os.path.join(metadata, "top_level.txt")).split()
            public = [module for module in top_level if not module.startswith(("_", "test"))]
            if name in names and len(public) == 1:
                modules.add(normal(public[0]))
    return modules


def recorded_paths(metadata: str) -> "list[str]":
    """The files of a distribution, relative to site-packages."""
    return [row[0] for row in csv.reader(read(os.path.join(metadata, "RECORD")).splitlines()) if row]


def is_copy_of(checkout: str, metadata: str) -> bool:
    """A script may build a wheel of the checkout and install it by name. Only its content tells it from a release."""
    site = os.path.dirname(metadata)
    matches = []
    for path in recorded_paths(metadata):
        # A build may write the version into a module.
        if path.endswith(".py") and "version" not in os.path.basename(path):
            sources = filter(os.path.isfile, [os.path.join(checkout, root, path) for root in SOURCE_ROOTS])
            matches += [read(os.path.join(site, path)) == read(source) for source in sources]
    return bool(matches) and all(matches)


def uninstall(metadata: str, venv: str) -> None:
    for relative in recorded_paths(metadata):
        path = os.path.normpath(os.path.join(os.path.dirname(metadata), relative))
        if path.startswith(venv + "/") and os.path.isfile(path):
            os.remove(path)
            remove_bytecode(path)
            prune(os.path.dirname(path))
    remove(metadata)
    print("uninstalled " + os.path.basename(metadata))


def prune(folder: str) -> None:
    """An empty folder would be imported as a namespace package."""
    while os.path.basename(folder) not in ("site-packages", "bin") and names_in(folder) in ([], ["__pycache__"]):
        remove(folder)
        folder = os.path.dirname(folder)


def bytecode_of(path: str) -> "list[str]":
    folder, name = os.path.split(path)
    stem = os.path.join(folder, "__pycache__", name[: -len(".py")])
    return glob.glob(glob.escape(stem) + ".*.pyc") if name.endswith(".py") else []


def remove_bytecode(path: str) -> None:
    for file in bytecode_of(path):
        os.remove(file)


def releases(site: str, names: "set[str]") -> "list[str]":
    """The metadata folders of the distributions with these names that came from an index."""
    named = [metadata for name, metadata in distributions(site) if name in names]
    return [metadata for metadata in named if recorded_paths(metadata) and not local_source(metadata)]


def remove_stray_bytecode(site: str) -> None:
    """Uv leaves the bytecode of a top-level module that it uninstalls."""
    for name in names_in(os.path.join(site, "__pycache__")):
        if not os.path.exists(os.path.join(site, name.split(".")[0] + ".py")):
            remove(os.path.join(site, "__pycache__", name))


def module_of(name: str) -> str:
    return normal(name[: -len(".py")] if name.endswith(".py") else name)


def vendored_copies(site: str, modules: "set[str]") -> "Iterator[str]":
    for folder, folders, files in os.walk(site):
        is_vendor = os.path.basename(folder) in VENDOR_FOLDERS
        for name in folders + files if is_vendor else []:
            if module_of(name) in modules and not os.path.islink(os.path.join(folder, name)):
                yield os.path.join(folder, name)
        folders[:] = [name for name in folders if name != "__pycache__" and module_of(name) not in modules]


def replace_vendored(path: str, site: str, checkout: str) -> None:
    """The package that had the copy gets a link to the project itself, if that can be found."""
    remove(path)
    remove_bytecode(path)
    print("removed a vendored copy of the project: " + os.path.relpath(path, site))
    name = os.path.basename(path)
    if os.path.exists(os.path.join(site, name)):
        os.symlink(os.path.relpath(os.path.join(site, name), os.path.dirname(path)), path)
        return
    for root in SOURCE_ROOTS if checkout else ():
        if os.path.exists(os.path.join(checkout, root, name)):
            os.symlink(os.path.join(checkout, root, name), path)
            return


def hand_pip_to_uv(site: str, entry_point: str) -> None:
    """Pip needs the very release that it vendors, and a patched project is installed again by `pip install`."""
    main_file = os.path.join(site, "pip", "_internal", "cli", "main.py")
    uv = os.environ.get("PREBAKE_UV")
    if uv and os.path.isfile(main_file):
        remove_bytecode(main_file)
        shutil.copyfile(entry_point, main_file)
        shutil.copy(uv, os.path.join(os.path.dirname(main_file), "uv"))
        print("note: `pip` in this venv now runs uv")


def copies_in_interpreter(prefix: str, modules: "set[str]") -> "Iterator[str]":
    site = os.path.join(prefix, LIB, "site-packages")
    installed = [os.path.join(site, name) for name in names_in(site) if module_of(name) in modules]
    for path in installed + list(vendored_copies(site, modules)):
        yield path
        yield from bytecode_of(path)
    bundled = os.path.join(prefix, LIB, "ensurepip", "_bundled")
    for wheel in filter(zipfile.is_zipfile, [os.path.join(bundled, name) for name in names_in(bundled)]):
        with zipfile.ZipFile(wheel) as archive:
            paths = [member.split("/") for member in archive.namelist()]
        tops = {parts[0] for parts in paths}
        vendored = {parts[i + 1] for parts in paths for i in range(len(parts) - 1) if parts[i] in VENDOR_FOLDERS}
        if any(module_of(name) in modules for name in tops | vendored):
            yield wheel


def main() -> None:
    request = json.loads(read(sys.argv[1]))
    venv, checkout, prefix = request["venv"], request["checkout"], request["python"]
    site = os.path.join(venv, LIB, "site-packages")
    files = {name: read(os.path.join(checkout, name)) for name in BUILD_FILES} if checkout else request["files"]
    names = installed_names(site, checkout) if checkout else set()
    names |= {normal(name) for name in [declared_name(files) or request["name"]] if name}
    roots = [os.path.join(checkout, root) for root in SOURCE_ROOTS if checkout]
    modules = module_names(names, [site, *roots])

    if request["before_install"]:
        # The install still needs these two, and every vendored copy.
        for metadata in releases(site, names - {"pip", "setuptools"}):
            uninstall(metadata, venv)
        return
    for metadata in releases(site, names):
        if not (checkout and is_copy_of(checkout, metadata)):
            uninstall(metadata, venv)
    remove_stray_bytecode(site)
    for path in list(vendored_copies(site, modules)):
        replace_vendored(path, site, checkout)
        if path.startswith(os.path.join(site, "pip", "")):
            hand_pip_to_uv(site, request["pip_by_uv"])
    for path in copies_in_interpreter(prefix, modules):
        print("mask " + os.path.relpath(path, prefix))


if __name__ == "__main__":
    main()
