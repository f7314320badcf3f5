//! Keeps the first rows of an order without sorting the others.

use fuselane_types::Result;

use super::prefix::first_bytes;
use super::{Entry, Key, OPERATOR, Order, SortWord};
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
    /// No row with a greater `lead` can be among the first.
    threshold: u128,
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
        Ok(Self {
            keys,
            limit,
            rows: block()?,
            spare: block()?,
            threshold: u128::MAX,
            selected: Vec::new(),
        })
    }

    pub fn add(&mut self, frame: &Block) -> Result<()> {
        let order = Order::new(self.keys, frame);
        self.selected.clear();
        let passes = |(row, lead): (u32, u128)| (lead <= self.threshold).then_some(row);
        match order.keys[..] {
            [Key::Plain(first), Key::Plain(second), ..] => {
                let leads = first.iter().zip(second).map(|(first, second)| joined(*first, *second));
                self.selected.extend((0..).zip(leads).filter_map(passes));
            }
            [Key::Plain(only)] => self
                .selected
                .extend((0..).zip(only.iter().map(|word| joined(*word, 0))).filter_map(passes)),
            [Key::Text { texts, descending }, ..] => {
                let lead = |text| joined(first_bytes(text, descending), 0);
                self.selected.extend((0..).zip(texts.iter().map(lead)).filter_map(passes));
            }
            _ => self.selected.extend(
                (0..).zip((0..frame.len()).map(|row| lead(&order, row))).filter_map(passes),
            ),
        }
        self.rows.append_selected(frame, &self.selected)?;
        if self.rows.len() > SLACK * self.limit { self.shrink() } else { Ok(()) }
    }

    /// The rows that stay take their own strings along, so those of the others are freed.
    fn shrink(&mut self) -> Result<()> {
        let order = Order::new(self.keys, &self.rows);
        let mut entries: Vec<Entry> = (0..self.rows.len()).map(|row| order.entry(row)).collect();
        let (best, next, _) =
            entries.select_nth_unstable_by(self.limit, |a, b| order.compare(a, b));
        self.threshold = lead(&order, next.row as usize);
        self.selected.clear();
        self.selected.extend(best.iter().map(|entry| entry.row as u32));
        self.selected.sort_unstable();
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

/// Orders rows by two words, since the first may hold no more than a NULL flag.
fn lead(order: &Order, row: usize) -> u128 {
    let second = match order.keys[..] {
        [Key::Plain(_), Key::Plain(words), ..] => words[row],
        [Key::Plain(_), Key::Text { texts, descending }, ..] => {
            first_bytes(texts.get(row), descending)
        }
        _ => 0,
    };
    joined(order.entry(row).prefix, second)
}
