//! How the values of one type lie in a list or a struct.

use super::WORD;
use crate::{DataType, Datum, Representation};

/// An integer takes the narrowest form that holds its type's range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Packing {
    Bool,
    U8,
    I8,
    U16,
    I16,
    U32,
    I32,
    I64,
    I128,
    F32,
    F64,
    /// A string or a nested value, whose slot holds its end.
    Bytes,
}

/// The bytes at a place, or zeros if a damaged value ends before them.
#[inline(always)]
pub(super) fn chunk<const COUNT: usize>(bytes: &[u8], at: usize) -> [u8; COUNT] {
    bytes.get(at..).and_then(<[u8]>::first_chunk).copied().unwrap_or([0; COUNT])
}

impl Packing {
    /// Functions ask for each row, so the usual types come first.
    #[inline(always)]
    pub fn of(data_type: DataType) -> Self {
        if matches!(data_type, DataType::BigInt) {
            Self::I64
        } else if matches!(data_type, DataType::Text | DataType::Struct(_)) {
            Self::Bytes
        } else if matches!(data_type, DataType::Double) {
            Self::F64
        } else {
            Self::by_range(data_type)
        }
    }

    fn by_range(data_type: DataType) -> Self {
        match (data_type.representation(), data_type.int_range()) {
            (_, Some((0, ..=0xFF))) => Self::U8,
            (_, Some((-0x80.., ..=0x7F))) => Self::I8,
            (_, Some((0, ..=0xFFFF))) => Self::U16,
            (_, Some((-0x8000.., ..=0x7FFF))) => Self::I16,
            (_, Some((-0x8000_0000.., ..=0x7FFF_FFFF))) => Self::I32,
            (_, Some((0, ..=0xFFFF_FFFF))) => Self::U32,
            (_, Some((min, max))) if min >= i64::MIN.into() && max <= i64::MAX.into() => Self::I64,
            (_, Some(_)) => Self::I128,
            (Representation::Bool, _) => Self::Bool,
            (Representation::Float, _) if data_type == DataType::Real => Self::F32,
            (Representation::Float, _) => Self::F64,
            _ => Self::Bytes,
        }
    }

    /// The bytes of a slot.
    #[inline(always)]
    pub fn width(self) -> usize {
        match self {
            Self::Bool | Self::U8 | Self::I8 => 1,
            Self::U16 | Self::I16 => 2,
            Self::U32 | Self::I32 | Self::F32 => 4,
            Self::I64 | Self::F64 => 8,
            Self::I128 => 16,
            Self::Bytes => WORD,
        }
    }

    /// The value in the slot that starts at `at`. That of `Bytes` is an end.
    #[inline(always)]
    pub fn read(self, bytes: &[u8], at: usize) -> Datum<'static> {
        macro_rules! number {
            ($type:ty) => {
                <$type>::from_le_bytes(chunk(bytes, at)).into()
            };
        }
        match self {
            Self::Bool => Datum::Bool(chunk(bytes, at) != [0]),
            Self::U8 => Datum::Int(number!(u8)),
            Self::I8 => Datum::Int(number!(i8)),
            Self::U16 => Datum::Int(number!(u16)),
            Self::I16 => Datum::Int(number!(i16)),
            Self::U32 | Self::Bytes => Datum::Int(number!(u32)),
            Self::I32 => Datum::Int(number!(i32)),
            Self::I64 => Datum::Int(number!(i64)),
            Self::I128 => Datum::Int(i128::from_le_bytes(chunk(bytes, at))),
            Self::F32 => Datum::Float(number!(f32)),
            Self::F64 => Datum::Float(f64::from_le_bytes(chunk(bytes, at))),
        }
    }

    /// The low bytes of these are a value's slot. A NULL and a string have none.
    #[inline(always)]
    pub fn bits(self, value: Datum<'_>) -> Option<i128> {
        Some(match value {
            Datum::Null | Datum::Bytes(_) => return None,
            Datum::Bool(truth) => truth.into(),
            Datum::Int(int) => int,
            Datum::Float(float) if self == Self::F32 => (float as f32).to_bits().into(),
            Datum::Float(float) => float.to_bits().into(),
        })
    }

    /// Fills the slot that starts at `at`. A NULL and a string leave it as it is.
    #[inline(always)]
    pub fn write(self, value: Datum<'_>, bytes: &mut [u8], at: usize) {
        let Some(bits) = self.bits(value) else { return };
        match self.width() {
            1 => bytes[at] = bits as u8,
            2 => bytes[at..][..2].copy_from_slice(&(bits as u16).to_le_bytes()),
            4 => bytes[at..][..4].copy_from_slice(&(bits as u32).to_le_bytes()),
            8 => bytes[at..][..8].copy_from_slice(&(bits as u64).to_le_bytes()),
            _ => bytes[at..][..16].copy_from_slice(&bits.to_le_bytes()),
        }
    }
}
