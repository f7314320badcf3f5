//! A flat column of one row group: tests its rows against bounds, and builds arrays of only those
//! that are wanted. The library would build every row of every column first.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::types::*;
use arrow_array::{ArrayRef, ArrowPrimitiveType, PrimitiveArray, StringArray};
use arrow_buffer::{NullBuffer, NullBufferBuilder, OffsetBuffer};
use fuselane_types::arrow::arrow_type;
use fuselane_types::{DataType, Error, Result};

use super::page::{NULL, Page, Pages, SHORT, signed};
use crate::guard::damaged;

/// Rows of a row group, in ascending order, and at least one.
#[derive(Clone)]
pub enum Rows<'a> {
    All(Range<u32>),
    Picked(&'a [u32]),
}

impl Rows<'_> {
    pub fn len(&self) -> usize {
        match self {
            Self::All(rows) => rows.len(),
            Self::Picked(rows) => rows.len(),
        }
    }

    fn extent(&self) -> Range<u32> {
        match self {
            Self::All(rows) => rows.clone(),
            Self::Picked(rows) => rows[0]..rows[rows.len() - 1] + 1,
        }
    }

    fn within(&self, range: &Range<u32>) -> Self {
        match self {
            Self::All(rows) => Self::All(
                rows.start.clamp(range.start, range.end)..rows.end.clamp(range.start, range.end),
            ),
            Self::Picked(rows) => {
                let before = |end: u32| rows.partition_point(|&row| row < end);
                Self::Picked(&rows[before(range.start)..before(range.end)])
            }
        }
    }
}

pub struct FlatColumn {
    pages: Pages,
    loaded: VecDeque<Page>,
}

impl FlatColumn {
    pub fn new(pages: Pages) -> Self {
        Self { pages, loaded: VecDeque::new() }
    }

    /// Makes `rows` available, and forgets the rows before them.
    fn load(&mut self, rows: &Rows<'_>) -> Result<()> {
        let extent = rows.extent();
        while self.loaded.pop_front_if(|page| page.rows.end <= extent.start).is_some() {}
        while self.loaded.back().is_none_or(|page| page.rows.end < extent.end) {
            self.loaded.push_back(self.pages.next(extent.start)?);
        }
        Ok(())
    }

    /// `map` of each row and its place in its page's pool, which `prepare` is given first.
    #[inline(always)]
    fn each<'a, P, T>(
        &'a self,
        rows: &Rows<'_>,
        prepare: impl Fn(&'a Page) -> P,
        mut map: impl FnMut(&P, u32, usize) -> T,
    ) -> Vec<T> {
        let mut out = Vec::with_capacity(rows.len() + 1);
        for page in &self.loaded {
            let (pool, first) = (prepare(page), page.rows.start);
            let local = |row: u32| (row - first) as usize;
            match (rows.within(&page.rows), &page.codes) {
                (Rows::All(rows), None) => out.extend(rows.map(|row| map(&pool, row, local(row)))),
                (Rows::All(rows), Some(codes)) => {
                    let codes = &codes[local(rows.start)..local(rows.end)];
                    out.extend(rows.zip(codes).map(|(row, &code)| map(&pool, row, code as usize)));
                }
                (Rows::Picked(rows), None) => {
                    out.extend(rows.iter().map(|&row| map(&pool, row, local(row))))
                }
                (Rows::Picked(rows), Some(codes)) => {
                    out.extend(rows.iter().map(|&row| map(&pool, row, codes[local(row)] as usize)));
                }
            }
        }
        out
    }

    /// Those of `rows` whose integer lies from `min` to `max`.
    pub fn select(&mut self, rows: &Rows<'_>, min: i128, max: i128) -> Result<Vec<u32>> {
        self.load(rows)?;
        let narrow = |end: i128| end.clamp(i64::MIN.into(), i64::MAX.into()) as i64;
        // Clamping can only keep a row too many, which the query then drops itself.
        let (low, high) = (narrow(min), narrow(max));
        let fits = |value: i64| (low <= value) & (value <= high);
        Ok(match self.pages.storage.width() {
            4 => self.keep_numbers(rows, |bytes| fits(i32::from_le_bytes(bytes).into())),
            8 => self.keep_numbers(rows, |bytes| fits(i64::from_le_bytes(bytes))),
            _ => self.keep_numbers(rows, |bytes| (min..=max).contains(&i128::from_le_bytes(bytes))),
        })
    }

