//! Finds each row's code, with one table of a domain's rows that all threads fill and search.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use arrow_array::Int32Array;
use arrow_buffer::{BooleanBuffer, NullBuffer};
use fuselane_resources::large_vec;
use fuselane_simd::{Level, Ranks, positions, prefetch, prefetch_at, same_bytes};
use fuselane_types::{DataType, Datum, Result};

use super::KeyCodes;
use crate::change::rebuild;
use crate::hash::hash_datum;
use crate::load::{ColumnBuilder, Fit};
use crate::parallel::{self, STRETCH_ROWS, checkpoint};
use crate::{Column, ColumnData, StoredColumn};

/// The memory of so many lookups is asked for before the first is made.
const AT_ONCE: usize = 64;
/// Most keys are in one of so many slots from their own.
const PREFETCHED_SLOTS: usize = 3;
/// A longer search means that the table is too full.
const MOST_STEPS: usize = 1024;
/// In place of a row, for a NULL or a value that is not there.
const NO_ROW: u32 = u32::MAX;
/// The rows that are found, the codes, and their pieces.
const BYTES_PER_ROW: usize = 12;

#[derive(Clone, Copy)]
struct Keys<'a> {
    data: ColumnData<'a>,
    nulls: Option<&'a [u8]>,
}

impl<'a> Keys<'a> {
    fn of(column: &'a StoredColumn) -> Self {
        Self { data: column.data(), nulls: column.nulls() }
    }

    /// Without a look at whether it is NULL.
    #[inline(always)]
    fn get(&self, row: usize) -> Datum<'a> {
        match &self.data {
            ColumnData::Int { codes, base, .. } => Datum::Int(base + codes.get(row)),
            ColumnData::Float(values) => Datum::Int(values[row].to_bits().into()),
            ColumnData::Strings(strings) => Datum::Bytes(strings.get(row)),
            ColumnData::Dictionary { codes, entries, .. } => {
                Datum::Bytes(entries.get(codes.get(row) as usize))
            }
        }
    }

    #[inline(always)]
    fn is_null(&self, row: usize) -> bool {
        self.nulls.is_some_and(|nulls| nulls[row] != 0)
    }

    #[inline(always)]
    fn has_at(&self, row: usize, key: Datum<'_>) -> bool {
        match (self.get(row), key) {
            (Datum::Int(own), Datum::Int(key)) => own == key,
            (Datum::Bytes(own), Datum::Bytes(key)) => same_bytes(own, key),
            _ => false,
        }
    }

    #[inline(always)]
    fn prefetch(&self, row: usize) {
        prefetch_at(match &self.data {
            ColumnData::Int { codes, .. } => codes.as_ptr().addr() + row * codes.width(),
            _ if let Datum::Bytes(bytes) = self.get(row) => bytes.as_ptr().addr(),
            _ => 0,
        });
    }
}

/// One row for each of a domain's values.
struct Rows<'a> {
    domain: Keys<'a>,
    /// The low half of a hash above one more than a row, or zero.
    slots: Vec<AtomicU64>,
}

impl<'a> Rows<'a> {
    /// With the row that stands for each of the domain's own. `None` if it does not fit in `room` bytes.
    fn of(
        domain: &'a StoredColumn,
        distinct: usize,
        room: usize,
    ) -> Result<Option<(Self, Vec<u32>)>> {
        let sizes = std::iter::successors(Some(2 * distinct + MOST_STEPS), |it| it.checked_mul(4));
        for size in sizes.take_while(|size| size.saturating_mul(size_of::<AtomicU64>()) <= room) {
            let mut table = Self { domain: Keys::of(domain), slots: large_vec(size) };
            table.slots.resize_with(size, AtomicU64::default);
            if let Some(rows) = table.search_all::<true>(domain)? {
                return Ok(Some((table, rows)));
            }
        }
        Ok(None)
    }

    /// The domain's row for each of a column's. `None` if the table has become too full.
    fn search_all<const ENTERS: bool>(&self, column: &StoredColumn) -> Result<Option<Vec<u32>>> {
        let (keys, mut found) = (Keys::of(column), large_vec(column.rows));
        found.resize(column.rows, NO_ROW);
        let stretches = found.chunks_mut(STRETCH_ROWS).zip((0..).step_by(STRETCH_ROWS));
        let fits = parallel::try_map(threads(column.rows), stretches, |(found, first)| {
            let mut parts = found.chunks_mut(AT_ONCE).zip((first..).step_by(AT_ONCE));
            let fits = parts.all(|(found, first)| self.search::<ENTERS>(keys, first, found));
            checkpoint().map(|()| fits)
        })?;
        Ok((!fits.contains(&false)).then_some(found))
    }

    #[inline(always)]
    fn place_of(&self, hash: u64) -> usize {
        ((u128::from(hash) * self.slots.len() as u128) >> 64) as usize
    }

