//! Random nested tables survive every way out and in again, and their parts are what the whole says.

use fastrand::Rng;
use fuselane::{Connection, Database, ErrorKind, Value};

use crate::support::{self, Setup, plan, texts};

const ROWS: usize = 40;

/// A type, and a few literals of it.
const LEAVES: [(&str, [&str; 3]); 11] = [
    ("BOOLEAN", ["true", "false", "true"]),
    ("SMALLINT", ["-32768", "0", "7"]),
    ("INTEGER", ["2147483647", "-1", "0"]),
    ("BIGINT", ["-9223372036854775807", "0", "5000000000"]),
    ("DECIMAL(4, 1)", ["-999.9", "0", "0.5"]),
    ("DECIMAL(12, 2)", ["-0.01", "0", "9999999999.99"]),
    ("DECIMAL(30, 3)", ["-123456789012345678901234.5", "0", "1"]),
    ("REAL", ["0.5", "0", "-1e30"]),
    ("DOUBLE", ["0.1", "0", "-1e300"]),
    ("DATE", ["'1970-01-01'", "'2024-02-29'", "'1582-01-01'"]),
    ("VARCHAR", ["''", "'NULL'", "'é, \"a [long] text that is copied in another way'"]),
];

type Finder = Box<dyn Fn(&Value) -> Value>;

enum Shape {
    Leaf(usize),
    List(Box<Shape>),
    Struct(Vec<Shape>),
    Map(Box<Shape>),
}

impl Shape {
    fn random(rng: &mut Rng, depth: u32, may_be_leaf: bool) -> Self {
        let part = |rng: &mut Rng| Self::random(rng, depth - 1, true);
        match rng.u32(..if may_be_leaf { 9 } else { 6 }) {
            0..2 if depth > 0 => Self::List(part(rng).into()),
            2..5 if depth > 0 => Self::Struct((0..rng.u32(1..4)).map(|_| part(rng)).collect()),
            5 if depth > 0 => Self::Map(part(rng).into()),
            _ => Self::Leaf(rng.usize(..LEAVES.len())),
        }
    }

    fn name(&self) -> String {
        match self {
            Self::Leaf(leaf) => LEAVES[*leaf].0.into(),
            Self::List(element) => format!("{}[]", element.name()),
            Self::Struct(fields) => {
                format!(
                    "STRUCT({})",
                    joined(fields.len(), |at| format!("f{at} {}", fields[at].name()))
                )
            }
            Self::Map(value) => format!("MAP(VARCHAR, {})", value.name()),
        }
    }

    fn literal(&self, rng: &mut Rng) -> String {
        let length = if rng.u32(..30) == 0 { 10 } else { rng.usize(..4) };
        let value = match self {
            _ if rng.u32(..6) == 0 => "NULL".into(),
            Self::Leaf(leaf) => LEAVES[*leaf].1[rng.usize(..3)].into(),
            Self::List(element) => format!("[{}]", joined(length, |_| element.literal(rng))),
            Self::Struct(fields) => {
                format!(
                    "{{{}}}",
                    joined(fields.len(), |at| format!("f{at}: {}", fields[at].literal(rng)))
                )
            }
            Self::Map(value) => {
                format!(
                    "MAP {{{}}}",
                    joined(length, |at| format!("'k{at}': {}", value.literal(rng)))
                )
            }
        };
        format!("CAST({value} AS {})", self.name())
    }

    /// A way into a value, and what it finds in one.
    fn path(&self, rng: &mut Rng) -> (String, Finder) {
        let (at, inner) = match self {
            Self::List(inner) | Self::Map(inner) if rng.u32(..6) > 0 => (rng.usize(..2), &**inner),
            Self::Struct(fields) if rng.u32(..6) > 0 => {
                let at = rng.usize(..fields.len());
                (at, &fields[at])
            }
            _ => return (String::new(), Box::new(Value::clone)),
        };
        let step = match self {
            Self::List(_) => format!("[{}]", at + 1),
            Self::Map(_) => format!("['k{at}']"),
            _ => format!(".f{at}"),
        };
        let (rest, follow) = inner.path(rng);
        let find = move |value: &Value| {
            let part = match value {
                Value::List(items) => items.get(at),
                Value::Struct(fields) => Some(&fields[at].1),
                Value::Map(entries) => entries.get(at).map(|entry| &entry.1),
                _ => None,
            };
            follow(part.unwrap_or(&Value::Null))
        };
        (step + &rest, Box::new(find))
    }
}

