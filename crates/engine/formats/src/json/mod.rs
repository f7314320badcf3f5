//! JSON: an array of records, JSON Lines, or records that follow each other.
//!
//! `records` cuts a file into records, `shape` finds what their values have in common, `schema` makes
//! types of that, and `cells` reads the records into columns.

mod cells;
mod keys;
mod records;
mod schema;
mod shape;

use std::sync::Arc;

use fuselane_types::json::Scanner;
use fuselane_types::{BatchReader, BatchSource, ColumnBound, Error, Field, Result};

use crate::csv::options::take_date_patterns;
use crate::guard::batches;
use crate::options::Options;
use crate::source::Source;
use crate::table::{Places, Scan, check_width, new_batch, projected_schema};
use crate::text::chunks::{Failure, Fault, Part, batch_rows};
use crate::text::profile::{Hints, Profile};
use crate::text::survey::survey;
use crate::text::{encoding, shown};
use crate::{Context, Scans, in_parallel};
use cells::{Cells, Problem, read_record};
use records::{Layout, Surveyor, VALUE_COLUMN};
use schema::Record;
use shape::{Members, Rules, Shape};

/// Bytes read to find the first and the last token.
const EDGE_BYTES: usize = 64 << 10;
/// Bounds the size of a batch whose records each have few of very many keys.
const MAX_BATCH_CELLS: usize = 1 << 20;
/// An object with more different keys is taken for a map.
const MOST_FIELDS: usize = 200;
/// A map is two levels of a type, and a query needs room to add some.
const MOST_DEPTH: usize = fuselane_types::nested::MAX_DEPTH / 2 - 10;

fn take_rules(options: &mut Options) -> Result<Rules> {
    let mut hints = Hints::json();
    take_date_patterns(options, &mut hints)?;
    let mut limit = |names| {
        let read = |text: &str| if text == "-1" { Some(usize::MAX) } else { text.parse().ok() };
        options.parsed(names, "a whole number, or -1 for no limit", read)
    };
    let most_fields = limit(&["map_inference_threshold"])?.unwrap_or(MOST_FIELDS);
    // The option counts the record too.
    let most_depth = limit(&["maximum_depth"])?
        .map_or(MOST_DEPTH, |depth| depth.saturating_sub(1).min(MOST_DEPTH));
    // Other engines need these to look further. Here the types fit every record anyway.
    for unneeded in [
        &["sample_size"],
        &["maximum_sample_files"],
        &["maximum_object_size"],
        &["field_appearance_threshold"],
    ] {
        options.text(unneeded)?;
    }
    options.flag(&["auto_detect"])?;
    Ok(Rules { hints, most_fields, most_depth })
}

pub fn open(sources: Vec<Source>, mut options: Options, context: &Context<'_>) -> Result<Scans> {
    let rules = take_rules(&mut options)?;
    let declared = options.fields(&["columns"])?.or(context.target.map(<[Field]>::to_vec));
    let ignore_errors = options.flag(&["ignore_errors"])?.unwrap_or(false);
    let encoding = encoding::from_options(&mut options)?;
    options.flag(&["array"])?;
    let is_open = options.peek("records").is_some_and(|given| given.eq_ignore_ascii_case("auto"));
    let keyed =
        if is_open { options.text(&["records"])?.and(None) } else { options.flag(&["records"])? };
    options.finish("reading JSON")?;

    let places = Places::new(declared.as_deref().unwrap_or_default());
    let files = in_parallel(&sources, |source| {
        let (source, start) = encoding::decoded(source, encoding, context)?;
        let failed = |failure: Failure| failure.into_error(&source);
        let (layout, range) = find_layout(&source, start, ignore_errors, keyed).map_err(failed)?;
        let declared = declared.as_deref().unwrap_or_default();
        let surveyor = Surveyor { layout, rules: &rules, declared, places: &places };
        let exact = Context { may_guess: false, ..context.clone() };
        let (parts, members) = survey(&source, range, "JSON", &surveyor, &exact).map_err(failed)?;
        let parts = (0..parts.count()).filter_map(|part| parts.known(part));
        let parts: Vec<Part> = parts.filter(|part| part.rows > 0).collect();
        Ok((source.clone(), layout, parts, members))
    })?;
    let mut all = Members::default();
    let files = files.into_iter().map(|(source, layout, parts, members)| {
        all.merge(members, Profile::merge_file, &rules);
        check_width(source.name(), all.width()).map(|()| (source, layout, parts))
    });
    let files = files.collect::<Result<Vec<_>>>()?;
    // `[]` is a table without rows, and a table needs a column.
    if all.shapes.is_empty() && declared.is_none() && files.iter().any(|file| file.1.in_array) {
        all.keys.add(VALUE_COLUMN);
        all.shapes.push(Shape::Open);
    }
    let record = Arc::new(match declared {
        Some(fields) => Record::declared(all, fields, &rules, sources[0].name())?,
        None => Record::found(all, &rules)?,
    });
    let scans = files.into_iter().map(|(source, layout, parts)| {
        Box::new(JsonScan { source, layout, parts, record: record.clone() }) as Box<dyn Scan>
    });
    Ok(scans.collect())
}

