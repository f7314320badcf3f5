//! The cells of a chunk's rows.
//!
//! Most chunks are regular: every row has all its cells, and quotes only enclose them. Bit masks
//! then find all the breaks between cells at once. Any other chunk goes through the tokenizer, which
//! alone knows what is malformed.

use std::ops::Range;

use fuselane_simd::{Level, mask_of, positions};

use super::layout::Layout;
use super::records::Rules;
use super::tokenizer::{Cell, Dialect, Kind, Tokenizer};
use crate::text::chunks::Fault;

#[derive(Default)]
pub struct Grid {
    pub rows: usize,
    /// Where the next record starts.
    pub end: usize,
    width: usize,
    /// For a regular chunk: the byte before the first cell, and then the one after each cell.
    breaks: Vec<u32>,
    /// The quote, if the chunk has any, and whether one is doubled inside a cell.
    quote: Option<u8>,
    has_doubled: bool,
    has_returns: bool,
    /// For any other chunk: its cells row by row, and where each row starts.
    cells: Vec<Cell>,
    starts: Vec<usize>,
    unescaped: Vec<u8>,
}

/// Each bit becomes the parity of itself and those below it.
fn prefix_parity(bits: u64) -> u64 {
    [1, 2, 4, 8, 16, 32].into_iter().fold(bits, |bits, shift| bits ^ bits << shift)
}

impl Grid {
    /// The rows that start before `limit`.
    pub fn new(rules: &Rules, bytes: &[u8], limit: usize, is_last: bool) -> Result<Self, Fault> {
        let regular = Self::regular(&rules.layout, bytes, limit, is_last);
        regular
            .filter(|grid| !grid.has_skipped_row(rules, bytes))
            .map_or_else(|| Self::tokenized(rules, bytes, limit, is_last), Ok)
    }

    fn tokenized(rules: &Rules, bytes: &[u8], limit: usize, is_last: bool) -> Result<Self, Fault> {
        let mut tokenizer = Tokenizer::new(bytes, rules.layout.dialect, is_last);
        let (mut grid, mut row) =
            (Self { width: rules.layout.width, ..Self::default() }, Vec::new());
        while let Some(start) = rules.next_row(&mut tokenizer, limit, &mut row, &mut |_, _| ())? {
            grid.starts.push(start);
            grid.cells.extend_from_slice(&row);
        }
        Ok(Self {
            rows: grid.starts.len(),
            end: tokenizer.position(),
            unescaped: tokenizer.into_unescaped(),
            ..grid
        })
    }

