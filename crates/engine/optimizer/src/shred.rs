//! Takes structs apart, so that a query reads and moves only the fields that it names.
//! `fuselane_types::nested::piece_types` says what the *pieces* of a value are.
//!
//! # Rules
//! - A scan of a table that has its pieces as columns reads those. So a field is an ordinary column,
//!   with statistics, dictionary codes and filters of its own, and pruning drops the others.
//! - A field of a struct is some of its pieces. An element, a slice or a filter of a list is the
//!   same of each of its pieces.
//! - A lambda runs over just the pieces that its body needs.
//! - A list's length is that of any piece, and one that is read anyway is preferred.
//! - A value that is needed whole is assembled where it is used, after filters, joins and limits.
//!
//! # Example
//! ```text
//! items[1].sku  over  Scan (items)   =>   "items.sku"[1]  over  Scan ("items.sku")
//! ```

use std::sync::Arc;

use fuselane_functions::{
    Argument, Lambda, LambdaKind, assemble, is_packed_alike, scalar_function,
};
use fuselane_plan::*;
use fuselane_types::nested::{Packing, field_pieces, piece_count, piece_types};
use fuselane_types::{DataType, Result, ScalarId, Value};
use rustc_hash::FxHashMap;

use crate::context::Context;
use crate::exprs::{ColumnSet, ExprExt, cast, is_null};
use crate::plans::{PlanExt, bottom_up, deeper};
use crate::prune::{Also, prune};

/// A value with more pieces is assembled once, where it is defined, and not at each use.
const MOST_PIECES_AT_A_USE: usize = 64;

#[derive(Clone)]
struct Known {
    pieces: Arc<[Column]>,
    /// Whether the column itself costs no more than assembling it would.
    is_whole: bool,
}

struct Shredder<'a, 'b> {
    context: &'a mut Context<'b>,
    known: FxHashMap<ColumnId, Known>,
    /// When false, only scans are changed, and they give whole values at once.
    rewrites: bool,
    /// For a piece whose length stands for its list's, all the pieces of that list.
    measured: FxHashMap<ColumnId, Arc<[Column]>>,
}

pub fn shred(context: &mut Context, query: &mut Query, rewrites: bool) -> Result<()> {
    let (known, measured) = Default::default();
    let (mut shredder, mut outcome) = (Shredder { context, known, rewrites, measured }, Ok(()));
    bottom_up(&mut query.plan, &mut |plan| {
        outcome = std::mem::replace(&mut outcome, Ok(())).and_then(|()| shredder.operator(plan));
    });
    outcome?;
    let mut assembled = Vec::new();
    for (_, column) in &mut query.outputs {
        let mut value = Expr::column(*column);
        shredder.rewrite(&mut value)?;
        if value.as_column().is_none() {
            *column = assembled.push_mut(shredder.context.define(value)).0;
        }
    }
    query.plan = query.plan.take().map(assembled);
    if !shredder.measured.is_empty() {
        prune(query, Also::Nothing);
        measure_used_pieces(&mut query.plan, &shredder.measured);
    }
    Ok(())
}

fn measure_used_pieces(plan: &mut Plan, measured: &FxHashMap<ColumnId, Arc<[Column]>>) {
    let defined = plan.operators().into_iter().flat_map(Plan::defined_columns);
    let defined: ColumnSet = defined.map(|column| column.id).collect();
    let measure = &mut |part: &mut Expr| {
        if let Some((ScalarId::ListLength, [list])) = as_call(part)
            && let Some((own, all)) = list.as_column().and_then(|id| measured.get_key_value(&id))
            && let Some(used) = all.iter().find(|it| it.id != *own && defined.contains(&it.id))
            && let Ok(length) = call(ScalarId::ListLength, vec![Expr::column(*used)])
        {
            *part = length;
        }
    };
    bottom_up(plan, &mut |plan| {
        plan.expressions_mut().into_iter().for_each(|it| it.visit_mut(measure))
    });
}

