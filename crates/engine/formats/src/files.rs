//! The files that one statement opens.
//!
//! Each is opened once, since a pipe can be read only once.
//!
//! # Guesses
//! A statement that can be run again may type a large text by a sample of its rows. Its scan then
//! surveys the rows as it reads them. Before anything leaves the statement, [`Files::confirm`] works
//! the types out again from all that has been surveyed. If they differ, or the statement fails in
//! any way, [`Files::settle`] puts the true table in place, and says whether to run it again.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, Mutex, Once};
use std::time::{Duration, Instant};

use bytes::Bytes;
use fuselane_resources::lock;
use fuselane_types::{Error, Field, FileArguments, Result, Table};

use crate::options::Options;
use crate::paths::{self, Location};
use crate::source::Source;
use crate::table::{CODES_OPTION, Combination, ELEMENTS_OPTION, FileTable, Places};
use crate::{Access, Context, Format, NamedOption, in_parallel, listings, remote};

const READERS: &[(&str, Format)] = &[
    ("read_csv", Format::Csv),
    ("read_csv_auto", Format::Csv),
    ("read_parquet", Format::Parquet),
    ("parquet_scan", Format::Parquet),
    ("read_json", Format::Json),
    ("read_json_auto", Format::Json),
    ("read_jsonl", Format::Json),
    ("read_ndjson", Format::Json),
    ("read_ndjson_auto", Format::Json),
    ("read_geojson", Format::GeoJson),
    ("st_read", Format::GeoJson),
    ("read_arrow", Format::Arrow),
    ("read_ipc", Format::Arrow),
    ("read_xlsx", Format::Excel),
    ("read_excel", Format::Excel),
];
const REJECTED_ROWS: &str = "rejected_rows";

/// Less text is surveyed so quickly that a guess would gain nothing.
const LEAST_GUESSED_BYTES: u64 = if cfg!(test) { 1 } else { 4 << 20 };

/// The rows that a guess must fit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    /// The sample, and those that the statement has read.
    Read,
    All,
}

#[derive(Default)]
pub struct Files {
    access: Access,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    may_guess: bool,
    /// The statement has been bound to a table that it cannot use.
    is_stale: bool,
    opened: Vec<Opened>,
}

#[derive(PartialEq)]
struct Request {
    paths: Vec<String>,
    format: Option<Format>,
    options: Vec<NamedOption>,
    target: Option<Vec<Field>>,
}

struct Opened {
    request: Request,
    sources: Vec<Source>,
    table: Arc<FileTable>,
    /// What opening it and finding its types has taken.
    time: Duration,
}

impl Files {
    pub fn new(access: &Access) -> Self {
        Self { access: access.clone(), state: Mutex::default() }
    }

    /// For a statement that calls `confirm` and `settle`.
    pub fn guessing(access: &Access) -> Self {
        Self { access: access.clone(), state: State { may_guess: true, ..State::default() }.into() }
    }

    /// Opens files or globs as one table. Without `format`, the `format` option, the extension or
    /// else the content tells it.
    ///
    /// With a `target`, for `COPY … FROM`, the result's columns match that by position. CSV and JSON
    /// values are read as its types. Other formats' columns keep their own, which the caller casts.
    /// So do the columns that are wanted as `ANY_NUMBER`.
    pub fn open(
        &self,
        paths: &[String],
        format: Option<Format>,
        options: &[NamedOption],
        target: Option<&[Field]>,
    ) -> Result<Arc<dyn Table>> {
        let request = Request::new(paths, format, options, target);
        Ok(self.open_at(request, || paths::expand(paths, &self.access))?)
    }

    /// As `open`, for the rows that follow `COPY … FROM stdin`. `name` stands for them in errors.
    pub fn open_bytes(
        name: &str,
        bytes: Arc<[u8]>,
        options: &[NamedOption],
        target: &[Field],
    ) -> Result<Arc<dyn Table>> {
        let request = Request::new(&[name.into()], None, options, Some(target));
        let location = Location::Bytes(name.into(), Bytes::from_owner(bytes));
        Ok(Self::default().open_at(request, || Ok(vec![location]))?)
    }

    /// Opens exactly these files, whose names are no patterns.
    pub(crate) fn open_named(
        &self,
        names: &[String],
        options: &[NamedOption],
    ) -> Result<Arc<FileTable>> {
        let location = |name: &String| match remote::is_url(name) {
            true => remote::named(name, &self.access).map(|remote| Location::Remote(remote.into())),
            false => Ok(Location::Local(name.clone())),
        };
        self.open_at(Request::new(names, None, options, None), || {
            names.iter().map(location).collect()
        })
    }

