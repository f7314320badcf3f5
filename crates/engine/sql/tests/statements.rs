//! Splitting, parameters, precedence and robustness.

use std::collections::BTreeSet;
use std::fs::{DirEntry, read_dir, read_to_string};

use fuselane_sql::{Statement, bind, parse, statement_end};
use fuselane_types::{DataType, ErrorKind, Value};

use crate::support::{Schema, on_promised_stack};

#[test]
fn a_statement_ends_at_its_first_bare_semicolon() {
    let complete = [
        "SELECT 1;",
        "SELECT ';', \"a;\", 'it''s;';",
        "SELECT E'\\';', date'a\\';",
        "SELECT 1 -- ;\n;",
        "SELECT /* /* ; */ ; */ 1;",
        "SELECT $$;$$, $a$ $$; $a$, $1, a$b$;",
        "SELECT 'é;';",
    ];
    for text in complete {
        assert_eq!(statement_end(&format!("{text} SELECT 2;")), Some(text.len()), "{text}");
        for (cut, _) in text.char_indices() {
            assert_eq!(statement_end(&text[..cut]), None, "{}", &text[..cut]);
        }
    }
}

fn plan_text(sql: &str, parameters: &[(Value, DataType)]) -> String {
    let statement =
        Schema::shop().run_with(sql, parameters).unwrap_or_else(|error| panic!("{sql}: {error}"));
    statement.query().unwrap().to_string()
}

#[test]
fn operators_group_as_in_postgresql() {
    let pairs = [
        ("a IS NOT DISTINCT FROM b AND c", "(a IS NOT DISTINCT FROM b) AND c"),
        ("a IS DISTINCT FROM b = c", "a IS DISTINCT FROM (b = c)"),
        ("NOT a IS NULL", "NOT (a IS NULL)"),
        ("NOT a = b OR c", "(NOT (a = b)) OR c"),
        ("a = b IS NULL", "(a = b) IS NULL"),
        ("a = qty BETWEEN 1 AND 2 AND b", "(a = (qty BETWEEN 1 AND 2)) AND b"),
        ("a = qty IN (1, 2)", "a = (qty IN (1, 2))"),
        ("town LIKE 'x' = a", "(town LIKE 'x') = a"),
        ("town LIKE town || '%'", "town LIKE (town || '%')"),
        ("town || qty + 1", "town || (qty + 1)"),
        ("town || 'x' ~ 'y'", "(town || 'x') ~ 'y'"),
        ("2 * qty ^ 3", "2 * (qty ^ 3)"),
        ("qty ** 3", "qty ^ 3"),
        ("-qty ^ 2", "(-qty) ^ 2"),
        ("qty << 1 + 2", "qty << (1 + 2)"),
        ("qty | 1 & 2", "(qty | 1) & 2"),
        ("qty::TEXT COLLATE NOCASE = 'a'", "((qty::TEXT) COLLATE NOCASE) = 'a'"),
        ("NOT EXISTS (SELECT 1) IS NULL", "NOT ((EXISTS (SELECT 1)) IS NULL)"),
        ("qty ISNULL", "qty IS NULL"),
        ("qty = ANY (SELECT 1) IS NULL", "(qty = ANY (SELECT 1)) IS NULL"),
    ];
    let plan = |expr| plan_text(&format!("SELECT {expr} AS x FROM flags, shop, sale"), &[]);
    for (bare, bracketed) in pairs {
        assert_eq!(plan(bare), plan(bracketed), "{bare}");
    }
}

#[test]
fn parameters_become_constants() {
    let values = [(Value::Int(3), DataType::Integer), (Value::text("2024-02-29"), DataType::Text)];
    let written = plan_text("SELECT id FROM sale WHERE qty = 3 AND day = '2024-02-29'", &[]);
    assert_eq!(plan_text("SELECT id FROM sale WHERE qty = ? AND day = ?", &values), written);
    let swapped = [values[1].clone(), values[0].clone()];
    assert_eq!(plan_text("SELECT id FROM sale WHERE qty = $2 AND day = $1", &swapped), written);

    let counts = parse("SELECT ?, '?', ?; SELECT $3; PREPARE p AS SELECT ?").unwrap();
    assert_eq!(counts.iter().map(|parsed| parsed.parameter_count()).collect::<Vec<_>>(), [2, 3, 0]);
}

