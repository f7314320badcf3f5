//! Finds rows that are already together by their keys, so that they need not move.
//!
//! They are together after an exchange on those keys. They are also together in files whose parts
//! each hold a narrow range of a column, as sorted files and Hive folders do. Such files are then
//! divided by that column's values, and two tables with the same ranges join where they lie.

use std::sync::Arc;

use fuselane_formats::is_from_path;
use fuselane_plan::ColumnId;
use fuselane_types::{Summary, Table, Value};

use super::inputs::{Deal, Rows, source};
use super::{Fragment, Spread, Stages};
use crate::rows::{Order, Scheme, holds_integers};

/// A part may reach into so many later ones on average, and all ranges may cover the column so often.
const MAX_OVERLAPS: usize = 2;
const MAX_COVER: f64 = 1.5;
const UNITS_PER_TASK: usize = 8;

pub struct Alignment {
    pub scheme: Arc<Scheme>,
    /// Which of the columns that were asked about are the scheme's keys.
    pub keys: Vec<usize>,
    /// The input and its column, if the files have yet to be divided in this way.
    claim: Option<(usize, usize)>,
}

impl Alignment {
    pub fn is_claim(&self) -> bool {
        self.claim.is_some()
    }

    pub fn pick(&self, columns: &[ColumnId]) -> Vec<ColumnId> {
        self.keys.iter().map(|key| columns[*key]).collect()
    }
}

pub fn ascending(a: &Value, b: &Value) -> std::cmp::Ordering {
    a.as_datum().compare(b.as_datum())
}

/// The least and the greatest value of each part, if they are known and a task can check them.
pub fn ranges(table: &dyn Table, column: usize) -> Option<Vec<(Value, Value)>> {
    let (files, is_constant) = (source(table), is_from_path(table, column));
    let is_long = |end: &Value| matches!(end, Value::Int(int) if i64::try_from(*int).is_ok());
    let is_integer = holds_integers(table.fields()[column].data_type);
    let range = |part| {
        let Summary { min, max, nulls } = files.summary(Some(part), column)?;
        let is_usable = match min {
            Value::Bytes(_) => is_constant,
            _ => is_integer && is_long(&min) && is_long(&max) && ascending(&min, &max).is_le(),
        };
        (is_usable && nulls == Some(0)).then_some((min, max))
    };
    (0..files.part_count()).map(range).collect()
}

/// The values at which parts start, if few parts overlap.
fn starts(ranges: &[(Value, Value)]) -> Option<Vec<Value>> {
    let mut starts: Vec<_> = ranges.iter().map(|range| range.0.clone()).collect();
    starts.sort_by(ascending);
    starts.dedup();
    let up_to = |end: &Value| starts.partition_point(|start| ascending(start, end).is_le());
    let overlaps: usize = ranges.iter().map(|(min, max)| up_to(max) - up_to(min)).sum();
    let number = |end: &Value| if let Value::Int(int) = end { *int as f64 } else { 0.0 };
    let covered: f64 = ranges.iter().map(|(min, max)| number(max) - number(min)).sum();
    let end = ranges.iter().map(|range| number(&range.1)).fold(f64::MIN, f64::max);
    let is_narrow = covered <= MAX_COVER * (end - number(starts.first()?));
    (is_narrow && overlaps <= MAX_OVERLAPS * ranges.len()).then_some(starts)
}

impl Stages<'_> {
    fn eldest(&self, mut column: ColumnId) -> ColumnId {
        while let Some(twin) = self.twins.get(&column) {
            column = *twin;
        }
        column
    }

    pub(super) fn make_twins(&mut self, a: ColumnId, b: ColumnId) {
        let (a, b) = (self.eldest(a), self.eldest(b));
        if a != b {
            self.twins.insert(a.max(b), a.min(b));
        }
    }

    /// How the fragment's rows with equal values in `columns` are together, if they are.
    pub(super) fn alignment(&self, fragment: &Fragment, columns: &[ColumnId]) -> Option<Alignment> {
        let place =
            |key: ColumnId| columns.iter().position(|it| self.eldest(*it) == self.eldest(key));
        let input = match &fragment.spread {
            Spread::By(scheme, keys) => {
                let keys = keys.iter().map(|key| place(*key)).collect::<Option<_>>()?;
                return Some(Alignment { scheme: scheme.clone(), keys, claim: None });
            }
            Spread::Any(input) => (*input)?,
            Spread::Driver(_) | Spread::One(_) => return None,
        };
        let Rows::Files { table, columns: scanned, .. } = &self.inputs[input].rows else {
            return None;
        };
        let tasks = self.tasks_for(&fragment.plan);
        scanned.iter().find_map(|(position, column)| {
            let key = place(column.id)?;
            let starts = starts(&ranges(&**table, *position)?)?;
            (starts.len() >= tasks.max(2)).then_some(())?;
            let step = starts.len().div_ceil(UNITS_PER_TASK * tasks.max(self.shape.slots));
            let bounds =
                starts.into_iter().step_by(step).skip(1).map(|start| vec![start]).collect();
            let scheme = Arc::new(Scheme::Range { orders: vec![Order::default()], bounds });
            Some(Alignment { scheme, keys: vec![key], claim: Some((input, *position)) })
        })
    }

    /// Files can be divided at any values, and the results of stages only as they were packed.
    pub(super) fn takes_any_ranges(&self, fragment: &Fragment) -> bool {
        let is_fixed = |input: usize| self.is_divided(input) && self.stage_number(input).is_some();
        !self.inputs_of(&fragment.plan).into_iter().any(is_fixed)
    }

    /// Makes an alignment hold under `scheme`, which is its own unless the fragment takes any ranges.
    pub(super) fn settle(
        &mut self,
        fragment: &mut Fragment,
        found: &Alignment,
        scheme: &Arc<Scheme>,
        columns: &[ColumnId],
    ) {
        if let Some((input, position)) = found.claim {
            self.inputs[input].deal = Deal::By(scheme.clone(), Some(position));
        }
        for input in self.inputs_of(&fragment.plan) {
            if let Deal::By(own, _) = &mut self.inputs[input].deal {
                *own = scheme.clone();
            }
        }
        fragment.spread = Spread::By(scheme.clone(), found.pick(columns));
    }
}
