//! Regular expressions, whose searches can be cancelled.
//!
//! A search by `regex-automata` cannot be stopped, and at worst takes the text's length times the
//! pattern's width. Where that could be long, `stepwise` searches instead. `direct` finds the matches
//! and groups in short texts.

mod direct;
mod stepwise;
mod syntax;

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use fuselane_types::{Arena, Result};
use regex_automata::{Input, meta};
use regex_syntax::hir::{Hir, HirKind};

use self::direct::{Direct, MAX_TEXT_BYTES};
use self::stepwise::{Slots, Stepwise};

/// The library takes up to about half a second for so many steps.
const MAX_UNCHECKED_STEPS: usize = 1 << 26;
/// Room for a class of all letters that is repeated some hundred times.
const MAX_COMPILED_BYTES: usize = 32 << 20;
/// The slots of `\0` to `\9`.
const USUAL_SLOTS: usize = 20;

/// A clone has caches of its own, so each thread should use one.
#[derive(Clone)]
pub(crate) struct Regex {
    fast: meta::Regex,
    direct: Option<Direct>,
    /// The longest text that `fast` may search.
    max_bytes: usize,
    slow: Arc<(Hir, OnceLock<Result<Stepwise>>)>,
}

/// The groups of one match.
pub(crate) struct Groups<'s>(&'s Slots);

impl Groups<'_> {
    pub fn whole(&self) -> Range<usize> {
        self.get(0).unwrap_or_default()
    }

    pub fn get(&self, group: usize) -> Option<Range<usize>> {
        let [start, end] = self.0.as_chunks().0.get(group)?;
        Some(start.as_ref()?.get()..end.as_ref()?.get())
    }
}

/// How many places in a pattern a search can be at, at one time.
fn width(pattern: &Hir) -> usize {
    match pattern.kind() {
        HirKind::Literal(literal) => literal.0.len(),
        HirKind::Capture(capture) => width(&capture.sub),
        HirKind::Repetition(repeated) => width(&repeated.sub)
            .saturating_mul(repeated.max.unwrap_or(repeated.min).max(1) as usize),
        HirKind::Concat(parts) | HirKind::Alternation(parts) => {
            parts.iter().map(width).fold(0, usize::saturating_add)
        }
        HirKind::Empty | HirKind::Class(_) | HirKind::Look(_) => 1,
    }
}

impl Regex {
    pub fn new(pattern: &str, flags: &str) -> Result<Self> {
        Self::compile(syntax::regular(pattern, flags)?, pattern)
    }

    /// One that matches only a whole text, as the next two do.
    pub fn whole(pattern: &str, flags: &str) -> Result<Self> {
        Self::compile(syntax::whole(syntax::regular(pattern, flags)?), pattern)
    }

    pub fn similar(pattern: &str, escape: Option<char>) -> Result<Self> {
        Self::compile(syntax::similar(pattern, escape)?, pattern)
    }

    pub fn glob(pattern: &str) -> Result<Self> {
        Self::compile(syntax::glob(pattern)?, pattern)
    }

    fn compile(parsed: Hir, pattern: &str) -> Result<Self> {
        let config = meta::Config::new().nfa_size_limit(Some(MAX_COMPILED_BYTES));
        let fast = meta::Builder::new().configure(config).build_from_hir(&parsed);
        Ok(Self {
            fast: fast.map_err(|_| syntax::invalid(pattern, "it is too large once compiled"))?,
            direct: Direct::new(&parsed),
            max_bytes: MAX_UNCHECKED_STEPS / width(&parsed).max(1),
            slow: Arc::new((parsed, OnceLock::new())),
        })
    }

    /// With the whole match as the first.
    pub fn group_count(&self) -> usize {
        self.fast.captures_len()
    }

    pub fn is_match(&self, text: &str, arena: &Arena) -> Result<bool> {
        if text.len() > self.max_bytes {
            return self.search(text, 0, &mut [None; 2], arena);
        }
        arena.check_cancelled()?;
        Ok(self.fast.is_match(text))
    }

    fn search(&self, text: &str, from: usize, slots: &mut Slots, arena: &Arena) -> Result<bool> {
        arena.check_cancelled()?;
        slots.fill(None);
        if text.len() - from <= self.max_bytes {
            return Ok(self.fast.search_slots(&Input::new(text).range(from..), slots).is_some());
        }
        let (parsed, stepwise) = &*self.slow;
        let stepwise = stepwise.get_or_init(|| Stepwise::new(parsed));
        stepwise.as_ref().map_err(Clone::clone)?.search(text, from, slots, arena)
    }

