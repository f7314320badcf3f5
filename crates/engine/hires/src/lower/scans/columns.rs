//! Reading the columns of indexed vectors in place.

use std::sync::Arc;

use fuselane_lores::{
    Address, Binary, Binding, Compare, Constants, Element, Op as Instruction, Slot, Type, Value,
};
use fuselane_routines::words as routines;
use fuselane_runtime::{Origin, Text};
use fuselane_store::{Codes, Column, ColumnData, StoredColumn, Strings};
use fuselane_types::{Error, Result, Value as Constant};

use crate::lower::Lowering;
use crate::lower::stage::{Loop, Scalar};
use crate::{FieldId, Kind, NodeId, Op, ScalarType};

#[derive(Clone, Copy)]
pub struct Array {
    pub encoding: Encoding,
    /// The address of a byte for each record, if any is NULL.
    pub nulls: Option<u64>,
}

#[derive(Clone, Copy)]
pub enum Encoding {
    /// The value is `base` plus the code. `unsigned` marks 32-bit codes that may have their top bit set.
    Codes { address: u64, element: Element, base: i128, unsigned: bool },
    Strings {
        offsets: u64,
        /// Without them, a string ends where the next starts.
        ends: Option<u64>,
        element: Element,
        bytes: u64,
        long: bool,
    },
}

impl Array {
    /// Of the parts with an element for each record.
    pub fn addresses(self) -> impl Iterator<Item = u64> {
        let (values, ends) = match self.encoding {
            Encoding::Codes { address, .. } => (address, None),
            Encoding::Strings { offsets, ends, .. } => (offsets, ends),
        };
        [Some(values), ends, self.nulls].into_iter().flatten()
    }
}

/// Notes the arrays of a column that the program owns.
struct Owned<'a>(&'a mut Constants);

impl Owned<'_> {
    fn address<T>(&mut self, slice: &[T]) -> u64 {
        // SAFETY: `Lowering::array` makes the program an owner of the column.
        unsafe { self.0.add(slice) }
    }

    fn place(&mut self, codes: Codes) -> (u64, Element) {
        match codes {
            Codes::U8(codes) => (self.address(codes), Element::U8),
            Codes::U16(codes) => (self.address(codes), Element::U16),
            Codes::U32(codes) => (self.address(codes), Element::I32),
            Codes::I64(codes) => (self.address(codes), Element::I64),
            Codes::I128(codes) => (self.address(codes), Element::I128),
        }
    }

    fn strings(&mut self, strings: Strings) -> Encoding {
        let (offsets, element) = self.place(strings.offsets);
        Encoding::Strings {
            offsets,
            ends: strings.ends.map(|ends| self.place(ends).0),
            element,
            bytes: self.address(strings.bytes),
            long: strings.max_length >= Text::LONG,
        }
    }

    fn stored(&mut self, column: &StoredColumn) -> Array {
        let mut coded = |codes, base, largest_code: u128| {
            let (address, element) = self.place(codes);
            Encoding::Codes {
                address,
                element,
                base,
                unsigned: element == Element::I32 && largest_code > i32::MAX as u128,
            }
        };
        let encoding = match column.data() {
            ColumnData::Int { codes, base, max, .. } => coded(codes, base, max.abs_diff(base)),
            ColumnData::Dictionary { codes, .. } => coded(codes, 0, 0),
            ColumnData::Float(floats) => Encoding::Codes {
                address: self.address(floats),
                element: Element::F64,
                base: 0,
                unsigned: false,
            },
            ColumnData::Strings(texts) => self.strings(texts),
        };
        Array { encoding, nulls: column.nulls().map(|nulls| self.address(nulls)) }
    }
}

impl<'p> Lowering<'p> {
    /// Keeps bytes, with the padding that vector loads need, for as long as the program.
    pub fn keep_bytes(&mut self, bytes: impl IntoIterator<Item = u8>) -> u64 {
        let bytes: Vec<u8> = bytes.into_iter().chain([0; 80]).collect();
        // SAFETY: the program owns them from the next line on.
        let start = unsafe { self.program.constants.add(&bytes) };
        self.program.owners.push(Arc::new(bytes));
        start
    }

