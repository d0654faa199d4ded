"""What is particular to one backend."""

import json
import os
import pty
import subprocess
import zipfile
from contextlib import contextmanager

import pytest
from conftest import RIG
from contree_sdk import ContreeSync
from contree_sdk.auth import IAMAuth
from contree_sdk.config import ContreeConfig
from mocks import contree_service, modal_service
from support import ID, IMAGE, processes_with, sh, wait_until

import prebake


def test_podman_serves_as_docker(variables, image_archive, demo, tmp_path, monkeypatch):
    engine = 'runtime="runc"\ncgroup_manager="cgroupfs"\nevents_logger="file"'
    (tmp_path / "containers.conf").write_text(
        f'[containers]\ndefault_ulimits=[]\n[engine]\n{engine}\ntmp_dir="{tmp_path}/t"'
    )
    (tmp_path / "storage.conf").write_text(
        f'[storage]\ndriver="overlay"\ngraphroot="{tmp_path}/g"\nrunroot="/run/prebake-test"'
    )
    subprocess.run(["mount", "--mkdir", "-t", "tmpfs", "tmpfs", "/run/prebake-test"], check=True)
    monkeypatch.setenv("CONTAINERS_CONF", str(tmp_path / "containers.conf"))
    monkeypatch.setenv("CONTAINERS_STORAGE_CONF", str(tmp_path / "storage.conf"))
    monkeypatch.setenv("MSWEA_DOCKER_EXECUTABLE", "podman")
    subprocess.run(["podman", "import", image_archive, IMAGE], check=True, capture_output=True)
    with prebake.open(
        ID, output_dir=demo.output, environment={"environment_class": "docker", "image": IMAGE}
    ) as sandbox:
        assert "2 passed" in sh(sandbox, "test -e /run/.containerenv && pytest -q")
        # Under SELinux, a container with a label could not read the mounted interpreter.
        [facts] = json.loads(subprocess.check_output(["podman", "container", "inspect", "--latest"]))
        assert facts["HostConfig"]["SecurityOpt"] == ["label=disable"]
    assert subprocess.check_output(["podman", "ps", "-aq"]) == b""


@pytest.mark.parametrize("name", ["docker", "singularity", "bubblewrap"])
def test_a_missing_tool_says_how_to_install_it(name, configure, monkeypatch):
    config = configure(name)
    monkeypatch.setenv(f"MSWEA_{name.upper()}_EXECUTABLE", "absent")
    with pytest.raises(prebake.Error, match="`absent` was not found\nInstall"):
        prebake.get_environment(config)
    program = {"bubblewrap": "bwrap"}.get(name, name)
    prebake.get_environment({**config, "executable": program}).close()


@pytest.mark.parametrize("name", ["docker", "singularity", "bubblewrap"])
def test_a_shell_has_a_terminal_and_a_command_has_input(name, configure, site):
    given = ["--environment", site.write("mini.yaml", {"environment": configure(name)})]
    ran = site.run("exec", *given, "--", "sh", "-c", "tr a b; echo apart >&2", input="aaa")
    assert (ran.stdout, ran.stderr) == ("bbb", "apart\n")
    outer, inner = pty.openpty()
    shell = site.start("shell", *given, stdin=inner, stdout=inner, stderr=inner)
    seen = b""
    while f"({name})".encode() not in seen:
        seen += os.read(outer, 4096)
    os.write(outer, b"sleep 73001\n")
    wait_until(lambda: processes_with("73001"))
    os.write(outer, b"\x03")
    wait_until(lambda: not processes_with("73001"))
    os.write(outer, b"exit 7\n")
    assert shell.wait() == 7


@pytest.mark.parametrize("name", ["docker", "swerex_docker"])
def test_a_container_that_is_gone_is_no_failed_command(name, configure):
    with prebake.get_environment({**configure(name), "container_timeout": 6}) as sandbox:
        result = sandbox.execute("sleep 100")
        assert (result["returncode"], result["extra"]["exception_type"]) == (-1, "BackendError")
        assert f"the {name} sandbox is broken" in sandbox.execute("true")["exception_info"]


