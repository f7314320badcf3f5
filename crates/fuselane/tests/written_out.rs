//! Functions that generated code computes itself. The oracle is the same call on constants, which
//! the optimizer folds with the function's own definition.

use crate::support::{Setup, connect, plan, texts};

/// Each of `calls` is of `$a` and `$b`, which take all pairs of the values.
fn check(types: [&str; 2], values: [&[&str]; 2], calls: &[&str]) {
    compare(types, values, calls, true)
}

/// As `check`, for functions that are still called for some values or some ranges.
fn check_results(types: [&str; 2], values: [&[&str]; 2], calls: &[&str]) {
    compare(types, values, calls, false)
}

fn compare(types: [&str; 2], values: [&[&str]; 2], calls: &[&str], is_plain: bool) {
    let cast = |side: usize, value: &str| match value {
        "NULL" => format!("CAST(NULL AS {})", types[side]),
        _ => format!("CAST('{value}' AS {})", types[side]),
    };
    let pairs = values[0].iter().flat_map(|a| values[1].iter().map(|b| (cast(0, a), cast(1, b))));
    let pairs: Vec<_> = pairs.collect();
    let rows: Vec<_> = (0..).zip(&pairs).map(|(n, (a, b))| format!("({n}, {a}, {b})")).collect();
    let (database, connection) =
        connect(&format!("CREATE TABLE t AS FROM (VALUES {}) v(n, a, b)", rows.join(", ")));
    for call in calls {
        let of = |a: &str, b: &str| call.replace("$a", a).replace("$b", b);
        let folded = |(a, b): &(String, String)| {
            let result = connection.query(&format!("SELECT {}", of(a, b)), &[]).ok()?;
            Some(result.rows().next().unwrap()[0].to_string())
        };
        let expected: Vec<_> = pairs.iter().map(folded).collect();
        let query =
            |rows: &str| format!("SELECT {} FROM t WHERE n IN ({rows}) ORDER BY n", of("a", "b"));
        let good = (0..pairs.len()).filter(|n| expected[*n].is_some()).map(|n| n.to_string());
        let sql = query(&good.collect::<Vec<_>>().join(", "));
        if is_plain && !call.starts_with("CAST($a") {
            assert!(!plan(&connection, "LORES", &sql).contains("call $"), "{call} is called");
        }
        for setup in Setup::all() {
            let found = texts(&setup.connect(&database), &sql).concat();
            assert_eq!(
                found,
                expected.iter().flatten().cloned().collect::<Vec<_>>(),
                "{call} {setup:?}"
            );
        }
        for n in (0..pairs.len()).filter(|n| expected[*n].is_none()) {
            assert!(
                connection.query(&query(&n.to_string()), &[]).is_err(),
                "{call} {:?}",
                pairs[n]
            );
        }
    }
}

#[test]
fn decimals_are_rounded_by_plain_operators() {
    let values = [
        "NULL",
        "0",
        "0.004",
        "0.5",
        "-0.5",
        "1.495",
        "-1.495",
        "2.5",
        "-15",
        "-0.001",
        "9999.999",
        "-9999.999",
    ];
    let calls = [
        "abs($a)",
        "floor($a)",
        "ceil($a)",
        "round($a)",
        "round($a, 2)",
        "round($a, 5)",
        "round($a, -1)",
        "trunc($a)",
        "trunc($a, 1)",
        "trunc($a, -2)",
        "floor($a / 10)",
        "round($a * 100, 2)",
        "($a)::DECIMAL(7, 1)",
        "($a)::INTEGER",
    ];
    check(["DECIMAL(7, 3)", "INTEGER"], [&values, &["0"]], &calls);
}

#[test]
fn small_quotients_are_rounded_half_away_from_zero() {
    let dividends = ["NULL", "0", "1", "-1", "2", "-2", "5", "-99.9", "99.9"];
    check(
        ["DECIMAL(3, 1)", "DECIMAL(9, 0)"],
        [&dividends, &["NULL", "0", "1", "3", "7", "134217728"]],
        &["$a / $b", "$a / 3"],
    );
}

