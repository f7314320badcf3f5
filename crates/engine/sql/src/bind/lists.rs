//! Lists and maps: their values, slices and operators.

use fuselane_functions::{NestedForm, common_type};
use fuselane_plan::{Comparison, Expr, Operator, Plan, SortKey, SubqueryKind};
use fuselane_types::nested::append_list;
use fuselane_types::{DataType, Error, Result, Value};

use super::aggregate::general;
use super::function::{Call, exactly};
use super::structs::{row, subscript};
use super::typed::{Typed, call, cast, unify};
use super::{Binder, Rows, build};
use crate::syntax::place::Located;
use crate::syntax::tree;

pub fn list(items: Vec<Typed>) -> Result<Typed> {
    let (items, _) = unify(items, "a list")?;
    let element = items.first().map_or(DataType::Null, |item| item.data_type);
    let constants: Option<Vec<_>> = items.iter().map(Expr::as_literal).collect();
    match constants {
        Some(values) => constant_list(element, &values).map(Typed::from),
        None => call("list_value", items.into_iter().map(Typed::from).collect()),
    }
}

fn constant_list(element: DataType, values: &[&Value]) -> Result<Expr> {
    let mut bytes = Vec::new();
    append_list(element, values.iter().map(|value| value.as_datum()), &mut bytes)?;
    Ok(Expr::literal(Value::Bytes(bytes.into()), DataType::list(element)?))
}

/// The value as a list, and not an array or a bare NULL. `context` names what needs one.
pub fn as_list(value: Typed, context: &str) -> Result<Expr> {
    let element = match value.data_type() {
        DataType::Null => DataType::Null,
        own => own
            .element()
            .filter(|_| own.is_list())
            .ok_or_else(|| Error::binding(format!("{context} needs a list, not {own}")))?,
    };
    cast(value.expr, DataType::list(element)?)
}

/// The keys by which a query's rows are sorted.
fn order_of(mut plan: &Plan) -> Vec<SortKey> {
    loop {
        match &*plan.operator {
            Operator::Sort { keys, .. } => return keys.clone(),
            Operator::Map { input, .. }
            | Operator::Limit { input, .. }
            | Operator::With { body: input, .. } => plan = input,
            _ => return Vec::new(),
        }
    }
}

impl Binder<'_> {
    pub(super) fn nested_function(&mut self, form: NestedForm, syntax: &Call) -> Result<Typed> {
        use NestedForm::*;
        let name = syntax.name.as_str();
        let mut arguments = match form {
            Struct | Insert | Update => return self.struct_function(form, syntax),
            Transform | Filter | Reduce => return self.lambda_function(form, syntax),
            _ => self.exprs(syntax.arguments)?,
        };
        let first = arguments.first().map_or(DataType::Null, Typed::data_type);
        match form {
            List => list(arguments),
            Array => {
                let length = u32::try_from(arguments.len()).unwrap_or(u32::MAX);
                let values = list(arguments)?;
                let element = values.data_type().element().unwrap_or(DataType::Null);
                Ok(values.cast(DataType::array(element, length)?)?.into())
            }
            Map if arguments.is_empty() => call(name, vec![list(Vec::new())?; 2]),
            Row => row(arguments),
            Extract => exactly(name, arguments).and_then(|[value, key]| subscript(value, key)),
            Length if first.element().is_some() => call("array_length", arguments),
            Contains if first.is_list() => call("list_contains", arguments),
            Contains if first.map_types().is_some() => call("map_contains", arguments),
            Contains if first.struct_type().is_some() => call("struct_contains", arguments),
            // A parameter that is searched for something other than text is a list.
            Contains if first == DataType::Null && arguments.len() == 2 => {
                let is_text = arguments[1].is_open() || arguments[1].data_type() == DataType::Text;
                call(if is_text { name } else { "list_contains" }, std::mem::take(&mut arguments))
            }
            _ => call(name, arguments),
        }
    }

    /// A bound that is left out is the end that the step starts from, or goes to.
    pub(super) fn list_slice(
        &mut self,
        value: &tree::Expr,
        [first, last, step]: &[Option<tree::Expr>; 3],
    ) -> Result<Typed> {
        let mut arguments = vec![self.list_operand(value)?];
        let step = step.as_ref().map(|step| self.expr(step)?.expect(DataType::BigInt, "a step"));
        let step = step.transpose()?.map(Typed::from);
        for (bound, end) in [(first, 1), (last, -1)] {
            arguments.push(match (bound, &step) {
                (Some(bound), _) => self.expr(bound)?,
                (None, None) => build::bigint(end).into(),
                (None, Some(step)) => {
                    let step = self.copy(step)?.expr;
                    let is_backward = Expr::compare(Comparison::Less, step, build::bigint(0));
                    build::case(vec![(is_backward, build::bigint(-end))], build::bigint(end)).into()
                }
            });
        }
        arguments.extend(step);
        call("list_slice", arguments)
    }

    /// `||`, which also joins lists, and adds an element at either end of one.
    pub(super) fn concatenation(&mut self, left: Typed, right: Typed) -> Result<Typed> {
        let is_list = |value: &Typed| {
            value.data_type().is_list()
                || value.data_type() == DataType::Null
                || value.untyped && value.as_text().is_some_and(|it| it.starts_with(['[', '{']))
        };
        let is_element_of = |value: &Typed, list: DataType| {
            let element = list.element().filter(|_| list.is_list());
            element.and_then(|element| common_type(element, value.data_type())).is_some()
                && (!is_list(value)
                    || value.data_type().depth() + 1 == list.depth() && !value.is_open())
        };
        let (a, b) = (left.data_type(), right.data_type());
        if is_element_of(&right, a) && common_type(a, b).is_none() {
            return call("list_append", vec![left, right]);
        }
        if is_element_of(&left, b) && common_type(a, b).is_none() {
            return call("list_prepend", vec![left, right]);
        }
        if !(a.is_list() && is_list(&right) || b.is_list() && is_list(&left)) {
            return call("concat_op", vec![left, right]);
        }
        let both = vec![left, right];
        let is_known = |side: Typed| build::not(build::is_null(side.expr));
        let are_known = build::and(self.copy_row(&both)?.into_iter().map(is_known).collect());
        Ok(build::only_if(are_known, call("list_concat", both)?.expr).into())
    }

    /// `ARRAY(query)`, which is an empty list for no rows.
    pub(super) fn list_query(&mut self, query: &tree::Query) -> Result<Typed> {
        let Rows { plan, outputs } = self.query(query)?;
        let [output] = &outputs[..] else {
            return query.error("the query of ARRAY must have one column");
        };
        let mut aggregates = Vec::new();
        let all = general("list", vec![output.value()], order_of(&plan))?
            .value(|call, own| aggregates.push_mut((self.new_column(own), call)).0)?;
        let column = aggregates[0].0;
        let plan = Operator::Aggregate { input: plan, keys: Vec::new(), aggregates }.into();
        let empty = constant_list(all.data_type().element().unwrap_or(DataType::Null), &[])?;
        Ok(build::coalesce(self.subquery(plan, SubqueryKind::Scalar(column)), empty).into())
    }
}
