//! GeoJSON: a row for each feature, with its properties and then its geometry.
//!
//! A file is read whole. The properties go through the JSON reader, and so get the same types.

use encoding_rs::{Encoding, UTF_8};
use fuselane_geo::{Feature, read_features};
use fuselane_types::arrow::{arrow_schema, build_array};
use fuselane_types::{DataType, Datum, Error, Field, Result};

use crate::arrow::memory::memory_scan;
use crate::options::Options;
use crate::source::Source;
use crate::table::{Scan, distinct_names, new_batch};
use crate::text::encoding;
use crate::{Context, Scans, in_parallel, json};

const GEOMETRY: &str = "geometry";

type Shapes = Vec<Option<Vec<u8>>>;

/// One JSON record a line. A feature's `id` is a property too, unless there may be one of that name.
fn properties(features: &[Feature]) -> String {
    let names_id = |feature: &Feature| feature.properties.to_ascii_lowercase().contains("\"id\"");
    let (has_id, mut text) = (features.iter().any(names_id), String::new());
    for Feature { properties, id, .. } in features {
        let members = properties[1..].trim_start().replace(['\r', '\n'], " ");
        text.push('{');
        if let Some(id) = id.as_ref().filter(|_| !has_id) {
            text.extend(["\"id\":", id, if members == "}" { "" } else { "," }]);
        }
        text.extend([&members, "\n"]);
    }
    text
}

fn read(
    source: &Source,
    named: Option<&'static Encoding>,
    context: &Context<'_>,
) -> Result<(Source, Shapes)> {
    let (source, start) = encoding::decoded(source, named, context)?;
    let bytes = source.read(start, (source.len() - start) as usize)?;
    simdutf8::compat::from_utf8(&bytes)
        .map_err(|error| encoding::invalid(&source, start + error.valid_up_to() as u64, UTF_8))?;
    let features = read_features(&bytes);
    let features =
        features.map_err(|error| Error::data(format!("'{}': {error}", source.name())))?;
    context.cancellation.check()?;
    let records = source.derived(properties(&features).as_bytes(), context)?;
    let wkb = |feature: Feature| feature.geometry.map(|geometry| geometry.to_wkb());
    Ok((records, features.into_iter().map(wkb).collect()))
}

/// The rows of `properties`, with the shapes as column number `place`.
fn with_shapes(
    properties: &dyn Scan,
    shapes: Shapes,
    place: Option<usize>,
) -> Result<Box<dyn Scan>> {
    let own = properties.fields();
    let names = std::iter::once(GEOMETRY).chain(own.iter().map(|field| field.name.as_str()));
    let mut names = distinct_names(names.map(str::to_owned).collect::<Vec<_>>().into_iter());
    let geometry = Field { name: names.remove(0), data_type: DataType::Geometry };
    let mut fields: Vec<_> =
        names.into_iter().zip(own).map(|(name, field)| Field { name, ..*field }).collect();
    fields.splice(place.map_or(0..0, |at| at..at), place.map(|_| geometry));

    let (schema, columns) = (arrow_schema(&fields), (0..own.len()).collect::<Vec<_>>());
    let mut shapes = shapes.iter().map(|wkb| wkb.as_deref().map_or(Datum::Null, Datum::Bytes));
    let mut batches = Vec::new();
    for part in 0..properties.part_count() {
        for batch in properties.read(part, &columns, &[])? {
            let (_, mut arrays, rows) = batch?.into_parts();
            if let Some(place) = place {
                arrays.insert(place, build_array(DataType::Geometry, shapes.by_ref().take(rows))?);
            }
            batches.push(new_batch(&schema, arrays, rows)?);
        }
    }
    Ok(memory_scan(schema, &batches, columns.iter().any(|&at| properties.is_guessed(at))))
}

pub fn open(sources: &[Source], mut options: Options, context: &Context<'_>) -> Result<Scans> {
    if options.flag(&["ignore_errors"])? == Some(true) {
        return Err(Error::binding("ignore_errors does not apply to GeoJSON"));
    }
    let named = encoding::from_options(&mut options)?;
    let (records, shapes): (Vec<_>, Vec<_>) =
        in_parallel(sources, |source| read(source, named, context))?.into_iter().unzip();
    // A target takes properties by their names, and the geometry in its first column of that type.
    let mut target = context.target.map(<[Field]>::to_vec);
    let place = target.as_mut().map(|fields| {
        let place = fields.iter().position(|field| field.data_type == DataType::Geometry);
        place.inspect(|at| drop(fields.remove(*at)))
    });
    let target = target.as_deref();
    let context = Context { target, may_guess: false, ..context.clone() };
    let scans = json::open(records, options, &context)?;
    let complete = |(scan, shapes): (Box<dyn Scan>, Shapes)| {
        with_shapes(&*scan, shapes, place.unwrap_or(Some(scan.fields().len())))
    };
    scans.into_iter().zip(shapes).map(complete).collect()
}
