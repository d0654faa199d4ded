"""The engines and the mocks, each started when a test first needs it. `run` says how to start these tests."""

import json
import os
import signal
import subprocess
from pathlib import Path

import pytest
from mocks import contree_service, modal_service
from support import BACKENDS, IMAGE, Site, wait_until

RIG = Path(os.environ.get("RIG", "/nonexistent"))

# A shell's background job ignores Ctrl-C, and would pass that on to all that the tests start.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def variables(tmp_path_factory):
    links = json.loads(subprocess.check_output(["ip", "-json", "link", "show", "up"]))
    assert [link["ifname"] for link in links] == ["lo"], (
        "these tests must run in an empty network: use python/tests/run"
    )
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if (
                name.startswith(
                    ("PIP_", "UV_", "DOCKER_", "MODAL_", "NEBIUS_", "CONTREE_", "XDG_", "PREBAKE_STORE")
                )
                or "proxy" in name.lower()
            ):
                patch.delenv(name)
        home = tmp_path_factory.mktemp("home")
        given = {
            "HOME": home,
            "PIP_NO_INDEX": 1,
            "PIP_FIND_LINKS": RIG / "wheels",
            "PIP_CONFIG_FILE": "/dev/null",
        }
        for name, value in given.items():
            patch.setenv(name, str(value))
        yield patch


@pytest.fixture(scope="session")
def image_archive(tmp_path_factory):
    archive = tmp_path_factory.mktemp("image") / "image.tar"
    subprocess.run(["tar", "-C", RIG / "image", "-cf", archive, "."], check=True)
    yield archive
    archive.unlink()


@pytest.fixture(scope="session")
def dockerd(variables, image_archive, tmp_path_factory):
    folder = tmp_path_factory.mktemp("docker")
    variables.setenv("DOCKER_HOST", f"unix://{folder}/socket")
    places = [f"--data-root={folder}/data", f"--exec-root={folder}/run", f"--pidfile={folder}/pid"]
    with (folder / "log").open("w") as log:
        argv = ["dockerd", "--iptables=false", *places, "-H", os.environ["DOCKER_HOST"]]
        daemon = subprocess.Popen(argv, stdout=log, stderr=log)
    wait_until(
        lambda: (
            daemon.poll() is not None
            or not subprocess.run(["docker", "version"], capture_output=True).returncode
        )
    )
    assert daemon.poll() is None, (folder / "log").read_text()
    subprocess.run(["docker", "import", image_archive, IMAGE], check=True, capture_output=True)
    subprocess.run(["docker", "network", "create", "--internal", "sealed"], check=True, capture_output=True)
    yield
    daemon.terminate()
    daemon.wait()
    subprocess.run(["rm", "-rf", folder], capture_output=True)


@pytest.fixture(scope="session")
def modal(dockerd, variables, tmp_path_factory):
    service = modal_service.Service(tmp_path_factory.mktemp("modal"), RIG / "swerex-wheels")
    variables.setenv("MODAL_SERVER_URL", service.url)
    variables.setenv("MODAL_TOKEN_ID", modal_service.TOKEN_ID)
    variables.setenv("MODAL_TOKEN_SECRET", modal_service.TOKEN_SECRET)
    variables.setenv("SSL_CERT_FILE", str(service.authority))
    return service


@pytest.fixture(scope="session")
def contree(variables, tmp_path_factory):
    service = contree_service.Service(
        tmp_path_factory.mktemp("contree"), {f"docker://{IMAGE}": RIG / "image"}
    )
    auth = {"base_url": service.url, "token": contree_service.TOKEN, "project_id": contree_service.PROJECT}
    service.config = {"auth": auth, "operation_poll_secs_min": 0.02}
    yield service
    assert service.violations == []


def environment_of(name, request):
    config = {"environment_class": name}
    if name in ("docker", "swerex_docker", "swerex_modal"):
        request.getfixturevalue("modal" if name == "swerex_modal" else "dockerd")
        config["image"] = IMAGE
    elif name == "singularity":
        config["image"] = str(RIG / "image")
    elif name == "contree":
        config |= {"image": f"docker://{IMAGE}", "contree_config": request.getfixturevalue("contree").config}
    return config


@pytest.fixture(scope="session", params=BACKENDS)
def config(request, variables):
    """The `environment` of each backend."""
    return environment_of(request.param, request)


@pytest.fixture
def configure(request, variables):
    """Gives the `environment` of a backend by its name."""
    return lambda name: environment_of(name, request)


@pytest.fixture
def site(variables, tmp_path):
    return Site(tmp_path)


@pytest.fixture(scope="session")
def demo(variables, tmp_path_factory):
    """The demo's rows, as the default backend built them."""
    site = Site(tmp_path_factory.mktemp("demo"))
    site.ok("run", "demo", "--set", "pack=false")
    return site
