//! Packs the entries of a page into lists. A loop over one list's elements would be mispredicted at
//! its end, so all elements are first laid side by side, and each list is a few copies of fixed size.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, BinaryArray};
use arrow_buffer::{BooleanBuffer, NullBuffer, OffsetBuffer};
use fuselane_simd::{Level, mask_of};
use fuselane_types::Result;
use fuselane_types::nested::{HAS_NULLS, Packing, WORD, check_size};

use super::page::{NULL, Page, SHORT, Storage};
use super::pieces::Levels;
use super::pool::signed;
use crate::arrow::normalise::offset;

/// Lists of up to so many bytes are copied by reading this many.
const SHORT_LIST: usize = 128;
/// So many ends are written at once.
const SHORT_ENDS: usize = 16;
/// Above the codes of values, which count down from `NULL` by the definition level.
pub const LEAST_ABSENT: u32 = NULL - u8::MAX as u32;

/// Packed lists side by side. A NULL has no bytes.
pub struct Lists {
    pub bytes: Vec<u8>,
    pub ends: Vec<i32>,
}

impl Lists {
    pub fn new(rows: usize) -> Self {
        let mut ends = Vec::with_capacity(rows + 1);
        ends.push(0);
        Self { bytes: Vec::new(), ends }
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.ends.windows(2).map(|ends| &self.bytes[ends[0] as usize..ends[1] as usize])
    }

    pub fn nulls(&self) -> Option<NullBuffer> {
        let is_valid = |row: usize| self.ends[row + 1] > self.ends[row];
        let valid = BooleanBuffer::collect_bool(self.ends.len() - 1, is_valid);
        Some(NullBuffer::new(valid)).filter(|nulls| nulls.null_count() > 0)
    }

    pub fn into_array(self) -> ArrayRef {
        let nulls = self.nulls();
        Arc::new(BinaryArray::new(OffsetBuffer::new(self.ends.into()), self.bytes.into(), nulls))
    }
}

/// The entries of a stretch, with room after them.
#[derive(Default)]
pub struct Elements {
    /// Slots, or texts.
    bytes: Vec<u8>,
    /// Where each text starts.
    starts: Vec<u32>,
}

/// Writes the slots of some entries of a page.
pub type Gatherer = fn(&Page, Range<usize>, &mut Vec<u8>);

/// For the widths of a value in a pool and in a list.
pub fn gatherer(widths: (usize, usize)) -> Option<Gatherer> {
    Some(match widths {
        (4, 2) => gather::<4, 2>,
        (4, 4) => gather::<4, 4>,
        (8, 2) => gather::<8, 2>,
        (8, 4) => gather::<8, 4>,
        (8, 8) => gather::<8, 8>,
        (8, 16) => gather::<8, 16>,
        (16, 16) => gather::<16, 16>,
        _ => return None,
    })
}

fn gather<const FROM: usize, const TO: usize>(
    page: &Page,
    entries: Range<usize>,
    out: &mut Vec<u8>,
) {
    out.resize(out.len().max(entries.len() * TO + SHORT_LIST), 0);
    let (pool, slots) = (page.pool.numbers::<FROM>(), out.as_chunks_mut::<TO>().0.iter_mut());
    let slot = |value: &[u8; FROM]| signed(*value).to_le_bytes().as_chunks::<TO>().0[0];
    match &page.codes {
        None => slots.zip(&pool[entries]).for_each(|(out, value)| *out = slot(value)),
        Some(codes) => slots
            .zip(&codes[entries])
            .for_each(|(out, code)| *out = slot(pool.get(*code as usize).unwrap_or(&[0; FROM]))),
    }
}

/// Adjacent rows of one page.
pub struct Stretch<'a> {
    pub page: &'a Page,
    /// The first entry of each, and then the end.
    pub starts: &'a [u32],
    pub levels: Levels,
    pub packing: Packing,
}

