//! Consecutive rows of an array in the file: pages, each with its own checksum and bounds.
//!
//! A page ends where a block of rows does, so only a segment's first and last can be short.

use std::ops::Range;
use std::sync::Arc;

use fuselane_tuning::sizes::BOUNDED_BLOCK_ROWS;
use fuselane_types::Result;

use super::page::{MALFORMED, Unpacked, Verdict, check, require};
use super::symbols::Symbols;
use super::values::{Form, Values};
use crate::codes::{Codes, Frame, Width};
use crate::file::{Decoder, Encoder, Extent, Origin, Pending, Place, Record, Saved};

/// More than any disk holds, and little enough to add up without overflow.
const MOST_BYTES: usize = 1 << 44;

#[derive(Clone)]
pub(super) struct Segment {
    pub rows: usize,
    /// Of its strings.
    pub bytes: usize,
    /// Without one, every value is 0.
    pub body: Option<Body>,
}

#[derive(Clone)]
pub(super) struct Body {
    pub place: Place,
    pub origin: Origin,
    /// That of the array when this was written. Strings have none.
    pub frame: Option<Frame>,
    /// Whether the pages are the codes just as memory has them.
    pub is_raw: bool,
    pub directory: Arc<Saved<Directory>>,
    pub first_page: usize,
}

/// Describes the pages of segments that were written together.
pub(super) struct Directory {
    pub symbols: Option<Box<Symbols>>,
    pub pages: Vec<Page>,
}

#[derive(Clone, Copy)]
pub(super) struct Page {
    /// Where its bytes end within the segment's.
    pub end: usize,
    pub checksum: u32,
    /// The least and the greatest code, or where its strings start and end among the segment's.
    pub bounds: (i64, i64),
}

/// Some consecutive values of an array.
pub(super) struct Piece<'a> {
    pub row: usize,
    /// The bytes of the array's strings before them.
    pub byte: usize,
    pub values: Values<'a>,
}

impl<'a> Piece<'a> {
    /// The part among `rows`.
    pub fn within(&self, rows: &Range<usize>) -> Piece<'a> {
        let start = rows.start.max(self.row) - self.row;
        let end = (rows.end - self.row).min(self.values.len());
        let byte = self.byte + self.values.slice(0..start).text().len();
        Piece { row: self.row + start, byte, values: self.values.slice(start..end) }
    }
}

pub(super) type Visitor<'v> = &'v mut dyn FnMut(Piece<'_>) -> Result<()>;

/// The parts of `rows` that lie in one block each.
pub(crate) fn blocks(rows: Range<usize>) -> impl Iterator<Item = Range<usize>> + Clone {
    let size = BOUNDED_BLOCK_ROWS.get();
    let numbers = if rows.is_empty() { 0..0 } else { rows.start / size..rows.end.div_ceil(size) };
    numbers.map(move |block| rows.start.max(block * size)..rows.end.min((block + 1) * size))
}

/// Room for reading pages.
#[derive(Default)]
pub(super) struct Scratch {
    /// Aligned for any codes.
    stored: Vec<i128>,
    unpacked: Unpacked,
}

/// A segment with its place in an array.
#[derive(Clone, Copy)]
pub(super) struct Placed<'a> {
    pub segment: &'a Segment,
    pub row: usize,
    pub byte: usize,
}

impl Body {
    fn flaw(&self, rows: &Range<usize>, flaw: &str) -> fuselane_types::Error {
        self.origin.damaged(&format!("has {flaw} in rows {} to {}", rows.start + 1, rows.end))
    }

    /// Checks a page's bytes.
    fn verify(&self, page: Page, stored: &[u8], rows: &Range<usize>) -> Result<()> {
        if crc32fast::hash(stored) == page.checksum {
            return Ok(());
        }
        let at = self.place.extent().map_or(0, Extent::offset) as usize + page.end - stored.len();
        let (first, last) = (rows.start + 1, rows.end);
        Err(self
            .origin
            .damaged(&format!("fails its checksum in rows {first} to {last} (at byte {at})")))
    }

