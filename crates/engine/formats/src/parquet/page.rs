//! The pages of a column, left in a form from which single rows can be taken.

use std::ops::Range;
use std::rc::Rc;

use arrow_schema::{DataType as Arrow, TimeUnit};
use bytes::{Buf, Bytes};
use fuselane_simd::vectorized;
use fuselane_types::{DataType, Result};
use parquet::basic::{Compression, Encoding, Type as Physical};
use parquet::column::page::{Page as RawPage, PageReader};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::serialized_reader::SerializedPageReader;

use super::flat::Rows;
use super::outline::Outline;
use super::pool::{Pool, cut_short};
use super::{hybrid, snappy};
use crate::guard::damaged;
use crate::source::Source;

/// The code of a NULL.
pub const NULL: u32 = u32::MAX;
/// Texts up to this long are copied by reading this many bytes.
pub const SHORT: usize = 32;

/// Codes are unpacked one by one for fewer rows than one in so many.
const SPARSE: usize = 24;

/// How the values lie in the file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Storage {
    /// Little-endian, in 4 or 8 bytes.
    Fixed(usize),
    /// A big-endian integer of this many bytes.
    BigEndian(usize),
    /// Milliseconds in 8 bytes, which become microseconds.
    Millis,
    Text,
    /// The values are not read. What counts is whether the definition level reaches this one.
    Marks(u32),
}

impl Storage {
    /// `None` if the levels may be in an encoding that is left to the library.
    pub fn marks(chunk: &ColumnChunkMetaData, level: u32) -> Option<Self> {
        let has = |sought| chunk.encodings().any(|encoding| encoding == sought);
        #[expect(deprecated)]
        (has(Encoding::RLE) || !has(Encoding::BIT_PACKED)).then_some(Self::Marks(level))
    }

    /// `None` for the types and encodings that are left to the library.
    pub fn of(chunk: &ColumnChunkMetaData, read_as: &Arrow, data_type: DataType) -> Option<Self> {
        use Encoding::{PLAIN, PLAIN_DICTIONARY, RLE, RLE_DICTIONARY};
        let column = chunk.column_descr();
        // Some writers list this old encoding for levels that a flat column does not have.
        #[expect(deprecated)]
        let is_unused =
            |encoding| encoding == Encoding::BIT_PACKED && chunk.encodings().any(|e| e == RLE);
        let is_known =
            |encoding| matches!(encoding, PLAIN | PLAIN_DICTIONARY | RLE | RLE_DICTIONARY);
        if !chunk.encodings().all(|e| is_known(e) || is_unused(e))
            || chunk.encodings().next().is_none()
        {
            return None;
        }
        let is_decimal = matches!(data_type, DataType::Decimal { scale, .. } if i32::from(scale) == column.type_scale());
        Some(match (column.physical_type(), read_as) {
            (Physical::INT32, Arrow::Int32 | Arrow::Date32) | (Physical::FLOAT, Arrow::Float32) => {
                Self::Fixed(4)
            }
            (Physical::INT64, Arrow::Int64 | Arrow::Timestamp(TimeUnit::Microsecond, _))
            | (Physical::INT64, Arrow::Time64(TimeUnit::Microsecond))
            | (Physical::DOUBLE, Arrow::Float64) => Self::Fixed(8),
            (Physical::INT32, Arrow::Decimal128(..)) if is_decimal => Self::Fixed(4),
            (Physical::INT64, Arrow::Decimal128(..)) if is_decimal => Self::Fixed(8),
            (Physical::FIXED_LEN_BYTE_ARRAY, Arrow::Decimal128(..)) if is_decimal => {
                Self::BigEndian(
                    usize::try_from(column.type_length())
                        .ok()
                        .filter(|len| (1..=16).contains(len))?,
                )
            }
            (Physical::INT32, Arrow::Int8 | Arrow::Int16 | Arrow::UInt8 | Arrow::UInt16)
                if data_type.is_integer() =>
            {
                Self::Fixed(4)
            }
            (Physical::INT64, Arrow::Timestamp(TimeUnit::Millisecond, _)) => Self::Millis,
            (Physical::INT64, Arrow::Timestamp(..)) if data_type == DataType::TimestampNs => {
                Self::Fixed(8)
            }
            (Physical::BYTE_ARRAY, Arrow::Utf8) => Self::Text,
            _ => return None,
        })
    }

