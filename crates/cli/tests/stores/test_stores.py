"""The command against `moto_server`, behind a proxy that adds faults. All of it is on 127.0.0.1."""

import gzip
import itertools
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from fuselane_bench import stores
from fuselane_bench.stores import Reply

BINARY = Path(os.environ.get("FUSELANE_BINARY", "target/debug/fuselane")).absolute()
KEY = {"AWS_ACCESS_KEY_ID": "AKIAOFTHETEST", "AWS_SECRET_ACCESS_KEY": "sesame-secret"}
ROWS = "SELECT i, i % 3 AS k, md5(i::VARCHAR) AS wide FROM range(30000) r(i)"
TOTALS = "SELECT count(*), sum(i), sum(k), max(wide) < 'g' FROM '{}'"
EXPECTED = "30000,449985000,30000,true"
BUCKETS = (f"bucket{number}" for number in itertools.count())


@pytest.fixture(scope="module")
def port():
    with stores.moto(Path(sys.executable).with_name("moto_server")) as port:
        yield port


class Store:
    def __init__(self, proxy, home):
        self.proxy, self.home, self.bucket = proxy, home, next(BUCKETS)
        stores.upload(proxy.upstream, f"/{self.bucket}")

    def put(self, key, body):
        stores.upload(self.proxy.upstream, f"/{self.bucket}/{key}", body)

    def put_rows(self, key, options=""):
        self.rows(f"COPY ({ROWS}) TO '{key}' {options}")
        self.put(key, (self.home / key).read_bytes())

    def run(self, sql, variables):
        web = f"http://{stores.HOST}:{self.proxy.port}/{self.bucket}/"
        sql = (
            sql.replace("@web/", web)
            .replace("@", f"s3://{self.bucket}/")
            .replace("$b", self.bucket)
        )
        environment = stores.environment(self.proxy.port, self.home, **variables)
        command = [BINARY, "--format", "csv", "--no-header", "-c", sql]
        return subprocess.run(
            command, env=environment, cwd=self.home, capture_output=True, text=True, timeout=120
        )

    def rows(self, sql, variables=KEY):
        done = self.run(sql, variables)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def error(self, sql, variables=KEY):
        done = self.run(sql, variables)
        assert done.returncode == 1 and "internal error" not in done.stderr, done.stderr
        return done.stderr


@pytest.fixture
def store(port, tmp_path):
    with stores.proxy(port) as proxy:
        yield Store(proxy, tmp_path)


def after_first(change):
    """A fault for every request but the first."""
    seen = itertools.count()
    return lambda _, reply: change(reply) if next(seen) else reply


@pytest.mark.parametrize("name", ["t.parquet", "t.csv", "t.csv.gz", "t.jsonl", "a b%20é.arrow"])
def test_every_format_is_written_and_read(store, name):
    store.rows(f"COPY ({ROWS}) TO '@{name}'")
    assert store.rows(TOTALS.format(f"@{name}")) == EXPECTED


def test_a_large_file_is_sent_in_parts(store):
    store.rows("COPY (SELECT i, repeat('x', 9000) AS s FROM range(1100) r(i)) TO '@t.csv'")
    assert sum("partNumber" in request.path for request in store.proxy.requests) == 2
    assert store.rows("SELECT sum(i), sum(length(s)) FROM '@t.csv'") == "604450,9900000"


def test_folders_are_globbed_appended_to_and_overwritten(store):
    copy = "COPY (SELECT i, i % 3 AS k FROM range({}) r(i))"
    copy += " TO '@sales' (FORMAT parquet, PARTITION_BY k{})"
    store.rows(copy.format(30, ""))
    assert "not empty" in store.error(copy.format(6, ""))
    store.rows(copy.format(6, ", APPEND"))
    for pattern in ["@sales", "@sales/", "@sales/**", "@sales/*/*.parquet", "@s*/k=?/data*"]:
        assert store.rows(f"SELECT count(*), sum(k) FROM '{pattern}'") == "36,36", pattern
    store.proxy.fault = lambda request, reply: (
        Reply(400, {}, b"")
        if request.method == "PUT" and "k%3D1" in request.path.replace("=", "%3D")
        else reply
    )
    assert "400" in store.error(copy.format(2, ", OVERWRITE"))
    store.proxy.fault = lambda _, reply: reply
    assert store.rows("SELECT count(*) FROM '@sales/'") == "36"
    store.rows(copy.format(2, ", OVERWRITE"))
    assert store.rows("SELECT count(*), sum(k) FROM '@sales/'") == "2,1"


def test_only_the_needed_chunks_are_fetched(store):
    store.put_rows("t.parquet", "(ROW_GROUP_SIZE 5000)")
    assert store.rows("SELECT sum(i) FROM '@t.parquet' WHERE i < 10000") == "49995000"
    assert len(store.proxy.sent) == 3 and sum(store.proxy.sent[1:]) < 60_000


def test_failing_requests_change_no_answer(store):
    store.put_rows("t.parquet", "(ROW_GROUP_SIZE 1000)")
    store.put_rows("t.csv")
    store.proxy.fault = stores.failing(0.25, seed=1)
    for name in ["@t.parquet", "@t.csv", "@web/t.parquet"]:
        assert store.rows("SET http_retries = 12; " + TOTALS.format(name)) == EXPECTED


