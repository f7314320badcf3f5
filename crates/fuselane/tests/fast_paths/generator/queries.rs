//! Queries that use a table several times, under joins whose keys can filter each use.

use fastrand::Rng;

use super::Choose;
use super::expressions::residue;
use super::tables::{Column, Kind, Tables};

/// A result that may have more rows than this is compared by a checksum.
const MAX_LISTED_ROWS: f64 = 1500.0;

/// A query in parentheses. No two relations of a query have a column's name in common.
#[derive(Clone)]
pub struct Relation {
    pub sql: String,
    pub columns: Vec<Column>,
    /// About the most rows that it can have.
    pub rows: f64,
    /// A column that is never NULL, and has no value twice.
    pub id: Option<String>,
}

pub struct Queries<'a> {
    pub rng: Rng,
    pub tables: &'a Tables,
    /// The table that the query keeps coming back to.
    favourite: usize,
    common_tables: Vec<String>,
    names: usize,
}

fn names(columns: &[Column]) -> String {
    columns.iter().map(|column| &column.name[..]).collect::<Vec<_>>().join(", ")
}

impl Relation {
    fn exact(mut self) -> Self {
        self.columns.retain(|column| column.kind != Kind::Inexact);
        self
    }
}

impl<'a> Queries<'a> {
    pub fn new(mut rng: Rng, tables: &'a Tables) -> Self {
        let favourite = rng.pick(&[2, 2, 2, 3, 3, 4]);
        Self { rng, tables, favourite, common_tables: Vec::new(), names: 0 }
    }

    pub fn query(mut self) -> String {
        let depth = self.rng.pick(&[1, 1, 2, 2, 2, 3]);
        let Relation { sql, columns, rows, .. } = match self.rng.u32(..100) {
            0..25 => self.under_shared_keys(),
            25..28 => {
                let file = self.table(4, 0);
                self.first_rows(&file)
            }
            28..33 => self.compared(),
            33..36 => self.filed_lists(),
            36 => self.lookup(),
            _ => self.operator(depth),
        };
        let with = match self.common_tables.is_empty() {
            true => String::new(),
            false => format!("WITH {} ", self.common_tables.join(", ")),
        };
        if rows <= MAX_LISTED_ROWS {
            return format!("{with}SELECT {} FROM {sql}", names(&columns));
        }
        let mix = |mixed: String, column| format!("({mixed} * 31 + {}) % 100003", residue(column));
        let mixed = columns.iter().fold("1".into(), mix);
        let inexact = columns.iter().filter(|column| column.kind == Kind::Inexact);
        let sums: String = inexact.map(|column| format!(", sum({})", column.name)).collect();
        format!(
            "{with}SELECT count(*), sum(h), sum(h * h){sums} FROM (SELECT *, {mixed} AS h FROM {sql})"
        )
    }

    pub fn column(&mut self, relation: &Relation, kind: Kind) -> Option<Column> {
        let fitting: Vec<_> =
            relation.columns.iter().filter(|column| column.kind == kind).collect();
        self.rng.choice(fitting).cloned()
    }

    pub fn some_columns(&mut self, columns: &[Column], most: usize) -> Vec<Column> {
        let mut some = columns.to_vec();
        self.rng.shuffle(&mut some);
        some.truncate(self.rng.usize(1..=most));
        some
    }

    /// Gives each of these expressions a new name.
    pub fn select(&mut self, mut columns: Vec<Column>, from: &str, rows: f64) -> Relation {
        let mut items = Vec::new();
        for column in &mut columns {
            self.names += 1;
            let value = std::mem::replace(&mut column.name, format!("x{}", self.names));
            items.push(format!("{value} AS {}", column.name));
            column.repeats = column.repeats.min(rows).max(1.0);
        }
        Relation {
            sql: format!("(SELECT {} FROM {from})", items.join(", ")),
            columns,
            rows,
            id: None,
        }
    }

    /// All of a table's columns, of the rows that meet so many conditions.
    fn table(&mut self, number: usize, conditions: usize) -> Relation {
        let table = &self.tables.all[number];
        let (sql, rows) = (table.name.clone(), table.rows as f64);
        let whole = Relation { sql, columns: table.columns.clone(), rows, id: None };
        let tests: Vec<_> = (0..conditions).map(|_| self.condition(&whole)).collect();
        let filter = if tests.is_empty() {
            String::new()
        } else {
            format!(" WHERE {}", tests.join(" AND "))
        };
        let relation = self.select(whole.columns, &format!("{}{filter}", whole.sql), rows);
        Relation { id: table.has_unique_id.then(|| relation.columns[0].name.clone()), ..relation }
    }

