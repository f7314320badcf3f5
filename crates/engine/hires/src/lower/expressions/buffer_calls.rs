//! Takes calls of SQL functions out of loops, so that each gets a whole buffer of rows.
//!
//! Before an operator is lowered, the loop so far computes the arguments of the operator's calls,
//! and ends by writing them to a buffer beside the fields that are still needed. The functions fill
//! in further columns, and a new loop starts, in which each of those calls is a field:
//!
//! ```text
//! mask(x > 0 and upper(s || t) == "AB")
//!
//! loop 1     keeps the rows with x > 0, and writes s and t
//! buffer     a = s || t, b = upper(a)
//! loop 2     keeps the rows with b == "AB"
//! ```
//!
//! A call under CASE, AND, OR or COALESCE also gets a column that says which rows reach it, so no
//! other row can raise its error. Where that depends on another call, it waits for a further round.
//! Any call that is left over is made inside the loop, which gives the same results.

use std::borrow::Cow;

use fuselane_lores::{Element, Value};
use fuselane_runtime::Storage;
use fuselane_runtime::calls::BufferCall;
use fuselane_tuning::FastPath;
use fuselane_tuning::sizes::BUFFERED_CALL_ROWS;
use fuselane_types::{DataType, InlineForm, Result, ScalarId, TextForm};
use rustc_hash::FxHashSet;

use crate::lower::expressions::calls::Form;
use crate::lower::expressions::calls::site;
use crate::lower::stage::{Frame, Loop, Scalar};
use crate::{Expr, ExprKind, FieldId, HashJoin, JoinKind, NodeId, Op};

/// Each loop costs a compilation and a copy of the fields, so their number is bounded.
const MAX_ROUNDS: usize = 6;
const MAX_LOOPS: usize = 32;
/// With more columns, a buffer would leave the cache.
const MAX_CALLS_IN_ROUND: usize = 32;
const MAX_SETTLED_OPERANDS: usize = 2 * MAX_CALLS_IN_ROUND;
/// A call on a buffer saves about as much as copying so many fields costs.
const FIELDS_PER_CALL: usize = 12;

/// An operator of the plan, or a part of one.
pub type Step<'p> = (NodeId, Cow<'p, Op>);

fn has_call(expr: &Expr) -> bool {
    expr.any(&|part| matches!(part.kind(), ExprKind::Call(..)))
}

/// Splits an operator where a loop can end before a call: between the conditions of a mask or of an
/// inner join, and before a field that uses an earlier one.
pub fn steps(node: NodeId, op: &Op) -> Vec<Step<'_>> {
    let masks = |input: NodeId, condition: &Expr| -> Vec<Op> {
        let parts = if let ExprKind::And(parts) = condition.kind() {
            parts
        } else {
            std::slice::from_ref(condition)
        };
        parts.iter().map(|part| Op::Mask { input, predicate: part.clone() }).collect()
    };
    let parts = match op {
        Op::Mask { input, predicate } if has_call(predicate) => masks(*input, predicate),
        Op::HashJoin(join @ HashJoin { kind: JoinKind::Inner, condition, .. })
            if has_call(condition) =>
        {
            let bare = Op::HashJoin(HashJoin { condition: Expr::boolean(true), ..join.clone() });
            [bare].into_iter().chain(masks(node, condition)).collect()
        }
        Op::Eval { input, fields } if fields.iter().any(|(_, expr)| has_call(expr)) => {
            let (mut groups, mut own) = (vec![Vec::new()], FxHashSet::default());
            for (field, expr) in fields {
                if expr.any(&|part| part.as_field().is_some_and(|used| own.contains(&used))) {
                    groups.push(Vec::new());
                    own.clear();
                }
                own.insert(*field);
                groups.last_mut().into_iter().for_each(|group| group.push((*field, expr.clone())));
            }
            groups.into_iter().map(|fields| Op::Eval { input: *input, fields }).collect()
        }
        _ => return vec![(node, Cow::Borrowed(op))],
    };
    parts.into_iter().map(|part| (node, Cow::Owned(part))).collect()
}