    fn constants(&mut self, values: &[Constant], of: ScalarType) -> Array {
        let nulls =
            of.nullable.then(|| self.keep_bytes(values.iter().map(|value| value.is_null().into())));
        if of.kind == Kind::Text {
            let texts = values
                .iter()
                .map(|value| if let Constant::Bytes(bytes) = value { &bytes[..] } else { &[] });
            let ends = texts.clone().scan(0, |end, text| {
                *end += text.len() as u64;
                Some(*end)
            });
            let offsets = self.keep_bytes([0].into_iter().chain(ends).flat_map(u64::to_le_bytes));
            let long = texts.clone().any(|text| text.len() >= Text::LONG);
            let bytes = self.keep_bytes(texts.flatten().copied());
            return Array {
                encoding: Encoding::Strings {
                    offsets,
                    ends: None,
                    element: Element::I64,
                    bytes,
                    long,
                },
                nulls,
            };
        }
        let (element, base) = match (of.kind, of.span()) {
            (Kind::Bool, _) => (Element::U8, 0),
            (Kind::Int { min, .. }, Some(..=0x100)) => (Element::U8, min),
            (Kind::Int { min, .. }, Some(..=0x10000)) => (Element::U16, min),
            _ => (Element::of(of.register()), 0),
        };
        let code = |value: &Constant| match *value {
            Constant::Bool(truth) => truth.into(),
            Constant::Int(int) => int - base,
            Constant::Float(float) => float.to_bits().into(),
            _ => 0i128,
        };
        let address = self.keep_bytes(values.iter().flat_map(|value| {
            code(value).to_le_bytes().into_iter().take(element.bytes() as usize)
        }));
        Array { encoding: Encoding::Codes { address, element, base, unsigned: false }, nulls }
    }

    pub fn stored_column(&self, vector: NodeId, field: FieldId) -> Result<Option<&'p Arc<Column>>> {
        let Op::Scan { table, columns } = self.plan.op(vector) else { return Ok(None) };
        let own = columns.iter().find(|(own, _)| *own == field);
        own.map(|(_, column)| table.sole()?.column(*column)).transpose()
    }

    /// The values of a stored column, of which the program becomes an owner.
    pub fn opened_column(
        &mut self,
        vector: NodeId,
        field: FieldId,
    ) -> Result<Option<Arc<StoredColumn>>> {
        let Some(column) = self.stored_column(vector, field)? else { return Ok(None) };
        if !self.opened.contains_key(&field) {
            let opened = Arc::new(column.open()?);
            self.program.owners.push(opened.clone());
            self.opened.insert(field, opened);
        }
        Ok(self.opened.get(&field).cloned())
    }

    pub fn array(&mut self, vector: NodeId, field: FieldId) -> Result<Array> {
        if let Some(array) = self.arrays.get(&field) {
            return Ok(*array);
        }
        let missing = || Error::internal("a field is not in its vector");
        let array = if let Op::Values { columns, .. } = self.plan.op(vector) {
            let (_, values) = columns.iter().find(|(own, _)| *own == field).ok_or_else(missing)?;
            self.constants(values, self.plan.field_type(field))
        } else if let Op::Dictionary { table, column, .. } = self.plan.op(vector) {
            let column = table.sole()?.column(*column)?;
            self.program.owners.push(column.clone());
            let entries = column.entries()?.ok_or_else(missing)?;
            Array { encoding: Owned(&mut self.program.constants).strings(entries), nulls: None }
        } else {
            let column = self.opened_column(vector, field)?.ok_or_else(missing)?;
            Owned(&mut self.program.constants).stored(&column)
        };
        self.arrays.insert(field, array);
        Ok(array)
    }
}

impl Loop<'_, '_> {
    pub fn array_slot(&mut self, address: u64, field: FieldId, part: &str) -> Slot {
        self.bind(Binding::Word(address, format!("{:?}{part}", self.plan().field_name(field))))
    }

