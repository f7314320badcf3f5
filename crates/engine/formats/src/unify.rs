//! One type for a column that files hold in different types, such that no value changes.
//!
//! Where the types alone do not decide, the values do. A file whose column is all NULL cannot change
//! the kind of the type, since its writer may have made one up. Exact numbers meet floats as DOUBLE
//! only if each of them survives that.

use std::collections::{BTreeMap, BTreeSet};

use arrow_array::{Array, ArrayRef, new_null_array};
use fuselane_types::arrow::{arrow_type, build_array, datum_at};
use fuselane_types::calendar::join_timestamp;
use fuselane_types::nested::{
    List, Struct, append_list, append_struct, common_shape, field_sources,
};
use fuselane_types::text::{parse_value, value_to_string};
use fuselane_types::{
    Cancellation, DataType, Datum, Digits, Error, Field, MAX_DECIMAL_PRECISION, Result, Value,
    decimal,
};

use crate::in_parallel;
use crate::table::Scan;
use crate::text::shape::SAFE_DIGITS;

/// A file, and its own number for each column of the table that it has.
pub struct File<'a> {
    pub path: &'a str,
    pub scan: &'a dyn Scan,
    pub columns: Vec<Option<usize>>,
}

/// A file's column.
#[derive(Clone, Copy)]
struct Holder {
    file: usize,
    own: usize,
    data_type: DataType,
}

/// The holders of some of the table's columns.
type Holders = BTreeMap<usize, Vec<Holder>>;

/// Gives each of `fields` the type that holds its values in all the files.
pub fn unify(fields: &mut [Field], files: &[File<'_>], cancellation: &Cancellation) -> Result<()> {
    let holders_of = |column: usize| {
        files.iter().enumerate().filter_map(move |(file, File { scan, columns, .. })| {
            columns[column].map(|own| Holder { file, own, data_type: scan.fields()[own].data_type })
        })
    };
    let differs =
        |&column: &usize| holders_of(column).any(|h| h.data_type != fields[column].data_type);
    let mut holders: Holders =
        (0..fields.len()).filter(differs).map(|c| (c, holders_of(c).collect())).collect();
    let values = Values { files, cancellation };

    let has_minimum =
        |holder: &Holder| files[holder.file].scan.statistics(holder.own).min.map(|_| true);
    let has_values = values.find(&holders, has_minimum, |value, _| !value.is_null())?;
    for (&column, holders) in &mut holders {
        let empty = holders.extract_if(.., |holder| !has_values.contains(&(column, holder.file)));
        let empty: Vec<_> = empty.filter(|holder| holder.data_type != DataType::Null).collect();
        holders.extend(empty.first().filter(|_| holders.is_empty()));
        let common = common_type(holders)
            .map_err(|[a, b]| clash(&fields[column].name, files, a, b, "no type holds both"))?;
        fields[column].data_type = empty.iter().fold(common, |so_far, holder| {
            let is_harmless =
                |wider: &DataType| !matches!(wider, DataType::Double | DataType::Blob);
            wider_type(so_far, holder.data_type).filter(is_harmless).unwrap_or(so_far)
        });
    }

    holders.retain(|&column, _| fields[column].data_type == DataType::Double);
    // Should the statistics lie, `widen` finds out.
    let is_all_short = |holder: &Holder| {
        let declared = || files[holder.file].scan.declared(holder.own).range;
        let fits = |(min, max): (i128, i128)| is_short(min) && is_short(max);
        (holder.data_type.int_range().is_none_or(fits) || declared().is_some_and(fits))
            .then_some(false)
    };
    let long_numbers = values.find(&holders, is_all_short, |value, data_type| {
        matches!(value, Datum::Int(scaled) if as_double(scaled, data_type).is_none())
    })?;
    holders.retain(|&column, all| all.iter().any(|h| long_numbers.contains(&(column, h.file))));
    let digits = values.fold(&holders, |digits: &mut Digits, value, data_type| {
        // NaN and the infinities have no digits.
        let own = Digits::of(value, data_type).unwrap_or(Digits { whole: 999, fraction: 0 });
        *digits = digits.max(own);
        false
    })?;
    for (&column, holders) in &holders {
        let all = holders.iter().filter_map(|holder| digits.get(&(column, holder.file)).copied());
        let Some(data_type) = all.fold(Digits::default(), Digits::max).decimal() else {
            let long = holders.iter().find(|holder| long_numbers.contains(&(column, holder.file)));
            let float = holders.iter().find(|holder| holder.data_type.is_float());
            let [long, float] = [long, float].map(|holder| *holder.unwrap_or(&holders[0]));
            let why = "neither DOUBLE nor DECIMAL keeps all their digits";
            return Err(clash(&fields[column].name, files, long, float, why));
        };
        let scale = data_type.scale();
        fields[column].data_type = DataType::Decimal { precision: MAX_DECIMAL_PRECISION, scale };
    }
    Ok(())
}

fn clash(column: &str, files: &[File<'_>], a: Holder, b: Holder, why: &str) -> Error {
    Error::data(format!(
        "column \"{column}\" is of type {} in '{}' and {} in '{}', and {why}; \
         read the files apart, cast the column, and join them with UNION ALL",
        a.data_type, files[a.file].path, b.data_type, files[b.file].path
    ))
}

/// Reads columns of the files, each file once for all its columns.
struct Values<'a> {
    files: &'a [File<'a>],
    cancellation: &'a Cancellation,
}

