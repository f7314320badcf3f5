//! Tables with dense, sorted, unique and skewed keys, dictionaries, and values at the types' limits.

use fastrand::Rng;

use super::{Choose, Step};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// All keys of a script are drawn from one series, so any two can be joined.
    Key,
    /// A small integer.
    Count,
    /// An integer that may be at the limit of its type.
    Extreme,
    Decimal,
    /// Quarters, which add up exactly in any order.
    Float,
    Text,
    Date,
    Time,
    /// Differs between engines in its last digits, so nothing may be decided by it.
    Inexact,
}

#[derive(Clone)]
pub struct Column {
    pub name: String,
    pub kind: Kind,
    /// About the most rows that have one value.
    pub repeats: f64,
    /// Keys are among so many first ones of the series.
    pub domain: u64,
}

pub struct Table {
    pub name: String,
    pub rows: u64,
    pub columns: Vec<Column>,
    /// Whether the first column has no value twice.
    pub has_unique_id: bool,
    /// Each column's value for the row number `n`.
    values: Vec<String>,
}

pub struct Tables {
    /// By size. The last one is a Parquet file, and never changes.
    pub all: Vec<Table>,
    rng: Rng,
    first_key: i64,
    key_step: i64,
    indexes: usize,
}

const PRIME: u64 = 2_147_483_647;
/// The rows of a file with a list of texts, a list of structs and a map.
const LISTS: &str = "SELECT c, CASE WHEN c % 5 <> 0 THEN [s, u, 'w1'][1 : abs(c) % 4] END AS words, \
    CASE WHEN c % 7 <> 0 THEN [{p: c, q: s}, NULL][1 : abs(c) % 3] END AS pairs, \
    CASE WHEN c % 3 = 0 THEN MAP {'w0': c, 'w1': NULL} WHEN c % 3 = 1 THEN MAP {'w2': c} END AS named FROM t4";
const LIMITS: [(&str, i128, i128); 6] = [
    ("TINYINT", i8::MIN as i128, i8::MAX as i128),
    ("USMALLINT", 0, u16::MAX as i128),
    ("INTEGER", i32::MIN as i128, i32::MAX as i128),
    ("UINTEGER", 0, u32::MAX as i128),
    ("BIGINT", i64::MIN as i128, i64::MAX as i128),
    ("UBIGINT", 0, u64::MAX as i128),
];

impl Tables {
    pub fn new(mut rng: Rng, rows: u64, steps: &mut Vec<Step>) -> Self {
        let key_step = rng.pick(&[1, 1, 1, 1, 1, 1, 3, 1_000_003]);
        // Appended rows and shifted keys stay within three times the rows.
        let room = 3 * (rows as i64 + 20) * key_step;
        let limits = [i32::MIN.into(), i64::from(i32::MAX) - room, i64::MIN + 1, i64::MAX - room];
        let first_key =
            if rng.percent(75) { rng.pick(&[0, 1, 1, -3, 1000]) } else { rng.pick(&limits) };
        let mut tables = Self { all: Vec::new(), rng, first_key, key_step, indexes: 0 };
        let small = [tables.rng.u64(1..5), rows / tables.rng.u64(6..40) + 2];
        let sizes = [small[0], small[1], rows * tables.rng.u64(4..9) / 10, rows, rows / 2];
        for (number, size) in sizes.into_iter().enumerate() {
            let table = tables.table(format!("t{number}"), size, &sizes[1..4]);
            steps.push(Step::Change(format!(
                "CREATE TABLE {} AS {}",
                table.name,
                table.select(0, size)
            )));
            tables.all.push(table);
        }
        let group = rows / tables.rng.u64(2..20) + 1;
        steps.push(Step::Change(format!("CREATE TABLE lists AS {LISTS}")));
        steps.push(Step::Arrange(format!(
            "COPY lists TO '${{TEMP}}/lists.parquet' (ROW_GROUP_SIZE {group}); DROP TABLE lists; \
             CREATE VIEW lists AS FROM '${{TEMP}}/lists.parquet'"
        )));
        steps.push(Step::Arrange(format!(
            "COPY t4 TO '${{TEMP}}/t4.parquet' (ROW_GROUP_SIZE {group}); DROP TABLE t4; \
             CREATE VIEW t4 AS FROM '${{TEMP}}/t4.parquet'"
        )));
        steps.push(Step::Arrange("COPY t1 TO '${TEMP}/t1.parquet'; CREATE OR REPLACE TABLE t1 AS FROM '${TEMP}/t1.parquet'; CREATE OR REPLACE TABLE t2 AS FROM t2".into()));
        steps.extend([tables.index(), tables.index(), tables.index()]);
        tables
    }

