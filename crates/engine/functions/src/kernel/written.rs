//! The loop of a function that appends its results to a buffer.

use std::ops::Range;

use fuselane_types::column::Results;
use fuselane_types::{Arena, Result};

use super::{Call, Outcome};

/// The buffer goes to the arena after so many rows or bytes, and so stays in the first cache.
const ROWS_AT_ONCE: usize = 256;
const BYTES_AT_ONCE: usize = 8 << 10;

pub(crate) trait Buffer: AsRef<[u8]> {
    fn with_room(bytes: usize) -> Self;
    fn empty(&mut self);
}

impl Buffer for String {
    fn with_room(bytes: usize) -> Self {
        Self::with_capacity(bytes)
    }

    fn empty(&mut self) {
        self.clear();
    }
}

impl Buffer for Vec<u8> {
    fn with_room(bytes: usize) -> Self {
        Self::with_capacity(bytes)
    }

    fn empty(&mut self) {
        self.clear();
    }
}

/// Bytes that grow. Unlike a vector's, its spare room has been written, so short pieces need no call.
#[derive(Default)]
pub(crate) struct Out {
    room: Vec<u8>,
    len: usize,
}

impl Out {
    /// Appends so many bytes of any value, for the caller to write.
    #[inline(always)]
    pub fn reserve(&mut self, count: usize) -> &mut [u8] {
        let start = self.len;
        self.len += count;
        if self.len > self.room.len() {
            self.grow();
        }
        &mut self.room[start..self.len]
    }

    #[cold]
    fn grow(&mut self) {
        self.room.resize(self.len + (self.len / 2).clamp(64, BYTES_AT_ONCE), 0);
    }

    #[inline(always)]
    pub fn take_back(&mut self, count: usize) {
        self.len -= count;
    }

    #[inline(always)]
    pub fn push(&mut self, bytes: &[u8]) -> &mut [u8] {
        let room = self.reserve(bytes.len());
        fuselane_simd::copy_short(room, bytes);
        room
    }

    #[inline(always)]
    pub fn push_changed(&mut self, bytes: &[u8], change: impl Fn(u8) -> u8) -> &mut [u8] {
        let room = self.reserve(bytes.len());
        fuselane_simd::copy_changed(room, bytes, change);
        room
    }

    /// As `push`, for a result that can be much longer than the arguments.
    #[inline(always)]
    pub fn push_within(&mut self, bytes: &[u8], arena: &Arena) -> Result<()> {
        if self.len + bytes.len() > 2 * BYTES_AT_ONCE {
            arena.check_cancelled()?;
            arena.make_room(self.len + bytes.len())?;
        }
        self.push(bytes);
        Ok(())
    }

    #[inline(always)]
    pub fn push_char(&mut self, character: char) {
        character.encode_utf8(self.reserve(character.len_utf8()));
    }
}

impl AsRef<[u8]> for Out {
    #[inline(always)]
    fn as_ref(&self) -> &[u8] {
        &self.room[..self.len]
    }
}

impl Buffer for Out {
    fn with_room(bytes: usize) -> Self {
        Self { room: vec![0; bytes], len: 0 }
    }

    fn empty(&mut self) {
        self.len = 0;
    }
}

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
