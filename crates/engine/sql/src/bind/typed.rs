//! Bound expressions with what the plan does not keep: collations, and literals awaiting a type.

use std::rc::Rc;

use fuselane_functions::{
    Argument, cast_function, common_type, evaluate_constant, is_whole, resolve_scalar,
    searches_text,
};
use fuselane_plan::{Expr, ExprKind};
pub use fuselane_types::fits;
use fuselane_types::{DataType, Error, ErrorKind, Result, Value};

use super::parameters::Inferred;
use super::pattern::folded_texts;
use super::{build, literal, zoned};

#[derive(Clone)]
pub struct Typed {
    pub expr: Expr,
    pub collation: Option<Collation>,
    /// A string literal, which takes the type that its context needs.
    pub untyped: bool,
    /// A decimal that comes from a quotient or an average, so that its last digits are not exact.
    pub rounded: bool,
    /// A number whose digits nobody chose, so that a column made from it widens.
    pub guessed: bool,
    pub inferred: Inferred,
}

#[derive(Clone, PartialEq)]
pub struct Collation {
    pub name: Rc<str>,
    pub origin: Origin,
}

/// Later variants win when collations meet.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin {
    Column,
    /// Columns of different collations met, which is an error only if the result is compared.
    Conflict,
    Explicit,
}

impl Collation {
    pub fn of_column(name: &str) -> Self {
        Self { name: name.into(), origin: Origin::Column }
    }

    /// What a query's result keeps of it.
    pub fn stored(self) -> Self {
        let origin = if self.origin == Origin::Explicit { Origin::Column } else { self.origin };
        Self { origin, ..self }
    }

    fn is_binary(&self) -> bool {
        ["c", "posix", "binary", "default", "ucs_basic"]
            .iter()
            .any(|name| self.name.eq_ignore_ascii_case(name))
    }
}

pub fn merge_collations<'a>(
    collations: impl IntoIterator<Item = &'a Option<Collation>>,
) -> Result<Option<Collation>> {
    let mut merged: Option<Collation> = None;
    for next in collations.into_iter().flatten() {
        merged = Some(match merged {
            Some(old) if old.origin > next.origin => old,
            Some(old)
                if old.origin == next.origin && !old.name.eq_ignore_ascii_case(&next.name) =>
            {
                let names = format!("\"{}\" and \"{}\"", old.name, next.name);
                match old.origin {
                    Origin::Column => Collation { name: names.into(), origin: Origin::Conflict },
                    Origin::Conflict => old,
                    Origin::Explicit => {
                        return Err(Error::binding(format!("collations {names} conflict")));
                    }
                }
            }
            _ => next.clone(),
        });
    }
    Ok(merged)
}

impl From<Expr> for Typed {
    fn from(expr: Expr) -> Self {
        Self {
            expr,
            collation: None,
            untyped: false,
            rounded: false,
            guessed: false,
            inferred: Inferred::default(),
        }
    }
}

impl Typed {
    pub fn collated(expr: Expr, collation: Option<Collation>) -> Self {
        let collation = collation.filter(|_| expr.data_type == DataType::Text);
        Self { collation, ..expr.into() }
    }

    pub fn string(text: &str) -> Self {
        Self { untyped: true, ..build::text(text).into() }
    }

    pub fn data_type(&self) -> DataType {
        self.expr.data_type
    }

    /// Whether the context decides the type.
    pub fn is_open(&self) -> bool {
        self.untyped || self.data_type() == DataType::Null
    }

    /// The text of a constant.
    pub fn as_text(&self) -> Option<&str> {
        match self.expr.as_literal()? {
            Value::Bytes(bytes) if self.data_type() == DataType::Text => str::from_utf8(bytes).ok(),
            _ => None,
        }
    }

    /// Converts to any type for which there is a cast.
    pub fn cast(self, target: DataType) -> Result<Expr> {
        self.inferred.note(target);
        if self.untyped && target != DataType::Text && self.expr.as_literal().is_some() {
            // A misspelt literal is an error even where no row would reach it.
            return constant(&convert(self.expr, target)?)
                .map(|value| Expr::literal(value, target));
        }
        cast(self.expr, target)
    }

    /// Converts for a place, named by `context`, that takes only `target` and what widens to it.
    pub fn expect(self, target: DataType, context: &str) -> Result<Expr> {
        let own = self.data_type();
        let is_label = (own.is_enum() || own.is_text()) && target == DataType::Text;
        // As in DuckDB, an integer serves as a condition.
        let is_flag = is_whole(own) && target == DataType::Boolean;
        if self.is_open()
            || own == target
            || is_label
            || is_flag
            || is_whole(own) && target.is_integer()
        {
            return self.cast(target);
        }
        let wanted = if target.is_integer() { "an integer".into() } else { target.to_string() };
        Err(Error::binding(format!("{context} must be {wanted}, not {own}")))
    }

