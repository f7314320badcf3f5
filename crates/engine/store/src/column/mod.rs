//! One column of one partition, as a snapshot has it. Planning needs only this, and no rows.

mod dictionary;
mod record;
mod sample;
mod view;

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use fuselane_types::{DataType, Result};

pub(crate) use self::dictionary::Dictionary;
use self::sample::Sample;
use self::view::Claims;
pub use self::view::{ColumnData, StoredColumn};
use crate::array::{Array, Form, Plain, Values};
use crate::buffer::Buffer;
use crate::codes::{CodeArray, Frame, Width};
use crate::file::{DatabaseFile, Origin, Saved};
use crate::key_codes::Domains;
use crate::load::Encoding;
use crate::statistics::Summary;
use crate::strings::{StringArray, Strings};

/// How a column's values are stored. [`ColumnData`] has the same, with the values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Int { width: usize, base: i128, min: i128, max: i128 },
    Float,
    Dictionary { width: usize, entries: usize, bytes: usize, sorted: bool },
    Strings { bytes: usize },
}

#[derive(Clone)]
pub struct Column {
    pub(crate) data_type: DataType,
    /// The values, or their codes in the dictionary.
    pub(crate) values: Arc<Array>,
    /// A flag for each row, if any has ever been NULL.
    pub(crate) nulls: Option<Arc<Array>>,
    pub(crate) dictionary: Option<Arc<Dictionary>>,
    pub(crate) summary: Summary,
    pub(crate) sample: OnceLock<Arc<Saved<Sample>>>,
    /// What a file says of the order of the values, which is checked as they are read.
    pub(crate) claims: Option<Arc<Claims>>,
    pub(crate) domains: Domains,
}

fn strings_array(data_type: DataType, strings: StringArray) -> Arc<Array> {
    let form = Form::strings(&strings, data_type.is_text());
    Array::new(form, Plain::Strings(strings).into()).into()
}

impl Column {
    /// A column whose summary is still to be filled in.
    pub(crate) fn new(data_type: DataType, encoding: Encoding, nulls: Option<Buffer>) -> Self {
        let ints = |codes: CodeArray, base, min, max| {
            let form = Form::Ints { frame: Frame { width: codes.width, base }, min, max };
            Arc::new(Array::new(form, Plain::Codes { codes, base }.into()))
        };
        let mut dictionary = None;
        let values = match encoding {
            Encoding::Int { codes, base, min, max } => ints(codes, base, min, max),
            Encoding::Float(buffer) => {
                let codes = CodeArray { width: Width::I64, buffer };
                Array::new(Form::Floats, Plain::Codes { codes, base: 0 }.into()).into()
            }
            Encoding::Dictionary { codes, entries, sorted } => {
                let last = entries.view().len() as i128 - 1;
                dictionary =
                    Some(Dictionary::new(strings_array(data_type, entries), sorted).into());
                ints(codes, 0, 0, last)
            }
            Encoding::Strings(strings) => strings_array(data_type, strings),
        };
        let nulls = nulls.map(|buffer| ints(CodeArray { width: Width::U8, buffer }, 0, 0, 1));
        Self { nulls, dictionary, ..Self::of_array(data_type, values) }
    }

    pub(crate) fn of_array(data_type: DataType, values: Arc<Array>) -> Self {
        let (nulls, dictionary, summary, sample, claims, domains) = Default::default();
        Self { data_type, values, nulls, dictionary, summary, sample, claims, domains }
    }

    pub fn data_type(&self) -> DataType {
        self.data_type
    }

    /// Deleted rows count too.
    pub fn row_count(&self) -> usize {
        self.values.rows
    }

    pub fn shape(&self) -> Shape {
        match (self.values.form, &self.dictionary) {
            (Form::Ints { frame, .. }, Some(dictionary)) => {
                let Dictionary { entries, sorted, .. } = &**dictionary;
                let (width, bytes) = (frame.width.bytes(), entries.text_bytes());
                Shape::Dictionary { width, entries: entries.rows, bytes, sorted: *sorted }
            }
            (Form::Ints { frame: Frame { width, base }, min, max }, None) => {
                Shape::Int { width: width.bytes(), base, min, max }
            }
            (Form::Floats, _) => Shape::Float,
            (Form::Strings { .. }, _) => Shape::Strings { bytes: self.values.text_bytes() },
        }
    }

    /// Whether it has no dictionary, and each character of its strings is one byte.
    pub fn is_plain_ascii(&self) -> bool {
        matches!(self.values.form, Form::Strings { is_ascii: true, .. })
    }

    pub fn may_be_null(&self) -> bool {
        self.nulls.is_some()
    }

