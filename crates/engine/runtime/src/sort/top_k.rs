//! Keeps the first rows of an order without sorting the others.

use fuselane_types::Result;

use super::{Entry, Key, OPERATOR, Order, SortWord, compare};
use crate::spill::Spooled;
use crate::{Block, Relation, Storage, Workers};

/// Rows pile up to so many times the limit, so that each selection of the best is shared by many.
const SLACK: usize = 2;

/// One thread's candidates for the first `limit` rows.
pub struct TopK<'a> {
    keys: &'a [SortWord],
    limit: usize,
    rows: Block,
    spare: Block,
    /// The last of the first rows so far, which a later row must come before.
    last: Option<usize>,
    selected: Vec<u32>,
}

impl<'a> TopK<'a> {
    /// `batch` is the most rows that `add` is given at once.
    pub fn new(
        layout: &[Storage],
        keys: &'a [SortWord],
        limit: usize,
        batch: usize,
        workers: &Workers,
    ) -> Result<Self> {
        let layout: Vec<_> = layout.iter().map(|storage| storage.kept()).collect();
        let block = || Block::new(&layout, 2 * limit + batch, &workers.memory, OPERATOR);
        Ok(Self { keys, limit, rows: block()?, spare: block()?, last: None, selected: Vec::new() })
    }

    pub fn add(&mut self, frame: &Block) -> Result<()> {
        let [new, kept] = [frame, &self.rows].map(|block| Order::new(self.keys, block).keys);
        self.selected.clear();
        // The first word may hold no more than a NULL flag, so the second is looked at too.
        match (self.last, &new[..], &kept[..]) {
            (
                Some(last),
                [Key::Plain(a), Key::Plain(b), ..],
                [Key::Plain(x), Key::Plain(y), ..],
            ) => {
                let leads = a.iter().zip(*b).map(|(a, b)| joined(*a, *b));
                select_up_to(joined(x[last], y[last]), leads, &mut self.selected);
            }
            (Some(last), [Key::Plain(words), ..], [Key::Plain(own), ..]) => {
                select_up_to(own[last], words.iter().copied(), &mut self.selected);
            }
            _ if self.limit == 0 => {}
            _ => self.selected.extend(0..frame.len() as u32),
        }
        if let Some(last) = self.last {
            self.selected.retain(|row| compare(&new, *row as usize, &kept, last).is_lt());
        }
        self.rows.append_selected(frame, &self.selected)?;
        if self.rows.len() > SLACK * self.limit { self.shrink() } else { Ok(()) }
    }

    /// No row whose first word is greater can be among the first.
    pub fn greatest_word(&mut self) -> Result<u64> {
        if self.last.is_none() && self.rows.len() >= self.limit.max(1) {
            self.shrink()?;
        }
        Ok(match (self.last, self.keys) {
            (Some(last), [SortWord::Plain, ..]) => self.rows.column(0)[last],
            _ => u64::MAX,
        })
    }

    /// The rows that stay take their own strings along, so those of the others are freed.
    fn shrink(&mut self) -> Result<()> {
        let order = Order::new(self.keys, &self.rows);
        let mut entries: Vec<Entry> = order.entries(0..self.rows.len()).collect();
        let last = entries.select_nth_unstable_by(self.limit - 1, |a, b| order.compare(a, b)).1.row;
        self.selected.clear();
        self.selected.extend(entries[..self.limit].iter().map(|entry| entry.row as u32));
        self.selected.sort_unstable();
        self.last = self.selected.binary_search(&(last as u32)).ok();
        self.spare.append_selected(&self.rows, &self.selected)?;
        std::mem::swap(&mut self.rows, &mut self.spare);
        self.spare.clear();
        Ok(())
    }

    pub fn finish(self) -> Relation {
        Relation::from_block(self.rows)
    }

    /// For the sort of all threads' candidates.
    pub fn into_spooled(self) -> Spooled {
        let layout: Vec<_> = self.rows.layout().collect();
        Spooled::new(&layout, self.finish().runs.into_iter().map(|run| ((0, 0), run)).collect())
    }
}

fn joined(high: u64, low: u64) -> u128 {
    u128::from(high) << 64 | u128::from(low)
}

fn select_up_to<T: Ord>(greatest: T, leads: impl Iterator<Item = T>, selected: &mut Vec<u32>) {
    selected.extend((0..).zip(leads).filter_map(|(row, lead)| (lead <= greatest).then_some(row)));
}
