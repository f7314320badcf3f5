//! Finds each row's code, with one table of a domain's rows that all threads fill and search.

use std::hint::select_unpredictable;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use fuselane_resources::{large_vec, touched};
use fuselane_simd::{Level, Ranks, positions, prefetch, prefetch_at, same_bytes};
use fuselane_types::{DataType, Datum, Result, Value};

use super::KeyCodes;
use crate::buffer::BufferMut;
use crate::change::rebuild;
use crate::codes::{CodeArray, Integer, Width, shift_into, with_codes, with_width};
use crate::hash::{hash_datum, mix};
use crate::load::{Encoding, Fit};
use crate::parallel::{self, STRETCH_ROWS, checkpoint};
use crate::statistics::{Summary, order};
use crate::{Column, ColumnData, StoredColumn};

/// The memory of so many lookups is asked for before the first is made.
const AT_ONCE: usize = 64;
/// Most keys are in one of so many slots from their own.
const NEAR_SLOTS: usize = 2;
/// A longer search means that the table is too full.
const MOST_STEPS: usize = 1024;
/// In place of a row, for a NULL or a value that is not there.
const NO_ROW: u32 = u32::MAX;
/// For the codes, and for a narrower copy.
const BYTES_PER_ROW: usize = 6;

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

    /// The values of the rows from `first` on, if they are integers.
    fn integers(&self, first: usize, out: &mut [i128]) {
        if let ColumnData::Int { codes, base, .. } = self.data {
            with_codes!(codes, |codes| {
                out.iter_mut()
                    .zip(&codes[first..])
                    .for_each(|(out, code)| *out = base + code.widen());
            });
        }
    }

    #[inline(always)]
    fn bytes(&self, row: usize) -> &'a [u8] {
        if let Datum::Bytes(bytes) = self.get(row) { bytes } else { &[] }
    }
}

/// One row for each of a domain's values.
struct Rows<'a> {
    domain: Keys<'a>,
    /// One more than a row, under as much of its hash as there is room for; or zero. Searches start
    /// so far before the end that none passes it.
    slots: Vec<AtomicU32>,
    /// The bits of a slot that number a row.
    numbers: u32,
}

impl<'a> Rows<'a> {
    /// `None` if it does not fit in `room` bytes. `found` gets the row that stands for each of the domain's.
    fn of(
        domain: &'a StoredColumn,
        distinct: usize,
        room: usize,
        mut found: Option<&mut [u32]>,
    ) -> Result<Option<Self>> {
        let numbers = u32::MAX >> (domain.rows as u32 | 1).leading_zeros();
        let sizes =
            std::iter::successors(Some(3 * distinct + 2 * MOST_STEPS), |it| it.checked_mul(4));
        for size in sizes.take_while(|size| size.saturating_mul(size_of::<AtomicU32>()) <= room) {
            let mut table = Self { domain: Keys::of(domain), slots: large_vec(size), numbers };
            table.slots.resize_with(size, AtomicU32::default);
            if table.search_all::<true>(domain, found.as_deref_mut())? {
                return Ok(Some(table));
            }
        }
        Ok(None)
    }

    /// Gives `found` the domain's row for each of a column's. False if the table has become too full.
    fn search_all<const ENTERS: bool>(
        &self,
        column: &StoredColumn,
        found: Option<&mut [u32]>,
    ) -> Result<bool> {
        let (keys, mut places) =
            (Keys::of(column), found.unwrap_or_default().chunks_mut(STRETCH_ROWS));
        let stretches = (0..column.rows).step_by(STRETCH_ROWS).map(|first| (first, places.next()));
        let fits = parallel::try_map(
            threads(column.rows),
            Vec::from_iter(stretches),
            |(first, place)| {
                let mut unwanted = Vec::new();
                let found = place.map_or_else(
                    || {
                        unwanted.resize(STRETCH_ROWS.min(column.rows - first), 0);
                        &mut unwanted[..]
                    },
                    touched,
                );
                let mut parts = found.chunks_mut(AT_ONCE).zip((first..).step_by(AT_ONCE));
                let fits = parts.all(|(found, first)| self.search::<ENTERS>(&keys, first, found));
                checkpoint().map(|()| fits)
            },
        )?;
        Ok(!fits.contains(&false))
    }

