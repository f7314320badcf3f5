//! What a file's reader can do of the operators above its scan, and what its metadata can answer.
//!
//! # Rules
//! - Each condition of the filters on a scan that reads one column, and cannot fail, is a test for the
//!   reader. The filter stays, since a reader need not apply them.
//! - Under `ORDER BY … LIMIT`, the reader is told which rows come first, if the first key is a column
//!   and every condition is such a test.
//! - Counts and extremes of a whole large file come from its statistics, if it vouches for them.

use std::cell::OnceCell;

use fuselane_functions::value_test;
use fuselane_plan::{
    Aggregate, AggregateKind, Column, ColumnId, Expr, Operator, Plan, Query, SortKey,
};
use fuselane_tuning::FastPath;
use fuselane_tuning::sizes::SCOUTED_ROWS_PER_KEPT;
use fuselane_types::{ColumnTest, DataType, Firsts, ReadHints, Value};
use rustc_hash::FxHashMap;

use super::glimpses::Uses;

/// A smaller file is scanned so quickly that its statistics are not worth believing unchecked.
const LEAST_SUMMARIZED_ROWS: u64 = 250_000;

/// By the first column of each scan.
#[derive(Default)]
pub struct Hints(FxHashMap<ColumnId, ReadHints>);

fn position(columns: &[(usize, Column)], id: ColumnId) -> Option<usize> {
    columns.iter().find(|(_, column)| column.id == id).map(|(position, _)| *position)
}

/// `None` for a condition that is no test.
fn test(columns: &[(usize, Column)], condition: &Expr) -> Option<ColumnTest> {
    let (column, test) = value_test(condition)?;
    Some((position(columns, column)?, test))
}

impl Hints {
    pub fn new(query: &Query) -> Self {
        let (mut hints, mut pending, uses) = (Self::default(), vec![&query.plan], OnceCell::new());
        while let Some(plan) = pending.pop() {
            pending.extend(plan.inputs());
            match &*plan.operator {
                Operator::Filter { .. } => hints.note_tests(plan),
                Operator::Scan { table, columns, .. }
                    if table.as_batch_source().is_some_and(|source| source.is_columnar())
                        && columns.iter().any(|(_, it)| it.data_type.element().is_some()) =>
                {
                    hints.note_glimpses(columns, uses.get_or_init(|| Uses::new(query)));
                }
                Operator::Limit { input, limit: Some(limit), offset } => {
                    if let Operator::Sort { input, keys } = &*input.operator {
                        hints.note_firsts(input, keys, limit.saturating_add(*offset) as usize);
                    }
                }
                _ => {}
            }
        }
        hints
    }

    fn note_tests(&mut self, plan: &Plan) {
        let (input, conditions) = plan.under_filters();
        if let Operator::Scan { table, columns, .. } = &*input.operator
            && let (Some(source), Some((_, first))) = (table.as_batch_source(), columns.first())
            && source.is_columnar()
            // The topmost filter comes first, and has them all.
            && let tests = &mut self.0.entry(first.id).or_default().tests
            && tests.is_empty()
        {
            *tests = conditions.iter().filter_map(|it| test(columns, it)).collect();
        }
    }

    fn note_glimpses(&mut self, columns: &[(usize, Column)], uses: &Uses) {
        let glimpse = |&(position, column): &(usize, Column)| {
            let glimpse = uses.glimpse(column)?;
            let is_alone = columns.iter().filter(|(own, _)| *own == position).count() == 1;
            is_alone.then_some((position, glimpse))
        };
        let glimpses = columns.iter().filter_map(glimpse).collect();
        self.0.entry(columns[0].1.id).or_default().glimpses = glimpses;
    }

    fn note_firsts(&mut self, mut plan: &Plan, keys: &[SortKey], limit: usize) -> Option<()> {
        while let Operator::Map { input, .. } = &*plan.operator {
            plan = input;
        }
        let (scan, conditions) = plan.under_filters();
        let Operator::Scan { table, columns, .. } = &*scan.operator else { return None };
        let &SortKey { ref expr, descending, nulls_first } = keys.first()?;
        let (column, of) = (position(columns, expr.as_column()?)?, expr.data_type);
        let is_plainly_ordered =
            of.int_range().is_some() && of != DataType::Interval && !of.is_enum()
                || of.is_float()
                || of == DataType::Text;
        let applies = is_plainly_ordered
            && table.as_batch_source()?.is_columnar()
            && conditions.iter().all(|condition| test(columns, condition).is_some());
        let pays =
            limit > 0 && limit as f64 * SCOUTED_ROWS_PER_KEPT.float() <= table.estimated_rows();
        (applies && pays && FastPath::ScoutedFirsts.take()).then_some(())?;
        let firsts = Firsts { table: table.clone(), column, descending, nulls_first, limit };
        self.0.entry(columns[0].1.id).or_default().firsts = Some(firsts);
        Some(())
    }

    pub fn of(&self, columns: &[(usize, Column)]) -> ReadHints {
        columns.first().and_then(|(_, first)| self.0.get(&first.id)).cloned().unwrap_or_default()
    }
}

/// The values of aggregates over all of `input`, if that is a file whose metadata gives them.
pub fn summary(input: &Plan, aggregates: &[(Column, Aggregate)]) -> Option<Vec<Value>> {
    let Operator::Scan { table, columns, .. } = &*input.operator else { return None };
    let source = table.as_batch_source()?;
    let rows = source.stated_rows().filter(|rows| *rows >= LEAST_SUMMARIZED_ROWS)?;
    let value = |(_, call): &(Column, Aggregate)| {
        (call.filter.is_none() && !call.distinct).then_some(())?;
        let of_column =
            || source.summary(None, position(columns, call.arguments.first()?.as_column()?)?);
        let is_whole = |end: &Value| matches!(end, Value::Int(_));
        match call.kind {
            AggregateKind::CountRows => Some(Value::Int(rows.into())),
            AggregateKind::Count => Some(Value::Int(rows.checked_sub(of_column()?.nulls?)?.into())),
            AggregateKind::Min => Some(of_column()?.min).filter(is_whole),
            AggregateKind::Max => Some(of_column()?.max).filter(is_whole),
            _ => None,
        }
    };
    aggregates.iter().map(value).collect()
}
