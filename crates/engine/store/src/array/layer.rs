//! New values for some rows, which lie over an array's segments until they are folded into them.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use fuselane_tuning::sizes::BOUNDED_BLOCK_ROWS;
use fuselane_types::Result;

use super::pack::{pack, unpack_into};
use super::page::{self, Squeeze, Unpacked};
use super::segment::{decode_frame, encode_frame};
use super::values::{Form, Plain, Values, Writer};
use crate::BLOCK_ROWS;
use crate::codes::{Width, bounds, with_codes};
use crate::file::{Decoder, Encoder, Origin, Pending, Record, Saved};

pub(super) struct Layer {
    pub count: usize,
    changes: Saved<Changes>,
    /// What a layer from a file must be proved to fit: its array's form and rows.
    unproved: Option<(Form, usize)>,
    proof: OnceLock<Result<()>>,
    /// For each block with changes: its first row, and the least and the greatest new value.
    bounds: OnceLock<Vec<(usize, i128, i128)>>,
}

pub(super) struct Changes {
    /// Ascending.
    pub rows: Arc<[u32]>,
    pub values: Arc<Plain>,
}

impl Changes {
    /// The places of the changes to `rows`.
    pub fn among(&self, rows: &Range<usize>) -> Range<usize> {
        let before = |row: usize| self.rows.partition_point(|own| (*own as usize) < row);
        before(rows.start)..before(rows.end)
    }

    /// Writes the changes to `rows` into the codes of those rows.
    pub fn apply(&self, rows: &Range<usize>, frame: crate::codes::Frame, out: &mut [u8]) {
        use crate::codes::{Integer, with_width};
        let places = self.among(rows);
        let Values::Codes(codes, base) = self.values.values().slice(places.clone()) else { return };
        let (targets, shift) = (&self.rows[places], base.wrapping_sub(frame.base));
        with_width!(frame.width, |Code| {
            let out = bytemuck::cast_slice_mut::<_, Code>(out);
            with_codes!(codes, |codes| for (row, code) in targets.iter().zip(codes) {
                out[*row as usize - rows.start] = Code::truncate(code.widen().wrapping_add(shift));
            })
        });
    }
}

impl Layer {
    pub fn new(changes: Changes) -> Arc<Self> {
        let (count, proof, bounds) = (changes.rows.len(), OnceLock::new(), OnceLock::new());
        Arc::new(Self { count, changes: Saved::new(changes), unproved: None, proof, bounds })
    }

    pub fn changes(&self) -> Result<&Changes> {
        let changes = self.changes.get()?;
        let Some((form, rows)) = self.unproved else { return Ok(changes) };
        let prove = || {
            let is_inside = changes.rows.last().is_some_and(|last| (*last as usize) < rows);
            self.changes.require(is_inside && page::check(changes.values.values(), form).is_ok())
        };
        self.proof.get_or_init(prove).clone().map(|()| changes)
    }

    pub fn bounds(&self) -> Result<&[(usize, i128, i128)]> {
        let Changes { rows, values } = self.changes()?;
        let Values::Codes(codes, base) = values.values() else { return Ok(&[]) };
        let (size, mut start) = (BOUNDED_BLOCK_ROWS.get() as u32, 0);
        let of_block = |own: &[u32]| {
            start += own.len();
            let range = with_codes!(codes, |codes| bounds(&codes[start - own.len()..start], None));
            range.map(|(min, max)| (own[0] as usize, base + min, base + max))
        };
        let blocks = rows.chunk_by(|a, b| a / size == b / size);
        Ok(self.bounds.get_or_init(|| blocks.filter_map(of_block).collect()))
    }

    /// One layer that has the effect of several.
    pub fn merged(layers: &[Arc<Self>], form: Form) -> Result<Arc<Self>> {
        let runs = runs(layers, &(0..usize::MAX))?;
        let rows = runs.iter().flat_map(|(row, values)| *row as u32..(row + values.len()) as u32);
        let rows: Arc<[u32]> = rows.collect();
        let mut values = Writer::new(form.frame(), rows.len())?;
        runs.into_iter().for_each(|(_, run)| values.push(run));
        Ok(Self::new(Changes { rows, values: values.finish()?.into() }))
    }

    pub fn save(&self, out: &mut Encoder, pending: &mut Pending) -> Result<()> {
        out.count(self.count);
        self.changes.save(out, pending)
    }

