//! Parquet's mix of run lengths and bit packing, in which levels and dictionary codes are stored.

use fuselane_simd::{Level, unpack};

/// Reads `count` values of `width` bits over whatever `values` holds, unless the data is damaged.
pub fn decode(
    mut bytes: &[u8],
    width: usize,
    count: usize,
    mut values: Vec<u32>,
) -> Option<Vec<u32>> {
    values
        .try_reserve_exact((count + 8).saturating_sub(values.len()))
        .ok()
        .filter(|()| width <= 32)?;
    let (level, mut done) = (Level::usual(), 0);
    while done < count {
        let (header, left) = (varint(&mut bytes)?, count - done);
        let is_run = header & 1 == 0;
        let length =
            if is_run { left.min(header >> 1) } else { 8 * left.div_ceil(8).min(header >> 1) };
        // Some writers do not pad the last group.
        if !is_run && bytes.len() * 8 < left.min(length) * width {
            return None;
        }
        values.resize(values.len().max(done + length), 0);
        let out = &mut values[done..done + length];
        if is_run {
            out.fill(run_value(&mut bytes, width)?);
        } else {
            unpack(level, bytes, width, out.as_chunks_mut().0);
            bytes = bytes.get(length / 8 * width..).unwrap_or_default();
        }
        done += length;
    }
    values.truncate(count);
    Some(values)
}

/// Reads `count` values of one bit, and sets a bit for each zero.
pub fn zeros(mut bytes: &[u8], count: usize) -> Option<Vec<u64>> {
    let (mut words, mut done) = (Vec::new(), 0);
    words.try_reserve_exact(count / 64 + 2).ok()?;
    while done < count {
        let header = varint(&mut bytes)?;
        let length = ((header >> 1) << (3 * (header & 1))).min(count - done);
        let (mut packed, repeated) = match header & 1 {
            0 => ([].chunks(8), run_value(&mut bytes, 1)?),
            _ => (bytes.split_off(..length.div_ceil(8))?.chunks(8), 0),
        };
        words.resize(words.len().max((done + length) / 64 + 2), 0);
        for at in (0..length).step_by(64) {
            let ones = packed.next().map_or(u64::from(repeated != 0).wrapping_neg(), |bytes| {
                let by_bytes = || bytes.iter().rfold(0, |word, it| word << 8 | u64::from(*it));
                bytes.try_into().map_or_else(|_| by_bytes(), u64::from_le_bytes)
            });
            let zeros = !ones & u64::MAX >> (64 - (length - at).min(64));
            let (both, word) = (u128::from(zeros) << (done % 64), (done + at) / 64);
            words[word] |= both as u64;
            words[word + 1] |= (both >> 64) as u64;
        }
        done += length;
    }
    Some(words)
}

/// Reads only the values at `places`, which ascend from `first`, into `values`. Gives the greatest.
pub fn pick(
    mut bytes: &[u8],
    width: usize,
    first: u32,
    mut places: &[u32],
    values: &mut [u32],
) -> Option<u32> {
    let (mut start, mut greatest, mask) = (0, 0, (1u64 << width.min(32)) - 1);
    while !places.is_empty() {
        let header = varint(&mut bytes).filter(|_| width <= 32)?;
        let (is_run, length) = (header & 1 == 0, (header >> 1) << (3 * (header & 1)));
        let repeated = if is_run { Some(run_value(&mut bytes, width)?) } else { None };
        while let [place, later @ ..] = places
            && let at = (place - first) as usize
            && at < start + length
        {
            let packed = || {
                let (bit, mut word) = ((at - start) * width, [0; 8]);
                let rest = bytes.get(bit / 8..).filter(|rest| rest.len() * 8 >= bit % 8 + width)?;
                match rest.first_chunk() {
                    Some(whole) => word = *whole,
                    None => word[..rest.len()].copy_from_slice(rest),
                }
                Some((u64::from_le_bytes(word) >> (bit % 8) & mask) as u32)
            };
            values[at] = repeated.or_else(packed)?;
            (greatest, places) = (greatest.max(values[at]), later);
        }
        bytes = bytes.get(if is_run { 0 } else { length / 8 * width }..).unwrap_or_default();
        start += length;
    }
    Some(greatest)
}

