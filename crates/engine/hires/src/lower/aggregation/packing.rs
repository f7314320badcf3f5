//! Packs keys into as few words as their ranges allow, so that comparing the words as unsigned
//! numbers orders the keys.

use fuselane_lores::{Binary, Compare, Type, Unary, Value};
use fuselane_runtime::sort::SortWord;
use fuselane_runtime::{Origin, Storage};

use crate::lower::stage::{Frame, Loop, Scalar};
use crate::{Kind, ScalarType, SortKey};

/// The bits that number so many values.
pub fn key_bits(values: u128) -> u32 {
    u128::BITS - values.wrapping_sub(1).leading_zeros()
}

/// Where some bits of a key are.
#[derive(Clone, Copy)]
pub struct BitField {
    word: usize,
    shift: u32,
    bits: u32,
}

pub struct Word {
    /// An `I32` if the word has at most 31 bits, and an `I64` otherwise.
    pub value: Value,
    /// For a string: whether it descends, and where its bytes are.
    text: Option<(bool, Origin)>,
}

impl Word {
    pub fn storage(&self) -> Storage {
        self.text.map_or(Storage::Bytes8, |(_, origin)| Storage::Text(origin))
    }
}

pub struct Packed {
    pub words: Vec<Word>,
    /// For each key its NULL flag, if it has one, and its value, high part first.
    pub places: Vec<Vec<BitField>>,
}

impl Packed {
    /// Where the value of the first key starts, if all of that key is in the first word.
    pub fn shift_in_first_word(&self) -> Option<u32> {
        self.places.first()?.last().filter(|place| place.word == 0).map(|place| place.shift)
    }

    /// The bits that the first `keys` keys have in a word.
    pub fn bits_of(&self, keys: usize, word: usize) -> u64 {
        let places = self.places[..keys].iter().flatten().filter(|place| place.word == word);
        places.fold(0, |bits, place| bits | (((1u128 << place.bits) - 1) << place.shift) as u64)
    }
}

/// An unsigned number of so many bits, or a string.
struct Part {
    key: usize,
    value: Value,
    bits: u32,
    text: Option<(bool, Origin)>,
}

impl Loop<'_, '_> {
    /// An integer that orders as the float does: one NaN above all, and one zero.
    pub fn ordered_bits(&mut self, float: Value) -> Value {
        let (zero, is_number) = (self.b.float(0.0), self.b.compare(Compare::Equal, float, float));
        let unsigned_zero = self.b.add(float, zero);
        let bits = self.b.unary(Unary::Reinterpret, unsigned_zero, Type::I64);
        let bits = self.b.select_or(is_number, bits, 0x7FF8 << 48);
        self.flip_negative(bits)
    }

    pub fn float_of_ordered_bits(&mut self, bits: Value) -> Value {
        let bits = self.flip_negative(bits);
        self.b.unary(Unary::Reinterpret, bits, Type::F64)
    }

    fn flip_negative(&mut self, bits: Value) -> Value {
        let sign = self.b.with_constant(Binary::ShiftRightSigned, bits, 63);
        let flips = self.b.with_constant(Binary::ShiftRight, sign, 1);
        self.b.xor(bits, flips)
    }

    fn parts(&mut self, key: usize, order: &SortKey, scalar: Scalar) -> Vec<Part> {
        let of = order.expr.scalar_type();
        let present = self.b.not(scalar.null);
        let part = |value, bits| Part { key, value, bits, text: None };
        let mut parts = Vec::new();
        if of.nullable {
            parts.push(part(
                self.b
                    .zero_extend(if order.nulls_first { present } else { scalar.null }, Type::I32),
                1,
            ));
        }
        let (value, min, max) = match of.kind {
            Kind::Text => {
                let text = scalar.text.map(|origin| (order.descending, origin));
                parts.push(Part {
                    key,
                    value: self.b.select_or(present, scalar.value, 0),
                    bits: 64,
                    text,
                });
                return parts;
            }
            Kind::Bool => (self.b.zero_extend(scalar.value, Type::I32), 0, 1),
            Kind::Float => (self.ordered_bits(scalar.value), i64::MIN.into(), i64::MAX.into()),
            Kind::Int { min, max } => (scalar.value, min, max),
        };
        let bound =
            self.b.constant(if order.descending { max } else { min }, self.b.type_of(value));
        let distance = if order.descending {
            self.b.subtract(bound, value)
        } else {
            self.b.subtract(value, bound)
        };
        let (distance, bits) =
            (self.b.select_or(present, distance, 0), key_bits(max.abs_diff(min).wrapping_add(1)));
        if bits > 64 {
            let words = self.words(distance);
            parts.extend([part(words[1], bits - 64), part(words[0], 64)]);
        } else {
            parts.push(part(distance, bits));
        }
        parts
    }

