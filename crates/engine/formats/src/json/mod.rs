//! JSON: an array of records, JSON Lines, or records that follow each other.
//!
//! `records` cuts a file into records, `shape` finds what their values have in common, `schema` makes
//! types of that, and `scan` reads the records into `cells`, which become columns.

mod cells;
mod keys;
mod records;
mod scan;
mod schema;
mod shape;

use std::sync::Arc;

use fuselane_types::json::Scanner;
use fuselane_types::{Field, Result};

use crate::csv::options::take_date_patterns;
use crate::options::Options;
use crate::source::Source;
use crate::table::{Places, Scan, check_width};
use crate::text::chunks::{Failure, Fault};
use crate::text::encoding;
use crate::text::profile::{Hints, Profile};
use crate::text::survey::survey;
use crate::{Context, Scans, in_parallel};
use records::{Layout, Surveyor, VALUE_COLUMN};
use scan::JsonScan;
use schema::Record;
use shape::{Members, Rules, Shape};

/// Bytes read to find the first and the last token.
const EDGE_BYTES: usize = 64 << 10;
/// An object with more different keys is taken for a map.
const MOST_FIELDS: usize = 200;
/// A map is two levels of a type, and a query needs room to add some.
const MOST_DEPTH: usize = fuselane_types::nested::MAX_DEPTH / 2 - 10;

fn take_rules(options: &mut Options, declared: Vec<Field>) -> Result<Rules> {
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
    Ok(Rules { hints, most_fields, most_depth, places: Places::new(&declared), declared })
}

pub fn open(sources: Vec<Source>, mut options: Options, context: &Context<'_>) -> Result<Scans> {
    let declared = options.fields(&["columns"])?.or(context.target.map(<[Field]>::to_vec));
    let rules = Arc::new(take_rules(&mut options, declared.clone().unwrap_or_default())?);
    let ignore_errors = options.flag(&["ignore_errors"])?.unwrap_or(false);
    let encoding = encoding::from_options(&mut options)?;
    options.flag(&["array"])?;
    let is_open = options.peek("records").is_some_and(|given| given.eq_ignore_ascii_case("auto"));
    let keyed =
        if is_open { options.text(&["records"])?.and(None) } else { options.flag(&["records"])? };
    options.finish("reading JSON")?;

    let files = in_parallel(&sources, |source| {
        let (source, start) = encoding::decoded(source, encoding, context)?;
        let failed = |failure: Failure| failure.into_error(&source);
        let (layout, range) = find_layout(&source, start, ignore_errors, keyed).map_err(failed)?;
        let surveyor = Surveyor { layout, rules: rules.clone() };
        let (parts, members) =
            survey(&source, range, "JSON", &surveyor, context).map_err(failed)?;
        Ok((source.clone(), surveyor, parts, members))
    })?;
    let mut all = Members::default();
    let files = files.into_iter().map(|(source, surveyor, parts, members)| {
        all.merge(members, Profile::merge_file, &rules);
        check_width(source.name(), all.width()).map(|()| (source, surveyor, parts))
    });
    let files = files.collect::<Result<Vec<_>>>()?;
    // `[]` is a table without rows, and a table needs a column.
    if all.shapes.is_empty()
        && declared.is_none()
        && files.iter().any(|file| file.1.layout.in_array)
    {
        all.keys.add(VALUE_COLUMN);
        all.shapes.push(Shape::Open);
    }
    let record = Arc::new(match declared {
        Some(fields) => Record::declared(all, fields, &rules, sources[0].name())?,
        None => Record::found(all, &rules)?,
    });
    let scans = files.into_iter().map(|(source, surveyor, parts)| {
        Box::new(JsonScan { source, surveyor, parts, record: record.clone() }) as Box<dyn Scan>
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