pub fn as_call(expr: &Expr) -> Option<(ScalarId, &[Expr])> {
    let ExprKind::Call(function, operands) = &expr.kind else { return None };
    Some((function.id(), operands))
}

fn as_lambda(expr: &Expr) -> Option<(&Lambda, &[Expr])> {
    let ExprKind::Call(function, operands) = &expr.kind else { return None };
    Some((Lambda::of(&**function)?, operands))
}

fn call(id: ScalarId, operands: Vec<Expr>) -> Result<Expr> {
    let argument =
        |it: &Expr| Argument { data_type: it.data_type, constant: it.as_literal().cloned() };
    let function = scalar_function(id, &Vec::from_iter(operands.iter().map(argument)))?;
    let operands =
        operands.into_iter().zip(function.argument_types()).map(|(it, to)| cast(it, *to));
    let (operands, data_type) = (operands.collect(), function.return_type());
    Ok(Expr::new(ExprKind::Call(function, operands), data_type))
}

fn assembled(data_type: DataType, pieces: Vec<Expr>) -> Result<Expr> {
    Ok(Expr::new(ExprKind::Call(assemble(data_type)?, pieces), data_type))
}

fn columns(pieces: &[Column]) -> Vec<Expr> {
    pieces.iter().copied().map(Expr::column).collect()
}

fn has_pieces(data_type: DataType) -> bool {
    piece_count(data_type) > 1
}

/// The piece of a list that is likely the cheapest to read. Those that mark structs are not in files.
fn narrowest_piece(list: DataType) -> Result<usize> {
    let width = |(_, piece): &(usize, DataType)| match piece.element().map(Packing::of) {
        None | Some(Packing::Bool | Packing::Bytes) => usize::MAX,
        Some(fixed) => fixed.width(),
    };
    let pieces = piece_types(list)?.into_iter().enumerate().skip(1);
    Ok(pieces.min_by_key(width).map_or(0, |(position, _)| position))
}

impl Shredder<'_, '_> {
    fn operator(&mut self, plan: &mut Plan) -> Result<()> {
        match &mut *plan.operator {
            Operator::Scan { table, columns, .. } => {
                let Some(shredded) = table.shredded() else { return Ok(()) };
                let (mut scanned, mut wholes) = (Vec::new(), Vec::new());
                for &(position, column) in &*columns {
                    let (whole, pieces) = shredded.columns[position].clone();
                    scanned.extend(whole.map(|whole| (whole, column)));
                    if !pieces.is_empty() {
                        let known = self.new_pieces(column, whole.is_some())?;
                        scanned.extend(pieces.zip(known.iter().copied()));
                        let value = || assembled(column.data_type, self::columns(&known));
                        wholes.extend(
                            whole.is_none().then(value).transpose()?.map(|it| (column, it)),
                        );
                    }
                }
                (*table, *columns) = (shredded.table, scanned);
                *plan = plan.take().map(wholes);
            }
            Operator::Map { columns, .. } => {
                for (column, expr) in std::mem::take(columns) {
                    self.define(column, expr, columns)?;
                }
            }
            _ => plan.expressions_mut().into_iter().try_for_each(|expr| self.rewrite(expr))?,
        }
        Ok(())
    }

    fn new_pieces(&mut self, column: Column, is_whole: bool) -> Result<Arc<[Column]>> {
        let types = piece_types(column.data_type)?;
        self.context.allowance.spend(types.len() * size_of::<(Column, Expr)>())?;
        let pieces: Arc<[_]> = types.into_iter().map(|own| self.context.column(own)).collect();
        let is_whole = is_whole || pieces.len() > MOST_PIECES_AT_A_USE;
        if self.rewrites {
            self.known.insert(column.id, Known { pieces: pieces.clone(), is_whole });
        }
        Ok(pieces)
    }

