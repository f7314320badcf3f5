//! One exported state as a string, so that a group with any aggregates can be spilled or sent as a row.
//!
//! The string has the state's fields, the number of its items plus one, and the items. Values go
//! column by column, each column behind a byte that says whether NULL flags follow.

use std::borrow::Cow;
use std::ops::Range;

use bytemuck::Pod;

use super::{Column, Partial, Values};

/// A lesser length takes one byte. Any other follows this one, in eight.
const LONG: u8 = u8::MAX;

pub fn write_state(partial: &Partial, state: usize, out: &mut Vec<u8>) {
    partial.fields.iter().for_each(|column| write_values(column, state..state + 1, out));
    let items = (state < partial.ends.len()).then(|| partial.items_of(state));
    write_length(items.as_ref().map_or(0, |items| items.len() + 1), out);
    if let Some(items) = items {
        partial.items.iter().for_each(|column| write_values(column, items.clone(), out));
    }
}

/// Appends the state.
pub fn read_state(mut bytes: &[u8], partial: &mut Partial) {
    partial.fields.iter_mut().for_each(|column| read_values(&mut bytes, 1, column));
    if let Some(items) = read_length(&mut bytes).checked_sub(1) {
        partial.items.iter_mut().for_each(|column| read_values(&mut bytes, items, column));
        partial.end_state(items);
    }
}

fn write_length(length: usize, out: &mut Vec<u8>) {
    out.push(length.min(LONG.into()) as u8);
    if length >= LONG.into() {
        out.extend(length.to_ne_bytes());
    }
}

fn take<'a>(bytes: &mut &'a [u8], count: usize) -> &'a [u8] {
    let taken;
    (taken, *bytes) = bytes.split_at(count);
    taken
}

fn read_length(bytes: &mut &[u8]) -> usize {
    match take(bytes, 1)[0] {
        LONG => bytemuck::pod_read_unaligned(take(bytes, size_of::<usize>())),
        length => length.into(),
    }
}

fn write_values(column: &Column, rows: Range<usize>, out: &mut Vec<u8>) {
    let has_nulls = rows.start < column.nulls.len();
    out.push(has_nulls.into());
    if has_nulls {
        out.extend(rows.clone().map(|row| u8::from(column.is_null(row))));
    }
    match &column.values {
        Values::Int(values) => out.extend_from_slice(bytemuck::cast_slice(&values[rows])),
        Values::Wide(values) => out.extend_from_slice(bytemuck::cast_slice(&values[rows])),
        Values::Float(values) => out.extend_from_slice(bytemuck::cast_slice(&values[rows])),
        Values::Slices(_) | Values::Bytes(_) => {
            for text in rows.map(|row| column.bytes(row)) {
                write_length(text.len(), out);
                out.extend_from_slice(text);
            }
        }
    }
}

fn read_values(bytes: &mut &[u8], count: usize, column: &mut Column) {
    fn numbers<T: Pod>(bytes: &mut &[u8], count: usize, values: &mut Cow<[T]>) {
        let each = take(bytes, count * size_of::<T>()).chunks_exact(size_of::<T>());
        values.to_mut().extend(each.map(bytemuck::pod_read_unaligned::<T>));
    }
    if take(bytes, 1)[0] != 0 {
        column.nulls.resize(column.len(), false);
        column.nulls.extend(take(bytes, count).iter().map(|null| *null != 0));
    }
    match &mut column.values {
        Values::Int(values) => numbers(bytes, count, values),
        Values::Wide(values) => numbers(bytes, count, values),
        Values::Float(values) => numbers(bytes, count, values),
        Values::Bytes(lists) => (0..count).for_each(|_| {
            let length = read_length(bytes);
            lists.add(take(bytes, length));
        }),
        Values::Slices(_) => unreachable!("exported states own their strings"),
    }
}
