-- The part of pg_catalog that PostgreSQL's clients read, for the current database. One statement may
-- define several names alike. The ids of tables are their own, and those of the parts of a table lie
-- above the ids that tables have.

CREATE MACRO pg_namespace() AS TABLE
SELECT schema_id AS oid, schema_name AS nspname, 10::oid AS nspowner, NULL::text[] AS nspacl
FROM information_schema.schemata WHERE catalog_name = current_database()
UNION ALL VALUES (11, 'pg_catalog', 10, NULL), (12, 'information_schema', 10, NULL), (13, 'pg_temp', 10, NULL);

CREATE MACRO pg_own_tables() AS TABLE
SELECT CASE t.table_catalog WHEN 'temp' THEN 500000000 ELSE 0 END + t.table_id AS id,
    CASE t.table_catalog WHEN 'temp' THEN 13 ELSE s.schema_id END AS schema_id, t.*
FROM information_schema.tables t
JOIN information_schema.schemata s ON s.catalog_name = t.table_catalog AND s.schema_name = t.table_schema
WHERE t.table_catalog IN (current_database(), 'temp') AND t.table_id IS NOT NULL;

CREATE MACRO pg_own_columns() AS TABLE
SELECT t.id AS relation, c.* FROM information_schema.columns c JOIN pg_own_tables() t USING (table_catalog, table_schema, table_name);

CREATE MACRO pg_own_indexes() AS TABLE
SELECT 1000000000 + row_number() OVER (ORDER BY t.id, i.index_name) AS id, t.id AS relation, t.schema_id,
    coalesce(string_split(i.column_positions, ' ')::smallint[], []) AS positions, i.*
FROM information_schema.indexes i JOIN pg_own_tables() t USING (table_catalog, table_schema, table_name);

CREATE MACRO pg_own_keys() AS TABLE
SELECT c.relation, k.constraint_catalog, k.constraint_schema, k.constraint_name, k.ordinal_position AS place,
    k.position_in_unique_constraint AS parent_place, c.ordinal_position::smallint AS number, quote_ident(c.column_name) AS name
FROM information_schema.key_column_usage k JOIN pg_own_columns() c USING (table_catalog, table_schema, table_name, column_name);

CREATE MACRO pg_own_constraints() AS TABLE
WITH keys AS (FROM pg_own_keys()),
own AS (
    SELECT relation, constraint_name, list(number ORDER BY place) AS numbers, string_agg(name, ', ' ORDER BY place) AS names
    FROM keys GROUP BY ALL),
referred AS (
    SELECT k.relation, k.constraint_name, p.relation AS parent, r.update_rule, r.delete_rule,
        list(p.number ORDER BY k.place) AS numbers, string_agg(p.name, ', ' ORDER BY k.place) AS names
    FROM keys k JOIN information_schema.referential_constraints r USING (constraint_catalog, constraint_schema, constraint_name)
    JOIN keys p ON (p.constraint_catalog, p.constraint_schema, p.constraint_name, p.place)
        = (r.unique_constraint_catalog, r.unique_constraint_schema, r.unique_constraint_name, k.parent_place)
    GROUP BY ALL)
SELECT 1500000000 + row_number() OVER (ORDER BY t.id, c.constraint_name) AS id, t.id AS relation, t.schema_id, c.*,
    own.numbers, r.parent, r.numbers AS parent_numbers, r.update_rule, r.delete_rule,
    CASE c.constraint_type
        WHEN 'CHECK' THEN 'CHECK ' || k.check_clause
        WHEN 'FOREIGN KEY' THEN 'FOREIGN KEY (' || own.names || ') REFERENCES ' || pg_relation_name(r.parent) || '(' || r.names || ')'
            || coalesce(' ON UPDATE ' || nullif(r.update_rule, 'NO ACTION'), '') || coalesce(' ON DELETE ' || nullif(r.delete_rule, 'NO ACTION'), '')
        ELSE c.constraint_type || ' (' || own.names || ')' END AS definition
FROM information_schema.table_constraints c JOIN pg_own_tables() t USING (table_catalog, table_schema, table_name)
LEFT JOIN information_schema.check_constraints k USING (constraint_catalog, constraint_schema, constraint_name)
LEFT JOIN own ON own.relation = t.id AND own.constraint_name = c.constraint_name
LEFT JOIN referred r ON r.relation = t.id AND r.constraint_name = c.constraint_name;

