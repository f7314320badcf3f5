//! Which records are rows and which cells are NULL, and the pass that profiles all of them.

use std::ops::Range;
use std::sync::Arc;

use super::grid::Grid;
use super::layout::Layout;
use super::options::CsvOptions;
use super::tokenizer::{Cell, Kind, Tokenizer, next_line};
use crate::arrow::memory::stretches;
use crate::text::chunks::{Fault, Records, Surveyed};
use crate::text::profile::Profile;
use crate::text::trim;

/// So many bytes of rows stay in the first cache while each column is looked at.
const PROFILED_BYTES: usize = 24 << 10;
/// A word has a bit for each of so many cells.
const BLOCK_CELLS: usize = u64::BITS as usize;

/// Is told of each record that `ignore_errors` leaves out, and how to find what is wrong with it.
pub type Reject<'a> = dyn FnMut(Range<usize>, &dyn Fn() -> Fault) + 'a;

#[derive(Clone)]
pub struct Rules {
    pub layout: Layout,
    pub options: Arc<CsvOptions>,
}

impl Rules {
    /// Reads the next row that starts before `limit` into `cells`, and gives its offset.
    #[inline]
    pub fn next_row<B: AsRef<[u8]>>(
        &self,
        tokenizer: &mut Tokenizer<B>,
        limit: usize,
        cells: &mut Vec<Cell>,
        reject: &mut Reject<'_>,
    ) -> Result<Option<usize>, Fault> {
        let width = self.layout.width;
        while tokenizer.position() < limit {
            let start = tokenizer.position();
            match tokenizer.next(cells) {
                Ok(true) => {}
                Ok(false) => break,
                Err(Fault::Quoting { at, unclosed }) if self.options.ignore_errors => {
                    tokenizer.resume_after(start);
                    reject(start..tokenizer.position(), &|| Fault::Quoting { at, unclosed });
                    continue;
                }
                Err(fault) => return Err(fault),
            }
            // With one column, an empty line is how a NULL is written.
            let may_skip =
                cells.len() != width || self.options.skip_empty_rows.unwrap_or(width > 1);
            let is_empty = |&cell: &Cell| {
                tokenizer.bytes(cell).trim_ascii().is_empty()
                    && (cell.kind() == Kind::Bare || !self.layout.bare_header)
            };
            if may_skip && cells.iter().all(is_empty) {
                continue;
            }
            if cells.len() != width
                && let Some(at) = self.stray_quote(tokenizer, start)
            {
                return Err(Fault::Quoting { at, unclosed: false });
            }
            if cells.len() < width && self.options.null_padding {
                cells.resize(width, Cell::default());
            }
            if cells.len() == width {
                if self.repeats_header(tokenizer, cells) {
                    continue;
                }
                return self.check_joined_lines(tokenizer, start, cells).map(|()| Some(start));
            }
            if !self.options.ignore_errors {
                return Err(self.wrong_width(start, cells));
            }
            reject(start..tokenizer.position(), &|| self.wrong_width(start, cells));
        }
        Ok(None)
    }

    #[inline(always)]
    fn check_joined_lines<B: AsRef<[u8]>>(
        &self,
        tokenizer: &Tokenizer<B>,
        start: usize,
        cells: &[Cell],
    ) -> Result<(), Fault> {
        let spans_lines = |&cell: &Cell| {
            cell.kind() != Kind::Bare
                && memchr::memchr2(b'\n', b'\r', tokenizer.bytes(cell)).is_some()
        };
        if self.layout.may_lack_quoting
            && cells.iter().any(spans_lines)
            && let Some(at) = self.stray_quote(tokenizer, start)
        {
            let message = "this quote joins lines that each look like a whole row; quote = '' \
                           reads them as rows, and quote = '\"' as one value";
            return Err(Fault::Malformed(at, message.into()));
        }
        Ok(())
    }

    #[inline(always)]
    fn repeats_header<B: AsRef<[u8]>>(&self, tokenizer: &Tokenizer<B>, cells: &[Cell]) -> bool {
        let Some(names) = &self.layout.sure_header else { return false };
        let first = tokenizer.bytes(cells[0]);
        // Most rows differ in their first byte. A joined file may bring its byte-order mark along.
        (first.first() == names[0].first() || first.first() == Some(&0xef))
            && names.len() == cells.len()
            && cells.iter().zip(names).all(|(&cell, name)| {
                let bytes = tokenizer.bytes(cell);
                trim(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes)) == name
            })
    }

    /// The first quote of the record just read, if each of its lines would be a whole row were
    /// quotes plain text, and the file's writer may know no quoting.
    #[inline(never)]
    fn stray_quote<B: AsRef<[u8]>>(&self, tokenizer: &Tokenizer<B>, start: usize) -> Option<usize> {
        let Layout { dialect, width, may_lack_quoting, .. } = self.layout;
        let (record, delimiter) = (tokenizer.input_from(start), dialect.delimiter?);
        let lines = record.split(|&byte| byte == b'\n' || byte == b'\r');
        let is_row = |line: &[u8]| memchr::memchr_iter(delimiter, line).count() + 1 == width;
        (may_lack_quoting && lines.filter(|line| !line.is_empty()).all(is_row)).then_some(())?;
        Some(start + memchr::memchr(dialect.quote?, record)?)
    }

    #[cold]
    fn wrong_width(&self, start: usize, cells: &[Cell]) -> Fault {
        let (width, found) = (self.layout.width, cells.len());
        let dialect = &self.layout.dialect;
        let delimiter =
            [&[dialect.delimiter.unwrap_or(b',')], dialect.delimiter_tail.bytes()].concat();
        let delimiter = String::from_utf8_lossy(&delimiter).escape_debug().to_string();
        let (at, cure) = match cells.get(width) {
            Some(extra) => {
                (extra.offset().unwrap_or(start), "a value that holds the delimiter needs quotes")
            }
            None => (start, "null_padding = true fills short rows"),
        };
        Fault::Malformed(
            at,
            format!(
                "expected {width} columns parted by '{delimiter}', but the row has {found}; {cure}, \
                 ignore_errors = true leaves bad rows out, and skip or skip_footer leaves out lines \
                 above or below the table"
            ),
        )
    }

    #[inline]
    pub fn is_null(&self, bytes: &[u8], kind: Kind) -> bool {
        let nulls = &self.options.nulls;
        if nulls.is_empty() {
            return bytes.is_empty() && kind == Kind::Bare;
        }
        // Quotes protect a value that is spelled like NULL, unless the writer quotes everything.
        (kind == Kind::Bare || !self.layout.bare_header)
            && nulls.iter().any(|null| null.as_bytes() == trim(bytes))
    }
}