    /// An ENUM's value as text, and any other as it is.
    pub fn with_label_as_text(self) -> Result<Typed> {
        Ok(if self.data_type().is_enum() { self.cast(DataType::Text)?.into() } else { self })
    }

    fn is_exact_constant(&self) -> bool {
        self.data_type().is_exact() && self.expr.as_literal().is_some()
    }

    /// Gives a string literal the type of the value that it meets. Beside an exact number it keeps
    /// all its digits. An exact constant beside a REAL is rounded as a stored one would have been.
    pub fn beside(self, other: DataType) -> Result<Typed> {
        self.inferred.note(other);
        if other == DataType::Real && self.is_exact_constant() {
            return Ok(self.cast(other)?.into());
        }
        // The strings in a constant such as `['2024-01-01']` are as open as one alone.
        if self.expr.as_literal().is_some()
            && self.data_type().is_nested()
            && self.data_type().has_part(&|part| part == DataType::Text)
            && other.is_nested()
            && common_type(self.data_type(), other).is_none()
        {
            return Ok(self.cast(other)?.into());
        }
        if !self.untyped || matches!(other, DataType::Text | DataType::Null) {
            return Ok(self);
        }
        // Text that is no JSON stays text, which JSON mixes with.
        if other == DataType::Json {
            return Ok(self.clone().cast(other).unwrap_or(self.expr).into());
        }
        let text = self.as_text().map(str::trim);
        match text.filter(|_| other.is_exact()).map(literal::number) {
            Some(Ok(number)) => Ok(number.into()),
            Some(Err(error)) if error.kind() == ErrorKind::Data => Err(error),
            _ => Ok(self.cast(other)?.into()),
        }
    }

    /// Whether values that are equal in SQL can differ in their bits.
    pub fn needs_equality_key(&self) -> bool {
        self.needs_key() && !(self.data_type().is_nested() && self.data_type().is_equal_by_bytes())
    }

    /// As `key`, where only equality matters.
    pub fn equality_key(self) -> Result<Expr> {
        if self.needs_equality_key() { self.key() } else { Ok(self.expr) }
    }

    /// Whether the values' bits do not compare as SQL does.
    pub fn needs_key(&self) -> bool {
        self.data_type() == DataType::Interval
            || self.data_type().is_nested()
            || self.collation.as_ref().is_some_and(|collation| !collation.is_binary())
    }

    /// What to compare, sort and group in place of the value.
    pub fn key(self) -> Result<Expr> {
        if !self.needs_key() {
            return Ok(self.expr);
        }
        match self.collation {
            None if self.data_type().is_nested() => call("nested_key", vec![self.expr.into()]),
            None => call("interval_key", vec![self.expr.into()]),
            Some(Collation { name, origin: Origin::Conflict }) => {
                Err(Error::binding(format!("collations {name} conflict; choose one with COLLATE")))
            }
            Some(Collation { name, .. }) => {
                call("collation_key", vec![self.expr.into(), build::text(&name).into()])
            }
        }
        .map(|key| key.expr)
    }
}

fn convert(expr: Expr, target: DataType) -> Result<Expr> {
    if zoned::casts_by_zone(expr.data_type, target) {
        return zoned::zoned_cast(expr, target);
    }
    let function = cast_function(expr.data_type, target, false)?;
    // The JSON `null` becomes NULL, which a plan does not expect of a cast.
    if function.can_return_null() {
        return Ok(Expr::new(ExprKind::Call(function, vec![expr]), target));
    }
    Ok(Expr::new(ExprKind::Cast(expr.into()), target))
}

pub fn cast(expr: Expr, target: DataType) -> Result<Expr> {
    let source = expr.data_type;
    if source == target {
        return Ok(expr);
    }
    match expr.kind {
        ExprKind::Literal(Value::Int(value))
            if source.is_exact()
                && target.is_exact()
                && source.scale() == target.scale()
                && fits(value, target) =>
        {
            Ok(Expr::literal(Value::Int(value), target))
        }
        ExprKind::Literal(Value::Null) | ExprKind::Column(_) if source == DataType::Null => {
            Ok(build::null(target))
        }
        _ => Ok(folded(convert(expr, target)?)),
    }
}

