//! Parses a JSON value once for all the fields that are taken from it.
//!
//! # Rules
//! - Steps that follow each other become one path.
//! - Where an operator and the filters and maps below it take several paths from one value, the
//!   lowest of them first finds all those parts. That cannot fail: text that is not JSON stands in
//!   for each part, so the error still comes from the rows that reach a field.
//!
//! # Example
//! ```text
//! j -> 'a' ->> 'b', j ->> 'c'  =>  p[1] ->> '$', p[2] ->> '$' over Map (p = json_parts(j, ['$.a.b', '$.c']))
//! ```

use fuselane_functions::{Argument, plain_json_path, resolve_scalar};
use fuselane_plan::*;
use fuselane_types::{DataType, Result, ScalarId, Value};

use crate::context::Context;
use crate::exprs::{ExprExt, bigint};
use crate::plans::{PlanExt, deeper};

/// Each path costs a comparison for each key, so a value with more is parsed again for the others.
const MAX_PATHS: usize = 128;

fn call(name: &str, operands: Vec<Expr>) -> Result<Expr> {
    let describe =
        |own: &Expr| Argument { data_type: own.data_type, constant: own.as_literal().cloned() };
    let function = resolve_scalar(name, &operands.iter().map(describe).collect::<Vec<_>>())?;
    let data_type = function.return_type();
    Ok(Expr::new(ExprKind::Call(function, operands), data_type))
}

fn text(text: &str) -> Expr {
    Expr::literal(Value::text(text), DataType::Text)
}

/// A call of `->` or `->>` with a constant path.
struct Field<'e> {
    name: &'e str,
    source: &'e Expr,
    /// What follows `$`.
    steps: String,
}

impl<'e> Field<'e> {
    fn of(expr: &'e Expr) -> Option<Self> {
        let ExprKind::Call(function, operands) = &expr.kind else { return None };
        let ([source, path], ScalarId::JsonExtract | ScalarId::JsonText) =
            (&operands[..], function.id())
        else {
            return None;
        };
        let steps = plain_json_path(path.as_literal().filter(|_| !expr.data_type.is_nested())?)?;
        Some(match &source.kind {
            // A field of text checks the text as this cast would.
            ExprKind::Cast(own) if own.data_type == DataType::Text => {
                Self { name: function.name(), source: own, steps }
            }
            _ => Self { name: function.name(), source, steps },
        })
    }

    fn at(&self, source: Expr, steps: &str) -> Option<Expr> {
        call(self.name, vec![source, text(&format!("${steps}"))]).ok()
    }
}

fn join_steps(expr: &mut Expr) {
    let joined = Field::of(expr).and_then(|outer| {
        let inner = Field::of(outer.source).filter(|_| outer.source.data_type == DataType::Json);
        let joined = inner.map(|inner| (inner.source, inner.steps + &outer.steps));
        let joined = joined
            .filter(|(_, steps)| plain_json_path(&Value::text(&format!("${steps}"))).is_some());
        let (source, steps) = joined.unwrap_or((outer.source, outer.steps.clone()));
        outer.at(source.clone(), &steps)
    });
    if let Some(joined) = joined {
        *expr = joined;
    }
}

/// The paths that are taken from one value.
struct Parse {
    source: Expr,
    steps: Vec<String>,
    /// How far below the top of the chain its lowest use is.
    level: usize,
}

fn next_in_chain(plan: &mut Plan) -> Option<&mut Plan> {
    let input = <[_; 1]>::try_from(plan.inputs_mut()).ok().map(|[input]| input);
    input.filter(|input| matches!(*input.operator, Operator::Filter { .. } | Operator::Map { .. }))
}

pub fn parse_once(context: &mut Context, plan: &mut Plan) -> Result<()> {
    let mut parses: Vec<Parse> = Vec::new();
    let (mut member, mut level) = (Some(&mut *plan).filter(|top| top.inputs().len() == 1), 0);
    while let Some(operator) = member {
        for expr in operator.expressions_mut() {
            expr.visit_mut(&mut join_steps);
            expr.visit(&mut |part| note(&mut parses, part, level));
        }
        (member, level) = (next_in_chain(operator), level + 1);
    }
    parses.retain(|parse| parse.steps.len() > 1);
    let mut columns = Vec::new();
    for Parse { source, steps, .. } in &parses {
        let mut paths = vec![b'['];
        for own in steps {
            paths.extend((paths.len() > 1).then_some(b','));
            fuselane_types::json::write_string(&mut paths, format!("${own}").as_bytes());
        }
        let parts = call(
            "json_parts",
            vec![source.clone(), text(&(String::from_utf8_lossy(&paths) + "]"))],
        )?;
        columns.push(context.define(parts));
    }
    rewrite(context, plan, (&parses, &columns), (0, level))
}

fn note(parses: &mut Vec<Parse>, expr: &Expr, level: usize) {
    let is_shareable = |field: &Field| {
        field.source.as_column().is_some()
            || !(field.source.is_volatile() || fuselane_functions::can_fail(field.source))
    };
    let Some(Field { source, steps, .. }) = Field::of(expr).filter(is_shareable) else { return };
    let at = parses.iter().position(|parse| parse.source == *source).unwrap_or(parses.len());
    parses.extend((at == parses.len()).then(|| Parse {
        source: source.clone(),
        steps: Vec::new(),
        level,
    }));
    let parse = &mut parses[at];
    parse.level = level;
    parse
        .steps
        .extend((parse.steps.len() < MAX_PATHS && !parse.steps.contains(&steps)).then_some(steps));
}

/// Rewrites the operator at `level` of a chain with `length` of them, and all that lies below it.
fn rewrite(
    context: &mut Context,
    plan: &mut Plan,
    (parses, columns): (&[Parse], &[(Column, Expr)]),
    (level, length): (usize, usize),
) -> Result<()> {
    for input in plan.inputs_mut() {
        deeper(|| match level + 1 < length {
            true => rewrite(context, input, (parses, columns), (level + 1, length)),
            false => parse_once(context, input),
        })?;
    }
    let from_parts = |field: Field| {
        let at = parses.iter().position(|parse| parse.source == *field.source)?;
        let position = parses[at].steps.iter().position(|steps| *steps == field.steps)?;
        let part =
            call("list_extract", vec![Expr::column(columns[at].0), bigint(position as i128 + 1)]);
        field.at(part.ok()?, "")
    };
    for expr in plan.expressions_mut().into_iter().filter(|_| !parses.is_empty()) {
        expr.visit_mut(&mut |part| {
            if let Some(found) = Field::of(part).and_then(from_parts) {
                *part = found;
            }
        });
    }
    for (_, parts) in parses.iter().zip(columns).filter(|(parse, _)| parse.level == level) {
        if let Operator::Map { columns, .. } = &mut *plan.operator {
            let first_use =
                columns.iter().position(|(_, own)| own.column_ids().contains(&parts.0.id));
            columns.insert(first_use.unwrap_or(0), parts.clone());
        } else if let [input] = &mut plan.inputs_mut()[..] {
            let rows = input.rows;
            **input = Plan { rows, ..input.take().map(vec![parts.clone()]) };
        }
    }
    Ok(())
}