    pub fn pack(&mut self, keys: &[SortKey], scalars: &[Scalar]) -> Packed {
        let mut groups: Vec<Vec<Part>> = Vec::new();
        for (index, (key, scalar)) in keys.iter().zip(scalars).enumerate() {
            for part in self.parts(index, key, *scalar) {
                let fits = |group: &[Part]| {
                    group[0].text.or(part.text).is_none()
                        && group.iter().map(|part| part.bits).sum::<u32>() + part.bits <= 64
                };
                match groups.last_mut() {
                    Some(group) if fits(group) => group.push(part),
                    _ => groups.push(vec![part]),
                }
            }
        }
        let mut packed = Packed { words: Vec::new(), places: vec![Vec::new(); keys.len()] };
        for (word, group) in groups.into_iter().enumerate() {
            let mut shift: u32 = group.iter().map(|part| part.bits).sum();
            let of = if shift <= 31 { Type::I32 } else { Type::I64 };
            let mut value = self.b.constant(0, of);
            for part in &group {
                shift -= part.bits;
                packed.places[part.key].push(BitField { word, shift, bits: part.bits });
                if part.bits > 0 {
                    let widens = self.b.type_of(part.value) < of;
                    let bits = if widens {
                        self.b.zero_extend(part.value, of)
                    } else {
                        self.b.resize(part.value, of)
                    };
                    let shifted = self.b.with_constant(Binary::ShiftLeft, bits, shift.into());
                    value = self.b.or(value, shifted);
                }
            }
            packed.words.push(Word { value, text: group[0].text });
        }
        packed
    }

    /// Adds a column of eight bytes, and says what it is to a sort.
    pub fn write_key_word(&mut self, frame: &mut Frame, word: &Word) -> SortWord {
        frame.push(Some(self.b.zero_extend(word.value, Type::I64)), word.storage());
        word.text.map_or(SortWord::Plain, |(descending, _)| SortWord::Text { descending })
    }

    /// A key that was packed ascending with NULL last. `words` holds the packed words.
    pub fn unpack(&mut self, places: &[BitField], of: ScalarType, words: &[Value]) -> Scalar {
        let extract = |place: &BitField| {
            let shifted =
                self.b.with_constant(Binary::ShiftRight, words[place.word], place.shift.into());
            self.b.with_constant(Binary::And, shifted, (1 << place.bits) - 1)
        };
        let parts: Vec<Value> = places.iter().map(extract).collect();
        let null = if of.nullable {
            self.b.compare_constant(Compare::NotEqual, parts[0], 0)
        } else {
            self.b.boolean(false)
        };
        let parts = &parts[usize::from(of.nullable)..];
        let value = match of.kind {
            Kind::Text => parts[0],
            Kind::Bool => self.b.compare_constant(Compare::NotEqual, parts[0], 0),
            Kind::Float => {
                let bits = self.b.with_constant(Binary::Add, parts[0], i64::MIN.into());
                self.float_of_ordered_bits(bits)
            }
            Kind::Int { min, .. } => {
                let distance = match (parts, of.register()) {
                    ([high, low], _) => self.join_words(*low, *high),
                    (_, Type::I32) => self.b.resize(parts[0], Type::I32),
                    (_, register) => self.b.zero_extend(parts[0], register),
                };
                self.b.with_constant(Binary::Add, distance, min)
            }
        };
        Scalar { value, null, text: None }
    }
}
