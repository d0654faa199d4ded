"""Real Slurm and Ray clusters, whose machines are namespaces of this one.

Use it as root, in network, mount and process namespaces of your own with no route out. This process is on the login
machine. The others offer one core each, see all its files, and each have a folder of their own at `WORK/store`.
"""

from __future__ import annotations

import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

LOGIN = "10.77.0.1"

MACHINE = """
hostname $0; mount --bind "$1/store-$0" "$1/store"; ip link set lo up; echo; read -r
ip address add $2/24 dev eth0; ip link set eth0 up
taskset --cpu-list $3 "${@:4}" > "$1/$0.log" 2>&1 & wait
"""

SLURM = """
ClusterName=rig
SlurmctldHost={host}({login})
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=100
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
SlurmdTimeout=12
MessageTimeout=3
ReturnToService=2
{settings}
{machines}
PartitionName=all Nodes=ALL Default=YES State=UP
"""


class Cluster:
    """`env` has the variables that lead to it."""

    def __init__(self, work: Path, folder: Path, size: int, stack: ExitStack, is_pinned: bool) -> None:
        self.work, self.folder, self.stack, self.is_pinned = work, folder, stack, is_pinned
        self.addresses = {f"n{number}": f"10.77.0.{number + 1}" for number in range(1, size + 1)}
        self.machines: dict[str, subprocess.Popen[bytes]] = {}
        self.env = {**os.environ, "PREBAKE_STORE": str(work / "store")}

    def start(self, *argv: str) -> None:
        """A daemon on the login machine. Its own process namespace ends all that it starts."""
        log = self.stack.enter_context((self.work / f"{Path(argv[0]).name}.log").open("w"))
        daemon = ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc", *argv]
        self.own(subprocess.Popen(daemon, env=self.env, stdout=log, stderr=log))

    def own(self, process: subprocess.Popen[bytes]) -> subprocess.Popen[bytes]:
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process

    def boot(self, name: str, *daemon: str) -> None:
        cores = sorted(os.sched_getaffinity(0))
        core = cores[len(self.machines) % len(cores)] if self.is_pinned else ",".join(map(str, cores))
        for store in ("store", f"store-{name}"):
            (self.work / store).mkdir(exist_ok=True)
        argv = ["unshare", "--net", "--uts", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
        argv += ["bash", "-ec", MACHINE, name, str(self.work), self.addresses[name], str(core), *daemon]
        machine = self.own(
            subprocess.Popen(argv, env=self.env, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        )
        assert machine.stdin and machine.stdout and machine.stdout.readline()
        ip(f"link add to{machine.pid} up master rig type veth peer name eth0 netns {machine.pid}")
        os.write(machine.stdin.fileno(), b"\n")
        self.machines[name] = machine

    def wait_for(self, text: str, times: int, *argv: str) -> None:
        for _ in range(600):
            said = subprocess.run(argv, env=self.env, capture_output=True, text=True)
            if said.stdout.count(text) == times:
                return
            time.sleep(0.3)
        raise RuntimeError(f"the cluster did not come up; its logs are in {self.work}\n{said}")

    def slurm(self, settings: str) -> None:
        folder = self.folder
        machines = "\n".join(
            f"NodeName={name} NodeAddr={address} CPUs=1 RealMemory=1000"
            for name, address in self.addresses.items()
        )
        host = socket.gethostname().split(".")[0]
        (folder / "slurm.conf").write_text(
            SLURM.format(host=host, login=LOGIN, folder=folder, settings=settings, machines=machines)
        )
        (folder / "munge.key-file").write_bytes(secrets.token_bytes(128))
        (folder / "munge.key-file").chmod(0o600)
        self.env["SLURM_CONF"] = str(folder / "slurm.conf")
        files = [
            f"--{name}={folder}/munge.{name}" for name in ("socket", "key-file", "pid-file", "seed-file")
        ]
        self.start("munged", "--foreground", "--force", *files)
        self.wait_for("MUNGE:", 1, "munge", "--no-input", files[0])
        self.start("slurmctld", "-D")
        for name in self.addresses:
            self.boot(name, "slurmd", "-D", "-N", name)
        self.wait_for("idle\n", len(self.addresses), "sinfo", "--noheader", "--Node", "--format=%T")

    def ray(self) -> None:
        # Without this file and these variables, Ray asks cloud metadata services and sends reports.
        (self.folder / "ray_bootstrap_config.yaml").write_text("{}")
        self.env |= {
            "HOME": str(self.folder),
            "PREBAKE_PYTHON": sys.executable,
            "RAY_ADDRESS": f"{LOGIN}:6379",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(),
            "RAY_TMPDIR": str(self.folder),
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
        }
        ray = str(Path(sys.executable).with_name("ray"))
        start = [ray, "start", "--block", "--disable-usage-stats", "--object-store-memory=100000000"]
        self.start(
            *start, "--head", f"--node-ip-address={LOGIN}", "--num-cpus=0", "--include-dashboard=false"
        )
        self.wait_for("runtime started", 1, "cat", str(self.work / "ray.log"))
        # One at a time: the machines share Ray's session folder, and one of two that start at once may never register.
        for name, address in self.addresses.items():
            self.boot(name, *start, f"--address={LOGIN}:6379", f"--node-ip-address={address}", "--num-cpus=1")
            self.wait_for("runtime started", 1, "cat", str(self.work / f"{name}.log"))


def ip(line: str) -> None:
    subprocess.run(["ip", *line.split()], check=True)


@contextmanager
def cluster(
    engine: str, work: Path, size: int = 2, *, is_pinned: bool = True, slurm_settings: str = ""
) -> Iterator[Cluster]:
    """`engine` is `slurm` or `ray`. Unless `is_pinned`, each machine sees more cores than the one that it offers.

    `slurm_settings` are more lines for `slurm.conf`.
    """
    routes = json.loads(subprocess.check_output(["ip", "-json", "route", "show", "default"]))
    assert not routes, "a cluster must be started in a network namespace with no route out"
    with ExitStack() as stack:
        # The paths of sockets must be short.
        folder = Path(tempfile.mkdtemp(prefix="rig", dir="/tmp"))
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        folder.chmod(0o755)
        rig = Cluster(work, folder, size, stack, is_pinned)
        names = {"localhost": "127.0.0.1", socket.gethostname(): LOGIN, **rig.addresses}
        (folder / "hosts").write_text("".join(f"{address} {name}\n" for name, address in names.items()))
        subprocess.run(["mount", "--bind", folder / "hosts", "/etc/hosts"], check=True)
        stack.callback(subprocess.run, ["umount", "/etc/hosts"])
        # With an address of its own, the bridge keeps it when a machine is killed.
        ip("link add rig address 02:00:0a:4d:00:01 up type bridge")
        stack.callback(ip, "link delete rig")
        ip(f"address add {LOGIN}/24 dev rig")
        {"slurm": lambda: rig.slurm(slurm_settings), "ray": rig.ray}[engine]()
        yield rig
