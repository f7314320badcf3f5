//! Functions that are defined in SQL, as macros are. Their calls fuse like any other expression.

use crate::definition::{Definition, bound};
use crate::resolve::BY_NAME;

/// The macro that a function stands for, if it is defined so, and gives rows or does not.
pub fn expansion_of(name: &str, gives_rows: bool) -> Option<&'static str> {
    BY_NAME.get(name)?.expansion.filter(|text| text.contains(") AS TABLE ") == gives_rows)
}

/// For each signature of a function, its parameters' names, each with any value that it has when a
/// later argument is given and it is not. Those of a function that names none are left out.
pub fn parameter_names(name: &str) -> impl Iterator<Item = Vec<(&'static str, Option<i64>)>> {
    let definition = BY_NAME.get(name);
    let signatures =
        definition.into_iter().flat_map(|own| [own.bound.to_vec(), own.signatures()].concat());
    signatures.map(|signature| {
        let list = signature.split_once("-> ").map_or(signature, |(list, _)| list);
        let named = |parameter: &'static str| {
            let (name, kind) = parameter.trim().split_once(' ').unwrap_or(("", parameter));
            (name, (kind == "BIGINT?").then_some(i64::from(name == "offset")))
        };
        list.split(',').map(named).collect()
    })
}

pub(super) static NUMBERS: &[Definition] = &[
    bound("fdiv", "The quotient, rounded down.", ("fdiv(-7, 2)", "-4.0"), &["x DOUBLE, y DOUBLE -> DOUBLE"]).expanding_to("(x, y) AS floor(x::DOUBLE / y)"),
    bound("fmod", "The remainder that has the sign of the divisor.", ("fmod(-7, 2)", "1.0"), &["x DOUBLE, y DOUBLE -> DOUBLE"]).expanding_to("(x, y) AS x - y * floor(x::DOUBLE / y)"),
    bound("sind", "The sine of an angle in degrees.", ("round(sind(30), 6)", "0.5"), &["degrees DOUBLE -> DOUBLE"]).expanding_to("(degrees) AS sin(radians(degrees))"),
    bound("cosd", "The cosine of an angle in degrees.", ("round(cosd(60), 6)", "0.5"), &["degrees DOUBLE -> DOUBLE"]).expanding_to("(degrees) AS cos(radians(degrees))"),
    bound("random_normal", "A random number from a normal distribution, by default with the mean 0 and the deviation 1.", ("random_normal(5, 0)", "5.0"), &["mean DOUBLE?, stddev DOUBLE? -> DOUBLE"]).expanding_to("(mean := 0, stddev := 1) AS mean + stddev * sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random())"),
    bound("interpolate", "The value at `x` on the line through two points. Each coordinate is a number, a date or a timestamp.", ("interpolate(2, 1, 10, 4, 40)", "20.0"), &["x same, x0 same, y0 any, x1 same, y1 any -> any"]).expanding_to("(x, x0, y0, x1, y1) AS y0 + (y1::DOUBLE - y0) * (x::DOUBLE - x0) / nullif(x1::DOUBLE - x0, 0), (x TIMESTAMPTZ, x0, y0, x1, y1) AS interpolate(epoch_us(x), epoch_us(x0::TIMESTAMPTZ), y0, epoch_us(x1::TIMESTAMPTZ), y1), (x, x0, y0 TIMESTAMPTZ, x1, y1) AS to_timestamp(0) + to_microseconds(interpolate(x, x0, epoch_us(y0), x1, epoch_us(y1::TIMESTAMPTZ))::BIGINT)"),
];

