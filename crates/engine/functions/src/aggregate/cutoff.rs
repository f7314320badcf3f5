//! The value of some rank from the best, by which a window's top rows are found without a sort.

use std::ops::Range;
use std::sync::Arc;

use fuselane_types::aggregate::{Column, Lane, Number, Partial, Pick, Results, States, Values};
use fuselane_types::{AggregateFunction, AggregateId, DataType, Datum, Result};

use super::row_order::float_rank;
use super::samples::float_of_rank;

#[derive(Clone, Debug)]
struct Cutoff {
    name: String,
    of: [DataType; 1],
    rank: usize,
    greatest: bool,
}

/// The least value but `rank - 1`, or the greatest, and NULL if there are too few. `None` for a type
/// that is not held in one number.
pub fn cutoff(of: DataType, rank: usize, greatest: bool) -> Option<Arc<dyn AggregateFunction>> {
    let name = format!("{}_{rank}", if greatest { "greatest" } else { "least" });
    let is_number = matches!(Lane::of(of), Lane::Int | Lane::Float) && of != DataType::Boolean;
    (is_number && rank > 0).then(|| Arc::new(Cutoff { name, of: [of], rank, greatest }) as _)
}

impl AggregateFunction for Cutoff {
    fn id(&self) -> AggregateId {
        AggregateId::Wrapped
    }

    fn name(&self) -> &str {
        &self.name
    }

    fn argument_types(&self) -> &[DataType] {
        &self.of
    }

    fn return_type(&self) -> DataType {
        self.of[0]
    }

    fn start(&self) -> Box<dyn States> {
        Box::new(Best { function: self.clone(), keys: Vec::new() })
    }
}

/// For each group its `rank` least keys, the greatest of them first.
struct Best {
    function: Cutoff,
    keys: Vec<i64>,
}

/// Fills the places of a group that has too few values. A key that equals it cuts nothing off either.
const NONE: i64 = i64::MAX;

impl Best {
    fn keys_of(&self, group: usize) -> &[i64] {
        &self.keys[group * self.function.rank..][..self.function.rank]
    }

    /// Its own inverse.
    fn key(&self, value: i64) -> i64 {
        if self.function.greatest { !value } else { value }
    }

    #[inline(always)]
    fn offer(&mut self, group: usize, key: i64) {
        let keys = &mut self.keys[group * self.function.rank..][..self.function.rank];
        if key < keys[0] {
            let mut place = 0;
            while keys.get(place + 1).is_some_and(|next| key < *next) {
                (keys[place], place) = (keys[place + 1], place + 1);
            }
            keys[place] = key;
        }
    }
}

impl States for Best {
    fn grow(&mut self, groups: usize) {
        self.keys.resize(self.keys.len().max(groups * self.function.rank), NONE);
    }

    fn clear(&mut self) {
        self.keys.clear();
    }

    fn update(&mut self, picks: &[Pick], arguments: &[Column]) -> Result<()> {
        let values = &arguments[0];
        match values.values {
            Values::Float(_) => values
                .numbers(picks)
                .for_each(|(value, group)| self.offer(group, self.key(float_rank(value)))),
            _ => {
                values.numbers(picks).for_each(|(value, group)| self.offer(group, self.key(value)))
            }
        }
        Ok(())
    }

    fn partial(&self) -> Partial {
        Partial::new(&[], &[Lane::Int])
    }

    fn export(&self, groups: &[u32], partial: &mut Partial) {
        for keys in groups.iter().map(|group| self.keys_of(*group as usize)) {
            let found = &keys[keys.partition_point(|key| *key == NONE)..];
            i64::vector(&mut partial.items[0]).extend_from_slice(found);
            partial.end_state(found.len());
        }
    }

    fn merge(&mut self, picks: &[Pick], partial: &Partial) -> Result<()> {
        let keys = i64::slice(&partial.items[0]);
        for (state, group) in picks.iter().map(|pick| pick.get()) {
            keys[partial.items_of(state)].iter().for_each(|key| self.offer(group, *key));
        }
        Ok(())
    }

    fn finish(&mut self, mut groups: Range<usize>, results: &mut Results) -> Result<()> {
        groups.try_for_each(|group| {
            results(match self.keys_of(group)[0] {
                NONE => Datum::Null,
                key if self.function.of[0].is_float() => Datum::Float(float_of_rank(self.key(key))),
                key => Datum::Int(self.key(key).into()),
            })
        })
    }

    fn bytes(&self) -> usize {
        self.keys.capacity() * size_of::<i64>()
    }
}
