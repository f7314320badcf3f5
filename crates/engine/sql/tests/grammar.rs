//! Spellings, the names of columns, and what is refused by name.

use fuselane_types::ErrorKind;

use crate::support::Schema;

fn bound(sql: &str) -> fuselane_plan::Query {
    let statement = Schema::shop().run(sql).unwrap_or_else(|error| panic!("{sql}: {error}"));
    statement.query().unwrap().clone()
}

fn assert_same_plan(one: &str, other: &str) {
    let [one_plan, other_plan] = [one, other].map(|sql| {
        let mut query = bound(sql);
        query.outputs.iter_mut().for_each(|output| output.0.clear());
        query.to_string()
    });
    assert_eq!(one_plan, other_plan, "{one}");
}

#[test]
fn spellings_of_values_agree() {
    let pairs = [
        ("1_000, 0x1F, 0b11, 0o17, 007, .5, 1e+2", "1000, 31, 3, 15, 7, 0.5, 100e0"),
        (r"E'\x41\101\u00e9\uD83D\uDE00\'''\q'", "'AAé😀''''q'"),
        (r"U&'d\0061t\+000061\\', N'x', $t$ $$' $t$", r"'data\', 'x', ' $$'' '"),
        ("'one'\n  -- a comment\n  ' two'", "'one two'"),
        (
            "X'4142', DECIMAL(5, 2) '1', time(0) '1:02:03.6'",
            "'AB'::BLOB, 1::DEC(5,2), TIME '1:02:04'",
        ),
        ("INTERVAL 2 decades, INTERVAL -1 DAY(3)", "INTERVAL '20 years', INTERVAL '-1 day'"),
        ("goal NOT NULL, goal NOTNULL, goal == 1", "goal IS NOT NULL, goal IS NOT NULL, goal = 1"),
        ("goal IN [1, 2], goal IN (1, 2,)", "goal = ANY (ARRAY[1, 2]), goal IN (1, 2)"),
        ("goal = ANY ('[1,2]')", "goal = ANY ('{1,2}')"),
        ("goal IN ((SELECT 1)), goal <=> 1", "goal IN (SELECT 1), goal IS NOT DISTINCT FROM 1"),
        ("town !~~* 'a', town NOT GLOB 'a'", "town NOT ILIKE 'a', NOT town GLOB 'a'"),
        ("position('a' || 'b' IN town)", "strpos(town, 'ab')"),
        (
            "substring(town FOR 2), trim(LEADING 'x' FROM town)",
            "substr(town, 1, 2), ltrim(town, 'x')",
        ),
        ("lag(abs(goal) IGNORE NULLS) OVER ()", "lag(abs(goal)) IGNORE NULLS OVER ()"),
        ("count(ALL goal) FILTER (sid > 1)", "count(goal) FILTER (WHERE sid > 1)"),
        ("* EXCEPT sid RENAME town AS t", "town, goal"),
        (
            "goal::DOUBLE * 3.14159265358979323846264338327950288419716939",
            "goal::DOUBLE * 3.141592653589793e0",
        ),
        ("goal::REAL IN (1e-3, 1e-4)", "goal::REAL IN (0.001, 0.0001)"),
    ];
    for (one, other) in pairs {
        assert_same_plan(&format!("SELECT {one} FROM shop"), &format!("SELECT {other} FROM shop"));
    }
}

