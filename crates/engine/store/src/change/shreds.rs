//! A column whose type has structs is stored as one ordinary column for each of its
//! [pieces](fuselane_types::nested::piece_types). Rows are loaded whole, and are taken apart when they
//! are settled or join rows that have been.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use fuselane_types::nested::{Route, assembled, is_shredded, piece_types, with_pieces};
use fuselane_types::{Arena, ColumnDefinition, DataType, Datum, Result, Shredded, Table};

use super::column::{append, chunks};
use crate::file::{DatabaseFile, Origin};
use crate::load::{ColumnBuilder, Fit};
use crate::partition::{ColumnSlot, Partition};
use crate::statistics::Summary;
use crate::{BLOCK_ROWS, Column, StoredColumn, StoredTable, parallel};

/// A block with more goes row by row, since a builder takes 32-bit offsets.
const MOST_BYTES_AT_ONCE: usize = 1 << 26;

pub(crate) struct Shreds {
    pub data_type: DataType,
    pub pieces: Vec<Arc<Column>>,
    pub summary: Summary,
    /// Queries never need it, since they assemble just the rows that they use.
    whole: OnceLock<Arc<Column>>,
}

/// A column of the values that `compute` makes of each block of the sources' rows.
fn computed(
    data_type: DataType,
    sources: &[StoredColumn],
    compute: impl for<'a> Fn(Vec<Vec<Datum<'a>>>, &'a Arena) -> Result<Vec<Datum<'a>>> + Sync,
) -> Result<Column> {
    let (rows, builder) = (sources[0].row_count(), ColumnBuilder::new(data_type));
    let threads = parallel::threads_for(rows, parallel::threads());
    let read = |rows: Range<usize>| {
        let mut inputs = vec![Vec::new(); sources.len()];
        sources.iter().zip(&mut inputs).for_each(|(own, values)| own.read(rows.clone(), values));
        inputs
    };
    parallel::try_map(threads, (0..rows).step_by(BLOCK_ROWS), |start| {
        let push = |first: usize, inputs| {
            builder.push_datums((first as u64, 0), &compute(inputs, &Arena::new())?)
        };
        let block = start..rows.min(start + BLOCK_ROWS);
        let inputs = read(block.clone());
        let length = |value: &Datum| if let Datum::Bytes(bytes) = value { bytes.len() } else { 0 };
        match inputs.iter().flatten().map(length).sum() {
            0..MOST_BYTES_AT_ONCE => push(start, inputs),
            _ => { block }.try_for_each(|row| push(row, read(row..row + 1))),
        }
    })?;
    builder.merge(Fit::Tight, threads)?.analyze()
}

pub(super) fn assemble(data_type: DataType, pieces: &[Arc<Column>]) -> Result<Column> {
    let pieces = pieces.iter().map(|piece| piece.read()).collect::<Result<Vec<_>>>()?;
    computed(data_type, &pieces, |pieces, arena| {
        let mut own = Vec::new();
        let whole = |row: usize| {
            own.clear();
            own.extend(pieces.iter().map(|piece| piece[row]));
            assembled(data_type, &own, arena)
        };
        (0..pieces[0].len()).map(whole).collect()
    })
}

/// Long stretches go to the file one by one.
fn take_apart(whole: &Column, file: Option<&Origin>) -> Result<Vec<Arc<Column>>> {
    let types = piece_types(whole.data_type)?;
    let empty = |own: &DataType| ColumnBuilder::new(*own).merge(Fit::Tight, 1)?.analyze();
    let mut pieces = types.iter().map(empty).collect::<Result<Vec<_>>>()?;
    for (number, rows) in chunks(whole, 0..whole.row_count()).enumerate() {
        let source = [whole.slice(rows)?.read()?];
        for (piece, all) in pieces.iter_mut().enumerate() {
            let route = Route::new(whole.data_type, piece)?;
            let new = computed(types[piece], &source, |mut wholes, arena| {
                route.follow(&mut wholes[0], arena).map(|()| wholes.remove(0))
            })?;
            let old = all.clone().written_ahead(file.filter(|_| number > 0))?;
            *all = append(&old, &new, parallel::threads())?;
        }
    }
    Ok(pieces.into_iter().map(Arc::new).collect())
}

