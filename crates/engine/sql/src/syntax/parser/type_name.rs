//! The names of types.

use fuselane_types::Result;

use super::nested::nested_name;
use super::operand::is_unit;
use super::{Kind, Parser};
use crate::syntax::place::Located;
use crate::syntax::tree::{ExprKind, Literal, NestedType, TypeName};

const ZONES: [&str; 2] = ["WITH TIME ZONE", "WITHOUT TIME ZONE"];

impl Parser<'_> {
    pub(super) fn type_name(&mut self) -> Result<TypeName> {
        let start = self.start;
        let (mut element, mut lengths) = (self.single_type_name()?, Vec::new());
        while matches!(self.peek(), "[" | "ARRAY") {
            lengths.push(self.list_suffix()?);
        }
        if !lengths.is_empty() {
            element = nested_name("LIST", NestedType::List(element, lengths), self.since(start));
        }
        Ok(element)
    }

    fn single_type_name(&mut self) -> Result<TypeName> {
        let start = self.start;
        let mut qualifier = Vec::new();
        while self.ahead(1) == "." && self.sees_name() {
            qualifier.push(self.name()?);
            self.advance();
        }
        self.eat("NATIONAL");
        let spelling = match self.kind() {
            Kind::Word => self.advance().to_owned(),
            Kind::QuotedName => self.name()?.value,
            _ => return self.expected("a data type name"),
        };
        let (mut name, mut labels) = (spelling.to_uppercase(), None);
        match name.as_str() {
            "ENUM" => labels = Some(self.labels()?),
            "STRUCT" | "ROW" | "TUPLE" | "MAP" if self.peek() == "(" => {
                let nested = self.type_parts(&name)?;
                return Ok(nested_name("STRUCT", nested, self.since(start)));
            }
            "STRUCT" | "ROW" | "MAP" | "LIST" | "ARRAY" => {
                return self.last().error(format!("the type {name} needs the types of its parts"));
            }
            "UNION" => {
                return self.last().refuse(format!("the type {name}"));
            }
            "DOUBLE" => self.extend_name(&mut name, &["PRECISION"]),
            "CHARACTER" | "CHAR" | "BIT" => self.extend_name(&mut name, &["VARYING"]),
            "INTERVAL" if is_unit(self.peek()) && matches!(self.ahead(1), "TO" | ")") => {
                return self.here().refuse("an interval type with fields");
            }
            _ => {}
        }
        let mut arguments = Vec::new();
        if !self.eat("( )") && self.peek() == "(" && labels.is_none() {
            self.attach();
            arguments = self.bracketed_list(Self::type_argument)?;
        }
        self.extend_name(&mut name, &ZONES);
        if name.contains("INT") {
            self.extend_name(&mut name, &["UNSIGNED"]);
        }
        Ok(TypeName {
            name,
            arguments,
            spelling,
            qualifier,
            labels,
            nested: None,
            place: self.since(start),
        })
    }

    /// The strings in an ENUM's brackets.
    pub(super) fn labels(&mut self) -> Result<Vec<String>> {
        if self.sees("( )") {
            return self.here().error("an ENUM needs at least one label");
        }
        self.attach();
        self.bracketed_list(|parser| {
            if parser.kind() != Kind::String {
                return parser.expected("a label in single quotes");
            }
            let literal = parser.literal()?;
            match &literal.kind {
                ExprKind::Literal(Literal::String(label)) => Ok(label.to_string()),
                _ => literal.error("a label must be text"),
            }
        })
    }

    fn extend_name(&mut self, name: &mut String, phrases: &[&str]) {
        if let Some(phrase) = phrases.iter().find(|phrase| self.eat(phrase)) {
            *name = format!("{name} {phrase}");
        }
    }

    fn type_argument(&mut self) -> Result<String> {
        self.attach();
        let sign = if self.eat("-") { "-" } else { "" };
        if !matches!(self.kind(), Kind::Number | Kind::Word | Kind::String) {
            return self.expected("a number");
        }
        let argument = sign.to_owned() + &self.advance().to_uppercase();
        self.eat("CHARACTERS");
        Ok(argument)
    }

    /// Whether the word that comes next starts a literal such as `TIME(3) '12:00'`.
    pub(super) fn sees_typed_literal(&self) -> bool {
        let mut length = 1 + usize::from(matches!(self.ahead(1), "PRECISION" | "VARYING"));
        if self.ahead(length) == "(" && self.token(length + 1).kind == Kind::Number {
            length += if self.ahead(length + 2) == "," { 5 } else { 3 };
            if self.ahead(length - 1) != ")" {
                return false;
            }
        }
        if matches!(self.ahead(length), "WITH" | "WITHOUT") && self.ahead(length + 2) == "ZONE" {
            length += 3;
        }
        // In `body ? 'key'`, the mark is an operator of JSON.
        let is_operator = self.ahead(length) == "?"
            && (self.starts_value(length + 1) || matches!(self.ahead(length + 1), "|" | "&"));
        matches!(self.token(length).kind, Kind::String | Kind::Parameter) && !is_operator
    }
}