    /// The key with this number in the series.
    pub fn key(&self, number: u64) -> i64 {
        self.first_key + number as i64 * self.key_step
    }

    fn key_sql(&mut self, number: &str, rows: u64) -> String {
        let fits = [0, 3 * rows + 60].iter().all(|end| i32::try_from(self.key(*end)).is_ok());
        let of = if fits && self.rng.bool() { "INTEGER" } else { "BIGINT" };
        format!("CAST(({number}) * {} + ({}) AS {of})", self.key_step, self.first_key)
    }

    fn below(&mut self, span: u64) -> String {
        let [factor, shift] = [(); 2].map(|()| self.rng.u64(1000..1_000_000));
        format!("((n * n % {PRIME} * {factor} + n * {shift} + {factor}) % {PRIME} % {span})")
    }

    /// Numbers below `span` in some order, and about the most rows that get one of them.
    fn spread(&mut self, rows: u64, span: u64) -> (String, f64) {
        let even = (rows as f64 / span as f64).ceil();
        match self.rng.u32(..10) {
            0 | 1 => (format!("least(n * {span} // {rows}, {span} - 1)"), even),
            2 | 5 => {
                let run = (even as u64).max(2).next_power_of_two();
                (format!("(xor(n // {run}, 1) % {span})"), run as f64)
            }
            3 => (format!("(n % {span})"), even),
            4 => {
                let (coin, usual, rare) = (self.below(3), self.rng.u64(..span), self.below(span));
                (format!("CASE WHEN {coin} = 0 THEN {usual} ELSE {rare} END"), rows as f64 / 2.0)
            }
            _ => (self.below(span), even + 2.0),
        }
    }

    fn table(&mut self, name: String, rows: u64, sizes: &[u64]) -> Table {
        let mut table =
            Table { name, rows, columns: Vec::new(), has_unique_id: true, values: Vec::new() };
        let largest = sizes[sizes.len() - 1];
        let order = match self.rng.u32(..10) {
            0 => format!("CASE WHEN n < {rows} THEN n * 2147483629 % {rows} ELSE n END"),
            1 => "n * 2".into(),
            2 => "xor(n, 3)".into(),
            _ => "n".into(),
        };
        let id = self.key_sql(&order, largest);
        table.add("id", Kind::Key, id, 1.0, rows);
        let shared = self.rng.pick(&[8, 150, 150, largest / 4 + 1]).min(largest);
        for (name, domain) in [("k1", sizes[1]), ("k2", self.rng.pick(sizes)), ("g", shared)] {
            let (number, repeats) = self.spread(rows, domain);
            let key = self.key_sql(&number, largest);
            table.add(name, Kind::Key, self.with_nulls(key, 15), repeats, domain);
        }
        let (of, least, greatest) = self.rng.pick(&LIMITS);
        let ends = self.rng.pick(&[
            [least, greatest - 39],
            [least, least + 9],
            [greatest - 50, greatest - 39],
        ]);
        let base = format!("CASE WHEN n % 2 = 0 THEN '{}' ELSE '{}' END", ends[0], ends[1]);
        let plain = [
            ("c", Kind::Count, vec![3, 100, 1000], "CAST(# - 2 AS INTEGER)".to_owned()),
            ("e", Kind::Extreme, vec![1, 40], format!("CAST(CAST({base} AS HUGEINT) + # AS {of})")),
            (
                "m",
                Kind::Decimal,
                vec![50, 1_000_000],
                "CAST((# - 9) * 0.05 AS DECIMAL(12,2))".into(),
            ),
            ("f", Kind::Float, vec![9, 100_000], "CAST(# - 4 AS DOUBLE) / 4".into()),
            ("s", Kind::Text, vec![1, 5, 40, rows / 8 + 1], "'w' || (#)".into()),
            (
                "u",
                Kind::Text,
                vec![largest],
                "CASE n % 2 WHEN 0 THEN 'w' ELSE 'a longer tëxt ' END || (#)".into(),
            ),
            (
                "d",
                Kind::Date,
                vec![7, 7, 20, 2000],
                "DATE '2019-12-28' + CAST(# AS INTEGER)".into(),
            ),
            (
                "ts",
                Kind::Time,
                vec![20, 9000],
                "TIMESTAMP '2019-12-30' + # * INTERVAL '7 hours'".into(),
            ),
        ];
        for (name, kind, spans, form) in plain {
            let span = self.rng.pick(&spans);
            let (number, repeats) = self.spread(rows, span);
            table.add(name, kind, self.with_nulls(form.replace('#', &number), 25), repeats, span);
        }
        table
    }

