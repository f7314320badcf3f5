SCHEMA = """
CREATE SCHEMA shop;
CREATE TABLE customer (id INTEGER PRIMARY KEY, email VARCHAR UNIQUE NOT NULL, tags VARCHAR[]);
CREATE TABLE shop.sale (
    who INTEGER REFERENCES main.customer ON DELETE CASCADE,
    price DECIMAL(9,2) DEFAULT 1.5 CHECK (price > 0));
CREATE INDEX by_price ON shop.sale (price);
CREATE VIEW emails AS SELECT email FROM customer;
"""


def test_psql_lists_and_describes(server):
    server.psql(SCHEMA)
    assert server.psql(r"\dt") == "main|customer|table|fuselane\n"
    assert server.psql(r"\dt shop.*") == "shop|sale|table|fuselane\n"
    assert server.psql(r"\dv") == "main|emails|view|fuselane\n"
    assert server.psql(r"\dn") == "main|fuselane\nshop|fuselane\n"
    described = server.psql("\\t off\n\\a\n\\d customer\n\\d shop.sale\n\\d+ emails\n\\l")
    for part in [
        "email | text | | not null",
        "tags | text[]",
        "PRIMARY KEY, btree (id)",
        'TABLE "shop.sale" CONSTRAINT',
        "price | numeric(9,2) | | | 1.5",
        '"by_price" btree (price)',
        "FOREIGN KEY (who) REFERENCES customer(id) ON DELETE CASCADE",
        "View definition",
    ]:
        assert part in " ".join(described.split())


def test_psql_copies_a_file_of_its_own(server, tmp_path):
    given, taken = tmp_path / "in.csv", tmp_path / "out.csv"
    given.write_text('a,b\n1,"x,y"\n2,\n')
    server.psql(f"""
        CREATE TABLE t (a INTEGER, b VARCHAR);
        \\copy t FROM '{given}' CSV HEADER
        \\copy (FROM t ORDER BY a) TO '{taken}' CSV HEADER
    """)
    assert taken.read_text() == given.read_text()
