//! Encodes the usual columns: numbers and texts, with a dictionary where one is short, and with
//! statistics for each page. It works on whole columns, where the library takes a value at a time.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::io;

use arrow_array::cast::AsArray;
use arrow_array::types::Decimal128Type;
use arrow_array::{Array, ArrayRef};
use arrow_buffer::ArrowNativeType;
use arrow_schema::DataType as Arrow;
use bytes::Bytes;
use fuselane_simd::vectorized;
use parquet::basic::{BoundaryOrder, Compression, Encoding, PageType, Type as Physical};
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::file::metadata::{
    ColumnChunkMetaData, ColumnIndexBuilder, OffsetIndexBuilder, PageEncodingStats,
};
use parquet::file::statistics::{Statistics, ValueStatistics};
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;
use rustc_hash::FxHashMap;

use super::Chunk;
use crate::parquet::hybrid;

const PAGE_ROWS: usize = 20_480;
const PAGE_BYTES: usize = 1 << 20;
/// A dictionary's limits. Its codes then fit 16 bits.
const MAX_ENTRIES: usize = 1 << 16;
const ROWS_PER_ENTRY: usize = 3;
const MAX_DICTIONARY_BYTES: usize = 4 << 20;
/// If nearly all of so many first values differ, no dictionary is tried.
const TRIAL_VALUES: usize = 4096;
/// Statistics keep so much of a text.
const END_BYTES: usize = 64;

trait Plain: Copy + Ord + Hash {
    fn size(self) -> usize {
        size_of::<Self>()
    }

    fn write(values: &[Self], out: &mut Vec<u8>);

    /// For a type whose values can address an array.
    fn as_integer(self) -> Option<i64> {
        None
    }

    /// The bytes of a minimum or a maximum.
    fn bound(self, _is_upper: bool) -> Vec<u8> {
        let mut out = Vec::new();
        Self::write(&[self], &mut out);
        out
    }

    fn statistics(ends: Option<[Self; 2]>, nulls: u64) -> Statistics;
}

/// A float, as an integer in the same order. No NaN comes here.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Ordered<T>(T);

macro_rules! numbers {
    ($($own:ty, $variant:ident, $stored:expr, $integer:expr, $nans:expr;)*) => {$(
        impl Plain for $own {
            fn write(values: &[Self], out: &mut Vec<u8>) {
                out.extend(values.iter().flat_map(|value| $stored(*value).to_le_bytes()));
            }

            fn as_integer(self) -> Option<i64> {
                $integer(self)
            }

            fn statistics(ends: Option<[Self; 2]>, nulls: u64) -> Statistics {
                let [min, max] = [0, 1].map(|end| ends.map(|ends| $stored(ends[end])));
                let statistics = ValueStatistics::new(min, max, None, Some(nulls), false);
                Statistics::$variant(statistics.with_nan_count($nans).with_backwards_compatible_min_max(true))
            }
        }
    )*};
}

numbers! {
    i32, Int32, i32::from, |it: i32| Some(it.into()), None;
    i64, Int64, i64::from, Some, None;
    Ordered<i64>, Double, |it: Self| f64::from_bits(in_order(it.0) as u64), |_| None, Some(0);
}

/// Turns a double's bits into an integer of the same order, and back.
fn in_order(bits: i64) -> i64 {
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}

/// Short texts are told apart by their ends, without a call.
#[derive(Clone, Copy, Eq)]
struct Text<'a>(&'a [u8]);

impl Text<'_> {
    #[inline(always)]
    fn ends(self) -> [u64; 2] {
        match (
            self.0,
            self.0.first_chunk().zip(self.0.last_chunk()),
            self.0.first_chunk().zip(self.0.last_chunk()),
        ) {
            (_, Some((first, last)), _) => [*first, *last].map(u64::from_le_bytes),
            (_, _, Some((first, last))) => [*first, *last].map(|it| u32::from_le_bytes(it).into()),
            ([], ..) => [0; 2],
            (bytes, ..) => [
                u16::from_le_bytes([bytes[0], bytes[bytes.len() / 2]]).into(),
                bytes[bytes.len() - 1].into(),
            ],
        }
    }
}

impl PartialEq for Text<'_> {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        self.0.len() == other.0.len()
            && if self.0.len() <= 16 { self.ends() == other.ends() } else { self.0 == other.0 }
    }
}

