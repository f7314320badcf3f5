//! Parses scalar expressions, and the calls of SQL's functions.

use std::sync::Arc;

use fuselane_functions::{Argument, resolve_aggregate, resolve_cast, resolve_scalar, resolve_wide};
use fuselane_types::text::parse_value;
use fuselane_types::{AggregateFunction, DataType, Error, Result, Value};

use super::Parser;
use super::lexer::Token;
use crate::check::{broken, require};
use crate::{Aggregate, Arithmetic, Comparison, Expr, FieldId, Kind, Reduction, SortKey};

/// The language's own functions. A SQL function of such a name needs its types in brackets.
pub const BUILT_IN: &[&str] = &[
    "not", "is_null", "case", "coalesce", "in", "fit", "convert", "contains", "hash", "code", "sql",
];

const LEVELS: [&[(&str, Arithmetic)]; 2] = [
    &[("+", Arithmetic::Add), ("-", Arithmetic::Subtract)],
    &[("*", Arithmetic::Multiply), ("/", Arithmetic::Divide), ("%", Arithmetic::Remainder)],
];

/// The SQL types in brackets after a function's name.
pub struct Signature {
    arguments: Vec<DataType>,
    result: Option<DataType>,
}

/// What a function is called with: the types of its signature, or else those that hold the values.
fn describe(signature: Option<&Signature>, arguments: &[Expr]) -> Result<Vec<Argument>> {
    let types: Vec<DataType> = match signature {
        Some(signature) => signature.arguments.clone(),
        None => arguments.iter().map(|argument| argument.scalar_type().sql_type()).collect(),
    };
    require(crate::check::takes(&types, arguments), "a call's arguments fit its function")?;
    let argument = |(data_type, argument): (DataType, &Expr)| Argument {
        data_type,
        constant: argument.as_constant().cloned(),
    };
    Ok(types.into_iter().zip(arguments).map(argument).collect())
}

/// The arguments within the ranges that the function relies on. Nothing else is converted.
fn fitted(given: &[Argument], taken: &[DataType], arguments: Vec<Expr>) -> Result<Vec<Expr>> {
    let alike = |(given, taken): (&Argument, &DataType)| {
        given.data_type == *taken || (given.data_type.is_integer() && taken.is_integer())
    };
    if !given.iter().zip(taken).all(alike) {
        let types = taken.iter().map(DataType::to_string).collect::<Vec<_>>().join(", ");
        return Err(broken(&format!("a call names the types that its function takes: [{types}]")));
    }
    Ok(arguments.into_iter().zip(taken).map(|(argument, taken)| argument.within(*taken)).collect())
}

pub fn general_aggregate(
    name: &str,
    signature: Option<&Signature>,
    arguments: Vec<Expr>,
) -> Result<(Arc<dyn AggregateFunction>, Vec<Expr>)> {
    let given = describe(signature, &arguments)?;
    let function = resolve_aggregate(name, &given)?;
    let arguments = fitted(&given, function.argument_types(), arguments)?;
    Ok((function, arguments))
}