    /// The entries of its dictionary, if it has one. The first call reads and verifies them.
    pub fn entries(&self) -> Result<Option<Strings<'_>>> {
        self.dictionary.as_ref().map(|dictionary| dictionary.strings()).transpose()
    }

    /// For each block, two codes between which all of its own lie. Empty where there are no codes
    /// of up to 8 bytes.
    pub fn block_bounds(&self) -> Result<&[(i64, i64)]> {
        self.values.block_bounds()
    }

    /// Whether there is no NULL and each row's value is the least plus its number.
    pub fn is_sequence(&self) -> bool {
        let Shape::Int { min, max, .. } = self.shape() else { return false };
        self.summary.sorted
            && self.summary.unique
            && max.checked_sub(min) == Some(self.row_count() as i128 - 1)
    }

    /// The values, of which none has been fetched yet.
    pub fn open(&self) -> Result<StoredColumn> {
        StoredColumn::new(self)
    }

    /// The values, all fetched.
    pub fn read(&self) -> Result<StoredColumn> {
        let column = self.open()?;
        column.fetch(0..self.row_count()).map(|()| column)
    }

    fn arrays(&self) -> impl Iterator<Item = &Arc<Array>> {
        [&self.values].into_iter().chain(&self.nulls)
    }

    /// What reading all rows adds to the memory that the system cannot take back.
    pub(crate) fn decoded_size(&self) -> usize {
        self.arrays().map(|array| array.decoded_size()).sum()
    }

    pub(crate) fn byte_size(&self) -> usize {
        let entries = self.dictionary.iter().map(|dictionary| &dictionary.entries);
        self.arrays().chain(entries).map(|array| array.byte_size()).sum()
    }

    /// About what a row takes in memory, with its string written out.
    pub(crate) fn row_bytes(&self) -> usize {
        let entries = self.dictionary.iter().map(|dictionary| &dictionary.entries);
        self.arrays()
            .chain(entries)
            .map(|array| array.byte_size().div_ceil(array.rows.max(1)))
            .sum()
    }

    pub(crate) fn file(&self) -> Option<&Arc<DatabaseFile>> {
        self.values.file()
    }

    /// Some rows, in memory.
    pub(crate) fn slice(&self, rows: Range<usize>) -> Result<Self> {
        let is_whole =
            |array: &Arc<Array>| array.plain().is_some_and(|all| all.len() == rows.len());
        if self.arrays().all(is_whole) {
            return Ok(self.clone());
        }
        let copy = |array: &Arc<Array>| -> Result<_> {
            Ok(Arc::new(Array::new(array.form, array.read(rows.clone())?.into())))
        };
        let nulls: Option<Arc<Array>> = self.nulls.as_ref().map(copy).transpose()?;
        let count = |flags: &Arc<Plain>| match flags.values() {
            Values::Codes(flags, _) => flags.bytes().iter().map(|flag| usize::from(*flag)).sum(),
            Values::Strings(_) => 0,
        };
        let null_count = nulls.as_ref().and_then(|nulls| nulls.plain()).map_or(0, count);
        let distinct = self.summary.distinct.min(rows.len() - null_count);
        Ok(Self {
            nulls: nulls.filter(|_| null_count > 0),
            dictionary: self.dictionary.clone(),
            summary: Summary { null_count, distinct, ..self.summary.clone() },
            ..Self::of_array(self.data_type, copy(&self.values)?)
        })
    }

    pub(crate) fn is_settled(&self, has_file: bool) -> bool {
        let entries = self.dictionary.iter().map(|dictionary| &dictionary.entries);
        self.arrays().chain(entries).all(|array| array.is_settled(has_file))
    }

    /// As [`Array::settled`], for all its arrays.
    pub(crate) fn settled(
        &self,
        file: Option<&Origin>,
        keeps_memory: bool,
    ) -> Result<Option<Self>> {
        if file.is_some() && self.keeps_sample() {
            self.saved_sample()?;
        }
        let settle =
            |array: &Arc<Array>| array.settled(file, keeps_memory).map(|it| it.map(Arc::new));
        let values = settle(&self.values)?;
        let nulls: Result<_> = self.nulls.as_ref().map_or(Ok(None), settle);
        let dictionary = self.dictionary.as_ref().map_or(Ok(None), |own| own.settled(file));
        Ok(match (values, nulls?, dictionary?) {
            (None, None, None) => None,
            (values, nulls, dictionary) => Some(Self {
                values: values.unwrap_or_else(|| Arc::clone(&self.values)),
                nulls: nulls.or_else(|| self.nulls.clone()),
                dictionary: dictionary.or_else(|| self.dictionary.clone()),
                ..self.clone()
            }),
        })
    }

    /// Gives its fresh values to a file, if there is one, so that they leave memory.
    pub(crate) fn written_ahead(self, file: Option<&Origin>) -> Result<Self> {
        if file.is_none() {
            return Ok(self);
        }
        Ok(self.settled(file, false)?.unwrap_or(self))
    }

    /// Whether changes have left it slower to read than a fresh load would be.
    pub(crate) fn is_worn(&self) -> bool {
        self.arrays().any(|array| array.is_worn())
            || self.dictionary.as_ref().is_some_and(|own| !own.sorted)
    }
}

impl fmt::Debug for Column {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Column({}, {} rows)", self.data_type, self.row_count())
    }
}