impl Hash for Text<'_> {
    #[inline(always)]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write(self.0);
    }
}

impl Ord for Text<'_> {
    #[inline(always)]
    fn cmp(&self, other: &Self) -> Ordering {
        let head = |text: &Self| text.0.first_chunk().copied().map(u64::from_be_bytes);
        match head(self).zip(head(other)) {
            Some((own, other)) if own != other => own.cmp(&other),
            _ => self.0.cmp(other.0),
        }
    }
}

impl PartialOrd for Text<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Plain for Text<'_> {
    fn size(self) -> usize {
        4 + self.0.len()
    }

    fn write(values: &[Self], out: &mut Vec<u8>) {
        for Text(bytes) in values {
            out.extend_from_slice(&(bytes.len() as u32).to_le_bytes());
            out.extend_from_slice(bytes);
        }
    }

    /// A long text is cut after an ASCII byte, which an upper bound raises. So it stays UTF-8.
    fn bound(self, is_upper: bool) -> Vec<u8> {
        let cut = (self.0.len() > END_BYTES)
            .then(|| self.0[..END_BYTES].iter().rposition(|byte| *byte < 0x7f));
        match cut.flatten() {
            Some(last) => [&self.0[..last], &[self.0[last] + u8::from(is_upper)]].concat(),
            None => self.0.to_vec(),
        }
    }

    fn statistics(ends: Option<[Self; 2]>, nulls: u64) -> Statistics {
        let [min, max] = [0, 1].map(|end| ends.map(|ends| ends[end].bound(end == 1).into()));
        let is_exact =
            |end: usize| ends.is_some_and(|ends| ends[end].bound(end == 1) == ends[end].0);
        let statistics = ValueStatistics::new(min, max, None, Some(nulls), false);
        Statistics::ByteArray(
            statistics.with_min_is_exact(is_exact(0)).with_max_is_exact(is_exact(1)),
        )
    }
}

/// `None` for what is left to the library.
pub fn encode(
    arrays: &[ArrayRef],
    column: ColumnDescPtr,
    codec: Compression,
) -> io::Result<Option<Chunk>> {
    let is_known =
        matches!(codec, Compression::UNCOMPRESSED | Compression::SNAPPY | Compression::ZSTD(_));
    let Some(first) = arrays.first().filter(|_| is_known) else { return Ok(None) };
    let physical = column.physical_type();
    let encoder = ChunkEncoder { arrays, column, codec };
    let decimals = |array: &ArrayRef| array.as_primitive::<Decimal128Type>().values().clone();
    let chunk = match (first.data_type(), physical) {
        (Arrow::Int32 | Arrow::Date32, _) => {
            encoder.encode(&numbers::<i32, _>(arrays, buffer, |it| it))
        }
        (Arrow::Int64 | Arrow::Timestamp(..) | Arrow::Time64(_), _) => {
            encoder.encode(&numbers::<i64, _>(arrays, buffer, |it| it))
        }
        (Arrow::Decimal128(..), Physical::INT32) => {
            encoder.encode(&numbers(arrays, decimals, |it| it as i32))
        }
        (Arrow::Decimal128(..), Physical::INT64) => {
            encoder.encode(&numbers(arrays, decimals, |it| it as i64))
        }
        (Arrow::Float64, _) => {
            let values = numbers(arrays, buffer, |bits| Ordered(in_order(bits)));
            let infinity = f64::INFINITY.to_bits() as i64;
            if extremes(&values).is_some_and(|[min, max]| min.0 < !infinity || max.0 > infinity) {
                return Ok(None);
            }
            encoder.encode(&values)
        }
        (Arrow::Utf8, _) => {
            let mut texts = Vec::with_capacity(arrays.iter().map(|array| array.len()).sum());
            for array in arrays {
                texts.extend(
                    array.as_string::<i32>().iter().flatten().map(|it| Text(it.as_bytes())),
                );
            }
            encoder.encode(&texts)
        }
        _ => return Ok(None),
    };
    chunk.map(Some)
}

fn buffer<T: ArrowNativeType>(array: &ArrayRef) -> arrow_buffer::ScalarBuffer<T> {
    let data = array.to_data();
    arrow_buffer::ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len())
}

