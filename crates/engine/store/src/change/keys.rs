//! Enforcing PRIMARY KEY and UNIQUE.
//!
//! A key that the statistics prove, such as one that only rises, costs nothing. Otherwise its B-tree
//! names the rows that need comparing. A key that no tree can order, such as a collated one, gets a
//! hash index in memory when it is first needed, and changes then probe that with their rows alone.

use std::sync::{Arc, Mutex};

use fuselane_resources::lock;
use fuselane_tuning::sizes::INDEX_TAIL_ROWS;
use fuselane_types::{
    DataType, Datum, Error, ErrorKind, Interval, KeyDefinition, Result, TableDefinition,
};

use super::find::Sought;
use super::{ChangeOptions, CollationKey};
use crate::hash::{RowIndex, hash_datum, mix};
use crate::parallel::checkpoint;
use crate::partition::{Liveness, Partition};
use crate::{Column, StoredColumn, memory, statistics};

/// What a hash index takes for each row.
const HASHED_ROW_BYTES: usize = 16;

/// If there is an index, it has every live row of the snapshot whose key is free of NULLs.
#[derive(Default)]
pub(crate) struct KeyIndex(Mutex<Option<Arc<Mutex<RowIndex>>>>);

impl Clone for KeyIndex {
    fn clone(&self) -> Self {
        Self(Mutex::new(lock(&self.0).clone()))
    }
}

/// The rows of a partition that may break a key, which held among the others.
#[derive(Clone, Copy)]
pub(super) enum Fresh<'a> {
    From(usize),
    /// Ascending.
    Among(&'a [u32]),
}

impl<'a> Fresh<'a> {
    fn rows(self, total: usize) -> impl ExactSizeIterator<Item = usize> + Clone + use<'a> {
        let places = match self {
            Self::From(first) => first..total,
            Self::Among(rows) => 0..rows.len(),
        };
        places.map(
            move |place| if let Self::Among(rows) = self { rows[place] as usize } else { place },
        )
    }
}

/// Checks the table's key `number` for some rows of one partition, against the rows of all.
pub(super) fn check(
    table: &TableDefinition,
    partitions: &mut [Partition],
    (changed, number): (usize, usize),
    fresh: Fresh<'_>,
    options: &ChangeOptions,
) -> Result<()> {
    let (own, definition) = (&partitions[changed], &table.keys[number]);
    let columns = &definition.columns;
    let plain = || columns.iter().filter(|column| table.collation(**column).is_none());
    let is_proved = plain().any(|column| own.columns[*column].summary().unique);
    let may_share = |(place, other): &(usize, &Partition)| {
        let are_apart =
            |at: &usize| own.columns[*at].summary().is_apart_from(other.columns[*at].summary());
        *place != changed && other.rows > 0 && !plain().any(are_apart)
    };
    let others: Vec<_> = partitions.iter().enumerate().filter(may_share).collect();
    let mut index = None;
    if !is_proved || !others.is_empty() {
        let key = Key::new(table, columns, columns.iter().map(|at| own.column(*at)), options)?;
        let check = Check { table, definition, key: &key, partition: own, live: own.liveness()? };
        if !is_proved {
            index = check.within_partition(number, fresh)?;
        }
        let rows = fresh.rows(own.rows).filter(|row| check.live.has(*row).unwrap_or(true));
        let sought =
            (!others.is_empty()).then(|| Sought::new(&key, rows, |_, _| ())).transpose()?;
        for (sought, (_, other)) in sought.iter().cycle().zip(others) {
            sought.find_in(table, other, columns, options, |_, row| Err(check.duplicate(row)))?;
        }
    }
    partitions[changed].key_indexes[number] = KeyIndex(Mutex::new(index));
    Ok(())
}

struct Check<'a> {
    table: &'a TableDefinition,
    definition: &'a KeyDefinition,
    key: &'a Key<'a>,
    partition: &'a Partition,
    live: Liveness,
}

