//! The structure of JSON values, such as `{"a":["DOUBLE"]}`: finding it, and reading it as a type.

use std::borrow::Cow;

use fuselane_types::json::{Kind, Token, write_string};
use fuselane_types::{DataType, Error, Field, Result};
use rustc_hash::FxHashMap;

use super::{Writer, written};
use crate::utf8::as_text;

/// What some values have in common.
#[derive(Default)]
pub(crate) enum Structure<'a> {
    #[default]
    Null,
    Named(&'static str),
    Array(Box<Structure<'a>>),
    Object(Vec<(Token<'a>, Structure<'a>)>, FxHashMap<Cow<'a, [u8]>, usize>),
}

impl<'a> Structure<'a> {
    pub fn name_of(value: Token<'_>) -> &'static str {
        match value.kind {
            Kind::Null => "NULL",
            Kind::Boolean => "BOOLEAN",
            Kind::Number if as_text(value.raw).parse::<u64>().is_ok() => "UBIGINT",
            Kind::Number if as_text(value.raw).parse::<i64>().is_ok() => "BIGINT",
            Kind::Number => "DOUBLE",
            Kind::String | Kind::EscapedString => "VARCHAR",
            Kind::Array => "ARRAY",
            Kind::Object => "OBJECT",
        }
    }

    /// Takes in a value that is [`shallow`](super::shallow).
    pub fn add(&mut self, value: Token<'a>) {
        match (&mut *self, value.kind) {
            (_, Kind::Null) => {}
            (Self::Array(item), Kind::Array) => value.items().for_each(|own| item.add(own)),
            (Self::Object(members, places), Kind::Object) => {
                for (key, own) in value.members() {
                    let place = *places.entry(key.text()).or_insert(members.len());
                    members.extend((place == members.len()).then_some((key, Self::Null)));
                    members[place].1.add(own);
                }
            }
            (Self::Null, Kind::Array | Kind::Object) => {
                *self = match value.kind {
                    Kind::Array => Self::Array(Box::default()),
                    _ => Self::Object(Vec::new(), FxHashMap::default()),
                };
                self.add(value);
            }
            (Self::Null, _) => *self = Self::Named(Self::name_of(value)),
            (Self::Named(known), _) => {
                let is_number = |name: &str| name.ends_with("INT") || name == "DOUBLE";
                *known = match [*known, Self::name_of(value)] {
                    [a, b] if a == b => a,
                    both if !both.into_iter().all(is_number) => "JSON",
                    both if both.contains(&"DOUBLE") => "DOUBLE",
                    _ => "HUGEINT",
                }
            }
            _ => *self = Self::Named("JSON"),
        }
    }

    pub fn to_json(&self) -> Vec<u8> {
        written(|out| self.write(out))
    }

    fn write(&self, out: &mut Writer) {
        match self {
            Self::Null => write_string(out.next(), b"NULL"),
            Self::Named(name) => write_string(out.next(), name.as_bytes()),
            Self::Array(item) => out.array(|out| item.write(out)),
            Self::Object(members, _) if members.is_empty() => Self::Named("JSON").write(out),
            Self::Object(members, _) => out.object(|out| {
                for (key, member) in members {
                    out.key(*key);
                    member.write(out);
                }
            }),
        }
    }
}

/// The type that a structure stands for.
pub(super) fn type_of(structure: Token<'_>) -> Result<DataType> {
    match structure.kind {
        Kind::String | Kind::EscapedString => match as_text(&structure.text()) {
            name if name.eq_ignore_ascii_case("DECIMAL") => DataType::decimal(18, 3),
            name => name.parse(),
        },
        Kind::Array if let [item] = structure.items().collect::<Vec<_>>()[..] => {
            DataType::list(type_of(item)?)
        }
        Kind::Object if structure.members().next().is_some() => {
            let field = |(key, own): (Token<'_>, _)| {
                Ok(Field { name: as_text(&key.text()).into(), data_type: type_of(own)? })
            };
            DataType::structure(structure.members().map(field).collect::<Result<_>>()?)
        }
        _ => Err(Error::binding(
            "a JSON structure is a type's name in quotes, an array of one structure, or an object of them",
        )),
    }
}