/// The values that are not NULL.
fn numbers<T: ArrowNativeType, U>(
    arrays: &[ArrayRef],
    values_of: impl Fn(&ArrayRef) -> arrow_buffer::ScalarBuffer<T>,
    convert: impl Fn(T) -> U,
) -> Vec<U> {
    let mut all = Vec::with_capacity(arrays.iter().map(|array| array.len()).sum());
    for array in arrays {
        let values = values_of(array);
        match array.nulls().filter(|nulls| nulls.null_count() > 0) {
            Some(nulls) => all.extend(nulls.valid_indices().map(|row| convert(values[row]))),
            None => all.extend(values.iter().map(|value| convert(*value))),
        }
    }
    all
}

fn extremes<T: Plain>(values: &[T]) -> Option<[T; 2]> {
    let first = *values.first()?;
    Some(vectorized(
        #[inline(always)]
        || values.iter().fold([first; 2], |[min, max], &value| [min.min(value), max.max(value)]),
    ))
}

/// The entries and each value's code, unless there would be too many entries.
fn dictionary<T: Plain>(values: &[T]) -> Option<(Vec<T>, Vec<u16>)> {
    let most = (values.len() / ROWS_PER_ENTRY).clamp(1, MAX_ENTRIES - 1);
    let range = values.first()?.as_integer().and_then(|_| {
        let [min, max] = extremes(values)?.map(T::as_integer);
        Some((min?, max?.abs_diff(min?))).filter(|(_, span)| *span < values.len() as u64)
    });
    let (mut entries, mut codes, mut bytes) = (Vec::new(), vec![0; values.len()], 0);
    let mut add = |value: T, row: usize| {
        bytes += value.size();
        let is_hopeless =
            (TRIAL_VALUES..2 * TRIAL_VALUES).contains(&row) && entries.len() * 100 > row * 95;
        entries.push(value);
        (entries.len() <= most && bytes <= MAX_DICTIONARY_BYTES && !is_hopeless)
            .then(|| (entries.len() - 1) as u16)
    };
    let rows = values.iter().zip(&mut codes).enumerate();
    if let Some((min, span)) = range {
        let mut known = vec![u16::MAX; span as usize + 1];
        for (row, (&value, code)) in rows {
            let slot = &mut known[value.as_integer()?.wrapping_sub(min) as usize];
            if *slot == u16::MAX {
                *slot = add(value, row)?;
            }
            *code = *slot;
        }
    } else {
        let mut known = FxHashMap::default();
        for (row, (&value, code)) in rows {
            *code = match known.get(&value) {
                Some(known) => *known,
                None => *known.entry(value).or_insert(add(value, row)?),
            };
        }
    }
    Some((entries, codes))
}

struct ChunkEncoder<'a> {
    arrays: &'a [ArrayRef],
    column: ColumnDescPtr,
    codec: Compression,
}