    fn lookup(&mut self) -> Relation {
        let (table, key) = (&self.tables.all[3], self.tables.key(self.rng.u64(..20)));
        let sql = format!("(FROM {} WHERE id = {key})", table.name);
        Relation { sql, columns: table.columns.clone(), rows: 2.0, id: None }
    }

    fn any_table(&mut self) -> Relation {
        let number =
            if self.rng.bool() { self.favourite } else { self.rng.pick(&[0, 1, 1, 2, 3, 4]) };
        let conditions = self.rng.pick(&[0, 0, 0, 1, 1, 2]);
        self.table(number, conditions)
    }

    fn relation(&mut self, depth: u32) -> Relation {
        if depth == 0 || self.rng.percent(25) {
            self.any_table()
        } else {
            self.operator(depth).exact()
        }
    }

    fn operator(&mut self, depth: u32) -> Relation {
        let input = self.relation(depth - 1);
        match self.rng.u32(..22) {
            20 | 21 => self.nested(&input),
            0..7 => {
                let right = self.relation(depth - 1);
                self.join(input, right)
            }
            7..9 => self.correlated(input, depth),
            9..14 => {
                let mut keys = self.some_columns(&input.columns, 3);
                keys.truncate(self.rng.pick(&[0, 1, 1, 1, 1, 2, 3]));
                if self.rng.percent(35) {
                    keys = vec![self.computed(&input)];
                }
                self.group(&input, keys)
            }
            14 | 15 => self.window(&input),
            16 => self.first_rows(&input),
            17 => self.union(&input, depth),
            18 => self.used_twice(input),
            _ => {
                let columns = [vec![self.computed(&input)], self.some_columns(&input.columns, 4)];
                let from = format!("{} WHERE {}", input.sql, self.condition(&input));
                self.select(columns.concat(), &from, input.rows)
            }
        }
    }

    fn join_keys(&mut self, left: &Relation, right: &Relation) -> Option<(Column, Column)> {
        let other =
            self.rng.pick(&[Kind::Text, Kind::Text, Kind::Date, Kind::Extreme, Kind::Float]);
        let kinds = if self.rng.percent(75) { [Kind::Key, other] } else { [other, Kind::Key] };
        let (a, b) = kinds
            .into_iter()
            .find_map(|kind| self.column(left, kind).zip(self.column(right, kind)))?;
        let is_first = right.columns[0].kind == b.kind && self.rng.bool();
        Some((a, if is_first { right.columns[0].clone() } else { b }))
    }

    fn join(&mut self, left: Relation, right: Relation) -> Relation {
        let Some(keys) = self.join_keys(&left, &right) else { return left };
        let kinds = [
            "JOIN",
            "JOIN",
            "JOIN",
            "JOIN",
            "LEFT JOIN",
            "LEFT JOIN",
            "RIGHT JOIN",
            "FULL JOIN",
            "SEMI JOIN",
            "ANTI JOIN",
        ];
        let kind = self.rng.pick(&kinds);
        let second = self.join_keys(&left, &right).filter(|_| self.rng.percent(20));
        let mut joined = self.join_on(left, right, kind, keys, second);
        let kept = self.some_columns(&joined.columns, 5);
        let key = self.column(&joined, Kind::Key);
        joined.columns = key.into_iter().chain(kept).collect();
        self.select(joined.columns, &joined.sql, joined.rows)
    }

    /// The result's SQL is a `FROM` clause. A right side that would multiply the rows too much is
    /// grouped first.
    fn join_on(
        &mut self,
        mut left: Relation,
        mut right: Relation,
        kind: &str,
        (a, mut b): (Column, Column),
        mut second: Option<(Column, Column)>,
    ) -> Relation {
        let only_tests = matches!(kind, "SEMI JOIN" | "ANTI JOIN");
        let pairs = (left.rows * b.repeats).min(right.rows * a.repeats);
        if pairs > 4.0 * self.tables.all[3].rows as f64 {
            right = self.group(&right, vec![b]).exact();
            (b, second) = (right.columns[0].clone(), None);
        }
        let shift = if a.kind == Kind::Key && self.rng.percent(8) { " + 1" } else { "" };
        let mut on = format!("{}{shift} = {}", a.name, b.name);
        if let Some((c, d)) = second {
            let operator = self.rng.pick(&["=", "=", "<", "IS NOT DISTINCT FROM"]);
            on += &format!(" AND {} {operator} {}", c.name, d.name);
        }
        let sql = format!("{} {kind} {} ON {on}", left.sql, right.sql);
        if only_tests {
            return Relation { sql, ..left };
        }
        let pairs = (left.rows * b.repeats).min(right.rows * a.repeats);
        let rows = if kind == "JOIN" { pairs } else { pairs.max(left.rows + right.rows) };
        left.columns.iter_mut().for_each(|column| column.repeats *= b.repeats);
        right.columns.iter_mut().for_each(|column| column.repeats *= a.repeats);
        Relation { sql, columns: [left.columns, right.columns].concat(), rows, id: None }
    }

