//! A file's metadata, which is remembered while the file is unchanged.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use arrow_schema::{DataType as Arrow, Field as ArrowField, FieldRef, Schema, TimeUnit};
use fuselane_types::nested::with_pieces;
use fuselane_types::{Error, ErrorKind, Field, Result};
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use parquet::errors::ParquetError;
use parquet::file::metadata::{FileMetaData, ParquetStatisticsPolicy};
use parquet::schema::types::{ColumnDescPtr, SchemaDescriptor, Type, TypePtr};

use super::pieces::{self, Piece};
use super::zones::{self, Zone};
use super::{geo, repair, width};
use crate::arrow::memory::stretches;
use crate::arrow::normalise::{
    EXTENSION_KEY, INTERVAL_EXTENSION, PERIOD_EXTENSION, UUID_EXTENSION, sql_fields,
};
use crate::guard::{damaged, guarded};
use crate::source::Source;
use crate::table::Pieces;

const PART_ROWS: usize = 1 << 20;
/// Each part reads the dictionary again, and the headers of the pages before it.
const MAX_PARTS_OF_GROUP: usize = 32;

pub struct Footer {
    /// Its bytes in the file.
    pub size: usize,
    pub metadata: ArrowReaderMetadata,
    pub fields: Vec<Field>,
    pub with_pieces: Option<Pieces>,
    /// What each piece is made of, and each nested column that is its own only piece.
    pub pieces: BTreeMap<usize, Piece>,
    /// A row group, and rows of it.
    pub parts: Vec<(usize, Range<u32>)>,
    /// The file's own number for each column and piece that is one value, outside any list.
    pub flat_leaves: Vec<Option<usize>>,
    /// Some column is read as text although the file does not mark it as UTF-8.
    pub unchecked_text: bool,
    /// For each column, one zone a row group, if they can be trusted.
    zones: Vec<OnceLock<Option<Vec<Zone>>>>,
    /// The data has contradicted some statistics, so none are used any more.
    pub is_distrusted: AtomicBool,
}

impl Footer {
    pub fn of(source: &Source, binary_as_string: bool) -> Result<Arc<Self>> {
        // The reader says which ranges it needs.
        source.expect([]);
        source.remembered().fact(&format!("footer {binary_as_string}"), || {
            let footer = guarded(source.name(), || Self::read(source, binary_as_string))?;
            // As much again is allowed for its zones.
            let bytes = 2 * footer.metadata.metadata().memory_size();
            Ok((footer, bytes))
        })
    }

