//! States of a few numbers each. They lie side by side, and export a column for each number.

use std::ops::Range;

use fuselane_types::aggregate::{Column, Lane, Overlap, Partial, Pick, Results, States};
use fuselane_types::{Datum, Result};

use super::Shape;

/// A struct of numbers, as [`state`] declares it. The default has taken in nothing.
pub(super) trait Fields: Copy + Default + Send + Sync + 'static {
    const LANES: &[Lane];

    fn save(states: &[Self], groups: &[u32], columns: &mut [Column]);
    fn loader(columns: &[Column]) -> impl Fn(usize) -> Self;
}

macro_rules! state {
    ($(#[$doc:meta])* struct $name:ident $(<const $parameter:ident: $kind:ty>)? {
        $($(#[$field_doc:meta])* $field:ident: $number:ty,)*
    }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Default)]
        struct $name $(<const $parameter: $kind>)? {
            $($(#[$field_doc])* $field: $number,)*
        }

        const _: () = {
            use fuselane_types::aggregate::{Column, Lane, Number};

            impl $(<const $parameter: $kind>)? super::fixed::Fields for $name $(<$parameter>)? {
                const LANES: &[Lane] = &[$(<$number>::LANE),*];

                fn save(states: &[Self], groups: &[u32], columns: &mut [Column]) {
                    let [$($field),*] = columns else { unreachable!("a column for each field") };
                    let states = groups.iter().map(|group| &states[*group as usize]);
                    $(<$number>::vector($field).extend(states.clone().map(|state| state.$field));)*
                }

                #[inline(always)]
                fn loader(columns: &[Column]) -> impl Fn(usize) -> Self {
                    let [$($field),*] = columns else { unreachable!("a column for each field") };
                    $(let $field = <$number>::slice($field);)*
                    move |row| Self { $($field: $field[row]),* }
                }
            }
        };
    };
}
pub(super) use state;

/// Several functions may finish the same state.
pub(super) trait Fold: Fields {
    fn update(
        states: &mut [Self],
        picks: &[Pick],
        arguments: &[Column],
        shape: Shape,
    ) -> Result<()>;
    fn merge(&mut self, later: &Self);
}

pub(super) type Finish<S> = fn(&S, Shape) -> Result<Datum<'static>>;

struct Fixed<S> {
    states: Vec<S>,
    shape: Shape,
    finish: Finish<S>,
}

pub(super) fn fixed<S: Fold>(shape: Shape, finish: Finish<S>) -> Box<dyn States> {
    Box::new(Fixed { states: Vec::new(), shape, finish })
}

impl<S: Fold> States for Fixed<S> {
    fn grow(&mut self, groups: usize) {
        self.states.resize(groups.max(self.states.len()), S::default());
    }

    fn clear(&mut self) {
        self.states.clear();
    }

    fn update(&mut self, picks: &[Pick], arguments: &[Column]) -> Result<()> {
        S::update(&mut self.states, picks, arguments, self.shape)
    }

    fn partial(&self) -> Partial {
        Partial::new(S::LANES, &[])
    }

    fn export(&self, groups: &[u32], partial: &mut Partial) {
        S::save(&self.states, groups, &mut partial.fields);
    }

    fn merge(&mut self, picks: &[Pick], partial: &Partial) -> Result<()> {
        let load = S::loader(&partial.fields);
        for (row, group) in picks.iter().map(|pick| pick.get()) {
            self.states[group].merge(&load(row));
        }
        Ok(())
    }

    fn finish(&mut self, groups: Range<usize>, results: &mut Results) -> Result<()> {
        self.states[groups].iter().try_for_each(|state| results((self.finish)(state, self.shape)?))
    }

    fn overlap(&self) -> Overlap {
        Overlap::SmallStates
    }

    fn bytes(&self) -> usize {
        self.states.capacity() * size_of::<S>()
    }
}
