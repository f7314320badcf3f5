//! Reads format 1, which version 0.1.0 wrote. Nothing else knows that format.
//!
//! A column is read whole when it is first used. The first commit writes every column again.

use std::sync::{Arc, Mutex, OnceLock};

use fuselane_resources::lock;
use fuselane_types::{ColumnDefinition, DataType, Object, Representation, Result, TableDefinition};

use super::codec::Decoder;
use super::definitions::{decode_check, decode_data_type, decode_index, decode_key};
use super::disk::Extent;
use super::{Origin, Saved};
use crate::array::{check_strings, require};
use crate::buffer::{Buffer, BufferMut};
use crate::codes::{CodeArray, Frame, Width, bounds, with_codes};
use crate::index::{BITMAP_PAGE_ROWS, TREE_PAGE_ENTRIES};
use crate::load::Encoding;
use crate::partition::{ColumnSlot, Partition};
use crate::statistics::Summary;
use crate::strings::StringArray;
use crate::{Catalog, Column, Index, MAX_ROWS, StoredTable, parallel};

/// The most bytes that a compressed segment stands for.
const FRAME_BYTES: usize = 4 << 20;
const OFFSETS: &[Width] = &[Width::U32, Width::I64];

pub(super) fn decode_views(input: &mut Decoder<'_>, catalog: &mut Catalog) -> Result<()> {
    let view = |input: &mut Decoder<'_>| {
        Ok(Object::view(input.text()?.as_str().into(), input.list(Decoder::text)?, input.text()?))
    };
    let create = |view| catalog.create_object(view);
    input.list(view)?.into_iter().try_for_each(create).map_err(|error| input.file.damaged(error))
}

pub(super) fn open_table(input: &mut Decoder<'_>) -> Result<StoredTable> {
    let table = TableDefinition {
        name: input.text()?.as_str().into(),
        columns: input.list(|input| {
            let column = ColumnDefinition::new(input.text()?, decode_data_type(input)?);
            let (collation, not_null) = (input.optional_text()?, input.flag()?);
            Ok(ColumnDefinition { collation, not_null, default: input.optional_text()?, ..column })
        })?,
        keys: input.list(decode_key)?,
        checks: input.list(decode_check)?,
        indexes: input.list(decode_index)?,
        ..TableDefinition::default()
    };
    table.validate().map_err(|error| input.file.damaged(error))?;
    let rows = input.count()?;
    input.require(rows <= MAX_ROWS, "a table with too many rows")?;
    let column = |own: &ColumnDefinition| {
        let origin = Origin::new(input.file, "column", &own.name, &table.name);
        OldColumn::decode(input, origin, own.data_type, rows)
            .map(|old| ColumnSlot::Format1(old.into()))
    };
    let columns = table.columns.iter().map(column).collect::<Result<_>>()?;
    let open = |index| open_index(input, index, &table, rows);
    let indexes = Index::unbuilt(&table).into_iter().map(open).collect::<Result<_>>()?;
    let partition = Partition { indexes, ..Partition::new(&table, rows, columns) };
    Ok(StoredTable::assemble(Arc::new(table), vec![partition]))
}

/// The pages of an index are as in format 2. A part of a B-tree that was amended had its rows
/// renumbered, so it and the later parts are left to be built again.
fn open_index(
    input: &mut Decoder<'_>,
    mut index: Index,
    table: &TableDefinition,
    rows: usize,
) -> Result<Index> {
    let origin = Origin::new(input.file, "index", &index.definition().name, &table.name);
    fn pages<T: super::Record>(
        input: &mut Decoder<'_>,
        count: usize,
        origin: &Origin,
    ) -> Result<Vec<Saved<T>>> {
        (0..count).map(|_| Ok(Saved::in_extent(input.extent()?, origin))).collect()
    }
    let (count, mut is_intact) = (input.count()?, true);
    if let Some(bitmaps) = index.bitmaps_mut() {
        bitmaps.adopt(count, pages(input, count.div_ceil(BITMAP_PAGE_ROWS), &origin)?);
    } else if let Some(tree) = index.tree_mut() {
        for _ in 0..count {
            let (built, left) = (input.count()?, input.count()?);
            input.require(built <= MAX_ROWS, "an index of a wrong size")?;
            let directory = Saved::in_extent(input.extent()?, &origin);
            let pages = pages(input, built.div_ceil(TREE_PAGE_ENTRIES), &origin)?;
            is_intact &=
                input.flag()?.then(|| input.extent()).transpose()?.is_none() && built == left;
            if is_intact {
                tree.adopt(built, directory, pages);
            }
        }
    }
    input.require(index.covered_rows() <= rows, "an index of a wrong size").map(|()| index)
}

