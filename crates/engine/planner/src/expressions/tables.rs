//! The results of an expression for each value of its column, as constants of the plan.

use std::sync::Arc;

use fuselane_hires::{Expr, FieldId, Kind, NodeId, Op, ScalarType};
use fuselane_types::order::leading_word;
use fuselane_types::{Result, Value};

use crate::builder::Builder;
use crate::expressions::dictionaries::Dictionary;

#[derive(Clone)]
pub enum Table {
    /// The entries that are true.
    Among(Arc<[Value]>),
    /// Vectors and their fields. Each gives the index into the next: texts are codes into a dictionary.
    Gathered(Vec<(NodeId, FieldId)>),
}

impl Table {
    pub fn new(builder: &mut Builder, mut results: Vec<Value>, kind: Kind) -> Result<Self> {
        if kind == Kind::Bool && !results.contains(&Value::Null) {
            let trues = (0..).zip(&results).filter(|(_, result)| **result == Value::Bool(true));
            return Ok(Self::Among(trues.map(|(code, _)| Value::Int(code)).collect()));
        }
        let texts = replace_by_codes(&mut results);
        if texts.is_empty() {
            return Ok(Self::Gathered(vec![vector_of(builder, results, kind)?]));
        }
        let codes = vector_of(builder, results, ScalarType::int(0, 0).kind)?;
        let entries = vector_of(builder, texts.clone(), kind)?;
        builder.dictionaries.insert(entries.0, Dictionary::Computed(texts.into()));
        Ok(Self::Gathered(vec![codes, entries]))
    }

    pub fn at(&self, builder: &Builder, index: Expr) -> Expr {
        match self {
            Self::Among(codes) => index.is_in(codes.to_vec()),
            Self::Gathered(steps) => steps
                .iter()
                .fold(index, |index, (vector, field)| builder.plan.gather(*vector, *field, index)),
        }
    }
}

/// Returns the distinct texts in order, and leaves each one's place among them where it was.
fn replace_by_codes(results: &mut [Value]) -> Vec<Value> {
    let mut texts = Vec::new();
    for (place, result) in results.iter_mut().enumerate() {
        match std::mem::replace(result, Value::Null) {
            Value::Bytes(text) => texts.push((leading_word(&text), text, place)),
            other => *result = other,
        }
    }
    texts.sort_unstable_by(|a, b| (a.0, &a.1).cmp(&(b.0, &b.1)));
    let mut distinct = Vec::new();
    for (_, text, place) in texts {
        let text = Value::Bytes(text);
        if distinct.last() != Some(&text) {
            distinct.push(text);
        }
        results[place] = Value::Int(distinct.len() as i128 - 1);
    }
    distinct
}

pub fn gather_constant(
    builder: &mut Builder,
    values: Vec<Value>,
    kind: Kind,
    index: Expr,
) -> Result<Expr> {
    let (vector, field) = vector_of(builder, values, kind)?;
    Ok(builder.plan.gather(vector, field, index))
}

pub fn vector_of(
    builder: &mut Builder,
    values: Vec<Value>,
    kind: Kind,
) -> Result<(NodeId, FieldId)> {
    let field = builder.plan.declare("table", ScalarType::of_values(kind, &values));
    Ok((
        builder.plan.add(Op::Values { rows: values.len(), columns: vec![(field, values)] })?,
        field,
    ))
}