fn joined(count: usize, item: impl FnMut(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(", ")
}

fn column(connection: &Connection, sql: &str) -> Vec<Value> {
    let result = connection.query(sql, &[]).unwrap_or_else(|error| panic!("{}", error.render(sql)));
    result.rows().map(|mut row| row.remove(0)).collect()
}

#[test]
fn random_tables_survive_round_trips() {
    let setups = Setup::all();
    for seed in 0..30 {
        let (mut rng, folder) = (Rng::with_seed(seed), tempfile::tempdir().unwrap());
        let (shape, at) = (Shape::random(&mut rng, 3, false), folder.path().display());
        let rows = joined(ROWS, |id| format!("({id}, {})", shape.literal(&mut rng)));
        let first = Database::open(folder.path().join("nested.db")).unwrap().connect();
        let result = first.query(&format!("FROM (VALUES {rows}) t(id, v)"), &[]).unwrap();
        let values: Vec<_> = result.rows().map(|mut row| row.remove(1)).collect();
        first.register_batches("given", result.schema(), result.into_batches()).unwrap();
        let name = shape.name();
        let script = format!(
            "CREATE TABLE t AS FROM given WHERE id < 25;
             INSERT INTO t SELECT id, NULL FROM given WHERE id >= 25;
             INSERT INTO t SELECT id + 100, v FROM given; DELETE FROM t WHERE id >= 100;
             UPDATE t SET v = given.v FROM given WHERE t.id = given.id AND t.id >= 20;
             COPY t TO '{at}/t.parquet'; COPY t TO '{at}/t.arrow'; COPY t TO '{at}/t.json';
             CREATE TABLE parsed (id INTEGER, v {name}); COPY parsed FROM '{at}/t.json';
             CREATE TABLE bound (id INTEGER, v {name})"
        );
        first.execute(&script, &[]).unwrap_or_else(|error| panic!("{name}: {error}"));
        let row = |(id, value): (usize, &Value)| vec![Value::Integer(id as _), value.clone()];
        let rows: Vec<_> = values.iter().enumerate().map(row).collect();
        first.prepare("INSERT INTO bound VALUES (?, ?)").unwrap().execute_many(&rows).unwrap();
        drop(first);

        let database = Database::open(folder.path().join("nested.db")).unwrap();
        let connection = setups[seed as usize % setups.len()].connect(&database);
        let all = connection.query("FROM t", &[]).unwrap();
        connection.register_batches("batches", all.schema(), all.into_batches()).unwrap();
        let files = ["parquet", "arrow"].map(|format| format!("'{at}/t.{format}'"));
        for source in ["t", "parsed", "bound", "batches", &files[0], &files[1]] {
            let whole = column(&connection, &format!("SELECT v FROM {source} ORDER BY id"));
            assert_eq!(whole, values, "{name} in {source}");
            let (path, find) = shape.path(&mut rng);
            let sql = format!("SELECT v{path} FROM {source} WHERE id BETWEEN 5 AND 19 ORDER BY id");
            assert_eq!(
                column(&connection, &sql),
                Vec::from_iter(values[5..20].iter().map(find)),
                "{name}: {sql}"
            );
        }
    }
}

#[test]
fn a_query_scans_only_the_fields_that_it_names() {
    let folder = tempfile::tempdir().unwrap();
    let file = format!("'{}/orders.parquet'", folder.path().display());
    let (_database, connection) = support::connect(&format!(
        "CREATE TABLE orders AS SELECT {{id: i, name: 'n' || i}} AS customer,
            [{{sku: 's' || n, count: n, price: i}} FOR n IN range(i % 4)] AS items FROM range(3000) r(i);
         COPY orders TO {file} (row_group_size 1000)"
    ));
    for source in ["orders", &file] {
        for (query, answer) in [
            ("SELECT sum(item.count) FROM @, unnest(items) u(item) WHERE customer.id < 4", "4"),
            (
                "SELECT sum(len(list_filter(items, x -> x.count > 1))) FROM @ WHERE customer.id < 8",
                "2",
            ),
            (
                "SELECT max(customer.id) FROM @ WHERE EXISTS (FROM unnest(items) u(x) WHERE x.count = 1)",
                "2999",
            ),
        ] {
            let sql = query.replace('@', source);
            assert_eq!(texts(&connection, &sql), [[answer]], "{sql}");
            let plan = plan(&connection, "HIRES", &sql);
            let is_read = |field: &str| plan.contains(field);
            assert!(["customer.id", "items.count"].into_iter().all(is_read), "{plan}");
            assert!(
                !["customer.name", "items.sku", "items.price", "\"items\""]
                    .into_iter()
                    .any(is_read),
                "{plan}"
            );
        }
    }
}

#[test]
fn long_lists_keep_their_elements_and_their_order() {
    let (database, _connection) = support::connect(
        "CREATE TABLE t AS SELECT i, range(i * 9000) AS numbers, repeat('ab,', i * 9000) AS text FROM range(4) r(i)",
    );
    for setup in Setup::all() {
        let connection = setup.connect(&database);
        let numbers = column(&connection, "SELECT unnest(numbers) FROM t");
        assert!(numbers.into_iter().eq((0..4).flat_map(|i| 0..i * 9000).map(Value::Integer)));
        let sql = "SELECT word, count(*) FROM t, unnest(string_split(text, ',')) u(word) GROUP BY word ORDER BY word";
        assert_eq!(texts(&connection, sql), [["", "4"], ["ab", "54000"]]);
    }
}

#[test]
fn values_past_the_limits_are_refused() {
    let connection = Database::in_memory().connect();
    let deep = |depth| format!("{}1{}", "[".repeat(depth), "]".repeat(depth));
    assert_eq!(texts(&connection, &format!("SELECT {}", deep(100))), [[deep(100)]]);
    for sql in [
        format!("SELECT {}", deep(101)),
        format!("SELECT NULL::INTEGER{}", "[]".repeat(101)),
        "SELECT len(range(2000000000))".into(),
    ] {
        let error = connection.query(&sql, &[]).map(drop).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Limit, "{error}");
    }
    assert!(connection.query("SELECT NULL::INTEGER[100001]", &[]).is_err());
    let value = (0..101).fold(Value::Null, |inner, _| Value::List(vec![inner]));
    assert!(connection.query("SELECT ?", &[value]).is_err());
}

