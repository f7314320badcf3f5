//! One table from the scans of many files: columns matched by name, and the columns that come from
//! the files' paths.

use std::collections::HashMap;
use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use arrow_array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow_schema::{Schema, SchemaRef};
use fuselane_types::arrow::{arrow_schema, build_array};
use fuselane_types::{
    BatchReader, BatchSource, Cancellation, ColumnBound, ColumnStatistics, DataType, Datum,
    Declared, Error, ErrorKind, Field, FileArguments, KeySet, MAX_COLUMNS, Result, Table, Value,
};

use crate::listings::Rejected;
pub use crate::names::distinct_names;
use crate::names::normalized;
use crate::options::Options;
use crate::unify::{self, unify, widen};
use crate::{Context, Scans, estimate, hive};

/// A look at one column's values can cost as much as reading whole rows. Without a bound on their
/// number, planning a query of all columns would take time in the square of the table's width.
const MAX_LOOKS: usize = 128;

/// The rows of one file.
pub trait Scan: BatchSource {
    fn fields(&self) -> &[Field];
    fn rows(&self) -> u64;

    /// Whether the column's type comes from its values.
    fn is_guessed(&self, _column: usize) -> bool {
        false
    }

    /// What the file's metadata says, without the flags that are proofs.
    fn statistics(&self, _column: usize) -> ColumnStatistics {
        ColumnStatistics::default()
    }

    /// Whether the types have been found from only some of the rows. `rows` is then an estimate.
    fn rests_on_sample(&self) -> bool {
        false
    }

    /// For a scan that may rest on a sample: all that decides its values besides the fields. `None`
    /// if it is known to have misread the file.
    fn reading(&self) -> Option<String> {
        Some(String::new())
    }

    /// The rows that `ignore_errors` leaves out.
    fn rejected(&self) -> Result<Vec<Rejected>> {
        Err(Error::unsupported("the rejected rows of this format cannot be listed"))
    }
}

/// Where one file gets a column of the table.
enum Origin {
    Column(usize),
    Constant(Value),
}

struct Member {
    path: String,
    scan: Box<dyn Scan>,
    origins: Vec<Origin>,
}

pub struct FileTable {
    pub arguments: FileArguments,
    name: String,
    fields: Vec<Field>,
    members: Vec<Member>,
    /// The member, and its own number for the part.
    parts: Vec<(usize, usize)>,
    statistics: Vec<OnceLock<ColumnStatistics>>,
    samples: Vec<OnceLock<Option<Vec<Value>>>>,
    estimates_made: AtomicUsize,
    samples_taken: AtomicUsize,
}

/// How files make a table.
#[derive(Default)]
pub struct Combination<'a> {
    target: Option<&'a [Field]>,
    pub by_position: bool,
    union_by_name: bool,
    hive_partitioning: Option<bool>,
    filename: bool,
    normalize_names: bool,
    cancellation: Cancellation,
}

impl<'a> Combination<'a> {
    pub(crate) fn from_options(options: &mut Options, context: &Context<'a>) -> Result<Self> {
        Ok(Self {
            target: context.target,
            cancellation: context.cancellation.clone(),
            normalize_names: options.flag(&["normalize_names"])?.unwrap_or(false),
            by_position: false,
            union_by_name: options.flag(&["union_by_name"])?.unwrap_or(false),
            hive_partitioning: options.flag(&["hive_partitioning"])?,
            filename: options.flag(&["filename"])?.unwrap_or(false),
        })
    }

