//! Ahead of a top-k, scans the most promising blocks first, and then only those that can still add
//! a row.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use fuselane_lores::BlockFirsts;

/// So many blocks usually hold all the first rows. The others are read in the table's order, which is
/// quicker if a filter makes it necessary to read most.
const LEADING_BLOCKS: usize = 32;

/// What the threads of one scan know together.
pub struct Contest<'a> {
    firsts: &'a BlockFirsts,
    /// Enough rows have been found whose first word is at most this.
    greatest: AtomicU64,
}

fn blocks(firsts: &BlockFirsts, rows: Range<usize>) -> impl Iterator<Item = (u64, Range<usize>)> {
    let size = firsts.block_rows;
    (rows.start / size..rows.end.div_ceil(size)).map(move |block| {
        let word = firsts.words.get(block).copied().unwrap_or(0);
        (word, rows.start.max(block * size)..rows.end.min((block + 1) * size))
    })
}

/// The same rows, with the leading blocks in front, as morsels of their own.
pub fn best_first(firsts: &BlockFirsts, morsels: Vec<Range<usize>>) -> Vec<Range<usize>> {
    let all = morsels.iter().flat_map(|rows| blocks(firsts, rows.clone()));
    let mut leading: Vec<_> = all.map(|(word, rows)| (word, rows.start, rows.end)).collect();
    if leading.len() > LEADING_BLOCKS {
        leading.select_nth_unstable(LEADING_BLOCKS);
        leading.truncate(LEADING_BLOCKS);
    }
    leading.sort_unstable();
    let mut ordered: Vec<_> = leading.iter().map(|(_, start, end)| *start..*end).collect();
    leading.sort_unstable_by_key(|(_, start, _)| *start);
    let mut taken = leading.into_iter().peekable();
    for mut rows in morsels {
        while let Some((_, start, end)) = taken.next_if(|(_, start, _)| *start < rows.end) {
            ordered.push(std::mem::replace(&mut rows.start, end)..start);
        }
        ordered.push(rows);
    }
    ordered.retain(|rows| !rows.is_empty());
    ordered
}

impl<'a> Contest<'a> {
    pub fn new(firsts: &'a BlockFirsts) -> Self {
        Self { firsts, greatest: u64::MAX.into() }
    }

    pub fn lower_to(&self, word: u64) {
        self.greatest.fetch_min(word, Relaxed);
    }

    /// The blocks among these rows that can still add one.
    pub fn open_blocks(&self, rows: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let greatest = self.greatest.load(Relaxed);
        blocks(self.firsts, rows).filter(move |(word, _)| *word <= greatest).map(|(_, rows)| rows)
    }
}