    /// Those of `rows` whose text lies from `min` to `max`.
    pub fn select_text(&mut self, rows: &Rows<'_>, min: &[u8], max: &[u8]) -> Result<Vec<u32>> {
        self.load(rows)?;
        Ok(self.keep(rows, |page| {
            let pool = &*page.pool;
            move |place| {
                pool.spans.get(place).is_some_and(|&(start, len)| {
                    (min..=max).contains(&&pool.bytes[start as usize..][..len as usize])
                })
            }
        }))
    }

    fn keep_numbers<const WIDTH: usize>(
        &self,
        rows: &Rows<'_>,
        test: impl Fn([u8; WIDTH]) -> bool + Copy,
    ) -> Vec<u32> {
        self.keep(rows, |page| {
            let pool = numbers::<WIDTH>(page);
            move |place| pool.get(place).is_some_and(|&bytes| test(bytes))
        })
    }

    /// The rows whose place in their page's pool passes the test that `prepare` makes for the page.
    fn keep<'a, Test: Fn(usize) -> bool>(
        &'a self,
        rows: &Rows<'_>,
        prepare: impl Fn(&'a Page) -> Test,
    ) -> Vec<u32> {
        let (mut kept, mut count) = (vec![0; rows.len()], 0);
        for page in &self.loaded {
            let (test, rows, out) = (prepare(page), rows.within(&page.rows), &mut kept[count..]);
            count += match &page.codes {
                // Each entry of a small dictionary is tested once.
                Some(codes) if page.pool.len < rows.len() => {
                    let passes: Vec<bool> = (0..page.pool.len).map(test).collect();
                    let passes = |code: u32| passes.get(code as usize) == Some(&true);
                    compact(&rows, page.rows.start, out, |local| passes(codes[local]))
                }
                Some(codes) => {
                    compact(&rows, page.rows.start, out, |local| test(codes[local] as usize))
                }
                None => compact(&rows, page.rows.start, out, test),
            };
        }
        kept.truncate(count);
        kept
    }

    pub fn array(&mut self, rows: &Rows<'_>) -> Result<ArrayRef> {
        self.load(rows)?;
        Ok(match (self.pages.data_type, self.pages.storage.width()) {
            (DataType::Text, _) => return self.texts(rows),
            (DataType::Integer, _) => self.primitives::<Int32Type, 4>(rows, i32::from_le_bytes),
            (DataType::Date, _) => self.primitives::<Date32Type, 4>(rows, i32::from_le_bytes),
            (DataType::BigInt, _) => self.primitives::<Int64Type, 8>(rows, i64::from_le_bytes),
            (DataType::Real, _) => self.primitives::<Float32Type, 4>(rows, f32::from_le_bytes),
            (DataType::Double, _) => self.primitives::<Float64Type, 8>(rows, f64::from_le_bytes),
            (DataType::Decimal { .. }, 4) => self.primitives::<Decimal128Type, 4>(rows, signed),
            (DataType::Decimal { .. }, 8) => self.primitives::<Decimal128Type, 8>(rows, signed),
            (DataType::Decimal { .. }, _) => self.primitives::<Decimal128Type, 16>(rows, signed),
            _ => self.primitives::<TimestampMicrosecondType, 8>(rows, i64::from_le_bytes),
        })
    }

    fn nulls(&self, rows: &Rows<'_>) -> Option<NullBuffer> {
        if !self.loaded.iter().any(|page| page.has_nulls) {
            return None;
        }
        let mut nulls = NullBufferBuilder::new(rows.len());
        nulls.append_slice(&self.each(rows, |_| (), |_, _, place| place != NULL as usize));
        nulls.finish()
    }

