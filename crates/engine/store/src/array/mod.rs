//! One version of an array of integers, floats or strings. Changing it costs what the change touches.
//!
//! # Parts
//! An array's rows are, in this order: *sealed* segments in the file, which all have one length;
//! *recent* segments, which are shorter and merge as they pile up; and *fresh* values in memory,
//! which the next commit writes. A database in memory has only those. *Layers* of new values for
//! single rows lie over all three, until enough have gathered to be folded in. Versions share all
//! the parts that they have in common.
//!
//! # Reading
//! Generated code needs the values side by side. Where they are all fresh, they lie so already.
//! Otherwise a [`View`] has an *image*: address space for the whole array, into which each block is
//! mapped or decoded when it is first fetched. The versions of an array hand their images on, and
//! only the rows in which they differ are written again.

mod image;
mod layer;
mod pack;
mod page;
mod pool;
mod segment;
mod settle;
mod symbols;
mod values;

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use fuselane_tuning::sizes::{BOUNDED_BLOCK_ROWS, SEGMENT_ROWS};
use fuselane_types::Result;

use self::layer::{Changes, Layer};
pub(crate) use self::page::{check_strings, require};
use self::pool::{Branch, Pool};
pub(crate) use self::pool::{View, by_segments};
pub(crate) use self::segment::blocks;
use self::segment::{Piece, Placed, Scratch, Segment, Visitor};
pub(crate) use self::values::{Form, Plain, Values, Writer};
use crate::codes::{bounds, with_codes};
use crate::file::{DatabaseFile, Kept};

#[derive(Clone)]
pub(crate) struct Array {
    pub form: Form,
    pub rows: usize,
    sealed: Arc<Shelf>,
    recent: Vec<Segment>,
    fresh: Option<Arc<Plain>>,
    /// The newest is the last. Each has fewer than half the rows of the one before it.
    layers: Vec<Arc<Layer>>,
    /// The values of all segments, if they were written from memory that is still at hand.
    resident: Option<Arc<Plain>>,
    images: Arc<Pool>,
    branch: Arc<Branch>,
    /// As `block_bounds`, for the first blocks, and without the layers.
    known_bounds: Arc<OnceLock<Bounds>>,
    /// Those of an earlier version, whose first so many blocks this one has too.
    earlier_bounds: Option<(Bounds, usize)>,
    layered_bounds: Arc<OnceLock<Bounds>>,
}

type Bounds = Arc<[(i64, i64)]>;

/// The sealed segments. They have a record of their own, which small changes leave alone.
#[derive(Default)]
struct Shelf {
    segments: Vec<Segment>,
    /// The bytes of strings up to the end of each.
    ends: Vec<usize>,
    record: Kept,
}

impl Shelf {
    fn new(segments: Vec<Segment>) -> Arc<Self> {
        let end = |total: &mut usize, segment: &Segment| {
            *total += segment.bytes;
            Some(*total)
        };
        let ends = segments.iter().scan(0, end).collect();
        Arc::new(Self { segments, ends, record: Kept::default() })
    }

    fn placed(&self, index: usize) -> Placed<'_> {
        let segment = &self.segments[index];
        Placed { segment, row: index * SEGMENT_ROWS.get(), byte: self.ends[index] - segment.bytes }
    }
}

impl Array {
    fn of_parts(form: Form, rows: usize, sealed: Arc<Shelf>, recent: Vec<Segment>) -> Self {
        Self {
            form,
            rows,
            sealed,
            recent,
            fresh: None,
            layers: Vec::new(),
            resident: None,
            images: Arc::default(),
            branch: Branch::new(rows),
            known_bounds: Arc::default(),
            earlier_bounds: None,
            layered_bounds: Arc::default(),
        }
    }

    /// The values must have the form, and its frame.
    pub fn new(form: Form, values: Arc<Plain>) -> Self {
        let rows = values.len();
        Self { fresh: Some(values), ..Self::of_parts(form, rows, Arc::default(), Vec::new()) }
    }

    /// Flags of which none is set. They take no room.
    pub fn no_flags(rows: usize) -> Self {
        let (zeros, size) = (|rows| Segment { rows, bytes: 0, body: None }, SEGMENT_ROWS.get());
        let recent = Some(rows % size).filter(|rest| *rest > 0).map(zeros).into_iter().collect();
        Self::of_parts(Form::ints(0, 1), rows, Shelf::new(vec![zeros(size); rows / size]), recent)
    }

