//! The memory in which generated code reads an array. Its blocks are filled as they are fetched.
//!
//! # Rules
//! - Each block counts its first rows that are *filled*: verified, with the layers applied.
//! - While the image is shared, only rows that are not filled are written, under their group's lock.
//! - Filled rows change only through `&mut`, which means that no view has the image.
//!
//! Strings lie one after the other, unless the array has layers. Then each has a start and an end of
//! its own, so that a new value can lie behind all the others.

use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicI64, AtomicU32, AtomicUsize};
use std::sync::{Arc, Mutex, Once};

use fuselane_resources::{Pages, lock};
use fuselane_tuning::sizes::{BOUNDED_BLOCK_ROWS, SEGMENT_ROWS};
use fuselane_types::{Error, Result};

use super::layer::Changes;
use super::segment::blocks;
use super::{Array, Form, Shelf, Values};
use crate::codes::{Frame, Integer, Width, with_codes};
use crate::memory::{capacity, padded_pages};
use crate::strings::{Strings, offset_width};

const LOCKS: usize = 32;
/// A group of blocks is filled under one lock. It is half a segment, and as long as a morsel.
const GROUPS_PER_SEGMENT: usize = 2;
/// Room for changes to a small array.
const SPARE_BYTES: usize = 4096;
/// Lookups stay on small pages until they have filled one part in so many, since clearing a huge
/// page for each column would take longer than all the rest of one.
const SPARSE_PARTS: usize = 16;

/// What all images of the process have filled, apart from what they map.
pub(super) static DECODED_BYTES: AtomicUsize = AtomicUsize::new(0);

pub(super) struct Image {
    /// Of the codes, or of the offsets of strings.
    frame: Frame,
    codes: Pages,
    text: Option<Text>,
    most_rows: usize,
    filled: Box<[AtomicU32]>,
    /// So many first rows are known to be filled.
    leading_rows: AtomicUsize,
    locks: [Mutex<()>; LOCKS],
    /// Keeps the mapped parts of the file from being written again.
    shelf: Arc<Shelf>,
    /// For each block of the shelf, whether it lies in the mapping as the file has it.
    is_mapped: Vec<bool>,
    /// No mapped row lies beyond these.
    pub mapped_rows: usize,
    decoded: AtomicUsize,
    /// The bytes of codes and of strings that a scan would fill.
    scanned_bytes: [usize; 2],
    huge_pages: Once,
}

struct Text {
    bytes: Pages,
    ends: Option<Pages>,
    /// The bytes that have been handed out, where strings have ends of their own.
    used: AtomicUsize,
}

impl Image {
    /// Has room for the array to grow by half, and for `text_bytes` of strings to grow too.
    pub fn new(array: &Array, text_bytes: usize) -> Result<Self> {
        let (most_rows, size) = (array.rows + array.rows / 2 + 64, BOUNDED_BLOCK_ROWS.get());
        let (least, roomy) = if array.layers.is_empty() { (5, 8) } else { (10, 12) };
        let [least, roomy] = [least, roomy].map(|quarters| text_bytes / 4 * quarters + SPARE_BYTES);
        let most_bytes = roomy.min(least.max(u32::MAX as usize));
        let frame =
            array.form.frame().unwrap_or(Frame { width: offset_width(most_bytes), base: 0 });
        // An array of zeros stays on small pages, of which only those with a change take room.
        let is_sparse = array.sealed.segments.iter().any(|segment| segment.body.is_none());
        let [filled, most] = [array.rows, most_rows + 1].map(|rows| rows * frame.width.bytes());
        let codes = || padded_pages(0, most);
        let text = || {
            let ends = (!array.layers.is_empty()).then(codes).transpose()?;
            Ok::<_, Error>(Text { bytes: padded_pages(0, most_bytes)?, ends, used: 0.into() })
        };
        let mut image = Self {
            frame,
            codes: codes()?,
            text: array.form.frame().is_none().then(text).transpose()?,
            most_rows,
            filled: (0..most_rows.div_ceil(size)).map(|_| AtomicU32::new(0)).collect(),
            leading_rows: AtomicUsize::new(0),
            locks: Default::default(),
            shelf: Arc::default(),
            is_mapped: Vec::new(),
            mapped_rows: 0,
            decoded: AtomicUsize::new(0),
            scanned_bytes: [if is_sparse { 0 } else { filled }, text_bytes],
            huge_pages: Once::new(),
        };
        if image.text.is_none() && array.resident.is_none() && !image.map(&array.sealed)? {
            (image.codes, image.is_mapped, image.mapped_rows) = (codes()?, Vec::new(), 0);
        }
        Ok(image)
    }