impl Check<'_> {
    /// Gives a hash index that is worth keeping, if it used one.
    fn within_partition(
        &self,
        number: usize,
        fresh: Fresh<'_>,
    ) -> Result<Option<Arc<Mutex<RowIndex>>>> {
        let (total, tree) = (self.partition.rows, &self.partition.indexes[number]);
        let fresh = fresh.rows(total);
        if self.table.compares_plainly(self.definition) {
            let values = |row| self.key.parts.iter().map(|part| part.column.get(row)).collect();
            let rows = match fresh.len() > total / 8 {
                true => tree.rows_with_shared_keys(total)?,
                false => {
                    let all = fresh.clone().map(values).collect::<Result<Vec<_>>>()?;
                    tree.candidates(self.partition, all.into_iter())?
                }
            };
            if let Some(rows) = rows {
                let mut index = RowIndex::with_capacity(rows.len());
                return self
                    .enter(rows.into_iter().map(|row| row as usize), &mut index, 0, 1)
                    .map(|()| None);
            }
        }
        // Most loaded tables never change again, so their index is not worth keeping.
        if fresh.len() > total / 2
            || total <= INDEX_TAIL_ROWS.get()
            || self.table.compares_plainly(self.definition)
        {
            return self.all_rows().map(|()| None);
        }
        let held = lock(&self.partition.key_indexes[number].0).clone();
        match held.filter(|index| !lock(index).is_cluttered(total)) {
            Some(index) => {
                self.enter(fresh, &mut lock(&index), 0, 1)?;
                Ok(Some(index))
            }
            None => {
                let mut index = RowIndex::with_capacity(total);
                self.enter(0..total, &mut index, 0, 1).map(|()| Some(Arc::new(Mutex::new(index))))
            }
        }
    }

    /// Compares all rows, in as many passes as memory demands.
    fn all_rows(&self) -> Result<()> {
        let (total, first) = (self.partition.rows, &self.key.parts[0].column);
        self.key.parts.iter().try_for_each(|part| part.column.fetch(0..total))?;
        if self.partition.columns[self.definition.columns[0]].summary().sorted
            && self.key.compares_as_stored(0)
        {
            // Equal keys are near each other, so each stretch of whole runs is checked by itself.
            let mut start = 0;
            while start < total {
                let is_seam = |row: &usize| first.datum(row - 1).compare(first.datum(*row)).is_ne();
                let end = (start + crate::BLOCK_ROWS..total).find(is_seam).unwrap_or(total);
                self.enter(start..end, &mut RowIndex::with_capacity(end - start), 0, 1)?;
                start = end;
            }
            return Ok(());
        }
        let passes = (total * HASHED_ROW_BYTES).div_ceil(memory::chunk_bytes()).max(1);
        let pass = |pass| {
            self.enter(0..total, &mut RowIndex::with_capacity(total / passes), pass, passes as u64)
        };
        (0..passes as u64).try_for_each(pass)
    }

    /// Enters those live `rows` whose hashes belong to one of some passes, and fails at a duplicate.
    fn enter(
        &self,
        rows: impl Iterator<Item = usize>,
        index: &mut RowIndex,
        pass: u64,
        passes: u64,
    ) -> Result<()> {
        let mut values = Vec::new();
        for row in rows {
            let hash = self
                .key
                .read(row, &mut values)?
                .filter(|hash| ((hash >> 32) * passes) >> 32 == pass);
            let (Some(hash), true) = (hash, self.live.has(row)?) else { continue };
            // An index that is kept also has rows that were rolled back, deleted or updated since.
            let is_equal = |other: usize| {
                other < self.partition.rows
                    && self.key.has(other, &values)
                    && self.live.has(other).unwrap_or(true)
            };
            if index.find_or_insert(hash, row, is_equal).is_some() {
                return Err(self.duplicate(row));
            }
        }
        Ok(())
    }

    fn duplicate(&self, row: usize) -> Error {
        let names = self.definition.columns.iter().map(|&c| self.table.columns[c].name.as_str());
        let values = self.key.parts.iter().map(|Part { column, .. }| {
            let mut text = String::new();
            fuselane_types::text::write_value(&mut text, column.datum(row), column.data_type);
            text
        });
        let kind = if self.definition.primary { "PRIMARY KEY" } else { "UNIQUE" };
        let name = self.definition.name.as_ref().map(|name| format!(" \"{name}\""));
        let message = format!(
            "duplicate key ({}) = ({}) violates the {kind} constraint{} of table \"{}\"",
            names.collect::<Vec<_>>().join(", "),
            values.collect::<Vec<_>>().join(", "),
            name.unwrap_or_default(),
            self.table.name,
        );
        Error::new(ErrorKind::Constraint, message)
    }
}