    pub fn combine(&self, name: String, paths: Vec<String>, scans: Scans) -> Result<FileTable> {
        let mut fields = self.shared_fields(&paths, &scans)?;
        if fields.is_empty() {
            return Err(Error::data(format!("'{name}' is empty: it has no columns")));
        }
        let files = paths.iter().zip(&scans).map(|(path, scan)| {
            let own = Places::new(scan.fields());
            let columns = fields.iter().map(|field| own.get(&field.name)).collect();
            unify::File { path, scan: &**scan, columns }
        });
        let files: Vec<_> = files.collect();
        unify(&mut fields, &files, &self.cancellation)?;
        let columns: Vec<_> = files.into_iter().map(|file| file.columns).collect();
        let members =
            scans.into_iter().zip(columns).zip(paths.clone()).map(|((scan, columns), path)| {
                let origin =
                    |own: Option<usize>| own.map_or(Origin::Constant(Value::Null), Origin::Column);
                Member { path, origins: columns.into_iter().map(origin).collect(), scan }
            });
        let mut members: Vec<Member> = members.collect();

        let mut from_paths = Vec::new();
        let complete = self.target.is_some_and(|target| target.len() == fields.len());
        if self.hive_partitioning.unwrap_or(!complete) {
            let target = self.target.unwrap_or_default();
            let is_text = |key: &str| {
                position(target, key).is_some_and(|at| {
                    matches!(target[at].data_type, DataType::Text | DataType::Enum(_))
                })
            };
            from_paths = hive::columns(&paths, self.hive_partitioning.is_some(), is_text)?;
            from_paths.retain(|(field, _)| position(&fields, &field.name).is_none());
        }
        if self.filename {
            if position(&fields, "filename").is_some() {
                return Err(Error::binding(format!("'{name}' has a column filename of its own")));
            }
            let field = Field { name: "filename".into(), data_type: DataType::Text };
            from_paths.push((field, paths.iter().map(|path| Value::text(path)).collect()));
        }
        for (field, values) in from_paths {
            fields.push(field);
            for (member, value) in members.iter_mut().zip(values) {
                member.origins.push(Origin::Constant(value));
            }
        }
        check_width(&name, fields.len())?;
        if self.normalize_names {
            let names = distinct_names(fields.iter().map(|field| normalized(&field.name)));
            fields.iter_mut().zip(names).for_each(|(field, name)| field.name = name);
        }
        if let Some(target) = self.target {
            let mut order = target_order(&name, &fields, target)?;
            if self.by_position {
                order.sort_unstable();
            }
            fields = reordered(fields, &order);
            for member in &mut members {
                member.origins = reordered(std::mem::take(&mut member.origins), &order);
            }
        }
        let parts = members.iter().enumerate().flat_map(|(index, member)| {
            (0..member.scan.part_count()).map(move |part| (index, part))
        });
        let (statistics, samples) =
            fields.iter().map(|_| (OnceLock::new(), OnceLock::new())).unzip();
        Ok(FileTable {
            arguments: FileArguments::default(),
            name,
            fields,
            parts: parts.collect(),
            members,
            statistics,
            samples,
            estimates_made: AtomicUsize::new(0),
            samples_taken: AtomicUsize::new(0),
        })
    }

    /// The columns of all files, each typed as in its first. A file without any is empty, and fits every other.
    fn shared_fields(&self, paths: &[String], scans: &Scans) -> Result<Vec<Field>> {
        let mut files = paths.iter().zip(scans).filter(|(_, scan)| !scan.fields().is_empty());
        let Some((first, scan)) = files.next() else { return Ok(Vec::new()) };
        let mut fields = scan.fields().to_vec();
        let mut known = Places::new(&fields);
        for (path, scan) in files {
            let differ = |column: &str, has: &str, lacks: &str| {
                Error::data(format!(
                    "'{has}' has a column \"{column}\" and '{lacks}' does not; \
                     union_by_name = true fills missing columns with NULL"
                ))
            };
            for field in scan.fields() {
                if known.get(&field.name).is_none() {
                    if !self.union_by_name {
                        return Err(differ(&field.name, path, first));
                    }
                    known.0.insert(field.name.to_lowercase(), fields.len());
                    fields.push(field.clone());
                }
            }
            check_width(path, fields.len())?;
            if !self.union_by_name && scan.fields().len() < fields.len() {
                let own = Places::new(scan.fields());
                let missing = fields.iter().find(|field| own.get(&field.name).is_none());
                return Err(differ(missing.map_or("", |field| &field.name), first, path));
            }
        }
        Ok(fields)
    }
}

pub fn check_width(file: &str, columns: usize) -> Result<()> {
    if columns > MAX_COLUMNS { Err(too_wide(file)) } else { Ok(()) }
}

pub fn too_wide(file: &str) -> Error {
    let message =
        format!("cannot read '{file}': it has too many columns; the limit is {MAX_COLUMNS}");
    Error::new(ErrorKind::Limit, message)
}

fn position(fields: &[Field], name: &str) -> Option<usize> {
    let name = name.to_lowercase();
    fields.iter().position(|field| field.name.to_lowercase() == name)
}

/// Finds columns by their names, in any case.
pub struct Places(HashMap<String, usize>);

impl Places {
    pub fn new(fields: &[Field]) -> Self {
        let names = fields.iter().map(|field| field.name.to_lowercase());
        Self(names.zip(0..fields.len()).rev().collect())
    }

    pub fn get(&self, name: &str) -> Option<usize> {
        self.0.get(&name.to_lowercase()).copied()
    }
}

