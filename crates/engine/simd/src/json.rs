//! Finds the punctuation of a JSON text, 64 bytes at a time, without looking at what is between.

/// The items of an array or the members of an object, as text with any white space. An empty one
/// has one blank part. Nothing is checked, so what is not JSON gives arbitrary pieces of itself.
pub struct JsonParts<'a> {
    marks: Marks<'a>,
    /// Where the next part starts, if there is one.
    start: Option<usize>,
}

impl<'a> JsonParts<'a> {
    #[inline(always)]
    pub fn new(text: &'a [u8]) -> Self {
        let mut marks = Marks::new(text);
        let (at, byte) = marks.advance();
        Self { marks, start: (byte != 0).then_some(at + 1) }
    }

    /// False only if no part so far had a backslash.
    #[inline(always)]
    pub fn may_have_escapes(&self) -> bool {
        self.marks.has_escapes
    }
}

impl<'a> Iterator for JsonParts<'a> {
    type Item = &'a [u8];

    #[inline(always)]
    fn next(&mut self) -> Option<&'a [u8]> {
        let (start, mut depth) = (self.start?, 0usize);
        loop {
            let (at, byte) = self.marks.advance();
            if byte | 0x20 == b'{' {
                depth += 1;
            } else if depth == 0 || byte == 0 {
                self.start = (byte == b',').then_some(at + 1);
                return Some(&self.marks.text[start..at]);
            } else {
                depth -= usize::from(byte != b',');
            }
        }
    }
}

/// The positions of the brackets and commas outside strings, in order.
struct Marks<'a> {
    text: &'a [u8],
    /// Where the block after that of `marks` starts.
    end: usize,
    marks: u64,
    /// All ones if that block starts within a string.
    in_string: u64,
    /// One if it starts with an escaped byte.
    escaped: u64,
    has_escapes: bool,
}

impl<'a> Marks<'a> {
    #[inline]
    fn new(text: &'a [u8]) -> Self {
        Self { text, end: 0, marks: 0, in_string: 0, escaped: 0, has_escapes: false }
    }

    /// The next position and its byte. After the last come the text's length and a zero.
    #[inline(always)]
    fn advance(&mut self) -> (usize, u8) {
        while self.marks == 0 {
            if self.end >= self.text.len() {
                return (self.text.len(), 0);
            }
            self.read_block();
        }
        let at = self.end - 64 + self.marks.trailing_zeros() as usize;
        self.marks &= self.marks - 1;
        (at, self.text[at])
    }

    #[inline(always)]
    fn read_block(&mut self) {
        let [quotes, mut backslashes, marks] = classes_from(self.text, self.end);
        let mut escaped = std::mem::take(&mut self.escaped);
        backslashes &= !escaped;
        while backslashes != 0 {
            let first = backslashes & backslashes.wrapping_neg();
            (escaped, self.escaped, self.has_escapes) = (escaped | first << 1, first >> 63, true);
            backslashes &= !(first | first << 1);
        }
        // Each bit becomes the parity of the quotes up to it.
        let mut inside = quotes & !escaped;
        for distance in [1, 2, 4, 8, 16, 32] {
            inside ^= inside << distance;
        }
        inside ^= self.in_string;
        self.in_string = (inside >> 63).wrapping_neg();
        (self.marks, self.end) = (marks & !inside, self.end + 64);
    }
}

/// The bits of the quotes, the backslashes and the punctuation among 64 bytes from `start`.
#[inline(never)]
fn classes_from(text: &[u8], start: usize) -> [u64; 3] {
    if text.len() < 64 {
        let mut block = [0; 64];
        block[..text.len()].copy_from_slice(text);
        return classes(&block);
    }
    let first = start.min(text.len() - 64);
    let [quotes, backslashes, marks] = text[first..].first_chunk().map_or([0; 3], classes);
    [quotes >> (start - first), backslashes >> (start - first), marks >> (start - first)]
}

#[cfg(any(test, not(any(target_arch = "x86_64", target_arch = "aarch64"))))]
fn classes_one_by_one(block: &[u8; 64]) -> [u64; 3] {
    let bits = |of: &[u8]| block.iter().rfold(0, |all, b| all << 1 | u64::from(of.contains(b)));
    [bits(b"\""), bits(b"\\"), bits(b"{}[],")]
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
use classes_one_by_one as classes;

#[cfg(target_arch = "aarch64")]
#[inline(always)]
fn classes(block: &[u8; 64]) -> [u64; 3] {
    use crate::Simd;
    let is = |bytes, byte| crate::neon::Neon.within_u8(bytes, byte, 0);
    // One bit tells a brace from a square bracket.
    let braces = &block.map(|byte| byte | 0x20);
    [is(block, b'"'), is(block, b'\\'), is(braces, b'{') | is(braces, b'}') | is(block, b',')]
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn classes(block: &[u8; 64]) -> [u64; 3] {
    use std::arch::x86_64::*;
    let mut all = [0; 3];
    for at in [0, 16, 32, 48] {
        // SAFETY: every x86-64 processor has SSE2, and the block has 16 bytes from `at`.
        unsafe {
            let bytes = _mm_loadu_si128(block.as_ptr().add(at).cast());
            let is = |bytes, byte: u8| _mm_cmpeq_epi8(bytes, _mm_set1_epi8(byte as i8));
            // One bit tells a brace from a square bracket.
            let braces = _mm_or_si128(bytes, _mm_set1_epi8(0x20));
            let brackets = _mm_or_si128(is(braces, b'{'), is(braces, b'}'));
            let marks = _mm_or_si128(brackets, is(bytes, b','));
            all[0] |= (_mm_movemask_epi8(is(bytes, b'"')) as u64) << at;
            all[1] |= (_mm_movemask_epi8(is(bytes, b'\\')) as u64) << at;
            all[2] |= (_mm_movemask_epi8(marks) as u64) << at;
        }
    }
    all
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_end_at_the_commas_of_the_outermost_value() {
        let parts = Vec::from_iter(JsonParts::new(br#" [1, {"a,": [2, 3]},"\"]"] "#));
        assert_eq!(parts, [&b"1"[..], br#" {"a,": [2, 3]}"#, br#""\"]""#]);
    }

    #[test]
    fn marks_are_those_that_a_loop_finds() {
        let mut state = 1u64;
        for length in (0..200).cycle().take(4000) {
            let text = Vec::from_iter((0..length).map(|_| {
                state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
                b"\"\\\\{}[],:a \xfb"[(state >> 33) as usize % 12]
            }));
            let (mut marks, mut is_inside, mut is_escaped) = (Marks::new(&text), false, false);
            for (at, &byte) in text.iter().enumerate() {
                is_inside ^= byte == b'"' && !is_escaped;
                is_escaped = byte == b'\\' && !is_escaped;
                if !is_inside && b"{}[],".contains(&byte) {
                    assert_eq!(marks.advance(), (at, byte));
                }
            }
            assert_eq!(marks.advance(), (length, 0));
            assert_eq!(text.first_chunk().map(classes), text.first_chunk().map(classes_one_by_one));
        }
    }
}