pub(super) static TIMES: &[Definition] = &[
    bound(
        "ago",
        "So long before the statement began.",
        ("ago(INTERVAL '1 hour') < now()", "true"),
        &["span INTERVAL -> TIMESTAMPTZ"],
    )
    .expanding_to("(span) AS now() - span::INTERVAL"),
    bound(
        "days_in_month",
        "How many days the value's month has.",
        ("days_in_month(DATE '2024-02-10')", "29"),
        &["value DATE|TIMESTAMP|TIMESTAMPTZ -> BIGINT"],
    )
    .expanding_to("(value) AS day(last_day(value))"),
    bound(
        "make_timestamp_ms",
        "The timestamp so many milliseconds after 1970.",
        ("make_timestamp_ms(1500)", "1970-01-01 00:00:01.5"),
        &["milliseconds BIGINT -> TIMESTAMP"],
    )
    .expanding_to("(milliseconds) AS epoch_ms(milliseconds::BIGINT)"),
    bound(
        "timezone_hour",
        "The hours by which the session's zone is east of UTC at an instant.",
        ("timezone_hour(now())", "0"),
        &["value TIMESTAMPTZ -> BIGINT"],
    )
    .expanding_to("(value) AS date_part('timezone_hour', value)::BIGINT"),
    bound(
        "timezone_minute",
        "The minutes beyond those hours.",
        ("timezone_minute(now())", "0"),
        &["value TIMESTAMPTZ -> BIGINT"],
    )
    .expanding_to("(value) AS date_part('timezone_minute', value)::BIGINT"),
];

pub(super) static GENERAL: &[Definition] = &[
    bound("cast_to_type", "The value, cast to the type of the second argument.", ("cast_to_type('42', NULL::INTEGER) + 1", "43"), &["value any, model any -> any"]),
    bound("assert_true", "NULL if the condition is true, and otherwise an error.", ("assert_true(1 < 2)", "NULL"), &["condition BOOLEAN, message VARCHAR? -> NULL"]).expanding_to("(condition, message := NULL) AS CASE WHEN condition THEN NULL ELSE error(concat_ws(': ', 'assertion failed', message)) END"),
    bound("nvl2", "`then` if the value is not NULL, or else `otherwise`.", ("nvl2(NULL, 'yes', 'no')", "no"), &["value any, then same, otherwise same -> same"]).expanding_to("(value, \"then\", otherwise) AS if(value IS NOT NULL, \"then\", otherwise)"),
    bound("try", "The value, or NULL where computing it would be an error.", ("try('x'::INTEGER + 1)", "NULL"), &["value any -> same"]),
    bound("quote_nullable", "`quote_literal`, or the text `NULL` for NULL.", ("quote_nullable(NULL)", "NULL"), &["value any -> VARCHAR"]).expanding_to("(value) AS coalesce(quote_literal(value::VARCHAR), 'NULL')"),
    bound("icu_sort_key", "`collation_key` in hexadecimal.", ("icu_sort_key('a', 'en') < icu_sort_key('B', 'en')", "true"), &["text VARCHAR, collation VARCHAR -> VARCHAR"]).expanding_to("(text, collation) AS upper(hex(collation_key(text, collation)))"),
    bound("switch", "What the map has for the value, or else `otherwise`.", ("switch(2, MAP {1: 'one', 2: 'two'}, 'many')", "two"), &["value any, cases map, otherwise any? -> any"]).expanding_to("(value, cases, otherwise := NULL) AS CASE WHEN map_contains(cases, value) THEN cases[value] ELSE otherwise END"),
];

pub(super) static STATISTICS: &[Definition] = &[
    bound("weighted_avg wavg", "The mean in which each value counts as often as its weight says.", ("weighted_avg(x, w) FROM (VALUES (1, 3), (2, 1), (6, 0)) t(x, w)", "1.25"), &["value DOUBLE, weight DOUBLE -> DOUBLE"]).expanding_to("(value, weight) AS sum(value::DOUBLE * weight) / nullif(sum(CASE WHEN value IS NOT NULL THEN weight END), 0)"),
    bound("sem", "The standard error of the mean, from the population's deviation.", ("round(sem(x), 3) FROM (VALUES (1, 3), (2, 1), (6, 0)) t(x, w)", "1.247"), &["value DOUBLE -> DOUBLE"]).expanding_to("(value) AS stddev_pop(value) / sqrt(nullif(count(value), 0))"),
    bound("kurtosis_pop", "The excess kurtosis, without a correction for the size of the sample.", ("round(kurtosis_pop(x), 3) FROM (VALUES (1), (2), (6), (7)) t(x)", "-1.852"), &["value DOUBLE -> DOUBLE"]).expanding_to("(value) AS CASE WHEN var_pop(value) > 0 THEN CASE count(value) WHEN 2 THEN -2 WHEN 3 THEN -1.5 ELSE (kurtosis(value) * (count(value) - 2) * (count(value) - 3) / (count(value) - 1) - 6) / (count(value) + 1) END END"),
    bound("decimal_average", "The mean, rounded to the type of the values.", ("decimal_average(x) FROM (VALUES (1.00), (1.25)) t(x)", "1.13"), &["value exact -> same"]).expanding_to("(value) AS cast_to_type(avg(value), value)"),
    bound("reservoir_quantile", "`quantile_disc`. The size of the sample is ignored, since the answer is exact.", ("reservoir_quantile(x, 0.5, 100) FROM (VALUES (1), (2), (9)) t(x)", "2"), &["value any, fraction DOUBLE, size BIGINT? -> same"]).expanding_to("(value, fraction, size := NULL) AS quantile_disc(value, fraction)"),
];

