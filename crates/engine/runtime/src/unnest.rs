//! Turns each row of a buffer into one for each element of its lists, between two loops.
//!
//! Inside a loop, each element would need its list opened and checked again, and each list's end would
//! be mispredicted. Here a column takes one short loop over the elements of many lists.

use fuselane_types::column::Values;
use fuselane_types::nested::{FLAT_ELEMENTS, Flat, Packing};
use fuselane_types::{Arena, DataType, Result};

use crate::block::with_width;
use crate::{Block, Memory, Origin, Storage, Text};

/// The result has the carried columns, the position from zero, and for each list its element and
/// whether that is NULL.
#[derive(Clone, Debug)]
pub struct Unnest {
    /// So many of the first columns are repeated.
    pub carried: usize,
    /// The column of four bytes that says how often.
    pub counts: usize,
    /// Each column of lists, with the type of its elements.
    pub lists: Vec<(usize, DataType)>,
}

impl Unnest {
    pub fn storage_of(element: DataType) -> Storage {
        match Packing::of(element) {
            Packing::Bytes => Storage::Text(Origin::Transient),
            Packing::I128 => Storage::Bytes16,
            _ => Storage::Bytes8,
        }
    }
}

/// One thread's room for the result.
pub struct Unnester<'a> {
    unnest: &'a Unnest,
    flat: Flat,
    scratch: Arena,
    output: Block,
}

impl<'a> Unnester<'a> {
    pub fn new(unnest: &'a Unnest, input: &[Storage], memory: &Memory) -> Result<Self> {
        let brief =
            |it: &Storage| if it.is_text() { Storage::Text(Origin::Transient) } else { *it };
        let mut layout: Vec<_> = input[..unnest.carried].iter().map(brief).collect();
        layout.push(Storage::Bytes4);
        layout
            .extend(unnest.lists.iter().flat_map(|it| [Unnest::storage_of(it.1), Storage::Bytes4]));
        let output = Block::new(&layout, FLAT_ELEMENTS, memory, "unnest")?;
        Ok(Self { unnest, flat: Flat::default(), scratch: Arena::new(), output })
    }

    pub fn restart(&mut self) {
        self.flat.clear();
    }

    /// The next rows that `input` gives.
    ///
    /// # Safety
    /// The result's strings must not be read once those of `input` or of `headers` have been freed.
    pub unsafe fn next(&mut self, input: &Block, headers: &Arena) -> Option<&mut Block> {
        let Self { unnest, flat, scratch, output } = self;
        let counts = input.column::<u32>(unnest.counts);
        flat.advance(counts.len(), |row| counts[row] as usize).then_some(())?;
        scratch.reset();
        output.resize(flat.count());
        for column in 0..unnest.carried {
            assert_eq!(input.storage(column).is_text(), output.storage(column).is_text());
            with_width!(input.storage(column), T => {
                // SAFETY: by the assertion any strings are the input's, which the caller keeps alive.
                let (target, source) = (unsafe { output.any_column_mut(column) }, input.column::<T>(column));
                target.iter_mut().zip(flat.rows()).for_each(|(value, row)| *value = source[*row as usize]);
            });
        }
        output.column_mut(unnest.carried).copy_from_slice(flat.positions());
        for (&(lists, element), column) in
            unnest.lists.iter().zip((unnest.carried + 1..).step_by(2))
        {
            let lists = input.texts(lists);
            let elements = flat.column(|row| lists.get(row), element, scratch);
            match elements.values {
                Values::Bool(all) => write(all, output.column_mut(column), u64::from),
                Values::Int(all) => write(all, output.column_mut(column), |int| int),
                Values::Wide(all) => write(all, output.column_mut(column), |int| int),
                Values::Float(all) => write(all, output.column_mut(column), f64::to_bits),
                Values::Bytes(all) => {
                    // SAFETY: each string is a part of one of the input's, with any header in `headers`.
                    let words = unsafe { output.any_column_mut(column) };
                    write(all, words, |bytes| Text::new(bytes, headers).0);
                }
            }
            match elements.nulls {
                Some(nulls) => write(nulls, output.column_mut(column + 1), u32::from),
                None => output.column_mut::<u32>(column + 1).fill(0),
            }
        }
        Some(output)
    }
}

#[inline(always)]
fn write<T: Copy, U>(values: &[T], target: &mut [U], convert: impl Fn(T) -> U) {
    assert_eq!(values.len(), target.len());
    target.iter_mut().zip(values).for_each(|(place, value)| *place = convert(*value));
}