    fn regular(layout: &Layout, bytes: &[u8], limit: usize, is_last: bool) -> Option<Self> {
        let Layout { dialect: Dialect { delimiter, quote, escape, .. }, width, .. } = *layout;
        let plain = Dialect {
            delimiter,
            quote,
            escape: escape.filter(|_| escape == quote),
            ..Dialect::default()
        };
        let delimiter = delimiter
            .filter(|it| layout.dialect == plain && *it != b' ' && width > 1 && limit > 0)?;
        let level = Level::usual();
        let mask = |byte: u8| mask_of(level, bytes, move |own| own == byte);
        let present = |byte: &u8| memchr::memchr(*byte, bytes).is_some();
        let (quote, has_returns) = (quote.filter(present), present(&b'\r'));
        let (mut breaks, lines) =
            (mask_of(level, bytes, move |own| (own == delimiter) | (own == b'\n')), mask(b'\n'));
        let (quotes, returns) = (quote.map(mask), has_returns.then(|| mask(b'\r')));

        // These carry a word's last bit into the next word.
        let (mut is_inside, mut after_break, mut after_close, mut after_return) = (0, 1, 0, 0);
        let (mut faults, mut doubled, mut rows, mut end) = (0, 0, 0, None);
        for (word, (breaks, &lines)) in breaks.iter_mut().zip(&lines).enumerate() {
            let (mut lines, mut returns) = (lines, returns.as_ref().map_or(0, |it| it[word]));
            let mut odd = 0;
            if let Some(quotes) = &quotes {
                let inside = prefix_parity(quotes[word]) ^ is_inside;
                odd |= if layout.may_lack_quoting { (lines | returns) & inside } else { 0 };
                (*breaks, lines, returns) = (*breaks & !inside, lines & !inside, returns & !inside);
                let (opens, closes) = (quotes[word] & inside, quotes[word] & !inside);
                let follow_close = closes << 1 | after_close;
                odd |= opens & !(*breaks << 1 | after_break | follow_close);
                odd |= follow_close & !(*breaks | returns | opens);
                doubled |= opens & follow_close;
                (is_inside, after_break, after_close) =
                    ((inside as i64 >> 63) as u64, *breaks >> 63, closes >> 63);
            }
            odd |= (returns << 1 | after_return) & !lines;
            after_return = returns >> 63;
            // The last row ends at the first line end that leaves no start before the limit.
            let closing =
                lines & u64::MAX.unbounded_shl((limit - 1).saturating_sub(word * 64) as u32);
            let kept = closing ^ closing.wrapping_sub(1);
            (*breaks, faults, rows) =
                (*breaks & kept, faults | odd & kept, rows + (lines & kept).count_ones() as usize);
            if closing != 0 {
                end = Some(word * 64 + closing.trailing_zeros() as usize + 1);
                break;
            }
        }
        // A last line without its end is left to the tokenizer, as is the end of what has been read.
        let end = end.filter(|end| faults == 0 && (is_last || *end < bytes.len()))?;
        breaks.truncate(end.div_ceil(64));
        let count: usize = breaks.iter().map(|word| word.count_ones() as usize).sum();
        (count == rows * width).then_some(())?;
        let mut places = vec![u32::MAX; count + 17];
        positions(level, &breaks, 0, &mut places[1..]);
        places.truncate(count + 1);
        let ends_line = |row: &[u32]| bytes[row[width - 1] as usize] == b'\n';
        let grid = Self {
            rows,
            end,
            width,
            quote,
            has_doubled: doubled != 0,
            has_returns,
            ..Self::default()
        };
        places[1..].chunks_exact(width).all(ends_line).then_some(Self { breaks: places, ..grid })
    }

    /// Whether a regular chunk has a row that is empty, or repeats the header.
    fn has_skipped_row(&self, rules: &Rules, bytes: &[u8]) -> bool {
        let first_name = rules.layout.sure_header.as_ref().map(|names| &names[0][..]);
        let is_suspect = |cell: &[u8]| {
            let cell = cell
                .strip_prefix(self.quote.as_slice())
                .and_then(|it| it.strip_suffix(self.quote.as_slice()))
                .unwrap_or(cell);
            cell.first().is_none_or(|byte| *byte as i8 <= b' ' as i8)
                || first_name.is_some_and(|name| {
                    cell.first() == name.first() && cell[..].starts_with(name) || name.is_empty()
                })
                || self.has_doubled && first_name.is_some_and(|name| cell.first() == name.first())
        };
        let mut cells = Vec::new();
        self.breaks.windows(2).step_by(self.width).any(|pair| {
            let start = pair[0].wrapping_add(1) as usize;
            is_suspect(&bytes[start..pair[1] as usize]) && {
                let mut tokenizer =
                    Tokenizer::new(&bytes[start..self.end], rules.layout.dialect, true);
                !matches!(
                    rules.next_row(&mut tokenizer, 1, &mut cells, &mut |_, _| ()),
                    Ok(Some(0))
                )
            }
        })
    }

    pub fn row_start(&self, row: usize) -> usize {
        self.starts
            .get(row)
            .copied()
            .unwrap_or_else(|| self.breaks[row * self.width].wrapping_add(1) as usize)
    }