    fn primitives<T: ArrowPrimitiveType, const WIDTH: usize>(
        &self,
        rows: &Rows<'_>,
        convert: impl Fn([u8; WIDTH]) -> T::Native,
    ) -> ArrayRef {
        let mut values = Vec::with_capacity(rows.len());
        for page in &self.loaded {
            let (pool, first) = (numbers::<WIDTH>(page), page.rows.start);
            let local = |row: u32| (row - first) as usize;
            let entry = |code: u32| convert(*pool.get(code as usize).unwrap_or(&[0; WIDTH]));
            match (rows.within(&page.rows), &page.codes) {
                (Rows::All(rows), None) => {
                    let stretch = &pool[local(rows.start)..local(rows.end)];
                    values.extend(stretch.iter().map(|bytes| convert(*bytes)));
                }
                (Rows::All(rows), Some(codes)) => {
                    let codes = &codes[local(rows.start)..local(rows.end)];
                    values.extend(codes.iter().map(|code| entry(*code)));
                }
                (Rows::Picked(rows), None) => {
                    values.extend(rows.iter().map(|row| convert(pool[local(*row)])));
                }
                (Rows::Picked(rows), Some(codes)) => {
                    values.extend(rows.iter().map(|row| entry(codes[local(*row)])));
                }
            }
        }
        let array = PrimitiveArray::<T>::new(values.into(), self.nulls(rows));
        Arc::new(array.with_data_type(arrow_type(self.pages.data_type)))
    }

    fn texts(&self, rows: &Rows<'_>) -> Result<ArrayRef> {
        let span =
            |spans: &[(u32, u32)], place: usize| spans.get(place).copied().unwrap_or_default();
        let mut total = 0usize;
        let mut offsets = self.each(
            rows,
            |page| &page.pool.spans[..],
            |spans, _, place| {
                let start = total;
                total += span(spans, place).1 as usize;
                start as i32
            },
        );
        let too_long = |_| Error::unsupported("one batch of a column holds more than 2 GB");
        offsets.push(i32::try_from(total).map_err(too_long)?);

        let mut bytes = vec![0; total + SHORT];
        let mut rest = &mut bytes[..];
        self.each(
            rows,
            |page| (&page.pool.spans[..], &page.pool.bytes[..]),
            #[inline(always)]
            move |&(spans, pool), _, place| {
                let (start, len) = span(spans, place);
                let (text, len) = (&pool[start as usize..], len as usize);
                // A copy of a fixed size is one instruction, and the next text overwrites the excess.
                match (text.first_chunk::<SHORT>(), rest.first_chunk_mut()) {
                    (Some(short), Some(out)) if len <= SHORT => *out = *short,
                    _ => rest[..len].copy_from_slice(&text[..len]),
                }
                rest = &mut std::mem::take(&mut rest)[len..];
            },
        );
        bytes.truncate(total);
        let (offsets, nulls) = (OffsetBuffer::new(offsets.into()), self.nulls(rows));
        if !bytes.is_ascii() {
            return Ok(Arc::new(
                StringArray::try_new(offsets, bytes.into(), nulls).map_err(damaged)?,
            ));
        }
        // SAFETY: the offsets rise from 0 to the length of `bytes`, there is one more of them than
        // `nulls` has rows, and ASCII is UTF-8 wherever it is cut.
        Ok(Arc::new(unsafe { StringArray::new_unchecked(offsets, bytes.into(), nulls) }))
    }
}

/// Writes the rows that pass to the front of `out`, without a branch, and counts them. The test is
/// given a row's distance from `first`.
#[inline(always)]
fn compact(rows: &Rows<'_>, first: u32, out: &mut [u32], test: impl Fn(usize) -> bool) -> usize {
    let mut step = |count: usize, row: u32| {
        out[count] = row;
        count + usize::from(test((row - first) as usize))
    };
    match rows {
        Rows::All(rows) => rows.clone().fold(0, step),
        Rows::Picked(rows) => rows.iter().fold(0, |count, row| step(count, *row)),
    }
}

fn numbers<const WIDTH: usize>(page: &Page) -> &[[u8; WIDTH]] {
    page.pool.bytes.as_chunks().0
}