/// The expressions that an operator evaluates for every valid record.
pub fn unconditional(op: &mut Op) -> Vec<&mut Expr> {
    match op {
        Op::Eval { fields, .. } => fields.iter_mut().map(|(_, expr)| expr).collect(),
        Op::Mask { predicate: expr, .. } | Op::Repeat { count: expr, .. } => vec![expr],
        Op::HashJoin(join) => join.keys.iter_mut().collect(),
        Op::HashTable(table) => table.keys.iter_mut().collect(),
        Op::Reduce(reduce) => {
            let always = Expr::boolean(true);
            let inputs =
                reduce.aggregates.iter_mut().flat_map(|(_, call)| match call.filter == always {
                    true => &mut call.arguments[..],
                    false => std::slice::from_mut(&mut call.filter),
                });
            reduce.keys.iter_mut().map(|(_, key)| key).chain(inputs.collect::<Vec<_>>()).collect()
        }
        Op::Sort { keys, .. } => keys.iter_mut().map(|key| &mut key.expr).collect(),
        Op::Output { columns, .. } => columns.iter_mut().map(|(_, _, expr)| expr).collect(),
        _ => Vec::new(),
    }
}

/// Whether some step counts on each record's place in its morsel, so that the loop must go on.
pub fn needs_places(steps: &[Step]) -> bool {
    steps.iter().any(|(_, op)| matches!(**op, Op::Position { .. } | Op::Array(_)))
}

fn is_volatile(expr: &Expr) -> bool {
    expr.any(&|part| matches!(part.kind(), ExprKind::Call(function, _) if function.is_volatile()))
}

/// The calls on one buffer.
#[derive(Default)]
struct Round {
    frame: Frame,
    calls: Vec<BufferCall>,
    /// For each call: its expression, its guard, and the field that stands for it.
    waiting: Vec<(Expr, Value, Expr)>,
}

impl Round {
    /// The columns of the call that a field stands for.
    fn columns_of(&self, field: &Expr) -> Option<std::ops::Range<usize>> {
        field.as_field()?;
        let call = &self.calls[self.waiting.iter().position(|(.., own)| own == field)?];
        Some(call.first_result..call.first_result + call.site.result.words())
    }
}