    /// The bytes of each value in a [`Pool`].
    pub fn width(self) -> usize {
        match self {
            Self::Fixed(width) => width,
            Self::BigEndian(..=8) | Self::Millis => 8,
            Self::BigEndian(_) | Self::Text => 16,
            Self::Marks(_) => 0,
        }
    }
}

pub struct Page {
    /// Counted within the row group. In a list, they are elements.
    pub rows: Range<u32>,
    pub pool: Rc<Pool>,
    /// Each row's place in the pool. Without them, the pool has just the rows in their order.
    pub codes: Option<Vec<u32>>,
    pub has_nulls: bool,
    pub has_dictionary: bool,
    /// The codes' width and bytes, until all of them have been unpacked.
    packed: Option<(usize, Bytes)>,
}

impl Page {
    /// A row's place in the pool, or [`NULL`].
    #[inline(always)]
    pub fn place(&self, row: u32) -> u32 {
        let local = row - self.rows.start;
        self.codes.as_ref().map_or(local, |codes| codes[local as usize])
    }

    /// Unpacks at least the codes of `rows`.
    pub fn unpack(&mut self, rows: &Rows<'_>) -> Result<()> {
        let (Some((width, bytes)), Some(codes)) = (&self.packed, &mut self.codes) else {
            return Ok(());
        };
        match rows.within(&self.rows) {
            own if own.len() == 0 => Ok(()),
            Rows::Picked(own)
                if (own.len() - 1) * SPARSE <= (own[own.len() - 1] - own[0]) as usize =>
            {
                codes.resize(self.rows.len(), 0);
                check_code(
                    hybrid::pick(bytes, *width, self.rows.start, own, codes)
                        .ok_or_else(cut_short)?,
                    &self.pool,
                )
            }
            _ => {
                *codes =
                    all_codes(bytes, *width, self.rows.len(), std::mem::take(codes), &self.pool)?;
                self.packed = None;
                Ok(())
            }
        }
    }
}

fn check_code(code: u32, pool: &Pool) -> Result<()> {
    if (code as usize) < pool.len {
        Ok(())
    } else {
        Err(damaged("a code lies beyond its dictionary"))
    }
}

fn all_codes(
    bytes: &[u8],
    width: usize,
    count: usize,
    room: Vec<u32>,
    pool: &Pool,
) -> Result<Vec<u32>> {
    let codes = hybrid::decode(bytes, width, count, room).ok_or_else(cut_short)?;
    let greatest = vectorized(
        #[inline(always)]
        || codes.iter().fold(0, |greatest, &code| code.max(greatest)),
    );
    check_code(greatest, pool).map(|()| codes)
}

/// Takes the levels off the front of a page of the first version, if it has them.
fn take_levels(page: &mut Bytes, are_there: bool, encoding: Encoding) -> Result<Vec<u8>> {
    if !are_there {
        return Ok(Vec::new());
    }
    let (len, rest) =
        page.split_first_chunk().filter(|_| encoding == Encoding::RLE).ok_or_else(cut_short)?;
    // A copy leaves the values the only owner of their bytes.
    let levels = rest.get(..u32::from_le_bytes(*len) as usize).ok_or_else(cut_short)?.to_vec();
    page.advance(4 + levels.len());
    Ok(levels)
}

/// Replaces each level from `filled` on by the next code, and any other by `NULL`.
#[inline(always)]
fn spread(levels: &mut [u32], filled: u32, code: impl Fn(usize) -> u32) {
    let mut next = 0;
    for level in levels {
        let is_filled = *level >= filled;
        *level = std::hint::select_unpredictable(is_filled, code(next), NULL);
        next += usize::from(is_filled);
    }
}

