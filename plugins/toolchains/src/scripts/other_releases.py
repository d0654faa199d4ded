"""Removes published releases of the task's project from a venv, since they may hold the fix that an agent must find.

usage: other_releases.py REQUEST_FILE VENV PYTHON_PREFIX PIP_BY_UV

REQUEST_FILE is JSON with the fields of `Request` in install/other_releases.rs. PIP_BY_UV is the path of pip_by_uv.py.
The script prints `uninstalled NAME` for each release that it removes. PYTHON_PREFIX, the interpreter's folder, is
read-only. For a copy of the project in there, the script prints `mask PATH`, and prebake hides PATH from sandboxes.

A "vendored copy" is a copy of the project that another package carries inside itself, as pip does with requests.
Throughout, `site` is the path of a site-packages folder.
This script runs on a task's own interpreter, so it must work on Python 3.5.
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

from venv_helpers import LIB_FOLDER, list_folder, normalize_name, read_text, site_packages, source_folders

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

BUILD_FILES = ("pyproject.toml", "setup.cfg", "setup.py")

# The folders in which packages keep their copies of other projects.
VENDOR_FOLDERS = {"_vendor", "vendor", "_vendored", "vendored", "extern", "_extern", "externals", "packages"}


def remove(path: str) -> None:
    if os.path.isdir(path) and not os.path.islink(path):
        shutil.rmtree(path)
    elif os.path.lexists(path):
        os.remove(path)


def declared_name(files: "dict[str, str]") -> str:
    """Reads the project's name from its build files without running them. Returns an empty string if it cannot."""
    pyproject = files.get("pyproject.toml", "")
    project_table = re.search(r"(?ms)^\[(?:project|tool\.poetry)\]\s*$(.*?)(?=^\[|\Z)", pyproject)
    name_line = re.search(r"""(?m)^name\s*=\s*["']([\w.-]+)""", project_table.group(1) if project_table else "")
    if name_line:
        return name_line.group(1)
    config = configparser.RawConfigParser(strict=False)
    try:
        config.read_string(files.get("setup.cfg", ""))
        return config.get("metadata", "name")
    except configparser.Error:
        return name_in_setup_py(files.get("setup.py", ""))


def name_in_setup_py(script: str) -> str:
    """Returns the `name` argument of `setup(...)` if it is a literal or a constant, or else an empty string."""
    # An Extension(...) has a name too, so the pattern skips nested calls.
    argument = re.search(r"(?s)\bsetup\((?:[^()]|\([^()]*\))*?\bname\s*=\s*([\"']?)([\w.-]+)", script)
    if not argument:
        return ""
    opening_quote, value = argument.groups()
    if opening_quote:
        return value
    constant = re.search(r"(?m)^" + re.escape(value) + r"""\s*=\s*["']([\w.-]+)["']""", script)
    return constant.group(1) if constant else ""


def distributions(site: str) -> "Iterator[tuple[str, str]]":
    """Yields the name and the metadata folder of each installed distribution."""
    for entry in list_folder(site):
        if entry.name.endswith((".dist-info", ".egg-info", ".egg-link", ".egg")):
            yield normalize_name(os.path.splitext(entry.name)[0].split("-")[0]), entry.path


def local_source(metadata_dir: str) -> str:
    """Returns the folder or file from which a distribution was installed, or an empty string."""
    from urllib.parse import unquote

    file_url = re.search(r'"url": *"file://([^"]*)"', read_text(os.path.join(metadata_dir, "direct_url.json")))
    return unquote(file_url.group(1)) if file_url else ""


def installed_names(site: str, checkout: str) -> "set[str]":
    """Returns the distribution names under which the checkout has been installed."""
    names = {name for name, metadata_dir in distributions(site) if local_source(metadata_dir).rstrip("/") == checkout}
    for folder in source_folders(checkout):
        names |= {name for name, metadata_dir in distributions(folder) if metadata_dir.endswith(".egg-info")}
    return names


