//! Functions that the binder turns into other expressions, listed for the reference page and for
//! suggestions.

use crate::definition::{Definition, bound};

pub(super) static CLOCK: &[Definition] = &[
    bound(
        "now current_timestamp transaction_timestamp get_current_timestamp statement_timestamp",
        "When the statement began.",
        ("now() > DATE '2020-01-01'", "true"),
        &["-> TIMESTAMPTZ"],
    ),
    bound(
        "current_date today",
        "The date on which the statement began.",
        ("current_date = CAST(now() AS DATE)", "true"),
        &["-> DATE"],
    ),
    bound(
        "current_time localtime get_current_time current_localtime",
        "The time of day at which the statement began.",
        ("current_time = CAST(now() AS TIME)", "true"),
        &["-> TIME"],
    ),
    bound(
        "localtimestamp current_localtimestamp",
        "When the statement began, without a zone.",
        ("localtimestamp = CAST(now() AS TIMESTAMP)", "true"),
        &["-> TIMESTAMP"],
    ),
];

pub(super) static CONDITIONS: &[Definition] = &[
    bound(
        "grouping grouping_id",
        "One bit for each key, the last key lowest, which is set where the grouping set leaves the key out.",
        ("grouping(x) FROM (VALUES (1)) t(x) GROUP BY ROLLUP (x) HAVING x IS NULL", "1"),
        &["key any... -> BIGINT"],
    ),
    bound(
        "coalesce",
        "The first argument that is not NULL. Later ones are not evaluated.",
        ("coalesce(NULL, 2, 3)", "2"),
        &["same... -> same"],
    ),
    bound(
        "ifnull nvl",
        "`coalesce` of two arguments.",
        ("ifnull(NULL, 2)", "2"),
        &["same, same -> same"],
    ),
    bound(
        "nullif",
        "NULL if the two are equal, or else the first.",
        ("nullif(2, 2)", "NULL"),
        &["same, same -> same"],
    ),
    bound(
        "if iif",
        "`then` if the condition is true, or else `otherwise`.",
        ("if(1 > 2, 'yes', 'no')", "no"),
        &["condition BOOLEAN, then same, otherwise same -> same"],
    ),
];

pub(super) static AGGREGATES: &[Definition] = &[
    bound(
        "count",
        "How many values are not NULL; `count(*)` counts rows.",
        ("count(x) FROM (VALUES (1), (NULL)) t(x)", "1"),
        &["any? -> BIGINT"],
    ),
    bound(
        "count_if countif",
        "How many values are true.",
        ("count_if(x > 1) FROM (VALUES (1), (2)) t(x)", "1"),
        &["BOOLEAN -> BIGINT"],
    ),
    bound("min", "The least value.", ("min(x) FROM (VALUES (1), (2)) t(x)", "1"), &["any -> same"]),
    bound(
        "max",
        "The greatest value.",
        ("max(x) FROM (VALUES (1), (2)) t(x)", "2"),
        &["any -> same"],
    ),
    bound(
        "any_value",
        "Some value that is not NULL.",
        ("any_value(x) FROM (VALUES (NULL), (2)) t(x)", "2"),
        &["any -> same"],
    ),
];

pub(super) static WINDOWS: &[Definition] = &[
    bound(
        "row_number",
        "The row's position in its partition, from 1.",
        ("row_number() OVER ()", "1"),
        &["-> BIGINT"],
    ),
    bound(
        "rank",
        "The position of the row's first peer.",
        ("rank() OVER (ORDER BY x) FROM (VALUES (5), (5), (7)) t(x) QUALIFY x = 7", "3"),
        &["-> BIGINT"],
    ),
    bound(
        "dense_rank rank_dense",
        "The position of the row's group of peers.",
        ("dense_rank() OVER (ORDER BY x) FROM (VALUES (5), (5), (7)) t(x) QUALIFY x = 7", "2"),
        &["-> BIGINT"],
    ),
    bound(
        "percent_rank",
        "`(rank - 1) / (rows - 1)`.",
        ("percent_rank() OVER (ORDER BY x) FROM (VALUES (5), (6), (7)) t(x) QUALIFY x = 6", "0.5"),
        &["-> DOUBLE"],
    ),
    bound(
        "cume_dist",
        "The share of rows up to the row's last peer.",
        ("cume_dist() OVER (ORDER BY x) FROM (VALUES (5), (7)) t(x) QUALIFY x = 5", "0.5"),
        &["-> DOUBLE"],
    ),
    bound(
        "ntile",
        "Which of so many near-equal parts holds the row, from 1.",
        ("ntile(2) OVER (ORDER BY x) FROM (VALUES (5), (6), (7)) t(x) QUALIFY x = 7", "2"),
        &["parts BIGINT -> BIGINT"],
    ),
    bound(
        "lag",
        "The value so many rows earlier, one unless given.",
        ("lag(x) OVER (ORDER BY x) FROM (VALUES (5), (7)) t(x) QUALIFY x = 7", "5"),
        &["col same, offset BIGINT?, default same? -> same"],
    ),
    bound(
        "lead",
        "The value so many rows later, one unless given.",
        ("lead(x) OVER (ORDER BY x) FROM (VALUES (5), (7)) t(x) QUALIFY x = 5", "7"),
        &["col same, offset BIGINT?, default same? -> same"],
    ),
    bound(
        "first_value",
        "The value in the frame's first row.",
        ("first_value(x) OVER (ORDER BY x) FROM (VALUES (5), (7)) t(x) QUALIFY x = 7", "5"),
        &["any -> same"],
    ),
    bound(
        "last_value",
        "The value in the frame's last row.",
        ("last_value(x) OVER (ORDER BY x) FROM (VALUES (5), (7)) t(x) QUALIFY x = 5", "5"),
        &["any -> same"],
    ),
    bound(
        "nth_value",
        "The value in one row of the frame, counted from 1.",
        ("nth_value(x, 2) OVER (ORDER BY x) FROM (VALUES (5), (7)) t(x) QUALIFY x = 7", "7"),
        &["value any, position BIGINT -> same"],
    ),
];
