//! Work on short strings in the same few steps for most lengths, since the end of a loop over their
//! bytes would be mispredicted. The steps overlap where the length is no multiple of theirs.

/// The most bytes that [`places_of`] takes.
pub const SHORT_BYTES: usize = 64;

/// Calls `$step::<N>(start)` for pieces that cover a length of 4 to 64, or else evaluates `$other`.
macro_rules! in_pieces {
    ($length:expr, |$at:ident, $size:ident| $step:expr, $other:expr) => {
        match $length {
            length @ 16..=64 => {
                const $size: usize = 16;
                for $at in [0, (length - 16).min(16), (length - 16).min(32), length - 16] {
                    $step
                }
            }
            length @ 8..16 => {
                const $size: usize = 8;
                for $at in [0, length - 8] {
                    $step
                }
            }
            length @ 4..8 => {
                const $size: usize = 4;
                for $at in [0, length - 4] {
                    $step
                }
            }
            _ => $other,
        }
    };
}

#[inline(always)]
fn piece<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    bytes[at..].first_chunk().copied().unwrap_or([0; N])
}

/// Two words that together hold all of 4 to 16 bytes.
#[inline(always)]
pub fn short_words(bytes: &[u8]) -> Option<[u64; 2]> {
    let length = Some(bytes.len()).filter(|length| (4..=16).contains(length))?;
    let (step, word) = (length / 8 * 4, |at| u64::from(u32::from_le_bytes(piece(bytes, at))));
    Some([word(0) << 32 | word(step), word(length - 4) << 32 | word(length - 4 - step)])
}

/// As `==`, without a call for short strings.
#[inline(always)]
pub fn same_bytes(a: &[u8], b: &[u8]) -> bool {
    a.len() == b.len()
        && match short_words(a).zip(short_words(b)) {
            Some((a, b)) => (a[0] ^ b[0]) | (a[1] ^ b[1]) == 0,
            None if (1..4).contains(&a.len()) => {
                [0, a.len() / 2, a.len() - 1].into_iter().fold(0, |any, at| any | (a[at] ^ b[at]))
                    == 0
            }
            None => a == b,
        }
}

/// Writes the changed bytes of `source` to the start of `target`, which must have room.
#[inline(always)]
pub fn copy_changed(target: &mut [u8], source: &[u8], change: impl Fn(u8) -> u8) {
    let target = &mut target[..source.len()];
    in_pieces!(
        source.len(),
        |at, N| {
            let mut bytes = piece::<N>(source, at);
            bytes.iter_mut().for_each(|byte| *byte = change(*byte));
            target[at..][..N].copy_from_slice(&bytes);
        },
        target.iter_mut().zip(source).for_each(|(new, old)| *new = change(*old))
    );
}

/// Writes `source` to the start of `target`, without a call unless it is long.
#[inline(always)]
pub fn copy_short(target: &mut [u8], source: &[u8]) {
    let (target, length) = (&mut target[..source.len()], source.len());
    in_pieces!(
        length,
        |at, N| target[at..][..N].copy_from_slice(&piece::<N>(source, at)),
        match length {
            0 => {}
            1..4 => [0, length / 2, length - 1].into_iter().for_each(|at| target[at] = source[at]),
            _ => target.copy_from_slice(source),
        }
    );
}

/// Writes the first `length` bytes of `source`, and perhaps some that follow them, for the next
/// copy to overwrite. A copy of a fixed size needs no loop.
#[inline(always)]
pub fn copy_with_excess<const FIXED: usize>(target: &mut [u8], source: &[u8], length: usize) {
    match (source.first_chunk::<FIXED>(), target.first_chunk_mut()) {
        (Some(short), Some(target)) if length <= FIXED => *target = *short,
        _ => target[..length].copy_from_slice(&source[..length]),
    }
}

/// A bit for each of the first [`SHORT_BYTES`] places in a text that holds this byte.
#[inline(always)]
pub fn places_of(text: &[u8], byte: u8) -> u64 {
    let (text, mut places) = (&text[..text.len().min(SHORT_BYTES)], 0);
    in_pieces!(
        text.len(),
        |at, N| places |= equal_bits(piece::<N>(text, at), byte) << at,
        places = equal_bits_one_by_one(text, byte)
    );
    places
}

#[inline(always)]
fn equal_bits_one_by_one(bytes: &[u8], sought: u8) -> u64 {
    bytes.iter().rev().fold(0, |bits, byte| bits << 1 | u64::from(*byte == sought))
}

#[cfg(target_arch = "aarch64")]
#[inline(always)]
fn equal_bits<const N: usize>(bytes: [u8; N], sought: u8) -> u64 {
    let mut all = [0; 16];
    all[..N].copy_from_slice(&bytes);
    crate::neon::equal_bits(&all, sought) & ((1 << N) - 1)
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
#[inline(always)]
fn equal_bits<const N: usize>(bytes: [u8; N], sought: u8) -> u64 {
    equal_bits_one_by_one(&bytes, sought)
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn equal_bits<const N: usize>(bytes: [u8; N], sought: u8) -> u64 {
    use std::arch::x86_64::*;
    let mut all = [0; 16];
    all[..N].copy_from_slice(&bytes);
    // SAFETY: every x86-64 processor has SSE2, and `all` has the 16 bytes that are read.
    let bits = unsafe {
        let all = _mm_loadu_si128(all.as_ptr().cast());
        _mm_movemask_epi8(_mm_cmpeq_epi8(all, _mm_set1_epi8(sought as i8)))
    };
    bits as u64 & ((1 << N) - 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_length_gives_what_a_loop_gives() {
        let all: Vec<u8> = (0..80u32).map(|at| (at * at / 7 % 3) as u8).collect();
        for text in (0..=all.len()).map(|length| &all[..length]) {
            let mut copy = [9; 81];
            copy_changed(&mut copy, text, |byte| byte + 1);
            assert!(text.iter().map(|byte| byte + 1).chain([9]).eq(copy[..=text.len()].to_vec()));
            copy_short(&mut copy, text);
            assert_eq!(copy[..=text.len()], [text, &[9]].concat());
            assert!(same_bytes(text, text) && !same_bytes(text, &copy[..=text.len()]));
            for at in 0..text.len() {
                assert!(!same_bytes(text, &[&text[..at], &[7], &text[at + 1..]].concat()));
            }
            for byte in 0..3 {
                let first = &text[..text.len().min(SHORT_BYTES)];
                assert_eq!(places_of(text, byte), equal_bits_one_by_one(first, byte));
            }
        }
    }
}
