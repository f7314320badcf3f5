//! The columns that a `FROM` clause brings in.

use std::ops::Range;
use std::rc::Rc;

use fuselane_types::{Error, Result};
use rustc_hash::FxHashMap;

use super::{Output, fold, same_name};
use crate::Address;

#[derive(Clone)]
pub struct Entry {
    pub table: Option<Rc<str>>,
    pub output: Output,
    /// The place in `*`. A column that `USING` has merged has none.
    rank: Option<i64>,
    /// Not even `table.*` has it.
    is_hidden: bool,
}

impl Entry {
    pub fn is_named(&self, table: Option<&str>, name: &str) -> bool {
        let is_in = |table| self.table.as_ref().is_some_and(|own| same_name(own, table));
        same_name(&self.output.name, name) && table.is_none_or(is_in)
    }
}

/// Lookups and [`Scope::append`] cost nothing for each column already there, so that binding a long
/// chain of joins stays linear.
#[derive(Clone, Default)]
pub struct Scope {
    pub entries: Vec<Entry>,
    by_name: FxHashMap<String, Vec<usize>>,
    by_table: FxHashMap<String, Vec<usize>>,
    /// `USING` has taken some entries out of `by_name`.
    has_merged: bool,
    /// Every rank is within this half-open range.
    ranks: (i64, i64),
    /// The stored tables that have a primary key.
    pub keyed_tables: Vec<KeyedTable>,
    /// The names that files and functions got without an alias, which may repeat.
    pub implied_names: Vec<String>,
    /// The tables and views without an alias, and where their entries are.
    origins: Vec<(Address, Range<usize>)>,
}

#[derive(Clone)]
pub struct KeyedTable {
    pub key: Vec<fuselane_plan::Column>,
    pub columns: Vec<fuselane_plan::Column>,
}

impl Scope {
    pub fn new(table: Option<&str>, outputs: Vec<Output>) -> Self {
        let mut scope = Self::default();
        let table: Option<Rc<str>> = table.map(Rc::from);
        scope.ranks.1 = outputs.len() as i64;
        for (rank, output) in outputs.into_iter().enumerate() {
            scope.push(Entry {
                table: table.clone(),
                output,
                rank: Some(rank as i64),
                is_hidden: false,
            });
        }
        scope
    }

    fn push(&mut self, entry: Entry) {
        let position = self.entries.len();
        self.by_name.entry(fold(&entry.output.name)).or_default().push(position);
        if let Some(table) = &entry.table {
            self.by_table.entry(fold(table)).or_default().push(position);
        }
        self.entries.push(entry);
    }

    /// Adds a name that `*` leaves out.
    pub fn add_synonym(&mut self, output: Output) {
        let table = self.entries.first().and_then(|entry| entry.table.clone());
        self.push(Entry { table, output, rank: None, is_hidden: false });
    }

    /// Adds a column such as `rowid` to a scope of one table, unless that has its own of the name.
    pub fn add_hidden(&mut self, output: Output) {
        if !self.by_name.contains_key(&fold(&output.name)) {
            let table = self.entries.first().and_then(|entry| entry.table.clone());
            self.push(Entry { table, output, rank: None, is_hidden: true });
        }
    }

    /// Says which table or view of the catalog a scope of one table is.
    pub fn set_origin(&mut self, address: Address) {
        self.origins = vec![(address, 0..self.entries.len())];
    }

    /// The columns of the table or view at `address`, if it is here under its own name.
    pub fn columns_from(&self, address: &Address) -> Option<&[Entry]> {
        let (_, positions) = self.origins.iter().find(|(own, _)| own.is(address))?;
        self.entries.get(positions.clone())
    }

    /// Whether both have a table of this name, from different schemas.
    fn are_namesakes(&self, other: &Self, table: &str) -> bool {
        let is_named = |(address, _): &&(Address, _)| same_name(&address.name.name, table);
        let mut theirs = other.origins.iter().filter(is_named).peekable();
        theirs.peek().is_some()
            && self.origins.iter().any(|own| is_named(&own))
            && theirs.all(|(address, _)| self.columns_from(address).is_none())
    }

