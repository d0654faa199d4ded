"""A ConTree on the loopback address that really runs commands: each run is a new overlay layer.

Each request and each answer is checked against the OpenAPI document in the vendor's client.
"""

import base64
import hashlib
import json
import os
import re
import signal
import subprocess
import textwrap
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import jsonschema
import yaml
from contree_client import spec_info

TOKEN, PROJECT = "contree-t0ken", "project-1"
WHEN = "2020-01-01T00:00:00Z"
ENTER = """mount -t overlay overlay -o "lowerdir=$1,upperdir=$2,workdir=$2.work" "$2.root" && cd "$2.root" &&
mount -t proc proc proc && mount --rbind /dev dev && ip link set lo up && cwd=$3 && shift 3 &&
/usr/sbin/chroot . env -C "$cwd" "$@"; exit"""


def _strict(schema):
    """As JSON Schema, which has no `nullable`."""
    if isinstance(schema, list):
        return [_strict(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    plain = {key: _strict(value) for key, value in schema.items() if key != "nullable"}
    return {"anyOf": [plain, {"type": "null"}]} if schema.get("nullable") is True else plain


DOCUMENT = yaml.safe_load(textwrap.dedent(spec_info.__doc__[spec_info.__doc__.index("    openapi:") :]))
COMPONENTS = _strict(DOCUMENT["components"])


def violations(part, value):
    schema = part.get("content", {}).get("application/json", {}).get("schema", {})
    # The document's `oneOf` for metadata refuses every instance's, since it fits both. So `kind` decides here.
    kind = value.get("kind") if isinstance(value, dict) else None
    own = "OperationInstanceMetadata" if kind == "instance" else "ImageImportMetadata"
    schemas = COMPONENTS["schemas"] | {"OperationMetadata": COMPONENTS["schemas"][own]}
    components = COMPONENTS | {"schemas": schemas}
    checker = jsonschema.Draft7Validator({"allOf": [_strict(schema)], "components": components})
    return [error.message[:300] for error in checker.iter_errors(value)]


def described(method, path):
    for template, methods in DOCUMENT["paths"].items():
        if method in methods and re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", template), path):
            return methods[method]
    return None


def stream(data, most):
    return {
        "value": base64.b64encode(data[:most]).decode(),
        "encoding": "base64",
        "truncated": len(data) > most,
    }


def result(code, timed_out, stdout, stderr):
    state = {"exit_code": code, "signal": 0, "timed_out": timed_out, "pid": 1}
    state |= dict.fromkeys(["continued", "core_dump", "stopped"], False)
    fields = DOCUMENT["components"]["schemas"]["InstanceResult"]["properties"]["resources"]["properties"]
    return {"state": state, "resources": dict.fromkeys(fields, 0), "stdout": stdout, "stderr": stderr}


class Service(ThreadingHTTPServer):
    def __init__(self, folder, importable):
        """`importable` has a root folder for each address."""
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.folder, self.importable = folder, importable
        self.images, self.tags, self.files, self.operations, self.processes = {}, {}, {}, {}, {}
        self.uploads, self.imports, self.violations, self.refusals = [], [], [], []
        # The statuses with which to answer the next polls of an operation, and the next downloads.
        self.poll_refusals, self.download_refusals = [], []
        self.layers = iter(range(10**9))
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def running(self):
        return [name for name, record in self.operations.items() if record["status"] == "EXECUTING"]

    def new_image(self, layers):
        name = str(uuid.uuid4())
        self.images[name] = layers
        return name

    def begin(self, kind, metadata):
        name = str(uuid.uuid4())
        record = {"uuid": name, "kind": kind, "status": "EXECUTING", "error": None, "created_at": WHEN}
        self.operations[name] = {**record, "duration": 0.0, "metadata": metadata}
        return self.operations[name]

    def import_image(self, order):
        self.imports.append(order)
        record = self.begin("image_import", {**order, "registry": {"url": order["registry"]["url"]}})
        if root := self.importable.get(order["registry"]["url"]):
            image = self.tags[order.get("tag")] = self.new_image([str(root)])
            record.update(status="SUCCESS", result={"image": image, "tag": order.get("tag")})
        else:
            record.update(status="FAILED", error="manifest unknown")
        return record["uuid"]

    def spawn(self, order):
        image = self.tags.get(order["image"].removeprefix("tag:"), order["image"])
        usual = {"args": [], "env": {}, "hostname": "linuxkit", "disposable": False, "files": {}, "cwd": ""}
        # The SDK wants a `result` from the start, and the document allows no null there.
        order = {
            **usual,
            **order,
            "image": image,
            "result": result(-1, False, stream(b"", 0), stream(b"", 0)),
        }
        record = self.begin("instance", order)
        threading.Thread(target=self.run, args=(record, order), daemon=True).start()
        return record["uuid"]

    def run(self, record, order):
        layer, lower = f"{next(self.layers):x}", self.images[order["image"]]
        for suffix in ("", ".work", ".root"):
            (self.folder / f"{layer}{suffix}").mkdir()
        for path, file in order["files"].items():
            target = self.folder / layer / path.lstrip("/")
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes((self.folder / file["uuid"]).read_bytes())
        argv = ["sh", "-c", order["command"]] if order.get("shell") else [order["command"], *order["args"]]
        own = [] if order.get("networking", {}).get("enabled", True) else ["--net"]
        enter = ["unshare", "--mount", "--pid", "--fork", "--kill-child", *own, "sh", "-c", ENTER, "sh"]
        stdin = order.get("stdin") or {"value": ""}
        given = (
            base64.b64decode(stdin["value"]) if stdin.get("encoding") == "base64" else stdin["value"].encode()
        )
        process = self.processes[record["uuid"]] = subprocess.Popen(
            [*enter, ":".join(lower), layer, order["cwd"] or "/", *argv],
            cwd=self.folder,
            env={
                "PATH": "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin",
                "HOME": "/root",
                **(order["env"] or {}),
            },
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )
        timed_out = False
        try:
            out, err = process.communicate(given, timeout=order.get("timeout"))
        except subprocess.TimeoutExpired:
            process.kill()
            (out, err), timed_out = process.communicate(), True
        if record["status"] == "EXECUTING":
            most = min(order.get("truncate_output_at", 1 << 20), 10 << 20)
            order["result"] = result(process.returncode, timed_out, stream(out, most), stream(err, most))
            record.update(result={"image": self.new_image([layer, *lower]), "tag": None}, status="SUCCESS")


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def handle_any(self):
        service, method, address = self.server, self.command.lower(), urlsplit(self.path)
        path = address.path.removeprefix("/v1")
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        query = {name: values[0] for name, values in parse_qs(address.query).items()}
        operation, wrong = described(method, path), []
        if operation is None:
            wrong.append("there is no such route")
        elif self.headers.get("Content-Type") == "application/json" and body:
            body = json.loads(body)
            wrong += violations(operation["requestBody"], body)
            if path == "/instances" and self.headers.get("User-Agent", "").startswith("ureq"):
                wrong += set(body) - set(
                    DOCUMENT["components"]["schemas"]["InstanceSpawnRequest"]["properties"]
                )

        if (self.headers.get("Authorization"), self.headers.get("Project")) != (f"Bearer {TOKEN}", PROJECT):
            status, answer = (
                401,
                {"status": 401, "error": f"not accepted: {self.headers.get('Authorization')}"},
            )
        elif refusals := self.refusals(method, path):
            status = refusals.pop()
            answer = {"status": status, "error": "not now"}
        else:
            status, answer = self.answer(method, path.strip("/").split("/"), query, body)
        if operation and status < 300:
            wrong += violations(operation["responses"][str(status)], answer)
        service.violations += [f"{method} {path}: {problem}" for problem in wrong]

        data = answer if isinstance(answer, bytes) else json.dumps(answer).encode()
        self.send_response(status)
        if status == 302:
            self.send_header("Location", f"/v1/inspect/{answer}/")
        self.send_header("Content-Type", "application/octet-stream" if data is answer else "application/json")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    do_GET = do_POST = do_DELETE = handle_any

    def refusals(self, method, path):
        if method == "post":
            return self.server.refusals
        if method == "get" and path.startswith("/operations/"):
            return self.server.poll_refusals
        return self.server.download_refusals if path.endswith("/download") else []

    def answer(self, method, path, query, body):
        service = self.server
        match method, path:
            case "get", ["whoami"]:
                return 200, {
                    "token_uuid": str(uuid.uuid4()),
                    "token_expiration": None,
                    "permissions": {},
                    "limits": {},
                    "operations_stat": {},
                }
            case "get", ["inspect"] if query["tag"] in service.tags:
                return 302, service.tags[query["tag"]]
            case "get", ["inspect", image] if image in service.images:
                return 200, {"uuid": image, "tag": None, "created_at": WHEN}
            case "get", ["inspect", image, "download"]:
                found = (
                    service.folder / layer / query["path"].lstrip("/") for layer in service.images[image]
                )
                return 200, next(path for path in found if path.exists()).read_bytes()
            case "post", ["images", "import"]:
                return 201, {"uuid": service.import_image(body)}
            case "post", ["instances"]:
                return 201, {"uuid": service.spawn(body)}
            case "get", ["operations", name]:
                return 200, json.loads(json.dumps(service.operations[name]))
            case "delete", ["operations", name]:
                service.operations[name]["status"] = "CANCELLED"
                if name in service.processes:
                    os.kill(service.processes[name].pid, signal.SIGKILL)
                return 202, {}
            case "post", ["files"]:
                file = {
                    "uuid": str(uuid.uuid4()),
                    "sha256": hashlib.sha256(body).hexdigest(),
                    "size": len(body),
                }
                (service.folder / file["uuid"]).write_bytes(body)
                service.files[file["sha256"]] = file
                service.uploads.append(file["sha256"])
                return 201, file
            case "get", ["files", digest] if digest in service.files:
                return 200, {**service.files[digest], "created_at": WHEN, "updated_at": WHEN}
        return 404, {"status": 404, "error": "not found"}
