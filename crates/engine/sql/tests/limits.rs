//! Long statements bind, and statements past a limit are refused without overflowing the stack.

use fuselane_plan::Operator;
use fuselane_sql::{parse, parse_within};
use fuselane_types::{Allowance, Cancellation, ErrorKind};

use crate::support::{Schema, on_promised_stack};

fn list(count: usize, separator: &str, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(separator)
}

fn binds(sql: String) {
    on_promised_stack(move || {
        Schema::shop().run(&sql).unwrap_or_else(|error| panic!("{}: {error}", &sql[..60]));
    });
}

fn is_refused(sql: String) {
    on_promised_stack(move || {
        let error = Schema::shop().run(&sql).err().unwrap_or_else(|| panic!("{}", &sql[..60]));
        assert_eq!(error.kind(), ErrorKind::Limit, "{}: {error}", &sql[..60]);
        assert!(error.span().is_some());
    });
}

/// A start, then what opens a level, the innermost part, and what closes a level.
const NESTED: &[[&str; 4]] = &[
    ["SELECT ", "(", "1", ")"],
    ["SELECT ", "(1 + ", "1", ")"],
    ["SELECT ", "abs(", "1", ")"],
    ["SELECT ", "CAST(", "1", " AS INT)"],
    ["SELECT ", "CASE WHEN true THEN ", "1", " END"],
    ["SELECT ", "(SELECT ", "1", ")"],
    ["SELECT ", "true IN (SELECT ", "true", ")"],
    ["SELECT ", "NOT EXISTS (SELECT 1 FROM shop WHERE ", "true", ")"],
    ["SELECT * FROM ", "(SELECT * FROM ", "shop", ") t"],
    ["SELECT * FROM ", "(", "shop", ")"],
    ["", "WITH t AS (", "SELECT 1", ") SELECT * FROM t"],
    ["", "(SELECT 1 UNION ", "SELECT 1", ")"],
];

fn nested([start, open, core, close]: [&str; 4], depth: usize) -> String {
    format!("{start}{}{core}{}", open.repeat(depth), close.repeat(depth))
}

#[test]
fn nesting_up_to_the_limit_binds() {
    NESTED.iter().for_each(|&shape| binds(nested(shape, 1000)));
    binds(format!("SELECT {} FROM sale", list(4990, " + ", |_| "qty".into())));
}

#[test]
fn deeper_nesting_is_refused() {
    NESTED.iter().for_each(|&shape| is_refused(nested(shape, 1001)));
    for prefix in ["NOT ", "- ", "~ ", "INTERVAL ", "INTERVAL -("] {
        is_refused(format!("SELECT {} 1", prefix.repeat(20_000)));
    }
    for suffix in [" + qty", "::INT", " IS NULL"] {
        is_refused(format!("SELECT qty{} FROM sale", suffix.repeat(20_000)));
    }
    is_refused(format!("SELECT 1 FROM shop{}", " JOIN shop".repeat(2000)));
    is_refused(format!("FROM shop{}", " UNPIVOT (v FOR n IN (v))".repeat(20_000)));
    is_refused(format!("SELECT 1 GROUP BY {}1", "GROUPING SETS (".repeat(20_000)));
    is_refused(format!("SELECT 1{}", "+1".repeat(500_001)));
}

#[test]
fn exponential_growth_is_refused() {
    let aliases = list(60, ", ", |n| format!("x{n} + x{n} AS x{}", n + 1));
    is_refused(format!("SELECT qty AS x0, {aliases} FROM sale"));
    is_refused(format!(
        "SELECT 1 FROM sale GROUP BY CUBE({})",
        list(40, ", ", |n| format!("qty + {n}"))
    ));
}

#[test]
fn columns_that_double_are_refused() {
    is_refused(nested(["SELECT 1 FROM ", "(SELECT *, * FROM ", "shop", ")"], 40));
    let ctes = list(40, ", ", |n| format!("t{} AS (SELECT * FROM t{n} a, t{n} b)", n + 1));
    is_refused(format!("WITH t0 AS (FROM shop), {ctes} SELECT 1"));
    let long_name = format!("(SELECT 1 AS {})", "x".repeat(1 << 20));
    is_refused(nested(["SELECT 1 FROM ", "(SELECT *, * FROM ", &long_name, ")"], 12));
}

