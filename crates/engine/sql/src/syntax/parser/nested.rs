//! Lists, structs and maps: their values, their parts, their types, and lambdas.

use fuselane_functions::{Form, NestedForm, form_of};
use fuselane_types::Result;

use super::call::plain_call;
use super::{Kind, Parser};
use crate::syntax::place::{Located, Place};
use crate::syntax::tree::*;

/// A fold's lambda takes the result so far, an element and its position.
const MOST_PARAMETERS: usize = 3;

pub fn nested_name(name: &str, nested: NestedType, place: Place) -> TypeName {
    let (name, spelling, nested) = (name.into(), name.into(), Some(nested.into()));
    TypeName {
        name,
        spelling,
        nested,
        arguments: Vec::new(),
        qualifier: Vec::new(),
        labels: None,
        place,
    }
}

/// `[value FOR parameters IN list IF condition]` as calls.
fn comprehension(
    value: Expr,
    parameters: Vec<Name>,
    list: Expr,
    condition: Option<Expr>,
) -> ExprKind {
    let place = value.place;
    let node = |kind| Expr { kind, place };
    let apply = |name, list, parameters, body| {
        let lambda = node(ExprKind::Lambda(Lambda { parameters, body }.into()));
        node(plain_call(name, place, vec![list, lambda]))
    };
    let Some(condition) = condition else {
        return apply("list_transform", list, parameters, value).kind;
    };
    if parameters.len() == 1 {
        let kept = apply("list_filter", list, parameters.clone(), condition);
        return apply("list_transform", kept, parameters, value).kind;
    }
    // Positions are those before the filter. So each value is put in a row, which is NULL if unwanted.
    let branches = vec![(condition, node(ExprKind::Row(vec![value])))];
    let wrapped = node(ExprKind::Case(Case { operand: None, branches, otherwise: None }.into()));
    let row = Name::new("row", place);
    let (all, own) = (
        apply("list_transform", list, parameters, wrapped),
        node(ExprKind::Column(row.clone().into())),
    );
    let is_wanted = node(ExprKind::Is(own.clone().into(), Test::NotNull));
    let first =
        node(ExprKind::Subscript([own, node(ExprKind::Literal(Literal::Integer(1)))].into()));
    let kept = apply("list_filter", all, vec![row.clone()], is_wanted);
    apply("list_transform", kept, vec![row], first).kind
}