    /// A field of the record at `index`, which must be in the vector wherever the guard holds.
    pub fn element(
        &mut self,
        vector: NodeId,
        field: FieldId,
        index: Value,
        guard: Value,
    ) -> Result<Scalar> {
        if self.plan().array_op(vector).is_some() {
            return self.array_element(vector, field, index, guard);
        }
        let Array { encoding, nulls } = self.lowering.array(vector, field)?;
        let register = self.plan().field_type(field).register();
        let mut scalar = match encoding {
            Encoding::Codes { address, element, base, unsigned } => {
                let slot = self.array_slot(address, field, "");
                let code = self.b.load_at(element, slot, index, guard);
                let value = match register {
                    Type::F64 => code,
                    Type::Bool => self.b.compare_constant(Compare::NotEqual, code, -base),
                    _ => {
                        let code =
                            if unsigned { self.b.zero_extend(code, Type::I64) } else { code };
                        let code = self.b.resize(code, register);
                        self.b.with_constant(Binary::Add, code, base)
                    }
                };
                self.never_null(value)
            }
            Encoding::Strings { offsets, ends, element, bytes, long } => {
                let offsets = self.array_slot(offsets, field, ".offsets");
                let (start, end) = match ends.map(|ends| self.array_slot(ends, field, ".ends")) {
                    None => self.string_bounds(offsets, element, index, guard),
                    Some(ends) => [offsets, ends]
                        .map(|bounds| {
                            let bound = self.b.load_at(element, bounds, index, guard);
                            self.b.zero_extend(bound, Type::I64)
                        })
                        .into(),
                };
                let bytes = self.array_slot(bytes, field, ".bytes");
                let bytes = self.b.op(Instruction::Slot(bytes), Type::I64);
                let (address, length) = (self.b.add(bytes, start), self.b.subtract(end, start));
                let value = if long {
                    self.call(routines::text_of(), vec![address, length], 1, guard)[0]
                } else {
                    let length =
                        self.b.with_constant(Binary::ShiftLeft, length, Text::LENGTH_SHIFT.into());
                    self.b.or(address, length)
                };
                // The header of a long string is in the arena.
                let origin = if long { Origin::Transient } else { Origin::Stored };
                Scalar { text: Some(origin), ..self.never_null(value) }
            }
        };
        if let Some(nulls) = nulls {
            let slot = self.array_slot(nulls, field, ".nulls");
            let flag = self.b.load_at(Element::U8, slot, index, guard);
            scalar.null = self.b.compare_constant(Compare::NotEqual, flag, 0);
        }
        Ok(scalar)
    }

    fn string_bounds(
        &mut self,
        base: Slot,
        element: Element,
        index: Value,
        guard: Value,
    ) -> (Value, Value) {
        let at = Address { base, index, stride: element.bytes(), offset: 0 };
        if element == Element::I32 && self.b.definition(index) != Some(Instruction::Row) {
            // One gather fetches both offsets.
            let pair = self.b.load(Element::I64, at, guard);
            return (
                self.b.with_constant(Binary::And, pair, u32::MAX.into()),
                self.b.with_constant(Binary::ShiftRight, pair, 32),
            );
        }
        let bounds = [0, element.bytes()].map(|offset| {
            let bound = self.b.load(element, Address { offset, ..at }, guard);
            self.b.zero_extend(bound, Type::I64)
        });
        bounds.into()
    }

    pub fn gather(
        &mut self,
        (vector, field): (NodeId, FieldId),
        (index, of): (Scalar, ScalarType),
        is_own_row: bool,
        guard: Value,
    ) -> Result<Scalar> {
        let guard = self.present(index, guard);
        let inside = self.within(
            index.value,
            of,
            0,
            i128::from(self.plan().vector_type(vector).max_rows) - 1,
        );
        let below_length = self.is_below_length(vector, index.value)?;
        let inside = self.b.and(inside, below_length);
        let outside = self.b.not(inside);
        self.fail_if(
            outside,
            guard,
            Error::data("an index lies outside the vector that it gathers from"),
        );
        let mut position = self.b.resize(index.value, Type::I32);
        // The loop's own row is loaded without a guard, and this vector may be shorter.
        if self.b.as_constant(inside) != Some(1) && position == self.b.row() {
            position = self.b.select_or(guard, position, 0);
        }
        let position = self.fetched((vector, field), position, is_own_row, guard)?;
        let scalar = self.element(vector, field, position, guard)?;
        Ok(Scalar { null: self.b.or(scalar.null, index.null), ..scalar })
    }
}
