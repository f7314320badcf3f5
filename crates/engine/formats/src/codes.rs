//! A text column as positions in one sorted list of all its texts, so that compiled code works on
//! integers, as it does for a stored table.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{UInt8Type, UInt32Type};
use arrow_array::{Array, ArrayRef, Int32Array};
use fuselane_types::{ColumnBound, Datum, Error, Result, Value};

/// Turns the arrays of one part into codes.
pub struct Coder {
    entries: Arc<[Value]>,
    /// The part's own dictionary, and the code of each of its entries.
    known: Option<(ArrayRef, Vec<i32>)>,
}

impl Coder {
    pub fn new(entries: Arc<[Value]>) -> Self {
        Self { entries, known: None }
    }

    pub fn code(&self, text: &[u8]) -> Result<i32> {
        let found =
            self.entries.binary_search_by(|entry| entry.as_datum().compare(Datum::Bytes(text)));
        found
            .map(|code| code as i32)
            .map_err(|_| Error::refutation("a text is missing from its file's dictionaries"))
    }

    /// `texts` may be in any of a reader's forms.
    pub fn codes(&mut self, texts: &ArrayRef) -> Result<ArrayRef> {
        let code = |row: usize, text| if texts.is_null(row) { Ok(0) } else { self.code(text) };
        let codes: Vec<i32> = if let Some(coded) = texts.as_dictionary_opt::<UInt32Type>() {
            if !self.known.as_ref().is_some_and(|(known, _)| Arc::ptr_eq(known, coded.values())) {
                let own = coded.values().as_string::<i32>().iter().flatten();
                self.known = Some((
                    coded.values().clone(),
                    own.map(|it| self.code(it.as_bytes())).collect::<Result<_>>()?,
                ));
            }
            let table = self.known.as_ref().map_or(&[][..], |(_, table)| table);
            coded
                .keys()
                .values()
                .iter()
                .map(|key| table.get(*key as usize).copied().unwrap_or(0))
                .collect()
        } else if let Some(spans) = texts.as_list_view_opt::<i32>() {
            let bytes = spans.values().as_primitive::<UInt8Type>().values();
            let text =
                |row: usize| &bytes[spans.offsets()[row] as usize..][..spans.sizes()[row] as usize];
            (0..texts.len()).map(|row| code(row, text(row))).collect::<Result<_>>()?
        } else {
            let plain = texts.as_string::<i32>();
            (0..texts.len())
                .map(|row| code(row, plain.value(row).as_bytes()))
                .collect::<Result<_>>()?
        };
        Ok(Arc::new(Int32Array::new(codes.into(), texts.nulls().cloned())))
    }
}

/// A bound on codes, as one on their texts.
pub fn text_bound(bound: &ColumnBound, entries: &[Value]) -> ColumnBound {
    let end = |end: &Option<Value>| match end {
        Some(Value::Int(code)) => entries.get(usize::try_from(*code).ok()?).cloned(),
        text => text.clone(),
    };
    ColumnBound { column: bound.column, min: end(&bound.min), max: end(&bound.max) }
}
