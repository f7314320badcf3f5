//! The states of `string_agg`.

use std::ops::Range;

use fuselane_types::aggregate::{Column, Lane, Lists, Number, Partial, Pick, Results, States};
use fuselane_types::{Arena, Datum, Result};

use super::Shape;

/// In place of the length of the first separator, for a group without values.
const EMPTY: i64 = -1;

/// Every value with its separator before it, so that merging is appending.
#[derive(Default)]
struct Joined {
    texts: Lists<u8>,
    first_separators: Vec<i64>,
}

pub(super) fn joined(_: Shape) -> Box<dyn States> {
    Box::<Joined>::default()
}

impl Joined {
    #[inline(always)]
    fn append(&mut self, group: usize, first_separator: i64, parts: [&[u8]; 2]) -> Result<()> {
        Arena::check_length(self.texts.get(group).len() + parts[0].len() + parts[1].len())?;
        let known = &mut self.first_separators[group];
        *known = if *known == EMPTY { first_separator } else { *known };
        self.texts.extend_by_all(group, parts);
        Ok(())
    }
}

impl States for Joined {
    fn grow(&mut self, groups: usize) {
        self.texts.grow(groups);
        self.first_separators.resize(self.texts.len(), EMPTY);
    }

    fn clear(&mut self) {
        self.texts.clear();
        self.first_separators.clear();
    }

    fn update(&mut self, picks: &[Pick], arguments: &[Column]) -> Result<()> {
        self.texts.warm(picks.iter().map(|pick| pick.get().1));
        arguments[0].present(picks).try_for_each(|(row, group)| {
            let separator = match arguments.get(1) {
                None => b",",
                Some(separators) if separators.is_null(row) => &[][..],
                Some(separators) => separators.bytes(row),
            };
            self.append(group, separator.len() as i64, [separator, arguments[0].bytes(row)])
        })
    }

    fn partial(&self) -> Partial {
        Partial::new(&[Lane::Bytes, Lane::Int], &[])
    }

    fn export(&self, groups: &[u32], partial: &mut Partial) {
        let groups = groups.iter().map(|group| *group as usize);
        groups
            .clone()
            .for_each(|group| partial.fields[0].push(Datum::Bytes(self.texts.get(group))));
        i64::vector(&mut partial.fields[1])
            .extend(groups.map(|group| self.first_separators[group]));
    }

    fn merge(&mut self, picks: &[Pick], partial: &Partial) -> Result<()> {
        let (texts, separators) = (&partial.fields[0], i64::slice(&partial.fields[1]));
        let mut picks = picks.iter().map(|pick| pick.get());
        picks.try_for_each(|(row, group)| {
            self.append(group, separators[row], [&[], texts.bytes(row)])
        })
    }

    fn finish(&mut self, mut groups: Range<usize>, results: &mut Results) -> Result<()> {
        groups.try_for_each(|group| match self.first_separators[group] {
            EMPTY => results(Datum::Null),
            start => results(Datum::Bytes(&self.texts.get(group)[start as usize..])),
        })
    }

    fn bytes(&self) -> usize {
        self.texts.bytes() + self.first_separators.capacity() * size_of::<i64>()
    }
}
