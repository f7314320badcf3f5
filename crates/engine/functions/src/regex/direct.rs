//! A search that tries the ways through a pattern in turn, on short ASCII texts. It takes a run of
//! characters in one step and knows its groups at once, so it finds them several times as fast as the
//! library's automata. It gives up after a few steps for each byte, which keeps the time linear.

use std::ops::Range;

use regex_automata::util::primitives::NonMaxUsize;
use regex_syntax::hir::{Class, Hir, HirKind, Look, Repetition};

use super::stepwise::Slots;
use crate::utf8::starts_with;

const MAX_STEPS: usize = 200;
const MAX_DEPTH: usize = 100;
pub(super) const MAX_TEXT_BYTES: usize = 1024;
/// A search may do so much work for each byte of its text.
const WORK_PER_BYTE: usize = 12;

/// A bit for each ASCII character.
type Set = u128;

#[derive(Clone)]
enum Step {
    Literal(Box<[u8]>),
    /// A repeated class. `stop` is the one character that it lacks, if it lacks only one.
    Run {
        members: Box<[bool; 128]>,
        stop: Option<u8>,
        counts: Range<usize>,
        is_greedy: bool,
    },
    /// Tries the first step, and then the second.
    Fork(usize, usize),
    Jump(usize),
    Save(usize),
    Look(Look),
    Done,
}

#[derive(Clone)]
pub(super) struct Direct {
    steps: Vec<Step>,
    /// For each step, the characters at which it can succeed. It may also at the end of the text.
    starts: Vec<Set>,
    is_anchored: bool,
}

/// The search would take too long.
pub(super) struct GaveUp;

fn set_of(pattern: &Hir) -> Option<Set> {
    let span =
        |first: u32, last: u32| (first..=last.min(127)).fold(0, |set: Set, at| set | 1 << at);
    Some(match pattern.kind() {
        HirKind::Class(Class::Unicode(class)) => {
            class.iter().fold(0, |set, range| set | span(range.start().into(), range.end().into()))
        }
        HirKind::Class(Class::Bytes(class)) => {
            class.iter().fold(0, |set, range| set | span(range.start().into(), range.end().into()))
        }
        HirKind::Literal(literal) if let [byte] = *literal.0 => span(byte.into(), byte.into()),
        _ => return None,
    })
}

fn run_of(set: Set, counts: Range<usize>, is_greedy: bool) -> Step {
    let members = Box::new(std::array::from_fn(|byte| set >> byte & 1 != 0));
    let stop = (set.count_zeros() == 1).then_some(set.trailing_ones() as u8);
    Step::Run { members, stop, counts, is_greedy }
}

impl Direct {
    /// `None` for a pattern that is large, or that repeats what may be empty.
    pub fn new(pattern: &Hir) -> Option<Self> {
        let is_anchored = pattern.properties().look_set_prefix().contains(Look::Start);
        let mut direct = Self { steps: Vec::new(), starts: Vec::new(), is_anchored };
        direct.add(pattern)?;
        direct.steps.push(Step::Done);
        direct.starts = vec![0; direct.steps.len()];
        while direct.spread_starts() {}
        Some(direct)
    }

    fn push(&mut self, step: Step) -> Option<usize> {
        self.steps.push(step);
        Some(self.steps.len() - 1).filter(|at| *at < MAX_STEPS)
    }

    fn add(&mut self, pattern: &Hir) -> Option<()> {
        use Look::*;
        match pattern.kind() {
            HirKind::Empty => {}
            HirKind::Literal(literal) => _ = self.push(Step::Literal(literal.0.clone()))?,
            HirKind::Class(_) => _ = self.push(run_of(set_of(pattern)?, 1..1, true))?,
            HirKind::Look(look @ (Start | End | WordAscii | WordUnicode)) => {
                self.push(Step::Look(*look))?;
            }
            HirKind::Look(_) => return None,
            HirKind::Capture(capture) => {
                self.push(Step::Save(2 * capture.index as usize))?;
                self.add(&capture.sub)?;
                self.push(Step::Save(2 * capture.index as usize + 1))?;
            }
            HirKind::Concat(parts) => parts.iter().try_for_each(|part| self.add(part))?,
            HirKind::Alternation(parts) => {
                let ((last, earlier), mut exits) = (parts.split_last()?, Vec::new());
                for part in earlier {
                    let fork = self.push(Step::Done)?;
                    self.add(part)?;
                    exits.push(self.push(Step::Done)?);
                    self.steps[fork] = Step::Fork(fork + 1, self.steps.len());
                }
                self.add(last)?;
                let end = self.steps.len();
                exits.into_iter().for_each(|exit| self.steps[exit] = Step::Jump(end));
            }
            HirKind::Repetition(repeated) => self.add_repeated(repeated)?,
        }
        Some(())
    }

    fn add_repeated(&mut self, Repetition { min, max, greedy, sub }: &Repetition) -> Option<()> {
        if let Some(set) = set_of(sub) {
            let most = max.map_or(usize::MAX, |max| max as usize);
            return self.push(run_of(set, *min as usize..most, *greedy)).map(drop);
        }
        sub.properties().minimum_len().filter(|bytes| *bytes > 0)?;
        (0..*min).try_for_each(|_| self.add(sub))?;
        let mut forks = Vec::new();
        for _ in 0..max.map_or(1, |max| max - min) {
            forks.push(self.push(Step::Done)?);
            self.add(sub)?;
        }
        if max.is_none() {
            self.push(Step::Jump(forks[0]))?;
        }
        let end = self.steps.len();
        for fork in forks {
            self.steps[fork] =
                if *greedy { Step::Fork(fork + 1, end) } else { Step::Fork(end, fork + 1) };
        }
        Some(())
    }