    /// This array followed by `more`. The form holds both.
    pub fn appended(&self, more: &Arc<Plain>, form: Form) -> Result<Self> {
        let fresh = match &self.fresh {
            Some(fresh) => fresh.extended(more.values(), form.frame())?.into(),
            None if more.frame() == form.frame() => Arc::clone(more),
            None => Writer::new(form.frame(), 0)?
                .finish()?
                .extended(more.values(), form.frame())?
                .into(),
        };
        let (rows, whole_blocks) = (self.rows + more.len(), self.rows / BOUNDED_BLOCK_ROWS.get());
        let known = self.known_bounds.get().map(|bounds| (Arc::clone(bounds), whole_blocks));
        let earlier = known.or_else(|| self.earlier_bounds.clone());
        Ok(Self {
            form,
            rows,
            fresh: Some(fresh),
            resident: None,
            branch: self.branch.grown(self.rows, rows),
            known_bounds: Arc::default(),
            earlier_bounds: earlier.filter(|_| form.frame() == self.form.frame()),
            layered_bounds: Arc::default(),
            ..self.clone()
        })
    }

    /// With new values for some ascending rows. The form holds the old and the new.
    pub fn patched(&self, rows: &Arc<[u32]>, values: &Arc<Plain>, form: Form) -> Result<Self> {
        let mut next = Self { form, layered_bounds: Arc::default(), ..self.clone() };
        if form.frame() != self.form.frame() {
            (next.known_bounds, next.earlier_bounds) = (Arc::default(), None);
        }
        // As in a binary counter, a change is written again a logarithmic number of times.
        let (mut first, mut count) = (self.layers.len(), rows.len());
        while first > 0 && self.layers[first - 1].count <= 2 * count {
            first -= 1;
            count += self.layers[first].count;
        }
        next.layers
            .push(Layer::new(Changes { rows: Arc::clone(rows), values: Arc::clone(values) }));
        if first < self.layers.len() {
            let merged = Layer::merged(&next.layers.split_off(first), form)?;
            next.layers.push(merged);
        }
        Ok(next)
    }

    /// All values, if they lie side by side in memory.
    pub fn plain(&self) -> Option<&Arc<Plain>> {
        let whole = self.resident.as_ref().or(self.fresh.as_ref());
        whole.filter(|whole| self.layers.is_empty() && whole.len() == self.rows)
    }