pub(super) static TABLES: &[Definition] = &[
    bound("query", "The rows of the query that a constant text holds.", ("* FROM query('SELECT ' || '42')", "42"), &["sql VARCHAR -> TABLE"]),
    bound("query_table", "The rows of the table or file that a text names, or of several, whose columns match by position or `by_name`.", ("count(*) FROM query_table('information_schema.routines') WHERE routine_name = 'query'", "1"), &["name VARCHAR -> TABLE", "names VARCHAR[], by_name BOOLEAN? -> TABLE"]),
    bound("pragma_table_info", "A table's columns, as SQLite lists them. `PRAGMA table_info(name)` reads it.", ("name FROM pragma_table_info('information_schema.routines') WHERE name = 'routine_name'", "routine_name"), &["name VARCHAR -> TABLE"]).expanding_to("(source) AS TABLE SELECT (row_number() OVER () - 1)::INTEGER AS cid, column_name AS name, column_type AS type, \"null\" = 'NO' AS \"notnull\", \"default\" AS dflt_value, key IS NOT DISTINCT FROM 'PRI' AS pk FROM (DESCRIBE query_table(source))"),
    bound("pragma_show", "`DESCRIBE` of the table that a text names.", ("count(*) FROM pragma_show('information_schema.routines') WHERE column_name = 'routine_name'", "1"), &["name VARCHAR -> TABLE"]).expanding_to("(source) AS TABLE FROM (DESCRIBE query_table(source))"),
    bound("pragma_version", "Fuselane's version. `PRAGMA version` reads it.", ("library_version = version() FROM pragma_version()", "true"), &["-> TABLE"]).expanding_to("() AS TABLE SELECT version() AS library_version"),
    bound("duckdb_settings", "`SHOW ALL`, under DuckDB's name.", ("value FROM duckdb_settings() WHERE name = 'timezone'", "UTC"), &["-> TABLE"]).expanding_to("() AS TABLE FROM (SHOW ALL)"),
];

pub(super) static WINDOWS: &[Definition] = &[
    bound("fill", "The value, or for NULL, a value on the line through the nearest two that are known. The one key of the order gives their positions.", ("fill(y) OVER (ORDER BY x) FROM (VALUES (1, 10), (2, NULL), (4, 40)) t(x, y) QUALIFY x = 2", "20"), &["value any -> same"]).expanding_to("(value, position) AS coalesce(value, cast_to_type(coalesce(interpolate(position, lag(CASE WHEN value IS NOT NULL THEN position END, 1 IGNORE NULLS), lag(value, 1 IGNORE NULLS), lead(CASE WHEN value IS NOT NULL THEN position END, 1 IGNORE NULLS), lead(value, 1 IGNORE NULLS)), interpolate(position, lag(CASE WHEN value IS NOT NULL THEN position END, 2 IGNORE NULLS), lag(value, 2 IGNORE NULLS), lag(CASE WHEN value IS NOT NULL THEN position END, 1 IGNORE NULLS), lag(value, 1 IGNORE NULLS)), interpolate(position, lead(CASE WHEN value IS NOT NULL THEN position END, 1 IGNORE NULLS), lead(value, 1 IGNORE NULLS), lead(CASE WHEN value IS NOT NULL THEN position END, 2 IGNORE NULLS), lead(value, 2 IGNORE NULLS))), value), CASE WHEN position IS NOT NULL THEN coalesce(lag(value IGNORE NULLS), lead(value IGNORE NULLS)) END)"),
];
