//! An aggregate over moving frames gives what grouping each frame's rows gives.

use crate::support::{connect, texts};

const TABLE: &str = "CREATE TABLE t AS SELECT i, (i >= 40)::INT + (i >= 43)::INT AS part, i * 7 % 23 AS reach,
    nullif(i * 48271 % 101, 7) AS n, CAST(i * 7919 % 64 - 20 AS DOUBLE) AS d, 'a common start ' || i * 31 % 97 AS s,
    to_days((i * 13 % 50)::INT) - to_hours(i % 70) AS span FROM range(600) r(i)";

const CALLS: [&str; 11] = [
    "median(n)",
    "quantile_cont(d, 0.25)",
    "quantile_disc(s, -0.3) FILTER (WHERE reach > 3)",
    "quantile_disc(span, 0.5)",
    "mad(d)",
    "count(DISTINCT s)",
    "var_pop(n) FILTER (WHERE reach > 3)",
    "arg_max(s, n)",
    "first(n)",
    "last(s)",
    "bit_xor(n)",
];

/// A frame, and the rows `o` that it holds for the row `t`.
const FRAMES: [(&str, &str); 6] = [
    ("2 PRECEDING AND CURRENT ROW", "o.i BETWEEN t.i - 2 AND t.i"),
    ("20 PRECEDING AND 9 FOLLOWING", "o.i BETWEEN t.i - 20 AND t.i + 9"),
    ("UNBOUNDED PRECEDING AND 1 PRECEDING", "o.i < t.i"),
    (
        "300 PRECEDING AND 5 FOLLOWING EXCLUDE CURRENT ROW",
        "o.i BETWEEN t.i - 300 AND t.i + 5 AND o.i <> t.i",
    ),
    ("reach * 3 PRECEDING AND reach FOLLOWING", "o.i BETWEEN t.i - t.reach * 3 AND t.i + t.reach"),
    ("16 FOLLOWING AND 31 FOLLOWING", "o.i BETWEEN t.i + 16 AND t.i + 31"),
];

#[test]
fn frames_agree_with_groups() {
    let (_database, connection) = connect(TABLE);
    for (frame, holds) in FRAMES {
        let window = format!("WINDOW w AS (PARTITION BY part ORDER BY i ROWS BETWEEN {frame})");
        let calls = CALLS.map(|call| format!("{call} OVER w")).join(", ");
        let found = texts(&connection, &format!("SELECT {calls} FROM t {window} ORDER BY i"));
        let calls = CALLS
            .join(", ")
            .replace("first(n", "first(n ORDER BY i")
            .replace("last(s", "last(s ORDER BY i");
        let own = format!("SELECT {calls} FROM t o WHERE o.part = t.part AND {holds}");
        let expected = texts(
            &connection,
            &format!("SELECT g.* FROM t, LATERAL ({own}) g WHERE t.i % 7 = 0 ORDER BY t.i"),
        );
        assert_eq!(expected.len(), found.len().div_ceil(7));
        for (row, expected) in found.iter().step_by(7).zip(&expected) {
            assert_eq!(row, expected, "{frame}");
        }
    }
}