    fn with_nulls(&mut self, value: String, percent: u32) -> String {
        if !self.rng.percent(percent) {
            return value;
        }
        let nulls = self.rng.pick(&[1, 1, 1, 5, 10]);
        format!("CASE WHEN {} >= {nulls} THEN {value} END", self.below(10))
    }

    fn index(&mut self) -> Step {
        self.indexes += 1;
        let columns = self.rng.pick(&["k1", "g", "g", "s", "d", "g, c"]);
        let (table, method) = (self.rng.usize(2..4), self.rng.pick(&["", "", "USING BITMAP"]));
        Step::Arrange(format!("CREATE INDEX i{} ON t{table} {method} ({columns})", self.indexes))
    }

    /// A change that may end a column's order, density or uniqueness, or leave its encoding.
    pub fn change(&mut self) -> Step {
        let (number, largest) = (self.rng.usize(1..4), self.all[3].rows);
        let (name, rows) = (self.all[number].name.clone(), self.all[number].rows);
        let [some, other] = [(); 2].map(|()| self.rng.u64(..rows)).map(|number| self.key(number));
        let outside = self.key(largest + 7);
        let few =
            self.rng.pick(&[format!("id = {some}"), format!("id >= {some}"), "id % 7 = 3".into()]);
        let table = &mut self.all[number];
        Step::Change(match self.rng.u32(..10) {
            0 | 1 => {
                table.rows += self.rng.pick(&[1, 1, rows / 30 + 2]);
                format!("INSERT INTO {name} {}", table.select(rows, table.rows))
            }
            2 => {
                table.has_unique_id = false;
                format!("INSERT INTO {name} FROM {name} WHERE id = {some}")
            }
            3 => format!("DELETE FROM {name} WHERE id = {some} OR id = {other}"),
            4 => format!("DELETE FROM {name} WHERE {few} AND c > 20"),
            5 => {
                table.has_unique_id = false;
                format!("UPDATE {name} SET id = {other} WHERE id = {some}")
            }
            6 => {
                let (column, value) =
                    (self.rng.pick(&["k1", "k2", "g"]), self.rng.pick(&[other, outside]));
                format!("UPDATE {name} SET {column} = {value} WHERE id = {some}")
            }
            7 => format!(
                "UPDATE {name} SET {} = NULL WHERE {few}",
                self.rng.pick(&["k1", "g", "s", "d"])
            ),
            8 => format!("UPDATE {name} SET s = 'a' || s, c = c + 300 WHERE {few}"),
            _ => return self.index(),
        })
    }
}

impl Table {
    fn add(&mut self, name: &str, kind: Kind, value: String, repeats: f64, domain: u64) {
        self.columns.push(Column { name: name.into(), kind, repeats, domain });
        self.values.push(format!("{value} AS {name}"));
    }

    fn select(&self, start: u64, end: u64) -> String {
        format!("SELECT {} FROM range({start}, {end}) r(n)", self.values.join(", "))
    }
}
