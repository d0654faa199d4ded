"""A Modal on the loopback address, for the real SDK. Docker builds its images and runs its sandboxes.

As on Modal, the build of an image can reach a package index, and a sandbox with no network cannot.
"""

import asyncio
import base64
import hashlib
import json
import os
import ssl
import subprocess
import threading
import uuid
from contextlib import suppress

from aiohttp import web
from grpclib import GRPCError, Status
from grpclib.server import Server
from modal_proto import api_grpc
from modal_proto import api_pb2 as api

TOKEN_ID, TOKEN_SECRET = "ak-mock", "as-m0dal-secret"
SUCCESS = api.GenericResult.GENERIC_STATUS_SUCCESS
FAILURE = api.GenericResult.GENERIC_STATUS_FAILURE


def make_certificates(folder):
    """Returns the authority's, and a server's context for `localhost`."""
    key = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2".split()
    own = "-addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE -CA ca.pem -CAkey ca.key".split()
    for name, more in [("ca", []), ("localhost", own)]:
        files = ["-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem"]
        subprocess.run(["openssl", *key, *files, *more], cwd=folder, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "localhost.pem", folder / "localhost.key")
    return folder / "ca.pem", context


async def docker(*arguments, env=None):
    variables = {**os.environ, "DOCKER_BUILDKIT": "0", **(env or {})}
    ran = await asyncio.to_thread(
        subprocess.run, ["docker", *arguments], capture_output=True, text=True, env=variables
    )
    if ran.returncode:
        raise GRPCError(Status.INVALID_ARGUMENT, ran.stderr[-500:])
    return ran.stdout.strip()


async def pipe(reader, writer, should_cut=lambda data: False):
    with suppress(OSError):
        while (data := await reader.read(1 << 16)) and not should_cut(data):
            writer.write(data)
            await writer.drain()
    writer.close()


