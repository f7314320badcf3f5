"""An S3 server on 127.0.0.1, and a proxy before it that adds delay and faults."""

import http.client
import os
import random
import re
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

HOST = "127.0.0.1"
START_SECONDS = 120
HOP_HEADERS = {"connection", "content-length", "transfer-encoding", "date", "server"}


@dataclass
class Request:
    method: str
    path: str
    headers: dict[str, str]
    """With names in lower case."""


@dataclass
class Reply:
    status: int
    headers: dict[str, str]
    body: bytes | memoryview
    cut_at: int | None = None
    """The connection closes after so many bytes of the body, or before the reply if negative."""


Fault = Callable[[Request, Reply], Reply]


def send(port: int, method: str, path: str, body: bytes = b"", **headers: str) -> Reply:
    connection = http.client.HTTPConnection(HOST, port, timeout=START_SECONDS)
    connection.request(method, path, body, headers)
    response = connection.getresponse()
    reply = Reply(
        response.status, {k.lower(): v for k, v in response.getheaders()}, response.read()
    )
    connection.close()
    return reply


def upload(port: int, path: str, body: bytes = b"") -> None:
    """Makes a bucket or an object, which anyone may read."""
    headers = {"x-amz-acl": "public-read-write", "content-type": "application/octet-stream"}
    assert send(port, "PUT", path, body, **headers).status == 200


@contextmanager
def moto(program: Path) -> Iterator[int]:
    """Runs `moto_server`, and gives its port."""
    with socket.create_server((HOST, 0)) as probe:
        port: int = probe.getsockname()[1]
    command = [str(program), "--host", HOST, "--port", str(port)]
    server = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        deadline = time.monotonic() + START_SECONDS
        while True:
            try:
                socket.create_connection((HOST, port)).close()
                break
            except ConnectionRefusedError:
                if time.monotonic() > deadline or server.poll() is not None:
                    raise
                time.sleep(0.1)
        yield port
    finally:
        server.kill()
        server.wait()


def environment(port: int, home: Path, **variables: str) -> dict[str, str]:
    """One in which every store and metadata address is this port, and no credential is found."""
    foreign = ("AWS_", "AZURE_", "GOOGLE_", "STORAGE_EMULATOR")
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(foreign) and not name.lower().endswith("_proxy")
    }
    url = f"http://{HOST}:{port}"
    endpoints = ("AWS_ENDPOINT_URL", "STORAGE_EMULATOR_HOST", "AZURE_STORAGE_ENDPOINT")
    metadata = ("AWS_EC2_METADATA_SERVICE_ENDPOINT", "IDENTITY_ENDPOINT")
    metadata_hosts = ("GCE_METADATA_HOST", "GCE_METADATA_ROOT", "GCE_METADATA_IP")
    return {
        **kept,
        **dict.fromkeys(endpoints + metadata, url),
        **dict.fromkeys(metadata_hosts, f"{HOST}:{port}"),
        "AZURE_STORAGE_ACCOUNT": "account",
        "HOME": str(home),
        **variables,
    }


def failing(share: float, seed: int) -> Fault:
    """Refuses, drops or cuts short that share of the requests."""
    numbers = random.Random(seed)

    def fault(request: Request, reply: Reply) -> Reply:
        if numbers.random() >= share or request.method == "POST":
            return reply
        cuts = (
            [-1, len(reply.body) // 2]
            if request.method == "GET" and "?" not in request.path
            else []
        )
        broken = [Reply(reply.status, reply.headers, reply.body, cut) for cut in cuts]
        return numbers.choice([Reply(500, {}, b""), Reply(503, {}, b""), *broken])

    return fault


@dataclass
class Proxy:
    upstream: int
    delay: float = 0.0
    fault: Fault = lambda _, reply: reply
    held: dict[str, bytes] = field(default_factory=dict)
    """Objects that it serves itself, since moto copies a whole object for each range."""
    requests: list[Request] = field(default_factory=list)
    sent: list[int] = field(default_factory=list)
    port: int = 0

    def reply(self, request: Request, body: bytes) -> Reply:
        whole = self.held.get(request.path)
        wanted = re.fullmatch(r"bytes=(\d*)-(\d*)", request.headers.get("range", ""))
        if whole is None or not wanted:
            return send(self.upstream, request.method, request.path, body, **request.headers)
        size = len(whole)
        start = int(wanted[1]) if wanted[1] else max(0, size - int(wanted[2]))
        end = min(size, int(wanted[2]) + 1) if wanted[1] and wanted[2] else size
        headers = {
            "content-range": f"bytes {start}-{end - 1}/{size}",
            "etag": f'"{id(whole)}"',
            "last-modified": formatdate(1e9, usegmt=True),
        }
        return Reply(206, headers, memoryview(whole)[start:end])


@contextmanager
def proxy(upstream: int) -> Iterator[Proxy]:
    state = Proxy(upstream)

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def serve(self) -> None:
            headers = {name.lower(): value for name, value in self.headers.items()}
            request = Request(self.command, self.path, headers)
            body = self.rfile.read(int(headers.get("content-length", 0)))
            state.requests.append(request)
            time.sleep(state.delay)
            reply = state.fault(request, state.reply(request, body))
            self.close_connection = reply.cut_at is not None
            if reply.cut_at == -1:
                return
            self.send_response(reply.status)
            for name in reply.headers.keys() - HOP_HEADERS:
                self.send_header(name, reply.headers[name])
            stated = reply.headers.get("content-length") if self.command == "HEAD" else None
            self.send_header("content-length", stated or str(len(reply.body)))
            self.end_headers()
            state.sent.append(len(reply.body))
            self.wfile.write(reply.body[: reply.cut_at])

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = serve

        def log_message(self, format: str, *arguments: object) -> None:
            """Stays silent."""

    class Server(ThreadingHTTPServer):
        request_queue_size = 256

        def handle_error(self, request: object, client_address: object) -> None:
            """A client that has enough rows drops its requests."""

    with Server((HOST, 0), Handler) as server:
        state.port = server.server_address[1]
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield state
        finally:
            server.shutdown()
