//! Functions that apply an expression to the elements of lists.
//!
//! A call takes a buffer of rows. The elements of all their lists become columns, a thousand at a
//! time, and the body is evaluated over those, so short lists cost no more for each element than
//! long ones.

use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use fuselane_plan::{ColumnId, Expr, ExprKind};
use fuselane_types::column::{Column, Results, Values, ValuesMut, of_row};
use fuselane_types::nested::{Flat, List, ListBuilder, Packing, Run};
use fuselane_types::{Arena, DataType, Datum, Error, Result, ScalarFunction, ScalarId};

use super::columns::{Rows, is_true, taken};
use crate::evaluate::{can_fail, is_volatile};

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
        flat: &Flat,
        scratch: &'c Arena,
    ) -> &'c mut [Column<'c, 'a>] {
        scratch.alloc_slice_fill_with(arguments.len() + 1, |id| match arguments.get(id) {
            _ if !self.is_used[id] => Column { values: Values::Bool(&[]), nulls: None },
            Some(lists) if id < self.lists => {
                let element = self.types[id].element().unwrap_or(DataType::Null);
                flat.column(list_bytes(*lists), element, scratch)
            }
            Some(captured) => taken(*captured, flat.rows(), scratch),
            None => {
                let positions = flat.positions().iter().map(|at| i64::from(*at) + 1);
                Column {
                    values: Values::Int(scratch.alloc_slice_fill_iter(positions)),
                    nulls: None,
                }
            }
        })
    }

    fn list<'a>(&self, arguments: &[Column<'_, 'a>]) -> impl Fn(usize) -> List<'a> {
        let empty = List::new(&[], self.types[0].element().unwrap_or(DataType::Null));
        let bytes = list_bytes(arguments[0]);
        move |row| empty.with_bytes(bytes(row))
    }

    fn apply<'a>(
        &self,
        arguments: &[Column<'_, 'a>],
        results: &mut Results<'_, 'a>,
        arena: &'a Arena,
    ) -> Result<()> {
        let (list, mut scratch, mut flat) = (self.list(arguments), Arena::new(), Flat::default());
        let element = self.result.element().unwrap_or(self.result);
        let mut builder = ListBuilder::new(element);
        let counts = matches!(self.kind, LambdaKind::Any | LambdaKind::Count);
        let (mut trues, mut unknown) = (vec![0; results.rows()], vec![false; results.rows()]);
        while flat.advance(results.rows(), |row| list(row).len()) {
            arena.check_cancelled()?;
            scratch.reset();
            let (inputs, count) = (self.inputs(arguments, &flat, &scratch), flat.count());
            let values = match count {
                0 => inputs[0],
                _ => Rows { inputs, count, scratch: &scratch, arena }.evaluate(&self.body)?,
            };
            if counts {
                let rows = flat.rows().iter().map(|row| *row as usize);
                match (values.values, values.nulls) {
                    (Values::Bool(all), None) if all.len() == count => {
                        rows.zip(all).for_each(|(row, truth)| trues[row] += i64::from(*truth));
                    }
                    _ => rows.enumerate().for_each(|(at, row)| {
                        trues[row] += i64::from(is_true(&values, at));
                        unknown[row] |= self.kind == LambdaKind::Any && values.is_null(at);
                    }),
                }
                continue;
            }
            let ValuesMut::Bytes(lists) = &mut results.values else {
                return Err(Error::internal("a lambda's result has another type"));
            };
            let transforms = self.kind == LambdaKind::Transform;
            if transforms && flat.pack((&values, Packing::of(element)), lists, arena)? {
                continue;
            }
            let mut next = 0;
            for run in &flat.runs {
                let own = next..next + run.elements.len();
                next = own.end;
                if transforms {
                    own.for_each(|at| builder.push(values.get(at)));
                } else {
                    let (list, pairs) = (list(run.row), own.zip(run.elements.clone()));
                    let kept = pairs.filter(|(at, _)| is_true(&values, *at));
                    kept.for_each(|(_, position)| builder.push(list.get(position)));
                }
                match run.is_last {
                    true => lists[run.row] = builder.finish(arena)?,
                    false => arena.make_room(builder.size())?,
                }
            }
        }
        for (row, null) in results.nulls.iter_mut().enumerate() {
            *null = arguments[0].is_null(row) | unknown[row] & (trues[row] == 0);
        }
        match &mut results.values {
            ValuesMut::Bool(all) => {
                all.iter_mut().zip(trues).for_each(|(any, trues)| *any = trues > 0)
            }
            ValuesMut::Int(all) => all.copy_from_slice(&trues),
            _ => {}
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
        let (list, mut scratch, mut flat) = (self.list(arguments), Arena::new(), Flat::default());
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
            flat.clear();
            open.iter()
                .for_each(|&row| flat.push(Run { row, elements: at..at + 1, is_last: false }));
            let inputs = self.inputs(arguments, &flat, &scratch);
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

/// The bytes of each row's list, of which a NULL has none.
fn list_bytes<'a>(lists: Column<'_, 'a>) -> impl Fn(usize) -> &'a [u8] {
    let all = if let Values::Bytes(all) = lists.values { all } else { &[&[] as &[u8]] };
    #[inline(always)]
    move |row| if lists.is_null(row) { &[] } else { of_row(all, row) }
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