CREATE MACRO pg_own_relations() AS TABLE
SELECT id, table_name AS name, schema_id, CASE table_type WHEN 'VIEW' THEN 'v' ELSE 'r' END AS kind, row_count, table_comment AS comment FROM pg_own_tables()
UNION ALL SELECT id, index_name, schema_id, 'i', 0, index_comment FROM pg_own_indexes()
UNION ALL SELECT o.object_id, o.object_name, n.oid, 'S', 1, o.object_comment
FROM information_schema.objects o JOIN pg_namespace() n ON n.nspname = o.object_schema
WHERE o.object_type = 'SEQUENCE' AND o.object_catalog = current_database();

CREATE MACRO pg_class() AS TABLE
SELECT r.id AS oid, name AS relname, schema_id AS relnamespace, 0::oid AS reltype, 0::oid AS reloftype, 10::oid AS relowner,
    CASE kind WHEN 'r' THEN 2 WHEN 'i' THEN 403 ELSE 0 END::oid AS relam, 0::oid AS reltablespace, 0 AS relpages,
    coalesce(row_count, -1)::real AS reltuples, 0::oid AS reltoastrelid, r.id IN (SELECT relation FROM pg_own_indexes()) AS relhasindex,
    false AS relisshared, CASE schema_id WHEN 13 THEN 't' ELSE 'p' END AS relpersistence, kind AS relkind,
    (SELECT count(*) FROM pg_own_columns() c WHERE c.relation = r.id)::smallint AS relnatts,
    (SELECT count(*) FROM information_schema.table_constraints k JOIN pg_own_tables() t USING (table_catalog, table_schema, table_name)
        WHERE t.id = r.id AND k.constraint_type = 'CHECK')::smallint AS relchecks,
    false AS relhasrules, kind = 'r' AS relhastriggers, false AS relhassubclass, false AS relrowsecurity, false AS relforcerowsecurity,
    true AS relispopulated, 'd' AS relreplident, false AS relispartition, NULL::text[] AS relacl, NULL::text[] AS reloptions, NULL::text AS relpartbound
FROM pg_own_relations() r;

CREATE MACRO pg_attribute() AS TABLE
SELECT relation AS attrelid, column_name AS attname, type_id::oid AS atttypid, -1 AS attstattarget, coalesce(t.length, -1)::smallint AS attlen,
    ordinal_position::smallint AS attnum, (t.length IS NULL)::int AS attndims, type_modifier AS atttypmod, 'p' AS attstorage, '' AS attcompression,
    is_nullable = 'NO' AS attnotnull, coalesce(column_default, generation_expression) IS NOT NULL AS atthasdef,
    CASE identity_generation WHEN 'ALWAYS' THEN 'a' WHEN 'BY DEFAULT' THEN 'd' ELSE '' END AS attidentity,
    CASE is_generated WHEN 'ALWAYS' THEN 's' ELSE '' END AS attgenerated, false AS attisdropped, true AS attislocal, 0 AS attinhcount,
    0::oid AS attcollation, NULL::text[] AS attacl, NULL::text[] AS attoptions, NULL::text[] AS attfdwoptions
FROM pg_own_columns() LEFT JOIN information_schema.types t USING (type_id);

CREATE MACRO pg_attrdef() AS TABLE
SELECT 2000000000 + row_number() OVER (ORDER BY relation, ordinal_position) AS oid, relation AS adrelid,
    ordinal_position::smallint AS adnum, coalesce(column_default, generation_expression) AS adbin
FROM pg_own_columns() WHERE coalesce(column_default, generation_expression) IS NOT NULL;

