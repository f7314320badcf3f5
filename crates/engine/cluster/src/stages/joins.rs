//! Brings the sides of a join together, in the way that the network makes cheapest.
//!
//! Sides that are aligned stay where they are. Otherwise the smaller side runs first. Its real size
//! decides whether it is broadcast, or both are divided by their keys. Its keys then filter what the
//! other side has yet to send.

use std::sync::Arc;

use fuselane_plan::{ColumnId, Join, JoinKind, Operator, Plan};
use fuselane_types::Result;

use super::inputs::Deal;
use super::{Columns, Fragment, Spread, Stages, take, with_uses};
use crate::network::STAGE_SECONDS;
use crate::rows::Scheme;

const LEFT: usize = 0;
const RIGHT: usize = 1;
/// A side is packed in buckets, which a broadcast can use too, unless it could be so many times larger and still be broadcast.
const MARGIN: f64 = 8.0;

struct Sides<'n> {
    fragments: [Fragment; 2],
    keys: [Vec<ColumnId>; 2],
    kind: JoinKind,
    needed: &'n Columns,
    /// The join's estimated rows.
    rows: f64,
}

impl Sides<'_> {
    /// Whether every task may have all of this side.
    fn may_repeat(&self, side: usize) -> bool {
        if side == LEFT { self.kind == JoinKind::Inner } else { self.kind != JoinKind::Full }
    }

    /// Whether the rows of this side that match nothing are dropped.
    fn may_filter(&self, side: usize) -> bool {
        if side == LEFT {
            matches!(self.kind, JoinKind::Inner | JoinKind::Semi)
        } else {
            self.may_repeat(RIGHT)
        }
    }

    fn bytes(&self, side: usize) -> f64 {
        self.fragments[side].bytes(self.needed)
    }

    fn take(&mut self, side: usize) -> Fragment {
        let Fragment { plan, spread, loose } = &mut self.fragments[side];
        Fragment { plan: take(plan), spread: spread.clone(), loose: std::mem::take(loose) }
    }

    /// Where the result is, and its loose inputs, once one side is whole in every task.
    fn like(&mut self, side: usize) -> (Spread, Vec<usize>) {
        (self.fragments[side].spread.clone(), std::mem::take(&mut self.fragments[side].loose))
    }

    /// The same, once both are divided by one scheme.
    fn aligned(&mut self) -> (Spread, Vec<usize>) {
        let (spread, mut loose) = self.like(LEFT);
        match self.kind {
            JoinKind::Full => return (Spread::Any(None), Vec::new()),
            JoinKind::Inner => loose.append(&mut self.fragments[RIGHT].loose),
            _ => {}
        }
        (spread, loose)
    }
}

fn join_of(plan: &mut Plan) -> &mut Join {
    let Operator::Join(join) = &mut *plan.operator else { unreachable!("it is a join") };
    join
}

