//! An object's members, scanned once and found by their keys. The last value of a repeated key counts.

use std::borrow::Cow;

use fuselane_types::json::Token;
use rustc_hash::FxHashMap;

/// Up to so many keys are searched one by one.
const FEW: usize = 16;

pub(super) struct Members<'a> {
    pub all: Vec<(Token<'a>, Token<'a>)>,
    /// For more than a few: the first and the last place of each key.
    places: FxHashMap<Cow<'a, [u8]>, (usize, usize)>,
}

impl<'a> Members<'a> {
    /// Any other value than an object has none.
    pub fn of(object: Token<'a>) -> Self {
        Self::new(object.members())
    }

    pub fn new(members: impl Iterator<Item = (Token<'a>, Token<'a>)>) -> Self {
        let (all, mut places) = (Vec::from_iter(members), FxHashMap::default());
        for (at, (key, _)) in all.iter().enumerate().filter(|_| all.len() > FEW) {
            places.entry(key.text()).or_insert((at, at)).1 = at;
        }
        Self { all, places }
    }

    fn places_of(&self, key: Token<'_>) -> Option<(usize, usize)> {
        let text = key.text();
        if self.all.len() > FEW {
            return self.places.get(&*text).copied();
        }
        let mut same = (0..self.all.len())
            .filter(|at| fuselane_simd::same_bytes(&self.all[*at].0.text(), &text));
        same.next().map(|first| (first, same.next_back().unwrap_or(first)))
    }

    pub fn get(&self, key: Token<'_>) -> Option<Token<'a>> {
        self.places_of(key).map(|(_, last)| self.all[last].1)
    }

    /// Each key once, where it comes first.
    pub fn distinct(&self) -> impl Iterator<Item = (Token<'a>, Token<'a>)> {
        self.all.iter().enumerate().filter_map(|(at, (key, _))| {
            let (first, last) = self.places_of(*key)?;
            (first == at).then(|| (*key, self.all[last].1))
        })
    }
}
