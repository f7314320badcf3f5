//! What a commit does to an array: it folds thick layers in, writes fresh values, and records the parts.

use std::ops::Range;
use std::sync::Arc;

use fuselane_tuning::sizes::{BOUNDED_BLOCK_ROWS, COMPRESSED_TEXT_BYTES, SEGMENT_ROWS};
use fuselane_types::Result;

use super::layer::Layer;
use super::page::{self, Squeeze};
use super::segment::{
    Body, Directory, Page, Segment, blocks, decode_frame, encode_frame, open_segments,
    save_segments,
};
use super::{Array, Form, Plain, Shelf, Values};
use crate::codes::{Width, bounds, with_codes};
use crate::file::{Decoder, Encoder, Origin, Pending, Place, Saved};
use crate::parallel;

/// Layers are folded in once they have more than one row in this many.
const ROWS_PER_CHANGE: usize = 32;
/// So many segments at most share a directory, and lie side by side in the file.
const ROUND_SEGMENTS: usize = 16;
/// The pages of so many bytes of values wait in memory to be written, unless threads need more.
const ROUND_BYTES: usize = 32 << 20;
/// The pages that are tried, to choose how all of a round are written.
const TRIED_PAGES: usize = 3;
const TRIED_TEXT_BYTES: usize = 32 << 10;

/// The pages of one segment, which are still to be given a place.
struct Encoded<'a> {
    bytes: std::borrow::Cow<'a, [u8]>,
    pages: Vec<Page>,
    checksum: u32,
    text_bytes: usize,
}

impl Array {
    fn has_thick_layers(&self) -> bool {
        self.layers.iter().map(|layer| layer.count).sum::<usize>() * ROWS_PER_CHANGE > self.rows
    }

    pub fn is_settled(&self, has_file: bool) -> bool {
        !(self.has_thick_layers() || has_file && self.fresh.is_some())
    }

    /// The same values with no thick layers and, if there is a file, none fresh. None if this is so.
    /// With `keeps_memory`, values that were all in memory stay there too.
    pub fn settled(&self, file: Option<&Origin>, keeps_memory: bool) -> Result<Option<Self>> {
        let folds = self.has_thick_layers();
        let Some(origin) = file else {
            return folds
                .then(|| Ok(Self::new(self.form, self.read(0..self.rows)?.into())))
                .transpose();
        };
        if self.is_settled(true) {
            return Ok(None);
        }
        let (size, mut sealed) = (SEGMENT_ROWS.get(), Vec::new());
        let (shelved, mut recent) = (self.sealed.segments.len(), self.recent.clone());
        let layers = if folds { &self.layers[..] } else { &[] };
        let changes: Vec<_> = layers.iter().map(|layer| layer.changes()).collect::<Result<_>>()?;
        let is_changed =
            |rows: Range<usize>| changes.iter().any(|own| !own.among(&rows).is_empty());

        // As in a binary counter, a recent row is written a logarithmic number of times.
        let mut start = self.rows - self.fresh.as_ref().map_or(0, |fresh| fresh.len());
        let takes_all = self.rows / size > shelved || is_changed(shelved * size..start);
        while let Some(last) =
            recent.pop_if(|last| takes_all || last.rows <= 2 * (self.rows - start))
        {
            start -= last.rows;
        }
        let stretch = |index: usize| start.max(index * size)..self.rows.min((index + 1) * size);
        let changed = (0..shelved).map(|index| index * size..(index + 1) * size);
        let added =
            (shelved..self.rows.div_ceil(size)).map(stretch).filter(|rows| !rows.is_empty());
        let ranges: Vec<_> = changed.filter(|rows| is_changed(rows.clone())).chain(added).collect();

        let source = Self { layers: layers.to_vec(), ..self.clone() };
        for (rows, segment) in ranges.iter().zip(source.write(&ranges, origin)?) {
            match rows.len() == size {
                true => sealed.push((rows.start / size, segment)),
                false => recent.push(segment),
            }
        }
        let mut shelf = Arc::clone(&self.sealed);
        if !sealed.is_empty() {
            let mut segments = shelf.segments.clone();
            for (index, segment) in sealed {
                segments.splice(index..segments.len().min(index + 1), [segment]);
            }
            shelf = Shelf::new(segments);
        }
        if folds {
            return Ok(Some(Self::of_parts(self.form, self.rows, shelf, recent)));
        }
        let resident = self.plain().filter(|_| keeps_memory).cloned();
        Ok(Some(Self { sealed: shelf, recent, fresh: None, resident, ..self.clone() }))
    }