    fn open_at(
        &self,
        request: Request,
        locate: impl FnOnce() -> Result<Vec<Location>>,
    ) -> Result<Arc<FileTable>> {
        keep_freed_buffers();
        let state = &mut *lock(&self.state);
        if let Some(known) = state.opened.iter().find(|known| known.request == request) {
            return Ok(known.table.clone());
        }
        let start = Instant::now();
        let sources = open_sources(locate()?, request.format, Source::open)?;
        let may_guess =
            state.may_guess && sources.iter().map(Source::len).sum::<u64>() >= LEAST_GUESSED_BYTES;
        // What a sample leaves open, such as the order of a date's parts, all the rows may settle.
        let table = match request.table(&sources, may_guess) {
            Err(_) if may_guess => request.table(&sources, false),
            table => table,
        }?;
        Ok(state
            .opened
            .push_mut(Opened { request, sources, table, time: start.elapsed() })
            .table
            .clone())
    }

    /// The names of the table functions that take paths.
    pub fn functions() -> impl Iterator<Item = &'static str> {
        READERS.iter().map(|it| it.0).chain(listings::names()).chain([REJECTED_ROWS])
    }

    /// The rows of one of [`Files::functions`].
    pub fn call(
        &self,
        name: &str,
        paths: &[String],
        options: &[NamedOption],
    ) -> Result<Arc<dyn Table>> {
        if let Some(&(_, format)) = READERS.iter().find(|(known, _)| *known == name) {
            return self.open(paths, Some(format), options, None);
        }
        if name != REJECTED_ROWS {
            return listings::call(name, paths, Options::new(options)?, &self.access);
        }
        let mut options = options.to_vec();
        options.retain(|(name, ..)| name != "ignore_errors");
        options.push((
            "ignore_errors".into(),
            fuselane_types::Value::text("true"),
            fuselane_types::DataType::Text,
        ));
        let (request, locate) =
            (Request::new(paths, None, &options, None), || paths::expand(paths, &self.access));
        let table = Self::new(&self.access).open_at(request, locate)?;
        listings::rejected_rows(table.scans())
    }

    /// Each table that has been opened, with the time that it took.
    pub fn opening_times(&self) -> Vec<(Arc<dyn Table>, Duration)> {
        lock(&self.state).opened.iter().map(|it| (it.table.clone() as _, it.time)).collect()
    }

    /// Whether a table's types rest on a sample.
    pub fn has_guesses(&self) -> bool {
        lock(&self.state).opened.iter().any(|opened| opened.table.rests_on_sample())
    }

    /// Fails if a guess is wrong. The statement must then start again.
    pub fn confirm(&self, extent: Extent) -> Result<()> {
        let state = &mut *lock(&self.state);
        for Opened { request, sources, table, time } in &mut state.opened {
            let is_borne_out = |guess: &FileTable, found: &FileTable| guess.is_borne_out_by(found);
            if !table.rests_on_sample()
                || extent == Extent::Read
                    && request.table(sources, true).is_ok_and(|it| is_borne_out(table, &it))
            {
                continue;
            }
            let start = Instant::now();
            let guess = std::mem::replace(table, request.table(sources, false)?);
            *time += start.elapsed();
            state.is_stale |= !is_borne_out(&guess, table);
        }
        if state.is_stale {
            Err(Error::internal("a guess of a file's types was wrong"))
        } else {
            Ok(())
        }
    }

    /// An error that makes the statement start again, without guesses.
    pub fn give_up(&self) -> Error {
        lock(&self.state).is_stale = true;
        Error::internal("a guess of a file's types could not be checked in time")
    }

    /// After an error: ends all guessing, and says whether the error may have come from that. It fails
    /// if a row is malformed, which is then the better error.
    pub fn settle(&self) -> Result<bool> {
        let was_stale = std::mem::take(&mut lock(&self.state).is_stale);
        let (confirmed, state) = (self.confirm(Extent::All), &mut *lock(&self.state));
        state.may_guess = false;
        if std::mem::take(&mut state.is_stale) { Ok(true) } else { confirmed.map(|()| was_stale) }
    }
}