    fn values<'a>(
        &self,
        page: Page,
        stored: &'a [u8],
        (rows, form): (usize, Form),
        symbols: Option<&Symbols>,
        room: &'a mut Unpacked,
    ) -> Verdict<Values<'a>> {
        let (low, high) = page.bounds;
        let values = match self.frame {
            Some(Frame { width, base }) if self.is_raw => {
                require(stored.len() == rows * width.bytes(), MALFORMED)?;
                Values::Codes(width.view(stored), base)
            }
            Some(Frame { base, .. }) => {
                Values::Codes(room.codes(stored, rows, matches!(form, Form::Floats))?, base)
            }
            None => {
                Values::Strings(room.strings(stored, (rows, (high - low) as usize), symbols)?)
            }
        };
        let is_bounded = |(min, max)| i128::from(low) <= min && max <= i128::from(high);
        let range = check(values, form)?.filter(|_| form.is_bounded());
        require(range.is_none_or(is_bounded), "a code outside its bounds").map(|()| values)
    }
}

impl<'a> Placed<'a> {
    pub fn rows(self) -> Range<usize> {
        self.row..self.row + self.segment.rows
    }

    /// Each page's rows, where its bytes start, and its entry in the directory.
    fn pages(
        self,
        body: &'a Body,
    ) -> Result<impl Iterator<Item = (Range<usize>, usize, Page)> + use<'a>> {
        let count = blocks(self.rows()).count();
        let all = &body.directory.get()?.pages;
        let pages = all.get(body.first_page..).and_then(|rest| rest.get(..count));
        let are_sound = |pages: &&[Page]| {
            let follows = |byte: i64, page: &Page| (page.bounds.0 == byte).then_some(page.bounds.1);
            pages.is_sorted_by_key(|page| page.end)
                && pages[count - 1].end == body.place.length()
                && pages.iter().all(|page| page.bounds.0 <= page.bounds.1)
                && (body.frame.is_some()
                    || pages.iter().try_fold(0, follows) == Some(self.segment.bytes as i64))
        };
        let pages = pages.filter(are_sound).ok_or_else(|| body.flaw(&self.rows(), MALFORMED))?;
        let starts = [0].into_iter().chain(pages.iter().map(|page| page.end));
        Ok(blocks(self.rows()).zip(starts).zip(pages).map(|((rows, at), page)| (rows, at, *page)))
    }

    /// Gives the least and the greatest value that each page claims to have.
    pub fn bounds(self, mut note: impl FnMut(usize, i128, i128)) -> Result<()> {
        let Some(body) = &self.segment.body else {
            blocks(self.rows()).for_each(|rows| note(rows.start, 0, 0));
            return Ok(());
        };
        let value =
            |code: i64| body.frame.map_or(0, |frame| frame.base).saturating_add(code.into());
        for (rows, _, page) in self.pages(body)? {
            note(rows.start, value(page.bounds.0), value(page.bounds.1));
        }
        Ok(())
    }

    /// Reads and verifies the pages with any of `wanted`, and passes those rows on.
    pub fn visit(
        self,
        wanted: &Range<usize>,
        form: Form,
        scratch: &mut Scratch,
        visitor: Visitor<'_>,
    ) -> Result<()> {
        let own = wanted.start.max(self.row)..wanted.end.min(self.rows().end);
        let Some(body) = &self.segment.body else {
            let zeros = vec![0; own.len().min(BOUNDED_BLOCK_ROWS.get())];
            return blocks(own).try_for_each(|rows| {
                let values = Values::Codes(Codes::U8(&zeros[..rows.len()]), 0);
                visitor(Piece { row: rows.start, byte: 0, values })
            });
        };
        let symbols = body.directory.get()?.symbols.as_deref();
        let overlaps = |rows: &Range<usize>| rows.start < own.end && own.start < rows.end;
        for (rows, start, page) in self.pages(body)?.filter(|(rows, ..)| overlaps(rows)) {
            scratch.stored.resize((page.end - start).div_ceil(size_of::<i128>()), 0);
            let stored = &mut bytemuck::cast_slice_mut(&mut scratch.stored)[..page.end - start];
            body.place.read(start, stored)?;
            body.verify(page, stored, &rows)?;
            let values =
                body.values(page, stored, (rows.len(), form), symbols, &mut scratch.unpacked);
            let values = values.map_err(|flaw| body.flaw(&rows, flaw))?;
            let byte = if body.frame.is_some() { 0 } else { self.byte + page.bounds.0 as usize };
            visitor(Piece { row: rows.start, byte, values }.within(&own))?;
        }
        Ok(())
    }

    /// The extent that has just the codes of this frame.
    pub fn mappable(self, frame: Frame) -> Option<&'a Extent> {
        let body = self.segment.body.as_ref().filter(|b| b.is_raw && b.frame == Some(frame))?;
        body.place
            .extent()
            .filter(|extent| extent.length() == self.segment.rows * frame.width.bytes())
    }

    /// Verifies whole pages of a mappable segment where they lie. They start at row `first`.
    pub fn verify_mapped(self, first: usize, mut mapped: &[u8], form: Form) -> Result<()> {
        let Some(body) = &self.segment.body else { return Ok(()) };
        let width = body.frame.map_or(0, |frame| frame.width.bytes());
        for (rows, _, page) in self.pages(body)?.skip_while(|(rows, ..)| rows.start < first) {
            let Some(stored) = mapped.split_off(..rows.len() * width) else { break };
            body.verify(page, stored, &rows)?;
            let mut room = Unpacked::default();
            let values = body.values(page, stored, (rows.len(), form), None, &mut room);
            values.map_err(|flaw| body.flaw(&rows, flaw))?;
        }
        Ok(())
    }
}

