//! A column in the file, which is read and verified when it is first used.

use std::sync::{Arc, Mutex, OnceLock};

use fuselane_resources::lock;
use fuselane_types::{DataType, Representation, Result, TableDefinition, Value};

use super::array::{SavedArray, Segment};
use super::codec::{Decoder, Encoder};
use super::disk::DatabaseFile;
use super::verify;
use crate::buffer::Buffer;
use crate::codes::{CodeArray, Frame, Width};
use crate::column::{Encoding, StoredColumn};
use crate::statistics::Summary;
use crate::strings::StringArray;

/// An encoding without its arrays.
#[derive(Clone, Copy)]
enum Layout {
    Int { codes: Width, base: i128, min: i128, max: i128 },
    Float,
    Dictionary { codes: Width, offsets: Width, sorted: bool },
    Strings { offsets: Width },
}

/// What a table's record says of a column.
pub(super) struct ColumnRecord {
    layout: Layout,
    summary: Summary,
    /// In the order of `StoredColumn::buffers`.
    arrays: Vec<SavedArray>,
}

impl ColumnRecord {
    pub fn save(file: &Arc<DatabaseFile>, column: &StoredColumn) -> Result<Self> {
        let (layout, text) = match &column.encoding {
            &Encoding::Int { ref codes, base, min, max } => {
                (Layout::Int { codes: codes.width, base, min, max }, None)
            }
            Encoding::Float(_) => (Layout::Float, None),
            &Encoding::Dictionary { ref codes, ref entries, sorted } => {
                let (codes, offsets) = (codes.width, entries.offsets.width);
                (Layout::Dictionary { codes, offsets, sorted }, Some(&entries.bytes))
            }
            Encoding::Strings(strings) => {
                (Layout::Strings { offsets: strings.offsets.width }, Some(&strings.bytes))
            }
        };
        let save = |buffer: &Buffer| {
            SavedArray::save(file, buffer, text.is_some_and(|text| std::ptr::eq(text, buffer)))
        };
        let arrays = column.buffers().into_iter().map(save).collect::<Result<_>>()?;
        Ok(Self { layout, summary: column.summary.clone(), arrays })
    }

    /// The segments of each array.
    pub fn segments(&self) -> impl Iterator<Item = Arc<[Segment]>> {
        self.arrays.iter().map(|array| Arc::clone(&array.segments))
    }

    pub fn encode(&self, out: &mut Encoder) {
        match self.layout {
            Layout::Int { codes, base, min, max } => {
                out.bytes.extend([0, codes as u8]);
                [base, min, max].into_iter().for_each(|value| out.integer(value));
            }
            Layout::Float => out.byte(1),
            Layout::Dictionary { codes, offsets, sorted } => {
                out.bytes.extend([2, codes as u8, offsets as u8, sorted.into()]);
            }
            Layout::Strings { offsets } => out.bytes.extend([3, offsets as u8]),
        }
        let Summary { null_count, distinct, unique, sorted, ref extremes } = self.summary;
        out.count(null_count);
        out.count(distinct);
        [unique, sorted, extremes.is_some()].into_iter().for_each(|flag| out.flag(flag));
        for value in extremes.iter().flat_map(|(min, max)| [min, max]) {
            match value {
                Value::Null => {}
                Value::Bool(value) => out.flag(*value),
                Value::Int(value) => out.integer(*value),
                Value::Float(value) => out.bytes.extend(value.to_le_bytes()),
                Value::Bytes(value) => out.blob(value),
            }
        }
        self.arrays.iter().for_each(|array| array.encode(out));
    }

    fn decode(input: &mut Decoder<'_>, data_type: DataType, rows: usize) -> Result<Self> {
        let layout = decode_layout(input, data_type)?;
        let (null_count, distinct) = (input.count()?, input.count()?);
        let (unique, sorted, has_extremes) = (input.flag()?, input.flag()?, input.flag()?);
        input.require(null_count <= rows && distinct <= rows, "counts beyond a table's rows")?;
        let mut extreme = || decode_value(input, data_type);
        let extremes = if has_extremes { Some((extreme()?, extreme()?)) } else { None };

        // The bytes that each array must have, where the row count decides that.
        let mut lengths = match layout {
            Layout::Int { codes, .. } => vec![Some(rows * codes.bytes())],
            Layout::Float => vec![Some(rows * size_of::<f64>())],
            Layout::Dictionary { codes, .. } => vec![Some(rows * codes.bytes()), None, None],
            Layout::Strings { offsets } => vec![Some((rows + 1) * offsets.bytes()), None],
        };
        lengths.extend((null_count > 0).then_some(Some(rows)));
        let mut arrays = Vec::new();
        for length in lengths {
            let array = SavedArray::decode(input)?;
            input
                .require(length.is_none_or(|n| n == array.length()), "an array of a wrong size")?;
            arrays.push(array);
        }
        if let Layout::Dictionary { offsets, .. } = layout {
            let (length, width) = (arrays[1].length(), offsets.bytes());
            input.require(length.is_multiple_of(width) && length > width, "a broken dictionary")?;
        }
        let summary = Summary { null_count, distinct, unique, sorted, extremes };
        Ok(Self { layout, summary, arrays })
    }
}

fn decode_width(input: &mut Decoder<'_>, allowed: &[Width]) -> Result<Width> {
    let bytes = input.byte()?;
    let width = allowed.iter().find(|&&width| width as u8 == bytes);
    width.copied().ok_or_else(|| input.malformed("an invalid width"))
}

