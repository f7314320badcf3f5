//! A list's length and elements, read where the list lies. `fuselane_types::nested` has the layout.
//!
//! Nothing here trusts the bytes: a read happens only inside the string, and a value counts only if
//! it lies in its type's range. Whatever is unusual, such as a list of 64 KiB, is left to the function.

use fuselane_lores::{Binary, Compare, Type, Unary, Value};
use fuselane_runtime::{Origin, Text};
use fuselane_types::ListForm;
use fuselane_types::nested::{HAS_NULLS, Packing, WORD};

use crate::lower::stage::{Loop, Scalar};
use crate::{Expr, ScalarType};

/// How far the fraction of a single-precision float moves to become a double's.
const SINGLE_TO_DOUBLE_SHIFT: i128 = 29;
/// The difference of the two formats' exponent biases.
const SINGLE_TO_DOUBLE_BIAS: i32 = 896;
const SINGLE_INFINITY: i128 = 0x7F80_0000;

/// A short list in registers, all of 64 bits but the condition.
#[derive(Clone, Copy)]
struct Opened {
    address: Value,
    bytes: Value,
    count: Value,
    has_nulls: Value,
    /// Whether the header has been read.
    is_read: Value,
}

impl Loop<'_, '_> {
    /// The result, and the rows for which it holds.
    pub fn list_part(
        &mut self,
        form: ListForm,
        (arguments, scalars): (&[Expr], &[Scalar]),
        of: ScalarType,
        guard: Value,
    ) -> (Scalar, Value) {
        let null = scalars.iter().fold(self.b.boolean(false), |any, it| self.b.or(any, it.null));
        let list = self.open_list(scalars[0], guard);
        let (result, covers) = match form {
            ListForm::Length => {
                let count = self.b.resize(list.count, of.register());
                (self.never_null(count), list.is_read)
            }
            ListForm::Element(packing) => {
                let at = self.offset_in(list, scalars[1].value, arguments[1].scalar_type());
                self.element_at(list, packing, at, of)
            }
        };
        (Scalar { null: self.b.or(null, result.null), ..result }, self.b.or(covers, null))
    }

    fn open_list(&mut self, list: Scalar, guard: Value) -> Opened {
        let address = self.b.with_constant(Binary::And, list.value, (1 << Text::LENGTH_SHIFT) - 1);
        let bytes = self.b.with_constant(Binary::ShiftRight, list.value, Text::LENGTH_SHIFT.into());
        let (present, is_short) = (
            self.present(list, guard),
            self.b.in_range(bytes, WORD as i128, Text::LONG as i128 - 1),
        );
        let is_read = self.b.and(present, is_short);
        let header = self.b.peek(Type::I32, address, is_read);
        let header = self.b.zero_extend(header, Type::I64);
        let count = self.b.with_constant(Binary::And, header, Text::LONG as i128);
        let has_nulls = self.b.with_constant(Binary::ShiftRight, header, HAS_NULLS.ilog2().into());
        Opened { address, bytes, count, has_nulls, is_read }
    }

    /// The distance from the start of a position, which counts from 1, or back from -1.
    fn offset_in(&mut self, list: Opened, position: Value, of: ScalarType) -> Value {
        let position = self.b.resize(position, Type::I64);
        let forward = self.b.with_constant(Binary::Subtract, position, 1);
        if of.range().is_some_and(|(least, _)| least >= 0) {
            return forward;
        }
        let is_backward = self.b.compare_constant(Compare::Less, position, 0);
        let backward = self.b.add(position, list.count);
        self.b.select(is_backward, backward, forward)
    }

    /// `base + index * width`.
    fn scaled(&mut self, base: Value, index: Value, width: usize) -> Value {
        let distance = self.b.with_constant(Binary::ShiftLeft, index, width.ilog2().into());
        self.b.add(base, distance)
    }

    /// The bytes before `end` as a register. The header comes before any element, so there are four.
    fn peek_before(&mut self, end: Value, of: Type, guard: Value) -> Value {
        let start = self.b.with_constant(Binary::Subtract, end, (of.bits() / 8).into());
        self.b.peek(of, start, guard)
    }

