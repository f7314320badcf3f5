//! Finds the structure of a file's values. The result does not depend on how the file is cut up.

use std::mem::take;

use fuselane_types::json::{Kind, Malformed, Scanner, Token};
use fuselane_types::{DataType, Field, MAX_COLUMNS};

use super::keys::Keys;
use crate::table::Places;
use crate::text::profile::{Hints, Profile};

/// What the options say of finding types.
pub struct Rules {
    pub hints: Hints,
    /// Objects with more different keys are maps.
    pub most_fields: usize,
    /// Arrays and objects that lie deeper are JSON.
    pub most_depth: usize,
    /// The columns, if the user has named them.
    pub declared: Vec<Field>,
    pub places: Places,
}

/// What the values at one place have in common.
#[derive(Clone, Default)]
pub enum Shape {
    /// Only `null` so far.
    #[default]
    Open,
    Scalar(Kind, Box<Profile>),
    /// The type is given, and only the spelling is to be found.
    Declared(Box<Profile>),
    List(Box<Shape>),
    Object(Box<Members>),
    Map(Box<Shape>),
    Mixed,
}

#[derive(Clone, Default)]
pub struct Members {
    pub keys: Keys,
    pub shapes: Vec<Shape>,
}

pub type Merge = fn(&mut Profile, &Profile);

impl Shape {
    pub fn declared(data_type: DataType) -> Self {
        Self::Declared(Profile::declared(data_type).into())
    }

    /// Takes in the value that comes next, which has `depth` arrays and objects around it.
    #[inline(always)]
    pub fn add<'a>(
        &mut self,
        scanner: &mut Scanner<'a>,
        depth: usize,
        rules: &Rules,
    ) -> Result<Token<'a>, Malformed> {
        let (first, start) = (scanner.peek(), scanner.position);
        if let (Some(b'0'..=b'9'), Self::Scalar(Kind::Number, profile)) = (first, &mut *self) {
            let digits = scanner.number()?.zip(profile.room());
            let raw = &scanner.input[start..scanner.position];
            if !digits.is_some_and(|(digits, room)| room.holds(digits)) && !profile.is_settled() {
                profile.add(raw, &rules.hints);
            }
            return Ok(Token { kind: Kind::Number, raw });
        }
        let Some(first @ (b'[' | b'{')) = first else {
            let value = scanner.value()?;
            self.add_scalar(value, &rules.hints);
            return Ok(value);
        };
        *scanner = self.add_nested(*scanner, first, depth, rules)?;
        let kind = if first == b'[' { Kind::Array } else { Kind::Object };
        Ok(Token { kind, raw: &scanner.input[start..scanner.position] })
    }

    #[inline(always)]
    fn add_scalar(&mut self, value: Token<'_>, hints: &Hints) {
        let kind = if value.is_string() { Kind::String } else { value.kind };
        let profile = match self {
            _ if kind == Kind::Null => return,
            Self::Scalar(known, profile) if *known == kind => profile,
            Self::Declared(profile) => profile,
            _ => return self.change_to(value, kind, hints),
        };
        match kind {
            _ if profile.is_settled() => {}
            Kind::String => profile.add_string(&value.text(), hints),
            _ => profile.add(value.raw, hints),
        }
    }

    #[inline(never)]
    fn change_to(&mut self, value: Token<'_>, kind: Kind, hints: &Hints) {
        if matches!(self, Self::Open) && !value.is_nested() {
            *self = Self::Scalar(kind, Profile::open().into());
            return self.add_scalar(value, hints);
        }
        *self = Self::Mixed;
    }

    fn add_nested<'a>(
        &mut self,
        mut scanner: Scanner<'a>,
        first: u8,
        depth: usize,
        rules: &Rules,
    ) -> Result<Scanner<'a>, Malformed> {
        if matches!(self, Self::Open) && depth < rules.most_depth {
            *self = if first == b'[' {
                Self::List(Box::default())
            } else {
                Self::Object(Box::default())
            };
        }
        match (&mut *self, first) {
            (Self::List(items), b'[') => {
                let mut has_more = scanner.open_array()?;
                while has_more {
                    items.add(&mut scanner, depth + 1, rules)?;
                    has_more = scanner.next_item()?;
                }
            }
            (Self::Map(values), b'{') => {
                let mut has_more = scanner.open_object()?;
                while has_more {
                    scanner.key()?;
                    values.add(&mut scanner, depth + 1, rules)?;
                    has_more = scanner.next_member()?;
                }
            }
            (Self::Object(members), b'{') => {
                let start = scanner;
                let limits = (depth + 1, rules.most_fields);
                if !members.add(&mut scanner, limits, rules, |_| Self::Open, |_, _, _| Ok(()))? {
                    *self = Self::Map(take(members).into_values(Profile::merge, rules).into());
                    return self.add_nested(start, first, depth, rules);
                }
            }
            (Self::Declared(_), _) => _ = scanner.value()?,
            _ => (*self, _) = (Self::Mixed, scanner.value()?),
        }
        Ok(scanner)
    }

    /// Takes in what other values at the same place have in common.
    pub fn merge(&mut self, other: Self, merge: Merge, rules: &Rules) {
        use Shape::*;
        *self = match (take(self), other) {
            (Open, only) | (only, Open) => only,
            (Scalar(kind, mut own), Scalar(other_kind, other)) if kind == other_kind => {
                merge(&mut own, &other);
                Scalar(kind, own)
            }
            (Declared(mut own), Declared(other)) => {
                merge(&mut own, &other);
                Declared(own)
            }
            (List(mut own), List(other)) => {
                own.merge(*other, merge, rules);
                List(own)
            }
            (Object(mut own), Object(other)) => {
                own.merge(*other, merge, rules);
                match own.shapes.len() > rules.most_fields {
                    true => Map(own.into_values(merge, rules).into()),
                    false => Object(own),
                }
            }
            (Map(mut own), Map(other)) => {
                own.merge(*other, merge, rules);
                Map(own)
            }
            (Map(mut own), Object(other)) | (Object(other), Map(mut own)) => {
                own.merge(other.into_values(merge, rules), merge, rules);
                Map(own)
            }
            _ => Mixed,
        }
    }

    /// The keys in it, at all depths.
    fn width(&self) -> usize {
        match self {
            Self::List(inner) | Self::Map(inner) => inner.width(),
            Self::Object(members) => members.width(),
            Self::Open | Self::Scalar(..) | Self::Declared(_) | Self::Mixed => 0,
        }
    }
}

