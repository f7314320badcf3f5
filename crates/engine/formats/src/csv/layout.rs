//! Finds where the table lies in a file: below titles and the header, and above a footer.

use encoding_rs::UTF_8;

use super::header::{
    has_row_names, is_numbering, is_placeholder, is_proven_header, starts_with_header,
};
use super::options::CsvOptions;
use super::sniff::{Row, Sample, is_typed, sniff};
use super::titles;
use super::tokenizer::{Dialect, Kind, next_line};
use crate::format::extension;
use crate::source::Source;
use crate::text::chunks::{Failure, Fault, MAX_RECORD_BYTES};
use crate::text::{encoding, shown, trim};

const SAMPLE_BYTES: usize = 64 << 10;

#[derive(Clone, Debug, Default)]
pub struct Layout {
    pub dialect: Dialect,
    /// The bytes of the data rows.
    pub start: u64,
    pub end: u64,
    /// The cells of each row.
    pub width: usize,
    pub header: Option<Vec<String>>,
    /// The header's cells, if no row of values can have them. Files that were joined repeat them.
    pub sure_header: Option<Vec<Vec<u8>>>,
    /// The first row has a bare name or value, so the file's writer quotes only where it must.
    pub bare_header: bool,
    /// Much text between tabs or bars is written with no quoting, and nothing says that this is not.
    pub may_lack_quoting: bool,
}

pub fn find(source: &Source, start: u64, options: &CsvOptions) -> Result<Layout, Failure> {
    let mut len = SAMPLE_BYTES;
    let (bytes, skipped, sample) = loop {
        let bytes = source.read_up_to(start, len)?;
        let is_last = start + bytes.len() as u64 == source.len();
        if let Err(error) = simdutf8::compat::from_utf8(&bytes)
            && (is_last || error.error_len().is_some())
        {
            return Err(encoding::invalid(source, start + error.valid_up_to() as u64, UTF_8).into());
        }
        let (announced, mut skipped) = separator_line(&bytes);
        for _ in 0..options.skip.unwrap_or(0).min(bytes.len()) {
            skipped = next_line(&bytes, skipped);
        }
        let usual = if matches!(&*extension(source.name()), "tsv" | "tab") { b'\t' } else { b',' };
        let delimiter = options.delimiter.or(announced.map(Some));
        let sample = sniff(&bytes[skipped..], is_last, delimiter, usual, options);
        if sample.is_too_wide {
            return Err(Failure::Fault(start, Fault::TooWide));
        }
        let is_enough = sample.rows.len() >= if len < 16 << 20 { 20 } else { 2 };
        if is_last || is_enough || sample.is_full {
            break (bytes, skipped, sample);
        }
        if len >= MAX_RECORD_BYTES {
            let stuck = skipped + sample.rows.last().map_or(0, |row| row.end);
            return Err(Failure::Fault(start, Fault::Incomplete(stuck)));
        }
        len = (len * 8).min(MAX_RECORD_BYTES);
    };
    let start = start + skipped as u64;
    let failed = |fault| Failure::Fault(start, fault);
    let rows: Vec<&Row> = sample.rows.iter().filter(|row| !row.is_blank()).collect();
    let lines_before = |end: usize| {
        let starts = std::iter::successors(Some(skipped), |&at| Some(next_line(&bytes, at)));
        starts.take_while(|&at| at < skipped + end).count()
    };
    let titles = match options.skip.is_none() && options.header != Some(false) {
        true => titles::count(&rows, &sample, options, lines_before).map_err(failed)?,
        false => 0,
    };
    let rows = &rows[titles..];
    let first = rows.first();
    // A first row with bad quotes is not in the sample. It stays data, and is reported as such.
    let is_faulty =
        titles == 0 && sample.first_fault.is_some_and(|at| first.is_none_or(|row| at < row.start));
    let has_header =
        options.header.unwrap_or_else(|| first.is_some() && starts_with_header(rows, options));
    if options.header.is_none() && options.columns.is_none() && is_numbering(rows).is_none() {
        let message = "this row counts from 0, and may number the columns; \
                       header = true reads it as their names, and header = false as data";
        return Err(failed(Fault::Malformed(rows[0].start, message.into())));
    }
    let header = first.filter(|_| has_header && !is_faulty);
    let Dialect { delimiter, delimiter_tail, quote, .. } = sample.dialect;
    let unnamed = usize::from(
        header.is_some() && options.columns.is_none() && has_row_names(rows, delimiter),
    );
    let width = width(rows, header.is_some(), options) + unnamed;
    let data_start = match (header, first) {
        (Some(header), _) => units_row(&rows[1..], options).map_err(failed)?.unwrap_or(header).end,
        (None, Some(first)) if titles > 0 => first.start,
        _ => 0,
    };
    let mut layout = Layout {
        dialect: Dialect { skip_spaces: header.is_some_and(|row| row.spaced), ..sample.dialect },
        start: start + data_start as u64,
        end: source.len(),
        width: if sample.rows.is_empty() && sample.first_fault.is_none() { 0 } else { width },
        header: header.map(|row| {
            let names =
                row.cells.iter().map(|name| String::from_utf8_lossy(name).trim().to_owned());
            let blanks = || std::iter::repeat(String::new());
            blanks().take(unnamed).chain(names).chain(blanks()).take(width).collect()
        }),
        sure_header: header
            .filter(|_| width > 1 && is_proven_header(rows, options))
            .map(|row| row.cells.clone()),
        bare_header: options.is_dump
            || header.is_some_and(|row| row.kinds.contains(&Kind::Bare) && !row.has_quotes()),
        may_lack_quoting: options.quote.is_none()
            && quote.is_some()
            && matches!(delimiter, Some(b'\t' | b'|'))
            && delimiter_tail.bytes().is_empty()
            && width > 1
            && !first.is_some_and(|row| row.has_quotes()),
    };
    cut_footer(source, &mut layout, rows, options)?;
    Ok(layout)
}

