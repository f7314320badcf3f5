//! The table functions that say something about files, and do not read them as tables.

use std::sync::Arc;

use fuselane_resources::{Reservation, Share};
use fuselane_types::arrow::{arrow_schema, build_array};
use fuselane_types::{DataType, Error, ErrorKind, Field, Result, Table, Value};

use crate::files::open_sources;
use crate::options::Options;
use crate::parquet::listings as parquet;
use crate::paths::{self, Location};
use crate::source::Source;
use crate::table::{Scan, new_batch};
use crate::{Access, BATCH_ROWS, Format, in_parallel, memory_table};

/// The most that `read_text` and `read_blob` take of one file.
const MAX_CONTENT_BYTES: u64 = 1 << 30;

pub type Columns = &'static [(&'static str, DataType)];
pub type Row = Vec<Value>;

struct Listing {
    name: &'static str,
    columns: Columns,
    /// The rows of one file.
    rows: fn(&Source) -> Result<Vec<Row>>,
}

const GLOB: &str = "glob";

const fn contents(content: DataType) -> [(&'static str, DataType); 4] {
    [
        ("filename", DataType::Text),
        ("content", content),
        ("size", DataType::BigInt),
        ("last_modified", DataType::TimestampTz),
    ]
}

const LISTINGS: &[Listing] = &[
    Listing { name: "read_text", columns: &contents(DataType::Text), rows: |it| content(it, true) },
    Listing {
        name: "read_blob",
        columns: &contents(DataType::Blob),
        rows: |it| content(it, false),
    },
    Listing { name: "parquet_schema", columns: parquet::SCHEMA, rows: parquet::schema },
    Listing { name: "parquet_metadata", columns: parquet::CHUNKS, rows: parquet::chunks },
    Listing { name: "parquet_file_metadata", columns: parquet::FILE, rows: parquet::file },
    Listing { name: "parquet_kv_metadata", columns: parquet::PAIRS, rows: parquet::pairs },
];

pub fn names() -> impl Iterator<Item = &'static str> {
    LISTINGS.iter().map(|listing| listing.name).chain([GLOB])
}

pub fn call(
    name: &str,
    patterns: &[String],
    options: Options,
    access: &Access,
) -> Result<Arc<dyn Table>> {
    if options.finish(name).is_err() {
        return Err(Error::binding(format!("{name} takes no options")));
    }
    let matching = || {
        let found = patterns.iter().map(|pattern| paths::matches(pattern, access));
        found.collect::<Result<Vec<_>>>().map(|found| Vec::from_iter(found.into_iter().flatten()))
    };
    let Some(listing) = LISTINGS.iter().find(|listing| listing.name == name) else {
        let exists = |it: &Location| !matches!(it, Location::Local(path) if !std::path::Path::new(path).exists());
        let rows = matching()?.into_iter().filter(exists).map(|it| vec![Value::text(it.name())]);
        return table(name, &[("file", DataType::Text)], rows.collect());
    };
    let sources = match name.starts_with("parquet") {
        true => open_sources(paths::expand(patterns, access)?, Some(Format::Parquet), Source::open),
        false => open_sources(matching()?, None, Source::open_plain),
    }?;
    // Each file is held as a value and in an array, before the scan can count it.
    let bytes =
        sources.iter().filter(|_| name.starts_with("read")).map(|it| 2 * it.len() as usize).sum();
    Reservation::default().cover(bytes, &Share::current().memory(), name)?;
    table(
        name,
        listing.columns,
        in_parallel(&sources, listing.rows)?.into_iter().flatten().collect(),
    )
}

fn content(source: &Source, is_text: bool) -> Result<Vec<Row>> {
    if source.len() > MAX_CONTENT_BYTES {
        let (name, limit) = (source.name(), MAX_CONTENT_BYTES >> 30);
        return Err(Error::new(
            ErrorKind::Limit,
            format!("'{name}' has over {limit} GB, which is the limit for one value"),
        ));
    }
    let bytes = source.read(0, source.len() as usize)?;
    if is_text && let Err(error) = simdutf8::compat::from_utf8(&bytes) {
        return Err(source.error_at(
            error.valid_up_to() as u64,
            "the text is not valid UTF-8; read_blob takes any bytes",
        ));
    }
    let modified = source
        .modified()
        .map_or(Value::Null, |seconds| Value::Int(i128::from(seconds) * 1_000_000));
    Ok(vec![vec![
        Value::text(source.name()),
        Value::Bytes(bytes.into()),
        Value::Int(source.len().into()),
        modified,
    ]])
}

/// A row that `ignore_errors` leaves out.
pub struct Rejected {
    pub line: u64,
    pub text: String,
    pub why: String,
}

pub fn rejected_rows<'a>(
    scans: impl Iterator<Item = (&'a str, &'a dyn Scan)>,
) -> Result<Arc<dyn Table>> {
    const COLUMNS: Columns = &[
        ("filename", DataType::Text),
        ("line", DataType::BigInt),
        ("content", DataType::Text),
        ("error", DataType::Text),
    ];
    let mut rows = Vec::new();
    for (file, scan) in scans {
        let row = |Rejected { line, text, why }| {
            vec![Value::text(file), Value::Int(line.into()), Value::text(&text), Value::text(&why)]
        };
        rows.extend(scan.rejected()?.into_iter().map(row));
    }
    table("rejected_rows", COLUMNS, rows)
}

fn table(name: &str, columns: Columns, rows: Vec<Row>) -> Result<Arc<dyn Table>> {
    let fields: Vec<_> =
        columns.iter().map(|&(name, data_type)| Field { name: name.into(), data_type }).collect();
    let (schema, mut bytes) = (arrow_schema(&fields), 0);
    let is_full = |row: &Row| {
        let size = |value: &Value| if let Value::Bytes(bytes) = value { bytes.len() } else { 0 };
        bytes =
            if bytes > BATCH_ROWS << 10 { 0 } else { bytes } + row.iter().map(size).sum::<usize>();
        bytes > BATCH_ROWS << 10
    };
    let batches = rows.split_inclusive(is_full).map(|rows| {
        let column = |(at, field): (usize, &Field)| {
            build_array(field.data_type, rows.iter().map(|row| row[at].as_datum()))
        };
        new_batch(
            &schema,
            fields.iter().enumerate().map(column).collect::<Result<_>>()?,
            rows.len(),
        )
    });
    let batches = batches.collect::<Result<_>>()?;
    memory_table(name, schema, batches)
}
