//! Making nested values.

use std::ops::Range;

use fuselane_simd::copy_short;

use super::{HAS_NULLS, List, MAX_BYTES, Packing, StructType, WORD, compare};
use crate::text::value_to_string;
use crate::{Arena, DataType, Datum, Error, ErrorKind, Result};

/// In a map with more entries, repeated keys are found by sorting.
const MOST_KEYS_IN_PAIRS: usize = 12;

/// The slots of most lists fit a builder's first allocation.
const FIRST_ROOM: usize = 128;

/// Fails unless a nested value may have so many bytes.
#[inline]
pub fn check_size(bytes: usize) -> Result<()> {
    if bytes > MAX_BYTES {
        let message = "a list, struct or map would exceed the limit of 1 GiB";
        return Err(Error::new(ErrorKind::Limit, message));
    }
    Ok(())
}

#[inline(always)]
fn bytes_of(value: Datum<'_>) -> &[u8] {
    if let Datum::Bytes(bytes) = value { bytes } else { &[] }
}

#[inline(always)]
fn put_word(out: &mut [u8], at: usize, word: usize) {
    out[at..][..WORD].copy_from_slice(&(word as u32).to_le_bytes());
}

/// The room that a list needs at most. Finding it takes a pass, unless the slots say it all.
#[derive(Clone, Copy)]
struct Extent {
    packing: Packing,
    count: usize,
    /// Without the bits of NULLs.
    bytes: usize,
}

impl Extent {
    #[inline(always)]
    fn of<'v>(element: DataType, values: impl Iterator<Item = Datum<'v>>) -> Result<Self> {
        let packing = Packing::of(element);
        let (mut count, mut bytes) = (0usize, WORD);
        match values.size_hint() {
            (least, Some(most)) if least == most && packing != Packing::Bytes => {
                (count, bytes) = (most, most.saturating_mul(packing.width()).saturating_add(WORD));
            }
            _ => { values }.try_for_each(|value| {
                (count, bytes) = (count + 1, bytes + packing.width() + bytes_of(value).len());
                check_size(bytes)
            })?,
        }
        check_size(bytes).map(|()| Self { packing, count, bytes })
    }

    #[inline(always)]
    fn room(self) -> usize {
        self.bytes + self.count.div_ceil(8)
    }

    /// `out` has the room, and is all zeros. Returns how much of it the list takes.
    #[inline(always)]
    fn fill<'v>(self, values: impl Iterator<Item = Datum<'v>>, out: &mut [u8]) -> usize {
        let Self { packing, count, bytes } = self;
        let (first, mut end, mut has_nulls) = (WORD + WORD * count, 0, false);
        values.enumerate().for_each(
            #[inline(always)]
            |(position, value)| {
                let at = WORD + position * packing.width();
                if value.is_null() {
                    out[bytes + position / 8] |= 1 << (position % 8);
                    has_nulls = true;
                }
                if packing == Packing::Bytes {
                    let own = bytes_of(value);
                    copy_short(&mut out[first + end..], own);
                    end += own.len();
                    put_word(out, at, end);
                } else {
                    packing.write(value, out, at);
                }
            },
        );
        put_word(out, 0, count | if has_nulls { HAS_NULLS as usize } else { 0 });
        if has_nulls { self.room() } else { bytes }
    }
}

/// So many zeros at the end of `out`.
#[inline(always)]
fn grown(out: &mut Vec<u8>, bytes: usize) -> &mut [u8] {
    let start = out.len();
    out.resize(start + bytes, 0);
    &mut out[start..]
}

/// The values may be gone through twice.
#[inline]
pub fn build_list<'a, 'v>(
    element: DataType,
    values: impl Iterator<Item = Datum<'v>> + Clone,
    arena: &'a Arena,
) -> Result<&'a [u8]> {
    let extent = Extent::of(element, values.clone())?;
    let out = arena.allocate_with_spare(extent.bytes, extent.room() - extent.bytes)?;
    let length = extent.fill(values, out);
    check_size(length).map(|()| &out[..length])
}

