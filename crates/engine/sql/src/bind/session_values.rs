//! The functions that read or change the session: variables, settings and the seed.

use fuselane_functions::SessionForm;
use fuselane_plan::Expr;
use fuselane_types::{DataType, Error, Result, Value};

use super::function::exactly;
use super::parameters::constant;
use super::typed::{Typed, call, require_constant};
use super::{Binder, build, fold};
use crate::Statement;
use crate::syntax::place::At;
use crate::syntax::tree;

impl Binder<'_> {
    pub(super) fn session_function(
        &mut self,
        name: &str,
        form: SessionForm,
        mut arguments: Vec<Typed>,
    ) -> Result<Typed> {
        let null = || Typed::from(build::null(DataType::Null));
        let key = |argument: Typed| {
            let text = argument.expect(DataType::Text, &format!("the argument of {name}"))?;
            let value = require_constant(&text, &format!("the argument of {name}"))?;
            Ok::<_, Error>(Typed::from(Expr::literal(value, DataType::Text)).as_text().map(fold))
        };
        match form {
            SessionForm::Variable => {
                let [argument] = exactly(name, arguments)?;
                let known = key(argument)?.and_then(|key| self.catalog.variable(&key));
                Ok(known.map_or_else(null, |(value, own)| constant(value, own)))
            }
            SessionForm::Setting => {
                let may_lack = arguments.len() == 2
                    && arguments.remove(1).expr.as_literal() == Some(&Value::Bool(true));
                let [argument] = exactly(name, arguments)?;
                match key(argument)?.map(|key| self.catalog.setting(&key)) {
                    Some(Ok(value)) => Ok(Typed::string(&value)),
                    Some(Err(error)) if !may_lack => Err(error),
                    _ => Ok(build::null(DataType::Text).into()),
                }
            }
            SessionForm::SetSeed => {
                let [seed] = exactly(name, arguments)?;
                match require_constant(&seed.cast(DataType::Double)?, "the argument of setseed")? {
                    Value::Float(seed) if !(-1.0..=1.0).contains(&seed) => {
                        return Err(Error::data("setseed takes a number from -1 to 1"));
                    }
                    Value::Float(seed) if !self.lacks_values => self.catalog.set_seed(seed),
                    _ => {}
                }
                Ok(null())
            }
            SessionForm::Random => {
                let [] = exactly(name, arguments)?;
                let value = match if self.lacks_values { None } else { self.catalog.next_seed() } {
                    Some(seed) => call("seeded_random", vec![Typed::string(&seed.to_string())])?,
                    None => call(name, Vec::new())?,
                };
                Ok(self.once_per_row(value))
            }
        }
    }

    pub(super) fn set_variable(&mut self, name: &str, syntax: &tree::Expr) -> Result<Statement> {
        let expr = self.standalone(syntax, "SET VARIABLE")?.expr;
        let data_type = expr.data_type;
        let value = if self.lacks_values {
            Value::Null
        } else {
            self.value_now(expr, "a variable").at(syntax)?
        };
        Ok(Statement::SetVariable { name: name.to_owned(), value: (value, data_type) })
    }
}
