//! Runs a kernel's prefilters with precompiled SIMD code, to feed a scalar loop.

use std::ops::Range;

use fuselane_lores::abi::MAX_CALL_ROWS;
use fuselane_lores::{Binding, Element, Prefilter, PrefilterTest, Stage};
use fuselane_runtime::join::Hull;
use fuselane_simd::{Code, Level, and_bitmap, and_difference, and_range, positions};
use fuselane_tuning::FastPath;
use fuselane_types::Result;

use crate::objects::Objects;

/// For each prefilter that tests a join's bitmap, where the keys lie.
pub fn hulls(stage: &Stage, objects: &Objects) -> Result<Vec<Option<Hull>>> {
    let hull = |prefilter: &Prefilter| {
        if let PrefilterTest::Bitmap { words, bits, .. } = prefilter.test
            && let Binding::Table(table, _) = stage.bindings[words.0 as usize]
            && FastPath::KeysInRange.take()
        {
            return Ok(objects.table(table)?.hull(bits));
        }
        Ok(None)
    };
    stage.kernel.prefilters.iter().map(hull).collect()
}

/// Writes the rows that pass to `selection`, and returns how many there are.
///
/// # Safety
/// The slots must hold the addresses of the columns, which have these rows, and of the bitmaps.
pub unsafe fn select(
    (prefilters, hulls): (&[Prefilter], &[Option<Hull>]),
    slots: &mut [u64],
    rows: Range<usize>,
    level: Level,
    selection: &mut [u32],
) -> usize {
    let mask = &mut [u64::MAX; MAX_CALL_ROWS / 64][..rows.len().div_ceil(64)];
    if let Some(last) = mask.last_mut() {
        *last >>= rows.len().wrapping_neg() % 64;
    }
    let tally = |slots: &mut [u64], prefilter: &Prefilter, which: usize, mask: &[u64]| {
        if let PrefilterTest::Bitmap { tallies: Some(tallies), .. } = prefilter.test {
            slots[tallies[which].0 as usize] +=
                mask.iter().map(|word| u64::from(word.count_ones())).sum::<u64>();
        }
    };
    for (prefilter, hull) in prefilters.iter().zip(hulls) {
        let apply = match prefilter.element {
            Element::U8 => apply::<u8>,
            Element::U16 => apply::<u16>,
            Element::I32 => apply::<i32>,
            _ => apply::<i64>,
        };
        tally(slots, prefilter, 0, mask);
        // SAFETY: the match has chosen the type of the prefilter's codes, and the caller promises the slots.
        unsafe { apply((prefilter, *hull), slots, rows.clone(), level, mask) };
        tally(slots, prefilter, 1, mask);
    }
    positions(level, mask, rows.start as u32, selection)
}

/// # Safety
/// As for `select`, with codes of type `T`.
unsafe fn apply<T: Code + TryFrom<i64>>(
    (prefilter, hull): (&Prefilter, Option<Hull>),
    slots: &[u64],
    rows: Range<usize>,
    level: Level,
    mask: &mut [u64],
) {
    let array = |slot: fuselane_lores::Slot| {
        std::ptr::with_exposed_provenance::<u8>(slots[slot.0 as usize] as usize)
    };
    // SAFETY: the caller promises that a column's slot has codes of type `T` for these rows.
    let column = |slot| unsafe {
        std::slice::from_raw_parts(array(slot).cast::<T>().add(rows.start), rows.len())
    };
    let codes = column(prefilter.column);
    match prefilter.test {
        PrefilterTest::Range { low, high } => match (T::try_from(low), T::try_from(high)) {
            (Ok(low), Ok(high)) => and_range(level, codes, low, high, mask),
            _ => mask.fill(0),
        },
        PrefilterTest::Among { offset, set } => and_bitmap(level, codes, offset, &[set], 32, mask),
        PrefilterTest::Difference { other, low, high } => {
            and_difference(level, codes, column(other), low, high, mask)
        }
        PrefilterTest::Bitmap { words, offset, bits, .. } => {
            // SAFETY: the caller promises that the slot has the bitmap, which was built for `bits` keys.
            let words = unsafe {
                std::slice::from_raw_parts(array(words).cast(), bits.div_ceil(32) as usize)
            };
            let Some(Hull { first, last, is_solid }) = hull else {
                return and_bitmap(level, codes, offset, words, bits.into(), mask);
            };
            let code = |bit: u32| T::try_from(i64::from(bit).checked_sub(offset)?).ok();
            if let (true, Some(low), Some(high)) = (is_solid, code(first), code(last)) {
                return and_range(level, codes, low, high, mask);
            }
            // Fewer rows then reach the bitmap, and it may fit in registers.
            let (words, skipped) = (&words[first as usize / 32..], i64::from(first / 32 * 32));
            let bits = (i64::from(last) + 1 - skipped) as u64;
            and_bitmap(level, codes, offset.wrapping_sub(skipped), words, bits, mask);
        }
    }
}