impl Values<'_> {
    /// The table's columns and the files in which some value passes `test`. `known` may answer for
    /// a holder without its values.
    fn find(
        &self,
        holders: &Holders,
        known: impl Fn(&Holder) -> Option<bool>,
        test: impl Fn(Datum<'_>, DataType) -> bool + Sync,
    ) -> Result<BTreeSet<(usize, usize)>> {
        let (mut found, mut unknown) = (BTreeMap::new(), Holders::new());
        for (&column, holders) in holders {
            for holder in holders {
                match known(holder) {
                    Some(answer) => drop(found.insert((column, holder.file), answer)),
                    None => unknown.entry(column).or_default().push(*holder),
                }
            }
        }
        found.extend(self.fold(&unknown, |found: &mut bool, value, data_type| {
            *found = test(value, data_type);
            *found
        })?);
        Ok(found.into_iter().filter_map(|(place, is_found)| is_found.then_some(place)).collect())
    }

    /// A state for each column and file, which `step` is given with each value until it says stop.
    fn fold<S: Default + Send>(
        &self,
        holders: &Holders,
        step: impl Fn(&mut S, Datum<'_>, DataType) -> bool + Sync,
    ) -> Result<BTreeMap<(usize, usize), S>> {
        let mut wanted = BTreeMap::<usize, Vec<(usize, Holder)>>::new();
        for (&column, holders) in holders {
            holders
                .iter()
                .for_each(|&holder| wanted.entry(holder.file).or_default().push((column, holder)));
        }
        let states = in_parallel(&Vec::from_iter(wanted), |(file, wanted)| {
            let scan = self.files[*file].scan;
            let mut states: Vec<_> =
                wanted.iter().map(|&(c, holder)| (c, holder, S::default(), false)).collect();
            states.sort_by_key(|(_, holder, ..)| holder.own);
            for part in 0..scan.part_count() {
                let mut open: Vec<_> = states.iter_mut().filter(|(.., is_done)| !is_done).collect();
                let own: Vec<usize> = open.iter().map(|(_, holder, ..)| holder.own).collect();
                let mut batches = scan.read(part, &own, &[])?;
                while open.iter().any(|(.., is_done)| !is_done)
                    && let Some(batch) = batches.next()
                {
                    self.cancellation.check()?;
                    for (array, (_, holder, state, is_done)) in
                        batch?.columns().iter().zip(&mut open)
                    {
                        let mut values =
                            (0..array.len()).map(|row| datum_at(array, holder.data_type, row));
                        *is_done =
                            *is_done || values.any(|value| step(state, value, holder.data_type));
                    }
                }
                if states.iter().all(|(.., is_done)| *is_done) {
                    break;
                }
            }
            Ok(Vec::from_iter(
                states.into_iter().map(|(column, _, state, _)| ((column, *file), state)),
            ))
        })?;
        Ok(states.into_iter().flatten().collect())
    }
}

/// The type that holds the types of all, or two holders that have none in common.
fn common_type(holders: &[Holder]) -> Result<DataType, [Holder; 2]> {
    let has = |data_type| holders.iter().any(|holder| holder.data_type == data_type);
    // A file that itself holds text leaves no choice.
    if has(DataType::Text) && !has(DataType::Blob) {
        return Ok(DataType::Text);
    }
    let first =
        *holders.iter().find(|holder| holder.data_type == DataType::Blob).unwrap_or(&holders[0]);
    holders.iter().try_fold(first.data_type, |so_far, &holder| {
        wider_type(so_far, holder.data_type).ok_or([first, holder])
    })
}

fn wider_type(a: DataType, b: DataType) -> Option<DataType> {
    use DataType::*;
    Some(match (a, b) {
        _ if a == b => a,
        (Date, Timestamp) | (Timestamp, Date) => Timestamp,
        (Date | Timestamp, TimestampNs) | (TimestampNs, Date | Timestamp) => TimestampNs,
        (Date | Timestamp | TimestampNs, TimestampTz)
        | (TimestampTz, Date | Timestamp | TimestampNs) => TimestampTz,
        (Blob, Text | Geometry) => Blob,
        (Null, other) | (other, Null) => other,
        _ if a.is_nested() && b.is_nested() => return common_shape(a, b, wider_type),
        _ if a.is_exact() && b.is_exact() => wider_exact_type(a, b),
        _ if a.is_numeric() && b.is_numeric() => Double,
        _ => return None,
    })
}

/// Past 38 digits the scale is kept, and a value that then overflows is an error when it is read.
fn wider_exact_type(a: DataType, b: DataType) -> DataType {
    use DataType::*;
    let range = |data_type: DataType| data_type.int_range().unwrap_or_default();
    if a.is_integer() && b.is_integer() {
        let holds =
            |wide, narrow| range(wide).0 <= range(narrow).0 && range(narrow).1 <= range(wide).1;
        let mut candidates = [a, b, SmallInt, Integer, BigInt].into_iter();
        return candidates.find(|&wide| holds(wide, a) && holds(wide, b)).unwrap_or(HugeInt);
    }
    let whole_digits = |data_type| range(data_type).1.ilog10() as u8 + 1 - data_type.scale();
    let scale = a.scale().max(b.scale());
    let precision = (whole_digits(a).max(whole_digits(b)) + scale).min(MAX_DECIMAL_PRECISION);
    Decimal { precision, scale }
}

fn is_short(scaled: i128) -> bool {
    scaled.unsigned_abs() < 10u128.pow(SAFE_DIGITS)
}

/// The double that prints as the same number, if there is one.
fn as_double(scaled: i128, data_type: DataType) -> Option<f64> {
    let value = decimal::to_f64(scaled, data_type.scale());
    (is_short(scaled) || decimal::from_f64(value, data_type.scale()) == Some(scaled))
        .then_some(value)
}

/// A file's `array` in the type that [`unify`] gave the column.
pub fn widen(array: &ArrayRef, from: DataType, column: &Field) -> Result<ArrayRef> {
    let to = column.data_type;
    if from == to {
        return Ok(array.clone());
    }
    if array.logical_null_count() == array.len() {
        return Ok(new_null_array(&arrow_type(to), array.len()));
    }
    let values = (0..array.len()).map(|row| {
        let value = datum_at(array, from, row);
        widened(value, from, to).ok_or_else(|| {
            Error::data(format!(
                "column \"{}\" has other types in other files, and {to}, which they share, \
                 cannot keep all the digits of {}",
                column.name,
                value_to_string(value, from)
            ))
        })
    });
    build_array(to, values.collect::<Result<Vec<_>>>()?.iter().map(Value::as_datum))
}

fn widened(value: Datum<'_>, from: DataType, to: DataType) -> Option<Value> {
    let (min, max) = to.int_range().unwrap_or_default();
    match value {
        Datum::Null => Some(Value::Null),
        _ if from == to => Some(value.to_value()),
        Datum::Bytes(bytes) if to.is_nested() => widened_parts(bytes, from, to),
        _ if to == DataType::Text => Some(Value::text(&value_to_string(value, from))),
        Datum::Int(scaled) if to == DataType::Double => as_double(scaled, from).map(Value::Float),
        Datum::Int(_) if [from, to].contains(&DataType::TimestampNs) => {
            parse_value(&value_to_string(value, from), to).ok()
        }
        Datum::Int(days) if from == DataType::Date => {
            Some(Value::Int(join_timestamp(days as i64, 0)?.into()))
        }
        Datum::Int(scaled) => decimal::rescale(scaled, from.scale(), to.scale())
            .filter(|scaled| (min..=max).contains(scaled))
            .map(Value::Int),
        Datum::Float(_) if to.is_exact() => parse_value(&value_to_string(value, from), to).ok(),
        _ => Some(value.to_value()),
    }
}

/// A struct has NULL for the fields that only other files have.
fn widened_parts(bytes: &[u8], from: DataType, to: DataType) -> Option<Value> {
    let mut out = Vec::new();
    if let (Some(own), Some(of)) = (from.struct_type(), to.struct_type()) {
        let values = field_sources(own, of).zip(of.types()).map(|(source, to)| match source {
            Some(at) => widened(Struct::new(bytes, own).get(at), own.fields()[at].data_type, to),
            None => Some(Value::Null),
        });
        let values: Vec<_> = values.collect::<Option<_>>()?;
        append_struct(of, values.iter().map(Value::as_datum), &mut out).ok()?;
    } else {
        let (list, element) = (List::new(bytes, from.element()?), to.element()?);
        let values = list.iter().map(|value| widened(value, list.element, element));
        let values: Vec<_> = values.collect::<Option<_>>()?;
        append_list(element, values.iter().map(Value::as_datum), &mut out).ok()?;
    }
    Some(Value::Bytes(out.into()))
}