    /// A join that no one equality decides, of so few rows that a plain plan can test their pairs.
    fn compared(&mut self) -> Relation {
        let [left, right] = [(); 2].map(|()| {
            let table = self.any_table();
            let from = format!("{} ORDER BY ALL LIMIT 50", table.sql);
            self.select(table.columns, &from, 50.0)
        });
        let Some(((a, b), (c, d))) =
            self.join_keys(&left, &right).zip(self.join_keys(&left, &right))
        else {
            return left;
        };
        let [first, connective, second] =
            self.rng.pick(&[["<", "AND", ">="], [">=", "AND", ">"], ["=", "OR", "="]]);
        let on =
            format!("{} {first} {} {connective} {} {second} {}", a.name, b.name, c.name, d.name);
        let kind = self.rng.pick(&["JOIN", "LEFT JOIN", "FULL JOIN"]);
        let from = format!("{} {kind} {} ON {on}", left.sql, right.sql);
        let mut columns =
            [self.some_columns(&left.columns, 2), self.some_columns(&right.columns, 2)].concat();
        if a.kind == Kind::Key {
            let name =
                format!("CASE {} WHEN 1 THEN 5 WHEN 2 THEN NULL WHEN 3 THEN 7 ELSE 0 END", a.name);
            columns.push(Column { name, ..a });
        }
        self.select(columns, &from, 2500.0)
    }

    fn correlated(&mut self, outer: Relation, depth: u32) -> Relation {
        let inner = self.relation(depth - 1);
        let Some((a, b)) = self.join_keys(&outer, &inner) else { return outer };
        let (a, b, from) = (a.name, b.name, &inner.sql);
        let mut columns = self.some_columns(&outer.columns, 4);
        let test = match self.rng.u32(..6) {
            0 | 1 => format!("{a} {}IN (SELECT {b} FROM {from})", self.rng.pick(&["", "", "NOT "])),
            2 => format!("NOT EXISTS (FROM {from} WHERE {a} = {b})"),
            3 => format!("EXISTS (FROM {from} WHERE {a} = {b}) OR {}", self.condition(&outer)),
            _ => {
                let value = self.aggregate(&inner, true);
                let name = format!("(SELECT {} FROM {from} WHERE {a} = {b})", value.name);
                columns.push(Column { name, repeats: outer.rows, ..value });
                "true".into()
            }
        };
        self.select(columns, &format!("{} WHERE {test}", outer.sql), outer.rows)
    }

    fn group(&mut self, input: &Relation, mut keys: Vec<Column>) -> Relation {
        let (rows, mut from) = (if keys.is_empty() { 1.0 } else { input.rows }, input.sql.clone());
        if !keys.is_empty() {
            from += &format!(" GROUP BY {}", names(&keys));
        }
        if let [key] = &mut keys[..] {
            key.repeats = 1.0;
        }
        let is_plain = self.rng.bool();
        keys.push(self.aggregate(input, true));
        keys.extend((0..self.rng.pick(&[0, 0, 1, 2])).map(|_| self.aggregate(input, is_plain)));
        self.select(keys, &from, rows)
    }

    fn window(&mut self, input: &Relation) -> Relation {
        let [partition, order] = [(); 2].map(|()| self.rng.pick(&input.columns).name);
        let direction = self.rng.pick(&["", " DESC", " NULLS FIRST", " DESC NULLS LAST"]);
        let ordered = format!("OVER (PARTITION BY {partition} ORDER BY {order}{direction})");
        let (mut columns, mut from) = (self.some_columns(&input.columns, 4), input.sql.clone());
        let call = self.aggregate(input, true);
        match self.rng.u32(..4) {
            3 if let Some(id) = &input.id => {
                let frame =
                    self.rng.pick(&["1 PRECEDING AND 2 FOLLOWING", "3 PRECEDING AND 1 PRECEDING"]);
                columns.push(Column {
                    name: format!("{} OVER (ORDER BY {id} ROWS BETWEEN {frame})", call.name),
                    ..call
                })
            }
            0 => from += &format!(" QUALIFY rank() {ordered} {}", self.rng.pick(&["= 1", "<= 3"])),
            1 => columns.push(Column { name: format!("{} {ordered}", call.name), ..call }),
            _ => columns.push(Column {
                name: format!("{} OVER (PARTITION BY {partition})", call.name),
                ..call
            }),
        }
        self.select(columns, &from, input.rows)
    }

