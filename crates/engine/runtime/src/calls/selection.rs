//! Which rows of some columns a function sees, and how their words reach it and come back.

use fuselane_simd::vectorized;
use fuselane_types::Arena;

#[derive(Clone, Copy)]
pub(super) enum Selection<'r> {
    All(usize),
    /// All rows, but those with a word in `skipped` repeat the arguments of the row `stand_in`. That
    /// raises no error of its own, and is quicker than packing the others and spreading their results.
    Repeating {
        skipped: &'r [u64],
        stand_in: usize,
    },
    /// Ascending.
    Listed(&'r [u32]),
}

impl Selection<'_> {
    pub fn len(self) -> usize {
        match self {
            Self::All(rows) => rows,
            Self::Repeating { skipped, .. } => skipped.len(),
            Self::Listed(rows) => rows.len(),
        }
    }

    /// The words of a column that the function sees.
    pub fn read<'c>(self, words: &'c [u64], scratch: &'c Arena) -> &'c [u64] {
        match self {
            Self::All(_) => words,
            Self::Repeating { skipped, stand_in } => {
                let (filled, spare) = (scratch.alloc_slice_copy(words), words[stand_in]);
                vectorized(|| {
                    for (word, skips) in filled.iter_mut().zip(skipped) {
                        *word = if *skips == 0 { *word } else { spare };
                    }
                });
                filled
            }
            Self::Listed(rows) => {
                scratch.alloc_slice_fill_iter(rows.iter().map(|row| words[*row as usize]))
            }
        }
    }

    /// Puts a word of each result into its row.
    #[inline(always)]
    pub fn write<T: Copy>(self, values: &[T], words: &mut [u64], word_of: impl Fn(T) -> u64) {
        if let Self::Listed(rows) = self {
            rows.iter().zip(values).for_each(|(row, value)| words[*row as usize] = word_of(*value));
        } else {
            vectorized(|| {
                words.iter_mut().zip(values).for_each(|(word, value)| *word = word_of(*value))
            });
        }
    }
}

/// Lists the rows whose word is zero, without a branch for each.
pub(super) fn list_rows(skipped: &[u64], rows: &mut Vec<u32>) {
    rows.resize(skipped.len(), 0);
    let (places, mut count) = (&mut rows[..], 0);
    for (row, skips) in (0..).zip(skipped) {
        places[count] = row;
        count += usize::from(*skips == 0);
    }
    rows.truncate(count);
}
