//! `DISTINCT` in a window: rows get the number of their value, and a frame counts those numbers.

use std::cmp::Ordering;

use fuselane_types::Result;

use super::plain::unwrapped;
use super::ranks::sort_rows;
use super::results::Results;
use super::segment::{HeldRows, Segment};
use super::{Call, Function};
use crate::Buffer;
use crate::operand::Column;

/// For each row a `u32` below the number of rows, which rows with equal values share.
pub fn value_numbers(segment: &Segment, columns: &[Column]) -> Result<Buffer> {
    let compare = |a: &u32, b: &u32| {
        let order = |column: &Column| column.datum(*a as usize).compare(column.datum(*b as usize));
        columns.iter().map(order).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    };
    let mut sorted = segment.array::<u32>(segment.len())?;
    let sorted = &mut sorted.as_mut_slice::<u32>()[..segment.len()];
    sorted.iter_mut().zip(0..).for_each(|(slot, row)| *slot = row);
    sort_rows(segment, &columns[0], sorted, compare)?;
    let mut buffer = segment.array::<u32>(segment.len())?;
    let numbers = buffer.as_mut_slice::<u32>();
    for (number, rows) in (0..).zip(sorted.chunk_by(|a, b| compare(a, b).is_eq())) {
        rows.iter().for_each(|row| numbers[*row as usize] = number);
    }
    Ok(buffer)
}

/// `count` and the exact `sum`, which follow the rows that enter and leave the frame.
pub fn count_or_sum(segment: &Segment, call: &Call<Column>, results: &mut Results) -> Result<()> {
    let numbers = value_numbers(segment, &call.arguments)?;
    let mut copies = segment.array::<i32>(segment.len())?;
    let (numbers, copies) = (numbers.as_slice::<u32>(), copies.as_mut_slice::<i32>());
    copies.fill(0);
    let (mut count, mut sum, mut upper_halves) = (0, 0i128, 0);
    let mut held = HeldRows::default();
    segment.for_each_frame(&call.frame, |row, pieces| {
        held.move_to(pieces, |row, change| {
            let copies = &mut copies[numbers[row] as usize];
            *copies += change;
            let is_first_or_last = *copies == i32::from(change > 0);
            if is_first_or_last && call.arguments.iter().all(|value| value.get(row).is_some()) {
                let (term, sign) = (call.arguments[0].get(row).unwrap_or(0), change.into());
                count += sign;
                sum = sum.wrapping_add(term.wrapping_mul(sign));
                upper_halves += (term >> 64) * sign;
            }
        });
        let result = match call.function {
            Function::Count => Some(count),
            _ => (count > 0).then_some(unwrapped(sum, upper_halves)?),
        };
        results.set(row, result);
        Ok(())
    })
}
