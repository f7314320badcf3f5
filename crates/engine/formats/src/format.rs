//! Which format a file has.

use std::path::Path;

use fuselane_types::{Error, Result};

use crate::options::Options;
use crate::source::Source;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// With any separator, so TSV too.
    Csv,
    Parquet,
    /// An array of records, or JSON Lines.
    Json,
    GeoJson,
    /// An Arrow IPC file or stream.
    Arrow,
    /// A workbook of Excel or OpenDocument.
    Excel,
}

impl Format {
    /// The format that an extension or a `FORMAT` option names.
    pub fn from_name(name: &str) -> Option<Self> {
        Some(match name.to_ascii_lowercase().as_str() {
            "csv" | "tsv" | "tab" | "tbl" | "psv" => Self::Csv,
            "parquet" | "parq" | "pq" => Self::Parquet,
            "json" | "jsonl" | "ndjson" => Self::Json,
            "geojson" | "geojsonl" | "geojsons" => Self::GeoJson,
            "arrow" | "arrows" | "ipc" | "feather" => Self::Arrow,
            "xlsx" | "xlsm" | "xlsb" | "xls" | "ods" | "excel" => Self::Excel,
            _ => return None,
        })
    }

    /// Also the usual extension.
    pub fn name(self) -> &'static str {
        match self {
            Self::Csv => "csv",
            Self::Parquet => "parquet",
            Self::Json => "json",
            Self::GeoJson => "geojson",
            Self::Arrow => "arrow",
            Self::Excel => "xlsx",
        }
    }

    /// The format that the extension names, looking past `.gz` and `.zst`.
    pub fn from_path(path: &str) -> Option<Self> {
        Self::from_name(&extension(path))
    }

    /// The format that the option names, and whether that is PostgreSQL's `text`, a kind of CSV.
    pub(crate) fn from_options(options: &mut Options) -> Result<(Option<Self>, bool)> {
        let Some(name) = options.text(&["format"])? else { return Ok((None, false)) };
        let format = match name.to_ascii_lowercase().as_str() {
            "auto" => return Ok((None, false)),
            "text" => return Ok((Some(Self::Csv), true)),
            "array" | "newline_delimited" | "unstructured" => Self::Json,
            _ => Self::from_name(&name).ok_or_else(|| {
                Error::binding(format!(
                    "unknown format '{name}': use csv, text, parquet, json, geojson, arrow or xlsx"
                ))
            })?,
        };
        Ok((Some(format), false))
    }

    /// The one format of all `sources`.
    pub(crate) fn detect(sources: &[Source]) -> Result<Self> {
        let format = Self::of(&sources[0])?;
        for source in &sources[1..] {
            if source.len() > 0 && Self::of(source)? != format {
                let (first, other) = (sources[0].name(), source.name());
                return Err(Error::binding(format!(
                    "'{first}' and '{other}' have different formats, and cannot be one table"
                )));
            }
        }
        Ok(format)
    }

    fn of(source: &Source) -> Result<Self> {
        // Many a file that is called a workbook is text.
        let named = Self::from_path(source.name());
        if let Some(format) = named.filter(|format| *format != Self::Excel) {
            return Ok(format);
        }
        let head = source.read_up_to(0, 256)?;
        if named.is_some() && crate::excel::is_workbook(&head) {
            return Ok(Self::Excel);
        }
        if head.starts_with(b"PAR1") && head.contains(&0x15) {
            return Ok(Self::Parquet);
        }
        if head.starts_with(b"ARROW1\0") || head.starts_with(&[0xff; 4]) {
            return Ok(Self::Arrow);
        }
        // Byte-order marks and the zeros of UTF-16 fall away with the spaces.
        let mut marks = head.iter().filter(|byte| byte.is_ascii_graphic());
        Ok(match (marks.next(), marks.next()) {
            (Some(b'{'), Some(b'"' | b'}')) | (Some(b'['), Some(b'{' | b']' | b'[' | b'"')) => {
                Self::Json
            }
            _ => Self::Csv,
        })
    }
}

/// The extension in lower case, looking past `.gz` and `.zst`.
pub(crate) fn extension(path: &str) -> String {
    let path = path.to_ascii_lowercase();
    let bare = [".gz", ".gzip", ".zst", ".zstd"].iter().find_map(|end| path.strip_suffix(end));
    let extension = Path::new(bare.unwrap_or(&path)).extension();
    extension.unwrap_or_default().to_string_lossy().into_owned()
}
