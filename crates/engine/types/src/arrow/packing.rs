//! Packs lists and structs out of Arrow arrays of their parts.
//!
//! A loop over one list's elements would be mispredicted at its end. The elements lie side by side, so
//! each list is a few copies of fixed size instead.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BinaryArray};
use arrow_buffer::{BooleanBuffer, Buffer, NullBuffer, NullBufferBuilder, OffsetBuffer};
use fuselane_simd::{copy_short, copy_with_excess, vectorized};

use super::{build_array, datum_at};
use crate::nested::{HAS_NULLS, Packing, StructType, WORD, check_size};
use crate::{DataType, Error, ErrorKind, Result};

/// So many bytes of a list are copied at once, unless the lists are tiny. A quarter as many do then.
const SHORT_LIST: usize = 128;
const TINY_LIST: usize = SHORT_LIST / 4;
/// How far beyond a list the writing of it may reach.
const EXCESS: usize = 2 * SHORT_LIST;

#[cold]
pub(super) fn too_large() -> Error {
    Error::new(ErrorKind::Limit, "one batch holds over 2 GiB of strings or nested values")
}

/// Collects packed values, one for each row.
pub(super) struct Packer {
    /// The next value is appended here.
    pub bytes: Vec<u8>,
    ends: Vec<i32>,
    valid: NullBufferBuilder,
}

impl Packer {
    pub fn new(rows: usize, bytes: usize) -> Self {
        let mut ends = Vec::with_capacity(rows + 1);
        ends.push(0);
        Self { bytes: Vec::with_capacity(bytes), ends, valid: NullBufferBuilder::new(rows) }
    }

    #[inline(always)]
    pub fn end_row(&mut self, is_valid: bool) -> Result<()> {
        self.ends.push(i32::try_from(self.bytes.len()).map_err(|_| too_large())?);
        self.valid.append(is_valid);
        Ok(())
    }

    pub fn finish(mut self) -> ArrayRef {
        let offsets = OffsetBuffer::new(self.ends.into());
        Arc::new(BinaryArray::new(offsets, self.bytes.into(), self.valid.finish()))
    }
}

/// Structs from an array of [`super::arrow_type`] for each field.
pub fn pack_structs(
    columns: &[ArrayRef],
    of: &StructType,
    rows: usize,
    valid: Option<&NullBuffer>,
) -> Result<ArrayRef> {
    let present: Vec<usize> =
        valid.map_or_else(|| (0..rows).collect(), |it| it.valid_indices().collect());
    let fields = columns.iter().zip(of.types()).map(|(column, own)| Parts::of(column, own));
    let fields = fields.collect::<Result<Vec<_>>>()?;
    let texts = fields.iter().zip(of.slots()).filter_map(|(field, slot)| match field {
        Parts::Strings(ends, texts) => Some((&ends[..], &texts[..], slot.at)),
        Parts::Slots(..) => None,
    });
    let (texts, fixed) = (Vec::from_iter(texts), of.fixed_bytes());
    let most = texts.iter().map(|(ends, ..)| (ends[rows] - ends[0]) as usize).sum::<usize>();
    let most = i32::try_from(most + fixed * present.len()).map_err(|_| too_large())?;
    let (mut bytes, mut ends) = (vec![0; most as usize + TINY_LIST], vec![0; rows + 1]);
    let mut start = 0;
    for &row in &present {
        // What the texts of the row before have written beyond it reaches no further than this.
        let (out, mut used) = (&mut bytes[start..], 0);
        out[..TINY_LIST].fill(0);
        for &(ends, texts, at) in &texts {
            let (first, length) = (ends[row] as usize, (ends[row + 1] - ends[row]) as usize);
            copy_with_excess::<TINY_LIST>(&mut out[fixed + used..], &texts[first..], length);
            used += length;
            out[at..][..WORD].copy_from_slice(&(used as u32).to_le_bytes());
        }
        check_size(fixed + used)?;
        start += fixed + used;
        ends[row + 1] = start as i32;
    }
    bytes.truncate(start);
    if valid.is_some() {
        (1..=rows).for_each(|row| ends[row] = ends[row].max(ends[row - 1]));
    }
    // The other fields are filled in one after another, each for all rows.
    for (number, ((slot, field), column)) in of.slots().iter().zip(&fields).zip(columns).enumerate()
    {
        if let Parts::Slots(slots, width) = field {
            for &row in &present {
                copy_short(
                    &mut bytes[ends[row] as usize + slot.at..],
                    &slots[row * width..][..*width],
                );
            }
        }
        for row in null_bits(column).iter().flat_map(BooleanBuffer::set_indices) {
            if ends[row] < ends[row + 1] {
                bytes[ends[row] as usize + number / 8] |= 1 << (number % 8);
            }
        }
    }
    Ok(Arc::new(BinaryArray::new(OffsetBuffer::new(ends.into()), bytes.into(), valid.cloned())))
}

/// The values of an array as they are packed. A NULL is zeros, or has no bytes.
enum Parts {
    /// With their width.
    Slots(Buffer, usize),
    Strings(OffsetBuffer<i32>, Buffer),
}