struct Part<'a> {
    column: StoredColumn,
    collation: Option<(&'a str, &'a CollationKey)>,
}

/// A value in the form whose equality is SQL's.
pub(super) enum Comparable<'a> {
    Plain(Datum<'a>),
    Collated(Vec<u8>),
}

impl Comparable<'_> {
    fn datum(&self) -> Datum<'_> {
        match self {
            Self::Plain(datum) => *datum,
            Self::Collated(key) => Datum::Bytes(key),
        }
    }
}

impl Part<'_> {
    #[inline]
    fn value(&self, row: usize) -> Result<Comparable<'_>> {
        Ok(match (self.column.get(row)?, self.collation) {
            (Datum::Bytes(text), Some((name, key))) => Comparable::Collated(key(name, text)?),
            (Datum::Int(packed), _) if self.column.data_type == DataType::Interval => {
                Comparable::Plain(Datum::Int(Interval::unpack(packed).total_micros()))
            }
            (datum, _) => Comparable::Plain(datum),
        })
    }
}

/// Some columns, whose rows are compared as those of a table's `columns` are.
pub(super) struct Key<'a> {
    parts: Vec<Part<'a>>,
}

impl<'a> Key<'a> {
    pub fn new<'c>(
        table: &'a TableDefinition,
        columns: &[usize],
        values: impl Iterator<Item = Result<&'c Arc<Column>>>,
        options: &'a ChangeOptions,
    ) -> Result<Self> {
        let part = |(&index, values): (&usize, Result<&Arc<Column>>)| {
            let collation = match (table.collation(index), &options.collation_key) {
                (Some(_), None) => return Err(Error::internal("a key needs its collation")),
                (name, key) => name.zip(key.as_ref()),
            };
            Ok(Part { column: values?.open()?, collation })
        };
        Ok(Self { parts: columns.iter().zip(values).map(part).collect::<Result<_>>()? })
    }

    pub fn compares_as_stored(&self, part: usize) -> bool {
        let Part { column, collation } = &self.parts[part];
        collation.is_none() && statistics::compares_as_stored(column.data_type)
    }

    /// One value of a row that has been read.
    pub fn datum(&self, part: usize, row: usize) -> Datum<'_> {
        self.parts[part].column.datum(row)
    }

    /// Puts a row's values into `values`, and gives their hash unless one is NULL.
    #[inline]
    pub fn read<'k>(&'k self, row: usize, values: &mut Vec<Comparable<'k>>) -> Result<Option<u64>> {
        checkpoint()?;
        values.clear();
        for part in &self.parts {
            values.push(part.value(row)?);
        }
        let hash = |hash, value: &Comparable<'_>| {
            Some(value.datum())
                .filter(|datum| !datum.is_null())
                .map(|datum| mix(hash, hash_datum(datum).into()))
        };
        Ok(values.iter().try_fold(0, hash))
    }

    /// Whether a row has these values.
    pub fn has(&self, row: usize, values: &[Comparable<'_>]) -> bool {
        let is_equal = |(part, value): (&Part<'_>, &Comparable<'_>)| {
            part.value(row).is_ok_and(|own| own.datum().compare(value.datum()).is_eq())
        };
        self.parts.iter().zip(values).all(is_equal)
    }
}