impl Shreds {
    pub fn whole(&self) -> Result<&Arc<Column>> {
        if let Some(whole) = self.whole.get() {
            return Ok(whole);
        }
        let whole = assemble(self.data_type, &self.pieces)?;
        Ok(self.whole.get_or_init(|| whole.into()))
    }
}

impl ColumnSlot {
    pub fn of_pieces(data_type: DataType, pieces: Vec<Arc<Column>>) -> Self {
        let distinct = pieces.iter().map(|piece| piece.summary.distinct).max().unwrap_or(0);
        let null_count = pieces[0].summary.null_count;
        let summary = Summary { null_count, distinct, ..Summary::default() };
        Self::Shredded(Shreds { data_type, pieces, summary, whole: OnceLock::new() }.into())
    }

    pub fn pieces(&self) -> Option<&[Arc<Column>]> {
        if let Self::Shredded(shreds) = self { Some(&shreds.pieces) } else { None }
    }

    /// The columns that hold its rows. The first is NULL where it is. None if they are still to be read.
    pub fn held(&self) -> &[Arc<Column>] {
        match self {
            Self::Ready(column) => std::slice::from_ref(column),
            Self::Shredded(shreds) => &shreds.pieces,
            Self::Format1(_) => &[],
        }
    }

    fn taken_apart(&self, file: Option<&Origin>) -> Result<Vec<Arc<Column>>> {
        self.pieces().map_or_else(|| take_apart(self.get()?, file), |pieces| Ok(pieces.to_vec()))
    }

    /// What `combine` makes of both columns, or of each of their pieces if either is shredded.
    pub fn combined(
        &self,
        new: &Self,
        file: Option<&Origin>,
        combine: impl Fn(&Column, &Column) -> Result<Column>,
    ) -> Result<Self> {
        if self.pieces().or(new.pieces()).is_none() {
            return combine(self.get()?, new.get()?).map(Into::into);
        }
        let pairs = self.taken_apart(file)?.into_iter().zip(new.taken_apart(file)?);
        let pieces = pairs.map(|(old, new)| combine(&old, &new).map(Arc::new));
        Ok(Self::of_pieces(self.data_type(), pieces.collect::<Result<_>>()?))
    }
}

impl StoredTable {
    /// A column's pieces if it is stored as such, or should be. Keys and indexes need whole values.
    pub(super) fn pieces_to_settle(
        &self,
        partition: &Partition,
        index: usize,
        file: Option<&Arc<DatabaseFile>>,
    ) -> Result<Option<Vec<Arc<Column>>>> {
        let is_indexed =
            || partition.indexes.iter().any(|it| it.definition().columns.contains(&index));
        let slot = partition.columns.get(index).filter(|slot| {
            slot.pieces().is_some() || is_shredded(slot.data_type()) && !is_indexed()
        });
        slot.map(|slot| slot.taken_apart(self.origin(file, index).as_ref())).transpose()
    }

    /// The same rows and indexes, with the pieces of shredded columns after all the others.
    pub(crate) fn with_pieces(&self) -> Option<Shredded> {
        let is_apart =
            |at: usize| self.partitions().iter().all(|it| it.columns[at].pieces().is_some());
        let (fields, columns) = with_pieces(self.fields(), is_apart)?;
        let mut definition = self.definition().clone();
        let pieces = fields[self.fields().len()..].iter();
        definition.columns.extend(pieces.map(|it| ColumnDefinition::new(&it.name, it.data_type)));
        let mut partitions = self.partitions().to_vec();
        for partition in &mut partitions {
            let apart = partition.columns.iter().zip(&*columns).filter(|it| !it.1.1.is_empty());
            let pieces: Vec<_> = apart.flat_map(|(slot, _)| slot.held().to_vec()).collect();
            partition.columns.extend(pieces.into_iter().map(ColumnSlot::from));
        }
        Some(Shredded { table: Arc::new(Self::assemble(definition.into(), partitions)), columns })
    }
}
