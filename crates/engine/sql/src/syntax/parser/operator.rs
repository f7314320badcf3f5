//! Expressions: operands with operators between them, grouped by PostgreSQL's precedence.

use fuselane_plan::{Arithmetic, Comparison};
use fuselane_types::Result;

use super::call::plain_call;
use super::{Holds, Parser};
use crate::limits;
use crate::syntax::place::Located;
use crate::syntax::tree::*;

/// How tightly an operator holds its operands, from the loosest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Precedence {
    None,
    Or,
    And,
    Not,
    Is,
    Comparison,
    /// `BETWEEN`, `IN` and `LIKE`.
    Membership,
    Other,
    Sum,
    Product,
    Power,
    TimeZone,
    Collate,
    Sign,
    Postfix,
}

/// The operators that are one token between two operands.
fn binary_operator(token: &str) -> Option<(BinaryOperator, Precedence)> {
    use BinaryOperator::*;
    use PatternKind::*;
    let arithmetic = |operation, precedence| (Arithmetic(operation), precedence);
    let compare = |comparison| (Compare(comparison), Precedence::Comparison);
    let pattern = |kind, precedence| (Match { kind, negated: token.starts_with('!') }, precedence);
    Some(match token {
        "=" | "==" => compare(Comparison::Equal),
        "<>" | "!=" => compare(Comparison::NotEqual),
        "<" => compare(Comparison::Less),
        "<=" => compare(Comparison::LessOrEqual),
        ">" => compare(Comparison::Greater),
        ">=" => compare(Comparison::GreaterOrEqual),
        "<=>" => (Alike, Precedence::Comparison),
        "+" => arithmetic(self::Arithmetic::Add, Precedence::Sum),
        "-" => arithmetic(self::Arithmetic::Subtract, Precedence::Sum),
        "*" => arithmetic(self::Arithmetic::Multiply, Precedence::Product),
        "/" => arithmetic(self::Arithmetic::Divide, Precedence::Product),
        "%" => arithmetic(self::Arithmetic::Remainder, Precedence::Product),
        "//" => (WholeQuotient, Precedence::Product),
        "^" | "**" => (Power, Precedence::Power),
        "||" => (Concat, Precedence::Other),
        "^@" => (StartsWith, Precedence::Other),
        "@>" => (Contains, Precedence::Other),
        "<@" => (ContainedIn, Precedence::Other),
        "&&" => (Intersects, Precedence::Other),
        "<->" => (Distance, Precedence::Other),
        "->" => (JsonValue, Precedence::Other),
        "->>" => (JsonText, Precedence::Other),
        "&" => (BitAnd, Precedence::Other),
        "|" => (BitOr, Precedence::Other),
        "#" => (BitXor, Precedence::Other),
        "<<" => (ShiftLeft, Precedence::Other),
        ">>" => (ShiftRight, Precedence::Other),
        "~" | "!~" => pattern(Regex, Precedence::Other),
        "~*" | "!~*" => pattern(RegexIgnoringCase, Precedence::Other),
        "~~" | "!~~" => pattern(Like, Precedence::Membership),
        "~~*" | "!~~*" => pattern(LikeIgnoringCase, Precedence::Membership),
        "~~~" => pattern(Glob, Precedence::Other),
        "OVERLAPS" => (Overlaps, Precedence::Membership),
        _ => return None,
    })
}

