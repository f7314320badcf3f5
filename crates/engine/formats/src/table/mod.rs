//! One table from the scans of many files: columns matched by name, and the columns that come from
//! the files' paths.

mod looks;
mod pieces;
pub mod portions;
mod read;

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use arrow_array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow_schema::{Schema, SchemaRef};
use fuselane_types::arrow::arrow_schema;
use fuselane_types::{
    BatchSource, Cancellation, ColumnBound, ColumnStatistics, DataType, Datum, Error, ErrorKind,
    Field, FileArguments, MAX_COLUMNS, Result, RowFilter, Shredded, Value,
};

use crate::listings::Rejected;
pub use crate::names::distinct_names;
use crate::names::normalized;
use crate::options::Options;
use crate::source::Source;
use crate::unify::{self, unify};
use crate::{Context, Scans, hive};
use looks::Looks;
pub use pieces::Pieces;
pub use read::joined;

/// The most texts of a column that is read as codes.
pub const MAX_ENTRIES: usize = 4096;
/// Names such columns in a plan's text.
pub const CODES_OPTION: &str = "dictionary_codes";
/// Names, in a plan's text, the lists that are read as a row for each element.
pub const ELEMENTS_OPTION: &str = "elements_of";

/// The rows of one file.
pub trait Scan: BatchSource {
    fn fields(&self) -> &[Field];
    fn rows(&self) -> u64;

    /// The pieces of structs, if it can read them apart.
    fn pieces(&self) -> Option<&Pieces> {
        None
    }

    /// All that can be read: the fields, and then their pieces.
    fn columns(&self) -> &[Field] {
        self.pieces().map_or(self.fields(), |(all, _)| all)
    }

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

    /// The file, if it is a columnar one in an object store.
    fn remote(&self) -> Option<&Source> {
        None
    }

    /// The bytes that reading a part of a `remote` file will take.
    fn ranges(&self, _part: usize, _columns: &[usize], _filter: &RowFilter<'_>) -> Vec<Range<u64>> {
        Vec::new()
    }

    /// All the texts of a column, if they are known to be few.
    fn texts(&self, _column: usize) -> Option<Arc<BTreeSet<Vec<u8>>>> {
        None
    }

    /// Whether nothing has contradicted what its metadata says.
    fn is_believed(&self) -> bool {
        false
    }

    /// As [`BatchSource::unnested`].
    fn with_elements(&self, _lists: &[usize]) -> Option<Arc<dyn Scan>> {
        None
    }

    /// The rows that `ignore_errors` leaves out.
    fn rejected(&self) -> Result<Vec<Rejected>> {
        Err(Error::unsupported("the rejected rows of this format cannot be listed"))
    }
}

/// Where one file gets a column of the table.
#[derive(Clone)]
pub enum Origin {
    Column(usize),
    Constant(Value),
}

struct Member {
    path: String,
    scan: Arc<dyn Scan>,
    origins: Vec<Origin>,
}

/// A file's size, and when it was changed.
type Version = (u64, Option<i64>);

#[derive(Clone)]
pub struct FileTable {
    pub arguments: FileArguments,
    /// The bytes that were inflated, or taken from a pipe, before any row could be read.
    pub copied_bytes: u64,
    /// Those of its files, if another process can open them all.
    pub versions: Option<Arc<[Version]>>,
    name: String,
    fields: Vec<Field>,
    members: Arc<[Member]>,
    /// The member, and its own number for the part.
    parts: Arc<[(usize, usize)]>,
    looks: Arc<Looks>,
    /// The entries of the columns that are read as codes.
    codes: HashMap<usize, Arc<[Value]>>,
    shredded: OnceLock<Option<Shredded>>,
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
                Member {
                    path,
                    origins: columns.into_iter().map(origin).collect(),
                    scan: scan.into(),
                }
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
        Ok(FileTable {
            arguments: FileArguments::default(),
            copied_bytes: 0,
            versions: None,
            name,
            looks: Looks::new(fields.len()).into(),
            fields,
            parts: parts.collect(),
            members: members.into(),
            codes: HashMap::new(),
            shredded: OnceLock::new(),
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
