//! What an operator of the builder gives, and its type.

use fuselane_types::Result;

use super::Builder;
use crate::check::broken;
use crate::{FieldId, NodeId, Shape};

#[derive(Clone, Debug)]
pub enum Term {
    Records(Records),
    Table(Records),
    Output(NodeId),
}

/// A vector of records.
#[derive(Clone, Debug)]
pub struct Records {
    pub(super) node: NodeId,
    /// Those of the node's fields that can be named.
    pub(super) fields: Vec<FieldId>,
}

impl Records {
    pub(super) fn new(node: NodeId, fields: Vec<FieldId>) -> Self {
        Self { node, fields }
    }

    pub fn fields(&self) -> &[FieldId] {
        &self.fields
    }
}

impl From<Records> for Term {
    fn from(records: Records) -> Self {
        Self::Records(records)
    }
}

impl Term {
    pub fn into_records(self) -> Result<Records> {
        match self {
            Self::Records(records) => Ok(records),
            Self::Table(_) => Err(broken("a table is probed, or split into its records")),
            Self::Output(_) => Err(broken("nothing reads the output")),
        }
    }

    pub fn fields(&self) -> &[FieldId] {
        match self {
            Self::Records(records) | Self::Table(records) => &records.fields,
            _ => &[],
        }
    }
}

impl Builder {
    pub fn type_text(&self, term: &Term) -> String {
        let (Term::Records(records) | Term::Table(records)) = term else { return "result".into() };
        let field =
            |f: &FieldId| format!("{}: {}", self.plan.field_name(*f), self.plan.field_type(*f));
        let fields = records.fields.iter().map(field).collect::<Vec<_>>().join(", ");
        match self.plan.vector_type(records.node).shape {
            Shape::Morsels { masked: true, .. } => format!("masked vector[{fields}]"),
            Shape::Table(layout) => format!("{layout} table[{fields}]"),
            _ => format!("vector[{fields}]"),
        }
    }
}
