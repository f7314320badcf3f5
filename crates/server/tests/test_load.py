"""Many clients at once, and damaged messages. FUSELANE_LOAD_SECONDS makes both run for longer."""

import contextlib
import os
import random
import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from psycopg import errors

SECONDS = float(os.environ.get("FUSELANE_LOAD_SECONDS", 4))
CLIENTS = 64
ENDLESS = "SELECT count(*) FROM range(1000000000000000) t(i) WHERE hash(i) = 7"


def resident_megabytes(server):
    return int(Path(f"/proc/{server.process.pid}/statm").read_text().split()[1]) // 256


def test_clients_that_read_write_cancel_and_vanish_keep_the_books_right(server):
    with server.connect() as con:
        con.execute("CREATE TABLE account (id INTEGER PRIMARY KEY, balance BIGINT)")
        con.execute("INSERT INTO account SELECT i, 0 FROM range(%s) t(i)", [CLIENTS + 1])
    end = time.monotonic() + SECONDS

    def work(own):
        choices, paid, con = random.Random(own), 0, server.connect()
        while time.monotonic() < end:
            action = choices.choices(["read", "pay", "cancel", "vanish"], [10, 5, 1, 1])[0]
            if action == "read":
                sql = "SELECT sum(balance), sum(balance) FILTER (id = %s) FROM account"
                assert con.execute(sql, [own]).fetchone() == (0, paid)
            elif action == "cancel":
                with pytest.raises(errors.QueryCanceled):
                    con.execute(f"SET statement_timeout = 30; {ENDLESS}")
                con.execute("RESET statement_timeout")
            else:
                try:
                    con.execute("BEGIN")
                    con.execute("UPDATE account SET balance = balance + 1 WHERE id = %s", [own])
                except errors.SerializationFailure:
                    con.execute("ROLLBACK")
                    continue
                if action == "pay":
                    con.execute("UPDATE account SET balance = balance - 1 WHERE id = 0; COMMIT")
                    paid += 1
                else:
                    con.pgconn.send_query(ENDLESS.encode())
                    con.close()
                    con = server.connect()
        con.close()
        return paid

    with ThreadPoolExecutor(CLIENTS) as pool:
        outcomes, memory = pool.map(work, range(1, CLIENTS + 1)), []
        for _ in range(4):
            time.sleep(SECONDS / 4)
            memory.append(resident_megabytes(server))
        paid = list(outcomes)
    print(f"{sum(paid)} payments, with {memory} MB")
    with server.connect() as con:
        balances = con.execute("SELECT balance FROM account ORDER BY id").fetchall()
    assert [balance for (balance,) in balances] == [-sum(paid), *paid]
    assert memory[3] < memory[1] + 200


def message(tag, body):
    return tag + struct.pack("!i", len(body) + 4) + body


CONVERSATION = [
    (b"Q", b"SELECT 1; SELECT 'a'\0"),
    (b"P", b"s\0SELECT $1, $2\0" + struct.pack("!hii", 2, 1700, 1007)),
    (b"D", b"Ss\0"),
    (
        b"B",
        b"p\0s\0"
        + struct.pack("!hhh", 1, 1, 2)
        + struct.pack("!i5h", 10, 1, 0, 0, 2, 15)
        + struct.pack("!8i", 28, 1, 0, 23, 1, 1, 4, 7)
        + struct.pack("!hh", 1, 1),
    ),
    (b"D", b"Pp\0"),
    (b"E", b"p\0" + struct.pack("!i", 1)),
    (b"C", b"Pp\0"),
    (b"S", b""),
    (b"Q", b"COPY t FROM STDIN (FORMAT binary)\0"),
    (b"d", b"PGCOPY\n\xff\r\n\0" + struct.pack("!iihiih", 0, 0, 1, 4, 7, -1)),
    (b"c", b""),
]
STARTUP = message(b"", struct.pack("!i", 3 << 16) + b"user\0fuselane\0database\0shop\0\0")


def damaged(data, choices):
    at = choices.randrange(len(data) + 1)
    other = choices.choice([b"", b"\0", b"\xff" * 4, b"\x7f\xff", choices.randbytes(2)])
    return data[:at] + other + data[at + choices.choice([0, 1, len(other), len(data)]) :]


def answer_to(data, stream):
    answer = b""
    with stream, contextlib.suppress(ConnectionError):
        stream.settimeout(60)
        stream.sendall(data + message(b"X", b""))
        while part := stream.recv(1 << 16):
            answer += part
    return answer


def test_damaged_messages_cause_no_panic_and_no_hang(serve):
    # The fixture fails if the server prints anything, as a panic does.
    server = serve("--stall-timeout", "1")

    def logged_in(parts):
        with contextlib.closing(server.connect()) as con:
            return answer_to(b"".join(parts), socket.socket(fileno=os.dup(con.fileno())))

    def run(seed):
        choices, parts = random.Random(seed), [message(*part) for part in CONVERSATION]
        at = choices.randrange(len(parts))
        if seed % 64 == 0:
            login = damaged(STARTUP + message(b"p", b"SCRAM-SHA-256\0\0\0\0\x09n,,n=,r=a"), choices)
            with socket.create_connection(("127.0.0.1", server.port)) as stream:
                return stream.sendall(login)
        tag, body = CONVERSATION[at]
        parts[at] = (
            message(tag, damaged(body, choices)) if seed % 8 else damaged(parts[at], choices)
        )
        assert b"XX000" not in logged_in(parts), seed

    server.connect().execute("CREATE TABLE t (a INTEGER)")
    whole = logged_in(message(*part) for part in CONVERSATION)
    assert b"COPY 1" in whole and b"ERROR" not in whole
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(run, range(int(SECONDS * 60))))
    assert server.connect().execute("SELECT 1").fetchone() == (1,)