CREATE MACRO pg_type() AS TABLE
SELECT * REPLACE (
    typreceive::ENUM('-', 'boolrecv', 'bytearecv', 'int8recv', 'int2recv', 'int4recv', 'textrecv', 'json_recv', 'float4recv',
    'float8recv', 'date_recv', 'time_recv', 'timestamp_recv', 'timestamptz_recv', 'interval_recv', 'numeric_recv', 'uuid_recv', 'charrecv',
    'namerecv', 'oidrecv', 'bpcharrecv', 'varcharrecv', 'regclassrecv', 'jsonb_recv', 'array_recv') AS typreceive,
    typsend::ENUM('-', 'boolsend', 'byteasend', 'int8send', 'int2send', 'int4send', 'textsend', 'json_send', 'float4send',
    'float8send', 'date_send', 'time_send', 'timestamp_send', 'timestamptz_send', 'interval_send', 'numeric_send', 'uuid_send', 'charsend',
    'namesend', 'oidsend', 'bpcharsend', 'varcharsend', 'regclasssend', 'jsonb_send', 'array_send') AS typsend),
    11::oid AS typnamespace, 10::oid AS typowner, 'b' AS typtype, true AS typisdefined, ',' AS typdelim, 0::oid AS typrelid,
    false AS typnotnull, 0::oid AS typbasetype, -1 AS typtypmod, 0 AS typndims, 0::oid AS typcollation, NULL::text AS typdefault, NULL::text[] AS typacl
FROM (
    SELECT type_id AS oid, type_name AS typname, length::smallint AS typlen, category AS typcategory, 0::oid AS typelem, array_id AS typarray,
        prefix || 'in' AS typinput, prefix || 'out' AS typoutput, prefix || 'recv' AS typreceive, prefix || 'send' AS typsend
    FROM information_schema.types, LATERAL (SELECT type_name || CASE WHEN category IN ('D', 'T') OR type_name IN ('json', 'jsonb', 'numeric', 'uuid') THEN '_' ELSE '' END AS prefix)
    UNION ALL SELECT array_id, '_' || type_name, -1, 'A', type_id, 0, 'array_in', 'array_out', 'array_recv', 'array_send' FROM information_schema.types);

CREATE MACRO pg_index() AS TABLE
SELECT id AS indexrelid, relation AS indrelid, len(positions)::smallint AS indnatts, len(positions)::smallint AS indnkeyatts,
    is_unique = 'YES' AS indisunique, false AS indnullsnotdistinct, is_primary = 'YES' AS indisprimary, false AS indisexclusion, true AS indimmediate,
    false AS indisclustered, true AS indisvalid, true AS indisready, false AS indisreplident, positions AS indkey,
    list_transform(positions, x -> 0)::smallint[] AS indoption, list_transform(positions, x -> 0)::bigint[] AS indclass, NULL::text AS indexprs, NULL::text AS indpred
FROM pg_own_indexes();

CREATE MACRO pg_action_letter(rule) AS
CASE rule WHEN 'NO ACTION' THEN 'a' WHEN 'RESTRICT' THEN 'r' WHEN 'CASCADE' THEN 'c' WHEN 'SET NULL' THEN 'n' WHEN 'SET DEFAULT' THEN 'd' ELSE ' ' END;

CREATE MACRO pg_constraint() AS TABLE
SELECT c.id AS oid, constraint_name AS conname, c.schema_id AS connamespace, lower(left(constraint_type, 1)) AS contype,
    is_deferrable = 'YES' AS condeferrable, initially_deferred = 'YES' AS condeferred, true AS convalidated, c.relation AS conrelid,
    0::oid AS contypid, coalesce(i.id, 0) AS conindid, 0::oid AS conparentid, coalesce(parent, 0) AS confrelid,
    pg_action_letter(update_rule) AS confupdtype, pg_action_letter(delete_rule) AS confdeltype, 's' AS confmatchtype,
    true AS conislocal, 0 AS coninhcount, false AS connoinherit, numbers AS conkey, parent_numbers AS confkey, NULL::text AS conbin
FROM pg_own_constraints() c LEFT JOIN pg_own_indexes() i ON i.is_unique = 'YES' AND i.relation = coalesce(c.parent, c.relation)
    AND i.positions = coalesce(c.parent_numbers, c.numbers);

CREATE MACRO pg_description() AS TABLE
SELECT id AS objoid, 1259::oid AS classoid, 0 AS objsubid, comment AS description FROM pg_own_relations() WHERE comment IS NOT NULL
UNION ALL SELECT relation, 1259, ordinal_position, column_comment FROM pg_own_columns() WHERE column_comment IS NOT NULL
UNION ALL SELECT schema_id, 2615, 0, schema_comment FROM information_schema.schemata WHERE catalog_name = current_database() AND schema_comment IS NOT NULL;