impl Parser<'_> {
    /// `[a, b]`, or a comprehension.
    pub(super) fn list_value(&mut self) -> Result<ExprKind> {
        self.enclosed(["[", "]"], |parser| {
            if parser.sees("]") {
                return Ok(ExprKind::List(Vec::new()));
            }
            let mut items = parser.list_until(|parser| parser.sees("]"), Self::expression)?;
            if items.len() > 1 || !parser.eat("FOR") {
                return Ok(ExprKind::List(items));
            }
            let parameters = parser.one_or_bracketed_names()?;
            parser.expect("IN")?;
            let list = parser.expression()?;
            let condition = parser.after("IF", Self::expression)?;
            (0..8).try_for_each(|_| parser.grow())?;
            Ok(comprehension(items.remove(0), parameters, list, condition))
        })
    }

    fn one_or_bracketed_names(&mut self) -> Result<Vec<Name>> {
        if self.peek() == "(" { self.bracketed_list(Self::name) } else { self.list(Self::name) }
    }

    /// `MAP {key: value}`.
    pub(super) fn map_value(&mut self) -> Result<ExprKind> {
        self.advance();
        let place = self.last();
        let entries = self.enclosed_list(["{", "}"], |parser| {
            let key = parser.expression()?;
            parser.expect(":")?;
            Ok((key, parser.expression()?))
        })?;
        let (keys, values) = entries.into_iter().unzip();
        self.grow()?;
        Ok(plain_call(
            "map",
            place,
            [keys, values].map(|all| Expr { kind: ExprKind::List(all), place }).into(),
        ))
    }

    /// What follows a `[` after a value.
    pub(super) fn subscript(&mut self, value: Expr) -> Result<ExprKind> {
        let bound = |parser: &mut Self| {
            // A minus alone stands for no bound, where `::` would be read as a cast.
            if parser.sees("- :") || parser.sees("- ]") {
                parser.advance();
            }
            (!matches!(parser.peek(), ":" | "::" | "]")).then(|| parser.expression()).transpose()
        };
        let kind = self.nested(|parser| {
            let first = bound(parser)?;
            let (last, has_step) = match parser.choose(&[(":", false), ("::", true)]) {
                Some(true) => (None, true),
                Some(false) => (bound(parser)?, parser.eat(":")),
                None => {
                    let key = first.map_or_else(|| parser.expected("a subscript"), Ok)?;
                    return Ok(ExprKind::Subscript([value, key].into()));
                }
            };
            let step = if has_step { bound(parser)? } else { None };
            Ok(ExprKind::Slice((value, [first, last, step]).into()))
        })?;
        self.expect("]").map(|()| kind)
    }

    /// What follows a `.` after a value.
    pub(super) fn field(&mut self, value: Expr) -> Result<ExprKind> {
        if self.eat("*") {
            return Ok(plain_call("unnest", value.place, vec![value]));
        }
        let Name { value: name, place, .. } = self.name()?;
        let key = Expr { kind: ExprKind::Literal(Literal::String(name.into())), place };
        Ok(ExprKind::Subscript([value, key].into()))
    }

    /// Whether what follows `IN` is a value to search, and no list of candidates or query.
    pub(super) fn sees_container(&self) -> bool {
        !matches!(self.kind(), Kind::Symbol | Kind::Semicolon)
    }

    /// The distance of the token after the names, with commas between them, that start at `distance`.
    fn after_parameters(&self, distance: usize) -> Option<usize> {
        let is_name = |at| matches!(self.token(at).kind, Kind::Word | Kind::QuotedName);
        let names = (distance..).step_by(2).take(MOST_PARAMETERS + 1).take_while(|at| is_name(*at));
        names.map(|at| at + 1).find(|at| self.ahead(*at) != ",")
    }

    pub(super) fn sees_lambda_word(&self) -> bool {
        self.after_parameters(1).is_some_and(|end| self.ahead(end) == ":")
    }

    pub(super) fn lambda(&mut self) -> Result<ExprKind> {
        self.advance();
        let parameters = self.list(Self::name)?;
        self.expect(":")?;
        Ok(ExprKind::Lambda(Lambda { parameters, body: self.expression()? }.into()))
    }

    /// `x -> …` is JSON's operator, unless it comes where a function takes its lambda. That is the
    /// first place in `list.list_filter(x -> …)`, and then no key of JSON ends the argument.
    pub(super) fn sees_arrow_lambda(&self, call: &Call) -> bool {
        let arrow = match (self.kind(), self.peek()) {
            (_, "(") => {
                self.after_parameters(1).filter(|at| self.ahead(*at) == ")").map(|at| at + 1)
            }
            (Kind::Word | Kind::QuotedName, _) => Some(1),
            _ => None,
        };
        let Some(arrow) = arrow.filter(|at| self.ahead(*at) == "->") else { return false };
        let is_key = matches!(self.token(arrow + 1).kind, Kind::String | Kind::Number)
            && matches!(self.ahead(arrow + 2), "," | "->" | "->>" | "::");
        let takes_lambda = matches!(
            form_of(&call.name.own().value.to_lowercase()),
            Some(Form::Nested(NestedForm::Transform | NestedForm::Filter | NestedForm::Reduce))
        );
        takes_lambda && (call.arguments.len() == 1 || call.arguments.is_empty() && !is_key)
    }

    pub(super) fn arrow_lambda(&mut self) -> Result<Expr> {
        self.node(|parser| {
            let start = parser.start;
            let parameters = parser.one_or_bracketed(Self::name)?;
            parser.expect("->")?;
            let lambda = Lambda { parameters, body: parser.nested(Self::expression)? };
            parser.grow()?;
            Ok(Expr { kind: ExprKind::Lambda(lambda.into()), place: parser.since(start) })
        })
    }

    /// `[]`, `[length]`, or the standard's `ARRAY` and `ARRAY[length]`, after a type.
    pub(super) fn list_suffix(&mut self) -> Result<Option<u32>> {
        if self.eat("ARRAY") && self.peek() != "[" {
            return Ok(None);
        }
        self.attach();
        self.expect("[")?;
        let length = self.peek().parse().ok();
        if length.is_some() {
            self.advance();
        }
        self.expect("]").map(|()| length)
    }

    /// The brackets after `STRUCT`, `ROW`, `TUPLE` or `MAP`.
    pub(super) fn type_parts(&mut self, name: &str) -> Result<NestedType> {
        self.attach();
        let has_names = matches!(name, "STRUCT" | "ROW");
        let parts = self.enclosed_list(["(", ")"], |parser| {
            let name = if has_names { parser.name()?.value } else { String::new() };
            Ok((name, parser.type_name()?))
        })?;
        self.grow()?;
        if name != "MAP" {
            return Ok(NestedType::Struct(parts));
        }
        match <[_; 2]>::try_from(parts) {
            Ok(pair) => Ok(NestedType::Map(pair.map(|(_, own)| own))),
            Err(_) => self.last().error("MAP takes the type of its keys and that of its values"),
        }
    }
}