    /// Adds a map's column, and before it one for each of its pieces if they are known.
    fn define(
        &mut self,
        column: Column,
        mut expr: Expr,
        all: &mut Vec<(Column, Expr)>,
    ) -> Result<()> {
        if let Some(known) = expr.as_column().and_then(|id| self.known.get(&id)) {
            self.known.insert(column.id, known.clone());
        } else if let Some(values) = self.all_pieces(&expr)? {
            let pieces = self.new_pieces(column, false)?;
            all.extend(pieces.iter().copied().zip(values));
            all.push((column, assembled(column.data_type, columns(&pieces))?));
            return Ok(());
        }
        self.rewrite(&mut expr)?;
        all.push((column, expr));
        Ok(())
    }

    fn all_pieces(&mut self, expr: &Expr) -> Result<Option<Vec<Expr>>> {
        if !has_pieces(expr.data_type) || expr.is_volatile() || !self.comes_apart(expr) {
            return Ok(None);
        }
        let count = piece_count(expr.data_type);
        self.context.allowance.spend(count * expr.size() * size_of::<Expr>())?;
        (0..count).map(|piece| self.piece(expr, piece)).collect::<Result<_>>().map(Some)
    }

    /// Whether `piece` can be asked for the pieces of a value that has several.
    fn comes_apart(&self, expr: &Expr) -> bool {
        let comes_apart =
            |whole: &Expr| has_pieces(whole.data_type) && deeper(|| self.comes_apart(whole));
        match (&expr.kind, as_call(expr), as_lambda(expr)) {
            (ExprKind::Column(id), ..) => self.known.contains_key(id),
            (ExprKind::Cast(inner), ..) => {
                is_packed_alike(inner.data_type, expr.data_type) && comes_apart(inner)
            }
            (_, Some((ScalarId::Field | ScalarId::ListElement | ScalarId::ListSlice, all)), _) => {
                comes_apart(&all[0])
            }
            (.., Some((lambda, [list, ..]))) => {
                lambda.kind == LambdaKind::Filter && comes_apart(list)
            }
            _ => false,
        }
    }

    fn piece(&mut self, expr: &Expr, piece: usize) -> Result<Expr> {
        deeper(|| match (&expr.kind, as_call(expr), as_lambda(expr)) {
            (ExprKind::Column(id), ..) => Ok(Expr::column(self.known[id].pieces[piece])),
            (ExprKind::Cast(inner), ..) => {
                Ok(cast(self.piece(inner, piece)?, piece_types(expr.data_type)?[piece]))
            }
            (.., Some((lambda, operands))) => {
                self.lambda(lambda.kind, lambda, operands, Some(piece))
            }
            (_, Some((ScalarId::Field, [whole, position])), _)
                if let (Some(of), Some(Value::Int(position))) =
                    (whole.data_type.struct_type(), position.as_literal())
                    && let Some(own) = field_pieces(of).nth(*position as usize) =>
            {
                self.piece(whole, own.start + piece)
            }
            (_, Some((id, [list, rest @ ..])), _) => {
                let mut operands = [&[self.piece(list, piece)?], rest].concat();
                operands[1..].iter_mut().try_for_each(|operand| self.rewrite(operand))?;
                call(id, operands)
            }
            _ => Err(fuselane_types::Error::internal("this value has no pieces")),
        })
    }

    /// The call over the pieces of its list that the body needs. A filter keeps the elements of `kept`.
    fn lambda(
        &mut self,
        kind: LambdaKind,
        lambda: &Lambda,
        operands: &[Expr],
        kept: Option<usize>,
    ) -> Result<Expr> {
        let list = &operands[0];
        let (mut bound, position, mut body) =
            lambda.opened(operands, || self.context.column(DataType::Null).id);
        let element = Column {
            id: bound.remove(0).0,
            data_type: list.data_type.element().unwrap_or(DataType::Null),
        };
        bound.iter_mut().try_for_each(|(_, other)| self.rewrite(other))?;
        let pieces = self.new_pieces(element, false)?;
        self.known.entry(element.id).and_modify(|known| known.is_whole = false);
        self.rewrite(&mut body)?;
        let ids = body.column_ids();
        let is_used =
            |piece: &usize| Some(*piece) != kept && ids.binary_search(&pieces[*piece].id).is_ok();
        let mut needed = Vec::from_iter(kept.into_iter().chain((0..pieces.len()).filter(is_used)));
        if needed.is_empty() {
            needed.push(narrowest_piece(list.data_type)?);
        }
        let lists =
            needed.into_iter().map(|piece| Ok((pieces[piece].id, self.piece(list, piece)?)));
        bound.splice(0..0, lists.collect::<Result<Vec<_>>>()?);
        Lambda::call(kind, bound, position, body)
    }