impl Parts {
    fn of(items: &ArrayRef, data_type: DataType) -> Result<Self> {
        let packing = Packing::of(data_type);
        if packing != Packing::Bytes {
            return Ok(Self::Slots(slots(items, data_type, packing), packing.width()));
        }
        let strings = match items.as_string_opt::<i32>() {
            Some(texts) => Some((texts.offsets(), texts.values())),
            None => items.as_binary_opt::<i32>().map(|it| (it.offsets(), it.values())),
        };
        // Arrow allows bytes under a NULL.
        let is_bare = |(ends, _): &(&OffsetBuffer<i32>, _)| {
            null_bits(items)
                .is_none_or(|nulls| nulls.set_indices().all(|at| ends[at] == ends[at + 1]))
        };
        if let Some((ends, bytes)) = strings.filter(is_bare) {
            return Ok(Self::Strings(ends.clone(), bytes.clone()));
        }
        let values = (0..items.len()).map(|at| datum_at(items, data_type, at));
        Self::of(&build_array(DataType::Blob, values)?, DataType::Blob)
    }
}

fn null_bits(items: &ArrayRef) -> Option<BooleanBuffer> {
    items.logical_nulls().filter(|valid| valid.null_count() > 0).map(|valid| !valid.inner())
}

fn slots(items: &ArrayRef, element: DataType, packing: Packing) -> Buffer {
    fn narrowed<const FROM: usize, const TO: usize>(wide: &[u8]) -> Vec<u8> {
        let low_bytes = |value: &[u8; FROM]| value.as_chunks::<TO>().0[0];
        Vec::from_iter(wide.as_chunks().0.iter().map(low_bytes)).into_flattened()
    }
    let (width, nulls) = (packing.width(), null_bits(items));
    let given = items.data_type().primitive_width().filter(|_| element != DataType::Interval);
    let values = |width: usize| {
        let data = items.to_data();
        data.buffers()[0].slice_with_length(data.offset() * width, data.len() * width)
    };
    let mut slots = match (given, width) {
        _ if given == Some(width) && nulls.is_none() => return values(width),
        _ if given == Some(width) => values(width).to_vec(),
        (Some(8), 1) if element.is_exact() => narrowed::<8, 1>(&values(8)),
        (Some(8), 2) if element.is_exact() => narrowed::<8, 2>(&values(8)),
        (Some(8), 4) if element.is_exact() => narrowed::<8, 4>(&values(8)),
        (Some(16), 4) if element.is_exact() => narrowed::<16, 4>(&values(16)),
        (Some(16), 8) if element.is_exact() => narrowed::<16, 8>(&values(16)),
        _ if let Some(truths) = items.as_boolean_opt() => {
            truths.values().iter().map(u8::from).collect()
        }
        _ => {
            let mut slots = vec![0; items.len() * width];
            let write = |at| packing.write(datum_at(items, element, at), &mut slots, at * width);
            (0..items.len()).for_each(write);
            slots
        }
    };
    for at in nulls.iter().flat_map(BooleanBuffer::set_indices) {
        copy_short(&mut slots[at * width..], &[0; 16][..width]);
    }
    slots.into()
}

/// The items of one row's list. A NULL has none.
#[derive(Clone, Copy)]
struct Row {
    start: u32,
    count: u32,
    is_valid: bool,
}

impl Row {
    #[inline(always)]
    fn items(self) -> Range<usize> {
        self.start as usize..self.start as usize + self.count as usize
    }
}

/// Lists from an array of [`super::arrow_type`]: for each row, the range of its items, or `None`.
/// The ranges are checked here, whoever made them.
pub fn pack_lists(
    items: &ArrayRef,
    element: DataType,
    rows: impl ExactSizeIterator<Item = Option<Range<usize>>>,
) -> Result<ArrayRef> {
    let (count, mut are_inside) = (i32::try_from(items.len()).map_err(|_| too_large())?, true);
    let row = |range: Option<Range<usize>>| {
        let (is_valid, Range { start, end }) = (range.is_some(), range.unwrap_or_default());
        are_inside &= (start <= end) & (end <= count as usize);
        Row { start: start as u32, count: end.wrapping_sub(start) as u32, is_valid }
    };
    let rows = Vec::from_iter(rows.map(row));
    if !are_inside {
        return Err(Error::data("a list's offsets lie outside its items"));
    }
    packed(&Parts::of(items, element)?, null_bits(items), &rows)
}

