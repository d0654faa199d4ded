"""Creates one sandbox on the cloud service Modal, and keeps it alive for as long as standard input stays open.

prebake runs this script because Modal has no SDK for Rust. The script reads one line of JSON that describes the
sandbox. It answers with one line of JSON: an `error`, or the `url` of the sandbox's SWE-ReX server. SWE-ReX is an HTTP
server that runs commands on request.
"""

import base64
import json
import os
import signal
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

SERVER_PORT = 8880
RESERVED_MEMORY_MIB = 128


def base_image(modal: Any, name: str) -> Any:
    """Returns the Modal image for the path of a Dockerfile, or for an image in Amazon ECR or another registry."""
    if Path(name).is_file():
        return modal.Image.from_dockerfile(name, context_dir=Path(name).resolve().parent)
    # The host of an image in ECR is ACCOUNT.dkr.ecr.REGION.amazonaws.com.
    if ".dkr.ecr." in name:
        variables = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")
        if not all(variable in os.environ for variable in variables):
            raise RuntimeError("an image in ECR needs AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
        credentials = {variable: os.environ[variable] for variable in variables}
        credentials["AWS_REGION"] = name.split(".dkr.ecr.")[1].split(".")[0]
        return modal.Image.from_aws_ecr(name, secret=modal.Secret.from_dict(credentials))
    user = os.environ.get("DOCKER_USERNAME")
    password = os.environ.get("DOCKER_PASSWORD")
    login = {"REGISTRY_USERNAME": user, "REGISTRY_PASSWORD": password}
    secret = modal.Secret.from_dict(login) if user and password else None
    return modal.Image.from_registry(name, secret=secret)


def install_command(request: dict[str, Any]) -> str:
    """Returns one line of shell code that installs SWE-ReX, unless the image has it."""
    # A command of a Dockerfile cannot hold line breaks.
    encoded = base64.b64encode(request["install_script"].encode()).decode()
    install = f'sh -c "$(echo {encoded} | base64 -d)"'
    if not request["install_pipx"]:
        return install
    # The package pipx brings a Python that can make virtual environments.
    return f"{install} || (apt-get update && apt-get install -y pipx && {install})"


def create_sandbox(request: dict[str, Any]) -> Any:
    # The import is here so that main() can report its failure as an `error`.
    modal = import_module("modal")
    # A sandbox may have no network, so SWE-ReX is installed while Modal builds the image.
    image = base_image(modal, request["image"]).run_commands(install_command(request))
    # Modal stores each file by its hash, so an archive that many tasks share is uploaded only once.
    for archive in request["archives"]:
        image = image.add_local_file(archive["host_path"], archive["guest_path"], copy=True)
    kwargs = {"timeout": request["lifetime_seconds"], **request["sandbox_kwargs"]}
    if limit_mib := request["memory_mib"]:
        # Modal takes a pair of the memory to reserve and the hard limit.
        kwargs["memory"] = (min(limit_mib, RESERVED_MEMORY_MIB), limit_mib)
    if not request["allow_network"]:
        for key in ("outbound_cidr_allowlist", "outbound_domain_allowlist", "cidr_allowlist"):
            kwargs.pop(key, None)
        kwargs["outbound_policy"] = modal.OutboundPolicy(routes=[modal.OutboundRoute.any().block()])
    kwargs["encrypted_ports"] = [SERVER_PORT, *kwargs.get("encrypted_ports", [])]
    kwargs["secrets"] = [modal.Secret.from_dict(request["secret_env"])]
    app = modal.App.lookup("swe-rex", create_if_missing=True)
    server_argv = ["sh", "-c", request["server_script"], "sh", "--port", str(SERVER_PORT)]
    try:
        return modal.Sandbox.create(*server_argv, app=app, image=image.entrypoint([]), **kwargs)
    except modal.exception.ImageBuildError as error:
        advice = "The image must exist, and have either SWE-ReX, or Python 3.10 and pip."
        raise RuntimeError(f"Modal cannot build the image. {advice}\n{error}") from error


def main() -> None:
    # Turn these signals into SystemExit, so that the `finally` below runs and ends the sandbox.
    for signal_number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        signal.signal(signal_number, lambda *_: sys.exit(1))
    # Whatever the SDK prints must not get mixed into the reply.
    reply_stream = sys.stdout
    sys.stdout = sys.stderr
    sandbox = None
    try:
        sandbox = create_sandbox(json.loads(sys.stdin.readline()))
        print(json.dumps({"url": sandbox.tunnels()[SERVER_PORT].url}), file=reply_stream, flush=True)
        sys.stdin.read()
    except Exception as error:
        print(json.dumps({"error": f"{type(error).__name__}: {error}"}), file=reply_stream, flush=True)
    finally:
        if sandbox is not None:
            sandbox.terminate()


main()