def test_docker_gets_the_default_limits_unless_it_is_told_otherwise(configure, tmp_path):
    def limits(**keys):
        with prebake.get_environment({**configure("docker"), **keys}) as sandbox:
            assert sandbox.warnings == []
            name = subprocess.check_output(["docker", "ps", "-ql"], text=True).strip()
            [facts] = json.loads(subprocess.check_output(["docker", "inspect", name]))
            return facts["HostConfig"]["Memory"], facts["HostConfig"]["PidsLimit"]

    memory, processes = limits()
    assert memory > 1 << 30 and processes > 100
    assert limits(run_args=["--rm", "-m", "1g"], limits={"processes": "unlimited"}) == (1 << 30, None)

    # This engine has no control groups to hold a limit with.
    refusing = tmp_path / "docker"
    refusing.write_text(
        '#!/bin/sh\ncase "$*" in *--memory=*) echo "Error: no cgroup" >&2; exit 125; esac\nexec docker "$@"\n'
    )
    refusing.chmod(0o755)
    assert limits(executable=str(refusing)) == (0, None)


def test_singularity_builds_an_image_once(configure, tmp_path, monkeypatch):
    configure("docker")
    subprocess.run(["docker", "save", "-o", tmp_path / "image.tar", IMAGE], check=True)
    monkeypatch.setenv("PREBAKE_DOWNLOADS", str(tmp_path))
    for _ in range(2):
        with prebake.get_environment(
            {"environment_class": "singularity", "image": f"docker-archive:{tmp_path}/image.tar"}
        ) as sandbox:
            sh(sandbox, "test -e /root/.bashrc && mkdir /changed")
        (tmp_path / "image.tar").unlink(missing_ok=True)


@contextmanager
def network_file_system(folder):
    """Mounts a FUSE file system at `folder`. Singularity treats it as it treats NFS."""
    source = folder.with_name(f"{folder.name}-source")
    for path in (folder, source):
        path.mkdir()
    subprocess.run(["bindfs", source, folder], check=True)
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def test_singularity_writes_to_a_local_disk_if_the_store_is_on_a_network(configure, site, monkeypatch):
    local = site.path / "local"
    local.mkdir()
    monkeypatch.setenv("TMPDIR", str(local))
    given = ["--environment", site.write("mini.yaml", {"environment": configure("singularity")})]
    with network_file_system(site.path / "store"):
        script = "mkdir -p /changed/closed && chmod 0 /changed && echo written && cat"
        command = site.start("exec", *given, "--", "sh", "-c", script)
        said = command.stdout.readline()
        changed = list(local.glob("prebake-*/overlay/upper/changed"))
        errors = command.communicate("")[1]
    assert (said, len(changed)) == ("written\n", 1), errors
    assert list(local.iterdir()) == []


def test_singularity_builds_one_file_on_a_network_file_system(variables, tmp_path, monkeypatch):
    # Compressing an image is slow, so this one has only the tools that a command needs.
    tools = "sh cat chmod date env grep head kill mkdir mkfifo rm setsid sleep tail tee timeout wc".split()
    copy = """mkdir -p root/usr/bin root/var/tmp root/tmp root/root root/etc; ln -s usr/bin root/bin
        for tool; do cp -Ln --parents /usr/bin/$tool $(ldd /usr/bin/$tool | grep -o '/[^ ]*') root; done"""
    subprocess.run(["sh", "-c", copy, "sh", *tools], cwd=tmp_path, check=True)
    (tmp_path / "image.def").write_text(f"Bootstrap: localimage\nFrom: {tmp_path}/root\n")
    config = {
        "environment_class": "singularity",
        "image": f"{tmp_path}/image.def",
        "interpreter": ["sh", "-c"],
    }
    with network_file_system(tmp_path / "downloads") as downloads:
        monkeypatch.setenv("PREBAKE_DOWNLOADS", str(downloads))
        with prebake.get_environment(config) as sandbox:
            sh(sandbox, "mkdir /changed")
        assert sorted(path.suffix for path in (downloads / "images").iterdir()) == [".lock", ".sif"]


