//! The statistics of row groups, as far as they can be believed.
//!
//! A minimum and a maximum count only if the format defines their order, and their writer is not
//! known to get it wrong. One impossible figure discredits the column in every row group.

use arrow_array::{Array, ArrayRef};
use arrow_buffer::ArrowNativeType;
use arrow_schema::{DataType as Arrow, Field as ArrowField};
use fuselane_simd::vectorized;
use fuselane_types::arrow::datum_at;
use fuselane_types::{ColumnBound, DataType, Datum, Declared, Value, number_types, time_types};
use parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use parquet::basic::{ColumnOrder, SortOrder, Type as Physical};
use parquet::file::metadata::ParquetMetaData;
use parquet::file::statistics::Statistics;
use parquet::schema::types::ColumnDescriptor;

use super::footer::Footer;
use super::writers::Writer;
use crate::arrow::normalise::normalise;
use crate::guard::guarded;
use crate::table::excludes;

/// Where comparing is slow, about this many values of a row group are compared with its zone.
const CHECKED_VALUES: u64 = 16_384;

/// What the metadata says of one column in one row group. NULL stands for an unknown end.
pub struct Zone {
    pub min: Value,
    pub max: Value,
    pub nulls: Option<u64>,
    rows: u64,
    is_all_null: bool,
    /// Values may lie above `max`: NaN, or texts that start with a `max` that was cut short.
    max_is_loose: bool,
}

/// Each row group's minimum and maximum, whatever they are worth.
fn ends(metadata: &ParquetMetaData, leaf: usize, field: &ArrowField) -> Option<[ArrayRef; 2]> {
    let (schema, groups) = (metadata.file_metadata().schema_descr(), metadata.row_groups());
    let converter = StatisticsConverter::from_column_index(leaf, field, schema).ok()?;
    let [mins, maxes] = [converter.row_group_mins(groups), converter.row_group_maxes(groups)];
    Some([normalise(&mins.ok()?, field).ok()?, normalise(&maxes.ok()?, field).ok()?])
}

/// As `ends`, for a flat column, with its type.
pub fn stated_ends(footer: &Footer, leaf: usize) -> Option<([ArrayRef; 2], DataType)> {
    let column = footer.metadata.parquet_schema().get_column_root_idx(leaf);
    let field = footer.flat_leaves[column].map(|_| footer.metadata.schema().field(column))?;
    let ends = guarded("", || Ok(ends(footer.metadata.metadata(), leaf, field))).ok()??;
    Some((ends, footer.fields[column].data_type))
}

/// One zone for each row group.
pub fn read(
    metadata: &ParquetMetaData,
    leaf: usize,
    field: &ArrowField,
    data_type: DataType,
) -> Option<Vec<Zone>> {
    let (file, groups) = (metadata.file_metadata(), metadata.row_groups());
    let (column, writer) = (file.schema_descr().column(leaf), Writer::new(file.created_by()));
    let is_ordered = match data_type {
        DataType::Text => *field.data_type() == Arrow::Utf8,
        DataType::Json
        | DataType::Interval
        | DataType::Null
        | DataType::Enum(_)
        | fuselane_types::nested_types!() => false,
        number_types!()
        | time_types!()
        | DataType::Boolean
        | DataType::Blob
        | DataType::Uuid
        | DataType::Geometry => column.physical_type() != Physical::INT96,
    };
    if !is_ordered {
        return None;
    }
    let [mins, maxes] = ends(metadata, leaf, field)?;
    let zones = groups.iter().enumerate().map(|(index, group)| {
        let (chunk, rows) = (group.column(leaf), group.num_rows() as u64);
        let statistics = chunk.statistics();
        let ends = [&mins, &maxes].map(|ends| datum_at(ends, data_type, index));
        // A writer that lets NaN into one end has been comparing with it.
        let has_nan = ends.iter().any(|end| matches!(end, Datum::Float(end) if end.is_nan()));
        let is_believed = !has_nan
            && statistics.is_some_and(|it| has_defined_ends(it, &column, file.column_order(leaf)))
            && writer.orders_rightly(chunk);
        let [min, max] = ends.map(|end| if is_believed { end.to_value() } else { Value::Null });

        let nulls = statistics.and_then(Statistics::null_count_opt);
        let has_values = ends.iter().any(|end| !end.is_null());
        let most_nulls = match column.max_def_level() {
            0 => 0,
            _ => rows.saturating_sub(has_values.into()),
        };
        let is_possible = nulls.is_none_or(|nulls| nulls <= most_nulls)
            && (max.is_null() || min.is_null() || min.as_datum().compare(max.as_datum()).is_le());
        let max_is_loose = statistics.is_none_or(|it| match column.physical_type() {
            _ if data_type.is_float() => it.nan_count_opt() != Some(0),
            Physical::BYTE_ARRAY => !it.max_is_exact(),
            _ => false,
        });
        let is_all_null = nulls == Some(rows) && !writer.may_overcount_nulls();
        is_possible.then_some(Zone { min, max, nulls, rows, is_all_null, max_is_loose })
    });
    zones.collect()
}

