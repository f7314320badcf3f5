//! Encodes the usual columns: numbers and texts, with a dictionary where one is short, and with
//! statistics for each page. It works on whole columns, where the library takes a value at a time.

use std::io;
use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::Decimal128Type;
use arrow_array::{Array, ArrayRef};
use arrow_buffer::ArrowNativeType;
use arrow_schema::DataType as Arrow;
use bytes::Bytes;
use fuselane_simd::vectorized;
use fuselane_types::order::ordered_bits;
use parquet::basic::{BoundaryOrder, Compression, Encoding, PageType, Type as Physical};
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::file::metadata::{
    ColumnChunkMetaData, ColumnIndexBuilder, OffsetIndexBuilder, PageEncodingStats,
};
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::Chunk;
use super::leaves::Leaf;
use super::plain::{Ordered, Plain, Text, ordered_single};
use crate::parquet::hybrid;

const PAGE_SLOTS: usize = 20_480;
const PAGE_BYTES: usize = 1 << 20;
/// A dictionary's limits. Its codes then fit 16 bits.
const MAX_ENTRIES: usize = 1 << 16;
const ROWS_PER_ENTRY: usize = 3;
const MAX_DICTIONARY_BYTES: usize = 4 << 20;
/// If nearly all of so many first values differ, no dictionary is tried.
const TRIAL_VALUES: usize = 4096;

/// `None` for what is left to the library.
pub fn encode(leaf: &Leaf, column: ColumnDescPtr, codec: Compression) -> io::Result<Option<Chunk>> {
    let arrays = &leaf.arrays[..];
    let is_known =
        matches!(codec, Compression::UNCOMPRESSED | Compression::SNAPPY | Compression::ZSTD(_));
    let Some(first) = arrays.first().filter(|_| is_known) else { return Ok(None) };
    let (physical, width) = (column.physical_type(), column.type_length());
    let encoder = ChunkEncoder { leaf, column, codec };
    macro_rules! integers {
        ($held:ty, $stored:ty) => {
            encoder.encode(&numbers::<$held, _>(arrays, buffer, <$stored>::from))
        };
    }
    let decimals = |array: &ArrayRef| array.as_primitive::<Decimal128Type>().values().clone();
    let chunk = match (first.data_type(), physical) {
        (Arrow::Int8, _) => integers!(i8, i32),
        (Arrow::Int16, _) => integers!(i16, i32),
        (Arrow::Int32 | Arrow::Date32, _) => integers!(i32, i32),
        (Arrow::Int64 | Arrow::Timestamp(..) | Arrow::Time64(_), _) => integers!(i64, i64),
        (Arrow::UInt8, _) => integers!(u8, u32),
        (Arrow::UInt16, _) => integers!(u16, u32),
        (Arrow::UInt32, _) => integers!(u32, u32),
        (Arrow::UInt64, _) => integers!(u64, u64),
        (Arrow::Decimal128(..), Physical::INT32) => {
            encoder.encode(&numbers(arrays, decimals, |it| it as i32))
        }
        (Arrow::Decimal128(..), Physical::INT64) => {
            encoder.encode(&numbers(arrays, decimals, |it| it as i64))
        }
        (Arrow::Decimal128(..), _) if width == 16 => {
            encoder.encode(&numbers(arrays, decimals, |it| it))
        }
        (Arrow::Float32, _) => {
            let values = numbers(arrays, buffer, |bits| Ordered(ordered_single(bits)));
            return encoder.encode_floats(&values, f32::INFINITY.to_bits() as i32);
        }
        (Arrow::Float64, _) => {
            let values = numbers(arrays, buffer, |bits| Ordered(ordered_bits(bits)));
            return encoder.encode_floats(&values, f64::INFINITY.to_bits() as i64);
        }
        (Arrow::FixedSizeBinary(16), _) => {
            let uuids = arrays.iter().flat_map(|array| array.as_fixed_size_binary().iter());
            let uuids = uuids.filter_map(|bytes| bytes?.try_into().ok().map(u128::from_be_bytes));
            encoder.encode(&Vec::from_iter(uuids))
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
        let mut known = FxHashMap::with_capacity_and_hasher(most.min(TRIAL_VALUES), FxBuildHasher);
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
    leaf: &'a Leaf,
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

    /// `None` if there is a NaN, whose statistics the library knows best.
    fn encode_floats<T>(&self, values: &[Ordered<T>], infinity: T) -> io::Result<Option<Chunk>>
    where
        Ordered<T>: Plain,
        T: Copy + Ord + std::ops::Not<Output = T>,
    {
        match extremes(values) {
            Some([min, max]) if min.0 < !infinity || max.0 > infinity => Ok(None),
            _ => self.encode(values).map(Some),
        }
    }

    /// Appends the levels of a page, and gives its numbers of rows and of values.
    fn write_levels(&self, slots: Range<usize>, body: &mut Vec<u8>) -> (usize, usize) {
        let mut write = |levels: &[u16], most: i16, counted: u16| {
            if most == 0 {
                return slots.len();
            }
            let (start, width) = (body.len(), most.ilog2() as usize + 1);
            body.extend([0; 4]);
            let levels = levels.get(slots.clone());
            match levels {
                Some(levels) => hybrid::encode(levels, width, body),
                None => hybrid::encode_run(counted, width, slots.len(), body),
            }
            let length = (body.len() - start - 4) as u32;
            body[start..][..4].copy_from_slice(&length.to_le_bytes());
            levels.map_or(slots.len(), |all| all.iter().filter(|it| **it == counted).count())
        };
        let (rows, defined) = (
            write(&self.leaf.repetitions, self.column.max_rep_level(), 0),
            self.column.max_def_level(),
        );
        (rows, write(&self.leaf.definitions, defined, defined as u16))
    }

    fn encode<T: Plain>(&self, values: &[T]) -> io::Result<Chunk> {
        let (all_slots, mut all_rows) = (self.leaf.definitions.len().max(values.len()), 0);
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
        let (mut offsets, mut all_ends, mut slot, mut first) =
            (OffsetIndexBuilder::new(), Vec::new(), 0, 0);
        while slot < all_slots {
            // NULLs among the slots can only make the page smaller.
            let mut slots = PAGE_SLOTS.min(all_slots - slot);
            if dictionary.is_none() {
                let mut bytes = 0;
                let is_past = |value: &T| (bytes += value.size(), bytes > PAGE_BYTES).1;
                let last = values[first..].iter().take(slots).position(is_past);
                slots = last.map_or(slots, |last| last + 1);
            }
            // A page ends with a row.
            let later = self.leaf.repetitions.iter().skip(slot + slots);
            slots += later.take_while(|level| **level > 0).count();
            body.clear();
            let (rows, count) = self.write_levels(slot..slot + slots, &mut body);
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
                num_values: slots as u32,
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
            let nans = matches!(self.column.physical_type(), Physical::FLOAT | Physical::DOUBLE);
            index.append(ends.is_none(), min, max, (slots - count) as i64, nans.then_some(0));
            all_ends.extend(ends.into_iter().flatten());
            (slot, first) = (slot + slots, first + count);
            (all_rows, page_count) = (all_rows + rows, page_count + 1);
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
            .set_num_values(all_slots as i64)
            .set_total_compressed_size(bytes.len() as i64)
            .set_total_uncompressed_size(plain_bytes as i64)
            .set_dictionary_page_offset(dictionary.is_some().then_some(0))
            .set_data_page_offset(data_start as i64)
            .set_statistics(T::statistics(extremes(&all_ends), (all_slots - values.len()) as u64));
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
