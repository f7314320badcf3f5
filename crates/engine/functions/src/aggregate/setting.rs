//! States of an aggregate whose second argument, such as a list of bins, only shapes its result.

use std::ops::Range;

use fuselane_types::aggregate::{Column, Lane, Partial, Pick, Results, States};
use fuselane_types::{Arena, Datum, Result};

use super::Shape;

struct WithSetting<Inner: ?Sized, Finish> {
    /// Of the first argument. It exports items, and no fields.
    inner: Box<Inner>,
    shape: Shape,
    settings: Column<'static>,
    finish: Finish,
}

/// `finish` makes a group's nested result from the inner states, the group and its setting.
pub(super) fn with_setting<Inner, Finish>(
    shape: Shape,
    inner: Box<Inner>,
    finish: Finish,
) -> Box<dyn States>
where
    Inner: States + ?Sized + 'static,
    Finish: for<'a> Fn(&mut Inner, usize, Datum<'_>, &'a Arena) -> Result<Datum<'a>>
        + Send
        + Sync
        + 'static,
{
    Box::new(WithSetting { inner, shape, settings: Column::new(Lane::of(shape.types[1])), finish })
}

impl<Inner, Finish> States for WithSetting<Inner, Finish>
where
    Inner: States + ?Sized,
    Finish: for<'a> Fn(&mut Inner, usize, Datum<'_>, &'a Arena) -> Result<Datum<'a>> + Send + Sync,
{
    fn grow(&mut self, groups: usize) {
        self.inner.grow(groups);
        self.settings.grow(groups);
    }

    fn clear(&mut self) {
        self.inner.clear();
        self.settings.clear();
    }

    fn update(&mut self, picks: &[Pick], arguments: &[Column]) -> Result<()> {
        for given in &arguments[1..] {
            for (row, group) in picks.iter().map(|pick| pick.get()) {
                // A list is copied only once.
                if !self.shape.types[1].is_nested() || self.settings.bytes(group).is_empty() {
                    self.settings.set(group, given, row);
                }
            }
        }
        self.inner.update(picks, &arguments[..1])
    }

    fn partial(&self) -> Partial {
        Partial { fields: vec![Column::new(Lane::of(self.shape.types[1]))], ..self.inner.partial() }
    }

    fn export(&self, groups: &[u32], partial: &mut Partial) {
        partial.fields[0].extend(&self.settings, groups.iter().map(|group| *group as usize));
        self.inner.export(groups, partial);
    }

    fn merge(&mut self, picks: &[Pick], partial: &Partial) -> Result<()> {
        let filled = picks
            .iter()
            .map(|pick| pick.get())
            .filter(|(row, _)| !partial.items_of(*row).is_empty());
        filled.for_each(|(row, group)| self.settings.set(group, &partial.fields[0], row));
        self.inner.merge(picks, partial)
    }

    fn finish(&mut self, mut groups: Range<usize>, results: &mut Results) -> Result<()> {
        let mut arena = Arena::new();
        groups.try_for_each(|group| {
            arena.reset();
            let setting = self.settings.datum(group, self.shape.types[1]);
            results((self.finish)(&mut self.inner, group, setting, &arena)?)
        })
    }

    fn bytes(&self) -> usize {
        self.inner.bytes() + self.settings.heap_bytes()
    }
}
