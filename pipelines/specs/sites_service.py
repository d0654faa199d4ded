#!/usr/bin/env python
"""Stands in for the few pages and pictures that some tests fetch from the web. All else there is a 404."""

import base64
import http.server
import os
import ssl
import subprocess
import sys
import tempfile
import threading

ADDRESS = "127.0.0.2"
PIXEL = base64.b64decode(
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNkYPhfDwAChwGA60e6kgAAAABJRU5ErkJggg=="
)
# The two names of SOAP's encoding schema that an array type refers to.
SOAP_ENCODING = (
    b'<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="http://schemas.xmlsoap.org/soap/encoding/">'
    b'<attribute name="arrayType" type="string"/><complexType name="Array"><sequence/></complexType></schema>'
)
PAGES = {
    "matplotlib.org/1.5.0/_static/logo2.png": PIXEL,
    "schemas.xmlsoap.org/soap/encoding/": SOAP_ENCODING,
    "test-grlc.nanopubs.lod.labs.vu.nl/": b"<p>",
    "www.google.com/": b"<p>",
    "www.python.org/static/img/python-logo.png": PIXEL,
    "www.sphinx-doc.org/en/1.4.8/tutorial.html": b'<p id="install-sphinx">',
    "www.sphinx-doc.org/en/1.7/intro.html": b"<p>",
    "www.w3.org/TR/2006/REC-xml-names-20060816/": b'<p id="defaulting">',
}
HOSTS = sorted({page.split("/")[0] for page in PAGES})


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        body = PAGES.get(self.headers["Host"] + self.path, b"")
        self.send_response(200 if body else 404)
        self.send_header("Content-Type", "image/png" if body == PIXEL else "text/html; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET


def trusted_context() -> ssl.SSLContext:
    """With a new certificate, which this sandbox's certifi then trusts."""
    folder = tempfile.mkdtemp()
    config, key, certificate = (os.path.join(folder, name) for name in ("config", "key", "certificate"))
    # Conda's openssl looks for its default settings where it was first installed, so it gets a file of its own.
    with open(config, "w") as settings:
        settings.write("[req]\ndistinguished_name = req\n")
    names = "subjectAltName=" + ",".join("DNS:" + host for host in HOSTS)
    request = ["openssl", "req", "-config", config, "-x509", "-newkey", "rsa:2048", "-nodes"]
    contents = ["-subj", "/CN=sites", "-addext", "basicConstraints=critical,CA:true", "-addext", names]
    subprocess.run(
        [*request, *contents, "-keyout", key, "-out", certificate], check=True, capture_output=True
    )
    bundle = subprocess.check_output([sys.executable, "-m", "certifi"]).strip()
    with open(certificate) as new, open(bundle, "a") as trusted:
        trusted.write(new.read())
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    return context


def main() -> None:
    plain, secure = (http.server.ThreadingHTTPServer((ADDRESS, port), Handler) for port in (80, 443))
    secure.socket = trusted_context().wrap_socket(secure.socket, server_side=True)
    with open("/etc/hosts", "a") as hosts:
        hosts.write(" ".join([ADDRESS, *HOSTS]) + "\n")
    # Both listen by now, so the tests may start.
    if os.fork():
        os._exit(0)
    os.setsid()
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    threading.Thread(target=plain.serve_forever).start()
    secure.serve_forever()


if __name__ == "__main__":
    main()
