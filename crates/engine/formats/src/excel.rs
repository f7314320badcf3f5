//! Workbooks. A sheet is written out as CSV and read as that, so that both follow the same rules for
//! titles, headers and types. A line of that text is a row of the sheet.

use std::fmt::Write;
use std::io::{self, Cursor, Read};
use std::ops::{Range, RangeInclusive};

use bytes::Bytes;
use calamine::{Data, ExcelDateTime, Reader, SheetType, SheetVisible, Sheets};
use fuselane_resources::parallel::checkpoint;
use fuselane_resources::{Reservation, Share};
use fuselane_types::{Error, ErrorKind, Result};

use crate::guard::{damaged, guarded};
use crate::options::Options;
use crate::source::{Source, check_inflation};
use crate::{Context, Scans, csv, in_parallel};

/// The most cells from a table's first to its last, empty ones included.
const MAX_CELLS: u64 = 100_000_000;
const ZIP_ENTRY: &[u8] = b"PK\x03\x04";
const OLD_WORKBOOK: &[u8] = b"\xd0\xcf\x11\xe0";

/// Rows and columns, counted from 0.
struct Area {
    rows: RangeInclusive<u32>,
    columns: RangeInclusive<u32>,
}

impl Area {
    /// `B2:D10`. Either corner may leave out its row or its column, and `B2` alone means from there on.
    fn parse(text: &str) -> Option<Self> {
        let corner = |text: &str, open: u32| {
            let (letters, digits) =
                text.split_at(text.find(|it: char| !it.is_ascii_uppercase()).unwrap_or(text.len()));
            let column = letters.bytes().try_fold(0u32, |sum, it| {
                sum.checked_mul(26)?.checked_add(u32::from(it - b'A') + 1)
            })?;
            let row = if digits.is_empty() {
                open
            } else {
                digits.parse::<u32>().ok()?.checked_sub(1)?
            };
            Some((row, column.checked_sub(1).unwrap_or(open)))
        };
        let text = text.replace(['$', ' '], "").to_ascii_uppercase();
        let (first, last) = text.split_once(':').unwrap_or((&text, ""));
        let (first, last) = (corner(first, 0)?, corner(last, u32::MAX)?);
        (first.0 <= last.0 && first.1 <= last.1)
            .then_some(Self { rows: first.0..=last.0, columns: first.1..=last.1 })
    }
}

pub fn is_workbook(head: &[u8]) -> bool {
    head.starts_with(ZIP_ENTRY) || head.starts_with(OLD_WORKBOOK)
}

pub fn open(sources: &[Source], mut options: Options, context: &Context<'_>) -> Result<Scans> {
    let sheet = options.text(&["sheet", "sheet_name"])?;
    let area = options.parsed(&["range"], "cells such as 'B2:F100' or 'A:C'", Area::parse)?;
    let area = area.unwrap_or(Area { rows: 0..=u32::MAX, columns: 0..=u32::MAX });
    let stops_at_empty = options.flag(&["stop_at_empty"])?.unwrap_or(false);
    // A column without values is text anyway.
    options.flag(&["empty_as_varchar"])?;
    for (name, value) in [
        ("delim", ","),
        ("quote", "\""),
        ("escape", "\""),
        ("decimal_separator", "."),
        ("encoding", "utf-8"),
    ] {
        options.fix(name, value, "a workbook")?;
    }
    let texts = in_parallel(sources, |source| {
        let text = guarded(source.name(), || {
            cells(source, sheet.as_deref(), &area)?.as_csv(stops_at_empty)
        })?;
        source.derived(text.as_bytes(), context)
    })?;
    csv::open(&texts, options, false, context)
}

/// Inflates every entry of a zip archive to no end, since the sizes that it states may be false.
fn check_entries(mut rest: &[u8]) -> Result<()> {
    let (packed, mut inflated) = (rest.len() as u64, 0);
    // Deflate cannot do better than this.
    if check_inflation(packed, packed * 1100).is_ok() {
        return Ok(());
    }
    while let Some(at) = memchr::memmem::find(rest, ZIP_ENTRY) {
        let Some(head) = rest[at..].first_chunk::<30>() else { break };
        let number = |at: usize| usize::from(u16::from_le_bytes([head[at], head[at + 1]]));
        rest = rest.get(at + head.len() + number(26) + number(28)..).unwrap_or_default();
        let (before, mut entry) =
            (packed - rest.len() as u64, flate2::bufread::DeflateDecoder::new(rest));
        while let Ok(len @ 1..) = io::copy(&mut entry.by_ref().take(1 << 20), &mut io::sink()) {
            inflated += len;
            checkpoint().and_then(|()| check_inflation(before + entry.total_in(), inflated))?;
        }
        rest = entry.into_inner();
    }
    Ok(())
}

/// The cells that hold something, each spelled as in CSV.
#[derive(Default)]
struct Cells {
    /// The row, the column, and the place in `text`.
    places: Vec<(u32, u32, Range<usize>)>,
    text: String,
    reservation: Reservation,
}

