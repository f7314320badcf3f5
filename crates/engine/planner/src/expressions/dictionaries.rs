//! Strings that are entries of a dictionary, whose codes can stand for them.

use std::sync::Arc;

use fuselane_hires::{self as hires, Expr, ExprKind, NodeId};
use fuselane_store::{Column, Shape};
use fuselane_tuning::FastPath;
use fuselane_types::{Datum, Value};
use rustc_hash::FxHashMap;

/// Distinct strings that codes number.
#[derive(Clone)]
pub enum Dictionary {
    /// Its entries have been read.
    Stored(Arc<Column>),
    /// Sorted.
    Computed(Arc<[Value]>),
}

impl Dictionary {
    pub fn entries(&self, codes: impl Iterator<Item = usize>) -> Vec<Datum<'_>> {
        match self {
            Self::Computed(values) => codes.map(|code| values[code].as_datum()).collect(),
            Self::Stored(column) => {
                let entries = column.entries().ok().flatten();
                codes
                    .map(|code| entries.map_or(Datum::Null, |all| Datum::Bytes(all.get(code))))
                    .collect()
            }
        }
    }

    fn entry(&self, code: usize) -> Datum<'_> {
        match self {
            Self::Computed(values) => values[code].as_datum(),
            Self::Stored(column) => {
                let entries = column.entries().ok().flatten();
                entries.map_or(Datum::Null, |all| Datum::Bytes(all.get(code)))
            }
        }
    }

    fn len(&self) -> usize {
        match self {
            Self::Computed(values) => values.len(),
            Self::Stored(column) => match column.shape() {
                Shape::Dictionary { entries, .. } => entries,
                _ => 0,
            },
        }
    }

    fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Stored(a), Self::Stored(b)) => Arc::ptr_eq(a, b),
            (Self::Computed(a), Self::Computed(b)) => a == b,
            _ => false,
        }
    }

    pub fn is_sorted(&self) -> bool {
        !matches!(self, Self::Stored(column) if matches!(column.shape(), Shape::Dictionary { sorted: false, .. }))
    }

    /// In a sorted dictionary, the codes from the first that is not below `text` to the first above it.
    pub fn equal_range(&self, text: &Value) -> (i128, i128) {
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = low.midpoint(high);
            if self.entry(middle).compare(text.as_datum()).is_lt() {
                low = middle + 1
            } else {
                high = middle
            }
        }
        let is_found = low < self.len() && self.entry(low).compare(text.as_datum()).is_eq();
        (low as i128, low as i128 + i128::from(is_found))
    }
}

/// The inverse of both: `code` in the place of what they gave for `value`.
pub fn decoded(plan: &hires::Plan, value: &Expr, code: Expr) -> Expr {
    match value.kind() {
        ExprKind::Gather { vector, field, .. }
            if !code.scalar_type().kind.is_like(value.scalar_type().kind) =>
        {
            plan.gather(*vector, *field, code)
        }
        _ => code,
    }
}

/// The vectors of a plan that are dictionaries.
#[derive(Default)]
pub struct Dictionaries(FxHashMap<NodeId, Dictionary>);

impl Dictionaries {
    pub fn insert(&mut self, vector: NodeId, dictionary: Dictionary) {
        self.0.insert(vector, dictionary);
    }

    /// The dictionary and the code, if a value is a string of a dictionary.
    pub fn coded(&self, value: &Expr) -> Option<(&Dictionary, Expr)> {
        let ExprKind::Gather { vector, index, .. } = value.kind() else { return None };
        Some((self.0.get(vector)?, index.clone()))
    }

    /// Something that is equal, and NULL, exactly where the value is.
    pub fn code_of(&self, value: Expr) -> Expr {
        self.coded(&value).map_or(value, |(_, code)| code)
    }

    /// If the values are NULL constants or strings of one dictionary: their codes, and a value by
    /// which `decoded` turns such a code back.
    pub fn shared_codes(&self, values: &[&Expr]) -> Option<(Vec<Expr>, Expr)> {
        let (model, (dictionary, code)) =
            values.iter().find_map(|value| Some((*value, self.coded(value)?)))?;
        let as_code = |value: &&Expr| match self.coded(value) {
            Some((other, code)) => dictionary.is_same(other).then_some(code),
            None => (value.as_constant() == Some(&Value::Null))
                .then(|| Expr::constant(Value::Null, code.scalar_type().kind)),
        };
        let codes = values.iter().map(as_code).collect::<Option<_>>()?;
        FastPath::SharedCodes.take().then(|| (codes, model.clone()))
    }

    /// Something that orders as the value does.
    pub fn ordered_code_of(&self, value: Expr) -> Expr {
        self.coded(&value)
            .filter(|(dictionary, _)| dictionary.is_sorted())
            .map_or(value, |(_, code)| code)
    }
}
