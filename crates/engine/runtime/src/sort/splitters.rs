//! Divides rows into ranges of their order, at rows from a sample.
//!
//! Equal keys are told apart by their place in the input, so even one key is spread evenly.

use std::cmp::Ordering;

use fuselane_types::Result;

use super::prefix::{common_length, first_bytes};
use super::{Key, OPERATOR, Order, SAMPLES_PER_BUCKET, SortWord, compare};
use crate::{Block, Memory, Origin, Run, Storage, hash};

/// Takes a row from each stretch of so many.
pub(crate) struct Sample {
    keys: Vec<SortWord>,
    buckets: usize,
    rows: Block,
    sequences: Vec<u64>,
    stretch: usize,
    seen: usize,
}

pub(crate) struct Splitters {
    keys: Vec<SortWord>,
    sample: Block,
    /// The splitters in order: each one's row of the sample, and its sequence number.
    chosen: Vec<(usize, u64)>,
    /// The first key in which they differ, and how many of its bytes they share.
    lead_key: usize,
    shared_bytes: usize,
    leads: Vec<u64>,
}

impl Sample {
    /// For so many rows, which are to go into so many buckets.
    pub fn new(
        keys: &[SortWord],
        layout: &[Storage],
        (rows, buckets): (usize, usize),
        memory: &Memory,
    ) -> Result<Self> {
        let owned = |it: &Storage| if it.is_text() { Storage::Text(Origin::Owned) } else { *it };
        let layout: Vec<_> = layout[..keys.len()].iter().map(owned).collect();
        let stretch = (rows / (buckets * SAMPLES_PER_BUCKET)).max(1);
        let rows = Block::new(&layout, rows.div_ceil(stretch), memory, OPERATOR)?;
        Ok(Self { keys: keys.to_vec(), buckets, rows, sequences: Vec::new(), stretch, seen: 0 })
    }

    pub fn add(&mut self, runs: &[(u64, Run)]) -> Result<()> {
        for (sequence, Run { block, rows }) in runs {
            let pick =
                |at: usize| at * self.stretch + hash::mix(0, at as u64) as usize % self.stretch;
            let picks = (self.rows.len()..).map(pick).map(|place| place - self.seen);
            let picks = picks.take_while(|place| *place < rows.len());
            let picks: Vec<u32> = picks.map(|place| (rows.start + place) as u32).collect();
            self.rows.append_selected(block, &picks)?;
            self.sequences.resize(self.rows.len(), *sequence);
            self.seen += rows.len();
        }
        Ok(())
    }

    pub fn splitters(self) -> Splitters {
        let keys = Order::new(&self.keys, &self.rows).keys;
        let mut all: Vec<(usize, u64)> = self.sequences.into_iter().enumerate().collect();
        all.sort_unstable_by(|a, b| compare(&keys, a.0, &keys, b.0).then(a.1.cmp(&b.1)));
        let buckets = self.buckets.min(all.len());
        let chosen: Vec<_> = (1..buckets).map(|bucket| all[bucket * all.len() / buckets]).collect();
        let (mut lead_key, mut shared_bytes) = (keys.len(), 0);
        if let Some(((first, _), (last, _))) = chosen.first().zip(chosen.last()) {
            let differs =
                |at: &usize| compare(&keys[*at..=*at], *first, &keys[*at..], *last).is_ne();
            lead_key = (0..keys.len()).find(differs).unwrap_or(keys.len());
            if let Some(Key::Text { texts, .. }) = keys.get(lead_key) {
                shared_bytes = common_length(texts.get(*first), texts.get(*last));
            }
        }
        let (keys, sample, leads) = (self.keys, self.rows, Vec::new());
        let mut splitters = Splitters { keys, sample, chosen, lead_key, shared_bytes, leads };
        let own = Order::new(&splitters.keys, &splitters.sample).keys;
        let leads = splitters.chosen.iter().map(|(row, _)| splitters.lead(&own, &own, *row));
        splitters.leads = leads.collect();
        splitters
    }
}

impl Splitters {
    pub fn buckets(&self) -> usize {
        self.chosen.len() + 1
    }

    /// A word that orders a row among the splitters, as far as one word can. There must be one.
    #[inline]
    fn lead(&self, own: &[Key], keys: &[Key], row: usize) -> u64 {
        let first = self.chosen[0].0;
        let beyond = |order: Ordering| if order.is_lt() { 0 } else { u64::MAX };
        let order = compare(&keys[..self.lead_key], row, own, first);
        match (keys.get(self.lead_key), own.get(self.lead_key)) {
            _ if order.is_ne() => beyond(order),
            (Some(Key::Plain(words)), _) => words[row],
            (Some(&Key::Text { texts, descending }), Some(Key::Text { texts: own, .. })) => {
                let (text, shared) = (texts.get(row), &own.get(first)[..self.shared_bytes]);
                match text.strip_prefix(shared) {
                    Some(rest) => first_bytes(rest, descending),
                    None => beyond(if descending { shared.cmp(text) } else { text.cmp(shared) }),
                }
            }
            _ => 1,
        }
    }

    pub fn classify(&self, sequence: u64, run: &Run, classes: &mut Vec<u8>) {
        if self.chosen.is_empty() {
            return classes.resize(classes.len() + run.rows.len(), 0);
        }
        let [own, keys] =
            [&self.sample, &run.block].map(|block| Order::new(&self.keys, block).keys);
        classes.extend(run.rows.clone().map(|row| {
            let lead = self.lead(&own, &keys, row);
            let below = self.leads.partition_point(|other| *other < lead);
            if self.leads.get(below) != Some(&lead) {
                return below as u8;
            }
            let tied = self.leads[below..].partition_point(|other| *other == lead);
            let precedes = |(splitter, its_sequence): &(usize, u64)| {
                compare(&own, *splitter, &keys, row).then(its_sequence.cmp(&sequence)).is_le()
            };
            (below + self.chosen[below..below + tied].partition_point(precedes)) as u8
        }));
    }
}
