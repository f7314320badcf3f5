//! Collecting the pieces of one column, from Arrow arrays or from values.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type};
use arrow_array::{Array, StringArray, types};
use arrow_buffer::BooleanBuffer;
use arrow_schema::{DataType as Arrow, IntervalUnit, TimeUnit};
use fuselane_resources::{lock, touched};
use fuselane_tuning::sizes::ALWAYS_DICTIONARY_ROWS;
use fuselane_types::arrow::{packed_intervals, packed_uuids};
use fuselane_types::{BatchOrder, DataType, Datum, Error, Representation, Result};

use super::Encoding;
use super::ints::{self, IntPiece};
use super::merged_text;
use super::text::{TextPiece, Texts};
use crate::buffer::{Buffer, BufferMut};
use crate::codes::{Integer, fill_nulls};
use crate::column::Column;
use crate::hash::Sketch;
use crate::memory::{Allotment, Arena};
use crate::{parallel, statistics};

/// How closely the codes of integers fit their range.
#[derive(Clone, Copy)]
pub(crate) enum Fit {
    Tight,
    /// With room for the range to grow.
    Roomy,
}

/// How the pieces of a column become one array.
#[derive(Clone, Copy)]
pub(super) struct Merging {
    pub threads: usize,
    pub zeroed: fn(usize) -> Result<BufferMut>,
}

/// The rows of one batch.
pub(super) struct Piece<T> {
    order: BatchOrder,
    pub rows: usize,
    nulls: Option<Allotment>,
    pub values: T,
}

impl<T> Piece<T> {
    pub fn nulls(&self) -> Option<&[u8]> {
        self.nulls.as_ref().map(Allotment::values)
    }
}

/// Only the list for the type's representation is used.
#[derive(Default)]
struct Pieces {
    ints: Vec<Piece<IntPiece>>,
    floats: Vec<Piece<Allotment>>,
    texts: Vec<Piece<TextPiece>>,
    sketch: Option<Sketch>,
    /// The latest that batches have brought, each with its copy.
    dictionaries: VecDeque<(StringArray, Arc<Texts>)>,
}

pub(crate) struct ColumnBuilder {
    data_type: DataType,
    arena: Arena,
    pieces: Mutex<Pieces>,
}

/// A column in its final arrays, not yet analyzed.
pub(crate) struct MergedColumn {
    column: Column,
    sketched: Option<usize>,
}

impl MergedColumn {
    pub fn analyze(self) -> Result<Column> {
        let Self { mut column, sketched } = self;
        column.summary = statistics::summarize(&column.read()?, sketched)?;
        Ok(column)
    }
}

/// One byte for each bit: `set` where it is set, and the opposite elsewhere.
fn unpack(bits: &BooleanBuffer, set: bool, out: &mut [u8]) {
    let flip = if set { 0 } else { u64::MAX };
    for (word, bytes) in bits.bit_chunks().iter_padded().zip(out.chunks_mut(64)) {
        for (bit, byte) in bytes.iter_mut().enumerate() {
            *byte = ((word ^ flip) >> bit) as u8 & 1;
        }
    }
}

impl ColumnBuilder {
    pub fn new(data_type: DataType) -> Self {
        Self::in_arena(data_type, Arena::default())
    }

    pub fn in_arena(data_type: DataType, arena: Arena) -> Self {
        Self { data_type, arena, pieces: Mutex::default() }
    }