/// A list of some adjacent elements of each of these lists, which all have this type of element.
#[inline(always)]
pub fn join_lists<'a, 'v>(
    element: DataType,
    parts: impl Iterator<Item = (List<'v>, Range<usize>)> + Clone,
    arena: &'a Arena,
) -> Result<&'a [u8]> {
    let (mut count, mut size, mut is_plain) = (0, WORD, true);
    for (list, own) in parts.clone() {
        let slots = list
            .fixed_values()
            .get(own.start * list.packing.width()..own.end * list.packing.width());
        is_plain &= list.packing != Packing::Bytes && !list.has_nulls() && slots.is_some();
        (count, size) = (count + own.len(), size + slots.map_or(0, <[u8]>::len));
    }
    if !is_plain {
        return build_list(
            element,
            parts.flat_map(|(list, own)| own.map(move |at| list.get(at))),
            arena,
        );
    }
    check_size(size)?;
    let (out, mut end) = (arena.allocate(size)?, WORD);
    put_word(out, 0, count);
    for (list, own) in parts {
        let slots =
            &list.fixed_values()[own.start * list.packing.width()..own.end * list.packing.width()];
        copy_short(&mut out[end..], slots);
        end += slots.len();
    }
    Ok(out)
}

/// As [`build_list`], at the end of `out`.
#[inline]
pub fn append_list<'v>(
    element: DataType,
    values: impl Iterator<Item = Datum<'v>> + Clone,
    out: &mut Vec<u8>,
) -> Result<()> {
    let extent = Extent::of(element, values.clone())?;
    let (start, length) = (out.len(), extent.fill(values, grown(out, extent.room())));
    out.truncate(start + length);
    check_size(length)
}

#[inline(always)]
fn struct_size<'v>(of: &StructType, values: impl Iterator<Item = Datum<'v>>) -> Result<usize> {
    let bytes = of.fixed_bytes() + values.map(|value| bytes_of(value).len()).sum::<usize>();
    check_size(bytes).map(|()| bytes)
}

#[inline(always)]
fn fill_struct<'v>(of: &StructType, values: impl Iterator<Item = Datum<'v>>, out: &mut [u8]) {
    let mut end = 0;
    for (position, (slot, value)) in of.slots().iter().zip(values).enumerate() {
        out[position / 8] |= u8::from(value.is_null()) << (position % 8);
        if slot.packing == Packing::Bytes {
            let own = bytes_of(value);
            copy_short(&mut out[of.fixed_bytes() + end..], own);
            end += own.len();
            put_word(out, slot.at, end);
        } else {
            slot.packing.write(value, out, slot.at);
        }
    }
}

/// There is a value for each field. They are gone through twice.
#[inline]
pub fn build_struct<'a, 'v>(
    of: &StructType,
    values: impl Iterator<Item = Datum<'v>> + Clone,
    arena: &'a Arena,
) -> Result<&'a [u8]> {
    let out = arena.allocate(struct_size(of, values.clone())?)?;
    fill_struct(of, values, out);
    Ok(out)
}

/// As [`build_struct`], at the end of `out`.
#[inline]
pub fn append_struct<'v>(
    of: &StructType,
    values: impl Iterator<Item = Datum<'v>> + Clone,
    out: &mut Vec<u8>,
) -> Result<()> {
    let bytes = struct_size(of, values.clone())?;
    fill_struct(of, values, grown(out, bytes));
    Ok(())
}

pub fn build_map<'a, 'v>(
    map: DataType,
    entries: impl Iterator<Item = (Datum<'v>, Datum<'v>)>,
    arena: &'a Arena,
) -> Result<&'a [u8]> {
    let Some((entry, of)) = map.element().and_then(|entry| Some((entry, entry.struct_type()?)))
    else {
        return Err(Error::internal(format_args!("{map} is no map")));
    };
    let packed = entries.map(|pair| build_struct(of, <[_; 2]>::from(pair).into_iter(), arena));
    let packed = packed.collect::<Result<Vec<_>>>()?;
    let bytes = build_list(entry, packed.iter().map(|bytes| Datum::Bytes(bytes)), arena)?;
    check_keys(List::new(bytes, entry)).map(|()| bytes)
}

