//! Joins on inequalities, on `OR` and `ASOF`, against plans that test every pair.

use fastrand::Rng;
use fuselane::{Connection, Database};

use crate::support::{Setup, connect, plan, texts};

/// The columns `x` and `y` of each type, with repeats, NULLs and the values at the limits.
const COLUMNS: [(&str, &str); 7] = [
    ("int", "CAST({} AS INTEGER)"),
    ("big", "CASE {0} WHEN 7 THEN 9223372036854775000 ELSE {0} * 3 END"),
    ("wide", "CAST({} AS HUGEINT) * 100000000000000000000"),
    ("price", "CAST({} AS DECIMAL(12, 2)) * 0.25"),
    (
        "real",
        "CASE {0} WHEN 3 THEN 'nan' WHEN 5 THEN '-inf' WHEN 0 THEN '-0.0' ELSE {0} * 0.1::DOUBLE END",
    ),
    ("text", "'a common start ' || ({})"),
    ("time", "TIMESTAMP '2024-01-31' + INTERVAL 1 HOUR * ({})"),
];

fn tables(rng: &mut Rng) -> String {
    let mut table = |name: &str, rows: usize| {
        let mut row = |id| {
            let (x, key) = (rng.i32(-20..40), rng.i32(0..2));
            let y = x + if rng.u32(..8) == 0 { rng.i32(-5..50) } else { rng.i32(0..4) };
            let mut or_null =
                |value: i32| if rng.u32(..12) == 0 { "NULL".into() } else { value.to_string() };
            format!("({id}, {}, {}, {})", or_null(key), or_null(x), or_null(y))
        };
        let values: Vec<_> = (0..rows).map(&mut row).collect();
        let typed = COLUMNS.iter().flat_map(|(of, form)| {
            ["x", "y"]
                .map(|end| format!("{} AS {end}_{of}", form.replace("{0}", end).replace("{}", end)))
        });
        let (typed, values) = (typed.collect::<Vec<_>>().join(", "), values.join(", "));
        format!(
            "CREATE TABLE {name} AS SELECT id, k, {typed} FROM (VALUES {values}) v(id, k, x, y);"
        )
    };
    table("a", 90) + &table("b", 80)
}

fn inequality(rng: &mut Rng, of: &str) -> String {
    let sign = rng.choice(["<", "<=", ">", ">="]).unwrap();
    let [own, other] = [(); 2].map(|()| rng.choice(["x", "y"]).unwrap());
    format!("a.{own}_{of} {sign} b.{other}_{of}")
}

fn condition(rng: &mut Rng) -> String {
    let (of, other) = (rng.choice(COLUMNS).unwrap().0, rng.choice(COLUMNS).unwrap().0);
    let number = rng.choice(["int", "big", "price", "real"]).unwrap();
    let range = match rng.u32(..10) {
        0 => inequality(rng, of),
        1 | 2 => format!("{} AND {}", inequality(rng, of), inequality(rng, other)),
        3 => format!("a.x_{of} BETWEEN b.x_{of} AND b.y_{of}"),
        4 => format!("b.x_{of} BETWEEN a.x_{of} AND a.y_{of}"),
        5 => format!("abs(a.x_{number} - b.y_{number}) {} 2", rng.choice(["<", "<="]).unwrap()),
        6 => "b.x_price - a.x_int + 1 BETWEEN -1 AND b.k".into(),
        7 => "a.x_time - b.x_time BETWEEN INTERVAL 0 HOUR AND INTERVAL 3 HOUR".into(),
        8 => "a.x_time + INTERVAL 1 MONTH > b.x_time + INTERVAL 29 DAY AND a.x_real * 3 < b.y_real * 2".into(),
        _ => return format!("(a.x_{of} = b.y_{of} OR a.y_{other} = b.y_{other} AND a.k < b.k OR a.id = b.id)"),
    };
    range + rng.choice(["", "", " AND a.k = b.k", " AND a.id % 3 = 0 AND b.id % 4 > 0"]).unwrap()
}

fn summary(kind: &str, condition: &str) -> String {
    let pair = if matches!(kind, "SEMI" | "ANTI") {
        "a.id"
    } else {
        "coalesce(a.id, -1) * 100 + coalesce(b.id, -1)"
    };
    let from = match kind {
        "MARK" => return format!("SELECT sum(id * EXISTS (FROM b WHERE {condition})::INT) FROM a"),
        _ => format!("a {kind} JOIN b ON {condition}"),
    };
    format!("SELECT count(*), sum(p), sum(p * p) FROM (SELECT {pair} AS p FROM {from})")
}