impl Parser<'_> {
    pub fn expression(&mut self) -> Result<Expr> {
        self.expression_above(Precedence::None)
    }

    /// An expression that ends at an `IN` outside brackets.
    pub(super) fn expression_before_in(&mut self) -> Result<Expr> {
        let outer = self.nesting_before_in.replace(self.nesting);
        let expr = self.expression();
        self.nesting_before_in = outer;
        expr
    }

    /// An expression whose operators all hold more tightly than `floor`.
    pub(super) fn expression_above(&mut self, floor: Precedence) -> Result<Expr> {
        if self.depth == limits::TREE_HEIGHT {
            return Err(self.here().blame(limits::expression_too_deep()));
        }
        self.depth += 1;
        let expr = self.node(|parser| {
            let start = parser.start;
            let mut left = parser.operand()?;
            parser.grow()?;
            while parser.precedence() > floor {
                let kind = parser.operation(left)?;
                left = Expr { kind, place: parser.since(start) };
                parser.grow()?;
            }
            Ok(left)
        });
        self.depth -= 1;
        expr
    }

    /// That of the operator which comes next, if one does.
    fn precedence(&self) -> Precedence {
        match self.peek() {
            "," | ")" | "" => Precedence::None,
            "IN" if self.nesting_before_in == Some(self.nesting) => Precedence::None,
            // As in `LIMIT 10%`.
            "%" if matches!(self.ahead(1), "" | ")" | "OFFSET" | "UNION") => Precedence::None,
            "OR" => Precedence::Or,
            "AND" => Precedence::And,
            "IS" | "ISNULL" | "NOTNULL" => Precedence::Is,
            "NOT" if self.ahead(1) == "NULL" => Precedence::Is,
            "NOT" if self.sees_membership(1) => Precedence::Membership,
            "GLOB" if self.starts_value(1) => Precedence::Other,
            "AT" if self.sees("AT TIME ZONE") => Precedence::TimeZone,
            "COLLATE" => Precedence::Collate,
            "::" | "!" | "[" | "." => Precedence::Postfix,
            "#>" | "#>>" | "#-" | "?" => Precedence::Other,
            // These are refused by name.
            "@@" | "|>" => Precedence::Other,
            "XOR" | "OPERATOR" if self.starts_value(1) => Precedence::Other,
            "DIV" if self.starts_value(1) || matches!(self.ahead(1), "-" | "+") => {
                Precedence::Other
            }
            "MEMBER" if self.ahead(1) == "OF" => Precedence::Other,
            _ if self.sees_membership(0) => Precedence::Membership,
            token => binary_operator(token).map_or(Precedence::None, |operator| operator.1),
        }
    }

    fn sees_membership(&self, distance: usize) -> bool {
        match self.ahead(distance) {
            "IN" | "BETWEEN" | "LIKE" | "ILIKE" => true,
            "SIMILAR" => self.ahead(distance + 1) == "TO",
            "GLOB" | "REGEXP" | "RLIKE" => self.starts_value(distance + 1),
            _ => false,
        }
    }

    /// The operator that comes next, and what follows it.
    fn operation(&mut self, left: Expr) -> Result<ExprKind> {
        let (token, precedence) = (self.peek(), self.precedence());
        if let Some((operator, _)) = binary_operator(token) {
            self.advance();
            return self.binary(left, operator, precedence);
        }
        if self.eat("OPERATOR (") {
            self.eat("PG_CATALOG .");
            let Some((operator, _)) = binary_operator(self.peek()) else {
                return self.expected("an operator");
            };
            self.advance();
            self.expect(")")?;
            return self.binary(left, operator, precedence);
        }
        if self.sees_membership(0) {
            return self.membership(left, precedence, false);
        }
        if matches!(token, "!" | "[") {
            self.attach();
        }
        self.advance();
        Ok(match token {
            "AND" | "OR" => {
                let mut operands = vec![left, self.expression_above(precedence)?];
                while self.eat(token) {
                    operands.push(self.expression_above(precedence)?);
                }
                if token == "AND" { ExprKind::And(operands) } else { ExprKind::Or(operands) }
            }
            "IS" => self.test(left)?,
            "ISNULL" => ExprKind::Is(left.into(), Test::Null),
            "NOTNULL" => ExprKind::Is(left.into(), Test::NotNull),
            "NOT" if self.eat("NULL") => ExprKind::Is(left.into(), Test::NotNull),
            "NOT" => self.membership(left, precedence, true)?,
            "AT" => {
                let name = Name::new("timezone", self.last()).into();
                self.expect("TIME ZONE")?;
                let zone = self.expression_above(precedence)?;
                ExprKind::Call(Call::plain(name, vec![zone, left]).into())
            }
            "COLLATE" => ExprKind::Collate((left, self.qualified_name()?).into()),
            "::" => ExprKind::Cast(
                Cast { value: left, target: self.type_name()?, or_null: false }.into(),
            ),
            "!" => ExprKind::Unary(UnaryOperator::Factorial, left.into()),
            "." if self.ahead(1) == "(" => {
                let name = self.name()?.into();
                let mut call = self.call(name)?;
                call.arguments.insert(0, left);
                ExprKind::Call(call.into())
            }
            "[" => self.subscript(left)?,
            "." => self.field(left)?,
            "#>" | "#>>" | "#-" | "?" => self.json_operation(token, left)?,
            "DIV" => return self.last().refuse("DIV (use //)"),
            "MEMBER" => return self.last().refuse("MEMBER OF"),
            _ => return self.last().refuse(format!("the operator {token}")),
        })
    }

    fn binary(
        &mut self,
        left: Expr,
        operator: BinaryOperator,
        precedence: Precedence,
    ) -> Result<ExprKind> {
        if !self.sees_quantifier() {
            let right = self.expression_above(precedence)?;
            return Ok(ExprKind::Binary(operator, [left, right].into()));
        }
        let operator = match operator {
            BinaryOperator::Alike => BinaryOperator::Compare(Comparison::NotDistinct),
            other => other,
        };
        if !matches!(operator, BinaryOperator::Compare(_) | BinaryOperator::Match { .. }) {
            return self.here().error("ANY and ALL follow a comparison or a pattern's operator");
        }
        let all = self.peek() == "ALL";
        self.advance();
        self.attach();
        let candidates = self.bracketed_operand()?;
        Ok(ExprKind::Quantified(Quantified { value: left, operator, all, candidates }.into()))
    }

    fn sees_quantifier(&self) -> bool {
        matches!(self.peek(), "ANY" | "SOME" | "ALL") && self.ahead(1) == "("
    }

    /// `IN`, `BETWEEN`, `LIKE` and its kin, after any `NOT`.
    fn membership(
        &mut self,
        left: Expr,
        precedence: Precedence,
        negated: bool,
    ) -> Result<ExprKind> {
        let (token, place) = (self.peek(), left.place);
        self.advance();
        let kind = match token {
            "IN" if self.sees_container() => {
                plain_call("contains", place, vec![self.expression_above(precedence)?, left])
            }
            "IN" => {
                let (operator, candidates) =
                    (BinaryOperator::Compare(Comparison::Equal), self.candidates()?);
                let quantified = Quantified { value: left, operator, all: false, candidates };
                ExprKind::Quantified(quantified.into())
            }
            "BETWEEN" => {
                let symmetric = !self.eat("ASYMMETRIC") && self.eat("SYMMETRIC");
                let low = self.expression_above(precedence)?;
                self.expect("AND")?;
                let high = self.expression_above(precedence)?;
                ExprKind::Between { operands: [left, low, high].into(), symmetric }
            }
            "REGEXP" | "RLIKE" => return self.last().refuse("REGEXP or RLIKE (use ~)"),
            _ => {
                let kind = match token {
                    "LIKE" => PatternKind::Like,
                    "ILIKE" => PatternKind::LikeIgnoringCase,
                    "GLOB" => PatternKind::Glob,
                    _ => self.expect("TO").map(|()| PatternKind::SimilarTo)?,
                };
                if self.sees_quantifier() {
                    return self.binary(left, BinaryOperator::Match { kind, negated }, precedence);
                }
                let mut operands = vec![left, self.expression_above(precedence)?];
                operands
                    .extend(self.after("ESCAPE", |parser| parser.expression_above(precedence))?);
                ExprKind::Match(kind, operands)
            }
        };
        Ok(negated_if(negated, Expr { kind, place }))
    }

    /// What follows `IN`.
    fn candidates(&mut self) -> Result<Expr> {
        let start = self.start;
        let brackets = match self.peek() {
            "(" if self.token(0).holds == Holds::Query => return self.bracketed_operand(),
            "(" => ["(", ")"],
            "[" => return self.expression_above(Precedence::Membership),
            _ => return self.expected("("),
        };
        let items = self.enclosed_list(brackets, Self::expression)?;
        Ok(Expr { kind: ExprKind::List(items), place: self.since(start) })
    }

    /// What follows `IS`.
    fn test(&mut self, left: Expr) -> Result<ExprKind> {
        let negated = self.eat("NOT");
        if self.eat("DISTINCT FROM") {
            let comparison = if negated { Comparison::NotDistinct } else { Comparison::Distinct };
            let right = self.expression_above(Precedence::Is)?;
            return Ok(ExprKind::Binary(BinaryOperator::Compare(comparison), [left, right].into()));
        }
        if self.eat("NULL") {
            return Ok(ExprKind::Is(left.into(), if negated { Test::NotNull } else { Test::Null }));
        }
        if self.eat("JSON") {
            let place = left.place;
            return Ok(negated_if(negated, Expr { kind: self.json_test(left), place }));
        }
        if matches!(self.peek(), "NFD" | "NFKC" | "NFKD") {
            return self.here().refuse("IS NORMALIZED in a form other than NFC");
        }
        let Some(test) = self.choose(&[
            ("TRUE", Test::Truth(Some(true))),
            ("FALSE", Test::Truth(Some(false))),
            ("UNKNOWN", Test::Truth(None)),
            ("NORMALIZED", Test::Normalized),
            ("NFC NORMALIZED", Test::Normalized),
        ]) else {
            return self.expected("NULL, TRUE, FALSE, UNKNOWN or DISTINCT FROM");
        };
        let place = left.place;
        Ok(negated_if(negated, Expr { kind: ExprKind::Is(left.into(), test), place }))
    }
}

fn negated_if(negated: bool, expr: Expr) -> ExprKind {
    if negated { ExprKind::Unary(UnaryOperator::Not, expr.into()) } else { expr.kind }
}