#[test]
fn long_lists_with_nulls_come_back_from_parquet() {
    let folder = tempfile::tempdir().unwrap();
    let file = format!("'{}/t.parquet'", folder.path().display());
    let (_database, connection) = support::connect(&format!(
        "CREATE TABLE t AS SELECT i, CASE WHEN i % 9 > 0 THEN [CASE WHEN (i + n) % (2 + i % 70) > 0
            THEN {{n: nullif(n, i % 200), text: repeat('é', n % 4 * (i % 9))}} END FOR n IN range(i % 150)] END AS l
         FROM range(700) r(i);
         COPY t TO {file} (row_group_size 300)"
    ));
    for filter in ["true", "i % 7 = 3", "i IN (5, 6, 699)"] {
        let parts = "SELECT [x.n FOR x IN l], [x.text FOR x IN l], [x IS NULL FOR x IN l]";
        let rows = |source| {
            texts(&connection, &format!("{parts} FROM {source} WHERE {filter} ORDER BY i"))
        };
        assert!(rows(&file[..]) == rows("t"), "{filter}");
    }
}

#[test]
fn packed_columns_are_the_values_that_a_list_builder_makes() {
    let (_database, connection) = support::connect("CREATE TABLE t AS FROM range(3000) r(i)");
    for value in ["i", "i::INT", "i / 4e0", "i % 2 = 0", "i::HUGEINT", "repeat('ab', i % 50)"] {
        let parts: Vec<_> =
            (2..13).map(|n| format!("CASE WHEN i % {n} <> 1 THEN {value} END")).collect();
        let appended =
            parts.iter().fold("[]".to_owned(), |list, part| format!("list_append({list}, {part})"));
        let (all, fields) = (parts.join(", "), (1..=parts.len()).map(|at| format!("s[{at}]")));
        let sql = format!(
            "WITH m AS MATERIALIZED (SELECT [{all}] AS l, row({all}) AS s, {appended} AS a FROM t)
             SELECT count(*) FROM m WHERE l = a AND [{}] = a AND list_concat(l[:4], l[5:]) = a",
            fields.collect::<Vec<_>>().join(", ")
        );
        assert_eq!(texts(&connection, &sql), [["3000"]], "{value}");
    }
}