#[test]
fn long_quotients_are_found_in_steps() {
    let dividends = ["NULL", "0", "0.01", "-0.01", "2", "-2", "77.77", "-9999999.99", "9999999.99"];
    let divisors = ["NULL", "0.01", "0.03", "0.07", "2", "1310.72", "99999.99"];
    check(["DECIMAL(15, 2)"; 2], [&dividends, &divisors], &["$a / $b", "$a / 7", "$a % $b"]);
    check(
        ["DECIMAL(15, 2)"; 2],
        [&dividends[..7], &["0", "0.03", "-0.03", "-2", "-1310.72"]],
        &["$a / $b"],
    );
    let dividends = ["NULL", "0", "0.01", "0.05", "2", "77.77", "9999999.99"];
    let rounded = ["round($a / $b, 2)", "round($a / $b, 5)", "floor($a / $b)", "trunc($a / $b, 1)"];
    check(["DECIMAL(15, 2)"; 2], [&dividends, &["0.03", "0.07", "2", "10", "1310.72"]], &rounded);
}

#[test]
fn integers_are_divided_exactly_as_floats() {
    let limit = 1i64 << 50;
    let edges = [0, 1, 2, 3, 6, 7, (1 << 25) - 1, 1 << 25, limit / 3, limit / 2, limit - 1, limit];
    let values = [1, -1].map(|sign| edges.map(|edge| (sign * edge).to_string())).concat();
    let values: Vec<_> = values.iter().map(String::as_str).chain(["NULL"]).collect();
    check(["BIGINT"; 2], [&values, &values], &["$a // $b", "$a % $b"]);
    let values = ["0", "1", "-1", "5", "-5", "-6", "3", "2147483647", "-2147483648"];
    check(["INTEGER"; 2], [&values, &values], &["$a // $b", "$a % $b"]);
}

#[test]
fn integers_are_compared_and_combined() {
    let values = ["NULL", "0", "-1", "6", "-2147483648", "2147483647"];
    let calls = [
        "abs($a)",
        "greatest($a, $b)",
        "least($a, $b, 5)",
        "$a & $b",
        "$a | $b",
        "xor($a, $b)",
        "$a >> 31",
        "$b >> 2",
        "round($a, -1)",
    ];
    check(["INTEGER", "BIGINT"], [&values, &[&values[..], &["9000000000"]].concat()], &calls);
}

#[test]
fn floats_keep_their_signs_and_their_special_values() {
    let values = [
        "NULL",
        "0",
        "-0.0",
        "0.3",
        "-0.3",
        "0.5",
        "-0.5",
        "0.7",
        "-0.7",
        "1.5",
        "-2.5",
        "3",
        "32767.4",
        "32767.5",
        "-32768.5",
        "2147483647.5",
        "4503599627370495.5",
        "-4503599627370497",
        "9e18",
        "1e300",
        "inf",
        "-inf",
        "nan",
    ];
    let calls = [
        "abs($a)",
        "floor($a)",
        "ceil($a)",
        "round($a)",
        "trunc($a)",
        "greatest($a, $b)",
        "least($a, $b)",
        "CAST($a AS BIGINT)",
        "CAST($a AS INTEGER)",
        "CAST($a AS SMALLINT)",
        "isnan($a)",
        "isinf($a)",
        "isfinite($a)",
    ];
    check(["DOUBLE", "DOUBLE"], [&values, &["-0.0", "nan"]], &calls);
    let values = [&values[..], &["1.005", "2.675", "-0.125", "0.285", "-0.004", "1e-320"]].concat();
    let calls = ["sqrt($a)", "power($a, 2)", "round($a, 0)", "round($a, 2)", "round($a, 17)"];
    check_results(["DOUBLE", "DOUBLE"], [&values, &["0"]], &calls);
}

