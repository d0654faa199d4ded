#!/usr/bin/env python
"""What the tests of requests expect of the internet: an address that never answers, and httpbin.org.

httpbin.org is served if the spec's `setup` has made a certificate for it.
"""

import os
import signal
import socket
import ssl
import sys
import threading
from typing import Any

CERTIFICATE = os.path.join(sys.prefix, "httpbin.pem")


def tarpit() -> "list[socket.socket]":
    """The kernel ignores connections to a listener whose queue is full."""
    address = ("10.255.255.1", 80)
    return [socket.create_server(address, backlog=0), socket.create_connection(address)]


def httpbin_servers() -> "list[Any]":
    app = __import__("httpbin").app
    make_server = __import__("werkzeug.serving").serving.make_server
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(CERTIFICATE)
    with open("/etc/hosts", "a") as hosts:
        # One test follows a redirect to the second name, and only needs an answer there.
        hosts.write("127.0.0.2 httpbin.org www.google.co.uk\n")
    return [make_server("127.0.0.2", port, app, threaded=True, ssl_context=context)
            for port, context in ((80, None), (443, tls))]  # fmt: skip


def main() -> None:
    sockets = tarpit()
    servers = httpbin_servers() if os.path.exists(CERTIFICATE) else []
    # All of them listen by now, so the tests may start.
    if os.fork():
        os._exit(0)
    os.setsid()
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    for server in servers:
        threading.Thread(target=server.serve_forever).start()
    while sockets:
        signal.pause()


if __name__ == "__main__":
    main()