impl Stages<'_> {
    pub(super) fn join(&mut self, mut plan: Plan, needed: &Columns) -> Result<Fragment> {
        let (below, rows) = (with_uses(needed, &plan), plan.rows);
        let join = join_of(&mut plan);
        let expected = [join.left.rows, join.right.rows];
        let mut right = self.divide(take(&mut join.right), &below)?;
        let mut left = self.divide(take(&mut join.left), &below)?;
        let keys = [
            self.as_columns(&mut left, join.keys.iter_mut().map(|key| &mut key.left)),
            self.as_columns(&mut right, join.keys.iter_mut().map(|key| &mut key.right)),
        ];
        let kind = join.kind;
        let needed = &with_uses(needed, &plan);
        let mut sides = Sides { fragments: [left, right], keys, kind, needed, rows };
        sides.rows *= growth(&sides, expected, LEFT) * growth(&sides, expected, RIGHT);
        let (spread, loose) = self.bring_together(&mut sides)?;

        let Sides { fragments: [left, right], keys, rows, .. } = sides;
        let join = join_of(&mut plan);
        (join.left, join.right) = (left.plan, right.plan);
        if kind == JoinKind::Inner {
            keys[LEFT].iter().zip(&keys[RIGHT]).for_each(|(a, b)| self.make_twins(*a, *b));
            if join.bounds.is_empty()
                && join.right.rows > 2.0 * join.left.rows
                && expected[RIGHT] <= expected[LEFT]
            {
                join.swap_sides();
            }
        }
        plan.rows = rows;
        Ok(Fragment { plan, spread, loose })
    }

    fn bring_together(&mut self, sides: &mut Sides) -> Result<(Spread, Vec<usize>)> {
        let is_small = |it: &Fragment| !it.spread.is_divided() || self.is_small(it);
        if sides.rows <= self.shape.least_task_bytes && sides.fragments.iter().all(is_small) {
            sides.fragments.iter_mut().for_each(|side| self.shrink(side));
        }
        let is_divided = sides.fragments.each_ref().map(|side| side.spread.is_divided());
        if is_divided == [false; 2] {
            return Ok((self.meet(&mut sides.fragments, sides.needed), Vec::new()));
        }
        if self.align(sides) {
            return Ok(sides.aligned());
        }
        let smaller = if sides.bytes(LEFT) < sides.bytes(RIGHT) { LEFT } else { RIGHT };
        let in_one_place =
            [RIGHT, LEFT].into_iter().find(|it| !is_divided[*it] && sides.may_repeat(*it));
        let first = in_one_place.unwrap_or(smaller);
        if !sides.keys[LEFT].is_empty() {
            return self.move_sides(sides, first);
        }
        let repeated =
            [first, 1 - first].into_iter().find(|it| sides.may_repeat(*it) && is_divided[1 - it]);
        if let Some(side) = repeated {
            sides.fragments[side].plan = self.send_whole(sides.take(side), sides.needed);
            return Ok(sides.like(1 - side));
        }
        for side in [LEFT, RIGHT] {
            let why = "an outer join without equal keys needs all rows";
            sides.fragments[side] = self.gather(sides.take(side), sides.needed, why)?;
        }
        Ok((self.meet(&mut sides.fragments, sides.needed), Vec::new()))
    }

    /// Says whether the rows that match are in the same task, and makes that hold.
    fn align(&mut self, sides: &mut Sides) -> bool {
        let found =
            [LEFT, RIGHT].map(|side| self.alignment(&sides.fragments[side], &sides.keys[side]));
        let [Some(left), Some(right)] = found else { return false };
        let (found, larger) = ([left, right], usize::from(sides.bytes(RIGHT) > sides.bytes(LEFT)));
        let leads = |side: &usize| {
            let (own, other) = (&found[*side].scheme, &found[1 - side].scheme);
            own == other
                || matches!(**own, Scheme::Range { .. })
                    && self.takes_any_ranges(&sides.fragments[1 - side])
        };
        let Some(leader) = [larger, 1 - larger].into_iter().find(leads) else { return false };
        if found[LEFT].keys != found[RIGHT].keys {
            return false;
        }
        for side in [LEFT, RIGHT] {
            self.settle(
                &mut sides.fragments[side],
                &found[side],
                &found[leader].scheme,
                &sides.keys[side],
            );
        }
        true
    }

    fn move_sides(&mut self, sides: &mut Sides, first: usize) -> Result<(Spread, Vec<usize>)> {
        let (other, needed, shape) = (1 - first, sides.needed, self.shape);
        let (tasks, other_bytes) =
            (self.tasks_for(&sides.fragments[other].plan), sides.bytes(other));
        let stays = self.alignment(&sides.fragments[other], &sides.keys[other]);
        let (estimate, may_filter) = (sides.fragments[first].plan.rows, sides.may_filter(other));
        let passing = self.passing(sides, other, estimate);
        // What each way adds to sending the first side once.
        let may_repeat = sides.may_repeat(first);
        let broadcast = |bytes: f64, rows: f64| {
            if may_repeat { shape.broadcast(bytes, rows, tasks) } else { f64::INFINITY }
        };
        let shuffle = |passing: f64| match &stays {
            Some(_) => STAGE_SECONDS / 2.0,
            None => {
                STAGE_SECONDS + shape.shuffle(other_bytes * if may_filter { passing } else { 1.0 })
            }
        };
        let bytes = sides.bytes(first);
        if let Some(found) = self.alignment(&sides.fragments[first], &sides.keys[first])
            && shape.shuffle(other_bytes)
                < shape.shuffle(bytes) + broadcast(bytes, estimate).min(shuffle(passing))
        {
            self.settle(&mut sides.fragments[first], &found, &found.scheme, &sides.keys[first]);
            let keys = found.pick(&sides.keys[other]);
            sides.fragments[other] = self.shuffle(sides.take(other), needed, &found.scheme, &keys);
            return Ok(sides.aligned());
        }

        let hashed = || Arc::new(Scheme::Hash(shape.buckets(bytes + other_bytes)));
        let scheme = stays.as_ref().map_or_else(hashed, |found| found.scheme.clone());
        let keys =
            sides.keys.each_ref().map(|all| stays.as_ref().map_or(all.clone(), |it| it.pick(all)));
        let is_bucketed = broadcast(MARGIN * bytes, MARGIN * estimate) > shuffle(passing);
        let packing =
            if is_bucketed { (&*scheme, &keys[first][..]) } else { (&Scheme::WHOLE, &[][..]) };
        let stage = self.exchange(sides.take(first), needed, packing.0, packing.1);
        self.run(stage)?;
        let (bytes, rows) = (self.stages[stage].bytes(), self.stages[stage].rows());
        if sides.kind == JoinKind::Inner || first == LEFT {
            sides.rows *= (rows + 1.0) / (estimate + 1.0);
        }
        let passing = self.passing(sides, other, rows);
        let is_broadcast = broadcast(bytes, rows) <= shuffle(passing);
        if is_broadcast {
            sides.fragments[first].plan = self.read(stage, Deal::Whole);
        } else {
            sides.fragments[first] = if is_bucketed {
                self.read_buckets(stage, &scheme, &keys[first])
            } else {
                let again = Fragment::new(self.read(stage, Deal::Freely), Spread::Any(None));
                self.shuffle(again, needed, &scheme, &keys[first])
            };
            match &stays {
                Some(found) => {
                    self.settle(&mut sides.fragments[other], found, &scheme, &sides.keys[other])
                }
                None => {
                    sides.fragments[other] =
                        self.shuffle(sides.take(other), needed, &scheme, &keys[other])
                }
            }
        }
        if may_filter {
            let (plan, keys) = (&mut sides.fragments[other].plan, &sides.keys);
            self.send_filter(stage, &keys[first], passing, plan, &keys[other])?;
        }
        Ok(if is_broadcast { sides.like(other) } else { sides.aligned() })
    }

    /// The share of a side's rows that match one of so many rows of the other.
    fn passing(&self, sides: &Sides, side: usize, matching: f64) -> f64 {
        let distinct = match sides.keys[side][..] {
            [key] => self.statistics(key, f64::INFINITY).distinct,
            _ => None,
        };
        let by_estimate = || sides.rows / sides.fragments[side].plan.rows.max(1.0);
        distinct.map_or_else(by_estimate, |distinct| matching / distinct).min(1.0)
    }
}

/// The factor by which what has been learnt of one side changes the join's rows.
fn growth(sides: &Sides, expected: [f64; 2], side: usize) -> f64 {
    let counts = side == LEFT || sides.kind == JoinKind::Inner;
    if counts { (sides.fragments[side].plan.rows + 1.0) / (expected[side] + 1.0) } else { 1.0 }
}