class Service:
    def __init__(self, folder, wheels):
        """`wheels` is the folder that stands in for the package index."""
        self.folder, self.wheels = folder, wheels
        # A tunnel cuts the next request that holds the last of these texts.
        self.cuts = []
        self.authority, self.tls = make_certificates(folder)
        self.images, self.mounts, self.secrets, self.tunnels = {}, {}, {}, {}
        self.uploads, self.definitions = [], []
        loop = asyncio.new_event_loop()
        threading.Thread(target=loop.run_forever, daemon=True).start()
        asyncio.run_coroutine_threadsafe(self.start(), loop).result()

    def running(self):
        return list(self.tunnels)

    def should_cut(self, request):
        return bool(self.cuts and self.cuts[-1] in request and self.cuts.pop())

    async def start(self):
        blobs = web.Application(client_max_size=1 << 30)
        blobs.router.add_put("/{name}", self.put_blob)
        blobs.router.add_static("/wheels", self.wheels, show_index=True)
        runner = web.AppRunner(blobs)
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        self.blob_url = f"http://127.0.0.1:{runner.addresses[0][1]}"
        methods = {name: self.method(name) for name in api_grpc.ModalClientBase.__abstractmethods__}
        self.server = Server([type("Methods", (api_grpc.ModalClientBase,), methods)()])
        await self.server.start("127.0.0.1", 0)
        self.url = f"http://127.0.0.1:{self.server._server.sockets[0].getsockname()[1]}"

    def method(self, name):
        async def call(_, stream):
            if not hasattr(self, name):
                raise GRPCError(Status.UNIMPLEMENTED, f"the mock has no {name}")
            if (
                "x-modal-auth-token" not in stream.metadata
                and stream.metadata.get("x-modal-token-secret") != TOKEN_SECRET
            ):
                raise GRPCError(Status.UNAUTHENTICATED, "the token is not valid")
            fields = await getattr(self, name)(await stream.recv_message())
            await stream.send_message(stream._send_type(**(fields or {})))

        return call

    async def put_blob(self, request):
        data = await request.read()
        (self.folder / request.match_info["name"]).write_bytes(data)
        return web.Response(headers={"ETag": hashlib.md5(data).hexdigest()})

    async def AppGetOrCreate(self, _):
        return {"app_id": "ap-1"}

    async def EnvironmentGetOrCreate(self, _):
        return {
            "environment_id": "en-1",
            "metadata": {"name": "main", "settings": {"image_builder_version": "2025.06"}},
        }

    async def AuthTokenGet(self, _):
        parts = [{"alg": "none"}, {"exp": 2**33}]
        return {
            "token": ".".join(base64.urlsafe_b64encode(json.dumps(part).encode()).decode() for part in parts)
            + ".x"
        }

    async def SecretGetOrCreate(self, request):
        name = f"st-{uuid.uuid4().hex}"
        self.secrets[name] = dict(request.env_dict)
        return {"secret_id": name}

    async def BlobCreate(self, _):
        name = f"bl-{uuid.uuid4().hex}"
        return {"blob_ids": [name], "upload_urls": {"items": [f"{self.blob_url}/{name}"]}}

    async def MountBatchedCheckExistence(self, request):
        missing = [name for name in request.sha256_hex_hashes if not (self.folder / name).exists()]
        return {"missing_sha256_hex_hashes": missing}

    async def MountPutFile(self, request):
        file, kind = self.folder / request.sha256_hex, request.WhichOneof("data_oneof")
        if kind:
            file.write_bytes(
                request.data if kind == "data" else (self.folder / request.data_blob_id).read_bytes()
            )
            self.uploads.append(request.sha256_hex)
        return {"exists": file.exists()}

    async def MountGetOrCreate(self, request):
        files = sorted((file.filename, file.sha256_hex) for file in request.files)
        name = f"mo-{hashlib.sha256(repr(files).encode()).hexdigest()[:20]}"
        self.mounts[name] = files
        return {"mount_id": name, "handle_metadata": {"content_checksum_sha256_hex": name}}

    async def ImageGetOrCreate(self, request):
        name = f"im-{hashlib.sha256(request.image.SerializeToString(deterministic=True)).hexdigest()[:20]}"
        if name not in self.images:
            self.images[name] = asyncio.create_task(self.build(name, request.image))
        try:
            await self.images[name]
            result = {"status": SUCCESS}
        except GRPCError as error:
            result = {"status": FAILURE, "exception": error.message}
        return {
            "image_id": name,
            "result": result,
            "metadata": {"image_builder_version": "2025.06"},
        }

    async def build(self, name, image):
        root = self.folder / name / "context"
        root.mkdir(parents=True)
        for path, digest in self.mounts.get(image.context_mount_id, []):
            (root / path.lstrip("/")).parent.mkdir(parents=True, exist_ok=True)
            os.link(self.folder / digest, root / path.lstrip("/"))
        bases = {f"FROM {base.docker_tag}": f"FROM {base.image_id}" for base in image.base_images}
        # An `ARG` is a variable for the build only. This host's network has nothing but the loopback address.
        index = f"ARG PIP_NO_INDEX=1\nARG PIP_FIND_LINKS={self.blob_url}/wheels/"
        lines = [bases.get(line, line) for line in image.dockerfile_commands]
        (root.parent / "Dockerfile").write_text(
            "\n".join(f"{index}\n{line}" if line.startswith("RUN ") else line for line in lines)
        )
        await docker(
            "build", "--quiet", "--network=host", "--tag", name, "--file", root.parent / "Dockerfile", root
        )

    async def SandboxCreateV2(self, request):
        wanted, name = request.definition, f"sb-{uuid.uuid4().hex[:26].upper()}"
        self.definitions.append(wanted)
        env = {key: value for secret in wanted.secret_ids for key, value in self.secrets[secret].items()}
        env |= dict(request.ephemeral_secrets.contents)
        for source in request.secret_sources:
            env |= self.secrets.get(source.secret_id, {})
            env |= {
                key: text
                for _, part in source.ListFields()
                for key, text in getattr(part, "contents", {}).items()
            }
        options = [f"--env={key}" for key in env]
        # Such a network leads nowhere, but this process can reach into it, as a tunnel does.
        options += ["--network=sealed"] * wanted.HasField("outbound_policy")
        options += [
            f"--memory{kind}={most}m" for kind in ("", "-swap") if (most := wanted.resources.memory_mb_max)
        ]
        command = ["timeout", str(wanted.timeout_secs), *wanted.entrypoint_args]
        await docker(
            "run", "--detach", "--rm", "--init", "--name", name, *options, wanted.image_id, *command, env=env
        )
        address = await docker(
            "inspect", "--format", "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}", name
        )
        if wanted.HasField("outbound_policy"):
            process = await docker("inspect", "--format", "{{.State.Pid}}", name)
            subprocess.run(
                ["nsenter", "--net", "--target", process, "ip", "route", "flush", "exact", "0/0"], check=True
            )
        port = wanted.open_ports.ports[0]
        assert not port.unencrypted

        async def forward(reader, writer):
            with suppress(OSError):
                inner = await asyncio.open_connection(address, port.port)
                await asyncio.gather(pipe(reader, inner[1], self.should_cut), pipe(inner[0], writer))
            writer.close()

        server = self.tunnels[name] = await asyncio.start_server(forward, "127.0.0.1", 0, ssl=self.tls)
        tunnel = {
            "host": "localhost",
            "port": server.sockets[0].getsockname()[1],
            "container_port": port.port,
        }
        return {"sandbox_id": name, "task_id": f"ta-{name}", "tunnels": [tunnel]}

    async def SandboxWaitV2(self, request):
        return {"result": {"status": 0 if request.sandbox_id in self.tunnels else SUCCESS}}

    async def SandboxTerminateV2(self, request):
        with suppress(GRPCError):
            await docker("rm", "--force", request.sandbox_id)
        self.tunnels.pop(request.sandbox_id).close()