    fn element_at(
        &mut self,
        list: Opened,
        packing: Packing,
        at: Value,
        of: ScalarType,
    ) -> (Scalar, Value) {
        let (width, header) = (packing.width(), self.b.constant(WORD as i128, Type::I64));
        let slots_end = self.scaled(header, list.count, width);
        let has_slots = self.b.compare(Compare::LessOrEqual, slots_end, list.bytes);
        let is_sound = self.b.and(list.is_read, has_slots);
        let is_outside = self.b.compare(Compare::Within, list.count, at);
        let is_inside = self.b.and_not(is_sound, is_outside);
        let is_missing = self.is_null_at(list, at, is_inside);
        let null = self.b.or(is_outside, is_missing);

        let first_end = self.b.with_constant(Binary::Add, list.address, (WORD + width) as i128);
        let end = self.scaled(first_end, at, width);
        let slot = self.peek_before(
            end,
            if width < 8 && packing != Packing::Bytes { Type::I32 } else { Type::I64 },
            is_inside,
        );
        let spare_bits = (32 - 8 * width.min(4)) as i128;
        let (value, is_usual) = match packing {
            Packing::Bytes => self.string_at(list, slots_end, slot, at),
            Packing::F64 => {
                (self.b.unary(Unary::Reinterpret, slot, Type::F64), self.b.boolean(true))
            }
            Packing::F32 => self.widened_single(slot),
            Packing::Bool => {
                let byte = self.b.with_constant(Binary::ShiftRight, slot, spare_bits);
                (self.b.compare_constant(Compare::NotEqual, byte, 0), self.b.boolean(true))
            }
            Packing::U8 | Packing::U16 | Packing::U32 => {
                let bits = self.b.with_constant(Binary::ShiftRight, slot, spare_bits);
                let int = self.b.zero_extend(bits, Type::I64);
                self.integer_of(int, of)
            }
            Packing::I8 | Packing::I16 | Packing::I32 | Packing::I64 => {
                let int = self.b.with_constant(Binary::ShiftRightSigned, slot, spare_bits);
                self.integer_of(int, of)
            }
            Packing::I128 => {
                let middle = self.b.with_constant(Binary::Subtract, end, 8);
                let low = self.peek_before(middle, Type::I64, is_inside);
                let int = self.join_words(low, slot);
                self.integer_of(int, of)
            }
        };
        let is_known = self.b.or(is_usual, null);
        let text = (packing == Packing::Bytes).then_some(Origin::Transient);
        (Scalar { value, null, text }, self.b.and(is_sound, is_known))
    }

    /// The NULL bits end the string. There are no more bytes of them than of slots.
    fn is_null_at(&mut self, list: Opened, at: Value, is_inside: Value) -> Value {
        let has_nulls = self.b.compare_constant(Compare::NotEqual, list.has_nulls, 0);
        let guard = self.b.and(is_inside, has_nulls);
        let last = self.b.with_constant(Binary::Subtract, list.count, 1);
        let [last, own] = [last, at].map(|bit| self.b.with_constant(Binary::ShiftRight, bit, 3));
        let (end, later_bytes) = (self.b.add(list.address, list.bytes), self.b.subtract(last, own));
        let end = self.b.subtract(end, later_bytes);
        let (word, bit) = (self.peek_before(end, Type::I32, guard), self.b.resize(at, Type::I32));
        // A shift counts modulo 32, and the byte is the word's last.
        let bit = self.b.with_constant(Binary::Or, bit, 24);
        let shifted = self.b.binary(Binary::ShiftRight, word, bit);
        let lowest = self.b.with_constant(Binary::And, shifted, 1);
        let is_set = self.b.compare_constant(Compare::NotEqual, lowest, 0);
        self.b.and(guard, is_set)
    }

    /// The integer in its type's register, and whether it lies in that type.
    pub fn integer_of(&mut self, int: Value, of: ScalarType) -> (Value, Value) {
        let (held, (min, max)) = (self.b.type_of(int), of.range().unwrap_or_default());
        let is_full = max.abs_diff(min) == u128::MAX >> (128 - held.bits());
        let fits = if is_full { self.b.boolean(true) } else { self.b.in_range(int, min, max) };
        (self.b.resize(int, of.register()), fits)
    }

    /// Moving the bits and multiplying is exact for every finite number.
    fn widened_single(&mut self, bits: Value) -> (Value, Value) {
        let bits = self.b.resize(bits, Type::I64);
        let size = self.b.with_constant(Binary::And, bits, i32::MAX.into());
        let sign = self.b.with_constant(Binary::And, bits, i64::MIN.into());
        let moved = self.b.with_constant(Binary::ShiftLeft, size, SINGLE_TO_DOUBLE_SHIFT);
        let (signed, factor) =
            (self.b.or(moved, sign), self.b.float(2f64.powi(SINGLE_TO_DOUBLE_BIAS)));
        let small = self.b.unary(Unary::Reinterpret, signed, Type::F64);
        let is_finite = self.b.compare_constant(Compare::Less, size, SINGLE_INFINITY);
        (self.b.binary(Binary::Multiply, small, factor), is_finite)
    }

    /// `ends` has the element's end above the one before it, which for the first is the header.
    fn string_at(&mut self, list: Opened, first: Value, ends: Value, at: Value) -> (Value, Value) {
        let is_later = self.b.compare_constant(Compare::NotEqual, at, 0);
        let before = self.b.with_constant(Binary::And, ends, u32::MAX.into());
        let start = self.b.select_or(is_later, before, 0);
        let end = self.b.with_constant(Binary::ShiftRight, ends, 32);
        let (length, room) = (self.b.subtract(end, start), self.b.subtract(list.bytes, first));
        let are_in_order = self.b.compare(Compare::LessOrEqual, start, end);
        let is_inside = self.b.compare(Compare::LessOrEqual, end, room);
        let (strings, high) = (
            self.b.add(list.address, first),
            self.b.with_constant(Binary::ShiftLeft, length, Text::LENGTH_SHIFT.into()),
        );
        let address = self.b.add(strings, start);
        (self.b.or(address, high), self.b.and(are_in_order, is_inside))
    }
}