    fn expect_scan(&self) {
        self.huge_pages.call_once(|| {
            let [code_bytes, text_bytes] = self.scanned_bytes;
            self.codes.expect_filled(code_bytes);
            if let Some(Text { bytes, ends, .. }) = &self.text {
                bytes.expect_filled(text_bytes);
                ends.iter().for_each(|ends| ends.expect_filled(code_bytes));
            }
        });
    }

    /// Maps the segments that hold codes as memory does. False if the system refuses.
    fn map(&mut self, shelf: &Arc<Shelf>) -> Result<bool> {
        let (size, width) = (SEGMENT_ROWS.get(), self.frame.width.bytes());
        let extent = |index| Some((index, shelf.placed(index).mappable(self.frame)?));
        let all = (0..shelf.segments.len()).filter_map(extent);
        let all: Vec<_> =
            all.filter(|(_, it)| self.codes.can_map(it.offset(), it.length())).collect();
        if !all.is_empty() {
            // Later, the advice would reach the file's pages too.
            self.expect_scan();
        }
        for run in all.chunk_by(|a, b| a.0 + 1 == b.0 && a.1.is_followed_by(b.1)) {
            let rows = run[0].0 * size..(run[0].0 + run.len()) * size;
            let (file, _) = run[run.len() - 1].1.place_in_file()?;
            let place = rows.start * width..rows.end * width;
            // SAFETY: `place_in_file` checked that the file has the bytes. `self.shelf` holds their
            // extents for as long as the pages, and the file's lock keeps other processes out.
            if !unsafe { self.codes.map_file(place, file, run[0].1.offset()) } {
                return Ok(false);
            }
            self.is_mapped.resize(rows.start / BOUNDED_BLOCK_ROWS.get(), false);
            self.is_mapped.resize(rows.end / BOUNDED_BLOCK_ROWS.get(), true);
            (self.shelf, self.mapped_rows) = (Arc::clone(shelf), rows.end);
        }
        Ok(true)
    }

    /// Whether it can hold a version that has so many bytes of strings.
    pub fn suits(&self, array: &Array, text_bytes: usize) -> bool {
        (self.mapped_rows..=self.most_rows).contains(&array.rows)
            && match &self.text {
                None => array.form.frame() == Some(self.frame),
                Some(text) => {
                    text_bytes <= capacity(&text.bytes)
                        && (text.ends.is_some() || array.layers.is_empty())
                }
            }
    }

    /// The bytes that strings with ends of their own have taken. They never give them back.
    pub fn used_bytes(&self) -> usize {
        self.text.as_ref().map_or(0, |text| text.used.load(Relaxed))
    }