    #[inline(always)]
    fn slots_of(&self, hash: u64) -> &[AtomicU32] {
        let place = (u128::from(hash) * (self.slots.len() - MOST_STEPS) as u128) >> 64;
        &self.slots[place as usize..][..MOST_STEPS]
    }

    /// One more than the row in a slot, if it may have this hash, and otherwise zero.
    #[inline(always)]
    fn number_in(&self, slot: u32, hash: u64) -> u32 {
        select_unpredictable((slot ^ hash as u32) & !self.numbers == 0, slot & self.numbers, 0)
    }

    /// Up to [`AT_ONCE`] rows from `first` on. Each width of the domain has a loop of its own.
    fn search<const ENTERS: bool>(&self, keys: &Keys<'_>, first: usize, found: &mut [u32]) -> bool {
        let (hashes, rows) = (&mut [0; AT_ONCE][..found.len()], (keys, first));
        let ColumnData::Int { codes, base, .. } = self.domain.data else {
            hashes
                .iter_mut()
                .zip(first..)
                .for_each(|(hash, row)| *hash = hash_datum(keys.get(row)));
            let address = |row| self.domain.bytes(row).as_ptr().addr();
            let has = |row, at| same_bytes(self.domain.bytes(row), keys.bytes(first + at));
            return self.search_by::<ENTERS>(rows, hashes, found, address, has);
        };
        let values = &mut [0; AT_ONCE][..found.len()];
        keys.integers(first, values);
        hashes.iter_mut().zip(&*values).for_each(|(hash, value)| *hash = mix(0, *value as u128));
        with_codes!(codes, |codes| {
            let address = |row: usize| codes.as_ptr().wrapping_add(row).addr();
            let has = |row: usize, at: usize| base + codes[row].widen() == values[at];
            self.search_by::<ENTERS>(rows, hashes, found, address, has)
        })
    }

