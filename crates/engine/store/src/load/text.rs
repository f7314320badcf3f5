//! Text and blobs as batches bring them: plain, or as codes into a dictionary that batches may share.

use std::sync::Arc;

use fuselane_types::Result;

use super::dictionary::{Entries, Interner};
use crate::codes::{Codes, Width, shift_into, with_width};
use crate::hash::{Sketch, StringKey};
use crate::memory::{Allotment, Arena};
use crate::strings::{Strings, write_strings};

/// A batch gives up its own dictionary when it has this many entries, and they are half its rows.
const TRIAL_ENTRIES: usize = 256;

/// The strings of one piece, or a dictionary of several.
pub(super) struct Texts {
    offsets: Allotment,
    bytes: Allotment,
    max_length: usize,
}

pub(super) struct TextPiece {
    pub texts: Arc<Texts>,
    /// Which string each row has. Without codes, there is a string for each row.
    codes: Option<(Width, Allotment)>,
}

pub(super) fn is_null(nulls: Option<&[u8]>, row: usize) -> bool {
    nulls.is_some_and(|nulls| nulls[row] != 0)
}

impl Texts {
    pub fn copy(offsets: &[u32], bytes: &[u8], arena: &Arena) -> Result<Arc<Self>> {
        let mut rebased = arena.allot(size_of_val(offsets))?;
        shift_into(offsets, -i128::from(offsets[0]), rebased.values_mut::<u32>());
        let max_length = offsets.iter().zip(&offsets[1..]).map(|(a, b)| b - a).max();
        let bytes = arena.copy(&bytes[offsets[0] as usize..offsets[offsets.len() - 1] as usize])?;
        Ok(Self { offsets: rebased, bytes, max_length: max_length.unwrap_or(0) as usize }.into())
    }

    fn gather<'a>(
        strings: impl ExactSizeIterator<Item = &'a [u8]> + Clone,
        arena: &Arena,
    ) -> Result<Arc<Self>> {
        let max_length = strings.clone().map(<[u8]>::len).max().unwrap_or(0);
        let mut offsets = arena.allot((strings.len() + 1) * size_of::<u32>())?;
        let mut bytes = arena.allot(strings.clone().map(<[u8]>::len).sum())?;
        write_strings(strings, 0, &mut offsets.values_mut::<u32>()[1..], bytes.values_mut());
        Ok(Self { offsets, bytes, max_length }.into())
    }

    pub fn ends(&self) -> &[u32] {
        &self.offsets.values()[1..]
    }

    pub fn strings(&self) -> Strings<'_> {
        let offsets = Codes::U32(self.offsets.values());
        Strings { offsets, ends: None, bytes: self.bytes.values(), max_length: self.max_length }
    }
}

impl TextPiece {
    /// The sketch gets the strings only if they stay plain.
    pub fn new(
        offsets: &[u32],
        bytes: &[u8],
        nulls: Option<&[u8]>,
        sketch: &mut Sketch,
        arena: &Arena,
    ) -> Result<Self> {
        if let Some((entries, ids)) = try_dictionary(offsets, bytes, nulls) {
            let entries = Texts::gather(entries.iter().map(|entry| entry.bytes), arena)?;
            return Self::of_codes(&ids, entries, arena);
        }
        let rows = 0..offsets.len() - 1;
        let span = |row: usize| offsets[row] as usize..offsets[row + 1] as usize;
        for row in rows.clone().filter(|&row| !is_null(nulls, row)) {
            sketch.add(StringKey::new(bytes, span(row)).hash());
        }
        // Arrow allows bytes under a NULL.
        let hides_bytes = |row| is_null(nulls, row) & !span(row).is_empty();
        let string = |row| if is_null(nulls, row) { &[][..] } else { &bytes[span(row)] };
        let texts = match nulls.is_some() && rows.clone().any(hides_bytes) {
            true => Texts::gather(rows.map(string), arena)?,
            false => Texts::copy(offsets, bytes, arena)?,
        };
        Ok(Self { texts, codes: None })
    }

    /// A code under a NULL may be any number.
    pub fn of_codes(codes: &[u32], entries: Arc<Texts>, arena: &Arena) -> Result<Self> {
        let Some(last) = (entries.ends().len() as u32).checked_sub(1) else {
            return Ok(Self {
                texts: Texts::gather(codes.iter().map(|_| &[][..]), arena)?,
                codes: None,
            });
        };
        let width = Width::for_entries(entries.ends().len());
        let mut own = arena.allot(codes.len() * width.bytes())?;
        with_width!(width, |Code| {
            let places = own.values_mut::<Code>().iter_mut().zip(codes);
            places.for_each(|(place, code)| *place = (*code).min(last) as Code);
        });
        Ok(Self { texts: entries, codes: Some((width, own)) })
    }

    pub fn codes(&self) -> Option<Codes<'_>> {
        self.codes.as_ref().map(|(width, codes)| width.view(codes.values()))
    }
}

/// A batch's distinct strings and each row's number among them, if that makes it smaller.
fn try_dictionary(
    offsets: &[u32],
    bytes: &[u8],
    nulls: Option<&[u8]>,
) -> Option<(Entries, Vec<u32>)> {
    let mut interner = Interner::with_capacity(0);
    let mut ids = vec![0; offsets.len() - 1];
    let mut present = 0;
    for (row, (id, span)) in ids.iter_mut().zip(offsets.windows(2)).enumerate() {
        if is_null(nulls, row) {
            continue;
        }
        present += 1;
        let key = StringKey::new(bytes, span[0] as usize..span[1] as usize);
        *id = interner.intern(key, key.hash() as u32);
        if *id as usize >= TRIAL_ENTRIES && interner.entries.len() * 2 > present {
            return None;
        }
    }
    (present > 0).then_some((interner.entries, ids))
}