    /// The values of `rows`, if they are fresh and no layer may hide them.
    fn fresh_values(&self, rows: &Range<usize>) -> Option<Values<'_>> {
        let fresh = self.fresh.as_ref().filter(|fresh| fresh.frame() == self.form.frame())?;
        let start = rows.start.checked_sub(self.rows - fresh.len())?;
        self.layers.is_empty().then(|| fresh.values().slice(start..start + rows.len()))
    }

    fn with_values<T>(&self, rows: Range<usize>, work: impl FnOnce(Values<'_>) -> T) -> Result<T> {
        match self.fresh_values(&rows) {
            Some(values) => Ok(work(values)),
            None => self.read(rows).map(|copy: Plain| work(copy.values())),
        }
    }

    fn write(&self, ranges: &[Range<usize>], origin: &Origin) -> Result<Vec<Segment>> {
        let segment_bytes = self.byte_size() / self.rows.max(1) * SEGMENT_ROWS.get();
        let round =
            (ROUND_BYTES / segment_bytes.max(1)).min(ROUND_SEGMENTS).max(parallel::threads());
        let mut segments = Vec::new();
        for ranges in ranges.chunks(round) {
            let squeeze = self.choose(ranges)?;
            let encode = |rows: &Range<usize>| self.encode(rows.clone(), squeeze.as_ref());
            let encoded = parallel::try_map(parallel::threads(), ranges, encode)?;
            let parts: Vec<_> = encoded.iter().map(|own| (&own.bytes[..], own.checksum)).collect();
            let places = Place::store_all(&origin.file, &parts, squeeze.is_none())?;
            let pages = encoded.iter().flat_map(|own| &own.pages).copied().collect();
            let symbols = squeeze.as_ref().and_then(Squeeze::symbols);
            let (directory, mut first_page) =
                (Arc::new(Saved::new(Directory { symbols, pages })), 0);
            for ((rows, own), place) in ranges.iter().zip(encoded).zip(places) {
                let (frame, is_raw) = (self.form.frame(), squeeze.is_none());
                let (origin, directory) = (origin.clone(), Arc::clone(&directory));
                let body = Some(Body { place, origin, frame, is_raw, directory, first_page });
                segments.push(Segment { rows: rows.len(), bytes: own.text_bytes, body });
                first_page += own.pages.len();
            }
        }
        Ok(segments)
    }

    /// How the pages of these rows are packed. None if their codes stay as they are.
    fn choose(&self, ranges: &[Range<usize>]) -> Result<Option<Squeeze>> {
        let pages: Vec<_> = ranges.iter().cloned().flat_map(blocks).collect();
        let tried = pages.iter().step_by(pages.len().div_ceil(TRIED_PAGES)).cloned();
        let rows: usize = ranges.iter().map(Range::len).sum();
        let Some(frame) = self.form.frame() else {
            if self.text_bytes() / self.rows * rows < COMPRESSED_TEXT_BYTES.get() {
                return Ok(Some(Squeeze::None));
            }
            let start =
                |all: Values<'_>| all.text()[..all.text().len().min(TRIED_TEXT_BYTES)].to_vec();
            let texts: Vec<_> =
                tried.map(|rows| self.with_values(rows, start)).collect::<Result<_>>()?;
            return Ok(Some(Squeeze::for_samples(&texts.iter().map(Vec::as_slice).collect())));
        };
        if frame.width == Width::I128 || rows * frame.width.bytes() <= BOUNDED_BLOCK_ROWS.get() / 32
        {
            return Ok(None);
        }
        let (mut raw, mut packed) = (0, 0);
        for rows in tried {
            raw += rows.len() * frame.width.bytes();
            packed += self.encode(rows, Some(&Squeeze::None))?.bytes.len();
        }
        // Sealed codes are mapped, and not copied, if they stay as they are.
        let percent = match frame.width {
            _ if rows < SEGMENT_ROWS.get() => 80,
            Width::I64 => 55,
            _ => 14,
        };
        Ok((packed * 100 <= raw * percent).then_some(Squeeze::None))
    }

    fn encode(&self, rows: Range<usize>, squeeze: Option<&Squeeze>) -> Result<Encoded<'_>> {
        let in_place = match (squeeze, self.fresh_values(&rows)) {
            (None, Some(Values::Codes(codes, _))) => Some(codes.bytes()),
            _ => None,
        };
        let (mut bytes, mut pages, mut whole) = (Vec::new(), Vec::new(), crc32fast::Hasher::new());
        let (mut end, mut text_bytes) = (0, 0);
        for block in blocks(rows) {
            self.with_values(block, |values| {
                let start = bytes.len();
                let stored = match (values, squeeze) {
                    (Values::Codes(codes, _), None) if in_place.is_some() => codes.bytes(),
                    (Values::Codes(codes, _), None) => {
                        bytes.extend_from_slice(codes.bytes());
                        codes.bytes()
                    }
                    (_, squeeze) => {
                        let are_floats = matches!(self.form, Form::Floats);
                        page::encode(
                            values,
                            are_floats,
                            squeeze.unwrap_or(&Squeeze::None),
                            &mut bytes,
                        );
                        &bytes[start..]
                    }
                };
                let (low, high) = match values {
                    Values::Codes(codes, _) if self.form.is_bounded() => {
                        with_codes!(codes, |codes| bounds(codes, None)).unwrap_or_default()
                    }
                    _ => (text_bytes as i128, (text_bytes + values.text().len()) as i128),
                };
                whole.update(stored);
                (end, text_bytes) = (end + stored.len(), text_bytes + values.text().len());
                pages.push(Page {
                    end,
                    checksum: crc32fast::hash(stored),
                    bounds: (low as i64, high as i64),
                });
            })?;
        }
        let bytes = in_place.map_or(bytes.into(), Into::into);
        Ok(Encoded { bytes, pages, checksum: whole.finalize(), text_bytes })
    }

    /// Records an array that has been settled in a file.
    pub fn save(&self, out: &mut Encoder, pending: &mut Pending) -> Result<()> {
        if self.fresh.is_some() {
            return Err(fuselane_types::Error::internal("an array is saved before it is settled"));
        }
        match self.form {
            Form::Ints { frame, min, max } => {
                encode_frame(frame, out);
                [min, max].into_iter().for_each(|value| out.integer(value));
            }
            Form::Floats => {}
            Form::Strings { max_length, is_ascii, .. } => {
                out.count(max_length);
                out.flag(is_ascii);
            }
        }
        out.flag(!self.sealed.segments.is_empty());
        if !self.sealed.segments.is_empty() {
            let list =
                |out: &mut _, pending: &mut _| save_segments(&self.sealed.segments, out, pending);
            pending.save_nested(&self.sealed.record, out, list)?;
        }
        save_segments(&self.recent, out, pending)?;
        out.count(self.layers.len());
        self.layers.iter().try_for_each(|layer| layer.save(out, pending))
    }

    /// Reads the record of an array whose values lie within the form `widest`.
    pub fn open(input: &mut Decoder<'_>, origin: &Origin, widest: Form) -> Result<Self> {
        let form = match widest {
            Form::Ints { min: least, max: greatest, .. } => {
                let (frame, min, max) = (decode_frame(input)?, input.integer()?, input.integer()?);
                let is_sound = [least, min, max, greatest].is_sorted()
                    && (frame.base == 0 || frame.base >= least)
                    && frame.holds(min, max);
                input.require(is_sound, "an impossible range")?;
                Form::Ints { frame, min, max }
            }
            Form::Floats => Form::Floats,
            Form::Strings { is_text, .. } => {
                Form::Strings { max_length: input.count()?, is_text, is_ascii: input.flag()? }
            }
        };
        let (size, mut sealed) = (SEGMENT_ROWS.get(), Arc::<Shelf>::default());
        if input.flag()? {
            let (segments, record) = input.nested(|input| open_segments(input, form, origin))?;
            let are_whole = segments.len() <= crate::MAX_ROWS / size
                && segments.iter().all(|segment| segment.rows == size);
            input.require(are_whole, "a segment of the wrong length")?;
            sealed = Shelf::new(segments);
            sealed.record.get_or_init(|| record);
        }
        let recent = open_segments(input, form, origin)?;
        let recent_rows: usize = recent.iter().map(|segment| segment.rows).sum();
        input.require(recent_rows < size, "a segment of the wrong length")?;
        let rows = sealed.segments.len() * size + recent_rows;
        let layers = input.list(|input| Layer::open(input, origin, form, rows))?;
        Ok(Self { layers, ..Self::of_parts(form, rows, sealed, recent) })
    }
}
