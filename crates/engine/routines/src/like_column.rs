//! LIKE and ILIKE for many rows of a stored column at once. Cheap tests rule most rows out, with no branch
//! for each, and only the rest meet the pattern itself.

use std::ops::Range;
use std::sync::Arc;

use fuselane_lores::RowTest;
use fuselane_simd::{Fingerprint, Kernel, Simd, dispatch, prefetch_at, vectorized};
use fuselane_store::{Codes, ColumnData, StoredColumn, Strings};
use fuselane_types::{Arena, Result, TextForm};

use crate::like::Like;

/// A word has a bit for each row of a slice.
const SLICE_ROWS: usize = 64;
/// With more marks than this in a slice, testing each row costs less than placing each mark.
const MAX_MARKS: usize = 48;
const PREFETCH_BYTES: usize = 4096;
/// Longer runs of text are not worth a copy in lower case.
const MAX_FOLDED_BYTES: usize = 1 << 20;
/// Lets a search read whole vectors up to the end of the copy.
const PADDING: usize = 256;

pub struct ColumnLike {
    like: Like,
    /// Has strings.
    column: Arc<StoredColumn>,
    ignores_case: bool,
}

impl ColumnLike {
    /// `None` unless the form matches a constant, and the column has strings.
    pub fn new(form: TextForm, pattern: &[u8], column: Arc<StoredColumn>) -> Option<Self> {
        let (like, ignores_case) =
            (Like::new(form, pattern)?, form == TextForm::Like { ignores_case: true });
        matches!(column.data(), ColumnData::Strings(_)).then_some(Self {
            like,
            column,
            ignores_case,
        })
    }

    fn matches(&self, text: &[u8], arena: &Arena) -> Result<bool> {
        match self.ignores_case {
            true => self.like.pattern.matches_folded(text, arena),
            false => self.like.pattern.matches(text, arena),
        }
    }
}

impl RowTest for ColumnLike {
    fn name(&self) -> &str {
        if self.ignores_case { "ilike" } else { "like" }
    }

    fn test(&self, rows: Range<usize>, flags: &mut [u8], arena: &Arena) -> Result<()> {
        self.column.fetch(rows.clone())?;
        let ColumnData::Strings(strings) = self.column.data() else { return Ok(()) };
        let mut start = rows.start;
        while start < rows.end {
            let end = strings.run_end(start..rows.end);
            self.test_run(
                strings,
                start..end,
                &mut flags[start - rows.start..end - rows.start],
                arena,
            )?;
            start = end;
        }
        Ok(())
    }
}

impl ColumnLike {
    /// For rows whose strings lie one after the other.
    fn test_run(
        &self,
        strings: Strings<'_>,
        rows: Range<usize>,
        flags: &mut [u8],
        arena: &Arena,
    ) -> Result<()> {
        let (like, last) = (&self.like, rows.end - 1);
        let start = strings.offsets.get(rows.start) as usize;
        let end = strings.offsets.get(last) as usize + strings.get(last).len();
        let most = if self.ignores_case { MAX_FOLDED_BYTES } else { u32::MAX as usize };
        if end - start > most || rows.len() == 1 {
            for (row, flag) in rows.zip(flags) {
                *flag = self.matches(strings.get(row), arena)?.into();
            }
            return Ok(());
        }
        let length = [(end - start) as u32];
        let offsets: Vec<u32> = match strings.offsets {
            Codes::U32(all) => {
                all[rows.clone()].iter().map(|at| at - start as u32).chain(length).collect()
            }
            all => rows
                .clone()
                .map(|row| (all.get(row) as usize - start) as u32)
                .chain(length)
                .collect(),
        };
        let (bytes, offsets) = (&strings.bytes[start..], &offsets[..]);
        if !self.ignores_case {
            return dispatch(like.level, Rows { like, bytes, offsets, flags, arena });
        }
        let mut folded = Vec::with_capacity(end - start + PADDING);
        vectorized(
            #[inline(always)]
            || folded.extend(bytes[..end - start].iter().map(u8::to_ascii_lowercase)),
        );
        folded.resize(end - start + PADDING, 0);
        dispatch(like.level, Rows { like, bytes: &folded, offsets, flags, arena })?;
        if !folded.is_ascii() {
            let texts = rows.map(|row| strings.get(row)).zip(flags);
            for (text, flag) in texts.filter(|(text, _)| !text.is_ascii()) {
                *flag = self.matches(text, arena)?.into();
            }
        }
        Ok(())
    }
}

