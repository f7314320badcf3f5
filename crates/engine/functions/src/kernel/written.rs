//! The loop of a function that appends its results to a buffer.

use std::ops::Range;

use fuselane_types::Result;
use fuselane_types::column::Results;

use super::{Call, Outcome};

/// The buffer goes to the arena after so many rows or bytes, and so stays in the first cache.
const ROWS_AT_ONCE: usize = 256;
const BYTES_AT_ONCE: usize = 8 << 10;

pub(crate) trait Buffer: AsRef<[u8]> {
    fn with_room(bytes: usize) -> Self;
    fn empty(&mut self);
}

macro_rules! buffers {
    ($($type:ty),*) => {$(
        impl Buffer for $type {
            fn with_room(bytes: usize) -> Self {
                Self::with_capacity(bytes)
            }

            fn empty(&mut self) {
                self.clear();
            }
        }
    )*};
}

buffers!(String, Vec<u8>);

/// What such a function gives.
pub(crate) trait Written {
    fn into_null(self) -> Result<bool>;
}

impl Written for () {
    #[inline(always)]
    fn into_null(self) -> Result<bool> {
        Ok(false)
    }
}

impl Written for bool {
    #[inline(always)]
    fn into_null(self) -> Result<bool> {
        Ok(!self)
    }
}

impl<T: Written> Written for Result<T> {
    #[inline(always)]
    fn into_null(self) -> Result<bool> {
        self?.into_null()
    }
}

#[inline(always)]
pub(crate) fn fill_written<'a, B: Buffer, T: Written>(
    call: &Call<'_, 'a>,
    rows: Range<usize>,
    results: &mut Results<'_, 'a>,
    write: impl Fn(&mut B, usize) -> Result<T>,
) -> Result<()> {
    let mut out = B::with_room(BYTES_AT_ONCE.min(64 * rows.len()));
    let (mut ends, mut count) = ([0; ROWS_AT_ONCE], 0);
    for row in rows.clone() {
        results.nulls[row] = write(&mut out, row)?.into_null()?;
        ends[count] = out.as_ref().len();
        count += 1;
        if count == ROWS_AT_ONCE || out.as_ref().len() >= BYTES_AT_ONCE || row + 1 == rows.end {
            keep(call, out.as_ref(), &ends[..count], results, row + 1 - count)?;
            out.empty();
            count = 0;
        }
    }
    Ok(())
}

fn keep<'a>(
    call: &Call<'_, 'a>,
    bytes: &[u8],
    ends: &[usize],
    results: &mut Results<'_, 'a>,
    first_row: usize,
) -> Result<()> {
    call.arena.check_cancelled()?;
    let (kept, mut start) = (call.arena.copy(bytes)?, 0);
    for (row, &end) in (first_row..).zip(ends) {
        kept[start..end].put(call, results, row)?;
        start = end;
    }
    Ok(())
}