fn decode_layout(input: &mut Decoder<'_>, data_type: DataType) -> Result<Layout> {
    const OFFSETS: &[Width] = &[Width::U32, Width::I64];
    Ok(match (input.byte()?, data_type.representation()) {
        (0, Representation::Bool | Representation::Int) => {
            let codes = decode_width(input, &Width::ALL)?;
            let (base, min, max) = (input.integer()?, input.integer()?, input.integer()?);
            let (least, greatest) = data_type.int_range().unwrap_or((0, 1));
            let is_sound = [least, min, max, greatest].is_sorted()
                && (base == 0 || (codes.is_unsigned() && base >= least))
                && Frame { width: codes, base }.holds(min, max);
            input.require(is_sound, "an impossible range")?;
            Layout::Int { codes, base, min, max }
        }
        (1, Representation::Float) => Layout::Float,
        (2, Representation::Bytes) => Layout::Dictionary {
            codes: decode_width(input, &[Width::U8, Width::U16, Width::U32])?,
            offsets: decode_width(input, OFFSETS)?,
            sorted: input.flag()?,
        },
        (3, Representation::Bytes) => Layout::Strings { offsets: decode_width(input, OFFSETS)? },
        _ => return Err(input.malformed("an encoding that does not suit its column")),
    })
}

fn decode_value(input: &mut Decoder<'_>, data_type: DataType) -> Result<Value> {
    Ok(match data_type.representation() {
        Representation::Bool => Value::Bool(input.flag()?),
        Representation::Int => {
            let value = input.integer()?;
            let fits = data_type.int_range().is_some_and(|(min, max)| (min..=max).contains(&value));
            input.require(fits, "a value outside its type")?;
            Value::Int(value)
        }
        Representation::Float => Value::Float(f64::from_le_bytes(input.array()?)),
        Representation::Bytes if data_type.is_text() => Value::text(&input.text()?),
        Representation::Bytes => Value::Bytes(input.blob()?.into()),
    })
}

pub(crate) struct FileColumn {
    pub(super) file: Arc<DatabaseFile>,
    pub(super) record: ColumnRecord,
    pub data_type: DataType,
    rows: usize,
    /// A key makes the table's statistics call it unique.
    is_key: bool,
    /// Names it in errors.
    label: String,
    loading: Mutex<()>,
    loaded: OnceLock<Arc<StoredColumn>>,
}

impl FileColumn {
    pub(super) fn decode(
        input: &mut Decoder<'_>,
        table: &TableDefinition,
        index: usize,
        rows: usize,
    ) -> Result<Self> {
        let column = &table.columns[index];
        let record = ColumnRecord::decode(input, column.data_type, rows)?;
        let keeps_rule = record.summary.null_count == 0 || !table.forbids_null(index);
        input.require(keeps_rule, "NULLs in a column that forbids them")?;
        Ok(Self {
            file: Arc::clone(input.file),
            record,
            data_type: column.data_type,
            rows,
            is_key: table.is_key(index),
            label: format!("column \"{}\" of table \"{}\"", column.name, table.name),
            loading: Mutex::default(),
            loaded: OnceLock::new(),
        })
    }

    /// Its checksum has been verified, and `get` verifies that it is true.
    pub fn summary(&self) -> &Summary {
        &self.record.summary
    }

    pub fn get(&self) -> Result<&Arc<StoredColumn>> {
        let _one_loader = self.loaded.get().is_none().then(|| lock(&self.loading));
        if let Some(column) = self.loaded.get() {
            return Ok(column);
        }
        // Checking a column must run to its end, or it would take a cancellation for damage.
        let column = fuselane_resources::uninterrupted(|| self.load())?;
        Ok(self.loaded.get_or_init(|| Arc::new(column)))
    }

    fn load(&self) -> Result<StoredColumn> {
        let ColumnRecord { layout, summary, arrays } = &self.record;
        let array = |index: usize| arrays[index].load(&self.label);
        let codes = |width, index| array(index).map(|buffer| CodeArray { width, buffer });
        let damaged = |flaw| self.file.damaged(format!("{} has {flaw}", self.label));
        let strings = |width, index| -> Result<StringArray> {
            let (offsets, bytes) = (codes(width, index)?, array(index + 1)?);
            let max_length = verify::strings(offsets.view(), bytes.bytes(), self.data_type);
            Ok(StringArray { offsets, bytes, max_length: max_length.map_err(damaged)? })
        };
        let encoding = match *layout {
            Layout::Int { codes: width, base, min, max } => {
                Encoding::Int { codes: codes(width, 0)?, base, min, max }
            }
            Layout::Float => Encoding::Float(array(0)?),
            Layout::Dictionary { codes: width, offsets, sorted } => Encoding::Dictionary {
                codes: codes(width, 0)?,
                entries: strings(offsets, 1)?,
                sorted,
            },
            Layout::Strings { offsets } => Encoding::Strings(strings(offsets, 0)?),
        };
        let nulls = (summary.null_count > 0).then(|| array(arrays.len() - 1)).transpose()?;
        let mut column = StoredColumn::unanalyzed(self.data_type, self.rows, encoding, nulls);
        column.summary = summary.clone();
        column.block_bounds = crate::statistics::block_bounds(&column, 0);
        verify::column(&column, self.is_key).map_err(damaged)?;
        Ok(column)
    }
}