#[test]
fn wide_decimals_become_the_nearest_doubles() {
    let values = [
        "NULL",
        "0",
        "-0.000001",
        "9007199254.740992",
        "9007199254.740993",
        "-9007199254.740995",
        "1e11",
    ];
    check_results(["DECIMAL(18, 6)", "INTEGER"], [&values, &["0"]], &["($a)::DOUBLE"]);
    let values = [&values[..], &["-1e25", "18446744073709.551617"]].concat();
    check_results(["DECIMAL(38, 6)", "INTEGER"], [&values, &["0"]], &["($a)::DOUBLE"]);
}

#[test]
fn times_are_shifted_by_fixed_spans() {
    let times = ["NULL", "1969-12-31 23:59:59.5", "2024-02-29 12:00:00", "294246-12-31 00:00:00"];
    let calls = [
        "$a + INTERVAL 90 MINUTE",
        "$a - INTERVAL '2 days -1 second'",
        "$a + INTERVAL 1 DAY * $b",
        "$a - $b * INTERVAL 1 SECOND",
        "$a + to_hours($b)",
        "$a - to_weeks($b)",
    ];
    check(["TIMESTAMP", "INTEGER"], [&times, &["NULL", "-400", "0", "100000"]], &calls);
    check(["DATE", "INTEGER"], [&["NULL", "0001-01-01", "2024-02-29"], &["-1", "3"]], &calls);
}

const NEAR_TIMES: [&str; 7] = [
    "NULL",
    "1969-12-28 23:59:59.999999",
    "1969-12-31 12:34:56.789012",
    "1970-01-01 00:00:00",
    "1970-01-05 00:00:00.000001",
    "1999-12-31 23:44:59.5",
    "2024-02-29 13:15:00",
];
const FAR_TIMES: [&str; 3] =
    ["290000-06-01 01:02:03.5 BC", "0001-01-01 00:00:01", "294246-12-31 23:59:59"];

#[test]
fn the_clock_is_read_by_plain_operators() {
    let of_clock = [
        "hour($a)",
        "minute($a)",
        "second($a)",
        "millisecond($a)",
        "microsecond($a)",
        "extract(hour FROM $a)",
        "date_part('Minutes', $a)",
        "date_part('second', $a)",
        "date_part('ms', $a)",
        "date_part('us', $a)",
        "epoch($a)",
        "extract(epoch FROM $a)",
        "epoch_ms($a)",
        "epoch_us($a)",
    ];
    let of_instant = [
        "($a)::DATE",
        "($a)::TIME",
        "date($a)",
        "date_trunc('week', $a)",
        "date_trunc('day', $a)",
        "date_trunc('minute', $a)",
        "date_trunc('millisecond', $a)",
        "time_bucket(INTERVAL 15 MINUTE, $a)",
        "time_bucket(INTERVAL '11 days 7 seconds', $a)",
    ];
    let (all, times) =
        ([&of_clock[..], &of_instant].concat(), [&NEAR_TIMES[..], &FAR_TIMES].concat());
    check(["TIMESTAMP", "INTEGER"], [&NEAR_TIMES, &["0"]], &all);
    check(["TIMESTAMPTZ", "INTEGER"], [&NEAR_TIMES[3..], &["0"]], &of_instant);
    check_results(["TIMESTAMP", "INTEGER"], [&times, &["0"]], &all);
    check(
        ["TIME", "INTEGER"],
        [&["NULL", "00:00:00", "13:45:30.25", "24:00:00"], &["0"]],
        &of_clock,
    );
    let numbers = ["NULL", "-1", "1700000000", "9223372036855", "-9223372036854775807"];
    let calls = ["to_timestamp($a)", "epoch_ms($a)", "make_timestamp($a)"];
    check(["BIGINT", "INTEGER"], [&numbers, &["0"]], &calls);
}

