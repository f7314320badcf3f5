//! Spares a function the arguments that it has just seen. The strings of a dictionary, stored or in
//! a file, have the very same words in every row.

use crate::hash;

/// Few of a small dictionary's strings share an entry, and those in use stay in the cache.
const ENTRIES: usize = 4096;
/// After so many rows, the memo judges whether it pays. A query of fewer never needs the entries.
const TRIAL_ROWS: usize = 2048;
/// One that does not is left alone for so many rows.
const RESTING_ROWS: usize = 1 << 17;
/// In the place of the row that an entry waits for.
const FILLED: u64 = u64::MAX;
/// If more than one row in so many misses, looking costs more than the spared calls save.
const ROWS_PER_MISS: usize = 2;

pub struct Memo {
    /// Each is its epoch, the row whose result it waits for, the arguments' words and the results'.
    entries: Vec<u64>,
    /// The rows being computed, each with the start of its entry.
    awaited: Vec<(u32, u32)>,
    /// Rows, each with an earlier one that has its arguments and is being computed.
    repeats: Vec<(u32, u32)>,
    argument_words: usize,
    rows: usize,
    misses: usize,
    resting: usize,
}

impl Default for Memo {
    fn default() -> Self {
        let (entries, awaited, repeats) = Default::default();
        Self {
            entries,
            awaited,
            repeats,
            argument_words: 0,
            rows: 0,
            misses: 0,
            resting: TRIAL_ROWS,
        }
    }
}

impl Memo {
    /// Whether so many rows should go through `recall` and `remember`.
    #[inline]
    pub fn wants(&mut self, rows: usize) -> bool {
        self.resting = self.resting.saturating_sub(rows);
        self.resting == 0
    }

    /// Fills in the results that it knows, and leaves the `rows` that must be computed. `epoch` is
    /// not zero, and changes whenever the address of a string may be given to another.
    pub fn recall(
        &mut self,
        arguments: &[impl AsRef<[u64]>],
        results: &mut [impl AsMut<[u64]>],
        rows: &mut Vec<u32>,
        epoch: u64,
    ) {
        let given = rows.len();
        // The usual shapes get loops of their own, in which the counts are constants.
        match (arguments.len(), results.len()) {
            (1, 1) => self.look_up(&arguments[..1], &mut results[..1], rows, epoch),
            (1, 2) => self.look_up(&arguments[..1], &mut results[..2], rows, epoch),
            (2, 1) => self.look_up(&arguments[..2], &mut results[..1], rows, epoch),
            _ => self.look_up(arguments, results, rows, epoch),
        }
        (self.rows, self.misses) = (self.rows + given, self.misses + rows.len());
        if self.rows >= TRIAL_ROWS {
            self.resting = if self.misses > self.rows / ROWS_PER_MISS { RESTING_ROWS } else { 0 };
            (self.rows, self.misses) = (0, 0);
        }
    }

    #[inline(always)]
    fn look_up(
        &mut self,
        arguments: &[impl AsRef<[u64]>],
        results: &mut [impl AsMut<[u64]>],
        rows: &mut Vec<u32>,
        epoch: u64,
    ) {
        let width = 2 + arguments.len() + results.len();
        self.argument_words = arguments.len();
        self.entries.resize(ENTRIES * width, 0);
        let (entries, mut missed) = (&mut self.entries[..], 0);
        for at in 0..rows.len() {
            let row = rows[at];
            let key = arguments.iter().map(|words| words.as_ref()[row as usize]);
            let start = (key.clone().fold(0, hash::mix) >> (64 - ENTRIES.ilog2())) as usize * width;
            let (head, known) = entries[start..][..width].split_at_mut(2 + arguments.len());
            let differs =
                key.clone().zip(&head[2..]).fold(head[0] ^ epoch, |any, (a, b)| any | (a ^ b));
            if differs != 0 {
                (head[0], head[1]) = (epoch, row.into());
                head[2..].iter_mut().zip(key).for_each(|(kept, word)| *kept = word);
                self.awaited.push((row, start as u32));
                rows[missed] = row;
                missed += 1;
            } else if head[1] == FILLED {
                results
                    .iter_mut()
                    .zip(known)
                    .for_each(|(words, word)| words.as_mut()[row as usize] = *word);
            } else {
                self.repeats.push((row, head[1] as u32));
            }
        }
        rows.truncate(missed);
    }

    /// Takes in the results of the rows that `recall` left, and completes the others.
    pub fn remember(&mut self, results: &mut [impl AsMut<[u64]>]) {
        // Of the rows that took one entry in turn, the last has it, and is written last.
        for (row, start) in self.awaited.drain(..) {
            let entry = &mut self.entries[start as usize..];
            entry[1] = FILLED;
            let places = entry[2 + self.argument_words..].iter_mut();
            places
                .zip(&mut *results)
                .for_each(|(kept, words)| *kept = words.as_mut()[row as usize]);
        }
        for words in results.iter_mut().map(AsMut::as_mut) {
            self.repeats
                .iter()
                .for_each(|&(row, earlier)| words[row as usize] = words[earlier as usize]);
        }
        self.repeats.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of 16,000 rows reach a function that adds its two arguments and the epoch.
    fn calls(values: u64, rounds_per_epoch: u64) -> usize {
        let (mut memo, mut calls) = (Memo::default(), 0);
        for round in 0..160 {
            let epoch = 1 + round / rounds_per_epoch;
            let argument = |seed: u64| {
                Vec::from_iter((0..200).map(|row| (hash::mix(0, seed << 8 | row) >> 16) % values))
            };
            let (arguments, mut results) =
                ([argument(2 * round), argument(2 * round + 1)], [vec![0; 200]]);
            let sum = |row: u32| arguments[0][row as usize] + arguments[1][row as usize] + epoch;
            let wanted: Vec<u32> = (round as u32 % 2..200).step_by(2).collect();
            let mut rows = wanted.clone();
            if memo.wants(rows.len()) {
                memo.recall(&arguments, &mut results, &mut rows, epoch);
            }
            rows.iter().for_each(|row| results[0][*row as usize] = sum(*row));
            memo.remember(&mut results);
            calls += rows.len();
            assert!(wanted.iter().all(|row| results[0][*row as usize] == sum(*row)));
        }
        calls
    }

    #[test]
    fn only_arguments_of_the_same_epoch_are_remembered() {
        assert!(calls(4, 500) < 2500);
        assert!((2000..5000).contains(&calls(4, 1)));
        assert!(calls(12, 500) < 8000);
        assert_eq!(calls(1 << 40, 500), 16_000);
    }
}
