//! Prints and parses `lookup`, which reads the row numbers that a search of indexes finds.

use std::sync::Arc;

use fuselane_store::{Found, Search, StoredTable, ValueRange};
use fuselane_types::{Error, Result, Table};

use super::Parser;
use super::print::{constant, list};
use crate::check::require;
use crate::{Op, Records, ScalarType};

fn search_text(search: &Search, table: &StoredTable) -> String {
    let range = |range: &ValueRange| match range {
        ValueRange::Null => "null".into(),
        ValueRange::Between(min, max) if min == max && !min.is_null() => constant(min),
        ValueRange::Between(min, max) => format!("between({}, {})", constant(min), constant(max)),
    };
    let parts = |parts: &[Search]| list(parts, |part| search_text(part, table));
    match search {
        Search::All(all) => format!("all([{}])", parts(all)),
        Search::Any(any) => format!("any([{}])", parts(any)),
        Search::Index { index, prefixes } => {
            let prefixes = list(prefixes, |prefix| format!("[{}]", list(prefix, range)));
            format!(
                "index({:?}, [{prefixes}])",
                table.partitions()[0].indexes()[*index].definition().name
            )
        }
    }
}

pub fn lookup_text(found: &Found, field: &str) -> String {
    let table = &found.table.definition().name;
    format!("lookup({table:?}, {}, {field})", search_text(&found.search, &found.table))
}

impl Parser<'_> {
    pub fn lookup(&mut self) -> Result<Records> {
        let table = self.stored_table()?;
        let search = self.comma()?.search(&table)?;
        require(search.suits(&table), "a search has parts, and values for its index's columns")?;
        let of = ScalarType::row(&table);
        let name = self.comma()?.at.name()?;
        let (columns, rows) = (vec![(self.builder.declare(name, of), 0)], table.estimated_rows());
        self.builder.source(Op::Read { table: Arc::new(Found::new(table, search, rows)), columns })
    }

    fn search(&mut self, table: &StoredTable) -> Result<Search> {
        self.nested(|parser| {
            let all =
                parser.at.choice(&[("index", None), ("all", Some(true)), ("any", Some(false))])?;
            parser.at.expect("(")?;
            let search = match all {
                Some(true) => Search::All(parser.list(|parser| parser.search(table))?),
                Some(false) => Search::Any(parser.list(|parser| parser.search(table))?),
                None => {
                    let name = parser.at.string()?;
                    let index =
                        table.sole()?.indexes().iter().rposition(|i| i.definition().name == name);
                    let missing = || {
                        Error::binding(format!("table {:?} has no index {name:?}", table.name()))
                    };
                    let index = index.ok_or_else(missing)?;
                    let prefixes = parser.comma()?.list(|parser| parser.list(Self::value_range))?;
                    Search::Index { index, prefixes }
                }
            };
            parser.at.expect(")").map(|()| search)
        })
    }

    fn value_range(&mut self) -> Result<ValueRange> {
        if !self.at.eat("between") {
            return self.constant().map(ValueRange::only);
        }
        self.at.expect("(")?;
        let range = ValueRange::Between(self.constant()?, self.comma()?.constant()?);
        self.at.expect(")").map(|()| range)
    }
}