#[test]
fn times_are_subtracted_by_plain_operators() {
    let units = ["week", "day", "hour", "second", "microsecond"];
    let boundaries = units.map(|unit| format!("date_diff('{unit}', $a, $b)"));
    let boundaries = boundaries.each_ref().map(String::as_str);
    let spans =
        ["epoch($a - $b)", "epoch_ms($a - $b)", "$a - $b > INTERVAL '1 month'", "$b + ($a - $b)"];
    let (all, times) =
        ([&boundaries[..], &spans].concat(), [&NEAR_TIMES[..3], &FAR_TIMES].concat());
    check(["TIMESTAMP"; 2], [&NEAR_TIMES; 2], &all);
    check_results(["TIMESTAMP"; 2], [&times; 2], &all);
    let dates = ["NULL", "1969-11-30", "1970-01-01", "1970-01-08", "2024-02-29"];
    check(["DATE"; 2], [&dates; 2], &boundaries);
    check(["DATE", "TIMESTAMP"], [&dates, &NEAR_TIMES], &boundaries);
    check(["TIME"; 2], [&["00:59:59", "01:00:00", "24:00:00"]; 2], &boundaries);
}

#[test]
fn the_months_between_times_are_counted_from_tables() {
    let dates = ["NULL", "1969-11-30", "1969-12-31", "1970-01-01", "1970-01-20"];
    let calls = ["month", "quarter", "year"].map(|unit| format!("date_diff('{unit}', $a, $b)"));
    let calls = calls.each_ref().map(String::as_str);
    check(["DATE"; 2], [&dates; 2], &calls);
    check(["TIMESTAMP"; 2], [&NEAR_TIMES[..5]; 2], &calls);
}

#[test]
fn a_format_is_tabled_by_the_finest_field_that_it_shows() {
    let times = ["NULL", "1969-12-31 23:30:01", "1969-12-31 23:59:59.25", "1970-01-01 00:10:30"];
    let tabled = [
        "strftime($a, '%Y-%m')",
        "strftime('%-d %%S %I%p', $a)",
        "strftime($a, '%F %H:%M')",
        "to_char($a, 'Mon yyyy')",
        "to_char($a, 'hh24:mi')",
    ];
    check(["TIMESTAMP", "INTEGER"], [&times, &["0"]], &tabled);
    let finer = [
        "strftime($a, '%-S')",
        "strftime($a, '%c')",
        "strftime($a, '%H %g')",
        "to_char($a, 'ss')",
        "to_char($a, 'FF2')",
    ];
    check_results(["TIMESTAMP", "INTEGER"], [&times, &["0"]], &finer);
}

#[test]
fn the_fields_of_intervals_are_taken_apart_in_the_loop() {
    let spans = [
        "NULL",
        "0 days",
        "3 years 5 months 17 days 25:59:58.999999",
        "-2345 years -1 month -15 days -100:01:02.000003",
        "2147483647 months -2147483647 days 2562047:00:00",
    ];
    let fields =
        "millennium century decade year month week day hour minute second millisecond microsecond";
    let calls = fields.split(' ').map(|field| format!("{field}($a)"));
    let calls = Vec::from_iter(calls.chain(["extract(minute FROM $a)".into()]));
    check(
        ["INTERVAL", "INTEGER"],
        [&spans, &["0"]],
        &Vec::from_iter(calls.iter().map(|it| &it[..])),
    );
}

#[test]
fn whole_units_between_times_are_counted_by_plain_operators() {
    let calls = ["date_sub('week', $a, $b)", "date_sub('hour', $a, $b)", "date_sub('ms', $b, $a)"];
    check(["TIMESTAMP"; 2], [&NEAR_TIMES; 2].map(|it| &it[..]), &calls);
    check_results(["TIMESTAMP"; 2], [&FAR_TIMES; 2].map(|it| &it[..]), &calls);
}

#[test]
fn unsigned_words_leave_their_remainders_in_the_loop() {
    let words = [
        "NULL",
        "0",
        "65535",
        "9223372036854775808",
        "18446744073709551615",
        "12345678901234567890",
    ];
    let divisors = ["NULL", "1", "2", "10", "65537", "4294967291", "4294967295"];
    check(["UBIGINT", "BIGINT"], [&words, &divisors], &["$a % $b", "$a % 1000"]);
}