impl ChunkEncoder<'_> {
    fn compressed(&self, bytes: &[u8]) -> io::Result<Bytes> {
        Ok(Bytes::from(match self.codec {
            Compression::SNAPPY => snap::raw::Encoder::new().compress_vec(bytes)?,
            Compression::ZSTD(level) => zstd::bulk::compress(bytes, level.compression_level())?,
            _ => bytes.to_vec(),
        }))
    }

    /// For each row, 1 if it has a value. There are none if all have.
    fn levels(&self) -> Vec<u16> {
        let mut levels = Vec::new();
        for array in self.arrays.iter().filter(|_| self.arrays.iter().any(|it| it.null_count() > 0))
        {
            match array.nulls() {
                Some(nulls) => levels.extend(nulls.iter().map(u16::from)),
                None => levels.resize(levels.len() + array.len(), 1),
            }
        }
        levels
    }

    fn encode<T: Plain>(&self, values: &[T]) -> io::Result<Chunk> {
        let (all_rows, levels) =
            (self.arrays.iter().map(|array| array.len()).sum::<usize>(), self.levels());
        let mut out = TrackedWrite::new(Vec::new());
        let mut pages = SerializedPageWriter::new(&mut out);
        let (mut body, mut plain_bytes, dictionary) = (Vec::new(), 0, dictionary(values));
        let encoding =
            if dictionary.is_some() { Encoding::RLE_DICTIONARY } else { Encoding::PLAIN };
        let (mut data_start, mut page_count) = (0, 0);
        if let Some((entries, _)) = &dictionary {
            T::write(entries, &mut body);
            let (buf, num_values) = (self.compressed(&body)?, entries.len() as u32);
            let page = Page::DictionaryPage {
                buf,
                num_values,
                encoding: Encoding::PLAIN,
                is_sorted: false,
            };
            let written = pages.write_page(CompressedPage::new(page, body.len()))?;
            (plain_bytes, data_start) = (written.uncompressed_size, written.bytes_written);
        }
        let mut index = ColumnIndexBuilder::new(self.column.physical_type());
        index.set_boundary_order(BoundaryOrder::UNORDERED);
        let (mut offsets, mut all_ends, mut row, mut first) =
            (OffsetIndexBuilder::new(), Vec::new(), 0, 0);
        while row < all_rows {
            // NULLs among the rows can only make the page smaller.
            let mut rows = PAGE_ROWS.min(all_rows - row);
            if dictionary.is_none() {
                let mut bytes = 0;
                let is_past = |value: &T| (bytes += value.size(), bytes > PAGE_BYTES).1;
                rows = values[first..]
                    .iter()
                    .take(rows)
                    .position(is_past)
                    .map_or(rows, |last| last + 1);
            }
            body.clear();
            body.extend([0; 4]);
            let count = match levels.get(row..row + rows) {
                Some(levels) => {
                    hybrid::encode(levels, 1, &mut body);
                    levels.iter().filter(|level| **level == 1).count()
                }
                None => {
                    hybrid::encode_run(1, 1, rows, &mut body);
                    rows
                }
            };
            let levels_len = body.len() as u32 - 4;
            body[..4].copy_from_slice(&levels_len.to_le_bytes());
            let own = first..first + count;
            let ends = match &dictionary {
                Some((entries, codes)) => {
                    let width = (usize::BITS - (entries.len() - 1).leading_zeros()).max(1);
                    body.push(width as u8);
                    hybrid::encode(&codes[own.clone()], width as usize, &mut body);
                    if entries[0].as_integer().is_some() {
                        extremes(&values[own])
                    } else {
                        let mut is_used = vec![false; entries.len()];
                        codes[own].iter().for_each(|code| is_used[usize::from(*code)] = true);
                        extremes(&Vec::from_iter(
                            entries.iter().zip(is_used).filter(|it| it.1).map(|it| *it.0),
                        ))
                    }
                }
                None => {
                    T::write(&values[own.clone()], &mut body);
                    extremes(&values[own])
                }
            };
            let page = Page::DataPage {
                buf: self.compressed(&body)?,
                num_values: rows as u32,
                encoding,
                def_level_encoding: Encoding::RLE,
                rep_level_encoding: Encoding::RLE,
                statistics: None,
            };
            let written = pages.write_page(CompressedPage::new(page, body.len()))?;
            plain_bytes += written.uncompressed_size;
            offsets.append_offset_and_size(written.offset as i64, written.compressed_size as i32);
            offsets.append_row_count(rows as i64);
            let [min, max] =
                [0, 1].map(|end| ends.map_or(Vec::new(), |it| it[end].bound(end == 1)));
            let nans = (self.column.physical_type() == Physical::DOUBLE).then_some(0);
            index.append(ends.is_none(), min, max, (rows - count) as i64, nans);
            all_ends.extend(ends.into_iter().flatten());
            (row, first, page_count) = (row + rows, first + count, page_count + 1);
        }
        let bytes = Bytes::from(out.into_inner()?);
        let metadata = ColumnChunkMetaData::builder(self.column.clone())
            .set_compression(self.codec)
            .set_encodings(vec![Encoding::PLAIN, Encoding::RLE, encoding])
            .set_page_encoding_stats(vec![PageEncodingStats {
                page_type: PageType::DATA_PAGE,
                encoding,
                count: page_count,
            }])
            .set_num_values(all_rows as i64)
            .set_total_compressed_size(bytes.len() as i64)
            .set_total_uncompressed_size(plain_bytes as i64)
            .set_dictionary_page_offset(dictionary.is_some().then_some(0))
            .set_data_page_offset(data_start as i64)
            .set_statistics(T::statistics(extremes(&all_ends), (all_rows - values.len()) as u64));
        let close = ColumnCloseResult {
            bytes_written: bytes.len() as u64,
            rows_written: all_rows as u64,
            metadata: metadata.build()?,
            bloom_filter: None,
            column_index: Some(index.build()?),
            offset_index: Some(offsets.build()),
        };
        Ok(Chunk::Flat(bytes, close))
    }
}