def test_without_credentials_nothing_is_signed_and_no_metadata_is_asked(store):
    store.put("t.csv", b"a\n1\n")
    for url in ["@t.csv", "gs://$b/t.csv", "az://$b/t.csv"]:
        assert store.rows(f"FROM '{url}'", {}) == "1"
    assert len(store.proxy.requests) == 3
    assert not any("authorization" in request.headers for request in store.proxy.requests)

    # The proxy is the metadata address too.
    store.run("SET instance_credentials = true; SET http_retries = 0; FROM '@t.csv'", {})
    assert store.proxy.requests[3].path.startswith("/latest/")


def test_a_profile_and_settings_sign_requests(store):
    store.put("t.csv", b"a\n1\n")
    (store.home / ".aws").mkdir()
    (store.home / ".aws/credentials").write_text(
        "[work]\naws_access_key_id = FROMFILE\naws_secret_access_key = s\n"
    )
    store.rows("FROM '@t.csv'", {"AWS_PROFILE": "work"})
    store.rows("SET s3_access_key_id = 'FromSet'; SET s3_secret_access_key = 'x'; FROM '@t.csv'")
    signatures = [request.headers["authorization"] for request in store.proxy.requests]
    assert "=FROMFILE/" in signatures[0] and "=FromSet/" in signatures[1]


def test_no_message_or_plan_shows_a_credential(store):
    store.put("t.csv", b"a\n1\n")
    signed = "'@web/t.csv?token=sesame-query'"
    shown = store.rows(
        f"EXPLAIN FROM {signed}; EXPLAIN (HIRES) FROM {signed};"
        f"FROM read_csv({signed}, filename = true)"
    )
    shown += store.rows("SET s3_secret_access_key = 'sesame-set'; SHOW s3_secret_access_key")
    shown += store.error("SET s3_secret_access_key = 'sesame-typo' oops")
    body = (
        b"<Error><Code>SignatureDoesNotMatch</Code><Key>AKIAOFTHETEST sesame-secret</Key></Error>"
    )
    store.proxy.fault = lambda *_: Reply(403, {}, body)
    refused = store.error("FROM '@t.csv'")
    assert "access was refused (SignatureDoesNotMatch)" in refused
    assert "no credentials" in store.error("FROM '@t.csv'", {})
    shown += refused + store.error(f"FROM {signed}") + store.error("FROM '@*.csv'")
    store.proxy.fault = lambda _, reply: Reply(200, {}, b"", cut_at=-1)
    shown += store.error(f"SET http_retries = 0; FROM {signed}")
    assert "sesame" not in shown and "AKIA" not in shown


def test_missing_things_are_named(store):
    assert "no such object" in store.error("FROM '@none.parquet'")
    assert "no such bucket" in store.error("FROM 's3://no-such-bucket/t.csv'")
    assert "no data file matches" in store.error("FROM '@none/*.csv'")
    assert "only be read" in store.error("COPY (SELECT 1) TO '@web/t.csv'")


def test_an_object_that_changes_in_mid_query_is_an_error(store):
    store.put_rows("t.parquet")

    def replace(request, reply):
        store.put("t.parquet", bytes(len(reply.body)) * 100)
        return reply

    store.proxy.fault = replace
    assert "changed while it was being read" in store.error(TOTALS.format("@t.parquet"))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda it: Reply(it.status, it.headers, it.body[:-1]), "wrong length"),
        (
            lambda it: Reply(
                206, {**it.headers, "content-range": "bytes 0-9/999999999"}, it.body[:10]
            ),
            "wrong range",
        ),
        (lambda it: Reply(200, it.headers, it.body), "wrong range"),
        (lambda it: Reply(it.status, {**it.headers, "etag": '"other"'}, it.body), "changed"),
        (lambda it: time.sleep(3) or it, "timed out"),
        (lambda it: Reply(503, {}, b""), "503"),
    ],
)
def test_a_bad_reply_is_a_clear_error(store, change, words):
    store.put_rows("t.parquet")
    store.proxy.fault = after_first(change)
    timeout = 1.5 if words == "timed out" else 30
    assert words in store.error(
        f"SET http_retries = 1; SET http_timeout = {timeout}; " + TOTALS.format("@t.parquet")
    )


def test_a_web_server_needs_no_ranges_and_an_object_may_be_empty(store):
    store.put("empty.txt", b"")
    assert store.rows("SELECT size FROM read_text('@empty.txt')") == "0"
    store.proxy.fault = lambda *_: Reply(200, {}, gzip.compress(b"a,b\n1,x\n"))
    assert store.rows("FROM '@web/t.csv.gz'") == "1,x"


def test_allowed_directories_hold_for_urls(store):
    store.put("open/t.csv", b"a\n1\n")
    confined = "SET allowed_directories = ['@open']; SET enable_external_access = false; "
    for path in ["@opened.csv", "@open/../t.csv", "@*/t.csv", "@web/open/t.csv"]:
        assert "permission denied" in store.error(f"{confined} FROM '{path}'")
    assert "cannot change" in store.error(f"{confined} SET s3_endpoint = '{stores.HOST}'")
    assert not store.proxy.requests
    assert store.rows(f"{confined} FROM '@open/*.csv'") == "1"