/// Opens all at once, so that the first requests to a store overlap.
pub(crate) fn open_sources(
    mut locations: Vec<Location>,
    format: Option<Format>,
    open: fn(Location, &Context<'_>) -> Result<Source>,
) -> Result<Vec<Source>> {
    let (count, context) = (locations.len(), Context::new());
    for location in &mut locations {
        if let Location::Remote(remote) = location {
            remote
                .begin(format.or(Format::from_path(remote.name())) == Some(Format::Parquet), count);
        }
    }
    in_parallel(locations, |location| open(location, &context))
}

impl Request {
    fn new(
        paths: &[String],
        format: Option<Format>,
        options: &[NamedOption],
        target: Option<&[Field]>,
    ) -> Self {
        Self {
            paths: paths.to_vec(),
            format,
            options: options.to_vec(),
            target: target.map(<[_]>::to_vec),
        }
    }

    fn table(&self, sources: &[Source], may_guess: bool) -> Result<Arc<FileTable>> {
        let (mut options, target) = (Options::new(&self.options)?, self.target.as_deref());
        let paths: Vec<_> = self.paths.iter().map(|path| remote::shown(path)).collect();
        let arguments = FileArguments { paths, options: options.listed(self.format) };
        let by_position = target.is_some() && options.flag(&["by_position"])? == Some(true);
        let request = format!("{:?} {target:?}", arguments.options);
        let context = Context { target, by_position, may_guess, request, ..Context::new() };
        let (named, is_dump) = Format::from_options(&mut options)?;
        // The first bytes of a file say how it is compressed, whatever this option claims.
        options.text(&["compression"])?;
        let format = self.format.or(named).map_or_else(|| Format::detect(sources), Ok)?;
        let (unnested, coded) = (options.list(&[ELEMENTS_OPTION])?, options.list(&[CODES_OPTION])?);
        let mut combination = Combination::from_options(&mut options, &context)?;
        // The other readers have already named their columns after the target's.
        combination.by_position = by_position && matches!(format, Format::Parquet | Format::Arrow);
        let scans = match format {
            Format::Csv => crate::csv::open(sources, options, is_dump, &context)?,
            Format::Json => crate::json::open(sources.to_vec(), options, &context)?,
            Format::GeoJson => crate::geojson::open(sources, options, &context)?,
            Format::Parquet => crate::parquet::open(sources, options)?,
            Format::Arrow => crate::arrow::ipc::open(sources, options)?,
            Format::Excel => crate::excel::open(sources, options, &context)?,
        };
        let names = sources.iter().map(|source| source.name().to_owned()).collect();
        let mut table = combination.combine(arguments.paths.join(", "), names, scans)?;
        table.arguments = arguments;
        table.copied_bytes = sources.iter().filter(|it| it.is_copy()).map(Source::len).sum();
        // A pipe has no second reader, and a URL that is signed must not travel.
        let is_lasting = |it: &Source| !it.is_copy() || paths::is_lasting(it.name());
        if target.is_none() && table.arguments.paths == self.paths && sources.iter().all(is_lasting)
        {
            table.versions = Some(sources.iter().map(|it| (it.len(), it.modified())).collect());
        }
        if !table.rests_on_sample() {
            let mut files = DefaultHasher::new();
            sources.iter().for_each(|it| (it.name(), it.remembered().serial).hash(&mut files));
            table.remember_looks(
                sources[0].remembered(),
                &format!("looks {} {}", files.finish(), context.request),
            )?;
        }
        if unnested.is_some() || coded.is_some() {
            table = table.with_pieces().map_or(table, |(table, _)| table);
        }
        type Change = fn(&FileTable, &[usize]) -> Option<FileTable>;
        let changes: [(_, _, Change); 2] = [
            (ELEMENTS_OPTION, unnested, FileTable::with_elements),
            (CODES_OPTION, coded, FileTable::coded),
        ];
        for (option, names, change) in changes {
            let Some(names) = names else { continue };
            let places = Places::new(table.fields());
            let columns: Option<Vec<_>> = names.iter().map(|name| places.get(name)).collect();
            let unfit =
                || Error::binding(format!("{option} names a column that cannot be read so"));
            table = columns.and_then(|columns| change(&table, &columns)).ok_or_else(unfit)?;
        }
        Ok(Arc::new(table))
    }
}

/// A scan allocates and frees buffers of about a megabyte all the time. glibc would hand them back
/// to the system, and fault them in anew, which doubled the time of a Parquet scan. It stops doing
/// so for sizes below the largest block that it has seen freed.
fn keep_freed_buffers() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| drop(std::hint::black_box(Vec::<u8>::with_capacity(16 << 20))));
}