/// Computes an operation on constants now. One that fails is left for a row to reach.
pub fn folded(expr: Expr) -> Expr {
    let mut foldable = match &expr.kind {
        ExprKind::Column(_) | ExprKind::Literal(_) | ExprKind::Subquery(_) => return expr,
        ExprKind::Call(function, _) => !function.is_volatile(),
        _ => true,
    };
    expr.for_each_operand(|operand| foldable &= operand.as_literal().is_some());
    match foldable.then(|| constant(&expr)) {
        Some(Ok(value)) => Expr::literal(value, expr.data_type),
        _ => expr,
    }
}

pub fn is_constant(expr: &Expr) -> bool {
    let mut constant = true;
    expr.visit(&mut |part| match &part.kind {
        ExprKind::Column(_) | ExprKind::Subquery(_) => constant = false,
        ExprKind::Call(function, _) => constant &= !function.is_volatile(),
        _ => {}
    });
    constant
}

/// The value of an expression that has no column and no subquery.
pub fn constant(expr: &Expr) -> Result<Value> {
    evaluate_constant(expr)
}

/// The value of an expression in a place, named by `context`, that takes only constants.
pub fn require_constant(expr: &Expr, context: &str) -> Result<Value> {
    if is_constant(expr) {
        constant(expr)
    } else {
        Err(Error::binding(format!("{context} must be a constant")))
    }
}

/// The one type for values of these types, where `None` stands for a string literal.
pub fn shared_type(
    types: impl IntoIterator<Item = Option<DataType>>,
    context: &str,
) -> Result<DataType> {
    let (mut shared, mut has_string) = (DataType::Null, false);
    for next in types {
        match next {
            None => has_string = true,
            Some(next) if next == shared => {}
            Some(next) => {
                shared = common_type(shared, next).ok_or_else(|| {
                    Error::binding(format!("{context} cannot mix {shared} and {next}; add a cast"))
                })?;
            }
        }
    }
    Ok(if shared == DataType::Null && has_string { DataType::Text } else { shared })
}

/// Brings values to one type and one collation.
pub fn unify(values: Vec<Typed>, context: &str) -> Result<(Vec<Expr>, Option<Collation>)> {
    let type_of = |values: &[Typed]| {
        shared_type(values.iter().map(|value| (!value.untyped).then(|| value.data_type())), context)
    };
    let is_real = |value: &Typed| value.data_type() == DataType::Real;
    let fits_real = |value: &Typed| is_real(value) || value.is_open() || value.is_exact_constant();
    let typed_part = match values.iter().any(is_real) && values.iter().all(fits_real) {
        true => DataType::Real,
        false => type_of(&values)?,
    };
    let values =
        values.into_iter().map(|value| value.beside(typed_part)).collect::<Result<Vec<_>>>()?;
    let target = type_of(&values)?;
    let collation = merge_collations(values.iter().map(|value| &value.collation))?;
    Ok((values.into_iter().map(|value| value.cast(target)).collect::<Result<_>>()?, collation))
}

pub fn describe(arguments: &[Typed]) -> Vec<Argument> {
    let argument = |value: &Typed| Argument {
        data_type: value.data_type(),
        constant: value.expr.as_literal().cloned(),
    };
    arguments.iter().map(argument).collect()
}

pub fn cast_each(values: Vec<Typed>, types: &[DataType]) -> Result<Vec<Expr>> {
    values.into_iter().zip(types).map(|(value, &target)| value.cast(target)).collect()
}

/// A call of a scalar function, in the session's time zone.
pub fn call(name: &str, arguments: Vec<Typed>) -> Result<Typed> {
    if zoned::names_its_zone(name, &arguments) {
        return plain_call("time_bucket_in_zone", arguments);
    }
    let is_collated = arguments.iter().any(|argument| argument.collation.is_some());
    let arguments =
        if is_collated && searches_text(name) { folded_texts(arguments)? } else { arguments };
    let call = unfolded_call(name, arguments)?;
    if let ExprKind::Call(_, operands) = &call.expr.kind
        && let Some(in_zone) = zoned::zoned_call(name, operands, call.data_type())?
    {
        return Ok(in_zone);
    }
    Ok(Typed { expr: folded(call.expr), ..call })
}

/// A call of exactly this function, whatever the session's zone.
pub fn plain_call(name: &str, arguments: Vec<Typed>) -> Result<Typed> {
    unfolded_call(name, arguments).map(|call| Typed { expr: folded(call.expr), ..call })
}

/// Text that comes out has the collation of the text that went in.
fn unfolded_call(name: &str, arguments: Vec<Typed>) -> Result<Typed> {
    let function = resolve_scalar(name, &describe(&arguments))?;
    let collation = merge_collations(arguments.iter().map(|value| &value.collation))?;
    let operands = cast_each(arguments, function.argument_types())?;
    let data_type = function.return_type();
    Ok(Typed::collated(Expr::new(ExprKind::Call(function, operands), data_type), collation))
}