def module_names(names: "set[str]", folders: "list[str]") -> "set[str]":
    """Returns the names under which the project may be imported.

    These are its distribution `names`, and the module in its top_level.txt if that file lists just one public module.
    The file is looked for in `folders`.
    """
    modules = set(names)
    for folder in folders:
        for name, metadata_dir in distributions(folder):
            top_level = read_text(os.path.join(metadata_dir, "top_level.txt")).split()
            public = [module for module in top_level if not module.startswith(("_", "test"))]
            if name in names and len(public) == 1:
                modules.add(normalize_name(public[0]))
    return modules


def recorded_paths(metadata_dir: str) -> "list[str]":
    """Returns the files of a distribution, relative to site-packages."""
    return [row[0] for row in csv.reader(read_text(os.path.join(metadata_dir, "RECORD")).splitlines()) if row]


def is_copy_of(checkout: str, metadata_dir: str) -> bool:
    """Returns whether an installed distribution has the same sources as the checkout.

    An install script may build a wheel of the checkout and install it by name. Its metadata then looks like that of a
    published release, so the files have to be compared.
    """
    site = os.path.dirname(metadata_dir)
    matches = []
    for path in recorded_paths(metadata_dir):
        # Files such as _version.py are not compared, because a build may rewrite them.
        if path.endswith(".py") and "version" not in os.path.basename(path):
            sources = filter(os.path.isfile, [os.path.join(folder, path) for folder in source_folders(checkout)])
            matches += [read_text(os.path.join(site, path)) == read_text(source) for source in sources]
    return bool(matches) and all(matches)


def uninstall(metadata_dir: str, venv: str) -> None:
    """Removes a distribution's metadata, and those of its files that are inside the venv."""
    for relative in recorded_paths(metadata_dir):
        path = os.path.normpath(os.path.join(os.path.dirname(metadata_dir), relative))
        if path.startswith(venv + "/") and os.path.isfile(path):
            os.remove(path)
            remove_bytecode(path)
            remove_empty_folders(os.path.dirname(path))
    remove(metadata_dir)
    print("uninstalled " + os.path.basename(metadata_dir))


def remove_empty_folders(folder: str) -> None:
    """Removes a folder and its parents while they are empty. Python would import an empty folder as a package."""
    while os.path.basename(folder) not in ("site-packages", "bin"):
        if any(entry.name != "__pycache__" for entry in list_folder(folder)):
            return
        remove(folder)
        folder = os.path.dirname(folder)


def bytecode_of(path: str) -> "list[str]":
    """Returns the existing .pyc files of the module at `path`."""
    folder, name = os.path.split(path)
    stem = os.path.join(folder, "__pycache__", name[: -len(".py")])
    return glob.glob(glob.escape(stem) + ".*.pyc") if name.endswith(".py") else []


def remove_bytecode(path: str) -> None:
    for file in bytecode_of(path):
        os.remove(file)


def published_releases(site: str, names: "set[str]") -> "list[str]":
    """Returns the metadata folders of the distributions with these names that came from a package index."""
    named = [metadata_dir for name, metadata_dir in distributions(site) if name in names]
    return [metadata_dir for metadata_dir in named if recorded_paths(metadata_dir) and not local_source(metadata_dir)]


def remove_stray_bytecode(site: str) -> None:
    """Removes the .pyc files of top-level modules that are gone. Uv leaves such files behind when it uninstalls."""
    for entry in list_folder(os.path.join(site, "__pycache__")):
        if not os.path.exists(os.path.join(site, entry.name.split(".")[0] + ".py")):
            remove(entry.path)


def module_of(name: str) -> str:
    """Returns the normalized module name of a file or folder with this name."""
    return normalize_name(name[: -len(".py")] if name.endswith(".py") else name)


def vendored_copies(site: str, modules: "set[str]") -> "Iterator[str]":
    """Yields each file or folder in one of the VENDOR_FOLDERS that is named like one of `modules`."""
    for folder, subfolders, files in os.walk(site):
        if os.path.basename(folder) in VENDOR_FOLDERS:
            for name in subfolders + files:
                if module_of(name) in modules and not os.path.islink(os.path.join(folder, name)):
                    yield os.path.join(folder, name)
        subfolders[:] = [name for name in subfolders if name != "__pycache__" and module_of(name) not in modules]