#[derive(Clone)]
pub struct ColumnSurvey {
    pub profile: Profile,
    /// Some cell has no quotes.
    pub has_bare: bool,
}

pub struct Surveyor {
    pub rules: Rules,
    /// One for each cell of a row, with nothing seen yet.
    pub blank: Vec<ColumnSurvey>,
}

impl Surveyor {
    pub fn profile(&self, grid: &mut Grid, input: &[u8]) -> Surveyed<Vec<ColumnSurvey>> {
        let (rules, mut columns, mut cells) = (&self.rules, self.blank.clone(), Vec::new());
        for rows in
            stretches(grid.rows, (PROFILED_BYTES * grid.rows / grid.end.max(1)).max(BLOCK_CELLS))
        {
            for (index, ColumnSurvey { profile, has_bare }) in
                columns.iter_mut().enumerate().take(rules.layout.width)
            {
                if profile.is_settled() && *has_bare {
                    continue;
                }
                grid.column(input, index, rows.clone(), &mut cells);
                *has_bare = *has_bare || cells.iter().any(|cell| cell.kind() == Kind::Bare);
                for block in cells.chunks(BLOCK_CELLS) {
                    let room =
                        profile.room().filter(|_| block[0].range().len() <= size_of::<u64>());
                    let mut rest = room.map_or(u64::MAX >> (BLOCK_CELLS - block.len()), |room| {
                        room.misfits(block.iter().map(|cell| first_word(input, *cell)))
                    });
                    while rest != 0 && !profile.is_settled() {
                        let cell = block[rest.trailing_zeros() as usize];
                        let bytes = trim(grid.bytes(input, cell));
                        if !bytes.is_empty() && !rules.is_null(bytes, cell.kind()) {
                            profile.add(bytes, &rules.options.hints);
                        }
                        rest &= rest - 1;
                    }
                }
            }
        }
        Surveyed { end: grid.end, rows: grid.rows as u64, summary: columns }
    }
}

/// A cell's first eight bytes in the input, or else zeros, and its length.
#[inline(always)]
fn first_word(input: &[u8], cell: Cell) -> (u64, u64) {
    let bytes = input.get(cell.range().start..).filter(|_| cell.kind() != Kind::Escaped);
    let word = bytes.and_then(<[u8]>::first_chunk).copied().unwrap_or_default();
    (u64::from_le_bytes(word), cell.range().len() as u64)
}

impl Records for Surveyor {
    type Summary = Vec<ColumnSurvey>;

    fn blank(&self) -> Self::Summary {
        self.blank.clone()
    }

    fn merge(&self, all: &mut Self::Summary, later: Self::Summary) {
        for (column, later) in all.iter_mut().zip(later) {
            column.profile.merge(&later.profile);
            column.has_bare |= later.has_bare;
        }
    }

    fn column_count(summary: &Self::Summary) -> usize {
        summary.len()
    }

    fn guess_start(&self, bytes: &[u8]) -> Option<usize> {
        let Layout { dialect, width, .. } = self.rules.layout;
        let mut cells = Vec::new();
        let mut is_sound = |start: &usize| {
            let mut tokenizer = Tokenizer::new(&bytes[*start..], dialect, false);
            (0..4).all(|_| match tokenizer.next(&mut cells) {
                Ok(_) => {
                    cells.len() == width || cells.iter().all(|&c| tokenizer.bytes(c).is_empty())
                }
                Err(fault) => matches!(fault, Fault::Incomplete(_)),
            })
        };
        let first = next_line(bytes, 0);
        let lines = std::iter::successors(Some(first), |&start| Some(next_line(bytes, start)));
        let lines = lines.take(256).take_while(|&start| start < bytes.len());
        { lines }.find(&mut is_sound).or(Some(first))
    }

    fn survey(
        &self,
        bytes: &[u8],
        limit: usize,
        is_last: bool,
    ) -> Result<Surveyed<Self::Summary>, Fault> {
        Ok(self.profile(&mut Grid::new(&self.rules, bytes, limit, is_last)?, bytes))
    }
}
