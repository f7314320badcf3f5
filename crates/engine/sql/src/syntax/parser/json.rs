//! PostgreSQL's operators of JSON, each of which is a call.

use fuselane_types::Result;

use super::Parser;
use super::call::plain_call;
use super::operator::Precedence;
use crate::syntax::tree::*;

impl Parser<'_> {
    /// What follows the operator `token`.
    pub(super) fn json_operation(&mut self, token: &str, left: Expr) -> Result<ExprKind> {
        let place = self.last();
        let name = match token {
            "#>" => "json_extract",
            "#>>" => "json_extract_string",
            "#-" => "jsonb_delete_path",
            _ if self.eat("|") => "jsonb_exists_any",
            _ if self.eat("&") => "jsonb_exists_all",
            _ => "jsonb_exists",
        };
        let mut right = self.expression_above(Precedence::Other)?;
        if token.starts_with("#>") {
            right = Expr { place: right.place, kind: plain_call("json_path", place, vec![right]) };
        }
        Ok(plain_call(name, place, vec![left, right]))
    }

    /// What follows `IS JSON`.
    pub(super) fn json_test(&mut self, left: Expr) -> ExprKind {
        let kinds = [
            ("OBJECT", Some("object")),
            ("ARRAY", Some("array")),
            ("SCALAR", Some("scalar")),
            ("VALUE", None),
        ];
        let (kind, place) = (self.choose(&kinds).flatten(), self.last());
        let kind =
            kind.map(|kind| Expr { kind: ExprKind::Literal(Literal::String(kind.into())), place });
        plain_call("json_valid", place, [left].into_iter().chain(kind).collect())
    }
}
