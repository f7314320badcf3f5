//! A map of plain keys and values. Each of the two is read as a list, and then they are paired.

use arrow_array::ArrayRef;
use fuselane_types::nested::{List, Packing, StructType, WORD, check_size};
use fuselane_types::{DataType, Result};

use super::flat::Rows;
use super::lists::ListColumn;
use super::packing::{Lists, copy};
use super::page::SHORT;
use super::pieces::Piece;
use crate::arrow::normalise::offset;
use crate::guard::damaged;

pub struct MapColumn {
    halves: [ListColumn; 2],
    types: [DataType; 2],
    entry: &'static StructType,
}

impl MapColumn {
    /// `None` for what is left to the library.
    pub fn new(
        piece: &Piece,
        data_type: DataType,
        lists: impl Fn(&Piece, DataType) -> Result<Option<ListColumn>>,
    ) -> Result<Option<Self>> {
        let entry = data_type.element().and_then(|entry| entry.struct_type());
        let (Some([keys, values]), Some(types), Some(entry)) =
            (piece.halves(), data_type.map_types(), entry)
        else {
            return Ok(None);
        };
        let keys = lists(&keys, DataType::list(types.0)?)?;
        let halves = keys.zip(lists(&values, DataType::list(types.1)?)?);
        Ok(halves.map(|halves| Self { halves: halves.into(), types: types.into(), entry }))
    }

    pub fn array(&mut self, rows: &Rows<'_>) -> Result<ArrayRef> {
        let halves = [self.halves[0].lists(rows)?, self.halves[1].lists(rows)?];
        let [no_keys, no_values] = self.types.map(|element| List::new(&[], element));
        let entries: usize = halves[0].iter().map(|keys| no_keys.with_bytes(keys).len()).sum();
        let room = halves[0].bytes.len() + halves[1].bytes.len() + entries * (WORD + 1) + SHORT;
        let (mut maps, mut end) = (Lists::new(rows.len()), 0);
        maps.bytes.resize(offset(room)? as usize, 0);
        for (keys, values) in halves[0].iter().zip(halves[1].iter()) {
            let lists = [no_keys.with_bytes(keys), no_values.with_bytes(values)];
            if lists[0].len() != lists[1].len() || keys.is_empty() != values.is_empty() {
                return Err(damaged("a map does not have a value for each key"));
            }
            if !keys.is_empty() {
                let size = self.pair(lists, &halves, &mut maps.bytes[end..]);
                check_size(size)?;
                end += size;
            }
            maps.ends.push(end as i32);
        }
        maps.bytes.truncate(end);
        Ok(maps.into_array())
    }

    /// Writes one map, and perhaps more bytes after it. Returns its size.
    #[inline(always)]
    fn pair(&self, lists: [List; 2], halves: &[Lists; 2], out: &mut [u8]) -> usize {
        let put = |out: &mut [u8], at: usize, word: usize| {
            out[at..][..WORD].copy_from_slice(&(word as u32).to_le_bytes());
        };
        let (count, fixed) = (lists[0].len(), self.entry.fixed_bytes());
        let (head, entries) = out.split_at_mut(WORD + WORD * count);
        put(head, 0, count);
        let mut end = 0;
        for position in 0..count {
            let (entry, mut used) = (&mut entries[end..], 0);
            entry[0] =
                u8::from(lists[0].is_null(position)) | u8::from(lists[1].is_null(position)) << 1;
            for (half, slot) in self.entry.slots()[..2].iter().enumerate() {
                let list = &lists[half];
                if slot.packing != Packing::Bytes {
                    slot.packing.write(list.slot(slot.packing, position), entry, slot.at);
                    continue;
                }
                // With the bytes that follow it, a short text is one copy of a fixed size.
                let (text, all) = (list.bytes_at(position), &halves[half].bytes);
                let onward = all.get(text.as_ptr().addr().wrapping_sub(all.as_ptr().addr())..);
                copy::<SHORT>(onward.unwrap_or(text), text.len(), &mut entry[fixed + used..]);
                used += text.len();
                put(entry, slot.at, used);
            }
            end += fixed + used;
            put(head, WORD + WORD * position, end);
        }
        head.len() + end
    }
}