#[test]
fn a_union_of_too_many_tables_is_refused() {
    is_refused(list(50_002, " UNION ALL ", |_| "SELECT a FROM flags".into()));
}

#[test]
fn huge_grouping_sets_are_refused() {
    is_refused(format!("SELECT 1 FROM sale GROUP BY ROLLUP({})", list(2000, ",", |_| "id".into())));
}

#[test]
fn long_lists_bind() {
    binds(format!("SELECT 1 FROM sale WHERE id IN ({})", list(100_000, ",", |n| n.to_string())));
    binds(format!("SELECT 1 FROM sale WHERE {}", list(20_000, " OR ", |n| format!("id = {n}"))));
    binds(list(10_000, " UNION ALL ", |n| format!("SELECT {n}")));
}

#[test]
fn constant_rows_become_one_operator() {
    let sql = format!("VALUES {}", list(100_000, ",", |n| format!("({n}, 'a')")));
    let statement = Schema::shop().run(&sql).unwrap();
    let plan = &statement.query().unwrap().plan;
    assert!(matches!(&*plan.operator, Operator::Values { rows, .. } if rows.len() == 100_000));
}

#[test]
fn constant_rows_of_a_long_union_become_one_operator() {
    let statement =
        Schema::shop().run(&list(100, " UNION ALL ", |n| format!("SELECT {n}"))).unwrap();
    let plan = &statement.query().unwrap().plan;
    let [input] = plan.inputs()[..] else { panic!("expected one input") };
    assert!(matches!(&*input.operator, Operator::Values { rows, .. } if rows.len() == 100));
}

#[test]
fn joins_of_many_tables_bind() {
    let joins = list(5000, " ", |n| format!("JOIN shop t{} ON t{n}.sid = t{}.goal", n + 1, n + 1));
    binds(format!("SELECT * FROM shop t0 {joins}"));
    binds(format!(
        "SELECT sid FROM shop {}",
        list(5000, " ", |n| format!("JOIN shop t{n} USING (sid)"))
    ));
    binds(format!("SELECT t7.sid FROM {}", list(5000, ", ", |n| format!("shop t{n}"))));
}

#[test]
fn a_deep_tree_can_be_dropped_on_a_small_stack() {
    on_promised_stack(|| {
        let long = format!("SELECT a{}", " + a".repeat(4_900));
        for sql in NESTED.iter().map(|&shape| nested(shape, 1000)).chain([long]) {
            let statements = parse(&sql).unwrap();
            let small = std::thread::Builder::new().stack_size(128 << 10);
            assert_eq!(small.spawn(move || statements.len()).unwrap().join().unwrap(), 1);
        }
    });
}

#[test]
fn a_mistake_deep_inside_is_found() {
    for &[start, open, _, close] in NESTED {
        let sql = nested([start, open, ") 1 1 (", close], 60);
        let also = nested([start, open, "1 +", close], 60);
        on_promised_stack(move || {
            for sql in [sql, also] {
                assert_eq!(parse(&sql).unwrap_err().kind(), ErrorKind::Syntax);
            }
        });
    }
}

#[test]
fn parsing_obeys_the_memory_limit_and_cancellation() {
    let cancellation = Cancellation::default();
    let allowance = || Allowance::new(Some(1 << 20), cancellation.clone());
    assert!(parse_within("SELECT 1", &allowance()).is_ok());
    let long = list(100_000, " UNION ALL ", |n| format!("SELECT {n}"));
    assert_eq!(parse_within(&long, &allowance()).unwrap_err().kind(), ErrorKind::Limit);
    cancellation.cancel();
    assert_eq!(parse_within("SELECT 1", &allowance()).unwrap_err().kind(), ErrorKind::Cancelled);
}
