//! Aligned tables: framed, in Markdown, or with a line for each value.

use std::collections::VecDeque;
use std::io::{self, Write};

use fuselane::arrow_array::RecordBatch;
use fuselane::{BatchStream, Column};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::PrintError;
use super::style::{Format, Style};
use crate::failure::wants_color;

/// Columns are left out sooner than cut narrower than this.
const MIN_WIDTH: usize = 12;
/// A cell's padding and one rule.
const CELL_MARGIN: usize = 3;
/// Without a screen nothing is cut, and a longer value only pushes its own row aside.
const MAX_PADDED_WIDTH: usize = 1000;

/// Without a screen, the columns are fitted to the rows in so many bytes. Later rows are printed as
/// they come, and a wider value widens its column from there on.
const FITTED_BYTES: usize = 8 << 20;

#[derive(Clone, Copy)]
pub struct Screen {
    width: usize,
    color: bool,
}

impl Screen {
    pub fn new() -> Self {
        let width = terminal_size::terminal_size().map_or(80, |(width, _)| width.0.into());
        Self { width, color: wants_color(&io::stdout()) }
    }
}

/// The rows to show. Those between `head` and `tail` were only counted.
#[derive(Default)]
pub struct Rows {
    head: Vec<RecordBatch>,
    tail: VecDeque<RecordBatch>,
    count: usize,
}

impl Rows {
    /// Keeps half of `most` rows from each end. Without a limit, it may leave the later rows in the stream.
    pub fn gather(stream: &mut BatchStream, most: Option<usize>) -> fuselane::Result<Self> {
        let (head_rows, tail_rows) =
            most.map_or((usize::MAX, 0), |most| (most.div_ceil(2), most / 2));
        let (mut rows, mut bytes) = (Self::default(), 0);
        for batch in stream {
            let batch = batch?;
            let length = batch.num_rows();
            let to_head = length.min(head_rows.saturating_sub(rows.count));
            rows.head.extend((to_head > 0).then(|| batch.slice(0, to_head)));
            for row in to_head.max(length.saturating_sub(tail_rows))..length {
                rows.tail.push_back(batch.slice(row, 1));
            }
            rows.tail.drain(..rows.tail.len().saturating_sub(tail_rows));
            rows.count += length;
            bytes += batch.get_array_memory_size();
            if most.is_none() && bytes >= FITTED_BYTES {
                break;
            }
        }
        Ok(rows)
    }

    fn shown(&self) -> impl Iterator<Item = (&RecordBatch, usize)> {
        let batches = self.head.iter().chain(&self.tail);
        batches.flat_map(|batch| (0..batch.num_rows()).map(move |row| (batch, row)))
    }
}

/// A plan's text, as it is.
pub fn print_plain(columns: &[Column], rows: &Rows, out: &mut impl Write) -> io::Result<()> {
    rows.shown().try_for_each(|(batch, row)| {
        writeln!(out, "{}", columns[0].value(batch.column(0), row).to_string().trim_end())
    })
}

pub fn print(
    columns: &[Column],
    (rows, rest): (&Rows, BatchStream),
    style: &Style,
    screen: Option<Screen>,
    out: &mut impl Write,
) -> Result<(), PrintError> {
    let markdown = style.format == Format::Markdown;
    let cells_of = |(batch, row): (&RecordBatch, usize)| -> Vec<Cell> {
        let cell = |(column, array): (&Column, _)| {
            let mut text = String::new();
            match column.write_text(array, row, &mut text) {
                true => Cell::new(text, markdown, false),
                false => Cell::new(style.null_text().to_owned(), markdown, true),
            }
        };
        columns.iter().zip(batch.columns().iter().map(|array| &**array)).map(cell).collect()
    };
    let mut header: Vec<Vec<Cell>> = Vec::new();
    if !style.no_header {
        header.push(columns.iter().map(|c| Cell::new(c.name().into(), markdown, false)).collect());
        if !markdown {
            header.push(columns.iter().map(|c| Cell::new(c.sql_type(), false, true)).collect());
        }
    }
    let mut widths = vec![if markdown { 3 } else { 1 }; columns.len()];
    header.iter().for_each(|cells| widen(&mut widths, cells));
    rows.shown().for_each(|row| widen(&mut widths, &cells_of(row)));
    if let Some(screen) = screen {
        fit(&mut widths, columns, screen.width);
    }
    let mut layout = Layout { columns, widths, screen, bar: if markdown { '|' } else { '│' } };
    if !markdown && header.is_empty() && rows.count == 0 {
        return Ok(());
    }
    if !markdown {
        layout.rule(["┌", "┬", "┐"], out)?;
    }
    header.iter().try_for_each(|cells| layout.row(cells, out))?;
    match header.is_empty() {
        false if markdown => layout.markdown_rule(out)?,
        false if rows.count > 0 => layout.rule(["├", "┼", "┤"], out)?,
        _ => {}
    }
    let shown = rows.shown().count();
    for (index, row) in rows.shown().enumerate() {
        layout.row(&cells_of(row), out)?;
        if index + 1 == shown - rows.tail.len() && shown < rows.count {
            layout.row(&vec![Cell::new("⋮".into(), false, true); columns.len()], out)?;
        }
    }
    let mut later = 0;
    for batch in rest {
        let batch = batch?;
        later += batch.num_rows();
        for cells in (0..batch.num_rows()).map(|row| cells_of((&batch, row))) {
            if screen.is_none() {
                widen(&mut layout.widths, &cells);
            }
            layout.row(&cells, out)?;
        }
    }
    if !markdown {
        layout.rule(["└", "┴", "┘"], out)?;
    }
    if screen.is_some() {
        let rows = counted(rows.count + later, shown + later, "row");
        writeln!(out, "{rows}, {}", counted(columns.len(), layout.widths.len(), "column"))?;
    }
    Ok(())
}

