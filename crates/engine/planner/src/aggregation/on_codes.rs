//! Aggregates that only compare their strings, such as `median` and `arg_max`, on the codes of a
//! sorted dictionary.

use std::sync::Arc;

use fuselane_functions::aggregate_on_ranks;
use fuselane_hires::{self as hires, Arithmetic, Expr};
use fuselane_tuning::FastPath;
use fuselane_types::{AggregateFunction, DataType, Result};

use crate::expressions::dictionaries::{Dictionaries, decoded};

const CODE: DataType = DataType::UInteger;

pub struct OnCodes {
    pub function: Arc<dyn AggregateFunction>,
    pub arguments: Vec<Expr>,
    /// The greatest code, if the result is one.
    last_code: Option<i128>,
}

impl OnCodes {
    pub fn of(
        function: &dyn AggregateFunction,
        given: &[Expr],
        dictionaries: &Dictionaries,
    ) -> Option<Self> {
        let (mut arguments, mut types) = (given.to_vec(), function.argument_types().to_vec());
        for (argument, data_type) in arguments.iter_mut().zip(&mut types) {
            let code = dictionaries.ordered_code_of(argument.clone());
            if *data_type == DataType::Text && code != *argument {
                (*argument, *data_type) = (code, CODE);
            }
        }
        let ranked = (arguments != given).then(|| aggregate_on_ranks(function, &types))??;
        let last_code = match (function.return_type(), ranked.return_type()) {
            (own, new) if own == new => None,
            (DataType::Text, CODE) => Some(arguments[0].scalar_type().range()?.1),
            _ => return None,
        };
        FastPath::AggregatedCodes.take().then_some(Self { function: ranked, arguments, last_code })
    }

    /// `value` is the first argument as it was given.
    pub fn finish(self, plan: &hires::Plan, value: &Expr, result: Expr) -> Result<Expr> {
        let Some(last) = self.last_code else { return Ok(result) };
        // The remainder changes no code, and proves its range.
        let code = Expr::checked_arithmetic(Arithmetic::Remainder, result, Expr::int(last + 1))?;
        Ok(decoded(plan, value, code))
    }
}
