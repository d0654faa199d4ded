"""A real Docker daemon of our own, in a network namespace with no route out. It needs root."""

from __future__ import annotations

import re
import shutil
import subprocess
import tarfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

IMAGE = "localhost/task:1"


@contextmanager
def daemon(folder: Path, *, own_network: bool = True) -> Iterator[list[str]]:
    """Yields the start of a `docker` command line that talks to it.

    Without `own_network` it shares the caller's network, which must have no route out.
    """
    folder.mkdir()
    socket = f"unix://{folder}/socket"
    options = [f"--data-root={folder}/data", f"--exec-root={folder}/run", f"--pidfile={folder}/pid"]
    start = 'ip link set lo up && exec dockerd --iptables=false --bridge=none "$@"'
    docker = [shutil.which("docker") or "docker", "-H", socket]
    with (folder / "log").open("w") as log:
        namespaces = ["--net", "--mount"] if own_network else ["--mount"]
        argv = ["unshare", *namespaces, "sh", "-c", start, "sh", *options, "-H", socket]
        process = subprocess.Popen(argv, stdout=log, stderr=log)
    try:
        while subprocess.run([*docker, "version"], capture_output=True, check=False).returncode:
            if process.poll() is not None:
                raise SystemExit(f"dockerd did not start:\n{(folder / 'log').read_text()[-2000:]}")
            time.sleep(0.2)
        yield docker
    finally:
        process.terminate()
        process.wait()


def make_image(docker: list[str], folders: dict[str, Path], scratch: Path) -> None:
    """An image of these folders, by their path in it, and of the host's bash, `true` and `sleep`."""
    programs = [shutil.which(name) or name for name in ("bash", "true", "sleep")]
    libraries = re.findall(r"(/\S+) \(0x", subprocess.check_output(["ldd", *programs], text=True))
    with tarfile.open(scratch, "w") as tar:
        for path in {*programs, *libraries}:
            tar.add(Path(path).resolve(), path)
        for name, folder in folders.items():
            tar.add(folder, name)
    subprocess.run([*docker, "import", scratch, IMAGE], check=True, capture_output=True)
    scratch.unlink()