fn cells(source: &Source, sheet: Option<&str>, area: &Area) -> Result<Cells> {
    let (memory, mut cells) = (Share::current().memory(), Cells::default());
    cells.reservation.cover(source.len() as usize, &memory, "a workbook")?;
    let bytes = Bytes::from(source.read(0, source.len() as usize)?);
    check_entries(&bytes)?;
    let mut workbook =
        calamine::open_workbook_auto_from_rs(Cursor::new(bytes.clone())).map_err(|_| {
            let is_encrypted = matches!(
                calamine::Xlsx::new(Cursor::new(bytes)),
                Err(calamine::XlsxError::Password)
            );
            if is_encrypted {
                Error::unsupported("it is protected by a password")
            } else {
                damaged("it is no workbook")
            }
        })?;
    let sheets: Vec<_> =
        workbook.sheets_metadata().iter().filter(|it| it.typ == SheetType::WorkSheet).collect();
    let found = match sheet {
        Some(name) => {
            let numbered = || sheets.get(name.parse::<usize>().ok()?.checked_sub(1)?);
            sheets.iter().find(|it| it.name.to_lowercase() == name.to_lowercase()).or_else(numbered)
        }
        None => sheets.iter().find(|it| it.visible == SheetVisible::Visible).or(sheets.first()),
    };
    let Some(name) = found.map(|sheet| sheet.name.clone()) else {
        let (name, names) = (
            sheet.unwrap_or_default(),
            Vec::from_iter(sheets.iter().map(|it| &*it.name)).join(", "),
        );
        return Err(Error::binding(format!("it has no sheet '{name}'; its sheets are {names}")));
    };
    let mut add = |(row, column): (u32, u32), value: &Data| {
        let start = cells.text.len();
        if area.rows.contains(&row) && area.columns.contains(&column) {
            spell(value, &mut cells.text);
        }
        cells.places.extend((cells.text.len() > start).then_some((
            row,
            column,
            start..cells.text.len(),
        )));
        // Many cells can share one long string.
        check_inflation(source.len(), cells.text.len() as u64)?;
        let held = source.len() as usize + 2 * cells.text.len() + size_of_val(&cells.places[..]);
        checkpoint().and_then(|()| cells.reservation.cover(held, &memory, "a workbook"))
    };
    if let Sheets::Xlsx(workbook) = &mut workbook {
        let mut reader = workbook.worksheet_cells_reader(&name).map_err(damaged)?;
        while let Some(cell) = reader.next_cell().map_err(damaged)? {
            add(cell.get_position(), &cell.get_value().clone().into())?;
        }
    } else {
        let range = workbook.worksheet_range(&name).map_err(damaged)?;
        let (top, left) = range.start().unwrap_or_default();
        range.used_cells().try_for_each(|(row, column, value)| {
            add((top + row as u32, left + column as u32), value)
        })?;
    }
    Ok(cells)
}

fn spell(value: &Data, out: &mut String) {
    // Writing to a string cannot fail.
    let _ = match value {
        Data::Empty => Ok(()),
        Data::String(text) if text.starts_with(' ') || text.contains([',', '"', '\n', '\r']) => {
            write!(out, "\"{}\"", text.replace('"', "\"\""))
        }
        Data::Float(float) if *float != 0.0 && !(1e-12..1e18).contains(&float.abs()) => {
            write!(out, "{float:.15e}")
        }
        // Excel itself keeps 15 digits, so that 0.1 + 0.2 is 0.3.
        Data::Float(float) if float.fract() != 0.0 => {
            let shown = format!("{float:.14e}").parse::<f64>().unwrap_or(*float);
            write!(out, "{}", if shown.to_string().len() < 13 { shown } else { *float })
        }
        Data::DateTime(time) => spell_time(time, out),
        other => write!(out, "{other}"),
    };
}

fn spell_time(time: &ExcelDateTime, out: &mut String) -> std::fmt::Result {
    let millis = (time.as_f64().abs() * 86_400_000.0).round() as u64;
    let millis = if time.is_duration() || time.as_f64() < 1.0 {
        out.push_str(if time.as_f64() < 0.0 { "-" } else { "" });
        millis
    } else {
        let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
        write!(out, "{year:04}-{month:02}-{day:02}")?;
        if time.as_f64().fract() == 0.0 {
            return Ok(());
        }
        out.push(' ');
        ((u64::from(hour) * 60 + u64::from(minute)) * 60 + u64::from(second)) * 1000
            + u64::from(milli)
    };
    write!(out, "{:02}:{:02}:{:02}", millis / 3_600_000, millis / 60_000 % 60, millis / 1000 % 60)?;
    if millis % 1000 == 0 { Ok(()) } else { write!(out, ".{:03}", millis % 1000) }
}

impl Cells {
    /// Columns in which no cell holds anything, to the left and to the right, are left out.
    fn as_csv(&mut self, stops_at_empty: bool) -> Result<String> {
        self.places.sort_by_key(|(row, column, _)| (*row, *column));
        self.places.dedup_by_key(|(row, column, _)| (*row, *column));
        let gap = self
            .places
            .windows(2)
            .position(|pair| pair[1].0 - pair[0].0 > 1)
            .filter(|_| stops_at_empty);
        let places = &self.places[..gap.map_or(self.places.len(), |last| last + 1)];
        let columns = || places.iter().map(|(_, column, _)| *column);
        let (Some(left), Some(right), Some((bottom, ..))) =
            (columns().min(), columns().max(), places.last())
        else {
            return Ok(String::new());
        };
        if (u64::from(right - left) + 1) * (u64::from(*bottom) + 1) > MAX_CELLS {
            let message = format!(
                "the sheet spans over {MAX_CELLS} cells, which is the limit; the option range can choose fewer"
            );
            return Err(Error::new(ErrorKind::Limit, message));
        }
        let (mut out, mut line) = (String::with_capacity(self.text.len() + places.len()), 0);
        for cells in places.chunk_by(|a, b| a.0 == b.0) {
            out.extend((line..cells[0].0).map(|_| '\n'));
            let mut at = left;
            for (_, column, text) in cells {
                out.extend((at..*column).map(|_| ','));
                out.push_str(&self.text[text.clone()]);
                at = *column;
            }
            out.extend((at..right).map(|_| ',').chain(['\n']));
            line = cells[0].0 + 1;
        }
        Ok(out)
    }
}
