//! Reads and runs files in the sqllogictest format. `sql/README.md` describes the records.

use fuselane::{Connection, Error, ErrorKind, QueryResult, Value};

#[derive(Clone, Copy, PartialEq)]
pub enum Dialect {
    /// A row on each line, with values as Fuselane prints them.
    Own,
    /// A value on each line, converted to the column's letter, or a hash of them.
    Sqlite,
}

pub struct Record {
    pub line: usize,
    pub sql: String,
    expected: Expected,
}

enum Expected {
    Success { rows_changed: Option<u64> },
    Error(String),
    Rows { letters: String, sort: String, lines: Vec<String> },
}

pub struct Failure {
    pub message: String,
    pub error: Option<Error>,
}

pub fn parse(text: &str) -> Vec<Record> {
    let mut lines = text.lines().zip(1..);
    let (mut records, mut skip) = (Vec::new(), false);
    while let Some((header, line)) = lines.next() {
        let words: Vec<&str> = header.split_whitespace().collect();
        let mut expected = match words[..] {
            [] | ["hash-threshold", _] => continue,
            [comment, ..] if comment.starts_with('#') => continue,
            [condition @ ("skipif" | "onlyif"), engine, ..] => {
                skip |= (engine == "postgresql") == (condition == "skipif");
                continue;
            }
            ["statement", "ok"] => Expected::Success { rows_changed: None },
            ["statement", "count", n] => Expected::Success { rows_changed: n.parse().ok() },
            ["statement" | "query", "error", ref text @ ..] => Expected::Error(text.join(" ")),
            ["query", letters, ref rest @ ..] => {
                let sort = rest.first().unwrap_or(&"nosort").to_string();
                Expected::Rows { letters: letters.into(), sort, lines: Vec::new() }
            }
            _ => panic!("line {line} starts no record: {header}"),
        };
        let body: Vec<&str> =
            lines.by_ref().map(|(text, _)| text).take_while(|text| !text.is_empty()).collect();
        let mut halves = body.splitn(2, |text| *text == "----");
        let (sql, below) = (halves.next().unwrap().join("\n"), halves.next().unwrap_or_default());
        match &mut expected {
            Expected::Rows { lines, .. } => lines.extend(below.iter().map(|l| l.to_string())),
            Expected::Error(text) if text.is_empty() => *text = below.join(" "),
            _ => assert!(below.is_empty(), "line {line}: this record takes no result"),
        }
        if !std::mem::take(&mut skip) {
            records.push(Record { line, sql, expected });
        }
    }
    records
}

impl Record {
    pub fn is_query(&self) -> bool {
        matches!(self.expected, Expected::Rows { .. })
    }

    pub fn run(&self, connection: &Connection, dialect: Dialect) -> Result<(), Failure> {
        self.judge(connection.query(&self.sql, &[]), dialect)
    }

    pub fn judge(
        &self,
        outcome: Result<QueryResult, Error>,
        dialect: Dialect,
    ) -> Result<(), Failure> {
        let fail = |what: String, error| {
            Err(Failure { message: format!("line {}: {}\n{what}", self.line, self.sql), error })
        };
        match (outcome, &self.expected) {
            (Err(error), Expected::Error(text)) => {
                assert!(!text.is_empty(), "line {}: say what the error must hold", self.line);
                if error.kind() != ErrorKind::Internal && error.message().contains(text) {
                    return Ok(());
                }
                fail(format!("the error lacks \"{text}\": {error}"), Some(error))
            }
            (Err(error), _) => fail(format!("failed: {error}"), Some(error)),
            (Ok(_), Expected::Error(text)) => fail(format!("did not fail with \"{text}\""), None),
            (Ok(result), Expected::Success { rows_changed }) => match rows_changed {
                Some(count) if *count != result.rows_changed() => {
                    fail(format!("changed {} rows, not {count}", result.rows_changed()), None)
                }
                _ => Ok(()),
            },
            (Ok(result), Expected::Rows { letters, sort, lines }) => {
                if result.columns().len() != letters.len() {
                    return fail(format!("gave {} columns", result.columns().len()), None);
                }
                let rows = result.rows().map(|row| {
                    row.iter().zip(letters.chars()).map(|(v, l)| dialect.text(v, l)).collect()
                });
                let actual = dialect.lines(sorted(rows.collect(), sort), lines);
                if actual.iter().map(|l| squeezed(l)).eq(lines.iter().map(|l| squeezed(l))) {
                    return Ok(());
                }
                let [expected, actual] = [lines, &actual].map(|l| l[..l.len().min(40)].join("\n"));
                fail(format!("expected:\n{expected}\nactual:\n{actual}"), None)
            }
        }
    }
}

fn sorted(mut rows: Vec<Vec<String>>, sort: &str) -> Vec<Vec<String>> {
    match sort {
        "nosort" => return rows,
        "rowsort" => {}
        "valuesort" => rows = rows.into_iter().flatten().map(|value| vec![value]).collect(),
        _ => panic!("{sort} is not a way to sort"),
    }
    rows.sort();
    rows
}

fn squeezed(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

impl Dialect {
    fn text(self, value: &Value, letter: char) -> String {
        let truncates = self == Self::Sqlite && letter == 'I';
        match *value {
            Value::Text(ref text) if text.is_empty() => "(empty)".into(),
            Value::Decimal { digits, scale } if truncates => {
                (digits / 10i128.pow(scale.into())).to_string()
            }
            Value::Double(number) if truncates => (number as i64).to_string(),
            Value::Real(number) if truncates => (number as i64).to_string(),
            _ => value.to_string(),
        }
    }

    fn lines(self, rows: Vec<Vec<String>>, expected: &[String]) -> Vec<String> {
        if self == Self::Own {
            return rows.iter().map(|row| row.join(" ")).collect();
        }
        let values: Vec<String> = rows.into_iter().flatten().collect();
        if !expected.first().is_some_and(|line| line.contains(" values hashing to ")) {
            return values;
        }
        let digest = md5::compute(values.join("\n") + "\n");
        vec![format!("{} values hashing to {digest:x}", values.len())]
    }
}

#[test]
fn the_runner_notices_each_kind_of_wrong_result() {
    let wrong = "query I\nSELECT 1\n----\n2\n\nquery I\nSELECT 1\n----\n\n\
                 query I\nSELECT 1, 2\n----\n1 2\n\nstatement ok\nSELECT nothing\n\n\
                 statement error zero\nSELECT 1\n\nstatement error zero\nSELECT nothing\n\n\
                 statement count 2\nCREATE TABLE t AS SELECT 1 AS x\n";
    let (records, connection) = (parse(wrong), fuselane::Database::in_memory().connect());
    assert_eq!(records.len(), 7);
    assert!(records.iter().all(|record| record.run(&connection, Dialect::Own).is_err()));
}