fn widen(widths: &mut [usize], cells: &[Cell]) {
    for (width, cell) in widths.iter_mut().zip(cells) {
        *width = cell.text.width().clamp(*width, MAX_PADDED_WIDTH);
    }
}

/// A line for each value, and an empty one between rows.
pub fn print_lines(
    columns: &[Column],
    batches: impl Iterator<Item = fuselane::Result<RecordBatch>>,
    style: &Style,
    out: &mut impl Write,
) -> Result<(), PrintError> {
    let names: Vec<_> =
        columns.iter().map(|c| Cell::new(c.name().into(), false, false).text).collect();
    let (width, mut gap) = (names.iter().map(|name| name.width()).max().unwrap_or(0), "");
    for batch in batches {
        let batch = batch?;
        for row in 0..batch.num_rows() {
            out.write_all(std::mem::replace(&mut gap, "\n").as_bytes())?;
            for ((column, array), name) in columns.iter().zip(batch.columns()).zip(&names) {
                let mut text = String::new();
                if !column.write_text(array, row, &mut text) {
                    text.push_str(style.null_text());
                }
                let padding = width - name.width();
                writeln!(out, "{:padding$}{name} = {}", "", Cell::new(text, false, false).text)?;
            }
        }
        out.flush()?;
    }
    Ok(())
}

fn counted(all: usize, shown: usize, noun: &str) -> String {
    let text = format!("{all} {noun}{}", if all == 1 { "" } else { "s" });
    if shown < all { format!("{text} ({shown} shown)") } else { text }
}

/// Drops the last columns until the rest can fit, then narrows the widest. Numbers stay whole.
fn fit(widths: &mut Vec<usize>, columns: &[Column], screen_width: usize) {
    let capped = |widths: &[usize], cap: usize| -> Vec<usize> {
        let limit = |column: &Column| if column.is_numeric() { usize::MAX } else { cap };
        widths.iter().zip(columns).map(|(width, column)| limit(column).min(*width)).collect()
    };
    let fits = |widths: &[usize]| {
        widths.iter().map(|width| width + CELL_MARGIN).sum::<usize>() < screen_width
    };
    widths.truncate((screen_width / CELL_MARGIN).max(1));
    while widths.len() > 1 && !fits(&capped(widths, MIN_WIDTH)) {
        widths.pop();
    }
    let cap = (MIN_WIDTH..screen_width).rev().find(|cap| fits(&capped(widths, *cap)));
    *widths = capped(widths, cap.unwrap_or(MIN_WIDTH));
}

#[derive(Clone)]
struct Cell {
    text: String,
    dim: bool,
}

impl Cell {
    /// Escapes whatever would break the line, command a terminal or be read as markup.
    fn new(text: String, markdown: bool, dim: bool) -> Self {
        let is_markup = |c: char| markdown && matches!(c, '|' | '\\' | '<' | '*' | '`' | '[');
        if !text.contains(|c: char| c.is_control() || is_markup(c)) {
            return Self { text, dim };
        }
        let mut escaped = String::new();
        for character in text.chars() {
            match character {
                '\n' if markdown => escaped.push_str("<br>"),
                _ if character.is_control() => escaped.extend(character.escape_default()),
                _ if is_markup(character) => escaped.extend(['\\', character]),
                _ => escaped.push(character),
            }
        }
        Self { text: escaped, dim }
    }
}

struct Layout<'a> {
    columns: &'a [Column],
    /// Of the columns that are shown.
    widths: Vec<usize>,
    screen: Option<Screen>,
    bar: char,
}

impl Layout<'_> {
    fn rule(&self, [left, middle, right]: [&str; 3], out: &mut impl Write) -> io::Result<()> {
        let lines: Vec<String> = self.widths.iter().map(|width| "─".repeat(width + 2)).collect();
        writeln!(out, "{left}{}{right}", lines.join(middle))
    }

    fn markdown_rule(&self, out: &mut impl Write) -> io::Result<()> {
        for (width, column) in self.widths.iter().zip(self.columns) {
            let end = if column.is_numeric() { ':' } else { '-' };
            write!(out, "| {}{end} ", "-".repeat(width - 1))?;
        }
        writeln!(out, "|")
    }

    fn row(&self, cells: &[Cell], out: &mut impl Write) -> io::Result<()> {
        for ((&width, column), cell) in self.widths.iter().zip(self.columns).zip(cells) {
            let cut = (self.screen.is_some() && cell.text.width() > width)
                .then(|| shortened(&cell.text, width));
            let text = cut.as_ref().unwrap_or(&cell.text);
            let padding = width.saturating_sub(text.width());
            let (before, after) = if column.is_numeric() { (padding, 0) } else { (0, padding) };
            let dim = cell.dim && self.screen.is_some_and(|screen| screen.color);
            let (on, off) = if dim { ("\x1b[2m", "\x1b[0m") } else { ("", "") };
            write!(out, "{} {:before$}{on}{text}{off}{:after$} ", self.bar, "", "")?;
        }
        writeln!(out, "{}", self.bar)
    }
}

fn shortened(text: &str, width: usize) -> String {
    let mut used = 0;
    let kept = text.chars().take_while(|character| {
        used += character.width().unwrap_or(0);
        used < width
    });
    kept.chain(['…']).collect()
}