    pub fn open(
        input: &mut Decoder<'_>,
        origin: &Origin,
        form: Form,
        rows: usize,
    ) -> Result<Arc<Self>> {
        let (count, changes) = (input.count()?, Saved::open(input, origin)?);
        input.require(count <= rows, "counts beyond a table's rows")?;
        let (proof, bounds) = (OnceLock::new(), OnceLock::new());
        Ok(Arc::new(Self { count, changes, unproved: Some((form, rows)), proof, bounds }))
    }
}

/// The newest values that layers have for `rows`, in runs of neighbours, each with its first row.
pub(super) fn runs<'a>(
    layers: &'a [Arc<Layer>],
    rows: &Range<usize>,
) -> Result<Vec<(usize, Values<'a>)>> {
    let (mut changes, mut values) = (Vec::new(), Vec::new());
    for (number, layer) in (0u32..).zip(layers.iter().rev()) {
        let own = layer.changes()?;
        changes.extend(own.among(rows).map(|at| (own.rows[at], number, at as u32)));
        values.push(own.values.values());
    }
    // The stable sort finds each layer's run.
    changes.sort_by_key(|change| change.0);
    changes.dedup_by_key(|change| change.0);
    let run = |run: &[(u32, u32, u32)]| {
        let (row, layer, at) = run[0];
        (row as usize, values[layer as usize].slice(at as usize..at as usize + run.len()))
    };
    Ok(changes.chunk_by(|a, b| (a.0 + 1, a.1) == (b.0, b.1)).map(run).collect())
}

impl Record for Changes {
    fn encode(&self, out: &mut Encoder) {
        let (frame, values) = (self.values.frame(), self.values.values());
        out.flag(frame.is_some());
        frame.into_iter().for_each(|frame| encode_frame(frame, out));
        let starts: Vec<_> = (0..self.rows.len()).step_by(BLOCK_ROWS).collect();
        out.list(&starts, |out, &start| {
            let (part, mut page) = (start..self.rows.len().min(start + BLOCK_ROWS), Vec::new());
            let rows: Vec<i64> = self.rows[part.clone()].iter().map(|row| (*row).into()).collect();
            pack(&rows, &mut page);
            match values.slice(part.clone()) {
                Values::Codes(codes, _) if codes.width() == 16 => page.extend(codes.bytes()),
                values => page::encode(values, false, &Squeeze::None, &mut page),
            }
            out.count(rows.len());
            out.count(values.slice(part).text().len());
            out.blob(&page);
        });
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        let frame = input.flag()?.then(|| decode_frame(input)).transpose()?;
        let pages = input.list(|input| Ok((input.count()?, input.count()?, input.blob()?)))?;
        let malformed = |_| input.malformed(page::MALFORMED);
        input.require(
            pages.iter().all(|page| (1..=BLOCK_ROWS).contains(&page.0)),
            page::MALFORMED,
        )?;
        let count = pages.iter().map(|page| page.0).sum();
        let (mut rows, mut values) = (Vec::new(), Writer::new(frame, count)?);
        let mut room = Unpacked::default();
        for (count, bytes, mut page) in pages {
            let mut own = vec![0; count];
            unpack_into(&mut page, &mut own).ok_or(page::MALFORMED).map_err(malformed)?;
            rows.extend(own.into_iter().map(|row| row as u32));
            match frame {
                Some(frame) if frame.width == Width::I128 => {
                    input.require(page.len() == 16 * count, page::MALFORMED)?;
                    let codes: Vec<_> =
                        page.as_chunks().0.iter().copied().map(i128::from_le_bytes).collect();
                    values.push(Values::Codes(crate::Codes::I128(&codes), 0));
                }
                Some(frame) => {
                    let codes = room.codes(page, count, false).map_err(malformed)?;
                    values.push(Values::Codes(codes, frame.base));
                }
                None => {
                    let strings = room.strings(page, (count, bytes), None).map_err(malformed)?;
                    page::check_strings(strings.offsets, strings.bytes, false)
                        .map_err(malformed)?;
                    values.push(Values::Strings(strings));
                }
            }
        }
        input.require(rows.is_sorted_by(|a, b| a < b), "changes that are out of order")?;
        Ok(Self { rows: rows.into(), values: values.finish()?.into() })
    }
}
