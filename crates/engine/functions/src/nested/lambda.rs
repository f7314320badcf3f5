//! Functions that apply an expression to the elements of lists.
//!
//! A call takes a buffer of rows. The elements of all their lists become columns, a thousand at a
//! time, and the body is evaluated over those, so short lists cost no more for each element than
//! long ones.

use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;
use std::sync::Arc;

use fuselane_plan::{ColumnId, Expr, ExprKind};
use fuselane_types::column::{Column, Results, Values, ValuesMut};
use fuselane_types::nested::{List, ListBuilder, Packing};
use fuselane_types::{Arena, DataType, Datum, Error, Result, ScalarFunction, ScalarId};

use super::columns::{Rows, is_true, taken};
use crate::datums::{bytes_of, int_of};
use crate::evaluate::{can_fail, is_volatile};

/// So many elements' columns stay in the first cache.
const ELEMENTS_AT_ONCE: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum LambdaKind {
    /// The list of the body's values.
    Transform,
    /// The elements of the first list for which the body is true.
    Filter,
    /// How many elements a filter would keep.
    Count,
    /// The three-valued OR of the body's values.
    Any,
    /// The argument after the lists is the first result so far, and stands for it in the body.
    Reduce { skips_first: bool },
}

/// The first `lists` arguments are equally long, or all NULL. In the body, a column's id is the
/// position of an argument, and means an element if that is one of the lists. The id after the
/// last argument's is the element's position from 1.
pub struct Lambda {
    pub kind: LambdaKind,
    pub lists: usize,
    pub body: Expr,
    /// A hash of those three.
    identity: u64,
    types: Vec<DataType>,
    result: DataType,
    /// For each id, whether the body has it.
    is_used: Vec<bool>,
}

/// Some adjacent elements of one row's lists.
struct Run {
    row: usize,
    elements: Range<usize>,
    is_last: bool,
}

impl Lambda {
    /// The names of calls, in the order of their kinds.
    pub const NAMES: [&str; 5] =
        ["list_transform", "list_filter", "list_count_if", "list_any", "list_reduce"];

    /// The call in which `body` has these columns for the elements, for the result so far and for
    /// the position. The other values that it needs become further arguments.
    pub fn call(
        kind: LambdaKind,
        bound: Vec<(ColumnId, Expr)>,
        position: ColumnId,
        mut body: Expr,
    ) -> Result<Expr> {
        let (own, mut arguments): (Vec<_>, Vec<_>) = bound.into_iter().unzip();
        let lists = own.len() - usize::from(matches!(kind, LambdaKind::Reduce { .. }));
        capture(&mut body, &own, position, &mut arguments);
        body.visit_mut(&mut |part| {
            if let ExprKind::Column(id) = &mut part.kind {
                id.0 = id.0.min(arguments.len() as u32);
            }
        });
        let types = arguments.iter().map(|argument| argument.data_type).collect();
        let lambda = Self::new(kind, lists, body, types)?;
        let result = lambda.result;
        Ok(Expr::new(ExprKind::Call(Arc::new(lambda), arguments), result))
    }

    pub fn new(kind: LambdaKind, lists: usize, body: Expr, types: Vec<DataType>) -> Result<Self> {
        let mut is_used = vec![false; types.len() + 1];
        body.visit_columns(&mut |column| is_used[column.id.0 as usize] = true);
        let result = match kind {
            LambdaKind::Transform => DataType::list(body.data_type)?,
            LambdaKind::Filter => DataType::list(types[0].element().unwrap_or(DataType::Null))?,
            LambdaKind::Count => DataType::BigInt,
            LambdaKind::Any | LambdaKind::Reduce { .. } => body.data_type,
        };
        let mut hasher = DefaultHasher::new();
        (kind, lists, &body).hash(&mut hasher);
        Ok(Self { kind, lists, body, identity: hasher.finish(), types, result, is_used })
    }

