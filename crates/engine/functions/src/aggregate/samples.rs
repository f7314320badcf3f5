//! The states of quantiles: all of each group's values, from which those of some rank are picked.

use std::cmp::Ordering;
use std::ops::Range;

use fuselane_types::aggregate::{
    Column, Lane, Lists, Number, Overlap, Partial, Pick, Results, States, Values,
};
use fuselane_types::nested::{List, ListBuilder};
use fuselane_types::order::{compare_bytes, leading_word, ordered_bits};
use fuselane_types::{DataType, Datum, Result};

use super::row_order::{Criterion, float_rank};
use super::rows::Rows;
use super::setting::with_setting;
use super::{Shape, replay};
use crate::datums::{bytes_of, float_of, require};

enum Bags {
    /// Integers, and floats as integers of the same order.
    Narrow(Lists<i64>),
    Wide(Lists<i128>),
    Strings(Rows),
}

pub(super) type Finish = for<'a> fn(Sample<'a>, Shape) -> Result<Datum<'a>>;

struct Samples {
    shape: Shape,
    finish: Finish,
    bags: Bags,
    /// For each group, its rows' fraction, or NaN. Empty if the function takes none.
    fractions: Vec<f64>,
}

pub(super) fn samples(shape: Shape, finish: Finish) -> Box<dyn States> {
    let Some(element) = shape.result.element().filter(|_| shape.types[1].is_nested()) else {
        return new_samples(shape, finish);
    };
    let inner = new_samples(Shape { result: element, count: 1, ..shape }, finish);
    with_setting(shape, inner, move |samples, group, fractions, arena| {
        let (mut results, fractions) =
            (ListBuilder::new(element), (!fractions.is_null()).then_some(fractions));
        let Some(fractions) = fractions.filter(|_| samples.len(group) > 0) else {
            return Ok(Datum::Null);
        };
        for fraction in List::new(bytes_of(fractions), DataType::Double).iter() {
            require(!fraction.is_null(), "a quantile's fraction cannot be NULL")?;
            check_fraction(float_of(fraction))?;
            results.push(samples.quantile(group, float_of(fraction))?);
        }
        results.finish(arena).map(Datum::Bytes)
    })
}

fn new_samples(shape: Shape, finish: Finish) -> Box<Samples> {
    let bags = match Lane::of(shape.types[0]) {
        Lane::Int | Lane::Float => Bags::Narrow(Lists::default()),
        Lane::Wide => Bags::Wide(Lists::default()),
        Lane::Bytes => Bags::Strings(Rows::new(&shape.types[..1])),
    };
    Box::new(Samples { shape, finish, bags, fractions: Vec::new() })
}

/// The values of two ranks that are equal or neighbours, the lower first.
pub(super) fn select<T: Copy>(
    values: &mut [T],
    [low, high]: [usize; 2],
    compare: impl Fn(&T, &T) -> Ordering + Copy,
) -> [T; 2] {
    let (_, lower, above) = values.select_nth_unstable_by(low, compare);
    let above = if high > low { above } else { &mut [] };
    [*lower, above.iter().copied().min_by(compare).unwrap_or(*lower)]
}

/// One group's values, of which there is at least one.
pub(super) struct Sample<'a> {
    pub len: usize,
    pub fraction: f64,
    values: Source<'a>,
}

enum Source<'a> {
    Group(&'a mut Bags, usize, DataType),
    /// A window's frame, which knows the value of each rank.
    Ranks(&'a dyn Fn(usize) -> Datum<'a>),
}

pub(super) fn float_of_rank(rank: i64) -> f64 {
    f64::from_bits(ordered_bits(rank) as u64)
}

impl<'a> Sample<'a> {
    /// As [`select`].
    pub fn pick(self, ranks: [usize; 2]) -> [Datum<'a>; 2] {
        let (bags, group, data_type) = match self.values {
            Source::Group(bags, group, data_type) => (bags, group, data_type),
            Source::Ranks(value) => return ranks.map(value),
        };
        match bags {
            Bags::Narrow(lists) => {
                select(lists.get_mut(group), ranks, i64::cmp).map(|narrow| match data_type {
                    DataType::Boolean => Datum::Bool(narrow != 0),
                    _ if data_type.is_float() => Datum::Float(float_of_rank(narrow)),
                    _ => Datum::Int(narrow.into()),
                })
            }
            Bags::Wide(lists) => {
                let rank =
                    |value: &i128| (Criterion::key(0, data_type).rank_of_wide(*value), *value);
                let compare = |a: &i128, b: &i128| rank(a).cmp(&rank(b));
                select(lists.get_mut(group), ranks, compare).map(Datum::Int)
            }
            Bags::Strings(Rows { columns, members }) => {
                let bytes = |row: &u32| columns[0].bytes(*row as usize);
                let led = members.get(group).iter().map(|row| (leading_word(bytes(row)), *row));
                let compare = |a: &(u64, u32), b: &(u64, u32)| {
                    a.0.cmp(&b.0).then_with(|| compare_bytes(bytes(&a.1), bytes(&b.1)))
                };
                select(&mut Vec::from_iter(led), ranks, compare)
                    .map(|(_, row)| Datum::Bytes(bytes(&row)))
            }
        }
    }

    /// For a sample of floats.
    pub fn floats(&self) -> Vec<f64> {
        match &self.values {
            Source::Group(Bags::Narrow(lists), group, _) => {
                lists.get(*group).iter().map(|rank| float_of_rank(*rank)).collect()
            }
            Source::Group(..) => Vec::new(),
            Source::Ranks(value) => (0..self.len).map(|rank| float_of(value(rank))).collect(),
        }
    }
}

