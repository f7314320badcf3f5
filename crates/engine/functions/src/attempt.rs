//! `try(expression)`, which gives NULL where the expression would be an error.
//!
//! Most operations give NULL for a NULL operand, so each that can fail is attempted on its own, and
//! keeps its column kernel. Only one that can hide a NULL, such as `CASE`, is attempted as a whole.

use std::any::Any;
use std::sync::Arc;

use fuselane_plan::{Column as Parameter, ColumnId, Expr, ExprKind};
use fuselane_types::column::{Column, Results};
use fuselane_types::{Arena, DataType, Datum, ErrorKind, Result, ScalarFunction, ScalarId};

use crate::{can_fail, cast_function, evaluate, is_volatile};

#[derive(Debug)]
struct Attempt {
    id: ScalarId,
    /// Its columns are numbered as the arguments are.
    body: Expr,
    arguments: Vec<DataType>,
    is_strict: bool,
}

fn is_strict(expr: &Expr) -> bool {
    match &expr.kind {
        ExprKind::Arithmetic(..) | ExprKind::Cast(_) => true,
        ExprKind::Call(function, _) => function.is_strict(),
        _ => false,
    }
}

/// An expression that cannot fail, unless a subquery in it does.
pub fn attempt(mut body: Expr) -> Expr {
    if !can_fail(&body) || matches!(body.kind, ExprKind::Subquery(_)) {
        return body;
    }
    let (mut arguments, is_strict) = (Vec::new(), is_strict(&body));
    let mut pass = |part: &mut Expr| {
        let parameter =
            Parameter { id: ColumnId(arguments.len() as u32), data_type: part.data_type };
        arguments.push(attempt(std::mem::replace(part, Expr::column(parameter))));
    };
    if is_strict {
        body.operands_mut().into_iter().filter(|part| part.as_literal().is_none()).for_each(pass);
    } else {
        body.visit_mut(&mut |part| {
            if matches!(part.kind, ExprKind::Column(_) | ExprKind::Subquery(_)) {
                pass(part);
            }
        });
    }
    let (data_type, types) =
        (body.data_type, arguments.iter().map(|part| part.data_type).collect());
    Expr::new(ExprKind::Call(attempt_of(body, types, is_strict), arguments), data_type)
}

/// The inverse of [`attempted`].
pub fn attempt_of(
    body: Expr,
    arguments: Vec<DataType>,
    is_strict: bool,
) -> Arc<dyn ScalarFunction> {
    Arc::new(Attempt { id: ScalarId::fresh(), body, arguments, is_strict })
}

/// If a function is an attempt: what it attempts, with a column for each argument by its position.
pub fn attempted(function: &dyn ScalarFunction) -> Option<&Expr> {
    (function as &dyn Any).downcast_ref::<Attempt>().map(|attempt| &attempt.body)
}

impl Attempt {
    /// Runs the column kernel of a body that is one call or cast, and says whether no row failed.
    fn at_once<'a>(
        &self,
        arguments: &[Column<'_, 'a>],
        results: &mut Results<'_, 'a>,
        arena: &'a Arena,
    ) -> bool {
        let function = match &self.body.kind {
            _ if !self.is_strict => return false,
            ExprKind::Call(function, _) => Ok(function.clone()),
            ExprKind::Cast(operand) => cast_function(operand.data_type, self.body.data_type, true),
            _ => return false,
        };
        let column = |operand: &Expr| match &operand.kind {
            ExprKind::Column(id) => Some(arguments[id.0 as usize]),
            _ => {
                let constant = operand.as_literal().filter(|constant| !constant.is_null())?;
                Some(Column::constant(
                    arena.keep(constant.as_datum()).ok()?,
                    operand.data_type,
                    arena,
                ))
            }
        };
        let operands: Option<Vec<_>> = self.body.operands().into_iter().map(column).collect();
        function.ok().zip(operands).is_some_and(|(function, operands)| {
            function.call_columns(&operands, results, arena).is_ok()
        })
    }
}

impl ScalarFunction for Attempt {
    fn id(&self) -> ScalarId {
        self.id
    }

    fn name(&self) -> &str {
        "try"
    }

    fn argument_types(&self) -> &[DataType] {
        &self.arguments
    }

    fn return_type(&self) -> DataType {
        self.body.data_type
    }

    fn is_strict(&self) -> bool {
        self.is_strict
    }

    fn can_return_null(&self) -> bool {
        true
    }

    fn can_fail(&self) -> bool {
        false
    }

    fn is_volatile(&self) -> bool {
        is_volatile(&self.body)
    }

    fn call_columns<'a>(
        &self,
        arguments: &[Column<'_, 'a>],
        results: &mut Results<'_, 'a>,
        arena: &'a Arena,
    ) -> Result<()> {
        if self.at_once(arguments, results, arena) {
            return Ok(());
        }
        for row in 0..results.rows() {
            let value = match evaluate(&self.body, &|id| arguments[id.0 as usize].get(row), arena) {
                Err(error) if error.kind() == ErrorKind::Data => Datum::Null,
                outcome => arena.keep(outcome?)?,
            };
            results.set(row, value);
        }
        Ok(())
    }
}
