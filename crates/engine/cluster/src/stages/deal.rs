//! Shares a stage's inputs among its tasks, by their real sizes.
//!
//! An input has *units*: parts of files, pieces or buckets. Inputs that share a scheme form a group,
//! and are cut at the same buckets. The groups, of which a union has several, are laid end to end,
//! and each task takes a stretch, so that rows keep their order. A task with a heavy key is then split.

use std::ops::Range;
use std::sync::Arc;

use fuselane_plan::Plan;
use fuselane_types::{Result, Value};

use super::alignment::{ascending, ranges};
use super::inputs::{Deal, Rows};
use super::{Fragment, Stages};
use crate::rows::{Scheme, Within};

/// A task is split if it has so many times its share of one input, and that alone is a full share of all.
const SKEW: f64 = 1.5;

/// What one task reads of one input.
#[derive(Clone)]
pub enum Hand {
    Parts(Vec<usize>, Option<Within>),
    /// Each a task of the stage, and one of its buckets.
    Pieces(Vec<(usize, usize)>),
}

pub struct Dealt {
    /// For each task, a hand of each input.
    pub tasks: Vec<Vec<Hand>>,
    /// How many tasks were added for heavy keys.
    pub splits: usize,
}

impl Hand {
    fn is_empty(&self) -> bool {
        match self {
            Self::Parts(parts, _) => parts.is_empty(),
            Self::Pieces(pieces) => pieces.is_empty(),
        }
    }
}

/// So many stretches of about equal weight. Some may be empty.
fn cut(weights: &[f64], count: usize) -> Vec<Range<usize>> {
    let each = (weights.iter().sum::<f64>() / count as f64).max(f64::MIN_POSITIVE);
    let (mut ends, mut before) = (vec![0; count + 1], 0.0);
    for (unit, weight) in weights.iter().enumerate() {
        ends[1 + (((before + weight / 2.0) / each) as usize).min(count - 1)] = unit + 1;
        before += weight;
    }
    (0..count).for_each(|task| ends[task + 1] = ends[task + 1].max(ends[task]));
    ends.windows(2).map(|pair| pair[0]..pair[1]).collect()
}

fn bounds_of(scheme: &Scheme) -> Vec<&Value> {
    let Scheme::Range { bounds, .. } = scheme else { return Vec::new() };
    bounds.iter().map(|bound| &bound[0]).collect()
}