pub(crate) fn encode_frame(frame: Frame, out: &mut Encoder) {
    out.byte(frame.width as u8);
    out.flag(frame.base != 0);
    if frame.base != 0 {
        out.integer(frame.base);
    }
}

pub(crate) fn decode_frame(input: &mut Decoder<'_>) -> Result<Frame> {
    let width = input.width(&Width::ALL)?;
    let base = if input.flag()? { input.integer()? } else { 0 };
    input.require(base == 0 || width.is_unsigned(), "an impossible range")?;
    Ok(Frame { width, base })
}

pub(super) fn save_segments(
    all: &[Segment],
    out: &mut Encoder,
    pending: &mut Pending,
) -> Result<()> {
    out.count(all.len());
    let mut directory = None;
    for segment in all {
        out.count(segment.rows);
        out.flag(segment.body.is_some());
        let Some(body) = &segment.body else { continue };
        body.place.save(out, pending)?;
        match body.frame {
            Some(frame) => {
                encode_frame(frame, out);
                out.flag(body.is_raw);
            }
            None => out.count(segment.bytes),
        }
        let is_new =
            directory.replace(&body.directory).is_none_or(|d| !Arc::ptr_eq(d, &body.directory));
        out.flag(is_new);
        if is_new {
            body.directory.save(out, pending)?;
        }
        out.count(body.first_page);
    }
    Ok(())
}

pub(super) fn open_segments(
    input: &mut Decoder<'_>,
    form: Form,
    origin: &Origin,
) -> Result<Vec<Segment>> {
    let mut last = None;
    input.list(|input| {
        let rows = input.count()?;
        input.require((1..=crate::MAX_ROWS).contains(&rows), "a segment of the wrong length")?;
        if !input.flag()? {
            let holds_zero = matches!(form, Form::Ints { min: ..=0, max: 0.., .. });
            input.require(holds_zero, "an impossible range")?;
            return Ok(Segment { rows, bytes: 0, body: None });
        }
        let place = Place::open(input)?;
        let (frame, is_raw, bytes) = match form.frame() {
            Some(_) => (Some(decode_frame(input)?), input.flag()?, 0),
            None => (None, false, input.count()?),
        };
        input.require(bytes <= MOST_BYTES, "a segment of the wrong length")?;
        if input.flag()? {
            last = Some(Arc::new(Saved::open(input, origin)?));
        }
        let directory = last.clone().ok_or_else(|| input.malformed("pages without a directory"))?;
        let (origin, first_page) = (origin.clone(), input.count()?);
        let body = Body { place, origin, frame, is_raw, directory, first_page };
        Ok(Segment { rows, bytes, body: Some(body) })
    })
}

impl Record for Directory {
    fn encode(&self, out: &mut Encoder) {
        out.flag(self.symbols.is_some());
        self.symbols.iter().for_each(|symbols| symbols.encode(out));
        out.list(&self.pages, |out, page| {
            out.count(page.end);
            out.bytes.extend(page.checksum.to_le_bytes());
            out.bytes.extend([page.bounds.0, page.bounds.1].map(i64::to_le_bytes).as_flattened());
        });
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        let symbols = input.flag()?.then(|| Symbols::decode(input)).transpose()?;
        let pages = input.list(|input| {
            let (end, checksum) = (input.count()?, u32::from_le_bytes(input.array()?));
            let bounds = (i64::from_le_bytes(input.array()?), i64::from_le_bytes(input.array()?));
            Ok(Page { end, checksum, bounds })
        })?;
        Ok(Self { symbols, pages })
    }
}