pub struct Pages {
    reader: SerializedPageReader<Source>,
    pub storage: Storage,
    pub data_type: DataType,
    /// The greatest definition level.
    deepest: u32,
    /// A leaf in a list needs one.
    pub outline: Option<Outline>,
    /// Whether the reader hands over pages that are still compressed with Snappy.
    is_snappy: bool,
    /// The codes of a page that is no longer needed, whose room the next one takes.
    pub spare_codes: Vec<u32>,
    pub dictionary: Option<Rc<Pool>>,
    next_row: u32,
    /// Each has levels, and is a row, an element, or a list without elements.
    entries_left: u32,
}

impl Pages {
    pub fn new(
        source: &Source,
        chunk: &ColumnChunkMetaData,
        entries: u32,
        storage: Storage,
        data_type: DataType,
    ) -> Result<Self> {
        let is_snappy = chunk.compression() == Compression::SNAPPY;
        let codec = if is_snappy { Compression::UNCOMPRESSED } else { chunk.compression() };
        let chunk = chunk.clone().into_builder().set_compression(codec).build().map_err(damaged)?;
        let reader =
            SerializedPageReader::new(source.clone().into(), &chunk, entries as usize, None);
        Ok(Self {
            reader: reader.map_err(damaged)?,
            storage,
            data_type,
            deepest: chunk.column_descr().max_def_level() as u32,
            outline: None,
            is_snappy,
            spare_codes: Vec::new(),
            dictionary: None,
            next_row: 0,
            entries_left: entries,
        })
    }

    pub fn has_more(&mut self) -> Result<bool> {
        Ok(self.entries_left > 0 && self.reader.peek_next_page().map_err(damaged)?.is_some())
    }

    /// The next page that reaches `row`. Those before it are not decompressed.
    pub fn next(&mut self, row: u32) -> Result<Page> {
        loop {
            let header = self.reader.peek_next_page().map_err(damaged)?;
            let count = header.and_then(|header| header.num_levels.filter(|_| !header.is_dict));
            if let Some(count) =
                count.filter(|&count| count <= row.saturating_sub(self.next_row) as usize)
            {
                self.reader.skip_next_page().map_err(damaged)?;
                self.take_entries(count as u32)?;
                self.next_row += count as u32;
                continue;
            }
            let page = self.reader.get_next_page().map_err(damaged)?;
            match page.ok_or_else(|| damaged("a column has fewer rows than its row group"))? {
                RawPage::DictionaryPage { .. } if matches!(self.storage, Storage::Marks(_)) => {}
                RawPage::DictionaryPage { buf, num_values, .. } => {
                    self.set_dictionary(buf, num_values)?
                }
                RawPage::DataPage {
                    buf,
                    num_values,
                    encoding,
                    def_level_encoding,
                    rep_level_encoding,
                    ..
                } => {
                    let mut buf = self.decompressed(buf)?;
                    let repetitions =
                        take_levels(&mut buf, self.outline.is_some(), rep_level_encoding)?;
                    let definitions = take_levels(&mut buf, self.deepest > 0, def_level_encoding)?;
                    return self.page((&repetitions, &definitions), buf, num_values, encoding);
                }
                RawPage::DataPageV2 {
                    mut buf,
                    num_values,
                    encoding,
                    def_levels_byte_len,
                    rep_levels_byte_len,
                    is_compressed,
                    ..
                } => {
                    let start = rep_levels_byte_len as usize;
                    let end =
                        Some(start + def_levels_byte_len as usize).filter(|&end| end <= buf.len());
                    let levels = buf.split_to(end.ok_or_else(cut_short)?);
                    let buf = if is_compressed { self.decompressed(buf)? } else { buf };
                    return self.page(levels.split_at(start), buf, num_values, encoding);
                }
            }
        }
    }