    pub fn push_array(&self, order: BatchOrder, array: &dyn Array) -> Result<()> {
        if array.data_type() == &Arrow::Null {
            return self.push_datums(order, &vec![Datum::Null; array.len()]);
        }
        let mut piece = Piece { order, rows: array.len(), nulls: None, values: () };
        if let Some(valid) = array.nulls().filter(|valid| valid.null_count() > 0) {
            let nulls = piece.nulls.insert(self.arena.allot(array.len())?);
            unpack(valid.inner(), false, nulls.values_mut());
        }
        macro_rules! ints {
            ($type:ident) => {
                self.push_ints(piece, array.as_primitive::<types::$type>().values())
            };
        }
        use {DataType as Sql, TimeUnit::Microsecond};
        match (self.data_type, array.data_type()) {
            (Sql::Boolean, Arrow::Boolean) => {
                let mut values = vec![0; array.len()];
                unpack(array.as_boolean().values(), true, &mut values);
                self.push_ints(piece, &values)
            }
            (Sql::TinyInt, Arrow::Int8) => ints!(Int8Type),
            (Sql::SmallInt, Arrow::Int16) => ints!(Int16Type),
            (Sql::Integer, Arrow::Int32) => ints!(Int32Type),
            (Sql::BigInt, Arrow::Int64) => ints!(Int64Type),
            (Sql::UTinyInt, Arrow::UInt8) => ints!(UInt8Type),
            (Sql::USmallInt, Arrow::UInt16) => ints!(UInt16Type),
            (Sql::UInteger, Arrow::UInt32) => ints!(UInt32Type),
            (Sql::UBigInt, Arrow::UInt64) => ints!(UInt64Type),
            (Sql::HugeInt | Sql::Decimal { .. }, &Arrow::Decimal128(_, scale))
                if scale as u8 == self.data_type.scale() =>
            {
                ints!(Decimal128Type)
            }
            (Sql::Decimal { scale, .. }, &Arrow::Decimal64(_, given)) if given as u8 == scale => {
                ints!(Decimal64Type)
            }
            (Sql::Enum(_), Arrow::Dictionary(codes, _)) if **codes == Arrow::Int32 => {
                self.push_ints(piece, array.as_dictionary::<types::Int32Type>().keys().values())
            }
            (Sql::Date, Arrow::Date32) => ints!(Date32Type),
            (Sql::Time, Arrow::Time64(Microsecond)) => ints!(Time64MicrosecondType),
            (Sql::Timestamp | Sql::TimestampTz, Arrow::Timestamp(Microsecond, _)) => {
                ints!(TimestampMicrosecondType)
            }
            (Sql::TimestampNs, Arrow::Timestamp(TimeUnit::Nanosecond, _)) => {
                ints!(TimestampNanosecondType)
            }
            (Sql::Interval, Arrow::Interval(IntervalUnit::MonthDayNano)) => {
                self.push_ints(piece, &packed_intervals(array))
            }
            (Sql::Uuid, Arrow::FixedSizeBinary(16)) => self.push_ints(piece, &packed_uuids(array)),
            (Sql::Real, Arrow::Float32) => {
                let values = array.as_primitive::<Float32Type>().values();
                self.push_floats(piece, values.iter().map(|&value| value.into()))
            }
            (Sql::Double, Arrow::Float64) => self
                .push_floats(piece, array.as_primitive::<Float64Type>().values().iter().copied()),
            (Sql::Text | Sql::Json, Arrow::Utf8) => {
                let array = array.as_string::<i32>();
                self.push_text(piece, bytemuck::cast_slice(array.value_offsets()), array.values())
            }
            (Sql::Text | Sql::Json, Arrow::Dictionary(codes, entries))
                if (&**codes, &**entries) == (&Arrow::UInt32, &Arrow::Utf8) =>
            {
                let array = array.as_dictionary::<types::UInt32Type>();
                let entries = self.dictionary(array.values().as_string())?;
                let values = TextPiece::of_codes(array.keys().values(), entries, &self.arena)?;
                lock(&self.pieces).texts.push(piece.holding(values));
                Ok(())
            }
            (Sql::Blob | Sql::Geometry | fuselane_types::nested_types!(), Arrow::Binary) => {
                let array = array.as_binary::<i32>();
                self.push_text(piece, bytemuck::cast_slice(array.value_offsets()), array.values())
            }
            (sql, arrow) => {
                Err(Error::binding(format!("Arrow's {arrow} cannot be stored as {sql}")))
            }
        }
    }

