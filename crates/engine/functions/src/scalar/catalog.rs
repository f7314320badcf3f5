//! What the binder takes from the catalog: the search path and sequences.

use crate::definition::{Definition, bound};

pub(crate) static FUNCTIONS: &[Definition] = &[
    bound(
        "current_database current_catalog",
        "The database that `USE` has chosen, and at first the connection's own.",
        ("current_database()", "fuselane"),
        &["-> VARCHAR"],
    ),
    bound(
        "current_schema",
        "The schema that new tables go in, which is the first of the search path.",
        ("current_schema()", "main"),
        &["-> VARCHAR"],
    ),
    bound(
        "nextval",
        "The next number of a [sequence](tables.md#sequences), whose name is a constant.",
        ("nextval(NULL)", "NULL"),
        &["sequence VARCHAR -> BIGINT"],
    ),
    bound(
        "currval",
        "The number that this connection last drew from a sequence.",
        ("currval(NULL)", "NULL"),
        &["sequence VARCHAR -> BIGINT"],
    ),
    bound(
        "lastval",
        "The number that this connection last drew from any sequence.",
        ("if(false, lastval(), 0)", "0"),
        &["-> BIGINT"],
    ),
    bound(
        "setval",
        "Makes a sequence go on after a value, or from that value if `is_used` is false.",
        ("setval(NULL, 100)", "NULL"),
        &["sequence VARCHAR, value BIGINT, is_used BOOLEAN? -> BIGINT"],
    ),
    bound(
        "pg_get_serial_sequence",
        "The name of the sequence of a serial or identity column.",
        ("pg_get_serial_sequence(NULL, 'id')", "NULL"),
        &["table VARCHAR, column VARCHAR -> VARCHAR"],
    ),
    bound(
        "set_config",
        "Changes a setting when the statement ends, and gives the value. `is_local` must be false.",
        ("set_config('search_path', '', false) = ''", "true"),
        &["name VARCHAR, value VARCHAR, is_local BOOLEAN -> VARCHAR"],
    ),
    bound(
        "merge_action",
        "In `RETURNING`, the hidden column of this name: `INSERT`, `UPDATE` or `DELETE`.",
        ("(SELECT merge_action() FROM (SELECT 'UPDATE' AS merge_action))", "UPDATE"),
        &["-> VARCHAR"],
    ),
];