#[test]
fn a_text_is_found_in_a_list_only_where_it_is_whole() {
    let (_database, connection) = support::connect(
        "CREATE TABLE t AS SELECT [repeat('a', i % 19), NULL, repeat('a', i % 17) || 'b', repeat('a', i % 7)] AS l,
            repeat('a', i % 20) || repeat('b', i % 2) AS x FROM range(5000) r(i)",
    );
    let sql = "SELECT count(*) FROM t WHERE list_position(l, x) IS DISTINCT FROM
        CASE x WHEN l[1] THEN 1 WHEN l[3] THEN 3 WHEN l[4] THEN 4 END";
    assert_eq!(texts(&connection, sql), [["0"]]);
}

#[test]
fn lists_of_unequal_lengths_are_unnested_side_by_side() {
    let (database, _connection) = support::connect(
        "CREATE TABLE t AS SELECT i, CASE WHEN i % 5 > 0 THEN range(i % 7 + (i % 1000 = 1)::INT * 5000) END AS a,
            [nullif('w' || n, 'w1') FOR n IN range(i % 4)] AS b FROM range(4000) r(i)",
    );
    let mut expected = Vec::new();
    for i in (0..4000).filter(|i| i % 3 > 0) {
        let length = if i % 5 > 0 { i % 7 + usize::from(i % 1000 == 1) * 5000 } else { 0 };
        expected.extend((0..length.max(i % 4)).map(|n| {
            let or_null = |is_there, text| if is_there { text } else { "NULL".to_owned() };
            let word = or_null(n < i % 4 && n != 1, format!("w{n}"));
            vec![i.to_string(), or_null(n < length, n.to_string()), word]
        }));
    }
    for setup in Setup::all() {
        let sql = "SELECT i, unnest(a), unnest(b) FROM t WHERE i % 3 > 0";
        assert!(texts(&setup.connect(&database), sql) == expected, "{setup:?}");
    }
}

#[test]
fn maps_come_back_from_parquet() {
    let folder = tempfile::tempdir().unwrap();
    let file = format!("'{}/t.parquet'", folder.path().display());
    let (_database, connection) = support::connect(&format!(
        "CREATE TABLE t AS SELECT i,
            CASE WHEN i % 9 > 0 THEN map(['k' || n FOR n IN range(i % 6)], [nullif(n * i, 14) FOR n IN range(i % 6)]) END AS m,
            map(range(i % 40), [CASE WHEN n <> i % 5 THEN repeat('é', n % 9) END FOR n IN range(i % 40)]) AS words
         FROM range(5000) r(i);
         COPY t TO {file} (row_group_size 2100)"
    ));
    for filter in ["true", "i % 7 = 3", "i IN (5, 6, 4999)", "m['k2'] > 4000"] {
        let parts = "SELECT m, m['k1'], words, words[3]";
        let rows = |source| {
            texts(&connection, &format!("{parts} FROM {source} WHERE {filter} ORDER BY i"))
        };
        assert!(rows(&file[..]) == rows("t"), "{filter}");
    }
}
