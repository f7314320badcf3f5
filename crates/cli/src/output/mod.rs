//! Results as text.

mod error;
mod records;
mod style;
mod table;

use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::Path;

use fuselane::BatchStream;

pub use self::error::PrintError;
pub use self::style::{Format, Style};
use crate::failure::{Failure, Outcome};
use crate::progress::Spinner;

pub struct Destination {
    writer: BufWriter<Box<dyn Write + Send>>,
    is_terminal: bool,
}

impl Destination {
    pub fn stdout() -> Self {
        Self::new(Box::new(io::stdout()), io::stdout().is_terminal())
    }

    pub fn file(path: &Path) -> Outcome<Self> {
        let file =
            fuselane::create_output(path).map_err(|error| Failure::file("write", path, error))?;
        Ok(Self::new(Box::new(file), false))
    }

    fn new(writer: Box<dyn Write + Send>, is_terminal: bool) -> Self {
        Self { writer: BufWriter::with_capacity(1 << 16, writer), is_terminal }
    }
}

impl Write for Destination {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

/// Writes a whole file that the user has named.
pub fn save(path: &Path, text: &str) -> Outcome {
    let written =
        fuselane::create_output(path).and_then(|mut file| file.write_all(text.as_bytes()));
    written.map_err(|error| Failure::file("write", path, error))
}

/// Stops the spinner before the first byte. Only a table on a screen waits for the last row.
pub fn print(
    mut stream: BatchStream,
    style: &Style,
    out: &mut Destination,
    spinner: Spinner,
) -> Result<(), PrintError> {
    let (columns, is_plan) = (stream.columns().to_vec(), stream.is_plan());
    if columns.is_empty() {
        return Ok(());
    }
    let printed = if matches!(style.format, Format::Table | Format::Markdown) {
        let screen = (out.is_terminal && style.format == Format::Table).then(table::Screen::new);
        let rows = table::Rows::gather(&mut stream, screen.and(style.max_rows))?;
        drop(spinner);
        match style.format {
            Format::Table if is_plan => {
                table::print_plain(&columns, &rows, out).map_err(PrintError::Write)
            }
            _ => table::print(&columns, (&rows, stream), style, screen, out),
        }
    } else {
        let first = stream.next().transpose()?;
        drop(spinner);
        let batches = first.map(Ok).into_iter().chain(stream);
        match style.format {
            Format::Line => table::print_lines(&columns, batches, style, out),
            _ => records::print(&columns, batches, style, out),
        }
    };
    let flushed = out.flush();
    printed.and(flushed.map_err(PrintError::Write))
}
