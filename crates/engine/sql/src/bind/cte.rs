//! Common table expressions.

use fuselane_functions::common_type;
use fuselane_plan::{Operator, Plan, SharedId};
use fuselane_types::{DataType, MAX_DECIMAL_PRECISION, Result};

use super::aggregate::LEAST_AVERAGE_SCALE;
use super::data_type::integer_digits;
use super::from::rename_outputs;
use super::{Binder, Output, Rows, build, columns_of, fold};
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{self, QueryBody, SetOperator};

pub struct Cte {
    /// Folded.
    name: String,
    id: SharedId,
    outputs: Vec<Output>,
    is_used: bool,
    /// Absent for the rows of a recursion's round before.
    definition: Option<Plan>,
}

/// A type for a recursive column that starts as `seed` and then becomes `step`.
fn recursive_type(seed: &Output, step: &Output) -> DataType {
    let (own, next) = (seed.column.data_type, step.column.data_type);
    match common_type(own, next) {
        _ if step.untyped && own != DataType::Null => own,
        // A decimal that grows once would grow in every round.
        Some(shared @ DataType::Decimal { scale, .. }) if shared != own => {
            let room = MAX_DECIMAL_PRECISION - integer_digits(own);
            let grows = scale > own.scale();
            let scale = if grows { scale.max(LEAST_AVERAGE_SCALE).min(room) } else { scale };
            DataType::Decimal { precision: MAX_DECIMAL_PRECISION, scale }
        }
        shared => shared.unwrap_or(own),
    }
}