    fn search<const ENTERS: bool>(&self, keys: Keys<'_>, first: usize, found: &mut [u32]) -> bool {
        let row_in = |slot: u64, hash: u64| {
            (slot >> 32 == hash & 0xffff_ffff).then_some(slot as u32)?.checked_sub(1)
        };
        let mut hashes = [0; AT_ONCE];
        for (hash, row) in hashes[..found.len()].iter_mut().zip(first..) {
            *hash = hash_datum(keys.get(row));
            prefetch(&self.slots, self.place_of(*hash));
        }
        for hash in &hashes[..found.len()] {
            let near = self.slots[self.place_of(*hash)..].iter().take(PREFETCHED_SLOTS);
            let rows = near.map(|slot| row_in(slot.load(Relaxed), *hash).unwrap_or(0));
            self.domain.prefetch(rows.fold(0, u32::max) as usize);
        }
        for ((found, hash), row) in found.iter_mut().zip(hashes).zip(first..) {
            let (mut place, mut steps) = (self.place_of(hash), 0);
            while !keys.is_null(row) {
                let (slot, own) = (&self.slots[place], hash << 32 | (row as u64 + 1));
                let entry = match slot.load(Relaxed) {
                    0 if !ENTERS => break,
                    0 => slot.compare_exchange(0, own, Relaxed, Relaxed).err().unwrap_or(own),
                    entry => entry,
                };
                if let Some(other) = row_in(entry, hash)
                    && self.domain.has_at(other as usize, keys.get(row))
                {
                    *found = other;
                    break;
                }
                (place, steps) =
                    (if place + 1 == self.slots.len() { 0 } else { place + 1 }, steps + 1);
                if steps == MOST_STEPS {
                    return false;
                }
            }
        }
        true
    }
}

fn threads(rows: usize) -> usize {
    parallel::threads_for(rows, parallel::threads())
}

/// A column with a code for each of `rows`.
fn codes(
    rows: usize,
    nulls: Option<&[u8]>,
    of_rows: impl Fn(Range<usize>) -> Vec<i32> + Sync,
) -> Result<Column> {
    let builder = ColumnBuilder::new(DataType::Integer);
    parallel::try_map(threads(rows), (0..rows).step_by(STRETCH_ROWS), |first| {
        let own = first..rows.min(first + STRETCH_ROWS);
        let valid =
            |nulls: &[u8]| BooleanBuffer::collect_bool(own.len(), |at| nulls[first + at] == 0);
        let valid = nulls.map(valid).map(NullBuffer::new);
        builder.push_array((first as u64, 0), &Int32Array::new(of_rows(own).into(), valid))
    })?;
    builder.merge(Fit::Tight, threads(rows))?.analyze()
}

/// The codes ascend with the rows that stand for their values.
pub(super) fn own_codes(domain: &Column, room: usize) -> Result<Option<KeyCodes>> {
    let Some(room) = room.checked_sub(BYTES_PER_ROW * domain.row_count()) else { return Ok(None) };
    let values = domain.read()?;
    let Some((_, rows)) = Rows::of(&values, domain.summary.distinct, room)? else {
        return Ok(None);
    };
    let is_first = |(row, first): (usize, &u32)| u64::from(row == *first as usize) << (row % 64);
    let word = |(at, rows): (usize, &[u32])| (64 * at..).zip(rows).map(is_first).sum::<u64>();
    let bits = Vec::from_iter(rows.chunks(64).enumerate().map(word));
    let mut firsts = vec![0; bits.iter().map(|word| word.count_ones() as usize).sum()];
    positions(Level::usual(), &bits, 0, &mut firsts);
    let sequence = codes(firsts.len(), None, |all| all.map(|code| code as i32).collect())?;
    if firsts.len() == rows.len() {
        return Ok(Some(KeyCodes::new(sequence, true, None)));
    }
    let ranks = Ranks::new(bits);
    let code = |row: &u32| if *row == NO_ROW { 0 } else { ranks.before(*row) as i32 };
    let all = codes(rows.len(), values.nulls(), |own| rows[own].iter().map(code).collect())?;
    let entries =
        rebuild(domain.data_type, firsts.len(), Fit::Tight, parallel::threads(), &|own, out| {
            out.extend(firsts[own].iter().map(|row| values.datum(*row as usize)));
            Ok(())
        })?;
    Ok(Some(KeyCodes::new(all, true, Some([sequence, entries]))))
}

pub(super) fn codes_in(
    column: &Column,
    (domain, own): (&Column, &KeyCodes),
    room: usize,
) -> Result<Option<KeyCodes>> {
    let needed = BYTES_PER_ROW * column.row_count().max(domain.row_count());
    let Some(room) = room.checked_sub(needed) else { return Ok(None) };
    let (keys, values, numbers) = (column.read()?, domain.read()?, own.codes.read()?);
    let count = own.entries.as_ref().map_or(&own.codes, |[codes, _]| codes).row_count();
    let Some((table, _)) = Rows::of(&values, count, room)? else { return Ok(None) };
    let Some(rows) = table.search_all::<false>(&keys)? else { return Ok(None) };
    drop(table);
    let (nulls, numbers) = (Keys::of(&keys), Keys::of(&numbers));
    let is_total = rows.iter().enumerate().all(|(at, row)| *row != NO_ROW || nulls.is_null(at));
    let code = |row: &u32| match *row {
        NO_ROW => count as i32,
        row if own.entries.is_none() => row as i32,
        row if let Datum::Int(code) = numbers.get(row as usize) => code as i32,
        _ => count as i32,
    };
    let all = codes(rows.len(), keys.nulls(), |part| rows[part].iter().map(code).collect())?;
    Ok(Some(KeyCodes::new(all, is_total, None)))
}
