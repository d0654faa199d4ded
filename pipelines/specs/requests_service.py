#!/usr/bin/env python
"""What the tests of requests expect of the internet: an address that never answers, and httpbin.org.

httpbin.org is served if the spec's `setup` has made a certificate for it.
"""

import os
import signal
import socket
import subprocess
import sys

CERTIFICATE = os.path.join(sys.prefix, "httpbin.pem")


def tarpit() -> "list[socket.socket]":
    """The kernel ignores connections to a listener whose queue is full."""
    address = ("10.255.255.1", 80)
    return [socket.create_server(address, backlog=0), socket.create_connection(address)]


def start_httpbin(port: int, *options: str) -> None:
    """Starts gunicorn on a socket that already listens. Httpbin refuses chunked requests on any other server."""
    with socket.create_server(("127.0.0.2", port)) as listener:
        address = f"--bind=fd://{listener.fileno()}"
        # Gunicorn keeps connections alive only if it has threads.
        arguments = [address, "--threads=8", "--keep-alive=60", "--timeout=0", *options, "httpbin:app"]
        subprocess.Popen(
            [sys.executable, "-m", "gunicorn", *arguments],
            cwd="/",
            pass_fds=[listener.fileno()],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )


def main() -> None:
    sockets = tarpit()
    if os.path.exists(CERTIFICATE):
        with open("/etc/hosts", "a") as hosts:
            # One test follows a redirect to the second name, and only needs an answer there.
            hosts.write("127.0.0.2 httpbin.org www.google.co.uk\n")
        start_httpbin(80)
        start_httpbin(443, f"--certfile={CERTIFICATE}", f"--keyfile={CERTIFICATE}")
    # All of them listen by now, so the tests may start.
    if os.fork():
        os._exit(0)
    os.setsid()
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    while sockets:
        signal.pause()


if __name__ == "__main__":
    main()
