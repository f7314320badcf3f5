//! Every example on the functions' reference page gives the result that stands beside it.

use fuselane::Database;

use crate::support::{assert_none, texts};

#[test]
fn examples_hold_in_sql() {
    let connection = Database::in_memory().connect();
    let wrong = fuselane_functions::entries().filter_map(|entry| {
        let sql = format!("SELECT {}", entry.example);
        let found = texts(&connection, &sql);
        (found != [[entry.result]]).then(|| format!("{sql} gives {found:?}, not {}", entry.result))
    });
    assert_none(&wrong.collect::<Vec<_>>());
}