    /// All of the array's values. Those of rows that have not been fetched mean nothing.
    #[inline]
    pub fn values(&self, array: &Array) -> Values<'_> {
        let Frame { width, base } = self.frame;
        let codes = |pages: &Pages, count: usize| {
            // SAFETY: `new` allocated for `most_rows` and one more, and `suits` checked the array's
            // rows against that. Only rows that are not filled are written meanwhile.
            width.view(unsafe { std::slice::from_raw_parts(pages.start(), count * width.bytes()) })
        };
        let (Some(text), Form::Strings { max_length, .. }) = (&self.text, array.form) else {
            return Values::Codes(codes(&self.codes, array.rows), base);
        };
        let length = if text.ends.is_some() { capacity(&text.bytes) } else { array.text_bytes() };
        // SAFETY: `suits` checked the array's bytes against the capacity.
        let bytes = unsafe { std::slice::from_raw_parts(text.bytes.start(), length) };
        let ends = text.ends.as_ref().map(|ends| codes(ends, array.rows));
        Values::Strings(Strings {
            offsets: codes(&self.codes, array.rows + 1),
            ends,
            bytes,
            max_length,
        })
    }

    /// The rows of a block, among an array's, that are not filled.
    #[inline]
    fn missing(&self, block: usize, rows: usize) -> Range<usize> {
        let size = BOUNDED_BLOCK_ROWS.get();
        block * size + self.filled[block].load(Acquire) as usize..rows.min((block + 1) * size)
    }

    pub fn has(&self, array: &Array, rows: &Range<usize>) -> bool {
        let (size, leading) = (BOUNDED_BLOCK_ROWS.get(), self.leading_rows.load(Acquire));
        let end = rows.end.min(array.rows).next_multiple_of(size).min(array.rows);
        if end <= leading {
            return true;
        }
        let blocks = rows.start.max(leading) / size..end.div_ceil(size);
        let has_all = blocks.rev().all(|block| self.missing(block, array.rows).is_empty());
        if has_all && rows.start <= leading {
            self.leading_rows.fetch_max(end, Release);
        }
        has_all
    }

    /// Fills the blocks that have any of `rows`.
    pub fn fetch(&self, array: &Array, rows: Range<usize>) -> Result<()> {
        let size = BOUNDED_BLOCK_ROWS.get();
        let group_blocks = SEGMENT_ROWS.get() / GROUPS_PER_SEGMENT / size;
        let (mut block, end) = (rows.start / size, rows.end.min(array.rows).div_ceil(size));
        let is_mapped = |block: usize| self.is_mapped.get(block) == Some(&true);
        while block < end {
            let group = block / group_blocks;
            let _filling = lock(&self.locks[group % LOCKS]);
            let (first, mut run) = (block, self.missing(block, array.rows));
            block += 1;
            if run.is_empty() {
                continue;
            }
            while block < end.min((group + 1) * group_blocks)
                && is_mapped(block) == is_mapped(first)
                && self.missing(block, array.rows).start == run.end
            {
                run.end = self.missing(block, array.rows).end;
                block += 1;
            }
            self.fill(array, run.clone(), is_mapped(first))?;
            for rows in blocks(run) {
                self.filled[rows.start / size].store(((rows.end - 1) % size + 1) as u32, Release);
            }
        }
        Ok(())
    }

    /// The caller has the lock of these rows, none of which is filled.
    fn fill(&self, array: &Array, rows: Range<usize>, is_mapped: bool) -> Result<()> {
        let width = self.frame.width.bytes();
        if !is_mapped {
            self.count(rows.len() * width);
            if rows.len() >= SEGMENT_ROWS.get() / GROUPS_PER_SEGMENT
                || self.decoded.load(Relaxed) * SPARSE_PARTS > self.scanned_bytes.iter().sum()
            {
                self.expect_scan();
            }
        }
        if let Some(text) = &self.text {
            return match text.ends {
                Some(_) => array
                    .visit_layered(rows, &mut |row, values| self.put_strings(row, None, values)),
                None => array.visit(rows, &mut |piece| {
                    self.put_strings(piece.row, Some(piece.byte), piece.values);
                    Ok(())
                }),
            };
        }
        let place = rows.start * width..rows.end * width;
        // SAFETY: `suits` checked that the rows fit. Nothing reads them, since they are not filled,
        // and the caller's lock keeps other writers out.
        let codes = unsafe {
            std::slice::from_raw_parts_mut(self.codes.start().add(place.start), place.len())
        };
        if !is_mapped {
            return array.read_codes(rows, codes);
        }
        let placed = self.shelf.placed(rows.start / SEGMENT_ROWS.get());
        let changes =
            array.layers.iter().map(|layer| layer.changes()).collect::<Result<Vec<_>>>()?;
        if let (Err(cause), Some(body)) = (self.codes.populate(place), &placed.segment.body) {
            return Err(body.origin.file.error("read", cause));
        }
        placed.verify_mapped(rows.start, codes, array.form)?;
        changes.iter().for_each(|changes| changes.apply(&rows, self.frame, codes));
        Ok(())
    }

    fn count(&self, bytes: usize) {
        self.decoded.fetch_add(bytes, Relaxed);
        DECODED_BYTES.fetch_add(bytes, Relaxed);
    }

    /// Writes strings that nothing reads meanwhile: at `byte`, or else behind all others.
    fn put_strings(&self, row: usize, byte: Option<usize>, values: Values<'_>) {
        let (Some(text), Values::Strings(strings)) = (&self.text, values) else { return };
        let (bytes, count) = (values.text(), strings.len());
        let byte = byte.unwrap_or_else(|| text.used.fetch_add(bytes.len(), Relaxed));
        assert!(byte + bytes.len() <= capacity(&text.bytes) && row + count <= self.most_rows);
        // SAFETY: the assertion keeps the bytes inside, and they belong to these rows alone.
        unsafe {
            text.bytes.start().add(byte).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len())
        };
        self.count(bytes.len());
        let shift = byte as i64 - strings.offsets.get(0) as i64;
        // Two neighbouring blocks write the same number between them, so the stores are atomic.
        let put = |pages: &Pages, places: Range<usize>| {
            with_codes!(strings.offsets.slice(places), |offsets| {
                let numbers = (row..).zip(offsets.iter().map(|at| at.widen() as i64 + shift));
                match self.frame.width {
                    Width::U32 => numbers.for_each(|(at, number)| {
                        // SAFETY: by the assertion the place is among the `most_rows` and one that
                        // `new` allocated in this width, and pages are aligned.
                        unsafe { AtomicU32::from_ptr(pages.start().cast::<u32>().add(at)) }
                            .store(number as u32, Relaxed);
                    }),
                    _ => numbers.for_each(|(at, number)| {
                        // SAFETY: the same assertion holds for wide offsets.
                        unsafe { AtomicI64::from_ptr(pages.start().cast::<i64>().add(at)) }
                            .store(number, Relaxed);
                    }),
                }
            })
        };
        put(&self.codes, 0..count + usize::from(text.ends.is_none()));
        text.ends.iter().for_each(|ends| put(ends, 1..count + 1));
    }

    /// Writes a layer's values into the rows that are filled.
    pub fn apply(&mut self, changes: &Changes) {
        let (size, mut start) = (BOUNDED_BLOCK_ROWS.get(), 0);
        while let Some(block) = changes.rows.get(start).map(|row| *row as usize / size) {
            let rows = block * size..self.missing(block, 0).start;
            start = changes.among(&(0..(block + 1) * size)).end;
            if self.text.is_some() {
                for at in changes.among(&rows) {
                    self.put_strings(
                        changes.rows[at] as usize,
                        None,
                        changes.values.values().slice(at..at + 1),
                    );
                }
                continue;
            }
            let width = self.frame.width.bytes();
            // SAFETY: filled rows lie inside the pages, and `&mut self` says that no view has them.
            let codes = unsafe {
                std::slice::from_raw_parts_mut(
                    self.codes.start().add(rows.start * width),
                    rows.len() * width,
                )
            };
            changes.apply(&rows, self.frame, codes);
        }
    }

    /// Makes the next fetch read the block with `row` again.
    pub fn forget_block(&mut self, row: usize) {
        let block = row / BOUNDED_BLOCK_ROWS.get();
        self.leading_rows.fetch_min(block * BOUNDED_BLOCK_ROWS.get(), Relaxed);
        if std::mem::take(self.filled[block].get_mut()) > 0 && block < self.is_mapped.len() {
            self.is_mapped[block] = false;
        }
    }
}

impl Drop for Image {
    fn drop(&mut self) {
        DECODED_BYTES.fetch_sub(*self.decoded.get_mut(), Relaxed);
    }
}
