#!/usr/bin/env python3
"""Times one command through the Python package, beside `subprocess.run` and mini-swe-agent's docker class.

It needs cargo, root, `dockerd` and `ip`, and a Python that has mini-swe-agent.
"""

from __future__ import annotations

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

import docker_rig
from run import BINARY, HERE, call, faster, medians, medians_apart, within

sys.path.insert(0, str(HERE.parent / "python"))
import prebake  # noqa: E402

ROW = "demo__stockroom-1"
ACTION = {"command": "echo hello"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, metavar="WORK")
    work = parser.parse_args().work.resolve()
    site = work / "site"
    shutil.rmtree(site, ignore_errors=True)
    site.mkdir(parents=True)
    os.environ.setdefault("PREBAKE_DOWNLOADS", str(work / "downloads"))
    os.environ.update(PREBAKE_STORE=str(site / "store"), PREBAKE_EXECUTABLE=str(BINARY))
    os.environ.update(MSWEA_SILENT_STARTUP="1", MSWEA_GLOBAL_CONFIG_DIR=str(site / "mini"))
    from minisweagent.environments.docker import DockerEnvironment

    call("cargo", "build", "--release", "--locked", cwd=HERE.parent)
    call(BINARY, "run", "demo", "--set=pack=false", cwd=site)

    print("| Measure | prebake | Compared with | Ratio | Target |\n|---|---|---|---|---|")
    with prebake.open(ROW, output_dir=site / "output") as sandbox:

        def ours() -> None:
            assert sandbox.execute(ACTION)["output"] == "hello\n"

        def on_the_host() -> None:
            assert subprocess.run(["bash", "-c", ACTION["command"]], capture_output=True).stdout == b"hello\n"

        mine, theirs = medians(1000, ours, on_the_host)
        within("A command from Python", mine, "`subprocess.run`", theirs, 3)

        with docker_rig.daemon(site / "docker") as docker:
            docker_rig.make_image(docker, {}, site / "image.tar")
            os.environ["DOCKER_HOST"] = docker[-1]
            arguments = ["--rm", "--pull=never", "--network=none", "--stop-timeout=0"]
            container = DockerEnvironment(image=docker_rig.IMAGE, run_args=arguments)

            def in_docker() -> None:
                assert container.execute(ACTION)["output"] == "hello\n"

            mine, theirs = medians_apart(200, ours, in_docker)
            faster("A command from Python", mine, "mini-swe-agent's docker class", theirs, 20)
    shutil.rmtree(site)


if __name__ == "__main__":
    main()