    /// Whether any step has gained a character.
    fn spread_starts(&mut self) -> bool {
        let before = self.starts.clone();
        for (at, step) in self.steps.iter().enumerate().rev() {
            self.starts[at] = match step {
                Step::Literal(bytes) => (1 as Set).checked_shl(bytes[0].into()).unwrap_or(0),
                Step::Run { members, counts, .. } => {
                    let own = members.iter().rev().fold(0, |set, is| set << 1 | Set::from(*is));
                    own | if counts.start == 0 { self.starts[at + 1] } else { 0 }
                }
                Step::Fork(first, second) => self.starts[*first] | self.starts[*second],
                Step::Jump(to) => self.starts[*to],
                Step::Look(Look::End) => 0,
                Step::Save(_) | Step::Look(_) => self.starts[at + 1],
                Step::Done => Set::MAX,
            };
        }
        before != self.starts
    }

    /// Fills `slots` with the first match from `from` on, if there is one.
    pub fn search(&self, text: &[u8], from: usize, slots: &mut Slots) -> Result<bool, GaveUp> {
        slots.fill(None);
        let work = WORK_PER_BYTE * (text.len() - from) + MAX_STEPS;
        let mut search = Search { direct: self, text, slots, work };
        let first = self.steps.iter().find(|step| !matches!(step, Step::Save(_)));
        let (mut start, last) = (from, if self.is_anchored { 0 } else { text.len() });
        while start <= last {
            if search.may_succeed(0, start) {
                if search.follow(0, start, 0)? {
                    search.slots[0] = NonMaxUsize::new(start);
                    return Ok(true);
                }
                // From further into a first run, the search would only reach the same ends again.
                if let Some(Step::Run {
                    members,
                    stop,
                    counts: Range { end: usize::MAX, .. },
                    ..
                }) = first
                {
                    start += run_length(&text[start..], members, *stop);
                }
            }
            start += 1;
        }
        Ok(false)
    }
}

#[inline(always)]
fn run_length(text: &[u8], members: &[bool; 128], stop: Option<u8>) -> usize {
    let end = match stop {
        Some(stop) => crate::utf8::find(text, &[stop]),
        None => text.iter().position(|byte| !members[usize::from(byte & 127)]),
    };
    end.unwrap_or(text.len())
}

struct Search<'s> {
    direct: &'s Direct,
    text: &'s [u8],
    slots: &'s mut Slots,
    work: usize,
}

impl Search<'_> {
    #[inline(always)]
    fn may_succeed(&self, step: usize, at: usize) -> bool {
        self.text.get(at).is_none_or(|byte| self.direct.starts[step] >> (byte & 127) & 1 != 0)
    }

    fn holds(&self, look: Look, at: usize) -> bool {
        let is_word =
            |at: usize| self.text.get(at).is_some_and(|b| b.is_ascii_alphanumeric() || *b == b'_');
        match look {
            Look::Start => at == 0,
            Look::End => at == self.text.len(),
            _ => is_word(at.wrapping_sub(1)) != is_word(at),
        }
    }

    /// Whether the steps from this one on match at a place. If not, the slots are as they were.
    fn follow(&mut self, mut step: usize, mut at: usize, depth: usize) -> Result<bool, GaveUp> {
        let (Direct { steps, .. }, text) = (self.direct, self.text);
        loop {
            self.work = self.work.checked_sub(1).filter(|_| depth < MAX_DEPTH).ok_or(GaveUp)?;
            step += 1;
            match &steps[step - 1] {
                Step::Literal(bytes) if starts_with(&text[at..], bytes) => at += bytes.len(),
                Step::Look(look) if self.holds(*look, at) => {}
                Step::Literal(_) | Step::Look(_) => return Ok(false),
                Step::Run { members, stop, counts, is_greedy } => {
                    let rest = &text[at..];
                    let length = run_length(&rest[..rest.len().min(counts.end)], members, *stop);
                    let Some(spare) = length.checked_sub(counts.start) else { return Ok(false) };
                    self.work = self.work.saturating_sub(length);
                    if spare > 0 {
                        for tried in 0..=spare {
                            let end =
                                at + if *is_greedy { length - tried } else { counts.start + tried };
                            if self.may_succeed(step, end) && self.follow(step, end, depth + 1)? {
                                return Ok(true);
                            }
                        }
                        return Ok(false);
                    }
                    at += length;
                }
                Step::Fork(first, second) => {
                    if self.may_succeed(*first, at) && self.follow(*first, at, depth + 1)? {
                        return Ok(true);
                    }
                    step = *second;
                }
                Step::Jump(to) => step = *to,
                Step::Save(slot) if *slot < self.slots.len() => {
                    let old = std::mem::replace(&mut self.slots[*slot], NonMaxUsize::new(at));
                    let matches = self.follow(step, at, depth + 1)?;
                    if !matches {
                        self.slots[*slot] = old;
                    }
                    return Ok(matches);
                }
                Step::Save(_) => {}
                Step::Done => {
                    self.slots[1] = NonMaxUsize::new(at);
                    return Ok(true);
                }
            }
        }
    }
}
