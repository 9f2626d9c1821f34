"""A proxy in front of one server on loopback that delays, spoils and records requests. It prints its port.

It serves as a reverse proxy and as one that `http_proxy` or `https_proxy` names. Whatever a request asks for,
it goes to that one server.
"""

import argparse
import contextlib
import http.client
import random
import socket
import struct
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import TextIO
from urllib.parse import urlsplit

FAULTS = ("reset", "busy", "lost", "cut")
# These describe one connection, and not the message.
HOP_BY_HOP = {"connection", "content-length", "transfer-encoding", "trailer", "proxy-connection"}


class Proxy(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self, settings: argparse.Namespace) -> None:
        super().__init__(("127.0.0.1", 0), Relay)
        self.settings, self.dice, self.count = settings, random.Random(settings.seed), 0
        self.lock, self.spoiled = threading.Lock(), False
        self.log: TextIO | None = settings.log

    def next_fault(self, request: str) -> str | None:
        with self.lock:
            self.count += 1
            if self.count > self.settings.last:
                return str(self.settings.then)
            if self.settings.lose and self.settings.lose in request and not self.spoiled:
                self.spoiled = True
                return "lost"
            return self.dice.choice(FAULTS) if self.dice.random() < self.settings.faults else None

    def record(self, *fields: object) -> None:
        with self.lock:
            if self.log:
                print(*fields, file=self.log, flush=True)

    def handle_error(self, request: object, client_address: object) -> None:
        """A client that goes away is nothing to report."""


class Relay(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: Proxy

    def setup(self) -> None:
        super().setup()
        self.upstream = http.client.HTTPConnection("127.0.0.1", self.server.settings.port)

    def reset(self) -> None:
        self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.rfile.close()
        self.connection.close()
        self.close_connection = True

    def relay(self) -> None:
        settings, path = self.server.settings, urlsplit(self.path)._replace(scheme="", netloc="").geturl()
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        fault = self.server.next_fault(f"{self.command} {path}")
        time.sleep(3600 if fault == "silent" else settings.delay)
        if fault in ("reset", "busy"):
            self.server.record(self.command, path, fault, 0, 0)
            busy = b"HTTP/1.1 503 Busy\r\nContent-Length: 0\r\n\r\n"
            self.reset() if fault == "reset" else self.connection.sendall(busy)
            return
        dropped = {"range"} if settings.ignore_ranges else set()
        headers = {name: value for name, value in self.headers.items() if name.lower() not in dropped}
        self.upstream.request(self.command, path, body or None, headers)
        answer = self.upstream.getresponse()
        content = answer.read()
        first = answer.getheader("Content-Range", "bytes 0-").removeprefix("bytes ").split("-")[0]
        self.server.record(self.command, path, fault or answer.status, first, len(content))
        if fault == "lost":
            self.reset()
            return
        lines = [f"{name}: {value}" for name, value in answer.getheaders() if name.lower() not in HOP_BY_HOP]
        length = answer.getheader("Content-Length", "0") if self.command == "HEAD" else len(content)
        head = [
            f"HTTP/1.1 {answer.status} {answer.reason}",
            *lines,
            f"Content-Length: {length}",
            "",
            "",
        ]
        self.connection.sendall("\r\n".join(head).encode("latin-1"))
        self.connection.sendall(content[: len(content) // 2] if fault == "cut" else content)
        self.close_connection = fault == "cut"

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

    def do_CONNECT(self) -> None:
        def copy(source: socket.socket, sink: socket.socket) -> None:
            with contextlib.suppress(OSError):
                while chunk := source.recv(1 << 16):
                    sink.sendall(chunk)

        self.server.record(self.command, self.path, 200, 0, 0)
        with socket.create_connection(("127.0.0.1", self.server.settings.port)) as upstream:
            self.connection.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
            threading.Thread(target=copy, args=(upstream, self.connection), daemon=True).start()
            copy(self.connection, upstream)
        self.close_connection = True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("port", type=int, help="the server's")
    parser.add_argument("--delay", type=float, default=0, help="seconds before each request is passed on")
    parser.add_argument(
        "--faults",
        type=float,
        default=0,
        help="the share that is reset, answered 503, left unanswered or cut short",
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--lose", metavar="TEXT", help="lose the answer to the first request with this in it")
    parser.add_argument("--last", type=int, default=1 << 62, help="how many requests are served")
    parser.add_argument(
        "--then", choices=["reset", "busy", "silent"], default="reset", help="what the rest get"
    )
    parser.add_argument("--ignore-ranges", action="store_true")
    parser.add_argument(
        "--log",
        type=argparse.FileType("a"),
        help="gets each method, path, status or fault, first byte and length",
    )
    with Proxy(parser.parse_args()) as proxy:
        print(proxy.server_port, flush=True)
        proxy.serve_forever()


if __name__ == "__main__":
    main()
