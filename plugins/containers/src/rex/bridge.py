"""Holds one Modal sandbox, through Modal's own SDK, for as long as its input stays open.

It reads one line of JSON, and answers with one: the sandbox's `url`, or an `error`.
"""

import json
import os
import signal
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

PORT = 8880


def base_image(modal: Any, name: str) -> Any:
    if Path(name).is_file():
        return modal.Image.from_dockerfile(name, context_dir=Path(name).resolve().parent)
    if ".dkr.ecr." in name:
        keys = [key for key in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY") if key in os.environ]
        if len(keys) < 2:
            raise RuntimeError("an image in ECR needs AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
        values = {key: os.environ[key] for key in keys}
        values["AWS_REGION"] = name.split(".dkr.ecr.")[1].split(".")[0]
        return modal.Image.from_aws_ecr(name, secret=modal.Secret.from_dict(values))
    user, password = os.environ.get("DOCKER_USERNAME"), os.environ.get("DOCKER_PASSWORD")
    login = {"REGISTRY_USERNAME": user, "REGISTRY_PASSWORD": password}
    return modal.Image.from_registry(name, secret=modal.Secret.from_dict(login) if user and password else None)


def create(order: dict[str, Any]) -> Any:
    modal = import_module("modal")
    image = base_image(modal, order["image"])
    if order["install_pipx"]:
        image = image.run_commands("command -v swerex-remote || (apt-get update && apt-get install -y pipx)")
    # Modal keeps each file by its hash, so one that rows share is uploaded once.
    for file, path in order["parcels"]:
        image = image.add_local_file(file, path, copy=True)
    options = {"timeout": order["lifetime"], **order["options"]}
    if order["memory"]:
        options["memory"] = (min(order["memory"], 128), order["memory"])
    if not order["network"]:
        for key in ("outbound_cidr_allowlist", "outbound_domain_allowlist", "cidr_allowlist"):
            options.pop(key, None)
        options["outbound_policy"] = modal.OutboundPolicy(routes=[modal.OutboundRoute.any().block()])
    options["encrypted_ports"] = [PORT, *options.get("encrypted_ports", [])]
    options["secrets"] = [modal.Secret.from_dict(order["secrets"])]
    app = modal.App.lookup("swe-rex", create_if_missing=True)
    server = ["sh", "-c", order["server"], "sh", "--port", str(PORT)]
    return modal.Sandbox.create(*server, app=app, image=image.entrypoint([]), **options)


def main() -> None:
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(1))
    answers, sys.stdout = sys.stdout, sys.stderr
    sandbox = None
    try:
        sandbox = create(json.loads(sys.stdin.readline()))
        print(json.dumps({"url": sandbox.tunnels()[PORT].url}), file=answers, flush=True)
        sys.stdin.read()
    except Exception as error:
        print(json.dumps({"error": f"{type(error).__name__}: {error}"}), file=answers, flush=True)
    finally:
        if sandbox is not None:
            sandbox.terminate()


main()