/// Fails if a map has a key that is NULL, or has one twice.
pub fn check_keys(map: List<'_>) -> Result<()> {
    let Some(of) = map.element.struct_type().and_then(|entry| entry.types().next()) else {
        return Err(Error::internal("a map's entries are no structs"));
    };
    let mut keys: Vec<_> = map.entries().map(|(key, _)| key).collect();
    if keys.iter().any(|key| key.is_null()) {
        return Err(Error::data("a map's key cannot be NULL"));
    }
    let reach = if keys.len() > MOST_KEYS_IN_PAIRS {
        keys.sort_unstable_by(|a, b| compare(*a, *b, of));
        1
    } else {
        keys.len()
    };
    let is_repeated = |(at, key): &(usize, &Datum)| {
        keys[at + 1..].iter().take(reach).any(|other| compare(**key, *other, of).is_eq())
    };
    match keys.iter().enumerate().find(is_repeated) {
        None => Ok(()),
        Some((_, key)) => {
            let key = crate::text::quoted(&value_to_string(*key, of));
            Err(Error::data(format!("a map's keys must be unique, but {key} comes twice")))
        }
    }
}

/// Makes one list after another, from values that come one at a time and need not last.
#[derive(Clone, Debug)]
pub struct ListBuilder {
    packing: Packing,
    count: usize,
    slots: Vec<u8>,
    bytes: Vec<u8>,
    /// As far as the last NULL.
    nulls: Vec<u8>,
}

impl ListBuilder {
    pub fn new(element: DataType) -> Self {
        let [slots, bytes, nulls] = Default::default();
        Self { packing: Packing::of(element), count: 0, slots, bytes, nulls }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.count
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// The bytes of the list so far.
    #[inline]
    pub fn size(&self) -> usize {
        let nulls = if self.nulls.is_empty() { 0 } else { self.count.div_ceil(8) };
        WORD + self.slots.len() + self.bytes.len() + nulls
    }

    /// Past the limit on size nothing more is kept, and finishing fails.
    #[inline]
    pub fn push(&mut self, value: Datum<'_>) {
        if self.size() > MAX_BYTES {
            return;
        }
        if value.is_null() {
            self.nulls.resize(self.count / 8 + 1, 0);
            self.nulls[self.count / 8] |= 1 << (self.count % 8);
        }
        if self.packing == Packing::Bytes {
            self.bytes.extend_from_slice(bytes_of(value));
        }
        // A write of a fixed size needs no call.
        let slot = self.packing.bits(value).unwrap_or(self.bytes.len() as i128);
        let end = self.slots.len() + self.packing.width();
        self.slots.reserve(if self.count == 0 { FIRST_ROOM } else { 0 });
        self.slots.extend(slot.to_le_bytes());
        self.slots.truncate(end);
        self.count += 1;
    }

    pub fn clear(&mut self) {
        self.count = 0;
        [&mut self.slots, &mut self.bytes, &mut self.nulls].into_iter().for_each(Vec::clear);
    }

    fn drain_into(&mut self, out: &mut [u8]) {
        put_word(out, 0, self.count | if self.nulls.is_empty() { 0 } else { HAS_NULLS as usize });
        let mut at = WORD;
        for part in [&self.slots, &self.bytes, &self.nulls] {
            copy_short(&mut out[at..], part);
            at += part.len();
        }
        self.clear();
    }

    /// Gives the list, and starts the next.
    pub fn finish<'a>(&mut self, arena: &'a Arena) -> Result<&'a [u8]> {
        check_size(self.size())?;
        let out = arena.allocate(self.size())?;
        self.drain_into(out);
        Ok(out)
    }

    /// As [`finish`](Self::finish), at the end of `out`.
    pub fn finish_into(&mut self, out: &mut Vec<u8>) -> Result<()> {
        check_size(self.size())?;
        self.drain_into(grown(out, self.size()));
        Ok(())
    }
}
