//! Packing one page of integers into few bits: by their range, their differences or their runs.

use fuselane_simd::{Level, unpack, vectorized};

const SPREAD: u8 = 0;
const DIFFERENCES: u8 = 1;
const RUNS: u8 = 2;

/// Every value is `least` plus `step` times a number of so many bits.
#[derive(Clone, Copy)]
struct Spread {
    least: i64,
    step: u64,
    bits: u32,
}

fn common_divisor(mut a: u64, mut b: u64) -> u64 {
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a
}

impl Spread {
    fn of(values: &[i64]) -> Self {
        let range = crate::codes::bounds(values, None).unwrap_or_default();
        let (least, width) = (range.0 as i64, (range.1 - range.0) as u64);
        let mut step = width;
        for value in values {
            if step <= 1 {
                break;
            }
            step = common_divisor(value.abs_diff(least), step);
        }
        let step = step.max(1);
        Self { least, step, bits: u64::BITS - (width / step).leading_zeros() }
    }

    fn write(self, values: &[i64], out: &mut Vec<u8>) {
        out.extend(self.least.to_le_bytes());
        out.extend(self.step.to_le_bytes());
        out.push(self.bits as u8);
        let number = |value: &i64| match self.step {
            1 => value.abs_diff(self.least),
            step => value.abs_diff(self.least) / step,
        };
        // Two planes of at most 32 bits suit the vector code that unpacks them.
        write_bits(values.iter().map(|value| number(value) as u32), self.bits.min(32), out);
        let high = values.iter().map(|value| (number(value) >> 32) as u32);
        write_bits(high, self.bits.saturating_sub(32), out);
    }
}

fn write_bits(numbers: impl Iterator<Item = u32>, bits: u32, out: &mut Vec<u8>) {
    if bits == 0 {
        return;
    }
    let (mut word, mut used) = (0u64, 0);
    for number in numbers {
        word |= u64::from(number) << used;
        used += bits;
        if used >= 32 {
            out.extend_from_slice(&(word as u32).to_le_bytes());
            (word, used) = (word >> 32, used - 32);
        }
    }
    out.extend_from_slice(&word.to_le_bytes()[..used.div_ceil(8) as usize]);
}

/// There is at least one value.
pub(super) fn pack(values: &[i64], out: &mut Vec<u8>) {
    let differences: Vec<i64> = vectorized(
        #[inline(always)]
        || values[1..].iter().zip(values).map(|(b, a)| b.wrapping_sub(*a)).collect(),
    );
    let (spread, steps) = (Spread::of(values), Spread::of(&differences));
    let runs = 1 + differences.iter().filter(|difference| **difference != 0).count();
    let packed_bits = values.len() * spread.bits.min(steps.bits) as usize;
    if runs * (spread.bits + values.len().ilog2() + 1) as usize + 256 < packed_bits {
        let runs = values.chunk_by(|a, b| a == b).map(|run| (run[0], run.len() as i64));
        let (firsts, lengths): (Vec<_>, Vec<_>) = runs.unzip();
        out.push(RUNS);
        out.extend((firsts.len() as u32).to_le_bytes());
        for part in [firsts, lengths] {
            Spread::of(&part).write(&part, out);
        }
    } else if steps.bits < spread.bits {
        out.push(DIFFERENCES);
        out.extend(values[0].to_le_bytes());
        steps.write(&differences, out);
    } else {
        out.push(SPREAD);
        spread.write(values, out);
    }
}

fn take<const N: usize>(input: &mut &[u8]) -> Option<[u8; N]> {
    input.split_off(..N)?.try_into().ok()
}

fn read_spread(input: &mut &[u8], out: &mut [i64]) -> Option<()> {
    let (least, step) = (i64::from_le_bytes(take(input)?), i64::from_le_bytes(take(input)?));
    let bits = usize::from(take::<1>(input).filter(|[bits]| *bits <= 64)?[0]);
    let mut numbers = vec![[0u32; 8]; out.len().div_ceil(8)];
    out.fill(least);
    for (bits, step) in [(bits.min(32), step), (bits.saturating_sub(32), step << 32)] {
        if bits == 0 {
            break;
        }
        unpack(
            Level::detected(),
            input.split_off(..(out.len() * bits).div_ceil(8))?,
            bits,
            &mut numbers,
        );
        vectorized(
            #[inline(always)]
            || {
                for (out, number) in out.iter_mut().zip(numbers.as_flattened()) {
                    *out = out.wrapping_add(step.wrapping_mul((*number).into()));
                }
            },
        );
    }
    Some(())
}