    /// Takes values of the column's type, with less than 4 GiB of strings.
    pub fn push_datums(&self, order: BatchOrder, datums: &[Datum<'_>]) -> Result<()> {
        let mut piece = Piece { order, rows: datums.len(), nulls: None, values: () };
        if datums.iter().any(|datum| datum.is_null()) {
            let nulls = piece.nulls.insert(self.arena.allot(datums.len())?).values_mut::<u8>();
            nulls.iter_mut().zip(datums).for_each(|(null, datum)| *null = datum.is_null().into());
        }
        match self.data_type.representation() {
            Representation::Bool | Representation::Int => {
                let values = datums.iter().map(|datum| match *datum {
                    Datum::Int(value) => value,
                    Datum::Bool(value) => value.into(),
                    _ => 0,
                });
                self.push_ints(piece, &values.collect::<Vec<_>>())
            }
            Representation::Float => {
                let values = datums.iter().map(|d| if let Datum::Float(x) = *d { x } else { 0.0 });
                self.push_floats(piece, values)
            }
            Representation::Bytes => {
                let (mut offsets, mut bytes) = (vec![0], Vec::new());
                for datum in datums {
                    if let Datum::Bytes(string) = datum {
                        bytes.extend_from_slice(string);
                    }
                    offsets.push(u32::try_from(bytes.len()).map_err(Error::internal)?);
                }
                self.push_text(piece, &offsets, &bytes)
            }
        }
    }

    fn push_ints<T: Integer>(&self, piece: Piece<()>, values: &[T]) -> Result<()> {
        let values = IntPiece::new(self.data_type, values, piece.nulls(), &self.arena)?;
        lock(&self.pieces).ints.push(piece.holding(values));
        Ok(())
    }

    fn push_floats(&self, piece: Piece<()>, values: impl Iterator<Item = f64>) -> Result<()> {
        let mut floats = self.arena.allot(piece.rows * size_of::<f64>())?;
        floats.values_mut().iter_mut().zip(values).for_each(|(out, value)| *out = value);
        fill_nulls(floats.values_mut(), piece.nulls(), 0.0f64);
        lock(&self.pieces).floats.push(piece.holding(floats));
        Ok(())
    }

    fn push_text(&self, piece: Piece<()>, offsets: &[u32], bytes: &[u8]) -> Result<()> {
        let mut sketch = Sketch::default();
        let values = TextPiece::new(offsets, bytes, piece.nulls(), &mut sketch, &self.arena)?;
        let mut pieces = lock(&self.pieces);
        pieces.texts.push(piece.holding(values));
        pieces.sketch.get_or_insert_default().merge(&sketch);
        Ok(())
    }

    /// A copy of the entries, which is made once for the batches that share them.
    fn dictionary(&self, entries: &StringArray) -> Result<Arc<Texts>> {
        let is_same = |(known, _): &&(StringArray, _)| {
            known.offsets().ptr_eq(entries.offsets()) && known.values().ptr_eq(entries.values())
        };
        if let Some((_, copy)) = lock(&self.pieces).dictionaries.iter().find(is_same) {
            return Ok(Arc::clone(copy));
        }
        let offsets = bytemuck::cast_slice(entries.value_offsets());
        let copy = Texts::copy(offsets, entries.values(), &self.arena)?;
        let latest = &mut lock(&self.pieces).dictionaries;
        latest.truncate(2 * parallel::threads());
        latest.push_front((entries.clone(), Arc::clone(&copy)));
        Ok(copy)
    }

    /// About the memory that pieces have taken since the last `split_off`.
    pub fn new_bytes(&self) -> usize {
        self.arena.total()
    }

    /// Takes out the pieces that come before `end`.
    pub fn split_off(&self, end: BatchOrder) -> Self {
        fn before<T>(pieces: &mut Vec<Piece<T>>, end: BatchOrder) -> Vec<Piece<T>> {
            pieces.extract_if(.., |piece| piece.order < end).collect()
        }
        self.arena.restart();
        let Pieces { ints, floats, texts, sketch, dictionaries } = &mut *lock(&self.pieces);
        dictionaries.clear();
        let (ints, floats, texts) = (before(ints, end), before(floats, end), before(texts, end));
        // The sketch knows later pieces too, and the next one will not know these.
        let pieces = Pieces { ints, floats, texts, sketch: sketch.take(), ..Pieces::default() };
        Self { pieces: pieces.into(), ..Self::new(self.data_type) }
    }

    pub fn merge(self, fit: Fit, threads: usize) -> Result<MergedColumn> {
        self.merge_as(fit, Merging { threads, zeroed: BufferMut::zeroed })
    }

    pub(super) fn merge_as(self, fit: Fit, how: Merging) -> Result<MergedColumn> {
        let Self { data_type, arena, pieces } = self;
        drop(arena);
        let Pieces { mut ints, mut floats, mut texts, sketch, .. } =
            std::mem::take(&mut *lock(&pieces));
        let mut sketched = None;
        let ((_, nulls), encoding) = match data_type.representation() {
            Representation::Bool | Representation::Int => {
                (arrange(&mut ints)?, ints::merge(data_type, ints, fit, how)?)
            }
            Representation::Float => (arrange(&mut floats)?, merge_floats(floats, how)?),
            Representation::Bytes => {
                let (rows, nulls) = arrange(&mut texts)?;
                let sketch =
                    (rows > ALWAYS_DICTIONARY_ROWS.get()).then(|| sketch.unwrap_or_default());
                let encoding;
                (encoding, sketched) = merged_text::merge(texts, sketch, how)?;
                ((rows, nulls), encoding)
            }
        };
        Ok(MergedColumn { column: Column::new(data_type, encoding, nulls), sketched })
    }
}

impl Piece<()> {
    fn holding<T>(self, values: T) -> Piece<T> {
        Piece { order: self.order, rows: self.rows, nulls: self.nulls, values }
    }
}

pub(super) fn total_rows<T>(pieces: &[Piece<T>]) -> usize {
    pieces.iter().map(|piece| piece.rows).sum()
}

/// Pairs each piece with its part of `out`.
pub(super) fn with_places<T, U>(pieces: Vec<Piece<T>>, out: &mut [U]) -> Vec<(Piece<T>, &mut [U])> {
    let places = parallel::split(out, pieces.iter().map(|piece| piece.rows));
    pieces.into_iter().zip(places).collect()
}

/// Puts the pieces in order, and gives their number of rows and their NULLs.
fn arrange<T>(pieces: &mut [Piece<T>]) -> Result<(usize, Option<Buffer>)> {
    pieces.sort_by_key(|piece| piece.order);
    let rows = total_rows(pieces);
    if pieces.iter().all(|piece| piece.nulls.is_none()) {
        return Ok((rows, None));
    }
    let mut all = BufferMut::zeroed(rows)?;
    let places = parallel::split(all.values_mut(), pieces.iter().map(|piece| piece.rows));
    for (piece, place) in pieces.iter().zip(places) {
        if let Some(nulls) = piece.nulls() {
            place.copy_from_slice(nulls);
        }
    }
    Ok((rows, Some(all.freeze())))
}

fn merge_floats(
    pieces: Vec<Piece<Allotment>>,
    Merging { threads, zeroed }: Merging,
) -> Result<Encoding> {
    let mut all = zeroed(total_rows(&pieces) * size_of::<f64>())?;
    parallel::for_runs(threads, with_places(pieces, all.values_mut::<f64>()), |(piece, place)| {
        touched(place).copy_from_slice(piece.values.values());
    })?;
    Ok(Encoding::Float(all.freeze()))
}
