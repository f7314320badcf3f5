//! The types of parameters, inferred without values.

use fuselane_sql::{Statement, describe, parse};
use fuselane_types::{ErrorKind, Result};

use crate::support::Schema;

/// The parameters' types, and then those of any result.
fn described(sql: &str) -> Result<String> {
    let description = describe(&parse(sql)?[0], &Schema::shop())?;
    let mut types: Vec<_> = description.parameters.iter().map(ToString::to_string).collect();
    if let Statement::Query(query) = description.statement {
        types.push("->".into());
        types.extend(query.outputs.iter().map(|(_, column)| column.data_type.to_string()));
    }
    Ok(types.join(" "))
}

#[test]
fn a_parameter_takes_the_type_of_its_context() {
    let cases = [
        ("SELECT id FROM sale WHERE day >= ? AND ? < price", "DATE DECIMAL(9,2) -> BIGINT"),
        (
            "SELECT 1 FROM sale WHERE id IN (?, ?) OR ? IN (1, 2)",
            "BIGINT BIGINT INTEGER -> INTEGER",
        ),
        ("SELECT 1 FROM sale WHERE (id, day) = (?, ?)", "BIGINT DATE -> INTEGER"),
        ("SELECT 1 FROM sale WHERE day BETWEEN ? AND ? AND ?", "DATE DATE BOOLEAN -> INTEGER"),
        ("SELECT $1 FROM sale WHERE $1 IS NULL OR day = $1", "DATE -> DATE"),
        ("SELECT 1 FROM sale WHERE day > ? - INTERVAL 1 DAY", "TIMESTAMP -> INTEGER"),
        ("SELECT 1 FROM sale WHERE id = ANY (?)", "BIGINT[] -> INTEGER"),
        ("SELECT $2, $2 IS NULL", "VARCHAR VARCHAR -> VARCHAR BOOLEAN"),
        ("SELECT ?::DATE + ?, qty * ? FROM sale", "DATE INTEGER INTEGER -> DATE INTEGER"),
        ("SELECT left(?, ?), town LIKE ? FROM shop", "VARCHAR BIGINT VARCHAR -> VARCHAR BOOLEAN"),
        (
            "SELECT coalesce(day, ?), CASE WHEN ? THEN ? ELSE id END FROM sale",
            "DATE BOOLEAN BIGINT -> DATE BIGINT",
        ),
        ("SELECT ? UNION ALL SELECT day FROM sale LIMIT ? OFFSET ?", "DATE BIGINT BIGINT -> DATE"),
        ("SELECT count(*) OVER (ORDER BY id ROWS ? PRECEDING) FROM sale", "BIGINT -> BIGINT"),
        ("FROM range(?)", "BIGINT -> BIGINT"),
        ("INSERT INTO sale (id, day) VALUES (?, ?), (1, ?)", "BIGINT DATE DATE"),
        ("INSERT INTO shop SELECT ?, ?, goal FROM shop", "INTEGER VARCHAR"),
        (
            "UPDATE sale SET price = ? WHERE id = (SELECT max(id) - ? FROM sale)",
            "DECIMAL(9,2) BIGINT",
        ),
        ("SELECT town FROM shop", "-> VARCHAR"),
    ];
    for (sql, expected) in cases {
        assert_eq!(described(sql).unwrap_or_else(|error| error.to_string()), expected, "{sql}");
    }
}

#[test]
fn columns_that_depend_on_values_are_not_guessed() {
    let statements = [
        "FROM read_csv(? || '.csv')",
        "PIVOT (FROM sale WHERE id > ?) ON qty",
        "PIVOT sale ON qty IN (?)",
        "SELECT COLUMNS(?) FROM sale",
    ];
    for sql in statements {
        let error = described(sql).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Unsupported, "{sql}");
        assert!(error.message().contains("a parameter's value"), "{sql}: {error}");
    }
}
