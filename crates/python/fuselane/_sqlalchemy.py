"""The SQLAlchemy dialect: it writes SQL as for PostgreSQL, and reflects from information_schema."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import groupby
from typing import Any

from sqlalchemy import URL, Connection, exc, types
from sqlalchemy.dialects import postgresql
from sqlalchemy.dialects.postgresql.base import PGDialect
from sqlalchemy.engine.default import DefaultDialect

import fuselane

_TYPES: dict[str, types.TypeEngine[Any]] = {
    "BOOLEAN": types.BOOLEAN(),
    **dict.fromkeys(["TINYINT", "UTINYINT", "SMALLINT"], types.SMALLINT()),
    **dict.fromkeys(["USMALLINT", "INTEGER"], types.INTEGER()),
    **dict.fromkeys(["UINTEGER", "BIGINT", "UBIGINT", "HUGEINT"], types.BIGINT()),
    "REAL": types.REAL(),
    "DOUBLE": types.DOUBLE_PRECISION(),
    "VARCHAR": types.VARCHAR(),
    "BLOB": postgresql.BYTEA(),
    "DATE": types.DATE(),
    "TIME": types.TIME(),
    **dict.fromkeys(["TIMESTAMP", "TIMESTAMP_NS"], types.TIMESTAMP()),
    "TIMESTAMPTZ": types.TIMESTAMP(timezone=True),
    "INTERVAL": postgresql.INTERVAL(),
    "UUID": types.UUID(),
    "JSON": postgresql.JSON(),
}
_IN_SCHEMA = "table_catalog = current_database() AND table_schema = coalesce($1, current_schema())"
_OF_TABLE = f"({_IN_SCHEMA} OR $1 IS NULL AND table_catalog = 'temp') AND table_name = $2"
_BY_CONSTRAINT = "USING (constraint_catalog, constraint_schema, constraint_name)"

Record = dict[str, Any]


def _type(name: str) -> types.TypeEngine[Any]:
    if match := re.fullmatch(r"(.*?)((?:\[\d*\])+)", name):
        return postgresql.ARRAY(_type(match[1]), dimensions=match[2].count("["))
    if match := re.fullmatch(r"DECIMAL\((\d+),(\d+)\)", name):
        return types.NUMERIC(int(match[1]), int(match[2]))
    return types.VARCHAR() if name.startswith("ENUM(") else _TYPES.get(name, types.NullType())


def _rows(connection: Connection, sql: str, *parameters: str | None) -> Sequence[Any]:
    return list(connection.exec_driver_sql(sql, parameters))


class Dialect(PGDialect):
    name = "fuselane"
    driver = "native"
    default_paramstyle = "qmark"
    supports_statement_cache = True
    supports_native_decimal = True
    supports_native_enum = False
    use_insertmanyvalues_wo_returning = False
    _backslash_escapes = False

    # PostgreSQL's own versions read the parts of its catalog that Fuselane lacks.
    initialize = DefaultDialect.initialize
    get_multi_check_constraints = DefaultDialect.get_multi_check_constraints
    get_multi_columns = DefaultDialect.get_multi_columns
    get_multi_foreign_keys = DefaultDialect.get_multi_foreign_keys
    get_multi_indexes = DefaultDialect.get_multi_indexes
    get_multi_pk_constraint = DefaultDialect.get_multi_pk_constraint
    get_multi_table_comment = DefaultDialect.get_multi_table_comment
    get_multi_table_options = DefaultDialect.get_multi_table_options
    get_multi_unique_constraints = DefaultDialect.get_multi_unique_constraints

    _in_memory: fuselane.Connection | None = None

    @classmethod
    def import_dbapi(cls) -> Any:
        return fuselane

    def create_connect_args(self, url: URL) -> tuple[list[str], Record]:
        options: Record = {"autocommit": False, **url.query}
        options["read_only"] = str(options.get("read_only")).lower() in ("true", "1")
        return [url.database or ":memory:"], options

    def connect(self, database: str, **options: Any) -> Any:
        if database != ":memory:":
            return fuselane.connect(database, **options)
        # All the connections of one engine must see one database.
        self._in_memory = self._in_memory or fuselane.connect(**options)
        connection = self._in_memory.duplicate()
        for name in options.keys() - {"autocommit", "read_only"}:
            connection._open().set(name, str(options[name]))
        return connection

    def _get_server_version_info(self, connection: Connection) -> tuple[int, ...]:
        """The version of PostgreSQL whose SQL the compiler may write."""
        return (15, 0)

    def get_isolation_level_values(self, dbapi_connection: Any) -> Any:
        return ["SERIALIZABLE", "AUTOCOMMIT"]

    def get_isolation_level(self, dbapi_connection: Any) -> Any:
        return "AUTOCOMMIT" if dbapi_connection._autocommit else "SERIALIZABLE"

    def set_isolation_level(self, dbapi_connection: Any, level: str) -> None:
        dbapi_connection._autocommit = level == "AUTOCOMMIT"

    def get_schema_names(self, connection: Connection, **_: Any) -> list[str]:
        sql = "SELECT schema_name FROM information_schema.schemata WHERE catalog_name = "
        return [name for (name,) in _rows(connection, f"{sql} current_database() ORDER BY 1")]

    def _names(self, connection: Connection, where: str, *parameters: str | None) -> list[str]:
        sql = f"SELECT table_name FROM information_schema.tables WHERE {where} ORDER BY 1"
        return [name for (name,) in _rows(connection, sql, *parameters)]

    def get_table_names(self, connection: Connection, schema: Any = None, **_: Any) -> list[str]:
        return self._names(connection, f"{_IN_SCHEMA} AND table_type <> 'VIEW'", schema)

    def get_view_names(self, connection: Connection, schema: Any = None, **_: Any) -> list[str]:
        return self._names(connection, f"{_IN_SCHEMA} AND table_type = 'VIEW'", schema)

    def get_temp_table_names(self, connection: Connection, **_: Any) -> list[str]:
        return self._names(connection, "table_catalog = 'temp' AND table_type <> 'VIEW'")

    def get_temp_view_names(self, connection: Connection, **_: Any) -> list[str]:
        return self._names(connection, "table_catalog = 'temp' AND table_type = 'VIEW'")

    def get_materialized_view_names(self, *_: Any, **__: Any) -> list[str]:
        return []

    def get_sequence_names(self, connection: Connection, schema: Any = None, **_: Any) -> list[str]:
        where = _IN_SCHEMA.replace("table_", "sequence_")
        sql = f"SELECT sequence_name FROM information_schema.sequences WHERE {where} ORDER BY 1"
        return [name for (name,) in _rows(connection, sql, schema)]

    def has_schema(self, connection: Connection, schema: str, **_: Any) -> bool:
        return schema in self.get_schema_names(connection)

    def has_table(self, connection: Connection, name: str, schema: Any = None, **_: Any) -> bool:
        return bool(self._names(connection, _OF_TABLE, schema, name))

    def has_sequence(self, connection: Connection, name: str, schema: Any = None, **_: Any) -> bool:
        return name in self.get_sequence_names(connection, schema)

    def _of_table(self, connection: Connection, name: str, schema: Any, sql: str) -> Sequence[Any]:
        rows = _rows(connection, sql, schema, name)
        if not rows and not self.has_table(connection, name, schema):
            raise exc.NoSuchTableError(name)
        return rows

    def get_view_definition(
        self, connection: Connection, name: str, schema: Any = None, **_: Any
    ) -> str:
        sql = f"SELECT view_definition FROM information_schema.views WHERE {_OF_TABLE}"
        for (definition,) in _rows(connection, sql, schema, name):
            return str(definition)
        raise exc.NoSuchTableError(name)

    def get_table_comment(
        self, connection: Connection, name: str, schema: Any = None, **_: Any
    ) -> Record:
        sql = f"SELECT table_comment FROM information_schema.tables WHERE {_OF_TABLE}"
        return {"text": self._of_table(connection, name, schema, sql)[0][0]}

    def get_table_options(self, *_: Any, **__: Any) -> Record:
        return {}

    def get_columns(
        self, connection: Connection, name: str, schema: Any = None, **_: Any
    ) -> list[Record]:
        sql = f"FROM information_schema.columns WHERE {_OF_TABLE} ORDER BY ordinal_position"
        columns = []
        for row in self._of_table(connection, name, schema, sql):
            identity, default = row.identity_generation, row.column_default
            column = {
                "name": row.column_name,
                "type": _type(row.data_type),
                "nullable": row.is_nullable == "YES",
                "default": None if identity else default,
                "autoincrement": bool(identity) or str(default).startswith("nextval("),
                "comment": row.column_comment,
            }
            if identity:
                column["identity"] = {"always": identity == "ALWAYS"}
            if row.generation_expression:
                column["computed"] = {"sqltext": row.generation_expression, "persisted": True}
            columns.append(column)
        return columns

    def _keys(
        self, connection: Connection, name: str, schema: Any, kind: str
    ) -> list[tuple[str, list[str]]]:
        sql = f"""
            SELECT constraint_name, list(column_name ORDER BY ordinal_position)
            FROM (FROM information_schema.table_constraints WHERE {_OF_TABLE})
            JOIN information_schema.key_column_usage {_BY_CONSTRAINT}
            WHERE constraint_type = '{kind}' GROUP BY 1 ORDER BY 1"""
        return [(key, names) for key, names in self._of_table(connection, name, schema, sql)]

    def get_pk_constraint(
        self, connection: Connection, name: str, schema: Any = None, **_: Any
    ) -> Record:
        for key, columns in self._keys(connection, name, schema, "PRIMARY KEY"):
            return {"name": key, "constrained_columns": columns}
        return {"name": None, "constrained_columns": []}

    def get_unique_constraints(
        self, connection: Connection, name: str, schema: Any = None, **_: Any
    ) -> list[Record]:
        keys = self._keys(connection, name, schema, "UNIQUE")
        return [{"name": key, "column_names": columns} for key, columns in keys]

    def get_check_constraints(
        self, connection: Connection, name: str, schema: Any = None, **_: Any
    ) -> list[Record]:
        sql = f"""
            SELECT constraint_name AS name, check_clause AS sqltext
            FROM (FROM information_schema.table_constraints WHERE {_OF_TABLE})
            JOIN information_schema.check_constraints {_BY_CONSTRAINT} ORDER BY 1"""
        return [row._asdict() for row in self._of_table(connection, name, schema, sql)]

    def get_foreign_keys(
        self, connection: Connection, name: str, schema: Any = None, **_: Any
    ) -> list[Record]:
        sql = f"""
            SELECT own.constraint_name AS name, own.column_name AS child, p.column_name AS parent,
                p.table_name, p.table_schema, update_rule, delete_rule,
                $1 IS NULL AND p.table_schema = current_schema() AS is_here
            FROM (FROM information_schema.key_column_usage WHERE {_OF_TABLE}) own
            JOIN information_schema.referential_constraints r {_BY_CONSTRAINT}
            JOIN information_schema.key_column_usage p
                ON p.constraint_catalog = unique_constraint_catalog
                AND p.constraint_schema = unique_constraint_schema
                AND p.constraint_name = unique_constraint_name
                AND p.ordinal_position = own.position_in_unique_constraint
            ORDER BY 1, own.ordinal_position"""
        keys = []
        for key, group in groupby(self._of_table(connection, name, schema, sql), lambda it: it[0]):
            rows = list(group)
            actions = {"onupdate": rows[0].update_rule, "ondelete": rows[0].delete_rule}
            keys.append(
                {
                    "name": key,
                    "constrained_columns": [row.child for row in rows],
                    "referred_schema": None if rows[0].is_here else rows[0].table_schema,
                    "referred_table": rows[0].table_name,
                    "referred_columns": [row.parent for row in rows],
                    "options": {on: rule for on, rule in actions.items() if rule != "NO ACTION"},
                }
            )
        return keys

    def get_indexes(
        self, connection: Connection, name: str, schema: Any = None, **_: Any
    ) -> list[Record]:
        """Those made by CREATE INDEX, on columns."""
        sql = f"""
            SELECT index_name, is_unique = 'YES', string_split(column_positions, ' ')::INTEGER[]
            FROM information_schema.indexes
            WHERE {_OF_TABLE} AND sql IS NOT NULL AND column_positions <> '' ORDER BY 1"""
        names = [column["name"] for column in self.get_columns(connection, name, schema)]
        return [
            {"name": index, "unique": is_unique, "column_names": [names[at - 1] for at in places]}
            for index, is_unique, places in _rows(connection, sql, schema, name)
        ]
