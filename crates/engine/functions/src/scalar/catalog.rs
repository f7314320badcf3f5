//! What the binder takes from the catalog: the search path and sequences.

use crate::definition::{Definition, bound};

pub(crate) static FUNCTIONS: &[Definition] = &[
    bound(
        "current_database current_catalog",
        "The database that `USE` has chosen, and at first the connection's own.",
        ("current_database()", "fuselane"),
        &["-> VARCHAR"],
    ),
    bound(
        "current_schema",
        "The schema that new tables go in, which is the first of the search path.",
        ("current_schema()", "main"),
        &["-> VARCHAR"],
    ),
    bound(
        "nextval",
        "The next number of a [sequence](tables.md#sequences), whose name is a constant.",
        ("nextval(NULL)", "NULL"),
        &["sequence VARCHAR -> BIGINT"],
    ),
    bound(
        "currval",
        "The number that this connection last drew from a sequence.",
        ("currval(NULL)", "NULL"),
        &["sequence VARCHAR -> BIGINT"],
    ),
    bound(
        "lastval",
        "The number that this connection last drew from any sequence.",
        ("if(false, lastval(), 0)", "0"),
        &["-> BIGINT"],
    ),
    bound(
        "setval",
        "Makes a sequence go on after a value, or from that value if `is_used` is false.",
        ("setval(NULL, 100)", "NULL"),
        &["sequence VARCHAR, value BIGINT, is_used BOOLEAN? -> BIGINT"],
    ),
    bound(
        "pg_get_serial_sequence",
        "The name of the sequence of a serial or identity column.",
        ("pg_get_serial_sequence(NULL, 'id')", "NULL"),
        &["table VARCHAR, column VARCHAR -> VARCHAR"],
    ),
    bound(
        "set_config",
        "Changes a setting when the statement ends, and gives the value. `is_local` must be false.",
        ("set_config('search_path', '', false) = ''", "true"),
        &["name VARCHAR, value VARCHAR, is_local BOOLEAN -> VARCHAR"],
    ),
    bound(
        "merge_action",
        "In `RETURNING`, the hidden column of this name: `INSERT`, `UPDATE` or `DELETE`.",
        ("(SELECT merge_action() FROM (SELECT 'UPDATE' AS merge_action))", "UPDATE"),
        &["-> VARCHAR"],
    ),
];

const NO_ARGUMENTS: &[&str] = &["-> TABLE"];

