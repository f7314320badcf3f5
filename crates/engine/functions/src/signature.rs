//! Signatures, and how well a call's arguments fit one.
//!
//! A signature is text that the reference page shows as it is, such as
//! `text VARCHAR, start BIGINT, length BIGINT? -> VARCHAR`. A parameter may have a name; `?` makes
//! it optional, `...` repeats it, and `|` offers several types. The result `same` has the first
//! parameter's type. In place of a type there may be a class:
//!
//! | class | takes | as |
//! |---|---|---|
//! | `any` | everything | it is |
//! | `printed` | everything | text |
//! | `same` | everything | the common type of all `same` arguments |
//! | `number`, `exact`, `integer` | such numbers | the common type of the class's arguments |
//! | `list`, `struct`, `map` | such values | they are, but an array as a list |
//! | `same[]` | lists and arrays | a list of the common type of its elements and all `same` arguments |
//! | `key` | a key of the first argument, which is a map | the type of its keys |
//!
//! The result `element` is that of the first argument. The result `same[]` is a list of the common
//! type, or else of the first argument's.

use fuselane_types::text::parse_datetime;
use fuselane_types::{DataType, Value, integer_types, nested_types};

use crate::type_rules::{INTEGERS, can_cast_implicitly, common_type, holds, is_whole};

/// What is known of an argument when a call is resolved.
#[derive(Clone, Debug, PartialEq)]
pub struct Argument {
    pub data_type: DataType,
    pub constant: Option<Value>,
}

impl From<DataType> for Argument {
    fn from(data_type: DataType) -> Self {
        Self { data_type, constant: None }
    }
}

impl Argument {
    pub(crate) fn text(&self) -> Option<&str> {
        match (&self.constant, self.data_type) {
            (Some(Value::Bytes(bytes)), DataType::Text) => str::from_utf8(bytes).ok(),
            _ => None,
        }
    }

    pub(crate) fn integer(&self) -> Option<i128> {
        match self.constant {
            Some(Value::Int(value)) if is_whole(self.data_type) => Some(value),
            _ => None,
        }
    }
}

/// The types to which a signature converts the arguments. The least cost wins.
pub(crate) struct Fit {
    pub cost: u32,
    pub types: Vec<DataType>,
    pub result: DataType,
}

const NARROWING_COST: u32 = 50;
const PARSING_COST: u32 = 100;
const PRINTING_COST: u32 = 200;

/// Lower for the type that an argument should rather become.
fn preference(data_type: DataType) -> u32 {
    let narrowness = INTEGERS.iter().position(|integer| *integer == data_type);
    match data_type {
        DataType::Text | DataType::Date => 1,
        DataType::Timestamp => 11,
        DataType::TimestampTz => 12,
        DataType::TimestampNs => 13,
        DataType::Double => 20,
        DataType::Real => 21,
        integer_types!()
        | DataType::Null
        | DataType::Boolean
        | DataType::Decimal { .. }
        | DataType::Json
        | DataType::Blob
        | DataType::Time
        | DataType::Interval
        | DataType::Uuid
        | DataType::Enum(_)
        | nested_types!()
        | DataType::Geometry => narrowness.map_or(15, |position| position as u32 + 2),
    }
}

fn conversion_cost(argument: &Argument, to: DataType) -> Option<u32> {
    let from = argument.data_type;
    if from == to {
        return Some(0);
    }
    if let (true, DataType::List(element)) = (from.is_list(), to) {
        return Some(conversion_cost(&from.element()?.into(), *element)? + 1);
    }
    // Functions of microseconds take nanoseconds too.
    if can_cast_implicitly(from, to) || (from, to) == (DataType::TimestampNs, DataType::Timestamp) {
        return Some(preference(to));
    }
    if is_whole(from) && to.is_integer() {
        return Some(if holds(to, from) { preference(to) } else { NARROWING_COST });
    }
    if to == DataType::Json && (from.is_nested() || from == DataType::Text) {
        return Some(PARSING_COST + preference(to));
    }
    // A text literal is whatever it reads as, but never loses its time of day.
    let text = argument.text()?;
    let reads = match to {
        DataType::Date => parse_datetime(text.trim()).is_some_and(|parsed| parsed.micros.is_none()),
        _ => crate::cast::parse(text, to).is_ok(),
    };
    reads.then(|| PARSING_COST + preference(to))
}