#[derive(Clone, Copy)]
enum Layout {
    Int { frame: Frame, min: i128, max: i128 },
    Float,
    Dictionary { codes: Width, offsets: Width, sorted: bool },
    Strings { offsets: Width },
}

/// Segments, each with its length and whether it is compressed, and then a few more bytes.
struct OldArray {
    segments: Vec<(Arc<Extent>, usize, bool)>,
    tail: Vec<u8>,
}

impl OldArray {
    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        let segments = input.list(|input| {
            let (extent, compressed, length) = (input.extent()?, input.flag()?, input.count()?);
            let fits = if compressed { length <= FRAME_BYTES } else { length == extent.length() };
            input
                .require(fits, "a segment of the wrong length")
                .map(|()| (extent, length, compressed))
        })?;
        Ok(Self { segments, tail: input.blob()?.into() })
    }

    fn length(&self) -> usize {
        self.segments.iter().map(|segment| segment.1).sum::<usize>() + self.tail.len()
    }

    fn load(&self, origin: &Origin) -> Result<Buffer> {
        let mut buffer = BufferMut::zeroed(self.length())?;
        let bytes = buffer.values_mut();
        bytes[self.length() - self.tail.len()..].copy_from_slice(&self.tail);
        let places = parallel::split(bytes, self.segments.iter().map(|segment| segment.1));
        parallel::try_map(
            parallel::threads(),
            self.segments.iter().zip(places),
            |(segment, place)| {
                let (extent, length, compressed) = segment;
                if !compressed {
                    extent.file.read(place, extent.offset())?;
                    return extent.verify(place, origin.label());
                }
                match zstd::bulk::decompress_to_buffer(&extent.read(origin.label())?, place) {
                    Ok(found) if found == *length => Ok(()),
                    _ => Err(origin.damaged("cannot be decompressed")),
                }
            },
        )?;
        Ok(buffer.freeze())
    }
}

pub(crate) struct OldColumn {
    pub data_type: DataType,
    pub summary: Summary,
    origin: Origin,
    layout: Layout,
    /// Codes, offsets and bytes, as far as the layout has them, and then any NULL flags.
    arrays: Vec<OldArray>,
    loading: Mutex<()>,
    loaded: OnceLock<Arc<Column>>,
}

