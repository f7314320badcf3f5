//! Cuts bytes into records and cells.

use std::ops::Range;

use fuselane_types::MAX_COLUMNS;

use crate::text::chunks::Fault;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Dialect {
    /// `None` for a file of one column.
    pub delimiter: Option<u8>,
    pub delimiter_tail: Tail,
    pub quote: Option<u8>,
    /// Stands before a quote inside quotes. A doubled quote is understood either way.
    pub escape: Option<u8>,
    /// Starts a line that is no record.
    pub comment: Option<u8>,
    /// Spaces after a delimiter are not part of the cell.
    pub skip_spaces: bool,
    /// A backslash protects the next byte of a bare cell, as in the dumps of PostgreSQL and MySQL.
    pub backslashes: bool,
}

/// The bytes of a delimiter after its first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tail {
    bytes: [u8; 15],
    len: u8,
}

impl Tail {
    pub fn new(bytes: &[u8]) -> Option<Self> {
        let mut tail = Self { len: bytes.len() as u8, ..Self::default() };
        tail.bytes.get_mut(..bytes.len())?.copy_from_slice(bytes);
        Some(tail)
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }
}

impl Dialect {
    /// Whether a cell can go on past a line end or the first byte of the delimiter, without quotes.
    #[inline]
    fn has_false_breaks(&self) -> bool {
        self.delimiter_tail.len > 0 || self.backslashes
    }

    #[cold]
    fn is_false_break(&self, input: &[u8], start: usize, at: usize) -> bool {
        let Some((&byte, rest)) = input[at..].split_first() else { return false };
        let backslashes = input[start..at].iter().rev().take_while(|&&byte| byte == b'\\');
        (Some(byte) == self.delimiter && !rest.starts_with(self.delimiter_tail.bytes()))
            || (self.backslashes && backslashes.count() % 2 == 1)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
    #[default]
    Bare,
    Quoted,
    /// Quoted, and copied without its escapes.
    Escaped,
}

/// The start in the low half, then the end in 30 bits, then the kind: one word, since cells are
/// copied by the hundred million.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cell(u64);

impl Cell {
    #[inline]
    pub fn new(start: usize, end: usize, kind: Kind) -> Self {
        Self(start as u64 | ((end as u64) << 32) | ((kind as u64) << 62))
    }

    #[inline]
    pub fn range(self) -> Range<usize> {
        self.0 as u32 as usize..((self.0 << 2) >> 34) as usize
    }

    #[inline]
    pub fn kind(self) -> Kind {
        match self.0 >> 62 {
            0 => Kind::Bare,
            1 => Kind::Quoted,
            _ => Kind::Escaped,
        }
    }

    /// Where the cell is in the input, unless it was copied or is padding.
    pub fn offset(self) -> Option<usize> {
        (self.kind() != Kind::Escaped && self.0 != 0).then_some(self.range().start)
    }
}

pub struct Tokenizer<B> {
    input: B,
    dialect: Dialect,
    /// Whether the data ends where the input does.
    is_last: bool,
    position: usize,
    /// A bit for each delimiter or line end among the 64 bytes from `block`.
    breaks: u64,
    block: usize,
    unescaped: Vec<u8>,
}

impl<B: AsRef<[u8]>> Tokenizer<B> {
    pub fn new(input: B, dialect: Dialect, is_last: bool) -> Self {
        let breaks = breaks_at(input.as_ref(), 0, dialect.delimiter.unwrap_or(b'\n'));
        Self { input, dialect, is_last, position: 0, breaks, block: 0, unescaped: Vec::new() }
    }

    /// Where the next record starts.
    pub fn position(&self) -> usize {
        self.position
    }

    #[inline]
    pub fn bytes(&self, cell: Cell) -> &[u8] {
        let bytes =
            if cell.kind() == Kind::Escaped { &self.unescaped } else { self.input.as_ref() };
        &bytes[cell.range()]
    }

    /// The copies of the cells that had escapes.
    pub fn into_unescaped(self) -> Vec<u8> {
        self.unescaped
    }

    /// The input from `start` to where the next record starts.
    pub fn input_from(&self, start: usize) -> &[u8] {
        &self.input.as_ref()[start..self.position]
    }

    /// Goes on at the line after `offset`.
    pub fn resume_after(&mut self, offset: usize) {
        self.position = next_line(self.input.as_ref(), offset);
    }