/// Appends `values` of `width` bits, which is at most 16.
pub fn encode(values: &[u16], width: usize, out: &mut Vec<u8>) {
    /// Runs are looked for in blocks of so many values.
    const BLOCK: usize = 256;
    let only = |block: &[u16]| {
        Some(block[0]).filter(|first| block.iter().fold(0, |all, it| all | it ^ first) == 0)
    };
    let mut rest = values;
    while !rest.is_empty() {
        let kind = only(&rest[..rest.len().min(BLOCK)]);
        let later = rest.chunks(BLOCK).skip(1).take_while(|block| only(block) == kind);
        let alike;
        (alike, rest) = rest.split_at(rest.len().min((1 + later.count()) * BLOCK));
        if let Some(value) = kind {
            encode_run(value, width, alike.len(), out);
            continue;
        }
        write_varint(alike.len().div_ceil(8) << 1 | 1, out);
        let (groups, odd) = alike.as_chunks::<8>();
        let padded =
            (!odd.is_empty()).then(|| std::array::from_fn(|at| odd.get(at).copied().unwrap_or(0)));
        let (start, end) = (out.len(), out.len() + alike.len().div_ceil(8) * width);
        out.resize(end + 16, 0);
        for (index, group) in groups.iter().chain(&padded).enumerate() {
            let half = |half: &[u16]| {
                u128::from(half.iter().rev().fold(0, |bits, &it| bits << width | u64::from(it)))
            };
            let bits = half(&group[..4]) | half(&group[4..]) << (4 * width);
            out[start + index * width..][..16].copy_from_slice(&bits.to_le_bytes());
        }
        out.truncate(end);
    }
}

pub fn encode_run(value: u16, width: usize, count: usize, out: &mut Vec<u8>) {
    write_varint(count << 1, out);
    out.extend_from_slice(&value.to_le_bytes()[..width.div_ceil(8)]);
}

fn write_varint(mut value: usize, out: &mut Vec<u8>) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

/// Whether the first `count` values of up to 8 bits are a single run of `value`.
pub fn is_run_of(mut bytes: &[u8], value: u32, count: usize) -> bool {
    varint(&mut bytes).is_some_and(|header| header & 1 == 0 && header >> 1 >= count)
        && bytes.first().is_some_and(|own| u32::from(*own) == value)
}

pub fn varint(bytes: &mut &[u8]) -> Option<usize> {
    let len = bytes.iter().take(5).position(|byte| byte & 0x80 == 0)? + 1;
    let digits = bytes.split_off(..len)?;
    Some(digits.iter().rev().fold(0, |value, byte| (value << 7) | usize::from(byte & 0x7f)))
}

fn run_value(bytes: &mut &[u8], width: usize) -> Option<u32> {
    let digits = bytes.split_off(..width.div_ceil(8))?;
    Some(digits.iter().rev().fold(0, |value, &byte| (value << 8) | u32::from(byte)))
}

#[cfg(test)]
mod tests {
    #[test]
    fn encoded_values_decode_as_they_were() {
        for (width, count) in (1..=16).zip([1, 7, 256, 257, 1500].into_iter().cycle()) {
            let value = |at: u32| {
                if at / 600 == 1 { 1 } else { at.wrapping_mul(2_654_435_761) >> (32 - width) }
            };
            let (values, mut bytes) = (Vec::from_iter((0..count).map(value)), Vec::new());
            super::encode(&Vec::from_iter(values.iter().map(|it| *it as u16)), width, &mut bytes);
            let (places, mut picked) =
                (Vec::from_iter((5..count + 5).step_by(37)), vec![0; values.len()]);
            super::pick(&bytes, width, 5, &places, &mut picked).unwrap();
            assert!(picked.iter().step_by(37).eq(values.iter().step_by(37)));
            assert_eq!(super::decode(&bytes, width, values.len(), Vec::new()), Some(values));
        }
    }

    #[test]
    fn zeros_are_where_decoding_finds_them() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let (mut bytes, mut count) = (Vec::new(), 0);
            for _ in 0..random.usize(1..8) {
                let length = random.usize(..150);
                match random.bool() {
                    true => super::encode_run(random.u16(..2), 1, length * 8 + 3, &mut bytes),
                    false => {
                        super::write_varint(length << 1 | 1, &mut bytes);
                        bytes.extend((0..length).map(|_| random.u8(..)));
                    }
                }
                count += length * 8;
            }
            count -= count.min(random.usize(..8));
            let words = super::zeros(&bytes, count).unwrap();
            let found = (0..words.len() * 64).filter(|at| words[at / 64] >> (at % 64) & 1 == 1);
            let values = super::decode(&bytes, 1, count, Vec::new()).unwrap();
            assert!(found.eq((0..count).filter(|at| values[*at] == 0)));
        }
    }

    #[test]
    fn every_width_unpacks_as_its_bits_say() {
        let bits: Vec<u8> =
            (0..400u32).map(|index| (index.wrapping_mul(2_654_435_761) >> 13) as u8).collect();
        for width in 0..=32usize {
            let bit = |at: usize| u32::from(bits[at / 8] >> (at % 8) & 1);
            let value =
                |index: usize| (0..width).map(|place| bit(index * width + place) << place).sum();
            let expected: Vec<u32> = [0, 0, 0].into_iter().chain((0..77).map(value)).collect();
            let run = [&[3 << 1][..], &[0; 4][..width.div_ceil(8)]].concat();
            let bytes = [&run[..], &[10 << 1 | 1], &bits[..(77 * width).div_ceil(8)]].concat();
            assert_eq!(
                super::decode(&bytes, width, 80, vec![9; 3 * width]),
                Some(expected),
                "{width}"
            );
            assert_eq!(
                super::decode(&bytes[..bytes.len() - 1], width, 80, Vec::new()),
                None,
                "{width}"
            );
        }
    }
}