/// Fills `out`, which is not empty, and moves past the packed values. None if they are malformed.
pub(super) fn unpack_into(input: &mut &[u8], out: &mut [i64]) -> Option<()> {
    match take(input)? {
        [SPREAD] => read_spread(input, out),
        [DIFFERENCES] => {
            let mut sum = i64::from_le_bytes(take(input)?);
            out[0] = sum;
            read_spread(input, &mut out[1..])?;
            for value in &mut out[1..] {
                sum = sum.wrapping_add(*value);
                *value = sum;
            }
            Some(())
        }
        [RUNS] => {
            let count =
                Some(u32::from_le_bytes(take(input)?) as usize).filter(|n| *n <= out.len())?;
            let (mut firsts, mut lengths, mut rest) = (vec![0; count], vec![0; count], out);
            read_spread(input, &mut firsts)?;
            read_spread(input, &mut lengths)?;
            for (first, length) in firsts.into_iter().zip(lengths) {
                rest.split_off_mut(..usize::try_from(length).ok()?)?.fill(first);
            }
            rest.is_empty().then_some(())
        }
        _ => None,
    }
}

/// Floats that were typed with up to so many decimal places are packed as whole numbers.
const MOST_PLACES: u8 = 8;
const AS_BITS: u8 = u8::MAX;

fn float_bits(scaled: i64, scale: f64) -> i64 {
    (scaled as f64 / scale).to_bits() as i64
}

pub(super) fn pack_floats(bits: &[i64], out: &mut Vec<u8>) {
    let scaled = |places: u8| {
        let scale = 10u64.pow(places.into()) as f64;
        let exact = |bits: &i64| {
            let value = f64::from_bits(*bits as u64) * scale;
            Some((value + 0.5f64.copysign(value)) as i64).filter(|n| float_bits(*n, scale) == *bits)
        };
        Some((places, bits.iter().map(exact).collect::<Option<Vec<_>>>()?))
    };
    let decimal = (0..=MOST_PLACES).find_map(scaled);
    out.push(decimal.as_ref().map_or(AS_BITS, |(places, _)| *places));
    pack(decimal.as_ref().map_or(bits, |(_, numbers)| numbers), out);
}

pub(super) fn unpack_floats(input: &mut &[u8], out: &mut [i64]) -> Option<()> {
    let [places] = take(input)?;
    unpack_into(input, out)?;
    if places != AS_BITS {
        let scale = 10u64.checked_pow(places.into())? as f64;
        vectorized(
            #[inline(always)]
            || out.iter_mut().for_each(|value| *value = float_bits(*value, scale)),
        );
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hash::mix;

    #[test]
    fn every_shape_comes_back_and_regular_ones_shrink() {
        let float = |value: f64| value.to_bits() as i64;
        let noise = |at: i64| mix(0, at as u128) as i64;
        let shapes: [(&dyn Fn(i64) -> i64, usize); 8] = [
            (&|_| i64::MIN, 0),
            (&|at| 1_000_000 * at - 5, 0),
            (&|at| (noise(at) & 7) * 1_000_000, 3),
            (&|at| noise(at / 100), 2),
            (&|at| noise(at) >> 20, 44),
            (&noise, 64),
            (&|at| float((noise(at) & 0xffff) as f64 / 100.0), 64),
            (&|at| float([-0.0, f64::NAN, 1.5, f64::INFINITY][at as usize % 4]), 64),
        ];
        for (index, (shape, bits)) in shapes.into_iter().enumerate() {
            for count in [1, 2, 9, 1000] {
                let values: Vec<i64> = (0..count as i64).map(shape).collect();
                let (mut ints, mut floats, mut back) = (Vec::new(), Vec::new(), vec![0; count]);
                pack(&values, &mut ints);
                pack_floats(&values, &mut floats);
                assert!(ints.len() <= 32 + count * bits / 8, "shape {index}: {}", ints.len());
                assert!(index != 6 || floats.len() <= 32 + 2 * count);
                unpack_into(&mut &ints[..], &mut back).unwrap();
                assert_eq!(back, values);
                unpack_floats(&mut &floats[..], &mut back).unwrap();
                assert_eq!(back, values);
                assert!(unpack_into(&mut &ints[..ints.len() - 1], &mut back).is_none());
            }
        }
    }
}
