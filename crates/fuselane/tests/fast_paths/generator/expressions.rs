//! Conditions, computed columns and aggregates over a relation's columns.

use super::Choose;
use super::queries::{Queries, Relation};
use super::tables::{Column, Kind};

impl Queries<'_> {
    fn constant(&mut self, column: &Column) -> String {
        let number = self.rng.u64(..column.domain.max(1));
        match column.kind {
            Kind::Key => format!("({})", self.tables.key(number)),
            Kind::Count | Kind::Inexact => number.to_string(),
            Kind::Extreme => {
                let limits = ["127", "-128", "65535", "2147483647", "4294967295", "0"];
                let wide = ["9223372036854775807", "-9223372036854775807", "18446744073709551600"];
                format!("({})", self.rng.pick(&[&limits[..], &wide].concat()))
            }
            Kind::Decimal => format!("{}.{}5", number / 20, number % 10),
            Kind::Float => format!("{}.25", number / 4),
            Kind::Text => format!("'w{number}'"),
            Kind::Date => format!("(DATE '2019-12-28' + {number})"),
            Kind::Time => format!("(TIMESTAMP '2019-12-30' + INTERVAL '{} hours')", number * 7),
        }
    }

    pub fn condition(&mut self, relation: &Relation) -> String {
        let column = self.rng.pick(&relation.columns);
        let (name, [a, b, c]) = (&column.name, [(); 3].map(|()| self.constant(&column)));
        let operator = self.rng.pick(&["<", "<=", ">", ">=", "=", "=", "<>"]);
        match (self.rng.u32(..12), column.kind) {
            (0, _) => format!("{name} IS {}NULL", self.rng.pick(&["", "NOT ", "NOT "])),
            (1, _) => format!("{name} {}IN ({a}, {b}, {c})", self.rng.pick(&["", "", "NOT "])),
            (2, _) => format!("{name} BETWEEN least({a}, {b}) AND greatest({a}, {b})"),
            (3, _) => format!("({name} {operator} {a} OR {})", self.condition(relation)),
            (4, kind) => format!(
                "{name} {operator} {}",
                self.column(relation, kind).unwrap_or(column.clone()).name
            ),
            (5..8, Kind::Text) => {
                let tests =
                    ["# LIKE 'w1%'", "# LIKE '%2%'", "upper(#) < 'W3'", "length(#) % 2 = 0"];
                self.rng.pick(&tests).replace('#', name)
            }
            (5..7, Kind::Date | Kind::Time) => format!("month({name}) {operator} 1"),
            (5, Kind::Key | Kind::Count) => format!("{name} % {} = 1", self.rng.pick(&[2, 9, 60])),
            _ => format!("{name} {operator} {a}"),
        }
    }

    /// A function of one column. Its name is its SQL.
    pub fn computed(&mut self, relation: &Relation) -> Column {
        let date = self.column(relation, Kind::Date).filter(|_| self.rng.percent(30));
        let column = date.unwrap_or_else(|| self.rng.pick(&relation.columns));
        let (form, kind) = match (column.kind, self.rng.bool()) {
            _ if self.rng.percent(25) => {
                (format!("CASE WHEN {} THEN # END", self.condition(relation)), column.kind)
            }
            (Kind::Key | Kind::Count | Kind::Extreme, _) => {
                ("CAST(# % 7 AS INTEGER)".into(), Kind::Count)
            }
            (Kind::Text, true) => ("substring(#, 1, 2)".into(), Kind::Text),
            (Kind::Text, false) => ("# || 'x'".into(), Kind::Text),
            (Kind::Date | Kind::Time, true) => {
                let unit = self.rng.pick(&["month", "month", "year", "week", "day", "hour"]);
                (format!("date_trunc('{unit}', CAST(# AS TIMESTAMP))"), Kind::Time)
            }
            (Kind::Date | Kind::Time, false) => ("month(#)".into(), Kind::Count),
            _ => ("abs(#)".into(), column.kind),
        };
        Column { name: form.replace('#', &column.name), kind, repeats: relation.rows, ..column }
    }

    /// Its name is its SQL. Only a `plain` one can be split, or computed over a window.
    pub fn aggregate(&mut self, relation: &Relation, is_plain: bool) -> Column {
        let column = self.rng.pick(&relation.columns);
        let is_summed = !matches!(column.kind, Kind::Text | Kind::Date | Kind::Time);
        let (form, kind) = match self.rng.u32(..if is_plain { 8 } else { 15 }) {
            0 | 1 => ("count(*)".into(), Kind::Count),
            2 => ("count(#)".into(), Kind::Count),
            3..6 if matches!(column.kind, Kind::Float | Kind::Decimal) => {
                ("sum(#)".into(), column.kind)
            }
            3..6 if is_summed => ("sum(#)".into(), Kind::Extreme),
            8 => ("count(DISTINCT #)".into(), Kind::Count),
            9 => (format!("count(*) FILTER (WHERE {})", self.condition(relation)), Kind::Count),
            10 | 11 if let Some(id) = &relation.id => {
                (format!("{}(#, {id})", self.rng.pick(&["arg_min", "arg_max"])), column.kind)
            }
            12 | 13 if let Some(count) = self.column(relation, Kind::Count) => {
                let function = self.rng.pick(&["var_pop", "stddev_samp"]);
                (format!("{function}({})", count.name), Kind::Inexact)
            }
            14 => ("quantile_disc(#, 0.4)".into(), column.kind),
            _ => (format!("{}(#)", self.rng.pick(&["min", "max"])), column.kind),
        };
        let domain = if kind == column.kind { column.domain } else { 6 };
        Column { name: form.replace('#', &column.name), kind, repeats: relation.rows, domain }
    }
}

/// A small integer that depends on a column's value, for a checksum.
pub fn residue(column: &Column) -> String {
    let form = match column.kind {
        Kind::Key | Kind::Count | Kind::Extreme => "# % 1009",
        Kind::Decimal => "# * 20 % 1009",
        Kind::Float => "CAST(# * 4 AS BIGINT) % 1009",
        Kind::Text => "length(#) * 131 + ascii(right(#, 1)) * 7 + ascii(right(#, 2))",
        Kind::Date => "dayofyear(#)",
        Kind::Time => "dayofyear(#) * 24 + hour(#)",
        Kind::Inexact => "CASE WHEN # IS NOT NULL THEN 1 END",
    };
    format!("coalesce(CAST({} AS BIGINT), 1013)", form.replace('#', &column.name))
}
