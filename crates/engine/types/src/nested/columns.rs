//! Packs a struct or a list for each row of some columns, one column at a time.

use std::ops::Range;

use super::{HAS_NULLS, Packing, WORD, check_size};
use crate::column::{Column, Values, of_row};
use crate::{Arena, DataType, Result};

/// Rows are packed together up to this size, so that they stay in the cache from column to column.
const STRETCH_BYTES: usize = 16 << 10;

/// Some rows' values, side by side.
struct Stretch<'s> {
    bytes: &'s mut [u8],
    /// Where each starts, and then the end.
    starts: &'s [usize],
    first_row: usize,
}

impl Stretch<'_> {
    /// Each row, and its bytes.
    #[inline(always)]
    fn each(&mut self, mut fill: impl FnMut(usize, &mut [u8])) {
        let base = self.starts[0];
        for (row, ends) in (self.first_row..).zip(self.starts.windows(2)) {
            fill(row, &mut self.bytes[ends[0] - base..ends[1] - base]);
        }
    }

    #[inline(always)]
    fn slots<T: Copy, const WIDTH: usize>(
        &mut self,
        column: &Column,
        values: &[T],
        at: usize,
        bytes: impl Fn(T) -> [u8; WIDTH],
    ) {
        self.each(|row, out| {
            let slot = if column.is_null(row) { [0; WIDTH] } else { bytes(of_row(values, row)) };
            out[at..][..WIDTH].copy_from_slice(&slot);
        });
    }
}

/// Gives `out` a value of `result` for each of `rows`: a struct with a field from each column, or a
/// list with an element from each.
pub fn pack_columns<'a>(
    result: DataType,
    columns: &[Column],
    rows: Range<usize>,
    out: &mut [&'a [u8]],
    arena: &'a Arena,
) -> Result<()> {
    let (of, element) = (result.struct_type(), Packing::of(result.element().unwrap_or(result)));
    let slot = |at: usize| {
        of.map_or((WORD + at * element.width(), element), |of| {
            (of.slots()[at].at, of.slots()[at].packing)
        })
    };
    let (fixed, null_bytes) = (
        of.map_or(WORD + columns.len() * element.width(), |of| of.fixed_bytes()),
        columns.len().div_ceil(8),
    );
    let (mut starts, mut has_nulls) = (vec![0; rows.len() + 1], vec![false; rows.len()]);
    for column in columns {
        if let Values::Bytes(texts) = column.values {
            for (size, row) in starts[1..].iter_mut().zip(rows.clone()) {
                *size += if column.is_null(row) { 0 } else { of_row(texts, row).len() };
            }
        }
        if let (None, Some(nulls)) = (of, column.nulls) {
            has_nulls
                .iter_mut()
                .zip(rows.clone())
                .for_each(|(any, row)| *any |= of_row(nulls, row));
        }
    }
    for row in 0..rows.len() {
        let size = starts[row + 1] + fixed + usize::from(has_nulls[row]) * null_bytes;
        check_size(size)?;
        starts[row + 1] = starts[row] + size;
    }
    let (mut used, mut done) = (vec![0; rows.len()], 0);
    while done < rows.len() {
        let count =
            starts[done + 1..].partition_point(|end| end - starts[done] <= STRETCH_BYTES).max(1);
        let (starts, first_row) = (&starts[done..=done + count], rows.start + done);
        let bytes = arena.allocate(starts[count] - starts[0])?;
        let mut stretch = Stretch { bytes, starts, first_row };
        if of.is_none() {
            stretch.each(|row, out| {
                let header =
                    columns.len() as u32 | (u32::from(has_nulls[row - rows.start]) * HAS_NULLS);
                out[..WORD].copy_from_slice(&header.to_le_bytes());
            });
        }
        for (position, column) in columns.iter().enumerate() {
            let (at, packing) = slot(position);
            match (column.values, packing) {
                (Values::Int(all), Packing::I32 | Packing::U32) => {
                    stretch.slots(column, all, at, |it| (it as i32).to_le_bytes())
                }
                (Values::Int(all), Packing::I64) => {
                    stretch.slots(column, all, at, i64::to_le_bytes)
                }
                (Values::Float(all), Packing::F64) => {
                    stretch.slots(column, all, at, f64::to_le_bytes)
                }
                (Values::Bytes(all), Packing::Bytes) => stretch.each(|row, out| {
                    let text = if column.is_null(row) { &[] } else { of_row(all, row) };
                    let used = &mut used[row - rows.start];
                    fuselane_simd::copy_short(&mut out[fixed + *used..], text);
                    *used += text.len();
                    out[at..][..WORD].copy_from_slice(&(*used as u32).to_le_bytes());
                }),
                // A NULL that has no type of its own.
                (_, Packing::Bytes) => stretch.each(|row, out| {
                    out[at..][..WORD]
                        .copy_from_slice(&(used[row - rows.start] as u32).to_le_bytes());
                }),
                _ => stretch.each(|row, out| packing.write(column.get(row), out, at)),
            }
            // A list without NULLs has no such bits, and gets none set.
            if let Some(nulls) = column.nulls {
                stretch.each(|row, out| {
                    let first = if of.is_some() { 0 } else { out.len() - null_bytes };
                    out[first + position / 8] |= u8::from(of_row(nulls, row)) << (position % 8);
                });
            }
        }
        let bytes: &'a [u8] = bytes;
        for (out, ends) in out[first_row..].iter_mut().zip(starts.windows(2)) {
            *out = &bytes[ends[0] - starts[0]..ends[1] - starts[0]];
        }
        done += count;
    }
    Ok(())
}
