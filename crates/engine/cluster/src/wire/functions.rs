//! Functions, which a worker finds again by their names and types, or builds from their parts.

use std::any::Any;
use std::sync::Arc;

use fuselane_filters::BloomFilter;
use fuselane_functions::{
    Argument, Lambda, LambdaKind, aggregate_again, attempt_of, attempted, scalar_again,
};
use fuselane_plan::{AggregateKind, Expr, ExprKind, Operator, Plan, WindowFunction};
use fuselane_types::{AggregateFunction, DataType, Result, ScalarFunction};

use super::{In, Out, Wire, damaged, variants};
use crate::rows::{Half, MightJoin};

enum Callee {
    Named(String),
    Lambda { kind: LambdaKind, lists: usize, body: Expr },
    Attempt { body: Expr, is_strict: bool },
    MightJoin(Arc<[u8]>),
}

variants! {
    Callee { Named(name), Lambda { kind, lists, body }, Attempt { body, is_strict }, MightJoin(bits) }
    LambdaKind { Transform, Filter, Count, Any, Reduce { skips_first } }
}

fn named(
    name: &str,
    (types, result): (&[DataType], DataType),
    operands: &[Expr],
) -> Option<Arc<dyn ScalarFunction>> {
    let argument = |(&data_type, operand): (_, &Expr)| Argument {
        data_type,
        constant: operand.as_literal().cloned(),
    };
    scalar_again(name, &Vec::from_iter(types.iter().zip(operands).map(argument)), result)
}

pub fn put_call(function: &dyn ScalarFunction, operands: &[Expr], out: &mut Out) {
    let callee = if let Some(Lambda { kind, lists, body, .. }) = Lambda::of(function) {
        Callee::Lambda { kind: *kind, lists: *lists, body: body.clone() }
    } else if let Some(body) = attempted(function) {
        Callee::Attempt { body: body.clone(), is_strict: function.is_strict() }
    } else if let Some(test) = (function as &dyn Any).downcast_ref::<MightJoin>() {
        Callee::MightJoin(test.filter.to_bytes().into())
    } else {
        Callee::Named(function.name().into())
    };
    (callee, (function.argument_types().to_vec(), function.return_type())).put(out);
    super::put_all(operands, out);
}

pub fn take_call(from: &mut In) -> Result<ExprKind> {
    let (callee, (types, result)): (_, (Vec<DataType>, _)) = from.take()?;
    let operands: Vec<Expr> = from.take()?;
    let function = match callee {
        Callee::Named(name) => named(&name, (&types, result), &operands).ok_or_else(damaged)?,
        Callee::Lambda { kind, lists, body } => Arc::new(Lambda::new(kind, lists, body, types)?),
        Callee::Attempt { body, is_strict } => attempt_of(body, types, is_strict),
        Callee::MightJoin(bits) => {
            Arc::new(MightJoin::new(BloomFilter::from_bytes(&bits).map_err(|_| damaged())?, types))
        }
    };
    Ok(ExprKind::Call(function, operands))
}

impl Wire for Arc<dyn AggregateFunction> {
    fn put(&self, out: &mut Out) {
        let half = (&**self as &dyn Any).downcast_ref::<Half>();
        let whole = half.map_or(self, |half| &half.whole);
        (half.map(|half| half.is_first), whole.name().to_owned()).put(out);
        (whole.argument_types().to_vec(), whole.return_type()).put(out);
    }

    fn take(from: &mut In) -> Result<Self> {
        let (is_first, name): (Option<bool>, String) = from.take()?;
        let (types, result): (Vec<_>, _) = from.take()?;
        let whole = aggregate_again(&name, &types, result).ok_or_else(damaged)?;
        Ok(is_first.map_or(whole.clone(), |is_first| Half::of(whole, is_first)))
    }
}

/// The name of a function of this one operator that a worker would not find.
pub fn stranger(plan: &Plan) -> Option<String> {
    let calls: Vec<_> = match &*plan.operator {
        Operator::Aggregate { aggregates, .. } => aggregates.iter().map(|it| &it.1).collect(),
        Operator::Window(window) => Vec::from_iter(window.calls.iter().filter_map(|(_, call)| {
            if let WindowFunction::Aggregate(call) = &call.function { Some(call) } else { None }
        })),
        _ => Vec::new(),
    };
    let unknown = calls.into_iter().find_map(|call| {
        let AggregateKind::General(own) = &call.kind else { return None };
        let again = aggregate_again(own.name(), own.argument_types(), own.return_type());
        again.is_none().then(|| own.name().to_owned())
    });
    unknown.or_else(|| plan.expressions().into_iter().find_map(stranger_in))
}

fn stranger_in(expr: &Expr) -> Option<String> {
    let mut found = None;
    expr.visit(&mut |part| {
        let (ExprKind::Call(own, operands), None) = (&part.kind, &found) else { return };
        found = match Lambda::of(&**own).map(|lambda| &lambda.body).or(attempted(&**own)) {
            Some(body) => stranger_in(body),
            None => named(own.name(), (own.argument_types(), own.return_type()), operands)
                .is_none_or(|again| *again != **own)
                .then(|| own.name().to_owned()),
        };
    });
    found
}