/// The common type of the arguments of one class.
fn class_type(class: &str, members: &[&Argument]) -> Option<DataType> {
    let only_literals = members.iter().all(|member| member.text().is_some());
    let mut typed = members.iter().filter(|member| only_literals || member.text().is_none());
    let common =
        typed.try_fold(DataType::Null, |so_far, next| common_type(so_far, next.data_type))?;
    match (class, common) {
        ("same", DataType::Null) if members.iter().any(|m| m.text().is_some()) => {
            Some(DataType::Text)
        }
        ("same", _) => Some(common),
        (_, DataType::Null) => Some(DataType::Integer),
        ("number", _) => common.is_numeric().then_some(common),
        ("exact", _) => common.is_exact().then_some(common),
        _ if common.is_integer() => Some(common),
        _ => [DataType::BigInt, DataType::HugeInt]
            .into_iter()
            .find(|to| is_whole(common) && holds(*to, common)),
    }
}

/// The common type of the `same` arguments and the elements of the `same[]` ones.
fn same_type(arguments: &[Argument], kinds: &[&str]) -> Option<DataType> {
    let member = |(argument, kind): (&Argument, &&str)| match *kind {
        "same" => Some(argument.clone()),
        "same[]" => argument.data_type.element().map(Into::into),
        _ => None,
    };
    let members: Vec<_> = arguments.iter().zip(kinds).filter_map(member).collect();
    class_type("same", &members.iter().collect::<Vec<_>>())
}

/// What an argument becomes for the class `list`, `struct` or `map`.
fn nested_type(class: &str, given: DataType) -> Option<DataType> {
    let is_null = given == DataType::Null;
    match class {
        "list" if is_null => DataType::list(given).ok(),
        "list" => DataType::list(given.element().filter(|_| given.is_list())?).ok(),
        "struct" if is_null => DataType::structure(Vec::new()).ok(),
        "struct" => given.struct_type().map(|_| given),
        _ if is_null => DataType::map(given, given).ok(),
        _ => given.map_types().map(|_| given),
    }
}

/// The type or class of each of `count` arguments.
fn parameters(list: &str, count: usize) -> Option<Vec<&str>> {
    let mut kinds = Vec::with_capacity(count);
    for parameter in list.split(',').filter_map(|parameter| parameter.split_whitespace().last()) {
        match (parameter.strip_suffix('?'), parameter.strip_suffix("...")) {
            (Some(kind), _) if kinds.len() < count => kinds.push(kind),
            (Some(_), _) => {}
            (_, Some(kind)) => kinds.resize(count.max(kinds.len() + 1), kind),
            _ => kinds.push(parameter),
        }
    }
    (kinds.len() == count).then_some(kinds)
}

pub(crate) fn fit(signature: &str, arguments: &[Argument]) -> Option<Fit> {
    let (list, result) = signature.split_once("-> ")?;
    let kinds = parameters(list, arguments.len())?;
    let has_lists = kinds.contains(&"same[]");
    let same = if has_lists { Some(same_type(arguments, &kinds)?) } else { None };
    let mut last_class = None;
    let (mut cost, mut types) = (0, Vec::<DataType>::with_capacity(arguments.len()));
    for (argument, &kind) in arguments.iter().zip(&kinds) {
        let priced = |to: DataType| Some((conversion_cost(argument, to)?, to));
        let (price, to) = match kind {
            "any" => (0, argument.data_type),
            "printed" => priced(DataType::Text).unwrap_or((PRINTING_COST, DataType::Text)),
            "list" | "struct" | "map" => priced(nested_type(kind, argument.data_type)?)?,
            "same[]" => priced(DataType::list(same?).ok()?)?,
            "same" if has_lists => priced(same?)?,
            "key" => match types.first()?.map_types()?.0 {
                DataType::Null => (0, argument.data_type),
                key => priced(key)?,
            },
            "same" | "number" | "exact" | "integer" => match last_class {
                Some((class, common)) if class == kind => priced(common)?,
                _ => {
                    let members = arguments.iter().zip(&kinds).filter(|(_, other)| **other == kind);
                    let common = class_type(kind, &members.map(|pair| pair.0).collect::<Vec<_>>())?;
                    last_class = Some((kind, common));
                    priced(common)?
                }
            },
            _ => {
                kind.split('|').filter_map(|name| priced(name.parse().ok()?)).min_by_key(|p| p.0)?
            }
        };
        cost += price;
        types.push(to);
    }
    // A result such as DECIMAL, which is no full type, is for the overload's own rule to complete.
    let first = types.first().copied();
    let result = match result {
        "element" => first?.element()?,
        "same[]" => DataType::list(same.or(first)?).ok()?,
        _ => result.parse().ok().or(first)?,
    };
    Some(Fit { cost, types, result })
}

/// A signature as a call of `name`.
pub(crate) fn form(name: &str, signature: &str) -> String {
    let (parameters, result) = signature.split_once("-> ").unwrap_or((signature, ""));
    format!("{name}({}) → {result}", parameters.trim_end())
}
