#!/usr/bin/env python3
"""Measures root file systems: a sandbox's start, and 20 images beside real Docker and Apptainer.

It needs root, cargo, and on the PATH `mmdebstrap`, `skopeo`, `docker-registry`, `dockerd` and `apptainer`.
WORK keeps the layers and the downloads for the next time. docs/measurements.md has the method.
"""

from __future__ import annotations

import argparse
import functools
import json
import os
import shutil
import statistics
import subprocess
import sys
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import docker_rig
from run import BINARY, HERE, call, launch, medians, seconds, show, size, within

RELEASES = [f"4.2.{number}" for number in range(1, 21)]
REGISTRY = "127.0.0.1:5000"
ROW = "demo__stockroom-1"

#: An image with more layers is merged into one, so this many give the slowest start.
MOST_MOUNTED_LAYERS = 16

ONLY_THE_IMAGE = {
    "schema": 1,
    "dataset": {"source": "rows.json", "id": "id"},
    "steps": {"fetch-image": {"with": {"image": "${{ row.image }}"}}},
}


def make_layers(layers: Path) -> None:
    """Writes a Debian base, and for each release of Django a layer with that release at /app."""
    if layers.exists():
        return
    folder = layers.with_suffix(".part")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    call("mmdebstrap", "--quiet", "--variant=apt", "--include=git,patch", "bookworm", folder / "base.tar")
    for release in RELEASES:
        call(sys.executable, "-m", "pip", "download", "--no-deps", "--dest", folder, f"django=={release}")
        wheel = next(folder.glob("*.whl"))
        with zipfile.ZipFile(wheel) as archive:
            archive.extractall(folder / "app")
        call("tar", "-C", folder, "-cf", folder / f"{release}.tar", "app")
        wheel.unlink()
        shutil.rmtree(folder / "app")
    folder.rename(layers)


def copy_image(layers: list[Path], destination: str) -> None:
    source = "tarball:" + ":".join(map(str, layers))
    call("skopeo", "--insecure-policy", "copy", "--dest-tls-verify=false", source, destination)


def measure_start(layers: Path, site: Path) -> None:
    large_layers = [layers / "base.tar"]
    for release in RELEASES[: MOST_MOUNTED_LAYERS - 1]:
        call("tar", "-C", site, "-xf", layers / f"{release}.tar")
        large_layers.append(site / f"{release}.tar")
        call("tar", "-C", site, "-cf", large_layers[-1], f"--transform=s,^app,app/{release},", "app")
        shutil.rmtree(site / "app")
    copy_image(large_layers, f"oci:{site}/large-image")
    roots = {"host": "", "small": layers / "base.tar", "large": site / "large-image"}
    starts = []
    for name, root in roots.items():
        options = [f"--set=rootfs={root}", "--set=locales=[]", "--set=pack=false", f"--output-dir={name}"]
        call(BINARY, "run", "demo", f"--filter={ROW}", *options, cwd=site)
        starts.append(launch(BINARY, "exec", ROW, f"--output-dir={name}", "--", "true", cwd=site))
    os.sync()
    host, small, large = medians(200, *starts)
    print("| Measure | prebake | Compared with | Ratio | Target |\n|---|---|---|---|---|")
    for image, time_taken in [(large_layers[:1], small), (large_layers, large)]:
        megabytes = sum(layer.stat().st_size for layer in image) / 1e6
        measure = f"`exec ID -- true` on {megabytes:.0f} MB in {len(image)} layer{'s' * (len(image) > 1)}"
        within(measure, time_taken, "no `rootfs`", host, 1.5)


@contextmanager
def registry(site: Path) -> Iterator[None]:
    storage = {"filesystem": {"rootdirectory": str(site / "registry")}}
    config = site / "registry.json"
    config.write_text(json.dumps({"version": 0.1, "storage": storage, "http": {"addr": REGISTRY}}))
    with subprocess.Popen(
        ["docker-registry", "serve", config], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as server:
        time.sleep(1)
        try:
            yield
        finally:
            server.terminate()


def measure_images(layers: Path, site: Path) -> None:
    """This must run in a network namespace with no route out."""
    call("ip", "link", "set", "lo", "up")
    os.environ["APPTAINER_CACHEDIR"] = str(site / "apptainer-cache")
    (site / "sif").mkdir()
    (site / "images.yaml").write_text(json.dumps(ONLY_THE_IMAGE))
    with registry(site), docker_rig.daemon(site / "docker", own_network=False) as docker:

        def with_prebake(release: str, image: str) -> None:
            (site / "rows.json").write_text(json.dumps([{"id": release, "image": image}]))
            call(BINARY, "run", "images.yaml", cwd=site)
            call(BINARY, "exec", release, "--", "ls", "/app/django", cwd=site)

        def with_docker(_release: str, image: str) -> None:
            call(*docker, "run", "--rm", "--network=none", image, "ls", "/app/django")

        def with_apptainer(release: str, image: str) -> None:
            call("apptainer", "pull", "--no-https", site / f"sif/{release}.sif", f"docker://{image}")
            call("apptainer", "exec", "--userns", site / f"sif/{release}.sif", "ls", "/app/django")

        tools: dict[str, tuple[Callable[[str, str], None], Path]] = {
            "prebake": (with_prebake, site / "store"),
            "Docker": (with_docker, site / "docker/data"),
            "Apptainer": (with_apptainer, site / "sif"),
        }
        times: dict[str, list[float]] = {name: [] for name in tools}
        for release in RELEASES:
            image = f"{REGISTRY}/app:{release}"
            copy_image([layers / "base.tar", layers / f"{release}.tar"], f"docker://{image}")
            for name, (start, _) in tools.items():
                os.sync()
                times[name].append(seconds(functools.partial(start, release, image)))
        print("\n| From image to first command | The first image | Each later one | All 20 | Disk |")
        print("|---|---|---|---|---|")
        for name, (_, folder) in tools.items():
            first, *later = times[name]
            figures = [show(first), show(statistics.median(later)), show(sum(times[name]))]
            print(f"| {name} | {' | '.join(figures)} | {size(folder) / 1e6:.0f} MB |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, metavar="WORK")
    parser.add_argument("--inside-namespace", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    work = args.work.resolve()
    site = work / ("pulls" if args.inside_namespace else "starts")
    shutil.rmtree(site, ignore_errors=True)
    site.mkdir(parents=True)
    os.environ.update(PREBAKE_STORE=str(site / "store"), PREBAKE_DOWNLOADS=str(work / "downloads"))
    if args.inside_namespace:
        measure_images(work / "layers", site)
    else:
        call("cargo", "build", "--release", "--locked", cwd=HERE.parent)
        make_layers(work / "layers")
        measure_start(work / "layers", site)
        launch("unshare", "--net", sys.executable, __file__, work, "--inside-namespace")()
    shutil.rmtree(site)


if __name__ == "__main__":
    main()