/// The source of each target column: by name if the file has all the names, else by position.
fn target_order(name: &str, fields: &[Field], target: &[Field]) -> Result<Vec<usize>> {
    if fields.len() != target.len() {
        let (has, needs) = (fields.len(), target.len());
        return Err(Error::data(format!(
            "'{name}' has {has} columns, and the table takes {needs}"
        )));
    }
    let places = Places::new(fields);
    let by_name: Option<Vec<_>> = target.iter().map(|field| places.get(&field.name)).collect();
    Ok(by_name.unwrap_or_else(|| (0..fields.len()).collect()))
}

fn reordered<T>(items: Vec<T>, order: &[usize]) -> Vec<T> {
    let mut items: Vec<_> = items.into_iter().map(Some).collect();
    order.iter().filter_map(|&index| items[index].take()).collect()
}

pub fn projected_schema(fields: &[Field], columns: &[usize]) -> SchemaRef {
    arrow_schema(&columns.iter().map(|&column| fields[column].clone()).collect::<Vec<_>>())
}

pub fn new_batch(schema: &SchemaRef, arrays: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    RecordBatch::try_new_with_options(schema.clone(), arrays, &options).map_err(Error::internal)
}

/// As `new_batch`, for arrays in the forms that `read_compact` allows.
pub fn compact_batch(
    schema: &SchemaRef,
    arrays: Vec<ArrayRef>,
    rows: usize,
) -> Result<RecordBatch> {
    let fields =
        schema.fields().iter().zip(&arrays).map(|(field, array)| match array.data_type() {
            same if same == field.data_type() => field.clone(),
            other => Arc::new((**field).clone().with_data_type(other.clone())),
        });
    new_batch(&Arc::new(Schema::new(fields.collect::<Vec<_>>())), arrays, rows)
}

/// Whether no value from `min` to `max` lies within `bound`. NULL stands for an unknown end.
pub fn excludes(bound: &ColumnBound, min: Datum<'_>, max: Datum<'_>) -> bool {
    let below = |a: Datum<'_>, b: Datum<'_>| !a.is_null() && !b.is_null() && a.compare(b).is_lt();
    bound.min.as_ref().is_some_and(|least| below(max, least.as_datum()))
        || bound.max.as_ref().is_some_and(|greatest| below(greatest.as_datum(), min))
}

impl FileTable {
    pub fn scans(&self) -> impl Iterator<Item = (&str, &dyn Scan)> {
        self.members.iter().map(|member| (&member.path[..], &*member.scan))
    }

    pub fn rests_on_sample(&self) -> bool {
        self.members.iter().any(|member| member.scan.rests_on_sample())
    }

    /// Whether what has been read from this table is what `found`, of the same files, would give.
    pub fn is_borne_out_by(&self, found: &Self) -> bool {
        let agree = |(Member { scan: own, .. }, Member { scan: other, .. }): (&Member, &Member)| {
            own.fields() == other.fields()
                && own.reading().is_some_and(|it| Some(it) == other.reading())
        };
        self.fields == found.fields && self.members.iter().zip(&found.members).all(agree)
    }

    fn estimate(&self, column: usize) -> &ColumnStatistics {
        self.statistics[column].get_or_init(|| {
            let data_type = self.fields[column].data_type;
            let files = self.members.iter().map(|member| {
                let statistics = match &member.origins[column] {
                    Origin::Column(own) if member.scan.fields()[*own].data_type == data_type => {
                        member.scan.statistics(*own)
                    }
                    Origin::Column(_) => ColumnStatistics::default(),
                    Origin::Constant(value) => estimate::of_constant(value),
                };
                (member.scan.rows(), statistics)
            });
            let source =
                (self.estimates_made.fetch_add(1, Relaxed) < MAX_LOOKS).then_some(self as _);
            estimate::estimate(source, column, data_type, &files.collect::<Vec<_>>())
        })
    }
}

impl fmt::Debug for FileTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("FileTable").field(&self.name).finish()
    }
}

impl Table for FileTable {
    fn file_arguments(&self) -> Option<&FileArguments> {
        Some(&self.arguments)
    }

    fn is_guessed(&self, column: usize) -> bool {
        self.members.iter().any(|Member { scan, origins, .. }| match &origins[column] {
            Origin::Column(own) => scan.is_guessed(*own),
            Origin::Constant(value) => !value.is_null(),
        })
    }

    fn name(&self) -> &str {
        &self.name
    }

    fn fields(&self) -> &[Field] {
        &self.fields
    }

    fn estimated_rows(&self) -> f64 {
        self.members.iter().map(|member| member.scan.rows() as f64).sum()
    }

    fn statistics(&self, column: usize) -> ColumnStatistics {
        self.estimate(column).clone()
    }