    /// Visits the matches from the left, with the groups up to `last_group`, while `visit` says to.
    pub fn each_match(
        &self,
        text: &str,
        last_group: usize,
        arena: &Arena,
        mut visit: impl FnMut(Groups) -> Result<bool>,
    ) -> Result<()> {
        let mut last_end = None;
        // An empty match does not count where another has just ended.
        self.each_match_even_empty(text, last_group, arena, |groups| {
            let found = groups.whole();
            let is_adjacent = last_end.replace(found.end) == Some(found.end);
            if is_adjacent { Ok(true) } else { visit(groups) }
        })
    }

    /// As `each_match`, with the empty matches that directly follow another.
    pub fn each_match_even_empty(
        &self,
        text: &str,
        last_group: usize,
        arena: &Arena,
        mut visit: impl FnMut(Groups) -> Result<bool>,
    ) -> Result<()> {
        let (mut usual, mut many) = ([None; USUAL_SLOTS], Vec::new());
        let count = 2 * (last_group.min(self.group_count() - 1) + 1);
        let slots = usual.get_mut(..count).unwrap_or_else(|| {
            many.resize(count, None);
            &mut many
        });
        let mut from = 0;
        let is_plain = text.len() <= MAX_TEXT_BYTES && crate::utf8::is_ascii(text.as_bytes());
        let mut direct = self.direct.as_ref().filter(|_| is_plain);
        while match direct.map(|direct| direct.search(text.as_bytes(), from, slots)) {
            Some(Ok(is_found)) => is_found,
            _ => {
                direct = None;
                self.search(text, from, slots, arena)?
            }
        } && visit(Groups(slots))?
        {
            let found = Groups(slots).whole();
            from = found.end;
            if found.is_empty() {
                let Some(next) = text[from..].chars().next() else { break };
                from += next.len_utf8();
            }
        }
        Ok(())
    }

    /// Where a group lies in the match that has so many before it.
    pub fn nth(
        &self,
        text: &str,
        mut earlier: usize,
        group: usize,
        arena: &Arena,
    ) -> Result<Option<Range<usize>>> {
        let mut found = None;
        self.each_match(text, group, arena, |groups| {
            found = groups.get(group).filter(|_| earlier == 0);
            Ok(earlier.checked_sub(1).map(|left| earlier = left).is_some())
        })?;
        Ok(found)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn all_groups(regex: &Regex, text: &str) -> Vec<Option<Range<usize>>> {
        let mut found = Vec::new();
        let visit = |groups: Groups| {
            found.extend((0..regex.group_count()).map(|group| groups.get(group)));
            Ok(true)
        };
        regex.each_match(text, usize::MAX, &Arena::new(), visit).unwrap();
        found
    }

    #[test]
    fn all_searches_find_what_the_library_iterates_over() {
        let pieces: Vec<_> = r"a b é ab . [ab] (a|ab) (b*) (é)? a+? (a*)* \b \B ^ $ | * (|a) b{2} [^b]+ (ab)+ (a|b){1,2}? .* [ab]*? (?:a.)? (b+)"
            .split(' ')
            .collect();
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..1500 {
            let pattern: String =
                (0..random.usize(..5)).map(|_| pieces[random.usize(..pieces.len())]).collect();
            let Ok(fast) = Regex::new(&pattern, "") else { continue };
            let slow = Regex { max_bytes: 0, direct: None, ..fast.clone() };
            for round in 0..10 {
                let text: String = (0..random.usize(..9))
                    .map(|_| ['a', 'a', 'b', ' ', 'é'][random.usize(..4 + round % 2)])
                    .collect();
                let expected: Vec<_> = (fast.fast.captures_iter(&text))
                    .flat_map(|groups| {
                        groups.iter().map(|span| span.map(|span| span.range())).collect::<Vec<_>>()
                    })
                    .collect();
                assert_eq!(all_groups(&fast, &text), expected, "{pattern} in {text:?}");
                assert_eq!(all_groups(&slow, &text), expected, "{pattern} in {text:?}");
            }
        }
    }
}