/// Whether the format says what the minimum and the maximum mean.
fn has_defined_ends(
    statistics: &Statistics,
    column: &ColumnDescriptor,
    order: ColumnOrder,
) -> bool {
    let mut ends = [statistics.min_bytes_opt(), statistics.max_bytes_opt()].into_iter().flatten();
    let physical = column.physical_type();
    let is_whole = physical != Physical::FIXED_LEN_BYTE_ARRAY
        || ends.all(|end| end.len() as i64 == i64::from(column.type_length()));
    is_whole
        && match order {
            ColumnOrder::UNKNOWN | ColumnOrder::INT96_TIMESTAMP_ORDER => false,
            _ if column.sort_order() == SortOrder::UNDEFINED => false,
            // The old fields compare everything as signed, which is only right for signed numbers.
            _ if statistics.is_min_max_deprecated() => {
                column.sort_order() != SortOrder::UNSIGNED
                    && !matches!(physical, Physical::BYTE_ARRAY | Physical::FIXED_LEN_BYTE_ARRAY)
            }
            ColumnOrder::TYPE_DEFINED_ORDER(_) => true,
            ColumnOrder::IEEE_754_TOTAL_ORDER => column.sort_order() == SortOrder::TOTAL_ORDER,
            ColumnOrder::UNDEFINED => false,
        }
}

/// What the zones say of all their rows.
pub fn declared(zones: &[Zone]) -> Declared {
    let with_values = zones.iter().filter(|zone| !zone.is_all_null);
    let ranges = with_values.map(|zone| Declared { range: zone.range(), never_null: true });
    Declared {
        range: ranges.reduce(Declared::union).and_then(|all| all.range),
        never_null: !zones.is_empty() && zones.iter().all(|zone| zone.nulls == Some(0)),
    }
}

impl Zone {
    /// For a type that is held as integers.
    pub fn range(&self) -> Option<(i128, i128)> {
        match (&self.min, &self.max) {
            (Value::Int(min), Value::Int(max)) => Some((*min, *max)),
            _ => None,
        }
    }

    pub fn filled_share(&self) -> f64 {
        1.0 - self.nulls.unwrap_or(0) as f64 / self.rows as f64
    }

    /// Whether no row lies within `bound`.
    pub fn excludes(&self, bound: &ColumnBound) -> bool {
        let least = bound.min.as_ref().map_or(Datum::Null, Value::as_datum);
        self.is_all_null || excludes(bound, self.min.as_datum(), self.max_against(least))
    }

    /// The maximum, if it can show that all values are below `value`.
    fn max_against(&self, value: Datum<'_>) -> Datum<'_> {
        match (self.max.as_datum(), value) {
            (Datum::Bytes(max), Datum::Bytes(value)) if !value.starts_with(max) => {
                Datum::Bytes(max)
            }
            _ if self.max_is_loose => Datum::Null,
            (max, _) => max,
        }
    }

    /// Whether some of the row group's `values` show the zone to be false.
    pub fn is_refuted_by(&self, values: &ArrayRef, data_type: DataType) -> bool {
        let is_outside = |row| match datum_at(values, data_type, row) {
            Datum::Null => false,
            value => {
                let (min, max) = (self.min.as_datum(), self.max_against(value));
                !min.is_null() && value.compare(min).is_lt()
                    || !max.is_null() && value.compare(max).is_gt()
            }
        };
        let (nulls, step) = (values.null_count(), self.rows.div_ceil(CHECKED_VALUES).max(1));
        self.nulls.is_some_and(|stated| nulls as u64 > stated)
            || self.is_all_null && nulls < values.len()
            || match (self.range(), values.data_type()) {
                (Some(range), Arrow::Int32 | Arrow::Date32) => any_outside::<i32>(values, range),
                (Some(range), Arrow::Int64 | Arrow::Timestamp(..)) => {
                    any_outside::<i64>(values, range)
                }
                (Some(range), Arrow::Decimal128(..)) => any_outside::<i128>(values, range),
                _ => (0..values.len()).step_by(step as usize).any(is_outside),
            }
    }
}

fn any_outside<T: ArrowNativeType + Ord + Into<i128>>(
    values: &ArrayRef,
    (min, max): (i128, i128),
) -> bool {
    let data = values.to_data();
    let integers = &data.buffer::<T>(0)[..values.len()];
    let Some(&first) = integers.first() else { return false };
    let is_outside = |int: T| !(min..=max).contains(&int.into());
    // The extremes are found in vectors. One that is outside may only lie under a NULL.
    let (least, greatest) = vectorized(
        #[inline(always)]
        || {
            integers
                .iter()
                .fold((first, first), |(least, greatest), &int| (least.min(int), greatest.max(int)))
        },
    );
    (is_outside(least) || is_outside(greatest))
        && integers.iter().enumerate().any(|(row, &int)| is_outside(int) && data.is_valid(row))
}
