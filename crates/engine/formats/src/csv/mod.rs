//! CSV and its kin.
//!
//! The first rows give the dialect (`sniff`) and where the table lies (`layout`, with `titles` and
//! `header`). A survey of the rows (`grid`) gives what each column's values fit (`records`).
//! Each file keeps its own spellings, and the files of a glob share their types (`spelling`). Each
//! is then read part by part (`scan`).

mod grid;
mod header;
mod layout;
pub mod options;
mod records;
mod scan;
mod sniff;
mod spelling;
mod titles;
mod tokenizer;

use std::collections::HashSet;
use std::sync::Arc;

use fuselane_types::{DataType, Error, Field, Result};

use crate::options::Options;
use crate::source::Source;
use crate::table::{Places, Scan, distinct_names};
use crate::text::chunks::{Failure, Fault};
use crate::text::encoding;
use crate::text::profile::Profile;
use crate::text::survey::{Parts, survey};
use crate::{Context, Scans, in_parallel};
use layout::Layout;
use options::CsvOptions;
use records::{ColumnSurvey, Rules, Surveyor};
use scan::{CsvColumn, CsvScan};
use tokenizer::Dialect;

/// A file after the survey of its rows.
struct SurveyedFile {
    source: Source,
    surveyor: Surveyor,
    parts: Parts<Vec<ColumnSurvey>>,
    names: Vec<String>,
    declared: Vec<Option<DataType>>,
    columns: Vec<ColumnSurvey>,
}

impl SurveyedFile {
    fn delimiter(&self) -> Option<u8> {
        self.surveyor.rules.layout.dialect.delimiter
    }

    /// One for each name.
    fn profiles(&self) -> impl Iterator<Item = &Profile> {
        self.columns.iter().take(self.names.len()).map(|column| &column.profile)
    }
}

pub fn open(
    sources: &[Source],
    options: Options,
    is_dump: bool,
    context: &Context<'_>,
) -> Result<Scans> {
    let options = Arc::new(CsvOptions::new(options, context.target, is_dump)?);
    let files = in_parallel(sources, |source| {
        let (source, start) = encoding::decoded(source, options.encoding, context)?;
        survey_file(&source, start, &options, context)
            .map_err(|failure| failure.into_error(&source))
    })?;
    let names = files.iter().flat_map(|file| &file.names).filter(|_| !options.types.is_empty());
    let names: HashSet<_> = names.map(|name| name.to_lowercase()).collect();
    for Field { name, .. } in options.types.iter().filter(|field| !field.name.is_empty()) {
        if !names.contains(&name.to_lowercase()) {
            let (file, names) = (files[0].source.name(), files[0].names.join(", "));
            return Err(Error::binding(format!(
                "the option types names a column \"{name}\", but '{file}' has {names}"
            )));
        }
    }
    let readings = spelling::readings(&files, &options.hints)?;
    let scans = files.into_iter().zip(readings).map(|(file, readings)| {
        let columns = readings.into_iter().zip(&file.columns).zip(&file.declared);
        let columns = columns.map(|((reading, survey), declared)| CsvColumn {
            reading,
            is_declared: declared.is_some(),
            // A writer that quotes every cell has no other way to write NULL.
            empty_is_null: !survey.has_bare
                && !file.surveyor.rules.layout.bare_header
                && options.columns.is_none(),
        });
        let columns: Vec<_> = columns.collect();
        let fields = file.names.into_iter().zip(&columns);
        let fields =
            fields.map(|(name, it)| Field { name, data_type: it.reading.data_type }).collect();
        let SurveyedFile { source, surveyor, parts, .. } = file;
        Box::new(CsvScan { source, surveyor, parts, fields, columns }) as Box<dyn Scan>
    });
    Ok(scans.collect())
}