    fn sample(&self, column: usize) -> Option<&[Value]> {
        let (data_type, rows) = (self.fields[column].data_type, self.estimated_rows() as u64);
        let sample = || {
            (!self.rests_on_sample() && self.samples_taken.fetch_add(1, Relaxed) < MAX_LOOKS)
                .then_some(())?;
            estimate::sample(self, column, data_type, rows)
        };
        self.samples[column].get_or_init(sample).as_deref()
    }

    fn as_batch_source(&self) -> Option<&dyn BatchSource> {
        Some(self)
    }
}

impl BatchSource for FileTable {
    fn declared(&self, column: usize) -> Declared {
        let data_type = self.fields[column].data_type;
        let files = self.members.iter().map(|Member { scan, origins, .. }| match origins[column] {
            Origin::Column(own) if scan.fields()[own].data_type == data_type => scan.declared(own),
            Origin::Constant(Value::Int(only)) => {
                Declared { range: Some((only, only)), never_null: true }
            }
            _ => Declared::default(),
        });
        files.reduce(Declared::union).unwrap_or_default()
    }

    fn distrust_statistics(&self) {
        self.members.iter().for_each(|member| member.scan.distrust_statistics());
    }

    fn is_columnar(&self) -> bool {
        self.members.iter().all(|member| member.scan.is_columnar())
    }

    fn part_count(&self) -> usize {
        self.parts.len()
    }

    fn read(
        &self,
        part: usize,
        columns: &[usize],
        bounds: &[ColumnBound],
    ) -> Result<BatchReader<'_>> {
        self.read_part(part, columns, bounds, None)
    }

    fn read_compact<'a>(
        &'a self,
        part: usize,
        columns: &[usize],
        bounds: &[ColumnBound],
        keys: &[(usize, &'a KeySet<'a>)],
    ) -> Result<BatchReader<'a>> {
        self.read_part(part, columns, bounds, Some(keys))
    }
}

impl FileTable {
    /// With `keys`, the batches may be compact.
    fn read_part<'a>(
        &'a self,
        part: usize,
        columns: &[usize],
        bounds: &[ColumnBound],
        keys: Option<&[(usize, &'a KeySet<'a>)]>,
    ) -> Result<BatchReader<'a>> {
        let (member, part) = self.parts[part];
        let Member { scan, origins, .. } = &self.members[member];
        let is_widened = |column: usize| match origins[column] {
            Origin::Column(own) => scan.fields()[own].data_type != self.fields[column].data_type,
            Origin::Constant(_) => false,
        };
        let keys = keys.filter(|_| !columns.iter().copied().any(is_widened));
        let mut own_keys = Vec::new();
        for &(column, set) in keys.unwrap_or_default() {
            match origins[column] {
                Origin::Column(own) => own_keys.push((own, set)),
                Origin::Constant(Value::Int(only)) if !set.may_overlap(only, only) => {
                    return Ok(Box::new(std::iter::empty()));
                }
                Origin::Constant(_) => {}
            }
        }
        let mut own_bounds = Vec::new();
        for bound in bounds {
            match &origins[bound.column] {
                Origin::Constant(value) => {
                    if value.is_null() || excludes(bound, value.as_datum(), value.as_datum()) {
                        return Ok(Box::new(std::iter::empty()));
                    }
                }
                Origin::Column(_) if is_widened(bound.column) => {}
                &Origin::Column(column) => own_bounds.push(ColumnBound { column, ..bound.clone() }),
            }
        }
        // A scan is asked for each column once, in the file's order.
        let own_columns = columns.iter().filter_map(|&column| match origins[column] {
            Origin::Column(own) => Some(own),
            Origin::Constant(_) => None,
        });
        let mut own_columns: Vec<usize> = own_columns.collect();
        own_columns.sort_unstable();
        own_columns.dedup();
        let batches = match keys {
            Some(_) => scan.read_compact(part, &own_columns, &own_bounds, &own_keys)?,
            None => scan.read(part, &own_columns, &own_bounds)?,
        };
        let new_batch = if keys.is_some() { compact_batch } else { new_batch };
        let (schema, columns) = (projected_schema(&self.fields, columns), columns.to_vec());
        Ok(Box::new(batches.map(move |batch| {
            let batch = batch?;
            let arrays = columns.iter().map(|&column| {
                let data_type = self.fields[column].data_type;
                match &origins[column] {
                    Origin::Column(own) => {
                        let array = batch.column(own_columns.partition_point(|other| other < own));
                        widen(array, scan.fields()[*own].data_type, &self.fields[column])
                    }
                    Origin::Constant(value) => {
                        let values = std::iter::repeat_n(value.as_datum(), batch.num_rows());
                        build_array(data_type, values)
                    }
                }
            });
            new_batch(&schema, arrays.collect::<Result<_>>()?, batch.num_rows())
        })))
    }
}