    /// `address` is that of a value of the domain, and `has` says whether it is the key at a place.
    #[inline(always)]
    fn search_by<const ENTERS: bool>(
        &self,
        (keys, first): (&Keys<'_>, usize),
        hashes: &[u64],
        found: &mut [u32],
        address: impl Fn(usize) -> usize,
        has: impl Fn(usize, usize) -> bool,
    ) -> bool {
        hashes.iter().for_each(|hash| prefetch(self.slots_of(*hash), 0));
        // Without a branch, each key gets the likeliest row near its slot.
        for (found, hash) in found.iter_mut().zip(hashes) {
            let near = self.slots_of(*hash)[..NEAR_SLOTS].iter();
            *found = near.map(|slot| self.number_in(slot.load(Relaxed), *hash)).fold(0, u32::max);
            prefetch_at(address(found.saturating_sub(1) as usize));
        }
        for (at, (found, hash)) in found.iter_mut().zip(hashes).enumerate() {
            if keys.is_null(first + at) {
                *found = 0;
            } else if *found == 0 || !has(*found as usize - 1, at) {
                let own = *hash as u32 & !self.numbers | (first + at + 1) as u32;
                let ends_at = |slot: &AtomicU32| {
                    let entry = match slot.load(Relaxed) {
                        0 if ENTERS => {
                            slot.compare_exchange(0, own, Relaxed, Relaxed).err().unwrap_or(own)
                        }
                        entry => entry,
                    };
                    let number = self.number_in(entry, *hash);
                    (entry == 0 || number > 0 && has(number as usize - 1, at)).then_some(number)
                };
                match self.slots_of(*hash).iter().find_map(ends_at) {
                    None if ENTERS => return false,
                    number => *found = number.unwrap_or(0),
                }
            }
            *found = found.wrapping_sub(1);
        }
        true
    }
}

fn threads(rows: usize) -> usize {
    parallel::threads_for(rows, parallel::threads())
}

/// Replaces each row by its code, which is at most `last`, and makes a column that is NULL where `keys` is.
fn codes(
    mut rows: BufferMut,
    (keys, distinct): (Option<&Column>, usize),
    last: usize,
    code: impl Fn(usize, u32) -> u32 + Sync,
) -> Result<Column> {
    let (all, width) = (rows.values_mut::<u32>(), Width::for_entries(last + 1));
    let (count, stretches) =
        (all.len(), all.chunks_mut(STRETCH_ROWS).zip((0..).step_by(STRETCH_ROWS)));
    parallel::try_map(threads(count), stretches, |(own, first)| {
        own.iter_mut().zip(first..).for_each(|(row, at)| *row = code(at, *row));
        checkpoint()
    })?;
    if width != Width::U32 {
        let mut narrow = BufferMut::zeroed(count * width.bytes())?;
        with_width!(width, |Code| shift_into(
            rows.values_mut::<u32>(),
            0,
            narrow.values_mut::<Code>()
        ));
        rows = narrow;
    }
    let (codes, max) = (CodeArray { width, buffer: rows.freeze() }, last as i128);
    let mut column =
        Column::new(DataType::Integer, Encoding::Int { codes, base: 0, min: 0, max }, None);
    column.nulls = keys.and_then(|keys| keys.nulls.clone());
    let (sorted, unique) = match column.nulls {
        None => order(&column.read()?, 0..count)?,
        Some(_) => (false, false),
    };
    let (null_count, extremes) =
        (keys.map_or(0, |it| it.summary.null_count), Some((Value::Int(0), Value::Int(max))));
    column.summary = Summary { null_count, distinct, unique, sorted, extremes };
    Ok(column)
}

fn room_for(rows: usize) -> Result<BufferMut> {
    BufferMut::zeroed(rows * size_of::<u32>())
}

/// The codes ascend with the rows that stand for their values.
pub(super) fn own_codes(domain: &Column, room: usize) -> Result<Option<KeyCodes>> {
    let Some(room) = room.checked_sub(BYTES_PER_ROW * domain.row_count()) else { return Ok(None) };
    let (values, mut rows) = (domain.read()?, room_for(domain.row_count())?);
    if Rows::of(&values, domain.summary.distinct, room, Some(rows.values_mut()))?.is_none() {
        return Ok(None);
    }
    let is_first = |(row, first): (usize, &u32)| u64::from(row == *first as usize) << (row % 64);
    let word = |(at, rows): (usize, &[u32])| (64 * at..).zip(rows).map(is_first).sum::<u64>();
    let bits = Vec::from_iter(rows.values_mut().chunks(64).enumerate().map(word));
    let count = bits.iter().map(|word| word.count_ones() as usize).sum();
    let sequence = |room| codes(room, (None, count), count - 1, |at, _| at as u32);
    if count == 0 || count == values.rows {
        return (count > 0).then(|| Ok(KeyCodes::new(sequence(rows)?, true, None))).transpose();
    }
    let mut firsts = vec![0; count];
    positions(Level::usual(), &bits, 0, &mut firsts);
    let entries =
        rebuild(domain.data_type, count, Fit::Tight, parallel::threads(), &|own, out| {
            out.extend(firsts[own].iter().map(|row| values.datum(*row as usize)));
            Ok(())
        })?;
    let ranks = Ranks::new(bits);
    let code = |_, row| ranks.before(if row == NO_ROW { firsts[0] } else { row });
    let all = codes(rows, (Some(domain), count), count - 1, code)?;
    Ok(Some(KeyCodes::new(all, true, Some([sequence(room_for(count)?)?, entries]))))
}

pub(super) fn codes_in(
    column: &Column,
    (domain, own): (&Column, &KeyCodes),
    room: usize,
) -> Result<Option<KeyCodes>> {
    let Some(room) = room.checked_sub(BYTES_PER_ROW * column.row_count()) else { return Ok(None) };
    let (keys, values, numbers) = (column.read()?, domain.read()?, own.codes.read()?);
    let count = own.codes.summary.distinct;
    let Some(table) = Rows::of(&values, count, room, None)? else { return Ok(None) };
    let mut rows = room_for(keys.rows)?;
    table.search_all::<false>(&keys, Some(rows.values_mut()))?;
    drop(table);
    let (keys, numbers) = (Keys::of(&keys), Keys::of(&numbers));
    let nulls: usize = keys.nulls.unwrap_or_default().iter().map(|null| usize::from(*null)).sum();
    let is_total = rows.values_mut::<u32>().iter().filter(|row| **row == NO_ROW).count() == nulls;
    let last = count - usize::from(is_total);
    let code = |_, row: u32| match row {
        row if row == NO_ROW || own.entries.is_none() => row.min(last as u32),
        row if let Datum::Int(code) = numbers.get(row as usize) => code as u32,
        _ => last as u32,
    };
    let distinct = column.summary.distinct.min(last + 1);
    Ok(Some(KeyCodes::new(codes(rows, (Some(column), distinct), last, code)?, is_total, None)))
}
