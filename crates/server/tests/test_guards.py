import subprocess

import psycopg
import pytest
from psycopg import errors


def test_only_the_user_with_the_password_gets_in(serve):
    server = serve("--max-connections", "1", password=None)
    for wrong in [{"password": "secret"}, {"user": "postgres"}]:
        with pytest.raises(psycopg.OperationalError, match="authentication failed"):
            server.connect(**wrong)
    with pytest.raises(psycopg.OperationalError, match='this server has "shop"'):
        server.connect(dbname="postgres")
    with server.connect(), pytest.raises(psycopg.OperationalError, match="too many connections"):
        server.connect()


def test_with_a_certificate_clients_must_use_tls(serve, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "cert.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost"
    files = ["-keyout", key, "-out", certificate]
    subprocess.run([*request.split(), *files], check=True, capture_output=True)
    server = serve("--tls-cert", certificate, "--tls-key", key)
    with server.connect(sslmode="require", channel_binding="require") as con:
        assert len(con.execute("FROM range(100000)").fetchall()) == 100000
    with pytest.raises(psycopg.OperationalError, match="needs TLS"):
        server.connect(sslmode="disable")


def test_another_address_is_refused_without_tls(serve):
    assert "needs TLS" in serve(listen="0.0.0.0:0").refusal


def test_clients_reach_only_the_allowed_files(serve, tmp_path):
    allowed, private = tmp_path / "allowed", tmp_path / "private.csv"
    allowed.mkdir()
    private.write_text("a\n1\n")
    (allowed / "link.csv").symlink_to(private)
    with serve("--allow-files", allowed).connect() as con:
        con.execute(f"COPY (SELECT 2 AS a) TO '{allowed}/own.csv'")
        assert con.execute(f"FROM '{allowed}/own.csv'").fetchall() == [(2,)]
        for sql in [
            f"FROM '{private}'",
            f"FROM '{allowed}/../private.csv'",
            f"FROM '{allowed}/link.csv'",
            "FROM 'http://127.0.0.1:9/a.csv'",
            f"COPY (SELECT 1) TO '{tmp_path}/new.csv'",
            f"ATTACH '{tmp_path}/new.db'",
            f"EXPORT DATABASE '{tmp_path}/new'",
            f"VACUUM INTO '{tmp_path}/new.db'",
        ]:
            with pytest.raises(errors.InsufficientPrivilege):
                con.execute(sql)
        for sql in ["SET enable_external_access = true", "SET allowed_directories = ['/']"]:
            with pytest.raises(psycopg.Error):
                con.execute(sql)
        con.execute("RESET ALL")
        with pytest.raises(errors.InsufficientPrivilege):
            con.execute(f"FROM '{private}'")
    assert not list(tmp_path.glob("new*"))


def test_clients_can_only_lower_the_limits(serve):
    with serve("--threads", "1", "--memory-limit", "500MB").connect() as con:
        first = con.execute("SHOW memory_limit").fetchone()
        for sql in ["SET threads = 2", "SET memory_limit = '1GB'", "SET temp_directory = '/'"]:
            with pytest.raises(errors.InsufficientPrivilege):
                con.execute(sql)
        con.execute("SET memory_limit = '100MB'; RESET memory_limit")
        assert con.execute("SHOW memory_limit").fetchone() == first