/// The delimiter of Excel's `sep=;` line, and that line's length.
fn separator_line(bytes: &[u8]) -> (Option<u8>, usize) {
    let end = next_line(bytes, 0);
    let line =
        bytes[..end].split(|&byte| byte == b'\n' || byte == b'\r').next().unwrap_or_default();
    let ([b'"', line @ .., b'"'] | line) = line;
    match line.split_at_checked(4) {
        Some((word, [delimiter, rest @ ..]))
            if word.eq_ignore_ascii_case(b"sep=") && rest.iter().all(|byte| byte == delimiter) =>
        {
            (Some(*delimiter), end)
        }
        _ => (None, 0),
    }
}

fn width(rows: &[&Row], has_header: bool, options: &CsvOptions) -> usize {
    let Some((first, others)) = rows.split_first() else {
        return options.columns.as_ref().map_or(1, Vec::len);
    };
    let len = first.cells.len();
    let ends_empty = |row: &Row, from: usize| row.cells.iter().skip(from).all(Vec::is_empty);
    let next_len = others.first().map_or(len, |row| row.cells.len());
    let others_agree = others.iter().all(|row| row.cells.len() == next_len);
    let found = if options.null_padding && !has_header {
        rows.iter().map(|row| row.cells.len()).max().unwrap_or(len)
    } else if has_header
        && others_agree
        && rows.iter().all(|row| ends_empty(row, len.min(next_len)))
        && (next_len > len || ends_empty(first, next_len))
    {
        // Only the header, or only the rows, end with a delimiter.
        next_len
    } else {
        len
    };
    match &options.columns {
        Some(columns) if found <= columns.len() || !ends_empty(first, columns.len()) => {
            columns.len()
        }
        _ => found,
    }
}