    fn length(&mut self, list: &Expr) -> Result<Option<Expr>> {
        if let Some((lambda, operands)) =
            as_lambda(list).filter(|it| it.0.kind == LambdaKind::Filter)
        {
            if has_pieces(operands[0].data_type) && self.comes_apart(list) && !list.is_volatile() {
                return self.lambda(LambdaKind::Count, lambda, operands, None).map(Some);
            }
            let fresh = || self.context.column(DataType::Null).id;
            let (bound, position, body) = lambda.opened(operands, fresh);
            let mut count = Lambda::call(LambdaKind::Count, bound, position, body)?;
            return self.rewrite(&mut count).map(|()| Some(count));
        }
        if !has_pieces(list.data_type) || !self.comes_apart(list) {
            return Ok(None);
        }
        let piece = self.piece(list, narrowest_piece(list.data_type)?)?;
        if let (Some(own), Some(whole)) = (piece.as_column(), list.as_column()) {
            self.measured.insert(own, self.known[&whole].pieces.clone());
        }
        call(ScalarId::ListLength, vec![piece]).map(Some)
    }

    fn simpler(&mut self, expr: &Expr) -> Result<Option<Expr>> {
        let comes_apart = |whole: &Expr| has_pieces(whole.data_type) && self.comes_apart(whole);
        Ok(Some(match (&expr.kind, as_call(expr), as_lambda(expr)) {
            _ if !self.rewrites => return Ok(None),
            (ExprKind::Column(id), ..) if self.known.get(id).is_none_or(|it| it.is_whole) => {
                return Ok(None);
            }
            _ if comes_apart(expr) && !expr.is_volatile() => {
                let pieces = self.all_pieces(expr)?.unwrap_or_default();
                assembled(expr.data_type, pieces)?
            }
            (ExprKind::IsNull(whole), ..) if comes_apart(whole) => is_null(self.piece(whole, 0)?),
            (_, Some((ScalarId::ListLength, [list])), _) => return self.length(list),
            (_, Some((ScalarId::Field, [whole, position])), _) => {
                match (as_call(whole), position.as_literal()) {
                    (Some((ScalarId::PackStruct, fields)), Some(Value::Int(position))) => {
                        let mut field = fields[*position as usize].clone();
                        self.rewrite(&mut field).map(|()| field)?
                    }
                    _ if comes_apart(whole) && !has_pieces(expr.data_type) => {
                        self.piece(expr, 0)?
                    }
                    _ => return Ok(None),
                }
            }
            (.., Some((lambda, operands @ [list, ..])))
                if lambda.kind != LambdaKind::Filter
                    && comes_apart(list)
                    && !list.is_volatile() =>
            {
                self.lambda(lambda.kind, lambda, operands, None)?
            }
            _ => return Ok(None),
        }))
    }

    fn rewrite(&mut self, expr: &mut Expr) -> Result<()> {
        deeper(|| match self.simpler(expr)? {
            Some(simpler) => {
                *expr = simpler;
                Ok(())
            }
            None => {
                let mut outcome = Ok(());
                expr.for_each_operand_mut(|operand| {
                    outcome = std::mem::replace(&mut outcome, Ok(()))
                        .and_then(|()| self.rewrite(operand));
                });
                outcome
            }
        })
    }
}
