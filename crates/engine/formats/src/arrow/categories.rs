//! Dictionaries of texts in memory, such as a pandas Categorical. An ordered one is an ENUM, since its
//! order would be lost in text. The others are text, which is read as codes where it can be.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, UInt32Array};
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
    let texts = dictionaries.all(is_same).then(|| labels(first))??;
    DataType::enumeration(&Vec::from_iter(texts.as_string::<i32>().iter().flatten())).ok()
}

/// A dictionary's entries in the canonical type, if they are texts and none is NULL.
pub fn labels(entries: &ArrayRef) -> Option<ArrayRef> {
    let plain = ArrowField::new("", entries.data_type().clone(), true);
    (entries.data_type().is_string() && entries.null_count() == 0)
        .then(|| normalise(entries, &plain).ok())?
}

/// The keys of such a column, checked against the number of labels. Those under a NULL are in range too.
pub fn codes(array: &ArrayRef, labels: usize) -> Result<UInt32Array> {
    let keys = array.as_any_dictionary().keys();
    let mut codes: Vec<_> = arrow_array::downcast_integer_array!(
        keys => keys.values().iter().map(|key| key.as_usize().min(u32::MAX as usize) as u32).collect(),
        _ => Vec::new(),
    );
    let is_outside = |code: &u32| *code as usize >= labels;
    if codes.iter().max().is_some_and(is_outside) {
        for (row, code) in codes.iter_mut().enumerate().filter(|(_, code)| is_outside(code)) {
            if keys.is_valid(row) {
                return Err(Error::data("a dictionary's key lies outside its values"));
            }
            *code = 0;
        }
    }
    Ok(UInt32Array::new(codes.into(), keys.nulls().cloned()))
}
