//! The small routines that HiRes's own operators call, a lane at a time.

use std::ptr::with_exposed_provenance;
use std::sync::Arc;

use fuselane_functions::char_count;
use fuselane_runtime::{LaneFunction, LaneWords, Scratch, Text, active_lanes, hash};
use fuselane_types::order::compare_bytes;
use fuselane_types::{Arena, Datum, Error, Representation, Result, Value};

use crate::ShortSet;

/// One lane of a call: its arguments, and then its results.
struct Lane<'a> {
    words: &'a mut [LaneWords],
    lane: usize,
    next: usize,
}

impl<'a> Lane<'a> {
    #[inline(always)]
    fn take(&mut self) -> u64 {
        self.next += 1;
        self.words[self.next - 1][self.lane]
    }

    #[inline(always)]
    fn give(&mut self, word: u64) {
        self.words[self.next][self.lane] = word;
        self.next += 1;
    }

    /// # Safety
    /// The next word must be an argument that the routine's callers know to be a string. Those of
    /// [`LaneFunction::call`] promise that it is live then.
    #[inline(always)]
    unsafe fn take_text(&mut self) -> &'a [u8] {
        // SAFETY: it is such an argument, and a lane exists only during the call.
        unsafe { Text(self.take()).bytes() }
    }

    #[inline(always)]
    fn take_wide(&mut self) -> i128 {
        i128::from(self.take()) | i128::from(self.take()) << 64
    }
}

struct PerLane<F>(&'static str, F);

impl<F: Fn(&mut Lane, &Arena) -> Result<()> + Send + Sync> LaneFunction for PerLane<F> {
    fn name(&self) -> &str {
        self.0
    }

    unsafe fn call(&self, words: &mut [LaneWords], mask: u32, scratch: &mut Scratch) -> Result<()> {
        active_lanes(mask)
            .try_for_each(|lane| self.1(&mut Lane { words, lane, next: 0 }, &scratch.arena))
    }
}

fn per_lane(
    name: &'static str,
    body: impl Fn(&mut Lane, &Arena) -> Result<()> + Send + Sync + 'static,
) -> Arc<dyn LaneFunction> {
    Arc::new(PerLane(name, body))
}

/// A routine that cannot fail, and gives one word.
fn simple(
    name: &'static str,
    body: impl Fn(&mut Lane, &Arena) -> u64 + Send + Sync + 'static,
) -> Arc<dyn LaneFunction> {
    per_lane(name, move |lane, arena| {
        let word = body(lane, arena);
        lane.give(word);
        Ok(())
    })
}

/// Takes the address of a string, and a length that may be too long for a word.
pub fn text_of() -> Arc<dyn LaneFunction> {
    simple("text_of", |lane, arena| {
        let (start, length) = (with_exposed_provenance(lane.take() as usize), lane.take() as usize);
        // SAFETY: the routine takes an address, which the caller of `call` promises to be live.
        Text::new(unsafe { std::slice::from_raw_parts(start, length) }, arena).0
    })
}

/// Takes the number of a row, fetches that row of a stored column, and gives the number back.
pub fn fetch_row(column: Arc<fuselane_store::StoredColumn>) -> Arc<dyn LaneFunction> {
    per_lane("fetch_row", move |lane, _| {
        let row = lane.take();
        lane.give(row);
        column.fetch(row as usize..row as usize + 1)
    })
}

/// Takes two strings.
pub fn compare_texts() -> Arc<dyn LaneFunction> {
    // SAFETY: the routine takes two strings.
    simple("compare_texts", |lane, _| unsafe { compare_bytes(lane.take_text(), lane.take_text()) }
        as i64 as u64)
}

/// Takes a string.
pub fn hash_text() -> Arc<dyn LaneFunction> {
    // SAFETY: the routine takes a string.
    simple("hash_text", |lane, _| hash::of_bytes(unsafe { lane.take_text() }))
}

/// Takes a string.
pub fn count_chars() -> Arc<dyn LaneFunction> {
    // SAFETY: the routine takes a string.
    simple("length", |lane, _| char_count(unsafe { lane.take_text() }) as u64)
}

/// Takes a value of this kind, in two words if it `is_wide`. The constants are sorted.
pub fn membership(
    kind: Representation,
    is_wide: bool,
    constants: Arc<[Value]>,
) -> Arc<dyn LaneFunction> {
    if let Some(set) = ShortSet::of(&constants) {
        return set;
    }
    simple("in", move |lane, _| {
        let sought = match kind {
            Representation::Bool => Datum::Bool(lane.take() != 0),
            Representation::Int if is_wide => Datum::Int(lane.take_wide()),
            Representation::Int => Datum::Int((lane.take() as i64).into()),
            Representation::Float => Datum::Float(f64::from_bits(lane.take())),
            // SAFETY: the routine was made to take a string.
            Representation::Bytes => Datum::Bytes(unsafe { lane.take_text() }),
        };
        constants.binary_search_by(|constant| constant.as_datum().compare(sought)).is_ok().into()
    })
}

/// The total of a sum that was kept as the sums of its high and of its low 64 bits.
pub fn join_sum() -> Arc<dyn LaneFunction> {
    per_lane("join_sum", |lane, _| {
        let (high, low) = (lane.take_wide(), lane.take_wide());
        let high = high.checked_add(low >> 64).and_then(|high| i64::try_from(high).ok());
        let high = high.ok_or_else(|| Error::data("overflow: a sum has more than 38 digits"))?;
        lane.give(low as u64);
        lane.give(high as u64);
        Ok(())
    })
}