#[test]
fn prepare_converts_to_its_declared_types() {
    let mut schema = Schema::shop();
    let Statement::Prepare { statement, .. } = schema.run("PREPARE p (DATE) AS SELECT $1").unwrap()
    else {
        panic!("expected PREPARE");
    };
    let bound = bind(&statement, &schema, &[(Value::text("2024-02-29"), DataType::Text)]).unwrap();
    assert_eq!(bound.query().unwrap().outputs[0].1.data_type, DataType::Date);
}

/// Dropping, repeating and swapping the words of valid statements gives a valid plan or an error
/// with a place.
#[test]
fn mangled_statements_never_panic() {
    on_promised_stack(|| {
        let texts =
            [include_str!("cases/queries.sql"), include_str!("cases/statements.sql")].concat();
        let spaced = texts.replace('(', " ( ").replace(')', " ) ").replace(',', " , ");
        let statements: Vec<Vec<&str>> =
            spaced.lines().map(|line| line.split_whitespace().collect()).collect();
        let vocabulary = statements.concat();
        let mut state = 0x2545_F491_4F6C_DD1D_u64;
        let mut below = |bound: usize| {
            state = state
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1_442_695_040_888_963_407);
            (state >> 33) as usize % bound
        };
        let rounds =
            std::env::var("FUSELANE_TEST_ROUNDS").map_or(8000, |count| count.parse().unwrap());
        let mut schema = Schema::shop();
        for _ in 0..rounds {
            let mut words = statements[below(statements.len())].clone();
            let (position, other) = (below(words.len()), below(words.len()));
            match below(4) {
                0 => drop(words.remove(position)),
                1 => words.swap(position, other),
                2 => words[position] = words[other],
                _ => words[position] = vocabulary[below(vocabulary.len())],
            }
            let sql = words.join(" ");
            match schema.run(&sql) {
                Ok(Statement::Define(_)) => schema = Schema::shop(),
                Ok(_) => {}
                Err(error) => {
                    let is_placed = error.span().is_some_and(|span| span.line == 1);
                    assert!(is_placed && error.kind() != ErrorKind::Internal, "{sql}: {error}");
                }
            }
        }
    });
}

/// Of all the words that the parser knows, only those that Fuselane's syntax uses need quotes.
#[test]
fn most_keywords_are_names() {
    let needs_quotes = |word: &&str| {
        let sql = format!(
            "CREATE TABLE {word} (id1 INT, {word} INT);
             INSERT INTO {word} (id1, {word}) VALUES (1, 2);
             UPDATE {word} SET {word} = {word} + 1;
             SELECT {word}, id1 AS {word}, max({word}), coalesce(id1, {word}) FROM flags, {word}
             WHERE {word} - 1 = {word}.{word} GROUP BY id1, {word} ORDER BY id1, {word} + 1;
             SELECT {word}.a FROM flags {word} JOIN shop ON true"
        );
        let mut schema = Schema::default();
        schema.run("CREATE TABLE flags (a BOOL); CREATE TABLE shop (b BOOL)").unwrap();
        schema.run(&sql).is_err()
    };
    let rules = concat!(env!("CARGO_MANIFEST_DIR"), "/src/syntax/parser");
    let read = |file: std::io::Result<DirEntry>| read_to_string(file.unwrap().path()).unwrap();
    let source: String = read_dir(rules).unwrap().map(read).collect();
    let words = source.split(|c: char| !c.is_ascii_alphabetic() && c != '_');
    let is_keyword = |word: &&str| word.len() > 1 && !word.contains(char::is_lowercase);
    let words = words.filter(is_keyword).collect::<BTreeSet<_>>().into_iter();
    insta::assert_snapshot!(words.filter(needs_quotes).collect::<Vec<_>>().join(" "));
}

#[test]
fn a_query_may_start_with_from_and_have_no_select() {
    let pairs = [
        ("FROM shop WHERE goal > 1", "SELECT * FROM shop WHERE goal > 1"),
        ("FROM shop GROUP BY sid", "SELECT * FROM shop GROUP BY sid"),
        (
            "WITH t AS (FROM flags WHERE a) FROM t WHERE b UNION ALL FROM flags WHERE c",
            "WITH t AS (SELECT * FROM flags WHERE a) SELECT * FROM t WHERE b UNION ALL SELECT * FROM flags WHERE c",
        ),
    ];
    for (short, long) in pairs {
        assert_eq!(plan_text(short, &[]), plan_text(long, &[]), "{short}");
    }
}
