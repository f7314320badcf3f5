//! Scripts that carry rows, as `pg_dump` writes them.

use crate::support::{complaint, fuselane, printed, with_input};

/// What `pg_dump` of PostgreSQL 15 wrote for a small database of ours.
const DUMP: &str = include_str!("dumps/shop.sql");

fn after_dump(dump: &str, sql: &str) -> String {
    let script = format!("{dump}\nSELECT 'loaded';\n{sql}");
    let output =
        printed(with_input(&mut fuselane(&["--format", "csv", "--no-header"]), script.as_bytes()));
    output.split_once("loaded\n").unwrap().1.to_owned()
}

#[test]
fn a_dump_loads_with_its_rows_sequences_and_constraints() {
    let sql = "COPY (SELECT id, name, m, tags[2], len(tags), hex(pic), p.y FROM customer ORDER BY id) TO STDOUT;
        INSERT INTO customer DEFAULT VALUES RETURNING id, name, m, k;
        INSERT INTO sales.orders (customer, price) VALUES (4, 2) RETURNING id, ticket, total::DOUBLE;
        DELETE FROM customer WHERE id = 1; SELECT count(*) FROM sales.big;";
    let expected = "1\ttab\\there\\nnew\\\\line; é\tit's good\tc\"d\t7\t00FF5C\ta b\n\
        2\t\t\\N\t\\N\t\\N\t\t\\N\n3\t\\\\.\t\\N\t\\N\t\\N\t\\N\t\n4,anon,ok,1\n3,11,2.0\n2\n";
    assert_eq!(after_dump(DUMP, sql), expected);
    assert_eq!(after_dump(&DUMP.replace('\n', "\r\n"), sql), expected);
}

#[test]
fn rows_come_from_the_script_or_else_from_standard_input() {
    let load =
        "CREATE TABLE t (n INTEGER); COPY t FROM STDIN; COPY (SELECT sum(n) FROM t) TO STDOUT";
    assert_eq!(printed(with_input(&mut fuselane(&["-c", load]), b"1\n2\n")), "3\n");
    let script = format!("{load};\n4\n5\n\\.\nSELECT nothing");
    let output = with_input(&mut fuselane(&[]), script.as_bytes());
    assert_eq!(output.stdout, b"9\n");
    assert!(complaint(output).contains("line 5"));
    let cut = format!("{load};\n4\n5");
    assert!(complaint(with_input(&mut fuselane(&[]), cut.as_bytes())).contains("no line \\."));
}
