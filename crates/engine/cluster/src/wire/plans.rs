//! The relational plan.

use std::sync::Arc;

use fuselane_plan::*;
use fuselane_types::{Result, Table};

use super::functions::{put_call, take_call};
use super::{In, Out, Wire, damaged, deeper, record, variants};
use crate::stages::Leaf;

record! {
    Query { plan, outputs, next_id }
    Plan { operator, rows }
    Column { id, data_type }
    Join { kind, left, right, keys, conditions, bounds }
    JoinKey { left, right, nulls_match }
    JoinBound { left, comparison, right }
    SortKey { expr, descending, nulls_first }
    Aggregate { kind, arguments, filter, distinct }
    Window { input, partition, order, calls }
    WindowCall { function, frame, ignore_nulls }
    Frame { unit, start, end, exclusion }
}

variants! {
    Operator {
        Scan { table, columns, row_id }, Values { columns, rows }, Filter { input, conditions },
        Map { input, columns }, Repeat { input, count, index }, Join(join),
        Aggregate { input, keys, aggregates }, Window(window), Sort { input, keys },
        Limit { input, limit, offset }, UnionAll { inputs, columns },
        With { id, definition, body }, SharedScan { id, columns },
        Recursive { id, seed, step, columns, distinct }
    }
    JoinKind { Inner, Left, Full, Semi, Anti, Mark(mark), Single, Nearest }
    AggregateKind { CountRows, Count, Sum, Min, Max, Any, General(function) }
    ExprKind {
        Column(id), Literal(value), Arithmetic(operator, left, right),
        Compare(comparison, left, right), And(operands), Or(operands), Not(operand),
        IsNull(operand), Case(branches, otherwise), Coalesce(operands), InList(operand, values),
        Cast(operand);
        never Self::Call(..) | Self::Subquery(_)
    }
    Arithmetic { Add, Subtract, Multiply, Divide, Remainder }
    Comparison { Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual, Distinct, NotDistinct }
    WindowFunction {
        RowNumber, Rank, DenseRank, PercentRank, CumeDist, Ntile(count),
        Lag { value, offset, default }, Lead { value, offset, default }, FirstValue(value),
        LastValue(value), NthValue { value, position }, Aggregate(call)
    }
    FrameUnit { Rows, Range, Groups }
    FrameBound { Unbounded, Preceding(distance), CurrentRow, Following(distance) }
    FrameExclusion { NoOthers, CurrentRow, Group, Ties }
}

macro_rules! ids {
    ($($id:ident),*) => {$(
        impl Wire for $id {
            fn put(&self, out: &mut Out) {
                self.0.put(out);
            }

            fn take(from: &mut In) -> Result<Self> {
                from.take().map(Self)
            }
        }
    )*};
}

ids!(ColumnId, SharedId);

/// A call is apart, since its function is found again by its constant operands.
impl Wire for Expr {
    fn put(&self, out: &mut Out) {
        (self.data_type, matches!(self.kind, ExprKind::Call(..))).put(out);
        deeper(|| match &self.kind {
            ExprKind::Call(function, operands) => put_call(&**function, operands, out),
            other => other.put(out),
        });
    }

    fn take(from: &mut In) -> Result<Self> {
        let (data_type, is_call) = from.take()?;
        let kind = deeper(|| if is_call { take_call(from) } else { from.take() })?;
        Ok(Self { kind, data_type })
    }
}

impl Wire for Arc<dyn Table> {
    fn put(&self, out: &mut Out) {
        match Leaf::of(&**self) {
            Some(input) => input.put(out),
            None => out.is_broken = true,
        }
    }

    fn take(from: &mut In) -> Result<Self> {
        let input: usize = from.take()?;
        let found = from.tables.iter().find(|(number, _)| *number == input);
        found.map(|(_, table)| table.clone()).ok_or_else(damaged)
    }
}