#[test]
fn spellings_of_queries_agree() {
    let pairs = [
        (
            "\u{feff}SELECT a, FROM flags, ORDER BY a, OFFSET 1",
            "SELECT a FROM flags ORDER BY 1 OFFSET 1",
        ),
        ("TABLE flags LIMIT 1, 2", "FROM flags OFFSET 1 ROW FETCH FIRST 2 ROWS ONLY"),
        ("FROM VALUES (1), (2) t(a)", "FROM (VALUES ROW(1), ROW(2),) t(a)"),
        ("FROM (((SELECT 1) UNION SELECT 2))", "FROM (SELECT 1 UNION SELECT 2)"),
        ("FROM ((SELECT 1) a JOIN (flags) ON true)", "FROM (SELECT 1) a JOIN flags ON true"),
        (
            "FROM flags JOIN shop JOIN sale ON qty = goal ON a",
            "FROM flags JOIN (shop JOIN sale ON qty = goal) ON a",
        ),
        ("FROM shop CROSS APPLY (SELECT goal)", "FROM shop, LATERAL (SELECT goal)"),
        (
            "SELECT 1 UNION SELECT 2 INTERSECT SELECT 3",
            "SELECT 1 UNION (SELECT 2 INTERSECT SELECT 3)",
        ),
        (
            "SELECT a FROM flags GROUP BY a, b WITH ROLLUP",
            "SELECT a FROM flags GROUP BY GROUPING SETS ((a, b), a, ())",
        ),
        (
            "PIVOT flags ON a = b IN (true) GROUP BY c",
            "FROM flags PIVOT (count(*) FOR (a = b) IN (true))",
        ),
        ("UNPIVOT flags ON a, b INTO NAME n VALUE v", "FROM flags UNPIVOT (v FOR n IN (a, b))"),
    ];
    pairs.into_iter().for_each(|(one, other)| assert_same_plan(one, other));
}

#[test]
fn a_column_without_an_alias_is_named_by_its_text() {
    let pairs = [
        ("S.GOAL", "goal"),
        ("((goal+1))", "goal + 1"),
        ("(goal)*-(2)", "(goal) * -(2)"),
        (
            "Max( goal )filter(sid!=1)over(order by sid)",
            "Max(goal) FILTER (WHERE sid <> 1) OVER (ORDER BY sid)",
        ),
        ("cast(goal as decimal(9, 2)) /* why */ ::text", "CAST(goal AS DECIMAL(9,2))::TEXT"),
        ("(select TRUE is not true)", "(SELECT true IS NOT TRUE)"),
        ("\"town\" in('it''s',s.town)", "\"town\" IN ('it''s', s.town)"),
    ];
    for (written, name) in pairs {
        assert_eq!(bound(&format!("SELECT {written} FROM shop s")).outputs[0].0, name);
    }
}

#[test]
fn reserved_words_can_name_a_tables_columns() {
    let sql =
        "CREATE TABLE t (from INT, order INT, when INT); UPDATE t SET from = 1, order = t.when";
    assert_eq!(bound(sql).outputs.len(), 3);
}

#[test]
fn unsupported_syntax_is_refused_by_name() {
    let cases = [
        ("SELECT 5 DIV 2", "DIV (use //)"),
        ("SELECT :name", "write $name"),
        ("WITH t AS (DELETE FROM shop) SELECT 1", "inside a query"),
        ("CREATE TYPE t AS RANGE (subtype = int)", "a range type"),
    ];
    for (sql, name) in cases {
        let error = Schema::shop().run(sql).err().unwrap_or_else(|| panic!("{sql} is accepted"));
        assert_eq!(error.kind(), ErrorKind::Unsupported, "{sql}: {error}");
        assert!(error.message().contains(name), "{sql}: {error}");
    }
}

#[test]
fn places_count_lines_and_characters() {
    let error = Schema::shop().run("SELECT 'é';\r\n/* ü\n ü */ SELECT \"ü\"").unwrap_err();
    let span = error.span().unwrap();
    assert_eq!((span.line, span.column, span.length), (3, 14, 3));
}

/// Any text at all gives a tree or an error, whatever characters meet in it.
#[test]
fn every_prefix_and_suffix_of_a_text_is_read() {
    let text = r#"SELECT E'\é\u00e\x\7é', U&'\é\+', X'é', $é$ $é, ?é, 1.e+é, 0xé, "é""é", /*é*/ é.* ( ] } ) --é"#;
    for (cut, _) in text.char_indices() {
        for sql in [&text[..cut], &format!("SELECT {}", &text[cut..])] {
            let error = Schema::shop().run(sql).err();
            assert!(error.is_none_or(|error| error.span().is_some()), "{sql}");
        }
    }
}