    /// What [`call`](Self::call) would make this call from, in new columns.
    pub fn opened(
        &self,
        arguments: &[Expr],
        mut new_column: impl FnMut() -> ColumnId,
    ) -> (Vec<(ColumnId, Expr)>, ColumnId, Expr) {
        let own = self.lists + usize::from(matches!(self.kind, LambdaKind::Reduce { .. }));
        let bound: Vec<_> = arguments[..own].iter().map(|it| (new_column(), it.clone())).collect();
        let (position, mut body) = (new_column(), self.body.clone());
        body.visit_mut(&mut |part| {
            if let Some(id) = part.as_column().map(|id| id.0 as usize) {
                part.kind = match (bound.get(id), arguments.get(id)) {
                    (Some((own, _)), _) => ExprKind::Column(*own),
                    (_, Some(captured)) => captured.kind.clone(),
                    _ => ExprKind::Column(position),
                };
            }
        });
        (bound, position, body)
    }

    pub fn of(function: &dyn ScalarFunction) -> Option<&Self> {
        (function as &dyn std::any::Any).downcast_ref()
    }

    /// What the body's columns are for these elements.
    fn inputs<'c, 'a>(
        &self,
        arguments: &[Column<'c, 'a>],
        runs: &[Run],
        scratch: &'c Arena,
    ) -> &'c mut [Column<'c, 'a>] {
        let count = runs.iter().map(|run| run.elements.len()).sum();
        let mut rows = Vec::new();
        if self.is_used[self.lists..arguments.len()].contains(&true) {
            runs.iter()
                .for_each(|run| rows.resize(rows.len() + run.elements.len(), run.row as u32));
        }
        scratch.alloc_slice_fill_with(arguments.len() + 1, |id| match arguments.get(id) {
            _ if !self.is_used[id] => Column { values: Values::Bool(&[]), nulls: None },
            Some(lists) if id < self.lists => {
                elements(lists, self.types[id].element().unwrap_or(DataType::Null), runs, scratch)
            }
            Some(captured) => taken(*captured, &rows, scratch),
            None => {
                let mut all = runs.iter().flat_map(|run| run.elements.clone());
                let next = |_| all.next().unwrap_or(0) as i64 + 1;
                Column {
                    values: Values::Int(scratch.alloc_slice_fill_with(count, next)),
                    nulls: None,
                }
            }
        })
    }

    fn list<'a>(&self, arguments: &[Column<'_, 'a>]) -> impl Fn(usize) -> List<'a> {
        let empty = List::new(&[], self.types[0].element().unwrap_or(DataType::Null));
        move |row| empty.with_bytes(bytes_of(arguments[0].get(row)))
    }

    fn apply<'a>(
        &self,
        arguments: &[Column<'_, 'a>],
        results: &mut Results<'_, 'a>,
        arena: &'a Arena,
    ) -> Result<()> {
        let (list, mut scratch) = (self.list(arguments), Arena::new());
        let mut builder = ListBuilder::new(self.result.element().unwrap_or(self.result));
        let (mut runs, mut row, mut done) = (Vec::new(), 0, 0);
        let (mut trues, mut any_null) = (0, false);
        while row < results.rows() {
            arena.check_cancelled()?;
            runs.clear();
            let mut count = 0;
            while row < results.rows() && count < ELEMENTS_AT_ONCE {
                let length = list(row).len();
                let end = length.min(done + ELEMENTS_AT_ONCE - count);
                runs.push(Run { row, elements: done..end, is_last: end == length });
                count += end - done;
                (row, done) = if end == length { (row + 1, 0) } else { (row, end) };
            }
            scratch.reset();
            let inputs = self.inputs(arguments, &runs, &scratch);
            let values = match count {
                0 => inputs[0],
                _ => Rows { inputs, count, scratch: &scratch, arena }.evaluate(&self.body)?,
            };
            let mut next = 0;
            for run in &runs {
                let own = next..next + run.elements.len();
                next = own.end;
                match self.kind {
                    LambdaKind::Transform => builder.extend(&values, own),
                    LambdaKind::Filter => {
                        let (list, pairs) = (list(run.row), own.zip(run.elements.clone()));
                        let kept = pairs.filter(|(at, _)| is_true(&values, *at));
                        kept.for_each(|(_, position)| builder.push(list.get(position)));
                    }
                    LambdaKind::Any | LambdaKind::Count | LambdaKind::Reduce { .. } => {
                        trues += match (values.values, values.nulls) {
                            (Values::Bool(all), None) if all.len() == count => {
                                all[own.clone()].iter().map(|truth| usize::from(*truth)).sum()
                            }
                            _ => own.clone().filter(|at| is_true(&values, *at)).count(),
                        };
                        any_null |= self.kind == LambdaKind::Any
                            && values.nulls.is_some()
                            && own.clone().any(|at| values.is_null(at));
                    }
                }
                if !run.is_last {
                    arena.make_room(builder.size())?;
                    continue;
                }
                results.nulls[run.row] = arguments[0].is_null(run.row) || any_null && trues == 0;
                match &mut results.values {
                    ValuesMut::Bytes(lists) => lists[run.row] = builder.finish(arena)?,
                    ValuesMut::Bool(truths) => truths[run.row] = trues > 0,
                    ValuesMut::Int(counts) => counts[run.row] = trues as i64,
                    _ => return Err(Error::internal("a lambda's result has another type")),
                }
                (trues, any_null) = (0, false);
            }
        }
        Ok(())
    }

    /// Each step takes the next element of every list that has one.
    fn reduce<'a>(
        &self,
        arguments: &[Column<'_, 'a>],
        first: usize,
        results: &mut Results<'_, 'a>,
        arena: &'a Arena,
    ) -> Result<()> {
        let (list, mut scratch) = (self.list(arguments), Arena::new());
        let mut open: Vec<_> =
            (0..results.rows()).filter(|row| !arguments[0].is_null(*row)).collect();
        if open.iter().any(|row| list(*row).len() < first) {
            return Err(Error::data("list_reduce of an empty list needs an initial value"));
        }
        let mut so_far = vec![Datum::Null; results.rows()];
        open.iter().for_each(|&row| so_far[row] = arguments[self.lists].get(row));
        for at in first.. {
            arena.check_cancelled()?;
            open.retain(|row| at < list(*row).len());
            if open.is_empty() {
                break;
            }
            scratch.reset();
            let run = |&row: &usize| Run { row, elements: at..at + 1, is_last: false };
            let inputs = self.inputs(arguments, &Vec::from_iter(open.iter().map(run)), &scratch);
            let before = Vec::from_iter(open.iter().map(|row| so_far[*row]));
            inputs[self.lists] = Column::of(&before, self.result, &scratch);
            let rows = Rows { inputs, count: open.len(), scratch: &scratch, arena };
            let after = rows.evaluate(&self.body)?;
            open.iter().enumerate().for_each(|(at, row)| so_far[*row] = after.get(at));
        }
        for (row, value) in so_far.into_iter().enumerate() {
            results.set(row, arena.keep(value)?);
        }
        Ok(())
    }
}

