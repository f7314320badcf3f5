//! Calls of functions, those that have a syntax of their own, and windows.

use std::sync::Arc;

use fuselane_plan::{FrameExclusion, FrameUnit};
use fuselane_types::Result;

use super::operand::is_unit;
use super::{Kind, Parser};
use crate::syntax::place::{Located, Place};
use crate::syntax::tree::*;

impl Parser<'_> {
    /// A call's arguments, and the clauses after them.
    pub(super) fn call(&mut self, name: QualifiedName) -> Result<Call> {
        let mut call = self.call_arguments(name, &[":=", "=>"])?;
        self.refuse_as("(", "a second list of arguments")?;
        if self.eat("WITHIN GROUP") {
            call.within_group = self.bracketed(|parser| {
                parser.expect("ORDER BY")?;
                parser.list(Self::sort_key)
            })?;
        }
        if self.sees("FILTER (") {
            self.advance();
            call.filter = Some(self.bracketed(|parser| {
                parser.eat("WHERE");
                parser.expression().map(Box::new)
            })?);
        }
        // In `lag(abs(x) IGNORE NULLS)` the words belong to the outer call.
        if !matches!(self.ahead(2), ")" | "ORDER") {
            self.null_treatment(&mut call);
        }
        call.over = self.after("OVER", Self::window)?.map(Box::new);
        Ok(call)
    }

    /// A name and one of `assignments` start a named argument.
    pub(super) fn call_arguments(
        &mut self,
        name: QualifiedName,
        assignments: &[&str],
    ) -> Result<Call> {
        let mut call = Call::plain(name, Vec::new());
        self.attach();
        self.bracketed(|parser| {
            if matches!(parser.peek(), "SELECT" | "FROM") {
                return call.name.refuse(format!("{}(SELECT …)", call.name));
            }
            let all = !matches!(parser.ahead(1), ")" | ",") && parser.eat("ALL");
            call.distinct = !all && parser.eat("DISTINCT");
            if !matches!(parser.peek(), ")" | "ORDER") {
                parser.list(|parser| parser.argument(&mut call, assignments))?;
            }
            parser.null_treatment(&mut call);
            if parser.eat("ORDER BY") {
                call.order = parser.list(Self::sort_key)?;
            }
            parser.null_treatment(&mut call);
            parser.refuse_as("WHERE", "WHERE in a call (use FILTER)")?;
            match parser.peek() {
                clause @ ("LIMIT" | "HAVING" | "SEPARATOR") => {
                    parser.here().refuse(format!("{clause} in a call"))
                }
                _ => parser.refuse(&["ON OVERFLOW"]),
            }
        })?;
        Ok(call)
    }

    fn argument(&mut self, call: &mut Call, assignments: &[&str]) -> Result<()> {
        if self.kind() != Kind::String && self.sees_name() && assignments.contains(&self.ahead(1)) {
            let name = self.name()?;
            self.advance();
            call.named.push((name, self.expression()?));
        } else if self.sees_arrow_lambda(call) {
            call.arguments.push(self.arrow_lambda()?);
        } else {
            call.arguments.push(self.expression()?);
        }
        Ok(())
    }

    fn null_treatment(&mut self, call: &mut Call) {
        call.ignore_nulls |= !self.eat("RESPECT NULLS") && self.eat("IGNORE NULLS");
    }

    /// A word and a bracket that are more than a plain call, if such come next.
    pub(super) fn special_call(&mut self) -> Result<Option<Expr>> {
        let (start, word) = (self.start, self.peek());
        let read: fn(&mut Self, Place) -> Result<ExprKind> = match word {
            "EXISTS" => |parser, _| Ok(ExprKind::Exists(parser.query()?.into())),
            "CAST" => |parser, _| parser.cast(false),
            "TRY_CAST" | "SAFE_CAST" => |parser, _| parser.cast(true),
            "EXTRACT" => Self::extract,
            "POSITION" => Self::position,
            "SUBSTRING" | "SUBSTR" => Self::substring,
            "TRIM" => Self::trim,
            "OVERLAY" => Self::overlay,
            "CEIL" => |parser, place| parser.rounding("ceil", place),
            "FLOOR" => |parser, place| parser.rounding("floor", place),
            "COLUMNS" => |parser, _| {
                let is_lambda = parser.ahead(1) == "->";
                Ok(ExprKind::Columns(
                    if is_lambda { parser.arrow_lambda() } else { parser.expression() }?.into(),
                ))
            },
            "UNPACK" => |parser, _| Ok(ExprKind::Unpacked(parser.expression()?.into())),
            "ROW" => |parser, _| parser.list(Self::expression).map(ExprKind::Row),
            "CONVERT" | "TRY_CONVERT" => return self.here().refuse("CONVERT (use CAST)"),
            "ARRAY" => |parser, _| Ok(ExprKind::ListQuery(parser.query()?.into())),
            _ => return Ok(None),
        };
        self.tokens[self.next].is_name = matches!(word, "COLUMNS" | "ROW");
        self.advance();
        if word != "EXISTS" {
            self.attach();
        }
        let place = self.last();
        let kind = self.bracketed(|parser| read(parser, place))?;
        Ok(Some(Expr { kind, place: self.since(start) }))
    }

    fn cast(&mut self, or_null: bool) -> Result<ExprKind> {
        let value = self.expression()?;
        self.expect("AS")?;
        let target = self.type_name()?;
        self.refuse_as("FORMAT", "CAST with FORMAT")?;
        Ok(ExprKind::Cast(Cast { value, target, or_null }.into()))
    }

    fn extract(&mut self, place: Place) -> Result<ExprKind> {
        let part = match self.kind() {
            Kind::Word => self.advance().to_lowercase(),
            _ => self.name()?.value.to_lowercase(),
        };
        let part =
            Expr { kind: ExprKind::Literal(Literal::String(part.into())), place: self.last() };
        self.expect("FROM")?;
        Ok(plain_call("date_part", place, vec![part, self.expression()?]))
    }

    fn position(&mut self, place: Place) -> Result<ExprKind> {
        let wanted = self.expression_before_in()?;
        if self.eat(",") {
            return Ok(plain_call("position", place, vec![wanted, self.expression()?]));
        }
        self.expect("IN")?;
        Ok(plain_call("strpos", place, vec![self.expression()?, wanted]))
    }

    fn substring(&mut self, place: Place) -> Result<ExprKind> {
        let mut arguments = self.list(Self::expression)?;
        self.refuse_as("SIMILAR", "SUBSTRING with SIMILAR")?;
        arguments.extend(self.after("FROM", Self::expression)?);
        if self.eat_any(&["FOR", ","]) {
            let length = self.expression()?;
            if arguments.len() == 1 {
                let one = Expr { kind: ExprKind::Literal(Literal::Integer(1)), place };
                arguments.push(self.after("FROM", Self::expression)?.unwrap_or(one));
            }
            arguments.push(length);
        }
        Ok(plain_call("substring", place, arguments))
    }

    fn trim(&mut self, place: Place) -> Result<ExprKind> {
        let sides = [("LEADING", "ltrim"), ("TRAILING", "rtrim"), ("BOTH", "trim")];
        let name = self.choose(&sides).unwrap_or("trim");
        self.eat("FROM");
        let mut arguments = self.list(Self::expression)?;
        if self.eat("FROM") {
            arguments.insert(0, self.expression()?);
        }
        Ok(plain_call(name, place, arguments))
    }

    fn overlay(&mut self, place: Place) -> Result<ExprKind> {
        let mut arguments = self.list(Self::expression)?;
        if self.eat("PLACING") {
            arguments.push(self.expression()?);
            self.expect("FROM")?;
            arguments.push(self.expression()?);
            arguments.extend(self.after("FOR", Self::expression)?);
        }
        Ok(plain_call("overlay", place, arguments))
    }

    fn rounding(&mut self, name: &str, place: Place) -> Result<ExprKind> {
        let arguments = self.list(Self::expression)?;
        self.refuse_as("TO", "CEIL or FLOOR to a unit")?;
        Ok(plain_call(name, place, arguments))
    }

    pub(super) fn sort_key(&mut self) -> Result<SortKey> {
        Ok(SortKey { value: self.expression()?, direction: self.direction()? })
    }

    pub(super) fn direction(&mut self) -> Result<Direction> {
        let descending = !self.eat_any(&["ASC", "USING <"]) && self.eat_any(&["DESC", "USING >"]);
        let nulls_first = self.choose(&[("NULLS FIRST", true), ("NULLS LAST", false)]);
        self.refuse(&["WITH FILL"])?;
        Ok(Direction { descending, nulls_first })
    }

    /// A window's name, or its definition in brackets.
    pub(super) fn window(&mut self) -> Result<Window> {
        if self.peek() != "(" {
            return Ok(Window { base: Some(self.name()?), ..Window::default() });
        }
        self.bracketed(|parser| {
            let starts_clause =
                matches!(parser.peek(), "PARTITION" | "ORDER" | "ROWS" | "RANGE" | "GROUPS");
            let base = (parser.sees_name() && !starts_clause).then(|| parser.name()).transpose()?;
            let partition = parser.after("PARTITION BY", |parser| parser.list(Self::expression))?;
            let order = parser.after("ORDER BY", |parser| parser.list(Self::sort_key))?;
            let (partition, order) = (partition.unwrap_or_default(), order.unwrap_or_default());
            let frame = parser.frame()?.map(Arc::new);
            Ok(Window { base, partition: partition.into(), order: order.into(), frame })
        })
    }

    fn frame(&mut self) -> Result<Option<Frame>> {
        use FrameBound::{CurrentRow, Following, Preceding};
        use FrameUnit::{Groups, Range, Rows};
        let Some(unit) = self.choose(&[("ROWS", Rows), ("RANGE", Range), ("GROUPS", Groups)])
        else {
            return Ok(None);
        };
        let has_end = self.eat("BETWEEN");
        let (first, start) = (self.start, self.frame_bound()?);
        let from = &self.text[first.offset..self.last_end.offset];
        let (mut end, mut to) = (CurrentRow, "CURRENT ROW");
        if has_end {
            self.expect("AND")?;
            let second = self.start;
            end = self.frame_bound()?;
            to = &self.text[second.offset..self.last_end.offset];
        }
        if let (Following(None), _)
        | (_, Preceding(None))
        | (CurrentRow | Following(_), Preceding(_))
        | (Following(_), CurrentRow) = (&start, &end)
        {
            return self.since(first).error(format!("a frame cannot run from {from} to {to}"));
        }
        let exclusion = self.choose(&[
            ("EXCLUDE CURRENT ROW", FrameExclusion::CurrentRow),
            ("EXCLUDE GROUP", FrameExclusion::Group),
            ("EXCLUDE TIES", FrameExclusion::Ties),
            ("EXCLUDE NO OTHERS", FrameExclusion::NoOthers),
        ]);
        let exclusion = exclusion.unwrap_or(FrameExclusion::NoOthers);
        Ok(Some(Frame { unit, start, end, exclusion }))
    }

    fn frame_bound(&mut self) -> Result<FrameBound> {
        if self.eat("CURRENT ROW") {
            return Ok(FrameBound::CurrentRow);
        }
        let place = self.here();
        let distance = match self.kind() {
            Kind::String if is_unit(self.ahead(1)) => Some(Expr { kind: self.interval()?, place }),
            _ => (!self.eat("UNBOUNDED")).then(|| self.expression()).transpose()?,
        };
        match self.choose(&[("PRECEDING", true), ("FOLLOWING", false)]) {
            Some(true) => Ok(FrameBound::Preceding(distance)),
            Some(false) => Ok(FrameBound::Following(distance)),
            None => self.expected("PRECEDING or FOLLOWING"),
        }
    }
}

pub(super) fn plain_call(name: &str, place: Place, arguments: Vec<Expr>) -> ExprKind {
    ExprKind::Call(Call::plain(Name::new(name, place).into(), arguments).into())
}