    fn set_dictionary(&mut self, bytes: Bytes, len: u32) -> Result<()> {
        let bytes = self.decompressed(bytes)?;
        // The last words of a small dictionary are used often, so they too get room.
        let is_padded = self.storage == Storage::Text && bytes.len() < 4096;
        let bytes = if is_padded { [&bytes[..], &[0xff; SHORT]].concat().into() } else { bytes };
        self.pool(bytes, len as usize).map(|pool| self.dictionary = Some(pool))
    }

    /// Reads the first page, if it is a dictionary.
    pub fn read_dictionary(&mut self) -> Option<Rc<Pool>> {
        let RawPage::DictionaryPage { buf, num_values, .. } =
            self.reader.get_next_page().ok()??
        else {
            return None;
        };
        self.set_dictionary(buf, num_values).ok().and(self.dictionary.clone())
    }

    fn decompressed(&self, bytes: Bytes) -> Result<Bytes> {
        if !self.is_snappy || bytes.is_empty() {
            return Ok(bytes);
        }
        snappy::decompress(fuselane_simd::Level::usual(), &bytes)
            .ok_or_else(|| damaged("a page is not valid Snappy data"))
    }

    fn take_entries(&mut self, count: u32) -> Result<()> {
        let left = self.entries_left.checked_sub(count);
        self.entries_left =
            left.ok_or_else(|| damaged("a column has more rows than its row group"))?;
        Ok(())
    }

    fn page(
        &mut self,
        (repetitions, levels): (&[u8], &[u8]),
        values: Bytes,
        entries: u32,
        encoding: Encoding,
    ) -> Result<Page> {
        self.take_entries(entries)?;
        let (mut rows, mut count, mut present) = (entries as usize, entries as usize, None);
        let filled = if let Storage::Marks(level) = self.storage { level } else { self.deepest };
        if filled > 0 && !hybrid::is_run_of(levels, self.deepest, rows) {
            let width = self.deepest.ilog2() as usize + 1;
            let levels = hybrid::decode(levels, width, rows, Vec::new()).ok_or_else(cut_short)?;
            count = vectorized(
                #[inline(always)]
                || levels.iter().map(|level| u32::from(*level >= filled)).sum::<u32>(),
            ) as usize;
            present = (count < rows).then_some(levels);
        }
        if let Some(outline) = &mut self.outline {
            rows = outline.add(repetitions, present.as_deref(), entries)? as usize;
            present.take_if(|_| count == rows);
            present.iter_mut().for_each(|levels| outline.keep_elements(levels));
        }
        let first = self.next_row;
        self.next_row += rows as u32;
        let has_values = count > 0 && !matches!(self.storage, Storage::Marks(_));
        let (mut packed, has_dictionary) = (None, has_values && encoding != Encoding::PLAIN);
        let (pool, mut codes) = match encoding {
            _ if !has_values => (self.pool(Bytes::new(), 0)?, None),
            Encoding::PLAIN => (self.pool(values, count)?, None),
            Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY => {
                let pool =
                    self.dictionary.clone().ok_or_else(|| damaged("a dictionary is missing"))?;
                let (&width, bytes) = values.split_first().ok_or_else(cut_short)?;
                let room = std::mem::take(&mut self.spare_codes);
                packed = present.is_none().then(|| (width.into(), values.slice(1..)));
                let codes = if packed.is_some() {
                    room
                } else {
                    all_codes(bytes, width.into(), count, room, &pool)?
                };
                (pool, Some(codes))
            }
            other => return Err(damaged(format!("a page has the unlisted encoding {other}"))),
        };
        let has_nulls = present.is_some();
        if let Some(mut levels) = present {
            match codes.take() {
                Some(codes) => {
                    spread(&mut levels, filled, |next| codes[next.min(count - 1)]);
                    self.spare_codes = codes;
                }
                None => spread(&mut levels, filled, |next| next as u32),
            }
            codes = Some(levels);
        }
        Ok(Page { rows: first..self.next_row, pool, codes, has_nulls, has_dictionary, packed })
    }

    fn pool(&self, bytes: Bytes, len: usize) -> Result<Rc<Pool>> {
        Pool::new(bytes, len, self.storage, self.data_type).map(Rc::new)
    }
}