impl Binder<'_> {
    pub(super) fn with_ctes(
        &mut self,
        with: Option<&tree::With>,
        body: impl FnOnce(&mut Self) -> Result<Rows>,
    ) -> Result<Rows> {
        let Some(tree::With { recursive, tables }) = with else {
            return body(self);
        };
        let outer = self.ctes.len();

        let mut names = rustc_hash::FxHashSet::default();
        for (alias, query) in tables {
            self.count_relation().at(&alias.name)?;
            let name = fold(&alias.name.value);
            if !names.insert(name.clone()) {
                return alias.name.error(format!("WITH defines \"{}\" twice", alias.name.value));
            }
            let mut rows =
                if *recursive { self.recursive_query(alias, query)? } else { self.query(query)? };
            rename_outputs(&mut rows.outputs, alias)?;
            let id = SharedId(self.new_id());
            self.ctes.push(Cte {
                name,
                id,
                outputs: rows.outputs,
                is_used: false,
                definition: Some(rows.plan),
            });
        }
        let mut rows = body(self)?;
        for cte in self.ctes.drain(outer..).rev() {
            if let Some(definition) = cte.definition.filter(|_| cte.is_used) {
                rows.plan = Operator::With { id: cte.id, definition, body: rows.plan }.into();
            }
        }
        Ok(rows)
    }

    /// `plan` with every common table expression that it may use, unless it is part of a recursion.
    pub(super) fn with_definitions(&self, plan: Plan) -> Option<Plan> {
        self.ctes.iter().rev().filter(|cte| cte.is_used).try_fold(plan, |body, cte| {
            Some(Operator::With { id: cte.id, definition: cte.definition.clone()?, body }.into())
        })
    }

    pub(super) fn cte_names(&self) -> impl Iterator<Item = &str> {
        self.ctes.iter().map(|cte| cte.name.as_str())
    }

    pub(super) fn scan_cte(&mut self, name: &str) -> Option<Rows> {
        let name = fold(name);
        let cte = self.ctes.iter_mut().rfind(|cte| cte.name == name)?;
        cte.is_used = true;
        let (id, shared) = (cte.id, cte.outputs.clone());
        let outputs = self.new_outputs_like(&shared);
        let columns =
            shared.iter().zip(&outputs).map(|(old, new)| (old.column.id, new.column)).collect();
        Some(Rows { plan: Operator::SharedScan { id, columns }.into(), outputs })
    }

    /// A query under `WITH RECURSIVE`, which need not use itself.
    fn recursive_query(&mut self, alias: &tree::Alias, query: &tree::Query) -> Result<Rows> {
        let (first, earlier, last) = match &query.body {
            QueryBody::Chain(first, operations)
                if let [earlier @ .., last] = &operations[..]
                    && last.operator == SetOperator::Union
                    && !last.by_name =>
            {
                (first, earlier, last)
            }
            QueryBody::Bracketed(inner) if query.bare_body().is_some() => {
                return self.recursive_query(alias, inner);
            }
            QueryBody::Keyed(keyed) if let Some(rows) = self.keyed_recursion(alias, keyed)? => {
                return Ok(rows);
            }
            _ => return self.query(query),
        };
        self.with_ctes(query.with.as_ref(), |binder| {
            let mut seed = binder.set_operations(first, earlier)?;
            rename_outputs(&mut seed.outputs, alias)?;
            let (rows, recurses) = binder.recursion(alias, seed, &last.right, !last.all)?;
            let is_sliced = query.order.is_some() || query.slice.is_some();
            alias
                .name
                .refuse_if(recurses && is_sliced, "ORDER BY or LIMIT on a recursive query")?;
            let slice = binder.slice(query)?;
            binder.order_outputs(rows, query.order.as_ref(), slice)
        })
    }

    /// Also says whether `step_syntax` uses the rows of the round before.
    fn recursion(
        &mut self,
        alias: &tree::Alias,
        seed: Rows,
        step_syntax: &QueryBody,
        distinct: bool,
    ) -> Result<(Rows, bool)> {
        let id = SharedId(self.new_id());
        let mut outputs = self.new_outputs_like(&seed.outputs);
        outputs.iter_mut().for_each(|output| output.untyped = false);
        let (mut step, recurses) = self.recursive_step(alias, id, &outputs, step_syntax)?;
        super::set_operation::check_width(&seed, &step, "UNION").at(step_syntax)?;
        if !recurses {
            return Ok((self.union(vec![seed, step], distinct).at(step_syntax)?, false));
        }
        let types: Vec<_> =
            outputs.iter().zip(&step.outputs).map(|(a, b)| recursive_type(a, b)).collect();
        if outputs.iter().zip(&types).any(|(output, &wider)| output.column.data_type != wider) {
            outputs
                .iter_mut()
                .zip(&types)
                .for_each(|(output, &wider)| output.column.data_type = wider);
            step = self.recursive_step(alias, id, &outputs, step_syntax)?.0;
        }
        for (output, next) in outputs.iter().zip(&step.outputs) {
            let (own, next) =
                (output.column.data_type, (!next.untyped).then_some(next.column.data_type));
            super::typed::shared_type([Some(own), next], "UNION").at(step_syntax)?;
        }
        outputs.iter_mut().zip(&step.outputs).for_each(|(own, next)| own.guessed |= next.guessed);
        let has_keys = distinct && outputs.iter().any(|output| output.value().needs_equality_key());
        alias.name.refuse_if(
            has_keys,
            "a recursive UNION without ALL of collated text, intervals or nested floats",
        )?;
        let (seed, step) = (self.convert(seed, &types)?, self.convert(step, &types)?);
        let (seed, step) = ((seed.0, build::ids(&seed.1)), (step.0, build::ids(&step.1)));
        let plan =
            Operator::Recursive { id, seed, step, columns: columns_of(&outputs), distinct }.into();
        Ok((Rows { plan, outputs }, true))
    }

    fn recursive_step(
        &mut self,
        alias: &tree::Alias,
        id: SharedId,
        outputs: &[Output],
        syntax: &QueryBody,
    ) -> Result<(Rows, bool)> {
        self.count_relation()?;
        self.ctes.push(Cte {
            name: fold(&alias.name.value),
            id,
            outputs: outputs.to_vec(),
            is_used: false,
            definition: None,
        });
        let step = self.query_body(syntax)?;
        Ok((step, self.ctes.pop().is_some_and(|own| own.is_used)))
    }
}