/// DuckDB's and SQLite's listings, over `information_schema`.
pub(crate) static LISTINGS: &[Definition] = &[
    bound("duckdb_databases pragma_database_list", "The databases, under DuckDB's names.", ("count(*) FROM duckdb_databases()", "2"), NO_ARGUMENTS)
        .expanding_to(
            "() AS TABLE SELECT catalog_name AS database_name, catalog_id AS database_oid, path, is_temporary \
             AS internal, is_read_only AS readonly FROM information_schema.databases",
        ),
    bound("duckdb_schemas", "The schemas.", ("count(*) FROM duckdb_schemas()", "1"), NO_ARGUMENTS)
        .expanding_to(
            "() AS TABLE SELECT schema_id AS oid, catalog_name AS database_name, schema_name, schema_comment \
             AS comment, schema_name = 'main' AS internal FROM information_schema.schemata",
        ),
    bound("duckdb_tables", "The tables.", ("count(*) FROM duckdb_tables()", "0"), NO_ARGUMENTS)
        .expanding_to(
            "() AS TABLE SELECT table_catalog AS database_name, table_schema AS schema_name, table_name, \
             table_id AS table_oid, table_comment AS comment, false AS internal, table_catalog = \
             'temp' AS temporary, has_primary_key, row_count AS estimated_size, column_count, sql \
             FROM information_schema.tables WHERE row_count IS NOT NULL",
        ),
    bound("duckdb_views", "The views.", ("count(*) FROM duckdb_views()", "0"), NO_ARGUMENTS)
        .expanding_to(
            "() AS TABLE SELECT table_catalog AS database_name, table_schema AS schema_name, table_name AS \
             view_name, table_id AS view_oid, table_comment AS comment, false AS internal, \
             table_catalog = 'temp' AS temporary, sql FROM information_schema.tables WHERE \
             table_type = 'VIEW'",
        ),
    bound("duckdb_columns", "The columns of tables and views.", ("count(*) FROM duckdb_columns()", "0"), NO_ARGUMENTS)
        .expanding_to(
            "() AS TABLE SELECT table_catalog AS database_name, table_schema AS schema_name, table_name, \
             column_name, ordinal_position AS column_index, column_comment AS comment, false AS \
             internal, coalesce(column_default, generation_expression) AS column_default, \
             is_nullable = 'YES' AS is_nullable, data_type, character_maximum_length, \
             numeric_precision, numeric_precision_radix, numeric_scale FROM \
             information_schema.columns",
        ),
    bound("duckdb_constraints", "The keys, checks and foreign keys.", ("count(*) FROM duckdb_constraints()", "0"), NO_ARGUMENTS)
        .expanding_to(
            "() AS TABLE SELECT table_catalog AS database_name, table_schema AS schema_name, table_name, \
             constraint_type, constraint_name, (SELECT list(column_name ORDER BY \
             ordinal_position) FROM information_schema.key_column_usage k WHERE (k.table_catalog, \
             k.table_schema, k.table_name, k.constraint_name) = (c.table_catalog, c.table_schema, \
             c.table_name, c.constraint_name)) AS constraint_column_names FROM \
             information_schema.table_constraints c",
        ),
    bound("duckdb_indexes", "The indexes that have a name of their own.", ("count(*) FROM duckdb_indexes()", "0"), NO_ARGUMENTS)
        .expanding_to(
            "() AS TABLE SELECT table_catalog AS database_name, table_schema AS schema_name, index_name, \
             table_name, index_comment AS comment, is_unique = 'YES' AS is_unique, is_primary = \
             'YES' AS is_primary, sql FROM information_schema.indexes WHERE sql IS NOT NULL",
        ),
    bound("duckdb_sequences", "The sequences.", ("count(*) FROM duckdb_sequences()", "0"), NO_ARGUMENTS)
        .expanding_to(
            "() AS TABLE SELECT sequence_catalog AS database_name, sequence_schema AS schema_name, \
             sequence_name, start_value::BIGINT AS start_value, minimum_value::BIGINT AS \
             min_value, maximum_value::BIGINT AS max_value, increment::BIGINT AS increment_by, \
             cycle_option = 'YES' AS cycle, last_value FROM information_schema.sequences",
        ),
    bound("sqlite_master sqlite_schema", "The tables, views and indexes, as SQLite lists them.", ("count(*) FROM sqlite_master()", "0"), NO_ARGUMENTS)
        .expanding_to(
            "() AS TABLE SELECT if(table_type = 'VIEW', 'view', 'table') AS type, table_name AS name, \
             table_name AS tbl_name, 0 AS rootpage, sql FROM information_schema.tables WHERE sql \
             IS NOT NULL UNION ALL SELECT 'index', index_name, table_name, 0, sql FROM \
             information_schema.indexes WHERE sql IS NOT NULL",
        ),
    bound("pragma_show_databases", "What `SHOW DATABASES` gives.", ("count(*) FROM pragma_show_databases()", "1"), NO_ARGUMENTS)
        .expanding_to(
            "() AS TABLE SELECT catalog_name AS database_name FROM information_schema.databases WHERE NOT \
             is_temporary ORDER BY 1",
        ),
    bound("pragma_show_schemas", "What `SHOW SCHEMAS` gives.", ("count(*) FROM pragma_show_schemas()", "1"), NO_ARGUMENTS)
        .expanding_to(
            "() AS TABLE SELECT catalog_name AS database_name, schema_name, (catalog_name, schema_name) = \
             (current_database(), current_schema()) AS current FROM information_schema.schemata \
             ORDER BY 1, 2",
        ),
    bound("pragma_show_tables_expanded", "What `SHOW ALL TABLES` gives.", ("count(*) FROM pragma_show_tables_expanded()", "0"), NO_ARGUMENTS)
        .expanding_to(
            "() AS TABLE SELECT table_catalog AS database, table_schema AS schema, table_name AS name, \
             list(column_name ORDER BY ordinal_position) AS column_names, list(data_type ORDER BY \
             ordinal_position) AS column_types, table_catalog = 'temp' AS temporary FROM \
             information_schema.columns GROUP BY 1, 2, 3 ORDER BY 1, 2, 3",
        ),
];
