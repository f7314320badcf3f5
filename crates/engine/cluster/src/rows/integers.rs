//! Arrays of every integer type as 64-bit numbers, and back.

use arrow_array::{Array, ArrayRef, make_array, new_empty_array};
use arrow_buffer::{ArrowNativeType, Buffer, NullBuffer, ScalarBuffer};
use arrow_data::ArrayData;
use arrow_schema::DataType as Arrow;
use fuselane_types::arrow::arrow_type;
use fuselane_types::{DataType, Error, Result};

/// Applies a macro to the native type of an Arrow type that holds integers.
macro_rules! by_native {
    ($arrow:expr, $apply:ident, $otherwise:expr) => {
        match $arrow {
            Arrow::Int8 => $apply!(i8),
            Arrow::Int16 => $apply!(i16),
            Arrow::Int32 | Arrow::Date32 | Arrow::Dictionary(..) => $apply!(i32),
            Arrow::UInt8 => $apply!(u8),
            Arrow::UInt16 => $apply!(u16),
            Arrow::UInt32 => $apply!(u32),
            Arrow::UInt64 => $apply!(u64),
            Arrow::Decimal128(..) => $apply!(i128),
            _ => $otherwise,
        }
    };
}

fn is_long(arrow: &Arrow) -> bool {
    matches!(arrow, Arrow::Int64 | Arrow::Time64(_) | Arrow::Timestamp(..) | Arrow::Decimal64(..))
}

fn natives<T: ArrowNativeType>(data: &ArrayData) -> ScalarBuffer<T> {
    ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len())
}

/// `None` unless the array holds integers that all fit. A NULL's place repeats another row's value,
/// so that it widens no range.
pub fn longs(array: &dyn Array) -> Option<ScalarBuffer<i64>> {
    let data = array.to_data();
    macro_rules! widened {
        ($native:ty) => {{
            let values = natives::<$native>(&data);
            let fits = |all, value: &$native| all & (i128::from(*value as i64) == *value as i128);
            values.iter().fold(true, fits).then_some(())?;
            values.iter().map(|value| *value as i64).collect()
        }};
    }
    let values: ScalarBuffer<i64> =
        by_native!(data.data_type(), widened, is_long(data.data_type()).then(|| natives(&data))?);
    let Some(nulls) = data.nulls().filter(|nulls| nulls.null_count() > 0) else {
        return Some(values);
    };
    let filler = nulls.valid_indices().next().map_or(0, |row| values[row]);
    Some(
        values
            .iter()
            .zip(nulls)
            .map(|(value, is_valid)| if is_valid { *value } else { filler })
            .collect(),
    )
}

pub fn holds_integers(data_type: DataType) -> bool {
    longs(&new_empty_array(&arrow_type(data_type))).is_some()
}

pub fn range(values: &[i64]) -> (i64, i64) {
    values.iter().fold((i64::MAX, i64::MIN), |(min, max), value| (min.min(*value), max.max(*value)))
}

/// The inverse of [`longs`], for any type but a dictionary's.
pub fn array(values: Vec<i64>, nulls: Option<NullBuffer>, arrow: Arrow) -> Result<ArrayRef> {
    let rows = values.len();
    macro_rules! narrowed {
        ($native:ty) => {
            Buffer::from_vec(Vec::from_iter(values.iter().map(|value| *value as $native)))
        };
    }
    let buffer = by_native!(&arrow, narrowed, Buffer::from_vec(values));
    let data = ArrayData::builder(arrow).len(rows).nulls(nulls).add_buffer(buffer);
    data.build().map(make_array).map_err(Error::internal)
}