impl Loop<'_, '_> {
    /// The first of the pipeline's remaining steps, with fields in the place of the calls that have
    /// been made on buffers.
    pub fn call_ahead<'s>(&mut self, steps: &'s [Step]) -> Result<Cow<'s, Op>> {
        let mut op = Cow::Borrowed(&*steps[0].1);
        for _ in 0..MAX_ROUNDS {
            if !op.expressions().into_iter().any(has_call) {
                break;
            }
            let mut calls = 0;
            for expr in unconditional(op.to_mut()) {
                expr.visit(&mut |part| calls += usize::from(self.takes_buffers(part)));
            }
            if calls == 0 || !self.should_end_loop(&op, steps, calls) {
                break;
            }
            let mut round = Round::default();
            for expr in unconditional(op.to_mut()) {
                *expr = self.hoist(expr, self.mask, &mut round)?;
            }
            if round.calls.is_empty() {
                break;
            }
            let needed = self.needed_fields(&op, steps);
            self.end_round(round, &needed);
        }
        Ok(op)
    }

    /// Whether this is a call that gains from a buffer.
    fn takes_buffers(&self, expr: &Expr) -> bool {
        let ExprKind::Call(function, arguments) = expr.kind() else { return false };
        // No row may ever reach these.
        let only_fails = matches!(function.id(), ScalarId::Error | ScalarId::ConstraintViolation);
        match expr.inline_form() {
            Some(InlineForm::Text(TextForm::Like { ignores_case: true })) => {
                self.scanned_column(&arguments[0]).is_none()
            }
            Some(InlineForm::Text(_) | InlineForm::Instruction(_) | InlineForm::List(_)) => false,
            _ if function.id() == ScalarId::IntervalKey => false,
            // Each call asks the system for random bytes.
            _ if function.return_type() == DataType::Uuid && function.is_volatile() => true,
            _ => !only_fails && arguments.iter().any(|argument| argument.as_constant().is_none()),
        }
    }

    fn should_end_loop(&self, op: &Op, steps: &[Step], calls: usize) -> bool {
        let rows = op.input().and_then(|input| self.plan().estimated_rows(input));
        // Only a buffer bounds the strings that one record's many matches make.
        let pays = || {
            !self.open_loops.is_empty()
                || rows.is_none_or(|rows| rows >= BUFFERED_CALL_ROWS.float())
                    && self.needed_fields(op, steps).len()
                        <= FIELDS_PER_CALL * calls.min(MAX_CALLS_IN_ROUND)
        };
        self.stages.len() < MAX_LOOPS
            && !needs_places(steps)
            && pays()
            && FastPath::BufferedCalls.take()
    }

    /// The fields in scope that `op`, which stands for the first step, and the later steps use.
    pub fn needed_fields(&self, op: &Op, steps: &[Step]) -> Vec<FieldId> {
        let mut needed = Vec::new();
        for (at, (node, step)) in steps.iter().enumerate() {
            let step = if at == 0 { op } else { step };
            step.expressions()
                .iter()
                .for_each(|expr| expr.visit(&mut |part| needed.extend(part.as_field())));
            if at + 1 == steps.len() || matches!(step, Op::Collect { .. }) {
                needed.extend(&self.plan().vector_type(*node).fields);
                break;
            }
        }
        needed.retain(|field| self.fields.contains_key(field));
        needed.sort_unstable();
        needed.dedup();
        needed
    }

    /// A field that the plan does not have.
    pub fn new_field(&mut self, like: &Expr) -> (FieldId, Expr) {
        self.lowering.own_fields += 1;
        let field = FieldId(u32::MAX - self.lowering.own_fields);
        (field, Expr::new(ExprKind::Field(field), like.scalar_type()))
    }

    /// Evaluates an expression in this loop, and gives a field that passes its value on.
    fn settle(&mut self, expr: &Expr, guard: Value) -> Result<(Expr, Scalar)> {
        let mut scalar = self.expr(expr, guard)?;
        if expr.as_field().is_some() || expr.as_constant().is_some() {
            return Ok((expr.clone(), scalar));
        }
        // Outside the guard the value is anything, and the next loop may look at it there.
        let filler = expr.scalar_type().range().map_or(0, |(min, max)| 0.clamp(min, max));
        scalar.value = self.b.select_or(guard, scalar.value, filler);
        let (field, read) = self.new_field(expr);
        self.fields.insert(field, scalar);
        Ok((read, scalar))
    }

    /// Whether this loop can evaluate it.
    fn is_ready(&self, expr: &Expr, round: &Round) -> bool {
        !expr.any(&|part| round.columns_of(part).is_some() || self.takes_buffers(part))
    }

    /// Adds to `round` those calls of an expression whose arguments and guards are known by now.
    fn hoist(&mut self, expr: &Expr, guard: Value, round: &mut Round) -> Result<Expr> {
        if !has_call(expr) || round.calls.len() >= MAX_CALLS_IN_ROUND {
            return Ok(expr.clone());
        }
        let operands = expr.operands();
        if let (Some(InlineForm::Text(TextForm::Like { .. } | TextForm::Search { .. })), Some(_)) =
            (expr.inline_form(), operands.first().and_then(|text| self.scanned_column(text)))
        {
            // The next loop would no longer have the column's bytes side by side.
            return Ok(self.settle(expr, guard)?.0);
        }
        if matches!(
            expr.kind(),
            ExprKind::And(_) | ExprKind::Or(_) | ExprKind::Case(..) | ExprKind::Coalesce(_)
        ) {
            return self.hoist_in_turn(expr, guard, round);
        }
        let hoisted = operands.into_iter().map(|operand| self.hoist(operand, guard, round));
        let expr = expr.with_operands(hoisted.collect::<Result<Vec<_>>>()?);
        let is_known =
            |operand: &Expr| round.columns_of(operand).is_some() || self.is_ready(operand, round);
        if self.takes_buffers(&expr) && expr.operands().into_iter().all(is_known) {
            return self.add_call(expr, guard, round);
        }
        Ok(expr)
    }

    /// For an operator whose operands decide which rows reach the later ones.
    fn hoist_in_turn(&mut self, expr: &Expr, mut open: Value, round: &mut Round) -> Result<Expr> {
        let mut operands: Vec<Expr> = expr.operands().into_iter().cloned().collect();
        let is_case = matches!(expr.kind(), ExprKind::Case(..));
        let last =
            operands.iter().rposition(|operand| operand.any(&|part| self.takes_buffers(part)));
        for at in (0..last.map_or(0, |last| last + 1).min(MAX_SETTLED_OPERANDS))
            .step_by(if is_case { 2 } else { 1 })
        {
            operands[at] = self.hoist(&operands[at], open, round)?;
            if Some(at) == last
                || !self.is_ready(&operands[at], round)
                || round.calls.len() >= MAX_CALLS_IN_ROUND
            {
                break;
            }
            let scalar;
            (operands[at], scalar) = self.settle(&operands[at], open)?;
            let decides = match expr.kind() {
                ExprKind::Coalesce(_) => self.b.not(scalar.null),
                kind => self.is_exactly(scalar, !matches!(kind, ExprKind::And(_))),
            };
            if is_case {
                let here = self.b.and(open, decides);
                operands[at + 1] = self.hoist(&operands[at + 1], here, round)?;
            }
            open = self.b.and_not(open, decides);
        }
        Ok(expr.with_operands(operands))
    }

    fn add_call(&mut self, call: Expr, guard: Value, round: &mut Round) -> Result<Expr> {
        let ExprKind::Call(function, given) = call.kind() else { return Ok(call) };
        let same = round.waiting.iter().find(|(known, own, _)| (known, *own) == (&call, guard));
        if let Some((.., field)) = same.filter(|_| !is_volatile(&call)) {
            return Ok(field.clone());
        }
        let mut arguments = Vec::new();
        for argument in given.iter().filter(|argument| argument.as_constant().is_none()) {
            if let Some(columns) = round.columns_of(argument) {
                arguments.extend(columns);
                continue;
            }
            let scalar = self.expr(argument, guard)?;
            let words = self.argument(scalar, Form(argument.scalar_type()));
            arguments
                .extend(words.into_iter().map(|word| round.frame.share(word, Storage::Bytes8)));
        }
        let guard_column =
            (guard != self.mask).then(|| round.frame.share(self.words(guard)[0], Storage::Bytes8));
        let (site, first_result) =
            (site(function, given, call.scalar_type()), round.frame.layout.len());
        (0..site.result.words()).for_each(|_| _ = round.frame.push(None, Storage::Bytes8));
        round.calls.push(BufferCall { site, arguments, guard: guard_column, first_result });
        let (_, field) = self.new_field(&call);
        round.waiting.push((call, guard, field.clone()));
        Ok(field)
    }

    /// Ends the loop, and starts the one that reads the calls' results.
    fn end_round(&mut self, Round { mut frame, calls, waiting }: Round, needed: &[FieldId]) {
        let carried: Vec<_> = needed
            .iter()
            .map(|field| (*field, self.write(&mut frame, self.fields[field], true)))
            .collect();
        self.emit(frame);
        for (field, columns) in carried {
            let scalar = Scalar { text: columns.text, ..self.read(columns, Self::input) };
            self.fields.insert(field, scalar);
        }
        for (call, (.., field)) in calls.iter().zip(waiting) {
            let columns = call.first_result..call.first_result + call.site.result.words();
            let words: Vec<_> = columns.map(|column| self.input(column, Element::I64)).collect();
            let result = self.result(&words, Form(field.scalar_type()));
            self.fields.extend(field.as_field().map(|field| (field, result)));
        }
        if let Some(ended) = self.stages.last_mut() {
            ended.calls = calls;
        }
    }
}
