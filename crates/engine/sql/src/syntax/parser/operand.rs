//! What an expression starts with: a literal, a name, a bracket, a prefix operator or a keyword.

use fuselane_types::Result;

use super::operator::Precedence;
use super::{Holds, Kind, Parser, words};
use crate::syntax::place::{Located, Place};
use crate::syntax::tree::*;

const INTERVAL_UNITS: [&str; 15] = [
    "MILLENNIUM",
    "MILLENNIA",
    "CENTURY",
    "CENTURIES",
    "DECADE",
    "YEAR",
    "QUARTER",
    "MONTH",
    "WEEK",
    "DAY",
    "HOUR",
    "MINUTE",
    "SECOND",
    "MILLISECOND",
    "MICROSECOND",
];

impl Parser<'_> {
    pub(super) fn operand(&mut self) -> Result<Expr> {
        let (start, token) = (self.start, self.peek());
        let kind = match (self.kind(), token) {
            (Kind::Number | Kind::String | Kind::Parameter, _) => return self.literal(),
            (Kind::QuotedName, _) => return self.named_operand(),
            (_, "(") => return self.bracketed_operand(),
            (_, "NULL") => self.keyword_literal(Literal::Null),
            (_, "TRUE" | "FALSE") => self.keyword_literal(Literal::Boolean(token == "TRUE")),
            (_, "NOT") => self.prefixed(UnaryOperator::Not, Precedence::Not)?,
            (_, "-") => self.prefixed(UnaryOperator::Minus, Precedence::Sign)?,
            (_, "+") => self.prefixed(UnaryOperator::Plus, Precedence::Sign)?,
            (_, "~") => self.prefixed(UnaryOperator::BitNot, Precedence::Sum)?,
            (_, "*") if self.sees("* COLUMNS (") => {
                self.advance();
                self.attach();
                ExprKind::Unpacked(self.expression_above(Precedence::Postfix)?.into())
            }
            (_, "*") => self.star(None)?,
            (_, "[") => self.list_value()?,
            (_, "{")
                if matches!(self.ahead(1), "D" | "T" | "TS" | "FN") && self.ahead(2) != ":" =>
            {
                return self.here().refuse("an ODBC escape");
            }
            (_, "{") => ExprKind::Struct(self.enclosed_list(["{", "}"], Self::struct_field)?),
            (_, "CASE") => ExprKind::Case(self.enclosed(["CASE", "END"], Self::case)?.into()),
            (_, "INTERVAL") if self.sees_interval() => {
                self.advance();
                self.interval()?
            }
            (_, "ARRAY") if self.ahead(1) == "[" => {
                self.advance();
                self.attach();
                self.list_value()?
            }
            (_, "MAP") if self.ahead(1) == "{" => self.map_value()?,
            (_, "LAMBDA") if self.sees_lambda_word() => self.lambda()?,
            (_, "@") => {
                self.advance();
                let name = Name::new("abs", self.last()).into();
                ExprKind::Call(
                    Call::plain(name, vec![self.expression_above(Precedence::Other)?]).into(),
                )
            }
            (_, "#") if let Ok(position) = self.ahead(1).parse() => {
                self.advance();
                self.attach();
                self.advance();
                ExprKind::Positional(position)
            }
            (_, ":") if self.token(1).kind == Kind::Word => {
                return self.here().refuse("a parameter after a colon (write $name)");
            }
            (Kind::Word, word) if !words::is_reserved(word) => return self.word_operand(),
            _ => return self.expected("an expression"),
        };
        Ok(Expr { kind, place: self.since(start) })
    }

    fn keyword_literal(&mut self, literal: Literal) -> ExprKind {
        self.advance();
        ExprKind::Literal(literal)
    }

    fn prefixed(&mut self, operator: UnaryOperator, precedence: Precedence) -> Result<ExprKind> {
        self.advance();
        let is_before_sign = matches!(self.peek(), "-" | "+");
        if operator == UnaryOperator::Plus || operator == UnaryOperator::Minus && !is_before_sign {
            self.attach();
        }
        Ok(ExprKind::Unary(operator, self.expression_above(precedence)?.into()))
    }

    fn word_operand(&mut self) -> Result<Expr> {
        let start = self.start;
        if self.sees_typed_literal() {
            let target = self.type_name()?;
            let cast = Cast { target, value: self.literal()?, or_null: false };
            return Ok(Expr { kind: ExprKind::Cast(cast.into()), place: self.since(start) });
        }
        let is_clock = matches!(self.peek(), "CURRENT_DATE" | "CURRENT_TIME" | "CURRENT_TIMESTAMP")
            || matches!(self.peek(), "LOCALTIME" | "LOCALTIMESTAMP" | "CURRENT_USER")
            || matches!(self.peek(), "SESSION_USER" | "CURRENT_SCHEMA" | "CURRENT_CATALOG");
        match self.ahead(1) {
            "(" if let Some(special) = self.special_call()? => Ok(special),
            "(" => self.named_operand(),
            _ if is_clock => {
                let call = Call::plain(self.name()?.into(), Vec::new());
                Ok(Expr { kind: ExprKind::Call(call.into()), place: self.last() })
            }
            _ => self.named_operand(),
        }
    }

    /// A column, a call, or `table.*`.
    fn named_operand(&mut self) -> Result<Expr> {
        let start = self.start;
        let name = self.qualified_name()?;
        let place = self.since(start);
        let kind = match self.peek() {
            "(" => ExprKind::Call(self.call(name)?.into()),
            "." => {
                self.advance();
                self.star(Some(name))?
            }
            _ => ExprKind::Column(name),
        };
        Ok(Expr { kind, place })
    }

    /// A subquery, a row, or an expression in brackets.
    pub(super) fn bracketed_operand(&mut self) -> Result<Expr> {
        let start = self.start;
        let kind = match self.token(0).holds {
            Holds::Query => {
                let query = self.bracketed(Self::query)?;
                let place = Place(query.span());
                return Ok(Expr { kind: ExprKind::Subquery(query.into()), place });
            }
            Holds::List => ExprKind::Row(self.bracketed_list(Self::expression)?),
            Holds::Other => return self.bracketed(Self::expression),
        };
        Ok(Expr { kind, place: self.since(start) })
    }

    fn struct_field(&mut self) -> Result<(Name, Expr)> {
        let name = self.name()?;
        self.expect(":")?;
        Ok((name, self.expression()?))
    }

    fn star(&mut self, table: Option<QualifiedName>) -> Result<ExprKind> {
        self.expect("*")?;
        let mut star = Star { table, ..Star::plain(self.last()) };
        let excepts = self.peek() == "EXCEPT"
            && !(self.token(1).holds == Holds::Query || self.starts_query(1))
            && !matches!(self.ahead(1), "ALL" | "DISTINCT");
        if excepts || self.peek() == "EXCLUDE" {
            self.advance();
            star.exclude = self.one_or_bracketed(Self::qualified_name)?;
        }
        if self.eat("REPLACE") {
            star.replace = self.one_or_bracketed(|parser| {
                let value = parser.expression()?;
                parser.eat("AS");
                Ok((value, parser.name()?))
            })?;
        }
        if self.eat("RENAME") {
            star.rename = self.one_or_bracketed(|parser| {
                let old = parser.qualified_name()?;
                parser.expect("AS")?;
                Ok((old, parser.name()?))
            })?;
        }
        let negated = self.eat("NOT");
        let Some(kind) = self.choose(&[
            ("LIKE", PatternKind::Like),
            ("ILIKE", PatternKind::LikeIgnoringCase),
            ("GLOB", PatternKind::Glob),
            ("SIMILAR TO", PatternKind::SimilarTo),
        ]) else {
            return if negated { self.expected("LIKE") } else { Ok(ExprKind::Star(star.into())) };
        };
        star.pattern = Some((kind, negated, self.expression_above(Precedence::Membership)?));
        let place = star.place;
        Ok(ExprKind::Columns(Expr { kind: ExprKind::Star(star.into()), place }.into()))
    }

    pub(super) fn one_or_bracketed<T>(
        &mut self,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        if self.peek() == "(" { self.bracketed_list(item) } else { Ok(vec![item(self)?]) }
    }

    /// What stands between `CASE` and `END`.
    fn case(&mut self) -> Result<Case> {
        let operand = (self.peek() != "WHEN").then(|| self.expression()).transpose()?;
        let mut branches = Vec::new();
        while branches.is_empty() || self.peek() == "WHEN" {
            self.expect("WHEN")?;
            let condition = self.expression()?;
            self.expect("THEN")?;
            branches.push((condition, self.expression()?));
        }
        Ok(Case { operand, branches, otherwise: self.after("ELSE", Self::expression)? })
    }

    /// Whether the `INTERVAL` that comes next is no column.
    fn sees_interval(&self) -> bool {
        let is_signed = matches!(self.ahead(1), "-" | "+");
        let goes_on = self.ahead(2) == "(" || matches!(self.ahead(3), "(" | ".");
        self.starts_value(1) || is_signed && (goes_on || is_unit(self.ahead(3)))
    }

    /// What follows `INTERVAL`.
    pub(super) fn interval(&mut self) -> Result<ExprKind> {
        let value = self.expression_above(Precedence::Postfix)?;
        let unit = self.interval_unit()?;
        let mut last_unit = None;
        if unit.is_some() && self.eat("TO") {
            last_unit = Some(self.interval_unit()?.map_or_else(|| self.expected("a unit"), Ok)?);
        }
        Ok(ExprKind::Interval(Interval { value, unit, last_unit }.into()))
    }

    fn interval_unit(&mut self) -> Result<Option<String>> {
        self.refuse(&["NANOSECOND", "NANOSECONDS"])?;
        if !is_unit(self.peek()) {
            return Ok(None);
        }
        let unit = self.peek();
        self.advance();
        if unit == "SECOND" {
            self.refuse_as("(", "a precision for an interval's seconds")?;
        }
        if self.peek() == "(" {
            // The digits of the leading field limit nothing.
            self.bracketed(Self::literal)?;
        }
        Ok(Some(unit.to_owned()))
    }
}

pub fn is_unit(word: &str) -> bool {
    INTERVAL_UNITS.iter().any(|unit| matches!(word.strip_prefix(unit), Some("" | "S")))
}
