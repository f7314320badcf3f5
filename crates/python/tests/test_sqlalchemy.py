import datetime
import uuid
from decimal import Decimal

import pandas
import pytest
import sqlalchemy as sa
from sqlalchemy import orm
from sqlalchemy.dialects import postgresql, registry

# An installed package is found by its entry point.
registry.register("fuselane", "fuselane._sqlalchemy", "Dialect")


@pytest.fixture(params=["file", "memory"])
def engine(request, tmp_path):
    path = tmp_path / "shop.db" if request.param == "file" else ":memory:"
    engine = sa.create_engine(f"fuselane:///{path}?threads=1")
    yield engine
    engine.dispose()


def test_a_frame_goes_in_and_comes_back(engine):
    days = pandas.to_datetime(["2024-02-29 10:00", None])
    frame = pandas.DataFrame({"town": ["Ayr", "100%"], "km": [1.5, None], "at": days, "n": [1, 2]})
    frame.to_sql("trips", engine, index=False)
    frame.to_sql("trips", engine, index=False, if_exists="replace")
    frame.to_sql("trips", engine, index=False, if_exists="append", method="multi")
    both = pandas.concat([frame, frame], ignore_index=True)
    pandas.testing.assert_frame_equal(pandas.read_sql_table("trips", engine), both)
    assert pandas.read_sql("SELECT sum(n)::INT AS n FROM trips", engine).n[0] == 6


def test_values_keep_their_types(engine):
    values = [
        (sa.Boolean, True),
        (sa.BigInteger, 2**40),
        (sa.Float, 0.1),
        (sa.Numeric(9, 2), Decimal("1.10")),
        (sa.String(20), "it's"),
        (sa.LargeBinary, b"\0\xff"),
        (sa.Date, datetime.date(2024, 2, 29)),
        (sa.Time, datetime.time(1, 2, 3)),
        (sa.DateTime, datetime.datetime(2024, 2, 29, 1, 2, 3)),
        (sa.DateTime(timezone=True), datetime.datetime(2024, 2, 29, tzinfo=datetime.timezone.utc)),
        (sa.Interval, datetime.timedelta(days=1, seconds=2)),
        (sa.Uuid, uuid.UUID(int=7)),
        (sa.JSON, {"a": [1, None]}),
        (sa.ARRAY(sa.Integer), [1, 2]),
        (sa.Enum("low", "high", name="level"), "high"),
    ]
    columns = [sa.Column(f"c{at}", kind) for at, (kind, _) in enumerate(values)]
    table, row = sa.Table("t", sa.MetaData(), *columns), tuple(value for _, value in values)
    with engine.begin() as connection:
        table.create(connection)
        connection.execute(table.insert().values(row))
        reflected = sa.Table("t", sa.MetaData(), autoload_with=connection)
        assert connection.execute(table.select()).all() == [row]
        assert connection.execute(reflected.select()).all() == [row]


def test_reflection_finds_keys_indexes_and_comments(engine):
    with engine.begin() as connection:
        connection.exec_driver_sql("""
            CREATE SCHEMA shop;
            CREATE TABLE customer (id SERIAL PRIMARY KEY, email VARCHAR UNIQUE NOT NULL);
            CREATE TABLE shop.sale (
                who INTEGER REFERENCES main.customer ON DELETE CASCADE, n INTEGER CHECK (n > 0));
            CREATE INDEX by_n ON shop.sale (n);
            CREATE VIEW emails AS SELECT email FROM customer;
            COMMENT ON TABLE customer IS 'people'""")
    inspector = sa.inspect(engine)
    assert inspector.get_schema_names() == ["main", "shop"]
    assert (inspector.get_table_names(), inspector.get_view_names()) == (["customer"], ["emails"])
    assert inspector.get_table_comment("customer") == {"text": "people"}
    assert inspector.get_unique_constraints("customer")[0]["column_names"] == ["email"]
    assert inspector.get_indexes("customer") == []
    assert [it["column_names"] for it in inspector.get_indexes("sale", "shop")] == [["n"]]
    assert "n > 0" in inspector.get_check_constraints("sale", "shop")[0]["sqltext"]
    tables = sa.MetaData()
    tables.reflect(engine, schema="shop")
    (key,) = tables.tables["shop.sale"].foreign_keys
    assert (key.column.name, key.column.primary_key, key.ondelete) == ("id", True, "CASCADE")
    with pytest.raises(sa.exc.NoSuchTableError):
        inspector.get_columns("absent")


def test_a_session_commits_rolls_back_and_upserts(engine):
    class Base(orm.DeclarativeBase):
        pass

    class Town(Base):
        __tablename__ = "town"
        id = orm.mapped_column(sa.Integer, primary_key=True)
        name = orm.mapped_column(sa.String, unique=True)

    Base.metadata.create_all(engine)
    with orm.Session(engine) as session:
        towns = [Town(name="Ayr"), Town(name="Bude")]
        session.add_all(towns)
        session.commit()
        assert [town.id for town in towns] == [1, 2]
        towns[0].name = "Bude"
        with pytest.raises(sa.exc.IntegrityError):
            session.commit()
        session.rollback()
        insert = postgresql.insert(Town).values(id=2, name="Crewe")
        session.execute(insert.on_conflict_do_update(index_elements=["id"], set_={"name": "Deal"}))
        names = sa.select(Town.name).order_by(Town.id).limit(5)
        assert session.scalars(names).all() == ["Ayr", "Deal"]
    Base.metadata.drop_all(engine)
    assert sa.inspect(engine).get_table_names() == []
