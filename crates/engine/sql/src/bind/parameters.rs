//! Parameters: their values, or without values, their types.
//!
//! To describe a statement, it is bound twice. First each parameter is a NULL that notes the first
//! type which its context gives it. Then each is a NULL of that type, which settles the result.

use std::cell::OnceCell;
use std::rc::Rc;

use fuselane_plan::Expr;
use fuselane_types::{DataType, Error, Result, Value};

use super::data_type::explicit_cast;
use super::typed::Typed;
use super::{Binder, build, counted};
use crate::syntax::Tree;
use crate::{Catalog, ParsedStatement, Statement};

/// What is known of a statement before it has values for its parameters.
pub struct Description {
    pub parameters: Vec<DataType>,
    /// Bound with NULL for each parameter, so it is only good for its names and types.
    pub statement: Statement,
}

/// Marks a parameter whose type is being inferred. Copies share the type.
#[derive(Clone, Default)]
pub struct Inferred(Option<Rc<OnceCell<DataType>>>);

impl Inferred {
    pub fn is_parameter(&self) -> bool {
        self.0.is_some()
    }

    /// Notes a type that the value is used as.
    pub fn note(&self, data_type: DataType) {
        if let Some(known) = self.0.as_ref().filter(|_| data_type != DataType::Null) {
            known.get_or_init(|| data_type);
        }
    }
}

/// The type that is declared for a parameter's position, if any, and what an inferred type becomes.
pub type Typing<'a> = (&'a dyn Fn(usize) -> Option<DataType>, fn(DataType) -> DataType);

/// Infers the types of the parameters. One that nothing gives a type is text.
pub fn describe(statement: &ParsedStatement, catalog: &dyn Catalog) -> Result<Description> {
    describe_as(statement, catalog, (&|_| None, |own| own))
}

pub fn describe_as(
    statement: &ParsedStatement,
    catalog: &dyn Catalog,
    (declared, settle): Typing,
) -> Result<Description> {
    let tree = &*statement.0;
    let bind = |values| Binder { lacks_values: true, ..Binder::new(catalog) }.run(tree, values);
    let types: Vec<Rc<OnceCell<DataType>>> =
        (0..tree.parameter_count).map(|_| Rc::default()).collect();
    let open = |(at, known): (usize, &Rc<OnceCell<DataType>>)| match declared(at) {
        Some(own) => constant(Value::Null, own),
        None => {
            Typed { inferred: Inferred(Some(known.clone())), ..build::null(DataType::Null).into() }
        }
    };
    if (0..types.len()).any(|at| declared(at).is_none()) {
        bind(types.iter().enumerate().map(open).collect())?;
    }
    let settled = |(at, own): (usize, &Rc<OnceCell<DataType>>)| {
        declared(at).unwrap_or(settle(*own.get().unwrap_or(&DataType::Text)))
    };
    let parameters: Vec<_> = types.iter().enumerate().map(settled).collect();
    let statement = bind(parameters.iter().map(|&own| constant(Value::Null, own)).collect())?;
    Ok(Description { parameters, statement })
}

/// A parameter with this value. Text takes the type that its context needs, as a literal does.
pub fn constant(value: Value, data_type: DataType) -> Typed {
    Typed { untyped: data_type == DataType::Text, ..Expr::literal(value, data_type).into() }
}

impl Binder<'_> {
    pub(super) fn set_parameters(&mut self, tree: &Tree, values: Vec<Typed>) -> Result<()> {
        if values.len() != tree.parameter_count {
            let (wanted, given) = (counted(tree.parameter_count, "parameter"), values.len());
            return Err(Error::binding(format!("the statement takes {wanted}, but got {given}")));
        }
        self.parameters = values;
        let types = tree.parameter_types.iter().map(|declared| self.data_type(declared));
        let declared = tree.parameter_types.iter().zip(types.collect::<Result<Vec<_>>>()?);
        for (parameter, (syntax, target)) in self.parameters.iter_mut().zip(declared) {
            // As in PostgreSQL, a declared length cuts nothing.
            *parameter = match target {
                DataType::Text => parameter.clone().cast(DataType::Text)?.into(),
                _ => explicit_cast(parameter.clone(), syntax, target, false, false)?,
            };
        }
        Ok(())
    }

    pub(super) fn parameter(&mut self, position: usize) -> Result<Typed> {
        self.parameter_uses += 1;
        let message = || format!("parameter ${} cannot be used here", position + 1);
        self.parameters.get(position).cloned().ok_or_else(|| Error::binding(message()))
    }

    /// Whether a parameter has been bound without its value, since there were `uses_before`.
    pub(super) fn has_used_missing_value(&self, uses_before: usize) -> bool {
        self.lacks_values && self.parameter_uses > uses_before
    }

    /// Refuses to go on where the values of parameters decide `what`.
    pub(super) fn require_values(&self, uses_before: usize, what: &str) -> Result<()> {
        if !self.has_used_missing_value(uses_before) {
            return Ok(());
        }
        let reason = format!("{what} may depend on a parameter's value");
        Err(Error::unsupported(format!("describing this statement is not supported: {reason}")))
    }
}