/// The layout, and the bytes of the records without the brackets of their array.
fn find_layout(
    source: &Source,
    start: u64,
    ignore_errors: bool,
    keyed: Option<bool>,
) -> Result<(Layout, std::ops::Range<u64>), Failure> {
    let head = source.read_up_to(start, EDGE_BYTES)?;
    let mut scanner = Scanner::new(&head);
    // An array that another value follows is just the first record.
    let in_array =
        scanner.peek() == Some(b'[') && !(scanner.value().is_ok() && scanner.peek() == Some(b'['));
    let mut scanner = Scanner::new(&head);
    let mut end = source.len();
    if in_array {
        scanner.take(b'[');
        let tail_start = end.saturating_sub(EDGE_BYTES as u64).max(start);
        let tail = source.read_up_to(tail_start, EDGE_BYTES)?;
        let tail = tail.trim_ascii_end();
        if !tail.ends_with(b"]") {
            let message =
                "malformed JSON: the file does not end with the ']' of its array; is it cut short?";
            return Err(Failure::Fault(tail_start, Fault::Malformed(tail.len(), message.into())));
        }
        end = tail_start + tail.len() as u64 - 1;
    }
    let first = scanner.peek();
    let records = start + scanner.position as u64..end;
    let is_value = first.is_some_and(|byte| b"[\"-tf".contains(&byte) || byte.is_ascii_digit());
    let keyed = keyed.unwrap_or(!is_value);
    Ok((Layout { in_array, keyed, ignore_errors: ignore_errors && !in_array }, records))
}

struct JsonScan {
    source: Source,
    layout: Layout,
    parts: Vec<Part>,
    /// The columns of all the files.
    record: Arc<Record>,
}

impl Scan for JsonScan {
    fn fields(&self) -> &[Field] {
        &self.record.fields
    }

    fn is_guessed(&self, _: usize) -> bool {
        self.record.declared.is_none()
    }

    fn rows(&self) -> u64 {
        self.parts.iter().map(|part| part.rows).sum()
    }
}

impl JsonScan {
    /// The cells of `columns` in the next records of a part, and the number of those records.
    fn gather<'a>(
        &self,
        scanner: &mut Scanner<'a>,
        part: &Part,
        columns: &[usize],
    ) -> Result<(Vec<Option<Cells<'_, 'a>>>, usize), Fault> {
        let record = &*self.record;
        let mut cells: Vec<_> = record.nodes.iter().map(|_| None).collect();
        columns.iter().for_each(|&column| cells[column] = Some(Cells::new(&record.nodes[column])));
        let value_column = record.keys.find(VALUE_COLUMN).and_then(|key| record.key_fields[key]);
        let (size, mut rows) =
            (batch_rows(part.rows).min(MAX_BATCH_CELLS / columns.len().max(1)), 0);
        while rows < size
            && self.layout.next(scanner, (part.len, true), |scanner| {
                if self.layout.keyed {
                    return read_record(record, &mut cells, rows, scanner);
                }
                match value_column.and_then(|column| cells[column].as_mut()) {
                    Some(cells) => cells.read(rows, scanner),
                    None => scanner.value().map(drop),
                }
            })?
        {
            rows += 1;
        }
        Ok((cells, rows))
    }

    fn error(&self, problem: Problem<'_>, column: &Field, (bytes, part): (&[u8], &Part)) -> Error {
        match problem {
            Problem::Other(error) => error,
            Problem::Misfit(token, data_type) => {
                let (value, name) = (shown(&token.text()), &column.name);
                let at = token.raw.as_ptr().addr() - bytes.as_ptr().addr();
                let message = format!("{value} in column \"{name}\" cannot be read as {data_type}");
                self.source.error_at(part.start + at as u64, message)
            }
        }
    }
}

impl BatchSource for JsonScan {
    fn part_count(&self) -> usize {
        self.parts.len()
    }

    fn read(&self, part: usize, columns: &[usize], _: &[ColumnBound]) -> Result<BatchReader<'_>> {
        let (part, columns) = (&self.parts[part], columns.to_vec());
        let schema = projected_schema(self.fields(), &columns);
        let (bytes, mut position) = (self.source.read(part.start, part.len)?, 0);
        Ok(batches(move || {
            let mut scanner = Scanner::new(&bytes);
            scanner.position = position;
            let gathered = self.gather(&mut scanner, part, &columns);
            let (cells, rows) =
                gathered.map_err(|fault| fault.into_error(&self.source, part.start))?;
            position = scanner.position;
            let arrays = cells.into_iter().zip(self.fields()).filter_map(|(cells, column)| {
                Some(
                    cells?
                        .finish(rows)
                        .map_err(|problem| self.error(problem, column, (&bytes, part))),
                )
            });
            (rows > 0).then(|| new_batch(&schema, arrays.collect::<Result<_>>()?, rows)).transpose()
        }))
    }
}