impl Stretch<'_> {
    fn entries(&self) -> Range<usize> {
        self.starts[0] as usize..self.starts[self.starts.len() - 1] as usize
    }

    pub fn pack(&self, storage: Storage, elements: &mut Elements, out: &mut Lists) -> Result<()> {
        let (entries, width, page) = (self.entries(), self.packing.width(), self.page);
        if self.levels.lists == 0 {
            let is_present =
                |entry: usize| page.place(entry as u32 + page.rows.start) < LEAST_ABSENT;
            out.ends.extend(entries.scan(out.ends[out.ends.len() - 1], |end, entry| {
                *end += i32::from(is_present(entry));
                Some(*end)
            }));
            return Ok(());
        }
        if storage == Storage::Text {
            let total = self.gather_texts(elements)?;
            let (texts, starts) = (&elements.bytes[..], &elements.starts[..]);
            return self.each_list(
                total + WORD * entries.len(),
                out,
                #[inline(always)]
                |own, out| {
                    let (first, length) =
                        (starts[own.start], (starts[own.end] - starts[own.start]) as usize);
                    let mut write_ends = |count: usize| {
                        let places = out[..WORD * count].as_chunks_mut::<WORD>().0.iter_mut();
                        places.zip(&starts[own.start + 1..][..count]).for_each(|(place, end)| {
                            *place = end.wrapping_sub(first).to_le_bytes()
                        });
                    };
                    if own.len() <= SHORT_ENDS {
                        write_ends(SHORT_ENDS)
                    } else {
                        write_ends(own.len())
                    }
                    copy::<SHORT_LIST>(
                        &texts[first as usize..],
                        length,
                        &mut out[WORD * own.len()..],
                    );
                    WORD * own.len() + length
                },
            );
        }
        let slots = &mut elements.bytes;
        match gatherer((storage.width(), width)) {
            Some(gather) => gather(page, entries.clone(), slots),
            None => {
                slots.clear();
                slots.extend(entries.clone().map(|entry| {
                    u8::from(page.place(entry as u32 + page.rows.start) < LEAST_ABSENT)
                }));
            }
        }
        self.each_list(
            width * entries.len(),
            out,
            #[inline(always)]
            |own, out| {
                copy::<SHORT_LIST>(&slots[own.start * width..], own.len() * width, out);
                own.len() * width
            },
        )
    }

    /// Counts their bytes.
    fn gather_texts(&self, Elements { bytes, starts }: &mut Elements) -> Result<usize> {
        let (entries, pool) = (self.entries(), &*self.page.pool);
        let span = |code: &u32| pool.spans.get(*code as usize).copied().unwrap_or_default();
        let own;
        let codes = match &self.page.codes {
            Some(codes) => &codes[entries.clone()],
            None => {
                own = Vec::from_iter(entries.start as u32..entries.end as u32);
                &own
            }
        };
        let mut total = 0;
        starts.clear();
        starts.extend(codes.iter().map(|code| {
            let start = total;
            total += span(code).1 as usize;
            start as u32
        }));
        starts.extend([offset(total)? as u32; SHORT_ENDS + 1]);
        bytes.resize(bytes.len().max(total + SHORT_LIST), 0);
        for (code, start) in codes.iter().zip(&*starts) {
            let (from, length) = span(code);
            copy::<SHORT>(
                &pool.bytes[from as usize..],
                length as usize,
                &mut bytes[*start as usize..],
            );
        }
        Ok(total)
    }

    /// `fill` writes some of the stretch's elements, and says how many of all `bytes` they took.
    #[inline(always)]
    fn each_list(
        &self,
        bytes: usize,
        out: &mut Lists,
        mut fill: impl FnMut(Range<usize>, &mut [u8]) -> usize,
    ) -> Result<()> {
        let (rows, entries, empty) = (self.starts.len() - 1, self.entries(), self.levels.empty);
        let codes = self
            .page
            .codes
            .as_deref()
            .filter(|_| self.page.has_nulls)
            .map(|all| &all[entries.clone()]);
        let is_null_element = |code: u32| (code >= LEAST_ABSENT) & (code < NULL - empty);
        let nulls = codes.map(|all| mask_of(Level::usual(), all, is_null_element));
        let nulls: Option<Vec<u8>> = nulls
            .filter(|words| words.iter().any(|word| *word != 0))
            .map(|words| words.iter().chain(&[0; 2]).flat_map(|word| word.to_le_bytes()).collect());
        let mut end = out.bytes.len();
        let room =
            end + bytes + (WORD + 1) * rows + entries.len() / 8 + SHORT_LIST + WORD * SHORT_ENDS;
        out.bytes.resize(offset(room)? as usize, 0);
        let (all, mut largest) = (&mut out.bytes[..], 0);
        out.ends.extend(self.starts.windows(2).map(
            #[inline(always)]
            |pair| {
                let (first, last) =
                    (pair[0] as usize - entries.start, pair[1] as usize - entries.start);
                // A value's code gives a level above all others.
                let level = codes.map_or(NULL, |codes| NULL - codes[first]);
                let (count, list) = (if level > empty { last - first } else { 0 }, &mut all[end..]);
                let (mut size, mut any) = (WORD + fill(first..first + count, &mut list[WORD..]), 0);
                if let Some(nulls) = &nulls {
                    any = copy_bits(nulls, first..first + count, &mut list[size..]);
                    size += if any == 0 { 0 } else { count.div_ceil(8) };
                }
                list[..WORD].copy_from_slice(
                    &(count as u32 | if any == 0 { 0 } else { HAS_NULLS }).to_le_bytes(),
                );
                (end, largest) = (end + if level >= empty { size } else { 0 }, size.max(largest));
                end as i32
            },
        ));
        out.bytes.truncate(end);
        check_size(largest)
    }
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

/// A copy of a fixed size needs no loop, and what comes next overwrites the excess.
#[inline(always)]
pub fn copy<const FIXED: usize>(from: &[u8], length: usize, to: &mut [u8]) {
    match (from.first_chunk::<FIXED>(), to.first_chunk_mut()) {
        (Some(short), Some(to)) if length <= FIXED => *to = *short,
        _ => to[..length].copy_from_slice(&from[..length]),
    }
}
