//! The order of values of any type. Lists and structs compare part by part, a NULL part is above
//! every other and equals NULL, and a list comes before the longer ones that start with it.

use std::cmp::Ordering;

use super::{List, Packing, Struct};
use crate::order::ordered_bits;
use crate::{DataType, Datum, Interval};

/// The tags before a value in a key, and the one that ends a list or a string.
const END: u8 = 0;
const PRESENT: u8 = 1;
const NULL: u8 = 2;

#[inline]
pub fn compare(a: Datum<'_>, b: Datum<'_>, data_type: DataType) -> Ordering {
    match (a, b) {
        (Datum::Int(a), Datum::Int(b)) if data_type == DataType::Interval => {
            Interval::unpack(a).total_micros().cmp(&Interval::unpack(b).total_micros())
        }
        (Datum::Bytes(a), Datum::Bytes(b)) if data_type.is_nested() => by_parts(a, b, data_type),
        _ => a.compare(b),
    }
}

fn by_parts(a: &[u8], b: &[u8], data_type: DataType) -> Ordering {
    if let Some(of) = data_type.struct_type() {
        let pairs = Struct::new(a, of).iter().zip(Struct::new(b, of).iter());
        let mut orders = pairs.zip(of.types()).map(|((a, b), own)| compare(a, b, own));
        return orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal);
    }
    let a = List::new(a, data_type.element().unwrap_or(data_type));
    let b = a.with_bytes(b);
    let mut orders = a.iter().zip(b.iter()).map(|(x, y)| compare(x, y, a.element));
    orders.find(|order| order.is_ne()).unwrap_or(a.len().cmp(&b.len()))
}

/// Appends bytes that compare as the values do. No key of a type is the start of another.
pub fn write_key(out: &mut Vec<u8>, value: Datum<'_>, data_type: DataType) {
    write_packed(out, value, data_type, Packing::of(data_type));
}

#[inline(always)]
fn write_packed(out: &mut Vec<u8>, value: Datum<'_>, data_type: DataType, packing: Packing) {
    out.push(if value.is_null() { NULL } else { PRESENT });
    match value {
        Datum::Null => {}
        Datum::Bool(truth) => out.push(truth.into()),
        Datum::Int(int) => {
            let int = match data_type {
                DataType::Interval => Interval::unpack(int).total_micros(),
                _ => int,
            };
            let is_signed = !matches!(packing, Packing::U8 | Packing::U16 | Packing::U32);
            let flipped = int ^ i128::from(is_signed) << (8 * packing.width() - 1);
            // A copy of a fixed size needs no call.
            let end = out.len() + packing.width();
            out.extend_from_slice(&(flipped << (128 - 8 * packing.width())).to_be_bytes());
            out.truncate(end);
        }
        Datum::Float(float) => {
            let usual = if float.is_nan() { f64::NAN.abs() } else { float + 0.0 };
            out.extend((ordered_bits(usual.to_bits() as i64) ^ i64::MIN).to_be_bytes());
        }
        Datum::Bytes(bytes) => write_bytes(out, bytes, data_type),
    }
}

fn write_bytes(out: &mut Vec<u8>, bytes: &[u8], data_type: DataType) {
    if let Some(of) = data_type.struct_type() {
        for ((value, own), slot) in Struct::new(bytes, of).iter().zip(of.types()).zip(of.slots()) {
            write_packed(out, value, own, slot.packing);
        }
        return;
    }
    if let Some(element) = data_type.element() {
        let list = List::new(bytes, element);
        list.iter().for_each(|value| write_packed(out, value, element, list.packing));
    } else if bytes.iter().all(|byte| *byte > 1) {
        out.extend_from_slice(bytes);
    } else {
        // A one comes before each zero and each one, so that the end is below any byte.
        for &byte in bytes {
            out.extend((byte <= 1).then_some(1).into_iter().chain([byte]));
        }
    }
    out.push(END);
}