impl Parser<'_> {
    pub fn expr(&mut self) -> Result<Expr> {
        self.nested(|parser| {
            parser.connected("or", Expr::or, |parser| {
                parser.connected("and", Expr::and, Self::comparison)
            })
        })
    }

    pub fn exprs(&mut self) -> Result<Vec<Expr>> {
        self.list(Self::expr)
    }

    fn connected(
        &mut self,
        word: &str,
        connect: fn(Vec<Expr>) -> Expr,
        operand: fn(&mut Self) -> Result<Expr>,
    ) -> Result<Expr> {
        let mut operands = vec![operand(self)?];
        while self.at.eat(word) {
            operands.push(operand(self)?);
        }
        if operands.len() == 1 {
            return Ok(operands.remove(0));
        }
        booleans(&operands).map(|()| connect(operands))
    }

    fn comparison(&mut self) -> Result<Expr> {
        let a = self.arithmetic(0)?;
        let Token::Symbol(symbol @ ("==" | "!=" | "===" | "<" | "<=" | ">" | ">=")) =
            *self.at.peek()
        else {
            return Ok(a);
        };
        let span = self.at.span();
        self.at.skip(1);
        let b = self.arithmetic(0)?;
        let alike = a.scalar_type().kind.is_like(b.scalar_type().kind);
        require(alike, "a comparison takes values of one kind").map_err(|error| error.at(span))?;
        Ok(match symbol {
            "==" => Expr::compare(Comparison::Equal, a, b),
            "!=" => Expr::compare(Comparison::Equal, a, b).negated(),
            "===" => Expr::compare(Comparison::Same, a, b),
            "<" => Expr::compare(Comparison::Less, a, b),
            "<=" => Expr::compare(Comparison::LessOrEqual, a, b),
            ">" => Expr::compare(Comparison::Less, b, a),
            _ => Expr::compare(Comparison::LessOrEqual, b, a),
        })
    }

    fn arithmetic(&mut self, level: usize) -> Result<Expr> {
        let Some(symbols) = LEVELS.get(level) else { return self.operand() };
        let (depth, mut result) = (self.depth, self.arithmetic(level + 1)?);
        while let Some((_, op)) = symbols.iter().find(|(symbol, _)| self.at.sees(symbol)) {
            let span = self.at.span();
            self.at.skip(1);
            self.deeper()?;
            let next = self.arithmetic(level + 1)?;
            result = Expr::checked_arithmetic(*op, result, next).map_err(|error| error.at(span))?;
        }
        self.depth = depth;
        Ok(result)
    }

    fn operand(&mut self) -> Result<Expr> {
        if let Some(value) = self.at.constant()? {
            let mut kind = Kind::of_value(&value);
            if value.is_null() && self.at.eat("(") {
                kind = self.at.kind()?;
                self.at.expect(")")?;
            }
            return Ok(Expr::constant(value, kind));
        }
        match self.at.peek() {
            Token::Symbol("(") => {
                self.at.skip(1);
                let inner = self.expr()?;
                self.at.expect(")").map(|()| inner)
            }
            Token::Symbol("-") => self.nested(|parser| {
                parser.at.skip(1);
                let operand = parser.operand()?;
                let minus_one = match operand.scalar_type().kind {
                    Kind::Float => Expr::constant(Value::Float(-1.0), Kind::Float),
                    _ => Expr::int(-1),
                };
                Expr::checked_arithmetic(Arithmetic::Multiply, operand, minus_one)
            }),
            Token::Label(_) => self.nested(Self::gather),
            Token::Name(_) if self.at.sees_second("(") || self.at.sees_second("[") => {
                self.nested(Self::call)
            }
            Token::Name(_) => self.field().map(|field| self.builder.plan().field(field)),
            _ => Err(self.at.expected("an expression")),
        }
    }

    pub fn field(&mut self) -> Result<FieldId> {
        let scope = std::mem::take(&mut self.scope);
        let field = self.field_among(&scope);
        self.scope = scope;
        field
    }

    fn field_among(&mut self, fields: &[FieldId]) -> Result<FieldId> {
        let (span, name) = (self.at.span(), self.at.name()?);
        self.builder.find(fields, name).map_err(|error| error.at(span))
    }

    /// `%vector.field[index]`
    fn gather(&mut self) -> Result<Expr> {
        let vector = self.label()?.into_records()?;
        self.at.expect(".")?;
        let field = self.field_among(vector.fields())?;
        self.at.expect("[")?;
        let index = self.expr()?;
        self.at.expect("]")?;
        self.builder.gather(&vector, field, index)
    }

    pub fn signature(&mut self) -> Result<Option<Signature>> {
        if !self.at.sees("[") {
            return Ok(None);
        }
        let mut result = None;
        let arguments = self.list(|parser| {
            let argument = parser.at.sql_type()?;
            result = parser.at.eat("->").then(|| parser.at.sql_type()).transpose()?;
            Ok(argument)
        })?;
        Ok(Some(Signature { arguments, result }))
    }

    fn call(&mut self) -> Result<Expr> {
        let (name, signature) = (self.at.word("a function")?, self.signature()?);
        self.at.expect("(")?;
        if signature.is_none() && BUILT_IN.contains(&name) {
            return self.built_in(name);
        }
        if fuselane_functions::Lambda::NAMES.contains(&name) {
            let message = format!("{name} has a lambda, which HiRes text cannot hold");
            return Err(fuselane_types::Error::unsupported(message));
        }
        let arguments = self.until(")", Self::expr)?;
        let given = describe(signature.as_ref(), &arguments)?;
        let function = match signature {
            Some(Signature { result: Some(result), .. })
                if let Some(function) = fuselane_functions::resolve_shape(name, &given, result)
                    .or_else(|| {
                        fuselane_functions::resolve_constant_table(name, &given, result)
                    }) =>
            {
                function
            }
            Some(Signature { arguments, result: Some(result) })
                if result.is_enum() || result.is_nested() =>
            {
                let rule = "only a cast of one value names an ENUM or a nested type as its result";
                resolve_cast(name, &arguments, result).ok_or_else(|| broken(rule))??
            }
            Some(Signature { arguments, result: Some(result) }) => {
                let rule = "only wide arithmetic on two numbers names its result";
                resolve_wide(name, &arguments, result).ok_or_else(|| broken(rule))?
            }
            _ => resolve_scalar(name, &given)?,
        };
        let arguments = fitted(&given, function.argument_types(), arguments)?;
        Ok(Expr::call(function, arguments))
    }

    fn built_in(&mut self, name: &str) -> Result<Expr> {
        let result = match name {
            "case" => {
                let operands = self.until(")", Self::expr)?;
                let (branches, [otherwise]) = operands.as_chunks() else {
                    return Err(broken(
                        "a case has conditions and results in turn, then a default",
                    ));
                };
                let branches = branches.iter().cloned().map(|[when, then]| (when, then));
                return Ok(Expr::case(branches.collect(), otherwise.clone()));
            }
            "coalesce" => {
                let operands = self.until(")", Self::expr)?;
                require(!operands.is_empty(), "coalesce has an operand")?;
                return Ok(Expr::coalesce(operands));
            }
            "contains" => {
                let table = self.label()?;
                self.at.expect(",")?;
                let keys = self.exprs()?;
                self.builder.contains(&table, keys)?
            }
            "hash" => {
                let bits = self.at.integer()?;
                self.at.expect(",")?;
                Expr::hash(bits, self.exprs()?)?
            }
            "code" => {
                let dictionary = self.label()?.into_records()?;
                self.at.expect(",")?;
                self.builder.code(&dictionary, &self.at.string()?)?
            }
            "sql" => {
                let data_type = self.at.sql_type()?;
                self.at.expect(",")?;
                Expr::constant(parse_value(&self.at.string()?, data_type)?, Kind::of(data_type))
            }
            _ => {
                let operand = self.expr()?;
                self.applied_to(name, operand)?
            }
        };
        self.at.expect(")").map(|()| result)
    }

    fn applied_to(&mut self, name: &str, operand: Expr) -> Result<Expr> {
        match name {
            "not" => return booleans(std::slice::from_ref(&operand)).map(|()| operand.negated()),
            "is_null" => return Ok(operand.is_null()),
            _ => self.at.expect(",")?,
        }
        let kind = operand.scalar_type().kind;
        match name {
            "in" => {
                let values = self.list(Self::constant)?;
                let fits = |value: &Value| !value.is_null() && Kind::of_value(value).is_like(kind);
                require(values.iter().all(fits), "a set has values of its operand's kind")?;
                Ok(operand.is_in(values))
            }
            "fit" => {
                let data_type = self.at.sql_type()?;
                require(Kind::of(data_type).is_like(kind), "fit takes a value of its type's kind")?;
                Ok(operand.fit(data_type))
            }
            _ => Ok(operand.convert(self.at.scalar_type()?)),
        }
    }

    pub fn constant(&mut self) -> Result<Value> {
        if let Some(value) = self.at.constant()? {
            return Ok(value);
        }
        let span = self.at.span();
        let value = self.expr()?.as_constant().cloned();
        value.ok_or_else(|| Error::binding("this is not a constant").at(span))
    }

    /// `name = expression`, or a field, which keeps its name.
    pub fn definition(&mut self) -> Result<(String, Expr)> {
        if self.at.sees_second("=") {
            let name = self.at.name()?.to_owned();
            self.at.skip(1);
            return Ok((name, self.expr()?));
        }
        let (field, plan) = (self.field()?, self.builder.plan());
        Ok((plan.field_name(field).to_owned(), plan.field(field)))
    }

    /// What follows `if`, or true.
    pub fn condition(&mut self) -> Result<Expr> {
        if self.at.eat("if") { self.expr() } else { Ok(Expr::boolean(true)) }
    }

    pub fn aggregate(&mut self) -> Result<(String, Aggregate)> {
        let field = self.at.name()?.to_owned();
        self.at.expect("=")?;
        self.nested(|parser| {
            let (name, signature) = (parser.at.word("an aggregate")?, parser.signature()?);
            parser.at.expect("(")?;
            let arguments = parser.until(")", Self::expr)?;
            let own = Reduction::OWN.into_iter().find(|own| own.name() == name);
            let (function, arguments) = match own.filter(|_| signature.is_none()) {
                Some(function) => (function, arguments),
                None => general_aggregate(name, signature.as_ref(), arguments)
                    .map(|(function, arguments)| (Reduction::General(function), arguments))?,
            };
            Ok((field, Aggregate { function, arguments, filter: parser.condition()? }))
        })
    }

    pub fn sort_key(&mut self) -> Result<SortKey> {
        let (expr, descending) = (self.expr()?, self.at.eat("desc"));
        let nulls_first =
            self.at.eat("nulls") && self.at.choice(&[("first", true), ("last", false)])?;
        Ok(SortKey { expr, descending, nulls_first })
    }
}

fn booleans(operands: &[Expr]) -> Result<()> {
    let is_boolean = |operand: &Expr| operand.scalar_type().kind == Kind::Bool;
    require(operands.iter().all(is_boolean), "logic takes booleans")
}