CREATE MACRO pg_sequence() AS TABLE
SELECT r.id AS seqrelid, 20::oid AS seqtypid, start_value::bigint AS seqstart, increment::bigint AS seqincrement,
    maximum_value::bigint AS seqmax, minimum_value::bigint AS seqmin, 1::bigint AS seqcache, cycle_option = 'YES' AS seqcycle
FROM information_schema.sequences s JOIN pg_namespace() n ON n.nspname = s.sequence_schema
JOIN pg_own_relations() r ON r.kind = 'S' AND r.schema_id = n.oid AND r.name = s.sequence_name WHERE sequence_catalog = current_database();

CREATE MACRO pg_tables() AS TABLE
SELECT n.nspname AS schemaname, c.relname AS tablename, 'fuselane' AS tableowner, NULL::text AS tablespace, c.relhasindex AS hasindexes,
    false AS hasrules, false AS hastriggers, false AS rowsecurity
FROM pg_class() c JOIN pg_namespace() n ON n.oid = c.relnamespace WHERE c.relkind = 'r';

CREATE MACRO pg_views() AS TABLE
SELECT table_schema AS schemaname, table_name AS viewname, 'fuselane' AS viewowner, view_definition AS definition
FROM information_schema.views WHERE table_catalog = current_database();

CREATE MACRO pg_indexes() AS TABLE
SELECT table_schema AS schemaname, table_name AS tablename, index_name AS indexname, NULL::text AS tablespace, pg_get_indexdef(i.id) AS indexdef
FROM pg_own_indexes() i;

CREATE MACRO pg_database() AS TABLE
SELECT 5::oid AS oid, current_database() AS datname, 10::oid AS datdba, 6 AS encoding, 'c' AS datlocprovider, false AS datistemplate, true AS datallowconn,
    -1 AS datconnlimit, 0::oid AS dattablespace, 'C' AS datcollate, 'C' AS datctype, NULL::text AS daticulocale, NULL::text[] AS datacl;

CREATE MACRO pg_roles, pg_authid() AS TABLE
SELECT 10::oid AS oid, 'fuselane' AS rolname, false AS rolsuper, true AS rolinherit, false AS rolcreaterole, false AS rolcreatedb,
    true AS rolcanlogin, false AS rolreplication, -1 AS rolconnlimit, NULL::timestamptz AS rolvaliduntil, false AS rolbypassrls;

CREATE MACRO pg_user() AS TABLE SELECT 'fuselane' AS usename, 10::oid AS usesysid, false AS usecreatedb, false AS usesuper;

CREATE MACRO pg_am() AS TABLE FROM (VALUES (2::oid, 'heap', 't'), (403, 'btree', 'i')) t(oid, amname, amtype);

CREATE MACRO pg_settings() AS TABLE
SELECT name, value AS setting, description AS short_desc FROM (SHOW ALL)
UNION ALL SELECT 'max_index_keys', current_setting('max_index_keys'), NULL;

-- What Fuselane has none of.

CREATE MACRO pg_auth_members() AS TABLE SELECT 0::oid AS roleid, 0::oid AS member WHERE false;
CREATE MACRO pg_collation() AS TABLE SELECT 0::oid AS oid, '' AS collname, 0::oid AS collnamespace WHERE false;
CREATE MACRO pg_depend() AS TABLE
SELECT 0::oid AS classid, 0::oid AS objid, 0 AS objsubid, 0::oid AS refclassid, 0::oid AS refobjid, 0 AS refobjsubid, '' AS deptype WHERE false;
CREATE MACRO pg_enum() AS TABLE SELECT 0::oid AS oid, 0::oid AS enumtypid, 0::real AS enumsortorder, '' AS enumlabel WHERE false;
CREATE MACRO pg_extension() AS TABLE SELECT 0::oid AS oid, '' AS extname, 0::oid AS extnamespace, '' AS extversion WHERE false;
CREATE MACRO pg_inherits() AS TABLE SELECT 0::oid AS inhrelid, 0::oid AS inhparent, 0 AS inhseqno, false AS inhdetachpending WHERE false;
CREATE MACRO pg_matviews() AS TABLE SELECT '' AS schemaname, '' AS matviewname, '' AS matviewowner, '' AS definition WHERE false;
CREATE MACRO pg_opclass() AS TABLE SELECT 0::oid AS oid, '' AS opcname, true AS opcdefault WHERE false;
CREATE MACRO pg_policy() AS TABLE
SELECT 0::oid AS oid, '' AS polname, 0::oid AS polrelid, '' AS polcmd, true AS polpermissive, [0::oid] AS polroles, '' AS polqual, '' AS polwithcheck WHERE false;
CREATE MACRO pg_proc() AS TABLE
SELECT 0::oid AS oid, '' AS proname, 0::oid AS pronamespace, 0::oid AS proowner, '' AS prokind, 0::oid AS prorettype, false AS proretset,
    [0::oid] AS proargtypes, [0::oid] AS proallargtypes, [''] AS proargmodes, [''] AS proargnames WHERE false;