def test_swerex_listens_on_the_loopback_and_shows_no_token(configure):
    with prebake.get_environment(configure("swerex_docker")) as sandbox:
        name = subprocess.check_output(["docker", "ps", "-ql"], text=True).strip()
        [facts] = json.loads(subprocess.check_output(["docker", "inspect", name]))
        assert [port["HostIp"] for port in facts["NetworkSettings"]["Ports"]["8000/tcp"]] == ["127.0.0.1"]
        [token] = [text.split("=")[1] for text in facts["Config"]["Env"] if text.startswith("PREBAKE_TOKEN")]
        assert token not in subprocess.check_output(["ps", "-eww", "-o", "args"], text=True) + sh(
            sandbox, "env"
        )
        # This outlasts one request.
        assert sh(sandbox, "sleep 11; echo done") == "done"


def test_swerex_says_why_it_does_not_start(configure):
    config = {
        **configure("swerex_docker"),
        "deployment_extra_kwargs": {"docker_args": ["--tmpfs", "/usr/local"]},
    }
    with pytest.raises(prebake.Error, match="SWE-ReX does not start in .* must have either"):
        prebake.get_environment(config)


def test_modal_gets_the_keys_and_a_refusal_is_an_error(configure, modal, monkeypatch):
    config = {**configure("swerex_modal"), "deployment_timeout": 120.0, "modal_sandbox_kwargs": {"cpu": 0.5}}
    prebake.get_environment(config).close()
    assert (modal.definitions[-1].timeout_secs, modal.definitions[-1].resources.milli_cpu) == (120, 500)
    monkeypatch.setenv("MODAL_TOKEN_SECRET", f"{modal_service.TOKEN_SECRET}-old")
    with pytest.raises(
        prebake.Error, match="cannot start a Modal sandbox: AuthError: the token is not valid"
    ):
        prebake.get_environment(config)


def image_without_swerex(tag, folder, has_pip):
    """Builds an ordinary image with Python."""
    lines = [
        f"FROM {IMAGE}",
        "RUN rm -r /usr/local/bin/swerex-remote /usr/local/lib/python3.11/dist-packages",
    ]
    if has_pip:
        zipfile.ZipFile(next((RIG / "wheels").glob("pip-*.whl"))).extractall(folder / "pip")
        lines.append("COPY pip /usr/local/lib/python3.11/dist-packages")
    (folder / "Dockerfile").write_text("\n".join(lines))
    build = ["docker", "build", "--network=none", "--tag", tag, folder]
    subprocess.run(build, check=True, capture_output=True, env={**os.environ, "DOCKER_BUILDKIT": "0"})
    return tag


def test_modal_opens_a_row_offline_on_an_image_without_swerex(configure, modal, demo, tmp_path):
    # The mock has no mirror for apt.
    config = {**configure("swerex_modal"), "install_pipx": False}
    config["image"] = image_without_swerex("images.test/pip:1", tmp_path, True)
    with prebake.open(ID, output_dir=demo.output, environment=config) as sandbox:
        assert modal.definitions[-1].HasField("outbound_policy")
        # The command outlasts one request, and the connection of the first poll is lost.
        modal.cuts.append(b"until [ -s exit-code ]")
        assert "2 passed" in sh(sandbox, "sleep 10.5; pytest -q", timeout=200)
        assert modal.cuts == []