def replace_vendored(path: str, site: str, checkout: str) -> None:
    """Removes a vendored copy. If the project is in `site` or in `checkout`, puts a link to it in the copy's place."""
    remove(path)
    remove_bytecode(path)
    print("removed a vendored copy of the project: " + os.path.relpath(path, site))
    name = os.path.basename(path)
    if os.path.exists(os.path.join(site, name)):
        os.symlink(os.path.relpath(os.path.join(site, name), os.path.dirname(path)), path)
        return
    for folder in source_folders(checkout):
        if os.path.exists(os.path.join(folder, name)):
            os.symlink(os.path.join(folder, name), path)
            return


def replace_pip_with_uv(site: str, entry_point: str) -> None:
    """Makes `pip` run uv, by replacing pip's entry point.

    This is needed if pip had a vendored copy of the project. Pip works only with that exact copy, which this script
    has removed. But `pip install` is still needed, to reinstall the project after a patch is applied.
    """
    main_file = os.path.join(site, "pip", "_internal", "cli", "main.py")
    uv = os.environ.get("PREBAKE_UV")
    if uv and os.path.isfile(main_file):
        remove_bytecode(main_file)
        shutil.copyfile(entry_point, main_file)
        shutil.copy(uv, os.path.join(os.path.dirname(main_file), "uv"))
        print("note: `pip` in this venv now runs uv")


def copies_in_interpreter(prefix: str, modules: "set[str]") -> "Iterator[str]":
    """Yields the paths in the interpreter's folder that hold one of `modules`. This includes ensurepip's wheels."""
    site = site_packages(prefix)
    installed = [entry.path for entry in list_folder(site) if module_of(entry.name) in modules]
    for path in installed + list(vendored_copies(site, modules)):
        yield path
        yield from bytecode_of(path)
    for entry in list_folder(os.path.join(prefix, LIB_FOLDER, "ensurepip", "_bundled")):
        if zipfile.is_zipfile(entry.path) and modules & modules_in_wheel(entry.path):
            yield entry.path


def modules_in_wheel(wheel: str) -> "set[str]":
    """Returns the names of a wheel's top-level modules, and of the modules that it vendors."""
    names = set()
    with zipfile.ZipFile(wheel) as archive:
        for member in archive.namelist():
            parts = member.split("/")
            names.add(parts[0])
            names.update(parts[i + 1] for i in range(len(parts) - 1) if parts[i] in VENDOR_FOLDERS)
    return set(map(module_of, names))


def main() -> None:
    request_file, venv, python_prefix, pip_by_uv = sys.argv[1:]
    request = json.loads(read_text(request_file))
    checkout = request["checkout"]
    site = site_packages(venv)
    if checkout:
        build_files = {name: read_text(os.path.join(checkout, name)) for name in BUILD_FILES}
        names = installed_names(site, checkout)
    else:
        build_files = request["build_files"]
        names = set()
    project_name = declared_name(build_files) or request["fallback_name"]
    if project_name:
        names.add(normalize_name(project_name))
    modules = module_names(names, [site, *source_folders(checkout)])

    if request["before_install"]:
        # Keep pip, setuptools and every vendored copy, because installing the project needs them.
        for metadata_dir in published_releases(site, names - {"pip", "setuptools"}):
            uninstall(metadata_dir, venv)
        return
    for metadata_dir in published_releases(site, names):
        if not (checkout and is_copy_of(checkout, metadata_dir)):
            uninstall(metadata_dir, venv)
    remove_stray_bytecode(site)
    for path in list(vendored_copies(site, modules)):
        replace_vendored(path, site, checkout)
        if path.startswith(os.path.join(site, "pip", "")):
            replace_pip_with_uv(site, pip_by_uv)
    for path in copies_in_interpreter(python_prefix, modules):
        print("mask " + os.path.relpath(path, python_prefix))


if __name__ == "__main__":
    main()