    fn read(source: &Source, binary_as_string: bool) -> Result<Self> {
        match &source.read_up_to(source.len().saturating_sub(4), 4)?[..] {
            b"PAR1" => {}
            b"PARE" => return Err(Error::unsupported("it is encrypted")),
            _ => {
                let why = "it is cut short, or is not a Parquet file: its end marker is missing";
                return Err(Error::new(ErrorKind::Io, why));
            }
        }
        let size = width::check(source)?;
        let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
        // The library refuses a whole file for a negative count, a short minimum or a foreign field.
        let load = |options: &ArrowReaderOptions| {
            ArrowReaderMetadata::load(source, options.clone()).or_else(|error| {
                let lenient =
                    options.clone().with_column_stats_policy(ParquetStatisticsPolicy::SkipAll);
                let mended =
                    repair::without_foreign_fields(source, size)?.ok_or_else(|| damaged(error))?;
                ArrowReaderMetadata::load(&mended, lenient).map_err(damaged)
            })
        };
        let mut metadata = load(&options)?;
        let leaves = metadata.parquet_schema().columns().to_vec();
        if leaves.iter().any(|leaf| leaf.converted_type() == ConvertedType::INTERVAL) {
            let root = with_raw_intervals(&metadata.parquet_schema().root_schema_ptr());
            let schema = Arc::new(SchemaDescriptor::new(root.map_err(damaged)?));
            metadata = load(&options.clone().with_parquet_schema(schema))?;
        }
        let mut groups = metadata.metadata().row_groups().iter().map(|group| group.num_rows());
        let rows = groups.try_fold(0i64, |sum, rows| sum.checked_add(rows).filter(|_| rows >= 0));
        // Some writers leave the total at zero.
        let total = metadata.metadata().file_metadata().num_rows();
        let rows = rows
            .filter(|rows| *rows == total || total == 0)
            .ok_or_else(|| damaged("its row counts disagree"))?;
        let data_end = source.len().saturating_sub(size as u64 + 8);
        if let Some(mended) =
            repair::counts(metadata.metadata(), rows, data_end).map_err(damaged)?
        {
            metadata =
                ArrowReaderMetadata::try_new(mended.into(), options.clone()).map_err(damaged)?;
        }
        let unchecked_text = binary_as_string
            || leaves.iter().any(|leaf| {
                matches!(leaf.converted_type(), ConvertedType::ENUM | ConvertedType::JSON)
            });
        let mut leaves = leaves.iter();
        let fields = metadata.schema().fields().iter();
        let mut fields: Vec<_> =
            fields.map(|f| refined(f, &mut leaves, binary_as_string)).collect();
        geo::mark(&mut fields, metadata.metadata().file_metadata());
        mark_periods(&mut fields, metadata.metadata().file_metadata());
        if fields[..] != metadata.schema().fields()[..] {
            let options = options.with_schema(Arc::new(Schema::new(fields)));
            let refined = ArrowReaderMetadata::try_new(metadata.metadata().clone(), options);
            metadata = refined.map_err(damaged)?;
        }
        let mut parts = Vec::new();
        for (group, rows) in
            metadata.metadata().row_groups().iter().map(|group| group.num_rows()).enumerate()
        {
            let too_many = |_| Error::unsupported("a row group has more than 2^32 rows");
            let rows = u32::try_from(rows).map_err(too_many)? as usize;
            let each = PART_ROWS.max(rows.div_ceil(MAX_PARTS_OF_GROUP));
            parts.extend(
                stretches(rows, each).map(|rows| (group, rows.start as u32..rows.end as u32)),
            );
        }
        let fields = sql_fields(metadata.schema());
        let (schema, mut flat_leaves) = (metadata.parquet_schema(), vec![None; fields.len()]);
        if schema.root_schema().get_fields().len() != fields.len() {
            return Err(Error::unsupported("it has a column that is a struct without fields"));
        }
        for (leaf, column) in schema.columns().iter().enumerate() {
            let extension = metadata
                .schema()
                .field(schema.get_column_root_idx(leaf))
                .metadata()
                .get(EXTENSION_KEY);
            let is_period = extension.is_some_and(|it| it == PERIOD_EXTENSION);
            if column.path().parts().len() == 1 && column.max_rep_level() == 0 && !is_period {
                flat_leaves[schema.get_column_root_idx(leaf)] = Some(leaf);
            }
        }
        let found: Vec<_> = pieces::of_columns(&metadata).collect();
        let (with_pieces, mut pieces) =
            (with_pieces(&fields, |column| found[column].is_some()), BTreeMap::new());
        for (column, own) in found.into_iter().enumerate() {
            let places = match (&own, &with_pieces) {
                (Some(own), _) if own.len() == 1 => column..column + 1,
                (_, Some((_, places))) => places[column].1.clone(),
                _ => continue,
            };
            pieces.extend(places.zip(own.into_iter().flatten()));
        }
        flat_leaves.extend(pieces.range(fields.len()..).map(|(_, piece): (_, &Piece)| {
            piece.plain_leaf(&metadata).filter(|_| !piece.is_mark && piece.levels.lists == 0)
        }));
        let zones = flat_leaves.iter().map(|_| OnceLock::new()).collect();
        Ok(Self {
            size,
            metadata,
            fields,
            with_pieces,
            pieces,
            parts,
            flat_leaves,
            unchecked_text,
            zones,
            is_distrusted: AtomicBool::new(false),
        })
    }

    pub fn group_rows(&self, group: usize) -> u64 {
        self.metadata.metadata().row_group(group).num_rows() as u64
    }

    /// The fields, and then their pieces.
    pub fn columns(&self) -> &[Field] {
        self.with_pieces.as_ref().map_or(&self.fields, |(all, _)| all)
    }

    /// `None` for a column of the file's own.
    pub fn piece(&self, column: usize) -> Option<&Piece> {
        self.pieces.get(&column).filter(|_| column >= self.fields.len())
    }

    /// The pieces of a nested column, or the one that it is.
    pub fn pieces_of(&self, column: usize) -> impl Iterator<Item = &Piece> {
        let own = self.with_pieces.as_ref().and_then(|(_, places)| places.get(column));
        let own = own.map(|(_, places)| places.clone()).filter(|places| !places.is_empty());
        self.pieces.range(own.unwrap_or(column..column + 1)).map(|(_, piece)| piece)
    }