impl OldColumn {
    fn decode(
        input: &mut Decoder<'_>,
        origin: Origin,
        data_type: DataType,
        rows: usize,
    ) -> Result<Self> {
        let layout = match (input.byte()?, data_type.representation()) {
            (0, Representation::Bool | Representation::Int) => {
                let frame = Frame { width: input.width(&Width::ALL)?, base: input.integer()? };
                let (min, max) = (input.integer()?, input.integer()?);
                let (least, greatest) = data_type.int_range().unwrap_or((0, 1));
                let is_sound = [least, min, max, greatest].is_sorted()
                    && (frame.base == 0 || (frame.width.is_unsigned() && frame.base >= least))
                    && frame.holds(min, max);
                input.require(is_sound, "an impossible range")?;
                Layout::Int { frame, min, max }
            }
            (1, Representation::Float) => Layout::Float,
            (2, Representation::Bytes) => Layout::Dictionary {
                codes: input.width(&[Width::U8, Width::U16, Width::U32])?,
                offsets: input.width(OFFSETS)?,
                sorted: input.flag()?,
            },
            (3, Representation::Bytes) => Layout::Strings { offsets: input.width(OFFSETS)? },
            _ => return Err(input.malformed("an encoding that does not suit its column")),
        };
        let summary = Summary::decode(input, data_type, rows)?;

        // The bytes that each array must have, where the row count decides that.
        let mut lengths = match layout {
            Layout::Int { frame, .. } => vec![Some(rows * frame.width.bytes())],
            Layout::Float => vec![Some(rows * size_of::<f64>())],
            Layout::Dictionary { codes, .. } => vec![Some(rows * codes.bytes()), None, None],
            Layout::Strings { offsets } => vec![Some((rows + 1) * offsets.bytes()), None],
        };
        lengths.extend((summary.null_count > 0).then_some(Some(rows)));
        let mut arrays = Vec::new();
        for length in lengths {
            let found = arrays.push_mut(OldArray::decode(input)?).length();
            input
                .require(length.is_none_or(|length| length == found), "an array of a wrong size")?;
        }
        if let Layout::Dictionary { offsets, .. } = layout {
            let (length, width) = (arrays[1].length(), offsets.bytes());
            input.require(length.is_multiple_of(width) && length > width, "a broken dictionary")?;
        }
        let (loading, loaded) = Default::default();
        Ok(Self { data_type, summary, origin, layout, arrays, loading, loaded })
    }

    pub fn get(&self) -> Result<&Arc<Column>> {
        let _one_loader = self.loaded.get().is_none().then(|| lock(&self.loading));
        if let Some(column) = self.loaded.get() {
            return Ok(column);
        }
        let column = self.load()?;
        Ok(self.loaded.get_or_init(|| column))
    }

    /// As `get`, but what it reads is not kept.
    pub fn load(&self) -> Result<Arc<Column>> {
        if let Some(column) = self.loaded.get() {
            return Ok(Arc::clone(column));
        }
        let damaged = |flaw| self.origin.damaged(&format!("has {flaw}"));
        let array = |index: usize| self.arrays[index].load(&self.origin);
        let codes = |width, index, least: i128, greatest: i128| {
            let codes = CodeArray { width, buffer: array(index)? };
            let range = with_codes!(codes.view(), |codes| bounds(codes, None));
            let fits = range.is_none_or(|(min, max)| least <= min && max <= greatest);
            require(fits, "a code out of range").map_err(damaged).map(|()| codes)
        };
        let strings = |width, index| -> Result<StringArray> {
            let (offsets, bytes) = (CodeArray { width, buffer: array(index)? }, array(index + 1)?);
            let max_length = check_strings(offsets.view(), bytes.bytes(), self.data_type.is_text());
            Ok(StringArray { offsets, bytes, max_length: max_length.map_err(damaged)? })
        };
        let encoding = match self.layout {
            Layout::Int { frame: Frame { width, base }, min, max } => {
                Encoding::Int { codes: codes(width, 0, min - base, max - base)?, base, min, max }
            }
            Layout::Float => Encoding::Float(array(0)?),
            Layout::Dictionary { codes: width, offsets, sorted } => {
                let entries = strings(offsets, 1)?;
                let last = entries.view().len() as i128 - 1;
                let is_sound =
                    Frame { width, base: 0 }.holds(0, last) && entries.view().are_distinct(sorted);
                require(is_sound, "a dictionary with repeats or out of order").map_err(damaged)?;
                Encoding::Dictionary { codes: codes(width, 0, 0, last)?, entries, sorted }
            }
            Layout::Strings { offsets } => Encoding::Strings(strings(offsets, 0)?),
        };
        let flags =
            (self.summary.null_count > 0).then(|| codes(Width::U8, self.arrays.len() - 1, 0, 1));
        let mut column =
            Column::new(self.data_type, encoding, flags.transpose()?.map(|flags| flags.buffer));
        column.summary = self.summary.clone();
        let is_true = column.read()?.bears_out(&self.summary)?;
        require(is_true, "statistics that its values contradict")
            .map_err(damaged)
            .map(|()| column.into())
    }
}
