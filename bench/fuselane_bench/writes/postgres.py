"""A PostgreSQL server of the tester's own, on 127.0.0.1."""

import os
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

END = "@end"


@dataclass(frozen=True)
class Outcome:
    state: str
    changed: int
    rows: list[str]

    @property
    def succeeded(self) -> bool:
        return self.state == "00000"


@dataclass(frozen=True)
class Postgres:
    programs: Path
    port: int

    def run(self, statements: list[str]) -> list[Outcome]:
        """Runs them in an empty schema, and goes on after errors. A row is values between bars."""
        script = "DROP SCHEMA public CASCADE; CREATE SCHEMA public;\n"
        script += "".join(f"{sql};\n\\echo {END} :SQLSTATE :ROW_COUNT\n" for sql in statements)
        place = ["-h", "127.0.0.1", "-p", str(self.port), "-U", "postgres"]
        command = [str(self.programs / "psql"), "-XqAt", "-P", "null=NULL", *place]
        printed = subprocess.run(command, input=script, capture_output=True, text=True, check=True)
        outcomes: list[Outcome] = []
        rows: list[str] = []
        for line in printed.stdout.splitlines():
            if line.startswith(END):
                _, state, changed = line.split()
                outcomes.append(Outcome(state, int(changed), rows))
                rows = []
            else:
                rows.append(line)
        return outcomes


@contextmanager
def started(programs: Path) -> Iterator[Postgres]:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    # PostgreSQL refuses to run as root.
    user = "postgres" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def call(program: str, *arguments: str) -> None:
            command = [str(programs / program), "-D", f"{folder}/data", *arguments]
            subprocess.run(command, user=user, cwd=folder, stdout=subprocess.DEVNULL, check=True)

        call("initdb", "--no-sync", "--auth=trust", "--username=postgres")
        settings = "listen_addresses=127.0.0.1 -c unix_socket_directories= -c fsync=off -c jit=off"
        call("pg_ctl", "-o", f"-p {port} -c {settings}", "-l", f"{folder}/log", "-w", "start")
        try:
            yield Postgres(programs, port)
        finally:
            call("pg_ctl", "-m", "immediate", "stop")