/// Renumbers the body's columns, and moves out what is the same for all elements and cannot fail.
/// The position gets the greatest id.
fn capture(expr: &mut Expr, own: &[ColumnId], position: ColumnId, arguments: &mut Vec<Expr>) {
    let mut varies = false;
    expr.visit_columns(&mut |column| varies |= column.id == position || own.contains(&column.id));
    let id = match &expr.kind {
        ExprKind::Literal(_) => return,
        ExprKind::Column(id) if varies => {
            own.iter().position(|it| it == id).unwrap_or(u32::MAX as _)
        }
        kind if !matches!(kind, ExprKind::Subquery(_))
            && (varies || can_fail(expr) || is_volatile(expr)) =>
        {
            return expr.for_each_operand_mut(|operand| capture(operand, own, position, arguments));
        }
        _ => (own.len()..arguments.len()).find(|at| arguments[*at] == *expr).unwrap_or_else(|| {
            arguments.push(expr.clone());
            arguments.len() - 1
        }),
    };
    expr.kind = ExprKind::Column(ColumnId(id as u32));
}

/// The elements of these runs as one column.
fn elements<'c, 'a>(
    lists: &Column<'c, 'a>,
    element: DataType,
    runs: &[Run],
    scratch: &'c Arena,
) -> Column<'c, 'a> {
    let (empty, count) = (List::new(&[], element), runs.iter().map(|run| run.elements.len()).sum());
    let mut nulls: Option<&mut [bool]> = None;
    macro_rules! all {
        ($zero:expr, |$list:ident, $at:ident| $value:expr) => {{
            let (all, mut next) = (scratch.alloc_slice_fill_copy(count, $zero), 0);
            for run in runs {
                let $list = empty.with_bytes(bytes_of(lists.get(run.row)));
                for (place, $at) in all[next..].iter_mut().zip(run.elements.clone()) {
                    *place = $value;
                }
                if $list.has_nulls() {
                    let nulls =
                        nulls.get_or_insert_with(|| scratch.alloc_slice_fill_copy(count, false));
                    let places = nulls[next..].iter_mut().zip(run.elements.clone());
                    places.for_each(|(place, at)| *place = $list.is_null(at));
                }
                next += run.elements.len();
            }
            &*all
        }};
    }
    let float = crate::datums::float_of;
    let values = match empty.packing {
        Packing::Bytes => Values::Bytes(all!(&[][..], |list, at| list.bytes_at(at))),
        Packing::Bool => {
            Values::Bool(all!(false, |list, at| matches!(list.get(at), Datum::Bool(true))))
        }
        Packing::F32 => Values::Float(all!(0.0, |list, at| float(list.slot(Packing::F32, at)))),
        Packing::F64 => Values::Float(all!(0.0, |list, at| float(list.slot(Packing::F64, at)))),
        Packing::I32 => Values::Int(all!(0, |list, at| int_of(list.slot(Packing::I32, at)) as i64)),
        Packing::I64 => Values::Int(all!(0, |list, at| int_of(list.slot(Packing::I64, at)) as i64)),
        Packing::I128 => Values::Wide(all!(0, |list, at| int_of(list.slot(Packing::I128, at)))),
        narrow => Values::Int(all!(0, |list, at| int_of(list.slot(narrow, at)) as i64)),
    };
    Column { values, nulls: nulls.map(|nulls| &*nulls) }
}