fn packed(parts: &Parts, nulls: Option<BooleanBuffer>, rows: &[Row]) -> Result<ArrayRef> {
    let total = |(total, most): (usize, usize), size: usize| (total + size, most.max(size));
    let (size, largest) = match parts {
        Parts::Slots(_, width) => {
            rows.iter().map(|row| row.count as usize * width).fold((0, 0), total)
        }
        Parts::Strings(ends, _) => {
            let ends = &ends[..];
            let size =
                |own: Range<usize>| WORD * own.len() + (ends[own.end] - ends[own.start]) as usize;
            rows.iter().map(|row| size(row.items())).fold((0, 0), total)
        }
    };
    check_size(WORD + largest)?;
    let null_bytes = |_: &_| rows.iter().map(|row| row.count.div_ceil(8) as usize).sum();
    let room = size + WORD * rows.len() + nulls.as_ref().map_or(0, null_bytes);
    i32::try_from(room).map_err(|_| too_large())?;
    let nulls = nulls.map(|nulls| [&nulls.sliced()[..], &[0; 8]].concat());
    let (mut bytes, mut ends) = (vec![0; room + EXCESS], vec![0; rows.len() + 1]);
    let mut lists =
        Lists { rows, nulls: nulls.as_deref(), bytes: &mut bytes, ends: &mut ends[1..] };
    let is_tiny = 3 * size <= TINY_LIST * rows.len();
    vectorized(
        #[inline(always)]
        || match is_tiny {
            true => lists.write::<TINY_LIST>(parts),
            false => lists.write::<SHORT_LIST>(parts),
        },
    );
    if nulls.is_some() {
        ends.windows(2).try_for_each(|ends| check_size((ends[1] - ends[0]) as usize))?;
    }
    bytes.truncate(ends[rows.len()] as usize);
    let valid = NullBuffer::new(BooleanBuffer::collect_bool(rows.len(), |row| rows[row].is_valid));
    let valid = (valid.null_count() > 0).then_some(valid);
    Ok(Arc::new(BinaryArray::new(OffsetBuffer::new(ends.into()), bytes.into(), valid)))
}

/// Room for some rows' lists, and for where each ends.
struct Lists<'a> {
    rows: &'a [Row],
    /// A bit for each item, and eight bytes more.
    nulls: Option<&'a [u8]>,
    bytes: &'a mut [u8],
    ends: &'a mut [i32],
}

impl Lists<'_> {
    #[inline(always)]
    fn write<const FIXED: usize>(&mut self, parts: &Parts) {
        match parts {
            Parts::Slots(slots, width) => {
                let (slots, width) = (&slots[..], *width);
                self.each(
                    #[inline(always)]
                    |own, out| {
                        copy_with_excess::<FIXED>(
                            out,
                            &slots[own.start * width..],
                            own.len() * width,
                        );
                        own.len() * width
                    },
                )
            }
            Parts::Strings(ends, texts) => {
                let (ends, texts) = (&ends[..], &texts[..]);
                self.each(
                    #[inline(always)]
                    |own, out| {
                        let (first, later) = (ends[own.start], &ends[own.start + 1..]);
                        match later.get(..FIXED / 8).filter(|short| own.len() <= short.len()) {
                            Some(short) => write_ends(short, first, out),
                            None => write_ends(&later[..own.len()], first, out),
                        }
                        let (head, length) = (WORD * own.len(), (ends[own.end] - first) as usize);
                        copy_with_excess::<FIXED>(
                            &mut out[head..],
                            &texts[first as usize..],
                            length,
                        );
                        head + length
                    },
                )
            }
        }
    }

    /// `fill` writes some items, and perhaps more, and says how many bytes they take.
    #[inline(always)]
    fn each(&mut self, fill: impl Fn(Range<usize>, &mut [u8]) -> usize) {
        let mut end = 0;
        for (row, place) in self.rows.iter().zip(&mut *self.ends) {
            let (list, mut header) = (&mut self.bytes[end..], row.count);
            let mut length = WORD + fill(row.items(), &mut list[WORD..]);
            if let Some(nulls) = self.nulls {
                let has_nulls = copy_bits(nulls, row.items(), &mut list[length..]) != 0;
                length += usize::from(has_nulls) * row.items().len().div_ceil(8);
                header |= u32::from(has_nulls) * HAS_NULLS;
            }
            list[..WORD].copy_from_slice(&header.to_le_bytes());
            end += usize::from(row.is_valid) * length;
            *place = end as i32;
        }
    }
}

#[inline(always)]
fn write_ends(ends: &[i32], first: i32, out: &mut [u8]) {
    let places = out[..size_of_val(ends)].as_chunks_mut::<WORD>().0.iter_mut();
    places.zip(ends).for_each(|(place, end)| *place = (end - first).to_le_bytes());
}

/// Writes some bits, and perhaps zeros after them. The result is zero if they all are.
#[inline(always)]
fn copy_bits(from: &[u8], bits: Range<usize>, to: &mut [u8]) -> u64 {
    const AT_ONCE: usize = 56;
    let (mut done, mut any) = (0, 0);
    loop {
        let (at, count) = (bits.start + done, (bits.len() - done).min(AT_ONCE));
        let word = u64::from_le_bytes(from[at / 8..].first_chunk().copied().unwrap_or_default())
            >> (at % 8)
            & ((1 << count) - 1);
        to[done / 8..][..8].copy_from_slice(&word.to_le_bytes());
        (done, any) = (done + count, any | word);
        if done == bits.len() {
            return any;
        }
    }
}