fn survey_file(
    source: &Source,
    start: u64,
    options: &Arc<CsvOptions>,
    context: &Context<'_>,
) -> Result<SurveyedFile, Failure> {
    let layout = layout::find(source, start, options)?;
    let (mut names, declared) = declared_columns(source, &layout, options, context.by_position)?;
    let blank = (0..names.len().max(layout.width)).map(|index| {
        let declared = declared.get(index).copied().flatten();
        ColumnSurvey {
            profile: declared.map_or_else(Profile::open, Profile::declared),
            has_bare: false,
        }
    });
    let blank: Vec<_> = blank.collect();
    let attempt = |dialect| {
        let rules =
            Rules { layout: Layout { dialect, ..layout.clone() }, options: options.clone() };
        let (key, surveyor) =
            (format!("{:?}", rules.layout), Surveyor { rules, blank: blank.clone() });
        let (parts, columns) = survey(source, layout.start..layout.end, &key, &surveyor, context)?;
        Ok((surveyor, parts, columns))
    };
    let (surveyor, parts, columns) = attempt(layout.dialect).or_else(|failure| {
        let mut others = other_dialects(&layout, &failure, options).into_iter().map(attempt);
        others.find(|other| matches!(other, Ok(_) | Err(Failure::Other(_)))).unwrap_or(Err(failure))
    })?;

    let is_empty = |index: usize| !columns[index].profile.has_values();
    if options.columns.is_some() {
        if !(names.len()..layout.width).all(is_empty) {
            let (file, has, needs) = (source.name(), layout.width, names.len());
            return Err(Error::data(format!(
                "'{file}' has {has} columns, and {needs} are expected"
            ))
            .into());
        }
    } else {
        // A delimiter at the end of each line makes no column, unless empty columns are usual here.
        let is_unnamed = |index: usize| match &layout.header {
            Some(header) => header[index].is_empty() && index >= options.names.len(),
            None => crate::format::extension(source.name()) == "tbl",
        };
        let spare =
            (1..names.len()).rev().take_while(|&index| is_unnamed(index) && is_empty(index));
        let kept = names.len() - spare.count();
        if parts.rows() == 0 || (0..kept).filter(|&index| is_empty(index)).count() < 2 {
            names.truncate(kept);
        }
    }
    Ok(SurveyedFile { source: source.clone(), surveyor, parts, names, declared, columns })
}

/// What to try after a fault that the first rows did not show.
fn other_dialects(layout: &Layout, failure: &Failure, options: &CsvOptions) -> Vec<Dialect> {
    let (dialect, mut others) = (layout.dialect, Vec::new());
    let Failure::Fault(_, Fault::Quoting { unclosed, .. }) = failure else { return others };
    if options.escape.is_none() && dialect.escape.is_none() {
        others.push(Dialect { escape: Some(b'\\'), ..dialect });
    }
    // An unclosed quote is as likely a file that was cut short.
    if layout.may_lack_quoting && !unclosed {
        others.push(Dialect { quote: None, ..dialect });
    }
    others
}

/// The name of each column, and its type where an option or the target table gives one.
fn declared_columns(
    source: &Source,
    layout: &Layout,
    options: &CsvOptions,
    by_position: bool,
) -> Result<(Vec<String>, Vec<Option<DataType>>)> {
    let header = layout.header.as_deref().unwrap_or_default();
    if let Some(columns) = &options.columns {
        let places = Places::new(columns);
        let named = header.iter().take(columns.len()).filter_map(|name| places.get(name));
        let mut order: Vec<usize> = named.collect();
        if by_position || order.iter().collect::<HashSet<_>>().len() < columns.len() {
            order = (0..columns.len()).collect();
        }
        let names = distinct_names(order.iter().map(|&index| columns[index].name.clone()));
        return Ok((names, order.iter().map(|&index| Some(columns[index].data_type)).collect()));
    }
    let listed =
        options.names.len().max(options.types.iter().filter(|f| f.name.is_empty()).count());
    if layout.width > 0 && listed > layout.width {
        let (file, width) = (source.name(), layout.width);
        return Err(Error::binding(format!(
            "the options list {listed} columns, but '{file}' has {width}"
        )));
    }
    let name = |index| options.names.get(index).or(header.get(index)).cloned().unwrap_or_default();
    let names = distinct_names((0..layout.width).map(name));
    let places = Places::new(&options.types);
    let declared = names.iter().enumerate().map(|(index, name)| {
        let by_name = places.get(name).map(|index| &options.types[index]);
        let field = by_name.or(options.types.get(index).filter(|field| field.name.is_empty()));
        field.map(|field| field.data_type).or(options.all_varchar.then_some(DataType::Text))
    });
    let declared = declared.collect();
    Ok((names, declared))
}