impl Members {
    /// Takes in the object that comes next, unless that makes more than `most` keys. A new key's
    /// values start as `fresh` says. `keep` is given each value, with its key's number.
    #[inline(always)]
    pub fn add<'a>(
        &mut self,
        scanner: &mut Scanner<'a>,
        (depth, most): (usize, usize),
        rules: &Rules,
        fresh: impl Fn(&[u8]) -> Shape,
        mut keep: impl FnMut(usize, &Self, Token<'a>) -> Result<(), Malformed>,
    ) -> Result<bool, Malformed> {
        let (mut has_more, mut likely) = (scanner.open_object()?, 0);
        while has_more {
            let place = match self.keys.read(scanner, likely)? {
                Ok(place) => place,
                Err(_) if self.shapes.len() >= most.min(MAX_COLUMNS) => return Ok(false),
                Err(key) => {
                    self.shapes.push(fresh(&key.text()));
                    self.keys.add(&key.text())
                }
            };
            let value = self.shapes[place].add(scanner, depth, rules)?;
            keep(place, self, value)?;
            (has_more, likely) = (scanner.next_member()?, place + 1);
        }
        Ok(true)
    }

    pub fn merge(&mut self, other: Self, merge: Merge, rules: &Rules) {
        for (name, shape) in other.keys.names.iter().zip(other.shapes) {
            let place = self.keys.find(name).unwrap_or_else(|| self.keys.add(name));
            self.shapes.resize_with(self.keys.names.len(), Shape::default);
            self.shapes[place].merge(shape, merge, rules);
        }
    }

    /// What the values of all keys have in common.
    pub fn into_values(self, merge: Merge, rules: &Rules) -> Shape {
        let mut values = Shape::Open;
        self.shapes.into_iter().for_each(|shape| values.merge(shape, merge, rules));
        values
    }

    pub fn width(&self) -> usize {
        self.shapes.iter().map(|shape| 1 + shape.width()).sum()
    }
}