fn export_lists<T: Number>(lists: &Lists<T>, groups: &[u32], partial: &mut Partial) {
    for values in groups.iter().map(|group| lists.get(*group as usize)) {
        T::vector(&mut partial.items[0]).extend_from_slice(values);
        partial.end_state(values.len());
    }
}

fn merge_lists<T: Number>(lists: &mut Lists<T>, picks: &[Pick], partial: &Partial) {
    let values = T::slice(&partial.items[0]);
    for (state, group) in picks.iter().map(|pick| pick.get()) {
        lists.extend(group, &values[partial.items_of(state)]);
    }
}

fn check_fraction(fraction: f64) -> Result<()> {
    require(fraction.abs() <= 1.0, "a quantile's fraction must be between 0 and 1")
}

impl Samples {
    fn len(&self, group: usize) -> usize {
        match &self.bags {
            Bags::Narrow(lists) => lists.get(group).len(),
            Bags::Wide(lists) => lists.get(group).len(),
            Bags::Strings(rows) => rows.members.get(group).len(),
        }
    }

    fn quantile(&mut self, group: usize, fraction: f64) -> Result<Datum<'_>> {
        let len = self.len(group);
        let values = Source::Group(&mut self.bags, group, self.shape.types[0]);
        if len == 0 {
            Ok(Datum::Null)
        } else {
            (self.finish)(Sample { len, fraction, values }, self.shape)
        }
    }

    fn has_fractions(&self) -> bool {
        self.shape.arguments().len() > 1
    }

    #[inline]
    fn set_fraction(&mut self, group: usize, fraction: f64) -> Result<()> {
        let known = &mut self.fractions[group];
        if *known != fraction {
            check_fraction(fraction)?;
            require(known.is_nan(), "a quantile's fraction must be the same in every row")?;
            *known = fraction;
        }
        Ok(())
    }
}

impl States for Samples {
    fn grow(&mut self, groups: usize) {
        match &mut self.bags {
            Bags::Narrow(lists) => lists.grow(groups),
            Bags::Wide(lists) => lists.grow(groups),
            Bags::Strings(rows) => rows.members.grow(groups),
        }
        if self.has_fractions() {
            self.fractions.resize(groups.max(self.fractions.len()), f64::NAN);
        }
    }

    fn clear(&mut self) {
        match &mut self.bags {
            Bags::Narrow(lists) => lists.clear(),
            Bags::Wide(lists) => lists.clear(),
            Bags::Strings(rows) => rows.clear(),
        }
        self.fractions.clear();
    }

    fn update(&mut self, picks: &[Pick], arguments: &[Column]) -> Result<()> {
        let picks = &*super::without_nulls(picks, arguments);
        if let Some(fractions) = arguments.get(1) {
            fractions
                .numbers(picks)
                .try_for_each(|(value, group)| self.set_fraction(group, value))?;
        }
        let values = &arguments[0];
        match (&mut self.bags, &values.values) {
            (Bags::Narrow(lists), Values::Float(_)) => values
                .numbers(picks)
                .for_each(|(value, group)| lists.push(group, float_rank(value))),
            (Bags::Narrow(lists), _) => {
                values.numbers(picks).for_each(|(value, group)| lists.push(group, value))
            }
            (Bags::Wide(lists), _) => {
                values.numbers(picks).for_each(|(value, group)| lists.push(group, value))
            }
            (Bags::Strings(rows), _) => rows.add(picks, arguments)?,
        }
        Ok(())
    }

    fn partial(&self) -> Partial {
        let values = match self.bags {
            Bags::Narrow(_) => Lane::Int,
            Bags::Wide(_) => Lane::Wide,
            Bags::Strings(_) => Lane::Bytes,
        };
        Partial::new(if self.has_fractions() { &[Lane::Float] } else { &[] }, &[values])
    }

    fn export(&self, groups: &[u32], partial: &mut Partial) {
        if let Some(fractions) = partial.fields.first_mut().filter(|_| self.has_fractions()) {
            f64::vector(fractions)
                .extend(groups.iter().map(|group| self.fractions[*group as usize]));
        }
        match &self.bags {
            Bags::Narrow(lists) => export_lists(lists, groups, partial),
            Bags::Wide(lists) => export_lists(lists, groups, partial),
            Bags::Strings(rows) => rows.export(groups, partial),
        }
    }

    fn merge(&mut self, picks: &[Pick], partial: &Partial) -> Result<()> {
        if let Some(fractions) = partial.fields.first().filter(|_| self.has_fractions()) {
            let mut known = fractions.numbers::<f64>(picks).filter(|(value, _)| !value.is_nan());
            known.try_for_each(|(value, group)| self.set_fraction(group, value))?;
        }
        match &mut self.bags {
            Bags::Narrow(lists) => merge_lists(lists, picks, partial),
            Bags::Wide(lists) => merge_lists(lists, picks, partial),
            Bags::Strings(rows) => replay(picks, partial, |picks| rows.add(picks, &partial.items))?,
        }
        Ok(())
    }

    fn finish(&mut self, mut groups: Range<usize>, results: &mut Results) -> Result<()> {
        groups.try_for_each(|group| {
            results(self.quantile(group, self.fractions.get(group).copied().unwrap_or(0.5))?)
        })
    }

    fn overlap(&self) -> Overlap {
        let Self { shape, finish, .. } = *self;
        Overlap::Ranks(Box::new(move |len, fraction, value| {
            check_fraction(fraction)?;
            finish(Sample { len, fraction, values: Source::Ranks(value) }, shape)
        }))
    }

    fn bytes(&self) -> usize {
        let bags = match &self.bags {
            Bags::Narrow(lists) => lists.bytes(),
            Bags::Wide(lists) => lists.bytes(),
            Bags::Strings(rows) => rows.bytes(),
        };
        bags + self.fractions.capacity() * size_of::<f64>()
    }
}