    /// The segments from the one with `row` on.
    fn segments_from(&self, row: usize) -> impl Iterator<Item = Placed<'_>> {
        let (shelf, size) = (&*self.sealed, SEGMENT_ROWS.get());
        let start = (shelf.segments.len() * size, shelf.ends.last().copied().unwrap_or(0));
        let recent = self.recent.iter().scan(start, |(row, byte), segment| {
            let placed = Placed { segment, row: *row, byte: *byte };
            (*row, *byte) = (*row + segment.rows, *byte + segment.bytes);
            Some(placed)
        });
        let sealed = (row / size..shelf.segments.len()).map(|index| shelf.placed(index));
        sealed.chain(recent.filter(move |placed| row < placed.rows().end))
    }

    fn segment_bytes(&self) -> usize {
        let recent: usize = self.recent.iter().map(|segment| segment.bytes).sum();
        self.sealed.ends.last().unwrap_or(&0) + recent
    }

    /// Of its strings, as they are without the layers.
    pub fn text_bytes(&self) -> usize {
        self.segment_bytes() + self.fresh.as_ref().map_or(0, |fresh| fresh.values().text().len())
    }

    /// About what its values take side by side.
    pub fn byte_size(&self) -> usize {
        let width = self.form.frame().map_or(size_of::<u32>(), |frame| frame.width.bytes());
        self.rows * width + self.text_bytes()
    }

    /// What reading all of it adds to the memory that the system cannot take back.
    pub fn decoded_size(&self) -> usize {
        let mappable = |placed: Placed<'_>| placed.mappable(self.form.frame()?).map(|e| e.length());
        match self.plain() {
            None if self.file().is_some() => {
                self.byte_size() - self.segments_from(0).filter_map(mappable).sum::<usize>()
            }
            _ => 0,
        }
    }

    /// The rows that the next commit writes.
    pub fn fresh_rows(&self) -> usize {
        self.fresh.as_ref().map_or(0, |fresh| fresh.len())
            + self.layers.iter().map(|layer| layer.count).sum::<usize>()
    }

    /// Whether it has layers, or codes that can no longer be mapped.
    pub fn is_worn(&self) -> bool {
        let mut bodies = self.sealed.segments.iter().filter_map(|segment| segment.body.as_ref());
        !self.layers.is_empty() || bodies.any(|body| body.is_raw && body.frame != self.form.frame())
    }

    /// The file that its segments are in, if it has any.
    pub fn file(&self) -> Option<&Arc<DatabaseFile>> {
        let mut segments = self.sealed.segments.iter().chain(&self.recent);
        segments.find_map(|segment| Some(&segment.body.as_ref()?.origin.file))
    }

    /// Passes on the values that `rows` have under the layers, in order.
    fn visit(&self, rows: Range<usize>, visitor: Visitor<'_>) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        } else if let Some(resident) = &self.resident {
            return visitor(Piece { row: 0, byte: 0, values: resident.values() }.within(&rows));
        }
        let mut scratch = Scratch::default();
        for placed in self.segments_from(rows.start).take_while(|placed| placed.row < rows.end) {
            placed.visit(&rows, self.form, &mut scratch, visitor)?;
        }
        match self.fresh.as_ref().map(|fresh| (self.rows - fresh.len(), fresh.values())) {
            Some((row, values)) if row < rows.end => {
                visitor(Piece { row, byte: self.segment_bytes(), values }.within(&rows))
            }
            _ => Ok(()),
        }
    }

    /// Passes on the values of `rows` in order, each run with its first row.
    fn visit_layered(
        &self,
        rows: Range<usize>,
        visitor: &mut dyn FnMut(usize, Values<'_>),
    ) -> Result<()> {
        let (mut runs, mut next) =
            (layer::runs(&self.layers, &rows)?.into_iter().peekable(), rows.start);
        self.visit(rows, &mut |Piece { row, values, .. }| {
            let end = row + values.len();
            while next < end {
                let until = runs.peek().map_or(end, |(start, _)| end.min(*start));
                let run = runs.next_if(|_| until == next).map(|(_, run)| run);
                let run = run.unwrap_or_else(|| values.slice(next - row..until - row));
                visitor(next, run);
                next += run.len();
            }
            Ok(())
        })
    }

    /// Writes the codes of `rows`, in the array's frame.
    fn read_codes(&self, rows: Range<usize>, out: &mut [u8]) -> Result<()> {
        let Some(frame) = self.form.frame() else { return Ok(()) };
        self.visit(rows.clone(), &mut |Piece { row, values, .. }| {
            let [start, length] = [row - rows.start, values.len()].map(|n| n * frame.width.bytes());
            let place = &mut out[start..start + length];
            // Untouched memory is zeros already, and takes no room while it stays so.
            let is_zero = |bytes: &[u8]| bytes.first() == Some(&0) && bytes[1..] == bytes[..length - 1];
            let are_zeros = matches!(values, Values::Codes(crate::Codes::U8(codes), 0) if codes.len() == length && is_zero(codes));
            if !(are_zeros && frame.base == 0 && is_zero(place)) {
                values.write_codes(frame, place);
            }
            Ok(())
        })?;
        self.layers.iter().try_for_each(|layer| layer.changes().map(|c| c.apply(&rows, frame, out)))
    }

    /// A copy of the values of `rows`, in the array's frame.
    pub fn read(&self, rows: Range<usize>) -> Result<Plain> {
        let mut copy = Writer::new(self.form.frame(), rows.len())?;
        match &mut copy {
            Writer::Codes { codes, .. } => self.read_codes(rows, codes.values_mut())?,
            Writer::Strings { .. } => {
                self.visit_layered(rows, &mut |_, values| copy.push(values))?
            }
        }
        copy.finish()
    }

    /// The least and the greatest code that each block may have. It reads no page.
    pub fn block_bounds(&self) -> Result<&[(i64, i64)]> {
        let (Form::Ints { frame, min, max }, true) = (self.form, self.form.is_bounded()) else {
            return Ok(&[]);
        };
        let size = BOUNDED_BLOCK_ROWS.get();
        let note = |all: &mut [(i64, i64)], row: usize, low: i128, high: i128| {
            let [low, high] = [low, high].map(|value| (value.clamp(min, max) - frame.base) as i64);
            let known = &mut all[row / size];
            *known = (known.0.min(low), known.1.max(high));
        };
        if self.known_bounds.get().is_none() {
            let mut all =
                self.earlier_bounds.as_ref().map_or(Vec::new(), |(all, n)| all[..*n].to_vec());
            let first = all.len() * size;
            all.resize(self.rows.div_ceil(size), (i64::MAX, i64::MIN));
            for placed in self.segments_from(first) {
                placed.bounds(|row, low, high| note(&mut all, row, low, high))?;
            }
            if let Some(Values::Codes(codes, base)) = self.fresh.as_deref().map(Plain::values) {
                let start = self.rows - codes.len();
                for rows in blocks(start.max(first)..self.rows) {
                    let own = rows.start - start..rows.end - start;
                    let (low, high) =
                        with_codes!(codes, |codes| bounds(&codes[own], None)).unwrap_or_default();
                    note(&mut all, rows.start, base + low, base + high);
                }
            }
            self.known_bounds.get_or_init(|| all.into());
        }
        let known = self.known_bounds.wait();
        if self.layers.is_empty() {
            return Ok(known);
        } else if self.layered_bounds.get().is_none() {
            let mut all = known.to_vec();
            for layer in &self.layers {
                layer.bounds()?.iter().for_each(|&(row, low, high)| note(&mut all, row, low, high));
            }
            self.layered_bounds.get_or_init(|| all.into());
        }
        Ok(self.layered_bounds.wait())
    }
}