def test_modal_says_what_an_image_needs(configure, tmp_path):
    config = {**configure("swerex_modal"), "install_pipx": False}
    config["image"] = image_without_swerex("images.test/no-pip:1", tmp_path, False)
    with pytest.raises(prebake.Error, match="Modal cannot build the image.* either SWE-ReX, or Python"):
        prebake.get_environment(config)


def test_contrees_own_sdk_accepts_the_mock(contree):
    client = ContreeSync(config=ContreeConfig(auth=IAMAuth(**contree.config["auth"])))
    session = client.images.oci(f"docker://{IMAGE}", tag="by-the-sdk").session()
    session.run(shell="cat > /note", stdin="kept", disposable=False).wait()
    session.run(shell="cat /note; exit 3", disposable=False).wait()
    assert (session.stdout, session.exit_code, session.read("/note")) == ("kept", 3, b"kept")
    assert contree.violations == []
    assert contree_service.violations(
        contree_service.described("post", "/instances")["requestBody"], {"command": 1}
    )


def test_contree_goes_on_after_a_fault_and_a_flat_config_is_heeded(configure, contree):
    with prebake.get_environment(
        {**configure("contree"), "contree_config": contree.config["auth"]}
    ) as sandbox:
        contree.refusals += [429, 429]
        sh(sandbox, "touch /kept")
        contree.refusals.append(500)
        assert (
            sandbox.execute("true")["exception_info"]
            == "the contree sandbox is broken: ConTree answered 500: not now"
        )
        sh(sandbox, "test -e /kept")


def test_contree_outlasts_an_outage_and_waits_for_its_quota_until_the_deadline(configure, contree):
    def open_with(**keys):
        config = {**contree.config, "operation_poll_secs_max": 0.02, **keys}
        return prebake.get_environment({**configure("contree"), "contree_config": config})

    with open_with() as sandbox:
        contree.refusals += [429] * 20
        contree.poll_refusals += [503] * 10
        contree.download_refusals += [429, 502]
        assert len(sh(sandbox, "head -c 1500000 /dev/zero | tr '\\0' a")) == 1500000
        assert contree.refusals == contree.poll_refusals == contree.download_refusals == []

    with open_with(operation_run_timeout=1) as sandbox:
        contree.refusals += [429] * 10_000
        result = sandbox.execute("true")
        contree.refusals.clear()
        assert result["exception_info"] == "the contree sandbox is broken: ConTree answered 429: not now"


def test_no_secret_is_saved_and_a_row_opens_all_the_same(configure, contree, site):
    config = {
        **configure("contree"),
        "image_tag": "private",
        "import_username": "me",
        "import_password": "hunter2",
    }
    site.write("p.yaml", {"extends": "demo", "environment": config})
    ran = site.run("run", "p.yaml", "--filter", ID, "--set", "evaluate=false", "--set", "pack=false")
    assert contree.imports[-1]["registry"]["credentials"] == {"username": "me", "password": "hunter2"}
    with prebake.open(ID, output_dir=site.output, any_status=True) as sandbox:
        said = ran.stdout + ran.stderr + json.dumps(sandbox.environment)
    refused = site.run("exec", ID, "--environment", "contree_config.auth.token=hunter2", "--", "true")
    assert "ConTree answered 401" in refused.stderr
    (site.path / "p.yaml").unlink()
    assert "give it again with --environment" in site.run("exec", ID, "--", "true").stderr
    for secret in ("hunter2", contree_service.TOKEN):
        assert secret not in said + refused.stderr
        assert subprocess.run(["grep", "-rlF", secret, site.path]).returncode == 1


def test_doctor_tries_the_limits(configure, site):
    assert site.ok("doctor").count("holds on native") == 3
    report = site.ok("doctor", "--environment", site.write("mini.yaml", {"environment": configure("docker")}))
    assert [line.split(None, 3)[3] for line in report.splitlines() if " limit " in line] == [
        "holds on docker",
        "holds on docker",
        "does not hold on docker",
    ]