    fn first_rows(&mut self, input: &Relation) -> Relation {
        let columns = self.some_columns(&input.columns, 6);
        let key = |column: &Column| {
            format!("{}{}", column.name, self.rng.pick(&["", " DESC", " DESC NULLS LAST"]))
        };
        let order = columns.iter().map(key).collect::<Vec<_>>().join(", ");
        let limit = self.rng.pick(&[1, 3, 10, 40, input.rows as u64 / 3]);
        let offset = self.rng.pick(&[0, 0, 0, 2]);
        let from = format!("{} ORDER BY {order} LIMIT {limit} OFFSET {offset}", input.sql);
        self.select(columns, &from, limit as f64)
    }

    fn union(&mut self, first: &Relation, depth: u32) -> Relation {
        let second = if self.rng.bool() { first.clone() } else { self.relation(depth - 1) };
        let (mut own, mut others) = (self.some_columns(&first.columns, 4), Vec::new());
        for column in &mut own {
            let same = second.columns.iter().find(|other| other.name == column.name).cloned();
            let other = same.or_else(|| self.column(&second, column.kind));
            column.repeats += other.as_ref().map_or(0.0, |other| other.repeats);
            others.push(other.map_or("NULL".into(), |other| other.name));
        }
        let operator = self.rng.pick(&["UNION ALL", "UNION ALL", "UNION ALL", "UNION", "EXCEPT"]);
        let (list, others, test) = (names(&own), others.join(", "), self.condition(&second));
        let (a, b) = (&first.sql, &second.sql);
        let from =
            format!("(SELECT {list} FROM {a} {operator} SELECT {others} FROM {b} WHERE {test})");
        self.select(own, &from, first.rows + second.rows)
    }

    fn used_twice(&mut self, mut input: Relation) -> Relation {
        if self.rng.bool() {
            let keys = self.some_columns(&input.columns, 1);
            input = self.group(&input, keys).exact();
        }
        if self.rng.bool() {
            let name = format!("w{}", self.common_tables.len());
            self.common_tables.push(format!("{name} AS {}", input.sql));
            input.sql = name;
        }
        let [a, b] = [(); 2].map(|()| self.select(input.columns.clone(), &input.sql, input.rows));
        self.join(a, b)
    }

    /// A few keys, joined with several uses of one column of the favourite table.
    fn under_shared_keys(&mut self) -> Relation {
        let (small, conditions) = self.rng.pick(&[(0, 0), (0, 0), (0, 0), (1, 2)]);
        let (mut joined, place) = (self.table(small, conditions), self.rng.pick(&[1, 2, 3, 3, 3]));
        let mut key = joined.columns[self.rng.pick(&[0, place])].clone();
        let mut kept = vec![key.clone()];
        // Every `k1` is an id of this table, so a join with it can be in place and drop no row.
        if self.rng.bool() {
            self.favourite = 2;
        }
        for _ in 0..self.rng.u32(2..4) {
            let conditions = usize::from(self.rng.percent(15));
            let mut part = self.table(self.favourite, conditions);
            let mut own = part.columns[place].clone();
            if self.rng.bool() {
                let number = self.rng.pick(&[2, 3, 3]);
                let facts = self.table(number, 0);
                let keys = (
                    facts.columns[self.rng.pick(&[1, 1, 1, 1, 0, 2])].clone(),
                    part.columns[0].clone(),
                );
                let kind = self.rng.pick(&["JOIN", "JOIN", "JOIN", "LEFT JOIN"]);
                part = self.join_on(facts, part, kind, keys, None);
                part.sql = format!("(FROM {})", part.sql);
                let Some(again) = part.columns.iter().find(|column| column.name == own.name) else {
                    continue;
                };
                own = again.clone();
            }
            if self.rng.percent(65) {
                part = self.group(&part, vec![own]).exact();
                own = part.columns[0].clone();
            }
            let (kind, before) = (
                self.rng.pick(&["JOIN", "JOIN", "JOIN", "LEFT JOIN", "SEMI JOIN"]),
                joined.columns.len(),
            );
            joined = self.join_on(joined, part, kind, (key.clone(), own), None);
            key = joined.columns.iter().find(|column| column.name == key.name).unwrap().clone();
            kept.extend(joined.columns[before..].last().cloned());
        }
        self.select(kept, &joined.sql, joined.rows)
    }
}
