//! A flat column of one row group: builds arrays of only those rows that are wanted.
//! The library would build every row of every column first.

use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use arrow_array::types::*;
use arrow_array::{
    ArrayRef, ArrowPrimitiveType, BooleanArray, DictionaryArray, ListViewArray, PrimitiveArray,
    UInt8Array, UInt32Array,
};
use arrow_buffer::{BooleanBuffer, Buffer, NullBuffer, OffsetBuffer};
use arrow_schema::DataType as Arrow;
use fuselane_simd::{Level, copy_with_excess, mask_of, vectorized};
use fuselane_types::arrow::arrow_type;
use fuselane_types::arrow::text_array;
use fuselane_types::{DataType, Forms, Result};

use super::outline::Outline;
use super::page::{NULL, Page, Pages, SHORT, Storage};
use super::pool::signed;
use crate::guard::damaged;
use crate::table::MAX_ENTRIES;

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

    pub fn extent(&self) -> Range<u32> {
        match self {
            Self::All(rows) => rows.clone(),
            Self::Picked(rows) => rows[0]..rows[rows.len() - 1] + 1,
        }
    }

    pub fn within(&self, range: &Range<u32>) -> Self {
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
        self.load_pages(rows.extent())?;
        self.loaded.iter_mut().try_for_each(|page| page.unpack(rows))
    }

    fn forget_before(&mut self, row: u32) {
        while let Some(page) = self.loaded.pop_front_if(|page| page.rows.end <= row) {
            self.pages.spare_codes = page.codes.unwrap_or_default();
        }
    }

    /// For a leaf in a list, whose own rows are elements. Reads on until it has all those of `lists`.
    pub fn outline(&mut self, lists: &Rows<'_>) -> Result<&Outline> {
        let lists = lists.extent();
        while self.pages.outline.as_ref().is_some_and(|known| known.end_row() <= lists.end)
            && self.pages.has_more()?
            && let Some(known) = &mut self.pages.outline
        {
            let first = known.start(lists.start);
            known.forget_before(lists.start);
            self.forget_before(first);
            // Only its levels tell how many lists a page has, so none is skipped.
            self.loaded.push_back(self.pages.next(0)?);
        }
        let known = self.pages.outline.as_ref().filter(|known| known.end_row() >= lists.end);
        known.ok_or_else(|| damaged("a column has fewer rows than its row group"))
    }

    fn load_pages(&mut self, extent: Range<u32>) -> Result<()> {
        self.forget_before(extent.start);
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
            if rows.within(&page.rows).len() == 0 {
                continue;
            }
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

    /// The pages that hold `rows`.
    pub fn pages_of(&mut self, rows: &Rows<'_>) -> Result<impl Iterator<Item = &Page>> {
        self.load(rows)?;
        Ok(self.loaded.iter())
    }

    /// The rows of the page that holds `row`, if it has plain texts.
    pub fn text_page_at(&mut self, row: u32) -> Result<Option<Range<u32>>> {
        if self.pages.storage != Storage::Text {
            return Ok(None);
        }
        self.load_pages(row..row + 1)?;
        Ok(self.loaded.front().filter(|page| !page.has_dictionary).map(|page| page.rows.clone()))
    }

    pub fn data_type(&self) -> DataType {
        self.pages.data_type
    }

    /// The bytes of each number in its pages' pools.
    pub fn width(&self) -> usize {
        self.pages.storage.width()
    }

    pub fn array(&mut self, rows: &Rows<'_>, forms: Forms) -> Result<ArrayRef> {
        self.load(rows)?;
        if let Storage::Marks(_) = self.pages.storage {
            let marks = BooleanBuffer::new_set(rows.len());
            return Ok(Arc::new(BooleanArray::new(marks, self.nulls(rows))));
        }
        let compact = (forms >= Forms::Compact).then(|| self.compact_array(rows, forms)).flatten();
        if let Some(array) =
            compact.or_else(|| (forms == Forms::Spans).then(|| self.spans(rows))?)
        {
            return Ok(array);
        }
        let narrow = i32::from_le_bytes;
        Ok(match (self.pages.data_type, self.pages.storage.width()) {
            _ if self.pages.storage == Storage::Text => return self.texts(rows),
            (DataType::TinyInt, _) => self.primitives::<Int8Type, 4>(rows, |it| narrow(it) as i8),
            (DataType::SmallInt, _) => {
                self.primitives::<Int16Type, 4>(rows, |it| narrow(it) as i16)
            }
            (DataType::UTinyInt, _) => self.primitives::<UInt8Type, 4>(rows, |it| narrow(it) as u8),
            (DataType::USmallInt, _) => {
                self.primitives::<UInt16Type, 4>(rows, |it| narrow(it) as u16)
            }
            (DataType::TimestampNs, _) => {
                self.primitives::<TimestampNanosecondType, 8>(rows, i64::from_le_bytes)
            }
            (DataType::Integer, _) => self.primitives::<Int32Type, 4>(rows, i32::from_le_bytes),
            (DataType::Date, _) => self.primitives::<Date32Type, 4>(rows, i32::from_le_bytes),
            (DataType::Time, _) => {
                self.primitives::<Time64MicrosecondType, 8>(rows, i64::from_le_bytes)
            }
            (DataType::BigInt, _) => self.primitives::<Int64Type, 8>(rows, i64::from_le_bytes),
            (DataType::Real, _) => self.primitives::<Float32Type, 4>(rows, f32::from_le_bytes),
            (DataType::Double, _) => self.primitives::<Float64Type, 8>(rows, f64::from_le_bytes),
            (DataType::Decimal { .. }, 4) => self.primitives::<Decimal128Type, 4>(rows, signed),
            (DataType::Decimal { .. }, 8) => self.primitives::<Decimal128Type, 8>(rows, signed),
            (DataType::Decimal { .. }, _) => self.primitives::<Decimal128Type, 16>(rows, signed),
            _ => self.primitives::<TimestampMicrosecondType, 8>(rows, i64::from_le_bytes),
        })
    }

    fn compact_array(&self, rows: &Rows<'_>, forms: Forms) -> Option<ArrayRef> {
        let DataType::Decimal { precision: precision @ ..=18, scale } = self.pages.data_type else {
            return self.coded_texts(rows, forms);
        };
        let values = match self.pages.storage.width() {
            4 => self.numbers(rows, |bytes| i32::from_le_bytes(bytes).into()),
            8 => self.numbers(rows, i64::from_le_bytes),
            _ => self.numbers(rows, |bytes| i128::from_le_bytes(bytes) as i64),
        };
        let array = PrimitiveArray::<Decimal64Type>::new(values.into(), self.nulls(rows));
        Some(Arc::new(array.with_data_type(Arrow::Decimal64(precision, scale as i8))))
    }

    fn coded_texts(&self, rows: &Rows<'_>, forms: Forms) -> Option<ArrayRef> {
        let pool =
            self.pages.dictionary.as_ref().filter(|_| self.pages.data_type == DataType::Text)?;
        // A load copies a dictionary once, and a scan looks at it for each batch.
        let most = if forms == Forms::Spans { MAX_ENTRIES } else { usize::MAX };
        let is_short = (1..=most).contains(&pool.len);
        if !is_short || !self.loaded.iter().all(|page| Rc::ptr_eq(&page.pool, pool)) {
            return None;
        }
        let (entries, last) = (pool.texts()?.clone(), pool.len as u32 - 1);
        let codes = vectorized(
            #[inline(always)]
            || self.each(rows, |_| (), |_, _, place| (place as u32).min(last)),
        );
        let codes = UInt32Array::new(codes.into(), self.nulls(rows));
        // SAFETY: no code is above the last entry's.
        Some(Arc::new(unsafe { DictionaryArray::new_unchecked(codes, entries) }))
    }

    /// The texts where they lie, if that is in one pool, and checking all of it is worth while.
    fn spans(&self, rows: &Rows<'_>) -> Option<ArrayRef> {
        let (pool, end) = (&self.loaded.front()?.pool, rows.extent().end);
        let mut pages = self.loaded.iter().take_while(|page| page.rows.start < end);
        let is_dense = rows.len() * 8 >= rows.extent().len() && rows.len() * 128 >= pool.len;
        let is_whole =
            self.pages.storage == Storage::Text && pages.all(|page| Rc::ptr_eq(&page.pool, pool));
        (is_whole && is_dense && pool.is_utf8()).then_some(())?;
        let spans = self.each(
            rows,
            |_| (),
            |_, _, place| pool.spans.get(place).copied().unwrap_or_default(),
        );
        let [starts, lengths] = [0, 1]
            .map(|half| Vec::from_iter(spans.iter().map(|it| [it.0, it.1][half] as i32)).into());
        let bytes = Arc::new(UInt8Array::new(Buffer::from(pool.bytes.clone()).into(), None));
        let item = Arc::new(arrow_schema::Field::new_list_field(Arrow::UInt8, false));
        let nulls = self.nulls(rows);
        // SAFETY: each row has a span, and the pool has found all its spans within its bytes.
        Some(Arc::new(unsafe { ListViewArray::new_unchecked(item, starts, lengths, bytes, nulls) }))
    }

    fn nulls(&self, rows: &Rows<'_>) -> Option<NullBuffer> {
        if !self.loaded.iter().any(|page| page.has_nulls) {
            return None;
        }
        let places = self.each(rows, |_| (), |_, _, place| place as u32);
        let valid = mask_of(Level::usual(), &places, |place| place != NULL);
        let valid = NullBuffer::new(BooleanBuffer::new(valid.into(), 0, rows.len()));
        (valid.null_count() > 0).then_some(valid)
    }

    fn primitives<T: ArrowPrimitiveType, const WIDTH: usize>(
        &self,
        rows: &Rows<'_>,
        convert: impl Fn([u8; WIDTH]) -> T::Native,
    ) -> ArrayRef {
        let array = PrimitiveArray::<T>::new(self.numbers(rows, convert).into(), self.nulls(rows));
        Arc::new(array.with_data_type(arrow_type(self.pages.data_type)))
    }

    fn numbers<T, const WIDTH: usize>(
        &self,
        rows: &Rows<'_>,
        convert: impl Fn([u8; WIDTH]) -> T,
    ) -> Vec<T> {
        let mut values = Vec::with_capacity(rows.len());
        for page in &self.loaded {
            if rows.within(&page.rows).len() == 0 {
                continue;
            }
            let (pool, first) = (page.pool.numbers::<WIDTH>(), page.rows.start);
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
        values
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
        offsets.push(crate::arrow::normalise::offset(total)?);

        let mut bytes = vec![0; total + SHORT];
        let mut rest = &mut bytes[..];
        self.each(
            rows,
            |page| (&page.pool.spans[..], &page.pool.bytes[..]),
            #[inline(always)]
            move |&(spans, pool), _, place| {
                let (start, len) = span(spans, place);
                let len = len as usize;
                copy_with_excess::<SHORT>(rest, &pool[start as usize..], len);
                rest = &mut std::mem::take(&mut rest)[len..];
            },
        );
        bytes.truncate(total);
        let (offsets, nulls) = (OffsetBuffer::new(offsets.into()), self.nulls(rows));
        Ok(Arc::new(text_array(offsets, bytes.into(), nulls).map_err(damaged)?))
    }
}