    /// The field of a column, or of the leaf that a piece is.
    pub fn arrow_field(&self, column: usize) -> &ArrowField {
        self.piece(column).map_or_else(|| self.metadata.schema().field(column), |it| &it.field)
    }

    pub fn zones(&self, column: usize) -> Option<&[Zone]> {
        let leaf = self.flat_leaves[column].filter(|_| !self.is_distrusted.load(Relaxed))?;
        let (field, data_type) = (self.arrow_field(column), self.columns()[column].data_type);
        let read = || Ok(zones::read(self.metadata.metadata(), leaf, field, data_type));
        let read = || guarded("", read).unwrap_or(None);
        self.zones[column].get_or_init(read).as_deref()
    }
}

/// Marks the columns of pandas's Periods, which the format itself knows only as integers.
fn mark_periods(fields: &mut [FieldRef], file: &FileMetaData) {
    let entry = file.key_value_metadata().into_iter().flatten().find(|entry| entry.key == "pandas");
    let Some(text) = entry.and_then(|it| it.value.as_deref()).filter(|it| it.contains("period["))
    else {
        return;
    };
    let described: serde_json::Value = serde_json::from_str(text).unwrap_or_default();
    for column in described["columns"].as_array().into_iter().flatten() {
        let is_period = column["numpy_type"].as_str().is_some_and(|it| it.starts_with("period["));
        let is_named = |it: &&mut FieldRef| {
            column["field_name"] == **it.name() && *it.data_type() == Arrow::Int64
        };
        if let Some(field) = fields.iter_mut().filter(|_| is_period).find(is_named) {
            *field = marked(field, PERIOD_EXTENSION);
        }
    }
}

pub fn marked(field: &FieldRef, extension: &str) -> FieldRef {
    let mut field = ArrowField::clone(field);
    field.metadata_mut().insert(EXTENSION_KEY.to_owned(), extension.to_owned());
    Arc::new(field)
}

/// The library reads an interval without its months, so it is made to hand over the bytes.
fn with_raw_intervals(node: &TypePtr) -> Result<TypePtr, ParquetError> {
    let info = node.get_basic_info();
    Ok(Arc::new(match &**node {
        Type::GroupType { basic_info, fields } => Type::GroupType {
            basic_info: basic_info.clone(),
            fields: fields.iter().map(with_raw_intervals).collect::<Result<_, _>>()?,
        },
        _ if info.converted_type() == ConvertedType::INTERVAL => {
            let raw = Type::primitive_type_builder(info.name(), Physical::FIXED_LEN_BYTE_ARRAY);
            raw.with_length(12).with_repetition(info.repetition()).build()?
        }
        other => other.clone(),
    }))
}

/// `field` as it should be read, where the library's choice would lose something.
fn refined(
    field: &FieldRef,
    leaves: &mut std::slice::Iter<'_, ColumnDescPtr>,
    binary_as_string: bool,
) -> FieldRef {
    let mut refine = |child| refined(child, leaves, binary_as_string);
    let retyped = |data_type| Arc::new(ArrowField::clone(field).with_data_type(data_type));
    match field.data_type() {
        Arrow::List(item) => return retyped(Arrow::List(refine(item))),
        Arrow::Map(entries, sorted) => return retyped(Arrow::Map(refine(entries), *sorted)),
        Arrow::Struct(fields) => {
            return retyped(Arrow::Struct(fields.iter().map(refine).collect()));
        }
        _ => {}
    }
    let Some(leaf) = leaves.next() else { return field.clone() };
    match (leaf.physical_type(), leaf.converted_type()) {
        // Nanoseconds would wrap outside the years 1677 to 2262.
        (Physical::INT96, _) => retyped(Arrow::Timestamp(TimeUnit::Microsecond, None)),
        (_, ConvertedType::INTERVAL) => marked(field, INTERVAL_EXTENSION),
        (_, ConvertedType::ENUM) => retyped(Arrow::Utf8),
        _ if leaf.logical_type_ref() == Some(&LogicalType::Uuid) => marked(field, UUID_EXTENSION),
        _ if binary_as_string && *field.data_type() == Arrow::Binary => retyped(Arrow::Utf8),
        _ => field.clone(),
    }
}
