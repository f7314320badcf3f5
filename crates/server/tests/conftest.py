"""These tests run the built command, and reach it with PostgreSQL's own clients."""

import os
import subprocess
from pathlib import Path
from urllib.parse import urlsplit

import psycopg
import pytest

ROOT = Path(__file__).resolve().parents[3]
COMMAND = os.environ.get("FUSELANE_COMMAND", ROOT / "target/debug/fuselane")
PASSWORD = "secret"


class Server:
    def __init__(self, folder, *options, password=PASSWORD, listen="127.0.0.1:0"):
        environment = {**os.environ, "FUSELANE_PASSWORD": password}
        if password is None:
            del environment["FUSELANE_PASSWORD"]
        command = [COMMAND, "serve", folder / "shop.db", "--listen", listen, *options]
        self.process = subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True)
        self.password = password or self.process.stderr.readline().split()[-1]
        line = self.process.stderr.readline()
        self.refusal = None if "listening on postgresql" in line else line
        if not self.refusal:
            self.port = urlsplit(line.split()[-1]).port
            self.url = f"postgresql://fuselane:{self.password}@127.0.0.1:{self.port}/shop"

    def connect(self, autocommit=True, **options):
        return psycopg.connect(self.url, autocommit=autocommit, **options)

    def psql(self, script):
        command = ["psql", "-XAtq", "-v", "ON_ERROR_STOP=1", self.url]
        done = subprocess.run(command, input=script, capture_output=True, text=True, timeout=300)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    def stop(self):
        self.process.terminate()
        _, said = self.process.communicate(timeout=60)
        assert (self.process.returncode, said) == (0, "")


@pytest.fixture
def serve(tmp_path):
    started = []

    def serve(*options, **named):
        started.append(Server(tmp_path, *options, **named))
        return started[-1]

    yield serve
    for server in started:
        if not server.refusal and server.process.returncode is None:
            server.stop()


@pytest.fixture
def server(serve):
    return serve()