struct Rows<'a> {
    like: &'a Like,
    bytes: &'a [u8],
    /// One more than there are flags.
    offsets: &'a [u32],
    flags: &'a mut [u8],
    arena: &'a Arena,
}

impl Kernel for Rows<'_> {
    type Output = Result<()>;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> Result<()> {
        let Rows { like, bytes, offsets, flags, arena } = self;
        flags.fill(0);
        let mut fingerprints = like.fingerprints.clone();
        for (first, flags) in (0..).step_by(SLICE_ROWS).zip(flags.chunks_mut(SLICE_ROWS)) {
            let slice = Slice { bytes, bounds: &offsets[first..=first + flags.len()] };
            let mut left = slice.anchored(like);
            if let [one, other] = fingerprints[..]
                && first == 0
                && slice.marked(simd, other).count_ones() < slice.marked(simd, one).count_ones()
            {
                // The rarer literal is the one to search the whole text for.
                fingerprints.swap(0, 1);
            }
            for fingerprint in &fingerprints {
                if left.count_ones() as usize > SLICE_ROWS / 2 {
                    let marked = slice.marked(simd, *fingerprint);
                    left &= marked;
                    if marked != u64::MAX {
                        continue;
                    }
                }
                for row in rows_of(left) {
                    left &=
                        !(u64::from(!fingerprint.may_occur(simd, bytes, slice.span(row))) << row);
                }
            }
            for row in rows_of(left) {
                flags[row] = like.pattern.matches(&bytes[slice.span(row)], arena)?.into();
            }
        }
        Ok(())
    }
}

#[inline(always)]
fn rows_of(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let row = (bits != 0).then(|| bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        row
    })
}

struct Slice<'a> {
    bytes: &'a [u8],
    bounds: &'a [u32],
}

impl Slice<'_> {
    #[inline(always)]
    fn span(&self, row: usize) -> Range<usize> {
        self.bounds[row] as usize..self.bounds[row + 1] as usize
    }

    /// The rows whose first and last bytes may be the pattern's.
    #[inline(always)]
    fn anchored(&self, like: &Like) -> u64 {
        let rows = self.bounds.len() - 1;
        let mut left = u64::MAX >> (SLICE_ROWS - rows);
        for (anchor, bounds, back) in
            [(&like.prefix, &self.bounds[..rows], 0), (&like.suffix, &self.bounds[1..], 8)]
        {
            let Some(anchor) = anchor else { continue };
            left &= bounds.iter().rev().fold(0, |bits, bound| {
                let at = (*bound as usize).wrapping_sub(back);
                prefetch_at(self.bytes.as_ptr().addr() + *bound as usize + PREFETCH_BYTES);
                let word = self.bytes.get(at..).and_then(<[u8]>::first_chunk);
                bits << 1
                    | u64::from(word.is_none_or(|word| anchor.matches(u64::from_le_bytes(*word))))
            });
        }
        left
    }

    /// The rows in which a literal may start, or all if there are too many places to look at.
    #[inline(always)]
    fn marked<S: Simd>(&self, simd: S, fingerprint: Fingerprint) -> u64 {
        let (mut found, ends) = ([(0, 0); MAX_MARKS], &self.bounds[1..]);
        let part = self.bounds[0] as usize..ends[ends.len() - 1] as usize;
        let (Some(count), Some(ends)) = (
            fingerprint.search(simd, self.bytes, part, &mut found),
            ends.first_chunk::<SLICE_ROWS>(),
        ) else {
            return u64::MAX;
        };
        if found[..count].iter().map(|(_, marks)| marks.count_ones() as usize).sum::<usize>()
            > MAX_MARKS
        {
            return u64::MAX;
        }
        let mut rows = 0;
        for (start, marks) in &found[..count] {
            for mark in rows_of(*marks) {
                let position = u32::try_from(start + mark).unwrap_or(u32::MAX);
                // The rows that end by then come first, and the mark is in the next.
                let ended = simd.within_u32(ends, 0, position);
                rows |= ended.wrapping_add(1);
            }
        }
        rows
    }
}