impl fmt::Debug for Lambda {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ScalarFunction for Lambda {
    fn id(&self) -> ScalarId {
        ScalarId::Lambda(self.identity)
    }

    fn name(&self) -> &str {
        Self::NAMES[match self.kind {
            LambdaKind::Transform => 0,
            LambdaKind::Filter => 1,
            LambdaKind::Count => 2,
            LambdaKind::Any => 3,
            LambdaKind::Reduce { .. } => 4,
        }]
    }

    fn argument_types(&self) -> &[DataType] {
        &self.types
    }

    fn return_type(&self) -> DataType {
        self.result
    }

    fn is_strict(&self) -> bool {
        false
    }

    fn can_return_null(&self) -> bool {
        matches!(self.kind, LambdaKind::Any | LambdaKind::Reduce { .. })
    }

    fn can_fail(&self) -> bool {
        can_fail(&self.body) || self.kind == LambdaKind::Reduce { skips_first: true }
    }

    fn is_volatile(&self) -> bool {
        is_volatile(&self.body)
    }

    fn call_columns<'a>(
        &self,
        arguments: &[Column<'_, 'a>],
        results: &mut Results<'_, 'a>,
        arena: &'a Arena,
    ) -> Result<()> {
        match self.kind {
            LambdaKind::Reduce { skips_first } => {
                self.reduce(arguments, skips_first.into(), results, arena)
            }
            _ => self.apply(arguments, results, arena),
        }
    }
}
