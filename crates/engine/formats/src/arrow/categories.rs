//! An ordered dictionary of texts in memory, such as a pandas Categorical, is an ENUM. Its order
//! would be lost in text.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, Int32Array};
use arrow_buffer::ArrowNativeType;
use arrow_schema::Field as ArrowField;
use fuselane_types::{DataType, Error, Result};

use super::normalise::normalise;

/// The ENUM of a column whose batches all have one ordered dictionary, if that can be an ENUM's.
pub fn ordered_labels<'a>(
    field: &ArrowField,
    arrays: impl Iterator<Item = &'a ArrayRef>,
) -> Option<DataType> {
    field.dict_is_ordered()?.then_some(())?;
    let mut dictionaries = arrays.map(|array| array.as_any_dictionary().values());
    let first = dictionaries.next()?;
    let is_same = |other: &ArrayRef| other.to_data().ptr_eq(&first.to_data()) || other == first;
    let is_text = first.data_type().is_string() && dictionaries.all(is_same);
    let plain = ArrowField::new("", first.data_type().clone(), true);
    let texts = is_text.then(|| normalise(first, &plain).ok())??;
    DataType::enumeration(&texts.as_string::<i32>().iter().collect::<Option<Vec<_>>>()?).ok()
}

/// The keys of such a column, checked against the number of labels.
pub fn codes(array: &ArrayRef, labels: usize) -> Result<Int32Array> {
    let keys = array.as_any_dictionary().keys();
    let codes: Vec<_> = arrow_array::downcast_integer_array!(
        keys => keys.values().iter().map(|key| key.to_i64().and_then(|key| i32::try_from(key).ok()).unwrap_or(-1)).collect(),
        _ => Vec::new(),
    );
    let code = |(row, code): (usize, i32)| match keys.is_null(row) {
        true => Ok(None),
        false if (0..labels as i32).contains(&code) => Ok(Some(code)),
        false => Err(Error::data("a dictionary's key lies outside its values")),
    };
    codes.into_iter().enumerate().map(code).collect()
}
