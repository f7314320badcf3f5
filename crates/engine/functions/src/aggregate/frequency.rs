//! Aggregates of how often values occur.

use std::ops::Range;

use fuselane_types::aggregate::{Column, Lane, Number, Partial, Pick, Results, States};
use fuselane_types::{AggregateId, DataType, Datum, Result};

use super::rows::UniqueRows;
use super::sketch::sketches;
use super::{Shape, replay, without_nulls};
use crate::definition::{Definition, aggregate, over};
use crate::scalar::encoding::canonical;

pub(crate) static FUNCTIONS: &[Definition] = &[
    aggregate(
        "mode",
        "The most frequent value; the least among ties.",
        ("mode(x) FROM (VALUES (1), (2), (2)) t(x)", "2"),
        &[over("any -> same", |shape| counts(shape, Counts::mode))],
    )
    .only_comparing()
    .identified(AggregateId::Mode),
    aggregate(
        "entropy",
        "The entropy of the values, in bits.",
        ("entropy(x) FROM (VALUES ('a'), ('b')) t(x)", "1.0"),
        &[over("any -> DOUBLE", |shape| counts(shape, Counts::entropy))],
    )
    .only_comparing(),
    aggregate(
        "approx_count_distinct",
        "How many distinct values there are: counted up to 1,024, then estimated by HyperLogLog with a standard error of 0.8%.",
        ("approx_count_distinct(x) FROM (VALUES (1), (2), (2)) t(x)", "2"),
        &[over("any -> BIGINT", sketches)],
    ),
];

/// Gives the result of a group's rows.
type Finish = for<'a> fn(&'a Counts, &[u32]) -> Datum<'a>;

/// How often each group has each value.
struct Counts {
    values: UniqueRows,
    data_type: DataType,
    finish: Finish,
}

fn counts(shape: Shape, finish: Finish) -> Box<dyn States> {
    Box::new(Counts {
        values: UniqueRows::new(shape.arguments()),
        data_type: shape.types[0],
        finish,
    })
}

/// States whose export is the distinct values of a type, with their counts.
pub(super) fn value_counts(of: DataType) -> Box<dyn States> {
    counts(Shape { types: [of; 2], result: of, count: 1 }, Counts::mode)
}

impl Counts {
    fn mode(&self, rows: &[u32]) -> Datum<'_> {
        let UniqueRows { rows: all, counts, key, .. } = &self.values;
        let best = rows.iter().map(|row| *row as usize).max_by(|a, b| {
            counts[*a]
                .cmp(&counts[*b])
                .then_with(|| key.compare((&all.columns, *b), (&all.columns, *a)))
        });
        match best.map_or(Datum::Null, |row| all.columns[0].datum(row, self.data_type)) {
            Datum::Float(value) => Datum::Float(canonical(value)),
            value => value,
        }
    }

    fn entropy(&self, rows: &[u32]) -> Datum<'_> {
        let mut counts: Vec<_> = rows.iter().map(|row| self.values.counts[*row as usize]).collect();
        counts.sort_unstable();
        let total = counts.iter().sum::<i64>() as f64;
        let of_equals = |equal: &[i64]| {
            (equal[0] as f64 * equal.len() as f64) / total * (total / equal[0] as f64).log2()
        };
        Datum::Float(counts.chunk_by(i64::eq).map(of_equals).fold(0.0, |bits, more| bits + more))
    }
}

impl States for Counts {
    fn grow(&mut self, groups: usize) {
        self.values.rows.members.grow(groups);
    }

    fn clear(&mut self) {
        self.values.clear();
    }

    fn update(&mut self, picks: &[Pick], arguments: &[Column]) -> Result<()> {
        self.values.add(&without_nulls(picks, arguments), arguments, |_| 1)
    }

    /// The items are values, each with its count.
    fn partial(&self) -> Partial {
        Partial::new(&[], &[Lane::of(self.data_type), Lane::Int])
    }

    fn export(&self, groups: &[u32], partial: &mut Partial) {
        let UniqueRows { rows, counts, .. } = &self.values;
        rows.export(groups, partial);
        i64::vector(&mut partial.items[1]).extend(rows.of_groups(groups).map(|row| counts[row]));
    }

    fn merge(&mut self, picks: &[Pick], partial: &Partial) -> Result<()> {
        let counts = i64::slice(&partial.items[1]);
        replay(picks, partial, |picks| self.values.add(picks, &partial.items, |row| counts[row]))
    }

    fn finish(&mut self, mut groups: Range<usize>, results: &mut Results) -> Result<()> {
        self.values.merge_repeats(groups.clone());
        groups
            .try_for_each(|group| results((self.finish)(self, self.values.rows.members.get(group))))
    }

    fn bytes(&self) -> usize {
        self.values.bytes()
    }
}