fn nested_loops(database: &Database) -> Connection {
    let connection = database.connect();
    connection.execute("SET optimizer = 'off'; SET backend = 'cranelift'", &[]).unwrap();
    connection
}

#[test]
fn a_searched_join_gives_the_pairs_of_a_nested_loop() {
    let mut rng = Rng::with_seed(1);
    let (database, _) = connect(&tables(&mut rng));
    let oracle = nested_loops(&database);
    for setup in Setup::all() {
        let connection = setup.connect(&database);
        for _ in 0..if setup.backend == "llvm" { 8 } else { 12 } {
            let kind =
                rng.choice(["INNER", "INNER", "LEFT", "RIGHT", "FULL", "SEMI", "ANTI", "MARK"]);
            let sql = summary(kind.unwrap(), &condition(&mut rng));
            assert_eq!(texts(&connection, &sql), texts(&oracle, &sql), "{setup:?}: {sql}");
        }
    }
}

#[test]
fn an_asof_join_gives_the_best_of_the_matches() {
    let mut rng = Rng::with_seed(2);
    let (database, _) = connect(&tables(&mut rng));
    let oracle = nested_loops(&database);
    for setup in Setup::all() {
        for _ in 0..6 {
            let (of, sign) =
                (rng.choice(COLUMNS).unwrap().0, rng.choice(["<", "<=", ">", ">="]).unwrap());
            let more = [
                "",
                " AND a.k = b.k",
                " AND abs(a.x_int - b.x_int) < 2",
                " AND a.y_real > b.y_real",
            ];
            let on = format!("a.x_{of} {sign} b.x_{of}{}", rng.choice(more).unwrap());
            let kind = rng.choice(["INNER", "LEFT", "RIGHT", "FULL"]).unwrap();
            // Of equally near rows, the last one matches.
            let order =
                format!("b.x_{of} {}, b.id DESC", if sign.starts_with('>') { "DESC" } else { "" });
            let expected = summary(kind, "b.id = a.nearest")
                .replace("FROM a ", &format!("FROM (SELECT id, (SELECT b.id FROM b WHERE {on} ORDER BY {order} LIMIT 1) AS nearest FROM a) a "));
            let sql = summary(&format!("ASOF {kind}"), &on);
            assert_eq!(
                texts(&setup.connect(&database), &sql),
                texts(&oracle, &expected),
                "{setup:?}: {sql}"
            );
        }
    }
}

#[test]
fn no_such_condition_tests_every_pair() {
    let mut rng = Rng::with_seed(3);
    let (_database, connection) = connect(&tables(&mut rng));
    for _ in 0..60 {
        let (kind, condition) =
            (rng.choice(["INNER", "LEFT", "FULL", "SEMI"]).unwrap(), condition(&mut rng));
        let text =
            texts(&connection, &format!("EXPLAIN {}", summary(kind, &condition))).concat().concat();
        let has_few_pairs = condition.contains("id %") || condition.contains("a.k = b.k");
        let is_nested_loop = text.contains(" join WHERE") && !text.contains(" SEARCHING ");
        assert!(has_few_pairs || !is_nested_loop, "{condition}\n{text}");
    }
}

#[test]
fn a_bound_that_overflows_fails_only_for_a_pair_that_is_not_excluded() {
    let (_database, connection) = connect(
        "CREATE TABLE a AS SELECT i AS k, CASE i WHEN 5 THEN 9223372036854775807 ELSE i END AS x FROM range(100) r(i);
         CREATE TABLE b AS SELECT i AS y FROM range(100) r(i)",
    );
    let sql = "SELECT count(*) FROM a JOIN b ON x + 90 < y";
    assert!(plan(&connection, "HIRES", sql).contains("ordered("));
    assert!(connection.query(sql, &[]).unwrap_err().to_string().contains("overflow"));
    let guarded =
        "SELECT count(*) FROM a LEFT JOIN b ON (k <> 5 OR y < 0) AND x + 90 < y WHERE y > 0";
    assert_eq!(texts(&connection, guarded), [["41"]]);
}