    /// Adds the columns that `USING` merged, ahead of all others.
    pub fn add_merged(&mut self, merged: Vec<Output>) {
        for output in merged.into_iter().rev() {
            for position in self.by_name.remove(&fold(&output.name)).unwrap_or_default() {
                self.entries[position].rank = None;
            }
            self.has_merged = true;
            self.ranks.0 -= 1;
            self.push(Entry { table: None, output, rank: Some(self.ranks.0), is_hidden: false });
        }
    }

    pub fn append(&mut self, mut other: Scope) -> Result<()> {
        let offset = self.entries.len();
        for (table, positions) in std::mem::take(&mut other.by_table) {
            let is_implied =
                || self.implied_names.contains(&table) || other.implied_names.contains(&table);
            if self.by_table.contains_key(&table)
                && !is_implied()
                && !self.are_namesakes(&other, &table)
            {
                let message = format!("table \"{table}\" is named twice; give one an alias");
                return Err(Error::binding(message));
            }
            self.by_table
                .entry(table)
                .or_default()
                .extend(positions.iter().map(|position| position + offset));
        }
        for (name, positions) in other.by_name {
            self.by_name
                .entry(name)
                .or_default()
                .extend(positions.iter().map(|position| position + offset));
        }
        let shift = self.ranks.1 - other.ranks.0;
        self.ranks.1 = other.ranks.1 + shift;
        let shifted = |entry: Entry| Entry { rank: entry.rank.map(|rank| rank + shift), ..entry };
        self.entries.extend(other.entries.into_iter().map(shifted));
        let moved =
            |(address, own): (_, Range<usize>)| (address, own.start + offset..own.end + offset);
        self.origins.extend(other.origins.into_iter().map(moved));
        self.has_merged |= other.has_merged;
        self.keyed_tables.extend(other.keyed_tables);
        self.implied_names.extend(other.implied_names);
        Ok(())
    }

    /// Whether a column of this name is here, and is hidden or is not.
    pub fn has_column(&self, name: &str, is_hidden: bool) -> bool {
        let mut positions = self.by_name.get(&fold(name)).into_iter().flatten();
        positions.any(|&position| self.entries[position].is_hidden == is_hidden)
    }

    pub fn has_table(&self, table: &str) -> bool {
        self.by_table.contains_key(&fold(table))
    }

    pub fn find(&self, table: Option<&str>, name: &str) -> Result<Option<&Output>> {
        let positions = match table {
            // Tables can be wide and joins long, so this searches the shorter of two lists.
            Some(table) => match (self.by_table.get(&fold(table)), self.by_name.get(&fold(name))) {
                (Some(own), Some(named)) if !self.has_merged && named.len() < own.len() => {
                    Some(named)
                }
                (own, _) => own,
            },
            None => self.by_name.get(&fold(name)),
        };
        let entries = positions.into_iter().flatten().map(|&position| &self.entries[position]);
        let matches = entries.filter(|entry| entry.is_named(table, name));
        let is_rowid = same_name(name, "rowid") && matches.clone().any(|entry| !entry.is_hidden);
        let mut matches = matches.filter(|entry| !(is_rowid && entry.is_hidden));
        let (first, second) = (matches.next(), matches.next());
        match first.zip(second).map(|(a, b)| (&a.table, &b.table)) {
            None => Ok(first.map(|entry| &entry.output)),
            Some((Some(a), Some(b))) if a != b => Err(Error::binding(format!(
                "column \"{name}\" is ambiguous: write {a}.{name} or {b}.{name}"
            ))),
            Some(_) => Err(Error::binding(format!("column \"{name}\" is ambiguous"))),
        }
    }

    /// What `*` stands for.
    pub fn star(&self) -> Vec<&Entry> {
        let mut entries: Vec<_> =
            self.entries.iter().filter(|entry| entry.rank.is_some()).collect();
        entries.sort_by_key(|entry| entry.rank);
        entries
    }

    pub fn outputs(&self) -> Vec<Output> {
        self.star().into_iter().map(|entry| entry.output.clone()).collect()
    }

    /// What `table.*` stands for.
    pub fn table_star(&self, table: &str) -> Vec<&Entry> {
        let positions = self.by_table.get(&fold(table)).into_iter().flatten();
        let mut entries: Vec<_> = positions.map(|&position| &self.entries[position]).collect();
        entries.retain(|entry| !entry.is_hidden);
        // A synonym follows the column that it names.
        entries.dedup_by_key(|entry| entry.output.column.id);
        entries
    }
}