    /// Reads the next record into `cells`, and tells whether there was one. A comment has no cells.
    #[inline]
    pub fn next(&mut self, cells: &mut Vec<Cell>) -> Result<bool, Fault> {
        cells.clear();
        let input = self.input.as_ref();
        let (record, Dialect { quote, skip_spaces, .. }) = (self.position, self.dialect);
        let delimiter = self.dialect.delimiter.unwrap_or(b'\n');
        let Some(&first) = input.get(record) else {
            return if self.is_last { Ok(false) } else { Err(Fault::Incomplete(record)) };
        };
        let mut start = record;
        let has_false_breaks = self.dialect.has_false_breaks();
        if Some(first) == self.dialect.comment
            || (self.dialect.backslashes && ends_dump(&input[record..]))
        {
            start = next_line(input, record);
        } else {
            let (mut block, mut breaks) = (self.block, self.breaks);
            let seek = |to: usize, block: &mut usize, breaks: &mut u64| {
                if to.wrapping_sub(*block) >= 64 {
                    (*block, *breaks) = (to, breaks_at(input, to, delimiter));
                }
                *breaks &= u64::MAX << (to - *block);
            };
            seek(start, &mut block, &mut breaks);
            let opener = quote.unwrap_or(b' ');
            let is_plain = delimiter != b'\n' && !has_false_breaks;
            loop {
                // Most cells are bare, and end at a delimiter in the block at hand.
                while breaks != 0 {
                    let end = block + breaks.trailing_zeros() as usize;
                    if (input[end] != delimiter)
                        | !is_plain
                        | (input[start] == opener)
                        | (input[start] == b' ')
                    {
                        break;
                    }
                    cells.push(Cell::new(start, end, Kind::Bare));
                    (start, breaks) = (end + 1, breaks & (breaks - 1));
                }
                if cells.len() >= MAX_COLUMNS {
                    return Err(Fault::TooWide);
                }
                let mut quoted = None;
                if input.get(start).is_some_and(|&byte| byte == b' ' || Some(byte) == quote) {
                    let open = after_spaces(input, start, delimiter);
                    if input.get(open).is_some_and(|&byte| Some(byte) == quote) {
                        match quoted_cell(
                            input,
                            open,
                            &self.dialect,
                            self.is_last,
                            &mut self.unescaped,
                        ) {
                            Ok(found) => quoted = Some(found),
                            Err(Fault::Incomplete(_)) => return Err(Fault::Incomplete(record)),
                            // After a space, a quote may just be text.
                            Err(_) if open > start => {}
                            Err(fault) => return Err(fault),
                        }
                    }
                    if skip_spaces {
                        start = open;
                    }
                }
                if let Some((_, end)) = quoted {
                    seek(end, &mut block, &mut breaks);
                }
                let end = loop {
                    while breaks == 0 && block + 64 < input.len() {
                        block += 64;
                        breaks = breaks_at(input, block, delimiter);
                    }
                    let end = input.len().min(block + breaks.trailing_zeros() as usize);
                    breaks &= breaks.wrapping_sub(1);
                    if !(has_false_breaks && self.dialect.is_false_break(input, start, end)) {
                        break end;
                    }
                };
                cells.push(match quoted {
                    Some((cell, _)) => cell,
                    None if self.dialect.backslashes => {
                        dumped_cell(input, start..end, &mut self.unescaped)
                    }
                    None => Cell::new(start, end, Kind::Bare),
                });
                start = end + 1;
                match input.get(end) {
                    Some(b'\r') => start += usize::from(input.get(start) == Some(&b'\n')),
                    Some(b'\n') => {}
                    Some(_) => {
                        if has_false_breaks {
                            start += self.dialect.delimiter_tail.bytes().len();
                            seek(start, &mut block, &mut breaks);
                        }
                        continue;
                    }
                    None => start = end,
                }
                break;
            }
            (self.block, self.breaks) = (block, breaks);
        }
        if start == input.len() && !self.is_last {
            return Err(Fault::Incomplete(record));
        }
        self.position = start;
        Ok(true)
    }
}

fn after_spaces(input: &[u8], start: usize, delimiter: u8) -> usize {
    start + input[start..].iter().take_while(|&&byte| byte == b' ' && byte != delimiter).count()
}

/// The cell whose quote opens at `open`, and the offset of the break after it.
fn quoted_cell(
    input: &[u8],
    open: usize,
    dialect: &Dialect,
    is_last: bool,
    unescaped: &mut Vec<u8>,
) -> Result<(Cell, usize), Fault> {
    let (quote, delimiter) = (input[open], dialect.delimiter.unwrap_or(b'\n'));
    let escape = dialect.escape.unwrap_or(quote);
    let (copy_start, mut pending, mut at) = (unescaped.len(), open + 1, open + 1);
    loop {
        let Some(found) = memchr::memchr2(quote, escape, &input[at..]) else {
            let unclosed = Fault::Quoting { at: open, unclosed: true };
            return Err(if is_last { unclosed } else { Fault::Incomplete(open) });
        };
        at += found;
        let is_escaped = |&next: &u8| {
            next == quote || next == input[at] || (input[at] != quote && next == delimiter)
        };
        if input.get(at + 1).is_some_and(is_escaped) {
            unescaped.extend_from_slice(&input[pending..at]);
            (pending, at) = (at + 1, at + 2);
        } else if input[at] == quote {
            break;
        } else {
            at += 1;
        }
    }
    let end = after_spaces(input, at + 1, delimiter);
    let tail = dialect.delimiter_tail.bytes();
    match input[end..] {
        [] | [b'\n' | b'\r', ..] => {}
        [byte, ref rest @ ..]
            if byte == delimiter && (tail.is_empty() || rest.starts_with(tail)) => {}
        _ if !is_last && input.len() - end <= tail.len() => return Err(Fault::Incomplete(open)),
        _ => return Err(Fault::Quoting { at, unclosed: false }),
    }
    if pending == open + 1 {
        return Ok((Cell::new(pending, at, Kind::Quoted), end));
    }
    unescaped.extend_from_slice(&input[pending..at]);
    Ok((Cell::new(copy_start, unescaped.len(), Kind::Escaped), end))
}

/// Whether the line is the `\.` with which PostgreSQL ends a table's rows.
fn ends_dump(line: &[u8]) -> bool {
    matches!(line, [b'\\', b'.'] | [b'\\', b'.', b'\n' | b'\r', ..])
}

/// A cell of a dump, without its escapes. `\N` stays as it is, to be taken for NULL.
#[inline(never)]
fn dumped_cell(input: &[u8], range: Range<usize>, unescaped: &mut Vec<u8>) -> Cell {
    let (mut rest, copy_start) = (&input[range.clone()], unescaped.len());
    if rest == b"\\N" || !rest.contains(&b'\\') {
        return Cell::new(range.start, range.end, Kind::Bare);
    }
    let code = |bytes: &[u8], radix: u32, most: usize| {
        let digits = bytes.iter().take(most).map_while(|&byte| char::from(byte).to_digit(radix));
        digits.fold((0, 0), |(value, len), digit| (value * radix + digit, len + 1))
    };
    while let Some((&first, after)) = rest.split_first() {
        let (byte, len) = match (first, after) {
            (b'\\', [b'0'..=b'7', ..]) => code(after, 8, 3),
            (b'\\', [b'x', digits @ ..]) if code(digits, 16, 2).1 > 0 => {
                let (value, len) = code(digits, 16, 2);
                (value, len + 1)
            }
            (b'\\', [letter, ..]) => {
                let control = b"btnvfr".iter().position(|known| known == letter);
                (control.map_or((*letter).into(), |index| 8 + index as u32), 1)
            }
            _ => (first.into(), 0),
        };
        unescaped.push(byte as u8);
        rest = &after[len..];
    }
    Cell::new(copy_start, unescaped.len(), Kind::Escaped)
}

/// The offset after the first line end at or after `from`.
pub fn next_line(input: &[u8], from: usize) -> usize {
    let Some(found) = memchr::memchr2(b'\n', b'\r', &input[from..]) else { return input.len() };
    from + found + if input[from + found..].starts_with(b"\r\n") { 2 } else { 1 }
}

#[inline]
fn breaks_at(input: &[u8], start: usize, delimiter: u8) -> u64 {
    match input[start..].first_chunk() {
        Some(block) => breaks_in_block(block, delimiter),
        None => breaks_by_byte(&input[start..], delimiter),
    }
}

fn breaks_by_byte(bytes: &[u8], delimiter: u8) -> u64 {
    let is_break = |byte: u8| byte == delimiter || byte == b'\n' || byte == b'\r';
    bytes.iter().rev().fold(0, |breaks, &byte| (breaks << 1) | u64::from(is_break(byte)))
}

#[cfg(target_arch = "x86_64")]
#[inline]
fn breaks_in_block(block: &[u8; 64], delimiter: u8) -> u64 {
    use std::arch::x86_64::*;
    block.as_chunks::<16>().0.iter().rev().fold(0, |breaks, bytes| {
        // SAFETY: every x86-64 CPU has SSE2, and the unaligned load reads just the 16 `bytes`.
        let found = unsafe {
            let bytes = _mm_loadu_si128(bytes.as_ptr().cast());
            let equal = |byte: u8| _mm_cmpeq_epi8(bytes, _mm_set1_epi8(byte as i8));
            _mm_movemask_epi8(_mm_or_si128(
                equal(delimiter),
                _mm_or_si128(equal(b'\n'), equal(b'\r')),
            ))
        };
        (breaks << 16) | found as u64
    })
}

/// Written so that the comparisons vectorize.
#[cfg(not(target_arch = "x86_64"))]
#[inline]
fn breaks_in_block(block: &[u8; 64], delimiter: u8) -> u64 {
    let found = block.map(|byte| u8::from((byte == delimiter) | (byte == b'\n') | (byte == b'\r')));
    found.as_chunks::<8>().0.iter().rev().fold(0, |breaks, bits| {
        (breaks << 8) | (u64::from_le_bytes(*bits).wrapping_mul(0x0102_0408_1020_4080) >> 56)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_has_the_breaks_that_its_bytes_have() {
        for start in 0..=255u8 {
            let block = std::array::from_fn(|index| start.wrapping_add(index as u8 * 3));
            for delimiter in [b',', b'\t', b'\n', b'|'] {
                assert_eq!(breaks_in_block(&block, delimiter), breaks_by_byte(&block, delimiter));
            }
        }
    }
}