/// The first of the rows below the header, if `skip_units` leaves it out. One that looks like units
/// is refused unless the option is given, since it would turn every column of numbers into text.
fn units_row<'a>(rows: &[&'a Row], options: &CsvOptions) -> Result<Option<&'a Row>, Fault> {
    let Some((&first, below)) = rows.split_first() else { return Ok(None) };
    let has_types = options.columns.is_some() || !options.types.is_empty() || options.all_varchar;
    if options.skip_units.is_some() || has_types || below.len() < 2 {
        return Ok(Some(first).filter(|_| options.skip_units == Some(true)));
    }
    let is_over_values = |(column, _): &(usize, &Vec<u8>)| {
        let cells = below.iter().filter_map(|row| row.cells.get(*column));
        let mut filled = cells.filter(|cell| !cell.is_empty()).peekable();
        filled.peek().is_some() && filled.all(|cell| is_typed(cell))
    };
    let (units, others): (Vec<_>, Vec<_>) =
        first.cells.iter().enumerate().partition(is_over_values);
    let units = || units.iter().map(|(_, cell)| &cell[..]).filter(|cell| !cell.is_empty());
    let words = || units().filter(|cell| !is_placeholder(cell, options));
    let stands_alone = !others.is_empty() && others.iter().all(|(_, cell)| cell.is_empty());
    let is_units = words().count() >= 2
        || words().any(|cell| matches!(cell, [b'(', .., b')'] | [b'[', .., b']']))
        || (stands_alone && words().next().is_some());
    match words().next() {
        Some(unit) if is_units && !units().any(is_typed) => {
            let message = format!(
                "the row below the header has {} above numbers or dates, and may hold units; \
                 skip_units = true leaves it out, and skip_units = false reads it as data",
                shown(unit)
            );
            Err(Fault::Malformed(first.start, message))
        }
        _ => Ok(None),
    }
}

/// Moves the end before the lines that `skip_footer` names, and refuses an unannounced totals row.
fn cut_footer(
    source: &Source,
    layout: &mut Layout,
    rows: &[&Row],
    options: &CsvOptions,
) -> Result<(), Failure> {
    let lines = options.skip_footer.unwrap_or(0);
    let len = SAMPLE_BYTES.saturating_mul(lines.saturating_add(1)).min(MAX_RECORD_BYTES);
    let tail_start = layout.end.saturating_sub(len as u64).max(layout.start);
    let tail = source.read_up_to(tail_start, len)?;
    // DOS programs end a file with Ctrl-Z.
    let mut tail = tail.strip_suffix(&[0x1a]).unwrap_or(&tail);
    let delimiter = layout.dialect.delimiter;
    let last_line = |bytes: &[u8]| {
        let filled = bytes.iter().rposition(|&b| !b.is_ascii_whitespace() && Some(b) != delimiter);
        memchr::memrchr2(b'\n', b'\r', &bytes[..filled.unwrap_or(0)]).map_or(0, |end| end + 1)
    };
    for _ in 0..lines.min(tail.len()) {
        tail = &tail[..last_line(tail)];
    }
    layout.end = tail_start + tail.len() as u64;

    let is_total = |row: &Row| {
        const WORDS: [&str; 6] = ["total", "totals", "grand total", "sum", "summe", "gesamt"];
        let label = trim(row.cells[0].strip_suffix(b":").unwrap_or(&row.cells[0]));
        WORDS.iter().any(|word| label.eq_ignore_ascii_case(word.as_bytes()))
            && row.cells.iter().any(|cell| is_typed(cell))
    };
    let at = last_line(tail);
    let last = Sample::read(&tail[at..], true, layout.dialect);
    // Where the word labels other rows too, it is a category.
    let is_category = rows.iter().rev().skip(1).any(|row| is_total(row));
    match last.rows.first() {
        Some(row)
            if options.skip_footer.is_none()
                && options.columns.is_none()
                && rows.len() > 3
                && is_total(row)
                && !is_category =>
        {
            let message = format!(
                "the last row, {}, looks like totals, which sums would count twice; \
                 skip_footer = 1 leaves it out, and skip_footer = 0 reads it as data",
                shown(&row.cells[0])
            );
            Err(Failure::Fault(tail_start, Fault::Malformed(at, message)))
        }
        _ => Ok(()),
    }
}
