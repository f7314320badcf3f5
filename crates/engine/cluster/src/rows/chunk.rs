//! Some thousand rows as bytes, column by column.
//!
//! An integer of any type is its distance from the chunk's least, in as few bytes as the chunk needs.
//! That makes a decimal a quarter of Arrow's size, which is why this is not Arrow's own IPC format.
//! Any other column is the buffers of its Arrow array, which are read where they lie.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, UInt32Array, make_array};
use arrow_buffer::{BooleanBuffer, Buffer, NullBuffer, ScalarBuffer};
use arrow_data::ArrayData;
use arrow_schema::DataType as Arrow;
use fuselane_types::arrow::arrow_type;
use fuselane_types::{DataType, Error, Forms, Result};

use super::integers::{self, longs, range};
use crate::wire::{In, Out, Wire, damaged};

pub const ALIGNMENT: usize = 16;

/// A column that is about to be cut into chunks.
pub struct Source<'a> {
    pub array: &'a dyn Array,
    /// With the least and the greatest.
    pub longs: Option<(ScalarBuffer<i64>, (i64, i64))>,
}

impl<'a> Source<'a> {
    pub fn new(array: &'a dyn Array) -> Self {
        Self { array, longs: longs(array).map(|values| (values.clone(), range(&values))) }
    }
}

pub fn align(out: &mut Out) {
    out.bytes.resize(out.bytes.len().next_multiple_of(ALIGNMENT), 0);
}

fn put_buffer(bytes: &[u8], out: &mut Out) {
    bytes.len().put(out);
    align(out);
    out.bytes.extend_from_slice(bytes);
}

fn put_narrow<const WIDTH: usize>(values: &[i64], base: i64, rows: &[u32], out: &mut Out) {
    let start = out.bytes.len();
    out.bytes.resize(start + WIDTH * rows.len(), 0);
    for (place, row) in out.bytes[start..].as_chunks_mut::<WIDTH>().0.iter_mut().zip(rows) {
        place.copy_from_slice(&values[*row as usize].wrapping_sub(base).to_le_bytes()[..WIDTH]);
    }
}

fn widened<const WIDTH: usize>(bytes: &[u8], base: i64) -> Vec<i64> {
    let value = |narrow: &[u8; WIDTH]| {
        let mut all = [0; 8];
        all[..WIDTH].copy_from_slice(narrow);
        base.wrapping_add(i64::from_le_bytes(all))
    };
    bytes.as_chunks().0.iter().map(value).collect()
}

/// The chunk of these rows.
pub fn write(columns: &[Source], rows: &UInt32Array) -> Result<Vec<u8>> {
    let (mut out, positions) = (Out::default(), &rows.values()[..]);
    positions.len().put(&mut out);
    for Source { array, longs } in columns {
        let nulls = array.nulls().filter(|nulls| nulls.null_count() > 0);
        (nulls.is_some(), longs.is_some()).put(&mut out);
        if let Some(nulls) = nulls {
            let is_valid = |at: usize| nulls.is_valid(positions[at] as usize);
            put_buffer(BooleanBuffer::collect_bool(positions.len(), is_valid).values(), &mut out);
        }
        let Some((values, (min, max))) = longs else {
            let taken = arrow_select::take::take(*array, rows, None).map_err(Error::internal)?;
            let data = taken.into_data();
            (data.offset(), data.buffers().len()).put(&mut out);
            data.buffers().iter().for_each(|buffer| put_buffer(buffer, &mut out));
            continue;
        };
        let bits = u64::BITS - max.abs_diff(*min).leading_zeros();
        let width = bits.div_ceil(8).next_power_of_two() as u8;
        (*min, width).put(&mut out);
        match width {
            1 => put_narrow::<1>(values, *min, positions, &mut out),
            2 => put_narrow::<2>(values, *min, positions, &mut out),
            4 => put_narrow::<4>(values, *min, positions, &mut out),
            _ => put_narrow::<8>(values, *min, positions, &mut out),
        }
    }
    align(&mut out);
    Ok(out.bytes)
}

enum Values<'a> {
    Narrow { base: i64, width: u8, bytes: &'a [u8] },
    Buffers { offset: usize, buffers: Vec<Buffer> },
}

/// A chunk whose columns have been found, and not yet decoded.
pub struct Chunk<'a> {
    pub rows: usize,
    columns: Vec<(Option<Buffer>, Values<'a>)>,
}

impl<'a> Chunk<'a> {
    pub fn open(chunk: &'a Buffer, columns: usize) -> Result<Self> {
        let from = &mut In::new(chunk);
        let buffer = |from: &mut In| {
            let (len, at) = (from.take()?, chunk.len() - from.rest.len());
            let start = at.next_multiple_of(ALIGNMENT);
            from.bytes(start - at + len).map(|_| chunk.slice_with_length(start, len))
        };
        let rows: usize = from.take()?;
        let column = |_| {
            let (has_nulls, is_narrow): (bool, bool) = from.take()?;
            let nulls = has_nulls.then(|| buffer(from)).transpose()?;
            if is_narrow {
                let (base, width) = from.take()?;
                let bytes = from.bytes(rows * usize::from(width))?;
                return Ok((nulls, Values::Narrow { base, width, bytes }));
            }
            let (offset, count): (_, usize) = from.take()?;
            let buffers = (0..count).map(|_| buffer(from)).collect::<Result<_>>()?;
            Ok((nulls, Values::Buffers { offset, buffers }))
        };
        Ok(Self { rows, columns: (0..columns).map(column).collect::<Result<_>>()? })
    }

    pub fn array(&self, column: usize, data_type: DataType, forms: Forms) -> Result<ArrayRef> {
        let (nulls, values) = self.columns.get(column).ok_or_else(damaged)?;
        let nulls = nulls.clone().map(|bits| BooleanBuffer::new(bits, 0, self.rows).into());
        match *values {
            Values::Narrow { base, width, bytes } => {
                let values = match width {
                    1 => widened::<1>(bytes, base),
                    2 => widened::<2>(bytes, base),
                    4 => widened::<4>(bytes, base),
                    _ => widened::<8>(bytes, base),
                };
                integer_array(values, nulls, data_type, forms)
            }
            Values::Buffers { offset, ref buffers } => {
                let data = ArrayData::builder(arrow_type(data_type)).len(self.rows).offset(offset);
                let data = data.nulls(nulls).buffers(buffers.clone()).align_buffers(true).build();
                data.map(make_array).map_err(Error::internal)
            }
        }
    }
}

fn integer_array(
    values: Vec<i64>,
    nulls: Option<NullBuffer>,
    data_type: DataType,
    forms: Forms,
) -> Result<ArrayRef> {
    if let DataType::Enum(labels) = data_type {
        let codes: Arc<dyn Array> = integers::array(values, nulls, Arrow::Int32)?;
        return labels.array(codes.as_primitive().clone());
    }
    let arrow = match arrow_type(data_type) {
        Arrow::Decimal128(precision @ ..=18, scale) if forms >= Forms::Compact => {
            Arrow::Decimal64(precision, scale)
        }
        usual => usual,
    };
    integers::array(values, nulls, arrow)
}