    /// Replaces `cells` with those of one column. `input` is what the grid was made from.
    pub fn column(
        &mut self,
        input: &[u8],
        column: usize,
        rows: Range<usize>,
        cells: &mut Vec<Cell>,
    ) {
        cells.clear();
        let (first, width) = (rows.start * self.width + column, self.width);
        if self.breaks.is_empty() {
            return cells.extend((0..rows.len()).map(|row| self.cells[first + row * width]));
        }
        let breaks = &self.breaks[first..];
        let range = |row: usize| {
            (breaks[row * width].wrapping_add(1) as usize, breaks[row * width + 1] as usize)
        };
        let may_end_in_return = self.has_returns && column + 1 == width;
        if self.quote.is_none() && !may_end_in_return {
            return cells.extend(
                (0..rows.len()).map(range).map(|(start, end)| Cell::new(start, end, Kind::Bare)),
            );
        }
        cells.extend((0..rows.len()).map(range).map(|(start, end)| {
            let end = end - usize::from(may_end_in_return && input[end - 1] == b'\r');
            let is_quoted = usize::from(Some(input[start]) == self.quote);
            Cell::new(start + is_quoted, end - is_quoted, [Kind::Bare, Kind::Quoted][is_quoted])
        }));
        let Some(quote) = self.quote.filter(|_| self.has_doubled) else { return };
        for cell in cells.iter_mut().filter(|cell| cell.kind() == Kind::Quoted) {
            let text = &input[cell.range()];
            if text.contains(&quote) {
                let (start, mut is_second) = (self.unescaped.len(), false);
                self.unescaped.resize(start + text.len(), 0);
                let (room, mut end) = (&mut self.unescaped[start..], 0);
                for &byte in text {
                    room[end] = byte;
                    end += usize::from(!is_second);
                    is_second = (byte == quote) & !is_second;
                }
                self.unescaped.truncate(start + end);
                *cell = Cell::new(start, self.unescaped.len(), Kind::Escaped);
            }
        }
    }

    #[inline(always)]
    pub fn bytes<'a>(&'a self, input: &'a [u8], cell: Cell) -> &'a [u8] {
        &(if cell.kind() == Kind::Escaped { &self.unescaped } else { input })[cell.range()]
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::csv::options::CsvOptions;
    use crate::options::Options;

    fn contents(mut grid: Grid, input: &[u8]) -> (usize, Vec<(Kind, Vec<u8>)>) {
        let (mut all, mut cells) = (Vec::new(), Vec::new());
        for column in 0..grid.width.min(grid.rows * 3) {
            grid.column(input, column, 0..grid.rows, &mut cells);
            all.extend(cells.iter().map(|&cell| (cell.kind(), grid.bytes(input, cell).to_vec())));
        }
        (grid.end, all)
    }

    #[test]
    fn masks_find_the_cells_that_the_tokenizer_finds() {
        let cell = || prop_oneof![60 => r#"[a1é]{0,9}|"([a,\n ]|""|\r\n){0,30}""#, 1 => r#"[a" \r,\n]{1,3}"#];
        let row = (cell(), cell(), cell(), "\n|\r\n")
            .prop_map(|(a, b, c, end)| format!("{a},{b},{c}{end}"));
        let config = ProptestConfig {
            cases: 400,
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..Default::default()
        };
        let layout = Layout {
            dialect: Dialect { delimiter: Some(b','), quote: Some(b'"'), ..Dialect::default() },
            width: 3,
            sure_header: Some(vec![b"a".to_vec(), Vec::new(), Vec::new()]),
            ..Layout::default()
        };
        let rules = Rules {
            layout,
            options: CsvOptions::new(Options::new(&[]).unwrap(), None, false).unwrap().into(),
        };
        let regular = std::cell::Cell::new(0);
        proptest!(config, |(rows in prop::collection::vec(row, 1..12), limit in 1..300usize, is_last: bool)| {
            let text = rows.concat().into_bytes();
            let [quick, slow] = [Grid::new, Grid::tokenized].map(|new| new(&rules, &text, limit.min(text.len()), is_last).ok());
            regular.set(regular.get() + usize::from(quick.as_ref().is_some_and(|it| !it.breaks.is_empty())));
            prop_assert_eq!(quick.map(|it| contents(it, &text)), slow.map(|it| contents(it, &text)));
        });
        assert!(regular.get() > 150, "{regular:?}");
    }
}