CREATE MACRO pg_publication() AS TABLE SELECT 0::oid AS oid, '' AS pubname, false AS puballtables WHERE false;
CREATE MACRO pg_publication_namespace() AS TABLE SELECT 0::oid AS pnpubid, 0::oid AS pnnspid WHERE false;
CREATE MACRO pg_publication_rel() AS TABLE SELECT 0::oid AS prpubid, 0::oid AS prrelid, '' AS prqual, [0::smallint] AS prattrs WHERE false;
CREATE MACRO pg_range() AS TABLE SELECT 0::oid AS rngtypid, 0::oid AS rngsubtype, 0::oid AS rngmultitypid WHERE false;
CREATE MACRO pg_rewrite() AS TABLE SELECT 0::oid AS oid, '' AS rulename, 0::oid AS ev_class, '' AS ev_enabled WHERE false;
CREATE MACRO pg_shdescription() AS TABLE SELECT 0::oid AS objoid, 0::oid AS classoid, '' AS description WHERE false;
CREATE MACRO pg_statistic_ext() AS TABLE
SELECT 0::oid AS oid, 0::oid AS stxrelid, '' AS stxname, 0::oid AS stxnamespace, 0 AS stxstattarget, [''] AS stxkind WHERE false;
CREATE MACRO pg_tablespace() AS TABLE SELECT 0::oid AS oid, '' AS spcname WHERE false;
CREATE MACRO pg_trigger() AS TABLE
SELECT 0::oid AS oid, 0::oid AS tgrelid, 0::oid AS tgparentid, '' AS tgname, 0::oid AS tgfoid, '' AS tgenabled, false AS tgisinternal, 0::oid AS tgconstraint WHERE false;
CREATE MACRO pg_partition_ancestors(relation) AS TABLE SELECT 0::oid AS relid WHERE false;
CREATE MACRO pg_partition_ancestors(relation) AS NULL::oid;
CREATE MACRO pg_get_triggerdef, pg_get_ruledef, pg_get_statisticsobjdef_columns, pg_get_function_result, pg_get_function_arguments, pg_get_partkeydef(id, pretty := false) AS NULL::text;
CREATE MACRO pg_relation_is_publishable, pg_is_other_temp_schema(id) AS false;
CREATE MACRO pg_is_in_recovery() AS false;
CREATE MACRO pg_advisory_unlock_all() AS NULL::text;

-- Names and definitions.

CREATE MACRO pg_version() AS 'PostgreSQL ' || current_setting('server_version') || ' (' || version() || ')';
CREATE MACRO _pg_expandarray(items) AS unnest([{x: item, n: place} FOR item, place IN items]);
CREATE MACRO pg_get_userbyid(id) AS 'fuselane';
CREATE MACRO pg_encoding_to_char(id) AS 'UTF8';
CREATE MACRO pg_my_temp_schema() AS 13::oid;
CREATE MACRO pg_get_expr(definition, relation, pretty := false) AS definition;
CREATE MACRO pg_type_is_visible, pg_function_is_visible, pg_collation_is_visible(id) AS true;
CREATE MACRO has_table_privilege, has_schema_privilege, has_database_privilege, has_any_column_privilege(a, b, c := NULL) AS true;

CREATE MACRO current_schemas(with_implicit) AS CASE WHEN with_implicit THEN ['pg_catalog'] ELSE [] END || [current_schema()]
    || [name FOR name IN [trim(it, ' "') FOR it IN string_split(current_setting('search_path'), ',')] IF name NOT IN ('', '$user', 'public', 'main', current_schema())]
    || CASE current_schema() WHEN 'main' THEN [] ELSE ['main'] END;
