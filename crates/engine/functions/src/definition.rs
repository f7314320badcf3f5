//! The entries of the function table.

use fuselane_types::aggregate::States;
use fuselane_types::{AggregateId, DataType, ScalarId};

use crate::overload::{NestedRule, Scalar};

/// One function, under all its names.
pub(crate) struct Definition {
    /// Separated by spaces, the canonical name first.
    pub names: &'static str,
    pub description: &'static str,
    /// What follows SELECT, and its result as text.
    pub example: (&'static str, &'static str),
    pub overloads: Overloads,
    /// Signatures of calls that the binder rewrites, which are here only to be documented.
    pub bound: &'static [&'static str],
    /// What rewrites know an aggregate as.
    pub aggregate_id: Option<AggregateId>,
    /// For an aggregate that only compares strings: the one that does the same with their ranks.
    pub on_ranks: Option<Text>,
    /// What rewrites know a scalar function as.
    pub scalar_id: Option<ScalarId>,
    /// Whether a call asks for the last digits of its argument to be dropped.
    pub drops_digits: bool,
    /// The function as a macro: what would follow its name in `CREATE MACRO`.
    pub expansion: Option<Text>,
}

pub(crate) enum Overloads {
    Scalar(&'static [Scalar]),
    Aggregate(&'static [Aggregate]),
    /// The binder rewrites every call.
    Bound,
}

impl Definition {
    pub fn names(&self) -> impl Iterator<Item = &'static str> + use<> {
        self.names.split(' ')
    }

    pub fn name(&self) -> &'static str {
        self.names().next().unwrap_or_default()
    }

    pub fn signatures(&self) -> Vec<&'static str> {
        match self.overloads {
            Overloads::Scalar(all) => all.iter().map(|overload| overload.signature).collect(),
            Overloads::Aggregate(all) => all.iter().map(|overload| overload.signature).collect(),
            Overloads::Bound => Vec::new(),
        }
    }

    pub const fn identified(self, id: AggregateId) -> Self {
        Self { aggregate_id: Some(id), ..self }
    }

    pub const fn on_ranks(self, name: Text) -> Self {
        Self { on_ranks: Some(name), ..self }
    }

    pub const fn only_comparing(self) -> Self {
        let names = self.names;
        self.on_ranks(names)
    }

    pub const fn known_as(self, id: ScalarId) -> Self {
        Self { scalar_id: Some(id), ..self }
    }

    pub const fn dropping_digits(self) -> Self {
        Self { drops_digits: true, ..self }
    }

    pub const fn expanding_to(self, text: Text) -> Self {
        Self { expansion: Some(text), ..self }
    }

    pub const fn also_bound(self, bound: &'static [&'static str]) -> Self {
        Self { bound, ..self }
    }
}

type Text = &'static str;

pub(crate) const fn scalar(
    names: Text,
    description: Text,
    example: (Text, Text),
    overloads: &'static [Scalar],
) -> Definition {
    Definition {
        overloads: Overloads::Scalar(overloads),
        ..bound(names, description, example, &[])
    }
}

pub(crate) const fn aggregate(
    names: Text,
    description: Text,
    example: (Text, Text),
    overloads: &'static [Aggregate],
) -> Definition {
    Definition {
        overloads: Overloads::Aggregate(overloads),
        ..bound(names, description, example, &[])
    }
}

pub(crate) const fn bound(
    names: Text,
    description: Text,
    example: (Text, Text),
    signatures: &'static [Text],
) -> Definition {
    Definition {
        names,
        description,
        example,
        overloads: Overloads::Bound,
        bound: signatures,
        aggregate_id: None,
        on_ranks: None,
        scalar_id: None,
        drops_digits: false,
        expansion: None,
    }
}

/// The types of a call: of the first two arguments, and of the result.
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub types: [DataType; 2],
    pub result: DataType,
    pub count: usize,
}

impl Shape {
    pub fn arguments(&self) -> &[DataType] {
        &self.types[..self.count]
    }
}

/// One signature of an aggregate.
#[derive(Clone, Copy)]
pub(crate) struct Aggregate {
    pub signature: Text,
    pub start: fn(Shape) -> Box<dyn States>,
    pub result_type: Option<fn(DataType) -> DataType>,
    pub nested_result: Option<NestedRule<DataType>>,
}

pub(crate) const fn over(signature: Text, start: fn(Shape) -> Box<dyn States>) -> Aggregate {
    Aggregate { signature, start, result_type: None, nested_result: None }
}

impl Aggregate {
    /// The result's type is made of those of all arguments.
    pub const fn try_typed(self, rule: NestedRule<DataType>) -> Self {
        Self { nested_result: Some(rule), ..self }
    }

    /// The result's type depends on that of the first argument.
    pub const fn typed(self, result_type: fn(DataType) -> DataType) -> Self {
        Self { result_type: Some(result_type), ..self }
    }
}