impl Stages<'_> {
    /// The pieces of a stage's input that have rows, and their bytes.
    fn pieces(&self, input: usize) -> Vec<((usize, usize), f64)> {
        let tasks = self
            .stage_of(input)
            .and_then(|stage| stage.done.as_ref())
            .map_or(&[][..], |it| &it.tasks);
        let all = tasks.iter().enumerate().flat_map(|(task, pieces)| {
            pieces.iter().enumerate().map(move |(bucket, (piece, _))| ((task, bucket), piece))
        });
        all.filter(|(_, piece)| piece.rows > 0)
            .map(|(at, piece)| (at, piece.bytes as f64))
            .collect()
    }

    fn unit_weights(&self, input: usize) -> Vec<f64> {
        let (rows, deal) = (&self.inputs[input].rows, &self.inputs[input].deal);
        let Deal::By(scheme, column) = deal else {
            let Rows::Files { weights, .. } = rows else {
                return self.pieces(input).into_iter().map(|(_, bytes)| bytes).collect();
            };
            return weights.clone();
        };
        let (mut units, bounds) = (vec![0.0; scheme.buckets()], || bounds_of(scheme));
        self.pieces(input).into_iter().for_each(|((_, bucket), bytes)| units[bucket] += bytes);
        if let (Rows::Files { table, weights, .. }, Some(column)) = (rows, column) {
            let bounds = bounds();
            for ((min, _), weight) in ranges(&**table, *column).iter().flatten().zip(weights) {
                units[bounds.partition_point(|bound| ascending(bound, min).is_le())] += weight;
            }
        }
        units
    }

    fn hands(&self, input: usize, cuts: &[Range<usize>]) -> Result<Vec<Hand>> {
        let (cuts, pieces) = (cuts.iter().cloned(), self.pieces(input).into_iter().map(|it| it.0));
        let pieces: Vec<_> = pieces.collect();
        Ok(match (&self.inputs[input].rows, &self.inputs[input].deal) {
            (Rows::Files { table, .. }, Deal::By(scheme, Some(column))) => {
                let lost = || {
                    fuselane_types::Error::refutation(format!(
                        "the statistics of '{}' are false",
                        table.name()
                    ))
                };
                let (ranges, bounds) =
                    (ranges(&**table, *column).ok_or_else(lost)?, bounds_of(scheme));
                let is_text = ranges.iter().any(|(min, _)| matches!(min, Value::Bytes(_)));
                let hand = |units: Range<usize>| {
                    let start = |unit: usize| bounds.get(unit.checked_sub(1)?).copied();
                    let (low, high) = (start(units.start), start(units.end));
                    let overlaps = |(min, max): &(Value, Value)| {
                        !units.is_empty()
                            && low.is_none_or(|low| ascending(low, max).is_le())
                            && high.is_none_or(|high| ascending(min, high).is_lt())
                    };
                    let int = |end: Option<&Value>| {
                        if let Some(Value::Int(int)) = end { Some(*int) } else { None }
                    };
                    let (min, max) =
                        (int(low).unwrap_or(i128::MIN), int(high).map_or(i128::MAX, |it| it - 1));
                    let parts = (0..ranges.len()).filter(|part| overlaps(&ranges[*part]));
                    Hand::Parts(
                        parts.collect(),
                        (!is_text).then_some(Within { column: *column, min, max }),
                    )
                };
                cuts.map(hand).collect()
            }
            (Rows::Files { .. }, _) => {
                cuts.map(|parts| Hand::Parts(parts.collect(), None)).collect()
            }
            (Rows::Stage(_), Deal::By(..)) => {
                let within = |units: Range<usize>| {
                    pieces.iter().filter(|it| units.contains(&it.1)).copied().collect()
                };
                cuts.map(|units| Hand::Pieces(within(units))).collect()
            }
            (Rows::Stage(_), _) => cuts.map(|units| Hand::Pieces(pieces[units].to_vec())).collect(),
        })
    }

    /// All of an input.
    pub(super) fn whole_hand(&self, input: usize) -> Result<Hand> {
        let all = 0..self.unit_weights(input).len();
        Ok(self.hands(input, &[all])?.remove(0))
    }

    /// The inputs must have run. There are about `count` tasks, and at least one.
    pub(super) fn deal(&self, plan: &Plan, loose: &[usize], count: usize) -> Result<Dealt> {
        let (inputs, mut tasks) = (self.inputs_of(plan), vec![Vec::new(); count]);
        let mut groups: Vec<Vec<f64>> = Vec::new();
        let mut group_of = Vec::<Option<usize>>::new();
        for (at, input) in inputs.iter().enumerate() {
            let scheme = |input: &usize| match &self.inputs[*input].deal {
                Deal::By(scheme, _) => Some(Arc::as_ptr(scheme)),
                Deal::Whole | Deal::Freely => None,
            };
            let weights = self.unit_weights(*input);
            let sibling = scheme(input)
                .and_then(|own| inputs[..at].iter().position(|it| scheme(it) == Some(own)));
            group_of.push(match sibling.and_then(|sibling| group_of[sibling]) {
                Some(group) => {
                    groups[group].iter_mut().zip(weights).for_each(|(all, more)| *all += more);
                    Some(group)
                }
                None if self.is_divided(*input) => {
                    groups.push(weights);
                    Some(groups.len() - 1)
                }
                None => None,
            });
        }
        let cuts = cut(&groups.concat(), count);
        for (&input, group) in inputs.iter().zip(group_of) {
            let hands = match group {
                None => vec![self.whole_hand(input)?; count],
                Some(group) => {
                    let start: usize = groups[..group].iter().map(Vec::len).sum();
                    let own = |unit: usize| unit.saturating_sub(start).min(groups[group].len());
                    self.hands(
                        input,
                        &Vec::from_iter(cuts.iter().map(|it| own(it.start)..own(it.end))),
                    )?
                }
            };
            tasks.iter_mut().zip(hands).for_each(|(task, hand)| task.push(hand));
        }
        let has_work = |task: &Vec<Hand>| {
            task.iter().zip(&inputs).any(|(hand, it)| self.is_divided(*it) && !hand.is_empty())
        };
        let kept = tasks.iter().position(has_work).unwrap_or(0);
        let tasks =
            tasks.into_iter().enumerate().filter(|(at, task)| *at == kept || has_work(task));
        let tasks: Vec<_> = tasks.map(|(_, task)| task).collect();

        let divided = inputs.iter().filter(|input| self.is_divided(**input));
        let share = divided.map(|input| self.input_bytes(*input)).sum::<f64>() / count as f64;
        let before = tasks.len();
        let tasks: Vec<_> = tasks
            .into_iter()
            .flat_map(|task| self.split(task, &inputs, loose, (share, count)))
            .collect();
        Ok(Dealt { splits: tasks.len() - before, tasks })
    }

    /// Shares a task's heaviest loose hand among several, which all get its other hands.
    fn split(
        &self,
        task: Vec<Hand>,
        inputs: &[usize],
        loose: &[usize],
        (share, count): (f64, usize),
    ) -> Vec<Vec<Hand>> {
        let weighed = task.iter().zip(inputs).enumerate().filter_map(|(at, (hand, input))| {
            let (Hand::Pieces(pieces), true) = (hand, loose.contains(input)) else { return None };
            let tasks = &self.stage_of(*input)?.done.as_ref()?.tasks;
            let weights: Vec<_> =
                pieces.iter().map(|(task, bucket)| tasks[*task][*bucket].0.bytes as f64).collect();
            let (bytes, even) =
                (weights.iter().sum::<f64>(), self.input_bytes(*input) / count as f64);
            (bytes > SKEW * even && bytes > share)
                .then(|| (bytes, at, pieces, cut(&weights, (bytes / even).ceil() as usize)))
        });
        let Some((_, at, pieces, stretches)) = weighed.max_by(|a, b| a.0.total_cmp(&b.0)) else {
            return vec![task];
        };
        let copy = |stretch: Range<usize>| {
            let mut copy = task.clone();
            copy[at] = Hand::Pieces(pieces[stretch].to_vec());
            copy
        };
        stretches.into_iter().filter(|it| !it.is_empty()).map(copy).collect()
    }

    /// Runs the fragment's inputs to find out.
    pub(super) fn is_skewed(&mut self, fragment: &Fragment) -> Result<bool> {
        self.run_inputs(&fragment.plan)?;
        Ok(self.deal(&fragment.plan, &fragment.loose, self.tasks_for(&fragment.plan))?.splits > 0)
    }
}