CREATE MACRO pg_visible_schemas() AS TABLE SELECT oid FROM pg_namespace() WHERE oid = 13 OR nspname = ANY (current_schemas(false));
CREATE MACRO pg_table_is_visible(wanted) AS wanted IN (SELECT id FROM pg_own_relations() WHERE schema_id IN (FROM pg_visible_schemas()));
CREATE MACRO pg_relation_name(wanted) AS (
    SELECT CASE WHEN schema_id IN (FROM pg_visible_schemas()) THEN '' ELSE quote_ident(table_schema) || '.' END || quote_ident(table_name)
    FROM pg_own_tables() WHERE id = wanted);

CREATE MACRO to_regclass(wanted) AS coalesce(
    try_cast(wanted AS oid),
    CASE replace(wanted, 'pg_catalog.', '') WHEN 'pg_class' THEN 1259 WHEN 'pg_namespace' THEN 2615 WHEN 'pg_constraint' THEN 2606 WHEN 'pg_type' THEN 1247 END,
    (SELECT max(r.id) FROM pg_own_relations() r JOIN pg_namespace() n ON n.oid = r.schema_id
    WHERE lower(n.nspname || '.' || r.name) = regexp_replace(lower(replace(wanted, '"', '')), '^public\.', 'main.')
        OR lower(r.name) = lower(replace(wanted, '"', '')) AND n.oid IN (FROM pg_visible_schemas())));
CREATE MACRO to_regtype(wanted) AS (SELECT type_id FROM information_schema.types WHERE lower(wanted) IN (type_name, sql_name));

CREATE MACRO regclass(wanted VARCHAR) AS CASE WHEN wanted IS NOT NULL THEN coalesce(to_regclass(wanted), error('relation "' || wanted || '" does not exist')) END,
    (wanted BIGINT) AS coalesce(pg_relation_name(wanted), wanted::text);
CREATE MACRO regtype(wanted VARCHAR) AS to_regtype(wanted), (wanted BIGINT) AS format_type(wanted, NULL);
CREATE MACRO regnamespace(wanted VARCHAR) AS (SELECT oid FROM pg_namespace() WHERE nspname = wanted),
    (wanted BIGINT) AS (SELECT nspname FROM pg_namespace() WHERE oid = wanted);
CREATE MACRO regproc(wanted) AS replace(wanted::text, 'pg_catalog.', '');

CREATE MACRO format_type(wanted, modifier) AS (
    SELECT sql_name || CASE WHEN type_name = 'numeric' AND modifier >= 4 THEN '(' || ((modifier - 4) >> 16) || ',' || ((modifier - 4) & 65535) || ')' ELSE '' END
        || CASE WHEN array_id = wanted THEN '[]' ELSE '' END
    FROM information_schema.types WHERE wanted IN (type_id, array_id));

CREATE MACRO pg_get_constraintdef(wanted, pretty := false) AS (SELECT definition FROM pg_own_constraints() WHERE id = wanted);

CREATE MACRO pg_get_indexdef(wanted, place := 0, pretty := false) AS (
    SELECT CASE WHEN place > 0 THEN names[place]
        ELSE 'CREATE ' || CASE is_unique WHEN 'YES' THEN 'UNIQUE ' ELSE '' END || 'INDEX ' || quote_ident(index_name) || ' ON '
            || quote_ident(table_name) || ' USING btree (' || array_to_string(names, ', ') || ')' END
    FROM (SELECT i.id, i.is_unique, i.index_name, i.table_name, list(quote_ident(c.column_name) ORDER BY list_position(i.positions, c.ordinal_position)) AS names
        FROM pg_own_indexes() i JOIN pg_own_columns() c ON c.relation = i.relation AND list_contains(i.positions, c.ordinal_position) GROUP BY ALL)
    WHERE id = wanted);

CREATE MACRO pg_get_viewdef(wanted, pretty := false) AS (
    SELECT view_definition FROM information_schema.views JOIN pg_own_tables() USING (table_catalog, table_schema, table_name) WHERE id = wanted);

CREATE MACRO col_description(wanted, number) AS (SELECT description FROM pg_description() WHERE objoid = wanted AND objsubid = number);
CREATE MACRO obj_description, shobj_description(wanted, kind := NULL) AS col_description(wanted, 0);
CREATE MACRO pg_table_size, pg_relation_size, pg_total_relation_size, pg_database_size(wanted) AS NULL::bigint;
